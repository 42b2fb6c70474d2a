//! The small changes that mend a point which reads wrongly, and the entry that makes each.

use toml::{Table, Value};

use super::definition::Profile;
use super::embedded;
use super::number::{Encoding, Number, WordOrder};
use super::point::{Form, Point};
use crate::model::{Span, run};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amendment {
    /// Multiply by this.
    Scale(f64),
    /// Take the words in the other order.
    WordOrder,
    /// Read a signed number as unsigned, or the reverse.
    Signedness,
}

impl Point {
    /// The same point with its words in the other order, if it is a number.
    pub fn with_other_order(&self) -> Option<Self> {
        let Form::Number(number) = self.form else { return None };
        let order =
            if number.order == WordOrder::LowFirst { WordOrder::HighFirst } else { WordOrder::LowFirst };
        Some(Self { form: Form::Number(Number { order, ..number }), ..self.clone() })
    }

    /// The same point signed if it is unsigned, and the reverse.
    pub fn with_other_signedness(&self) -> Option<Self> {
        let Form::Number(number) = self.form else { return None };
        let encoding = match number.encoding {
            _ if number.base.is_some() => return None,
            Encoding::Unsigned => Encoding::Signed,
            Encoding::Signed => Encoding::Unsigned,
            Encoding::Float => return None,
        };
        Some(Self { form: Form::Number(Number { encoding, ..number }), ..self.clone() })
    }
}

impl Profile {
    /// The line of `[points]` that reads `key` with the amendment made, if a profile can say that.
    pub fn amended_entry(&self, key: &str, amendment: Amendment) -> Option<String> {
        let point = self.points.get(key)?;
        let Form::Number(number @ Number { depends_on: None, .. }) = point.form else { return None };
        let mut entry = entry_in(&self.source, key)?;
        entry.retain(|name, _| !matches!(name, "step" | "assumed"));
        let at = point.part.map_or(Span::new(point.span.start, 1).to_string(), |bits| bits.to_string());
        entry.insert("at".into(), at.parse().map_or(Value::String(at), Value::Integer));
        match amendment {
            Amendment::Scale(factor) => {
                for (name, default) in [("scale", Some(1.0)), ("offset", None)] {
                    let given = entry.get(name).and_then(|value| value.clone().try_into::<f64>().ok());
                    entry.extend(given.or(default).map(|old| (name.to_owned(), decimal(old * factor))));
                }
            }
            Amendment::WordOrder => {
                let order = if number.order == WordOrder::LowFirst { "high_first" } else { "low_first" };
                entry.insert("word_order".into(), order.into());
            }
            Amendment::Signedness => {
                let bits = entry.get("type").and_then(Value::as_str).unwrap_or("u16").get(1..)?;
                let letter = if number.encoding == Encoding::Signed { 'u' } else { 'i' };
                entry.insert("type".into(), format!("{letter}{bits}").into());
            }
        }
        Some(format!("{} = {}", Value::from(key), Value::Table(entry)))
    }
}

/// The entry that defines `key`, in a profile's text or in that of one which it extends.
fn entry_in(source: &str, key: &str) -> Option<Table> {
    let file: Table = source.parse().ok()?;
    let defines =
        |pattern: &str| run::expand(pattern).is_ok_and(|run| run.iter().any(|member| member.name == key));
    let mut entries = file.get("points").and_then(Value::as_table).into_iter().flatten();
    match entries.rfind(|(pattern, _)| defines(pattern)) {
        Some((_, entry)) => entry.as_table().cloned(),
        None => entry_in(embedded::SOURCES[embedded::index_of(file.get("extends")?.as_str()?).ok()?].1, key),
    }
}

/// Drops the digits that binary arithmetic adds: 0.1 times 0.1 is 0.01.
fn decimal(number: f64) -> Value {
    let number: f64 = format!("{number:.11e}").parse().unwrap_or(number);
    if number.fract() == 0.0 { Value::Integer(number as i64) } else { Value::Float(number) }
}
