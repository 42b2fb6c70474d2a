//! Who follows the journal, and how far each has got. An event is kept until all of them have it.

use std::collections::{BTreeMap, HashMap};

use crate::config::Storage;
use crate::model::Name;

/// The MQTT broker's cursor. It begins with the oldest event, and outlasts its absence from the
/// config. Any other begins at the present, and is forgotten when it leaves.
pub const BROKER: &str = "mqtt";

/// What may be forgotten, and when.
#[derive(Clone, Debug)]
pub struct Policy {
    pub storage: Storage,
    /// The names of the cursors. Without any, no event waits to be delivered.
    pub cursors: Vec<Name>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Delivery {
    /// The id up to which it has every event.
    pub delivered: u64,
    pub waiting: u64,
    /// The events that were given up before it got them, since the service started.
    pub lost: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Followers(BTreeMap<Name, Delivery>);

impl Followers {
    pub fn get(&self, name: &str) -> Option<Delivery> {
        self.0.get(name).copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, Delivery)> {
        self.0.iter().map(|(name, progress)| (name, *progress))
    }

    /// Makes `names` the followers. Each resumes from its id in `saved`; a new one starts at `present`.
    pub fn enrol(&mut self, names: &[Name], saved: &HashMap<Name, u64>, present: u64) {
        self.0.retain(|name, _| names.contains(name));
        for name in names {
            let beginning = if &**name == BROKER { 0 } else { present };
            let delivered = saved.get(name).copied().unwrap_or(beginning);
            self.0.entry(name.clone()).or_insert(Delivery { delivered, ..Delivery::default() });
        }
    }

    /// Sets what waits for each from a count of the events after an id. Any that have gone count as lost.
    pub fn recount<E>(&mut self, mut after: impl FnMut(u64) -> Result<u64, E>) -> Result<(), E> {
        for progress in self.0.values_mut() {
            let waiting = after(progress.delivered)?;
            progress.lost += progress.waiting.saturating_sub(waiting);
            progress.waiting = waiting;
        }
        Ok(())
    }

    pub fn note_event(&mut self) {
        self.0.values_mut().for_each(|progress| progress.waiting += 1);
    }

    /// `count` more events have arrived, up to `id`. `last` is the journal's newest.
    pub fn advance(&mut self, name: &str, id: u64, count: u64, last: u64) {
        if let Some(progress) = self.0.get_mut(name).filter(|progress| id > progress.delivered) {
            progress.delivered = id;
            progress.waiting = if id >= last { 0 } else { progress.waiting.saturating_sub(count) };
        }
    }

    /// Counts these events as lost to each follower that lacks them.
    pub fn give_up(&mut self, ids: &[u64]) {
        for progress in self.0.values_mut() {
            let lost = ids.iter().filter(|id| **id > progress.delivered).count() as u64;
            (progress.lost, progress.waiting) = (progress.lost + lost, progress.waiting.saturating_sub(lost));
        }
    }

    /// Counts events that never got an id as lost to all.
    pub fn turn_away(&mut self, count: u64) {
        self.0.values_mut().for_each(|progress| progress.lost += count);
    }

    /// The id up to which all of them have every event.
    pub fn slowest(&self) -> u64 {
        self.0.values().map(|progress| progress.delivered).min().unwrap_or(i64::MAX as u64)
    }

    /// What each one has lost, for the log.
    pub fn losses(&self) -> Vec<String> {
        let losers = self.iter().filter(|(_, progress)| progress.lost > 0);
        losers.map(|(name, progress)| format!("{} for {name}", progress.lost)).collect()
    }
}
