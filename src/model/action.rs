//! What people do about alarms, as events tell it: they accept them, write notes, and silence them for a time.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use strum::Display;

use super::switchboard::BusbarAlarm;
use super::symptom::MAINS;
use super::upkeep::LOAD_UNSUPPLIED;
use super::{Alarm, AlarmClass, Change, Edge, Event, Name, STALLED, Source, Time};

pub const LONGEST_SILENCE: Duration = Duration::from_hours(7 * 24);

/// The beginning of something that may need a person, in brief: an alarm, an outage or a failed start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Occurrence {
    /// Its event, unless it has stood since before the journal noted that.
    pub id: Option<u64>,
    pub time: Time,
    #[serde(flatten)]
    pub change: Change,
    pub text: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub record: Option<u64>,
    /// Since when it has waited for a person, on the steady clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub steady_ms: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silenced: Option<SilenceKind>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accepted_by: Option<Name>,
}

/// Which event a person has answered, and who that was.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Response {
    pub event: u64,
    /// The first event of its trip record, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trip: Option<u64>,
    pub by: Name,
}

/// Somebody has taken an alarm on. The controller knows nothing of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Acceptance {
    #[serde(flatten)]
    pub response: Response,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// How long it had waited.
    pub seconds: f64,
    /// For a trip, the first of its alarms that nobody had accepted.
    pub accepts: Box<Occurrence>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum SilenceKind {
    Shelved,
    Maintenance,
}

/// What a silence covers: one alarm, or without one the whole device.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alarm: Option<Name>,
    /// One id may be a warning and a shutdown. The classes that are graver than this one still page.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub up_to_class: Option<AlarmClass>,
}

/// The beginning or the end of a silence.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Silencing {
    #[serde(flatten)]
    pub scope: Scope,
    pub ended: bool,
    /// `sgd` if its time has run out.
    pub by: Name,
    pub reason: String,
    /// When it is to end, or ended.
    pub until: Time,
    /// At its end, the gravest of what it covered that still stands. The journal fills it in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub standing: Vec<Occurrence>,
}

impl From<&Event> for Occurrence {
    fn from(event: &Event) -> Self {
        Self {
            id: Some(event.id),
            time: event.time,
            change: event.change.clone(),
            text: event.text.clone(),
            record: event.record,
            steady_ms: event.steady_ms,
            silenced: event.silenced,
            accepted_by: None,
        }
    }
}

impl Occurrence {
    /// What happened, in a few words.
    pub fn title(&self) -> &str {
        match &self.change {
            Change::Link { .. } => "Offline",
            Change::State { point, .. } if &**point == MAINS => "Mains failed",
            Change::State { point, .. } if &**point == STALLED => "Stalled",
            _ => &self.text,
        }
    }

    pub fn of_alarm(alarm: Alarm, since: Time, text: String) -> Self {
        let (id, record, steady_ms, silenced, accepted_by) = Default::default();
        let change = Change::Alarm { edge: Edge::Raised, alarm };
        Self { id, time: since, change, text, record, steady_ms, silenced, accepted_by }
    }
}

impl Acceptance {
    /// Whether it answers this earlier occurrence on its device. That is every alarm of a trip so far,
    /// and for anything else also the earlier times that the same thing began.
    pub fn covers(&self, earlier: &Occurrence) -> bool {
        match self.response.trip {
            Some(trip) if earlier.record.is_some() => earlier.record == Some(trip),
            _ => earlier.id <= Some(self.response.event) && earlier.change == self.accepts.change,
        }
    }
}

impl Alarm {
    /// A load without power is everybody's business, whatever work is going on.
    pub fn may_be_silenced(&self) -> bool {
        *self != BusbarAlarm::Blackout.alarm() && (self.source, &*self.id) != (Source::Sgd, LOAD_UNSUPPLIED)
    }
}

impl Scope {
    pub fn kind(&self) -> SilenceKind {
        if self.alarm.is_some() { SilenceKind::Shelved } else { SilenceKind::Maintenance }
    }

    pub fn covers_alarm(&self, alarm: &Alarm) -> bool {
        alarm.may_be_silenced()
            && self.alarm.as_ref().is_none_or(|id| *id == alarm.id)
            && self.up_to_class.is_none_or(|gravest| alarm.class >= gravest)
    }

    pub fn covers(&self, change: &Change) -> bool {
        match change {
            Change::Alarm { alarm, .. } => self.covers_alarm(alarm),
            Change::Unconfirmed { alarms, .. } => alarms.iter().all(|alarm| self.covers_alarm(alarm)),
            _ => self.alarm.is_none() && change.by().is_none(),
        }
    }
}

impl From<Silencing> for Change {
    fn from(silencing: Silencing) -> Self {
        match silencing.scope.kind() {
            SilenceKind::Shelved => Self::Shelved(silencing),
            SilenceKind::Maintenance => Self::Maintenance(silencing),
        }
    }
}
