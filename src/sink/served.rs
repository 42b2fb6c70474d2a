//! The values that the site's servers offer for every model alike. The Modbus server's common map and the MIB's
//! table of values are both made from this list.
//!
//! PLCs are programmed against it. An address or a code never moves: a new value takes spare words, and a new
//! code goes at the end of its list.

use std::sync::OnceLock;
use std::time::Instant;

use self::Form::{Code, Count, Counter, Flag, Float, Whole};
use crate::model::AlarmClass::{self, *};
use crate::model::Value;
use crate::model::catalogue::{Catalogue, Measurement};
use crate::plant::{Condition, View};

/// How many words the common map has, with its spare ones.
pub const WORDS: usize = 250;

#[derive(Debug)]
pub struct Served {
    pub key: &'static str,
    /// Its first word in the common map.
    pub at: u16,
    pub form: Form,
    origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// A word that is the place of a name in this list.
    Code(&'static [&'static str]),
    Flag,
    Count,
    /// Two words. SNMP has no floats, and keeps this many decimals.
    Float(u8),
    /// Four words. SNMP counts in this finer unit, of which the catalogue's has that many.
    Counter(&'static str, u32),
    /// A counter once more, in whole units and two words, for a PLC that has no 64-bit floats.
    Whole,
}

#[derive(Debug)]
enum Origin {
    /// The profile's point with this key.
    Point(&'static str),
    /// Whether an alarm of the class is active.
    Class(AlarmClass),
    /// What it is, and how it is found.
    Derived(&'static str, fn(&View) -> Option<f64>),
}

pub const CONDITIONS: &[&str] = &["normal", "warning", "unacknowledged", "tripped", "stalled", "offline"];

const READINESS: &[&str] = &["ready", "doubtful", "not_ready", "unknown"];

/// Code 0 is for a name that the list lacks.
const MODES: &[&str] = &["other", "stop", "manual", "semi_auto", "auto", "test"];
const ENGINE_STATES: &[&str] = &[
    "other",
    "standby",
    "preheating",
    "fuel_on",
    "cranking",
    "crank_rest",
    "waiting_for_start",
    "safety_delay",
    "start_idle",
    "warming_up",
    "waiting_for_load",
    "running",
    "transient_fault",
    "cooling",
    "stop_idle",
    "stopping",
    "waiting_for_stop",
    "after_stop",
    "stop_failed",
];

/// It tells of the server and not of a device.
pub const SECONDS: &str = "seconds";

/// In the order of their addresses. Words 21 to 29 are spare for more states, and 160 on for anything.
pub static SERVED: &[Served] = &[
    derived(0, "condition", Code(CONDITIONS), "The device's condition", condition),
    derived(1, SECONDS, Count, "Counts seconds, to show that sgd lives", seconds),
    point(2, "mode", Code(MODES)),
    point(3, "engine.state", Code(ENGINE_STATES)),
    derived(4, "engine.running", Flag, "Engine running", |view| view.running().map(f64::from)),
    point(5, "gen.breaker_closed", Flag),
    point(6, "mains.normal", Flag),
    point(7, "mains.breaker_closed", Flag),
    point(8, "bus.live", Flag),
    point(9, "bus.firm", Flag),
    class(10, "alarms.shutdown", Shutdown),
    class(11, "alarms.trip_and_stop", TripAndStop),
    class(12, "alarms.trip", Trip),
    class(13, "alarms.safety_trip_and_stop", SafetyTripAndStop),
    class(14, "alarms.safety_trip", SafetyTrip),
    class(15, "alarms.block", Block),
    class(16, "alarms.warning", Warning),
    class(17, "alarms.indication", Indication),
    derived(18, "alarms.active", Count, "How many alarms are active", |view| {
        last_known(view, view.alarm_state.active().count())
    }),
    derived(19, "alarms.unacknowledged", Count, "How many have gone, but are not acknowledged", |view| {
        last_known(view, view.alarm_state.unacknowledged().len())
    }),
    derived(20, "readiness", Code(READINESS), "Whether the set can be expected to start", |view| {
        code(READINESS, view.readiness?.into())
    }),
    point(30, "gen.voltage.ab", Float(1)),
    point(32, "gen.voltage.bc", Float(1)),
    point(34, "gen.voltage.ca", Float(1)),
    point(36, "gen.voltage.a", Float(1)),
    point(38, "gen.voltage.b", Float(1)),
    point(40, "gen.voltage.c", Float(1)),
    point(42, "gen.current.a", Float(1)),
    point(44, "gen.current.b", Float(1)),
    point(46, "gen.current.c", Float(1)),
    point(48, "gen.frequency", Float(2)),
    point(50, "gen.active_power.total", Float(1)),
    point(52, "gen.reactive_power.total", Float(1)),
    point(54, "gen.apparent_power.total", Float(1)),
    point(56, "gen.power_factor.average", Float(3)),
    point(58, "gen.load", Float(1)),
    point(60, "engine.speed", Float(0)),
    point(62, "engine.coolant_temperature", Float(1)),
    point(64, "engine.oil_pressure", Float(0)),
    point(66, "engine.oil_temperature", Float(1)),
    point(68, "fuel.level", Float(1)),
    point(70, "battery.voltage", Float(2)),
    point(72, "charger.voltage", Float(2)),
    point(74, "controller.supply_voltage", Float(2)),
    point(76, "mains.voltage.ab", Float(1)),
    point(78, "mains.voltage.bc", Float(1)),
    point(80, "mains.voltage.ca", Float(1)),
    point(82, "mains.frequency", Float(2)),
    point(84, "mains.active_power.total", Float(1)),
    point(86, "bus.voltage.ab", Float(1)),
    point(88, "bus.frequency", Float(2)),
    point(90, "bus.active_power.total", Float(1)),
    point(92, "bus.sets_on_line", Float(0)),
    point(94, "bus.capacity", Float(1)),
    point(96, "bus.spare_power", Float(1)),
    point(98, "bus.firm_reserve", Float(1)),
    point(100, "engine.run_time", Counter("s", 3600)),
    point(104, "engine.starts", Counter("starts", 1)),
    point(108, "gen.active_energy", Counter("Wh", 1000)),
    point(112, "fuel.used", Counter("mL", 1000)),
    point(116, "meter.active_energy", Counter("Wh", 1000)),
    whole(120, "whole.engine.run_time", "engine.run_time"),
    whole(122, "whole.engine.starts", "engine.starts"),
    whole(124, "whole.gen.active_energy", "gen.active_energy"),
    whole(126, "whole.fuel.used", "fuel.used"),
    whole(128, "whole.meter.active_energy", "meter.active_energy"),
    point(140, "meter.voltage.ab", Float(1)),
    point(142, "meter.voltage.bc", Float(1)),
    point(144, "meter.voltage.ca", Float(1)),
    point(146, "meter.current.a", Float(1)),
    point(148, "meter.current.b", Float(1)),
    point(150, "meter.current.c", Float(1)),
    point(152, "meter.frequency", Float(2)),
    point(154, "meter.active_power.total", Float(1)),
    point(156, "meter.reactive_power.total", Float(1)),
    point(158, "meter.power_factor.average", Float(3)),
];

const fn point(at: u16, key: &'static str, form: Form) -> Served {
    Served { key, at, form, origin: Origin::Point(key) }
}

const fn whole(at: u16, key: &'static str, counter: &'static str) -> Served {
    Served { key, at, form: Whole, origin: Origin::Point(counter) }
}

const fn class(at: u16, key: &'static str, class: AlarmClass) -> Served {
    Served { key, at, form: Flag, origin: Origin::Class(class) }
}

const fn derived(
    at: u16,
    key: &'static str,
    form: Form,
    text: &'static str,
    read: fn(&View) -> Option<f64>,
) -> Served {
    Served { key, at, form, origin: Origin::Derived(text, read) }
}

impl Served {
    /// Its number in the catalogue's unit, or its code. `None` if it is not known.
    pub fn read(&self, view: &View) -> Option<f64> {
        match self.origin {
            Origin::Derived(_, read) => read(view),
            Origin::Class(class) => last_known(
                view,
                (view.active_classes.contains(class) || view.alarm_state.any_active(class)).into(),
            ),
            Origin::Point(key) => {
                let index = view.profile().points.get_index_of(key)?;
                match (view.reading(index)?.0, self.form) {
                    (Value::Flag(flag), Flag) => Some(flag.into()),
                    (Value::Text(name), Code(names)) => Some(code(names, &name).unwrap_or(0.0)),
                    (Value::Number(_), _) => view.total(index),
                    _ => None,
                }
            }
        }
    }

    fn measurement(&self) -> Option<&'static Measurement> {
        let Origin::Point(key) = self.origin else { return None };
        Catalogue::built_in().measurements.get(key).map(|measurement| &**measurement)
    }

    pub fn unit(&self) -> Option<&'static str> {
        self.measurement()?.unit.as_deref()
    }

    pub fn text(&self) -> String {
        match self.origin {
            Origin::Derived(text, _) => text.into(),
            Origin::Class(class) => format!("Any {} alarm active", class.to_string().replace('_', " ")),
            Origin::Point(key) => self.measurement().map_or(key, |measurement| &measurement.text).into(),
        }
    }
}

fn code(names: &[&str], name: &str) -> Option<f64> {
    names.iter().position(|known| *known == name).map(|place| place as f64)
}

fn condition(view: &View) -> Option<f64> {
    code(CONDITIONS, Condition::of(view).into())
}

/// It wraps as a word does, so that a PLC can subtract one reading from the next.
fn seconds(view: &View) -> Option<f64> {
    static FIRST_ASKED: OnceLock<Instant> = OnceLock::new();
    let since = view.at.instant.saturating_duration_since(*FIRST_ASKED.get_or_init(|| view.at.instant));
    Some((since.as_secs() as u16).into())
}

/// Alarms stand while their device cannot be seen, but it is then not known that there are none.
fn last_known(view: &View, alarms: usize) -> Option<f64> {
    (alarms > 0 || (view.online && !view.stalled)).then_some(alarms as f64)
}
