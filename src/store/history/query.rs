//! Reading the history, from inside the service or beside it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rusqlite::Connection;
use tracing::warn;

use super::batch::{Batch, Resolution};
use super::row;
use super::schema::{DEVICE_MASK, NameIds};
use crate::analysis::logbook::{Entry, Logbook};
use crate::analysis::rollup::{Bucket, HOUR_MS};
use crate::model::{Name, Time};

/// Rows are read in pages, so that a long query never keeps the service from writing.
const PAGE: usize = 5000;

/// The file, and what has yet to be written to it.
#[derive(Clone, Copy, Debug)]
pub struct HistoryReader<'a> {
    pub(super) connection: &'a Connection,
    pub(super) unsaved: &'a Batch,
}

/// Which buckets, and which of their values.
#[derive(Clone, Copy, Debug)]
pub struct Selection<'a> {
    /// `None` for all.
    pub device: Option<&'a str>,
    pub keys: &'a [Name],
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
        Ok((
            devices.chain(unsaved.keys().map(|(_, device)| device.clone())).collect(),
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
        let is_wanted = |device: &Name| selection.device.is_none_or(|wanted| wanted == &**device);
        let devices = NameIds::devices(self.connection)?.by_id(is_wanted);
        let keys = NameIds::keys(self.connection)?.by_id(|key| selection.keys.contains(key));
        let mut unsaved = self.unsaved.buckets(tier);
        unsaved.retain(|(time, device), bucket| {
            bucket.values.retain(|key, _| selection.keys.contains(key));
            span.contains(time) && is_wanted(device)
        });
        let mut statement = self.connection.prepare_cached(&format!(
            "SELECT slot, totals, spreads FROM {} WHERE slot >= ?1 AND slot < ?2
               AND (?3 IS NULL OR slot & {DEVICE_MASK} = ?3) ORDER BY slot LIMIT {PAGE}",
            tier.table()
        ))?;
        let only = selection.device.and(devices.keys().next());
        let (mut from, mut damaged) = (tier.slot(span.start), 0);
        let mut more = !devices.is_empty();
        while more {
            let (mut rows, mut count) = (statement.query((from, tier.slot(span.end), only))?, 0);
            while let Some(stored) = rows.next()? {
                let slot: i64 = stored.get(0)?;
                (from, count) = (slot + 1, count + 1);
                let Some(device) = devices.get(&((slot & DEVICE_MASK) as u32)) else { continue };
                let Some(mut bucket) = unpack(stored, &keys) else {
                    damaged += 1;
                    continue;
                };
                let time = tier.time(slot);
                unsaved.remove(&(time, device.clone())).inspect(|newer| bucket.merge(newer));
                visit(device, time, bucket);
            }
            more = count == PAGE;
        }
        if damaged > 0 {
            warn!("{damaged} rows of the history are damaged, and count as gaps");
        }
        unsaved.into_iter().for_each(|((time, device), bucket)| visit(&device, time, bucket));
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

    /// Of those, the last `limit` that are `wanted`.
    pub fn newest_of_log(
        &self,
        span: Range<Time>,
        devices: &[String],
        limit: usize,
        wanted: impl Fn(&Entry) -> bool,
    ) -> rusqlite::Result<Vec<Entry>> {
        let is_listed = |device: &str| devices.is_empty() || devices.iter().any(|listed| listed == device);
        let mut places: Vec<(i64, i64)> = Vec::new();
        let mut index = self
            .connection
            .prepare_cached("SELECT start, rowid, device FROM log WHERE end >= ? AND start < ?")?;
        for place in index.query_map((span.start.0, span.end.0), |row| row.try_into())? {
            let (start, id, device): (i64, i64, String) = place?;
            places.extend(is_listed(&device).then_some((start, id)));
        }
        places.sort_unstable();
        let mut read = self.connection.prepare_cached("SELECT body FROM log WHERE rowid = ?")?;
        let mut entries = Vec::new();
        while entries.len() < limit
            && let Some((_, id)) = places.pop()
        {
            for body in read.query_map([id], |row| row.get::<_, String>(0))? {
                match serde_json::from_str(&body?) {
                    Ok(entry) => entries.extend(Some(entry).filter(&wanted)),
                    Err(cause) => warn!("row {id} of the run log is damaged: {cause}"),
                }
            }
        }
        entries.reverse();
        let open = self.unsaved.logbooks.values().flat_map(Logbook::open_entries);
        // The service may have written a row since the logbooks were read.
        let open: Vec<_> = open.filter(|open| !entries.iter().any(|written| open.is_same(written))).collect();
        entries.extend(self.unsaved.entries.iter().cloned().chain(open).filter(|entry| {
            let (start, end) = entry.span();
            start < span.end
                && end.is_none_or(|end| end >= span.start)
                && is_listed(entry.device())
                && wanted(entry)
        }));
        entries.sort_by_key(|entry| entry.span().0);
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
