//! Buses and their devices.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::file::{BusSection, DeviceSection};
use super::{Link, bounded, topic_level};
use crate::input::{printable, unknown};
use crate::model::{Alarm, Name};
use crate::plan::{Cost, Planner, Wire};
use crate::profile::{self, Point, Profile, Protocol};

const MAX_DEVICES: usize = 255;

#[derive(Clone, Debug, PartialEq)]
pub struct BusConfig {
    /// The link, with a number added if an earlier bus has the same.
    pub name: String,
    pub link: Link,
    /// The serial line: the port's own, or the one behind a gateway if the config describes it.
    pub line: Option<Line>,
    pub timeout: Duration,
    pub poll_interval: Duration,
    pub devices: Vec<DeviceConfig>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceConfig {
    pub name: Name,
    pub profile: Arc<Profile>,
    pub address: u8,
    pub request_gap: Duration,
    pub allow_commands: BTreeSet<String>,
    labels: BTreeMap<String, Name>,
}

/// A serial line's settings. There are always eight data bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Parity {
    None,
    Even,
    Odd,
}

impl Default for Line {
    fn default() -> Self {
        Self { baud: 9600, parity: Parity::None, stop_bits: 2 }
    }
}

impl Line {
    /// The line that these settings describe; `None` if none is given.
    pub fn given(baud: Option<i64>, parity: Option<Parity>, stop_bits: Option<i64>) -> Result<Option<Self>> {
        ensure!(
            baud.is_none_or(|baud| (300..=4_000_000).contains(&baud)),
            "baud: must be from 300 to 4000000"
        );
        ensure!(matches!(stop_bits, None | Some(1 | 2)), "stop_bits: must be 1 or 2");
        let usual = Self::default();
        Ok((baud.is_some() || parity.is_some() || stop_bits.is_some()).then(|| Self {
            baud: baud.map_or(usual.baud, |baud| baud as u32),
            parity: parity.unwrap_or(usual.parity),
            stop_bits: stop_bits.map_or(usual.stop_bits, |bits| bits as u8),
        }))
    }

    /// The time that one byte takes.
    pub fn character(self) -> Duration {
        let bits = 9 + u32::from(self.parity != Parity::None) + u32::from(self.stop_bits);
        Duration::from_secs(1) * bits / self.baud
    }

    /// The silence between frames: 3.5 characters, and a fixed 1.75 ms above 19200 baud.
    pub fn silence(self) -> Duration {
        (self.character() * 7 / 2).max(Duration::from_micros(1750))
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} 8{}{}", self.baud, self.parity.to_string()[..1].to_uppercase(), self.stop_bits)
    }
}

impl BusConfig {
    pub const DEFAULT_INTERVAL: Duration = Duration::from_millis(500);

    /// A bus with the default times and no devices yet.
    pub fn new(link: Link, line: Option<Line>) -> Self {
        Self {
            name: link.to_string(),
            line: line.or_else(|| matches!(link, Link::Rtu(_)).then(Line::default)),
            link,
            timeout: Self::DEFAULT_INTERVAL,
            poll_interval: Self::DEFAULT_INTERVAL,
            devices: Vec::new(),
        }
    }

    pub fn planner(&self, start: Instant) -> Planner {
        // An RTU gateway has a serial line behind it, whether or not the config describes it.
        let line = self.line.or_else(|| matches!(self.link, Link::RtuOverTcp(_)).then(Line::default));
        let cost = line.map_or(Cost::ETHERNET, |line| Cost::serial(line.character()));
        let wire = Wire {
            cost,
            poll_interval: self.poll_interval,
            timeout: self.timeout,
            numbered: self.link.is_network(),
        };
        Planner::new(
            wire,
            self.devices.iter().map(|device| (device.profile.clone(), device.request_gap)),
            start,
        )
    }
}

impl DeviceConfig {
    pub fn new(name: Name, profile: Arc<Profile>, address: i64, link: &Link) -> Result<Self> {
        let model = &profile.model;
        match (profile.protocol, link.protocol()) {
            (Protocol::Can, Some(Protocol::Modbus)) => {
                bail!("model: {model} speaks CAN, but {link} is a Modbus link")
            }
            (Protocol::Modbus, Some(Protocol::Can)) => {
                bail!("model: {model} speaks Modbus, but {link} is a CAN link")
            }
            _ => {}
        }
        let valid = link.addresses(&profile);
        let (first, last) = (valid.start(), valid.end());
        let address = u8::try_from(address).ok().filter(|address| valid.contains(address)).with_context(
            || match profile.protocol {
                Protocol::Modbus => {
                    format!("address: {model} takes {first} to {last} on this link, not {address}")
                }
                Protocol::Can => format!(
                    "address: {model} takes 0x{first:02X} to 0x{last:02X} ({first} to {last}), not {address}"
                ),
            },
        )?;
        let (allow_commands, labels) = Default::default();
        Ok(Self { name, request_gap: profile.request_gap, profile, address, allow_commands, labels })
    }

    /// The site's text for an alarm, or else the catalogue's.
    pub fn alarm_text(&self, alarm: &Alarm) -> Name {
        let own = self.labels.get(&*alarm.id).cloned();
        own.or_else(|| self.profile.field(alarm.class)?.text_of(&alarm.id))
            .unwrap_or_else(|| alarm.id.clone())
    }

    /// The site's text for a point, or else the catalogue's. A label on `input_3` names `input_3.closed` too.
    pub fn point_text(&self, point: &Point) -> Name {
        let key = point.key();
        let inherited = || {
            let (owner, part) = key.split_once('.')?;
            Some(format!("{}: {}", self.labels.get(owner)?, part.replace(['.', '_'], " ")).into())
        };
        self.labels.get(&**key).cloned().or_else(inherited).unwrap_or_else(|| point.measurement.text.clone())
    }

    fn add_label(&mut self, key: String, text: &toml::Value) -> Result<()> {
        let text = match text {
            toml::Value::Table(table) => {
                return table
                    .iter()
                    .try_for_each(|(part, text)| self.add_label(format!("{key}.{part}"), text));
            }
            toml::Value::String(text) if text.len() <= 1000 => text,
            _ => bail!("{key:?} needs text in quotes, of at most 1000 bytes"),
        };
        let profile = &self.profile;
        let keys = profile.points.keys().flat_map(|key| [&**key, key.split('.').next().unwrap_or(key)]);
        let ids = profile.fields.iter().flat_map(|field| field.names.values().map(|name| &*name.id));
        let names = keys.chain(ids);
        let known = names.clone().any(|name| name == key)
            || profile.fields.iter().any(|field| field.text_of(&key).is_some());
        ensure!(known, unknown("alarm or point", &key, names));
        self.labels.insert(key, text.as_str().into());
        Ok(())
    }
}

pub fn check_all(sections: &[BusSection], folder: &Path) -> Result<Vec<BusConfig>> {
    ensure!(!sections.is_empty(), "there is no [[bus]]");
    let mut checker =
        Checker { folder, profiles: HashMap::new(), names: HashSet::new(), links: HashMap::new() };
    let bus = |(index, section)| checker.bus(section).with_context(|| format!("bus[{index}]"));
    sections.iter().enumerate().map(bus).collect()
}

/// What must be remembered from one bus to the next.
struct Checker<'a> {
    folder: &'a Path,
    profiles: HashMap<String, Arc<Profile>>,
    names: HashSet<Name>,
    /// How many buses use each link, and the addresses taken on it.
    links: HashMap<Link, (usize, HashMap<u8, Name>)>,
}

impl Checker<'_> {
    fn bus(&mut self, section: &BusSection) -> Result<BusConfig> {
        let count = section.device.len();
        ensure!(count > 0, "it has no [[bus.device]]");
        ensure!(count <= MAX_DEVICES, "it has {count} devices, and the limit is {MAX_DEVICES}");
        let link = section.link.parse::<Link>().context("link")?.starting_at(self.folder);
        let line = Line::given(section.baud, section.parity, section.stop_bits)?;
        ensure!(
            line.is_none() || link.protocol() == Some(Protocol::Modbus),
            "baud: {link} has no serial line to set"
        );
        let mut bus = BusConfig::new(link, line);
        bus.timeout = bounded(section.timeout, bus.timeout, "10ms", "60s").context("timeout")?;
        bus.poll_interval =
            bounded(section.poll_interval, bus.poll_interval, "10ms", "1h").context("poll_interval")?;

        let identity = bus.link.identity();
        let (earlier, mut addresses) = self.links.remove(&identity).unwrap_or_default();
        if earlier > 0 {
            let is_port = matches!(bus.link, Link::Rtu(_) | Link::RtuOverTcp(_) | Link::Can(_));
            ensure!(!is_port, "link: {} is already on another bus; put its devices on one", bus.link);
            bus.name = format!("{} #{}", bus.link, earlier + 1);
        }
        for (index, section) in section.device.iter().enumerate() {
            let place = || {
                format!("device[{index}] ({})", printable(&section.name.chars().take(40).collect::<String>()))
            };
            let device = self.device(section, &bus.link).with_context(place)?;
            if let Some(other) = addresses.insert(device.address, device.name.clone()) {
                bail!("{}: address: {} on {} is already that of {other}", place(), device.address, bus.link);
            }
            bus.devices.push(device);
        }
        self.links.insert(identity, (earlier + 1, addresses));
        Ok(bus)
    }

    fn device(&mut self, section: &DeviceSection, link: &Link) -> Result<DeviceConfig> {
        let name = topic_level(&section.name).context("name")?;
        ensure!(self.names.insert(name.clone()), "name: another device is already called {name}");
        let profile = match self.profiles.get(&section.model) {
            Some(profile) => profile.clone(),
            None => profile::find(&section.model, self.folder).context("model")?,
        };
        self.profiles.insert(section.model.clone(), profile.clone());
        let mut device = DeviceConfig::new(name, profile, section.address, link)?;
        device.request_gap =
            bounded(section.request_gap, device.request_gap, "0ms", "60s").context("request_gap")?;
        for command in &section.allow_commands {
            ensure!(!command.contains('*'), "allow_commands: there is no wildcard; name each command");
            let known = &device.profile.commands;
            ensure!(
                known.contains_key(command.as_str()),
                "allow_commands: {}",
                unknown("command", command, known.keys())
            );
            device.allow_commands.insert(command.clone());
        }
        for (key, text) in &section.labels {
            device.add_label(key.clone(), text).context("labels")?;
        }
        Ok(device)
    }
}
