//! J1939's parameter groups. A parameter may begin at any bit of its message, so each is given words of its
//! own, and is then a point or an alarm like any other.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;

use super::file::{Aspect, ClassEntry, Layout, Names, PointEntry, ProfileFile, Protocol, TableNames};
use super::no_data::{NoData, NoDataEntry};
use super::number::WordOrder;
use super::position::{Bits, Position, Range, Ranges, parse_range};
use crate::input::Interval;
use crate::model::catalogue::{Catalogue, Kind};
use crate::model::{AlarmClass, Bit, Span};

/// The most bytes that the transport protocol can carry.
const LONGEST_MESSAGE: usize = 1785;
const MOST_PARAMETERS: usize = 1000;

/// The name of the table of states that a flag's two bits are read by. No file can have a table so named.
const SWITCH: &str = "\n";

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ParameterEntry {
    pgn: u32,
    /// Counted from 1, as J1939 does. So are its `bits`.
    byte: usize,
    bits: Option<String>,
    #[serde(rename = "type")]
    layout: Option<Layout>,
    scale: Option<f64>,
    per: Option<u32>,
    offset: Option<f64>,
    no_data: Option<NoData>,
    states: Option<String>,
    when: Option<Vec<String>>,
    #[serde(default)]
    assumed: Vec<Aspect>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LampEntry {
    pgn: u32,
    byte: usize,
    bits: String,
    class: AlarmClass,
}

#[derive(Clone, Debug)]
pub struct Group {
    pub pgn: u32,
    /// How often it is broadcast; `None` if it is sent only on request.
    pub every: Option<Duration>,
    pub span: Span,
    /// Whether it has nothing but numbers, so that no message of it is news by itself.
    pub only_numbers: bool,
    parameters: Vec<Parameter>,
}

#[derive(Clone, Copy, Debug)]
struct Parameter {
    /// Counted from the lowest bit of the message's first byte.
    first_bit: usize,
    width: usize,
    /// Its first word, counted from the group's.
    word: usize,
    is_lamp: bool,
}

impl Parameter {
    fn at(byte: usize, bits: Option<&str>, layout: Layout) -> Result<Self> {
        let whole = match layout {
            Layout::U8 | Layout::I8 => 8,
            Layout::U16 | Layout::I16 => 16,
            Layout::U32 | Layout::I32 | Layout::F32 => 32,
            _ => bail!("a parameter is a number of 8, 16 or 32 bits"),
        };
        let bits = bits
            .map_or(Some(1..=whole), parse_range)
            .filter(|bits| *bits.start() >= 1 && *bits.end() <= whole);
        let bits = bits.with_context(|| format!("`bits` is a range such as \"5-6\", from 1 to {whole}"))?;
        ensure!(whole < 32 || bits.len() == 32, "a number of 32 bits takes no `bits`");
        ensure!((1..=LONGEST_MESSAGE).contains(&byte), "`byte` must be from 1 to {LONGEST_MESSAGE}");
        Ok(Self {
            first_bit: (byte - 1) * 8 + usize::from(*bits.start() - 1),
            width: bits.len(),
            word: 0,
            is_lamp: false,
        })
    }

    fn words(self) -> usize {
        self.width.div_ceil(16)
    }

    fn bytes(self) -> std::ops::Range<usize> {
        self.first_bit / 8..(self.first_bit + self.width).div_ceil(8)
    }

    fn not_available(self) -> u64 {
        (1 << self.width) - 1
    }

    /// "Error", "not available" and the values that J1939 reserves beside them.
    fn no_numbers(self) -> Option<RangeInclusive<i128>> {
        let highest = i128::from(self.not_available());
        match self.width {
            1 => None,
            8 | 16 | 32 => Some(0xFB << (self.width - 8)..=highest),
            _ => Some(highest - 1..=highest),
        }
    }

    fn read(self, message: &[u8]) -> u64 {
        let number =
            |bytes: &[u8]| bytes.iter().rev().fold(0, |number, byte| (number << 8) | u64::from(*byte));
        message.get(self.bytes()).map_or(u64::MAX, |bytes| number(bytes) >> (self.first_bit % 8))
            & self.not_available()
    }
}

impl Group {
    /// Puts a message's parameters into the group's words. A lamp that is neither on nor off stays as it was.
    pub fn unpack(&self, message: &[u8], words: &mut [u16]) {
        for parameter in &self.parameters {
            let value = parameter.read(message);
            if !parameter.is_lamp || value <= 1 {
                let halves = [value as u16, (value >> 16) as u16];
                words[parameter.word..][..parameter.words()].copy_from_slice(&halves[..parameter.words()]);
            }
        }
    }

    /// The message that has these words, with "not available" in every other bit.
    pub fn pack(&self, words: &[u16]) -> Vec<u8> {
        let length = self.parameters.iter().map(|parameter| parameter.bytes().end).fold(8, usize::max);
        let mut message = vec![0xFF; length];
        for parameter in &self.parameters {
            let own = &words[parameter.word..][..parameter.words()];
            let value = own.iter().rev().fold(0, |value, word| (value << 16) | u64::from(*word));
            let zeros = (!value & parameter.not_available()) << (parameter.first_bit % 8);
            message[parameter.bytes()]
                .iter_mut()
                .zip(zeros.to_le_bytes())
                .for_each(|(byte, zeros)| *byte &= !zeros);
        }
        message
    }

    /// Where the parameter that has this word of the image lies in its message, for a person to read.
    pub fn place_of(&self, word: usize) -> Option<String> {
        let parameter = self.parameters.iter().find(|parameter| self.span.start + parameter.word == word)?;
        let (byte, bit) = (parameter.first_bit / 8 + 1, parameter.first_bit % 8 + 1);
        let is_whole = bit == 1 && parameter.width % 8 == 0;
        let bits = if is_whole { String::new() } else { format!(".{bit}-{}", bit + parameter.width - 1) };
        Some(format!("PGN {} byte {byte}{bits}", self.pgn))
    }

    fn add(&mut self, parameter: Parameter) -> Result<usize> {
        let end = |parameter: &Parameter| parameter.first_bit + parameter.width;
        let overlaps =
            |other: &Parameter| other.first_bit < end(&parameter) && parameter.first_bit < end(other);
        ensure!(
            !self.parameters.iter().any(overlaps),
            "another parameter of PGN {} has some of its bits",
            self.pgn
        );
        self.parameters.push(Parameter { word: self.span.len(), ..parameter });
        self.span.end += parameter.words();
        Ok(self.span.end - parameter.words())
    }
}

/// Turns the file's `[parameters]` and `[lamps]` into its points and alarms, and returns their groups.
pub fn lay_out(file: &mut ProfileFile, catalogue: &Catalogue) -> Result<Vec<Group>> {
    let (mut parameters, mut lamps) = (std::mem::take(&mut file.parameters), std::mem::take(&mut file.lamps));
    if parameters.is_empty() && lamps.is_empty() {
        return Ok(Vec::new());
    }
    ensure!(
        file.protocol == Some(Protocol::Can)
            && file.words.is_none()
            && file.points.is_empty()
            && file.alarms.is_empty()
            && file.commands.is_empty(),
        "a J1939 profile has `protocol = \"can\"`, and no `words`, `[points]`, `[alarms]` or `[commands]`"
    );
    ensure!(
        parameters.len() + lamps.len() <= MOST_PARAMETERS,
        "it has more than {MOST_PARAMETERS} parameters and lamps"
    );
    parameters.retain(|key, _| !file.drops(key));
    file.states.insert(SWITCH.into(), Names::from([("0".into(), "off".into()), ("1".into(), "on".into())]));
    let mut groups: Vec<Group> = Vec::new();
    for (pgn, every) in rates(&file.groups)? {
        let span = Span::new(groups.last().map_or(0, |group| group.span.end), 0);
        let mut group = Group { pgn, every, span, only_numbers: true, parameters: Vec::new() };
        for (key, entry) in parameters.extract_if(.., |_, entry| entry.pgn == pgn) {
            let is_flag =
                catalogue.measurements.get(key.as_str()).is_some_and(|known| known.kind == Kind::Flag);
            let point =
                entry.into_point(is_flag, &mut group).with_context(|| format!("parameters.{key:?}"))?;
            ensure!(!key.contains('{'), "parameters.{key:?}: each parameter has an entry of its own");
            file.points.insert(key, point);
        }
        for (id, entry) in lamps.extract_if(.., |_, entry| entry.pgn == pgn) {
            let lamp = Parameter::at(entry.byte, Some(&entry.bits), Layout::U8);
            let word = lamp.and_then(|lamp| group.add(Parameter { is_lamp: true, ..lamp }));
            let word = word.with_context(|| format!("lamps.{id}"))?;
            let class = file.alarms.entry(entry.class).or_insert_with(|| ClassEntry::of(Ranges(Vec::new())));
            class.words.0.push(Span::new(word, 1));
            class.bits.insert(Bit::new(word, 0).to_string(), id);
            group.only_numbers = false;
        }
        groups.extend(Some(group).filter(|group| !group.parameters.is_empty()));
    }
    if let Some(pgn) =
        parameters.values().map(|entry| entry.pgn).chain(lamps.values().map(|entry| entry.pgn)).next()
    {
        bail!(
            "`[groups]` must say how often PGN {pgn} is sent, as in `{pgn} = \"1s\"` or `{pgn} = \"request\"`"
        );
    }
    file.words = Some(groups.iter().map(|group| Range(group.span)).collect());
    Ok(groups)
}

fn rates(groups: &Names) -> Result<BTreeMap<u32, Option<Duration>>> {
    let rate = |pgn: &str, every: &str| {
        // Below 0xF000 the low byte of an identifier is an address, and no part of the number.
        let number = pgn
            .parse::<u32>()
            .ok()
            .filter(|pgn| *pgn < 1 << 18 && (pgn & 0xF000 == 0xF000 || pgn & 0xFF == 0));
        let number = number.context("it is not the number of a parameter group, such as 65262")?;
        if every == "request" {
            return Ok((number, None));
        }
        let every = every.parse::<Interval>().map_err(|cause| anyhow!("{cause}, or \"request\""))?.0;
        ensure!(every <= Duration::from_hours(24), "the most is 1d");
        Ok((number, Some(every)))
    };
    groups.iter().map(|(pgn, every)| rate(pgn, every).with_context(|| format!("groups.{pgn:?}"))).collect()
}

impl ParameterEntry {
    fn into_point(self, is_flag: bool, group: &mut Group) -> Result<PointEntry> {
        let layout = self.layout.unwrap_or(Layout::U8);
        let parameter = Parameter::at(self.byte, self.bits.as_deref(), layout)?;
        let word = group.add(parameter)?;
        let (states, when) = match self.states {
            None if is_flag => (Some(SWITCH.into()), Some(vec!["on".into()])),
            states => (states, self.when),
        };
        group.only_numbers &= states.is_none();
        let is_number = states.is_none();
        let is_signed = matches!(layout, Layout::I8 | Layout::I16 | Layout::I32 | Layout::F32);
        let usual = NoData {
            whole: Vec::from_iter(parameter.no_numbers().filter(|_| !is_signed)),
            decimals: Vec::new(),
        };
        let part = Bits { lowest: Bit::new(word, 0), width: parameter.width };
        let is_part = parameter.width < 16;
        Ok(PointEntry {
            // A run of bits is signed as `i16`.
            layout: is_number.then_some(match is_part {
                true if is_signed => Layout::I16,
                true => Layout::U16,
                false => layout,
            }),
            word_order: is_number.then_some(WordOrder::LowFirst),
            scale: self.scale,
            per: self.per,
            offset: self.offset,
            no_data: Some(NoDataEntry::Own(self.no_data.unwrap_or(usual))),
            states: states.map(TableNames::One),
            when,
            assumed: self.assumed,
            ..PointEntry::at(if is_part { Position::Bits(part) } else { Position::Word(word) })
        })
    }
}
