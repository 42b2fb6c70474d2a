//! A trip record: a set's values around a trip, and what else happened in the plant.

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::catalogue::Catalogue;
use super::limit::Threshold;
use super::{Alarm, Event, FaultCode, Name, Time, Value, Values};

#[derive(Debug, Default, Serialize)]
pub struct Record {
    pub event: u64,
    pub device: Name,
    /// When that event happened.
    pub time: Time,
    /// False while the part after the trip is still being recorded.
    pub complete: bool,
    /// What the record shows, in a few plain sentences.
    pub summary: String,
    /// For a blackout that is over, when power was back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restored: Option<Time>,
    /// The key of the value that the trip is about, if that is known.
    pub subject: Option<Name>,
    /// The ECU's faults that were active at the trip or were read after it, the newest last.
    pub fault_codes: IndexSet<FaultCode>,
    #[serde(flatten)]
    pub circumstances: Circumstances,
    pub points: Captions,
    pub samples: Vec<Sample>,
    /// The active power of the other sets, by name. For a blackout, also their load, frequency and breakers.
    pub neighbours: IndexMap<Name, Vec<Sample>>,
    /// The events of every device in the record's span: a neighbour's trip is often the cause.
    pub events: Vec<Event>,
    /// Who has accepted the trip, and the notes on it, however much later.
    pub responses: Vec<Event>,
}

/// How things stood when a trip was read. A record of an earlier release has none of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Circumstances {
    /// The set's alarms that were already active.
    pub standing: Vec<StandingAlarm>,
    /// The longest that an alarm of this set waited to be read, if its link has such a bound.
    pub alarm_delay_seconds: Option<f64>,
    /// The longest such bound of any link of the plant.
    pub plant_alarm_delay_seconds: Option<f64>,
    /// For a busbar, that bound for each device that is on one.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub alarm_delays: IndexMap<Name, f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StandingAlarm {
    #[serde(flatten)]
    pub alarm: Alarm,
    pub text: Name,
    pub since: Time,
}

/// Values that were read together.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub time: Time,
    pub values: Values,
}

/// What a reader needs to know of a point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Caption {
    pub text: Name,
    pub unit: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub limits: Vec<Threshold>,
}

/// Captions by key.
pub type Captions = IndexMap<Name, Caption>;

impl Caption {
    /// The built-in catalogue's words for a key, or else the key itself.
    pub fn built_in(key: &Name) -> Self {
        let measurement = Catalogue::built_in().measurements.get(key);
        Self {
            text: measurement.map_or(key, |measurement| &measurement.text).clone(),
            unit: measurement.and_then(|measurement| measurement.unit.clone()),
            limits: Vec::new(),
        }
    }
}

/// One point's numbers, oldest first. A flag counts as 0 or 1.
pub fn series(samples: &[Sample], key: &str) -> Vec<(Time, f64)> {
    let number = |value: &Value| match value {
        Value::Flag(set) => Some(f64::from(*set)),
        other => other.number(),
    };
    samples.iter().filter_map(|sample| Some((sample.time, number(sample.values.get(key)?)?))).collect()
}
