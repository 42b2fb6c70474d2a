use std::time::Duration;

use super::bench::LogbookBench;
use super::*;
use crate::model::AlarmClass::{Shutdown, Trip, Warning};
use crate::model::rollup::FigureSource;
use crate::model::rollup::{Basis, Sum};
use crate::model::service::{CalendarInterval, Job, LastDone};
use crate::model::service_log::Work;
use crate::model::{Change, Outcome};

fn bench() -> LogbookBench {
    LogbookBench::new("dg1", Time(1_800_000_000_000))
}

fn entries(bench: &LogbookBench) -> Vec<Entry> {
    let posted = bench.posted.iter().flat_map(|(_, postings)| postings.entries.clone());
    let mut entries: Vec<_> = posted.chain(bench.logbook.open_entries()).collect();
    entries.sort_by_key(|entry| entry.span().0);
    entries
}

#[track_caller]
fn runs<const N: usize>(bench: &LogbookBench) -> [Run; N] {
    Vec::from_iter(entries(bench).iter().filter_map(Entry::run).cloned()).try_into().unwrap()
}

fn totals(bench: &LogbookBench) -> Totals {
    let mut all = Totals::default();
    for (_, postings) in &bench.posted {
        all += postings.totals;
        postings.backdated().for_each(|(_, totals)| all += totals);
    }
    all
}

fn failures_told(bench: &LogbookBench) -> usize {
    bench.posted.iter().filter(|(_, postings)| postings.failed_start).count()
}

#[track_caller]
fn assert_near(found: Option<f64>, wanted: f64, within: f64) {
    assert!(found.is_some_and(|found| (found - wanted).abs() <= within), "{found:?} is not {wanted}");
}

#[test]
fn a_mains_failure_gives_a_run_and_an_outage_timed_from_the_failure() {
    let mut bench = bench();
    bench.with(|set| set.mains = Some(false)).stand(2.0).crank(3.0).carry(0.0, 3.0);
    bench
        .carry(200.0, 1800.0)
        .carry(400.0, 1800.0)
        .with(|set| set.mains = Some(true))
        .carry(0.0, 180.0)
        .stand(200.0);
    let [run] = runs(&bench);
    assert_eq!((run.cause, run.outcome, run.complete), (StartCause::MainsFailure, RunOutcome::Stopped, true));
    assert_eq!((run.seconds_to_load, run.seconds_to_load_uncertainty), (Some(8.0), Some(0.5)));
    assert_eq!((run.loaded_seconds, run.seconds_at_30_percent), (3600.0, Some(3600.0)));
    assert_eq!([run.min_load_kw, run.mean_load_kw, run.max_load_kw], [200.0, 300.0, 400.0].map(Some));
    assert_eq!(
        (run.energy_kwh, run.fuel_litres, run.energy_source),
        (Some(300.0), Some(75.0), Some(FigureSource::Counter))
    );
    assert_near(run.hour_meter_start, 1000.0, 1e-6);
    assert_near(run.hour_meter_end, 1000.0 + 3783.0 / 3600.0, 0.0002);
    let outage = entries(&bench).iter().find_map(Entry::outage).cloned().unwrap();
    assert_eq!((outage.seconds, outage.seconds_to_load, outage.complete), (3608.0, Some(8.0), true));
}

#[test]
fn a_cause_is_only_what_was_seen() {
    let start = |outcome| Change::Command { command: "start".into(), value: None, uid: 0, outcome };
    for (mode, command, cause) in [
        ("test", None, StartCause::Test),
        ("manual", None, StartCause::Manual),
        ("auto", None, StartCause::Unknown),
        ("manual", Some(Outcome::Confirmed), StartCause::Remote),
        ("auto", Some(Outcome::Refused), StartCause::Unknown),
    ] {
        let mut bench = bench();
        command.inspect(|outcome| _ = bench.tell(start(*outcome)));
        let [run] = runs(bench.with(|set| set.mode = mode).crank(3.0).carry(100.0, 5.0));
        assert_eq!((run.cause, run.outcome, run.end), (cause, RunOutcome::Running, None), "{mode}");
    }
    let [run] = runs(
        bench().with(|set| set.mode = "test").unwatched(|set| _ = set.carry(100.0, 60.0)).carry(100.0, 5.0),
    );
    assert_eq!((run.cause, run.complete, run.seconds_to_load), (StartCause::Unknown, false, None));
}

#[test]
fn a_failed_start_is_one_row_and_is_told_once_however_it_shows() {
    let ways: [fn(&mut LogbookBench); 4] = [
        |set| _ = set.crank(30.0).stand(1.0),
        |set| _ = set.crank(30.0).raise(Shutdown, "start_failure").stand(1.0),
        |set| _ = set.crank(30.0).stand(1.0).raise(Shutdown, "start_failure"),
        |set| _ = set.stand(1.0).raise(Warning, "start_failure"),
    ];
    for way in ways {
        let mut bench = bench();
        let [run] = runs(bench.with(way).stand(300.0));
        assert_eq!((run.outcome, run.trips.len(), failures_told(&bench)), (RunOutcome::FailedToStart, 0, 1));
    }
    assert_eq!(failures_told(bench().crank(5.0).carry(0.0, 5.0).stand(300.0)), 0);
}

#[test]
fn a_trip_is_the_outcome_unless_the_set_took_load_again() {
    let mut bench = bench();
    bench
        .carry(100.0, 60.0)
        .stand(1.0)
        .raise(Shutdown, "overspeed")
        .raise(Shutdown, "low_oil_pressure")
        .stand(200.0);
    bench
        .carry(100.0, 60.0)
        .raise(Trip, "gen_overcurrent_1")
        .carry(0.0, 30.0)
        .carry(100.0, 60.0)
        .stand(200.0);
    let [first, second] = runs(&bench);
    assert_eq!(
        (first.outcome, first.trips.len(), &*first.trips[0].alarm),
        (RunOutcome::Tripped, 1, "overspeed")
    );
    assert_eq!((second.outcome, second.trips.len()), (RunOutcome::Stopped, 1));
}

#[test]
fn a_run_is_one_row_across_a_restart_and_its_counters_fill_the_gap() {
    let mut bench = bench();
    bench.with(|set| set.mode = "test").crank(3.0).carry(360.0, 600.0);
    bench.unwatched(|set| _ = set.carry(360.0, 1200.0)).carry(360.0, 600.0).stand(200.0);
    let [run] = runs(&bench);
    assert_eq!((run.cause, run.complete, run.energy_kwh), (StartCause::Test, false, Some(240.0)));
    assert_near(Some(run.run_seconds), 2400.0, 1.0);
    assert_near(Some(run.unseen_seconds), 1200.0, 1.0);
    // Nothing shows that the load was held meanwhile.
    assert_eq!(run.seconds_at_30_percent, Some(600.0));
}

#[test]
fn the_counters_tell_of_runs_that_nobody_saw() {
    let [hidden] = runs(bench().unwatched(|set| _ = set.carry(100.0, 3600.0).stand(60.0)).stand(5.0));
    assert_eq!((hidden.cause, hidden.complete, hidden.energy_kwh), (StartCause::Unknown, false, Some(100.0)));

    let mut bench = bench();
    bench.carry(100.0, 600.0).unwatched(|set| _ = set.stand(600.0).carry(100.0, 600.0)).carry(100.0, 600.0);
    assert_eq!(runs(&bench).map(|run| run.outcome), [RunOutcome::Stopped, RunOutcome::Running]);
    assert_near(totals(&bench).known(Sum::Energy), 50.0, 0.1);
}

#[test]
fn a_replaced_controller_adds_nothing_whichever_way_its_counters_jump() {
    for lifetime in [[2.0, 1.0, 50.0, 10.0], [9000.0, 900.0, 4e6, 9e5]] {
        let mut bench = bench();
        bench.carry(200.0, 3600.0).stand(60.0).with(|set| set.in_sight = false).stand(3600.0);
        bench
            .with(|set| (set.lifetime, set.in_sight) = (lifetime, true))
            .stand(60.0)
            .carry(200.0, 3600.0)
            .stand(200.0);
        let totals = totals(&bench);
        assert!(totals.has(Basis::CounterJump));
        assert_near(totals.known(Sum::Energy), 400.0, 0.2);
        assert_near(totals.known(Sum::Hours), 2.0, 0.001);
        assert_eq!(runs(&bench).map(|run| run.energy_kwh), [Some(200.0); 2]);
    }
}

#[test]
fn a_meter_of_whole_hours_still_gives_short_runs_their_length() {
    let mut bench = bench();
    (bench.steps[0], bench.logbook) = (1.0, Logbook::new("dg1".into()));
    (0..5).for_each(|_| _ = bench.stand(600.0).carry(100.0, 1500.0).stand(1.0));
    assert_eq!(runs(&bench).map(|run| run.run_seconds), [1500.0; 5]);
}

#[test]
fn without_counters_energy_is_integrated_and_fuel_comes_from_the_tank_or_is_absent() {
    let mut bench = bench();
    (bench.steps, bench.logbook) = ([0.0; 4], Logbook::new("dg1".into()));
    bench.stand(1.0).carry(120.0, 1800.0).stand(200.0);
    bench.upkeep.tank_litres = Some(1000.0);
    // It sloshes at 79, and is filled at 95.
    for level in [80.0, 78.0, 79.0, 78.0, 77.0, 95.0, 94.0] {
        bench.with(|set| set.fuel_percent = Some(level)).carry(120.0, 600.0);
    }
    let [blind, gauged] = runs(&bench);
    assert_eq!(
        (blind.energy_kwh, blind.energy_source, blind.fuel_litres),
        (Some(60.0), Some(FigureSource::Integrated), None)
    );
    assert_eq!((gauged.fuel_litres, gauged.fuel_source), (Some(40.0), Some(FigureSource::TankLevel)));
}

#[test]
fn a_clock_step_changes_no_length() {
    let mut bench = bench();
    bench.crank(2.0).with(|set| set.time.0 -= 7_200_000).carry(0.0, 2.0).carry(100.0, 900.0).stand(200.0);
    let [run] = runs(&bench);
    assert_eq!((run.seconds_to_load, run.loaded_seconds, run.energy_kwh), (Some(4.0), 900.0, Some(25.0)));
    assert_eq!(run.end, Some(run.start.plus(Duration::from_secs(2 + 2 + 900))));
}

#[test]
fn an_outage_keeps_its_length_when_the_clock_is_set_back() {
    let mut bench = bench();
    bench.with(|set| set.mains = Some(false)).stand(10.0).with(|set| set.time.0 -= 7_200_000).stand(20.0);
    let entries = entries(bench.with(|set| set.mains = Some(true)).stand(5.0));
    let (start, end) = entries[0].span();
    assert_eq!(end, Some(start.plus(Duration::from_secs(30))));
}

#[test]
fn a_set_that_never_had_a_mains_has_no_outage() {
    let mut bench = bench();
    (bench.mains, bench.logbook) = (Some(false), Logbook::new("dg1".into()));
    let entries = entries(bench.stand(60.0).carry(100.0, 60.0));
    assert!(matches!(&entries[..], [Entry::Run(run)] if run.cause == StartCause::Unknown));
}

#[test]
fn a_trip_some_seconds_after_a_stop_is_not_the_runs() {
    let [run] = runs(bench().carry(100.0, 60.0).stand(6.0).raise(Shutdown, "emergency_stop").stand(200.0));
    assert_eq!((run.outcome, run.trips.len()), (RunOutcome::Stopped, 0));
}

#[test]
fn an_incomplete_row_holds_the_runs_that_nobody_saw_after_a_kill() {
    let mut bench = bench();
    bench
        .carry(360.0, 100.0)
        .unwatched(|set| _ = set.stand(60.0).carry(360.0, 100.0).stand(60.0).carry(360.0, 200.0));
    let [seen, rest] = runs(bench.stand(200.0));
    assert_near(seen.energy_kwh, 10.0, 0.11);
    assert_near(rest.energy_kwh, 30.0, 0.11);
    assert!(!rest.complete);
}

#[test]
fn a_pc_that_dies_with_the_mains_and_boots_with_its_clock_behind_loses_nothing() {
    let mut bench = bench();
    let died = bench.stand(60.0).time;
    bench.unwatched(|set| _ = set.with(|set| set.mains = Some(false)).crank(5.0).carry(400.0, 3.0 * 3600.0));
    let true_time = std::mem::replace(&mut bench.time, died);
    bench.carry(400.0, 9.0).with(|set| set.time = true_time.plus(Duration::from_secs(9))).carry(400.0, 891.0);
    let [run] = runs(bench.stand(200.0));
    assert_eq!(run.cause, StartCause::MainsFailure);
    assert_near(run.energy_kwh, 400.0 * 3.25, 0.2);
    assert_near(totals(&bench).known(Sum::Hours), 3.25, 0.001);
}

#[test]
fn a_start_that_the_controller_drops_is_called_off_and_no_failure() {
    let reasons: [fn(&mut LogbookBench); 2] = [|set| set.mains = Some(true), |set| set.mode = "stop"];
    for reason in reasons {
        let mut bench = bench();
        let [run] =
            runs(bench.with(|set| set.mains = Some(false)).stand(2.0).crank(3.0).with(reason).stand(300.0));
        assert_eq!((run.outcome, failures_told(&bench)), (RunOutcome::CalledOff, 0));

        // The controller has the last word.
        bench.with(|set| (set.mains, set.mode) = (Some(false), "auto")).stand(2.0).crank(3.0).with(reason);
        assert_eq!(failures_told(bench.stand(1.0).raise(Shutdown, "start_failure")), 1);
    }
}

#[test]
fn a_sender_that_glitches_or_fails_burns_no_fuel() {
    for seconds in [2.0, 600.0] {
        let mut bench = bench();
        (bench.steps[3], bench.upkeep.tank_litres, bench.logbook) =
            (0.0, Some(1000.0), Logbook::new("dg1".into()));
        bench.stand(1.0);
        for (level, seconds) in [(77.0, 5.0), (0.0, seconds), (77.0, 600.0), (76.0, 5.0)] {
            bench.with(|set| set.fuel_percent = Some(level)).carry(120.0, seconds);
        }
        let [run] = runs(bench.stand(25.0).stand(200.0));
        assert_eq!(run.fuel_litres, Some(10.0), "{seconds}");
    }
}

/// The bench's meter shows 1000 h on 15 January 2027.
fn with_a_job(every_hours: Option<f64>, days: Option<i32>, last: LastDone) -> LogbookBench {
    let (mut bench, every_calendar) = (bench(), days.map(CalendarInterval::Days));
    let zone = jiff::tz::TimeZone::UTC;
    bench.upkeep.services =
        vec![Job { name: "Oil".into(), alarm: None, every_hours, every_calendar, last, zone }];
    bench.stand(1.0);
    bench
}

fn job(bench: &LogbookBench) -> ServiceDue {
    bench.logbook.services(&bench.upkeep, bench.time).next().unwrap()
}

/// Each entry is its day in January 2027, its reading, and the entry that it corrects, counted from 1.
fn log_work(bench: &mut LogbookBench, entries: &[(i8, f64, Option<u64>)]) {
    let events = entries.iter().zip(1..).map(|(&(day, hours, corrects), id)| {
        let (date, hour_meter) = (jiff::civil::date(2027, 1, day), Some(hours));
        let work = Work {
            name: "oil".into(),
            date,
            hour_meter,
            note: None,
            corrects,
            void: false,
            by: "ann".into(),
        };
        Event { id, ..Event::new("dg1".into(), Time(0), Change::Service(work), String::new()) }
    });
    bench.logbook.note_service_log("dg1", &bench.upkeep, &ServiceLog::of(events));
}

#[test]
fn a_replaced_controller_cancels_no_service() {
    let mut bench = with_a_job(Some(250.0), None, LastDone { hours: Some(700.0), date: None });
    bench.with(|set| set.lifetime = [2.0, 1.0, 50.0, 10.0]).stand(1.0).carry(100.0, 3600.0);
    assert_eq!(job(&bench).hours_left, Some(-51.0));
    // Once it is done, it counts by the new meter.
    log_work(&mut bench, &[(15, 3.0, None)]);
    assert_eq!(job(&bench).hours_left, Some(250.0));
}

#[test]
fn a_job_without_a_last_date_counts_calendar_days_from_when_it_was_first_seen_across_restarts() {
    let mut bench = with_a_job(None, Some(3), LastDone { hours: Some(700.0), date: None });
    bench.pace = 3600.0;
    bench.unwatched(|set| _ = set.stand(2.0 * 86_400.0)).stand(1.0);
    assert_eq!((job(&bench).days_left, job(&bench).due), (Some(1), Some(false)));
    assert_eq!(job(bench.stand(86_400.0)).due, Some(true));
}

#[test]
fn the_latest_work_that_stands_counts_and_older_work_does_not_undo_the_configs() {
    let mut bench = with_a_job(Some(250.0), None, LastDone { hours: Some(900.0), date: None });
    let mut due_after = |entries: &[_]| {
        log_work(&mut bench, entries);
        job(&bench).due_at_hours.unwrap()
    };
    assert_eq!(due_after(&[(2, 650.0, None)]), 1150.0);
    assert_eq!(due_after(&[(14, 990.0, None), (10, 950.0, None)]), 1240.0);
    assert_eq!(due_after(&[(14, 990.0, None), (12, 970.0, Some(1))]), 1220.0);
}

#[test]
fn the_load_is_unsupplied_once_neither_the_mains_nor_a_set_has_fed_it_for_the_transfer_time() {
    let unsupplied =
        |set: &mut LogbookBench| set.logbook.has(DerivedAlarm::LoadUnsupplied(Duration::from_secs(60)));
    let mut set = bench();
    assert_eq!(unsupplied(set.with(|set| set.mains = Some(false)).stand(59.0)), None);
    assert_eq!(unsupplied(set.stand(2.0)), Some(true));
    assert_eq!(unsupplied(set.carry(100.0, 600.0)), Some(false));
    // The set trips off its load.
    assert_eq!(unsupplied(set.carry(0.0, 61.0)), Some(true));
    assert_eq!(unsupplied(set.with(|set| set.mains = Some(true)).stand(1.0)), Some(false));

    (set.mains, set.logbook) = (Some(false), Logbook::new("dg1".into()));
    assert_eq!(unsupplied(set.stand(600.0)), Some(false), "it has never had a mains");
}

const DAY: f64 = 86_400.0;

#[test]
fn a_test_falls_due_across_restarts_and_only_a_test_or_its_equal_puts_it_off() {
    let overdue =
        |set: &mut LogbookBench| set.logbook.has(DerivedAlarm::Untested(Duration::from_secs(3 * 86_400)));
    let mut set = bench();
    assert_eq!(
        overdue(set.stand(DAY).unwatched(|set| _ = set.stand(2.0 * DAY - 60.0)).stand(30.0)),
        Some(false)
    );
    assert_eq!(overdue(set.stand(60.0)), Some(true));
    assert_eq!(overdue(set.with(|set| set.in_sight = false).stand(60.0)), None);

    set.with(|set| set.in_sight = true).stand(60.0).with(|set| set.mode = "test");
    assert_eq!(overdue(set.crank(30.0).stand(60.0)), Some(true));
    assert_eq!(overdue(set.crank(5.0).carry(0.0, 60.0).stand(3.0 * DAY - 60.0)), Some(false));

    // The set's rating is 500 kW.
    set.with(|set| set.mode = "auto").stand(120.0);
    assert_eq!(overdue(set.carry(140.0, 3600.0).carry(160.0, 1790.0)), Some(true));
    assert_eq!(overdue(set.carry(160.0, 20.0)), Some(false));
}

/// Whether fuel has been lost, after the level has been at each of these for so many seconds.
fn lost_after(set: &mut LogbookBench, levels: impl IntoIterator<Item = (f64, f64)>) -> Option<bool> {
    for (level, seconds) in levels {
        set.with(|set| set.fuel_percent = Some(level)).stand(seconds);
    }
    set.logbook.has(DerivedAlarm::FuelLost { percent: 5.0 })
}

#[test]
fn fuel_that_seeps_away_is_lost_until_it_is_put_back_or_the_engine_runs() {
    let mut set = bench();
    assert_ne!(lost_after(&mut set, (75..=80).rev().map(|level| (level.into(), DAY))), Some(true));
    assert_eq!(lost_after(&mut set, [(74.0, 240.0)]), Some(true));
    assert_eq!(lost_after(&mut set, [(77.0, 240.0)]), None);
    assert_eq!(lost_after(&mut set, [(95.0, 240.0)]), Some(false));
    assert_eq!(lost_after(&mut set, [(89.0, 240.0)]), Some(true));
    assert_eq!(lost_after(set.carry(200.0, 3600.0), [(60.0, 240.0)]), Some(false));
}

#[test]
fn fuel_that_sloshes_or_a_sender_that_glitches_is_no_loss() {
    let mut set = bench();
    let rolling = [(90.0, 5.0), (70.0, 5.0)].repeat(60);
    let glitches = [(80.0, 240.0), (0.0, 40.0), (80.0, 240.0), (100.0, 40.0), (80.0, 240.0)];
    for level in [(80.0, 240.0)].into_iter().chain(rolling).chain(glitches) {
        assert_ne!(lost_after(&mut set, [level]), Some(true));
    }
}

#[test]
fn fuel_that_went_unseen_is_lost_unless_the_counters_show_a_run() {
    for ran in [false, true] {
        let mut set = bench();
        lost_after(&mut set, [(80.0, 240.0)]);
        set.unwatched(|set| _ = if ran { set.carry(200.0, 3600.0).stand(DAY) } else { set.stand(DAY) });
        assert_eq!(lost_after(&mut set, [(50.0, 240.0)]), Some(!ran));
    }
}

#[test]
fn a_start_keeps_its_crank_time_and_the_batterys_lowest_reading_and_the_next_begins_afresh() {
    let mut bench = bench();
    bench.pace = 0.5;
    let volts = |volts| move |set: &mut LogbookBench| set.battery_volts = Some(volts);
    bench.with(volts(27.0)).stand(5.0).with(volts(19.5)).crank(1.0).with(volts(21.0)).crank(2.0);
    bench
        .with(volts(18.0))
        .carry(0.0, 5.0)
        .stand(5.0)
        .with(volts(22.0))
        .crank(2.0)
        .carry(0.0, 5.0)
        .stand(5.0);
    let figures = |run: Run| {
        let time = (run.crank_seconds, run.crank_seconds_uncertainty);
        (time, run.crank_attempts, run.lowest_battery_volts, run.battery_readings)
    };
    let [first, second, unseen] = runs(bench.carry(0.0, 5.0)).map(figures);
    assert_eq!(first, ((Some(3.0), Some(0.5)), Some(1), Some(19.5), 6));
    assert_eq!(second, ((Some(2.0), Some(0.5)), Some(1), Some(22.0), 4));
    assert_eq!(unseen, ((None, None), None, None, 0));
}

/// Each look is its second, the state and its age, and the crank output and its age.
fn start_seen_as(looks: &[(f64, &'static str, f64, bool, f64)]) -> Run {
    use super::observation::EngineState::{Cranking, Running, Stopped};
    let mut logbook = Logbook::new("dg1".into());
    let mut last = None;
    for &(second, state, age, output, output_age) in looks {
        let engine = match state {
            "standby" => Stopped,
            "running" => Running,
            _ => Cranking,
        };
        let seen = Observation {
            engine: Some(Aged { value: engine, age }),
            starter: Some(Aged { value: state == "cranking", age }),
            crank_output: Some(Aged { value: output, age: output_age }),
            ..Observation::default()
        };
        let elapsed = last.replace(second).map(|last| second - last);
        logbook.observe(
            &seen,
            Time((second * 1000.0) as i64),
            elapsed,
            &Upkeep::default(),
            &mut Postings::default(),
        );
    }
    logbook.open_entries().next().unwrap().run().unwrap().clone()
}

#[test]
fn the_crank_output_times_a_start_that_the_state_shows_late_and_misleads_nobody_where_it_never_closes() {
    let figures = |run: Run| (run.crank_seconds, run.crank_seconds_uncertainty, run.crank_attempts);
    let used = start_seen_as(&[
        (7.0, "standby", 7.0, false, 0.0),
        (8.0, "standby", 8.0, true, 0.0),
        (9.0, "cranking", 0.0, true, 1.0),
        (10.0, "running", 0.0, true, 2.0),
    ]);
    assert_eq!(figures(used), (Some(2.0), Some(1.0), Some(1)));
    let unused = start_seen_as(&[
        (0.0, "standby", 0.0, false, 1.0),
        (1.0, "cranking", 0.0, false, 2.0),
        (2.0, "cranking", 1.0, false, 0.0),
        (3.0, "cranking", 0.0, false, 1.0),
        (4.0, "crank_rest", 0.0, false, 2.0),
        (9.0, "crank_rest", 0.0, false, 7.0),
        (10.0, "cranking", 0.0, false, 8.0),
        (11.0, "cranking", 0.0, false, 9.0),
        (12.0, "running", 0.0, false, 10.0),
    ]);
    assert_eq!(figures(unused), (Some(5.0), Some(2.0), Some(2)));
}
