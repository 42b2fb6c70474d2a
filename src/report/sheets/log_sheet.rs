//! One set's day: its readings on each hour, its runs, and the work that was done on it.

use super::readings::Readings;
use super::{SheetDraft, preamble};
use crate::analysis::report::{Period, Site};
use crate::config::DeviceConfig;
use crate::device::logbook::Entry;
use crate::model::Time;
use crate::model::rollup::{Basis, HOUR_MS, Sum, Totals};
use crate::report::sections::{Section, work_done};
use crate::report::sheet::{Part, Sheet};
use crate::report::wording::Wording;
use crate::store::history::{HistoryReader, Selection};

pub fn draft(
    reader: HistoryReader,
    site: &Site,
    set: &DeviceConfig,
    day: &Period,
) -> rusqlite::Result<SheetDraft> {
    let (words, span, units) = (Wording(&day.zone), day.since..day.until, site.units);
    let mut totals = Totals::default();
    reader.cover(span.clone(), Selection { device: Some(&set.name), keys: &[] }, |_, _, bucket| {
        totals += bucket.totals
    })?;
    let amount = |sum, unit: &str, decimals| {
        let known = totals.known(sum).map(|amount| units.convert(amount, unit));
        Wording::sourced(known, decimals, totals.source(sum))
    };
    let facts = vec![
        ("Running hours", amount(Sum::Hours, "h", 1)),
        ("Starts", amount(Sum::Starts, "", 0)),
        ("Energy, kWh", amount(Sum::Energy, "kWh", 0)),
        (units.pick("Fuel, litres", "Fuel, gallons"), amount(Sum::Fuel, "L", 0)),
        ("Seen", Wording::percent(Some((totals[Sum::Seen] / day.seconds()).min(1.0)))),
    ];
    let hours = (day.since.0..day.until.0)
        .step_by(HOUR_MS as usize)
        .map(|hour| (Time(hour), words.clock(Time(hour))));
    let readings = Readings::read(reader, set, span.clone())?.table("Readings", hours, units);

    let log = reader.log(span.clone(), &[set.name.to_string()])?;
    let runs = log.iter().filter_map(Entry::run).map(|run| {
        let clock = |time| if day.contains(time) { words.clock(time) } else { words.time(time) };
        [
            clock(run.start),
            run.end.map_or("still running".into(), clock),
            Wording::cause(run),
            Wording::length(run.run_seconds),
            Wording::outcome(run),
        ]
    });
    let runs = Section::new("Runs", ["Began", "Ended", "Cause", "Ran", "Outcome"], runs);
    let date = day.since.date(&day.zone);
    let work = reader.service_log.entries().iter();
    let work =
        work_done(work.filter(|entry| entry.device == set.name && entry.work.date == date && entry.stands()));
    let extras = [runs, work].into_iter().filter(|table| !table.rows.is_empty()).map(Part::Table);
    let sheet = Sheet {
        title: format!("Log sheet for {}, {}", set.name, words.format(day.since, "%A %-d %B %Y")),
        lines: preamble(site, set, &day.zone_name(), totals.has(Basis::Simulated)),
        parts: [Part::Facts(facts), Part::Table(readings)].into_iter().chain(extras).collect(),
    };
    Ok(SheetDraft { sheet, device: set.name.clone(), span, signers: &["Watchkeeper", "Chief engineer"] })
}
