//! The API's routes to what people do. They change `sgd`'s own records, and reach no controller.

use axum::Router;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::post;

use super::access::Operator;
use super::body::JsonBody;
use super::format::JSON;
use super::rationing::{HttpAnswer, Refusal};
use super::terms::{bad, whole_number};
use crate::control::actions::{
    AcceptRequest, ActionError, Actions, CauseRequest, EndRequest, NoteRequest, Outcome, SilenceRequest,
    WorkRequest,
};
use crate::model::SilenceKind::{self, Maintenance, Shelved};
use crate::model::json;

pub fn routes(actions: Actions) -> Router {
    let begin = |kind| post(move |actions, by, device, body| begin_silence(kind, actions, by, device, body));
    let end = |kind| post(move |actions, by, device, body| end_silence(kind, actions, by, device, body));
    Router::new()
        .route("/api/events/{id}/accept", post(accept))
        .route("/api/events/{id}/notes", post(note))
        .route("/api/devices/{name}/shelve", begin(Shelved))
        .route("/api/devices/{name}/shelve/end", end(Shelved))
        .route("/api/devices/{name}/maintenance", begin(Maintenance))
        .route("/api/devices/{name}/maintenance/end", end(Maintenance))
        .route("/api/devices/{name}/service", post(log_work))
        .route("/api/devices/{name}/cause", post(correct_cause))
        .with_state(actions)
}

/// An action runs to its end even if the client hangs up.
pub async fn perform(action: impl Future<Output = Outcome> + Send + 'static) -> HttpAnswer {
    let outcome =
        tokio::spawn(action).await.unwrap_or_else(|_| Err(ActionError::Disk("sgd is stopping".into())));
    let done = outcome.map_err(|error| {
        let status = match error {
            ActionError::Invalid(_) => StatusCode::BAD_REQUEST,
            ActionError::Missing(_) => StatusCode::NOT_FOUND,
            ActionError::Disk(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, format!("{error}\n"))
    })?;
    Ok(([(header::CONTENT_TYPE, JSON)], json(&done)).into_response())
}

async fn accept(
    State(actions): State<Actions>,
    Operator(by): Operator,
    Path(id): Path<String>,
    JsonBody(request): JsonBody<AcceptRequest>,
) -> HttpAnswer {
    let id = whole_number("an event's id", &id)?;
    perform(async move { actions.accept(by, id, request).await }).await
}

async fn note(
    State(actions): State<Actions>,
    Operator(by): Operator,
    Path(id): Path<String>,
    JsonBody(request): JsonBody<NoteRequest>,
) -> HttpAnswer {
    let id = whole_number("an event's id", &id)?;
    perform(async move { actions.note(by, id, request).await }).await
}

/// A slip must not turn the shelving of one alarm into the silence of a whole set.
fn check_alarm(kind: SilenceKind, alarm: Option<&String>) -> Result<(), Refusal> {
    match (kind, alarm) {
        (Shelved, None) => Err(bad("missing key `alarm`")),
        (Maintenance, Some(_)) => {
            Err(bad("alarm: maintenance covers the whole device; one alarm is shelved"))
        }
        _ => Ok(()),
    }
}

async fn begin_silence(
    kind: SilenceKind,
    State(actions): State<Actions>,
    Operator(by): Operator,
    Path(device): Path<String>,
    JsonBody(request): JsonBody<SilenceRequest>,
) -> HttpAnswer {
    check_alarm(kind, request.alarm.as_ref())?;
    perform(async move { actions.silence(by, &device, request).await }).await
}

async fn end_silence(
    kind: SilenceKind,
    State(actions): State<Actions>,
    Operator(by): Operator,
    Path(device): Path<String>,
    JsonBody(request): JsonBody<EndRequest>,
) -> HttpAnswer {
    check_alarm(kind, request.alarm.as_ref())?;
    perform(async move { actions.end_silence(by, &device, request).await }).await
}

async fn log_work(
    State(actions): State<Actions>,
    Operator(by): Operator,
    Path(device): Path<String>,
    JsonBody(request): JsonBody<WorkRequest>,
) -> HttpAnswer {
    perform(async move { actions.log_work(by, &device, request).await }).await
}

async fn correct_cause(
    State(actions): State<Actions>,
    Operator(by): Operator,
    Path(device): Path<String>,
    JsonBody(request): JsonBody<CauseRequest>,
) -> HttpAnswer {
    perform(async move { actions.correct_cause(by, &device, request).await }).await
}
