//! The thread that polls, with a task for each bus.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use tokio::runtime::Handle;
use tokio::sync::{Notify, mpsc, watch};
use tokio::task::JoinHandle;

use crate::config::{BusConfig, Config, DeviceConfig};
use crate::control::commands::{CommandSender, CommandSenders};
use crate::device::alarm::withdraw;
use crate::model::{Name, Time, now};
use crate::plant::{Bus, Device, Plant};
use crate::source::modbus::Clients;
use crate::source::{self, BusContext, Order};
use crate::store::Aliases;
use crate::store::history::Logbooks;
use crate::store::journal::{AlarmStates, Journal};

/// Buses poll in step, which saves wake-ups, in groups of this many, which keeps the bursts short.
const IN_STEP: usize = 64;

const WAITING_ORDERS: usize = 4;

pub struct Buses {
    runtime: Handle,
    journal: Journal,
    /// The history's copies of the logbooks, until the first devices have been made.
    logbooks: Logbooks,
    clients: Clients,
    running: HashMap<String, RunningBus>,
    senders: watch::Sender<CommandSenders>,
    polled: Arc<Notify>,
    /// The busbars, and the task that computes them.
    busbars: Option<(Vec<Arc<Device>>, JoinHandle<()>)>,
}

struct RunningBus {
    bus: Arc<Bus>,
    orders: mpsc::Sender<Order>,
    task: JoinHandle<()>,
}

/// Starts a runtime on a thread of its own, for as long as the process lives.
pub fn runtime_thread(name: &str) -> Result<Handle> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(16).build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new()
        .name(name.into())
        .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(handle)
}

impl Buses {
    pub fn new(journal: Journal, logbooks: Logbooks) -> Result<Self> {
        Ok(Self {
            runtime: runtime_thread("buses")?,
            journal,
            logbooks,
            clients: Clients::default(),
            running: HashMap::new(),
            senders: watch::Sender::default(),
            polled: Arc::default(),
            busbars: None,
        })
    }

    pub fn senders(&self) -> watch::Receiver<CommandSenders> {
        self.senders.subscribe()
    }

    /// Makes the running buses and busbars those of the config. An unchanged bus runs on undisturbed.
    pub async fn apply(&mut self, whole: &Config) -> Arc<Plant> {
        let configs = &whole.buses;
        // No ECU may step a controller that is being replaced.
        self.running.values().for_each(|running| running.bus.controllers.lock().clear());
        let wanted: HashMap<&String, &BusConfig> =
            configs.iter().map(|config| (&config.name, config)).collect();
        let outdated: Vec<_> =
            self.running.extract_if(|name, running| wanted.get(name) != Some(&&running.bus.config)).collect();
        let (mut spare, mut logbooks) = (HashMap::new(), std::mem::take(&mut self.logbooks));
        let stopped =
            outdated.into_iter().map(|(name, running)| (name, (running.bus.devices.clone(), running.task)));
        for (place, (devices, task)) in
            stopped.chain(self.busbars.take().map(|busbars| (String::new(), busbars)))
        {
            task.abort();
            // Its port must be closed, and its last events reported, before a successor starts.
            _ = task.await;
            for device in devices {
                logbooks.extend(device.logbook().map(|logbook| (device.config.name.clone(), logbook)));
                spare.insert((place.clone(), device.config.name.clone()), device);
            }
        }
        let aliases = Arc::new(Aliases::of(whole.devices()));
        aliases.carry_over(&mut logbooks);
        self.journal.set_aliases(aliases);
        let alarm_states = self.alarm_states_under(whole);
        let handlings = self.journal.handlings();
        let mut device = |place: &str, wanted: &DeviceConfig| {
            let saved = alarm_states.get(&wanted.name).map(|saved| (**saved).clone()).unwrap_or_default();
            let kept = spare.remove(&(place.to_owned(), wanted.name.clone())).and_then(|device| {
                if *device.config == *wanted { Some(device) } else { device.reconfigured(wanted, &saved) }
            });
            let device =
                kept.unwrap_or_else(|| Device::resume(wanted.clone(), saved, logbooks.remove(&wanted.name)));
            let mut names = wanted.was.iter().chain([&wanted.name]);
            device.set_maintenance(
                names.any(|name| handlings.of(name).is_some_and(|handling| handling.silence(None).is_some())),
            );
            device
        };
        let bus = |config: &BusConfig| match self.running.get(&config.name) {
            Some(running) => running.bus.clone(),
            None => Bus::with_devices(config.clone(), |wanted| device(&config.name, wanted)),
        };
        let plant = Arc::new(Plant {
            site: whole.site.clone(),
            public_url: whole.http.public_url.clone(),
            buses: configs.iter().map(bus).collect(),
            units: whole.units,
            switchboard: whole.switchboard.clone(),
            busbars: whole.busbars.iter().map(|wanted| device("", wanted)).collect(),
        });
        plant.join_engines();
        let (began, groups) = (now(), configs.len().div_ceil(IN_STEP) as u32);
        for (index, (config, bus)) in configs.iter().zip(&plant.buses).enumerate() {
            if self.running.contains_key(&config.name) {
                continue;
            }
            let start = began
                + config.poll_interval.min(BusConfig::DEFAULT_INTERVAL) * (index / IN_STEP) as u32 / groups;
            self.running.insert(config.name.clone(), self.start(bus.clone(), start));
        }
        self.senders.send_replace(self.running.values().flat_map(RunningBus::senders).collect());
        if !plant.busbars.is_empty() {
            let journal = self.journal.clone();
            let task = source::busbars::compute(plant.clone(), self.polled.clone(), move |news| {
                journal.report(news)
            });
            self.busbars = Some((plant.busbars.clone(), self.runtime.spawn(task)));
        }
        plant
    }

    /// Each device's alarm state, after withdrawing the alarms that no read under this config could clear.
    fn alarm_states_under(&self, config: &Config) -> AlarmStates {
        let devices: HashMap<_, _> = config.devices().map(|device| (&device.name, device)).collect();
        let mut alarm_states = self.journal.alarm_states();
        for (name, alarm_state) in &mut alarm_states {
            let (profile, limits) =
                devices.get(name).map(|device| (&*device.profile, device.limits())).unzip();
            if let Some((events, after)) =
                withdraw(name, alarm_state, profile, limits.unwrap_or_default(), Time::now())
            {
                *alarm_state = after.into();
                self.journal.amend(name.clone(), events, alarm_state.clone());
            }
        }
        alarm_states
    }

    fn start(&self, bus: Arc<Bus>, start: Instant) -> RunningBus {
        let (orders, inbox) = mpsc::channel(WAITING_ORDERS);
        let journal = self.journal.clone();
        let context = BusContext {
            bus: bus.clone(),
            orders: inbox,
            report: Box::new(move |report| journal.report(report)),
            polled: self.polled.clone(),
            clients: self.clients.clone(),
            start,
        };
        RunningBus { bus, orders, task: self.runtime.spawn(source::run(context)) }
    }

    pub fn stop(&mut self) {
        self.running.drain().for_each(|(_, running)| running.task.abort());
        self.busbars.take().inspect(|(_, task)| task.abort());
    }
}

impl RunningBus {
    fn senders(&self) -> impl Iterator<Item = (Name, CommandSender)> {
        let sender = |(place, device): (usize, &Arc<Device>)| CommandSender {
            device: device.clone(),
            place,
            orders: self.orders.clone(),
        };
        self.bus
            .devices
            .iter()
            .enumerate()
            .map(sender)
            .map(|sender| (sender.device.config.name.clone(), sender))
    }
}
