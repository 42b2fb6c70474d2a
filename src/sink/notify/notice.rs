//! Which events a target is told of. Each is the beginning or the end of some condition. Pure.

use std::sync::Arc;

use super::wording::one_line;
use crate::config::{DeviceConfig, NotifyConfig, Occasion, Topic};
use crate::model::readiness::Check;
use crate::model::symptom::MAINS;
use crate::model::{
    Alarm, Change, Edge, Event, Name, Occurrence, STALLED, Severity, StoreName, Time, TimeQuality, Value,
};
use crate::profile::Profile;

const START_FAILURE: &str = "start_failure";
const HEADLINE_BYTES: usize = 300;

/// What a notice is about: a condition that can begin and end, such as one alarm of one device.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum NoticeKey {
    Alarm(Name, Alarm),
    Offline(Name),
    /// Its data arrives, but never changes.
    Stalled(Name),
    Mains(Name),
    /// A finding of readiness.
    Readiness(Name, Check),
    /// This and the next five have no end: each is over once it has happened.
    FailedStart(Name),
    Started(Name),
    Stopped(Name),
    Unconfirmed(Name, Vec<Alarm>),
    DataLoss(StoreName),
    /// Somebody has accepted the event with this id.
    Accepted(Name, u64),
    /// A problem of `sgd` itself, such as a failing disk.
    Service,
}

/// The beginning or the end of a condition.
#[derive(Clone, Debug)]
pub struct Notice {
    pub key: NoticeKey,
    pub edge: Edge,
    pub severity: Severity,
    pub time: Time,
    pub text: String,
    /// `None` for what the journal does not hold.
    pub event: Option<Arc<Event>>,
    /// Why it is told now, and not when it happened.
    pub remark: Option<String>,
    /// The event that its link offers to accept.
    pub to_accept: Option<u64>,
}

impl NoticeKey {
    pub fn device(&self) -> Option<&Name> {
        match self {
            Self::Alarm(device, _)
            | Self::Offline(device)
            | Self::Stalled(device)
            | Self::Mains(device)
            | Self::Readiness(device, _)
            | Self::FailedStart(device)
            | Self::Started(device)
            | Self::Stopped(device)
            | Self::Accepted(device, _)
            | Self::Unconfirmed(device, _) => Some(device),
            Self::DataLoss(_) | Self::Service => None,
        }
    }

    pub fn is_trip(&self) -> bool {
        matches!(self, Self::Alarm(_, alarm) if alarm.class.trips())
    }

    pub fn concerns(&self, target: &NotifyConfig) -> bool {
        let wants = |occasion| target.topics.contains(&Topic::Other(occasion));
        let topical = match self {
            Self::Alarm(_, alarm) => {
                target.topics.contains(&Topic::Alarms(alarm.class))
                    || (&*alarm.id == START_FAILURE && wants(Occasion::FailedStart))
            }
            Self::Offline(_) | Self::Stalled(_) => wants(Occasion::Offline),
            Self::Readiness(..) => wants(Occasion::Readiness),
            Self::Mains(_) => wants(Occasion::Mains),
            Self::FailedStart(_) => wants(Occasion::FailedStart),
            Self::Started(_) => wants(Occasion::Start),
            Self::Stopped(_) => wants(Occasion::Stop),
            Self::Unconfirmed(..) => wants(Occasion::Unconfirmed),
            Self::DataLoss(_) | Self::Service => wants(Occasion::Disk),
            // It goes to those who were paged.
            Self::Accepted(..) => false,
        };
        topical
            && (target.devices.is_empty() || self.device().is_none_or(|name| target.devices.contains(name)))
    }
}

impl Notice {
    /// `profile` is that of its device, unless the device has left the config.
    pub fn of(event: Event, profile: Option<&Profile>) -> Option<Self> {
        let device = event.device.clone();
        let (key, edge) = match &event.change {
            Change::Alarm { edge, alarm } => (NoticeKey::Alarm(device, alarm.clone()), *edge),
            Change::FailedStart => (NoticeKey::FailedStart(device), Edge::Raised),
            Change::Readiness { edge, check, .. } => (NoticeKey::Readiness(device, *check), *edge),
            Change::Link { edge } => (NoticeKey::Offline(device), *edge),
            Change::State { point, to: Value::Flag(normal), .. } if &**point == MAINS => {
                (NoticeKey::Mains(device), Edge::to(!normal))
            }
            Change::State { point, to: Value::Flag(stalled), .. } if &**point == STALLED => {
                (NoticeKey::Stalled(device), Edge::to(*stalled))
            }
            Change::Unconfirmed { alarms, .. } => {
                (NoticeKey::Unconfirmed(device, alarms.clone()), Edge::Raised)
            }
            Change::DataLoss(loss) => (NoticeKey::DataLoss(loss.store), Edge::Raised),
            change => match profile?.engine_edge(change)? {
                true => (NoticeKey::Started(device), Edge::Raised),
                false => (NoticeKey::Stopped(device), Edge::Raised),
            },
        };
        // A controller may file its alarm for a failed start under any class.
        let is_failed_start = event.change.raised().is_some_and(|alarm| &*alarm.id == START_FAILURE);
        let least = if is_failed_start { Change::FailedStart.severity() } else { Severity::Notice };
        let severity = event.change.severity().max(least);
        Some(Self::of_event(key, edge, severity, event))
    }

    fn new(key: NoticeKey, edge: Edge, severity: Severity, time: Time, text: String) -> Self {
        Self { key, edge, severity, time, text, event: None, remark: None, to_accept: None }
    }

    fn of_event(key: NoticeKey, edge: Edge, severity: Severity, event: Event) -> Self {
        let notice = Self::new(key, edge, severity, event.time, event.text.clone());
        Self { event: Some(event.into()), ..notice }
    }

    /// Of something earlier, which the event `within` lists.
    pub fn of_occurrence(
        within: &Event,
        earlier: &Occurrence,
        device: Option<&DeviceConfig>,
    ) -> Option<Self> {
        let Occurrence { id, time, change, text, record, .. } = earlier.clone();
        // One that the journal did not see raised has no text of its own.
        let named = change
            .raised()
            .zip(device)
            .filter(|_| id.is_none())
            .map(|(alarm, device)| device.alarm_text(alarm));
        let event =
            Event::new(within.device.clone(), time, change, named.map_or(text, |text| text.to_string()));
        Self::of(Event { id: id.unwrap_or(within.id), site: within.site.clone(), record, ..event }, None)
    }

    pub fn of_acceptance(event: Event) -> Self {
        Self::of_event(
            NoticeKey::Accepted(event.device.clone(), event.id),
            Edge::Raised,
            Severity::Notice,
            event,
        )
    }

    /// `problems` is empty when the last of them has gone.
    pub fn of_service(problems: &[String], time: Time) -> Self {
        let (edge, text) = (Edge::to(!problems.is_empty()), problems.join("; "));
        let severity = if problems.is_empty() { Severity::Notice } else { Severity::Major };
        Self::new(NoticeKey::Service, edge, severity, time, text)
    }

    pub fn of_standing(device: Name, alarm: Alarm, since: Time, text: String) -> Self {
        let (severity, key) = (alarm.class.severity(), NoticeKey::Alarm(device, alarm));
        Self::new(key, Edge::Raised, severity, since, text)
    }

    /// What happened, in one line. `text` names the alarm or the cause.
    pub fn headline(&self, text: &str) -> String {
        let line = match (&self.key, self.edge) {
            (NoticeKey::Alarm(device, alarm), edge) => {
                let class = alarm.class.to_string().replace('_', " ");
                match edge {
                    Edge::Raised if alarm.class.trips() => {
                        format!("{device} {}: {text}", class.to_uppercase())
                    }
                    Edge::Raised => format!("{device} {class}: {text}"),
                    Edge::Cleared => format!("{device} {class} cleared: {text}"),
                }
            }
            (NoticeKey::Offline(device), Edge::Raised) => format!("{device} is offline: {text}"),
            (NoticeKey::Offline(device), Edge::Cleared) => format!("{device} is online again"),
            (NoticeKey::Stalled(device), Edge::Raised) => {
                format!("{device} is stalled: its data never changes")
            }
            (NoticeKey::Stalled(device), Edge::Cleared) => format!("{device} is no longer stalled"),
            (NoticeKey::Mains(device), Edge::Raised) => format!("Mains failed at {device}"),
            (NoticeKey::Mains(device), Edge::Cleared) => format!("Mains is back at {device}"),
            (NoticeKey::Readiness(device, _), Edge::Raised) => match self.severity {
                Severity::Major => format!("{device} is not ready: {text}"),
                _ => format!("{device} is doubtful: {text}"),
            },
            (NoticeKey::Readiness(device, _), Edge::Cleared) => format!("{device} finding cleared: {text}"),
            (NoticeKey::FailedStart(device), _) => format!("{device} failed to start"),
            (NoticeKey::Started(device), _) => format!("{device} started"),
            (NoticeKey::Stopped(device), _) => format!("{device} stopped"),
            (NoticeKey::Unconfirmed(device, _), _) => format!("{device} unconfirmed: {text}"),
            (NoticeKey::Accepted(device, _), _) => format!("{device}: {text}"),
            (NoticeKey::DataLoss(_), _) => text.split_once(". ").map_or(text, |(cause, _)| cause).into(),
            (NoticeKey::Service, Edge::Raised) => format!("sgd has a problem: {text}"),
            (NoticeKey::Service, Edge::Cleared) => "sgd's problem is over".into(),
        };
        one_line(&line, HEADLINE_BYTES)
            + &self.remark.as_ref().map(|remark| format!(" ({remark})")).unwrap_or_default()
    }

    pub fn is_new_trip(&self) -> bool {
        self.key.is_trip() && self.edge == Edge::Raised
    }

    pub fn time_quality(&self) -> TimeQuality {
        self.event.as_ref().map(|event| event.time_quality).unwrap_or_default()
    }
}
