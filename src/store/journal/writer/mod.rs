//! The journal's thread. While the disk fails, what it could not write stays in memory, is served
//! from there, and is written when the disk is back.

mod losses;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::watch;
use tracing::{error, info};

use self::losses::Complaints;
use super::folder::Folder;
use super::followers::{BROKER, Followers, Policy};
use super::handlings::Handlings;
use super::ids::Ids;
use super::log_limit::LogLimit;
use super::reader::UnsavedRecord;
use super::recent::Recent;
use super::recorder::Recorder;
use super::schema::{self, AlarmStates, CONTENTS, FILE_NAME, MIGRATIONS, Mark, Marks, Saved, Unsaved};
use super::steady_clock::SteadyClock;
use super::{index, retention};
use crate::model::{AlarmState, DataLoss, Event, LossCause, Moment, Name, StoreName, Time};
use crate::plant::DeviceNews;
use crate::store::Aliases;
use crate::store::backup::take_restore_note;
use crate::store::database::{
    Database, DiskError, DiskHealth, Inode, ReadAccess, STEP_PAUSE, bytes_used, open_to_read,
};
use crate::store::uptime::Uptime;
use crate::store::worker::Periodic;

/// How long a moved cursor waits to share a write, and a failed write waits for its next try.
const RETRY_DELAY: Duration = Duration::from_secs(1);
const EXPIRE_EVERY: Duration = Duration::from_secs(3600);

/// While a timer runs, a power cut sets the steady clock back by at most this much.
const SAVE_CLOCK_EVERY: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct JournalWriter {
    folder: Folder,
    database: Database,
    site: Name,
    policy: Policy,
    ids: Ids,
    pub alarm_states: AlarmStates,
    handlings: Arc<Handlings>,
    pub marks: Marks,
    followers: Followers,
    /// Where a new cursor begins: the last id when the policy was set. `None` once the file has been
    /// asked for the cursors that it has.
    enrolling: Option<u64>,
    /// The database's `renewals` when memory's state was last given to the file.
    renewals: u64,
    /// Whether the followers' events are to be counted anew, once no salvage goes on.
    must_recount: bool,
    unsaved: Unsaved,
    pub recorder: Recorder,
    uptime: Uptime,
    write_at: Option<Instant>,
    expire_at: Instant,
    save_clock_at: Option<Instant>,
    /// When to add more of an older format's events to the index.
    index_at: Option<Instant>,
    read_complaint: LogLimit,
    complaints: Complaints,
    /// The newest id that consumers may see.
    pub latest: watch::Sender<u64>,
    pub recent: Arc<Mutex<Recent>>,
    pub shared_handlings: watch::Sender<Arc<Handlings>>,
    pub shared_health: Arc<Mutex<DiskHealth>>,
    pub shared_followers: Arc<Mutex<Followers>>,
}

impl JournalWriter {
    pub fn open(path: &Path, site: Name, policy: Policy) -> Result<Self, DiskError> {
        let (mut folder, mut database) =
            (Folder::new(path), Database::with_contents(path.join(FILE_NAME), MIGRATIONS, &CONTENTS));
        // Polling waits for this, so an upgrade of the file is left to the first write.
        let loaded = folder.claim().and_then(|()| {
            match open_to_read(database.path(), MIGRATIONS).and_then(|file| Ok(schema::load(&file)?)) {
                Err(error) if !error.is_fatal() => database.with(|connection| schema::load(connection)),
                Ok(_) if database.health.salvaging => database.with(|connection| schema::load(connection)),
                loaded => loaded,
            }
        });
        let saved = match loaded {
            Err(error) if error.is_fatal() => return Err(error),
            loaded => loaded.map_err(|error| database.note_write(&Err(error))).ok(),
        };
        if let Some((taken, restored)) = take_restore_note(path) {
            for store in [StoreName::Journal, StoreName::History] {
                database.health.losses.add(DataLoss::of_all(
                    store,
                    LossCause::Restored,
                    Some(taken),
                    restored,
                ));
            }
        } else if let Some(Saved { last_id, last_time: since @ Some(_), .. }) = saved
            && Ids::noted(path) > Some(last_id)
            && !database.health.salvaging
        {
            // Ids were given out whose events never reached the file.
            database.health.losses.add(DataLoss::of_all(
                StoreName::Journal,
                LossCause::Unwritable,
                since,
                Time::now(),
            ));
        }
        let ids =
            Ids::resume(path, saved.as_ref().filter(|_| database.renewals == 0).map(|saved| saved.last_id));
        let Saved { alarm_states, handlings, marks, bytes, .. } = saved.unwrap_or_default();
        let handlings = Arc::new(Handlings::resume(handlings, &alarm_states, SteadyClock::resume(&marks)));
        database.health.bytes = bytes;
        let writer = Self {
            folder,
            site,
            alarm_states,
            shared_handlings: watch::Sender::new(handlings.clone()),
            handlings,
            marks,
            followers: Followers::default(),
            enrolling: Some(ids.last()),
            renewals: database.renewals,
            must_recount: database.health.salvaging,
            // A first write shows at once whether the disk takes any.
            unsaved: Unsaved { marks: true, ..Unsaved::default() },
            recorder: Recorder::new(ids.last() + 1, policy.storage.journal_bytes),
            uptime: Uptime::since(Instant::now()),
            write_at: Some(Instant::now()),
            expire_at: Instant::now(),
            save_clock_at: None,
            index_at: Some(Instant::now()),
            read_complaint: LogLimit::default(),
            complaints: Complaints::default(),
            latest: watch::Sender::new(ids.last()),
            recent: Arc::new(Recent::after(ids.last()).into()),
            shared_health: Arc::default(),
            shared_followers: Arc::default(),
            policy,
            database,
            ids,
        };
        writer.share_health();
        Ok(writer)
    }

    pub fn access(&self) -> ReadAccess {
        self.database.access().clone()
    }

    /// The id up to which this cursor has every event.
    pub fn place_of(&mut self, cursor: &str) -> Result<u64, DiskError> {
        if self.enrolling.is_some() && self.database.health.problem.is_some() {
            // The writes find the end of the fault. Each try on a locked file would hold up new events.
            return Err(if self.database.is_locked { DiskError::Locked } else { DiskError::Unopened });
        }
        self.enrol()?;
        Ok(self.followers.get(cursor).map_or(*self.latest.borrow(), |progress| progress.delivered))
    }

    /// Hears of a fault that a reader has met, and of the file that it found corrupt, if it did.
    pub fn read_failed(&mut self, cause: &str, corrupt: Option<Inode>) {
        self.database.condemn(corrupt, cause);
        // A write shows whether the fault is the disk's, and notices its end even if nobody reads again.
        self.write_at.get_or_insert_with(Instant::now);
        if corrupt.is_none() && self.read_complaint.breaks(Duration::from_secs(60)) {
            error!("cannot read the journal: {cause}; its events wait, and are sent when it can be read");
        }
    }

    /// What the disk has yet to take of the record that `event` belongs to.
    pub fn unsaved_record(&self, event: u64) -> Option<UnsavedRecord> {
        let unsaved = self.unsaved.events.iter().find(|unsaved| unsaved.id == event);
        let id = unsaved.map_or(Some(event), |unsaved| unsaved.record)?;
        let parts =
            self.unsaved.samples.iter().filter(|(record, _)| *record == id).map(|(_, part)| part.clone());
        Some(UnsavedRecord { id, head: self.unsaved.records.get(&id).cloned(), parts: parts.collect() })
    }

    pub fn set_aliases(&mut self, aliases: Arc<Aliases>) {
        self.unsaved.devices.extend(aliases.carry_over(&mut self.alarm_states));
        self.unsaved.devices.extend(aliases.carry_over(&mut Arc::make_mut(&mut self.handlings).devices));
        self.unsaved.aliases = Some(aliases);
    }

    pub fn set_policy(&mut self, policy: Policy) {
        if policy.cursors != self.policy.cursors {
            if self.unsaved.marks {
                self.write();
            }
            self.enrolling.get_or_insert(self.ids.last());
            (self.unsaved.marks, self.write_at) = (true, Some(Instant::now()));
        }
        self.recorder.journal_bytes = policy.storage.journal_bytes;
        self.expire_at = self.expire_at.min(Instant::now() + policy.storage.retention);
        self.policy = policy;
    }

    /// Finds where the policy's cursors stand, unless that is known.
    fn enrol(&mut self) -> Result<(), DiskError> {
        let Some(present) = self.enrolling else { return Ok(()) };
        let saved = self.if_any(|connection| schema::load(connection))?;
        self.database.health.bytes = saved.bytes;
        self.followers.enrol(&self.policy.cursors, &saved.cursors, present);
        self.recount()?;
        self.enrolling = None;
        Ok(())
    }

    fn recount(&mut self) -> Result<(), DiskError> {
        let mut followers = std::mem::take(&mut self.followers);
        let result = followers.recount(|after| {
            let in_memory = self.unsaved.events.iter().filter(|event| event.id > after).count() as u64;
            self.if_any(|connection| schema::count_after(connection, after)).map(|saved| saved + in_memory)
        });
        self.followers = followers;
        result
    }

    /// Reads the file. One that cannot even be made is known to hold nothing.
    fn if_any<T: Default>(
        &mut self,
        work: impl FnMut(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, DiskError> {
        match self.folder.claim().and_then(|()| self.database.with(work)) {
            Err(_) if self.database.is_absent() => Ok(T::default()),
            result => result,
        }
    }

    /// A file that takes the place of a corrupt or deleted one needs what memory still has.
    fn follow_renewal(&mut self) {
        if std::mem::replace(&mut self.renewals, self.database.renewals) < self.renewals {
            self.unsaved.devices.extend(self.alarm_states.keys().cloned());
            self.unsaved.aliases = Some(self.recent.lock().aliases.clone());
            self.ids.note();
            self.must_recount = true;
        }
        let losses = self.followers.losses();
        if self.must_recount && !self.database.health.salvaging && self.recount().is_ok() {
            self.must_recount = false;
            if self.followers.losses() != losses {
                self.tell_of_loss("they were in the journal that has gone");
            }
        }
    }

    pub fn accept(&mut self, DeviceNews { device, at, events, alarm_state }: DeviceNews) {
        for mut event in events {
            self.number(&mut event, at);
            if event.change.raised().is_some_and(|alarm| alarm.class.trips()) {
                let before = self.alarm_states.get(&device.config.name).map(|state| &**state);
                event.record = Some(self.recorder.trip(&event, &device, before, at, &mut self.unsaved));
            }
            self.append(event);
        }
        self.unsaved.devices.insert(device.config.name.clone());
        self.alarm_states.insert(device.config.name.clone(), alarm_state);
    }

    pub fn amend(&mut self, device: Name, events: Vec<Event>, alarm_state: Arc<AlarmState>) {
        for mut event in events {
            self.number(&mut event, Moment::now());
            self.append(event);
        }
        self.unsaved.devices.insert(device.clone());
        self.alarm_states.insert(device, alarm_state);
    }

    pub fn commit(&mut self, mut event: Event) -> (Arc<Event>, Result<(), String>) {
        self.number(&mut event, Moment::now());
        let event = self.append(event);
        self.write();
        // An event that the disk did not take may have been given another id.
        let event = self.unsaved.events.back().cloned().unwrap_or(event);
        (event, self.database.health.problem.clone().map_or(Ok(()), Err))
    }

    fn append(&mut self, mut event: Event) -> Arc<Event> {
        Arc::make_mut(&mut self.handlings).apply(&mut event);
        self.unsaved.devices.insert(event.device.clone());
        self.unsaved.events.push_back_mut(event.into()).clone()
    }

    fn number(&mut self, event: &mut Event, at: Moment) {
        event.identify(self.ids.next(), self.site.clone());
        self.followers.note_event();
        self.recorder.note(event.id, at, &mut self.unsaved);
    }

    pub fn delivered(&mut self, cursor: &str, id: u64, count: u64) {
        self.followers.advance(cursor, id, count, self.ids.last());
        self.unsaved.marks = true;
        self.write_at.get_or_insert_with(|| Instant::now() + RETRY_DELAY);
    }

    pub fn set_mark(&mut self, mark: Mark, value: u64) {
        if self.marks.insert(mark, value) != Some(value) {
            self.unsaved.marks = true;
            self.write();
        }
    }

    pub fn flush_all(&mut self) {
        self.recorder.collect(Instant::now(), true, &mut self.unsaved);
        self.expire_at = Instant::now();
        self.write();
        self.database.empty_log();
    }

    fn write(&mut self) {
        let result = self.enrol().and_then(|()| self.folder.claim()).and_then(|()| self.transact());
        self.write_at = result.is_err().then(|| Instant::now() + RETRY_DELAY);
        self.save_clock_at = self.handlings.has_timers().then(|| Instant::now() + SAVE_CLOCK_EVERY);
        self.database.note_write(&result);
        self.announce(result.is_ok());
    }

    fn extend_index(&mut self, now: Instant) {
        if self.index_at.is_some_and(|at| at <= now) {
            self.index_at = match self.database.with(|connection| index::extend(connection)) {
                Ok(is_more) => is_more.then(|| Instant::now() + STEP_PAUSE),
                Err(_) => Some(Instant::now() + RETRY_DELAY * 60),
            };
        }
    }

    /// Saves what is unsaved, and deletes what must go.
    fn transact(&mut self) -> Result<(), DiskError> {
        let (now, storage, delivered) = (Instant::now(), self.policy.storage, self.followers.slowest());
        let (expiring, probing, last) = (now >= self.expire_at, !self.unsaved.is_pressing(), self.ids.last());
        let newest = self.unsaved.events.front().map(|event| event.id);
        let growing = self.recorder.open().chain(self.unsaved.records.keys().copied());
        let spared = growing.chain(newest).fold(last, u64::min);
        self.handlings.clock.note(&mut self.marks);
        let (expired, shed, bytes) = self.database.with(|connection| {
            let transaction = connection.transaction()?;
            if probing {
                transaction.pragma_update(None, "user_version", MIGRATIONS.len() as i64)?;
            }
            schema::save(
                &transaction,
                &self.unsaved,
                &self.alarm_states,
                &self.handlings.devices,
                &self.marks,
                &self.followers,
            )?;
            let mut expired = 0;
            if expiring {
                self.uptime.note(&transaction, last, now)?;
                let settled = self.recorder.open().fold(delivered, |settled, open| settled.min(open - 1));
                expired = retention::expire(&transaction, storage.retention, settled)?;
            }
            let shed = retention::shrink(&transaction, storage.journal_bytes, delivered, spared)?;
            let bytes = bytes_used(&transaction)?;
            transaction.commit().map(|()| (expired, shed, bytes))
        })?;
        if expiring {
            self.expire_at = now + EXPIRE_EVERY.min(storage.retention / 2);
        }
        if expired > 0 {
            info!("deleted {expired} events from the journal, as they have been kept for journal.retention");
        }
        self.database.health.bytes = bytes;
        self.account_for(&shed);
        Ok(())
    }

    /// Lets consumers see the new events: they are on disk, or the disk is failing.
    fn announce(&mut self, is_saved: bool) {
        let (announced, now) = (*self.latest.borrow(), Instant::now());
        if self.ids.last() != announced && !self.ids.note() && self.database.health.problem.is_some() {
            // These ids are saved nowhere, so they jump ahead to where a restart will not reuse them.
            let jump = self.ids.skip_to_clock();
            let moved = |id: u64| if id > announced { id + jump } else { id };
            self.unsaved.renumber(moved);
            self.recorder.renumber(moved);
            let handlings = Arc::make_mut(&mut self.handlings).devices.values_mut();
            handlings.for_each(|handling| Arc::make_mut(handling).renumber(moved));
        }
        self.shared_handlings.send_replace(self.handlings.clone());
        let (mut recent, events) = (self.recent.lock(), &self.unsaved.events);
        let new = events.range(events.partition_point(|event| event.id <= announced)..);
        new.for_each(|event| recent.push(event.clone(), now));
        recent.first_unsaved = events.front().map(|event| event.id).filter(|_| !is_saved);
        recent.open_records = self.recorder.open().collect();
        recent.trim(now);
        drop(recent);
        if is_saved {
            self.unsaved = Unsaved::default();
        }
        self.latest.send_if_modified(|latest| std::mem::replace(latest, self.ids.last()) != self.ids.last());
    }

    fn share_health(&self) {
        let (health, broker) = (self.database.health.clone(), self.followers.get(BROKER).unwrap_or_default());
        self.shared_followers.lock().clone_from(&self.followers);
        *self.shared_health.lock() =
            DiskHealth { waiting: broker.waiting, dropped: health.dropped.max(broker.lost), ..health };
    }
}

impl Periodic for JournalWriter {
    fn tick(&mut self) -> Duration {
        let now = Instant::now();
        let samples_due = self.recorder.collect(now, false, &mut self.unsaved);
        let healthy = self.database.health.problem.is_none();
        let wanted = self.unsaved.is_pressing()
            || now >= self.expire_at
            || self.save_clock_at.is_some_and(|at| at <= now);
        if (healthy && wanted) || self.write_at.is_some_and(|at| at <= now) {
            self.write();
        }
        let salvage_at = self.database.salvage(|database| database.room(database.health.bytes));
        self.follow_renewal();
        if self.unsaved.is_pressing() {
            self.write_at.get_or_insert(now);
        }
        self.announce(false);
        self.bound_memory();
        self.share_health();
        self.extend_index(now);
        let next = self.write_at.unwrap_or(self.expire_at);
        samples_due
            .into_iter()
            .chain(self.index_at)
            .chain(self.save_clock_at.filter(|_| healthy))
            .chain(salvage_at)
            .fold(next, Instant::min)
            .saturating_duration_since(Instant::now())
    }
}
