//! What the config says of a set that its controller does not know: its rating, its tank, its services, and
//! the alarms to derive, such as an overdue test.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Alarm, AlarmClass, Name, rounded};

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
    pub services: Vec<Maintenance>,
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

/// Work that falls due by the hour meter.
#[derive(Clone, Debug, PartialEq)]
pub struct Maintenance {
    pub name: Name,
    pub every_hours: f64,
    /// The hour meter when it was last done.
    pub last_hours: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ServiceDue {
    pub name: Name,
    pub due_at_hours: f64,
    /// This and the following are `None` until the hour meter has been read.
    pub hour_meter: Option<f64>,
    /// Negative once it is overdue.
    pub hours_left: Option<f64>,
    pub due: Option<bool>,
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

impl Maintenance {
    pub fn due_at_hours(&self) -> f64 {
        rounded(self.last_hours + self.every_hours, 4)
    }

    pub fn status(&self, hour_meter: Option<f64>) -> ServiceDue {
        let due_at_hours = self.due_at_hours();
        let left = hour_meter.map(|hours| due_at_hours - hours);
        ServiceDue {
            name: self.name.clone(),
            due_at_hours,
            hour_meter,
            hours_left: left.map(|hours| rounded(hours, 1)),
            due: left.map(|hours| hours <= 0.0),
        }
    }
}
