//! What is wrong with the ways in and out: the links, the broker, the notification targets and the servers.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::{MqttHealth, ServerHealth, Sources, TargetHealth};
use crate::model::{Moment, Severity};

#[derive(Debug, Serialize, Deserialize)]
pub struct Fault {
    pub source: FaultSource,
    /// The name of the link, the target or the server's port, or `MQTT`.
    pub name: String,
    pub severity: Severity,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FaultSource {
    Link,
    Broker,
    Target,
    Server,
}

impl Fault {
    /// The gravest first.
    pub fn list(sources: &Sources) -> Vec<Self> {
        let (plant, now) = (sources.plant(), Moment::now());
        let links = plant.buses.iter().flat_map(|bus| {
            bus.faults(now).into_iter().map(|fault| Self {
                source: FaultSource::Link,
                name: bus.config.name.clone(),
                severity: fault.severity,
                text: fault.text,
            })
        });
        let mut faults = Vec::from_iter(links);
        faults.extend(sources.mqtt.lock().iter().flat_map(Self::of_broker));
        faults.extend(sources.targets().into_iter().filter_map(Self::of_target));
        faults.extend(sources.servers().into_iter().filter_map(Self::of_server));
        faults.sort_by_key(|fault| Reverse(fault.severity));
        faults
    }

    /// A limit that is worked around without leaving a message out needs nobody.
    fn of_broker(mqtt: &MqttHealth) -> Vec<Self> {
        let fault =
            |severity, text| Self { source: FaultSource::Broker, name: "MQTT".into(), severity, text };
        let cause = mqtt.error.as_deref().unwrap_or("the broker has yet to answer");
        let down = (!mqtt.connected).then(|| fault(Severity::Warning, format!("Not publishing: {cause}")));
        let is_missing_some = mqtt.withheld > 0 || mqtt.why_events_wait().is_some();
        let severity = if is_missing_some { Severity::Warning } else { Severity::Notice };
        down.into_iter().chain(mqtt.limits.iter().map(|limit| fault(severity, limit.text.clone()))).collect()
    }

    fn of_server(server: ServerHealth) -> Option<Self> {
        let name = server.listen.to_string();
        Some(Self { source: FaultSource::Server, name, severity: Severity::Warning, text: server.error? })
    }

    fn of_target(target: TargetHealth) -> Option<Self> {
        let name = target.name.to_string();
        Some(Self { source: FaultSource::Target, name, severity: Severity::Warning, text: target.error? })
    }
}
