//! What people do in `sgd`. Each action is one event in the journal, and reaches no controller.
//!
//! Actions take turns, and each first looks whether it has been done. So doing one twice is harmless.

mod responses;
mod service_log;
mod silences;

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::{Mutex, MutexGuard};

pub use self::responses::{AcceptRequest, NoteRequest};
pub use self::service_log::{CauseRequest, WorkRequest};
pub use self::silences::{EndRequest, SilenceRequest};
use crate::input::unknown;
use crate::model::{Change, Event, Name, Time};
use crate::plant::Device;
use crate::sink::Sources;
use crate::store::journal::Filter;

/// The longest note or reason, in bytes.
const LONGEST_TEXT: usize = 2000;

#[derive(Clone, Debug)]
pub struct Actions {
    sources: Sources,
    turn: Arc<Mutex<()>>,
}

/// The event that tells of an action.
#[derive(Debug, Serialize)]
pub struct Done {
    #[serde(flatten)]
    pub event: Arc<Event>,
    /// It had been done already, and this is the event of whoever was first.
    pub repeat: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum ActionError {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Missing(String),
    #[error("{0}")]
    Disk(String),
}

pub type Outcome<T = Done> = Result<T, ActionError>;

impl Done {
    fn before(event: Event) -> Self {
        Self { event: event.into(), repeat: true }
    }
}

impl Actions {
    pub fn new(sources: Sources) -> Self {
        Self { sources, turn: Arc::default() }
    }

    async fn turn(&self) -> MutexGuard<'_, ()> {
        self.turn.lock().await
    }

    fn device(&self, name: &str) -> Outcome<Arc<Device>> {
        let plant = self.sources.plant();
        let names = || plant.devices().map(|device| &device.config.name);
        plant.device(name).cloned().ok_or_else(|| ActionError::Missing(unknown("device", name, names())))
    }

    async fn events(&self, filter: Filter) -> Outcome<Vec<Event>> {
        let found = self.sources.journal.events(filter).await;
        let found = found.map_err(|cause| ActionError::Disk(format!("{cause}; try again")))?;
        Ok(found.iter().filter_map(|stored| stored.event().ok()).collect())
    }

    async fn record(&self, device: Name, time: Time, change: Change, text: String) -> Outcome {
        let (event, saved) =
            self.sources.journal.commit_and_get(Event::new(device, time, change, text)).await;
        saved.map(|()| Done { event, repeat: false }).map_err(|cause| {
            ActionError::Disk(format!(
                "this is in force, but is lost if sgd stops before its disk works again: {cause}"
            ))
        })
    }
}

/// A person's words, or `None` if there are none. They are kept as they are, and escaped wherever they are shown.
fn words(field: &str, text: Option<&str>) -> Outcome<Option<String>> {
    match text.map(str::trim).filter(|text| !text.is_empty()) {
        Some(text) if text.len() > LONGEST_TEXT => {
            Err(ActionError::Invalid(format!("{field}: the limit is {LONGEST_TEXT} bytes")))
        }
        text => Ok(text.map(Into::into)),
    }
}

fn needed_words(field: &str, text: &str) -> Outcome<String> {
    words(field, Some(text))?.ok_or_else(|| ActionError::Invalid(format!("{field}: it may not be empty")))
}
