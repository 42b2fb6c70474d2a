//! Events: what the journal keeps and every consumer receives.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};
use strum::{Display, IntoStaticStr};

use super::readiness::{Check, Readiness};
use super::service_log::{RunCause, Work};
use super::{
    Acceptance, Alarm, AlarmClass, DataLoss, FaultCode, Name, Response, Severity, SilenceKind, Silencing,
    Time, Value, Values,
};
use crate::input::printable;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// Rises within one journal, which assigns it together with `site`, `uid` and `record`.
    pub id: u64,
    pub time: Time,
    pub site: Name,
    pub device: Name,
    #[serde(flatten)]
    pub change: Change,
    /// It must be declared after `change`, so that a command's `uid` is deserialized into `change` first.
    #[serde(flatten)]
    pub uid: Uid,
    pub text: String,
    #[serde(flatten)]
    pub time_quality: TimeQuality,
    /// The id of the first event of the trip record that this alarm belongs to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub record: Option<u64>,
    /// Why nobody is paged for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silenced: Option<SilenceKind>,
    /// Its time on the journal's steady clock, if a timer may start with it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub steady_ms: Option<u64>,
    /// The core values last read before the change.
    pub context: Arc<Values>,
    /// How many seconds before `time` the oldest of them was read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub context_age: Option<f64>,
}

/// An event's UUID, which stays unique when a journal is restored or cloned. In JSON it is `uid`. A command's
/// `uid` is the caller's user id, so there it is `event_uid`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Uid {
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "unless_a_user")]
    uid: Option<Name>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    event_uid: Option<Name>,
}

fn unless_a_user<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Name>, D::Error> {
    Ok(serde_json::Value::deserialize(source)?.as_str().map(Name::from))
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, IntoStaticStr)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Change {
    Alarm {
        edge: Edge,
        #[serde(flatten)]
        alarm: Alarm,
    },
    Latch {
        edge: Edge,
        class: AlarmClass,
    },
    /// An entry of the ECU's list of active faults.
    FaultCode {
        edge: Edge,
        #[serde(flatten)]
        code: FaultCode,
    },
    /// Raised when the device stops answering.
    Link {
        edge: Edge,
    },
    State {
        point: Name,
        from: Value,
        to: Value,
    },
    Command {
        command: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        value: Option<String>,
        uid: u32,
        outcome: Outcome,
    },
    /// An attempt to start ended before the engine ran, whether or not the controller has an alarm for it.
    FailedStart,
    /// A doubtful reply raised these alarms, and no later read confirmed them.
    Unconfirmed {
        alarms: Vec<Alarm>,
        reason: Name,
    },
    /// Stored data is gone. Its event's device is `sgd`.
    DataLoss(DataLoss),
    Accepted(Acceptance),
    /// The event's text is the note.
    Note(Response),
    Shelved(Silencing),
    Maintenance(Silencing),
    /// An entry of the service log.
    Service(Work),
    /// A person has corrected the cause of a run.
    RunCause(RunCause),
    /// A finding of readiness has lasted, or has gone.
    Readiness {
        edge: Edge,
        check: Check,
        readiness: Readiness,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Edge {
    Raised,
    Cleared,
}

/// How far a remote command got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Outcome {
    /// Allowed, and about to be sent.
    Requested,
    /// Never sent.
    Refused,
    Confirmed,
    /// The controller answered with an exception.
    Rejected,
    /// Sent, but no reply came.
    Unknown,
}

/// Why an event's time may not be the time of its cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeQuality {
    /// It came and went between two polls.
    pub transient: bool,
    /// It was already so at the very first read.
    pub initial: bool,
    /// It happened while the service or the link was down.
    pub after_gap: bool,
    /// It ended because the config changed, whatever became of the fault. The event's text says how.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub withdrawn: bool,
}

impl TimeQuality {
    /// Whether it happened just now, while the device was being read.
    pub fn is_exact(self) -> bool {
        !self.initial && !self.after_gap
    }
}

impl Outcome {
    pub fn may_have_acted(self) -> bool {
        matches!(self, Self::Confirmed | Self::Unknown)
    }
}

impl Edge {
    pub fn to(active: bool) -> Self {
        if active { Self::Raised } else { Self::Cleared }
    }
}

impl Change {
    pub fn class(&self) -> Option<AlarmClass> {
        match self {
            Self::Alarm { alarm, .. } => Some(alarm.class),
            Self::Latch { class, .. } => Some(*class),
            _ => None,
        }
    }

    /// Whether a person can accept it.
    pub fn needs_a_person(&self) -> bool {
        self.raised().is_some() || self.severity() > Severity::Notice
    }

    /// Who did it, if it is something that people do in `sgd`.
    pub fn by(&self) -> Option<&Name> {
        match self {
            Self::Service(Work { by, .. }) | Self::RunCause(RunCause { by, .. }) => Some(by),
            _ => self
                .response()
                .map(|response| &response.by)
                .or(self.silencing().map(|silencing| &silencing.by)),
        }
    }

    pub fn response(&self) -> Option<&Response> {
        match self {
            Self::Accepted(Acceptance { response, .. }) | Self::Note(response) => Some(response),
            _ => None,
        }
    }

    pub fn silencing(&self) -> Option<&Silencing> {
        match self {
            Self::Shelved(silencing) | Self::Maintenance(silencing) => Some(silencing),
            _ => None,
        }
    }

    /// The alarm that this change raises, if it raises one.
    pub fn raised(&self) -> Option<&Alarm> {
        match self {
            Self::Alarm { edge: Edge::Raised, alarm } => Some(alarm),
            _ => None,
        }
    }
}

impl Event {
    /// An event that the journal has yet to number.
    pub fn new(device: Name, time: Time, change: Change, text: String) -> Self {
        let (site, uid, time_quality, context) = Default::default();
        Self {
            id: 0,
            time,
            site,
            device,
            change,
            uid,
            text,
            time_quality,
            record: None,
            silenced: None,
            steady_ms: None,
            context,
            context_age: None,
        }
    }

    /// What a person has written, as a note or on accepting.
    pub fn note(&self) -> Option<&String> {
        match &self.change {
            Change::Note(_) => Some(&self.text),
            Change::Accepted(acceptance) => acceptance.note.as_ref(),
            _ => None,
        }
    }

    pub fn identify(&mut self, id: u64, site: Name) {
        let unique = Some(uuid::Uuid::new_v4().to_string().into());
        (self.id, self.site) = (id, site);
        self.uid = match self.change {
            Change::Command { .. } => Uid { uid: None, event_uid: unique },
            _ => Uid { uid: unique, event_uid: None },
        };
    }
}

/// One line for a log or a terminal.
impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { device, text, .. } = self;
        match &self.change {
            Change::Alarm { edge, alarm } => {
                write!(f, "{device} {} {edge}: {text} ({})", alarm.class, alarm.id)
            }
            Change::Latch { edge, class } => write!(f, "{device} {class} latch {edge}"),
            Change::FaultCode { edge, code } => {
                write!(f, "{device} fault code {edge}: {text} ({})", code.numbers())
            }
            Change::Link { edge: Edge::Raised } => write!(f, "{device} offline: {text}"),
            Change::Link { edge: Edge::Cleared } if self.time_quality.withdrawn => {
                write!(f, "{device} outage ended: {text}")
            }
            Change::Link { edge: Edge::Cleared } => write!(f, "{device} online"),
            Change::State { point, from, to } => write!(f, "{device} {point}: {from} -> {to}"),
            Change::Command { command, uid, outcome, .. } => {
                write!(f, "{device} command {command} by uid {uid} {outcome}: {text}")
            }
            Change::DataLoss(_) => write!(f, "{device} data loss: {text}"),
            Change::FailedStart => write!(f, "{device} failed to start"),
            Change::Unconfirmed { .. } => write!(f, "{device} unconfirmed: {text}"),
            Change::Note(Response { event, by, .. }) => {
                write!(f, "{device} note on event {event} by {by}: {}", printable(text))
            }
            Change::Readiness { edge: Edge::Raised, readiness, .. } => {
                write!(f, "{device} {}: {text}", readiness.words())
            }
            Change::Readiness { check, .. } => write!(f, "{device} {check} finding cleared: {text}"),
            Change::Accepted(_)
            | Change::Shelved(_)
            | Change::Maintenance(_)
            | Change::Service(_)
            | Change::RunCause(_) => {
                write!(f, "{device}: {}", printable(text))
            }
        }?;
        let TimeQuality { transient, initial, after_gap, withdrawn } = self.time_quality;
        [
            (transient, "transient"),
            (initial, "initial"),
            (after_gap, "after a gap"),
            (withdrawn, "withdrawn"),
        ]
        .iter()
        .filter(|(marked, _)| *marked)
        .try_for_each(|(_, mark)| write!(f, " [{mark}]"))?;
        self.silenced.iter().try_for_each(|silence| write!(f, " [{silence}]"))
    }
}
