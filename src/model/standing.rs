//! What a device's events add up to. The journal keeps it, so that a restart repeats none of them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Alarm, AlarmClass, Change, Edge, Name, Time, Value};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    /// Whether the device has ever been read.
    pub seen: bool,
    pub offline: bool,
    /// Every alarm ever raised, with the time since which it is active, if it is.
    pub alarms: BTreeMap<AlarmClass, BTreeMap<Name, Option<Time>>>,
    pub latched: BTreeSet<AlarmClass>,
    /// The last value of each watched point.
    pub states: BTreeMap<Name, Value>,
}

impl Standing {
    pub fn apply(&mut self, change: &Change, time: Time) {
        match change {
            Change::Alarm { edge, alarm } => {
                let since = (*edge == Edge::Raised).then_some(time);
                self.alarms.entry(alarm.class).or_default().insert(alarm.id.clone(), since);
            }
            Change::Latch { edge: Edge::Raised, class } => _ = self.latched.insert(*class),
            Change::Latch { edge: Edge::Cleared, class } => _ = self.latched.remove(class),
            Change::Link { edge } => self.offline = *edge == Edge::Raised,
            Change::State { point, to, .. } => _ = self.states.insert(point.clone(), to.clone()),
            Change::Command { .. } => {}
        }
    }

    /// Every alarm ever raised, gravest first.
    pub fn ever_raised(&self) -> impl Iterator<Item = (Alarm, Option<Time>)> {
        self.alarms.iter().flat_map(|(&class, alarms)| {
            alarms.iter().map(move |(id, since)| (Alarm { class, id: id.clone() }, *since))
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
        self.alarms.get(&class).is_some_and(|alarms| alarms.values().any(Option::is_some))
    }
}
