//! What people have done to the sets: their service, their fuel, and the causes that were corrected.

use super::Section;
use crate::analysis::report::Report;
use crate::model::service_log::WorkEntry;
use crate::report::wording::{ABSENT, Wording};

/// A ship's day tank is filled several times a day.
const MOST_REFUELLINGS: usize = 12;

pub fn sections(report: &Report, words: Wording) -> [Section; 4] {
    [corrected_runs(report, words), jobs(report), work_done(report.work.iter()), refuellings(report, words)]
}

fn corrected_runs(report: &Report, words: Wording) -> Section {
    let rows = report.corrected_runs.iter().map(|run| {
        [
            run.device.to_string(),
            words.time(run.start),
            run.seen_cause.unwrap_or_default().words(),
            run.cause.words(),
            run.corrected_by.as_deref().unwrap_or_default().into(),
            run.correction_note.clone().unwrap_or_default(),
        ]
    });
    Section::new("Corrected causes", ["Set", "Began", "Seen as", "Corrected to", "By", "Note"], rows)
}

fn jobs(report: &Report) -> Section {
    let rows = report.devices.iter().flat_map(|set| {
        set.service.iter().map(|job| {
            [
                set.device.to_string(),
                job.name.to_string(),
                job.deadline(),
                Wording::number(job.hour_meter, 1),
                Wording::left(job),
            ]
        })
    });
    Section::new("Service", ["Set", "Service", "Due", "Meter now", "State"], rows)
}

pub fn work_done<'a>(entries: impl Iterator<Item = &'a WorkEntry>) -> Section {
    let rows = entries.map(|WorkEntry { device, work, .. }| {
        let (meter, note) = (Wording::number(work.hour_meter, 1), work.note.clone().unwrap_or_default());
        [device.to_string(), work.date.to_string(), work.name.to_string(), meter, work.by.to_string(), note]
    });
    Section::new("Work done", ["Set", "Date", "Work", "Meter", "By", "Note"], rows)
}

fn refuellings(report: &Report, words: Wording) -> Section {
    let rows = report.devices.iter().flat_map(|set| {
        set.refuellings.iter().take(MOST_REFUELLINGS).map(move |filled| {
            let added = filled.litres.map_or(ABSENT.into(), |litres| report.units.show(litres, "L", 0));
            let [from, to] = [filled.from_percent, filled.to_percent].map(|level| format!("{level:.0}%"));
            [set.device.to_string(), words.time(filled.time), from, to, added]
        })
    });
    Section::new("Refuelling", ["Set", "Within an hour of", "From", "To", "Added"], rows).note_if(
        report.devices.iter().any(|set| set.refuellings.len() > MOST_REFUELLINGS),
        format!("These are each set's first {MOST_REFUELLINGS}. The JSON has them all."),
    )
}
