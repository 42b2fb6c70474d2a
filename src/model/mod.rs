//! Plain types that the other modules share: words, values, alarms, events and the catalogue.

mod alarm;
pub mod catalogue;
mod event;
mod fault_code;
pub mod limit;
mod record;
pub mod run;
mod side;
mod standing;
pub mod symptom;
mod time;
mod value;
mod words;

pub use alarm::{Alarm, AlarmClass, Classes, Source, UNIDENTIFIED};
pub use event::{Change, Edge, Event, Outcome, Sighting};
pub use fault_code::FaultCode;
pub use record::{Caption, Captions, Record, Sample, series};
pub use side::{ROUTE, Side};
pub use standing::{STALLED, Standing};
pub use time::{Moment, Time, now};
pub use value::{Value, Values};
pub use words::{Bit, Block, Span, Table, Words};

/// A key, id or device name, shared rather than copied.
pub type Name = std::sync::Arc<str>;

pub fn json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("our own types have text keys and serialize without fail")
}
