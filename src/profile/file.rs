//! A profile as its TOML file states it, before any check.

use indexmap::IndexMap;
use serde::Deserialize;

use super::Protocol;
use super::position::{Position, Range};
use crate::input::Interval;
use crate::model::AlarmClass;
use crate::model::catalogue::CatalogueFile;

pub type Table = IndexMap<String, String>;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProfileFile {
    pub model: String,
    pub title: Option<String>,
    #[serde(default)]
    pub aliases: Vec<String>,
    pub extends: Option<String>,
    pub protocol: Option<Protocol>,
    pub words: Option<Vec<Range>>,
    pub max_read: Option<usize>,
    pub addresses: Option<Range>,
    pub ethernet_addresses: Option<Range>,
    pub request_gap: Option<Interval>,
    pub summary: Option<Range>,
    pub core: Option<Vec<String>>,
    pub recorded: Option<Vec<String>>,
    pub watched: Option<Vec<String>>,
    pub modules: Option<Vec<String>>,
    pub heartbeat: Option<String>,
    #[serde(default)]
    pub points: IndexMap<String, PointEntry>,
    #[serde(default)]
    pub states: IndexMap<String, Table>,
    #[serde(default)]
    pub alarms: IndexMap<AlarmClass, ClassEntry>,
    #[serde(default)]
    pub tables: IndexMap<String, Table>,
    #[serde(default)]
    pub commands: IndexMap<String, CommandEntry>,
    pub catalogue: Option<CatalogueFile>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PointEntry {
    pub at: Position,
    #[serde(rename = "type")]
    pub layout: Option<Layout>,
    pub scale: Option<f64>,
    pub step: Option<u16>,
    #[serde(default)]
    pub no_data: bool,
    pub count_at: Option<Position>,
    pub states: Option<TableNames>,
    pub chosen_by: Option<Position>,
    pub when: Option<Vec<String>>,
    pub bits: Option<Table>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Layout {
    U16,
    I16,
    U32,
    I32,
    U64,
    Hms,
    Clock,
    Date,
}

#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "the name of a table of states, or a list of such names")]
pub enum TableNames {
    One(String),
    Several(Vec<String>),
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClassEntry {
    pub words: Range,
    pub live: Option<Position>,
    pub latch: Option<Position>,
    pub table: Option<String>,
    #[serde(default)]
    pub bits: Table,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CommandEntry {
    pub coil: Option<u16>,
    pub code: Option<u8>,
    pub write: Option<String>,
    #[serde(default)]
    pub switch: bool,
}

impl ProfileFile {
    /// Fills what this file leaves unsaid from the one it extends.
    pub fn over(self, mut base: Self) -> Self {
        base.points.extend(self.points);
        base.states.extend(self.states);
        base.alarms.extend(self.alarms);
        base.tables.extend(self.tables);
        base.commands.extend(self.commands);
        Self {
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
            heartbeat: self.heartbeat.or(base.heartbeat),
            points: base.points,
            states: base.states,
            alarms: base.alarms,
            tables: base.tables,
            commands: base.commands,
            ..self
        }
    }
}
