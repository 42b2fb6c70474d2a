//! The newest events, in memory. A cursor that keeps up takes them from here, and touches neither the
//! disk nor the journal's thread. Queries find here what the disk has yet to take.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::model::{Event, Units};
use crate::store::Aliases;

/// Saved events stay for this long, unless there are more than `MOST`: three seconds of a storm.
const KEPT_FOR: Duration = Duration::from_secs(10);
const MOST: usize = 2000;

#[derive(Debug, Default)]
pub struct Recent {
    events: VecDeque<(Arc<Event>, Instant)>,
    /// It has every event after this id.
    after: u64,
    /// The newest id that consumers may see.
    pub latest: u64,
    /// The id of the first event that waits to be written.
    pub first_unsaved: Option<u64>,
    /// The trip records that are still growing.
    pub open_records: Vec<u64>,
    pub aliases: Arc<Aliases>,
    pub units: Units,
}

impl Recent {
    pub fn after(id: u64) -> Self {
        Self { after: id, latest: id, ..Self::default() }
    }

    pub fn push(&mut self, event: Arc<Event>, now: Instant) {
        self.latest = event.id;
        self.events.push_back((event, now));
    }

    /// Forgets the old events that need not be written any more.
    pub fn trim(&mut self, now: Instant) {
        while let Some((oldest, came)) = self.events.front()
            && self.first_unsaved.is_none_or(|unsaved| oldest.id < unsaved)
            && (self.events.len() > MOST || now - *came > KEPT_FOR)
        {
            self.after = oldest.id;
            self.events.pop_front();
        }
    }

    pub fn has_all_after(&self, id: u64) -> bool {
        id >= self.after
    }

    pub fn events_after(&self, id: u64) -> impl Iterator<Item = Arc<Event>> {
        let first = self.events.partition_point(|(event, _)| event.id <= id);
        self.events.range(first..).map(|(event, _)| event.clone())
    }
}
