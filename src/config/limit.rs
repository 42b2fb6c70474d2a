//! `[[limit]]`: the site's own alarms, checked against each device that they apply to.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::file::LimitSection;
use super::{DeviceConfig, bounded};
use crate::input::{printable, unknown};
use crate::model::catalogue::Kind;
use crate::model::limit::{Bound, Limit, Rule};
use crate::model::symptom::{RUNNING, SPEED};
use crate::model::{Alarm, AlarmClass, Units, Value, rounded, run};
use crate::profile::Point;

/// Each of a device's limits is judged at each of its reads.
const MAX_LIMITS: usize = 1000;

/// Gives each limit to its devices.
pub fn assign(sections: &[LimitSection], units: Units, mut devices: Vec<&mut DeviceConfig>) -> Result<()> {
    ensure!(
        sections.len() <= MAX_LIMITS,
        "there are {} limits, and the most is {MAX_LIMITS}",
        sections.len()
    );
    sections.iter().enumerate().try_for_each(|(index, section)| {
        let name: String = section.name.chars().take(40).collect();
        section.assign(&mut devices, units).with_context(|| format!("limit[{index}] ({})", printable(&name)))
    })
}

impl LimitSection {
    fn assign(&self, devices: &mut [&mut DeviceConfig], units: Units) -> Result<()> {
        let (alarm, rule) = (self.alarm()?, self.rule()?);
        let is_fit_text = |text: &String| !text.trim().is_empty() && text.len() <= 1000;
        ensure!(self.text.as_ref().is_none_or(is_fit_text), "text: it has 1 to 1000 bytes");
        let chosen = self.choose(devices)?;
        let points = chosen.iter().map(|place| &devices[*place].profile.points[&*rule.key]);
        check_fit(&rule.bound, &Vec::from_iter(points))?;
        for place in chosen {
            let device = &mut devices[place];
            let text = self.text.clone().unwrap_or_else(|| describe(&rule, device, units));
            device.add_limit(Limit::new(alarm.clone(), &text, Some(rule.clone()))).context("name")?;
        }
        Ok(())
    }

    fn alarm(&self) -> Result<Alarm> {
        ensure!(
            run::is_segment(&self.name) && self.name.len() <= 64,
            "name: it becomes part of the alarm's id, so it has 1 to 64 lower-case letters, digits or `_`; \
             other words go in `text`"
        );
        let class = self.class.unwrap_or(AlarmClass::Warning);
        ensure!(
            !class.trips(),
            "class: sgd trips nothing, so a limit is a block, a warning or an indication"
        );
        Ok(Alarm::limit(class, &self.name))
    }

    fn rule(&self) -> Result<Rule> {
        let hysteresis = self.hysteresis.unwrap_or_default();
        ensure!(hysteresis.is_finite() && hysteresis >= 0.0, "hysteresis: it is a number, 0 or more");
        ensure!(self.below.or(self.above).is_none_or(f64::is_finite), "its level must be a finite number");
        let bound = match (self.below, self.above, &self.not) {
            (Some(level), None, None) => Bound::Below { level, hysteresis },
            (None, Some(level), None) => Bound::Above { level, hysteresis },
            (None, None, Some(_)) if self.hysteresis.is_some() => {
                bail!("hysteresis: it needs `below` or `above`")
            }
            (None, None, Some(allowed)) => Bound::Not(allowed_values(allowed).context("not")?),
            _ => bail!("it needs exactly one of `below`, `above` and `not`"),
        };
        let delay = bounded(self.delay, Duration::ZERO, "0s", "1y").context("for")?;
        Ok(Rule { key: self.key.as_str().into(), bound, delay, only_while: self.only_while })
    }

    /// The indices of the devices that it names, or else of all that have the points it needs.
    fn choose(&self, devices: &[&mut DeviceConfig]) -> Result<BTreeSet<usize>> {
        let has = |place: usize, key: &str| devices[place].profile.points.contains_key(key);
        let knows_engine =
            |place: &usize| self.only_while.is_none() || has(*place, RUNNING) || has(*place, SPEED);
        let Some(names) = &self.devices else {
            let mut with_key: Vec<usize> =
                (0..devices.len()).filter(|place| has(*place, &self.key)).collect();
            // A joined ECU's values are held against the limit as its controller's.
            with_key.retain(|place| devices[*place].profile.engine_of.is_none());
            let keys = || BTreeSet::from_iter(devices.iter().flat_map(|device| device.profile.points.keys()));
            ensure!(!with_key.is_empty(), "key: no device has it: {}", unknown("point", &self.key, keys()));
            ensure!(
                with_key.iter().any(knows_engine),
                "while: no device with that key has `{RUNNING}` or `{SPEED}`"
            );
            return Ok(with_key.into_iter().filter(knows_engine).collect());
        };
        ensure!(!names.is_empty(), "devices: name one at least, or leave the key out for all");
        let place_of = |name: &String| {
            let known = || devices.iter().map(|device| &device.name);
            let place = known().position(|known| **known == **name);
            let place = place.with_context(|| unknown("device", name, known())).context("devices")?;
            let keys = devices[place].profile.points.keys();
            ensure!(has(place, &self.key), "key: on {name}: {}", unknown("point", &self.key, keys));
            ensure!(knows_engine(&place), "while: {name} has no `{RUNNING}` or `{SPEED}`");
            Ok(place)
        };
        names.iter().map(place_of).collect()
    }
}

fn allowed_values(given: &toml::Value) -> Result<Vec<Value>> {
    let one = |given: &toml::Value| match given {
        toml::Value::String(state) => Ok(Value::text(state)),
        toml::Value::Boolean(set) => Ok(Value::Flag(*set)),
        _ => bail!("it is a state in quotes, a list of states, true or false"),
    };
    match given {
        toml::Value::Array(states) if (1..=100).contains(&states.len()) => states.iter().map(one).collect(),
        other => Ok(vec![one(other)?]),
    }
}

/// Refuses a bound that these points, of one key, could never keep.
fn check_fit(bound: &Bound, points: &[&Point]) -> Result<()> {
    let states = BTreeSet::from_iter(points.iter().flat_map(|point| point.state_names()));
    for point in points {
        let (key, kind) = (point.key(), point.measurement.kind);
        let is_number = matches!(kind, Kind::Gauge | Kind::Counter);
        let Bound::Not(allowed) = bound else {
            ensure!(is_number, "`{key}` is a {kind}, so it takes `not` rather than `below` or `above`");
            continue;
        };
        for value in allowed {
            match (kind, value) {
                _ if is_number => bail!("not: `{key}` is a number, so it takes `below` or `above`"),
                (Kind::Flag, Value::Flag(_)) | (Kind::Text, Value::Text(_)) => {}
                (Kind::Flag, _) => bail!("not: `{key}` is a flag, so it is true or false, without quotes"),
                (_, Value::Text(state)) => {
                    let is_code = state.strip_prefix("code_").is_some_and(|code| code.parse::<u16>().is_ok());
                    ensure!(is_code || states.contains(state), "not: {}", unknown("state", state, &states));
                }
                _ => bail!("not: `{key}` is a {kind}, so it takes a name in quotes"),
            }
        }
    }
    Ok(())
}

/// `Oil pressure below 250 kPa while running`
fn describe(rule: &Rule, device: &DeviceConfig, units: Units) -> String {
    let point = &device.profile.points[&*rule.key];
    let shown = |level: f64| match point.measurement.unit.as_deref() {
        Some(unit) if units.name(unit) != unit => {
            format!("{} {}", rounded(units.convert(level, unit), 1), units.name(unit))
        }
        Some(unit) => format!("{level} {unit}"),
        None => level.to_string(),
    };
    let name = |state: &Value| state.to_string().replace('_', " ");
    let breach = match &rule.bound {
        Bound::Below { level, .. } => format!(" below {}", shown(*level)),
        Bound::Above { level, .. } => format!(" above {}", shown(*level)),
        Bound::Not(allowed) if allowed[..] == [Value::Flag(true)] => ": no".into(),
        Bound::Not(allowed) if allowed[..] == [Value::Flag(false)] => String::new(),
        Bound::Not(allowed) => format!(" is not {}", Vec::from_iter(allowed.iter().map(name)).join(" or ")),
    };
    let engine = rule.only_while.map(|engine| format!(" while {engine}")).unwrap_or_default();
    format!("{}{breach}{engine}", device.point_text(point))
}
