//! The tables that the keeper of a standby set must show. Each verdict stands beside its criterion.

use super::Section;
use crate::analysis::report::{Report, TestRun, Verdict};
use crate::device::logbook::{RunOutcome, StartCause};
use crate::model::Time;
use crate::report::wording::{ABSENT, Wording};

pub fn sections(report: &Report, words: Wording) -> [Section; 6] {
    [
        outages(report, words),
        emergency_runs(report, words),
        tests(report, words),
        last_tests(report, words),
        year(report),
        rating(report),
    ]
}

fn judged(figure: String, verdict: Verdict) -> String {
    match verdict {
        Verdict::Unknown if figure == ABSENT => figure,
        _ if figure == ABSENT => Wording::verdict(verdict).into(),
        _ => format!("{figure}: {}", Wording::verdict(verdict)),
    }
}

fn hours(hours: Option<f64>) -> String {
    Wording::number(hours, 1)
}

/// What an empty table says. Where no set was seen, it cannot say that nothing happened.
fn none_seen<'a>(report: &Report, words: &'a str) -> &'a str {
    if report.plant.coverage > 0.0 { words } else { "Not known: no set was seen in this period." }
}

fn outages(report: &Report, words: Wording) -> Section {
    let rows = report.outages.iter().map(|outage| {
        [
            words.time(outage.start),
            Wording::length(outage.seconds) + if outage.end.is_none() { " so far" } else { "" },
            Wording::time_to_load(outage.seconds_to_load, outage.seconds_to_load_uncertainty),
            outage.devices.join(", "),
            Wording::seen(outage.complete),
        ]
    });
    Section::new("Mains outages", ["Began", "Length", "Time to load", "Reported by", "Seen"], rows).note_or(
        "The time to load runs from the mains failing until the first set's breaker closed.",
        none_seen(report, "None was seen."),
    )
}

fn emergency_runs(report: &Report, words: Wording) -> Section {
    let rows = report.emergency_runs.iter().map(|run| {
        [
            run.device.to_string(),
            words.time(run.start),
            run.correction_note.iter().fold(Wording::cause(run), |cause, note| format!("{cause}: {note}")),
            Wording::length(run.run_seconds),
            hours(run.hour_meter_start),
            hours(run.hour_meter_end),
            Wording::seen(run.complete),
        ]
    });
    Section::new(
        "Emergency runs",
        ["Set", "Began", "Reason", "Ran", "Meter at start", "Meter at end", "Seen"],
        rows,
    )
}

/// Against the shortest of the three types that it may have met.
fn time_to_load(test: &TestRun) -> String {
    let figure = Wording::time_to_load(test.run.seconds_to_load, test.run.seconds_to_load_uncertainty);
    let types = [
        (10, test.on_load_within_10_seconds),
        (60, test.on_load_within_60_seconds),
        (120, test.on_load_within_120_seconds),
    ];
    match types.into_iter().find(|(_, verdict)| *verdict != Verdict::NotMet) {
        _ if figure == ABSENT => figure,
        Some((limit, Verdict::Met)) => format!("{figure}: within {limit} s"),
        Some((limit, _)) => format!("{figure}: too close to {limit} s to tell"),
        None => format!("{figure}: over 120 s"),
    }
}

fn tests(report: &Report, words: Wording) -> Section {
    let row = |test: &TestRun| {
        let run = &test.run;
        let kinds = [
            (test.monthly_test, "monthly"),
            (test.held_50_then_75_percent, "yearly"),
            (test.held_30_percent_for_4_hours, "36-month"),
        ];
        let met = Vec::from_iter(
            kinds.iter().filter(|(verdict, _)| *verdict == Verdict::Met).map(|(_, name)| *name),
        );
        let held = run.seconds_at_30_percent.map_or(ABSENT.into(), Wording::length);
        [
            run.device.to_string(),
            words.time(run.start),
            match (run.cause, run.outcome) {
                (StartCause::MainsFailure, RunOutcome::Stopped) => "real outage".into(),
                (StartCause::MainsFailure, _) => format!("real outage, {}", Wording::outcome(run)),
                _ => Wording::outcome(run),
            } + if run.complete { "" } else { " (seen in part)" },
            run.coolant_at_start.map_or(ABSENT.into(), |celsius| report.units.show(celsius, "°C", 0)),
            time_to_load(test),
            match test.held_30_percent_for_30_minutes {
                Verdict::NotMet | Verdict::Unknown if test.monthly_test == Verdict::Met => {
                    "not asked of gas".into()
                }
                _ if test.is_exercise() => held,
                verdict => judged(held, verdict),
            },
            judged(
                test.days_since_last_test.map_or(ABSENT.into(), |days| format!("{days:.1} days")),
                test.spaced_20_to_40_days,
            ),
            match test.monthly_test {
                _ if !met.is_empty() => met.join(", "),
                _ if test.is_exercise() => "an exercise".into(),
                Verdict::NotMet => "NO TEST".into(),
                _ => "cannot tell".into(),
            },
        ]
    };
    let header = [
        "Set",
        "Began",
        "Outcome",
        "Coolant",
        "Time to load",
        "30% for 30 min",
        "20 to 40 days apart",
        "Counts as",
    ];
    Section::new("Test runs and NFPA 110", header, report.tests.iter().map(row)).note_or(
        "A monthly test starts from cold on a real or simulated loss of mains, and holds 30% of the nameplate kW for 30 \
         unbroken minutes. A diesel may reach its maker's exhaust temperature instead, which is not judged here. Only \
         monthly tests are spaced. The time to load is 10, 60 or 120 s by the system's type; NFPA 99 does not apply it \
         to the monthly test, where a miss calls for a yearly confirmation. This is evidence, not a certificate.",
        none_seen(report, "No run in test mode was seen."),
    )
}

fn last_tests(report: &Report, words: Wording) -> Section {
    let date = |time: Option<Time>| time.map_or(ABSENT.into(), |time| words.format(time, "%F"));
    let rows = report.devices.iter().filter_map(|set| {
        let last = set.last_tests.as_ref()?;
        Some([
            set.device.to_string(),
            judged(date(last.monthly), last.monthly_within_40_days),
            date(last.yearly),
            judged(date(last.four_hours), last.four_hours_within_36_months),
        ])
    });
    let header = ["Set", "Monthly, within 40 days", "Yearly", "4 hours, within 36 months"];
    Section::new("Last tests at the end of this report", header, rows).note_if(
        report.devices.iter().any(|set| set.last_tests.is_some()),
        "The yearly test holds 50% for 30 minutes and then 75% for 60, and is needed only if the monthly load is not \
         reached. The 36-month test holds 30% for 4 hours.",
    )
}

fn year(report: &Report) -> Section {
    let rows = report.devices.iter().filter_map(|set| {
        let year = set.year.as_ref()?;
        let outside_tests = hours(Some((year.other_hours - year.test_hours).max(0.0)));
        let replaced = if set.meter_changes.is_empty() { "" } else { " (new meter)" };
        Some([
            set.device.to_string(),
            hours(Some(year.emergency_hours)),
            judged(hours(Some(year.other_hours)), year.other_within_100_hours),
            hours(Some(year.test_hours)),
            judged(outside_tests, year.other_use_within_50_hours),
            Wording::percent(Some(year.coverage)),
            hours(set.hour_meter_start),
            hours(set.hour_meter_end) + replaced,
        ])
    });
    let year = report.devices.iter().find_map(|set| set.year.as_ref());
    let title = year.map(|year| format!("Hours in {} and US EPA rules", year.year));
    let header = [
        "Set",
        "Emergency",
        "Other, at most 100",
        "Of which tests",
        "The rest, at most 50",
        "Seen",
        "Meter at start",
        "Meter at end",
    ];
    Section::new(&title.unwrap_or_default(), header, rows).note_if(
        year.is_some(),
        "Hours count from New Year's Day to the end of this report, and the hour meter is read at both ends of this \
         report. Emergency hours are those of runs that a mains failure began, and have no limit. The limits are for \
         emergency engines only: 100 hours for testing and maintenance, of which 50 may be other use. Peak shaving is \
         generally barred.",
    )
}

fn rating(report: &Report) -> Section {
    let rows = report.devices.iter().filter_map(|set| {
        let year = set.year.as_ref()?;
        Some([
            set.device.to_string(),
            judged(Wording::percent(set.highest_daily_load), set.daily_load_within_70_percent),
            judged(hours(Some(year.emergency_hours + year.other_hours)), year.all_within_200_hours),
        ])
    });
    let header = ["Set", "Highest mean load over 24 hours, at most 70%", "Hours this year, at most 200"];
    Section::new("Ratings and ISO 8528-1", header, rows).note_if(
        report.devices.iter().any(|set| set.year.is_some()),
        "Time at standstill counts as no load. The 70% applies to a standby or prime rating, and the 200 hours to a \
         standby rating only.",
    )
}
