//! Opens the history's file directly, whether or not the service is running.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;

use super::batch::{Batch, Resolution};
use super::query::HistoryReader;
use super::schema::{self, FILE_NAME, MIGRATIONS};
use super::writer::WRITE_EVERY;
use crate::model::Time;
use crate::model::service_log::ServiceLog;
use crate::store::Aliases;
use crate::store::database::{Database, DiskError, make_folder, open_to_read};

#[derive(Debug)]
pub struct Archive {
    pub(super) connection: Connection,
    /// The logbooks, which hold the runs still under way. In the service, also what is yet to be written.
    pub(super) open: Arc<Batch>,
    pub(super) aliases: Arc<Aliases>,
    /// It is the journal's, and empty until somebody sets it.
    pub service_log: Arc<ServiceLog>,
}

impl Archive {
    pub fn open(folder: &Path) -> Result<Self> {
        Self::try_open(folder)
            .with_context(|| format!("cannot read the history {}", folder.join(FILE_NAME).display()))
    }

    pub(super) fn try_open(folder: &Path) -> Result<Self, DiskError> {
        let connection = open_to_read(&folder.join(FILE_NAME), MIGRATIONS)?;
        let open = Batch { logbooks: schema::load_logbooks(&connection)?, ..Batch::default() };
        Ok(Self {
            aliases: Aliases::load(&connection)?.into(),
            connection,
            open: open.into(),
            service_log: Arc::default(),
        })
    }

    pub fn reader(&self) -> HistoryReader<'_> {
        let Self { connection, open, aliases, service_log } = self;
        HistoryReader { connection, unsaved: open, aliases, service_log }
    }

    /// How far the file goes, if that is recent: what a running service has yet to write is not a gap.
    pub fn written_until(&self, now: Time) -> Option<Time> {
        let written = self.open.logbooks.values().filter_map(|logbook| logbook.time()).max();
        written.filter(|written| (now.minus(WRITE_EVERY * 2)..now).contains(written))
    }

    /// Makes a new history of `batches`, each kept at the resolutions paired with it.
    pub fn create(
        folder: &Path,
        mut batches: impl Iterator<Item = (Batch, &'static [Resolution])>,
    ) -> Result<()> {
        make_folder(folder)?;
        let mut database = Database::new(folder.join(FILE_NAME), MIGRATIONS);
        ensure!(database.is_absent(), "{} exists already", database.path().display());
        database.with(|connection| {
            let transaction = connection.transaction()?;
            batches.try_for_each(|(batch, tiers)| schema::save(&transaction, &batch, tiers))?;
            transaction.commit()
        })?;
        database.empty_log();
        Ok(())
    }
}
