//! Numbers: how words are joined into one and scaled, and the way back.

use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::no_data::{NoData, markers};

/// No instrument reads more, and it leaves room for any conversion of units.
const LARGEST_FLOAT: f64 = 1e200;

#[derive(Clone, Copy, Debug)]
pub struct Number {
    pub encoding: Encoding,
    /// In bits, from 2 to 64.
    pub width: usize,
    pub order: WordOrder,
    /// What one step of the high word is worth, for a number of two words that carries at less than 65,536.
    pub base: Option<u16>,
    pub scale: Scale,
    /// Another word that its value depends on, and how.
    pub depends_on: Option<(usize, Dependence)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dependence {
    /// That word counts a list's valid entries, and this is the entry of that number, from 1.
    Count(u16),
    /// That word is a signed power of ten to multiply by.
    Exponent,
    Factor,
}

impl Dependence {
    /// What to make of `value` while the other word holds `word`.
    pub fn apply(self, value: f64, word: u16) -> Option<f64> {
        let factor = match self {
            _ if self != Self::Exponent && markers(16).contains(&word.into()) => return None,
            Self::Count(place) => return (word >= place).then_some(value),
            Self::Exponent => 10_f64.powi(Some(i32::from(word as i16)).filter(|power| power.abs() <= 10)?),
            Self::Factor => Some(f64::from(word)).filter(|factor| *factor > 0.0)?,
        };
        Some(without_noise(value * factor))
    }
}

/// Digits past the 15th are the arithmetic's, not the device's.
pub fn without_noise(value: f64) -> f64 {
    format!("{value:.14e}").parse().unwrap_or(value)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Unsigned,
    Signed,
    /// IEEE 754.
    Float,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WordOrder {
    #[default]
    LowFirst,
    HighFirst,
}

/// A value is `(raw × times + plus) / per`: all whole numbers, so that 5001 / 100 prints as 50.01.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    times: f64,
    plus: f64,
    pub per: f64,
    /// How many decimals tell one raw value from the next.
    decimals: i32,
}

impl Scale {
    /// For `raw × scale / divisor + offset`.
    pub fn new(scale: f64, divisor: u32, offset: f64) -> Result<Self> {
        let is_whole = |number: f64| (number - number.round()).abs() < 1e-7;
        let mut powers = (0..=9).map(|decimals| 10_f64.powi(decimals));
        let fits = |times: f64| times.round() != 0.0 && is_whole(times) && times.abs() < 1e9;
        let for_scale = powers.clone().find(|power| fits(scale * power));
        let for_scale = for_scale.context("`scale` must be a decimal other than 0, such as 0.1")?;
        let for_offset = powers.find(|power| offset.abs() < 1e12 && is_whole(offset * power));
        let power = for_scale.max(for_offset.context("`offset` must be a decimal, such as -273.15")?);
        ensure!(divisor > 0, "`per` must be 1 or more");
        let per = power * f64::from(divisor);
        let decimals = (0..).find(|decimals| 10_f64.powi(*decimals) >= per).unwrap_or_default();
        Ok(Self { times: (scale * power).round(), plus: (offset * per).round(), per, decimals })
    }

    fn is_identity(self) -> bool {
        self.times == self.per && self.plus == 0.0
    }

    fn apply(self, raw: f64) -> f64 {
        (raw * self.times + self.plus) / self.per
    }

    fn of_whole(self, raw: i128) -> f64 {
        let (value, power) = (self.apply(raw as f64), 10_f64.powi(self.decimals));
        if power == self.per { value } else { (value * power).round() / power }
    }

    /// Keeps the decimals that the float and the scale have, and none that binary arithmetic adds.
    fn of_float(self, raw: f64) -> Option<f64> {
        if self.is_identity() {
            return Some(raw);
        }
        let own = raw.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len());
        format!("{:.*}", own + self.decimals as usize, self.apply(raw)).parse().ok()
    }
}

/// `high × base + low`. A low word that has reached the base shows that the device counts otherwise.
pub fn carried(high: u16, low: u16, base: u16) -> Option<u32> {
    (low < base).then(|| u32::from(high) * u32::from(base) + u32::from(low))
}

impl Number {
    /// The value that `words` hold; `None` for a no-data code, NaN and infinity.
    pub fn value(self, words: &[u16], no_data: &NoData) -> Option<f64> {
        if self.encoding != Encoding::Float {
            return Some(self.scale.of_whole(self.whole(words, no_data)?));
        }
        let pattern = Some(self.pattern(words)).filter(|pattern| !no_data.has((*pattern).into()))?;
        let raw = match self.width {
            // Widened as it is, 230.1 would be 230.10000610351562.
            32 => f32::from_bits(pattern as u32).to_string().parse().ok()?,
            _ => f64::from_bits(pattern),
        };
        let raw = Some(raw).filter(|raw| raw.abs() <= LARGEST_FLOAT && !no_data.has_float(*raw))?;
        // Adding 0 turns -0 into 0.
        Some(self.scale.of_float(raw)? + 0.0)
    }

    /// A serial number in full, or a version with all of its decimals.
    pub fn text(self, words: &[u16], no_data: &NoData) -> Option<String> {
        Some(match self.encoding {
            Encoding::Float => self.value(words, no_data)?.to_string(),
            _ if self.scale.is_identity() => self.whole(words, no_data)?.to_string(),
            _ => format!("{:.*}", self.scale.decimals as usize, self.value(words, no_data)?),
        })
    }

    /// Whether its steps are those of its own scale, whatever other words hold.
    pub fn has_fixed_steps(self) -> bool {
        self.encoding != Encoding::Float && matches!(self.depends_on, None | Some((_, Dependence::Count(_))))
    }

    /// The words for `value`, if they can hold it.
    pub fn words(self, value: f64) -> Option<Vec<u16>> {
        let Scale { times, plus, per, .. } = self.scale;
        let raw = if self.scale.is_identity() { value } else { (value * per - plus) / times };
        self.raw_words(Some(raw).filter(|raw| raw.is_finite())?)
    }

    /// Words that read as no data, if there are any.
    pub fn no_data_words(self, no_data: &NoData) -> Option<Vec<u16>> {
        match self.encoding {
            // All ones are a NaN.
            Encoding::Float => Some(self.split(u64::MAX)),
            _ => no_data.whole.first().map(|codes| self.split(*codes.start() as u64)),
        }
    }

    /// The markers that would give a value outside `range`.
    pub fn impossible_markers(self, range: &RangeInclusive<f64>) -> impl Iterator<Item = i128> {
        let is_impossible = move |marker: &&u64| !range.contains(&self.scale.of_whole(self.signed(**marker)));
        let markers = if self.encoding == Encoding::Float { &[] } else { markers(self.width) };
        markers.iter().filter(is_impossible).map(|marker| i128::from(*marker))
    }

    /// The difference between two neighbouring values of a whole number.
    pub fn step(self) -> f64 {
        self.scale.times.abs() / self.scale.per
    }

    /// Whether its bits can hold `code`, as a pattern or as a value.
    pub fn can_hold(self, code: i128) -> bool {
        let least = if self.encoding == Encoding::Signed { -(1 << (self.width - 1)) } else { 0 };
        self.encoding == Encoding::Float || (least..1 << self.width).contains(&code)
    }

    fn raw_words(self, raw: f64) -> Option<Vec<u16>> {
        match (self.encoding, self.width) {
            (Encoding::Float, 32) => {
                (raw as f32).is_finite().then(|| self.split((raw as f32).to_bits().into()))
            }
            (Encoding::Float, _) => Some(self.split(raw.to_bits())),
            _ => {
                let raw = raw.round() as i128;
                let raw = self
                    .base
                    .map(i128::from)
                    .map_or(raw, |base| (raw / base).saturating_mul(1 << 16).saturating_add(raw % base));
                Some(self.split(raw as u64)).filter(|words| self.signed(self.pattern(words)) == raw)
            }
        }
    }

    /// Manuals give a signed number's codes either way: as 65535, or as -1.
    fn whole(self, words: &[u16], no_data: &NoData) -> Option<i128> {
        let pattern = self.pattern(words);
        let raw =
            Some(self.signed(pattern)).filter(|raw| !no_data.has(*raw) && !no_data.has(pattern.into()))?;
        let Some(base) = self.base else { return Some(raw) };
        carried((raw >> 16) as u16, raw as u16, base).map(i128::from)
    }

    fn signed(self, pattern: u64) -> i128 {
        let negative = self.encoding == Encoding::Signed && pattern >> (self.width - 1) == 1;
        i128::from(pattern) - (i128::from(negative) << self.width)
    }

    fn pattern(self, words: &[u16]) -> u64 {
        let append = |pattern: u64, word: &u16| (pattern << 16) | u64::from(*word);
        match self.order {
            WordOrder::HighFirst => words.iter().fold(0, append),
            WordOrder::LowFirst => words.iter().rev().fold(0, append),
        }
    }

    fn split(self, pattern: u64) -> Vec<u16> {
        let pattern = pattern & (u64::MAX >> (64 - self.width));
        let low_first = (0..self.width.div_ceil(16)).map(|index| (pattern >> (16 * index)) as u16);
        match self.order {
            WordOrder::HighFirst => low_first.rev().collect(),
            WordOrder::LowFirst => low_first.collect(),
        }
    }
}
