//! What the config says of a set that its controller does not know: its rating, its tank, its services, and
//! the alarms to derive, such as an overdue test.

use std::time::Duration;

use serde::Deserialize;

use super::readiness::Thresholds;
use super::service::Job;
use super::{Alarm, AlarmClass};

pub const LOAD_UNSUPPLIED: &str = "load_unsupplied";

/// The warning for a set whose maintenance has ended while it is not in auto.
pub fn left_out_of_auto() -> Alarm {
    Alarm::derived(AlarmClass::Warning, "left_out_of_auto")
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Upkeep {
    pub rated_kilowatts: Option<f64>,
    pub tank_litres: Option<f64>,
    pub fuel: Fuel,
    pub services: Vec<Job>,
    pub readiness: Thresholds,
    /// What the set is watched for.
    pub derived_alarms: Vec<DerivedAlarm>,
}

/// A gas engine's monthly test needs no least load.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fuel {
    #[default]
    Diesel,
    Gas,
}

/// A built-in limit that no single reading decides, so the logbook does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DerivedAlarm {
    /// There has been no test run for this long.
    Untested(Duration),
    /// So much of the tank has gone while the engine stood.
    FuelLost { percent: f64 },
    /// The mains has failed, and no set has fed the load for this long.
    LoadUnsupplied(Duration),
}

impl DerivedAlarm {
    pub fn alarm(self) -> Alarm {
        let name = match self {
            Self::Untested(_) => "test_overdue",
            Self::FuelLost { .. } => "fuel_loss",
            Self::LoadUnsupplied(_) => return Alarm::derived(AlarmClass::Trip, LOAD_UNSUPPLIED),
        };
        Alarm::limit(AlarmClass::Warning, name)
    }
}
