//! Buses, and what must be unique on and across them.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::file::{BusSection, DeviceSection};
use super::{
    DeviceConfig, Line, Link, Registration, Route, RouteOptions, Units, bounded, topic_level, upkeep,
};
use crate::input::{brief, printable, unknown};
use crate::model::{Name, Side};
use crate::profile::{self, Profile, Protocol};

const MAX_DEVICES: usize = 255;

#[derive(Clone, Debug, PartialEq)]
pub struct BusConfig {
    /// The link, with a number added if an earlier bus has the same.
    pub name: String,
    pub link: Link,
    /// The serial line: the port's own, or the one behind a gateway if the config describes it.
    pub line: Option<Line>,
    pub timeout: Duration,
    pub options: RouteOptions,
    /// A second way to the same controllers.
    pub fallback: Option<Route>,
    pub poll_interval: Duration,
    /// How often the alarm summaries are read, if more often than the rest.
    pub alarm_interval: Option<Duration>,
    pub devices: Vec<DeviceConfig>,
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
            options: RouteOptions::default(),
            fallback: None,
            poll_interval: Self::DEFAULT_INTERVAL,
            alarm_interval: None,
            devices: Vec::new(),
        }
    }

    /// The main route.
    pub fn route(&self) -> Route {
        Route {
            link: self.link.clone(),
            line: self.line,
            timeout: self.timeout,
            options: self.options.clone(),
        }
    }

    pub fn routes(&self) -> impl Iterator<Item = Route> {
        [self.route()].into_iter().chain(self.fallback.clone())
    }

    pub fn link_on(&self, side: Side) -> &Link {
        self.fallback.as_ref().filter(|_| side == Side::Fallback).map_or(&self.link, |route| &route.link)
    }

    /// The bus as it is while its fallback serves.
    pub fn on_fallback(&self) -> Option<Self> {
        let Route { link, line, timeout, options } = self.fallback.clone()?;
        Some(Self { name: link.to_string(), link, line, timeout, options, fallback: None, ..self.clone() })
    }
}

pub fn check_all(sections: &[BusSection], folder: &Path) -> Result<Vec<BusConfig>> {
    ensure!(!sections.is_empty(), "there is no [[bus]]");
    let devices = sections.iter().flat_map(|section| &section.device).collect();
    let mut checker =
        Checker { folder, devices, profiles: HashMap::new(), names: HashSet::new(), links: HashMap::new() };
    let bus = |(index, section)| checker.bus(section).with_context(|| format!("bus[{index}]"));
    sections.iter().enumerate().map(bus).collect()
}

fn alarm_interval(section: &BusSection, bus: &BusConfig) -> Result<Option<Duration>> {
    if section.alarm_interval.is_none() {
        return Ok(None);
    }
    ensure!(bus.link.protocol() == Some(Protocol::Modbus), "{} is not polled for alarms", bus.link);
    let interval = bounded(section.alarm_interval, bus.poll_interval, "10ms", "1h")?;
    ensure!(
        interval <= bus.poll_interval,
        "it is longer than poll_interval ({}), and alarms are never read more rarely than values",
        brief(bus.poll_interval)
    );
    Ok(Some(interval))
}

/// The bus without its devices.
fn wiring(section: &BusSection, folder: &Path) -> Result<BusConfig> {
    let parse = |text: &String| text.parse::<Link>().map(|link| link.starting_at(folder));
    let link = parse(&section.link).context("link")?;
    let fallback = section.fallback.as_ref().map(parse).transpose().context("fallback")?;
    let links: Vec<&Link> = [&link].into_iter().chain(&fallback).collect();
    let is_modbus = links.iter().all(|link| link.protocol() == Some(Protocol::Modbus));
    if let Some(fallback) = &fallback {
        ensure!(is_modbus, "fallback: only a Modbus link can have one, or be one");
        ensure!(fallback.identity() != link.identity(), "fallback: it is the same as the link");
    }
    let line = Line::given(section.baud, section.parity, section.stop_bits)?;
    ensure!(line.is_none() || is_modbus, "baud: {link} has no serial line to set");
    let timeout = bounded(section.timeout, BusConfig::DEFAULT_INTERVAL, "10ms", "60s").context("timeout")?;
    let registration = Registration::given(section.registration.as_ref(), section.registration_hex.as_ref())?;
    let allow_from = section.allow_from.as_deref();
    let options = RouteOptions::given(&links, section.silence, section.rts, registration, allow_from)?;

    // If one route carries RTU frames and the other Modbus TCP, the line settings are for the RTU one.
    let has_line = |link: &Link| !link.is_network() || links.iter().all(|link| link.is_network());
    let by = |link: &Link| BusConfig {
        timeout,
        options: options.on(link),
        ..BusConfig::new(link.clone(), line.filter(|_| has_line(link)))
    };
    let mut bus = BusConfig { fallback: fallback.as_ref().map(|link| by(link).route()), ..by(&link) };
    bus.poll_interval =
        bounded(section.poll_interval, bus.poll_interval, "10ms", "1h").context("poll_interval")?;
    bus.alarm_interval = alarm_interval(section, &bus).context("alarm_interval")?;
    Ok(bus)
}

/// What must be remembered from one bus to the next.
struct Checker<'a> {
    folder: &'a Path,
    devices: Vec<&'a DeviceSection>,
    profiles: HashMap<String, Arc<Profile>>,
    names: HashSet<Name>,
    links: HashMap<Link, Usage>,
}

/// How the buses checked so far use one link.
struct Usage {
    /// The settings that the first such bus gave it.
    route: Route,
    /// How many have it as their main link.
    buses: usize,
    addresses: HashMap<u8, Name>,
}

impl Checker<'_> {
    fn bus(&mut self, section: &BusSection) -> Result<BusConfig> {
        let count = section.device.len();
        ensure!(count > 0, "it has no [[bus.device]]");
        ensure!(count <= MAX_DEVICES, "it has {count} devices, and the limit is {MAX_DEVICES}");
        let mut bus = wiring(section, self.folder)?;
        if let Some(fallback) = &bus.fallback {
            self.usage(fallback).context("fallback")?;
        }
        let usage = self.usage(&bus.route()).context("link")?;
        usage.buses += 1;
        if usage.buses > 1 {
            ensure!(
                !bus.link.is_exclusive(),
                "link: {} is already on another bus; put its devices on one",
                bus.link
            );
            bus.name = format!("{} #{}", bus.link, usage.buses);
        }
        for (index, section) in section.device.iter().enumerate() {
            let place = || {
                format!("device[{index}] ({})", printable(&section.name.chars().take(40).collect::<String>()))
            };
            let device = self.device(section, &bus.link).with_context(place)?;
            for route in bus.routes() {
                self.reserve_address(&device, &route).context("address").with_context(place)?;
            }
            bus.devices.push(device);
        }
        Ok(bus)
    }

    /// A port that several buses fall back on is opened once, so they must agree on its settings.
    fn usage(&mut self, route: &Route) -> Result<&mut Usage> {
        let unused = || Usage { route: route.clone(), buses: 0, addresses: HashMap::new() };
        let usage = self.links.entry(route.link.identity()).or_insert_with(unused);
        ensure!(
            !route.link.is_exclusive() || usage.route == *route,
            "{} is already on another bus, with other settings; to share it as a fallback, write it alike \
             and give it the same line, timeout and silence",
            route.link
        );
        Ok(usage)
    }

    fn reserve_address(&mut self, device: &DeviceConfig, route: &Route) -> Result<()> {
        let (address, link) = (device.address, &route.link);
        ensure!(link.addresses(&device.profile).contains(&address), "{address} cannot be used on {link}");
        match self.usage(route)?.addresses.insert(address, device.name.clone()) {
            Some(other) => bail!("{address} on {link} is already that of {other}"),
            None => Ok(()),
        }
    }

    fn model(&mut self, model: &String) -> Result<Arc<Profile>> {
        let profile =
            self.profiles.get(model).cloned().map_or_else(|| profile::find(model, self.folder), Ok)?;
        self.profiles.insert(model.clone(), profile.clone());
        Ok(profile)
    }

    /// Its model's, but as a part of one set if `engine` joins it to another device.
    fn profile_of(&mut self, section: &DeviceSection) -> Result<Arc<Profile>> {
        let profile = self.model(&section.model).context("model")?;
        let controller_of =
            |ecu: &String| self.devices.iter().find(|device| device.engine.as_ref() == Some(ecu));
        let Some(engine) = &section.engine else {
            let Some(controller) = controller_of(&section.name).filter(|_| profile.is_j1939()) else {
                return Ok(profile);
            };
            ensure!(
                section.rated_power.is_none() && section.tank.is_none() && section.service.is_empty(),
                "it is the engine of {}, so give `rated_power`, `tank` and `service` there",
                printable(&controller.name)
            );
            return Ok(profile.as_engine_of(controller.name.as_str().into()).into());
        };
        if let Some(first) = controller_of(engine).filter(|first| first.name != section.name) {
            bail!("engine: it is already that of {}", printable(&first.name));
        }
        let names = self.devices.iter().map(|device| &device.name);
        let ecu = self.devices.iter().copied().find(|device| device.name == *engine);
        let ecu = ecu.with_context(|| unknown("device", engine, names)).context("engine")?;
        let joined = self.model(&ecu.model).and_then(|ecu| profile.with_engine(&ecu));
        Ok(joined.context("engine")?.into())
    }

    fn device(&mut self, section: &DeviceSection, link: &Link) -> Result<DeviceConfig> {
        let name = topic_level(&section.name).context("name")?;
        ensure!(self.names.insert(name.clone()), "name: another device is already called {name}, or was");
        let profile = self.profile_of(section)?;
        let mut device = DeviceConfig::new(name, profile, section.address, link)?;
        for old in &section.was {
            let old = topic_level(old).context("was")?;
            ensure!(self.names.insert(old.clone()), "was: {old} is the name of a device, or is listed twice");
            device.was.push(old);
        }
        device.units = Units::given(section.mirror_as, section.serve_as)?;
        ensure!(
            section.mirror_as.is_none() || device.profile.protocol == Protocol::Modbus,
            "mirror_as: {} has no Modbus registers to mirror; use serve_as",
            device.profile.model
        );
        device.request_gap =
            bounded(section.request_gap, device.request_gap, "0ms", "60s").context("request_gap")?;
        device.upkeep = upkeep::check(section, &device.profile)?;
        device.check_replies = section.check_replies.unwrap_or(true);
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
        for key in &section.history {
            device.add_to_history(key).context("history")?;
        }
        for (key, text) in &section.labels {
            device.add_label(key.clone(), text).context("labels")?;
        }
        Ok(device)
    }
}
