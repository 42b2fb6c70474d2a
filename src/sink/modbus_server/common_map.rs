//! The served values as registers, high word first.

use serde::Serialize;
use tokio_modbus::ExceptionCode;

use crate::model::Span;
use crate::plant::View;
use crate::sink::served::{Form, SERVED, Served, WORDS};

/// A spare word, and a word whose value is not known. A run of them is unknown in every type, so a value that a
/// later release adds reads as unknown from this one.
const UNKNOWN: u16 = u16::MAX;

/// A line of the map as it is printed.
#[derive(Debug, Serialize)]
pub struct Register {
    pub key: &'static str,
    pub at: u16,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub unit: Option<&'static str>,
    pub text: String,
}

pub fn registers() -> impl Iterator<Item = Register> {
    SERVED.iter().map(|served| {
        let mut text = served.text();
        if let Form::Code(names) = served.form {
            let codes = names.iter().enumerate().map(|(code, name)| format!("{code} {name}"));
            text += &format!(": {}", Vec::from_iter(codes).join(", "));
        }
        Register { key: served.key, at: served.at, kind: layout(served).0, unit: served.unit(), text }
    })
}

/// Its type, and its words.
pub(super) fn layout(served: &Served) -> (&'static str, Span) {
    let (kind, len) = match served.form {
        Form::Code(_) | Form::Flag | Form::Count => ("u16", 1),
        Form::Whole => ("u32", 2),
        Form::Float(_) => ("f32", 2),
        Form::Counter(..) => ("f64", 4),
    };
    (kind, Span::new(served.at.into(), len))
}

/// Holding and input registers are the same.
pub(super) fn words(view: &View, asked: Span) -> Result<Vec<u16>, ExceptionCode> {
    if asked.table().holds_bits() {
        return Err(ExceptionCode::IllegalFunction);
    }
    let asked = Span::new(asked.address(), asked.len());
    let mut map = [UNKNOWN; WORDS];
    for served in SERVED {
        let (_, span) = layout(served);
        if span.overlap(asked).is_some() {
            let bits = bits(served.form, served.read(view));
            for (place, word) in map[span.range()].iter_mut().rev().enumerate() {
                *word = (bits >> (16 * place)) as u16;
            }
        }
    }
    map.get(asked.range()).map(Vec::from).ok_or(ExceptionCode::IllegalDataAddress)
}

fn bits(form: Form, value: Option<f64>) -> u64 {
    match form {
        Form::Float(_) => value.map_or(f32::NAN, |value| value as f32).to_bits().into(),
        Form::Counter(..) => value.unwrap_or(f64::NAN).to_bits(),
        _ => value
            .filter(|value| (0.0..u32::MAX.into()).contains(value))
            .map_or(u64::MAX, |value| value as u64),
    }
}
