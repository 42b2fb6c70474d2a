//! What a device's machine makes of an ECU's broadcast. The device is the ECU itself, or the controller that
//! the config joins it to, and then the ECU's values, lamps and faults are the set's.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::alarm::Findings;
use super::machine::{Machine, Output};
use super::snapshot::RUNNING_RPM;
use crate::model::symptom::{RUNNING, SPEED};
use crate::model::{Alarm, Block, FaultCode, Moment, TimeQuality, Value};
use crate::profile::Engine;

/// An engine that has lost a fifth of its speed within this time is stopping.
const RUN_DOWN: Duration = Duration::from_secs(3);
const SLOWED: f64 = 0.8;

/// A controller counts its engine as running for some seconds after it has cut the ECU's power.
const CONTROLLER_LAG: Duration = Duration::from_secs(10);

/// After a longer time with neither a message nor a noted silence, nobody was listening.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug)]
pub enum Broadcast<'a> {
    /// One group's words, as the ECU's own profile places them.
    Group { block: Block<'a>, lifetime: Duration },
    /// Its active faults, or the first of them if the list is not `whole`.
    Faults { codes: &'a [FaultCode], whole: bool },
    /// The link works, but the ECU sends nothing. `set_runs` is what its controller says, if one does.
    Silence { cause: &'a str, set_runs: Option<bool> },
}

#[derive(Debug, Default)]
pub struct EcuWatch {
    listened_at: Option<Instant>,
    /// Since when no lamp and no fault can have come unseen.
    followed_since: Option<Instant>,
    /// The engine's latest speeds; `None` until the ECU has been heard.
    speeds: Option<VecDeque<(Instant, f64)>>,
    /// Since when it has been silent while its controller says that the engine runs.
    missed_since: Option<Instant>,
}

impl Machine {
    pub(super) fn hear_ecu(&mut self, broadcast: Broadcast, at: Moment, output: &mut Output) {
        let (profile, now) = (self.config.profile.clone(), at.instant);
        let has_paused = self.ecu.listened_at.replace(now).is_some_and(|last| now - last > LONGEST_PAUSE);
        if has_paused {
            self.ecu.followed_since = None;
            if profile.engine.is_none() {
                self.notice_gap(now);
            }
        }
        match (broadcast, &profile.engine) {
            (Broadcast::Group { block, lifetime }, None) => self.take_own_group(block, lifetime, at, output),
            (Broadcast::Group { block, lifetime }, Some(engine)) => {
                self.take_engines_group(engine, block, lifetime, at, output)
            }
            (Broadcast::Faults { .. }, _) if profile.engine_of.is_some() => {}
            (Broadcast::Faults { codes, whole }, _) => {
                self.ecu.followed_since.get_or_insert(now);
                let findings = self.detector.list_faults(codes, whole, at.time);
                self.report_from_ecu(findings, at, output);
            }
            (Broadcast::Silence { cause, set_runs }, None) => self.judge_silence(cause, set_runs, at, output),
            (Broadcast::Silence { set_runs, .. }, Some(_)) => {
                self.ecu.followed_since.get_or_insert(now);
                self.snapshot.at_rest = set_runs == Some(false);
            }
        }
    }

    fn take_own_group(&mut self, block: Block, lifetime: Duration, at: Moment, output: &mut Output) {
        (self.snapshot.at_rest, self.ecu.missed_since) = (false, None);
        self.take(block, self.compare(block), lifetime, at, output);
        let speed = self.config.profile.points.get(SPEED).and_then(|point| point.decode(block)?.number());
        let speeds = self.ecu.speeds.get_or_insert_default();
        if let Some(speed) = speed {
            while speeds.pop_front_if(|(heard, _)| at.instant - *heard > RUN_DOWN).is_some() {}
            speeds.push_back((at.instant, speed));
        }
    }

    fn take_engines_group(
        &mut self,
        engine: &Engine,
        block: Block,
        lifetime: Duration,
        at: Moment,
        output: &mut Output,
    ) {
        let mut lamps = Vec::new();
        for field in &engine.ecu.fields {
            let lit = field.names.iter().filter_map(|(bit, name)| Some((name, block.bit(*bit)?)));
            lamps.extend(lit.map(|(name, lit)| (Alarm::new(field.class, name.id.clone()), lit)));
        }
        for (lamp, _) in &lamps {
            if !self.detector.alarm_state().lamps.contains(&lamp.id) {
                self.detector.amend().lamps.insert(lamp.id.clone());
            }
        }
        let findings = self.detector.decide_limits(lamps.into_iter(), at.time);
        self.report_from_ecu(findings, at, output);

        let block = Block { start: engine.span.start + block.start, ..block };
        self.snapshot.at_rest = false;
        self.snapshot.store_words(block, at, lifetime);
        self.last_minute.push(&self.config.profile, block, at);
        self.follow_values(block.span(), at, output);
    }

    /// What the first message after a gap shows may have been so for long.
    fn report_from_ecu(&mut self, mut findings: Findings, at: Moment, output: &mut Output) {
        if self.ecu.followed_since.is_none_or(|since| since == at.instant) {
            let after_gap = self.detector.was_seen_before();
            let unseen = TimeQuality { initial: !after_gap, after_gap, ..TimeQuality::default() };
            findings.changes.iter_mut().for_each(|(_, time_quality)| *time_quality = unseen);
        }
        self.report(findings, "", at, output);
    }

    /// An ECU that is switched off with its engine is at rest. Any other silence is an outage.
    fn judge_silence(&mut self, cause: &str, set_runs: Option<bool>, at: Moment, output: &mut Output) {
        self.ecu.missed_since = self.ecu.missed_since.or(Some(at.instant)).filter(|_| set_runs == Some(true));
        if self.ecu.missed_since.is_some_and(|since| at.instant - since < CONTROLLER_LAG) {
            return;
        }
        if set_runs.unwrap_or_else(|| !self.was_stopping()) {
            self.ecu.followed_since = None;
            return self.lose(cause, at, output);
        }
        self.ecu.followed_since.get_or_insert(at.instant);
        if !self.snapshot.at_rest {
            self.snapshot.image.expire();
            (self.snapshot.at_rest, self.snapshot.online, self.snapshot.trouble) = (true, true, None);
            let findings = self.detector.observe(Block { start: 0, words: &[] }, None, at.time);
            self.report(findings, "At rest with its engine", at, output);
            if self.logbook.is_some() {
                let findings = self.detector.follow_engine(Value::Flag(false), at.time);
                self.report(findings, "Engine running", at, output);
            }
        }
    }

    /// Whether the engine stood or was running down when the ECU was last heard, even before a restart.
    fn was_stopping(&self) -> bool {
        let saved = self.detector.alarm_state();
        match self.ecu.speeds.as_ref().map(|speeds| speeds.front().zip(speeds.back())) {
            Some(Some(((_, earlier), (_, last)))) => *last <= RUNNING_RPM || *last < earlier * SLOWED,
            Some(None) => false,
            None if self.logbook.is_some() => saved.states.get(RUNNING) == Some(&Value::Flag(false)),
            None => saved.seen && self.config.profile.engine_of.is_some(),
        }
    }
}
