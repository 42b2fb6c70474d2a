//! A standby set's runs beside the criteria of NFPA 110. It is evidence, and certifies nothing.

use serde::Serialize;

use super::period::Period;
use super::verdict::Verdict;
use crate::device::logbook::{MONTHLY_TEST_SECONDS, Run, RunOutcome, StartCause};
use crate::model::rollup::DAY_MS;
use crate::model::upkeep::Fuel;
use crate::model::{Time, rounded};

const TRIENNIAL_SECONDS: f64 = 4.0 * 3600.0;
const TRIENNIAL_DAYS: f64 = 1096.0;
const DAYS_APART: std::ops::RangeInclusive<f64> = 20.0..=40.0;

/// How far back a set's last tests are looked for: far enough to see that the 36-month one is overdue.
pub const LOOK_BACK_MS: i64 = (TRIENNIAL_DAYS as i64 + 62) * DAY_MS;

/// A run in test mode, or one for a real outage that did all that a monthly test must.
#[derive(Debug, Serialize)]
pub struct TestRun {
    #[serde(flatten)]
    pub run: Run,
    /// Whether it counts as a monthly test. Only those that do are spaced.
    pub monthly_test: Verdict,
    pub days_since_last_test: Option<f64>,
    /// This and the next two are the Types 10, 60 and 120. None of them decides `monthly_test`.
    pub on_load_within_10_seconds: Verdict,
    pub on_load_within_60_seconds: Verdict,
    pub on_load_within_120_seconds: Verdict,
    pub held_30_percent_for_30_minutes: Verdict,
    pub spaced_20_to_40_days: Verdict,
    pub held_50_then_75_percent: Verdict,
    pub held_30_percent_for_4_hours: Verdict,
}

/// When a set last passed each test, as of the period's end.
#[derive(Debug, Serialize)]
pub struct LastTests {
    pub monthly: Option<Time>,
    pub monthly_within_40_days: Verdict,
    /// It is asked for only where the monthly load is not reached, so it has no verdict.
    pub yearly: Option<Time>,
    pub four_hours: Option<Time>,
    pub four_hours_within_36_months: Verdict,
}

/// Whether it began with a real or a simulated loss of mains.
pub fn is_standby_run(run: &Run) -> bool {
    matches!(run.cause, StartCause::Test | StartCause::MainsFailure)
}

fn is_seen_whole(run: &Run) -> bool {
    run.complete && run.outcome != RunOutcome::Running
}

fn is_load_known(run: &Run) -> bool {
    is_seen_whole(run) && run.seconds_at_30_percent.is_some()
}

fn held(run: &Run, seconds: f64) -> Verdict {
    let is_too_short = is_seen_whole(run) && run.loaded_seconds < seconds;
    Verdict::of(run.seconds_at_30_percent >= Some(seconds), is_too_short || is_load_known(run))
}

fn monthly_test(run: &Run, fuel: Fuel) -> Verdict {
    match (held(run, MONTHLY_TEST_SECONDS), fuel) {
        _ if !is_standby_run(run) => Verdict::NotMet,
        (Verdict::NotMet | Verdict::Unknown, Fuel::Gas) => {
            let is_long = run.loaded_seconds >= MONTHLY_TEST_SECONDS;
            Verdict::of(is_long && run.trips.is_empty() && run.complete, is_seen_whole(run) && !is_long)
        }
        (verdict, _) => verdict,
    }
}

fn days_between(earlier: Time, later: Time) -> f64 {
    rounded((later.0 - earlier.0) as f64 / DAY_MS as f64, 1)
}

impl TestRun {
    fn new(run: &Run, fuel: Fuel) -> Self {
        let on_load_within = |limit| match run.seconds_to_load.zip(run.seconds_to_load_uncertainty) {
            Some((seconds, either_way)) => {
                Verdict::at_most(limit, seconds - either_way, seconds + either_way)
            }
            None => Verdict::of(false, is_seen_whole(run) && run.loaded_seconds == 0.0),
        };
        let monthly_load = held(run, MONTHLY_TEST_SECONDS);
        Self {
            monthly_test: monthly_test(run, fuel),
            days_since_last_test: None,
            on_load_within_10_seconds: on_load_within(10.0),
            on_load_within_60_seconds: on_load_within(60.0),
            on_load_within_120_seconds: on_load_within(120.0),
            held_30_percent_for_30_minutes: monthly_load,
            spaced_20_to_40_days: Verdict::Unknown,
            held_50_then_75_percent: Verdict::of(
                run.stepped_load,
                is_load_known(run) || monthly_load == Verdict::NotMet,
            ),
            held_30_percent_for_4_hours: held(run, TRIENNIAL_SECONDS),
            run: run.clone(),
        }
    }

    /// One run of any cause, among its set's `runs`. `period` holds its start.
    pub fn among<'a>(run: &Run, runs: impl Iterator<Item = &'a Run>, fuel: Fuel, period: &Period) -> Self {
        let listed = tests(runs, fuel, period).into_iter().find(|test| test.run.start == run.start);
        listed.unwrap_or_else(|| Self::new(run, fuel))
    }

    /// Whether it was meant to be no more than a short exercise: it was stopped early, without a fault.
    pub fn is_exercise(&self) -> bool {
        let run = &self.run;
        run.complete && run.outcome == RunOutcome::Stopped && run.loaded_seconds < MONTHLY_TEST_SECONDS
    }
}

/// The test runs in the period, of one set whose `runs` are in order and reach further back.
///
/// A real outage can stand in for a test, but nobody chooses its date. So it can only make up for a
/// test that is missing, and never makes the next one too early.
pub fn tests<'a>(runs: impl Iterator<Item = &'a Run>, fuel: Fuel, period: &Period) -> Vec<TestRun> {
    let mut tests = Vec::new();
    let (mut last_planned, mut last_of_any, mut last_doubtful) = (None, None, None);
    for run in runs.filter(|run| is_standby_run(run)) {
        let (mut test, is_planned) = (TestRun::new(run, fuel), run.cause == StartCause::Test);
        let counts = test.monthly_test == Verdict::Met;
        if counts && is_planned {
            let since = |last: Option<Time>| last.map(|last| days_between(last, run.start));
            let is_early = since(last_planned).is_some_and(|days| days < *DAYS_APART.start());
            let is_in_time = |last| since(last).is_some_and(|days| days <= *DAYS_APART.end());
            test.days_since_last_test =
                since(if is_in_time(last_planned) { last_planned } else { last_of_any });
            let is_late = last_of_any.is_some() && !is_in_time(last_doubtful);
            test.spaced_20_to_40_days =
                Verdict::of(!is_early && is_in_time(last_of_any), is_early || is_late);
            last_planned = Some(run.start);
        }
        if counts {
            last_of_any = Some(run.start);
        } else if test.monthly_test == Verdict::Unknown {
            last_doubtful = Some(run.start);
        }
        if period.contains(run.start) && (is_planned || counts) {
            tests.push(test);
        }
    }
    tests
}

impl LastTests {
    /// `runs` are one set's, in order.
    pub fn new<'a>(runs: impl DoubleEndedIterator<Item = &'a Run> + Clone, fuel: Fuel, until: Time) -> Self {
        let judge = |test: &dyn Fn(&Run) -> Verdict, days: f64| {
            let is_recent = |run: &&Run| days_between(run.start, until) <= days;
            let last = runs.clone().rfind(|run| test(run) == Verdict::Met);
            // It is missed only if the log reaches back over the whole interval, and has no doubt in it.
            let is_missed = runs.clone().next().is_some_and(|first| !is_recent(&first))
                && runs.clone().filter(is_recent).all(|run| test(run) == Verdict::NotMet);
            (last.map(|run| run.start), Verdict::of(last.as_ref().is_some_and(is_recent), is_missed))
        };
        let (monthly, monthly_within_40_days) = judge(&|run| monthly_test(run, fuel), *DAYS_APART.end());
        let (four_hours, four_hours_within_36_months) =
            judge(&|run| held(run, TRIENNIAL_SECONDS), TRIENNIAL_DAYS);
        let yearly = runs.clone().rfind(|run| run.stepped_load).map(|run| run.start);
        Self { monthly, monthly_within_40_days, yearly, four_hours, four_hours_within_36_months }
    }
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::Verdict::{Met, NotMet, Unknown};
    use super::*;

    /// On that day, for so many minutes on load, of which so many were at 30% or more.
    fn run(day: i64, cause: StartCause, minutes: f64, at_30_percent: Option<f64>) -> Run {
        Run {
            start: Time(day * DAY_MS),
            cause,
            outcome: RunOutcome::Stopped,
            complete: true,
            loaded_seconds: minutes * 60.0,
            seconds_at_30_percent: at_30_percent.map(|minutes| minutes * 60.0),
            ..Run::default()
        }
    }

    fn proper(day: i64) -> Run {
        run(day, StartCause::Test, 35.0, Some(35.0))
    }

    fn spacing(runs: &[Run], fuel: Fuel) -> Vec<(Option<f64>, Verdict)> {
        let period = Period { since: Time(DAY_MS), until: Time(1000 * DAY_MS), zone: TimeZone::UTC };
        let tests = tests(runs.iter(), fuel, &period).into_iter();
        let monthly = tests.filter(|test| test.monthly_test == Met && test.run.cause == StartCause::Test);
        monthly.map(|test| (test.days_since_last_test, test.spaced_20_to_40_days)).collect()
    }

    #[test]
    fn weekly_exercises_are_no_monthly_tests() {
        let weeks = (0..=8).map(|week| match week % 4 {
            0 => proper(7 * week),
            _ => run(7 * week, StartCause::Test, 10.0, Some(10.0)),
        });
        assert_eq!(spacing(&Vec::from_iter(weeks), Fuel::Diesel), [(Some(28.0), Met); 2]);
        let uneven = [0, 19, 39, 79, 120].map(proper);
        let wanted = [(19.0, NotMet), (20.0, Met), (40.0, Met), (41.0, NotMet)];
        assert_eq!(spacing(&uneven, Fuel::Diesel), wanted.map(|(days, verdict)| (Some(days), verdict)));
    }

    #[test]
    fn an_outage_makes_up_for_a_test_and_spoils_none_but_a_manual_run_does_not_count() {
        let long = |day, cause| run(day, cause, 60.0, Some(60.0));
        let outage = |day| long(day, StartCause::MainsFailure);
        assert_eq!(spacing(&[proper(0), outage(28), proper(30)], Fuel::Diesel), [(Some(30.0), Met)]);
        assert_eq!(spacing(&[proper(0), outage(28), proper(60)], Fuel::Diesel), [(Some(32.0), Met)]);
        let manual = [proper(0), long(28, StartCause::Manual), proper(60)];
        assert_eq!(spacing(&manual, Fuel::Diesel), [(Some(60.0), NotMet)]);
    }

    #[test]
    fn a_test_whose_load_is_unknown_leaves_the_spacing_open() {
        let runs = [proper(0), run(30, StartCause::Test, 35.0, None), proper(60)];
        assert_eq!(spacing(&runs, Fuel::Diesel), [(Some(60.0), Unknown)]);
    }

    #[test]
    fn a_gas_engine_needs_no_least_load() {
        let light = [0, 30].map(|day| run(day, StartCause::Test, 35.0, Some(0.0)));
        assert_eq!(
            (spacing(&light, Fuel::Gas), spacing(&light, Fuel::Diesel)),
            (vec![(Some(30.0), Met)], vec![])
        );
    }

    #[test]
    fn the_time_to_load_is_judged_for_each_type_and_spoils_no_monthly_test() {
        let judged = |seconds| {
            let run =
                Run { seconds_to_load: Some(seconds), seconds_to_load_uncertainty: Some(0.5), ..proper(0) };
            let test = TestRun::new(&run, Fuel::Diesel);
            [
                test.on_load_within_10_seconds,
                test.on_load_within_60_seconds,
                test.on_load_within_120_seconds,
                test.monthly_test,
            ]
        };
        assert_eq!(
            [9.5, 60.2, 121.0].map(judged),
            [[Met; 4], [NotMet, Unknown, Met, Met], [NotMet, NotMet, NotMet, Met]]
        );
    }

    #[test]
    fn a_test_is_overdue_only_if_the_log_reaches_back_that_far() {
        let on = |day: i64| {
            let last = LastTests::new([proper(0)].iter(), Fuel::Diesel, Time(day * DAY_MS));
            [last.monthly_within_40_days, last.four_hours_within_36_months]
        };
        assert_eq!([40, 41, 1097].map(on), [[Met, Unknown], [NotMet, Unknown], [NotMet, NotMet]]);
    }
}
