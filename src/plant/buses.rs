//! The buses of the running config, and their devices.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::device::Device;
use super::health::LinkHealth;
use crate::config::{BusConfig, DeviceConfig};
use crate::model::switchboard::Switchboard;
use crate::model::{AlarmState, Name, Units, now};

/// Every bus of the running config. A reload makes a new plant that shares the unchanged buses.
#[derive(Debug, Default)]
pub struct Plant {
    pub site: Name,
    /// Where people reach the status page, if the config says.
    pub public_url: Option<String>,
    pub units: Units,
    pub buses: Vec<Arc<Bus>>,
    pub switchboard: Switchboard,
    /// In the order of the switchboard's.
    pub busbars: Vec<Arc<Device>>,
}

#[derive(Debug)]
pub struct Bus {
    pub config: BusConfig,
    pub devices: Vec<Arc<Device>>,
    pub health: parking_lot::Mutex<LinkHealth>,
    /// The controller that each joined ECU belongs to, by the ECU's place on the bus. It may be on any bus, and a
    /// reload may replace it while this one runs on.
    pub controllers: parking_lot::Mutex<HashMap<usize, Arc<Device>>>,
}

impl Plant {
    pub fn devices(&self) -> impl Iterator<Item = &Arc<Device>> {
        self.buses.iter().flat_map(|bus| &bus.devices).chain(&self.busbars)
    }

    /// The device that has this name, or has had it.
    pub fn device(&self, name: &str) -> Option<&Arc<Device>> {
        self.devices()
            .find(|device| device.config.was.iter().chain([&device.config.name]).any(|own| &**own == name))
    }

    /// Has each joined ECU's broadcast go to its controller too.
    pub fn join_engines(&self) {
        let controller = |ecu: &Device| {
            let name = ecu.config.profile.engine_of.as_ref()?;
            self.devices().find(|device| device.config.name == *name).cloned()
        };
        for bus in &self.buses {
            let joined =
                bus.devices.iter().enumerate().filter_map(|(place, ecu)| Some((place, controller(ecu)?)));
            *bus.controllers.lock() = joined.collect();
        }
    }

    /// The buses whose tasks have not come back when they said they would.
    pub fn stuck_buses(&self) -> impl Iterator<Item = &Arc<Bus>> {
        self.buses.iter().filter(|bus| now() > bus.health.lock().progress_due + Duration::from_secs(5))
    }
}

impl Bus {
    /// A bus whose devices have no past.
    pub fn new(config: BusConfig) -> Arc<Self> {
        Self::with_devices(config, |device| Device::new(device.clone(), AlarmState::default()))
    }

    pub fn with_devices(config: BusConfig, device: impl FnMut(&DeviceConfig) -> Arc<Device>) -> Arc<Self> {
        let devices = config.devices.iter().map(device).collect();
        Arc::new(Self { config, devices, health: LinkHealth::new().into(), controllers: Default::default() })
    }
}
