//! What a set's gauges show while its engine stands.

use super::observation::{EngineState, Observation};

/// A reading counts once it has held for this long, so that neither a glitch nor a starter motor makes it low.
const STRETCH_SECONDS: f64 = 10.0;

/// The highest of each reading in the last whole stretch.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AtRest {
    /// For how long the engine has been seen to stand.
    pub seconds: f64,
    pub battery_volts: Option<f64>,
    pub coolant: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RestWatch {
    pub settled: Option<AtRest>,
    stretch: AtRest,
    stretch_began: f64,
}

impl RestWatch {
    /// Takes in `seconds` spent as `seen` shows.
    pub fn follow(&mut self, seen: &Observation, seconds: f64) {
        if seen.engine.is_none_or(|engine| engine.value != EngineState::Stopped) {
            return *self = Self::default();
        }
        let higher = |high: Option<f64>, new: Option<f64>| high.into_iter().chain(new).reduce(f64::max);
        self.stretch = AtRest {
            seconds: self.stretch.seconds + seconds,
            battery_volts: higher(self.stretch.battery_volts, seen.battery.map(|volts| volts.value)),
            coolant: higher(self.stretch.coolant, seen.coolant),
        };
        if self.stretch.seconds - self.stretch_began >= STRETCH_SECONDS {
            (self.settled, self.stretch_began) = (Some(self.stretch), self.stretch.seconds);
            (self.stretch.battery_volts, self.stretch.coolant) = (None, None);
        }
    }
}
