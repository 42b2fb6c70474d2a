//! The rows of the MIB's tables at one moment. Each table is made when a request first reaches it.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::config::{DeviceConfig, row_index};
use crate::model::{Moment, Severity};
use crate::plant::{ActiveAlarm, Plant, View};
use crate::sink::{SinkStatus, Sources};
use crate::store::DiskHealth;

/// Rows by their index.
pub type Table<Row> = BTreeMap<Vec<u32>, Row>;

pub struct Rows<'a> {
    pub plant: &'a Plant,
    at: Moment,
    find_parts: &'a dyn Fn() -> Vec<Part>,
    devices: OnceCell<Table<DeviceRow>>,
    alarms: OnceCell<Table<AlarmRow>>,
    parts: OnceCell<Table<Part>>,
}

pub struct DeviceRow {
    pub config: Arc<DeviceConfig>,
    pub view: View,
}

pub struct AlarmRow {
    pub device: Arc<DeviceConfig>,
    pub active: ActiveAlarm,
}

/// A part of the service that can fail.
pub struct Part {
    /// `link`, `store` or `output`.
    pub kind: &'static str,
    pub name: String,
    pub fault: Option<String>,
    pub waiting: u64,
}

impl<'a> Rows<'a> {
    pub fn new(plant: &'a Plant, at: Moment, find_parts: &'a dyn Fn() -> Vec<Part>) -> Self {
        let (devices, alarms, parts) = Default::default();
        Self { plant, at, find_parts, devices, alarms, parts }
    }

    pub fn devices(&self) -> &Table<DeviceRow> {
        self.devices.get_or_init(|| {
            let rows = self
                .plant
                .devices()
                .map(|device| DeviceRow { config: device.config.clone(), view: device.view(self.at) });
            rows.map(|row| (vec![row.config.snmp_index()], row)).collect()
        })
    }

    pub fn alarms(&self) -> &Table<AlarmRow> {
        self.alarms.get_or_init(|| {
            let mut table = Table::new();
            for (device, DeviceRow { config, view }) in self.devices() {
                for active in ActiveAlarm::list(config, view) {
                    let name = format!("{} {}", active.alarm.class, active.alarm.id);
                    insert(&mut table, device, &name, AlarmRow { device: config.clone(), active });
                }
            }
            table
        })
    }

    pub fn parts(&self) -> &Table<Part> {
        self.parts.get_or_init(|| {
            let mut table = Table::new();
            for part in (self.find_parts)() {
                insert(&mut table, &[], &format!("{} {}", part.kind, part.name), part);
            }
            table
        })
    }
}

/// If two names should give one index, the second takes the next, so that no row is hidden.
fn insert<Row>(table: &mut Table<Row>, parent: &[u32], name: &str, row: Row) {
    let mut indices = (row_index(name)..).map(|own| [parent, &[own]].concat());
    table.extend(indices.find(|index| !table.contains_key(index)).map(|index| (index, row)));
}

impl Part {
    pub fn all(sources: &Sources) -> Vec<Self> {
        let (plant, now) = (sources.plant(), Moment::now());
        let links = plant.buses.iter().map(|bus| {
            let is_stuck = plant.stuck_buses().any(|stuck| Arc::ptr_eq(stuck, bus));
            let fault = bus.faults(now).into_iter().find(|fault| fault.severity > Severity::Notice);
            let fault = is_stuck.then(|| "its task is stuck".into()).or(fault.map(|fault| fault.text));
            Self { kind: "link", name: bus.config.name.clone(), fault, waiting: 0 }
        });
        let store = |name: &str, disk: Option<DiskHealth>| {
            disk.map(|disk| Self { kind: "store", name: name.into(), fault: disk.problem, waiting: 0 })
        };
        let stores = [
            store("journal", Some(sources.journal.health())),
            store("backlog", Some(sources.backlog.health())),
            store("history", sources.history.health()),
        ];
        let outputs = SinkStatus::list(sources).into_iter().map(|sink| Self {
            kind: "output",
            name: sink.name.to_string(),
            fault: sink.error,
            waiting: sink.waiting,
        });
        links.chain(stores.into_iter().flatten()).chain(outputs).collect()
    }
}
