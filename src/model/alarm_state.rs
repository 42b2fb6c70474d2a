//! What a device's events add up to. The journal keeps it, so that a restart repeats none of them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::symptom::BREAKER;
use super::{Alarm, AlarmClass, Change, Edge, FaultCode, Name, Source, Time, UNIDENTIFIED, Value};

/// The point that is set while a device's words are frozen.
pub const STALLED: &str = "stalled";

/// A device's present state by its events: active alarms, latches, watched states and counts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AlarmState {
    /// Whether the device has ever been read.
    pub seen: bool,
    /// The model that it was read as.
    pub model: Option<Name>,
    pub offline: bool,
    /// Every alarm ever raised, with the time since which it is active, if it is.
    pub alarms: BTreeMap<AlarmClass, BTreeMap<Name, Option<Time>>>,
    /// The ids among them that are the site's limits.
    pub limits: BTreeSet<Name>,
    /// The ids that are lamps of the engine's ECU, which the controller knows nothing of.
    pub lamps: BTreeSet<Name>,
    /// How many alarms have been raised.
    pub raised: BTreeMap<AlarmClass, u64>,
    /// How many times the device has gone offline or stalled.
    pub outages: u64,
    /// How many times the set's breaker has opened.
    pub openings: u64,
    pub latched: BTreeSet<AlarmClass>,
    pub locks: BTreeMap<AlarmClass, Lock>,
    pub fault_codes: BTreeSet<FaultCode>,
    /// The last value of each watched point.
    pub states: BTreeMap<Name, Value>,
    /// The text with which each active limit was raised.
    pub limit_texts: BTreeMap<Name, Name>,
    /// Roughly where each lifetime counter stood, so that a restart does not hide a false fall.
    pub counters: BTreeMap<Name, f64>,
    /// Whether the set has been in maintenance, and has not been seen in auto since that ended.
    pub awaits_auto: bool,
    /// A generator's logbook, as JSON. Only the journal's copy of the state holds it.
    pub logbook: Option<Name>,
}

/// What lies behind a self-locked bit, kept until somebody acknowledges it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lock {
    since: Time,
    /// The alarms that have gone meanwhile, and when each was raised.
    gone: BTreeMap<Name, Time>,
}

impl AlarmState {
    pub fn apply(&mut self, change: &Change, time: Time) {
        match change {
            Change::Alarm { edge: Edge::Raised, alarm } => {
                self.alarms.entry(alarm.class).or_default().insert(alarm.id.clone(), Some(time));
                *self.raised.entry(alarm.class).or_default() += 1;
                match alarm.source {
                    Source::Sgd => self.limits.insert(alarm.id.clone()),
                    Source::Controller => self.limits.remove(&alarm.id),
                };
            }
            Change::Alarm { edge: Edge::Cleared, alarm } => {
                let raised = self.alarms.entry(alarm.class).or_default().insert(alarm.id.clone(), None);
                let is_locked = alarm.source.is_controller() && self.latched.contains(&alarm.class);
                if let Some(raised) = raised.flatten().filter(|_| is_locked) {
                    self.lock(alarm.class, raised).gone.entry(alarm.id.clone()).or_insert(raised);
                }
            }
            Change::Latch { edge: Edge::Raised, class } => {
                self.latched.insert(*class);
                self.lock(*class, time);
            }
            Change::Latch { edge: Edge::Cleared, class } => {
                self.latched.remove(class);
                self.locks.remove(class);
            }
            Change::FaultCode { edge: Edge::Raised, code } => _ = self.fault_codes.insert(*code),
            Change::FaultCode { edge: Edge::Cleared, code } => _ = self.fault_codes.remove(code),
            Change::Link { edge } => {
                self.offline = *edge == Edge::Raised;
                self.outages += u64::from(self.offline);
            }
            Change::State { point, to, .. } => {
                let was_set = self.states.insert(point.clone(), to.clone()) == Some(Value::Flag(true));
                self.outages += u64::from(&**point == STALLED && !was_set && *to == Value::Flag(true));
                self.openings += u64::from(&**point == BREAKER && was_set && *to == Value::Flag(false));
            }
            _ => {}
        }
    }

    fn lock(&mut self, class: AlarmClass, since: Time) -> &mut Lock {
        self.locks.entry(class).or_insert(Lock { since, gone: BTreeMap::new() })
    }

    /// Every alarm ever raised, gravest first.
    pub fn ever_raised(&self) -> impl Iterator<Item = (Alarm, Option<Time>)> {
        let source = |id: &Name| if self.limits.contains(id) { Source::Sgd } else { Source::Controller };
        self.alarms.iter().flat_map(move |(&class, alarms)| {
            alarms
                .iter()
                .map(move |(id, since)| (Alarm { class, id: id.clone(), source: source(id) }, *since))
        })
    }

    /// The active alarms and their times, gravest first.
    pub fn active(&self) -> impl Iterator<Item = (Alarm, Time)> {
        self.ever_raised().filter_map(|(alarm, since)| Some((alarm, since?)))
    }

    pub fn is_active(&self, alarm: &Alarm) -> bool {
        self.alarms.get(&alarm.class).and_then(|alarms| *alarms.get(&alarm.id)?).is_some()
    }

    pub fn any_active(&self, class: AlarmClass) -> bool {
        self.active_ids(class).next().is_some()
    }

    /// Whether the controller itself has an alarm of that class.
    pub fn any_reported(&self, class: AlarmClass) -> bool {
        self.reported_ids(class).next().is_some()
    }

    /// Whether a bit of the class's field is set, as opposed to its summary bit alone.
    pub fn any_named(&self, class: AlarmClass) -> bool {
        self.reported_ids(class).any(|id| &**id != UNIDENTIFIED)
    }

    fn reported_ids(&self, class: AlarmClass) -> impl Iterator<Item = &Name> {
        self.active_ids(class).filter(|id| !self.limits.contains(*id) && !self.lamps.contains(*id))
    }

    fn active_ids(&self, class: AlarmClass) -> impl Iterator<Item = &Name> {
        self.alarms.get(&class).into_iter().flatten().filter_map(|(id, since)| since.and(Some(id)))
    }

    /// The alarms that have gone while their class is still self-locked, gravest first, and when each
    /// was raised. A lock that nothing explains is `unidentified`.
    pub fn unacknowledged(&self) -> Vec<(Alarm, Option<Time>)> {
        let mut alarms = Vec::new();
        for &class in &self.latched {
            let lock = self.locks.get(&class);
            let mut gone: Vec<_> = lock.into_iter().flat_map(|lock| lock.gone.clone()).collect();
            if gone.iter().any(|(id, _)| &**id != UNIDENTIFIED) || self.any_named(class) {
                gone.retain(|(id, _)| &**id != UNIDENTIFIED);
            }
            if gone.is_empty() && !self.any_reported(class) {
                alarms.push((Alarm::new(class, UNIDENTIFIED), lock.map(|lock| lock.since)));
            }
            alarms.extend(gone.into_iter().map(|(id, raised)| (Alarm::new(class, id), Some(raised))));
        }
        alarms.retain(|(alarm, _)| !self.is_active(alarm));
        alarms
    }

    /// The changes that would clear every active alarm, latch and fault code, and end an outage.
    pub fn endings(&self) -> Vec<Change> {
        let edge = Edge::Cleared;
        let alarms = self.active().map(|(alarm, _)| Change::Alarm { edge, alarm });
        let latches = self.latched.iter().map(|&class| Change::Latch { edge, class });
        let codes = self.fault_codes.iter().map(|&code| Change::FaultCode { edge, code });
        alarms.chain(latches).chain(codes).chain(self.offline.then_some(Change::Link { edge })).collect()
    }
}
