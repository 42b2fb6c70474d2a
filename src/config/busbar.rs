//! `[[busbar]]` and `[[tie]]`: the switchboard, checked against the devices that tell of it.

use std::collections::HashSet;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::file::ConfigFile;
use super::{BusConfig, DeviceConfig, Units, topic_level};
use crate::input::{Power, printable, unknown};
use crate::model::Name;
use crate::model::catalogue::Kind;
use crate::model::limit::Limit;
use crate::model::switchboard::{Busbar, BusbarAlarm, Feed, Signal, SourceKind, Switchboard, Tie};
use crate::model::symptom::{BREAKER, POWER};
use crate::profile::{self, DeviceKind};

/// The most busbars, ties, and feeds of one busbar. Each is computed after every poll.
const MOST: usize = 64;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BusbarSection {
    pub name: String,
    #[serde(default)]
    pub was: Vec<String>,
    #[serde(default)]
    sets: Vec<String>,
    #[serde(default)]
    feed: Vec<FeedSection>,
    meter: Option<String>,
    reserve: Option<Power>,
    #[serde(default)]
    standby_sets: usize,
    #[serde(default)]
    may_be_dead: bool,
    serve_as: Option<i64>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct FeedSection {
    name: String,
    kind: Option<SourceKind>,
    closed: String,
    live: Option<String>,
    power: Option<String>,
    rated_power: Option<Power>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TieSection {
    name: String,
    between: [String; 2],
    closed: String,
}

/// The switchboard, and a device for each of its busbars.
pub fn check(file: &ConfigFile, buses: &mut [BusConfig]) -> Result<(Switchboard, Vec<DeviceConfig>)> {
    ensure!(
        file.busbar.len().max(file.tie.len()) <= MOST,
        "there may be {MOST} busbars and {MOST} ties at most"
    );
    let devices = Vec::from_iter(buses.iter().flat_map(|bus| &bus.devices));
    let names = devices.iter().flat_map(|device| device.was.iter().chain([&device.name])).cloned().collect();
    let mut checker = Checker { devices, names, switchboard: Switchboard::default() };
    let place = |table: &str, index: usize, name: &str| {
        format!("{table}[{index}] ({})", printable(&name.chars().take(40).collect::<String>()))
    };
    let mut computed = Vec::new();
    for (index, section) in file.busbar.iter().enumerate() {
        computed.push(checker.busbar(section).with_context(|| place("busbar", index, &section.name))?);
    }
    for (index, section) in file.tie.iter().enumerate() {
        checker.tie(section).with_context(|| place("tie", index, &section.name))?;
    }
    let switchboard = checker.switchboard;
    let members: HashSet<&Name> = switchboard.busbars.iter().flat_map(Busbar::devices).collect();
    for device in buses.iter_mut().flat_map(|bus| &mut bus.devices) {
        device.on_busbar = members.contains(&device.name);
    }
    Ok((switchboard, computed))
}

struct Checker<'a> {
    devices: Vec<&'a DeviceConfig>,
    /// Every name that a device or a busbar has, or has had.
    names: HashSet<Name>,
    switchboard: Switchboard,
}

impl Checker<'_> {
    fn device(&self, name: &str) -> Result<&DeviceConfig> {
        let found = self.devices.iter().copied().find(|device| *device.name == *name);
        found.with_context(|| unknown("device", name, self.devices.iter().map(|device| &device.name)))
    }

    fn new_name(&mut self, name: &str) -> Result<Name> {
        let name = topic_level(name)?;
        ensure!(self.names.insert(name.clone()), "a device or a busbar is already called {name}, or was");
        Ok(name)
    }

    fn busbar(&mut self, section: &BusbarSection) -> Result<DeviceConfig> {
        let name = self.new_name(&section.name).context("name")?;
        ensure!(
            !section.sets.is_empty() || !section.feed.is_empty(),
            "it needs `sets`, or a [[busbar.feed]]"
        );
        ensure!(section.feed.len() <= MOST, "feed: it may have {MOST} at most");
        let mut busbar = Busbar {
            name: name.clone(),
            meter: section.meter.as_deref().map(|meter| self.meter(meter)).transpose().context("meter")?,
            reserve_kilowatts: section.reserve.map(|power| power.0),
            standby_sets: section.standby_sets,
            may_be_dead: section.may_be_dead,
            ..Busbar::default()
        };
        for set in &section.sets {
            let set = self.set(set, &busbar).context("sets")?;
            busbar.sets.push(set);
        }
        for (index, feed) in section.feed.iter().enumerate() {
            busbar.feeds.push(self.feed(feed).with_context(|| format!("feed[{index}]"))?);
        }
        let mut device = DeviceConfig::unlinked(name, profile::busbar(), 0);
        device.was =
            section.was.iter().map(|old| self.new_name(old)).collect::<Result<_>>().context("was")?;
        device.units = Units::given(None, section.serve_as)?;
        alarms(&busbar).try_for_each(|limit| device.add_limit(limit))?;
        self.switchboard.busbars.push(busbar);
        Ok(device)
    }

    fn set(&self, name: &str, busbar: &Busbar) -> Result<Name> {
        let DeviceConfig { name, profile, .. } = self.device(name)?;
        let can_tell = [BREAKER, POWER].iter().any(|key| profile.points.contains_key(*key));
        ensure!(
            profile.kind == DeviceKind::Generator,
            "{name} is no generator; name it in `meter` or in a [[busbar.feed]]"
        );
        ensure!(can_tell, "{name} has neither `{BREAKER}` nor `{POWER}`");
        let taken = self.switchboard.busbars.iter().chain([busbar]).find(|other| other.sets.contains(name));
        taken.map_or(Ok(name.clone()), |other| Err(anyhow::anyhow!("{name} is already on {}", other.name)))
    }

    fn meter(&self, name: &str) -> Result<Name> {
        let DeviceConfig { name, profile, .. } = self.device(name)?;
        ensure!(profile.points.contains_key("meter.voltage.ab"), "{name} has no `meter.voltage.ab`");
        Ok(name.clone())
    }

    fn feed(&self, section: &FeedSection) -> Result<Feed> {
        let signal =
            |text: &Option<String>, kind| text.as_deref().map(|text| self.signal(text, kind)).transpose();
        Ok(Feed {
            name: topic_level(&section.name).context("name")?,
            kind: section.kind.unwrap_or(if section.name == "shore" {
                SourceKind::Shore
            } else {
                SourceKind::Mains
            }),
            closed: self.signal(&section.closed, Kind::Flag).context("closed")?,
            live: signal(&section.live, Kind::Flag).context("live")?,
            power: signal(&section.power, Kind::Gauge).context("power")?,
            rated_kilowatts: section.rated_power.map(|power| power.0),
        })
    }

    fn signal(&self, text: &str, kind: Kind) -> Result<Signal> {
        let (device, key) =
            text.rsplit_once(':').context("it is a device and a key, as in \"dg1:bus_tie_0.closed\"")?;
        let DeviceConfig { name, profile, .. } = self.device(device.trim())?;
        let point =
            profile.points.get(key.trim()).with_context(|| unknown("point", key, profile.points.keys()))?;
        let is_fit = point.measurement.kind == kind
            && (kind == Kind::Flag || point.measurement.unit.as_deref() == Some("kW"));
        ensure!(
            is_fit,
            "`{}` is not {}",
            point.key(),
            if kind == Kind::Flag { "a flag" } else { "a power in kW" }
        );
        Ok(Signal { device: name.clone(), key: point.key().clone() })
    }

    fn tie(&mut self, section: &TieSection) -> Result<()> {
        let Switchboard { busbars, ties } = &self.switchboard;
        let name = topic_level(&section.name).context("name")?;
        ensure!(ties.iter().all(|tie| tie.name != name), "name: another tie is already called {name}");
        let place = |name: &String| {
            let found = busbars.iter().position(|busbar| *busbar.name == **name);
            found
                .with_context(|| unknown("busbar", name, busbars.iter().map(|busbar| &busbar.name)))
                .context("between")
        };
        let between = [place(&section.between[0])?, place(&section.between[1])?];
        ensure!(between[0] != between[1], "between: a tie joins two different busbars");
        let closed = self.signal(&section.closed, Kind::Flag).context("closed")?;
        self.switchboard.ties.push(Tie { name, between, closed });
        Ok(())
    }
}

fn alarms(busbar: &Busbar) -> impl Iterator<Item = Limit> + use<> {
    let standby = match busbar.standby_sets {
        0 => None,
        1 => Some("No set is ready to start".to_owned()),
        count => Some(format!("Fewer than {count} sets are ready to start")),
    };
    let texts = [
        (BusbarAlarm::Blackout, (!busbar.may_be_dead).then(|| "Blackout".to_owned())),
        (
            BusbarAlarm::LowReserve,
            busbar.reserve_kilowatts.map(|least| format!("Less than {least} kW to spare")),
        ),
        (BusbarAlarm::NoStandby, standby),
    ];
    texts
        .into_iter()
        .filter_map(|(kind, text)| Some(Limit { alarm: kind.alarm(), text: text?.into(), rule: None }))
}

#[cfg(test)]
mod tests {
    use crate::config::{Config, Surroundings};

    #[test]
    fn a_switchboard_that_cannot_be_is_refused_with_its_cause() {
        let set = |n| format!("[[bus.device]]\nname = 'dg{n}'\nmodel = 'hpm6'\naddress = {n}\n");
        let plant = format!("state_dir = 's'\n[[bus]]\nlink = 'tcp://set'\n{}{}", set(1), set(2));
        let port = "[[busbar]]\nname = 'port'\nsets = ['dg1']\n";
        let both = format!("{port}[[busbar]]\nname = 'starboard'\nsets = ['dg2']\n");
        let tie = |between: &str, closed: &str| {
            format!("{both}[[tie]]\nname = 't'\nbetween = [{between}]\nclosed = '{closed}'")
        };
        for (tables, cause) in [
            ("[[busbar]]\nname = 'dg1'\nsets = ['dg1']".into(), "already called dg1"),
            ("[[busbar]]\nname = 'port'".into(), "it needs `sets`"),
            (port.replace("dg1", "dg3"), "dg3"),
            (both.replace("dg2", "dg1"), "dg1 is already on port"),
            (format!("{port}meter = 'dg2'"), "no `meter.voltage.ab`"),
            (tie("'port', 'port'", "dg1:bus_tie_0.closed"), "two different busbars"),
            (tie("'port', 'starbord'", "dg1:bus_tie_0.closed"), "starboard"),
            (tie("'port', 'starboard'", "bus_tie_0.closed"), "a device and a key"),
            (tie("'port', 'starboard'", "dg1:gen.frequency"), "is not a flag"),
            (
                format!(
                    "{port}feed = [{{ name = 's', closed = 'dg1:shore.supply', power = 'dg1:gen.load' }}]"
                ),
                "a power in kW",
            ),
        ] {
            let error = Config::parse(&format!("{plant}{tables}"), &Surroundings::default()).unwrap_err();
            assert!(format!("{error:#}").contains(cause), "{error:#}");
        }
    }
}
