//! What the panel of a set showed in the simulated past.

use std::sync::Arc;

use super::engine::Engine;
use super::timetable::{Doing, Spell};
use crate::device::logbook::{Aged, Panel};
use crate::model::rollup::{DAY_MS, Spread};
use crate::model::rounded;
use crate::model::{Time, Value};
use crate::profile::Profile;
use crate::tools::simulator::genset::RATED_KW;

#[derive(Debug)]
pub struct Gauges {
    pub profile: Arc<Profile>,
    pub spell: Spell,
    pub lifetime: Lifetime,
    pub engine: Engine,
    /// What chance makes of the battery's voltage in this start.
    pub cranking_luck: f64,
    kilowatts: f64,
    fuel_percent: f64,
}

/// A set's lifetime counters.
#[derive(Clone, Copy, Debug)]
pub struct Lifetime {
    pub run_hours: f64,
    pub kilowatt_hours: f64,
    pub starts: f64,
}

/// A reading, the share by which it wavers, and its decimals.
#[derive(Clone, Copy, Debug)]
pub struct Gauge(fn(&Gauges) -> f64, f64, i32);

impl Gauges {
    pub fn new(profile: Arc<Profile>, spell: Spell, lifetime: Lifetime, engine: Engine) -> Self {
        Self { profile, spell, lifetime, engine, cranking_luck: 1.0, kilowatts: 0.0, fuel_percent: 90.0 }
    }

    /// Advances the load, the counters and the fuel over the `seconds` up to `time`.
    pub fn advance(&mut self, time: Time, seconds: f64) {
        let turn = std::f64::consts::TAU * time.0.rem_euclid(DAY_MS) as f64 / DAY_MS as f64;
        let swell = 1.0 - 0.14 * turn.cos() + 0.06 * (7.0 * turn).sin();
        self.kilowatts =
            if let Doing::Carrying(share) = self.spell.doing { RATED_KW * share * swell } else { 0.0 };
        self.engine.advance(time, (self.running() > 0.0).then_some(self.kilowatts / RATED_KW));
        let hours = self.running() * seconds / 3600.0;
        self.lifetime.run_hours += hours;
        self.lifetime.kilowatt_hours += self.kilowatts * hours;
        let left = self.fuel_percent - self.litres_an_hour() * hours / 50.0;
        self.fuel_percent = if left < 30.0 { 95.0 } else { left };
    }

    fn running(&self) -> f64 {
        matches!(self.spell.doing, Doing::Idling | Doing::Carrying(_)).into()
    }

    fn litres_an_hour(&self) -> f64 {
        9.0 * self.running() + 0.24 * self.kilowatts
    }

    fn coolant(&self) -> f64 {
        self.engine.coolant
    }

    fn battery(&self) -> f64 {
        match self.spell.doing {
            Doing::Standby => self.engine.resting_volts(),
            Doing::Cranking => self.engine.cranking_volts() * self.cranking_luck,
            Doing::Idling | Doing::Carrying(_) => self.engine.running_volts(),
        }
    }
}

impl Gauge {
    pub fn of(key: &str) -> Option<Self> {
        let (quantity, phase) = key.rsplit_once('.').unwrap_or((key, ""));
        Some(match (key, quantity, phase.len()) {
            (_, "gen.voltage" | "bus.voltage", 1) => Self(|set| 231.0 * set.running(), 0.004, 0),
            (_, "gen.voltage" | "bus.voltage", _) => Self(|set| 400.0 * set.running(), 0.004, 0),
            (_, "mains.voltage", 1) => Self(|set| 231.0 * f64::from(set.spell.mains_normal), 0.01, 0),
            (_, "mains.voltage", _) => Self(|set| 400.0 * f64::from(set.spell.mains_normal), 0.01, 0),
            (_, "gen.current", _) => Self(|set| set.kilowatts * 1.68, 0.12, 1),
            ("gen.frequency" | "bus.frequency", ..) => Self(|set| 50.0 * set.running(), 0.002, 2),
            ("mains.frequency", ..) => Self(|set| 50.0 * f64::from(set.spell.mains_normal), 0.001, 2),
            ("gen.active_power.total", ..) => Self(|set| set.kilowatts, 0.12, 1),
            ("gen.reactive_power.total", ..) => Self(|set| set.kilowatts * 0.59, 0.12, 1),
            ("gen.power_factor.average", ..) => {
                Self(|set| if set.kilowatts > 0.0 { 0.86 } else { 1.0 }, 0.0, 2)
            }
            ("gen.load", ..) => Self(|set| 100.0 * set.kilowatts / RATED_KW, 0.12, 1),
            ("gen.earth_current", ..) => Self(|set| set.kilowatts / 500.0, 0.3, 1),
            ("gen.breaker_closed", ..) => Self(|set| (set.kilowatts > 0.0).into(), 0.0, 0),
            ("gen.active_energy", ..) => Self(|set| set.lifetime.kilowatt_hours, 0.0, 1),
            ("mains.normal", ..) => Self(|set| set.spell.mains_normal.into(), 0.0, 0),
            ("engine.running", ..) => Self(Gauges::running, 0.0, 0),
            ("engine.speed", ..) => Self(|set| 1500.0 * set.running(), 0.002, 0),
            ("engine.coolant_temperature", ..) => Self(Gauges::coolant, 0.015, 0),
            ("engine.oil_temperature", ..) => Self(|set| set.coolant() + 9.0 * set.running(), 0.015, 0),
            ("engine.oil_pressure", ..) => Self(|set| set.running() * (520.0 - set.coolant()), 0.015, 0),
            ("engine.run_time", ..) => Self(|set| set.lifetime.run_hours, 0.0, 4),
            ("engine.starts", ..) => Self(|set| set.lifetime.starts, 0.0, 0),
            ("battery.voltage", ..) => Self(Gauges::battery, 0.005, 1),
            ("fuel.level", ..) => Self(|set| set.fuel_percent, 0.0, 0),
            ("fuel.rate", ..) => Self(Gauges::litres_an_hour, 0.1, 1),
            _ => return None,
        })
    }

    pub fn spread(self, gauges: &Gauges, seconds: f64, random: &mut fastrand::Rng) -> Spread {
        let Self(reading, wavering, decimals) = self;
        let mean = reading(gauges);
        let [min, max] = [-1.0, 1.0]
            .map(|side| rounded(mean * (1.0 + side * wavering * (0.4 + 0.6 * random.f64())), decimals));
        let (min, max) = (min.min(max), max.max(min));
        Spread { min, mean: mean.max(min).min(max), max, seconds }
    }
}

impl Panel for Gauges {
    fn has(&self, key: &str) -> bool {
        self.profile.points.contains_key(key)
    }

    fn read(&self, key: &str) -> Option<Aged<Value>> {
        let number = || Gauge::of(key).map(|Gauge(reading, _, decimals)| rounded(reading(self), decimals));
        let value = match key {
            _ if !self.has(key) => return None,
            "mode" => Value::Text(self.spell.mode.into()),
            "engine.state" => {
                Value::Text(if self.spell.doing == Doing::Cranking { "cranking" } else { "standby" }.into())
            }
            "engine.running" | "gen.breaker_closed" | "mains.normal" => Value::Flag(number()? > 0.0),
            // The live simulator has no such counter.
            "fuel.used" => Value::Number(0.0),
            _ => Value::Number(number()?),
        };
        Some(Aged { value, age: 0.0 })
    }
}
