//! Plain types that the other modules share: words, values, alarms, events and the catalogue.

mod action;
mod alarm;
mod alarm_state;
mod backoff;
pub mod catalogue;
mod data_loss;
mod event;
mod fault_code;
pub mod forecast;
mod handling;
pub mod limit;
pub mod readiness;
mod record;
pub mod rollup;
pub mod run;
pub mod service;
pub mod service_log;
mod severity;
mod side;
pub mod switchboard;
pub mod symptom;
mod time;
pub mod timetable;
mod units;
pub mod upkeep;
mod value;
mod words;
pub mod words_read;

pub use action::{Acceptance, LONGEST_SILENCE, Occurrence, Response, Scope, SilenceKind, Silencing};
pub use alarm::{Alarm, AlarmClass, Classes, Source, UNIDENTIFIED};
pub use alarm_state::{AlarmState, STALLED};
pub use backoff::Backoff;
pub use data_loss::{DataLoss, LossCause, LostPeriod, SERVICE, StoreName, StoredData};
pub use event::{Change, Edge, Event, Outcome, TimeQuality};
pub use fault_code::FaultCode;
pub use handling::{Handling, Silence};
pub use record::{Caption, Captions, Circumstances, Record, Sample, StandingAlarm, series};
pub use severity::Severity;
pub use side::{ROUTE, Side};
pub use time::{Moment, Time, now};
pub use units::Units;
pub use value::{Value, Values, rounded};
pub use words::{Bit, Block, Span, Table, Words};
pub use words_read::WordsRead;

/// A key, id or device name, shared rather than copied.
pub type Name = std::sync::Arc<str>;

pub fn json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("our own types have text keys and serialize without fail")
}
