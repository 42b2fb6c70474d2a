//! What readiness keeps of a set's history. It takes the hours one by one, so it can be kept up to date cheaply.

use std::sync::Arc;
use std::time::Duration;

use super::lapse::LapseWatch;
use crate::analysis::refuelling::{Refuelling, TankLog};
use crate::device::logbook::{MONTHLY_TEST_SECONDS, Run, RunOutcome, StartCause};
use crate::model::Time;
use crate::model::readiness::Thresholds;
use crate::model::rollup::{Bucket, Sum};
use crate::model::symptom::{BATTERY, COOLANT, FUEL};

/// The values that it needs, and how far back it needs them and the runs. A year holds ten monthly starts.
pub const KEYS: [&str; 3] = [BATTERY, COOLANT, FUEL];
pub const HOURS_BACK: Duration = Duration::from_hours(60 * 24);
pub const RUNS_BACK: Duration = Duration::from_hours(400 * 24);

const MOST_RUNS: usize = 40;
const MOST_REFUELLINGS: usize = 10;

/// For so many hours after a run, the battery keeps the alternator's charge, and a large engine its own heat.
const CHARGE_LASTS_HOURS: u32 = 3;
const HEAT_LASTS_HOURS: u32 = 24;

/// The least fall that tells of a failed charger, for 12 V, and of a failed heater, in kelvin.
const CHARGER_FALL: f64 = 0.3;
const HEATER_FALL: f64 = 8.0;

#[derive(Clone, Debug, Default)]
pub struct Past {
    pub(super) first_seen: Option<Time>,
    stood_hours: u32,
    /// The highest hourly mean, which tells a flat battery of 24 V from a full one of 12.
    pub(super) highest_volts: Option<f64>,
    pub(super) charger: LapseWatch,
    pub(super) heater: LapseWatch,
    pub(super) tank: TankLog,
    /// The latest, oldest first.
    pub(super) runs: Arc<[Run]>,
    pub(super) last_test: Option<Time>,
}

/// How many times 12 V a battery is that has shown this voltage. One of another kind is not judged.
pub fn banks(volts: f64) -> Option<f64> {
    match volts {
        ..16.5 => Some(1.0),
        ..33.0 => Some(2.0),
        _ => None,
    }
}

impl Past {
    /// Takes the next hour that is over.
    pub fn add_hour(&mut self, hour: Time, bucket: &Bucket, thresholds: &Thresholds) {
        self.add_present_hour(hour, bucket);
        let mean = |key: &str| bucket.values.get(key).map(|spread| spread.mean);
        let volts = mean(BATTERY).filter(|volts| *volts > 0.0);
        self.highest_volts = self.highest_volts.into_iter().chain(volts).reduce(f64::max);
        if bucket.totals[Sum::Hours] + bucket.totals[Sum::Starts] > 0.0 {
            self.stood_hours = 0;
        } else if bucket.totals[Sum::Seen] > 0.0 {
            self.stood_hours += 1;
        }
        let battery = volts.zip(self.highest_volts.and_then(banks));
        if let Some((volts, banks)) = battery.filter(|_| self.stood_hours > CHARGE_LASTS_HOURS) {
            self.charger.add(hour, volts, thresholds.battery_float * banks, CHARGER_FALL * banks);
        }
        if let Some(celsius) = mean(COOLANT).filter(|_| self.stood_hours > HEAT_LASTS_HOURS) {
            self.heater.add(hour, celsius, thresholds.warm_coolant, HEATER_FALL);
        }
    }

    /// Takes the hour that is still going on. No other may follow it.
    pub fn add_present_hour(&mut self, hour: Time, bucket: &Bucket) {
        self.first_seen = self.first_seen.or(Some(hour).filter(|_| bucket.totals[Sum::Seen] > 0.0));
        self.tank.add(hour, bucket);
    }

    /// `runs` are oldest first.
    pub fn set_runs(&mut self, mut runs: Vec<Run>) {
        let is_test = |run: &&Run| {
            (run.cause == StartCause::Test && run.run_seconds > 0.0)
                || run.seconds_at_30_percent >= Some(MONTHLY_TEST_SECONDS)
        };
        self.last_test = runs.iter().rfind(is_test).map(|run| run.start);
        self.runs = runs.split_off(runs.len().saturating_sub(MOST_RUNS)).into();
    }

    /// The attempts in which the engine ran, newest first.
    pub(super) fn starts(&self) -> impl Iterator<Item = &Run> + Clone {
        self.runs.iter().rev().filter(|run| run.run_seconds > 0.0 && run.outcome != RunOutcome::FailedToStart)
    }

    pub(super) fn refuellings(&self, tank_litres: Option<f64>) -> Vec<Refuelling> {
        let mut all = self.tank.refuellings(tank_litres);
        all.split_off(all.len().saturating_sub(MOST_REFUELLINGS))
    }
}
