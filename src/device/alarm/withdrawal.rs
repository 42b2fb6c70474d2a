//! Clears, with a reason, the alarms and outages that a change of config leaves behind: those of a removed
//! device or limit, and those that a new profile lacks. Otherwise they would show as raised for ever.

use super::can_clear;
use super::fault_list::FaultList;
use crate::model::limit::Limit;
use crate::model::{AlarmState, Change, Edge, Event, Name, STALLED, Time, TimeQuality, Value};
use crate::profile::Profile;

const REMOVED: &str = "No longer watched: the device was renamed or removed from the config";
const UNMAPPED: &str = "No longer watched: the device's profile has no such alarm now";
const UNLIMITED: &str = "No longer watched: the limit was removed from the config, or given another class";

/// The events that clear what `profile` and `limits` never could, and the alarm state after them; `None` if
/// nothing changes. A device that is no longer configured has no profile.
pub fn withdraw(
    device: &Name,
    alarm_state: &AlarmState,
    profile: Option<&Profile>,
    limits: &[Limit],
    time: Time,
) -> Option<(Vec<Event>, AlarmState)> {
    let same_device =
        profile.filter(|profile| alarm_state.model.as_ref().is_none_or(|model| *model == profile.model));
    let text = match (profile, same_device) {
        (None, _) => REMOVED.to_owned(),
        (Some(profile), None) => {
            format!("No longer watched: the device's model was changed to {}", profile.model)
        }
        (_, Some(_)) => UNMAPPED.to_owned(),
    };
    let mut endings = alarm_state.endings();
    if alarm_state.states.get(STALLED) == Some(&Value::Flag(true)) {
        endings.push(Change::State {
            point: STALLED.into(),
            from: Value::Flag(true),
            to: Value::Flag(false),
        });
    }
    endings.retain(|ending| same_device.is_none_or(|profile| !can_end(profile, limits, ending)));
    let mut after = alarm_state.clone();
    endings.iter().for_each(|ending| after.apply(ending, time));
    if same_device.is_none() {
        after = AlarmState { raised: after.raised, ..AlarmState::default() };
    }
    let time_quality = TimeQuality { withdrawn: true, ..TimeQuality::default() };
    let event = |change: Change| {
        let is_limit = matches!(&change, Change::Alarm { alarm, .. } if !alarm.source.is_controller());
        let text = if is_limit && same_device.is_some() { UNLIMITED } else { &text };
        Event { time_quality, ..Event::new(device.clone(), time, change, text.into()) }
    };
    (after != *alarm_state).then(|| (endings.into_iter().map(event).collect(), after))
}

fn can_end(profile: &Profile, limits: &[Limit], ending: &Change) -> bool {
    match ending {
        Change::Alarm { alarm, .. } => can_clear(profile, limits, alarm),
        Change::Latch { edge: Edge::Cleared, class } => {
            profile.field(*class).is_some_and(|field| field.latch.is_some())
        }
        Change::FaultCode { code, .. } if code.is_first_hand() => {
            profile.engine.is_some() || (profile.is_j1939() && profile.engine_of.is_none())
        }
        Change::FaultCode { .. } => FaultList::of(profile).is_some(),
        Change::State { point, .. } => profile.points.contains_key(point),
        _ => true,
    }
}
