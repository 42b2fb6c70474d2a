//! What a tank's level tells over the hours: when it was filled, and how fast the engine empties it.

use serde::{Deserialize, Serialize};

use crate::model::rollup::{Bucket, Spread, Sum};
use crate::model::symptom::FUEL;
use crate::model::{Time, rounded};

/// A smaller change of level, in percent, may be the fuel's warmth, a ship's trim or the sender's steps.
const LEAST_CHANGE: f64 = 5.0;

/// A mean that is this much above the hour before is rising.
const RISING: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refuelling {
    /// The start of the hour in which the level first rose.
    pub time: Time,
    pub from_percent: f64,
    pub to_percent: f64,
    /// `None` unless the config gives the tank's size.
    pub litres: Option<f64>,
}

/// It goes by the hours' means, which neither a glitch of the sender nor a rolling ship moves far.
#[derive(Clone, Debug, Default)]
pub struct TankLog {
    /// The last hour's level, and for how many hours the engine ran in it.
    previous: Option<(Spread, f64)>,
    filled: Vec<Refuelling>,
    /// The rise that is still going on, and the mean from which it began.
    rise: Option<(Refuelling, f64)>,
    burnt_percent: f64,
    burning_hours: f64,
    has_held_fuel: bool,
}

impl TankLog {
    /// Takes the next hour.
    pub fn add(&mut self, time: Time, bucket: &Bucket) {
        let Some(&level) = bucket.values.get(FUEL) else { return };
        let ran = bucket.totals[Sum::Hours];
        self.has_held_fuel |= level.max > 0.0;
        let Some((before, ran_before)) = self.previous.replace((level, ran)) else { return };
        if level.mean - before.mean >= RISING {
            // While the engine burns fuel, an hour's mean is not where the filling began or ended.
            let from_percent = if ran + ran_before > 0.0 { level.min.min(before.min) } else { before.mean };
            let new = Refuelling { time, from_percent, to_percent: 0.0, litres: None };
            let (rise, _) = self.rise.get_or_insert((new, before.mean));
            rise.to_percent = rise.to_percent.max(if ran > 0.0 { level.max } else { level.mean });
            return;
        }
        let ended = self.rise.take();
        self.filled
            .extend(ended.filter(|(_, from)| before.mean - from >= LEAST_CHANGE).map(|(rise, _)| rise));
        if ran + ran_before > 0.0 && ended.is_none() && before.mean - level.mean > -RISING {
            self.burnt_percent += before.mean - level.mean;
            self.burning_hours += f64::midpoint(ran, ran_before);
        }
    }

    /// Oldest first.
    pub fn refuellings(&self, tank_litres: Option<f64>) -> Vec<Refuelling> {
        let latest =
            self.rise.zip(self.previous).filter(|((_, from), (level, _))| level.mean - from >= LEAST_CHANGE);
        let measured = |Refuelling { time, from_percent, to_percent, .. }| Refuelling {
            time,
            from_percent: from_percent.round(),
            to_percent: to_percent.round(),
            litres: tank_litres.map(|tank| rounded((to_percent - from_percent) / 100.0 * tank, 0)),
        };
        self.filled.iter().copied().chain(latest.map(|((rise, _), _)| rise)).map(measured).collect()
    }

    pub fn has_held_fuel(&self) -> bool {
        self.has_held_fuel
    }

    /// What the engine burns, once that has been seen for so many hours and has moved the level far enough to tell.
    pub fn percent_an_hour(&self, least_hours: f64) -> Option<f64> {
        (self.burning_hours >= least_hours && self.burnt_percent >= LEAST_CHANGE)
            .then(|| self.burnt_percent / self.burning_hours)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::rollup::HOUR_MS;

    /// Each hour is its least, mean and greatest level, and the hours that the engine ran.
    fn log(hours: &[([f64; 3], f64)]) -> TankLog {
        let mut log = TankLog::default();
        for (&([min, mean, max], ran), hour) in hours.iter().zip(0..) {
            let mut bucket = Bucket::default();
            bucket.totals[Sum::Hours] = ran;
            bucket.add(&FUEL.into(), Spread { min, mean, max, seconds: 3600.0 });
            log.add(Time(hour * HOUR_MS), &bucket);
        }
        log
    }

    fn standing(percent: f64) -> ([f64; 3], f64) {
        ([percent; 3], 0.0)
    }

    #[test]
    fn a_filling_is_one_entry_whether_the_engine_stands_or_runs() {
        let wanted =
            [Refuelling { time: Time(HOUR_MS), from_percent: 30.0, to_percent: 90.0, litres: Some(600.0) }];
        let stopped = log(&[standing(30.0), ([30.0, 50.0, 90.0], 0.0), standing(90.0), standing(90.0)]);
        assert_eq!(stopped.refuellings(Some(1000.0)), wanted);
        let running = log(&[([32.0, 34.0, 36.0], 1.0), ([30.0, 60.0, 90.0], 1.0), ([84.0, 86.0, 88.0], 1.0)]);
        assert_eq!(running.refuellings(Some(1000.0)), wanted);
    }

    #[test]
    fn a_rolling_ship_and_a_senders_glitch_are_no_refuelling() {
        let hours = [standing(50.0), ([40.0, 51.5, 62.0], 0.0), ([0.0, 49.0, 100.0], 0.0), standing(50.5)];
        assert_eq!(log(&hours).refuellings(None), []);
    }

    #[test]
    fn the_consumption_is_the_fall_over_the_running_hours_and_needs_enough_of_both() {
        let run = [
            standing(80.0),
            ([76.0, 78.0, 80.0], 1.0),
            ([72.0, 74.0, 76.0], 1.0),
            standing(72.0),
            standing(95.0),
        ];
        assert_eq!(log(&run).percent_an_hour(0.5), Some(4.0));
        assert_eq!(log(&run[..2]).percent_an_hour(0.5), None);
    }
}
