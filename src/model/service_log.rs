//! What people have recorded about a set for good: the work done on it, and the true cause of a run. Each entry
//! is an event that no retention deletes. None is ever changed; a later one corrects it.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use super::service::{Job, LastDone};
use super::{Change, Event, Name, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Work {
    pub name: Name,
    /// The site's day on which it was done.
    pub date: Date,
    pub hour_meter: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// The id of the entry whose place it takes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub corrects: Option<u64>,
    /// Whether it only strikes that entry out, as the work was never done.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub void: bool,
    pub by: Name,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum StartCause {
    MainsFailure,
    Test,
    Manual,
    /// A command sent through `sgd`.
    Remote,
    #[default]
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunCause {
    /// The run's start.
    pub run: Time,
    pub cause: StartCause,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    pub by: Name,
}

#[derive(Clone, Debug, Serialize)]
pub struct WorkEntry {
    /// Its event's id and time.
    pub id: u64,
    pub recorded: Time,
    pub device: Name,
    #[serde(flatten)]
    pub work: Work,
    /// The id of the entry that has taken its place.
    pub corrected_by: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub struct ServiceLog {
    /// In the order in which it was recorded.
    work: Vec<WorkEntry>,
    /// The latest for each device and start of a run.
    causes: BTreeMap<(Name, Time), RunCause>,
}

impl ServiceLog {
    /// `events` are in order, and under their devices' present names.
    pub fn of(events: impl IntoIterator<Item = Event>) -> Self {
        let mut log = Self::default();
        for Event { id, time, device, change, .. } in events {
            match change {
                Change::Service(work) => {
                    let earlier =
                        work.corrects.and_then(|id| log.work.iter_mut().rfind(|entry| entry.id == id));
                    earlier.into_iter().for_each(|entry| entry.corrected_by = Some(id));
                    log.work.push(WorkEntry { id, recorded: time, device, work, corrected_by: None });
                }
                Change::RunCause(cause) => _ = log.causes.insert((device, cause.run), cause),
                _ => {}
            }
        }
        log
    }

    /// Every entry, the corrected ones too.
    pub fn entries(&self) -> &[WorkEntry] {
        &self.work
    }

    pub fn cause(&self, device: &Name, run: Time) -> Option<&RunCause> {
        self.causes.get(&(device.clone(), run))
    }

    /// The start of the latest run that a person has called a test.
    pub fn last_test(&self, device: &str) -> Option<Time> {
        let tests =
            self.causes.iter().filter(|((of, _), said)| **of == *device && said.cause == StartCause::Test);
        tests.map(|(_, said)| said.run).max()
    }

    /// The latest work on each of a device's jobs.
    pub fn last_done(&self, device: &str, jobs: &[Job]) -> BTreeMap<Name, LastDone> {
        let latest = |job: &Job| {
            let entries = self.work.iter().filter(|entry| {
                *entry.device == *device && entry.stands() && job.is_called(&entry.work.name)
            });
            let WorkEntry { work, .. } = entries.max_by_key(|entry| (entry.work.date, entry.id))?;
            Some((job.name.clone(), LastDone { hours: work.hour_meter, date: Some(work.date) }))
        };
        jobs.iter().filter_map(latest).collect()
    }
}

impl WorkEntry {
    /// Whether it tells of work, and nothing has corrected it.
    pub fn stands(&self) -> bool {
        !self.work.void && self.corrected_by.is_none()
    }
}

impl StartCause {
    /// `mains failure`
    pub fn words(self) -> String {
        self.to_string().replace('_', " ")
    }
}
