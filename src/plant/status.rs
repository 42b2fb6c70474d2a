//! A device as JSON shows it: in `sgd read --json`, over HTTP and on MQTT.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Condition, View};
use crate::config::DeviceConfig;
use crate::device::Quality;
use crate::model::catalogue::Kind;
use crate::model::limit::Threshold;
use crate::model::symptom::MAINS;
use crate::model::{Alarm, AlarmClass, FaultCode, Name, Time, Value, Values};
use crate::profile::{DeviceKind, Point};

#[derive(Debug, Serialize, Deserialize)]
pub struct DeviceStatus {
    pub site: Name,
    pub device: Name,
    pub model: Name,
    #[serde(default)]
    pub kind: DeviceKind,
    /// When it last answered, or the present if it never has.
    pub time: Time,
    pub online: bool,
    pub condition: Condition,
    /// Why it is offline.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<Name>,
    /// Like the alarms, it stays as last known while the device cannot be seen.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mains_failed: bool,
    /// Whether its engine runs; `null` if that is not known.
    #[serde(default)]
    pub running: Option<bool>,
    /// Whether the ECU, which is the device or its engine's, is switched off with its engine.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub at_rest: bool,
    /// For an ECU, the controller whose set it is a part of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub engine_of: Option<Name>,
    pub values: Values,
    /// Why each point that has no value has none.
    #[serde(default)]
    pub quality: IndexMap<Name, Quality>,
    pub alarms: Vec<ActiveAlarm>,
    /// The faults that its ECU lists.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fault_codes: Vec<ActiveFault>,
    pub latched: Vec<AlarmClass>,
    /// The alarms that have gone while their class is still self-locked.
    pub unacknowledged: Vec<ActiveAlarm>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ActiveAlarm {
    #[serde(flatten)]
    pub alarm: Alarm,
    pub text: Name,
    pub since: Time,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ActiveFault {
    #[serde(flatten)]
    pub code: FaultCode,
    pub text: String,
}

/// What describes a device's points: their texts, units and limits, without values.
#[derive(Debug, Serialize)]
pub struct Meta<'a> {
    site: &'a str,
    device: &'a str,
    model: &'a str,
    title: &'a str,
    pub points: Vec<PointMeta<'a>>,
}

#[derive(Debug, Serialize)]
pub struct PointMeta<'a> {
    pub key: &'a str,
    unit: Option<&'a str>,
    text: Name,
    kind: Kind,
    pub core: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    limits: Vec<Threshold>,
}

impl DeviceStatus {
    pub fn new(site: &Name, device: &DeviceConfig, view: &View) -> Self {
        Self::of_points(site, device, view, |_| true)
    }

    /// The same, with only some of its points.
    pub fn of_points(
        site: &Name,
        device: &DeviceConfig,
        view: &View,
        wanted: impl Fn(&Point) -> bool,
    ) -> Self {
        let points = device.profile.points.values().enumerate().filter(|(_, point)| wanted(point));
        let quality = points.filter_map(|(index, point)| Some((point.key().clone(), view.quality(index)?)));
        let time = view.last_success.unwrap_or(view.at).time;
        let condition = Condition::of(view);
        let is_unseen = condition.why_unseen(None).is_some();
        let mains_last_failed = view.alarm_state.states.get(MAINS) == Some(&Value::Flag(false));
        let gone = |(alarm, since): (_, Option<Time>)| ActiveAlarm::new(device, alarm, since.unwrap_or(time));
        Self {
            site: site.clone(),
            device: device.name.clone(),
            model: device.profile.model.clone(),
            kind: device.profile.kind,
            time,
            online: view.online,
            condition,
            error: view.trouble.clone(),
            mains_failed: view.mains_failed() || (is_unseen && mains_last_failed),
            running: view.running(),
            at_rest: view.at_rest,
            engine_of: device.profile.engine_of.clone(),
            fault_codes: Vec::from_iter(
                view.alarm_state.fault_codes.iter().map(|&code| ActiveFault { code, text: code.text() }),
            ),
            values: view.values_of(&wanted),
            quality: quality.collect(),
            alarms: ActiveAlarm::list(device, view),
            latched: view.alarm_state.latched.iter().copied().collect(),
            unacknowledged: view.alarm_state.unacknowledged().into_iter().map(gone).collect(),
        }
    }
}

impl ActiveAlarm {
    fn new(device: &DeviceConfig, alarm: Alarm, since: Time) -> Self {
        Self { text: device.alarm_text(&alarm), alarm, since }
    }

    pub fn list(device: &DeviceConfig, view: &View) -> Vec<Self> {
        view.alarm_state.active().map(|(alarm, since)| Self::new(device, alarm, since)).collect()
    }
}

impl<'a> Meta<'a> {
    pub fn new(site: &'a str, device: &'a DeviceConfig, view: &'a View) -> Self {
        let points = view.points().map(|(_, point)| PointMeta {
            key: point.key(),
            unit: point.measurement.unit.as_deref(),
            text: device.point_text(point),
            kind: point.measurement.kind,
            core: point.core,
            limits: device.thresholds(point.key()),
        });
        let profile = &device.profile;
        Self {
            site,
            device: &device.name,
            model: &profile.model,
            title: &profile.title,
            points: points.collect(),
        }
    }
}
