//! What follows from a device's values over time: its limits, its runs and its failed starts.

use std::time::{Duration, Instant};

use super::alarm::Findings;
use super::machine::{Machine, Output};
use super::snapshot::{Quality, Snapshot, View};
use crate::config::DeviceConfig;
use crate::device::logbook::{Aged, Logbook, Observation, Panel, Postings};
use crate::model::limit::Limit;
use crate::model::readiness::Readiness;
use crate::model::service_log::ServiceLog;
use crate::model::switchboard::BusbarAlarm;
use crate::model::symptom::{BATTERY, BREAKER, MAINS, RUNNING, SPEED, STATE};
use crate::model::{Alarm, Change, Moment, Name, Span, Value};
use crate::profile::DeviceKind;

/// The logbook looks at the set at each event, at each read of its engine or of what times a start, and at least this often.
const LOOK_EVERY: Duration = Duration::from_secs(1);

/// After a longer pause, the process was stopped, and nothing is known of the time between.
const LONGEST_PAUSE: Duration = Duration::from_secs(15);

/// A counter's total is saved again when it has moved by this share. It only has to show a false fall.
const WORTH_SAVING: f64 = 0.1;

/// The newer of the journal's logbook and the history's, or an empty one.
pub(super) fn resume(
    config: &DeviceConfig,
    journalled: Option<&str>,
    other: Option<Logbook>,
) -> Option<Logbook> {
    let journalled = journalled.and_then(|text| serde_json::from_str(text).ok());
    let mut logbook = journalled.into_iter().chain(other).max_by_key(Logbook::version).unwrap_or_default();
    logbook.device = config.name.clone();
    has_logbook(config).then_some(logbook)
}

/// A generator has one for its runs, and a busbar for its blackouts.
pub fn has_logbook(config: &DeviceConfig) -> bool {
    config.profile.kind == DeviceKind::Generator
        || config.limits().iter().any(|limit| limit.alarm == BusbarAlarm::Blackout.alarm())
}

impl Machine {
    /// Holds the values against the limits, after the words of `read` have been stored.
    pub(super) fn follow_values(&mut self, read: Span, at: Moment, output: &mut Output) {
        let (snapshot, profile) = (&self.snapshot, &self.config.profile);
        let engine = profile.span_of(RUNNING).or_else(|| profile.span_of(SPEED));
        let shows_engine = engine.is_some_and(|engine| read.overlap(engine).is_some());
        let shows = |key: &&str| profile.span_of(key).is_some_and(|span| read.overlap(span).is_some());
        let times_start = self.logbook.as_ref().is_some_and(Logbook::awaits_load)
            && [MAINS, BREAKER, BATTERY].iter().any(shows);
        let mut findings = Findings::default();
        // Where no state tells of starts and stops, these events do.
        if shows_engine && self.logbook.is_some() && !profile.watches(STATE) && !profile.watches(RUNNING) {
            let running = snapshot.by_key(RUNNING, at.instant).filter(|(value, _)| *value != Value::Null);
            findings = running.map_or(findings, |(value, _)| self.detector.follow_engine(value, at.time));
        }
        for (counter, index) in snapshot.counters.iter().zip(&profile.counters) {
            let (key, total) = (profile.points[*index].key(), counter.total());
            let saved = || self.detector.alarm_state().counters.get(key).copied().unwrap_or_default();
            if read.overlap(profile.points[*index].span).is_some()
                && !counter.withholds()
                && (total - saved()).abs() > saved().abs() * WORTH_SAVING
            {
                self.detector.amend().counters.insert(key.clone(), total);
                findings.new_baseline = true;
            }
        }
        self.report(findings, "Engine running", at, output);
        if shows_engine || times_start {
            self.look(at, output);
        }
        let snapshot = &self.snapshot;
        let findings = self.detector.observe_limits(|key| snapshot.by_key(key, at.instant), at.time);
        self.report(findings, "", at, output);
    }

    /// Brings the logbook up to date, and tells it of this step's events.
    pub(super) fn keep_run_log(&mut self, at: Moment, output: &mut Output) {
        // A state that is read for the first time gives no event, but is yet to be saved.
        let has_news = !output.events.is_empty() || self.saved_at.is_none();
        if has_news || self.looked_at.is_none_or(|last| at.instant - last >= LOOK_EVERY) {
            self.look(at, output);
        }
        if let Some(logbook) = self.logbook.as_mut().filter(|_| !output.events.is_empty()) {
            let mut postings = Postings::default();
            output.events.iter().for_each(|event| logbook.note(event, &mut postings));
            self.book(postings, at, output);
        }
    }

    pub fn note_service_log(&mut self, log: &ServiceLog) {
        let DeviceConfig { name, upkeep, .. } = &*self.config;
        self.logbook.iter_mut().for_each(|logbook| logbook.note_service_log(name, upkeep, log));
    }

    pub fn set_readiness(&mut self, readiness: Readiness) {
        self.snapshot.readiness = Some(readiness);
    }

    /// What the warning of a job says as it is raised.
    pub(super) fn service_text(&self, alarm: &Alarm) -> Option<Name> {
        let mut jobs = self.config.upkeep.services.iter().zip(&*self.snapshot.services);
        let (job, status) = jobs.find(|(job, _)| job.alarm.as_ref() == Some(alarm))?;
        Some(
            Limit::new(alarm.clone(), &format!("Service due {}: {}", status.deadline(), job.name), None).text,
        )
    }

    fn look(&mut self, at: Moment, output: &mut Output) {
        let Some(logbook) = &mut self.logbook else { return };
        let pause = self.looked_at.replace(at.instant).map(|last| at.instant.saturating_duration_since(last));
        let elapsed = pause.filter(|pause| *pause <= LONGEST_PAUSE).map(|pause| pause.as_secs_f64());
        let (upkeep, mut postings) = (&self.config.upkeep, Postings::default());
        let seen = Observation::of(&FreshValues(&self.snapshot, at.instant));
        let seen = Observation { neighbour_on_line: self.neighbour_on_line, ..seen };
        logbook.observe(&seen, at.time, elapsed, upkeep, &mut postings);
        let decided = upkeep
            .derived_alarms
            .iter()
            .filter_map(|derived| Some((derived.alarm(), logbook.has(*derived)?)));
        self.snapshot.standstill = logbook.at_rest();
        if !self.snapshot.services.iter().cloned().eq(logbook.services(upkeep, at.time)) {
            self.snapshot.services = logbook.services(upkeep, at.time).collect();
        }
        let jobs = upkeep.services.iter().zip(&*self.snapshot.services);
        let due = jobs.filter_map(|(job, status)| job.alarm.clone().zip(status.due));
        let findings = self.detector.decide_limits(decided.chain(due), at.time);
        self.report(findings, "", at, output);
        self.book(postings, at, output);
    }

    fn book(&mut self, postings: Postings, at: Moment, output: &mut Output) {
        if postings.failed_start {
            self.report(Findings::of(Change::FailedStart), "Failed to start", at, output);
        }
        if postings.news {
            self.snapshot.run_log_version += 1;
            self.saved_at = None;
        }
        if let Some(logbook) = &mut self.logbook {
            logbook.book(postings);
        }
    }
}

impl View {
    /// The set as the run log sees it.
    pub fn observation(&self) -> Observation {
        Observation::of(&FreshValues(&self.snapshot, self.at.instant))
    }
}

struct FreshValues<'a>(&'a Snapshot, Instant);

impl Panel for FreshValues<'_> {
    fn has(&self, key: &str) -> bool {
        let Self(snapshot, now) = *self;
        let index = snapshot.profile.points.get_index_of(key);
        index.is_some_and(|index| {
            !matches!(
                snapshot.assess(index, now),
                Err(Quality::NotFitted | Quality::Refused | Quality::NoData)
            )
        })
    }

    fn read(&self, key: &str) -> Option<Aged<Value>> {
        let (value, read) = self.0.by_key(key, self.1)?;
        Some(Aged { value, age: self.1.saturating_duration_since(read).as_secs_f64() })
    }
}
