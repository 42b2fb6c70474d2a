//! Reading the history, from inside the service or beside it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use rusqlite::Connection;
use tracing::warn;

use super::batch::{Batch, Resolution};
use super::row;
use super::schema::{DEVICE_MASK, NameIds};
use crate::device::logbook::{Entry, Logbook};
use crate::model::rollup::{Bucket, HOUR_MS};
use crate::model::service_log::ServiceLog;
use crate::model::{Name, Time};
use crate::store::Aliases;

/// The file, and what has yet to be written to it. A device is found by any of its names, and given by
/// its present one.
#[derive(Clone, Copy, Debug)]
pub struct HistoryReader<'a> {
    pub(super) connection: &'a Connection,
    pub(super) unsaved: &'a Batch,
    pub(super) aliases: &'a Aliases,
    /// It corrects the causes of runs.
    pub service_log: &'a ServiceLog,
}

/// Which buckets, and which of their values.
#[derive(Clone, Copy, Debug)]
pub struct Selection<'a> {
    /// `None` for all.
    pub device: Option<&'a str>,
    pub keys: &'a [Name],
}

type LogRow = (u64, Option<Entry>);

/// A place in the log, counted from its newest end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogCursor {
    start: Time,
    /// How many of the entries with that very start have been given.
    given: u16,
}

impl fmt::Display for LogCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.start.0, self.given)
    }
}

impl FromStr for LogCursor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(start, given): (&str, &str)| {
            Some(Self { start: Time(start.parse().ok()?), given: given.parse().ok()? })
        };
        text.split_once('_').and_then(parse).ok_or("it is not a cursor that an earlier page gave")
    }
}

impl HistoryReader<'_> {
    pub fn logbook(&self, device: &str) -> Option<&Logbook> {
        self.unsaved.logbooks.get(device)
    }

    /// The devices and the keys that it has ever had.
    pub fn names(&self) -> rusqlite::Result<(BTreeSet<Name>, BTreeSet<Name>)> {
        let unsaved = &self.unsaved.minutes;
        let devices = NameIds::devices(self.connection)?.ids.into_keys();
        let keys = NameIds::keys(self.connection)?.ids.into_keys();
        let renamed = self.aliases.iter().flat_map(|(old, new)| [old.clone(), new.clone()]);
        Ok((
            devices.chain(unsaved.keys().map(|(_, device)| device.clone())).chain(renamed).collect(),
            keys.chain(unsaved.values().flat_map(|bucket| bucket.values.keys().cloned())).collect(),
        ))
    }

    /// Whether the minutes reach as far back as the hours do, from `since` on.
    pub fn has_minutes(&self, since: Time) -> rusqlite::Result<bool> {
        let since = Resolution::Hours.floor(since);
        let Some(hour) = Resolution::Hours.first(self.connection, since)? else { return Ok(true) };
        Ok(Resolution::Minutes
            .first(self.connection, since)?
            .is_some_and(|minute| minute.0 < hour.0 + HOUR_MS))
    }

    /// Visits the buckets that overlap `span`, oldest first, each with its start.
    pub fn scan(
        &self,
        tier: Resolution,
        span: Range<Time>,
        selection: Selection,
        mut visit: impl FnMut(&Name, Time, Bucket),
    ) -> rusqlite::Result<()> {
        let span = tier.floor(span.start)..tier.ceiling(span.end);
        let is_wanted =
            |device: &Name| selection.device.is_none_or(|wanted| self.aliases.are_one(wanted, device));
        let devices = NameIds::devices(self.connection)?.by_id(is_wanted);
        let keys = NameIds::keys(self.connection)?.by_id(|key| selection.keys.contains(key));
        let mut unsaved = self.unsaved.buckets(tier);
        unsaved.retain(|(time, device), bucket| {
            bucket.values.retain(|key, _| selection.keys.contains(key));
            span.contains(time) && is_wanted(device)
        });
        let mut statement = self.connection.prepare_cached(&format!(
            "SELECT slot, totals, spreads FROM {} WHERE slot >= ? AND slot < ? ORDER BY slot",
            tier.table()
        ))?;
        let (mut from, mut damaged) = (devices.keys().next().map(|_| tier.slot(span.start)), 0);
        while let Some(first) = from.take() {
            let mut rows = statement.query((first, tier.slot(span.end)))?;
            while let Some(stored) = rows.next()? {
                let slot: i64 = stored.get(0)?;
                let id = (slot & DEVICE_MASK) as u32;
                let Some(device) = devices.get(&id) else {
                    // It seeks past the other devices' rows, which in a large plant fill whole pages.
                    let later = devices.range(id..).map(|(id, _)| i64::from(*id));
                    let in_next_bucket = devices.keys().map(|id| DEVICE_MASK + 1 + i64::from(*id));
                    from = later
                        .chain(in_next_bucket)
                        .next()
                        .and_then(|id| (slot & !DEVICE_MASK).checked_add(id));
                    break;
                };
                let Some(mut bucket) = unpack(stored, &keys) else {
                    damaged += 1;
                    continue;
                };
                let time = tier.time(slot);
                unsaved.remove(&(time, device.clone())).inspect(|newer| bucket.merge(newer));
                visit(self.aliases.present(device), time, bucket);
            }
        }
        if damaged > 0 {
            warn!("{damaged} rows of the history are damaged, and count as gaps");
        }
        unsaved
            .into_iter()
            .for_each(|((time, device), bucket)| visit(self.aliases.present(&device), time, bucket));
        Ok(())
    }

    /// Visits what lies in `span`, oldest first, each piece with its start and end: whole hours, and
    /// minutes at the edges. Where those minutes have expired, the hour's share stands in.
    pub fn cover(
        &self,
        span: Range<Time>,
        selection: Selection,
        mut visit: impl FnMut(&Name, Range<Time>, Bucket),
    ) -> rusqlite::Result<()> {
        let first_hour = Resolution::Hours.ceiling(span.start).min(span.end);
        let last_hour = Resolution::Hours.floor(span.end).max(first_hour);
        let parts =
            [(span.start..first_hour, true), (first_hour..last_hour, false), (last_hour..span.end, true)];
        for (part, is_edge) in parts.into_iter().filter(|(part, _)| !part.is_empty()) {
            let tier = if is_edge && self.has_minutes(part.start)? {
                Resolution::Minutes
            } else {
                Resolution::Hours
            };
            self.scan(tier, part.clone(), selection, |device, start, mut bucket| {
                let piece = start.max(part.start)..Time(start.0 + tier.millis()).min(part.end);
                if tier == Resolution::Hours {
                    bucket.totals =
                        bucket.totals.times((piece.end.0 - piece.start.0) as f64 / HOUR_MS as f64);
                }
                visit(device, piece, bucket);
            })?;
        }
        Ok(())
    }

    /// The runs and outages that touch `span`, in order of their start. An empty list of devices is all.
    pub fn log(&self, span: Range<Time>, devices: &[String]) -> rusqlite::Result<Vec<Entry>> {
        self.newest_of_log(span, devices, usize::MAX, |_| true)
    }

    /// The row at which the file's log is taken up, and the next rows in the order in which they were written. A
    /// damaged one has no entry. It is taken up at its end if `row` is `None`, and at its start if it has begun anew.
    pub fn log_after(&self, row: Option<u64>, limit: usize) -> rusqlite::Result<(u64, Vec<LogRow>)> {
        let last =
            self.connection.query_row("SELECT ifnull(max(rowid), 0) FROM log", [], |row| row.get(0))?;
        let after = row.map_or(last, |row| if row <= last { row } else { 0 });
        let mut read =
            self.connection.prepare("SELECT rowid, body FROM log WHERE rowid > ? ORDER BY rowid LIMIT ?")?;
        let rows = read.query_map((after, limit), |row| {
            Ok((row.get(0)?, row.get::<_, String>(1).ok().and_then(|body| serde_json::from_str(&body).ok())))
        })?;
        Ok((after, rows.collect::<Result<_, _>>()?))
    }

    /// Of those that are `wanted`, the last `limit` before a cursor, and the cursor for older ones if any.
    pub fn page_of_log(
        &self,
        span: Range<Time>,
        devices: &[String],
        before: Option<LogCursor>,
        limit: usize,
        wanted: impl Fn(&Entry) -> bool,
    ) -> rusqlite::Result<(Vec<Entry>, Option<LogCursor>)> {
        let end = before.map_or(span.end, |before| span.end.min(Time(before.start.0.saturating_add(1))));
        let given = before.map_or(0, |before| usize::from(before.given));
        let mut entries =
            self.newest_of_log(span.start..end, devices, limit.saturating_add(given + 1), wanted)?;
        let at = |entries: &[Entry], start| entries.iter().filter(|entry| entry.span().0 == start).count();
        let given = before.map_or(0, |before| given.min(at(&entries, before.start)));
        let (first, last) = ((entries.len() - given).saturating_sub(limit), entries.len() - given);
        let older = entries.get(first).filter(|_| first > 0).map(|oldest| {
            let start = oldest.span().0;
            LogCursor { start, given: at(&entries[first..], start).try_into().unwrap_or(u16::MAX) }
        });
        Ok((entries.drain(first..last).collect(), older))
    }

    /// Of those, the last `limit` that are `wanted`.
    pub fn newest_of_log(
        &self,
        span: Range<Time>,
        devices: &[String],
        limit: usize,
        wanted: impl Fn(&Entry) -> bool,
    ) -> rusqlite::Result<Vec<Entry>> {
        let is_listed = |device: &str| {
            devices.is_empty() || devices.iter().any(|listed| self.aliases.are_one(listed, device))
        };
        let renamed = |mut entry: Entry| {
            let device = match &mut entry {
                Entry::Run(run) => &mut run.device,
                Entry::Outage(outage) => &mut outage.device,
            };
            *device = self.aliases.present(device).clone();
            if let Entry::Run(run) = &mut entry {
                self.service_log.cause(&run.device, run.start).inspect(|said| run.correct(said));
            }
            entry
        };
        let mut places: Vec<(i64, Name, i64)> = Vec::new();
        let mut index = self
            .connection
            .prepare_cached("SELECT start, rowid, device FROM log WHERE end >= ? AND start < ?")?;
        for place in index.query_map((span.start.0, span.end.0), |row| row.try_into())? {
            let (start, id, device): (i64, i64, String) = place?;
            places.extend(
                is_listed(&device).then(|| (start, self.aliases.present(&device.into()).clone(), id)),
            );
        }
        places.sort_unstable();
        let mut read = self.connection.prepare_cached("SELECT body FROM log WHERE rowid = ?")?;
        let mut entries = Vec::new();
        while entries.len() < limit
            && let Some((_, _, id)) = places.pop()
        {
            for body in read.query_map([id], |row| row.get::<_, String>(0))? {
                match serde_json::from_str(&body?) {
                    Ok(entry) => entries.extend(Some(renamed(entry)).filter(&wanted)),
                    Err(cause) => warn!("row {id} of the run log is damaged: {cause}"),
                }
            }
        }
        entries.reverse();
        let open = self.unsaved.logbooks.values().flat_map(Logbook::open_entries).map(renamed);
        // The service may have written a row since the logbooks were read.
        let open: Vec<_> = open.filter(|open| !entries.iter().any(|written| open.is_same(written))).collect();
        entries.extend(self.unsaved.entries.iter().cloned().map(renamed).chain(open).filter(|entry| {
            let (start, end) = entry.span();
            start < span.end
                && end.is_none_or(|end| end >= span.start)
                && is_listed(entry.device())
                && wanted(entry)
        }));
        entries.sort_by_cached_key(|entry| (entry.span().0, entry.device().clone()));
        entries.drain(..entries.len().saturating_sub(limit));
        Ok(entries)
    }
}

fn unpack(stored: &rusqlite::Row, keys: &BTreeMap<u32, Name>) -> Option<Bucket> {
    let blob = |column: usize| stored.get_ref(column).ok()?.as_blob().ok();
    let values = if keys.is_empty() { Vec::new() } else { row::unpack_values(blob(2)?)? };
    let values = values.into_iter().filter_map(|(id, spread)| Some((keys.get(&id)?.clone(), spread)));
    Some(Bucket { totals: row::unpack_totals(blob(1)?)?, values: values.collect() })
}
