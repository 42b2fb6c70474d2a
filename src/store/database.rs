//! A versioned SQLite file on a disk that may be full, read-only or damaged, and that another
//! program may lock or delete.

use std::fs::DirBuilder;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};
use serde::{Deserialize, Serialize};
use tracing::{error, info};

use crate::model::Time;

/// Entry n takes a file from version n to n + 1. Released entries never change.
pub type Migrations = &'static [&'static str];

#[derive(Debug, thiserror::Error)]
pub enum DiskError {
    #[error("{} has format version {found}, but this sgd knows only up to {known}; upgrade sgd", .path.display())]
    Newer { path: PathBuf, found: usize, known: usize },
    #[error("{} is in use by another sgd", .0.display())]
    InUse(PathBuf),
    #[error("it is corrupt: {0}")]
    Corrupt(String),
    #[error("another program holds a lock on it")]
    Locked,
    #[error("{0}")]
    Sqlite(rusqlite::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl From<rusqlite::Error> for DiskError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Corrupt(error.to_string()),
            Some(ErrorCode::DatabaseBusy) => Self::Locked,
            _ => Self::Sqlite(error),
        }
    }
}

impl DiskError {
    /// Whether the service must not start. Any other trouble is reported and lived with.
    pub fn is_fatal(&self) -> bool {
        matches!(self, Self::Newer { .. } | Self::InUse(_))
    }
}

/// How the journal, the backlog or the history is doing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DiskHealth {
    /// Why the last write failed, until one succeeds.
    pub problem: Option<String>,
    pub bytes: u64,
    /// Events or updates that the broker has yet to get. For the history, minutes not yet written.
    pub waiting: u64,
    /// Those given up for lack of room.
    pub dropped: u64,
    pub write_errors: u64,
    /// Corrupt files set aside.
    pub set_aside: u64,
}

/// A file that is opened when first needed, and again after trouble.
#[derive(Debug)]
pub struct Database {
    path: PathBuf,
    migrations: Migrations,
    connection: Option<Connection>,
    /// Which file the path led to when it was last opened.
    inode: Option<Inode>,
    /// How often another file has taken the place of one that was corrupt or deleted.
    pub renewals: u64,
    pub health: DiskHealth,
}

/// Tells a file from another of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inode(u64, u64);

impl Inode {
    pub fn of(path: &Path) -> Option<Self> {
        path.metadata().ok().map(|file| Self(file.dev(), file.ino()))
    }
}

impl Database {
    pub fn new(path: PathBuf, migrations: Migrations) -> Self {
        Self { path, migrations, connection: None, inode: None, renewals: 0, health: DiskHealth::default() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// How large the file, now of `size`, may grow. The last of a disk is left for events.
    pub fn room(&self, size: u64) -> u64 {
        let disk = self.path.parent().and_then(|folder| rustix::fs::statvfs(folder).ok());
        disk.map_or(u64::MAX, |disk| {
            let reserve = (disk.f_blocks * disk.f_frsize / 4).min(32 << 20);
            (size + disk.f_bavail * disk.f_frsize).saturating_sub(reserve)
        })
    }

    pub fn is_absent(&self) -> bool {
        use std::io::ErrorKind::{NotADirectory, NotFound};
        self.path.metadata().is_err_and(|error| matches!(error.kind(), NotFound | NotADirectory))
    }

    /// Runs `work` on the file. If the file has been deleted, or turns out corrupt and is set aside,
    /// `work` runs on a new one.
    pub fn with<T>(
        &mut self,
        mut work: impl FnMut(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, DiskError> {
        self.notice_deletion()?;
        match self.attempt(&mut work) {
            Err(DiskError::Corrupt(cause)) => {
                self.set_aside(&cause)?;
                self.attempt(&mut work)
            }
            result => result,
        }
    }

    /// An open file outlives its name, and SQLite would go on reading what nobody else can find.
    fn notice_deletion(&mut self) -> Result<(), DiskError> {
        let Some(opened) = self.inode else { return Ok(()) };
        let path = self.path.display();
        match Inode::of(&self.path) {
            Some(found) if found != opened => {
                error!("{path} was replaced while sgd ran; the new file is used")
            }
            None if self.is_absent() => error!("{path} was deleted while sgd ran; a new one is begun"),
            _ => return Ok(()),
        }
        (self.connection, self.inode) = (None, None);
        self.renewals += 1;
        Ok(self.path.parent().map_or(Ok(()), make_folder)?)
    }

    fn attempt<T>(
        &mut self,
        work: &mut impl FnMut(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, DiskError> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            closed => {
                let connection = closed.insert(open(&self.path, self.migrations)?);
                self.inode = Inode::of(&self.path);
                connection
            }
        };
        let result = work(connection);
        // SQLite never upgrades a file that it had to open read-only, so that one is opened anew.
        if result.as_ref().is_err_and(|error| error.sqlite_error_code() == Some(ErrorCode::ReadOnly)) {
            self.connection = None;
        }
        Ok(result?)
    }

    /// Keeps the health and the log in step with how a write went.
    pub fn note_write(&mut self, result: &Result<(), DiskError>) {
        let path = self.path.display();
        match result {
            Ok(()) if self.health.problem.take().is_some() => info!("{path} can be written again"),
            Ok(()) => {}
            Err(cause) => {
                self.health.write_errors += 1;
                if self.health.problem.replace(format!("cannot write {path}: {cause}")).is_none() {
                    let advice = match cause {
                        DiskError::Locked => "is a backup or a query running?",
                        _ => "is the disk full or read-only?",
                    };
                    error!("cannot write {path}: {cause}; {advice} Polling and live publishing go on");
                }
            }
        }
    }

    fn set_aside(&mut self, cause: &str) -> Result<(), DiskError> {
        self.connection = None;
        let aside = self.path.with_added_extension(format!("corrupt-{}", Time::now().0));
        std::fs::rename(&self.path, &aside)?;
        let rollback = |path: &Path| PathBuf::from_iter([format!("{}-journal", path.display())]);
        _ = std::fs::rename(rollback(&self.path), rollback(&aside));
        error!(
            "{} is corrupt ({cause}); it is kept as {} and a new one is begun",
            self.path.display(),
            aside.display()
        );
        self.health.set_aside += 1;
        (self.inode, self.renewals) = (None, self.renewals + 1);
        Ok(())
    }
}

pub fn make_folder(path: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o750).create(path)
}

fn open(path: &Path, migrations: Migrations) -> Result<Connection, DiskError> {
    let mut connection = Connection::open(path)?;
    let version = version(&connection, path, migrations)?;
    // A rollback journal, unlike WAL, lets a reader without write access or free space open the file.
    connection.execute_batch(
        "PRAGMA journal_mode = PERSIST; PRAGMA journal_size_limit = 262144; PRAGMA synchronous = FULL;
         PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY;",
    )?;
    let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(DiskError::Corrupt(verdict.replace('\n', " ")));
    }
    if version == 0 {
        connection.execute_batch("PRAGMA auto_vacuum = FULL")?;
    }
    for (done, migration) in migrations.iter().enumerate().skip(version) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(migration)?;
        transaction.pragma_update(None, "user_version", done as i64 + 1)?;
        transaction.commit()?;
    }
    Ok(connection)
}

/// Opens a file that a service may be writing, and changes nothing in it.
pub fn open_to_read(path: &Path, migrations: Migrations) -> Result<Connection, DiskError> {
    std::fs::File::open(path)?;
    // SQLite falls back to reading alone; write access lets it undo a transaction that a crash cut short.
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    version(&connection, path, migrations)?;
    connection.pragma_update(None, "query_only", true)?;
    Ok(connection)
}

fn version(connection: &Connection, path: &Path, migrations: Migrations) -> Result<usize, DiskError> {
    connection.busy_timeout(Duration::from_secs(2))?;
    let found: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    match usize::try_from(found) {
        Ok(found) if found > migrations.len() => {
            Err(DiskError::Newer { path: path.into(), found, known: migrations.len() })
        }
        found => found.map_err(|_| DiskError::Corrupt("its version is negative".into())),
    }
}

/// The bytes in use, which is the file's size once the transaction has ended.
pub fn bytes_used(connection: &Connection) -> rusqlite::Result<u64> {
    let query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    connection.prepare_cached(query)?.query_row([], |row| row.get(0))
}
