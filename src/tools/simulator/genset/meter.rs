//! What a simulated device that is no generator shows: a feeder's load, and a tank.

use super::panel::{POWER_FACTOR, RATED_VOLTS};
use super::{Busbar, Genset};
use crate::model::Value;

const FEEDER_KW: f64 = 45.0;

impl Genset {
    pub(super) fn show_meter(&mut self, seconds: f64, busbar: Busbar, random: &mut fastrand::Rng) {
        // The busbar's frequency sags as the plant's load swells.
        let kilowatts = FEEDER_KW * (1.0 + 3.0 * (50.0 - busbar.hertz));
        let kilovoltamperes = kilowatts / POWER_FACTOR;
        let kilovars = kilowatts * POWER_FACTOR.acos().tan();
        let phase_volts = RATED_VOLTS / 3_f64.sqrt();
        self.kilowatt_hours += kilowatts * seconds / 3600.0;
        let phases = &["a", "b", "c"][..];
        for (quantity, parts, value) in [
            ("voltage", &["ab", "bc", "ca"][..], RATED_VOLTS),
            ("voltage", phases, phase_volts),
            ("current", phases, kilovoltamperes * 1000.0 / (3.0 * phase_volts)),
            ("active_power", phases, kilowatts / 3.0),
            ("active_power", &["total"], kilowatts),
            ("reactive_power", phases, kilovars / 3.0),
            ("reactive_power", &["total"], kilovars),
            ("apparent_power", phases, kilovoltamperes / 3.0),
            ("apparent_power", &["total"], kilovoltamperes),
            ("power_factor", &["a", "b", "c", "average"], POWER_FACTOR),
        ] {
            for part in parts {
                let noise = 1.0 + 0.002 * (random.f64() - 0.5);
                for source in ["meter", "mains", "bus"] {
                    self.controller
                        .show(&format!("{source}.{quantity}.{part}"), &Value::Number(value * noise));
                }
            }
        }
        for (key, value) in [
            ("meter.frequency", busbar.hertz),
            ("mains.frequency", busbar.hertz),
            ("bus.frequency", busbar.hertz),
            ("battery.voltage", 27.1),
            ("meter.active_energy", self.kilowatt_hours),
            ("fuel.level", self.fuel),
        ] {
            self.controller.show(key, &Value::Number(value));
        }
        for (key, state) in
            [("mode", &*self.mode), ("gen.breaker_state", "closed"), ("mains.breaker_state", "closed")]
        {
            self.controller.show(key, &Value::text(state));
        }
    }
}
