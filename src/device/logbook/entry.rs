//! The rows of the log, as they are kept and as the API gives them.

use serde::{Deserialize, Serialize};
use strum::Display;

use crate::model::rollup::FigureSource;
use crate::model::service_log::RunCause;
pub use crate::model::service_log::StartCause;
use crate::model::{Name, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Entry {
    Run(Box<Run>),
    Outage(Outage),
}

/// One attempt to run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    pub device: Name,
    pub start: Time,
    /// `None` while it goes on.
    pub end: Option<Time>,
    pub cause: StartCause,
    pub outcome: RunOutcome,
    /// From the mains failing if it did, or else from the start.
    pub seconds_to_load: Option<f64>,
    /// Polling puts the true time within this many seconds, either way.
    pub seconds_to_load_uncertainty: Option<f64>,
    pub run_seconds: f64,
    pub loaded_seconds: f64,
    pub energy_kwh: Option<f64>,
    pub energy_source: Option<FigureSource>,
    pub fuel_litres: Option<f64>,
    pub fuel_source: Option<FigureSource>,
    /// The loads are those while the breaker was closed.
    pub min_load_kw: Option<f64>,
    pub mean_load_kw: Option<f64>,
    pub max_load_kw: Option<f64>,
    pub min_load_percent: Option<f64>,
    pub mean_load_percent: Option<f64>,
    pub max_load_percent: Option<f64>,
    /// The longest unbroken time at 30% of the rating or more.
    pub seconds_at_30_percent: Option<f64>,
    /// Whether it carried 50% for 30 minutes and then 75% for 60.
    pub stepped_load: bool,
    pub coolant_at_start: Option<f64>,
    pub hour_meter_start: Option<f64>,
    pub hour_meter_end: Option<f64>,
    pub trips: Vec<RunTrip>,
    /// Whether all of it was seen.
    pub complete: bool,
    /// The length of the gaps in it, and of those in which it began or ended.
    pub unseen_seconds: f64,
    pub simulated: bool,
    /// For how long the starter motor turned, in all of its tries. These are `None` if no read showed it turning.
    pub crank_seconds: Option<f64>,
    pub crank_seconds_uncertainty: Option<f64>,
    pub crank_attempts: Option<u32>,
    /// The lowest of `battery_readings` readings while it cranked. The true lowest may have fallen between two.
    pub lowest_battery_volts: Option<f64>,
    pub battery_readings: u32,
    /// If a person has corrected `cause`: what `sgd` had taken it for, who that was, and their note.
    pub seen_cause: Option<StartCause>,
    pub corrected_by: Option<Name>,
    pub correction_note: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum RunOutcome {
    #[default]
    Running,
    Stopped,
    Tripped,
    FailedToStart,
    /// The controller dropped the start before the engine ran, as when the mains returns.
    CalledOff,
}

/// The first alarm that took a set off load or stopped it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunTrip {
    pub time: Time,
    pub alarm: Name,
    pub text: String,
}

/// A failure of the mains, as one controller saw it, or a blackout of a busbar.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Outage {
    pub device: Name,
    pub start: Time,
    pub end: Option<Time>,
    pub seconds: f64,
    /// `None` if this set did not take the load, or was not seen to.
    pub seconds_to_load: Option<f64>,
    pub seconds_to_load_uncertainty: Option<f64>,
    pub complete: bool,
    pub simulated: bool,
    /// Whether it is a busbar that was dead, and not the mains.
    pub blackout: bool,
}

impl Run {
    pub fn correct(&mut self, RunCause { cause, note, by, .. }: &RunCause) {
        self.seen_cause = Some(std::mem::replace(&mut self.cause, *cause));
        (self.corrected_by, self.correction_note) = (Some(by.clone()), note.clone());
    }
}

impl Entry {
    pub fn device(&self) -> &Name {
        match self {
            Self::Run(run) => &run.device,
            Self::Outage(outage) => &outage.device,
        }
    }

    /// Its start, and its end if it has one.
    pub fn span(&self) -> (Time, Option<Time>) {
        match self {
            Self::Run(run) => (run.start, run.end),
            Self::Outage(outage) => (outage.start, outage.end),
        }
    }

    /// Whether both are of one run or outage, perhaps at different stages.
    pub fn is_same(&self, other: &Self) -> bool {
        let identity = |entry: &Self| (entry.run().is_some(), entry.span().0);
        self.device() == other.device() && identity(self) == identity(other)
    }

    pub fn run(&self) -> Option<&Run> {
        if let Self::Run(run) = self { Some(run) } else { None }
    }

    pub fn outage(&self) -> Option<&Outage> {
        if let Self::Outage(outage) = self { Some(outage) } else { None }
    }
}
