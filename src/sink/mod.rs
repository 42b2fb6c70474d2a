//! The ways out: Prometheus, MQTT, notifications and the site's servers. All of them only read.

mod fault;
pub mod http;
mod kinds;
pub mod modbus_server;
pub mod mqtt;
pub mod notify;
pub mod prometheus;
pub mod readiness;
mod served;
mod server;
mod silences;
pub mod snmp;
mod status;

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::sync::watch;
use tracing_appender::non_blocking::ErrorCounter;

pub use self::fault::{Fault, FaultSource};
pub use self::kinds::{SharedSinkHealth, Sink, SinkStatus};
pub use self::server::ServerHealth;
pub use self::silences::SilenceStatus;
pub use self::status::{
    BrokerLimit, BusStatus, Health, LimitCause, MqttHealth, SharedTargetHealth, TargetHealth,
};
use crate::analysis::report::{Period, Report};
use crate::model::Name;
use crate::plant::Plant;
use crate::store::backlog::Backlog;
use crate::store::history::History;
use crate::store::journal::Journal;

/// Set when the process starts its log.
pub static DROPPED_LOG_LINES: OnceLock<ErrorCounter> = OnceLock::new();

pub fn dropped_log_lines() -> u64 {
    DROPPED_LOG_LINES.get().map_or(0, |counter| counter.dropped_lines() as u64)
}

/// Everything that there is to export.
#[derive(Clone, Debug)]
pub struct Sources {
    pub plant: watch::Receiver<Arc<Plant>>,
    pub journal: Journal,
    pub backlog: Backlog,
    pub history: History,
    pub gathered: watch::Sender<readiness::Gathered>,
    pub service_log_turn: Arc<tokio::sync::Mutex<()>>,
    /// `None` while no broker is configured.
    pub mqtt: Arc<Mutex<Option<MqttHealth>>>,
    /// Every sink that runs, in the config's order.
    pub sinks: Arc<Mutex<Vec<(Sink, SharedSinkHealth)>>>,
}

impl Sources {
    pub async fn report(&self, period: Period, device: Option<Name>) -> anyhow::Result<Report> {
        let mut disks = self.history.health().into_iter().chain([self.journal.health()]);
        anyhow::ensure!(!disks.any(|disk| disk.salvaging), "a corrupt file is still being salvaged");
        crate::report::of_service(self.plant(), &self.journal, &self.history, period, device).await
    }

    pub fn plant(&self) -> Arc<Plant> {
        self.plant.borrow().clone()
    }

    pub fn servers(&self) -> Vec<ServerHealth> {
        self.sinks.lock().iter().filter_map(|(_, health)| health.of_server()).collect()
    }

    pub fn targets(&self) -> Vec<TargetHealth> {
        self.sinks.lock().iter().filter_map(|(_, health)| health.of_target()).collect()
    }
}
