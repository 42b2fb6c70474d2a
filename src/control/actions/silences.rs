//! Shelving an alarm and putting a set into maintenance, and ending either.

use std::time::Duration;

use serde::Deserialize;

use super::{ActionError, Actions, Done, Outcome, needed_words};
use crate::input::{Interval, spoken, unknown};
use crate::model::{
    Alarm, AlarmClass, LONGEST_SILENCE, Moment, Name, SERVICE, Scope, Silence, Silencing, Time,
};
use crate::plant::Device;
use crate::profile::DeviceKind;
use crate::store::journal::Filter;

const SHORTEST: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_millis(500);

/// With an `alarm` it shelves that, and without one it begins maintenance.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SilenceRequest {
    pub alarm: Option<String>,
    class: Option<AlarmClass>,
    #[serde(rename = "for")]
    length: Interval,
    reason: String,
    /// Whether it takes the place of one that is in force.
    #[serde(default)]
    replace: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EndRequest {
    pub alarm: Option<String>,
}

impl Actions {
    pub async fn silence(&self, by: Name, device: &str, request: SilenceRequest) -> Outcome {
        let (device, Interval(length)) = (self.device(device)?, request.length);
        let (name, reason) = (device.config.name.clone(), needed_words("reason", &request.reason)?);
        if !(SHORTEST..=LONGEST_SILENCE).contains(&length) {
            return Err(ActionError::Invalid("for: it must be from 1s to 7d".into()));
        }
        let (scope, what) = match &request.alarm {
            // More time for a shelved warning must not take in the trip that has come since.
            Some(id) => shelf(
                &device,
                id,
                request.class.or_else(|| self.in_force(&name, Some(id))?.scope.up_to_class),
            )?,
            None if device.config.profile.kind == DeviceKind::Busbar => {
                return Err(ActionError::Invalid(format!(
                    "{name} is a busbar; put its sets into maintenance"
                )));
            }
            None => (Scope::default(), "In maintenance".into()),
        };
        let _turn = self.turn().await;
        self.end_those_due().await;
        if self.in_force(&name, scope.alarm.as_deref()).is_some() && !request.replace {
            return self.last_silencing(&name, scope.alarm.as_deref()).await;
        }
        let (now, text) = (Time::now(), format!("{what} for {} by {by}: {reason}", spoken(length)));
        let begun =
            Silencing { scope, ended: false, by, reason, until: now.plus(length), standing: Vec::new() };
        self.record_silencing(name, now, begun, text).await
    }

    /// It also ends the silence of a device that has left the config.
    pub async fn end_silence(&self, by: Name, device: &str, request: EndRequest) -> Outcome {
        let (alarm, _turn) = (request.alarm.as_deref(), self.turn().await);
        let name = self.device(device).map(|device| device.config.name.clone());
        match self.in_force(name.as_deref().unwrap_or(device), alarm) {
            Some(silence) => self.end(name.unwrap_or_else(|_| device.into()), silence, Some(by)).await,
            None => self.last_silencing(&name?, alarm).await,
        }
    }

    /// Ends each silence when its time has run out, for as long as the service runs.
    pub async fn keep_ending_silences(self) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let _turn = self.turn().await;
            self.end_those_due().await;
        }
    }

    async fn end_those_due(&self) {
        let handlings = self.sources.journal.handlings();
        let due =
            Vec::from_iter(handlings.silences().filter(|(_, silence)| silence.ends_ms <= handlings.now_ms()));
        for (device, silence) in due {
            // The journal keeps an event that it cannot write, and says so itself.
            _ = self.end(device.clone(), silence.clone(), None).await;
        }
    }

    async fn end(&self, name: Name, Silence { scope, reason, .. }: Silence, by: Option<Name>) -> Outcome {
        let device = self.device(&name).ok();
        let how = by.as_ref().map_or("has run its time".into(), |by| format!("was ended by {by}"));
        let is_out_of_auto = || {
            let now = Moment::now();
            device.as_ref().is_some_and(|device| device.view(now).is_in_auto(now.instant) == Some(false))
        };
        let text = match &scope.alarm {
            Some(id) => {
                let text = device
                    .as_ref()
                    .and_then(|device| device.config.text_of_id(id))
                    .unwrap_or_else(|| id.clone());
                format!("The shelving of “{text}” {how}")
            }
            None if is_out_of_auto() => format!("Maintenance {how}. Warning: the set is not in auto"),
            None => format!("Maintenance {how}"),
        };
        let (now, by) = (Time::now(), by.unwrap_or_else(|| SERVICE.into()));
        let ended = Silencing { scope, ended: true, by, reason, until: now, standing: Vec::new() };
        self.record_silencing(name, now, ended, text).await
    }

    async fn record_silencing(&self, name: Name, now: Time, silencing: Silencing, text: String) -> Outcome {
        let done = self.record(name.clone(), now, silencing.into(), text).await;
        if let Ok(device) = self.device(&name) {
            device.set_maintenance(self.in_force(&name, None).is_some());
        }
        done
    }

    fn in_force(&self, device: &str, alarm: Option<&str>) -> Option<Silence> {
        self.sources.journal.handlings().of(device)?.silence(alarm).cloned()
    }

    /// The event that last began or ended this silence.
    async fn last_silencing(&self, device: &str, alarm: Option<&str>) -> Outcome {
        let kind = Scope { alarm: alarm.map(Into::into), up_to_class: None }.kind();
        let filter = Filter {
            devices: vec![device.into()],
            kinds: vec![kind.to_string()],
            alarms: alarm.into_iter().map(Into::into).collect(),
            newest: true,
            ..Filter::after(0, 1)
        };
        let never = match alarm {
            Some(_) => format!("the journal has no shelving of that alarm of {device}"),
            None => format!("the journal has no maintenance of {device}"),
        };
        self.events(filter).await?.pop().map(Done::before).ok_or(ActionError::Missing(never))
    }
}

/// What shelving covers, and its words. Without a class, it reaches no higher than the alarm has been seen.
fn shelf(device: &Device, id: &str, class: Option<AlarmClass>) -> Outcome<(Scope, String)> {
    let (config, possible) = (&device.config, device.config.alarms_with_id(id));
    let alarm_state = device.view(Moment::now()).alarm_state.clone();
    let was_raised = |alarm: &&Alarm| alarm_state.ever_raised().any(|(raised, _)| raised == **alarm);
    let chosen = match class {
        Some(class) => possible.iter().find(|alarm| alarm.class == class),
        None => (possible.iter().find(|alarm| alarm_state.is_active(alarm)))
            .or_else(|| possible.iter().rfind(was_raised))
            .or(possible.first()),
    };
    let alarm = chosen.ok_or_else(|| {
        let named = config.profile.fields.iter().flat_map(|field| field.names.values().map(|name| &name.id));
        let ids = named.chain(config.limits().iter().map(|limit| &limit.alarm.id));
        ActionError::Invalid(match class.filter(|_| !possible.is_empty()) {
            Some(class) => format!("class: `{id}` is never a {class} on {}", config.name),
            None => unknown("alarm", id, ids),
        })
    })?;
    if !alarm.may_be_silenced() {
        return Err(ActionError::Invalid(format!(
            "`{id}` cannot be shelved: it means that a load has no power"
        )));
    }
    let words =
        format!("“{}” ({}) shelved", config.alarm_text(alarm), alarm.class.to_string().replace('_', " "));
    Ok((Scope { alarm: Some(alarm.id.clone()), up_to_class: Some(alarm.class) }, words))
}
