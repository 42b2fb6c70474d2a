//! What a set shows now: whether it can be seen, its mode, its alarms, and the work that is due.

use std::sync::Arc;

use super::{Evidence, Finding};
use crate::config::DeviceConfig;
use crate::device::View;
use crate::device::logbook::AtRest;
use crate::model::readiness::{Check, Readiness};
use crate::model::service::ServiceDue;
use crate::model::symptom::{MAINS, MODE, is_auto};
use crate::model::{Alarm, AlarmClass, Name, Time, Value};

/// A warning bears on the next start if its id holds one of these.
const OMENS: [&str; 7] = [
    "battery_",
    "charge_failure",
    "low_fuel_level",
    "low_coolant_",
    "maintenance_",
    "start_failure",
    "fuel_loss",
];

const TEST_OVERDUE: &str = "limit_test_overdue";

/// A storm of alarms must not bury the other reasons.
const MOST_ALARMS: usize = 3;

#[derive(Clone, Debug, Default)]
pub struct Present {
    pub time: Time,
    /// Why nothing is known of it just now.
    pub unseen: Option<String>,
    /// Why its history cannot be weighed.
    pub lacks_past: Option<String>,
    /// Who has put it into maintenance, and why.
    pub maintenance: Option<String>,
    pub running: Option<bool>,
    pub has_mode: bool,
    pub mode: Option<Name>,
    pub watches_mains: bool,
    pub start_inhibited: bool,
    /// The active alarms and their texts, gravest first.
    pub alarms: Vec<(Alarm, Name)>,
    /// Those that have gone, but that nobody has acknowledged at the controller.
    pub unacknowledged: Vec<(Alarm, Name)>,
    pub at_rest: Option<AtRest>,
    pub fuel_percent: Option<f64>,
    pub fuel_litres: Option<f64>,
    pub services: Arc<[ServiceDue]>,
}

impl Present {
    pub fn of(
        config: &DeviceConfig,
        view: &View,
        unseen: Option<String>,
        maintenance: Option<String>,
    ) -> Self {
        let (seen, profile) = (view.observation(), &config.profile);
        let named = |alarm: Alarm| (alarm.clone(), config.alarm_text(&alarm));
        let inhibit =
            profile.points.get_index_of("control.start_inhibited").and_then(|index| view.reading(index));
        Self {
            time: view.at.time,
            lacks_past: None,
            maintenance,
            running: view.running(),
            has_mode: profile.points.contains_key(MODE),
            mode: seen.mode,
            watches_mains: profile.watches(MAINS),
            start_inhibited: inhibit.is_some_and(|(value, _)| value == Value::Flag(true)),
            alarms: view.alarm_state.active().map(|(alarm, _)| named(alarm)).collect(),
            unacknowledged: view
                .alarm_state
                .unacknowledged()
                .into_iter()
                .map(|(alarm, _)| named(alarm))
                .collect(),
            at_rest: view.standstill.filter(|_| unseen.is_none()),
            fuel_percent: seen.fuel_percent,
            fuel_litres: seen.fuel_litres,
            services: view.services.clone(),
            unseen,
        }
    }
}

pub fn findings(evidence: Evidence) -> Vec<Finding> {
    let present = evidence.present;
    let maintenance =
        present.maintenance.iter().map(|text| Finding::not_ready(Check::Maintenance, text.clone()));
    let due = present.services.iter().filter(|job| job.due == Some(true)).map(service);
    let mut findings = Vec::from_iter(contact(present).into_iter().chain(maintenance).chain(due));
    findings.extend(test(evidence));
    // While it cannot be seen, its alarms may be out of date.
    if present.unseen.is_none() {
        findings.extend(alarms(present).take(MOST_ALARMS).chain(mode(present)));
    }
    findings
}

fn contact(present: &Present) -> Option<Finding> {
    let text = match &present.unseen {
        Some(reason) => format!("It cannot be seen: {reason}"),
        None if present.running.is_none() => "Its engine's state is not known".into(),
        None if present.has_mode && present.mode.is_none() => "Its mode is not known".into(),
        None => format!("Its history is not known: {}", present.lacks_past.as_ref()?),
    };
    Some(Finding { check: Check::Contact, readiness: Readiness::Unknown, text })
}

/// A running set may be under test, or be run by hand on a ship. One that stands by for a mains takes no load so.
fn mode(present: &Present) -> Option<Finding> {
    let mode = present.mode.as_deref()?;
    let is_excused = present.running? && (mode == "test" || !present.watches_mains);
    let text = match mode {
        _ if present.start_inhibited => "Its start is inhibited".into(),
        _ if is_auto(mode) || is_excused => return None,
        _ => format!("It is in {} mode, not in auto, so it will not start by itself", mode.replace('_', "-")),
    };
    Some(Finding::not_ready(Check::Mode, text))
}

fn alarms(present: &Present) -> impl Iterator<Item = Finding> {
    // An unsupplied load is classed as a trip, but keeps no set from starting.
    let hinders = |alarm: &Alarm| {
        alarm.class == AlarmClass::Block || (alarm.class.trips() && alarm.source.is_controller())
    };
    let class = |alarm: &Alarm| alarm.class.to_string().replace('_', " ");
    let active = present.alarms.iter().filter(move |(alarm, _)| hinders(alarm)).map(move |(alarm, text)| {
        Finding::not_ready(Check::Alarms, format!("It has a {} alarm: {text}", class(alarm)))
    });
    let locked =
        present.unacknowledged.iter().filter(move |(alarm, _)| hinders(alarm)).map(move |(alarm, text)| {
            let text = format!(
                "A {} alarm has gone, but nobody has acknowledged it at the controller: {text}",
                class(alarm)
            );
            Finding::not_ready(Check::Alarms, text)
        });
    let is_omen = |alarm: &Alarm| {
        alarm.class == AlarmClass::Warning
            && !alarm.id.starts_with("limit_service_")
            && OMENS.iter().any(|omen| alarm.id.contains(omen))
    };
    let omens = present.alarms.iter().filter(move |(alarm, _)| is_omen(alarm));
    active
        .chain(locked)
        .chain(omens.map(|(_, text)| Finding::doubtful(Check::Alarms, format!("It has a warning: {text}"))))
}

fn test(evidence: Evidence) -> Option<Finding> {
    evidence.present.alarms.iter().find(|(alarm, _)| &*alarm.id == TEST_OVERDUE)?;
    let last = evidence.past.last_test.map(|time| format!("the last was {} ago", evidence.age(time)));
    Some(Finding::doubtful(
        Check::Test,
        format!("A test run is overdue: {}", last.as_deref().unwrap_or("none has been seen")),
    ))
}

fn service(job: &ServiceDue) -> Finding {
    let over = match (job.days_left, job.hours_left) {
        (Some(days @ ..=0), _) => format!("{} days ago", -days),
        (_, hours) => format!("{:.1} running hours ago", hours.unwrap_or_default().abs()),
    };
    Finding::doubtful(Check::Service, format!("{} fell due {}, {over}", job.name, job.deadline()))
}
