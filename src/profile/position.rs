//! Positions as profiles write them: `243`, `"142.3"`, `"f22:0"`, `"f3:5.0"` and `"2-21"`.

use std::ops::RangeInclusive;

use serde::{Deserialize, Deserializer, de::Error};

use super::WORDS_PER_FRAME;
use crate::model::{Bit, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    Word(usize),
    Bit(Bit),
}

/// A range of words or addresses, both ends included.
#[derive(Clone, Debug)]
pub struct Range(pub RangeInclusive<u16>);

impl Position {
    pub fn parse(text: &str) -> Option<Self> {
        let number = |text: &str| text.parse::<u16>().ok().map(usize::from);
        let (place, bit) = match text.split_once('.') {
            Some((place, bit)) => (place, Some(number(bit)?)),
            None => (text, None),
        };
        let (first, width) = match place.strip_prefix('f') {
            Some(place) => {
                let (frame, byte) = place.split_once(':')?;
                let byte = number(byte).filter(|byte| *byte < 8)?;
                (Bit::new(number(frame)?.checked_sub(1)? * WORDS_PER_FRAME, byte * 8), 8)
            }
            None => (Bit::new(number(place)?, 0), 16),
        };
        match bit {
            Some(bit) => (bit < width).then_some(Self::Bit(Bit(first.0 + bit))),
            None => (first.index() == 0).then_some(Self::Word(first.word())),
        }
    }

    pub fn word(self) -> anyhow::Result<usize> {
        match self {
            Self::Word(word) => Ok(word),
            Self::Bit(bit) => anyhow::bail!("a word is needed here, not the bit {bit}"),
        }
    }

    pub fn bit(self) -> anyhow::Result<Bit> {
        match self {
            Self::Bit(bit) => Ok(bit),
            Self::Word(word) => anyhow::bail!("a bit such as \"{word}.0\" is needed here, not a word"),
        }
    }
}

impl Range {
    pub fn span(&self) -> Span {
        Span { start: usize::from(*self.0.start()), end: usize::from(*self.0.end()) + 1 }
    }
}

/// Reads `2-21` or `7`.
pub fn parse_range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once(['-', '–']).unwrap_or((text, text));
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
}

/// A whole number or a string, as text. A bare `142.10` would be the number 142.1, so it is refused.
fn written<'de, D: Deserializer<'de>>(source: D) -> Result<String, D::Error> {
    match toml::Value::deserialize(source)? {
        toml::Value::String(text) => Ok(text),
        toml::Value::Integer(number) => Ok(number.to_string()),
        _ => Err(D::Error::custom("write a position as a whole number or in quotes, such as \"142.10\"")),
    }
}

impl<'de> Deserialize<'de> for Position {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let text = written(source)?;
        Self::parse(&text).ok_or_else(|| {
            D::Error::custom(format!(
                "{text:?} is not a position such as 243, \"142.3\", \"f22:0\" or \"f3:5.0\""
            ))
        })
    }
}

impl<'de> Deserialize<'de> for Range {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let text = written(source)?;
        parse_range(&text)
            .map(Self)
            .ok_or_else(|| D::Error::custom(format!("{text:?} is not a range such as \"2-21\"")))
    }
}
