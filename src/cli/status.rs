//! `sgd status`: a running service at a glance, with a monitoring plugin's exit codes.

use std::process::ExitCode;

use anyhow::Result;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::client::ServiceOptions;
use super::table::table;
use super::{print, remark, when};
use crate::input::printable;
use crate::model::{AlarmClass, Value};
use crate::plant::{Condition, DeviceStatus, Standing};
use crate::sink::{BusStatus, FaultSource, Health, TargetHealth};

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Exit status: 0 all is well; 1 a warning or block alarm, a failed mains, a link with frequent errors, a broker that is away or refuses messages, or a failing notification target; 2 a trip or shutdown \
    that is active or not acknowledged, an offline or stalled device, or a failing disk; 3 the service cannot be reached."
)]
pub struct StatusArgs {
    #[command(flatten)]
    service: ServiceOptions,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Serialize)]
struct Status {
    health: Health,
    devices: Vec<DeviceStatus>,
    buses: Vec<BusStatus>,
}

pub async fn run(args: &StatusArgs) -> Result<ExitCode> {
    let status = match fetch(args).await {
        Ok(status) => status,
        Err(error) => {
            remark(&format!("error: {error:#}"));
            return Ok(ExitCode::from(3));
        }
    };
    // The exit code counts even if nobody reads the text.
    _ = print(if args.json { serde_json::to_string_pretty(&status)? } else { status.render() });
    Ok(ExitCode::from(status.exit_code()))
}

async fn fetch(args: &StatusArgs) -> Result<Status> {
    let client = args.service.client()?;
    Ok(Status {
        health: client.get("/healthz").await?,
        devices: client.get("/api/devices").await?,
        buses: client.get("/api/buses").await?,
    })
}

fn target_note(target: &TargetHealth, zone: &TimeZone) -> String {
    let state = match (&target.error, target.last_sent) {
        (Some(error), _) => format!("FAILING ({error})"),
        (None, Some(time)) => format!("last sent at {}", time.in_zone(zone)),
        (None, None) => "nothing sent yet".into(),
    };
    let counts = [(target.waiting, "events waiting"), (target.skipped, "messages taken only in plain form")];
    let counts =
        counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("; {what}: {count}"));
    let advice = target.advice.iter().map(|advice| format!("; {advice}"));
    format!("Notify {}: {state}{}", target.name, counts.chain(advice).collect::<String>())
}

impl Status {
    /// The exit code: 0 if all is well, 1 for a warning, 2 for something critical.
    fn exit_code(&self) -> u8 {
        let faults = self.health.faults.iter().map(|fault| fault.severity.exit_code());
        let own = if self.health.problems.is_empty() { faults.max().unwrap_or(0) } else { 2 };
        self.devices.iter().map(|device| device.condition.severity().exit_code()).fold(own, u8::max)
    }

    /// The site's zone, or else this machine's. Each time is printed with the name of its zone.
    fn zone(&self) -> TimeZone {
        let named = self.health.time_zone.as_deref().and_then(|name| TimeZone::get(name).ok());
        named.unwrap_or_else(|| when::zone().clone())
    }

    fn render(&self) -> String {
        let Health { site, devices, devices_online, problems, mqtt, journal, .. } = &self.health;
        let broker = mqtt.as_ref().map(|mqtt| match &mqtt.error {
            _ if mqtt.connected => mqtt
                .limits
                .iter()
                .fold("MQTT: connected".into(), |line: String, limit| line + "; " + &limit.text),
            error => format!(
                "MQTT: not publishing ({}); {} events wait",
                error.as_deref().unwrap_or("waiting"),
                journal.waiting
            ),
        });
        let links = self
            .health
            .faults
            .iter()
            .filter(|fault| matches!(fault.source, FaultSource::Link | FaultSource::Server));
        let links = links.map(|fault| format!("{}: {}", fault.name, fault.text));
        let headline = format!("Site {site}: {devices_online} of {devices} devices online");
        let notes = [headline]
            .into_iter()
            .chain(broker)
            .chain(self.health.notify.iter().map(|target| target_note(target, &self.zone())))
            .chain(problems.iter().cloned())
            .chain(links);
        let notes: Vec<String> = notes.map(|note| printable(&note)).collect();
        let tables = [self.device_table(), self.alarm_table()]
            .into_iter()
            .chain(self.silence_table())
            .chain([self.bus_table()]);
        tables.fold(notes.join("\n"), |text, table| text + "\n\n" + &table)
    }

    fn silence_table(&self) -> Option<String> {
        let rows = self.health.silences.iter().map(|silence| {
            let what = silence
                .text
                .as_ref()
                .map_or("Everything, for maintenance".into(), |text| format!("{text}, shelved"));
            [
                silence.device.to_string(),
                what,
                silence.by.to_string(),
                silence.until.in_zone(&self.zone()),
                silence.reason.clone(),
            ]
        });
        (rows.len() > 0).then(|| table(["Device", "Silenced", "By", "Until", "Reason"], rows))
    }

    fn device_table(&self) -> String {
        let rows = self.devices.iter().map(|device| {
            let shown = |key| device.values.get(key).map_or("-".into(), Value::to_string);
            let breaker = match device.values.get("gen.breaker_closed") {
                Some(Value::Flag(closed)) => {
                    if *closed {
                        "closed"
                    } else {
                        "open"
                    }
                }
                _ => "-",
            };
            let state = match device.condition {
                Condition::Offline => "OFFLINE".into(),
                Condition::Stalled => "STALLED".into(),
                _ => shown("engine.state"),
            };
            let latched = device.latched.iter().map(AlarmClass::to_string).collect::<Vec<_>>().join(" ");
            let [mode, power, frequency] = ["mode", "gen.active_power.total", "gen.frequency"].map(shown);
            [
                device.device.to_string(),
                device.model.to_string(),
                state,
                mode,
                breaker.into(),
                power,
                frequency,
                latched,
            ]
        });
        table(["Device", "Model", "State", "Mode", "Breaker", "kW", "Hz", "Latched"], rows)
    }

    /// A device that cannot be seen is a row too, and so is a failed mains: neither is "No alarms."
    fn alarm_table(&self) -> String {
        let zone = self.zone();
        let rows = Standing::list(&self.devices).into_iter().map(|row| {
            let remarks = [(row.gone, " (gone, not acknowledged)"), (row.last_known, " (last known)")];
            let remarks: String =
                remarks.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text).collect();
            // The reason is among the notes on the links.
            let text = if row.label == "offline" { "Its alarms cannot be read" } else { &row.text };
            let since = row.since.map_or("-".into(), |since| since.in_zone(&zone));
            [row.label.into(), row.device.to_string(), format!("{text}{remarks}"), since]
        });
        let rows = Vec::from_iter(rows);
        if rows.is_empty() { "No alarms.".into() } else { table(["Class", "Device", "Alarm", "Since"], rows) }
    }

    fn bus_table(&self) -> String {
        let rows = self.buses.iter().map(|bus| {
            let errors = bus
                .errors
                .iter()
                .filter(|(_, count)| **count > 0)
                .map(|(cause, count)| format!("{count} {cause}"));
            [
                bus.link.clone(),
                format!("{} of {}", bus.devices_online, bus.devices.len()),
                bus.utilisation.map_or("-".into(), |share| format!("{:.0}%", share * 100.0)),
                bus.alarm_delay_seconds.map_or("-".into(), |seconds| format!("{seconds:.2} s")),
                errors.collect::<Vec<_>>().join(", "),
            ]
        });
        table(["Bus", "Online", "Load", "Alarm delay", "Errors since the start"], rows)
    }
}
