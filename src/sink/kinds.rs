//! The kinds of sink. All that the service needs to know of one is here: what it is called, which cursor
//! it has, how it runs and how it is doing.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;
use tokio::sync::watch;

use super::server::{ServerHealth, SharedServerHealth};
use super::{MqttHealth, SharedTargetHealth, Sources, TargetHealth, modbus_server, mqtt, notify, snmp};
use crate::config::{
    Config, HeartbeatConfig, MqttConfig, NotifyConfig, Reporting, Route, SnmpAgentConfig, TrapConfig,
};
use crate::model::Name;
use crate::store::journal::BROKER;

/// A sink with all of its config. A reload restarts the ones that compare unequal.
#[derive(Clone, Debug, PartialEq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Sink {
    Mqtt(Box<MqttConfig>),
    Notify { target: Box<NotifyConfig>, public_url: Option<String> },
    Heartbeat(Box<HeartbeatConfig>),
    ModbusServer(Box<Route>),
    SnmpAgent(Box<SnmpAgentConfig>),
    SnmpTraps(Box<TrapConfig>),
}

/// Where a running sink says how it is doing.
#[derive(Clone, Debug)]
pub enum SharedSinkHealth {
    Mqtt(Arc<Mutex<Option<MqttHealth>>>),
    Target(SharedTargetHealth),
    Server(SharedServerHealth),
}

/// What `/healthz` says of every sink alike.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SinkStatus {
    pub kind: Name,
    pub name: Name,
    /// Why it does not work, until it does.
    pub error: Option<String>,
    /// The journal's events that it has yet to pass.
    pub waiting: u64,
    /// Those that the journal gave up before it had them, since the service started.
    pub lost: u64,
}

impl Sink {
    pub fn all(config: &Config) -> Vec<Self> {
        let public_url = || config.http.public_url.clone();
        let broker = config.mqtt.iter().map(|mqtt| Self::Mqtt(mqtt.clone().into()));
        let targets = config
            .notify
            .iter()
            .map(|target| Self::Notify { target: target.clone().into(), public_url: public_url() });
        let heartbeats = config.heartbeats.iter().map(|heartbeat| Self::Heartbeat(heartbeat.clone().into()));
        let ports = config.modbus_server.iter().map(|port| Self::ModbusServer(port.clone().into()));
        let agent = config.snmp.agent.iter().map(|agent| Self::SnmpAgent(agent.clone().into()));
        let traps = config.snmp.traps.iter().map(|traps| Self::SnmpTraps(traps.clone().into()));
        broker.chain(targets).chain(heartbeats).chain(ports).chain(agent).chain(traps).collect()
    }

    pub fn name(&self) -> Name {
        match self {
            Self::Mqtt(_) => BROKER.into(),
            Self::Notify { target, .. } => target.name.clone(),
            Self::Heartbeat(heartbeat) => heartbeat.name.clone(),
            Self::ModbusServer(port) => port.link.to_string().into(),
            Self::SnmpAgent(agent) => format!("udp://{}", agent.listen).into(),
            Self::SnmpTraps(traps) => traps.name(),
        }
    }

    /// The name of its cursor, if it follows the journal.
    pub fn cursor(&self) -> Option<Name> {
        match self {
            Self::Mqtt(_) => Some(BROKER.into()),
            Self::Notify { target, .. } => Some(target.cursor.clone()),
            Self::SnmpTraps(traps) => Some(traps.name()),
            Self::Heartbeat(_) | Self::ModbusServer(_) | Self::SnmpAgent(_) => None,
        }
    }

    /// That cursor, and any other that it has.
    pub fn cursors(&self) -> impl Iterator<Item = Name> {
        let has_records = matches!(self, Self::Mqtt(config) if config.records);
        self.cursor().into_iter().chain(has_records.then(|| mqtt::RECORDS_CURSOR.into()))
    }

    /// Its health, and its work, which ends soon after `stop` turns true.
    pub fn run(
        self,
        sources: Sources,
        stop: watch::Receiver<bool>,
    ) -> (SharedSinkHealth, BoxFuture<'static, ()>) {
        let name = self.name();
        let target_health = |format: &str| -> SharedTargetHealth {
            Arc::new(
                TargetHealth { name: name.clone(), format: format.into(), ..TargetHealth::default() }.into(),
            )
        };
        match self {
            Self::Mqtt(config) => {
                *sources.mqtt.lock() = Some(MqttHealth::default());
                (
                    SharedSinkHealth::Mqtt(sources.mqtt.clone()),
                    Box::pin(mqtt::publish(*config, sources, stop)),
                )
            }
            Self::Notify { target, public_url } => {
                let health = target_health(target.destination.format());
                (
                    SharedSinkHealth::Target(health.clone()),
                    until(stop, tell(*target, public_url, sources, health)),
                )
            }
            Self::Heartbeat(config) => {
                let health = target_health("heartbeat");
                (
                    SharedSinkHealth::Target(health.clone()),
                    until(stop, notify::keep_beating(*config, sources, health)),
                )
            }
            Self::ModbusServer(port) => {
                let health = SharedServerHealth::new("Modbus", name);
                let work = modbus_server::serve(*port, sources.plant, health.clone());
                (SharedSinkHealth::Server(health), until(stop, work))
            }
            Self::SnmpAgent(config) => {
                let health = SharedServerHealth::new("SNMP", name);
                (SharedSinkHealth::Server(health.clone()), until(stop, snmp::serve(*config, sources, health)))
            }
            Self::SnmpTraps(config) => {
                let health = target_health(if config.informs { "informs" } else { "traps" });
                (
                    SharedSinkHealth::Target(health.clone()),
                    until(stop, snmp::follow(*config, sources, health)),
                )
            }
        }
    }
}

async fn tell(
    target: NotifyConfig,
    public_url: Option<String>,
    sources: Sources,
    health: SharedTargetHealth,
) {
    let reports = (target.report == Some(Reporting::Monthly))
        .then(|| notify::keep_reporting(target.clone(), public_url.clone(), sources.clone(), health.clone()));
    let events = notify::follow(target, public_url, sources, health);
    match reports {
        Some(reports) => _ = tokio::join!(events, reports),
        None => events.await,
    }
}

/// For a sink that has no goodbye to say.
fn until(
    mut stop: watch::Receiver<bool>,
    work: impl Future<Output = ()> + Send + 'static,
) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        tokio::select! {
            () = work => {}
            _ = stop.changed() => {}
        }
    })
}

impl SharedSinkHealth {
    pub fn of_target(&self) -> Option<TargetHealth> {
        if let Self::Target(health) = self { Some(health.lock().clone()) } else { None }
    }

    pub fn of_server(&self) -> Option<ServerHealth> {
        if let Self::Server(health) = self { Some(health.get()) } else { None }
    }

    /// Takes the sink out of the service's health, once it has stopped.
    pub fn withdraw(&self) {
        if let Self::Mqtt(health) = self {
            *health.lock() = None;
        }
    }

    fn error(&self) -> Option<String> {
        match self {
            Self::Mqtt(health) => health.lock().as_ref().and_then(MqttHealth::why_events_wait),
            Self::Target(health) => health.lock().error.clone(),
            Self::Server(health) => health.get().error,
        }
    }
}

impl SinkStatus {
    pub fn list(sources: &Sources) -> Vec<Self> {
        let status = |(sink, health): &(Sink, SharedSinkHealth)| Self {
            kind: <&str>::from(sink).into(),
            name: sink.name(),
            error: health.error(),
            waiting: sink.cursor().map_or(0, |cursor| sources.journal.waiting(&cursor)),
            lost: sink.cursor().map_or(0, |cursor| sources.journal.lost(&cursor)),
        };
        sources.sinks.lock().iter().map(status).collect()
    }
}
