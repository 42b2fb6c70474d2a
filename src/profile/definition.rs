//! A checked profile: all that the rest of the program knows of a model.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use indexmap::IndexMap;

use super::alarms::Field;
use super::command::Command;
use super::engine::Engine;
use super::file::{DeviceKind, Evidence, Protocol};
use super::groups::Group;
use super::marks::Marks;
use super::modules::Module;
use super::number::WordOrder;
use super::point::{Form, Point};
use crate::model::{Alarm, AlarmClass, Change, Name, Span, Value};

#[derive(Clone, Debug)]
pub struct Profile {
    pub model: Name,
    pub title: String,
    /// The file that it was read from, unless it is built in.
    pub path: Option<PathBuf>,
    pub evidence: Option<Evidence>,
    pub sources: Vec<String>,
    pub marks: Marks,
    pub kind: DeviceKind,
    pub protocol: Protocol,
    /// The words that may be read, in order.
    pub words: Vec<Span>,
    pub max_read: usize,
    pub addresses: RangeInclusive<u8>,
    pub ethernet_addresses: RangeInclusive<u8>,
    pub request_gap: Duration,
    pub summary: Option<Span>,
    pub points: IndexMap<Name, Point>,
    /// The alarm fields, gravest class first.
    pub fields: Vec<Field>,
    pub commands: IndexMap<Name, Command>,
    /// The point that keeps changing while the controller lives.
    pub heartbeat: Option<usize>,
    /// The points that need attention at every read, as indices: watched ones and counters.
    pub watched: Vec<usize>,
    pub counters: Vec<usize>,
    pub modules: Vec<Module>,
    /// A J1939 profile's parameter groups, by rising number.
    pub groups: Vec<Group>,
    /// Which end of an SPN comes first in its list of faults.
    pub spn_order: WordOrder,
    /// The ECU that the config joins to this controller, or the controller that it joins this ECU to.
    pub engine: Option<Engine>,
    pub engine_of: Option<Name>,
    /// The runs of words that hold core values, and those that hold the values for trip records.
    pub core: Vec<Span>,
    pub recorded: Vec<Span>,
    /// The spans that no request may split, in order: each value, each alarm word and the summary.
    pub atoms: Vec<Span>,
    /// The ranges that hold only values of two or four words, each at an even offset from the range's start.
    pub(super) paired: Vec<Span>,
    /// The text it was read from, by which a reload tells whether it changed.
    pub(super) source: String,
}

impl Profile {
    /// One past the last word of the map. A map of several tables has wide gaps: walk `words` instead.
    pub fn size(&self) -> usize {
        self.words.last().map_or(0, |span| span.end)
    }

    pub fn field(&self, class: AlarmClass) -> Option<&Field> {
        self.fields.iter().find(|field| field.class == class)
    }

    /// The text of an alarm that the controller, or its engine's ECU, can raise.
    pub fn alarm_text(&self, alarm: &Alarm) -> Option<Name> {
        let own = self.field(alarm.class).and_then(|field| field.text_of(&alarm.id));
        own.or_else(|| self.engine.as_ref()?.ecu.alarm_text(alarm))
    }

    /// Where a point lies, for a person to read.
    pub fn position(&self, point: &Point) -> String {
        self.place_in_group(point.span.start).unwrap_or_else(|| point.position())
    }

    /// Where the parameter that has this word lies in its message, if this is a J1939 profile.
    pub fn place_in_group(&self, word: usize) -> Option<String> {
        self.groups.iter().find_map(|group| group.place_of(word))
    }

    /// `Some(true)` if this change is the engine's start, and `Some(false)` if it is its stop.
    pub fn engine_edge(&self, change: &Change) -> Option<bool> {
        let Change::State { point, from, to } = change else { return None };
        let running = self.points.get("engine.running")?;
        match (&**point, &running.form, from, to) {
            // Where both are watched, each start has two events.
            ("engine.running", Form::InState { .. }, ..) if self.watches("engine.state") => None,
            ("engine.running", _, _, Value::Flag(runs)) => Some(*runs),
            ("engine.state", Form::InState { when, .. }, Value::Text(from), Value::Text(to)) => {
                (when.contains(from) != when.contains(to)).then(|| when.contains(to))
            }
            _ => None,
        }
    }

    /// The words of a point, if the model has it.
    pub fn span_of(&self, key: &str) -> Option<Span> {
        self.points.get(key).map(|point| point.span)
    }

    /// Whether the changes of that point are events.
    pub fn watches(&self, key: &str) -> bool {
        self.points.get_index_of(key).is_some_and(|index| self.watched.contains(&index))
    }

    /// The point that has a bit for each mode.
    pub fn mode(&self) -> Option<&Point> {
        self.points.values().find(|point| matches!(point.form, Form::OneOf(_)))
    }

    pub fn clock(&self) -> Option<&Point> {
        self.points.values().find(|point| matches!(point.form, Form::Clock))
    }

    /// The voltage that the controller itself runs on.
    pub fn supply(&self) -> Option<&Point> {
        ["battery.voltage", "controller.supply_voltage"].iter().find_map(|key| self.points.get(*key))
    }

    /// Every named alarm with its text; an alarm that has two bits comes twice.
    pub fn alarms(&self) -> impl Iterator<Item = (Alarm, &Name)> {
        self.fields.iter().flat_map(|field| {
            field.names.values().map(|name| (Alarm::new(field.class, name.id.clone()), &name.text))
        })
    }

    /// The shortest request that shows whether the controller is there.
    pub fn probe(&self) -> Span {
        let Some(summary) = self.summary else { return self.atoms[0] };
        // Filler cannot be told in a single word, so the next one comes along.
        let pair = Span::new(summary.start, 2);
        let is_readable =
            self.max_read >= pair.len() && self.range_around(pair).is_some() && self.may_cut_before(pair.end);
        if summary.len() == 1 && self.protocol == Protocol::Modbus && is_readable { pair } else { summary }
    }

    /// The words whose changes are events: the summary, the alarm fields and the watched states.
    pub fn eventful_spans(&self) -> impl Iterator<Item = Span> {
        let states = self.watched.iter().map(|index| self.points[*index].span);
        self.fields.iter().flat_map(|field| field.runs.iter().copied()).chain(self.summary).chain(states)
    }

    /// The range of the map that holds `span`.
    pub fn range_around(&self, span: Span) -> Option<Span> {
        self.words.iter().copied().find(|range| range.covers(span))
    }

    /// Whether a request may begin or end just before `word`. Many devices refuse one that takes
    /// half of a value, even of a value that the profile leaves out.
    pub fn may_cut_before(&self, word: usize) -> bool {
        let splits = |span: &Span| span.start < word && word < span.end;
        let next_atom = self.atoms.get(self.atoms.partition_point(|atom| atom.end <= word));
        let splits_pair = |range: &Span| splits(range) && (word - range.start) % 2 == 1;
        !next_atom.is_some_and(splits) && !self.paired.iter().any(splits_pair)
    }
}

impl PartialEq for Profile {
    fn eq(&self, other: &Self) -> bool {
        let ecu = |profile: &Self| profile.engine.as_ref().map(|engine| engine.ecu.clone());
        self.source == other.source && self.engine_of == other.engine_of && ecu(self) == ecu(other)
    }
}
