//! What people did about the alarms of a period: how soon they accepted them, what they silenced, and their notes.

use std::collections::BTreeSet;

use serde::Serialize;

use super::period::Period;
use crate::model::rollup::HOUR_MS;
use crate::model::{Change, Event, Name, Occurrence, Scope, SilenceKind, Time, rounded};

#[derive(Debug, Default, Serialize)]
pub struct HandlingReport {
    /// How many of the period's trips and other alarms were accepted, however much later.
    pub accepted: usize,
    pub median_seconds_to_accept: Option<f64>,
    pub longest_seconds_to_accept: Option<f64>,
    /// Those under a silence are left out.
    pub trips_not_accepted: usize,
    /// These two are summed over all alarms and devices.
    pub shelved_hours: f64,
    pub maintenance_hours: f64,
    pub silences: Vec<SilentTime>,
    pub notes: Vec<NoteOn>,
}

/// The part of a silence that lies in the period.
#[derive(Debug, Serialize)]
pub struct SilentTime {
    pub device: Name,
    pub kind: SilenceKind,
    #[serde(flatten)]
    pub scope: Scope,
    pub by: Name,
    pub reason: String,
    pub since: Time,
    pub until: Time,
}

#[derive(Debug, Serialize)]
pub struct NoteOn {
    pub time: Time,
    pub device: Name,
    pub by: Name,
    pub text: String,
    /// `None` if the journal no longer has that event.
    pub about: Option<Occurrence>,
}

/// Takes the period's trips, and then in order what people have done since a week before it.
#[derive(Debug)]
pub struct HandlingTally {
    period: Period,
    report: HandlingReport,
    waiting_trips: BTreeSet<u64>,
    seconds_to_accept: Vec<f64>,
}

impl SilentTime {
    pub fn hours(&self) -> f64 {
        (self.until.0 - self.since.0) as f64 / HOUR_MS as f64
    }
}

impl HandlingTally {
    pub fn new(period: Period) -> Self {
        let (report, waiting_trips, seconds_to_accept) = Default::default();
        Self { period, report, waiting_trips, seconds_to_accept }
    }

    pub fn add_trip(&mut self, first: &Event) {
        self.waiting_trips.extend(first.silenced.is_none().then_some(first.id));
    }

    /// `about` is the event that an acceptance or a note answers.
    pub fn add(&mut self, event: &Event, about: Option<Occurrence>) {
        if let Change::Accepted(acceptance) = &event.change {
            acceptance.response.trip.inspect(|trip| _ = self.waiting_trips.remove(trip));
            self.seconds_to_accept
                .extend(self.period.contains(acceptance.accepts.time).then_some(acceptance.seconds));
        }
        let (time, device) = (event.time, event.device.clone());
        if let Some(begun) = event.change.silencing() {
            let is_same =
                |other: &&mut SilentTime| other.device == device && other.scope.alarm == begun.scope.alarm;
            if let Some(earlier) = self.report.silences.iter_mut().rfind(is_same) {
                earlier.until = earlier.until.min(time);
            }
            self.report.silences.extend((!begun.ended).then(|| SilentTime {
                device,
                kind: begun.scope.kind(),
                scope: begun.scope.clone(),
                by: begun.by.clone(),
                reason: begun.reason.clone(),
                since: time.max(self.period.since),
                until: begun.until.min(self.period.until),
            }));
        } else if let Some((text, by)) = event.note().cloned().zip(event.change.by().cloned())
            && (self.period.contains(time)
                || about.as_ref().is_some_and(|about| self.period.contains(about.time)))
        {
            self.report.notes.push(NoteOn { time, device, by, text, about });
        }
    }

    pub fn finish(self) -> HandlingReport {
        let Self { mut report, waiting_trips, seconds_to_accept: mut seconds, .. } = self;
        report.silences.retain(|silence| silence.since < silence.until);
        let hours = |kind| {
            let of_kind = report.silences.iter().filter(|silence| silence.kind == kind);
            rounded(of_kind.fold(0.0, |sum, silence| sum + silence.hours()), 3)
        };
        seconds.sort_by(f64::total_cmp);
        let middle =
            || Some(f64::midpoint(seconds[seconds.len().checked_sub(1)? / 2], seconds[seconds.len() / 2]));
        HandlingReport {
            accepted: seconds.len(),
            median_seconds_to_accept: middle().map(|median| rounded(median, 3)),
            longest_seconds_to_accept: seconds.last().copied(),
            trips_not_accepted: waiting_trips.len(),
            shelved_hours: hours(SilenceKind::Shelved),
            maintenance_hours: hours(SilenceKind::Maintenance),
            ..report
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::*;
    use crate::model::{Acceptance, Response, Silencing};

    /// The period is hours 0 to 48.
    fn tally() -> HandlingTally {
        HandlingTally::new(Period { since: Time(0), until: Time(48 * HOUR_MS), zone: TimeZone::UTC })
    }

    fn event(hour: i64, change: Change) -> Event {
        Event::new("dg1".into(), Time(hour * HOUR_MS), change, String::new())
    }

    #[test]
    fn only_the_hours_within_the_period_count_and_an_extension_counts_once() {
        let mut tally = tally();
        let silences = [
            (None, -5, Some(3)),
            (Some("hot"), 10, Some(20)),
            (Some("hot"), 12, Some(30)),
            (Some("hot"), 15, None),
            (None, 46, Some(60)),
        ];
        for (alarm, hour, until) in silences {
            let scope = Scope { alarm: alarm.map(Into::into), up_to_class: None };
            let (by, reason, standing) = Default::default();
            let (ended, until) = (until.is_none(), Time(until.unwrap_or(hour) * HOUR_MS));
            tally.add(&event(hour, Silencing { scope, ended, by, reason, until, standing }.into()), None);
        }
        let report = tally.finish();
        assert_eq!((report.maintenance_hours, report.shelved_hours), (3.0 + 2.0, 5.0));
    }

    #[test]
    fn an_acceptance_counts_in_the_period_of_its_alarm() {
        let mut tally = tally();
        let trip = |id, hour| Event { id, ..event(hour, Change::FailedStart) };
        (1..=3).for_each(|id| tally.add_trip(&trip(id, 1)));
        for (id, raised, accepted, seconds) in [(9, -1, 1, 7200.0), (1, 1, 1, 30.0), (2, 47, 49, 90.0)] {
            let response = Response { event: id, trip: Some(id), by: "duty".into() };
            let accepts = Occurrence::from(&trip(id, raised)).into();
            tally.add(
                &event(accepted, Change::Accepted(Acceptance { response, note: None, seconds, accepts })),
                None,
            );
        }
        let report = tally.finish();
        assert_eq!(
            (report.accepted, report.median_seconds_to_accept, report.trips_not_accepted),
            (2, Some(60.0), 1)
        );
    }
}
