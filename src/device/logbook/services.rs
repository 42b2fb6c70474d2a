//! Where each of a set's jobs counts from. It keeps a job due when the controller is replaced, and its hour meter
//! with it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::service::{Job, LastDone, ServiceDue};
use crate::model::{Name, Time};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Services {
    /// For each job that was pending at a change of meter: the hour at which it falls due, and what to add
    /// to the new meter. Once it is done, it falls due at another hour, which is then the new meter's.
    carried: Vec<(f64, f64)>,
    /// The old meter's last reading, until the new one has been read.
    replaced_at: Option<f64>,
    /// The latest work on each job, by the service log.
    pub logged: BTreeMap<Name, LastDone>,
    /// The day and the hour meter when each job was first in the config, for one whose `last` lacks either.
    first_seen: BTreeMap<Name, LastDone>,
}

impl Services {
    pub fn carry_over(&mut self, jobs: &[Job], old_meter: Option<f64>) {
        let dues = jobs.iter().filter_map(|job| job.due_at_hours(self.last(job)));
        self.carried = dues.map(|due| (due, self.offset(due))).collect();
        self.replaced_at = self.replaced_at.or(old_meter);
    }

    pub fn follow_meter(&mut self, meter: Option<f64>) {
        if let Some(new) = meter
            && let Some(old) = self.replaced_at.take()
        {
            self.carried.iter_mut().for_each(|(_, offset)| *offset += old - new);
        }
    }

    /// Notes the jobs that are new. Returns whether that is worth saving.
    pub fn follow_jobs(&mut self, jobs: &[Job], meter: Option<f64>, time: Time) -> bool {
        self.first_seen.retain(|name, _| jobs.iter().any(|job| job.name == *name));
        let mut is_news = false;
        for job in jobs {
            let first = self.first_seen.entry(job.name.clone()).or_default();
            let known = LastDone {
                hours: first.hours.or(meter),
                date: first.date.or_else(|| Some(time.date(&job.zone))),
            };
            is_news |= std::mem::replace(first, known) != known;
        }
        is_news
    }

    pub fn status(&self, job: &Job, meter: Option<f64>, time: Time) -> ServiceDue {
        let (last, today) = (self.last(job), time.date(&job.zone));
        let last = LastDone { hours: last.hours.or(meter), date: last.date.or(Some(today)) };
        let offset = job.due_at_hours(last).map_or(0.0, |due| self.offset(due));
        job.status(last, self.replaced_at.or(meter).map(|hours| hours + offset), today)
    }

    /// The log overrules the config, unless it only tells of work from before the config's.
    fn last(&self, job: &Job) -> LastDone {
        let first = self.first_seen.get(&job.name).copied().unwrap_or_default();
        let is_earlier = |logged: &LastDone| match job.last.date {
            Some(_) => logged.date < job.last.date,
            None => logged.date < first.date && logged.hours < job.last.hours,
        };
        let logged =
            self.logged.get(&job.name).copied().filter(|logged| !is_earlier(logged)).unwrap_or_default();
        LastDone {
            hours: logged.hours.or(job.last.hours).or(first.hours),
            date: logged.date.or(job.last.date).or(first.date),
        }
    }

    fn offset(&self, due: f64) -> f64 {
        self.carried.iter().find(|(carried, _)| *carried == due).map_or(0.0, |(_, offset)| *offset)
    }
}
