//! Notices that something which kept a reading up has stopped doing so: a battery's charger, or an engine's heater.
//!
//! It compares each hour with the week before, so the seasons move the comparison along and only a sudden fall
//! counts. A set that never had such a thing shows no such week.

use std::collections::VecDeque;

use super::quantile;
use crate::model::Time;

const WEEK_HOURS: usize = 168;
const LEAST_HOURS_BEFORE: usize = 48;

/// A fall counts once it has lasted this long, which a short cut of the supply does not.
const LEAST_HOURS_AFTER: u32 = 3;

/// After this many hours above the level, it has been mended to another setting than it had.
const MENDED_HOURS: u32 = 24;

/// A thermostat lets the reading move, so it is held against the level that nine hours in ten were above.
const LOW_SHARE: f64 = 0.1;

#[derive(Clone, Debug, Default)]
pub struct LapseWatch {
    before: VecDeque<f32>,
    lapse: Option<Lapse>,
}

#[derive(Clone, Copy, Debug)]
pub struct Lapse {
    pub since: Time,
    pub usual: f64,
    pub latest: f64,
    usual_low: f64,
    hours_below: u32,
    hours_above: u32,
}

impl LapseWatch {
    /// Takes an hour's mean. A lapse leads from above `level` to below it, and down by `fall` at least.
    pub fn add(&mut self, hour: Time, value: f64, level: f64, fall: f64) {
        if self.lapse.is_none() && value < level && self.before.len() >= LEAST_HOURS_BEFORE {
            self.lapse = self.begin(hour, value, level, fall);
        }
        if let Some(lapse) = &mut self.lapse {
            lapse.hours_below += u32::from(value < level);
            lapse.hours_above = if value < level { 0 } else { lapse.hours_above + 1 };
            lapse.latest = value;
        }
        self.lapse
            .take_if(|lapse| value >= lapse.usual_low - fall / 2.0 || lapse.hours_above >= MENDED_HOURS);
        if self.lapse.is_none() {
            self.before.drain(..(self.before.len() + 1).saturating_sub(WEEK_HOURS));
            self.before.push_back(value as f32);
        }
    }

    fn begin(&self, since: Time, latest: f64, level: f64, fall: f64) -> Option<Lapse> {
        let before = || self.before.iter().map(|value| f64::from(*value));
        // Most sets have no such week, and this tells so without sorting it.
        if before().filter(|value| *value < level.max(latest + fall)).count() as f64
            > before().len() as f64 * LOW_SHARE
        {
            return None;
        }
        let (usual_low, usual) = (quantile(before(), LOW_SHARE)?, quantile(before(), 0.5)?);
        Some(Lapse { since, usual, latest, usual_low, hours_below: 0, hours_above: 0 })
    }

    pub fn lapse(&self) -> Option<Lapse> {
        self.lapse.filter(|lapse| lapse.hours_below >= LEAST_HOURS_AFTER)
    }
}
