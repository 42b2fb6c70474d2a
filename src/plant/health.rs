//! How a link is doing: its requests, errors and times.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use strum::{EnumCount, VariantArray};

use super::Cause;
use super::error_rates::ErrorRates;
use crate::model::forecast::Forecast;
use crate::model::now;

/// The upper bounds of the request-duration histogram, in seconds.
pub const DURATION_BUCKETS: [f64; 8] = [0.002, 0.01, 0.05, 0.1, 0.25, 0.5, 1.0, f64::INFINITY];

const UTILISATION_WINDOW: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub struct LinkHealth {
    pub requests: u64,
    /// CAN frames from the configured devices.
    pub frames: u64,
    errors: [u64; Cause::COUNT],
    /// By the device's place on the bus. Frames that are only heard belong to none.
    pub(super) recent: BTreeMap<Option<usize>, ErrorRates>,
    pub durations: [u64; DURATION_BUCKETS.len()],
    pub busy: Duration,
    /// The share of the last window spent on requests.
    pub utilisation: f64,
    window: (Instant, Duration),
    pub forecast: Option<Forecast>,
    /// How many devices are read by the fallback, and how many of the others do not answer on it.
    pub on_fallback: usize,
    pub without_fallback: usize,
    /// When the link's task must next show that it is alive.
    pub progress_due: Instant,
}

impl LinkHealth {
    pub fn new() -> Self {
        Self {
            requests: 0,
            frames: 0,
            errors: [0; Cause::COUNT],
            recent: BTreeMap::new(),
            durations: [0; DURATION_BUCKETS.len()],
            busy: Duration::ZERO,
            utilisation: 0.0,
            window: (now(), Duration::ZERO),
            forecast: None,
            on_fallback: 0,
            without_fallback: 0,
            progress_due: now(),
        }
    }

    pub fn count_request(&mut self, took: Duration, now: Instant) {
        self.requests += 1;
        self.busy += took;
        self.durations[DURATION_BUCKETS.partition_point(|bound| *bound < took.as_secs_f64())] += 1;
        let (began, busy_then) = self.window;
        self.utilisation = match now - began {
            elapsed if elapsed >= UTILISATION_WINDOW => {
                self.window = (now, self.busy);
                (self.busy - busy_then).div_duration_f64(elapsed).min(1.0)
            }
            // The first window counts as far as it has got.
            elapsed if busy_then.is_zero() && !elapsed.is_zero() => {
                self.busy.div_duration_f64(elapsed).min(1.0)
            }
            _ => self.utilisation,
        };
    }

    pub fn count_errors(&mut self, cause: Cause, count: u64) {
        self.errors[cause as usize] += count;
    }

    /// Counts a frame from a configured device, and what was wrong with it.
    pub fn count_frame(&mut self, error: Option<Cause>, now: Instant) {
        self.frames += 1;
        error.inspect(|cause| self.count_errors(*cause, 1));
        self.recent.entry(None).or_default().count(error, now);
    }

    /// Counts an error on a link that is only listened to.
    pub fn count_frame_error(&mut self, cause: Cause, now: Instant) {
        self.count_errors(cause, 1);
        // A link that is down shows in its devices, which are then offline.
        if !matches!(cause, Cause::Connect | Cause::Io) {
            self.recent.entry(None).or_default().count([cause], now);
        }
    }

    /// The longest that an alarm now waits to be read. A link that is only listened to has no such bound.
    pub fn alarm_delay(&self) -> Option<Duration> {
        let forecast = self.forecast?;
        Some(forecast.measured_alarm_delay.unwrap_or(forecast.alarm_delay).max(forecast.first_alarm_delay))
    }

    pub fn errors(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Cause::VARIANTS.iter().map(Into::into).zip(self.errors)
    }
}
