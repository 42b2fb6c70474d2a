//! Times a start's cranking, counts its tries, and finds how far the battery sank.

use serde::{Deserialize, Serialize};

use super::observation::{Aged, Observation, SAME_READ_SECONDS, Stamp, Switch, TimeWindow};

/// A start that no state has shown within this time was only somebody turning the engine over.
const FORGET_SECONDS: f64 = 30.0;

/// What was read of one start's cranking.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Cranking {
    pub tries: u32,
    /// The seconds of the tries that have ended, and by how much that may be out either way.
    pub time: Option<(f64, f64)>,
    pub lowest_volts: Option<f64>,
    pub battery_readings: u32,
}

/// Follows the starter motor. On a slow wire, its output may be read well before the state that begins a run.
#[derive(Clone, Copy, Debug, Default)]
pub struct StarterWatch {
    pub cranking: Cranking,
    /// When the first try began.
    pub first: Option<TimeWindow>,
    /// When the present try began, and when the last one ended.
    engaged: Option<TimeWindow>,
    released_at: f64,
    starter: Switch,
    output: Switch,
    /// The controller's crank output counts once it has been seen closed. An engine may be started without it.
    uses_output: bool,
    battery_read_at: f64,
}

impl StarterWatch {
    pub fn follow(&mut self, seen: &Observation, now: Stamp) {
        let output_moved = self.output.follow(seen.crank_output, now);
        self.uses_output |= seen.crank_output.is_some_and(|closed| closed.value);
        let readings = seen.starter.into_iter().chain(seen.crank_output.filter(|_| self.uses_output));
        let newest = readings.min_by(|a, b| a.age.total_cmp(&b.age));
        if let Some(moved) = self.starter.follow(newest, now) {
            if newest.is_some_and(|engaged| engaged.value) {
                let began = moved.not_before(output_moved);
                (self.engaged, self.first) = (Some(began), self.first.or(Some(began)));
                self.cranking.tries += 1;
            } else if let Some(began) = self.engaged.take() {
                let ((sum, doubt), (seconds, either_way)) =
                    (self.cranking.time.unwrap_or_default(), moved.since(began));
                (self.cranking.time, self.released_at) =
                    (Some((sum + seconds, doubt + either_way)), now.clock);
            }
        }
        if let Some((began, Aged { value: volts, age })) = self.engaged.zip(seen.battery) {
            let read_at = now.clock - age;
            if began.is_over_by(read_at) && read_at > self.battery_read_at + SAME_READ_SECONDS {
                self.cranking.lowest_volts =
                    Some(self.cranking.lowest_volts.map_or(volts, |low| low.min(volts)));
                self.cranking.battery_readings += 1;
                self.battery_read_at = read_at;
            }
        }
    }

    /// Makes ready for the next start.
    pub fn clear(&mut self) {
        (self.cranking, self.first, self.engaged) = Default::default();
    }

    /// The same, if the last try is long over. For a set that has no start under way.
    pub fn expire(&mut self, now: Stamp) {
        if self.engaged.is_none() && now.clock - self.released_at > FORGET_SECONDS {
            self.clear();
        }
    }
}
