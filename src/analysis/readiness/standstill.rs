//! The battery, its charger and the engine's heater, judged while the engine stands.

use super::past::banks;
use super::{Evidence, Finding};
use crate::model::readiness::Check;

/// For 12 V. A battery that is slowly draining wavers by about this much.
const HYSTERESIS_VOLTS: f64 = 0.1;

/// Under this, an input that has never shown more has no battery on it.
const LEAST_VOLTS: f64 = 4.0;

/// How many times 12 V the set's battery is, given one more of its readings.
pub fn battery_banks(evidence: Evidence, volts: f64) -> Option<f64> {
    let at_rest = evidence.present.at_rest.and_then(|rest| rest.battery_volts);
    let highest = evidence.past.highest_volts.into_iter().chain(at_rest).fold(volts, f64::max);
    banks(highest).filter(|_| highest >= LEAST_VOLTS)
}

pub fn battery(evidence: Evidence) -> Option<Finding> {
    let (volts, thresholds) = (evidence.present.at_rest?.battery_volts?, &evidence.upkeep.readiness);
    let banks = battery_banks(evidence, volts)?;
    let (flat, low) = (thresholds.battery_flat * banks, thresholds.battery_low * banks);
    let text = |state, level| {
        format!("The battery is {state}: {volts:.1} V at rest, and it should have {level:.1} V or more")
    };
    if volts < flat {
        return Some(Finding::not_ready(Check::Battery, text("flat", low)));
    }
    let level = low + evidence.hysteresis(Check::Battery, HYSTERESIS_VOLTS * banks);
    (volts < level).then(|| Finding::doubtful(Check::Battery, text("low", level)))
}

pub fn charger(evidence: Evidence) -> Option<Finding> {
    let lapse = evidence.past.charger.lapse()?;
    let text = format!(
        "The battery charger seems to have stopped {} ago: the battery is down to {:.1} V at rest, against {:.1} V in the week before",
        evidence.age(lapse.since),
        lapse.latest,
        lapse.usual
    );
    Some(Finding::doubtful(Check::Charger, text))
}

pub fn heater(evidence: Evidence) -> Option<Finding> {
    let lapse = evidence.past.heater.lapse()?;
    let [latest, usual] = [lapse.latest, lapse.usual].map(|celsius| evidence.units.show(celsius, "°C", 0));
    let text = format!(
        "The engine's heater seems to have failed: the coolant has been cold for {}, and is {latest} at rest, against {usual} in the week before",
        evidence.age(lapse.since)
    );
    Some(Finding::doubtful(Check::Heater, text))
}
