//! The journal numbers events, syncs them to disk and only then lets consumers see them. It also
//! keeps each device's alarm state and the trip records. `docs/integrator/journal.md` states what it promises.

mod circumstances;
mod cursor;
mod folder;
mod followers;
mod handlings;
mod ids;
mod index;
mod log_limit;
mod neighbours;
mod query;
mod reader;
mod reading;
mod recent;
mod record;
mod recorder;
mod retention;
mod schema;
mod steady_clock;
#[cfg(test)]
mod tests;
mod writer;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;

pub use self::cursor::Cursor;
pub(super) use self::folder::Folder;
use self::followers::Followers;
pub use self::followers::{BROKER, Policy};
pub use self::handlings::Handlings;
pub(super) use self::ids::Ids;
pub use self::query::{Filter, Stored, Unreadable};
pub use self::reader::JournalReader;
use self::reading::Lanes;
use self::recent::Recent;
pub use self::schema::AlarmStates;
pub use self::schema::Mark;
pub(super) use self::schema::{FILE_NAME, MIGRATIONS};
use self::writer::JournalWriter;
use super::Aliases;
use super::database::{DiskError, DiskHealth, ReadAccess};
use super::worker::Worker;
use crate::model::{AlarmState, Event, Name};
use crate::plant::{DeviceNews, Plant};

/// Past this many events waiting for the disk, memory matters more than they do.
const MOST_QUEUED: usize = 1_000_000;

#[derive(Clone, Debug)]
pub struct Journal {
    worker: Worker<JournalWriter>,
    latest: watch::Receiver<u64>,
    handlings: watch::Receiver<Arc<Handlings>>,
    access: ReadAccess,
    recent: Arc<Mutex<Recent>>,
    lanes: Arc<Lanes>,
    /// As reported, so ahead of the writer's. A reload takes them from here, and never waits for the disk.
    alarm_states: Arc<Mutex<AlarmStates>>,
    health: Arc<Mutex<DiskHealth>>,
    followers: Arc<Mutex<Followers>>,
}

impl Journal {
    /// Fails only if another `sgd` has the folder or a newer one wrote it. A bad disk is lived with.
    pub fn open(folder: &Path, site: Name, policy: Policy) -> Result<Self, DiskError> {
        let writer = JournalWriter::open(folder, site, policy)?;
        Ok(Self {
            latest: writer.latest.subscribe(),
            handlings: writer.shared_handlings.subscribe(),
            access: writer.access(),
            recent: writer.recent.clone(),
            lanes: Lanes::new().into(),
            alarm_states: Arc::new(writer.alarm_states.clone().into()),
            health: writer.shared_health.clone(),
            followers: writer.shared_followers.clone(),
            worker: Worker::spawn("journal", writer)?,
        })
    }

    /// Hands over a device's events and alarm state, without waiting.
    pub fn report(&self, report: DeviceNews) {
        let count = report.events.len();
        self.alarm_states.lock().insert(report.device.config.name.clone(), report.alarm_state.clone());
        if !self.worker.offer(count, MOST_QUEUED, |writer| writer.accept(report)) {
            self.worker.tell(move |writer| writer.turn_away(count as u64));
        }
    }

    /// Records events that no poller found, and the device's alarm state after them.
    pub fn amend(&self, device: Name, events: Vec<Event>, alarm_state: Arc<AlarmState>) {
        self.alarm_states.lock().insert(device.clone(), alarm_state.clone());
        self.worker.tell(move |writer| writer.amend(device, events, alarm_state));
    }

    /// Records one event now. The error says why it is not on disk; it is published all the same.
    pub async fn commit(&self, event: Event) -> Result<(), String> {
        self.commit_and_get(event).await.1
    }

    /// The same, with the event as it is published.
    pub async fn commit_and_get(&self, event: Event) -> (Arc<Event>, Result<(), String>) {
        self.worker.ask(|writer| writer.commit(event)).await
    }

    /// Records one event, without waiting.
    pub fn add(&self, event: Event) {
        self.worker.tell(|writer| _ = writer.commit(event));
    }

    /// Each device's alarm state, after everything reported so far.
    pub fn alarm_states(&self) -> AlarmStates {
        self.alarm_states.lock().clone()
    }

    /// What is accepted and what is silenced, after every event that consumers can see.
    pub fn handlings(&self) -> Arc<Handlings> {
        self.handlings.borrow().clone()
    }

    /// Takes the devices' former names, and hands the state under one to a device that has none yet.
    pub fn set_aliases(&self, aliases: Arc<Aliases>) {
        self.recent.lock().aliases = aliases.clone();
        aliases.carry_over(&mut self.alarm_states.lock());
        self.worker.tell(move |writer| writer.set_aliases(aliases));
    }

    /// Every device that has had an event, and the id of every alarm that has been raised.
    pub fn names(&self) -> (BTreeSet<Name>, BTreeSet<Name>) {
        let states = self.alarm_states();
        let alarms =
            states.values().flat_map(|state| state.ever_raised()).map(|(alarm, _)| alarm.id).collect();
        (states.into_keys().collect(), alarms)
    }

    /// Follows the id of the newest event.
    pub fn latest(&self) -> watch::Receiver<u64> {
        self.latest.clone()
    }

    /// Follows the journal from where the cursor of this name has got to. The [`Policy`] must list it.
    pub fn cursor(&self, name: Name) -> Cursor {
        Cursor::new(Some(name), None, self.clone())
    }

    /// Follows the journal from its newest event on, and keeps no place over a restart.
    pub fn cursor_from_now(&self) -> Cursor {
        self.cursor_after(*self.latest.borrow())
    }

    /// The same, from after this event.
    pub fn cursor_after(&self, id: u64) -> Cursor {
        Cursor::new(None, Some(id), self.clone())
    }

    /// How many events that cursor has yet to pass.
    pub fn waiting(&self, cursor: &str) -> u64 {
        self.followers.lock().get(cursor).map_or(0, |progress| progress.waiting)
    }

    /// How many events have been given up before that cursor had passed them, since the service started.
    pub fn lost(&self, cursor: &str) -> u64 {
        self.followers.lock().get(cursor).map_or(0, |progress| progress.lost)
    }

    pub async fn mark(&self, mark: Mark) -> Option<u64> {
        self.worker.ask(move |writer| writer.marks.get(&mark).copied()).await
    }

    /// Sets a mark and waits for the disk.
    pub async fn set_mark(&self, mark: Mark, value: u64) {
        self.worker.ask(move |writer| writer.set_mark(mark, value)).await;
    }

    pub fn set_policy(&self, policy: Policy) {
        self.worker.tell(move |writer| writer.set_policy(policy));
    }

    /// Names the sets among which a trip record finds its neighbours, and the units of its summary.
    pub fn set_plant(&self, plant: Arc<Plant>) {
        self.recent.lock().units = plant.units;
        self.worker.tell(move |writer| writer.recorder.plant = Some(plant));
    }

    /// Writes everything that is waiting, unfinished trip records too.
    pub async fn flush(&self) {
        self.worker.ask(JournalWriter::flush_all).await;
    }

    pub fn health(&self) -> DiskHealth {
        self.health.lock().clone()
    }
}
