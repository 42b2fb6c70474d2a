//! Holds a set's last start against its own earlier ones.

use super::standstill::battery_banks;
use super::{Evidence, Finding, quantile};
use crate::device::logbook::{Run, RunOutcome};
use crate::model::Time;
use crate::model::readiness::Check;

/// A start is compared with this many earlier ones, and with no fewer than the second number.
const COMPARED: usize = 10;
const LEAST_COMPARED: usize = 4;

/// An engine that is this much warmer starts more easily, so that start is no measure for this one.
const WARMER_KELVIN: f64 = 20.0;

/// However quickly a set usually fires, less than this much longer is chance.
const LEAST_SLOWING_SECONDS: f64 = 1.0;

/// For 12 V: how much further than usual the battery must sink.
const DEEPER_VOLTS: f64 = 0.6;

pub fn findings(evidence: Evidence) -> impl Iterator<Item = Finding> {
    let cranking = [tries(evidence), slow_cranking(evidence), sinking_battery(evidence)];
    let cranking = cranking.into_iter().flatten().map(|text| Finding::doubtful(Check::Cranking, text));
    failed(evidence).into_iter().chain(cranking).chain(long_idle(evidence))
}

fn failed(evidence: Evidence) -> Option<Finding> {
    let failed = evidence.past.runs.iter().rfind(|run| run.outcome == RunOutcome::FailedToStart)?;
    let has_run_since =
        evidence.present.running == Some(true) || evidence.past.starts().any(|run| run.start > failed.start);
    let text = format!("It failed to start {} ago, and has not run since", evidence.age(failed.start));
    (!has_run_since).then(|| Finding::not_ready(Check::FailedStart, text))
}

fn long_idle(evidence: Evidence) -> Option<Finding> {
    let is_long_ago = |time: &Time| time.plus(evidence.upkeep.readiness.start_every) < evidence.present.time;
    let text = match evidence.past.starts().next() {
        _ if evidence.present.running == Some(true) => return None,
        Some(last) => format!("It last ran {} ago", evidence.age(last.end.filter(is_long_ago)?)),
        None => format!(
            "It has not run in the last {}",
            evidence.age(evidence.past.first_seen.filter(is_long_ago)?)
        ),
    };
    Some(Finding::doubtful(Check::LastStart, text))
}

/// The middle of a figure over the `earlier` starts that compare with `last`, and how many those were.
fn usual<'a>(
    last: &Run,
    earlier: impl Iterator<Item = &'a Run>,
    figure: fn(&Run) -> Option<f64>,
) -> Option<(f64, usize)> {
    let is_warmer = |run: &Run| {
        run.coolant_at_start.zip(last.coolant_at_start).is_some_and(|(then, now)| then - now > WARMER_KELVIN)
    };
    let figures = Vec::from_iter(earlier.filter(|run| !is_warmer(run)).filter_map(figure).take(COMPARED));
    let count = figures.len();
    Some((quantile(figures, 0.5).filter(|_| count >= LEAST_COMPARED)?, count))
}

fn tries(evidence: Evidence) -> Option<String> {
    let mut starts = evidence.past.starts();
    let last = starts.next()?;
    let tries = last.crank_attempts.filter(|tries| *tries > 1)?;
    let is_usual = usual(last, starts, |run| run.crank_attempts.map(f64::from))
        .is_some_and(|(usual, _)| usual >= f64::from(tries));
    (!is_usual).then(|| format!("It needed {tries} tries at its last start"))
}

fn slow_cranking(evidence: Evidence) -> Option<String> {
    let mut starts = evidence.past.starts();
    let last = starts.next()?;
    let (seconds, either_way) = last.crank_seconds.zip(last.crank_seconds_uncertainty)?;
    let (usual, count) = usual(last, starts, |run| run.crank_seconds)?;
    let longest = f64::max(usual * evidence.upkeep.readiness.slow_cranking, usual + LEAST_SLOWING_SECONDS);
    (seconds - either_way > longest).then(|| {
        format!(
            "Cranking took {seconds:.1} ± {either_way:.1} s, against {usual:.1} s in its last {count} starts"
        )
    })
}

/// One reading may catch the first surge of the starter's current, so two starts in a row must show it.
fn sinking_battery(evidence: Evidence) -> Option<String> {
    let mut starts = evidence.past.starts().filter_map(|run| Some((run, run.lowest_battery_volts?)));
    let ((last, volts), (_, volts_before)) = (starts.next()?, starts.next()?);
    let banks = battery_banks(evidence, volts.max(volts_before))?;
    let least = evidence.upkeep.readiness.battery_cranking * banks;
    let against = match usual(last, starts.map(|(run, _)| run), |run| run.lowest_battery_volts) {
        Some((usual, count)) if volts.max(volts_before) < usual - DEEPER_VOLTS * banks => {
            format!("against {usual:.1} V in the {count} starts before")
        }
        _ if volts.max(volts_before) < least => format!("and it should hold {least:.1} V"),
        _ => return None,
    };
    Some(format!(
        "The battery sank to {volts_before:.1} V and {volts:.1} V in its last two starts, {against}"
    ))
}
