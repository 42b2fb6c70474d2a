//! Which events are notifications, and what each carries.

use async_snmp::{Oid, VarBind};
use strum::{IntoStaticStr, VariantArray};

use super::mib::{GROUPS, Group, Object, Read};
use crate::config::{MibRoot, row_index};
use crate::model::symptom::MAINS;
use crate::model::{Change, Edge, Event, STALLED, Severity, Value};
use crate::plant::Plant;

/// The objects that only an alarm's notifications have.
const OF_ALARMS: [&str; 2] = ["sgdEventClass", "sgdEventAlarm"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
pub enum Notification {
    AlarmRaised = 1,
    AlarmCleared = 2,
    DeviceLost = 3,
    DeviceBack = 4,
    MainsFailed = 5,
    MainsBack = 6,
    OtherFault = 7,
}

impl Notification {
    pub fn of(change: &Change) -> Option<Self> {
        Some(match change {
            Change::Alarm { edge: Edge::Raised, .. } => Self::AlarmRaised,
            Change::Alarm { edge: Edge::Cleared, .. } => Self::AlarmCleared,
            Change::Link { edge: Edge::Raised } => Self::DeviceLost,
            Change::Link { edge: Edge::Cleared } => Self::DeviceBack,
            Change::State { point, to: Value::Flag(set), .. } => match (&**point, set) {
                (STALLED, true) => Self::DeviceLost,
                (STALLED, false) => Self::DeviceBack,
                (MAINS, false) => Self::MainsFailed,
                (MAINS, true) => Self::MainsBack,
                _ => return None,
            },
            _ if change.severity() > Severity::Notice => Self::OtherFault,
            _ => return None,
        })
    }

    pub fn name(self) -> String {
        format!("sgd{}", <&str>::from(self))
    }

    pub fn text(self) -> &'static str {
        match self {
            Self::AlarmRaised => "An alarm has been raised",
            Self::AlarmCleared => "An alarm has cleared",
            Self::DeviceLost => "A device has gone offline, or its data has stopped changing",
            Self::DeviceBack => "A device can be seen again",
            Self::MainsFailed => "The mains has failed",
            Self::MainsBack => "The mains is normal again",
            Self::OtherFault => {
                "A fault that has no end to report: a failed start, an alarm that no later read confirmed, \
                 an engine's fault code, or lost data"
            }
        }
    }

    pub fn oid(self, root: &MibRoot) -> Oid {
        root.0.child(0).child(self as u32)
    }

    pub fn objects(self) -> impl Iterator<Item = (&'static Group, &'static Object)> {
        let is_alarm = matches!(self, Self::AlarmRaised | Self::AlarmCleared);
        let all = GROUPS.iter().flat_map(|group| group.objects.iter().map(move |object| (group, object)));
        all.filter(move |(_, object)| {
            matches!(object.read, Read::Event(_)) && (is_alarm || !OF_ALARMS.contains(&&*object.name))
        })
    }

    pub fn bindings(self, event: &Event, plant: &Plant, root: &MibRoot) -> Vec<VarBind> {
        let mut devices = plant.devices().map(|device| &device.config);
        let device = devices.find(|device| device.name == event.device || device.was.contains(&event.device));
        let index = device.map_or_else(|| row_index(&event.device), |device| device.snmp_index());
        let binding = |(group, object): (&Group, &Object)| {
            let Read::Event(read) = object.read else { return None };
            Some(VarBind::new(
                group.oid_of(object, root).child(0),
                object.syntax.encode(read(event, index)?)?,
            ))
        };
        self.objects().filter_map(binding).collect()
    }
}
