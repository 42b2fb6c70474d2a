//! `SGD-MIB`: each object's place, type and meaning, and how it is read. A number never changes once released.
//!
//! Under the root, arc 0 has the notifications, arc 1 the groups of objects, and arc 2 the conformance statements.

use std::sync::LazyLock;

use async_snmp::Oid;
use strum::VariantArray;

use super::rows::{AlarmRow, DeviceRow, Part, Rows};
use super::syntax::{Datum, Syntax, camel_case, number, text};
use crate::config::MibRoot;
use crate::model::{Alarm, AlarmClass, Change, Event, Severity};
use crate::plant::{ActiveAlarm, Condition};
use crate::sink::served::{Form, SECONDS, SERVED, Served};

/// A table, or else some scalars.
pub struct Group {
    pub name: &'static str,
    pub arc: u32,
    pub text: &'static str,
    /// The objects that index its rows, if it is a table.
    pub index: &'static [&'static str],
    pub objects: Vec<Object>,
}

pub struct Object {
    pub arc: u32,
    pub name: String,
    pub syntax: Syntax,
    pub unit: Option<&'static str>,
    pub text: String,
    pub read: Read,
}

#[derive(Clone, Copy)]
pub enum Read {
    /// It is only part of other objects' names.
    Index,
    Service(fn(&Rows) -> Option<Datum>),
    Device(fn(&DeviceRow) -> Option<Datum>),
    Value(&'static Served),
    Alarm(fn(&AlarmRow) -> Option<Datum>),
    Part(fn(&Part) -> Option<Datum>),
    /// It is only sent in notifications. The number is the index of the event's device.
    Event(fn(&Event, u32) -> Option<Datum>),
}

pub const DEVICE_INDEX: &str = "sgdDeviceIndex";

pub static GROUPS: LazyLock<[Group; 6]> =
    LazyLock::new(|| [service(), devices(), values(), alarms(), parts(), events()]);

impl Group {
    pub fn oid(&self, root: &MibRoot) -> Oid {
        root.0.child(1).child(self.arc)
    }

    pub fn oid_of(&self, object: &Object, root: &MibRoot) -> Oid {
        let parent = if self.index.is_empty() { self.oid(root) } else { self.oid(root).child(1) };
        parent.child(object.arc)
    }

    /// The objects that a manager can ask for.
    pub fn readable(&self) -> impl Iterator<Item = &Object> {
        self.objects.iter().filter(|object| !matches!(object.read, Read::Index | Read::Event(_)))
    }
}

fn object(arc: u32, name: &str, syntax: Syntax, text: &str, read: Read) -> Object {
    Object { arc, name: name.into(), syntax, unit: None, text: text.into(), read }
}

fn classes() -> Syntax {
    Syntax::Named(1, AlarmClass::VARIANTS.iter().map(Into::into).collect())
}

fn severities() -> Syntax {
    Syntax::Named(1, vec!["notice", "warning", "major", "critical"])
}

fn severity(severity: Severity) -> Option<Datum> {
    number(severity as u8 + 1)
}

#[rustfmt::skip]
fn service() -> Group {
    let scalar = |arc, name, syntax, text, read| object(arc, name, syntax, text, Read::Service(read));
    let objects = vec![
        scalar(1, "sgdSite", Syntax::Text, "The site's name", |rows| text(&rows.plant.site)),
        scalar(2, "sgdVersion", Syntax::Text, "The version of sgd", |_| text(env!("CARGO_PKG_VERSION"))),
        scalar(3, "sgdDevices", Syntax::Gauge, "How many devices and busbars there are",
            |rows| number(rows.devices().len() as f64)),
        scalar(4, "sgdDevicesOnline", Syntax::Gauge, "How many of them are online",
            |rows| number(rows.devices().values().filter(|row| row.view.online).count() as f64)),
        scalar(5, "sgdFailingParts", Syntax::Gauge, "How many rows of sgdPartTable have a fault",
            |rows| number(rows.parts().values().filter(|part| part.fault.is_some()).count() as f64)),
    ];
    Group { name: "sgdService", arc: 1, text: "The service as a whole", index: &[], objects }
}

#[rustfmt::skip]
fn devices() -> Group {
    let column = |arc, name, syntax, text, read| object(arc, name, syntax, text, Read::Device(read));
    let objects = vec![
        object(1, DEVICE_INDEX, Syntax::Index, "A checksum of the first name that the device had", Read::Index),
        column(2, "sgdDeviceName", Syntax::Text, "The device's name", |row| text(&row.config.name)),
        column(3, "sgdDeviceModel", Syntax::Text, "Its model", |row| text(&row.config.profile.model)),
        Object { arc: 4, name: "sgdDeviceCondition".into(), ..value(&SERVED[0]) },
        column(5, "sgdDeviceSummary", Syntax::Text, "What is wrong with it, the gravest first", summary),
        Object {
            unit: Some("s"),
            ..column(6, "sgdDeviceSilence", Syntax::Gauge, "The time since it last answered",
                |row| number(row.view.at.instant.duration_since(row.view.last_success?.instant).as_secs_f64()))
        },
    ];
    let text = "The controllers, meters and busbars";
    Group { name: "sgdDevice", arc: 2, text, index: &[DEVICE_INDEX], objects }
}

fn summary(DeviceRow { config, view }: &DeviceRow) -> Option<Datum> {
    let unseen = Condition::of(view).why_unseen(view.trouble.as_deref()).map(String::from);
    let alarms = ActiveAlarm::list(config, view).into_iter().map(|active| active.text.to_string());
    let gone = view.alarm_state.unacknowledged().into_iter();
    let gone = gone.map(|(alarm, _)| format!("{} (not acknowledged)", config.alarm_text(&alarm)));
    let mains = view.mains_failed().then(|| "The mains has failed".into());
    text(Vec::from_iter(unseen.into_iter().chain(alarms).chain(gone).chain(mains)).join("; "))
}

fn values() -> Group {
    let objects = SERVED[1..].iter().filter(|served| served.key != SECONDS && served.form != Form::Whole);
    let text = "The main values of each device. One that is not known is absent";
    Group { name: "sgdValue", arc: 3, text, index: &[DEVICE_INDEX], objects: objects.map(value).collect() }
}

/// Its column is its address in the Modbus server's common map.
fn value(served: &'static Served) -> Object {
    let (syntax, unit) = match served.form {
        Form::Code(names) => (Syntax::Named(0, names.into()), None),
        Form::Flag => (Syntax::flag(), None),
        Form::Count | Form::Whole => (Syntax::Gauge, served.unit()),
        Form::Float(decimals) => (Syntax::Fixed(decimals), served.unit()),
        Form::Counter(unit, times) => (Syntax::Counter(times), Some(unit)),
    };
    let name = camel_case(&format!("sgd.{}", served.key));
    Object { arc: served.at.into(), name, syntax, unit, text: served.text(), read: Read::Value(served) }
}

#[rustfmt::skip]
fn alarms() -> Group {
    let column = |arc, name, syntax, text, read| object(arc, name, syntax, text, Read::Alarm(read));
    let objects = vec![
        object(1, "sgdAlarmIndex", Syntax::Index, "A checksum of the alarm's class and id", Read::Index),
        column(2, "sgdAlarmDevice", Syntax::Text, "The name of the alarm's device", |row| text(&row.device.name)),
        column(3, "sgdAlarmClass", classes(), "The alarm's class", |row| text(row.active.alarm.class)),
        column(4, "sgdAlarmId", Syntax::Text, "The alarm's id", |row| text(&row.active.alarm.id)),
        column(5, "sgdAlarmText", Syntax::Text, "The alarm's text", |row| text(&row.active.text)),
        column(6, "sgdAlarmSeverity", severities(), "How grave the alarm is",
            |row| severity(row.active.alarm.class.severity())),
        column(7, "sgdAlarmSince", Syntax::Text, "When it was raised, as in RFC 3339", |row| text(row.active.since)),
    ];
    let text = "The active alarms. Those of a device that cannot be seen are as last known";
    Group { name: "sgdAlarm", arc: 4, text, index: &[DEVICE_INDEX, "sgdAlarmIndex"], objects }
}

#[rustfmt::skip]
fn parts() -> Group {
    let column = |arc, name, syntax, text, read| object(arc, name, syntax, text, Read::Part(read));
    let objects = vec![
        object(1, "sgdPartIndex", Syntax::Index, "A checksum of the part's kind and name", Read::Index),
        column(2, "sgdPartName", Syntax::Text, "The part's name", |part| text(&part.name)),
        column(3, "sgdPartKind", Syntax::Named(1, vec!["link", "store", "output"]), "What kind of part it is",
            |part| text(part.kind)),
        column(4, "sgdPartHealthy", Syntax::flag(), "Whether the part works", |part| number(part.fault.is_none())),
        column(5, "sgdPartFault", Syntax::Text, "What is wrong with the part",
            |part| text(part.fault.as_deref().unwrap_or_default())),
        column(6, "sgdPartWaiting", Syntax::Gauge, "The events that an output has yet to pass on",
            |part| number(part.waiting as f64)),
    ];
    let text = "The health of sgd's own links, stores and outputs";
    Group { name: "sgdPart", arc: 5, text, index: &["sgdPartIndex"], objects }
}

#[rustfmt::skip]
fn events() -> Group {
    let field = |arc, name, syntax, text, read| object(arc, name, syntax, text, Read::Event(read));
    let objects = vec![
        field(1, "sgdEventId", Syntax::Counter(1), "The event's id in the journal, by which a repeat is known",
            |event, _| number(event.id as f64)),
        field(2, "sgdEventTime", Syntax::Text, "When it happened, as in RFC 3339", |event, _| text(event.time)),
        field(3, "sgdEventSite", Syntax::Text, "The site's name", |event, _| text(&event.site)),
        field(4, "sgdEventDevice", Syntax::Text, "The device's name", |event, _| text(&event.device)),
        field(5, "sgdEventDeviceIndex", Syntax::Index, "The device's row in sgdDeviceTable",
            |_, index| number(index)),
        field(6, "sgdEventSeverity", severities(), "How grave it is", |event, _| severity(event.change.severity())),
        field(7, "sgdEventText", Syntax::Text, "The alarm's text, or else what happened", event_text),
        field(8, "sgdEventClass", classes(), "The alarm's class", |event, _| text(event.change.class()?)),
        field(9, "sgdEventAlarm", Syntax::Text, "The alarm's id", |event, _| text(&alarm_of(event)?.id)),
        field(10, "sgdEventSilenced", Syntax::Named(1, vec!["no", "shelved", "maintenance"]),
            "Why sgd itself pages nobody for it", |event, _| event.silenced.map_or(text("no"), text)),
    ];
    Group { name: "sgdEvent", arc: 6, text: "What a notification carries", index: &[], objects }
}

fn alarm_of(event: &Event) -> Option<&Alarm> {
    if let Change::Alarm { alarm, .. } = &event.change { Some(alarm) } else { None }
}

fn event_text(event: &Event, _: u32) -> Option<Datum> {
    if alarm_of(event).is_some() { text(&event.text) } else { text(event) }
}
