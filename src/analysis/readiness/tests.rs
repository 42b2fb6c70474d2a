use std::time::{Duration, Instant};

use super::*;
use crate::device::logbook::{AtRest, Run, RunOutcome};
use crate::model::readiness::Readiness::{Doubtful, NotReady, Ready, Unknown};
use crate::model::rollup::{Bucket, DAY_MS, HOUR_MS, Spread, Sum};
use crate::model::symptom::{BATTERY, COOLANT};
use crate::model::{Alarm, AlarmClass, Edge};

const NOW: Time = Time(1000 * DAY_MS);

/// A standby set in auto, of which nothing else is known yet.
#[derive(Default)]
struct Set {
    present: Present,
    past: Past,
    upkeep: Upkeep,
    told: BTreeSet<Check>,
    units: Units,
    hours: i64,
}

impl Set {
    fn new(change: impl FnOnce(&mut Present)) -> Self {
        let (running, mode) = (Some(false), Some("auto".into()));
        let mut present =
            Present { time: NOW, running, has_mode: true, mode, watches_mains: true, ..Present::default() };
        change(&mut present);
        Self { present, ..Self::default() }
    }

    fn assess(&self) -> Assessment {
        let Self { present, past, upkeep, told, units, .. } = self;
        Evidence { present, past, upkeep, told, units: *units }.weigh("dg1".into())
    }

    fn reasons(&self) -> String {
        self.assess().reasons.join("; ")
    }

    fn stand(&mut self, hours: i64, key: &str, value: f64) -> &mut Self {
        self.spend(hours, 0.0, key, value)
    }

    fn spend(&mut self, hours: i64, running: f64, key: &str, value: f64) -> &mut Self {
        for _ in 0..hours {
            let mut bucket = Bucket::default();
            (bucket.totals[Sum::Seen], bucket.totals[Sum::Hours]) = (3600.0, running);
            bucket.add(&key.into(), Spread::steady(value, 3600.0));
            self.past.add_hour(Time(self.hours * HOUR_MS), &bucket, &self.upkeep.readiness);
            self.hours += 1;
        }
        self.present.time = Time(self.hours * HOUR_MS);
        self
    }

    /// One a week, the last of them yesterday. Each is its crank time and its lowest voltage.
    fn started(figures: &[(f64, f64)], change_last: impl FnOnce(&mut Run)) -> Self {
        let mut runs = Vec::from_iter(figures.iter().zip(1..).map(|(&(seconds, volts), week)| {
            let start = Time(NOW.0 - DAY_MS - (figures.len() as i64 - week) * 7 * DAY_MS);
            Run {
                start,
                end: Some(Time(start.0 + HOUR_MS)),
                outcome: RunOutcome::Stopped,
                run_seconds: 3600.0,
                crank_seconds: Some(seconds),
                crank_seconds_uncertainty: Some(0.5),
                crank_attempts: Some(1),
                lowest_battery_volts: Some(volts),
                coolant_at_start: Some(40.0),
                ..Run::default()
            }
        }));
        change_last(runs.last_mut().unwrap());
        let mut set = Self::new(|_| ());
        set.past.set_runs(runs);
        set
    }
}

fn resting_at(volts: f64) -> Set {
    Set::new(|present| present.at_rest = Some(AtRest { battery_volts: Some(volts), ..AtRest::default() }))
}

#[test]
fn a_set_out_of_auto_is_not_ready_unless_it_runs_for_a_test_or_has_no_mains_to_stand_by_for() {
    for (mode, running, watches_mains, wanted) in [
        ("auto", false, true, Ready),
        ("manual", false, true, NotReady),
        ("semi_auto", false, false, NotReady),
        ("test", false, true, NotReady),
        ("test", true, true, Ready),
        ("manual", true, true, NotReady),
        ("semi_auto", true, false, Ready),
    ] {
        let mut set = Set::new(|set| {
            (set.mode, set.running, set.watches_mains) = (Some(mode.into()), Some(running), watches_mains)
        });
        assert_eq!(set.assess().readiness, wanted, "{mode} {running} {watches_mains}");
        set.upkeep.readiness.ignore.insert(Check::Mode);
        assert_eq!(set.assess().readiness, Ready);
    }
}

#[test]
fn what_is_not_known_is_never_ready_and_maintenance_is_not_ready_even_unseen() {
    let unknown: [fn(&mut Present); 4] = [
        |set| set.unseen = Some("no answer yet".into()),
        |set| set.running = None,
        |set| set.mode = None,
        |set| set.lacks_past = Some("the disk has failed".into()),
    ];
    assert_eq!(unknown.map(|change| Set::new(change).assess().readiness), [Unknown; 4]);
    let worked_on = Set::new(|set| (set.unseen, set.maintenance) = (Some("off".into()), Some("oil".into())));
    assert_eq!(worked_on.assess().readiness, NotReady);
}

#[test]
fn trips_and_blocks_hinder_a_start_and_only_some_warnings_bear_on_it() {
    use AlarmClass::{Block, Shutdown, Trip, Warning};
    for (alarm, wanted) in [
        (Alarm::new(Shutdown, "emergency_stop"), NotReady),
        (Alarm::new(Block, "input_1"), NotReady),
        (Alarm::new(Warning, "battery_undervoltage"), Doubtful),
        (Alarm::new(Warning, "gen_overcurrent_1"), Ready),
        (Alarm::derived(Trip, "load_unsupplied"), Ready),
    ] {
        assert_eq!(
            Set::new(|set| set.alarms = vec![(alarm.clone(), "Text".into())]).assess().readiness,
            wanted,
            "{alarm:?}"
        );
    }
    let locked =
        Set::new(|set| set.unacknowledged = vec![(Alarm::new(Trip, "overspeed"), "Overspeed".into())]);
    assert_eq!(locked.assess().readiness, NotReady);
}

#[test]
fn a_battery_is_judged_as_one_of_12_or_of_24_volts() {
    let verdicts = [13.5, 12.3, 12.1, 11.5, 27.0, 24.6, 24.2, 23.0, 0.2, 110.0]
        .map(|volts| resting_at(volts).assess().readiness);
    assert_eq!(verdicts, [Ready, Ready, Doubtful, NotReady, Ready, Ready, Doubtful, NotReady, Ready, Ready]);
    let mut collapsed = resting_at(13.0);
    assert_eq!(
        collapsed.stand(1, BATTERY, 27.0).reasons(),
        "The battery is flat: 13.0 V at rest, and it should have 24.4 V or more"
    );
    let mut wavering = resting_at(24.5);
    wavering.told.insert(Check::Battery);
    assert_eq!(wavering.assess().readiness, Doubtful);
}

#[test]
fn a_charger_is_missed_only_after_hours_and_only_where_there_was_one() {
    let mut set = Set::new(|_| ());
    assert_eq!(set.stand(100, BATTERY, 27.2).stand(2, BATTERY, 25.3).reasons(), "");
    let found = "The battery charger seems to have stopped 3 h ago: the battery is down to 25.3 V at rest, against 27.2 V in the week before";
    assert_eq!(set.stand(1, BATTERY, 25.3).reasons(), found);
    // The alternator does not mend it.
    assert_eq!(set.spend(1, 1.0, BATTERY, 28.0).stand(2, BATTERY, 27.0).assess().readiness, Doubtful);
    assert_eq!(set.stand(2, BATTERY, 27.1).reasons(), "");
    assert_eq!(Set::new(|_| ()).stand(100, BATTERY, 25.4).stand(100, BATTERY, 24.6).reasons(), "");
    assert_eq!(Set::new(|_| ()).stand(200, BATTERY, 28.8).stand(100, BATTERY, 27.0).reasons(), "");
}

#[test]
fn a_heater_is_missed_in_the_sites_units_and_a_slow_autumn_is_no_failure() {
    let mut set = Set { units: Units::Us, ..Set::new(|_| ()) };
    let found = set.stand(100, COOLANT, 45.0).stand(5, COOLANT, 10.0).reasons();
    assert!(
        found.ends_with("cold for 5 h, and is 50 °F at rest, against 113 °F in the week before"),
        "{found}"
    );
    // A new heater may be set lower than the old one.
    assert_eq!(set.stand(24, COOLANT, 36.0).reasons(), "");
    let mut unheated = Set::new(|_| ());
    for day in 0..38 {
        assert_eq!(unheated.stand(24, COOLANT, 40.0 - f64::from(day) * 0.6).reasons(), "");
    }
}

#[test]
fn cranking_is_compared_with_enough_like_starts_and_beyond_its_uncertainty() {
    let usual = [(2.4, 21.0); 12];
    let after = |earlier: &[(f64, f64)], seconds: f64, change: fn(&mut Run)| {
        Set::started(&[earlier, &[(seconds, 21.0)]].concat(), change).reasons()
    };
    assert_eq!(after(&usual, 6.1, |_| ()), "Cranking took 6.1 ± 0.5 s, against 2.4 s in its last 10 starts");
    assert_eq!(after(&usual[..3], 6.1, |_| ()), "");
    assert_eq!(after(&usual, 4.0, |_| ()), "");
    assert_eq!(after(&usual, 6.1, |run| run.crank_seconds_uncertainty = Some(3.5)), "");
    assert_eq!(after(&usual, 6.1, |run| run.coolant_at_start = Some(10.0)), "");
    assert_eq!(after(&usual, 2.4, |run| run.crank_attempts = Some(3)), "It needed 3 tries at its last start");
}

#[test]
fn one_deep_reading_of_the_battery_is_chance_and_two_are_a_finding() {
    let after = |last: [f64; 2]| {
        Set::started(&[&[(2.4, 21.0); 6][..], &last.map(|volts| (2.4, volts))].concat(), |_| ()).reasons()
    };
    assert_eq!([after([21.0, 16.0]), after([16.0, 21.0])], ["", ""]);
    assert_eq!(
        after([19.5, 19.0]),
        "The battery sank to 19.5 V and 19.0 V in its last two starts, against 21.0 V in the 6 starts before"
    );
    assert!(Set::started(&[(2.4, 17.5); 2], |_| ()).reasons().ends_with("and it should hold 18.0 V"));
}

#[test]
fn a_failed_start_stands_until_the_engine_runs_and_a_long_standstill_is_a_doubt() {
    let mut set = Set::started(&[(2.4, 21.0); 2], |run| {
        (run.outcome, run.run_seconds) = (RunOutcome::FailedToStart, 0.0)
    });
    assert_eq!(set.reasons(), "It failed to start 24 h ago, and has not run since");
    set.present.running = Some(true);
    assert_eq!(set.reasons(), "");
    let mut idle = Set::started(&[(2.4, 21.0)], |_| ());
    idle.present.time.0 += 45 * DAY_MS;
    assert_eq!(idle.reasons(), "It last ran 45 days ago");
    let mut never = Set::new(|_| ());
    assert_eq!(never.stand(39 * 24, BATTERY, 27.0).reasons(), "");
    assert_eq!(never.stand(2 * 24, BATTERY, 27.0).reasons(), "It has not run in the last 41 days");
}

#[test]
fn the_fuel_lasts_by_what_the_set_has_burnt_on_load() {
    let mut set =
        Set::started(&[(2.4, 21.0); 2], |run| (run.loaded_seconds, run.fuel_litres) = (3500.0, Some(100.0)));
    set.upkeep.tank_litres = Some(1000.0);
    let mut at = |percent| {
        set.present.fuel_percent = Some(percent);
        (set.assess().figures.fuel_hours, set.assess().readiness, set.reasons())
    };
    assert_eq!(at(80.0), (Some(8.0), Ready, String::new()));
    let low = "The fuel is low: the tank is at 35%, and it would last 3.5 h at the measured 100.0 L/h";
    assert_eq!(at(35.0), (Some(3.5), Doubtful, low.into()));
    assert_eq!(at(4.0).1, NotReady);
    // A level that has never been above 0 has no sender.
    assert_eq!(at(0.0), (None, Ready, String::new()));
}

#[test]
fn a_finding_is_told_once_it_has_lasted_again_if_it_grows_and_not_as_mended_while_it_cannot_be_judged() {
    let (mut telling, start) = (Telling::default(), Instant::now());
    let mut at = |second, set: Set| {
        let told =
            telling.follow(&set.assess(), Duration::from_secs(30), start + Duration::from_secs(second));
        Vec::from_iter(told.into_iter().map(|(edge, finding)| (edge, finding.readiness)))
    };
    let quiet =
        [(0, 24.2), (20, 27.0), (25, 24.2), (50, 24.2)].map(|(second, volts)| at(second, resting_at(volts)));
    assert_eq!(quiet.concat(), []);
    assert_eq!(at(55, resting_at(24.2)), [(Edge::Raised, Doubtful)]);
    assert_eq!([60, 90, 200].map(|second| at(second, resting_at(23.0))).concat(), [(Edge::Raised, NotReady)]);
    assert_eq!([210, 300].map(|second| at(second, Set::new(|set| set.running = Some(true)))).concat(), []);
    assert_eq!([310, 340].map(|second| at(second, resting_at(27.0))).concat(), [(Edge::Cleared, NotReady)]);
    let worked_on =
        || Set::new(|set| (set.mode, set.maintenance) = (Some("stop".into()), Some("oil".into())));
    assert_eq!([400, 500].map(|second| at(second, worked_on())).concat(), []);
}
