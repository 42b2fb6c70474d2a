//! The journal's tables, and the statements that change them.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::followers::{BROKER, Followers};
use super::record::{Head, Part};
use crate::model::{AlarmState, Event, Handling, Name, StoreName, StoredData, Time, json};
use crate::store::Aliases;
use crate::store::database::{Migrations, bytes_used};
use crate::store::salvage::{Contents, Table};

pub const FILE_NAME: &str = "journal.db";

/// Times are Unix milliseconds. Each `body` is JSON.
pub const MIGRATIONS: Migrations = &[
    "
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, time INTEGER NOT NULL, device TEXT NOT NULL, class TEXT, body TEXT NOT NULL
    );
    CREATE INDEX events_by_time ON events (time);
    CREATE TABLE standings (device TEXT PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE records (id INTEGER PRIMARY KEY, start INTEGER NOT NULL, end INTEGER NOT NULL);
    CREATE TABLE samples (record INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX samples_by_record ON samples (record);
    CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
",
    "
    CREATE TABLE witnessed (millis INTEGER PRIMARY KEY, position INTEGER NOT NULL);
    ALTER TABLE records ADD COLUMN contents TEXT;
",
    "
    CREATE TABLE event_index (
        id INTEGER PRIMARY KEY, time INTEGER, device TEXT, class TEXT, kind TEXT, alarm TEXT,
        raised INTEGER, begins_record INTEGER
    );
    CREATE TRIGGER index_event AFTER INSERT ON events BEGIN
        INSERT INTO event_index SELECT new.id, new.time, new.device, new.class, body ->> 'kind',
            body ->> 'alarm', body ->> 'edge' IS 'raised', body ->> 'record' IS new.id
        FROM (SELECT iif(json_valid(new.body), new.body, NULL) AS body);
    END;
    CREATE TRIGGER unindex_event AFTER DELETE ON events BEGIN
        DELETE FROM event_index WHERE id = old.id;
    END;
    CREATE TABLE aliases (old TEXT PRIMARY KEY, new TEXT NOT NULL) WITHOUT ROWID;
",
    "
    CREATE TABLE handlings (device TEXT PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID;
",
    "
    CREATE TABLE service_log (id INTEGER PRIMARY KEY, body TEXT NOT NULL);
    CREATE TRIGGER keep_for_good AFTER INSERT ON event_index WHEN new.kind IN ('service', 'run_cause') BEGIN
        INSERT OR IGNORE INTO service_log SELECT id, body FROM events WHERE id = new.id;
    END;
",
];

pub const CONTENTS: Contents = Contents {
    store: StoreName::Journal,
    tables: &[
        Table { name: "events", what: StoredData::Events, start: "time", end: "time" },
        Table { name: "records", what: StoredData::TripRecords, start: "start", end: "end" },
        Table {
            name: "samples",
            what: StoredData::TripRecords,
            start: "(SELECT start FROM records WHERE id = record)",
            end: "(SELECT end FROM records WHERE id = record)",
        },
    ],
    derived: &["event_index"],
};

/// Cursors are kept among the marks: the broker's under this name, and the others after this prefix.
const BROKER_MARK: &str = "delivered";
const CURSOR_MARK: &str = "cursor:";

const PLAIN_MARKS: [(Mark, &str); 8] = [
    (Mark::BdSeq, "bd_seq"),
    (Mark::SnmpEngine, "snmp_engine"),
    (Mark::SnmpBoots, "snmp_boots"),
    (Mark::PublishedRow, "published_row"),
    (Mark::Steady, "clock:steady"),
    (Mark::Boot, "clock:boot"),
    (Mark::SinceBoot, "clock:since_boot"),
    (Mark::Wall, "clock:wall"),
];
const REPORTED_MARK: &str = "reported:";
const SCOPE_MARK: &str = "scope:";

/// A number that must survive a restart.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Mark {
    /// The Sparkplug `bdSeq` of the last CONNECT.
    BdSeq,
    /// The number in SNMPv3's engine id, and how often that engine has started.
    SnmpEngine,
    SnmpBoots,
    /// The last row of the history's log that the broker has.
    PublishedRow,
    /// The last month whose report went to the target with this cursor.
    Reported(Name),
    /// A checksum of the devices and classes that the target with this cursor has been told of.
    Scope(Name),
    /// This and the next three are the last reading of the steady clock, and of the machine's own.
    Steady,
    Boot,
    SinceBoot,
    Wall,
}

impl Mark {
    fn name(&self) -> String {
        match self {
            Self::Reported(cursor) => format!("{REPORTED_MARK}{cursor}"),
            Self::Scope(cursor) => format!("{SCOPE_MARK}{cursor}"),
            plain => PLAIN_MARKS.iter().filter(|(mark, _)| mark == plain).map(|(_, name)| *name).collect(),
        }
    }

    fn named(name: &str) -> Option<Self> {
        let plain = PLAIN_MARKS.into_iter().find_map(|(mark, known)| (known == name).then_some(mark));
        plain
            .or_else(|| name.strip_prefix(REPORTED_MARK).map(|cursor| Self::Reported(cursor.into())))
            .or_else(|| name.strip_prefix(SCOPE_MARK).map(|cursor| Self::Scope(cursor.into())))
    }
}

pub type ByDevice<T> = BTreeMap<Name, Arc<T>>;
pub type AlarmStates = ByDevice<AlarmState>;
pub type Marks = HashMap<Mark, u64>;

/// What is not on disk yet. It is written in one transaction, so an alarm state never runs ahead of its events.
#[derive(Debug, Default)]
pub struct Unsaved {
    pub events: VecDeque<Arc<Event>>,
    pub devices: HashSet<Name>,
    pub records: BTreeMap<u64, Head>,
    pub samples: VecDeque<(u64, Part)>,
    pub marks: bool,
    pub aliases: Option<Arc<Aliases>>,
}

/// What a file holds, apart from its events and records.
#[derive(Debug, Default)]
pub struct Saved {
    pub alarm_states: AlarmStates,
    pub handlings: ByDevice<Handling>,
    pub marks: Marks,
    /// The id up to which each cursor has every event.
    pub cursors: HashMap<Name, u64>,
    pub last_id: u64,
    pub last_time: Option<Time>,
    pub bytes: u64,
}

impl Unsaved {
    /// Whether it holds more than marks, which can wait.
    pub fn is_pressing(&self) -> bool {
        !(self.events.is_empty()
            && self.devices.is_empty()
            && self.aliases.is_none()
            && self.records.is_empty()
            && self.samples.is_empty())
    }

    /// Changes the ids of events, and with them those of the records that they began.
    pub fn renumber(&mut self, moved: impl Fn(u64) -> u64) {
        for event in self.events.iter_mut().filter(|event| moved(event.id) != event.id).map(Arc::make_mut) {
            (event.id, event.record) = (moved(event.id), event.record.map(&moved));
        }
        self.records.values_mut().for_each(|head| head.renumber(&moved));
        self.records =
            std::mem::take(&mut self.records).into_iter().map(|(id, head)| (moved(id), head)).collect();
        self.samples.iter_mut().for_each(|(record, _)| *record = moved(*record));
    }
}

pub fn load(connection: &Connection) -> rusqlite::Result<Saved> {
    let mut saved = Saved {
        bytes: bytes_used(connection)?,
        alarm_states: load_by_device(connection, "standings")?,
        handlings: load_by_device(connection, "handlings")?,
        ..Saved::default()
    };
    for row in connection.prepare("SELECT name, value FROM marks")?.query_map([], |row| row.try_into())? {
        let (name, value): (String, u64) = row?;
        let cursor = if name == BROKER_MARK { Some(BROKER) } else { name.strip_prefix(CURSOR_MARK) };
        saved.cursors.extend(cursor.map(|cursor| (cursor.into(), value)));
        saved.marks.extend(Mark::named(&name).map(|mark| (mark, value)));
    }
    let query = "SELECT id, time FROM events ORDER BY id DESC LIMIT 1";
    let newest: Option<(u64, i64)> = connection.query_row(query, [], |row| row.try_into()).optional()?;
    saved.last_time = newest.map(|(_, time)| Time(time));
    saved.last_id = saved.cursors.values().copied().chain(newest.map(|(id, _)| id)).max().unwrap_or_default();
    Ok(saved)
}

/// A file of an older format may lack the table.
fn load_by_device<T: DeserializeOwned>(
    connection: &Connection,
    table: &str,
) -> rusqlite::Result<ByDevice<T>> {
    let mut states = ByDevice::new();
    if !connection.table_exists(None, table)? {
        return Ok(states);
    }
    for row in connection
        .prepare(&format!("SELECT device, body FROM {table}"))?
        .query_map([], |row| row.try_into())?
    {
        let (device, body): (String, String) = row?;
        match serde_json::from_str(&body) {
            Ok(state) => _ = states.insert(device.into(), state),
            Err(cause) => {
                tracing::warn!("the journal's list of the active alarms of {device} is damaged: {cause}")
            }
        }
    }
    Ok(states)
}

/// A device that has changed and has no state has been renamed.
fn save_by_device<T: Serialize>(
    connection: &Connection,
    table: &str,
    changed: &HashSet<Name>,
    states: &ByDevice<T>,
) -> rusqlite::Result<()> {
    let statement = |sql: String| connection.prepare_cached(&sql);
    for device in changed {
        match states.get(device) {
            Some(state) => {
                statement(format!("REPLACE INTO {table} VALUES (?, ?)"))?.execute((&**device, json(state)))?
            }
            None => statement(format!("DELETE FROM {table} WHERE device = ?"))?.execute([&**device])?,
        };
    }
    Ok(())
}

/// Many events are counted in the index of times, which is far smaller than they are.
pub fn count_after(connection: &Connection, id: u64) -> rusqlite::Result<u64> {
    let query = "SELECT iif(coalesce(max(id), 0) - ?1 < 1000, (SELECT count(*) FROM events WHERE id > ?1),
        (SELECT count(*) FROM events INDEXED BY events_by_time WHERE id > ?1)) FROM events";
    connection.query_row(query, [id], |row| row.get(0))
}

pub fn save(
    connection: &Connection,
    unsaved: &Unsaved,
    alarm_states: &AlarmStates,
    handlings: &ByDevice<Handling>,
    marks: &Marks,
    followers: &Followers,
) -> rusqlite::Result<()> {
    let statement = |sql| connection.prepare_cached(sql);
    let mut insert = statement("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?)")?;
    for event in &unsaved.events {
        let class = event.change.class().map(<&str>::from);
        insert.execute((event.id, event.time.0, &*event.device, class, json(event)))?;
    }
    save_by_device(connection, "standings", &unsaved.devices, alarm_states)?;
    save_by_device(connection, "handlings", &unsaved.devices, handlings)?;
    unsaved.aliases.iter().try_for_each(|aliases| aliases.save(connection))?;
    for (id, head) in &unsaved.records {
        statement("REPLACE INTO records VALUES (?, ?, ?, ?)")?.execute((
            id,
            head.start.0,
            head.end.0,
            json(&head.contents),
        ))?;
    }
    for (record, part) in &unsaved.samples {
        statement("INSERT INTO samples VALUES (?, ?)")?.execute((record, json(part)))?;
    }
    for (mark, value) in marks {
        statement("REPLACE INTO marks VALUES (?, ?)")?.execute((mark.name(), value))?;
    }
    statement("DELETE FROM marks WHERE instr(name, ?) = 1")?.execute([CURSOR_MARK])?;
    for (name, progress) in followers.iter() {
        let mark = if &**name == BROKER { BROKER_MARK.into() } else { format!("{CURSOR_MARK}{name}") };
        statement("REPLACE INTO marks VALUES (?, ?)")?.execute((mark, progress.delivered))?;
    }
    Ok(())
}
