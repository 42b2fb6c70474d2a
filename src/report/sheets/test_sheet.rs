//! One run as the record of a test: its start, its criteria, its plots and its readings.

use jiff::tz::TimeZone;

use super::plot::{Plot, plots};
use super::readings::{OIL_PRESSURE, Readings, VOLTAGE};
use super::{SheetDraft, preamble};
use crate::analysis::report::{Period, Site, TestRun, Verdict};
use crate::config::DeviceConfig;
use crate::device::logbook::{Entry, LIGHT_LOAD_PERCENT, Run, StartCause};
use crate::model::rollup::{DAY_MS, MINUTE_MS};
use crate::model::symptom::{COOLANT, FREQUENCY, POWER};
use crate::model::upkeep::Fuel;
use crate::model::{Time, Units};
use crate::report::sections::Section;
use crate::report::sheet::{Part, Sheet};
use crate::report::wording::{ABSENT, Wording};
use crate::store::history::{HistoryReader, Resolution};

/// Far enough to find the test before this one, however late this one is.
const LOOK_BACK_MS: i64 = 400 * DAY_MS;

/// The readings are taken at the shortest of these intervals that gives no more rows than fit the page.
const INTERVALS_MINUTES: [i64; 9] = [1, 2, 5, 10, 15, 30, 60, 120, 240];
const MOST_ROWS: i64 = 9;

pub fn draft(
    reader: HistoryReader,
    site: &Site,
    set: &DeviceConfig,
    run: &Run,
    zone: &TimeZone,
) -> rusqlite::Result<SheetDraft> {
    let (words, units) = (Wording(zone), site.units);
    let seen_until = || reader.logbook(&set.name)?.time();
    let end = run.end.or_else(seen_until).unwrap_or(run.start).max(run.start);
    let period = Period { since: run.start, until: Time(end.0 + 1), zone: zone.clone() };
    let log = reader.log(Time(run.start.0 - LOOK_BACK_MS)..period.until, &[set.name.to_string()])?;
    let test = TestRun::among(run, log.iter().filter_map(Entry::run), set.upkeep.fuel, &period);

    let margin = ((end.0 - run.start.0) / 20).max(2 * MINUTE_MS);
    let shown = Time(run.start.0 - margin)..Time(end.0 + margin);
    let readings = Readings::read(reader, set, shown.clone())?;
    let rating = set
        .upkeep
        .rated_kilowatts
        .or_else(|| Some(100.0 * run.mean_load_kw? / run.mean_load_percent.filter(|load| *load > 0.0)?));
    let least_load = rating.map(|rating| (rating * LIGHT_LOAD_PERCENT / 100.0, "30% of the rating"));
    let plot = |key, title, unit| Plot { key, title, unit, level: None };
    let wanted = [
        Plot { level: least_load, ..plot(POWER, "Load", "kW") },
        plot(VOLTAGE, "Voltage A-B", "V"),
        plot(FREQUENCY, "Frequency", "Hz"),
        plot(COOLANT, "Coolant", "°C"),
        plot(OIL_PRESSURE, "Oil pressure", "kPa"),
    ];
    let markup = plots(&wanted, &readings, &shown, words, units);
    let step = if readings.resolution == Resolution::Minutes { "minute" } else { "hour" };
    let note =
        Some(format!("The line is each {step}'s mean, in a band from its least to its greatest reading."));
    let plots = (!markup.is_empty()).then_some(Part::Plots { title: "The run", markup, note });

    let times = reading_times(run.start, end, readings.resolution).map(|time| (time, words.clock(time)));
    let parts = [Part::Facts(facts(run, words, units)), Part::Table(criteria(&test, set.upkeep.fuel))];
    let sheet = Sheet {
        title: format!("Test sheet for {}, {}", set.name, words.format(run.start, "%-d %B %Y")),
        lines: preamble(site, set, &period.zone_name(), run.simulated)
            .into_iter()
            .chain(incomplete(run))
            .collect(),
        parts: parts
            .into_iter()
            .chain(plots)
            .chain([Part::Table(readings.table("Readings", times, units))])
            .collect(),
    };
    // A trip that ended the run is read a moment after it.
    let span = run.start..run.trips.iter().map(|trip| trip.time).fold(end, Time::max);
    Ok(SheetDraft { sheet, device: set.name.clone(), span, signers: &["Tested by", "Witnessed by"] })
}

fn incomplete(run: &Run) -> Option<String> {
    match run.end {
        None => Some("INCOMPLETE: the run is still going on.".into()),
        _ if run.complete => None,
        _ if run.unseen_seconds < 1.0 => Some("INCOMPLETE: sgd did not see all of this run.".into()),
        _ => Some(format!(
            "INCOMPLETE: sgd could not read the set for {} of this run.",
            Wording::length(run.unseen_seconds)
        )),
    }
}

/// Only of minutes, or hours, that lie wholly within the run: the mean of another is partly that of a standstill.
fn reading_times(start: Time, end: Time, resolution: Resolution) -> impl Iterator<Item = Time> {
    let (first, last) = (resolution.ceiling(start), end.0 - resolution.millis());
    let least = ((end.0 - first.0) / MOST_ROWS + 1).max(resolution.millis());
    let step = INTERVALS_MINUTES.map(|minutes| minutes * MINUTE_MS).into_iter().find(|step| *step >= least);
    (first.0..=last).step_by(step.unwrap_or(Resolution::Hours.ceiling(Time(least)).0) as usize).map(Time)
}

fn facts(run: &Run, words: Wording, units: Units) -> Vec<(&'static str, String)> {
    let known = |text: Option<String>| text.unwrap_or(ABSENT.into());
    let both = |first, second| [first, second].map(|number| Wording::number(number, 1)).join(" to ");
    let percent = run.mean_load_percent.map(|percent| format!(" ({percent:.0}%)")).unwrap_or_default();
    let tries =
        run.crank_attempts.map(|tries| format!(", {tries} {}", if tries == 1 { "try" } else { "tries" }));
    let battery = run.lowest_battery_volts.map(|volts| match run.battery_readings {
        1 => format!("{volts:.1} V, one reading"),
        count => format!("{volts:.1} V, lowest of {count}"),
    });
    let fuel = Wording::fuel(run.fuel_litres, 1, run.fuel_source, units);
    let mut facts = vec![
        ("Began", words.format(run.start, "%F %T")),
        ("Ended", known(run.end.map(|end| words.format(end, "%F %T")))),
        ("Cause", Wording::cause(run)),
        ("Outcome", Wording::outcome(run)),
        ("Hour meter", both(run.hour_meter_start, run.hour_meter_end)),
        ("Coolant at the start", known(run.coolant_at_start.map(|celsius| units.show(celsius, "°C", 0)))),
        (
            "Cranking",
            Wording::time_to_load(run.crank_seconds, run.crank_seconds_uncertainty)
                + &tries.unwrap_or_default(),
        ),
        ("Battery while cranking", known(battery)),
        ("Ran", Wording::length(run.run_seconds)),
        ("On load", Wording::length(run.loaded_seconds)),
        ("Mean load", known(run.mean_load_kw.map(|kilowatts| format!("{kilowatts:.0} kW{percent}")))),
        ("Energy, kWh", Wording::sourced(run.energy_kwh, 1, run.energy_source)),
        (units.pick("Fuel, litres", "Fuel, gallons"), fuel),
    ];
    facts.extend(run.correction_note.clone().map(|note| ("Note on the cause", note)));
    facts
}

fn criteria(test: &TestRun, fuel: Fuel) -> Section {
    let run = &test.run;
    let to_load = Wording::time_to_load(run.seconds_to_load, run.seconds_to_load_uncertainty);
    let held = run.seconds_at_30_percent.map_or(ABSENT.into(), Wording::length);
    let is_loss = matches!(run.cause, StartCause::Test | StartCause::MainsFailure);
    let spacing = test.days_since_last_test.map_or(ABSENT.into(), |days| format!("{days:.1} days"));
    let load = match fuel {
        Fuel::Diesel => (
            "30 unbroken minutes at 30% of the rating or more",
            held.clone(),
            test.held_30_percent_for_30_minutes,
        ),
        Fuel::Gas => (
            "30 minutes on load, as a gas engine needs no least load",
            Wording::length(run.loaded_seconds),
            test.monthly_test,
        ),
    };
    let types = [
        ("On load within 10 s, for Type 10", test.on_load_within_10_seconds),
        ("On load within 60 s, for Type 60", test.on_load_within_60_seconds),
        ("On load within 120 s, for Type 120", test.on_load_within_120_seconds),
    ];
    // Each type that it has not surely met, and the first that it has.
    let listed =
        types.iter().position(|(_, verdict)| *verdict == Verdict::Met).map_or(types.len(), |met| met + 1);
    let longer = [
        ("Yearly test: 50% for 30 minutes, then 75% for 60", "held".into(), test.held_50_then_75_percent),
        ("36-month test: 4 hours at 30% or more", held, test.held_30_percent_for_4_hours),
    ];
    let rows = [
        (
            "Started by a real or simulated loss of mains",
            run.cause.words(),
            Verdict::of(is_loss, run.cause != StartCause::Unknown),
        ),
        load,
    ]
    .into_iter()
    .chain(types.into_iter().take(listed).map(|(criterion, verdict)| (criterion, to_load.clone(), verdict)))
    .chain((run.cause == StartCause::Test).then_some((
        "20 to 40 days after the last monthly test",
        spacing,
        test.spaced_20_to_40_days,
    )))
    .chain(longer.into_iter().filter(|(.., verdict)| *verdict == Verdict::Met))
    .chain([("Counts as a monthly test", String::new(), test.monthly_test)])
    .map(|(criterion, measured, verdict)| [criterion.into(), measured, Wording::verdict(verdict).into()]);
    Section::new("Criteria of NFPA 110", ["Criterion", "Measured", "Verdict"], rows).note_if(
        true,
        "The criteria are as accreditors summarise them. Whether the start was from cold is for you to judge, and the \
         time to load does not decide a monthly test. This is evidence, not a certificate.",
    )
}
