//! A diesel generator: how it starts, synchronises, takes load and stops.

mod meter;
mod panel;

use std::collections::HashMap;
use std::time::Instant;

use jiff::SignedDuration;
use jiff::civil::DateTime;
use strum::IntoStaticStr;

use super::controller::Controller;
use crate::model::{AlarmClass, Time, Value};
use crate::profile::{DeviceKind, Write};

pub const RATED_KW: f64 = 500.0;
const RATED_RPM: f64 = 1500.0;

/// Named as the profiles name them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
enum Phase {
    Standby,
    Cranking,
    WarmingUp,
    WaitingForLoad,
    Running,
    Cooling,
    Stopping,
}

#[derive(Debug)]
pub struct Genset {
    pub controller: Controller,
    pub wanted: bool,
    pub damage: Damage,
    /// Its words no longer change, as behind a gateway that has lost its controller.
    pub frozen: bool,
    /// While it boots, its counters read 0.
    pub booting_until: Option<Instant>,
    /// Values that a directive has fixed.
    pub pinned: HashMap<String, Value>,
    pub kilowatts: f64,
    pub run_hours: f64,
    pub kilowatt_hours: f64,
    pub starts: f64,
    /// When each run began and ended, for a run log to be checked against.
    pub runs: Vec<(Time, Option<Time>)>,
    mode: String,
    phase: Phase,
    seconds_in_phase: f64,
    close_wanted: bool,
    rpm: f64,
    coolant: f64,
    fuel: f64,
    /// The share of its oil pressure that is left.
    oil: f64,
    clock_offset: SignedDuration,
    /// The seconds for which the clock still stands, since a command writes its words one by one.
    clock_held: f64,
}

/// What is wrong with a set.
#[derive(Clone, Copy, Debug, Default)]
pub struct Damage {
    /// Starved of fuel, it is driven by the other sets.
    pub starved: bool,
    /// It slows down, and sheds its load.
    pub faltering: bool,
    pub overloaded: bool,
    pub overheating: bool,
    pub losing_oil: bool,
    pub losing_fuel: bool,
}

/// What every set sees of the plant in one step.
#[derive(Clone, Copy, Debug)]
pub struct Busbar {
    pub live: bool,
    pub hertz: f64,
    /// Each connected set's share of the load.
    pub share: f64,
    pub total: f64,
    pub tie_closed: Option<bool>,
    pub clock: DateTime,
    pub now: Instant,
}

/// Moves `value` toward `target` with a time constant of `lag` seconds.
fn approach(value: &mut f64, target: f64, seconds: f64, lag: f64) {
    *value += (target - *value) * (1.0 - (-seconds / lag).exp());
}

impl Genset {
    pub fn new(mut controller: Controller, running: bool, random: &mut fastrand::Rng) -> Self {
        for (key, value) in [("controller.software_version", 1.2), ("controller.hardware_version", 1.0)] {
            controller.show(key, &Value::Number(value));
        }
        let is_generator = controller.profile.kind == DeviceKind::Generator;
        let run_hours = 2000.0 + random.f64() * 9000.0;
        Self {
            controller,
            wanted: running,
            damage: Damage::default(),
            frozen: false,
            booting_until: None,
            pinned: HashMap::new(),
            kilowatts: if running && is_generator { RATED_KW / 2.0 } else { 0.0 },
            mode: "auto".into(),
            phase: if running { Phase::Running } else { Phase::Standby },
            seconds_in_phase: 0.0,
            close_wanted: true,
            rpm: if running { RATED_RPM } else { 0.0 },
            coolant: if running { 82.0 } else { 45.0 },
            fuel: 60.0 + random.f64() * 35.0,
            oil: 1.0,
            run_hours,
            kilowatt_hours: run_hours * 260.0,
            starts: (run_hours / 9.0).round(),
            runs: Vec::from_iter(running.then(|| (Time::now(), None))),
            clock_offset: SignedDuration::ZERO,
            clock_held: 0.0,
        }
    }

    pub fn is_generator(&self) -> bool {
        self.controller.profile.kind == DeviceKind::Generator
    }

    /// An ECU is switched off while its engine stands by.
    pub fn has_ignition(&self) -> bool {
        self.phase != Phase::Standby || self.wanted
    }

    pub fn on_load(&self) -> bool {
        self.is_generator() && self.phase == Phase::Running
    }

    /// Whether it takes what the busbar asks of it, when it is on load.
    pub fn shares_load(&self) -> bool {
        let Damage { starved, faltering, overloaded, .. } = self.damage;
        self.wanted && !(starved || faltering || overloaded)
    }

    /// Obeys a write, and returns whether the model has it.
    pub fn obey(&mut self, write: Write) -> bool {
        let Some(command) = self.controller.accept(write) else { return false };
        let written = |key| self.controller.value(key).and_then(|value| value.number()).unwrap_or_default();
        match &*command {
            "start" => (self.wanted, self.close_wanted) = (true, true),
            "stop" => {
                self.wanted = false;
                // Where there is a stop mode, the Stop key is the way into it.
                if self.controller.show("mode", &Value::text("stop")) {
                    self.mode = "stop".into();
                }
            }
            "quick_stop" if self.phase != Phase::Standby => {
                self.wanted = false;
                self.enter(Phase::Stopping);
            }
            "auto" | "semi_auto" | "manual" | "test" => self.mode = command.to_string(),
            "gen_close" | "gen_open" => self.close_wanted = &*command == "gen_close",
            "gen_toggle" => self.close_wanted = !self.on_load(),
            "mains_toggle" => self.toggle("mains.breaker_closed"),
            "mute" => _ = self.controller.show("alarm.muted", &Value::Flag(true)),
            "ack" => self.controller.acknowledge(),
            "reset" => {
                self.controller.set_every_alarm(false);
                self.controller.acknowledge();
            }
            "set_run_time" => self.run_hours = written("engine.run_time"),
            "set_starts" => self.starts = written("engine.starts"),
            "set_active_energy" => self.kilowatt_hours = written("gen.active_energy"),
            "set_clock" => self.clock_held = 1.5,
            other => {
                if let Some((output, side @ ("on" | "off"))) = other.rsplit_once('_') {
                    let key = format!("{}.closed", output.replace("_output", ".output"));
                    self.controller.show(&key, &Value::Flag(side == "on"));
                }
            }
        }
        true
    }

    fn toggle(&mut self, key: &str) {
        let set = self.controller.value(key) == Some(Value::Flag(true));
        self.controller.show(key, &Value::Flag(!set));
    }

    pub fn step(&mut self, seconds: f64, busbar: Busbar, random: &mut fastrand::Rng) {
        if self.frozen {
            return;
        }
        if self.is_generator() {
            self.run(seconds, busbar, random);
        } else {
            self.show_meter(seconds, busbar, random);
        }
        self.show_clock(seconds, busbar.clock);
        for (key, value) in &self.pinned {
            self.controller.show(key, value);
        }
    }

    fn run(&mut self, seconds: f64, busbar: Busbar, random: &mut fastrand::Rng) {
        self.advance_phase(seconds);
        let target_rpm = match self.phase {
            Phase::Standby | Phase::Stopping => 0.0,
            Phase::Cranking => 220.0,
            Phase::Running if self.damage.faltering => self.rpm - 35.0,
            Phase::Running => busbar.hertz * 30.0,
            _ => RATED_RPM + 3.0,
        };
        approach(&mut self.rpm, target_rpm, seconds, 0.6);
        let (target_kilowatts, lag) = match self.damage {
            Damage { starved: true, .. } => (-55.0, 2.5),
            Damage { faltering: true, .. } => (0.0, 3.0),
            Damage { overloaded: true, .. } => (RATED_KW * 1.25, 6.0),
            _ => (if self.wanted { busbar.share } else { 0.0 }, 1.2),
        };
        if self.on_load() {
            approach(&mut self.kilowatts, target_kilowatts, seconds, lag);
        } else {
            self.kilowatts = 0.0;
        }
        let running = self.rpm > 600.0;
        let warm = 78.0 + 12.0 * self.kilowatts / RATED_KW + if self.damage.overheating { 22.0 } else { 0.0 };
        approach(&mut self.coolant, if running { warm } else { 45.0 }, seconds, 12.0);
        let kilowatt_hours = self.kilowatts.max(0.0) * seconds / 3600.0;
        self.kilowatt_hours += kilowatt_hours;
        self.fuel = match self.fuel {
            level if self.damage.losing_fuel => (level - 4.5 * seconds).max(0.0),
            ..30.0 => 95.0,
            level => level - kilowatt_hours / 40.0,
        };
        self.oil = if self.damage.losing_oil { (self.oil - 0.037 * seconds).max(0.0) } else { 1.0 };
        self.run_hours += if running { seconds / 3600.0 } else { 0.0 };
        self.show_electrics(busbar, random);
        self.show_engine(busbar, random);
        self.controller.show("engine.load", &Value::Number((self.kilowatts / RATED_KW * 100.0).max(0.0)));
    }

    fn advance_phase(&mut self, seconds: f64) {
        use AlarmClass::{SafetyTripAndStop, Shutdown, TripAndStop};
        self.seconds_in_phase += seconds;
        let must_stop =
            self.controller.has_alarm(|class| matches!(class, Shutdown | TripAndStop | SafetyTripAndStop))
                || self.controller.ecu.as_ref().is_some_and(|ecu| ecu.has_alarm(AlarmClass::trips));
        let may_close = self.close_wanted && !self.controller.has_alarm(AlarmClass::trips);
        let after = |limit: f64| self.seconds_in_phase >= limit;
        let next = match self.phase {
            Phase::Standby if self.wanted && !must_stop => Phase::Cranking,
            Phase::Stopping if after(4.0) => Phase::Standby,
            Phase::Standby | Phase::Stopping => return,
            _ if must_stop => Phase::Stopping,
            Phase::Cranking if after(2.0) => Phase::WarmingUp,
            Phase::WarmingUp if after(3.0) => Phase::WaitingForLoad,
            Phase::WaitingForLoad if !self.wanted => Phase::Cooling,
            Phase::WaitingForLoad if may_close && after(3.0) => Phase::Running,
            Phase::Running if !may_close => Phase::WaitingForLoad,
            Phase::Running if !self.wanted && self.kilowatts < 15.0 => Phase::Cooling,
            Phase::Cooling if after(5.0) => Phase::Stopping,
            _ => return,
        };
        self.enter(next);
    }

    fn enter(&mut self, next: Phase) {
        if next == Phase::Cranking {
            self.starts += 1.0;
            self.runs.push((Time::now(), None));
        } else if let (Phase::Stopping, Some((_, end))) = (next, self.runs.last_mut()) {
            end.get_or_insert(Time::now());
        }
        (self.phase, self.seconds_in_phase) = (next, 0.0);
    }
}
