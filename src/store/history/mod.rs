//! The history: each device's minutes and hours, and the log of runs and outages. It works from what
//! the devices already have, on threads of its own, so it cannot delay an event.
//! `docs/operator/history.md` states what it promises.

mod archive;
mod batch;
mod query;
mod retention;
mod row;
mod sampler;
mod schema;
#[cfg(test)]
mod tests;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use parking_lot::Mutex;
use tokio::sync::watch;

pub use self::archive::Archive;
pub use self::batch::{Batch, Logbooks, Resolution};
pub use self::query::{HistoryReader, LogCursor, Selection};
use self::sampler::HistorySampler;
pub(super) use self::schema::{FILE_NAME, MIGRATIONS};
use self::writer::HistoryWriter;
use super::Aliases;
use super::database::{DiskError, DiskHealth, ReadAccess};
use super::readers::{self, Readers};
use super::worker::Worker;
use crate::config::HistoryConfig;
use crate::model::service_log::ServiceLog;
use crate::plant::Plant;

const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct History {
    sampler: Worker<HistorySampler>,
    writer: Worker<HistoryWriter>,
    access: ReadAccess,
    readers: Readers,
    config: watch::Sender<HistoryConfig>,
    health: Arc<Mutex<DiskHealth>>,
    service_log: Arc<Mutex<Arc<ServiceLog>>>,
    log_writes: watch::Receiver<()>,
}

impl History {
    /// Records each plant that `plant` announces from now on, and returns the logbooks that it had saved. It fails only if a newer `sgd` wrote
    /// the file: a bad disk is lived with, and the writer reports it.
    pub fn open(
        folder: &Path,
        config: HistoryConfig,
        plant: watch::Receiver<Arc<Plant>>,
    ) -> Result<(Self, Logbooks), DiskError> {
        let open = match Archive::try_open(folder) {
            Ok(archive) => Arc::unwrap_or_clone(archive.open),
            Err(error) if error.is_fatal() && config.enabled => return Err(error),
            Err(_) => Batch::default(),
        };
        let logbooks = open.logbooks.clone();
        let writer = HistoryWriter::new(folder, config.clone(), open);
        let (health, access) = (writer.shared_health.clone(), writer.access());
        let log_writes = writer.log_writes.subscribe();
        let writer = Worker::spawn("history", writer)?;
        let sampler = Worker::spawn(
            "sampler",
            HistorySampler::new(writer.clone(), config.enabled, plant, logbooks.clone()),
        )?;
        let config = watch::Sender::new(config);
        Ok((
            Self {
                sampler,
                writer,
                access,
                readers: Readers::new(),
                config,
                health,
                log_writes,
                service_log: Arc::default(),
            },
            logbooks,
        ))
    }

    pub fn configure(&self, config: HistoryConfig) {
        let enabled = config.enabled;
        self.config.send_replace(config.clone());
        self.writer.tell(move |writer| writer.config = config);
        self.sampler.tell(move |sampler| {
            sampler.hand_over();
            sampler.enabled = enabled;
        });
    }

    pub fn set_aliases(&self, aliases: Arc<Aliases>) {
        self.writer.tell(move |writer| writer.set_aliases(aliases));
    }

    /// Its corrections apply to every run that is read from now on.
    pub fn set_service_log(&self, log: Arc<ServiceLog>) {
        *self.service_log.lock() = log;
    }

    pub fn service_log(&self) -> Arc<ServiceLog> {
        self.service_log.lock().clone()
    }

    pub fn is_enabled(&self) -> bool {
        self.config.borrow().enabled
    }

    /// Changes whenever the file has taken rows of the log.
    pub fn log_writes(&self) -> watch::Receiver<()> {
        self.log_writes.clone()
    }

    pub fn zone(&self) -> TimeZone {
        self.config.borrow().zone.clone()
    }

    /// Runs a query on everything up to the present, perhaps twice, within the bounds of [`Readers`].
    /// It stops if the future is dropped.
    pub async fn read<T: Send + 'static>(
        &self,
        mut query: impl FnMut(HistoryReader) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, DiskError> {
        self.sampler.ask(HistorySampler::hand_over).await;
        let (snapshot, service_log) = (|| self.writer.ask(HistoryWriter::snapshot), self.service_log());
        self.watching(self.readers.run(snapshot, move |archive, budget| {
            let mut archive = Archive { service_log: service_log.clone(), ..archive? };
            budget.impose(&mut archive.connection)?;
            Ok(query(archive.reader())?)
        }))
        .await
    }

    /// Reads the whole file with spare processor time, and has it salvaged if it is corrupt.
    pub async fn check(&self) {
        if self.is_enabled() {
            // By its answer, the writer has opened the file.
            let access = self.writer.ask(|writer| writer.access()).await;
            _ = self.watching(readers::check(access)).await;
        }
    }

    /// Tells the writer of damage that a read has met.
    async fn watching<T>(&self, read: impl Future<Output = Result<T, DiskError>>) -> Result<T, DiskError> {
        let inode = self.access.inode();
        read.await.inspect_err(|error| {
            if let DiskError::Corrupt(cause) = error {
                let cause = cause.clone();
                self.writer.tell(move |writer| writer.condemn(inode, &cause));
            }
        })
    }

    /// Waits until every set is being read, and what its counters gained in a gap has been booked.
    pub async fn caught_up(&self) {
        while !self.sampler.ask(|sampler| sampler.is_caught_up()).await {
            tokio::time::sleep(RETRY).await;
        }
    }

    /// Writes everything that is waiting.
    pub async fn flush(&self) {
        self.sampler.ask(HistorySampler::hand_over).await;
        self.writer.ask(HistoryWriter::flush).await;
    }

    /// `None` while the history is off.
    pub fn health(&self) -> Option<DiskHealth> {
        self.is_enabled().then(|| self.health.lock().clone())
    }
}
