//! What an engineer looks at after an alarm: the value that it is about, and the values that moved.

pub const BATTERY: &str = "battery.voltage";
pub const BREAKER: &str = "gen.breaker_closed";
pub const BUS_CONTROLLERS: &str = "bus.controllers";
pub const BUS_LIVE: &str = "bus.live";
pub const BUS_VOLTAGE: &str = "bus.voltage.ab";
pub const COOLANT: &str = "engine.coolant_temperature";
pub const CRANK_OUTPUT: &str = "crank_output.closed";
pub const ECU_FAULTS: &str = "dm1.faults";
pub const FREQUENCY: &str = "gen.frequency";
pub const FUEL: &str = "fuel.level";
pub const HOUR_METER: &str = "engine.run_time";
pub const LOAD: &str = "gen.load";
pub const MAINS: &str = "mains.normal";
pub const MODE: &str = "mode";
pub const POWER: &str = "gen.active_power.total";
pub const RUNNING: &str = "engine.running";
pub const SPEED: &str = "engine.speed";
pub const STATE: &str = "engine.state";

/// The states of an engine before it first cranks, while it does, and between two tries.
pub const PREPARING: [&str; 2] = ["preheating", "fuel_on"];
pub const CRANKING: [&str; 2] = ["cranking", "waiting_for_start"];
pub const CRANK_REST: &str = "crank_rest";

/// Whether a set in this mode starts by itself. Some controllers have several such modes.
pub fn is_auto(mode: &str) -> bool {
    mode.starts_with("auto")
}

pub fn is_starting(state: &str) -> bool {
    PREPARING.contains(&state) || CRANKING.contains(&state) || state == CRANK_REST
}

/// A part of an alarm's id, and the key that such an alarm is about. The first match counts.
const SUBJECTS: [(&str, &str); 37] = [
    ("_lamp", ECU_FAULTS),
    ("ecu_alarm", ECU_FAULTS),
    ("oil_pressure", "engine.oil_pressure"),
    ("coolant_temperature", "engine.coolant_temperature"),
    ("fuel_level", FUEL),
    ("speed", "engine.speed"),
    ("start_failure", "engine.speed"),
    ("stop_failure", "engine.speed"),
    ("battery_", "battery.voltage"),
    ("charge_failure", "battery.voltage"),
    ("earth_fault", "gen.earth_current"),
    ("power_factor", "gen.power_factor.average"),
    ("excitation_loss", "gen.reactive_power.total"),
    ("reactive_load_share", "gen.reactive_power.total"),
    ("active_load_share", POWER),
    ("reverse_power", POWER),
    ("overpower", POWER),
    ("current", "gen.current.a"),
    ("short_circuit", "gen.current.a"),
    ("gen_breaker", BREAKER),
    ("gen_overfrequency", FREQUENCY),
    ("gen_underfrequency", FREQUENCY),
    ("gen_overvoltage", "gen.voltage.ab"),
    ("gen_undervoltage", "gen.voltage.ab"),
    ("gen_phase_loss", "gen.voltage.ab"),
    ("gen_voltage_unbalance", "gen.voltage.ab"),
    ("gen_rocof", FREQUENCY),
    ("bus_rocof", "bus.frequency"),
    ("bus_phase_loss", "bus.voltage.ab"),
    ("bus_overfrequency", "bus.frequency"),
    ("bus_underfrequency", "bus.frequency"),
    ("bus_overvoltage", "bus.voltage.ab"),
    ("bus_undervoltage", "bus.voltage.ab"),
    ("mains_overfrequency", "mains.frequency"),
    ("mains_underfrequency", "mains.frequency"),
    ("mains_overvoltage", "mains.voltage.ab"),
    ("mains_undervoltage", "mains.voltage.ab"),
];

/// The key of the value that an alarm is about, if its id tells.
pub fn subject(alarm: &str) -> Option<&'static str> {
    SUBJECTS.iter().find(|(part, _)| alarm.contains(part)).map(|(_, key)| *key)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
}

/// The way in which the subject of an alarm is wrong, if its id tells.
pub fn direction(alarm: &str) -> Option<Direction> {
    let has = |beginnings: &[&str]| {
        alarm.split('_').any(|word| beginnings.iter().any(|beginning| word.starts_with(beginning)))
    };
    if has(&["under", "low", "reverse", "loss"]) {
        Some(Direction::Down)
    } else {
        has(&["over", "high", "earth", "short"]).then_some(Direction::Up)
    }
}

/// Whether a value moved further than that of a healthy set does within seconds.
pub fn is_sharp(unit: Option<&str>, from: f64, to: f64) -> bool {
    // The least step, which keeps noise around zero out, and the least share of the earlier value.
    let (step, share) = match unit {
        Some("Hz") => (0.5, 0.0),
        Some("r/min") => (15.0, 0.0),
        Some("V") => (1.5, 0.08),
        Some("kW" | "kvar" | "kVA" | "A") => (10.0, 0.3),
        Some("kPa") => (30.0, 0.15),
        Some("°C") => (5.0, 0.0),
        Some("%") => (5.0, 0.3),
        _ => (0.15, 0.15),
    };
    (to - from).abs() >= f64::max(step, share * from.abs())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::catalogue::Catalogue;

    #[test]
    fn every_subject_joins_an_alarm_to_a_key_of_the_catalogue() {
        let catalogue = Catalogue::built_in();
        for (part, key) in SUBJECTS {
            assert!(catalogue.measurements.contains_key(key), "{key}");
            let matched = |id: &crate::model::Name| id.contains(part) && subject(id) == Some(key);
            assert!(catalogue.alarms.keys().any(matched), "{part}");
        }
    }
}
