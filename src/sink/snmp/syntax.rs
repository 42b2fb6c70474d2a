//! The types of the MIB's objects, and how a figure or a text goes on the wire in each.

use async_snmp::Value;

/// The most bytes of a text.
const LONGEST_TEXT: usize = 255;

#[derive(Clone, Debug, PartialEq)]
pub enum Syntax {
    Index,
    Text,
    Gauge,
    /// It is multiplied by this.
    Counter(u32),
    /// An integer with this many decimals.
    Fixed(u8),
    /// The first number, and the names of it and of those after it.
    Named(i32, Vec<&'static str>),
}

#[derive(Debug)]
pub enum Datum {
    Number(f64),
    Text(String),
}

impl Syntax {
    pub fn flag() -> Self {
        Self::Named(0, vec!["no", "yes"])
    }

    /// `None` for what the type cannot hold, which is then absent rather than wrong.
    pub fn encode(&self, datum: Datum) -> Option<Value> {
        let whole = |number: f64| number.is_finite().then(|| number.round() as i64);
        Some(match (self, datum) {
            (Self::Named(first, names), Datum::Text(name)) => {
                Value::Integer(first + names.iter().position(|known| *known == name)? as i32)
            }
            (_, Datum::Text(text)) => text_value(&text),
            (Self::Text, Datum::Number(_)) => return None,
            (Self::Gauge, Datum::Number(number)) => Value::Gauge32(whole(number)?.try_into().ok()?),
            (Self::Counter(times), Datum::Number(number)) => {
                Value::Counter64(whole(number * f64::from(*times))?.try_into().ok()?)
            }
            (Self::Fixed(decimals), Datum::Number(number)) => {
                Value::Integer(whole(number * 10_f64.powi((*decimals).into()))?.try_into().ok()?)
            }
            (Self::Index | Self::Named(..), Datum::Number(number)) => {
                Value::Integer(whole(number)?.try_into().ok()?)
            }
        })
    }
}

/// One line, with a mark where it has been cut short.
pub fn text_value(text: &str) -> Value {
    let mut line = text.replace(char::is_control, " ");
    if line.len() > LONGEST_TEXT {
        line.truncate(line.floor_char_boundary(LONGEST_TEXT - 3));
        line += "...";
    }
    Value::OctetString(line.into())
}

pub fn number(number: impl Into<f64>) -> Option<Datum> {
    Some(Datum::Number(number.into()))
}

pub fn text(text: impl ToString) -> Option<Datum> {
    Some(Datum::Text(text.to_string()))
}

/// `gen.active_power` as the SMI spells a label: `genActivePower`.
pub fn camel_case(key: &str) -> String {
    let mut words = key.split(['.', '_']).filter(|word| !word.is_empty());
    let first = words.next().unwrap_or_default().to_owned();
    words.fold(first, |name, word| name + &word[..1].to_uppercase() + &word[1..])
}
