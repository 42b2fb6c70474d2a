//! What `sgd read` prints: the panel, the alarms and a table of points.

use anyhow::{Result, ensure};

use super::ReadArgs;
use crate::cli::panel::panel;
use crate::cli::table::table;
use crate::cli::when;
use crate::config::DeviceConfig;
use crate::device::{Rejection, filler_in};
use crate::model::{Block, Span, Value};
use crate::plant::{DeviceStatus, View};
use crate::profile::{self, Point};
use crate::source::modbus::plan::whole_map;

const SPOKEN_UNITS: [(&str, &str); 9] = [
    ("hour", "h"),
    ("amp", "A"),
    ("ampere", "A"),
    ("volt", "V"),
    ("hertz", "Hz"),
    ("kilowatt", "kW"),
    ("rpm", "r/min"),
    ("litre", "L"),
    ("percent", "%"),
];

/// A warning, if the service would reject some of these words.
pub fn nonsense_in(view: &View) -> Option<String> {
    let profile = view.profile();
    let inspect = |span: Span| filler_in(profile, Block { start: span.start, words: view.words(span)? });
    let nonsense =
        Rejection::Filler([profile.probe()].into_iter().chain(whole_map(profile)).find_map(inspect)?);
    Some(format!("warning: no controller holds this, and the service would reject it: {nonsense}"))
}

/// Redraws a terminal of `height` rows from its top.
pub fn fit(text: &str, height: usize) -> String {
    let mut lines: Vec<&str> = text.lines().collect();
    if height > 3 && lines.len() >= height {
        lines.truncate(height - 2);
        lines.push("(more: use --only, or a taller window)");
    }
    format!("\x1B[H{}\x1B[J", lines.join("\x1B[K\n"))
}

pub fn place(args: &ReadArgs, DeviceConfig { profile, address, .. }: &DeviceConfig) -> String {
    let address = if profile.protocol == profile::Protocol::Can {
        format!("0x{address:02X}")
    } else {
        address.to_string()
    };
    format!("{} at address {address} on {}", profile.title, args.link.link)
}

/// Whether `--only` with this text picks the point.
fn is_meant(only: &str, point: &Point, device: &DeviceConfig) -> bool {
    let only = only.trim().to_lowercase();
    let unit = SPOKEN_UNITS
        .iter()
        .find(|(name, _)| *name == only.trim_end_matches('s'))
        .map_or(&*only, |(_, unit)| unit);
    let has_unit =
        |point: &Point| point.measurement.unit.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(unit));
    // As a part of a word, `V` or `h` would pick nearly everything.
    if only.len() == 1 && device.profile.points.values().any(has_unit) {
        return has_unit(point);
    }
    has_unit(point) || point.key().contains(&only) || device.point_text(point).to_lowercase().contains(&only)
}

fn unread_classes(view: &View) -> Vec<&'static str> {
    let unread =
        view.profile().fields.iter().filter(|field| field.runs.iter().any(|run| view.words(*run).is_none()));
    unread.map(|field| field.class.into()).collect()
}

pub fn render(args: &ReadArgs, device: &DeviceConfig, view: &View) -> Result<String> {
    let snapshot = DeviceStatus::new(&"default".into(), device, view);
    if args.json {
        return Ok(if args.watch {
            serde_json::to_string(&snapshot)?
        } else {
            serde_json::to_string_pretty(&snapshot)?
        });
    }
    let condition = snapshot.error.as_ref().map_or(String::new(), |cause| format!(": OFFLINE, {cause}"));
    let mut text = format!("{}, {}{condition}\n\n", place(args, device), when::local(snapshot.time));
    text.extend(nonsense_in(view).filter(|_| args.watch).map(|warning| warning + "\n\n"));
    let panel = panel(device, &snapshot.values);
    if args.only.is_none() && !args.raw && !panel.is_empty() {
        text += &(panel + "\n");
    }
    let alarms = snapshot
        .alarms
        .iter()
        .map(|active| [active.alarm.class.to_string(), active.alarm.id.to_string(), active.text.to_string()]);
    let latches = snapshot
        .latched
        .iter()
        .map(|class| [class.to_string(), "(latched)".into(), "Self-locked until acknowledged".into()]);
    let faults = snapshot
        .fault_codes
        .iter()
        .map(|fault| ["ECU fault".into(), fault.code.numbers(), fault.text.clone()]);
    let rows: Vec<_> = alarms.chain(latches).chain(faults).collect();
    if view.last_success.is_some() {
        // A live view on a slow line reads only the alarms that the summary points to.
        let unread = if args.watch { Vec::new() } else { unread_classes(view) };
        if !rows.is_empty() {
            text += &(table(["Class", "Alarm", "Text"], rows) + "\n\n");
        } else if unread.is_empty() {
            text += "No alarms.\n\n";
        }
        if !unread.is_empty() {
            text += &format!("Some alarms could not be read, of these classes: {}.\n\n", unread.join(", "));
        }
    }

    let wanted = |point: &Point| {
        args.only.as_ref().map_or(point.core || !args.watch, |only| is_meant(only, point, device))
    };
    ensure!(
        device.profile.points.values().any(wanted) || args.only.is_none(),
        "no key, text or unit of {} matches that; `sgd points` lists them",
        device.profile.model
    );
    let readings = view
        .points()
        .filter(|(_, point)| wanted(point))
        .filter_map(|(index, point)| Some((point, view.reading(index)?.0)));
    let shown = |point: &Point, value: &Value| match (value, &point.measurement.unit) {
        (Value::Number(_), Some(unit)) => format!("{value} {unit}"),
        _ => value.to_string(),
    };
    if !args.raw {
        let rows = readings.map(|(point, value)| {
            [point.key().to_string(), shown(point, &value), device.point_text(point).to_string()]
        });
        return Ok(text + &table(["Key", "Value", "Text"], rows));
    }
    let hex = |span: Span| {
        view.words(span)
            .unwrap_or_default()
            .iter()
            .map(|word| format!("{word:04X}"))
            .collect::<Vec<_>>()
            .join(" ")
    };
    let points = readings.map(|(point, value)| {
        [device.profile.position(point), hex(point.span), point.key().to_string(), shown(point, &value)]
    });
    let fields = device.profile.fields.iter().filter(|_| args.only.is_none());
    let alarm_words = fields.flat_map(|field| field.addresses().map(move |word| (field, Span::new(word, 1))));
    let set = alarm_words.filter(|(field, word)| {
        view.words(*word).is_some_and(|words| field.active_bits(word.start, words[0]) != 0)
    });
    let alarms = set.map(|(field, word)| {
        [word.to_string(), hex(word), format!("({} alarms)", field.class), String::new()]
    });
    Ok(text + &table(["At", "Words", "Key", "Value"], alarms.chain(points)))
}
