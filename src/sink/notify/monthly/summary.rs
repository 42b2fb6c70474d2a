//! A report as a message: a few lines for the inbox, and the whole page attached. Pure.

use super::month::Month;
use crate::analysis::report::{Figures, Report, SetReport, Verdict};
use crate::model::{Severity, Units};
use crate::report::{Wording, heading, html};
use crate::sink::notify::message::Notification;
use crate::sink::notify::wording::{counted, one_line};

/// A line may name every set of a large plant.
const LINE_BYTES: usize = 400;

pub fn message(report: &Report, month: Month, public_url: Option<&str>) -> Notification {
    let (_, preamble) = heading(report);
    let lines = preamble
        .into_iter()
        .chain([output(&report.plant, report.units), upsets(report)])
        .chain(concerns(report));
    let headline = Wording(&report.period.zone).format(report.since, "Report for %B %Y");
    Notification {
        details: lines.map(|line| one_line(&line, LINE_BYTES)).collect(),
        link: public_url.map(|page| format!("{page}#report?month={month}")),
        attachment: Some((format!("report-{month}.html"), html(&[report.into()]))),
        ..Notification::new(report.site.clone(), headline, Severity::Notice)
    }
}

fn output(plant: &Figures, units: Units) -> String {
    let amounts = [
        (plant.run_hours, 1, plant.hours_source, "running hours"),
        (plant.energy_kwh, 0, plant.energy_source, "kWh"),
        (
            plant.fuel_litres.map(|litres| units.convert(litres, "L")),
            0,
            plant.fuel_source,
            units.pick("litres", "gallons"),
        ),
    ];
    let known = amounts.into_iter().filter(|(amount, ..)| amount.is_some());
    let figures = known.map(|(amount, decimals, source, unit)| {
        format!("{} {unit}", Wording::sourced(amount, decimals, source))
    });
    let seen = Wording::percent(Some(plant.coverage));
    format!("{}. The sets were seen for {seen} of the time.", Vec::from_iter(figures).join(", "))
}

fn upsets(report: &Report) -> String {
    let Report { plant, outages, tests, .. } = report;
    let counts = [
        (plant.trips, "trip"),
        (plant.failed_starts, "failed start"),
        (Some(outages.len()), "mains outage"),
        (Some(tests.len()), "test run"),
    ];
    let known = counts.into_iter().filter_map(|(count, thing)| Some(counted(count? as u64, thing)));
    let at_standstill = report.standstill_trips().filter(|trips| *trips > 0);
    let at_standstill = at_standstill.map(|trips| counted(trips as u64, "trip") + " at standstill");
    Vec::from_iter(known.chain(at_standstill)).join(", ") + "."
}

/// What somebody should act on.
fn concerns(report: &Report) -> impl Iterator<Item = String> {
    let short =
        report.tests.iter().filter(|test| test.monthly_test == Verdict::NotMet && !test.is_exercise());
    let uneven = report.tests.iter().filter(|test| test.spaced_20_to_40_days == Verdict::NotMet);
    let sets = |wanted: fn(&SetReport) -> bool| {
        Vec::from_iter(report.devices.iter().filter(|set| wanted(set)).map(|set| set.device.to_string()))
    };
    let due = report.devices.iter().flat_map(|set| {
        let due = set.service.iter().filter(|service| service.due == Some(true));
        due.map(|service| format!("{} ({})", set.device, service.name))
    });
    let lists = [
        ("Test runs that fell short", Vec::from_iter(short.map(|test| test.run.device.to_string()))),
        ("Tests not 20 to 40 days apart", Vec::from_iter(uneven.map(|test| test.run.device.to_string()))),
        (
            "No monthly test for 40 days",
            sets(|set| {
                set.last_tests.as_ref().is_some_and(|last| last.monthly_within_40_days == Verdict::NotMet)
            }),
        ),
        ("Controller replaced", sets(|set| !set.meter_changes.is_empty())),
        ("Service due", Vec::from_iter(due)),
    ];
    lists
        .into_iter()
        .filter(|(_, sets)| !sets.is_empty())
        .map(|(title, sets)| format!("{title}: {}.", sets.join(", ")))
}
