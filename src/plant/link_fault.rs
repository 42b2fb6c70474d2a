//! What is wrong with a link at present. The page, `sgd status`, `/healthz` and the metrics take it from here.

use std::time::Instant;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Bus, Cause, Condition};
use crate::model::{Moment, Name, Severity};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkFault {
    /// `offline`, `stalled`, `fallback`, `overloaded`, or the cause of frequent errors.
    pub cause: String,
    pub severity: Severity,
    /// Empty if it is a fault of the whole link.
    pub devices: Vec<Name>,
    /// A sentence that names the devices, the cause and what to check.
    pub text: String,
}

impl Bus {
    /// Counts a request toward the recent rates of the device at that place. Those of an outage are left out:
    /// it is a fault of its own, and ends as soon as the device answers.
    pub fn note_request(&self, device: usize, causes: impl Iterator<Item = Cause>, now: Instant) {
        let is_online = self.devices[device].is_online();
        let recent = &mut self.health.lock().recent;
        if is_online {
            recent.entry(Some(device)).or_default().count(causes, now);
        } else {
            recent.remove(&Some(device));
        }
    }

    /// The gravest first.
    pub fn faults(&self, now: Moment) -> Vec<LinkFault> {
        let mut faults = self.unseen_devices(now);
        faults.extend(self.frequent_errors(now.instant));
        faults.extend(self.shortcomings());
        faults
    }

    /// Devices that cannot be seen for the same reason share a fault.
    fn unseen_devices(&self, now: Moment) -> Vec<LinkFault> {
        let mut groups: IndexMap<(&str, String), Vec<Name>> = IndexMap::new();
        for device in &self.devices {
            let view = device.view(now);
            let condition = Condition::of(&view);
            if let Some(reason) = condition.why_unseen(view.trouble.as_deref()) {
                groups.entry((condition.into(), reason.into())).or_default().push(device.config.name.clone());
            }
        }
        let fault = |((cause, reason), devices): ((&str, String), Vec<Name>)| LinkFault {
            text: format!(
                "{} {} {cause}: {reason}",
                devices.join(", "),
                if devices.len() > 1 { "are" } else { "is" }
            ),
            cause: cause.into(),
            severity: Severity::Major,
            devices,
        };
        groups.into_iter().map(fault).collect()
    }

    fn frequent_errors(&self, now: Instant) -> Vec<LinkFault> {
        let mut groups: IndexMap<&str, (Cause, Vec<Name>, Vec<String>)> = IndexMap::new();
        for (place, rates) in &self.health.lock().recent {
            let name = place.and_then(|place| self.config.devices.get(place)).map(|device| &device.name);
            for (cause, share) in rates.excessive(now) {
                let (_, devices, shares) =
                    groups.entry(cause.into()).or_insert((cause, Vec::new(), Vec::new()));
                let whose = name.map_or("the frames".into(), |name| format!("the requests to {name}"));
                let whose =
                    name.filter(|_| !shares.is_empty()).map_or(whose, |name| format!("those to {name}"));
                shares.push(format!("{:.0}% of {whose}", share * 100.0));
                devices.extend(name.cloned());
            }
        }
        let is_shared = groups.values().any(|(cause, ..)| *cause == Cause::OtherMaster);
        let culprit =
            |cause: Cause| if is_shared && cause.may_be_collision() { Cause::OtherMaster } else { cause };
        let fault = |(label, (cause, devices, shares)): (&str, (Cause, _, Vec<String>))| LinkFault {
            cause: label.into(),
            severity: Severity::Warning,
            devices,
            text: format!(
                "In the last minute, {} {}; {}",
                shares.join(", "),
                cause.outcome(),
                culprit(cause).advice(&self.config.link)
            ),
        };
        groups.into_iter().map(fault).collect()
    }

    /// Every device is read, but not in the way that the config asks for.
    fn shortcomings(&self) -> Vec<LinkFault> {
        let (health, count) = (self.health.lock(), self.devices.len());
        let fallback = self.config.fallback.as_ref().and_then(|route| {
            let (some, state, check) = match (health.on_fallback, health.without_fallback) {
                (0, 0) => return None,
                (0, some) => (some, "cannot be reached", "its wiring"),
                (some, _) => (some, "read", "the main link"),
            };
            Some((
                "fallback",
                format!("{some} of {count} devices {state} by the fallback {}; check {check}", route.link),
            ))
        });
        let overloaded = health.forecast.is_some_and(|forecast| forecast.overloaded).then(|| {
            let text = "Alarms are read less often than the config asks; a higher baud rate or fewer devices \
                        on this link would help";
            ("overloaded", text.to_owned())
        });
        let fault = |(cause, text): (&str, String)| LinkFault {
            cause: cause.into(),
            severity: Severity::Notice,
            devices: Vec::new(),
            text,
        };
        fallback.into_iter().chain(overloaded).map(fault).collect()
    }
}
