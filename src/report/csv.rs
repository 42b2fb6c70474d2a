//! Events, trip records and tables as CSV.

use indexmap::IndexSet;
use jiff::tz::TimeZone;
use serde::Serialize;

use crate::model::{Event, Name, Record, Time, Value};

/// Excel reads a file as UTF-8 only if it begins with this. Most programs do not want it.
pub const BYTE_ORDER_MARK: &str = "\u{FEFF}";

/// Begins `table` with the byte-order mark, if that is wanted.
pub fn marked(table: String, wanted: bool) -> String {
    if wanted { format!("{BYTE_ORDER_MARK}{table}") } else { table }
}

pub type Cells = serde_json::Map<String, serde_json::Value>;

pub const EVENT_COLUMNS: [&str; 28] = [
    "id",
    "time",
    "site",
    "device",
    "kind",
    "edge",
    "class",
    "alarm",
    "text",
    "point",
    "from",
    "to",
    "command",
    "value",
    "uid",
    "outcome",
    "transient",
    "initial",
    "after_gap",
    "event_uid",
    "source",
    "spn",
    "fmi_oc",
    "site_time",
    "fmi",
    "by",
    "event",
    "silenced",
];

/// One line, quoted as needed.
pub fn line<T: AsRef<[u8]>>(cells: impl IntoIterator<Item = T>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    // Writing to memory cannot fail.
    _ = writer.write_record(cells);
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

pub fn event(event: &Event, zone: &TimeZone) -> String {
    let mut fields = serde_json::to_value(event).unwrap_or_default();
    fields["site_time"] = event.time.in_zone(zone).into();
    line(EVENT_COLUMNS.map(|column| cell(&fields[column])))
}

/// A struct's fields, as its JSON has them.
pub fn fields(of: &impl Serialize) -> Cells {
    match serde_json::to_value(of) {
        Ok(serde_json::Value::Object(fields)) => fields,
        _ => Cells::new(),
    }
}

/// The columns are the fields of `model`.
pub fn table(model: &Cells, rows: impl Iterator<Item = Cells>) -> String {
    let row =
        |fields: Cells| line(model.keys().map(|column| fields.get(column).map(cell).unwrap_or_default()));
    std::iter::once(line(model.keys())).chain(rows.map(row)).collect()
}

fn cell(value: &serde_json::Value) -> String {
    match value {
        serde_json::Value::Null => String::new(),
        serde_json::Value::String(text) => inert(text),
        other => other.to_string(),
    }
}

/// A row for each sample and each event, in order of time. A value that was not read is an empty cell.
pub fn record(record: &Record, zone: &TimeZone) -> String {
    let keys: IndexSet<&Name> = record.samples.iter().flat_map(|sample| sample.values.keys()).collect();
    let row = |time: Time, values: Vec<String>, event: String| {
        let offset = format!("{:.3}", time.seconds() - record.time.seconds());
        (time, line([time.to_string(), offset].into_iter().chain(values).chain([event, time.in_zone(zone)])))
    };
    let cell = |value: Option<&Value>| {
        value.filter(|value| **value != Value::Null).map(Value::to_string).unwrap_or_default()
    };
    let samples = record.samples.iter().map(|sample| {
        row(sample.time, keys.iter().map(|key| cell(sample.values.get(*key))).collect(), String::new())
    });
    let later =
        record.responses.iter().filter(|response| record.events.iter().all(|event| event.id != response.id));
    let events = record
        .events
        .iter()
        .chain(later)
        .map(|event| row(event.time, vec![String::new(); keys.len()], inert(&event.to_string())));
    let mut rows: Vec<_> = samples.chain(events).collect();
    rows.sort_by_key(|(time, _)| *time);
    let header = line(
        ["time", "seconds"].into_iter().chain(keys.iter().map(|key| &***key)).chain(["event", "site_time"]),
    );
    rows.into_iter().fold(header, |text, (_, row)| text + &row)
}

/// Keeps a spreadsheet from running a site's text as a formula.
fn inert(text: &str) -> String {
    let formula = text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n']);
    if formula { format!("'{text}") } else { text.to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Change, Edge};

    #[test]
    fn a_sites_text_stays_one_inert_cell() {
        let lost = Event::new(
            "=cmd|calc".into(),
            Time(0),
            Change::Link { edge: Edge::Raised },
            "a, \"b\"\nc".into(),
        );
        let expected = "0,1970-01-01T00:00:00.000Z,,'=cmd|calc,link,raised,,,\"a, \"\"b\"\"\nc\",,,,,,,,false,false,false,,,,,1970-01-01 00:00:00.000 UTC,,,,\n";
        assert_eq!(event(&lost, &TimeZone::UTC), expected);
    }
}
