//! The API's routes to the journal: events, trips and their records.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Router};
use jiff::tz::TimeZone;
use parking_lot::Mutex;
use serde::Serialize;

use super::format::{CSV, JSON, array};
use super::paging::{self, Limit, Progress};
use super::rationing::{HttpAnswer, Lane, Refusal};
use super::recent_trips::TripState;
use super::terms::{Terms, bad, whole_number};
use crate::model::{Event, Record, Severity, Time, json};
use crate::report::csv;
use crate::sink::Sources;
use crate::store::journal::{Filter, Stored, Unreadable};

const USUAL_EVENTS: usize = 1000;
const MOST_EVENTS: usize = 10_000;

/// Each trip's summary takes its whole record.
const USUAL_TRIPS: usize = 100;
const MOST_TRIPS: usize = 1000;

#[derive(Clone, Debug)]
struct EventApi {
    sources: Sources,
    lane: Lane,
    /// Of complete records, by the id and the time of the first alarm.
    gists: Arc<Mutex<BTreeMap<(u64, Time), Gist>>>,
}

/// What the list of trips takes from a record.
#[derive(Clone, Debug)]
struct Gist {
    /// The time of its last alarm.
    latest: Time,
    summary: String,
}

/// An event with the service's judgement of it.
#[derive(Debug, Serialize)]
struct Rated<'a> {
    #[serde(flatten)]
    event: &'a Event,
    severity: Severity,
}

/// A trip record, by its first alarm.
#[derive(Debug, Serialize)]
struct Trip<'a> {
    #[serde(flatten)]
    first: Rated<'a>,
    summary: String,
    state: TripState,
    /// Its acceptances and notes, the oldest first.
    responses: Vec<Event>,
}

/// The term that asks for the next page, and its value.
type Next = Option<(&'static str, u64)>;

pub fn routes(sources: Sources) -> Router {
    Router::new()
        .route("/api/events", get(events))
        .route("/api/trips", get(trips))
        .route(
            "/api/events/{id}/record",
            get(async |State(api), Path(id), terms: Terms| record(api, id, terms.wants_csv()?, terms).await),
        )
        .route("/api/events/{id}/record.csv", get(|State(api), Path(id), terms| record(api, id, true, terms)))
        .with_state(EventApi { sources, lane: Lane::new(), gists: Arc::default() })
}

impl<'a> From<&'a Event> for Rated<'a> {
    fn from(event: &'a Event) -> Self {
        Self { event, severity: event.change.severity() }
    }
}

fn unavailable(cause: Unreadable) -> Refusal {
    (StatusCode::SERVICE_UNAVAILABLE, format!("{cause}; try again\n"))
}

fn csv_rows(events: Vec<Stored>, zone: &TimeZone) -> String {
    events.iter().filter_map(|stored| Some(csv::event(&stored.event().ok()?, zone))).collect()
}

impl EventApi {
    fn filter(&self, terms: &Terms) -> Result<Filter, Refusal> {
        let zone = self.sources.history.zone();
        Ok(Filter {
            after: terms.number("after")?.unwrap_or_default(),
            before: terms.number("before")?,
            devices: terms.text("device").into_iter().map(Into::into).collect(),
            classes: terms.class()?.into_iter().collect(),
            alarms: terms.text("alarm").into_iter().map(Into::into).collect(),
            kinds: terms.list("kind").map(Into::into).collect(),
            about: terms.number("about")?,
            since: terms.period(&zone)?.0,
            until: terms.last_time(&zone)?,
            newest: terms.flag("newest")?,
            ..Filter::default()
        })
    }

    async fn gist(&self, &Event { id, time, .. }: &Event) -> Result<Gist, Refusal> {
        if let Some(gist) = self.gists.lock().get(&(id, time)) {
            return Ok(gist.clone());
        }
        let sum_up = move |Record { events, summary, complete, .. }| {
            let alarms = events.iter().filter(|event| event.record == Some(id));
            (Gist { latest: alarms.map(|event| event.time).fold(time, Time::max), summary }, complete)
        };
        let found = self.sources.journal.read_record(id, sum_up).await.map_err(unavailable)?;
        let gone = || (Gist { latest: time, summary: "Its record is no longer kept.".into() }, false);
        let (gist, is_complete) = found.unwrap_or_else(gone);
        let mut gists = self.gists.lock();
        gists.extend(is_complete.then(|| ((id, time), gist.clone())));
        if gists.len() > MOST_TRIPS {
            gists.pop_first();
        }
        Ok(gist)
    }

    /// What `present` makes of a page, on the reader's thread. One event more is read, to know of a next page.
    async fn page<T: Send + 'static>(
        self,
        filter: Filter,
        present: impl Fn(Vec<Stored>) -> T + Send + 'static,
    ) -> Result<(T, Next), Refusal> {
        let (limit, newest) = (filter.limit, filter.newest);
        let filter = Filter { limit: limit + 1, ..filter };
        let read = self.sources.journal.read(move |reader| {
            let mut events = reader.events(&filter)?;
            let next = (events.len() > limit).then(|| {
                let beyond = events.remove(if newest { 0 } else { limit }).id;
                if newest { ("before", beyond + 1) } else { ("after", beyond.saturating_sub(1)) }
            });
            Ok((present(events), next))
        });
        read.await.map_err(unavailable)
    }
}

async fn events(
    State(api): State<EventApi>,
    Extension(progress): Extension<Progress>,
    terms: Terms,
) -> HttpAnswer {
    let (filter, zone, lane) = (api.filter(&terms)?, api.sources.history.zone(), api.lane.clone());
    let (as_csv, is_rated) = (terms.wants_csv()?, terms.flag("severity")?);
    let head = csv::marked(csv::line(csv::EVENT_COLUMNS), terms.flag("bom")?);
    let Limit::Rows(limit) = Limit::of(&terms, USUAL_EVENTS)? else {
        let page = move |after: Option<u64>| {
            let after = after.unwrap_or(filter.after);
            let filter = Filter { after, limit: USUAL_EVENTS, newest: false, ..filter.clone() };
            let zone = zone.clone();
            let page = api.clone().page(filter, move |events| csv_rows(events, &zone));
            async { page.await.map(|(rows, next)| (rows, next.map(|(_, after)| after))) }
        };
        return paging::download(lane, progress, head, page).await;
    };
    let present = move |events: Vec<Stored>| match (as_csv, is_rated) {
        (true, _) => head.clone() + &csv_rows(events, &zone),
        (_, true) => {
            array(events.iter().filter_map(|stored| Some(json(&Rated::from(&stored.event().ok()?)))))
        }
        _ => array(events.into_iter().map(|stored| stored.json)),
    };
    let (text, next) = api.page(Filter { limit: limit.min(MOST_EVENTS), ..filter }, present).await?;
    Ok(paging::linked(lane.send(if as_csv { CSV } else { JSON }, text)?, &terms, next))
}

async fn trips(State(api): State<EventApi>, terms: Terms) -> HttpAnswer {
    let (Limit::Rows(limit), false) = (Limit::of(&terms, USUAL_TRIPS)?, terms.wants_csv()?) else {
        return Err(bad("format: trips are JSON; /api/events has their alarms as CSV"));
    };
    let filter = Filter { trips: true, limit: limit.min(MOST_TRIPS), ..api.filter(&terms)? };
    let parse = |events: Vec<Stored>| Vec::from_iter(events.iter().filter_map(|stored| stored.event().ok()));
    let (firsts, next) = api.clone().page(filter, parse).await?;
    let kinds = ["accepted", "note"].map(Into::into).into();
    let since_the_oldest =
        Filter { kinds, ..Filter::after(firsts.first().map_or(u64::MAX, |first| first.id), MOST_EVENTS) };
    let (plant, (responses, _)) = (api.sources.plant(), api.clone().page(since_the_oldest, parse).await?);
    let mut trips = Vec::new();
    for first in &firsts {
        let Gist { latest, summary } = api.gist(first).await?;
        let state = TripState::of(&plant, &first.device, latest);
        let is_its =
            |response: &&Event| response.change.response().is_some_and(|to| to.trip == Some(first.id));
        let responses = responses.iter().filter(is_its).cloned().collect();
        trips.push(Trip { first: first.into(), summary, state, responses });
    }
    Ok(paging::linked(api.lane.send(JSON, json(&trips))?, &terms, next))
}

async fn record(api: EventApi, id: String, as_csv: bool, terms: Terms) -> HttpAnswer {
    let (id, bom, zone) =
        (whole_number("an event's id", &id)?, terms.flag("bom")?, api.sources.history.zone());
    let present =
        move |record| if as_csv { csv::marked(csv::record(&record, &zone), bom) } else { rated_json(record) };
    let text = api.sources.journal.read_record(id, present).await.map_err(unavailable)?.ok_or_else(|| {
        let cause = "only raised alarms that trip or stop have one, for as long as the journal keeps them";
        (StatusCode::NOT_FOUND, format!("event {id} has no trip record; {cause}\n"))
    })?;
    api.lane.send(if as_csv { CSV } else { JSON }, text)
}

/// The record, with the severity of each of its events.
fn rated_json(record: Record) -> String {
    let mut fields = csv::fields(&record);
    fields["events"] = record.events.iter().map(|event| csv::fields(&Rated::from(event))).collect();
    json(&fields)
}
