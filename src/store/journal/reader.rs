//! Reads the journal's file for the command-line tools, whether or not the service is running.

use std::path::Path;

use anyhow::{Context, Result};
use rusqlite::Connection;

use super::query::{self, Filter, Stored};
use super::record::{self, Head, Part, RecordSource};
use super::schema::{FILE_NAME, MIGRATIONS};
use crate::model::{Record, Time};
use crate::store::database::open_to_read;

#[derive(Debug)]
pub struct JournalReader(Connection);

impl JournalReader {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE_NAME);
        open_to_read(&path, MIGRATIONS)
            .map(Self)
            .with_context(|| format!("cannot read the journal {}", path.display()))
    }

    pub fn events(&mut self, filter: &Filter) -> Result<Vec<Stored>> {
        query::events(&self.0, filter).context("cannot read the journal")
    }

    pub fn record(&mut self, event: u64) -> Result<Option<Record>> {
        record::of(self, event)
    }
}

impl RecordSource for JournalReader {
    type Error = anyhow::Error;

    fn events(&mut self, filter: &Filter) -> Result<Vec<Stored>> {
        Self::events(self, filter)
    }

    fn parts(&mut self, record: u64) -> Result<(Option<Head>, Vec<Part>)> {
        record::parts(&self.0, record).context("cannot read the journal")
    }

    /// A record that a crash cut short is never closed, so one past its end time counts as closed too.
    fn is_open(&self, _record: u64, head: &Head) -> bool {
        !head.contents.closed && (head.start..head.end).contains(&Time::now())
    }
}
