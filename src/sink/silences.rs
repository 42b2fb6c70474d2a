//! What is silenced, by whom and until when, as `/healthz` lists it.

use serde::{Deserialize, Serialize};

use super::Sources;
use crate::model::{Name, Scope, Silence, SilenceKind, Time};

#[derive(Debug, Serialize, Deserialize)]
pub struct SilenceStatus {
    pub device: Name,
    pub kind: SilenceKind,
    #[serde(flatten)]
    pub scope: Scope,
    /// That of the shelved alarm.
    pub text: Option<Name>,
    pub by: Name,
    pub reason: String,
    pub since: Time,
    pub until: Time,
}

impl SilenceStatus {
    /// The soonest to end comes first.
    pub fn list(sources: &Sources) -> Vec<Self> {
        let (plant, handlings) = (sources.plant(), sources.journal.handlings());
        let status = |(device, silence): (&Name, &Silence)| {
            let Silence { scope, by, reason, since, .. } = silence.clone();
            let text = |id: &Name| plant.device(device)?.config.text_of_id(id);
            Self {
                device: device.clone(),
                kind: scope.kind(),
                text: scope.alarm.as_ref().map(|id| text(id).unwrap_or_else(|| id.clone())),
                until: silence.end(Time::now(), handlings.now_ms()),
                scope,
                by,
                reason,
                since,
            }
        };
        let mut all = Vec::from_iter(handlings.silences().map(status));
        all.sort_by_key(|silence| silence.until);
        all
    }
}
