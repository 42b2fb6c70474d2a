//! Will it start? Weighs what a set shows now, and what it has shown in the past weeks. Nothing is found
//! without enough evidence, and each finding gives its figures.

mod fuel;
mod lapse;
mod past;
mod standstill;
mod starts;
mod state;
mod telling;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub use self::past::{HOURS_BACK, KEYS, Past, RUNS_BACK};
pub use self::state::Present;
pub use self::telling::Telling;
use super::refuelling::Refuelling;
use crate::model::readiness::{Check, Readiness};
use crate::model::upkeep::Upkeep;
use crate::model::{Name, Time, Units, rounded};

/// One set's readiness, as the API gives it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assessment {
    pub device: Name,
    pub readiness: Readiness,
    /// The texts of `findings`.
    pub reasons: Vec<String>,
    /// The gravest first.
    pub findings: Vec<Finding>,
    pub figures: Figures,
    /// The latest ones, oldest first.
    pub refuellings: Vec<Refuelling>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub check: Check,
    pub readiness: Readiness,
    pub text: String,
}

/// What was weighed. Whatever is not known is `None`, and has played no part.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Figures {
    pub mode: Option<Name>,
    pub running: Option<bool>,
    /// This and the coolant are those at standstill.
    pub battery_volts: Option<f64>,
    pub coolant: Option<f64>,
    pub fuel_percent: Option<f64>,
    pub fuel_hours: Option<f64>,
    pub last_start: Option<Time>,
    pub last_test: Option<Time>,
    /// Of the last start.
    pub crank_seconds: Option<f64>,
    pub crank_seconds_uncertainty: Option<f64>,
    pub lowest_battery_volts: Option<f64>,
}

/// All that is known of one set.
#[derive(Clone, Copy, Debug)]
pub struct Evidence<'a> {
    pub present: &'a Present,
    pub past: &'a Past,
    pub upkeep: &'a Upkeep,
    /// The checks whose findings have been told. A reading must come back a little past its threshold to end one.
    pub told: &'a BTreeSet<Check>,
    pub units: Units,
}

impl Evidence<'_> {
    pub fn weigh(self, device: Name) -> Assessment {
        let mut findings = state::findings(self);
        findings.extend(
            [standstill::battery(self), standstill::charger(self), standstill::heater(self)]
                .into_iter()
                .flatten(),
        );
        findings.extend(starts::findings(self));
        findings.extend(fuel::finding(self));
        findings.retain(|finding| !self.upkeep.readiness.ignore.contains(&finding.check));
        findings.sort_by_key(|finding| (Reverse(finding.readiness), finding.check));
        Assessment {
            device,
            readiness: findings.first().map_or(Readiness::Ready, |gravest| gravest.readiness),
            reasons: findings.iter().map(|finding| finding.text.clone()).collect(),
            findings,
            figures: self.figures(),
            refuellings: self.past.refuellings(self.upkeep.tank_litres),
        }
    }

    fn figures(self) -> Figures {
        let (present, last) = (self.present, self.past.starts().next());
        Figures {
            mode: present.mode.clone(),
            running: present.running,
            battery_volts: present.at_rest.and_then(|rest| rest.battery_volts),
            coolant: present.at_rest.and_then(|rest| rest.coolant),
            fuel_percent: fuel::level(self),
            fuel_hours: fuel::endurance(self).map(|(hours, _)| rounded(hours, 1)),
            last_start: last.map(|run| run.start),
            last_test: self.past.last_test,
            crank_seconds: last.and_then(|run| run.crank_seconds),
            crank_seconds_uncertainty: last.and_then(|run| run.crank_seconds_uncertainty),
            lowest_battery_volts: last.and_then(|run| run.lowest_battery_volts),
        }
    }

    /// `margin` while a finding of that check stands, and otherwise 0.
    fn hysteresis(self, check: Check, margin: f64) -> f64 {
        if self.told.contains(&check) { margin } else { 0.0 }
    }

    /// How long ago that was: `5 min`, `7 h`, `12 days`.
    fn age(self, time: Time) -> String {
        match (self.present.time.seconds() - time.seconds()).max(0.0) as u64 / 60 {
            minutes @ ..120 => format!("{minutes} min"),
            minutes @ ..2880 => format!("{} h", minutes / 60),
            minutes => format!("{} days", minutes / 1440),
        }
    }
}

impl Finding {
    fn doubtful(check: Check, text: String) -> Self {
        Self { check, readiness: Readiness::Doubtful, text }
    }

    fn not_ready(check: Check, text: String) -> Self {
        Self { check, readiness: Readiness::NotReady, text }
    }
}

/// The value that this share of them lies under.
fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values.get((values.len() as f64 * share) as usize).copied()
}
