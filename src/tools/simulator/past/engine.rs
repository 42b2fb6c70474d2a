//! An engine's battery and warmth through the seasons, and how it starts with them. The figures are plausible ones,
//! and no measurements.

use std::f64::consts::TAU;

use crate::model::Time;
use crate::model::rollup::DAY_MS;

/// How long a healthy, warm engine cranks, and how long the controller lets one try.
const USUAL_CRANK_SECONDS: f64 = 2.4;
const LONGEST_CRANK_SECONDS: f64 = 10.0;

/// A fading battery has this share of its strength left at the end.
const FADED: f64 = 0.25;

/// The controller's own draw empties a battery in this time.
const DRAIN_DAYS: f64 = 14.0;

/// What an engine is fitted with, where it stands, and what goes wrong with it.
#[derive(Clone, Copy, Debug)]
pub struct Installation {
    /// 1 for 12 V, and 2 for 24 V.
    pub banks: f64,
    /// The year's mean temperature around it.
    pub climate: f64,
    /// Until when each works.
    pub heater_until: Time,
    pub charger_until: Time,
    /// From when to when the battery fades.
    pub fading: Option<(Time, Time)>,
}

#[derive(Clone, Copy, Debug)]
pub struct Engine {
    installation: Installation,
    time: Time,
    pub coolant: f64,
    /// The battery's charge, from 0 to 1.
    charge: f64,
}

impl Default for Installation {
    fn default() -> Self {
        let ever = Time(i64::MAX);
        Self { banks: 2.0, climate: 10.0, heater_until: ever, charger_until: ever, fading: None }
    }
}

impl Engine {
    pub fn new(installation: Installation, time: Time) -> Self {
        let mut engine = Self { installation, time, coolant: 0.0, charge: 1.0 };
        engine.coolant = engine.resting_temperature();
        engine
    }

    /// `load` is the share of its rating, if it runs.
    pub fn advance(&mut self, time: Time, load: Option<f64>) {
        let hours = (time.seconds() - std::mem::replace(&mut self.time, time).seconds()) / 3600.0;
        let (target, lag_hours) =
            load.map_or((self.resting_temperature(), 4.0), |load| (78.0 + 12.0 * load, 0.08));
        self.coolant += (target - self.coolant) * (1.0 - (-hours / lag_hours).exp());
        let is_charged = load.is_some() || time < self.installation.charger_until;
        self.charge =
            (self.charge + hours * if is_charged { 0.1 } else { -1.0 / (24.0 * DRAIN_DAYS) }).clamp(0.0, 1.0);
    }

    /// A wave of this many days.
    fn wave(&self, days: f64) -> f64 {
        (TAU * self.time.0 as f64 / (days * DAY_MS as f64)).cos()
    }

    /// The seasons, the weather and the night. It is coldest at New Year.
    fn air(&self) -> f64 {
        self.installation.climate - 12.0 * self.wave(365.25) + 3.0 * self.wave(9.3) + 2.0 * self.wave(3.7)
            - 4.0 * self.wave(1.0)
    }

    fn resting_temperature(&self) -> f64 {
        let heated = 43.0 + 0.2 * self.air() + 3.0 * self.wave(0.23);
        if self.time < self.installation.heater_until { heated.max(self.air()) } else { self.air() }
    }

    /// The starter's power against what the engine asks of it: 1 when all is well.
    fn strength(&self) -> f64 {
        let faded = self
            .installation
            .fading
            .map_or(0.0, |(from, to)| (self.time.0 - from.0) as f64 / (to.0 - from.0) as f64);
        let capacity = 1.0 - (1.0 - FADED) * faded.clamp(0.0, 1.0);
        let stiffness = 0.022 * (30.0 - self.coolant).clamp(0.0, 40.0);
        capacity * (0.2 + 0.8 * self.charge) * (1.0 - stiffness)
    }

    pub fn resting_volts(&self) -> f64 {
        // A charger raises its voltage in the cold.
        let floating = 13.5 - 0.012 * (self.air() - 20.0);
        let volts = if self.time < self.installation.charger_until { floating } else { 11.7 + self.charge };
        volts * self.installation.banks
    }

    pub fn running_volts(&self) -> f64 {
        14.0 * self.installation.banks
    }

    pub fn cranking_volts(&self) -> f64 {
        (12.0 - 1.6 / self.strength()).max(6.0) * self.installation.banks
    }

    /// For how long it cranks, and whether it then fires.
    pub fn crank(&self, random: &mut fastrand::Rng) -> (f64, bool) {
        let seconds = USUAL_CRANK_SECONDS / self.strength().powf(1.2) * (0.75 + 0.5 * random.f64());
        (seconds.min(LONGEST_CRANK_SECONDS), seconds < LONGEST_CRANK_SECONDS)
    }
}
