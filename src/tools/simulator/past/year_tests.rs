//! Readiness through a simulated year, with its seasons and noise: the real logbook, and a verdict every six hours.

use std::collections::BTreeSet;

use super::*;
use crate::analysis::readiness::{self, Evidence, Present};
use crate::device::logbook::{Entry, RunOutcome};
use crate::model::Units;
use crate::model::readiness::Check;
use crate::model::rollup::HOUR_MS;
use crate::profile::built_in;

/// 1 April 2026, so that the year has a summer, and then a winter.
const BEGINS: Time = Time(1_775_001_600_000);
const VERDICT_EVERY_MS: i64 = 6 * HOUR_MS;

fn day(number: i64) -> Time {
    Time(BEGINS.0 + number * DAY_MS)
}

#[derive(Debug, Default)]
struct Year {
    /// The day on which each check first found something, and what.
    found: Vec<(Check, i64, String)>,
    first_failed_start: Option<i64>,
    starts: usize,
}

/// It ends with the first start that fails, unless the timetable had planned that one.
fn year(model: &str, place: usize, installation: Installation) -> Year {
    let lifetime = Lifetime { run_hours: 500.0, kilowatt_hours: 1e5, starts: 100.0 };
    let mut set = PastSet::new(
        "dg1".into(),
        built_in(model).unwrap(),
        lifetime,
        installation,
        place,
        BEGINS..day(365),
        false,
    );
    set.kept.retain(|(key, _)| readiness::KEYS.contains(&&**key));
    let (upkeep, told) = (Upkeep::default(), BTreeSet::new());
    let (mut year, mut past, mut runs) = (Year::default(), readiness::Past::default(), Vec::new());
    for time in
        (BEGINS.0..day(365).0).step_by(VERDICT_EVERY_MS as usize).map(|began| Time(began + VERDICT_EVERY_MS))
    {
        let (mut batch, today) = (Batch::default(), (time.0 - BEGINS.0) / DAY_MS);
        set.play(time, Resolution::Hours, false, &mut batch);
        for ((hour, _), bucket) in batch.buckets(Resolution::Hours) {
            past.add_hour(hour, &bucket, &upkeep.readiness);
        }
        if !batch.entries.is_empty() {
            runs.extend(batch.entries.iter().filter_map(Entry::run).cloned());
            past.set_runs(runs.clone());
        }
        if runs.last().is_some_and(|run| run.outcome == RunOutcome::FailedToStart) {
            year.first_failed_start = Some(today);
            break;
        }
        let seen = Observation::of(&set.gauges);
        let (running, fuel_percent) = (Some(seen.is_running()), seen.fuel_percent);
        let present =
            Present { time, running, fuel_percent, at_rest: set.logbook.at_rest(), ..Present::default() };
        let evidence =
            Evidence { present: &present, past: &past, upkeep: &upkeep, told: &told, units: Units::Metric };
        for finding in evidence.weigh("dg1".into()).findings {
            if year.found.iter().all(|(check, ..)| *check != finding.check) {
                year.found.push((finding.check, today, finding.text));
            }
        }
    }
    Year { starts: runs.len(), ..year }
}

#[test]
fn healthy_sets_give_no_finding_all_year() {
    let usual = Installation::default();
    let unheated = Installation { heater_until: BEGINS, ..usual };
    for (model, place, installation) in [
        ("hgm9420", 0, usual),
        ("hgm9420", 1, Installation { banks: 1.0, climate: 0.0, ..usual }),
        // Its engine room is warmer in summer than a heater would keep it, and cools in autumn.
        ("hgm9420", 2, Installation { climate: 33.0, ..unheated }),
        // It works shifts, so its alternator keeps the battery charged.
        ("hpm6", 0, Installation { climate: 30.0, charger_until: BEGINS, ..unheated }),
    ] {
        let year = year(model, place, installation);
        assert!(
            year.found.is_empty() && year.first_failed_start.is_none() && year.starts > 45,
            "{installation:?}: {year:?}"
        );
    }
}

/// The check must be the first to find anything, after the fault and some days before the start that it costs.
#[track_caller]
fn assert_named(installation: impl Fn(Time) -> Installation, check: Check, within_days: i64) {
    for (place, banks, fault) in [(0, 2.0, 150), (1, 1.0, 171)] {
        let year = year("hgm9420", place, Installation { banks, ..installation(day(fault)) });
        println!("the fault is on day {fault}: {year:#?}");
        let (&(first, found, _), failed) = (&year.found[0], year.first_failed_start.unwrap());
        assert!(first == check && (fault..=fault + within_days).contains(&found) && found + 3 <= failed);
    }
}

#[test]
fn a_battery_that_fades_over_two_months_is_named_before_a_start_fails() {
    let fading = |from: Time| Installation {
        fading: Some((from, Time(from.0 + 60 * DAY_MS))),
        ..Installation::default()
    };
    assert_named(fading, Check::Cranking, 55);
}

#[test]
fn a_failed_heater_is_named_before_a_start_fails() {
    assert_named(|heater_until| Installation { heater_until, ..Installation::default() }, Check::Heater, 2);
}

#[test]
fn a_failed_charger_is_named_before_a_start_fails() {
    assert_named(
        |charger_until| Installation { charger_until, ..Installation::default() },
        Check::Charger,
        1,
    );
}
