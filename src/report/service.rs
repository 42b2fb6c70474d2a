//! The service log as `sgd service` and the API list it: what falls due, and what has been done.

use std::collections::HashMap;
use std::time::Duration;

use jiff::civil::Date;
use serde::Serialize;

use crate::config::DeviceConfig;
use crate::device::logbook::Logbook;
use crate::model::rollup::Sum;
use crate::model::service::ServiceDue;
use crate::model::service_log::{ServiceLog, WorkEntry};
use crate::model::symptom::HOUR_METER;
use crate::model::{Name, Time};
use crate::store::history::{HistoryReader, Resolution, Selection};

/// How much a set runs is taken from this much of its past, of which it must have been seen for a week.
const PACE_OVER: Duration = Duration::from_hours(90 * 24);
const LEAST_DAYS_SEEN: f64 = 7.0;

/// How long before a day the hour meter may have last been read, for it to count as that day's.
const METER_WITHIN: Duration = Duration::from_hours(24);

#[derive(Debug, Serialize)]
pub struct ServiceList {
    /// The soonest first.
    pub due: Vec<DueJob>,
    /// Oldest first, with the entries that have been corrected.
    pub done: Vec<WorkEntry>,
}

#[derive(Debug, Serialize)]
pub struct DueJob {
    pub device: Name,
    #[serde(flatten)]
    pub status: ServiceDue,
    /// `None` if it is due already, or if nothing tells when it will be.
    pub likely_date: Option<Date>,
}

/// How a set's jobs stand. Its `logbook` may be older than the log.
pub fn jobs(set: &DeviceConfig, logbook: Option<&Logbook>, log: &ServiceLog, now: Time) -> Vec<ServiceDue> {
    let mut logbook = logbook.cloned().unwrap_or_default();
    logbook.note_service_log(&set.name, &set.upkeep, log);
    logbook.services(&set.upkeep, now).collect()
}

impl ServiceList {
    /// Each set comes with its logbook. `paces` are their running hours a day. With `device`, it lists that one alone.
    pub fn new<'a>(
        sets: impl Iterator<Item = (&'a DeviceConfig, Option<Logbook>)>,
        log: &ServiceLog,
        paces: &HashMap<Name, f64>,
        device: Option<&str>,
        now: Time,
    ) -> Self {
        let is_listed = |name: &Name| device.is_none_or(|device| device == &**name);
        let mut due = Vec::new();
        for (set, logbook) in sets.filter(|(set, _)| is_listed(&set.name)) {
            for (job, status) in set.upkeep.services.iter().zip(jobs(set, logbook.as_ref(), log, now)) {
                let likely_date = status.likely_date(paces.get(&set.name).copied(), now.date(&job.zone));
                due.push(DueJob { device: set.name.clone(), status, likely_date });
            }
        }
        due.sort_by_key(|job| (job.status.due != Some(true), job.likely_date.is_none(), job.likely_date));
        let mut done = Vec::from_iter(log.entries().iter().filter(|entry| is_listed(&entry.device)).cloned());
        done.sort_by_key(|entry| (entry.work.date, entry.id));
        Self { due, done }
    }
}

/// Each set's running hours a day, of late.
pub fn paces(reader: HistoryReader, now: Time) -> rusqlite::Result<HashMap<Name, f64>> {
    let mut sums = HashMap::<Name, (Time, f64)>::new();
    reader.scan(
        Resolution::Hours,
        now.minus(PACE_OVER)..now,
        Selection { device: None, keys: &[] },
        |set, time, bucket| {
            if let Some(hours) = bucket.totals.known(Sum::Hours) {
                sums.entry(set.clone()).or_insert((time, 0.0)).1 += hours;
            }
        },
    )?;
    let pace = |(set, (first, hours)): (Name, (Time, f64))| {
        let days = (now.seconds() - first.seconds()) / 86_400.0;
        (days >= LEAST_DAYS_SEEN).then_some((set, hours / days))
    };
    Ok(sums.into_iter().filter_map(pace).collect())
}

/// What the hour meter showed as a day began. Work that is dated to that day then falls due early rather than late.
pub fn hour_meter_at(reader: HistoryReader, device: &str, midnight: Time) -> rusqlite::Result<Option<f64>> {
    let (mut reading, keys) = (None, [HOUR_METER.into()]);
    let (span, selection) = (
        midnight.minus(METER_WITHIN)..midnight.plus(METER_WITHIN),
        Selection { device: Some(device), keys: &keys },
    );
    reader.scan(Resolution::Hours, span, selection, |_, time, bucket| {
        if let Some(hours) = bucket.values.get(HOUR_METER).filter(|hours| hours.min > 0.0) {
            reading = if time < midnight { Some(hours.max) } else { reading.or(Some(hours.min)) };
        }
    })?;
    Ok(reading)
}
