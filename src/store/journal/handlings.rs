//! Each device's [`Handling`], as the journal's thread keeps it and shares it.

use std::sync::Arc;
use std::time::Duration;

use super::schema::{AlarmStates, ByDevice};
use super::steady_clock::SteadyClock;
use crate::model::{Event, Handling, Name, Silence};

/// For this long after an alarm, an escalation may be waiting for it.
const TIMED_FOR: Duration = Duration::from_hours(2);

#[derive(Clone, Debug)]
pub struct Handlings {
    pub(super) devices: ByDevice<Handling>,
    pub(super) clock: SteadyClock,
    /// When the last event came that needs a person, on the steady clock.
    last_alarm_ms: Option<u64>,
}

impl Handlings {
    pub(super) fn resume(
        mut devices: ByDevice<Handling>,
        alarm_states: &AlarmStates,
        clock: SteadyClock,
    ) -> Self {
        for (device, alarm_state) in alarm_states {
            Arc::make_mut(devices.entry(device.clone()).or_default()).adopt(alarm_state);
        }
        Self { devices, clock, last_alarm_ms: None }
    }

    pub(super) fn apply(&mut self, event: &mut Event) {
        let handling = Arc::make_mut(self.devices.entry(event.device.clone()).or_default());
        handling.apply(event, self.clock.now_ms());
        self.last_alarm_ms = event.steady_ms.or(self.last_alarm_ms);
    }

    /// Whether a power cut would now set a timer back, were the steady clock not saved.
    pub(super) fn has_timers(&self) -> bool {
        let is_recent = |alarm| self.now_ms() < alarm + TIMED_FOR.as_millis() as u64;
        self.silences().next().is_some() || self.last_alarm_ms.is_some_and(is_recent)
    }

    /// The present on the steady clock.
    pub fn now_ms(&self) -> u64 {
        self.clock.now_ms()
    }

    pub fn of(&self, device: &str) -> Option<&Handling> {
        self.devices.get(device).map(|handling| &**handling)
    }

    /// Every silence whose end has not been journalled, with its device.
    pub fn silences(&self) -> impl Iterator<Item = (&Name, &Silence)> {
        self.devices
            .iter()
            .flat_map(|(device, handling)| handling.silences.iter().map(move |silence| (device, silence)))
    }
}
