//! What a simulated set's controller shows of it.

use jiff::civil::DateTime;

use super::{Busbar, Genset, Phase, RATED_KW, RATED_RPM};
use crate::model::{AlarmClass, Value};

pub(super) const RATED_VOLTS: f64 = 400.0;
pub(super) const POWER_FACTOR: f64 = 0.86;

impl Genset {
    pub(super) fn show_electrics(&mut self, busbar: Busbar, random: &mut fastrand::Rng) {
        let excitation = ((self.rpm - 600.0) / 850.0).clamp(0.0, 1.0);
        let (volts, bus_volts) = (RATED_VOLTS * excitation, RATED_VOLTS * f64::from(busbar.live));
        let (kilowatts, closed) = (self.kilowatts, self.on_load());
        let kilovars = if closed { kilowatts.max(60.0) * POWER_FACTOR.acos().tan() } else { 0.0 };
        let kilovoltamperes = kilowatts.hypot(kilovars);
        let power_factor = if closed { kilowatts / kilovoltamperes } else { 1.0 };
        let amperes = kilovoltamperes * 1000.0 / (RATED_VOLTS * 3_f64.sqrt());
        let hertz = if excitation > 0.0 { self.rpm / 30.0 } else { 0.0 };
        let mut show = |key: &str, value: f64, noise: f64| {
            self.controller.show(key, &Value::Number(value * (1.0 + noise * (random.f64() - 0.5))));
        };
        let mut key = String::new();
        for (quantity, phases, value, noise) in [
            ("gen.voltage.", &["ab", "bc", "ca", "average", "max", "min"][..], volts, 0.004),
            ("gen.voltage.", &["a", "b", "c"], volts / 3_f64.sqrt(), 0.004),
            ("bus.voltage.", &["ab", "bc", "ca", "average", "max", "min"], bus_volts, 0.002),
            ("bus.voltage.", &["a", "b", "c"], bus_volts / 3_f64.sqrt(), 0.002),
            ("mains.voltage.", &["ab", "bc", "ca"], bus_volts, 0.002),
            ("mains.voltage.", &["a", "b", "c"], bus_volts / 3_f64.sqrt(), 0.002),
            ("gen.current.", &["a", "b", "c"], amperes, 0.02),
            ("gen.active_power.", &["a", "b", "c"], kilowatts / 3.0, 0.01),
            ("gen.reactive_power.", &["a", "b", "c"], kilovars / 3.0, 0.01),
            ("gen.apparent_power.", &["a", "b", "c"], kilovoltamperes / 3.0, 0.01),
            ("gen.power_factor.", &["a", "b", "c", "average"], power_factor, 0.0),
        ] {
            for phase in phases {
                key.clear();
                key.extend([quantity, phase]);
                show(&key, value, noise);
            }
        }
        for (key, value) in [
            ("gen.frequency", hertz),
            ("bus.frequency", busbar.hertz * f64::from(busbar.live)),
            ("mains.frequency", busbar.hertz * f64::from(busbar.live)),
            ("gen.active_power.total", kilowatts),
            ("gen.reactive_power.total", kilovars),
            ("gen.apparent_power.total", kilovoltamperes),
            ("gen.load", kilowatts / RATED_KW * 100.0),
            ("bus.active_power.total", busbar.total),
        ] {
            show(key, value, 0.0);
        }
        busbar
            .tie_closed
            .inspect(|closed| _ = self.controller.show("bus_tie_0.closed", &Value::Flag(*closed)));
        let synchronising = self.phase == Phase::WaitingForLoad
            && self.close_wanted
            && !self.controller.has_alarm(AlarmClass::trips);
        let breaker = if closed {
            "closed"
        } else if synchronising {
            "synchronising"
        } else {
            "open"
        };
        self.controller.show("gen.breaker_state", &Value::text(breaker));
        for (key, set) in [
            ("gen.breaker_closed", closed),
            ("gen.normal", excitation >= 1.0),
            ("bus.normal", busbar.live),
            ("mains.normal", busbar.live),
        ] {
            self.controller.show(key, &Value::Flag(set));
        }
    }

    pub(super) fn show_engine(&mut self, busbar: Busbar, random: &mut fastrand::Rng) {
        let speed = self.rpm / RATED_RPM;
        let battery = if self.phase == Phase::Cranking { 20.8 } else { 27.0 + 0.6 * speed };
        let counting = f64::from(self.booting_until.is_none_or(|until| until <= busbar.now));
        for (key, value) in [
            ("engine.speed", self.rpm),
            ("engine.coolant_temperature", self.coolant),
            ("engine.oil_temperature", self.coolant + 9.0 * speed),
            ("engine.oil_pressure", speed * self.oil * (520.0 - self.coolant + 6.0 * random.f64())),
            ("battery.voltage", battery),
            ("controller.supply_voltage", battery),
            ("charger.voltage", 27.9 * speed),
            ("fuel.level", self.fuel),
            ("fuel.rate", speed * 9.0 + self.kilowatts.max(0.0) * 0.24),
            ("engine.run_time", self.run_hours * counting),
            ("engine.starts", self.starts * counting),
            ("gen.active_energy", self.kilowatt_hours * counting),
        ] {
            self.controller.show(key, &Value::Number(value));
        }
        self.controller.show("crank_output.closed", &Value::Flag(self.phase == Phase::Cranking));
        self.controller.show("engine.state", &Value::text(<&str>::from(self.phase)));
        self.controller.show("mode", &Value::text(&self.mode));
    }

    pub(super) fn show_clock(&mut self, seconds: f64, clock: DateTime) {
        const KEY: &str = "controller.clock";
        if self.clock_held > 0.0 {
            self.clock_held -= seconds;
            let set = self.controller.value(KEY).and_then(|value| value.to_string().parse::<DateTime>().ok());
            self.clock_offset = set.map_or(self.clock_offset, |set| set.duration_since(clock));
        } else {
            self.controller.show(KEY, &Value::text(clock.saturating_add(self.clock_offset)));
        }
    }
}
