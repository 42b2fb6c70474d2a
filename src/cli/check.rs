//! `sgd check`: validates a config and predicts what its buses will do.

use anyhow::Result;
use serde::Serialize;

use super::options::ConfigPath;
use super::table::table;
use super::{print, remark};
use crate::config::{BusConfig, Config};
use crate::input::brief;
use crate::link::can::ROUND;
use crate::model::now;
use crate::plan::{Forecast, Tier};
use crate::profile::Protocol;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    path: ConfigPath,
    /// Print the predictions as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Serialize)]
struct Prediction<'a> {
    link: &'a str,
    devices: usize,
    load: Option<f64>,
    overloaded: bool,
    alarm_delay_seconds: f64,
    core_age_seconds: f64,
    rest_age_seconds: f64,
}

pub fn run(args: &Args) -> Result<()> {
    let config = Config::load(&args.path.config)?;
    config.warnings().iter().for_each(|warning| remark(&format!("warning: {warning}")));
    let forecasts: Vec<(&BusConfig, Forecast)> =
        config.buses.iter().map(|bus| (bus, forecast(bus))).collect();
    let load = |bus: &BusConfig, forecast: &Forecast| {
        (bus.link.protocol() == Some(Protocol::Modbus)).then_some(forecast.load)
    };
    let ages = |forecast: &Forecast| [forecast.alarm_delay, forecast.core_age, forecast.rest_age];
    if args.json {
        let predictions = forecasts.iter().map(|(bus, forecast)| {
            let [alarm_delay_seconds, core_age_seconds, rest_age_seconds] =
                ages(forecast).map(|age| age.as_millis() as f64 / 1000.0);
            let (load, overloaded) = (load(bus, forecast), forecast.overloaded);
            Prediction {
                link: &bus.name,
                devices: bus.devices.len(),
                load,
                overloaded,
                alarm_delay_seconds,
                core_age_seconds,
                rest_age_seconds,
            }
        });
        return print(serde_json::to_string_pretty(&Vec::from_iter(predictions))?);
    }
    let rows = forecasts.iter().map(|(bus, forecast)| {
        let [alarm, core, rest] = ages(forecast).map(brief);
        let link = bus.line.map_or(bus.name.clone(), |line| format!("{} ({line})", bus.name));
        let load = load(bus, forecast).map_or("-".into(), |load| format!("{:.0}%", load * 100.0));
        [link, bus.devices.len().to_string(), load, alarm, core, rest]
    });
    print(format!(
        "{} is valid.\n\n{}",
        args.path.config.display(),
        table(["Bus", "Devices", "Load", "Alarm delay", "Core age", "Other age"], rows)
    ))?;
    for (bus, forecast) in forecasts.iter().filter(|(_, forecast)| forecast.overloaded) {
        let (summary, poll) = (brief(forecast.periods[Tier::Summary as usize]), brief(bus.poll_interval));
        print(format!(
            "\n{} has no room for a poll every {poll}: alarms come first, and are read every {summary}.",
            bus.name
        ))?;
    }
    if config.devices().any(|device| !device.request_gap.is_zero()) {
        print("\nA device with a request_gap is read no faster than that allows, however idle its bus.")?;
    }
    Ok(())
}

fn forecast(bus: &BusConfig) -> Forecast {
    let every =
        |period| Forecast { alarm_delay: period, core_age: period, rest_age: period, ..Forecast::default() };
    match bus.link.protocol() {
        Some(Protocol::Modbus) => bus.planner(now()).forecast(),
        Some(Protocol::Can) => every(ROUND),
        None => every(bus.poll_interval),
    }
}
