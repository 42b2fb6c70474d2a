//! Turns what a device's machine has found into events, with their texts and the values before them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::alarm::Findings;
use super::belief::Doubt;
use super::machine::{Machine, Output};
use crate::model::{Alarm, AlarmState, Change, Edge, Event, Moment, TimeQuality, json};

/// The most alarms that an `unconfirmed` event lists, and that its text names. Noise can set thousands.
const MOST_LISTED: usize = 100;
const MOST_NAMED: usize = 3;

/// Without events, the logbook is saved this often. With the history off, that is all that keeps it.
const SAVE_EVERY: Duration = Duration::from_secs(3600);

impl Machine {
    /// `text` is for a change that has none of its own.
    pub(super) fn report(&mut self, findings: Findings, text: &str, at: Moment, output: &mut Output) {
        if findings.new_baseline {
            self.saved_at = None;
        }
        if findings.changes.is_empty() {
            return;
        }
        let last_read = self.snapshot.last_success.unwrap_or(at).instant;
        let context = Arc::new(self.snapshot.values_at(last_read, |point| point.core));
        let reads = context.keys().filter_map(|key| self.snapshot.by_key(key, last_read));
        let oldest = reads.map(|(_, read)| at.instant.saturating_duration_since(read)).max();
        let is_catching_up = self.catching_up_until.is_some_and(|until| at.instant < until);
        for (change, mut time_quality) in findings.changes {
            time_quality.after_gap |= is_catching_up && !time_quality.initial;
            if time_quality.is_exact() {
                self.witnessed.push(change.clone());
            }
            let text = self.text_of(&change, time_quality).unwrap_or_else(|| text.to_owned());
            output.events.push(Event {
                time_quality,
                context: context.clone(),
                context_age: oldest.map(|age| age.as_millis() as f64 / 1000.0),
                ..Event::new(self.config.name.clone(), at.time, change, text)
            });
        }
    }

    pub(super) fn report_unconfirmed(
        &mut self,
        mut alarms: Vec<Alarm>,
        doubt: Doubt,
        at: Moment,
        output: &mut Output,
    ) {
        alarms.retain(|alarm| !self.detector.alarm_state().is_active(alarm));
        if alarms.is_empty() {
            return;
        }
        let name = |alarm: &Alarm| format!("{} ({})", self.config.alarm_text(alarm), alarm.class);
        let mut names = Vec::from_iter(alarms.iter().take(MOST_NAMED).map(name)).join(", ");
        if alarms.len() > MOST_NAMED {
            names += &format!(" and {} more", alarms.len() - MOST_NAMED);
        }
        alarms.truncate(MOST_LISTED);
        let change = Change::Unconfirmed { alarms, reason: <&str>::from(doubt).into() };
        let text = format!("Not confirmed by a second read: {names}; {}", doubt.explanation());
        self.report(Findings::of(change), &text, at, output);
    }

    fn text_of(&mut self, change: &Change, time_quality: TimeQuality) -> Option<String> {
        Some(match change {
            Change::Alarm { .. } if time_quality.transient => {
                "Unidentified fault that came and went between two reads".into()
            }
            // A limit's text may name a level that the config has changed since.
            Change::Alarm { edge, alarm } if !alarm.source.is_controller() => {
                let present = self.service_text(alarm).unwrap_or_else(|| self.config.alarm_text(alarm));
                let texts = &mut self.detector.amend().limit_texts;
                match edge {
                    Edge::Raised => texts.entry(alarm.id.clone()).insert_entry(present).get().to_string(),
                    Edge::Cleared => texts.remove(&alarm.id).unwrap_or(present).to_string(),
                }
            }
            Change::Alarm { alarm, .. } => self.config.alarm_text(alarm).to_string(),
            Change::Latch { edge: Edge::Raised, .. } => {
                "Self-locked until the fault is gone and acknowledged".into()
            }
            Change::Latch { edge: Edge::Cleared, .. } => "Self-lock released".into(),
            Change::FaultCode { code, .. } => code.text(),
            Change::State { point, .. } => {
                self.config.point_text(self.config.profile.points.get(point)?).to_string()
            }
            _ => return None,
        })
    }

    /// The logbook goes into the journal with each event, so that a kill cannot part the two.
    pub(super) fn save_if_changed(&mut self, now: Instant, output: &mut Output) {
        let is_due = self.saved_at.is_none_or(|saved| self.logbook.is_some() && now - saved >= SAVE_EVERY);
        if !output.events.is_empty() || (is_due && self.snapshot.online) {
            let logbook = self.logbook.as_ref().map(|logbook| json(logbook).into());
            output.to_save =
                Some(Arc::new(AlarmState { logbook, ..(**self.detector.alarm_state()).clone() }));
            self.saved_at = Some(now);
        }
    }
}
