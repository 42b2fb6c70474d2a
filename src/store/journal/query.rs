//! Finding events in the journal's file.

use std::collections::HashMap;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension};

use super::index;
use crate::model::{AlarmClass, Change, Event, Name, Time, json};
use crate::store::Aliases;
use crate::store::database::DiskError;

/// A span up to this long is first narrowed to its ids by the index of times.
const SHORT_SPAN_MS: i64 = 3_600_000;

/// More than one event is ever given.
const MOST_RESPONSES: usize = 1000;

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub after: u64,
    pub before: Option<u64>,
    /// Empty lists let everything through.
    pub devices: Vec<String>,
    pub classes: Vec<AlarmClass>,
    /// The ids of alarms.
    pub alarms: Vec<String>,
    /// As in an event's JSON.
    pub kinds: Vec<String>,
    /// Only acceptances and notes of this event, or of the trip that it begins.
    pub about: Option<u64>,
    /// Only the events that begin a trip record.
    pub trips: bool,
    pub since: Option<Time>,
    pub until: Option<Time>,
    pub limit: usize,
    /// Whether `limit` keeps the newest rather than the oldest. The result is oldest first either way.
    pub newest: bool,
}

/// An event as it was first published.
#[derive(Clone, Debug)]
pub struct Stored {
    pub id: u64,
    pub json: String,
    /// An event that is still in memory need not be parsed.
    event: Option<Arc<Event>>,
}

/// A read that failed, and may work later.
#[derive(Debug, thiserror::Error)]
#[error("cannot read the journal: {0}")]
pub struct Unreadable(pub(super) DiskError);

impl From<Arc<Event>> for Stored {
    fn from(event: Arc<Event>) -> Self {
        Self { id: event.id, json: json(&event), event: Some(event) }
    }
}

impl From<&Event> for Stored {
    fn from(event: &Event) -> Self {
        Arc::new(event.clone()).into()
    }
}

impl Stored {
    pub fn event(&self) -> serde_json::Result<Event> {
        self.event.as_deref().cloned().map_or_else(|| serde_json::from_str(&self.json), Ok)
    }
}

impl Filter {
    pub fn after(after: u64, limit: usize) -> Self {
        Self { after, limit, ..Self::default() }
    }

    pub fn only(id: u64) -> Self {
        Self { before: id.checked_add(1), ..Self::after(id.saturating_sub(1), 1) }
    }

    /// The acceptances and notes of an event, or of the trip that it begins.
    pub fn responses_to(event: u64) -> Self {
        Self { about: Some(event), ..Self::after(event, MOST_RESPONSES) }
    }

    pub(super) fn admits(&self, event: &Event) -> bool {
        let is_of = |id: &String| match &event.change {
            Change::Alarm { alarm, .. } => *alarm.id == **id,
            Change::Shelved(shelving) => shelving.scope.alarm.as_deref() == Some(id),
            _ => false,
        };
        let is_about = |id| event.change.response().is_some_and(|to| to.event == id || to.trip == Some(id));
        event.id > self.after
            && self.before.is_none_or(|before| event.id < before)
            && (self.devices.is_empty() || self.devices.iter().any(|device| **device == *event.device))
            && (self.classes.is_empty()
                || event.change.class().is_some_and(|class| self.classes.contains(&class)))
            && (self.alarms.is_empty() || self.alarms.iter().any(is_of))
            && (self.kinds.is_empty() || self.kinds.iter().any(|kind| kind == <&str>::from(&event.change)))
            && self.about.is_none_or(is_about)
            && (!self.trips || event.record == Some(event.id))
            && self.since.is_none_or(|since| event.time >= since)
            && self.until.is_none_or(|until| event.time <= until)
    }

    /// The conditions beyond the ids, as SQL, with their parameters.
    fn conditions(&self) -> (String, Vec<String>) {
        let classes = Vec::from_iter(self.classes.iter().map(|class| <&str>::from(*class).to_owned()));
        let (mut sql, mut parameters) = (String::new(), Vec::new());
        if self.trips {
            sql += " AND begins_record";
        }
        if let Some(id) = self.about {
            sql += &format!(
                " AND kind IN ('accepted', 'note') AND (SELECT iif(json_valid(body),
                  {id} IN (body ->> 'event', body ->> 'trip'), 0) FROM events WHERE events.id = found.id)"
            );
        }
        for (comparison, time) in [(">=", self.since), ("<=", self.until)] {
            sql.extend(time.map(|time| format!(" AND +time {comparison} {}", time.0)));
        }
        let lists =
            [("alarm", &self.alarms), ("kind", &self.kinds), ("device", &self.devices), ("class", &classes)];
        for (column, list) in lists.into_iter().filter(|(_, list)| !list.is_empty()) {
            sql += &format!(" AND {column} IN ({})", vec!["?"; list.len()].join(","));
            parameters.extend_from_slice(list);
        }
        (sql, parameters)
    }
}

/// The ids of the events that pass, oldest first.
pub fn ids(connection: &Connection, filter: &Filter) -> rusqlite::Result<Vec<u64>> {
    let signed = |id: u64| i64::try_from(id).unwrap_or(i64::MAX);
    let mut wanted = signed(filter.after).saturating_add(1)..filter.before.map_or(i64::MAX, signed);
    if let Some((since, until)) = filter.since.zip(filter.until)
        && until.0.saturating_sub(since.0) <= SHORT_SPAN_MS
        && !wanted.is_empty()
    {
        let query =
            "SELECT coalesce(min(+id), 0), coalesce(max(+id) + 1, 0) FROM events WHERE time BETWEEN ? AND ?";
        let (first, end): (i64, i64) =
            connection.query_row(query, (since.0, until.0), |row| row.try_into())?;
        wanted = wanted.start.max(first)..wanted.end.min(end);
    }
    let ((conditions, parameters), mut sources) = (filter.conditions(), index::sources(connection)?);
    if filter.newest {
        sources.reverse();
    }
    let mut ids = Vec::new();
    for (source, range) in sources {
        let (first, end) = (range.start.max(wanted.start), range.end.min(wanted.end));
        if first >= end {
            continue;
        }
        let order = if filter.newest { "DESC" } else { "ASC" };
        let query = format!(
            "SELECT id FROM {source} AS found WHERE id >= {first} AND id < {end}{conditions} ORDER BY id {order}"
        );
        let mut statement = connection.prepare(&query)?;
        let found =
            statement.query_map(rusqlite::params_from_iter(&parameters), |row| row.get::<_, u64>(0))?;
        for id in found.take(filter.limit - ids.len()) {
            ids.push(id?);
        }
    }
    ids.sort_unstable();
    Ok(ids)
}

pub fn bodies(connection: &Connection, ids: &[u64]) -> rusqlite::Result<Vec<Stored>> {
    let mut statement = connection.prepare_cached("SELECT CAST(body AS BLOB) FROM events WHERE id = ?")?;
    let mut events = Vec::with_capacity(ids.len());
    for &id in ids {
        // Damaged text must fail when that event is parsed, and not the whole query.
        let text = |row: &rusqlite::Row| {
            Ok(String::from_utf8_lossy(row.get_ref(0)?.as_bytes().unwrap_or_default()).into())
        };
        events.extend(statement.query_row([id], text).optional()?.map(|json| Stored {
            id,
            json,
            event: None,
        }));
    }
    Ok(events)
}

/// The ids of the events that raised the alarms which stood at `time`, oldest first.
pub fn standing_at(connection: &Connection, aliases: &Aliases, time: Time) -> rusqlite::Result<Vec<u64>> {
    // For each alarm under each name of its device, its last event and whether that raised it.
    let mut last: HashMap<Vec<u8>, (u64, bool)> = HashMap::new();
    for (source, ids) in index::sources(connection)?.into_iter().filter(|(_, ids)| !ids.is_empty()) {
        let mut statement = connection.prepare(&format!(
            "SELECT concat_ws('/', device, class, alarm), id, raised FROM {source}
             WHERE id >= ? AND id < ? AND +time < ? AND kind = 'alarm' ORDER BY id"
        ))?;
        let mut rows = statement.query((ids.start, ids.end, time.0))?;
        while let Some(row) = rows.next()? {
            let (alarm, edge) = (row.get_ref(0)?.as_bytes()?, (row.get(1)?, row.get(2)?));
            match last.get_mut(alarm) {
                Some(known) => *known = edge,
                None => _ = last.insert(alarm.into(), edge),
            }
        }
    }
    let mut of_device: HashMap<(Name, String), (u64, bool)> = HashMap::new();
    for (key, edge) in last {
        if let Some((device, alarm)) = String::from_utf8_lossy(&key).split_once('/') {
            let known = of_device.entry((aliases.present(&device.into()).clone(), alarm.into())).or_default();
            *known = edge.max(*known);
        }
    }
    let mut ids = Vec::from_iter(of_device.into_values().filter_map(|(id, is_raise)| is_raise.then_some(id)));
    ids.sort_unstable();
    Ok(ids)
}
