//! Follows a set through a start, so that its cranking and its time to load are read closely.
//!
//! While it cranks, its state and its battery are read. Once it runs, its breaker is. These reads give way to every
//! alarm, and to any value that is a whole period late.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::job::{Claim, Job};
use super::layout::Role;
use crate::model::symptom::{BREAKER, CRANK_OUTPUT, MAINS, MODE, RUNNING, SPEED, STATE, is_starting};
use crate::model::{AlarmClass, Block, Classes, Value};
use crate::profile::Profile;

/// How long the engine is awaited after something has called for it. A start delay is usually shorter.
const AFTER_A_CALL: Duration = Duration::from_secs(12);

/// How long a start is followed after its latest step. Beyond that, a few seconds more or less decide nothing.
const AFTER_A_STEP: Duration = Duration::from_secs(30);

/// A starter motor turns the engine faster than this, and a speed sensor at rest reads less.
const TURNING_RPM: f64 = 50.0;

/// How late the other values may get, in thousandths of their period. A trip's focus allows more, and so goes first.
const TOLERANCE: u64 = 1000;

/// A key, whether a value of it tells of a start, and for how long the set is followed once it does.
type Sign = (&'static str, fn(&Value) -> bool, Duration);

const SIGNS: [Sign; 6] = [
    (MAINS, |normal| *normal == Value::Flag(false), AFTER_A_CALL),
    (MODE, |mode| matches!(mode, Value::Text(mode) if &**mode == "test"), AFTER_A_CALL),
    (CRANK_OUTPUT, |closed| *closed == Value::Flag(true), AFTER_A_STEP),
    (SPEED, |speed| speed.number() > Some(TURNING_RPM), AFTER_A_STEP),
    (STATE, |state| matches!(state, Value::Text(state) if is_starting(state)), AFTER_A_STEP),
    (RUNNING, |running| *running == Value::Flag(true), AFTER_A_STEP),
];

#[derive(Debug)]
pub struct StartWatch {
    profile: Arc<Profile>,
    /// Whether each of the signs showed when it was last read.
    signs: [Option<bool>; SIGNS.len()],
    running: bool,
    on_load: bool,
    until: Option<Instant>,
    /// The time between two of its reads, which depends on how many sets are starting.
    pub period: Duration,
}

impl StartWatch {
    pub fn new(profile: Arc<Profile>) -> Self {
        let (signs, running, on_load, until, period) = Default::default();
        Self { profile, signs, running, on_load, until, period }
    }

    /// Takes in a reply, and the classes now active.
    pub fn observe(&mut self, block: Block, active: Classes, now: Instant) {
        let read = |key: &str| self.profile.points.get(key)?.decode(block);
        let is_set = |key| read(key).map(|value| value == Value::Flag(true));
        for ((key, shows, lasts), last) in SIGNS.into_iter().zip(&mut self.signs) {
            let Some(shows) = read(key).as_ref().map(shows) else { continue };
            if last.replace(shows) == Some(false) && shows {
                self.until = self.until.max(Some(now + lasts));
            }
        }
        let was_running = self.running;
        self.running = is_set(RUNNING).unwrap_or(self.running);
        self.on_load = is_set(BREAKER).unwrap_or(self.on_load);
        let is_over = if self.running { self.on_load } else { was_running };
        self.until.take_if(|until| is_over || active.any(AlarmClass::trips) || now >= *until);
    }

    pub fn is_under_way(&self) -> bool {
        self.until.is_some()
    }

    /// Whether the job is what this stage of a start calls for.
    pub fn wants(&self, job: &Job) -> bool {
        self.is_under_way() && job.role == if self.running { Role::Breaker } else { Role::Cranking }
    }

    /// The job's claim or when it will have one, if a start calls for it.
    pub fn claim(&self, job: &Job, now: Instant) -> Option<Result<Claim, Instant>> {
        let due = job.asked_at.map_or(now, |asked| asked + self.period);
        // Of the sets that start together, the one that has waited longest goes first.
        let claim = |waited: Duration| Claim::late_by(TOLERANCE + (waited.as_millis() as u64 / 100).min(40));
        self.wants(job).then(|| now.checked_duration_since(due).map(claim).ok_or(due))
    }
}
