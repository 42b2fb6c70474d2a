//! `sgd check`: validates a config and predicts what its buses will do.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::options::ConfigPath;
use super::table::table;
use super::{print, remark};
use crate::config::{BusConfig, Config, DeviceConfig};
use crate::control::access::Users;
use crate::input::brief;
use crate::model::now;
use crate::model::symptom::BUS_CONTROLLERS;
use crate::profile::Protocol;
use crate::source::can::ROUND;
use crate::source::modbus::plan::{Forecast, Planner, Tier};

#[derive(Debug, clap::Args)]
pub struct CheckArgs {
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
    trip_delay_seconds: f64,
    first_alarm_delay_seconds: f64,
    second_alarm_delay_seconds: f64,
    alarm_delay_seconds: f64,
    core_age_seconds: f64,
    rest_age_seconds: f64,
    /// The age at which the Modbus server stops serving a word.
    #[serde(skip_serializing_if = "Option::is_none")]
    mirror_limit_seconds: Option<f64>,
}

pub fn run(args: &CheckArgs) -> Result<()> {
    let config = Config::load(&args.path.config)?;
    config.warnings().iter().for_each(|warning| remark(&format!("warning: {warning}")));
    let faults = config.http.users_file.iter().flat_map(|path| Users::load(path).faults);
    faults.for_each(|fault| remark(&format!("warning: http.users_file: {fault}")));
    let fallbacks = fallbacks(&config.buses);
    let forecasts: Vec<(&BusConfig, Forecast)> =
        config.buses.iter().chain(&fallbacks).map(|bus| (bus, forecast(bus))).collect();
    let load = |bus: &BusConfig, forecast: &Forecast| {
        (bus.link.protocol() == Some(Protocol::Modbus)).then_some(forecast.load)
    };
    if args.json {
        let predictions = forecasts.iter().map(|(bus, forecast)| {
            let [trip, first, second, any, core, rest] =
                times(bus, forecast).map(|age| age.as_millis() as f64 / 1000.0);
            let (load, overloaded) = (load(bus, forecast), forecast.overloaded);
            Prediction {
                link: &bus.name,
                devices: bus.devices.len(),
                load,
                overloaded,
                trip_delay_seconds: trip,
                first_alarm_delay_seconds: first,
                second_alarm_delay_seconds: second,
                alarm_delay_seconds: any,
                core_age_seconds: core,
                rest_age_seconds: rest,
                mirror_limit_seconds: mirror_limit(bus, forecast).map(|age| age.as_millis() as f64 / 1000.0),
            }
        });
        return print(serde_json::to_string_pretty(&Vec::from_iter(predictions))?);
    }
    let rows = forecasts.iter().map(|(bus, forecast)| {
        let [trip, first, _, any, core, rest] = times(bus, forecast).map(brief);
        let alarm = if first == any { any } else { format!("{first} to {any}") };
        let link = bus.line.map_or(bus.name.clone(), |line| format!("{} ({line})", bus.name));
        let load = load(bus, forecast).map_or("-".into(), |load| format!("{:.0}%", load * 100.0));
        [link, bus.devices.len().to_string(), load, trip, alarm, core, rest]
    });
    print(format!(
        "{} is valid.\n\n{}",
        args.path.config.display(),
        table(["Bus", "Devices", "Load", "Trip delay", "Alarm delay", "Core age", "Other age"], rows)
    ))?;
    for (bus, forecast) in forecasts.iter().filter(|(_, forecast)| forecast.overloaded) {
        let summary = brief(forecast.periods[Tier::Summary as usize]);
        let poll = brief(bus.alarm_interval.unwrap_or(bus.poll_interval));
        print(format!(
            "\n{} has no room for a poll every {poll}: alarms come first, and are read every {summary}.",
            bus.name
        ))?;
    }
    for (bus, forecast) in &forecasts {
        let [_, first, second, any, ..] = times(bus, forecast).map(brief);
        if first != any {
            print(format!(
                "\nOn {}, the first alarm of a class is found within {first}.\n\
                 With one set in alarm, any other is found within {second}; with every class active on every set, within {any}.",
                bus.name
            ))?;
        }
    }
    for (bus, forecast) in &forecasts {
        if let Some(limit) = mirror_limit(bus, forecast) {
            let [core, rest, limit] = [forecast.core_age, forecast.rest_age, limit].map(brief);
            print(format!(
                "\nOn {}, a mirrored word can be {rest} old, or {core} if it is a core value.\n\
                 If reads fail, a word is served until it is {limit} old.",
                bus.name
            ))?;
        }
    }
    if let Some(served) = served(&config) {
        print(format!("\n{served}"))?;
    }
    if config.busbars.is_empty()
        && config.devices().any(|device| device.profile.points.contains_key(BUS_CONTROLLERS))
    {
        print(
            "\nThere are power-management controllers but no [[busbar]], so a blackout would raise no alarm.",
        )?;
    }
    if config.devices().any(|device| !device.request_gap.is_zero()) {
        print("\nA device with a request_gap is read no faster than that allows, however idle its bus.")?;
    }
    Ok(())
}

fn mirror_limit(bus: &BusConfig, forecast: &Forecast) -> Option<Duration> {
    let is_mirrored = bus.devices.iter().any(|device| device.units.mirror_as.is_some());
    (is_mirrored && bus.link.protocol() == Some(Protocol::Modbus))
        .then(|| Planner::for_bus(bus, now()).lifetime(forecast.rest_age))
}

/// Where the site's servers have each device, if there are any.
fn served(config: &Config) -> Option<String> {
    let (has_modbus, has_snmp) = (!config.modbus_server.is_empty(), config.snmp.agent.is_some());
    let cell = |number: Option<u32>| number.map_or("-".into(), |number| number.to_string());
    let row = |device: &DeviceConfig| {
        let [mirror, common] =
            [device.units.mirror_as, device.units.serve_as].map(|unit| cell(unit.map(u32::from)));
        [device.name.to_string(), mirror, common, cell(has_snmp.then(|| device.snmp_index()))]
    };
    let header = ["Device", "Mirror's unit", "Common map's unit", "SNMP index"];
    (has_modbus || has_snmp).then(|| table(header, config.devices().map(row)))
}

/// Each fallback as a bus, with every device that it may have to serve at once.
fn fallbacks(buses: &[BusConfig]) -> Vec<BusConfig> {
    let mut fallbacks: Vec<BusConfig> = Vec::new();
    for mut fallback in buses.iter().filter_map(BusConfig::on_fallback) {
        let route = fallback.route();
        if fallbacks.iter().all(|earlier| earlier.route() != route) {
            let users = buses.iter().filter(|bus| bus.routes().any(|own| own == route));
            fallback.devices = users.flat_map(|bus| bus.devices.clone()).collect();
            fallback.name += " as a fallback";
            fallbacks.push(fallback);
        }
    }
    fallbacks
}

/// The delay of a trip, of any first alarm, of a second one and of any at all, and the age of core and other values.
fn times(bus: &BusConfig, forecast: &Forecast) -> [Duration; 6] {
    let delay_if = |sets, classes| match bus.link.protocol() {
        Some(Protocol::Modbus) => Planner::for_bus(bus, now()).alarm_delay_if(sets, classes),
        _ => forecast.first_alarm_delay,
    };
    let second = delay_if(1, 1);
    let any = delay_if(usize::MAX, usize::MAX).max(second);
    [forecast.trip_delay, forecast.first_alarm_delay, second, any, forecast.core_age, forecast.rest_age]
}

fn forecast(bus: &BusConfig) -> Forecast {
    let every = |period| Forecast {
        trip_delay: period,
        first_alarm_delay: period,
        core_age: period,
        rest_age: period,
        ..Forecast::default()
    };
    match bus.link.protocol() {
        Some(Protocol::Modbus) => Planner::for_bus(bus, now()).forecast(),
        Some(Protocol::Can) => every(ROUND),
        None => every(bus.poll_interval),
    }
}
