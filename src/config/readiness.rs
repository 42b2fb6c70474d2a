//! `[readiness]`, and the table of the same keys that a device may have.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::bounded;
use crate::input::Interval;
use crate::model::readiness::{Check, Thresholds};

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReadinessSection {
    battery_low: Option<f64>,
    battery_flat: Option<f64>,
    battery_float: Option<f64>,
    battery_cranking: Option<f64>,
    slow_cranking: Option<f64>,
    warm_coolant: Option<f64>,
    fuel_left: Option<Interval>,
    fuel_percent: Option<f64>,
    #[serde(default, deserialize_with = "Interval::deserialize_long")]
    start_every: Option<Interval>,
    tell_after: Option<Interval>,
    ignore: Option<BTreeSet<Check>>,
}

impl ReadinessSection {
    /// Its keys, and for those that it lacks, the ones of `usual`.
    pub(super) fn over(&self, usual: &Thresholds) -> Result<Thresholds> {
        let within = |key: &str, given: Option<f64>, usual: f64, range: RangeInclusive<f64>, unit: &str| {
            let number = given.unwrap_or(usual);
            ensure!(range.contains(&number), "{key}: it is from {} to {}{unit}", range.start(), range.end());
            Ok(number)
        };
        let volts = |key, given, usual| {
            within(
                key,
                given,
                usual,
                5.0..=16.0,
                " V, as for a 12 V battery; it counts double for one of 24 V",
            )
        };
        let thresholds = Thresholds {
            battery_low: volts("battery_low", self.battery_low, usual.battery_low)?,
            battery_flat: volts("battery_flat", self.battery_flat, usual.battery_flat)?,
            battery_float: volts("battery_float", self.battery_float, usual.battery_float)?,
            battery_cranking: volts("battery_cranking", self.battery_cranking, usual.battery_cranking)?,
            slow_cranking: within(
                "slow_cranking",
                self.slow_cranking,
                usual.slow_cranking,
                1.1..=20.0,
                " times",
            )?,
            warm_coolant: within("warm_coolant", self.warm_coolant, usual.warm_coolant, 0.0..=70.0, " °C")?,
            fuel_left: bounded(self.fuel_left, usual.fuel_left, "0h", "1y").context("fuel_left")?,
            fuel_percent: within("fuel_percent", self.fuel_percent, usual.fuel_percent, 0.0..=100.0, "%")?,
            start_every: bounded(self.start_every, usual.start_every, "1s", "1y").context("start_every")?,
            tell_after: bounded(self.tell_after, usual.tell_after, "0s", "7d").context("tell_after")?,
            ignore: self.ignore.clone().unwrap_or_else(|| usual.ignore.clone()),
        };
        ensure!(
            thresholds.battery_flat <= thresholds.battery_low,
            "battery_flat: it is {} V, and may not be above battery_low",
            thresholds.battery_flat
        );
        ensure!(
            !thresholds.ignore.contains(&Check::Contact),
            "ignore: a set that cannot be seen is never called ready, so `contact` cannot be ignored"
        );
        Ok(thresholds)
    }
}
