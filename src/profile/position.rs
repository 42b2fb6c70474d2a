//! Positions as profiles write them: `243`, `"input:70"`, `"coil:2"`, `"142.3"`, `"142.8-11"`,
//! `"f22:0"`, `"f3:5.0"` and `"2-21"`.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Deserializer, de::Error};
use strum::VariantArray;

use crate::input::unknown;
use crate::model::{Bit, Span, Table};

/// CAN frame n carries words 4(n-1) to 4n-1.
pub const WORDS_PER_FRAME: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    Word(usize),
    Bit(Bit),
    Bits(Bits),
}

/// Neighbouring bits of one word, which hold a small number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits {
    pub lowest: Bit,
    pub width: usize,
}

/// A range of devices' addresses, both ends included.
#[derive(Clone, Debug)]
pub struct Addresses(pub RangeInclusive<u16>);

/// A range of words in one table.
#[derive(Clone, Copy, Debug)]
pub struct Range(pub Span);

/// One range, or a list of them.
#[derive(Clone, Debug)]
pub struct Ranges(pub Vec<Span>);

impl Position {
    pub fn parse(text: &str) -> Option<Self> {
        let (place, bits) = text.split_once('.').map_or((text, None), |(place, bits)| (place, Some(bits)));
        let (first, room) = match place.strip_prefix('f') {
            Some(place) => {
                let (frame, byte) = place.split_once(':')?;
                let word = usize::from(number(frame)?).checked_sub(1)? * WORDS_PER_FRAME;
                let first = Bit::new(word, usize::from(number(byte).filter(|byte| *byte < 8)?) * 8);
                (Some(first).filter(|first| u16::try_from(first.word()).is_ok())?, 8)
            }
            None => (Bit::new(parse_word(place)?, 0), 16),
        };
        if Table::of(first.word()).holds_bits() {
            return bits.is_none().then_some(Self::Bit(first));
        }
        let (lowest, highest) = match bits {
            None => return (first.index() == 0).then_some(Self::Word(first.word())),
            Some("low") => (0, 7),
            Some("high") => (8, 15),
            Some(bits) => parse_range(bits)?.into_inner(),
        };
        let bit = Bit(first.0 + usize::from(lowest));
        let run = Bits { lowest: bit, width: usize::from(highest - lowest) + 1 };
        (highest < room).then_some(if run.width == 1 { Self::Bit(bit) } else { Self::Bits(run) })
    }

    pub fn word(self) -> anyhow::Result<usize> {
        match self {
            Self::Word(word) => Ok(word),
            Self::Bit(bit) => anyhow::bail!("a word is needed here, not the bit {bit}"),
            Self::Bits(bits) => anyhow::bail!("a word is needed here, not the bits {bits}"),
        }
    }

    pub fn bit(self) -> anyhow::Result<Bit> {
        match self {
            Self::Bit(bit) => Ok(bit),
            Self::Word(word) => {
                anyhow::bail!("a bit such as \"{}\" is needed here, not a word", Bit::new(word, 0))
            }
            Self::Bits(bits) => anyhow::bail!("one bit such as \"{}\" is needed here", bits.lowest),
        }
    }
}

impl Bits {
    pub fn mask(self) -> u16 {
        u16::MAX >> (16 - self.width) << self.lowest.index()
    }

    pub fn read(self, word: u16) -> u16 {
        (word & self.mask()) >> self.lowest.index()
    }

    /// `word` with `value` in these bits, if it fits there.
    pub fn written(self, word: u16, value: u16) -> Option<u16> {
        let word = (word & !self.mask()) | (value << self.lowest.index());
        (self.read(word) == value).then_some(word)
    }
}

impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.lowest, self.lowest.index() + self.width - 1)
    }
}

/// Decimal, or hexadecimal after `0x`, as many manuals have it.
fn number(text: &str) -> Option<u16> {
    text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u16::from_str_radix(hex, 16)).ok()
}

/// The table that `text` begins with, and the rest of it.
fn in_table(text: &str) -> Option<(Table, &str)> {
    let Some((name, rest)) = text.split_once(':') else { return Some((Table::Holding, text)) };
    Some((name.parse().ok()?, rest.trim_start()))
}

/// Reads `70` or `input:70`.
pub fn parse_word(text: &str) -> Option<usize> {
    let (table, address) = in_table(text)?;
    Some(table.word(number(address)?))
}

/// Reads `2-21` or `7`.
pub fn parse_range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once(['-', '–']).unwrap_or((text, text));
    Some(number(first.trim())?..=number(last.trim())?).filter(|range| !range.is_empty())
}

/// Reads a whole number or a string. A bare `142.10` would be the number 142.1, so it is refused.
fn written<'de, D: Deserializer<'de>, T>(
    source: D,
    parse: impl Fn(&str) -> Option<T>,
    expected: &str,
) -> Result<T, D::Error> {
    let text = match toml::Value::deserialize(source)? {
        toml::Value::String(text) => text,
        toml::Value::Integer(number) => number.to_string(),
        _ => {
            return Err(D::Error::custom(
                "write a position as a whole number or in quotes, such as \"142.10\"",
            ));
        }
    };
    parse(&text).ok_or_else(|| {
        let prefix = text.split_once(':').map(|(name, _)| name);
        let is_misspelt = |name: &&str| name.parse::<Table>().is_err() && !name.contains(char::is_numeric);
        D::Error::custom(match prefix.filter(is_misspelt) {
            Some(name) => unknown("table", name, Table::VARIANTS.iter().map(<&str>::from)),
            None => format!("{text:?} is not {expected}"),
        })
    })
}

impl<'de> Deserialize<'de> for Position {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let expected = r#"a position such as 243, "input:70", "coil:2", "142.3", "142.8-11" or "f22:0""#;
        written(source, Self::parse, expected)
    }
}

impl<'de> Deserialize<'de> for Range {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let parse = |text: &str| {
            let (table, range) = in_table(text)?;
            let (first, last) = parse_range(range)?.into_inner();
            Some(Self(Span { start: table.word(first), end: table.word(last) + 1 }))
        };
        written(source, parse, r#"a range such as "2-21" or "input:0-71""#)
    }
}

impl<'de> Deserialize<'de> for Ranges {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let ranges = match toml::Value::deserialize(source)? {
            toml::Value::Array(several) => several,
            one => vec![one],
        };
        let span = |range| Range::deserialize(range).map(|range| range.0);
        let spans: Result<Vec<_>, toml::de::Error> = ranges.into_iter().map(span).collect();
        Ok(Self(Span::merge(spans.map_err(|error| D::Error::custom(error.message()))?, 1)))
    }
}

impl<'de> Deserialize<'de> for Addresses {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        written(source, parse_range, r#"a range such as "1-247""#).map(Self)
    }
}
