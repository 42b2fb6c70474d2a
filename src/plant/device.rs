//! A device's state machine, shared between its source and its consumers. Consumers read the snapshot that
//! the last step published, so none of them can slow a poller.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use crate::config::DeviceConfig;
use crate::device::logbook::Logbook;
use crate::device::{Input, Machine, Output, Snapshot, View, has_logbook};
use crate::model::readiness::Readiness;
use crate::model::service_log::ServiceLog;
use crate::model::{AlarmState, Event, Moment, Sample};

#[derive(Debug)]
pub struct Device {
    pub config: Arc<DeviceConfig>,
    /// A reload may hand both on to a device with another config.
    shared: Arc<Shared>,
}

#[derive(Debug)]
struct Shared {
    machine: Mutex<Machine>,
    /// Locked only to copy or replace the pointer.
    snapshot: Mutex<Arc<Snapshot>>,
}

/// What a step gives the journal.
#[derive(Debug)]
pub struct DeviceNews {
    pub device: Arc<Device>,
    pub at: Moment,
    pub events: Vec<Event>,
    /// What stands after those events, such as active alarms and latches.
    pub alarm_state: Arc<AlarmState>,
}

impl Device {
    pub fn new(config: DeviceConfig, saved: AlarmState) -> Arc<Self> {
        Self::resume(config, saved, None)
    }

    /// Goes on from what the journal has saved, and from the history's copy of its logbook.
    pub fn resume(config: DeviceConfig, saved: AlarmState, logbook: Option<Logbook>) -> Arc<Self> {
        let config = Arc::new(config);
        let machine = Machine::new(config.clone(), saved, logbook);
        let snapshot = Mutex::new(Arc::new(machine.snapshot().clone()));
        Arc::new(Self { config, shared: Arc::new(Shared { machine: machine.into(), snapshot }) })
    }

    /// The same controller under another config, with no gap in its readings. `None` if it is read otherwise now.
    pub fn reconfigured(&self, config: &DeviceConfig, saved: &AlarmState) -> Option<Arc<Self>> {
        let reading = |config: &DeviceConfig| {
            (config.profile.clone(), config.address, config.check_replies, has_logbook(config))
        };
        (reading(config) == reading(&self.config)).then(|| {
            let (config, mut machine) = (Arc::new(config.clone()), self.shared.machine.lock());
            machine.reconfigure(config.clone(), saved.clone());
            self.publish(&machine);
            Arc::new(Self { config, shared: self.shared.clone() })
        })
    }

    /// Only its source may call this, so that the journal gets its news in order.
    pub fn step(self: &Arc<Self>, input: Input, at: Moment) -> (Output, Option<DeviceNews>) {
        let mut machine = self.shared.machine.lock();
        let mut output = machine.step(input, at);
        self.publish(&machine);
        let events = std::mem::take(&mut output.events);
        let news = output.to_save.take().map(|alarm_state| DeviceNews {
            device: self.clone(),
            at,
            events,
            alarm_state,
        });
        (output, news)
    }

    fn publish(&self, machine: &Machine) {
        *self.shared.snapshot.lock() = Arc::new(machine.snapshot().clone());
    }

    /// Tells its logbook how far a remote command has got.
    pub fn note_command(&self, event: &Event) {
        self.shared.machine.lock().note_command(event);
    }

    pub fn set_maintenance(&self, in_maintenance: bool) {
        let mut machine = self.shared.machine.lock();
        if machine.snapshot().in_maintenance != in_maintenance {
            machine.set_maintenance(in_maintenance);
            self.publish(&machine);
        }
    }

    pub fn note_service_log(&self, log: &ServiceLog) {
        self.shared.machine.lock().note_service_log(log);
    }

    pub fn set_readiness(&self, readiness: Readiness) {
        if self.shared.snapshot.lock().readiness != Some(readiness) {
            let mut machine = self.shared.machine.lock();
            machine.set_readiness(readiness);
            self.publish(&machine);
        }
    }

    pub fn view(&self, at: Moment) -> View {
        View { at, snapshot: self.shared.snapshot.lock().clone() }
    }

    pub fn is_online(&self) -> bool {
        self.shared.snapshot.lock().online
    }

    /// A copy of its logbook, if it is a generator.
    pub fn logbook(&self) -> Option<Logbook> {
        self.shared.machine.lock().logbook().cloned()
    }

    pub fn samples(&self, clock: Moment, after: Option<Instant>, until: Instant) -> Vec<Sample> {
        let last_minute = self.shared.machine.lock().last_minute().clone();
        last_minute.samples(&self.view(clock), clock, after, until)
    }
}

#[cfg(test)]
impl Device {
    pub fn ingest(
        self: &Arc<Self>,
        block: crate::model::Block,
        at: Moment,
        lifetime: std::time::Duration,
    ) -> (Output, Option<DeviceNews>) {
        self.step(Input::Words { block, lifetime }, at)
    }

    pub fn lose(self: &Arc<Self>, cause: &str, at: Moment) -> Option<DeviceNews> {
        self.step(Input::Lost(cause), at).1
    }
}
