//! A set's readings over some time, and the table in which a watchkeeper would write them.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::config::DeviceConfig;
use crate::model::rollup::Bucket;
use crate::model::symptom::{BATTERY, COOLANT, FREQUENCY, FUEL, HOUR_METER, POWER, SPEED};
use crate::model::{Name, Time, Units, rounded};
use crate::report::sections::{Layout, Section};
use crate::report::wording::Wording;
use crate::store::history::{HistoryReader, Resolution, Selection};

pub const VOLTAGE: &str = "gen.voltage.ab";
pub const OIL_PRESSURE: &str = "engine.oil_pressure";

/// Each column's key, title, unit and decimals. One that was never read is left out.
const COLUMNS: [(&str, &str, &str, usize); 15] = [
    (POWER, "Load", "kW", 0),
    ("gen.power_factor.average", "Power factor", "", 2),
    (VOLTAGE, "A-B", "V", 0),
    ("gen.current.a", "Phase A", "A", 0),
    ("gen.current.b", "Phase B", "A", 0),
    ("gen.current.c", "Phase C", "A", 0),
    (FREQUENCY, "Freq.", "Hz", 1),
    (SPEED, "Speed", "r/min", 0),
    (OIL_PRESSURE, "Oil", "kPa", 0),
    ("engine.oil_temperature", "Oil", "°C", 0),
    (COOLANT, "Coolant", "°C", 0),
    ("engine.exhaust_temperature", "Exhaust", "°C", 0),
    (BATTERY, "Battery", "V", 1),
    (FUEL, "Fuel", "%", 0),
    (HOUR_METER, "Meter", "h", 1),
];

#[derive(Debug)]
pub struct Readings {
    /// Minutes, unless those have expired.
    pub resolution: Resolution,
    pub buckets: BTreeMap<Time, Bucket>,
}

impl Readings {
    pub fn read(reader: HistoryReader, set: &DeviceConfig, span: Range<Time>) -> rusqlite::Result<Self> {
        let resolution =
            if reader.has_minutes(span.start)? { Resolution::Minutes } else { Resolution::Hours };
        let keys = COLUMNS.map(|(key, ..)| Name::from(key));
        let mut buckets = BTreeMap::<Time, Bucket>::new();
        reader.scan(
            resolution,
            span,
            Selection { device: Some(&set.name), keys: &keys },
            |_, time, bucket| buckets.entry(time).or_default().merge(&bucket),
        )?;
        Ok(Self { resolution, buckets })
    }

    /// A row for each of these times, with the label that is paired with it.
    pub fn table(&self, title: &str, times: impl Iterator<Item = (Time, String)>, units: Units) -> Section {
        let is_read = |key: &str| self.buckets.values().any(|bucket| bucket.values.contains_key(key));
        let columns = Vec::from_iter(COLUMNS.into_iter().filter(|(key, ..)| is_read(key)));
        let row = |(time, label): (Time, String)| {
            let bucket = self.buckets.get(&self.resolution.floor(time));
            let cells = columns.iter().map(|&(key, _, unit, decimals)| {
                let mean = bucket.and_then(|bucket| bucket.values.get(key)).map(|spread| spread.mean);
                Wording::number(
                    mean.map(|mean| rounded(units.convert(mean, unit), decimals as i32)),
                    decimals,
                )
            });
            [label].into_iter().chain(cells).collect()
        };
        let titles = columns.iter().map(|&(_, title, unit, _)| match unit {
            "" => title.to_owned(),
            _ => format!("{title} ({})", units.name(unit)),
        });
        let rows = if columns.is_empty() { Vec::new() } else { times.map(row).collect() };
        let note = match self.resolution {
            _ if columns.is_empty() => "Nothing was read of this set in that time.",
            Resolution::Minutes if rows.is_empty() => "No whole minute lies within the run.",
            Resolution::Hours if rows.is_empty() => {
                "The history has only whole hours of this time, and none lies within the run."
            }
            Resolution::Minutes => {
                "Each reading is the mean of the minute that begins then. A dash was not read."
            }
            Resolution::Hours => {
                "The history has only whole hours of this time, so each reading is an hour's mean. A dash was not read."
            }
        };
        Section {
            title: title.into(),
            header: ["Time".into()].into_iter().chain(titles).collect(),
            rows,
            layout: Layout::Readings,
            notes: vec![note.into()],
        }
    }
}
