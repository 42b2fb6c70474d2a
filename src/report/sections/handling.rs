//! The tables on what people did about alarms. A site where nobody did anything has none of them.

use super::Section;
use crate::analysis::report::HandlingReport;
use crate::report::wording::{ABSENT, Wording};

pub fn sections(report: &HandlingReport, words: Wording) -> [Section; 3] {
    let length = |seconds: Option<f64>| seconds.map_or(ABSENT.into(), Wording::length);
    let sums = (report.accepted > 0 || !report.silences.is_empty()).then(|| {
        [
            report.accepted.to_string(),
            length(report.median_seconds_to_accept),
            length(report.longest_seconds_to_accept),
            report.trips_not_accepted.to_string(),
            Wording::number(Some(report.shelved_hours), 1),
            Wording::number(Some(report.maintenance_hours), 1),
        ]
    });
    let header = [
        "Accepted",
        "Median time to accept",
        "Longest",
        "Trips not accepted",
        "Hours shelved",
        "Hours in maintenance",
    ];
    let silences = report.silences.iter().map(|silence| {
        [
            silence.device.to_string(),
            silence.scope.alarm.as_ref().map_or("maintenance".into(), |id| format!("{id} shelved")),
            words.time(silence.since),
            Wording::number(Some(silence.hours()), 1),
            silence.by.to_string(),
            silence.reason.clone(),
        ]
    });
    let notes = report.notes.iter().map(|note| {
        let about = note.about.as_ref().map(|about| format!("{}, {}", about.title(), words.time(about.time)));
        [
            note.device.to_string(),
            about.unwrap_or(ABSENT.into()),
            words.time(note.time),
            note.by.to_string(),
            note.text.clone(),
        ]
    });
    [
        Section::new("Accepting and silencing", header, sums),
        Section::new(
            "Shelving and maintenance",
            ["Device", "What", "Since", "Hours", "By", "Reason"],
            silences,
        ),
        Section::new("Notes", ["Device", "About", "Written", "By", "Note"], notes),
    ]
}
