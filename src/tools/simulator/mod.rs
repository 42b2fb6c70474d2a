//! A simulated plant behind real links, for the demo, for rehearsing faults and for tests. It is
//! built from the profiles, so it cannot show that they are right.

mod can;
mod controller;
mod directive;
mod ecu;
mod faults;
mod genset;
mod modbus;
mod past;
mod plant;
mod responder;
mod story;
mod trip_scenario;

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::MissedTickBehavior;

use self::controller::Controller;
pub use self::directive::HELP as DIRECTIVES;
pub use self::faults::{Faults, HELP as FAULTS};
pub use self::genset::RATED_KW;
pub use self::past::Past;
use self::plant::SimulatedPlant;
use crate::config::{DeviceConfig, Line, Link};
use crate::model::now;
use crate::profile::Profile;

/// What the name of a set's ECU adds to the set's.
const ECU_SUFFIX: &str = "_ecu";

const TICK: Duration = Duration::from_millis(200);

/// Where simulated controllers can be reached.
#[derive(Clone, Debug)]
pub enum Outlet {
    Link(Link),
    /// A new pseudo-terminal, with a symbolic link to it at this path.
    Pty(PathBuf),
}

/// One simulated bus and the models on it.
#[derive(Clone, Debug)]
pub struct Segment {
    pub outlet: Outlet,
    pub models: Vec<Arc<Profile>>,
    /// The ECUs on it that belong to a controller's engine, each with that set's place in the plant.
    pub engines: Vec<(usize, Arc<Profile>)>,
    /// The serial line whose pace replies keep, if any.
    pub line: Option<Line>,
    pub turnaround: Duration,
}

#[derive(Debug)]
pub struct Simulator {
    plant: Shared,
    /// What a config needs to know of each segment.
    buses: Vec<(Link, Option<Line>, Vec<DeviceConfig>)>,
}

/// What the simulator's tasks share.
#[derive(Clone, Debug)]
struct Shared {
    plant: Arc<Mutex<SimulatedPlant>>,
    /// False while the cable is pulled.
    plugged: watch::Sender<bool>,
}

impl FromStr for Outlet {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Some(path) = text.strip_prefix("pty:") {
            return Ok(Self::Pty(path.into()));
        }
        // Port 0 asks for any free port, which makes no sense in a link to connect to.
        let Some(rest) = text.strip_suffix(":0") else { return text.parse().map(Self::Link) };
        let mut link: Link = format!("{rest}:1").parse()?;
        link.peer_mut().context("port 0 makes no sense in this link")?.port = 0;
        Ok(Self::Link(link))
    }
}

impl Simulator {
    /// Starts the plant on the current runtime. A `calm` one runs every set and raises no alarm by itself.
    pub async fn start(segments: &[Segment], faults: Faults, calm: bool, seed: u64) -> Result<Self> {
        let shared = Shared {
            plant: Arc::new(SimulatedPlant::new(faults, calm, seed).into()),
            plugged: watch::Sender::new(true),
        };
        let mut buses = Vec::new();
        for segment in segments {
            let link = match &segment.outlet {
                Outlet::Link(link) => link.clone(),
                Outlet::Pty(path) => Link::Rtu(std::path::absolute(path)?),
            };
            let first = shared.plant.lock().sets.len();
            let device = |(place, profile): (usize, &Arc<Profile>)| {
                let address = i64::from(*profile.addresses.start()) + place as i64;
                DeviceConfig::new(format!("dg{}", first + place + 1).into(), profile.clone(), address, &link)
            };
            let mut devices: Vec<DeviceConfig> =
                segment.models.iter().enumerate().map(device).collect::<Result<_>>()?;
            ensure!(!matches!(link, Link::Dump(_)), "nothing can be simulated on {link}");
            devices.iter().for_each(|device| shared.plant.lock().add(device.clone()));
            let sets = first..first + devices.len();
            for (place, profile) in &segment.engines {
                let controller = &mut shared.plant.lock().sets[*place].controller;
                let name = format!("{}{ECU_SUFFIX}", controller.name).into();
                let ecu = DeviceConfig::new(name, profile.clone(), devices.len() as i64, &link)?;
                controller.ecu = Some(Controller::new(ecu.clone()).into());
                devices.push(ecu);
            }
            let served = match link {
                Link::Can(_) | Link::Candump(_) => {
                    let engines = segment.engines.iter().map(|(place, _)| *place).collect();
                    can::start(&link, can::Senders { sets, engines }, shared.clone()).map(|()| link.clone())
                }
                _ => modbus::start(segment, link.clone(), sets, shared.clone()).await,
            };
            buses.push((
                served.with_context(|| format!("cannot simulate on {link}"))?,
                segment.line,
                devices,
            ));
        }
        let plant = shared.plant.clone();
        plant.lock().step(TICK, now());
        tokio::spawn(async move {
            let mut ticks = tokio::time::interval(TICK);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            loop {
                ticks.tick().await;
                plant.lock().step(TICK, now());
            }
        });
        Ok(Self { plant: shared, buses })
    }

    /// The `[[bus]]` tables that poll this plant, allowing those of `commands` that each model has.
    pub fn config(&self, commands: &[&str]) -> String {
        let mut text = String::new();
        for (link, line, devices) in &self.buses {
            _ = write!(text, "\n[[bus]]\nlink = {}\n", toml::Value::from(link.to_string()));
            text.extend(line.map(Line::to_toml));
            for DeviceConfig { name, profile, address, .. } in devices {
                let path = profile.path.as_deref().and_then(|path| path.to_str());
                let model = toml::Value::from(path.unwrap_or(&profile.model));
                _ = write!(
                    text,
                    "\n[[bus.device]]\nname = \"{name}\"\nmodel = {model}\naddress = {address}\n"
                );
                let ecu = format!("{name}{ECU_SUFFIX}");
                if self.buses.iter().flat_map(|(.., devices)| devices).any(|device| *device.name == ecu) {
                    _ = writeln!(text, "engine = \"{ecu}\"");
                }
                let allowed: Vec<_> =
                    commands.iter().filter(|name| profile.commands.contains_key(**name)).collect();
                if !allowed.is_empty() && !matches!(link, Link::Candump(_)) {
                    _ = writeln!(text, "allow_commands = {allowed:?}");
                }
            }
        }
        text
    }

    /// Gives the first two sets a busbar of their own, behind a tie that the first one watches. Returns the tables
    /// that tell a config so.
    pub fn divide(&self) -> String {
        let mut plant = self.plant.plant.lock();
        plant.tie = Some(true);
        let names = Vec::from_iter(plant.sets.iter().map(|set| &*set.controller.name));
        let (port, starboard) = names.split_at(plant::PORT_SETS);
        format!(
            "\n[[busbar]]\nname = \"port\"\nsets = {port:?}\nreserve = \"100kW\"\n\
             \n[[busbar]]\nname = \"starboard\"\nsets = {starboard:?}\n\
             \n[[tie]]\nname = \"tie\"\nbetween = [\"port\", \"starboard\"]\nclosed = \"dg1:bus_tie_0.closed\"\n"
        )
    }

    /// Makes up a history of this plant in `folder`, which must have none.
    pub fn write_past(&self, past: Past, folder: &Path) -> Result<()> {
        let SimulatedPlant { sets, calm, .. } = &mut *self.plant.plant.lock();
        past.write(folder, sets, *calm)
    }

    /// Carries out one line of [`DIRECTIVES`], and returns what it has to report.
    pub fn direct(&self, line: &str) -> Result<serde_json::Value> {
        directive::carry_out(line, &self.plant)
    }
}
