//! For how long the fuel would last, at what this set has been measured to burn.

use super::{Evidence, Finding};
use crate::model::readiness::Check;
use crate::model::upkeep::Fuel;

/// A consumption is believed once it has been measured over this much running.
const LEAST_HOURS: f64 = 0.5;

/// With less than either of these, the tank is as good as empty: its outlet is above its bottom.
const EMPTY_HOURS: f64 = 0.5;
const EMPTY_PERCENT: f64 = 5.0;

/// How far past its threshold a level must rise to end a finding, and the same as a share of the hours.
const HYSTERESIS_PERCENT: f64 = 3.0;
const HYSTERESIS_SHARE: f64 = 0.15;

/// A controller without a sender reads 0.
pub fn level(evidence: Evidence) -> Option<f64> {
    let percent = evidence.present.fuel_percent.filter(|_| evidence.upkeep.fuel == Fuel::Diesel);
    percent.filter(|percent| *percent > 0.0 || evidence.past.tank.has_held_fuel())
}

/// The hours that are left, and the consumption that this assumes, in words.
pub fn endurance(evidence: Evidence) -> Option<(f64, String)> {
    let by_litres = || {
        let in_tank =
            level(evidence).zip(evidence.upkeep.tank_litres).map(|(percent, tank)| percent / 100.0 * tank);
        // An engine without load burns a fraction of what it will when it is needed.
        let loaded = evidence.past.runs.iter().filter(|run| run.loaded_seconds * 2.0 > run.run_seconds);
        let measured = loaded.filter_map(|run| {
            Some((run.fuel_litres.filter(|litres| *litres > 0.0)?, run.run_seconds / 3600.0))
        });
        let (litres, hours) = measured.fold((0.0, 0.0), |sums, run| (sums.0 + run.0, sums.1 + run.1));
        let rate = (hours >= LEAST_HOURS).then(|| litres / hours)?;
        Some((in_tank.or(evidence.present.fuel_litres)? / rate, evidence.units.show(rate, "L/h", 1)))
    };
    let by_level = || {
        let rate = evidence.past.tank.percent_an_hour(LEAST_HOURS)?;
        Some((level(evidence)? / rate, format!("{rate:.1}% of the tank an hour")))
    };
    by_litres().or_else(by_level)
}

pub fn finding(evidence: Evidence) -> Option<Finding> {
    let (thresholds, percent, endurance) = (&evidence.upkeep.readiness, level(evidence), endurance(evidence));
    let is_under = |least_percent: f64, least_hours: f64| {
        percent.is_some_and(|percent| percent < least_percent)
            || endurance.as_ref().is_some_and(|(hours, _)| *hours < least_hours)
    };
    let least_percent = thresholds.fuel_percent + evidence.hysteresis(Check::Fuel, HYSTERESIS_PERCENT);
    let least_hours = thresholds.fuel_left.as_secs_f64() / 3600.0
        * (1.0 + evidence.hysteresis(Check::Fuel, HYSTERESIS_SHARE));
    if !is_under(least_percent, least_hours) {
        return None;
    }
    let level = percent.map(|percent| format!("the tank is at {percent:.0}%"));
    let lasts =
        endurance.as_ref().map(|(hours, rate)| format!("it would last {hours:.1} h at the measured {rate}"));
    let figures = Vec::from_iter(level.into_iter().chain(lasts)).join(", and ");
    Some(match is_under(EMPTY_PERCENT, EMPTY_HOURS) {
        true => Finding::not_ready(Check::Fuel, format!("The fuel is nearly gone: {figures}")),
        false => Finding::doubtful(Check::Fuel, format!("The fuel is low: {figures}")),
    })
}
