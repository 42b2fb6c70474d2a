//! The API's routes to readiness and to the service log.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;

use super::format::JSON;
use super::rationing::{HttpAnswer, Lane};
use super::terms::Terms;
use crate::input::unknown;
use crate::model::{Time, json};
use crate::report::service::{ServiceList, paces};
use crate::sink::Sources;
use crate::sink::readiness::PastsKnown;

/// Just after the service has started, an answer waits this long for the history to be read.
const AWAIT_HISTORY: Duration = Duration::from_secs(5);

#[derive(Debug)]
struct UpkeepApi {
    sources: Sources,
    lane: Lane,
}

pub fn routes(sources: Sources) -> Router {
    Router::new()
        .route("/api/readiness", get(readiness))
        .route("/api/service", get(service))
        .with_state(Arc::new(UpkeepApi { sources, lane: Lane::new() }))
}

async fn readiness(State(api): State<Arc<UpkeepApi>>) -> HttpAnswer {
    let mut gathered = api.sources.gathered.subscribe();
    let is_read =
        async { gathered.wait_for(|gathered| !matches!(gathered.pasts, PastsKnown::NotYet)).await.is_ok() };
    _ = tokio::time::timeout(AWAIT_HISTORY, is_read).await;
    let sources = api.sources.clone();
    api.lane.turn().await?.answer(JSON, move || json(&sources.readiness())).await
}

async fn service(State(api): State<Arc<UpkeepApi>>, terms: Terms) -> HttpAnswer {
    let (Sources { history, journal, .. }, plant, now) = (&api.sources, api.sources.plant(), Time::now());
    let log = journal.read(|reader| reader.service_log()).await;
    let log = log.map_err(|cause| (StatusCode::SERVICE_UNAVAILABLE, format!("{cause}; try again\n")))?;
    let present_name = |name: &str| {
        let former = || log.entries().iter().map(|entry| &entry.device).find(|device| ***device == *name);
        let missing = || unknown("device", name, plant.devices().map(|device| &device.config.name)) + "\n";
        let known = plant.device(name).map(|device| &device.config.name).or_else(former);
        known.cloned().ok_or_else(|| (StatusCode::NOT_FOUND, missing()))
    };
    let device = terms.text("device").map(present_name).transpose()?;
    let has_jobs = plant.devices().any(|device| !device.config.upkeep.services.is_empty());
    // Without them, only the likely dates are missing.
    let paces = match has_jobs && history.is_enabled() {
        true => history.read(move |reader| paces(reader, now)).await.unwrap_or_default(),
        false => HashMap::new(),
    };
    let list = move || {
        let sets = plant.devices().filter(|device| !device.config.upkeep.services.is_empty());
        json(&ServiceList::new(
            sets.map(|set| (&*set.config, set.logbook())),
            &log,
            &paces,
            device.as_deref(),
            now,
        ))
    };
    api.lane.turn().await?.answer(JSON, list).await
}
