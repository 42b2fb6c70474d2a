//! Putting a trip record together. Every time in it is on the wall clock as that stood at the trip,
//! so a step of the clock changes neither its order nor its content.

use indexmap::{IndexMap, IndexSet};
use rusqlite::{Connection, OptionalExtension};
use serde::{Deserialize, Serialize};

use super::query::Filter;
use super::reader::JournalReader;
use crate::analysis::summary;
use crate::model::switchboard::BusbarAlarm;
use crate::model::{Caption, Captions, Circumstances, Event, FaultCode, Name, Record, Sample, Time};
use crate::store::database::DiskError;

/// The most events that a record lists on each side of its trip. In a storm, the nearest are kept.
pub const EVENTS_EACH_SIDE: usize = 2500;

/// One row of a record in the file. Each adds to those before it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Part {
    Own(Vec<Sample>),
    Neighbours {
        neighbours: IndexMap<Name, Vec<Sample>>,
    },
    /// As the config had them at the trip.
    Captions {
        points: Captions,
    },
    /// Those that were active when the trip was read.
    FaultCodes {
        fault_codes: IndexSet<FaultCode>,
    },
    Circumstances {
        circumstances: Circumstances,
    },
}

/// A record's header: the time and the events that it covers.
#[derive(Clone, Debug)]
pub struct Head {
    pub start: Time,
    pub end: Time,
    pub contents: Contents,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contents {
    /// Events with a lower id are from before the service started, so only their timestamps can place them.
    pub by_time_below: u64,
    pub stretches: Vec<EventStretch>,
    pub closed: bool,
}

/// Events between which the wall clock made no step.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct EventStretch {
    pub first: u64,
    pub last: u64,
    /// The milliseconds to add to their times.
    pub shift: i64,
}

impl Head {
    pub fn renumber(&mut self, moved: impl Fn(u64) -> u64) {
        for stretch in &mut self.contents.stretches {
            (stretch.first, stretch.last) = (moved(stretch.first), moved(stretch.last));
        }
    }
}

/// The record that `event` belongs to.
pub fn of(source: &JournalReader, event: u64) -> Result<Option<Record>, DiskError> {
    let found = source.events(&Filter::after(event.saturating_sub(1), 1))?.pop();
    let trip = found.filter(|stored| stored.id == event).and_then(|stored| stored.event().ok());
    let Some(Event { record: Some(id), device, time, change, .. }) = trip else { return Ok(None) };
    let (Some(head), parts) = source.parts(id)? else { return Ok(None) };

    let Contents { by_time_below, stretches, .. } = &head.contents;
    let by_time = Filter {
        since: Some(head.start),
        until: Some(head.end),
        before: Some(*by_time_below),
        ..Filter::default()
    };
    let by_id = stretches.first().zip(stretches.last()).map(|(first, last)| Filter {
        before: Some(last.last.saturating_add(1)),
        ..Filter::after(first.first.saturating_sub(1), 0)
    });
    let mut listed = Vec::new();
    for part in [by_time].into_iter().chain(by_id) {
        let part = Filter { limit: EVENTS_EACH_SIDE, ..part };
        listed.extend(source.events(&Filter {
            before: part.before.min(Some(event)),
            newest: true,
            ..part.clone()
        })?);
        listed.extend(source.events(&Filter { after: part.after.max(event.saturating_sub(1)), ..part })?);
    }
    listed.drain(..listed.partition_point(|stored| stored.id < event).saturating_sub(EVENTS_EACH_SIDE));

    let at_the_trip = |id: u64, time: Time| {
        let stretch = stretches.iter().find(|stretch| (stretch.first..=stretch.last).contains(&id));
        Time(time.0.saturating_add(stretch.map_or(0, |stretch| stretch.shift)))
    };
    let events = listed.into_iter().filter_map(|stored| stored.event().ok());
    let events = events.map(|event| Event { time: at_the_trip(event.id, event.time), ..event }).collect();
    let complete = !source.is_open(id, &head);
    let mut record =
        Record { event, device, time: at_the_trip(event, time), complete, events, ..join(parts) };
    let responses = source.events(&Filter::responses_to(id))?;
    record.responses = responses.iter().filter_map(|stored| stored.event().ok()).collect();
    if let Some(blackout) = change.raised().filter(|alarm| **alarm == BusbarAlarm::Blackout.alarm()) {
        let (devices, alarms) = (vec![record.device.to_string()], vec![blackout.id.to_string()]);
        let clear = source.events(&Filter { devices, alarms, ..Filter::after(event, 1) })?.pop();
        let clear =
            clear.and_then(|stored| stored.event().ok()).filter(|clear| !clear.time_quality.withdrawn);
        record.restored = clear.map(|clear| clear.time);
    }
    summary::sum_up(&mut record, source.units);
    Ok(Some(record))
}

fn join(parts: Vec<Part>) -> Record {
    let (mut record, mut captions) = (Record::default(), Captions::new());
    for part in parts {
        match part {
            Part::Own(samples) => record.samples.extend(samples),
            Part::Neighbours { neighbours } => {
                for (name, samples) in neighbours {
                    record.neighbours.entry(name).or_default().extend(samples);
                }
            }
            Part::Captions { points } => captions = points,
            Part::FaultCodes { fault_codes } => record.fault_codes = fault_codes,
            Part::Circumstances { circumstances } => record.circumstances = circumstances,
        }
    }
    // A record of format 1 has no captions.
    let keys: IndexSet<&Name> = record.samples.iter().flat_map(|sample| sample.values.keys()).collect();
    captions.retain(|key, _| keys.contains(key));
    for key in keys {
        captions.entry(key.clone()).or_insert_with(|| Caption::built_in(key));
    }
    Record { points: captions, ..record }
}

/// What the file has of a record.
pub fn parts(connection: &Connection, record: u64) -> rusqlite::Result<(Option<Head>, Vec<Part>)> {
    let head = |row: &rusqlite::Row| {
        // Format 1 has no such column, and placed every event by its timestamp.
        let contents =
            row.get::<_, String>("contents").ok().and_then(|json| serde_json::from_str(&json).ok());
        let by_time = Contents { by_time_below: u64::MAX, stretches: Vec::new(), closed: false };
        Ok(Head {
            start: Time(row.get("start")?),
            end: Time(row.get("end")?),
            contents: contents.unwrap_or(by_time),
        })
    };
    let head = connection.query_row("SELECT * FROM records WHERE id = ?", [record], head).optional()?;
    let mut parts = Vec::new();
    let mut bodies = connection.prepare("SELECT body FROM samples WHERE record = ? ORDER BY rowid")?;
    for body in bodies.query_map([record], |row| row.get::<_, String>(0))? {
        parts.extend(serde_json::from_str::<Part>(&body?).ok());
    }
    Ok((head, parts))
}
