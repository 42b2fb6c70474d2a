//! The thread that has the history's file. What it has not written yet is served from memory, and
//! stays there while the disk fails.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::watch;
use tracing::{error, info, warn};

use super::archive::Archive;
use super::batch::{Batch, Resolution};
use super::retention::{self, Shed};
use super::schema::{self, CONTENTS, FILE_NAME, MIGRATIONS};
use crate::config::HistoryConfig;
use crate::model::{DataLoss, LossCause, LostPeriod, StoreName, StoredData, Time};
use crate::store::Aliases;
use crate::store::database::{Database, DiskError, DiskHealth, Inode, ReadAccess, bytes_used};
use crate::store::uptime::Uptime;
use crate::store::worker::Periodic;

/// These PCs run on flash, which each write wears.
pub const WRITE_EVERY: Duration = Duration::from_secs(300);
const RETRY: Duration = Duration::from_secs(10);
const EXPIRE_EVERY: Duration = Duration::from_secs(3600);

/// News of a run is written promptly, so that the tools have it and a power cut does not lose it.
/// A chattering breaker must not wear out the flash, so such a write keeps this far from the last.
const NEWS_PAUSE: Duration = Duration::from_secs(5);

/// About 25 MB, or 20 hours of eight sets.
const MOST_UNSAVED: usize = 10_000;

#[derive(Debug)]
pub struct HistoryWriter {
    database: Database,
    pub config: HistoryConfig,
    /// Readers share it, and it is copied if it changes under one.
    unsaved: Arc<Batch>,
    /// `None` until the config has said, so that the file's own stay.
    aliases: Option<Arc<Aliases>>,
    uptime: Uptime,
    /// `None` while there is nothing new.
    write_at: Option<Instant>,
    written_at: Option<Instant>,
    expire_at: Instant,
    full: bool,
    overflowing: bool,
    pub shared_health: Arc<Mutex<DiskHealth>>,
    /// Changes whenever the file has taken rows of the log.
    pub log_writes: watch::Sender<()>,
}

impl HistoryWriter {
    pub fn new(folder: &Path, config: HistoryConfig, unsaved: Batch) -> Self {
        let now = Instant::now();
        Self {
            database: Database::with_contents(folder.join(FILE_NAME), MIGRATIONS, &CONTENTS),
            unsaved: unsaved.into(),
            aliases: None,
            uptime: Uptime::since(now),
            // A first write shows at once whether the disk takes any.
            write_at: config.enabled.then_some(now),
            config,
            written_at: None,
            expire_at: now,
            full: false,
            overflowing: false,
            shared_health: Arc::default(),
            log_writes: watch::Sender::default(),
        }
    }

    pub fn accept(&mut self, batch: Batch) {
        let is_prompt = batch.news && self.database.health.problem.is_none();
        let pause = if is_prompt { NEWS_PAUSE } else { WRITE_EVERY };
        let due = self.written_at.map_or_else(Instant::now, |last| last + pause);
        let planned = self.write_at.get_or_insert(due);
        if is_prompt {
            *planned = due.min(*planned);
        }
        Arc::make_mut(&mut self.unsaved).append(batch);
        self.bound_memory();
    }

    pub fn set_aliases(&mut self, aliases: Arc<Aliases>) {
        if self.aliases.replace(aliases.clone()).unwrap_or_default() != aliases && self.config.enabled {
            self.write_at = Some(Instant::now());
        }
    }

    fn bound_memory(&mut self) {
        let Batch { minutes, entries, .. } = Arc::make_mut(&mut self.unsaved);
        // While the disk works, a large plant's five minutes may be more than this.
        let failing = self.database.health.problem.is_some();
        let surplus = [minutes.len(), entries.len()]
            .map(|count| if failing { count.saturating_sub(MOST_UNSAVED) } else { 0 });
        let mut loss = DataLoss { store: StoreName::History, cause: LossCause::Unwritable, lost: Vec::new() };
        for ((time, _), _) in std::iter::from_fn(|| minutes.pop_first()).take(surplus[0]) {
            let until = Time(time.0 + Resolution::Minutes.millis());
            for what in [StoredData::Hours, StoredData::Minutes] {
                LostPeriod { what, since: Some(time), until }.widen(&mut loss.lost);
            }
        }
        for (start, end) in entries.drain(..surplus[1]).map(|entry| entry.span()) {
            LostPeriod { what: StoredData::Runs, since: Some(start), until: end.unwrap_or(start) }
                .widen(&mut loss.lost);
        }
        if !loss.lost.is_empty() {
            self.database.health.losses.add(loss);
        }
        self.database.health.dropped += (surplus[0] + surplus[1]) as u64;
        if surplus != [0, 0] && !std::mem::replace(&mut self.overflowing, true) {
            error!("the history cannot be written, and its oldest unwritten minutes are being dropped");
        }
    }

    /// Writes everything, and notes the time that was witnessed.
    pub fn flush(&mut self) {
        if self.write_at.is_some() {
            self.expire_at = Instant::now();
            self.write();
        }
        self.database.empty_log();
    }

    fn write(&mut self) {
        let (now, time) = (Instant::now(), Time::now());
        let (expiring, limit) = (now >= self.expire_at, self.room());
        let result = self.database.with(|connection| {
            keep_free_pages(connection)?;
            let transaction = connection.transaction()?;
            if expiring {
                self.uptime.note(&transaction, time.0.max(0) as u64, now)?;
                let rows = retention::expire(&transaction, &self.config, time)?;
                if rows > 0 {
                    info!("{rows} rows of the history have passed their retention, and are deleted");
                }
            }
            // Room is made first, so that the new rows take the pages of the old.
            let shed = retention::shrink(&transaction, limit, time)?;
            schema::save(&transaction, &self.unsaved, &[Resolution::Minutes, Resolution::Hours])?;
            self.aliases.iter().try_for_each(|aliases| aliases.save(&transaction))?;
            let bytes = release_pages(&transaction, limit)?;
            transaction.commit().map(|()| (shed, bytes))
        });
        self.write_at = result.is_err().then(|| now + RETRY);
        let result = result.map(|(Shed { rows, mut periods }, bytes)| {
            // Minutes that `max_size` takes early live on in their hours.
            periods.retain(|period| period.what != StoredData::Minutes || limit < self.config.bytes);
            if !periods.is_empty() {
                self.database.health.losses.add(DataLoss {
                    store: StoreName::History,
                    cause: LossCause::Full,
                    lost: periods,
                });
            }
            (rows, bytes)
        });
        if let Ok((shed, bytes)) = result {
            self.log_writes.send_if_modified(|()| !self.unsaved.entries.is_empty());
            self.unsaved = Batch { logbooks: self.unsaved.logbooks.clone(), ..Batch::default() }.into();
            (self.written_at, self.overflowing, self.database.health.bytes) = (Some(now), false, bytes);
            self.expire_at = if expiring { now + EXPIRE_EVERY } else { self.expire_at };
            self.database.health.dropped += shed as u64;
            if shed > 0 && !std::mem::replace(&mut self.full, true) {
                warn!(
                    "the history has reached history.max_size or the end of the disk, so its oldest rows go early"
                );
            }
        }
        self.database.note_write(&result.map(drop));
    }

    /// The size limit. On a nearly full disk the file stops growing, but does not shrink for other files.
    fn room(&self) -> u64 {
        let size = self.database.path().metadata().map_or(0, |file| file.len());
        self.config.bytes.min(self.database.room(size).max(size))
    }

    pub fn access(&self) -> ReadAccess {
        self.database.access().clone()
    }

    /// The file and what is unsaved, as both stand now. Later writes do not show in it.
    pub fn snapshot(&mut self) -> Result<Archive, DiskError> {
        let open = |access: &ReadAccess| {
            let connection = access.open()?;
            connection.execute_batch("BEGIN; PRAGMA user_version")?;
            Ok(connection)
        };
        let connection = open(self.database.access()).or_else(|error| match error {
            DiskError::Replaced | DiskError::Corrupt(_) => {
                self.write();
                open(self.database.access())
            }
            error => Err(error),
        })?;
        Ok(Archive {
            connection,
            open: self.unsaved.clone(),
            aliases: self.aliases.clone().unwrap_or_default(),
            service_log: Arc::default(),
        })
    }

    /// Takes a reader's word that the file is corrupt.
    pub fn condemn(&mut self, inode: Option<Inode>, cause: &str) {
        self.database.condemn(inode, cause);
        self.write();
    }
}

/// Pages that expiry frees are soon used again. Handing them back each time would copy as many others.
fn keep_free_pages(connection: &Connection) -> rusqlite::Result<()> {
    const INCREMENTAL: i64 = 2;
    if connection.pragma_query_value(None, "auto_vacuum", |row| row.get::<_, i64>(0))? != INCREMENTAL {
        connection.pragma_update(None, "auto_vacuum", INCREMENTAL)?;
    }
    Ok(())
}

/// Hands the free pages back if the file is past its limit or a tenth empty. Returns its size.
fn release_pages(connection: &Connection, limit: u64) -> rusqlite::Result<u64> {
    let query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
    let (size, used): (u64, u64) =
        (connection.query_row(query, [], |row| row.get(0))?, bytes_used(connection)?);
    if size <= limit && size - used <= size / 10 {
        return Ok(size);
    }
    // It frees one page for each row that is asked of it.
    connection.pragma_query(None, "incremental_vacuum", |_| Ok(()))?;
    Ok(used)
}

impl Periodic for HistoryWriter {
    fn tick(&mut self) -> Duration {
        if self.write_at.is_some_and(|at| at <= Instant::now()) {
            self.write();
        }
        let salvage_at = self.database.salvage(|database| database.room(database.health.bytes));
        let waiting = self.unsaved.minutes.len() as u64;
        *self.shared_health.lock() = DiskHealth { waiting, ..self.database.health.clone() };
        self.write_at
            .into_iter()
            .chain(salvage_at)
            .min()
            .map_or(WRITE_EVERY, |at| at.saturating_duration_since(Instant::now()))
    }
}
