//! The service's own condition, as `/healthz` and `/api/buses` give it.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};
use tracing::{info, warn};

use super::{Fault, ServerHealth, SilenceStatus, SinkStatus, Sources};
use crate::model::forecast::Tier;
use crate::model::{Moment, Name, Time, Units};
use crate::plant::{Bus, LinkFault};
use crate::store::DiskHealth;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MqttHealth {
    pub connected: bool,
    /// Why it is not.
    pub error: Option<String>,
    /// The version of MQTT of the last connection: `5` or `3.1.1`.
    #[serde(default)]
    pub version: Option<String>,
    pub connections: u64,
    pub messages: u64,
    pub ignored_commands: u64,
    /// What the broker has been found not to take.
    #[serde(default)]
    pub limits: Vec<BrokerLimit>,
    /// The messages that were left out because of a limit.
    #[serde(default)]
    pub withheld: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BrokerLimit {
    pub cause: LimitCause,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum LimitCause {
    Size,
    Retain,
    Qos,
    Rate,
    Device,
    Topic,
    Subscription,
}

/// How a notification target or a heartbeat is doing. The counts are since its config was loaded.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TargetHealth {
    pub name: Name,
    /// A webhook's format, `sms`, `mail`, `heartbeat`, or SNMP's `informs` or `traps`.
    pub format: Name,
    /// Why the last attempt failed, until one succeeds.
    pub error: Option<String>,
    /// What should be changed in the config, though messages arrive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub advice: Option<String>,
    /// The events that it has yet to be told of.
    pub waiting: u64,
    pub sent: u64,
    pub last_sent: Option<Time>,
    pub failures: u64,
    /// The messages of which it took only the plain form, or that a recipient never got.
    pub skipped: u64,
}

pub type SharedTargetHealth = Arc<Mutex<TargetHealth>>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Health {
    /// `ok`, or `degraded` if there are problems.
    pub status: String,
    /// What is wrong with the service itself. A dead controller, broker or notification target is not.
    pub problems: Vec<String>,
    /// What is wrong with the links, the broker, the notification targets and the servers, the gravest first.
    #[serde(default)]
    pub faults: Vec<Fault>,
    #[serde(default)]
    pub silences: Vec<SilenceStatus>,
    pub site: Name,
    /// The name of the site's zone, if it has one.
    #[serde(default)]
    pub time_zone: Option<String>,
    /// Those in which people are to be shown values. The API itself is always metric.
    #[serde(default)]
    pub units: Units,
    pub version: String,
    pub devices: usize,
    pub devices_online: usize,
    pub last_event: u64,
    pub mqtt: Option<MqttHealth>,
    #[serde(default)]
    pub notify: Vec<TargetHealth>,
    #[serde(default)]
    pub servers: Vec<ServerHealth>,
    #[serde(default)]
    pub sinks: Vec<SinkStatus>,
    pub journal: DiskHealth,
    pub backlog: DiskHealth,
    /// `None` while it is off.
    pub history: Option<DiskHealth>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct BusStatus {
    pub link: String,
    pub devices: Vec<Name>,
    pub devices_online: usize,
    #[serde(default)]
    pub faults: Vec<LinkFault>,
    pub requests: u64,
    pub frames: u64,
    pub errors: BTreeMap<String, u64>,
    /// This and the following are `null` on a link that is not polled.
    pub utilisation: Option<f64>,
    pub overloaded: Option<bool>,
    pub alarm_delay_seconds: Option<f64>,
    pub core_period_seconds: Option<f64>,
    pub rest_period_seconds: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fallback: Option<FallbackStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct FallbackStatus {
    pub link: String,
    /// How many devices are read by it.
    pub in_use: usize,
    /// How many of the others do not answer on it.
    pub unanswered: usize,
}

impl MqttHealth {
    pub fn why_events_wait(&self) -> Option<String> {
        let refusal = self.limits.iter().find(|limit| limit.cause == LimitCause::Device);
        self.error.clone().or(refusal.map(|refusal| refusal.text.clone()))
    }
}

impl TargetHealth {
    pub fn note_success(&mut self) {
        if self.error.take().is_some() {
            info!("notifying {} works again", self.name);
        }
        (self.sent, self.last_sent) = (self.sent + 1, Some(Time::now()));
    }

    pub fn note_failure(&mut self, cause: String) {
        if self.error.is_none() {
            warn!("cannot notify {}: {cause}", self.name);
        }
        (self.failures, self.error) = (self.failures + 1, Some(cause));
    }
}

impl Health {
    pub fn problems(sources: &Sources) -> Vec<String> {
        let disks =
            [sources.journal.health(), sources.backlog.health()].into_iter().chain(sources.history.health());
        let plant = sources.plant();
        let stuck = plant.stuck_buses().map(|bus| format!("the task for {} is stuck", bus.config.name));
        disks.filter_map(|disk| disk.problem).chain(stuck).collect()
    }

    pub fn new(sources: &Sources) -> Self {
        let plant = sources.plant();
        let (journal, backlog) = (sources.journal.health(), sources.backlog.health());
        let history = sources.history.health();
        let problems = Self::problems(sources);
        // Apart, as a guard in the list below would still be held when `SinkStatus::list` takes the same lock.
        let mqtt = sources.mqtt.lock().clone();
        Self {
            status: if problems.is_empty() { "ok" } else { "degraded" }.into(),
            problems,
            faults: Fault::list(sources),
            silences: SilenceStatus::list(sources),
            site: plant.site.clone(),
            units: sources.plant().units,
            time_zone: sources.history.zone().iana_name().map(Into::into),
            version: env!("CARGO_PKG_VERSION").into(),
            devices: plant.devices().count(),
            devices_online: plant.devices().filter(|device| device.is_online()).count(),
            last_event: *sources.journal.latest().borrow(),
            mqtt,
            notify: sources.targets(),
            servers: sources.servers(),
            sinks: SinkStatus::list(sources),
            journal,
            backlog,
            history,
        }
    }
}

impl BusStatus {
    pub fn new(bus: &Bus) -> Self {
        let health = bus.health.lock().clone();
        let forecast = health.forecast;
        let seconds = |duration: std::time::Duration| {
            Some(duration.as_millis() as f64 / 1000.0).filter(|seconds| *seconds > 0.0)
        };
        let period = |tier: Tier| seconds(forecast?.periods[tier as usize]);
        Self {
            link: bus.config.name.clone(),
            devices: bus.devices.iter().map(|device| device.config.name.clone()).collect(),
            devices_online: bus.devices.iter().filter(|device| device.is_online()).count(),
            faults: bus.faults(Moment::now()),
            requests: health.requests,
            frames: health.frames,
            errors: health.errors().map(|(cause, count)| (cause.into(), count)).collect(),
            utilisation: forecast.map(|_| (health.utilisation * 1000.0).round() / 1000.0),
            overloaded: forecast.map(|forecast| forecast.overloaded),
            alarm_delay_seconds: forecast.and_then(|forecast| seconds(forecast.measured_alarm_delay?)),
            core_period_seconds: period(Tier::Core),
            rest_period_seconds: period(Tier::Rest),
            fallback: bus.config.fallback.as_ref().map(|route| FallbackStatus {
                link: route.link.to_string(),
                in_use: health.on_fallback,
                unanswered: health.without_fallback,
            }),
        }
    }
}
