//! A few lines like the front page of a controller's display, to compare with it at a glance.

use crate::config::DeviceConfig;
use crate::input::printable;
use crate::model::{Value, Values};

/// Values that are shown side by side: their caption, the stem of their keys, and each key's ending.
type Group = (&'static str, &'static str, &'static [&'static str]);

const WHOLE: &[&str] = &[""];
const PHASES: &[&str] = &["a", "b", "c"];
const LINES: &[&str] = &["ab", "bc", "ca"];

/// What a set, the mains or a meter measures. The keys follow the source's name.
const ELECTRICAL: [(&str, &[Group]); 4] = [
    ("Voltage", &[("line", "voltage.", LINES), ("phase", "voltage.", PHASES), ("", "frequency", WHOLE)]),
    ("Current", &[("", "current.", PHASES)]),
    (
        "Power",
        &[
            ("", "active_power.total", WHOLE),
            ("", "reactive_power.total", WHOLE),
            ("power factor", "power_factor.average", WHOLE),
            ("load", "load", WHOLE),
        ],
    ),
    ("Energy", &[("", "active_energy", WHOLE), ("", "reactive_energy", WHOLE)]),
];

const STATE: &[Group] =
    &[("mode", "mode", WHOLE), ("engine", "engine.state", WHOLE), ("breaker", "gen.breaker_closed", WHOLE)];

const ENGINE: [(&str, &[Group]); 2] = [
    (
        "Engine",
        &[
            ("", "engine.speed", WHOLE),
            ("coolant", "engine.coolant_temperature", WHOLE),
            ("oil", "engine.oil_pressure", WHOLE),
            ("battery", "battery.voltage", WHOLE),
            ("fuel", "fuel.level", WHOLE),
        ],
    ),
    ("Totals", &[("run time", "engine.run_time", WHOLE), ("starts", "engine.starts", WHOLE)]),
];

/// What the device lacks is left out, so the text may be empty.
pub fn panel(device: &DeviceConfig, values: &Values) -> String {
    let source = if values.keys().any(|key| key.starts_with("gen.")) { "gen." } else { "meter." };
    let electrical = ELECTRICAL.map(|(title, groups)| (title, source, groups));
    let engine = ENGINE.map(|(title, groups)| (title, "", groups));
    let line = |(title, source, groups): (&str, &str, &[Group])| {
        let groups: Vec<String> =
            groups.iter().filter_map(|group| show(group, source, device, values)).collect();
        (!groups.is_empty()).then(|| format!("{title:9}{}\n", printable(&groups.join(",  "))))
    };
    [("State", "", STATE)].into_iter().chain(electrical).chain(engine).filter_map(line).collect()
}

fn show(
    (caption, stem, endings): &Group,
    source: &str,
    device: &DeviceConfig,
    values: &Values,
) -> Option<String> {
    let keys: Vec<String> = endings.iter().map(|ending| format!("{source}{stem}{ending}")).collect();
    let known = |key: &String| values.get(key.as_str()).filter(|value| **value != Value::Null);
    let point = device.profile.points.get(keys.iter().find(|key| known(key).is_some())?.as_str())?;
    let shown = keys.iter().map(|key| match known(key) {
        Some(Value::Flag(closed)) => if *closed { "closed" } else { "open" }.into(),
        Some(value) => value.to_string(),
        None => "-".into(),
    });
    let unit = point.measurement.unit.as_deref().unwrap_or_default();
    Some(format!("{caption} {} {unit}", shown.collect::<Vec<_>>().join(" / ")).trim().into())
}
