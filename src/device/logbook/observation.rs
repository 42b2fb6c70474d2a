//! One look at a set, in the terms of the logbook.

use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};

use crate::model::symptom::{
    BATTERY, BREAKER, BUS_LIVE, COOLANT, CRANK_OUTPUT, CRANKING, FUEL, HOUR_METER, MAINS, MODE, POWER,
    PREPARING, RUNNING, STATE, is_starting,
};
use crate::model::{Name, Time, Value};

/// A read's time is found from its age, so two looks may put it this far apart.
pub const SAME_READ_SECONDS: f64 = 0.001;

/// A device's fresh values.
pub trait Panel {
    /// Whether it has the point at all, fresh or not.
    fn has(&self, key: &str) -> bool;
    fn read(&self, key: &str) -> Option<Aged<Value>>;

    fn number(&self, key: &str) -> Option<f64> {
        self.read(key)?.value.number()
    }

    fn flag(&self, key: &str) -> Option<Aged<bool>> {
        let Aged { value: Value::Flag(value), age } = self.read(key)? else { return None };
        Some(Aged { value, age })
    }

    /// Whether a state is one of these.
    fn is_in(&self, key: &str, states: &[&str]) -> Option<Aged<bool>> {
        let Aged { value: Value::Text(state), age } = self.read(key)? else { return None };
        Some(Aged { value: states.contains(&&*state), age })
    }

    fn text(&self, key: &str) -> Option<Name> {
        if let Value::Text(text) = self.read(key)?.value { Some(text) } else { None }
    }
}

/// A value, and how many seconds ago it was read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Aged<T> {
    pub value: T,
    pub age: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EngineState {
    Stopped,
    Preparing,
    Cranking,
    Running,
}

#[derive(Clone, Debug, Default)]
pub struct Observation {
    pub engine: Option<Aged<EngineState>>,
    pub on_load: Option<Aged<bool>>,
    /// For a busbar, whether it is live: its blackouts are logged as outages.
    pub mains_normal: Option<Aged<bool>>,
    pub is_busbar: bool,
    /// Whether another set on its busbar carries the load.
    pub neighbour_on_line: bool,
    pub mode: Option<Name>,
    pub in_test_mode: Option<Aged<bool>>,
    /// Whether the starter motor is engaged: by the engine's state, and by the controller's output.
    pub starter: Option<Aged<bool>>,
    pub crank_output: Option<Aged<bool>>,
    pub battery: Option<Aged<f64>>,
    pub kilowatts: Option<f64>,
    pub load_percent: Option<f64>,
    pub coolant: Option<f64>,
    pub litres_an_hour: Option<f64>,
    pub fuel_percent: Option<f64>,
    pub fuel_litres: Option<f64>,
    /// The controller's lifetime hours, starts, kWh and litres.
    pub counters: [CounterValue; 4],
    /// Its own clock, in seconds from any fixed time.
    pub controller_clock: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum CounterValue {
    /// The controller has no such counter.
    #[default]
    Absent,
    /// It has one, whose value is not fresh.
    Unread,
    Read(f64),
}

/// A moment on the wall clock, and on the logbook's own, which counts seconds and never steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub time: Time,
    pub clock: f64,
}

/// When something happened, on the logbook's clock: after one read, and by the next.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimeWindow {
    after: f64,
    by: f64,
}

/// Finds the edges of something that is on or off.
#[derive(Clone, Copy, Debug, Default)]
pub struct Switch(Option<(bool, f64)>);

impl Observation {
    pub fn of(panel: &impl Panel) -> Self {
        let engine = engine(panel);
        let running = engine.is_some_and(|engine| engine.value == EngineState::Running);
        // A running engine burns fuel, so a rate of 0 is that of an ECU which is not there.
        let rate = |key| panel.number(key).filter(|rate| *rate > 0.0 || (*rate == 0.0 && !running));
        Self {
            engine,
            on_load: on_load(panel),
            mains_normal: panel.flag(MAINS).or_else(|| panel.flag(BUS_LIVE)),
            is_busbar: panel.has(BUS_LIVE),
            neighbour_on_line: false,
            mode: panel.text(MODE),
            in_test_mode: panel.is_in(MODE, &["test"]),
            starter: panel.is_in(STATE, &CRANKING),
            crank_output: panel.flag(CRANK_OUTPUT),
            // An input that is not wired reads 0.
            battery: panel.read(BATTERY).and_then(|Aged { value, age }| {
                Some(Aged { value: value.number().filter(|volts| *volts > 0.0)?, age })
            }),
            kilowatts: panel.number("gen.active_power.total"),
            load_percent: panel.number("gen.load"),
            coolant: panel.number(COOLANT),
            litres_an_hour: rate("fuel.rate").or_else(|| rate("fuel.estimated_rate")),
            fuel_percent: panel.number(FUEL),
            fuel_litres: panel.number("fuel.remaining").filter(|litres| *litres > 0.0),
            counters: [HOUR_METER, "engine.starts", "gen.active_energy", "fuel.used"]
                .map(|key| CounterValue::of(panel, key)),
            controller_clock: panel.text("controller.clock").and_then(|face| {
                Some(face.parse::<DateTime>().ok()?.duration_since(DateTime::default()).as_secs_f64())
            }),
        }
    }

    pub fn is_running(&self) -> bool {
        self.engine.is_some_and(|engine| engine.value == EngineState::Running)
    }

    pub fn is_loaded(&self) -> bool {
        self.is_running() && self.on_load.is_some_and(|on_load| on_load.value)
    }
}

impl CounterValue {
    fn of(panel: &impl Panel, key: &str) -> Self {
        match panel.read(key).map(|read| read.value) {
            // A counter at 0 says nothing: its controller is booting, or does not count that.
            Some(Value::Number(count)) if count > 0.0 => Self::Read(count),
            None if panel.has(key) => Self::Unread,
            _ => Self::Absent,
        }
    }

    pub fn value(self) -> Option<f64> {
        if let Self::Read(count) = self { Some(count) } else { None }
    }
}

fn engine(panel: &impl Panel) -> Option<Aged<EngineState>> {
    let Aged { value: running, age } = panel.flag(RUNNING)?;
    let value = match panel.text(STATE).as_deref() {
        _ if running => EngineState::Running,
        Some(state) if PREPARING.contains(&state) => EngineState::Preparing,
        Some(state) if is_starting(state) => EngineState::Cranking,
        _ => EngineState::Stopped,
    };
    Some(Aged { value, age })
}

/// Whether the breaker is closed or, for a profile that lacks it, whether the set gives power.
fn on_load(panel: &impl Panel) -> Option<Aged<bool>> {
    if panel.has(BREAKER) {
        return panel.flag(BREAKER);
    }
    let Aged { value, age } = panel.read(POWER)?;
    Some(Aged { value: value.number()? > 0.0, age })
}

impl Stamp {
    pub fn earlier(self, seconds: f64) -> Self {
        Self { time: Time(self.time.0 - (seconds * 1000.0) as i64), clock: self.clock - seconds }
    }

    /// Its time, as the end of what began at `start`. If the wall clock has been set back to before
    /// that, it is what the clock would otherwise have shown.
    pub fn ending(self, start: Self) -> Time {
        let length = (self.clock - start.clock).max(0.0);
        if self.time < start.time { start.earlier(-length).time } else { self.time }
    }

    /// The most time that can have passed: only the wall clock goes on while a PC is suspended.
    pub fn seconds_since(self, earlier: Self) -> f64 {
        (self.clock - earlier.clock).max(self.time.seconds() - earlier.time.seconds())
    }
}

impl TimeWindow {
    /// The seconds since `earlier`, and by how much that may be out either way.
    pub fn since(self, earlier: Self) -> (f64, f64) {
        let (least, most) = ((self.after - earlier.by).max(0.0), (self.by - earlier.after).max(0.0));
        ((least + most) / 2.0, (most - least) / 2.0)
    }

    /// The same, knowing that it did not happen before `cause`, unless that is plainly later.
    pub fn not_before(self, cause: Option<Self>) -> Self {
        let cause = cause.filter(|cause| cause.may_precede(self));
        Self { after: cause.map_or(self.after, |cause| cause.after.max(self.after)), ..self }
    }

    pub fn is_over_by(self, clock: f64) -> bool {
        self.by <= clock + SAME_READ_SECONDS
    }

    pub fn is_after(self, clock: f64) -> bool {
        self.after > clock
    }

    pub fn may_precede(self, other: Self) -> bool {
        self.after < other.by
    }
}

impl Switch {
    /// When it changed, if it has. A change across a gap in the readings cannot be timed.
    pub fn follow(&mut self, read: Option<Aged<bool>>, now: Stamp) -> Option<TimeWindow> {
        let before = std::mem::replace(&mut self.0, read.map(|read| (read.value, now.clock - read.age)));
        let ((was, after), (is, by)) = before.zip(self.0)?;
        (was != is).then_some(TimeWindow { after, by })
    }
}
