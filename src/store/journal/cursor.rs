//! A consumer's place in the journal. It gets each event at least once and in order, through
//! outages and restarts, and holds up no other consumer.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::sleep_until;

use super::query::{Stored, Unreadable};
use super::writer::JournalWriter;
use crate::model::{Name, now};
use crate::store::worker::{PendingResult, Worker};

const RETRY: Duration = Duration::from_secs(1);

/// When the file has been unreadable for this long, a new trip matters more than the order.
const KEEP_ORDER: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub struct Cursor {
    name: Name,
    worker: Worker<JournalWriter>,
    latest: watch::Receiver<u64>,
    /// The id up to which events have been handed out; `None` to begin with the first undelivered one.
    taken: Option<u64>,
    /// What has been handed out and not yet delivered.
    pending: VecDeque<Taken>,
    failing: Option<Failing>,
    /// A read that is under way. It outlives a cancelled wait, or a busy caller would never see a slow disk answer.
    reading: Option<PendingResult<EventBatch>>,
}

/// Events, and the id up to which they are all that there is.
type EventBatch = Result<(Vec<Stored>, u64), Unreadable>;

#[derive(Clone, Copy, Debug)]
struct Taken {
    id: u64,
    /// It went ahead of events that could not be read, so it comes again after them.
    out_of_turn: bool,
}

#[derive(Clone, Copy, Debug)]
struct Failing {
    since: Instant,
    retry_at: Instant,
    /// The id up to which events have gone out of turn.
    taken: u64,
}

impl Cursor {
    pub(super) fn new(name: Name, worker: Worker<JournalWriter>, latest: watch::Receiver<u64>) -> Self {
        Self { name, worker, latest, taken: None, pending: VecDeque::new(), failing: None, reading: None }
    }

    /// Waits for the next events, and gives 1 to `limit` of them. A failed read is tried again.
    /// Safe to cancel.
    pub async fn next(&mut self, limit: usize) -> Vec<Stored> {
        loop {
            let taken = self.taken;
            if self.latest.wait_for(|latest| Some(*latest) > taken).await.is_err() {
                return std::future::pending().await;
            }
            if let Some(failing) = self.failing {
                sleep_until(failing.retry_at.into()).await;
            }
            let name = self.name.clone();
            let read = || self.worker.ask(move |writer| writer.following(&name, taken, limit));
            let batch = self.reading.get_or_insert_with(read).await;
            self.reading = None;
            let (events, out_of_turn) = match batch {
                Ok((events, reached)) => {
                    (self.taken, self.failing) = (Some(reached), None);
                    (events, false)
                }
                Err(cause) => (self.without_the_file(cause.locked, limit).await, true),
            };
            self.pending.extend(events.iter().map(|event| Taken { id: event.id, out_of_turn }));
            if !events.is_empty() {
                return events;
            }
        }
    }

    /// Whether there may be events that `next` would give at once.
    pub fn is_behind(&self) -> bool {
        self.failing.is_none() && Some(*self.latest.borrow()) > self.taken
    }

    /// Whether the last events came in their turn, with none before them left out.
    pub fn is_in_order(&self) -> bool {
        self.failing.is_none()
    }

    /// The events that are still in memory, unless the file is likely to be back soon.
    async fn without_the_file(&mut self, locked: bool, limit: usize) -> Vec<Stored> {
        let failing = self.failing.get_or_insert(Failing { since: now(), retry_at: now(), taken: 0 });
        let after = failing.taken.max(self.taken.unwrap_or_default());
        let events = if locked && now() - failing.since < KEEP_ORDER {
            Vec::new()
        } else {
            self.worker.ask(move |writer| writer.unsaved_after(after, limit)).await
        };
        failing.taken = events.last().map_or(after, |last| last.id);
        failing.retry_at = if events.len() < limit { now() + RETRY } else { now() };
        events
    }

    /// Notes that the event `id` has arrived, or needs no delivery, and so has each one handed out before it.
    pub fn delivered(&mut self, id: u64) {
        let Some(place) = self.pending.iter().position(|taken| taken.id == id) else { return };
        let in_turn = self.pending.drain(..=place).filter(|taken| !taken.out_of_turn);
        let (last, count) = in_turn.fold((0, 0), |(_, count), taken| (taken.id, count + 1));
        if count > 0 {
            let name = self.name.clone();
            self.worker.tell(move |writer| writer.delivered(&name, last, count));
        }
    }
}
