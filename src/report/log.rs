//! The run log and the log of outages, as the API and `sgd runs` list them.

use jiff::tz::TimeZone;
use serde::Serialize;
use serde_json::Value;

use super::csv;
use crate::device::logbook::{Entry, Outage, Run, RunOutcome};
use crate::model::{Time, json, rounded};

/// Which of the history's two logs is listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Log {
    Runs,
    Outages,
}

/// What some runs add up to. Energy and fuel are those of the runs that tell of them.
#[derive(Debug, PartialEq, Serialize)]
pub struct RunTotals {
    pub runs: usize,
    pub failed_starts: usize,
    pub run_seconds: f64,
    pub loaded_seconds: f64,
    pub energy_kwh: Option<f64>,
    pub fuel_litres: Option<f64>,
}

impl RunTotals {
    pub fn of(entries: &[Entry]) -> Self {
        let runs = || entries.iter().filter_map(Entry::run);
        let sum = |figure: fn(&Run) -> Option<f64>| {
            runs().filter_map(figure).reduce(|a, b| a + b).map(|sum| rounded(sum, 2))
        };
        Self {
            runs: runs().count(),
            failed_starts: runs().filter(|run| run.outcome == RunOutcome::FailedToStart).count(),
            run_seconds: sum(|run| Some(run.run_seconds)).unwrap_or_default(),
            loaded_seconds: sum(|run| Some(run.loaded_seconds)).unwrap_or_default(),
            energy_kwh: sum(|run| run.energy_kwh),
            fuel_litres: sum(|run| run.fuel_litres),
        }
    }
}

impl Log {
    pub fn holds(self, entry: &Entry) -> bool {
        entry.run().is_some() == (self == Self::Runs)
    }

    pub fn json(self, entries: &[Entry]) -> String {
        match self {
            Self::Runs => json(&Vec::from_iter(entries.iter().filter_map(Entry::run))),
            Self::Outages => json(&Vec::from_iter(entries.iter().filter_map(Entry::outage))),
        }
    }

    /// It has the columns of the JSON. A run's trips are one cell, with the ids of their alarms.
    /// `site_start` and `site_end` repeat its times in the site's zone.
    pub fn csv(self, entries: &[Entry], zone: &TimeZone) -> String {
        let fields = |entry: &Entry| match entry {
            Entry::Outage(outage) => csv::fields(outage),
            Entry::Run(run) => {
                let mut fields = csv::fields(run);
                let alarms: Vec<&str> = run.trips.iter().map(|trip| &*trip.alarm).collect();
                fields.insert("trips".into(), Value::from(alarms.join(" ")));
                fields
            }
        };
        let header = match self {
            Self::Runs => csv::fields(&Run::default()),
            Self::Outages => csv::fields(&Outage::default()),
        };
        let with_times = |mut fields: csv::Cells, start: Option<Time>, end: Option<Time>| {
            for (column, time) in [("site_start", start), ("site_end", end)] {
                fields.insert(column.into(), time.map(|time| time.in_zone(zone)).into());
            }
            fields
        };
        let rows =
            entries.iter().map(|entry| with_times(fields(entry), Some(entry.span().0), entry.span().1));
        csv::table(&with_times(header, None, None), rows)
    }
}
