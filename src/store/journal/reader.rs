//! Reads the journal on a connection of its own: the file, and in the service what has yet to be written.

use std::cell::RefCell;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use parking_lot::Mutex;
use rusqlite::Connection;
use tracing::warn;

use super::query::{self, Filter, Stored};
use super::recent::Recent;
use super::record::{self, Head, Part};
use super::schema::{FILE_NAME, MIGRATIONS};
use crate::model::service_log::ServiceLog;
use crate::model::{Event, Record, Time, Units};
use crate::store::Aliases;
use crate::store::database::{DiskError, ReadAccess, open_to_read};
use crate::store::readers::{Budget, Pace};

/// A query for more events than this is a large one, as they are yet to be parsed or formatted.
const MOST_IN_A_QUICK_QUERY: usize = 1500;

#[derive(Debug)]
pub struct JournalReader {
    connection: Connection,
    /// Why the file could not be opened. Queries that memory answers alone still work.
    unopened: Option<RefCell<Option<DiskError>>>,
    pub aliases: Arc<Aliases>,
    /// Those of a trip's summary.
    pub units: Units,
    /// `None` beside the service.
    memory: Option<Memory>,
    /// What a failing disk has not taken of one record.
    pub(super) unsaved_record: Option<UnsavedRecord>,
    most_events: usize,
}

/// What the service had in memory when the reader was opened.
#[derive(Debug)]
struct Memory {
    /// Events from this id on are not taken from the file: they are unsaved, or not yet announced.
    file_ends: u64,
    unsaved: Vec<Arc<Event>>,
    open_records: Vec<u64>,
}

#[derive(Clone, Debug)]
pub struct UnsavedRecord {
    pub id: u64,
    pub head: Option<Head>,
    pub parts: Vec<Part>,
}

impl JournalReader {
    /// Opens the file whether or not the service is running.
    pub fn open(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join(FILE_NAME);
        let (aliases, connection) = open_to_read(&path, MIGRATIONS)
            .and_then(|connection| Ok((Aliases::load(&connection)?.into(), connection)))
            .with_context(|| format!("cannot read the journal {}", path.display()))?;
        Ok(Self {
            connection,
            unopened: None,
            aliases,
            units: Units::default(),
            memory: None,
            unsaved_record: None,
            most_events: usize::MAX,
        })
    }

    pub(super) fn of_service(access: &ReadAccess, recent: &Mutex<Recent>) -> Result<Self, DiskError> {
        let recent = recent.lock();
        let file_ends = recent.first_unsaved.unwrap_or(u64::MAX).min(recent.latest + 1);
        let unsaved = recent.events_after(file_ends - 1).collect();
        let memory = Some(Memory { file_ends, unsaved, open_records: recent.open_records.clone() });
        let (aliases, units) = (recent.aliases.clone(), recent.units);
        drop(recent);
        let (connection, unopened) = match access.open() {
            Ok(connection) => (connection, None),
            Err(error) => (access.open_empty()?, Some(Some(error).into())),
        };
        Ok(Self {
            connection,
            unopened,
            aliases,
            units,
            memory,
            unsaved_record: None,
            most_events: usize::MAX,
        })
    }

    fn need_file(&self) -> Result<(), DiskError> {
        self.unopened.as_ref().map_or(Ok(()), |error| Err(error.take().unwrap_or(DiskError::Unopened)))
    }

    pub(super) fn within(mut self, budget: &Budget) -> Result<Self, DiskError> {
        budget.impose(&mut self.connection)?;
        if budget.pace == Pace::Quick {
            self.most_events = MOST_IN_A_QUICK_QUERY;
        }
        Ok(self)
    }

    pub fn events(&self, filter: &Filter) -> Result<Vec<Stored>, DiskError> {
        let file_ends = self.memory.as_ref().map(|memory| memory.file_ends);
        let before = filter.before.into_iter().chain(file_ends).min();
        if before.is_none_or(|before| filter.after.saturating_add(1) < before) {
            self.need_file()?;
        }
        let filter = &Filter { devices: self.aliases.widen(&filter.devices), ..filter.clone() };
        let _snapshot = self.connection.unchecked_transaction()?;
        let mut ids = query::ids(&self.connection, &Filter { before, ..filter.clone() })?;
        let unsaved = self.memory.iter().flat_map(|memory| &memory.unsaved);
        let mut unsaved = Vec::from_iter(unsaved.filter(|event| filter.admits(event)).cloned());
        if filter.newest {
            unsaved.drain(..unsaved.len().saturating_sub(filter.limit));
            ids.drain(..(ids.len() + unsaved.len()).saturating_sub(filter.limit));
        } else {
            unsaved.truncate(filter.limit - ids.len());
        }
        if ids.len() + unsaved.len() > self.most_events {
            return Err(DiskError::TooLong);
        }
        let mut events = query::bodies(&self.connection, &ids)?;
        events.extend(unsaved.into_iter().map(Stored::from));
        Ok(events)
    }

    /// The events that raised the alarms which stood at `time`, oldest first.
    pub fn standing_at(&self, time: Time) -> Result<Vec<Stored>, DiskError> {
        let _snapshot = self.connection.unchecked_transaction()?;
        self.need_file()?;
        Ok(query::bodies(&self.connection, &query::standing_at(&self.connection, &self.aliases, time)?)?)
    }

    /// Its events have a table of their own, which no retention touches. A file of an older format has none.
    pub fn service_log(&self) -> Result<ServiceLog, DiskError> {
        self.need_file()?;
        let mut events = Vec::new();
        if self.connection.table_exists(None, "service_log")? {
            let mut rows = self.connection.prepare("SELECT id, body FROM service_log ORDER BY id")?;
            for row in rows.query_map([], |row| <(u64, String)>::try_from(row))? {
                let (id, body) = row?;
                let event = serde_json::from_str::<Event>(&body);
                events.extend(
                    event.inspect_err(|cause| warn!("entry {id} of the service log is damaged: {cause}")),
                );
            }
        }
        let last = events.last().map_or(0, |event| event.id);
        let unsaved = self.memory.iter().flat_map(|memory| &memory.unsaved);
        let is_wanted = |event: &&Arc<Event>| event.id > last && event.change.by().is_some();
        events.extend(unsaved.filter(is_wanted).map(|event| (**event).clone()));
        let renamed = |event: Event| Event { device: self.aliases.present(&event.device).clone(), ..event };
        Ok(ServiceLog::of(events.into_iter().map(renamed)))
    }

    pub fn record(&self, event: u64) -> Result<Option<Record>, DiskError> {
        record::of(self, event)
    }

    pub(super) fn parts(&self, record: u64) -> Result<(Option<Head>, Vec<Part>), DiskError> {
        let (head, mut parts) = record::parts(&self.connection, record)?;
        let Some(unsaved) = self.unsaved_record.clone().filter(|unsaved| unsaved.id == record) else {
            return Ok((head, parts));
        };
        parts.extend(unsaved.parts);
        Ok((unsaved.head.or(head), parts))
    }

    pub(super) fn is_open(&self, record: u64, head: &Head) -> bool {
        match &self.memory {
            Some(memory) => memory.open_records.contains(&record),
            // A record that a crash cut short is never closed, so one past its end time counts as closed too.
            None => !head.contents.closed && (head.start..head.end).contains(&Time::now()),
        }
    }
}
