//! Whether a set can be expected to start and to carry its load, and the thresholds by which that is judged.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};

/// The best first. A set that cannot be seen is a graver matter than one with a doubt.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, IntoStaticStr, VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Readiness {
    Ready,
    Doubtful,
    Unknown,
    NotReady,
}

/// What a finding is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Check {
    Contact,
    Maintenance,
    Alarms,
    FailedStart,
    Mode,
    Battery,
    Charger,
    Cranking,
    Heater,
    Fuel,
    LastStart,
    Test,
    Service,
}

/// No real fleet has confirmed these. Voltages are those of a 12 V battery, and count double for one of 24 V.
#[derive(Clone, Debug, PartialEq)]
pub struct Thresholds {
    pub battery_low: f64,
    pub battery_flat: f64,
    pub battery_float: f64,
    pub battery_cranking: f64,
    /// How many times longer than usual the cranking may take.
    pub slow_cranking: f64,
    pub warm_coolant: f64,
    pub fuel_left: Duration,
    pub fuel_percent: f64,
    pub start_every: Duration,
    /// For how long a finding must stand, or be gone, before that is an event.
    pub tell_after: Duration,
    pub ignore: BTreeSet<Check>,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            // A lead-acid battery at rest is about half charged at the first, and nearly empty at the second.
            battery_low: 12.2,
            battery_flat: 11.8,
            // No such battery stays above this without a charger.
            battery_float: 13.0,
            // Below this under the starter's load, controllers begin to reset.
            battery_cranking: 9.0,
            slow_cranking: 1.5,
            // Jacket water heaters are set to 35 °C or more.
            warm_coolant: 32.0,
            // Half of what a usual base tank holds at full load.
            fuel_left: Duration::from_hours(4),
            fuel_percent: 25.0,
            // A monthly test, with a few days' grace.
            start_every: Duration::from_hours(40 * 24),
            // Time to turn the switch through its other positions.
            tell_after: Duration::from_secs(30),
            ignore: BTreeSet::new(),
        }
    }
}

impl Readiness {
    /// `not ready`
    pub fn words(self) -> String {
        <&str>::from(self).replace('_', " ")
    }
}

impl Check {
    /// Whether its findings only repeat what some other event has told.
    pub fn has_other_event(self) -> bool {
        matches!(
            self,
            Self::Contact | Self::Maintenance | Self::Alarms | Self::FailedStart | Self::Test | Self::Service
        )
    }
}
