//! Wires the parts together, and takes them through start, reload and shutdown.
//!
//! The buses have one thread to themselves. The outputs share the main thread, and each store has
//! its own.

mod buses;
mod event_log;
mod http;
mod journald;
pub mod logging;
mod losses;
mod readiness;
pub mod reload;
mod sinks;
mod supervisor;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::watch;
use tokio::time::timeout;
use tracing::{error, info, warn};

use self::buses::Buses;
pub use self::buses::runtime_thread;
use self::http::Http;
use self::losses::LossEvents;
use self::reload::ReloadSocket;
use self::sinks::Sinks;
use self::supervisor::Supervisor;
use crate::config::Config;
use crate::control::commands::CommandSocket;
use crate::plant::Plant;
use crate::sink::{Sink, Sources};
use crate::store::Aliases;
use crate::store::backlog::Backlog;
use crate::store::history::History;
use crate::store::journal::{Journal, Policy};
use crate::store::locks::await_unlocked;

/// The last writes get this long, so that with the sinks' goodbye a stop takes under two seconds.
const LAST_STEP: Duration = Duration::from_millis(850);

/// The files are checked after this time, when the first polls and the first plots have had the disk.
const CHECK_AFTER: Duration = Duration::from_secs(2);
const CHECK_EVERY: Duration = Duration::from_secs(7 * 86_400);

pub struct Service {
    config: Config,
    sources: Sources,
    plant: watch::Sender<Arc<Plant>>,
    buses: Buses,
    http: Http,
    reloads: ReloadSocket,
    sinks: Sinks,
    commands: Option<CommandSocket>,
    signals: [Signal; 3],
}

impl Service {
    pub async fn start(config: Config) -> Result<Self> {
        // Before the signals are taken over, so that a stop need not wait for it.
        await_unlocked(&config.state_dir);
        let signals = [
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
            signal(SignalKind::hangup())?,
        ];
        raise_open_file_limit();
        let journal = Journal::open(&config.state_dir, config.site.clone(), policy(&config))?;
        let backlog = Backlog::open(&config.state_dir, config.storage.backlog_bytes)?;
        CommandSocket::remove_stale(&config.state_dir);
        tokio::spawn(event_log::follow(journal.clone()));
        let plant = watch::Sender::new(Arc::new(Plant { site: config.site.clone(), ..Plant::default() }));
        let (history, logbooks) =
            History::open(&config.state_dir, config.history.clone(), plant.subscribe())?;
        let buses = Buses::new(journal.clone(), logbooks)?;
        let sources = Sources {
            plant: plant.subscribe(),
            journal,
            backlog,
            history,
            gathered: watch::Sender::default(),
            service_log_turn: Arc::default(),
            mqtt: Arc::default(),
            sinks: Arc::default(),
        };
        let mut service = Self {
            http: Http::new(config.http.clone(), &config.state_dir, sources.clone()),
            reloads: ReloadSocket::open(),
            buses,
            sources,
            plant,
            config,
            sinks: Sinks::default(),
            commands: None,
            signals,
        };
        service.apply_buses().await;
        service.http.start().await;
        service.sinks.start(Sink::all(&service.config), &service.sources);
        tokio::spawn(readiness::keep_watching(service.sources.clone()));
        tokio::spawn(check_files(service.sources.clone()));
        Ok(service)
    }

    /// Where it serves HTTP, unless it is still waiting for that address.
    pub fn address(&self) -> Option<SocketAddr> {
        self.http.address
    }

    /// Runs until told to stop. SIGHUP or `sgd reload` reads `path` again.
    pub async fn run(mut self, path: &Path) {
        let mut supervisor = Supervisor::ready(&self.sources);
        let mut losses = LossEvents::default();
        loop {
            let [terminate, interrupt, hangup] = &mut self.signals;
            let asker = tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = hangup.recv() => None,
                asker = self.reloads.next() => Some(asker),
                () = supervisor.next_round() => {
                    supervisor.check(&self.sources);
                    losses.tell(&self.sources, false);
                    continue;
                }
            };
            supervisor.reloading();
            let result = self.reload(path).await;
            match &result {
                Ok(()) => info!("reloaded {}", path.display()),
                Err(cause) => error!("not reloaded, so the old config stays: {cause:#}"),
            }
            supervisor.reloaded(result.is_ok(), &self.sources);
            asker.into_iter().for_each(|asker| asker.answer(&result));
        }
        supervisor.stopping();
        self.commands = None;
        self.buses.stop();
        losses.tell(&self.sources, true);
        self.sinks.stop_all().await;
        let Sources { journal, backlog, history, .. } = &self.sources;
        if timeout(LAST_STEP, async { tokio::join!(journal.flush(), backlog.flush(), history.flush()) })
            .await
            .is_err()
        {
            warn!("the disk did not take the last writes in time");
        }
        info!("stopped");
    }

    async fn reload(&mut self, path: &Path) -> Result<()> {
        let config = Config::load(path)?;
        ensure!(
            config.site == self.config.site && config.state_dir == self.config.state_dir,
            "a change of site or state_dir needs a restart"
        );
        self.http.apply(&config.http).await?;
        let sinks = Sink::all(&config);
        self.sinks.stop_outdated(&sinks, &self.sources).await;
        self.config = config;
        self.sources.journal.set_policy(policy(&self.config));
        self.sources.history.configure(self.config.history.clone());
        self.sources.backlog.set_limit(self.config.storage.backlog_bytes);
        self.apply_buses().await;
        self.sinks.start(sinks, &self.sources);
        Ok(())
    }

    async fn apply_buses(&mut self) {
        self.config.warnings().iter().for_each(|warning| warn!("{warning}"));
        self.sources.history.set_aliases(Aliases::of(self.config.devices()).into());
        self.plant.send_replace(self.buses.apply(&self.config).await);
        self.sources.journal.set_plant(self.sources.plant());
        if self.config.devices().all(|device| device.allow_commands.is_empty()) {
            self.commands = None;
        } else if self.commands.is_none() {
            let socket = CommandSocket::open(
                &self.config.state_dir,
                self.buses.senders(),
                self.sources.journal.clone(),
            );
            self.commands = socket.inspect_err(|cause| error!("commands cannot be taken: {cause:#}")).ok();
        }
    }
}

async fn check_files(sources: Sources) {
    tokio::time::sleep(CHECK_AFTER).await;
    loop {
        sources.journal.check().await;
        sources.history.check().await;
        tokio::time::sleep(CHECK_EVERY).await;
    }
}

fn policy(config: &Config) -> Policy {
    Policy { storage: config.storage, cursors: Sink::all(config).iter().flat_map(Sink::cursors).collect() }
}

/// Each bus takes a file descriptor, and the usual soft limit is 1024.
pub fn raise_open_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
