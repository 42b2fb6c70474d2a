//! A profile as its TOML file states it, before any check.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::groups::{LampEntry, ParameterEntry};
use super::no_data::{NoData, NoDataEntry};
use super::number::{Encoding, WordOrder};
use super::position::{Addresses, Position, Range, Ranges};
use super::text::Characters;
use crate::input::Interval;
use crate::model::AlarmClass;
use crate::model::catalogue::CatalogueFile;
use crate::model::run::{self, is_under};

pub type Names = IndexMap<String, String>;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProfileFile {
    pub model: String,
    pub title: Option<String>,
    /// Looked up in built-in profiles, before they are loaded.
    #[serde(default, rename = "aliases")]
    _aliases: Vec<String>,
    pub extends: Option<String>,
    pub evidence: Option<Evidence>,
    /// Where its facts are from.
    pub sources: Option<Vec<String>>,
    /// Inherited keys to leave out, or their first segments.
    #[serde(default)]
    pub drop: Vec<String>,
    pub kind: Option<DeviceKind>,
    pub protocol: Option<Protocol>,
    pub word_order: Option<WordOrder>,
    pub words: Option<Vec<Range>>,
    pub max_read: Option<usize>,
    pub addresses: Option<Addresses>,
    pub ethernet_addresses: Option<Addresses>,
    pub request_gap: Option<Interval>,
    pub summary: Option<Range>,
    pub core: Option<Vec<String>>,
    pub recorded: Option<Vec<String>>,
    pub watched: Option<Vec<String>>,
    pub modules: Option<Vec<String>>,
    pub optional: Option<Vec<Vec<String>>>,
    pub intermittent: Option<Vec<Vec<String>>>,
    pub heartbeat: Option<String>,
    /// The words by which the model is known, and what each may hold.
    pub marks: Option<IndexMap<String, NoData>>,
    /// What `no_data = true` means for each type.
    #[serde(default)]
    pub no_data: IndexMap<Layout, NoData>,
    #[serde(default)]
    pub points: IndexMap<String, PointEntry>,
    #[serde(default)]
    pub states: IndexMap<String, Names>,
    #[serde(default)]
    pub alarms: IndexMap<AlarmClass, ClassEntry>,
    #[serde(default)]
    pub tables: IndexMap<String, Names>,
    #[serde(default)]
    pub commands: IndexMap<String, CommandEntry>,
    /// How often each of J1939's parameter groups is sent.
    #[serde(default)]
    pub groups: Names,
    #[serde(default)]
    pub parameters: IndexMap<String, ParameterEntry>,
    #[serde(default)]
    pub lamps: IndexMap<String, LampEntry>,
    pub spn_order: Option<WordOrder>,
    pub catalogue: Option<CatalogueFile>,
}

/// How well a profile's facts are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, strum::Display)]
#[serde(rename_all = "snake_case")]
pub enum Evidence {
    #[strum(to_string = "the maker's manual")]
    Manual,
    #[strum(to_string = "drivers that run on real devices")]
    InUse,
    #[strum(to_string = "drivers and copies of documents")]
    SecondHand,
}

/// Only generators count in the plant's output, the run log and the alerts on sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum DeviceKind {
    #[default]
    Generator,
    Meter,
    Other,
    /// Computed from other devices. No profile file may say so.
    Busbar,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    #[default]
    Modbus,
    Can,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PointEntry {
    pub at: Position,
    #[serde(rename = "type")]
    pub layout: Option<Layout>,
    pub scale: Option<f64>,
    pub per: Option<u32>,
    pub offset: Option<f64>,
    pub word_order: Option<WordOrder>,
    /// What one step of a number's high word is worth, if not 65,536.
    pub word_base: Option<u16>,
    /// The word that holds a power of ten, or a factor, to multiply by.
    pub exponent_at: Option<Position>,
    pub factor_at: Option<Position>,
    /// How many words a text has.
    pub length: Option<u8>,
    pub step: Option<u16>,
    pub no_data: Option<NoDataEntry>,
    pub count_at: Option<Position>,
    pub states: Option<TableNames>,
    pub chosen_by: Option<Position>,
    pub when: Option<Vec<String>>,
    pub bits: Option<Names>,
    #[serde(default)]
    pub assumed: Vec<Aspect>,
}

/// What a profile may have had to assume about a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Aspect {
    Scale,
    Sign,
    #[strum(to_string = "word order")]
    WordOrder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Layout {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
    Hms,
    Clock,
    Date,
    Text,
    TextLowFirst,
    Utf16,
}

#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "the name of a table, or a list of such names")]
pub enum TableNames {
    One(String),
    Several(Vec<String>),
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClassEntry {
    pub words: Ranges,
    pub live: Option<Position>,
    pub latch: Option<Position>,
    /// How many bits each alarm has, and which of their values raise it in this class.
    pub width: Option<u8>,
    pub codes: Option<Vec<u16>>,
    pub table: Option<TableNames>,
    #[serde(default)]
    pub bits: Names,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CommandEntry {
    pub coil: Option<u16>,
    pub code: Option<u8>,
    pub write: Option<String>,
    #[serde(default)]
    pub switch: bool,
    /// What it does, where that is more than the catalogue says.
    pub text: Option<String>,
}

impl TableNames {
    pub fn as_slice(&self) -> &[String] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Several(names) => names,
        }
    }
}

impl ClassEntry {
    pub fn of(words: Ranges) -> Self {
        let (live, latch, width, codes, table, bits) = Default::default();
        Self { words, live, latch, width, codes, table, bits }
    }
}

impl PointEntry {
    /// An entry with no other key.
    pub fn at(at: Position) -> Self {
        let (layout, scale, per, offset, word_order, word_base, exponent_at, factor_at, length) =
            Default::default();
        let (step, no_data, count_at, states, chosen_by, when, bits, assumed) = Default::default();
        Self {
            at,
            layout,
            scale,
            per,
            offset,
            word_order,
            word_base,
            exponent_at,
            factor_at,
            length,
            step,
            no_data,
            count_at,
            states,
            chosen_by,
            when,
            bits,
            assumed,
        }
    }

    /// How many words each of its values takes.
    pub fn words(&self) -> usize {
        match self.layout.unwrap_or(Layout::U16) {
            Layout::U8 | Layout::I8 | Layout::U16 | Layout::I16 => 1,
            Layout::U32 | Layout::I32 | Layout::F32 => 2,
            Layout::Hms => 3 + usize::from(self.word_base.is_some()),
            Layout::Date => 3,
            Layout::U64 | Layout::I64 | Layout::F64 => 4,
            Layout::Clock => 7,
            Layout::Text | Layout::TextLowFirst | Layout::Utf16 => self.length.map_or(1, usize::from),
        }
    }

    pub fn has_number_keys(&self) -> bool {
        let scaled = self.scale.is_some() || self.per.is_some() || self.offset.is_some();
        scaled || self.word_order.is_some() || self.count_at.or(self.exponent_at).or(self.factor_at).is_some()
    }

    pub fn has_no_data(&self) -> bool {
        !matches!(self.no_data, None | Some(NoDataEntry::Usual(false)))
    }
}

impl Layout {
    pub fn is_number(self) -> bool {
        !matches!(self, Self::Hms | Self::Clock | Self::Date) && self.characters().is_none()
    }

    pub fn characters(self) -> Option<Characters> {
        match self {
            Self::Text => Some(Characters::HighFirst),
            Self::TextLowFirst => Some(Characters::LowFirst),
            Self::Utf16 => Some(Characters::Utf16),
            _ => None,
        }
    }

    pub fn encoding(self) -> Encoding {
        match self {
            Self::I8 | Self::I16 | Self::I32 | Self::I64 => Encoding::Signed,
            Self::F32 | Self::F64 => Encoding::Float,
            _ => Encoding::Unsigned,
        }
    }
}

impl ProfileFile {
    /// The keys of its points. A pattern that is malformed is reported later, with its place.
    pub fn keys(&self) -> impl Iterator<Item = String> {
        self.points
            .keys()
            .chain(self.parameters.keys())
            .flat_map(|pattern| run::expand(pattern))
            .flatten()
            .map(|member| member.name)
    }

    pub fn drops(&self, key: &str) -> bool {
        self.drop.iter().any(|name| is_under(key, name))
    }

    /// Fills what this file leaves unsaid from the one it extends.
    pub fn over(self, mut base: Self) -> Self {
        base.points.extend(self.points);
        base.no_data.extend(self.no_data);
        base.states.extend(self.states);
        base.alarms.extend(self.alarms);
        base.tables.extend(self.tables);
        base.commands.extend(self.commands);
        base.groups.extend(self.groups);
        base.parameters.extend(self.parameters);
        base.lamps.extend(self.lamps);
        Self {
            evidence: self.evidence.or(base.evidence),
            sources: self.sources.or(base.sources),
            marks: self.marks.or(base.marks),
            kind: self.kind.or(base.kind),
            word_order: self.word_order.or(base.word_order),
            no_data: base.no_data,
            protocol: self.protocol.or(base.protocol),
            words: self.words.or(base.words),
            max_read: self.max_read.or(base.max_read),
            addresses: self.addresses.or(base.addresses),
            ethernet_addresses: self.ethernet_addresses.or(base.ethernet_addresses),
            request_gap: self.request_gap.or(base.request_gap),
            summary: self.summary.or(base.summary),
            core: self.core.or(base.core),
            recorded: self.recorded.or(base.recorded),
            watched: self.watched.or(base.watched),
            modules: self.modules.or(base.modules),
            optional: self.optional.or(base.optional),
            intermittent: self.intermittent.or(base.intermittent),
            heartbeat: self.heartbeat.or(base.heartbeat),
            points: base.points,
            states: base.states,
            alarms: base.alarms,
            tables: base.tables,
            commands: base.commands,
            groups: base.groups,
            parameters: base.parameters,
            lamps: base.lamps,
            spn_order: self.spn_order.or(base.spn_order),
            ..self
        }
    }
}
