//! Accepting an alarm, and writing a note on an event.

use serde::Deserialize;
use strum::VariantArray;

use super::{ActionError, Actions, Done, Outcome, needed_words, words};
use crate::model::{Acceptance, AlarmClass, Change, Event, Name, Occurrence, Response, Time};
use crate::store::journal::Filter;

/// Of one event or trip. It keeps a record and a message within bounds.
const MOST_RESPONSES: usize = 200;

/// The most changes of tripping alarms among which a trip's own are looked for.
const MOST_SEARCHED: usize = 1000;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AcceptRequest {
    note: Option<String>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NoteRequest {
    text: String,
}

impl Actions {
    /// Accepting one alarm of a trip accepts all that the trip has had so far.
    pub async fn accept(&self, by: Name, id: u64, request: AcceptRequest) -> Outcome {
        let note = words("note", request.note.as_deref())?;
        let _turn = self.turn().await;
        let event = self.event(id).await?;
        if !event.change.needs_a_person() {
            return Err(ActionError::Invalid(format!(
                "event {id} raises no alarm, so there is nothing to accept; it can be given a note"
            )));
        }
        let responses = self.responses_to(&event).await?;
        let acceptances =
            || responses.iter().filter(|response| matches!(response.change, Change::Accepted(_)));
        let waiting = self.first_waiting(&event, acceptances().next_back().map(|last| last.id)).await?;
        let first = acceptances().find(|acceptance| acceptance.id > id).filter(|_| waiting.is_none());
        if let Some(first) = first {
            if let Some(note) = note {
                self.add_note(by, &event, note, &responses).await?;
            }
            return Ok(Done::before(first.clone()));
        }
        let (device, handlings) = (self.present_name(&event.device), self.sources.journal.handlings());
        let waiting = Occurrence::from(waiting.as_ref().unwrap_or(&event));
        // One that still stands may have come out of a silence since.
        let standing = handlings.of(&device).into_iter().flat_map(|handling| handling.standing());
        let accepts = standing.into_iter().find(|each| each.id == waiting.id).cloned().unwrap_or(waiting);
        let now = Time::now();
        let waited = accepts
            .steady_ms
            .map_or(now.0 - accepts.time.0, |since| handlings.now_ms() as i64 - since as i64);
        let remark = note.as_ref().map(|note| format!(". Note: {note}")).unwrap_or_default();
        let text = format!("Accepted by {by}: {}{remark}", accepts.title());
        let acceptance = Acceptance {
            response: Response { event: id, trip: event.record, by },
            note,
            seconds: waited.max(0) as f64 / 1000.0,
            accepts: accepts.into(),
        };
        self.record(device, now, Change::Accepted(acceptance), text).await
    }

    pub async fn note(&self, by: Name, id: u64, request: NoteRequest) -> Outcome {
        let text = needed_words("text", &request.text)?;
        let _turn = self.turn().await;
        let event = self.event(id).await?;
        self.add_note(by, &event, text, &self.responses_to(&event).await?).await
    }

    async fn add_note(&self, by: Name, event: &Event, text: String, responses: &[Event]) -> Outcome {
        let is_same = |other: &&Event| other.change.by() == Some(&by) && other.note() == Some(&text);
        if let Some(same) = responses.iter().find(is_same) {
            return Ok(Done::before(same.clone()));
        }
        if responses.len() >= MOST_RESPONSES {
            return Err(ActionError::Invalid(format!("the limit is {MOST_RESPONSES} notes on one event")));
        }
        let change = Change::Note(Response { event: event.id, trip: event.record, by });
        self.record(self.present_name(&event.device), Time::now(), change, text).await
    }

    pub(super) async fn event(&self, id: u64) -> Outcome<Event> {
        let missing = || ActionError::Missing(format!("the journal has no event {id}"));
        self.events(Filter::only(id)).await?.pop().ok_or_else(missing)
    }

    async fn responses_to(&self, event: &Event) -> Outcome<Vec<Event>> {
        self.events(Filter::responses_to(event.record.unwrap_or(event.id))).await
    }

    /// The first alarm of this event's trip that came after its last acceptance.
    async fn first_waiting(&self, event: &Event, accepted_at: Option<u64>) -> Outcome<Option<Event>> {
        let Some(record) = event.record else { return Ok(None) };
        let filter = Filter {
            devices: vec![event.device.to_string()],
            classes: AlarmClass::VARIANTS.iter().copied().filter(|class| class.trips()).collect(),
            ..Filter::after(accepted_at.unwrap_or(record - 1), MOST_SEARCHED)
        };
        Ok(self.events(filter).await?.into_iter().find(|alarm| alarm.record == Some(record)))
    }

    fn present_name(&self, name: &Name) -> Name {
        self.sources.plant().device(name).map_or(name, |device| &device.config.name).clone()
    }
}
