//! Everything that stands against the plant, in the order in which the page and `sgd status` list it.

use std::cmp::Reverse;

use serde::Serialize;

use super::status::ActiveFault;
use super::{ActiveAlarm, DeviceStatus};
use crate::model::symptom::MAINS;
use crate::model::{AlarmClass, Change, Handling, Name, Occurrence, Severity, SilenceKind, Time};

/// An alarm, a failed mains, an ECU's fault, or a device that cannot be seen.
#[derive(Debug, Serialize)]
pub struct Standing {
    pub device: Name,
    /// An alarm's class, or `mains`, `fault_code`, `offline` or `stalled`.
    pub label: &'static str,
    pub severity: Severity,
    pub text: Name,
    pub class: Option<AlarmClass>,
    pub alarm: Option<Name>,
    pub since: Option<Time>,
    /// The fault has gone, but nobody has acknowledged it at the controller.
    pub gone: bool,
    /// The device cannot be seen, so this may have changed.
    pub last_known: bool,
    /// The event that began it, for a person to accept.
    pub event: Option<u64>,
    pub accepted_by: Option<Name>,
    pub silenced: Option<SilenceKind>,
}

impl Standing {
    /// What needs someone now comes before what has gone. Then the gravest come first, and then the newest.
    pub fn list<'a>(devices: impl IntoIterator<Item = &'a DeviceStatus>) -> Vec<Self> {
        let mut rows = Vec::from_iter(devices.into_iter().flat_map(Self::of));
        rows.sort_by_key(|row| {
            (row.severity == Severity::Notice, row.gone, Reverse(row.severity), row.class, Reverse(row.since))
        });
        rows
    }

    /// Adds what people have done about it. `now_ms` is the steady clock.
    pub fn add_handling(&mut self, handling: &Handling, now_ms: u64) {
        let is_it = |standing: &&Occurrence| match &standing.change {
            Change::Alarm { alarm, .. } => {
                (self.class, self.alarm.as_ref()) == (Some(alarm.class), Some(&alarm.id))
            }
            Change::State { point, .. } => self.label == if &**point == MAINS { "mains" } else { "stalled" },
            _ => self.label == "offline",
        };
        if let Some(standing) = handling.standing().iter().find(is_it) {
            (self.event, self.accepted_by) = (standing.id, standing.accepted_by.clone());
            self.silenced = handling.silence_of(&standing.change, now_ms);
        }
    }

    fn of(device: &DeviceStatus) -> Vec<Self> {
        let unseen = device.condition.why_unseen(device.error.as_deref());
        let row = |label, severity, text: Name| Self {
            device: device.device.clone(),
            label,
            severity,
            text,
            class: None,
            alarm: None,
            event: None,
            accepted_by: None,
            silenced: None,
            since: None,
            gone: false,
            last_known: unseen.is_some(),
        };
        let alarm = |ActiveAlarm { alarm, text, since }: &ActiveAlarm, gone| Self {
            class: Some(alarm.class),
            alarm: Some(alarm.id.clone()),
            since: Some(*since),
            gone,
            ..row(alarm.class.into(), alarm.class.severity(), text.clone())
        };
        let contact = unseen.map(|reason| Self {
            last_known: false,
            ..row(device.condition.into(), device.condition.severity(), reason.into())
        });
        let mains =
            device.mains_failed.then(|| row("mains", Severity::Warning, "The mains has failed".into()));
        let active = device.alarms.iter().map(|active| alarm(active, false));
        let gone = device.unacknowledged.iter().map(|gone| alarm(gone, true));
        let fault = |fault: &ActiveFault| {
            row("fault_code", Severity::Warning, format!("{} ({})", fault.text, fault.code.numbers()).into())
        };
        contact
            .into_iter()
            .chain(mains)
            .chain(active)
            .chain(device.fault_codes.iter().map(fault))
            .chain(gone)
            .collect()
    }
}
