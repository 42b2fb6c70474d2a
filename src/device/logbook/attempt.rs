//! One attempt to run, while its row is still being filled in.

use serde::{Deserialize, Serialize};

use super::cranking::Cranking;
use super::entry::{Run, RunOutcome, RunTrip, StartCause};
use super::observation::{EngineState, Observation, Stamp, TimeWindow};
use crate::model::rollup::{Spread, Sum, Totals};
use crate::model::{Name, rounded};

/// Under this load a diesel fouls, and a test does not count.
pub const LIGHT_LOAD_PERCENT: f64 = 30.0;

/// For how long a monthly test must hold that load.
pub const MONTHLY_TEST_SECONDS: f64 = 30.0 * 60.0;

/// NFPA 110's yearly test: each load in percent, and for how many seconds it must have been held by
/// the end. The 60 minutes at 75% are also at 50%, after the 30 that came before them.
const STEPPED_LOAD: [(f64, f64); 2] = [(50.0, 5400.0), (75.0, 3600.0)];

/// The most trips that one run lists. Later ones are left out.
const MOST_TRIPS: usize = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Attempt {
    pub start: Stamp,
    /// `None` if it was already under way when first seen.
    pub began: Option<TimeWindow>,
    pub end: Option<Stamp>,
    pub cause: StartCause,
    /// What its time to load counts from.
    pub called_for: Option<TimeWindow>,
    pub totals: Totals,
    pub hour_meter: [Option<f64>; 2],
    pub coolant_at_start: Option<f64>,
    pub cranking: Cranking,
    pub unseen_seconds: f64,
    pub interrupted: bool,
    pub progress: Progress,
    /// The mode in which it began, and whether what called for it has gone since.
    pub mode: Option<Name>,
    pub called_off: bool,
    start_failure: bool,
    failure_told: bool,
    /// When it tripped, unless it has been put on load since.
    tripped_at: Option<f64>,
    trips: Vec<RunTrip>,
    to_load: Option<(f64, f64)>,
    loaded_seconds: f64,
    kilowatts: Option<Spread>,
    load: Option<Spread>,
    /// For how long the load has now been enough for a monthly test, and for each step of a yearly one.
    held: f64,
    steps_held: [f64; 2],
    longest_held: Option<f64>,
    stepped_load: bool,
}

/// The furthest that an attempt has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    #[default]
    Prepared,
    Cranked,
    Ran,
    Loaded,
}

impl Attempt {
    pub fn new(start: Stamp, began: Option<TimeWindow>) -> Self {
        Self { start, began, interrupted: began.is_none(), ..Self::default() }
    }

    /// Takes in `seconds` spent as `seen` shows, at `load` percent.
    pub fn follow(&mut self, seen: &Observation, load: Option<f64>, seconds: f64) {
        self.progress = self.progress.max(match seen.engine.map(|engine| engine.value) {
            _ if seen.is_loaded() => Progress::Loaded,
            Some(EngineState::Running) => Progress::Ran,
            Some(EngineState::Cranking) => Progress::Cranked,
            _ => Progress::Prepared,
        });
        if seen.is_loaded() {
            self.loaded_seconds += seconds;
            seen.kilowatts.inspect(|kilowatts| Spread::extend(&mut self.kilowatts, *kilowatts, seconds));
            load.inspect(|load| Spread::extend(&mut self.load, *load, seconds));
        }
        let hold = |held: &mut f64, percent: f64| {
            let enough = seen.is_loaded() && load.is_some_and(|load| load >= percent);
            *held = if enough { *held + seconds } else { 0.0 };
            *held
        };
        let held = hold(&mut self.held, LIGHT_LOAD_PERCENT);
        self.longest_held = load.map(|_| self.longest_held.unwrap_or(0.0).max(held)).or(self.longest_held);
        let steps = self.steps_held.iter_mut().zip(STEPPED_LOAD);
        let done =
            steps.map(|(held, (percent, seconds))| hold(held, percent) >= seconds).filter(|done| *done);
        self.stepped_load |= done.count() == STEPPED_LOAD.len();
    }

    pub fn took_load(&mut self, closed: TimeWindow) {
        if self.progress < Progress::Loaded && !self.interrupted {
            self.to_load = self.called_for.map(|called| closed.since(called));
        }
        self.tripped_at.take_if(|tripped| closed.is_after(*tripped));
    }

    /// Notes a gap in the readings, after which the times at a steady load begin again.
    pub fn miss(&mut self, seconds: f64) {
        (self.held, self.steps_held, self.interrupted) = (0.0, [0.0; 2], true);
        self.unseen_seconds += seconds;
    }

    /// Of the alarms that one fault raises, only the first is a trip.
    pub fn trip(&mut self, trip: RunTrip, now: Stamp) {
        if self.tripped_at.replace(now.clock).is_none() && self.trips.len() < MOST_TRIPS {
            self.trips.push(trip);
        }
    }

    /// Whether it is a test, or has shown as much as a monthly one would.
    pub fn serves_as_test(&self) -> bool {
        self.cause == StartCause::Test || self.longest_held >= Some(MONTHLY_TEST_SECONDS)
    }

    pub fn fail(&mut self) {
        self.start_failure = true;
    }

    /// True only once, when it has ended in a failure to start.
    pub fn take_failure(&mut self) -> bool {
        self.outcome() == RunOutcome::FailedToStart && !std::mem::replace(&mut self.failure_told, true)
    }

    fn outcome(&self) -> RunOutcome {
        let never_fired = self.progress == Progress::Cranked && !self.interrupted;
        match self.end {
            None => RunOutcome::Running,
            Some(_) if self.start_failure && self.progress < Progress::Loaded => RunOutcome::FailedToStart,
            Some(_) if self.tripped_at.is_some() => RunOutcome::Tripped,
            Some(_) if self.called_off && self.progress < Progress::Ran => RunOutcome::CalledOff,
            Some(_) if never_fired => RunOutcome::FailedToStart,
            Some(_) => RunOutcome::Stopped,
        }
    }

    pub fn row(&self) -> Run {
        let tenths = |value: f64| rounded(value, 1);
        let [min_load_kw, mean_load_kw, max_load_kw] = ends_and_mean(self.kilowatts);
        let [min_load_percent, mean_load_percent, max_load_percent] = ends_and_mean(self.load);
        Run {
            start: self.start.time,
            end: self.end.map(|end| end.ending(self.start)),
            cause: self.cause,
            outcome: self.outcome(),
            seconds_to_load: self.to_load.map(|(seconds, _)| rounded(seconds, 2)),
            seconds_to_load_uncertainty: self.to_load.map(|(_, either_way)| rounded(either_way, 2)),
            run_seconds: tenths((self.totals[Sum::Hours] * 3600.0).max(self.loaded_seconds)),
            loaded_seconds: tenths(self.loaded_seconds),
            energy_kwh: self.totals.known(Sum::Energy).map(|energy| rounded(energy, 2)),
            energy_source: self.totals.source(Sum::Energy),
            fuel_litres: self.totals.known(Sum::Fuel).map(|fuel| rounded(fuel, 2)),
            fuel_source: self.totals.source(Sum::Fuel),
            min_load_kw,
            mean_load_kw,
            max_load_kw,
            min_load_percent,
            mean_load_percent,
            max_load_percent,
            seconds_at_30_percent: self.longest_held.map(tenths),
            stepped_load: self.stepped_load,
            coolant_at_start: self.coolant_at_start,
            hour_meter_start: self.hour_meter[0],
            hour_meter_end: self.end.and(self.hour_meter[1]),
            trips: self.trips.clone(),
            complete: !self.interrupted,
            unseen_seconds: tenths(self.unseen_seconds),
            crank_seconds: self.cranking.time.map(|(seconds, _)| rounded(seconds, 2)),
            crank_seconds_uncertainty: self.cranking.time.map(|(_, either_way)| rounded(either_way, 2)),
            crank_attempts: Some(self.cranking.tries).filter(|tries| *tries > 0),
            lowest_battery_volts: self.cranking.lowest_volts,
            battery_readings: self.cranking.battery_readings,
            ..Run::default()
        }
    }
}

fn ends_and_mean(spread: Option<Spread>) -> [Option<f64>; 3] {
    spread
        .map_or([None; 3], |spread| [spread.min, spread.mean, spread.max].map(|load| Some(rounded(load, 1))))
}
