//! What the controllers' snapshots say of the switchboard at one moment.

use std::time::Instant;

use crate::device::View;
use crate::model::switchboard::{Busbar, Feed, Signal, SourceKind, Switchboard};
use crate::model::symptom::{BREAKER, BUS_VOLTAGE, FREQUENCY, POWER, RUNNING};
use crate::model::{AlarmClass, Name, Value};

/// Under this voltage a busbar or a source is dead. It is above what is induced in a dead one.
const LIVE_VOLTS: f64 = 50.0;

/// The classes that keep a set from starting or from taking load.
fn hinders(class: AlarmClass) -> bool {
    class.trips() || class == AlarmClass::Block
}

/// A value, and when it was read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading<T> {
    pub value: T,
    pub at: Instant,
}

/// In the order of the switchboard's busbars and ties. Whatever is not fresh is `None`.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    pub sections: Vec<Section>,
    pub ties: Vec<Option<Reading<bool>>>,
}

/// One busbar, without those that it is tied to.
#[derive(Clone, Debug, Default)]
pub struct Section {
    pub sources: Vec<Source>,
    /// One for each of its sets, and then its meter's.
    pub voltmeters: Vec<Option<Reading<Voltmeter>>>,
    /// How many of its controllers answer, and how many have been given up.
    pub answering: usize,
    pub lost: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Voltmeter {
    pub volts: f64,
    pub hertz: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Source {
    pub name: Name,
    pub kind: SourceKind,
    pub closed: Option<Reading<bool>>,
    pub live: Option<Reading<bool>>,
    /// On its own side of the breaker.
    pub output: Option<Voltmeter>,
    pub kilowatts: Option<f64>,
    pub rated_kilowatts: Option<f64>,
    /// Whether it is a stopped set in auto that nothing keeps from starting, and that is not in maintenance.
    pub stands_by: Option<bool>,
}

impl Voltmeter {
    pub fn is_live(self) -> bool {
        self.volts >= LIVE_VOLTS
    }
}

impl Source {
    /// Whether it carries the busbar, as of the older reading that this rests on.
    pub fn on_line(&self) -> Option<Reading<bool>> {
        let denials = [self.closed, self.live].into_iter().flatten().filter(|reading| !reading.value);
        let both = || Some(Reading { value: true, at: self.closed?.at.min(self.live?.at) });
        denials.max_by_key(|reading| reading.at).or_else(both)
    }
}

impl Survey {
    pub fn of(switchboard: &Switchboard, view: impl Fn(&Name) -> Option<View>) -> Self {
        let signal = |signal: &Signal| view(&signal.device).and_then(|view| flag(&view, &signal.key));
        Self {
            sections: switchboard.busbars.iter().map(|busbar| Section::of(busbar, &view)).collect(),
            ties: switchboard.ties.iter().map(|tie| signal(&tie.closed)).collect(),
        }
    }
}

impl Section {
    fn of(busbar: &Busbar, view: &impl Fn(&Name) -> Option<View>) -> Self {
        let mut section = Self::default();
        for (name, view) in busbar.sets.iter().filter_map(|name| Some((name, view(name)?))) {
            section.sources.push(set(name, &view));
            section.voltmeters.push(voltmeter(&view, BUS));
        }
        let meter = busbar.meter.iter().filter_map(view);
        section.voltmeters.extend(meter.map(|view| voltmeter(&view, METER)));
        section.sources.extend(busbar.feeds.iter().map(|each| feed(each, view)));
        for view in busbar.devices().filter_map(view) {
            section.answering += usize::from(view.online && !view.stalled);
            section.lost += usize::from(view.trouble.is_some() || view.stalled);
        }
        section
    }
}

fn read(view: &View, key: &str) -> Option<Reading<Value>> {
    view.by_key(key, view.at.instant).map(|(value, at)| Reading { value, at })
}

fn flag(view: &View, key: &str) -> Option<Reading<bool>> {
    let Reading { value: Value::Flag(value), at } = read(view, key)? else { return None };
    Some(Reading { value, at })
}

fn number(view: &View, key: &str) -> Option<f64> {
    read(view, key)?.value.number()
}

/// The keys of a line voltage, a phase voltage and a frequency.
type Gauges = [&'static str; 3];
const BUS: Gauges = [BUS_VOLTAGE, "bus.voltage.a", "bus.frequency"];
const SET: Gauges = ["gen.voltage.ab", "gen.voltage.a", FREQUENCY];
const METER: Gauges = ["meter.voltage.ab", "meter.voltage.a", "meter.frequency"];

/// A single-phase plant has no line voltage, and a lost phase is no blackout.
fn voltmeter(view: &View, [line, phase, frequency]: Gauges) -> Option<Reading<Voltmeter>> {
    let Reading { value, at } = read(view, line)?;
    let phase = || read(view, phase).filter(|phase| phase.at >= at)?.value.number();
    let volts = value
        .number()
        .map(|line| if line >= LIVE_VOLTS { line } else { phase().unwrap_or(line).max(line) })?;
    Some(Reading { value: Voltmeter { volts, hertz: number(view, frequency) }, at })
}

fn set(name: &Name, view: &View) -> Source {
    let has = |key: &str| view.profile().points.contains_key(key);
    let output = voltmeter(view, SET);
    let gives_power = || {
        let Reading { value, at } = read(view, POWER)?;
        Some(Reading { value: value.number()? != 0.0, at })
    };
    let is_hindered =
        view.active_classes.any(hinders) || view.alarm_state.latched.iter().copied().any(hinders);
    let is_in_auto = if has("mode") { view.is_in_auto(view.at.instant) } else { Some(true) };
    let stands_by = view.running().zip(is_in_auto).map(|(running, auto)| !running && auto && !is_hindered);
    let live = output.map(|Reading { value, at }| Reading { value: value.is_live(), at });
    Source {
        name: name.clone(),
        kind: SourceKind::Generator,
        closed: if has(BREAKER) { flag(view, BREAKER) } else { gives_power() },
        live: if has(SET[0]) { live } else { flag(view, RUNNING) },
        output: output.map(|output| output.value),
        kilowatts: number(view, POWER),
        rated_kilowatts: view.rated_kilowatts,
        stands_by: if view.in_maintenance { Some(false) } else { stands_by },
    }
}

fn feed(feed: &Feed, view: &impl Fn(&Name) -> Option<View>) -> Source {
    let signal = |signal: &Signal| flag(&view(&signal.device)?, &signal.key);
    let closed = signal(&feed.closed);
    Source {
        name: feed.name.clone(),
        kind: feed.kind,
        closed,
        live: feed.live.as_ref().map_or(closed.filter(|closed| closed.value), signal),
        output: None,
        kilowatts: feed.power.as_ref().and_then(|power| number(&view(&power.device)?, &power.key)),
        rated_kilowatts: feed.rated_kilowatts,
        stands_by: Some(false),
    }
}
