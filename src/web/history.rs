//! The API's routes to the history: series, runs, outages and reports.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::routing::get;
use axum::{Extension, Router};
use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::format::{CSV, Format, HTML, JSON};
use super::paging::{self, Limit, Progress};
use super::rationing::{HttpAnswer, Lane, Refusal};
use super::terms::{Terms, bad};
use crate::analysis::report::{PeriodChoice, Site};
use crate::config::DeviceConfig;
use crate::input::{Interval, unknown};
use crate::model::{Caption, Name, Time, json};
use crate::report::log::{Log, RunTotals};
use crate::report::sheets::{self, RunChoice, SheetRequest};
use crate::report::{self, Sheet, csv, series};
use crate::sink::Sources;
use crate::store::history::{History, HistoryReader, LogCursor};

const DAY: Duration = Duration::from_secs(86_400);
const USUAL_ENTRIES: usize = 1000;
const ENTRIES_AT_ONCE: usize = 2000;
const MOST_ENTRIES: usize = 10_000;

#[derive(Debug)]
struct HistoryApi {
    sources: Sources,
    lane: Lane,
}

/// A key that the history keeps, and of which devices.
#[derive(Debug, Serialize)]
struct Key {
    key: Name,
    text: Name,
    unit: Option<String>,
    devices: Vec<Name>,
}

pub fn routes(sources: Sources) -> Router {
    let log_route =
        |which| get(move |State(api), Extension(progress), terms| log(api, which, progress, terms));
    Router::new()
        .route("/api/history", get(history))
        .route("/api/history/keys", get(keys))
        .route("/api/runs", log_route(Log::Runs))
        .route("/api/outages", log_route(Log::Outages))
        .route("/api/report", get(report))
        .with_state(Arc::new(HistoryApi { sources, lane: Lane::new() }))
}

fn unreadable(cause: impl Display) -> Refusal {
    (StatusCode::SERVICE_UNAVAILABLE, format!("cannot read the history: {cause}; try again\n"))
}

impl HistoryApi {
    fn history(&self) -> Result<&History, Refusal> {
        let off = || (StatusCode::NOT_FOUND, "the history is off; set history.enabled\n".into());
        Some(&self.sources.history).filter(|history| history.is_enabled()).ok_or_else(off)
    }

    /// Every device and every key in the file.
    async fn names(&self) -> Result<(BTreeSet<Name>, BTreeSet<Name>), Refusal> {
        self.history()?.read(|reader| reader.names()).await.map_err(unreadable)
    }

    /// The device of this name, which may have left the config; its keys; and every key in the file.
    async fn device(&self, name: &str) -> Result<(Name, Vec<Name>, BTreeSet<Name>), Refusal> {
        let (past, ever_kept) = self.names().await?;
        let plant = self.sources.plant();
        let present = || plant.devices().map(|device| &*device.config);
        let is_meant =
            |device: &&DeviceConfig| *device.name == *name || (name.is_empty() && present().count() == 1);
        if let Some(device) = present().find(is_meant) {
            let keys = device.kept().map(|(_, key)| key.clone()).collect();
            return Ok((device.name.clone(), keys, ever_kept));
        }
        match past.get(name) {
            Some(device) => Ok((device.clone(), ever_kept.iter().cloned().collect(), ever_kept)),
            None if name.is_empty() => Err(bad("name a device, as in device=dg1")),
            None => Err((
                StatusCode::NOT_FOUND,
                unknown("device", name, present().map(|device| &device.name)) + "\n",
            )),
        }
    }
}

async fn history(State(api): State<Arc<HistoryApi>>, terms: Terms) -> HttpAnswer {
    let (as_csv, bom, zone) = (terms.wants_csv()?, terms.flag("bom")?, api.sources.history.zone());
    let (since, until) = terms.period(&zone)?;
    // A bare number is seconds, as Prometheus has it.
    let in_seconds =
        |cause| format!("{}s", terms.text("step").unwrap_or_default()).parse().map(Some).or(Err(cause));
    let step = terms.parsed::<Interval>("step").or_else(in_seconds)?.map(|step| step.0);
    let (device, own, ever_kept) = api.device(terms.text("device").unwrap_or_default()).await?;
    let asked: IndexSet<Name> = terms.list("keys").map(Name::from).collect();
    if let Some(key) = asked.iter().find(|key| !own.contains(key) && !ever_kept.contains(*key)) {
        return Err(bad(format!(
            "{} (/api/history/keys lists those that are kept)",
            unknown("key", key, &own)
        )));
    }
    let keys = if asked.is_empty() { own } else { asked.into_iter().collect() };
    let until = until.unwrap_or_else(Time::now);
    let span = since.unwrap_or(until.minus(DAY))..until;
    let request = series::SeriesRequest::new(device, keys, span, step, zone).map_err(bad)?;
    let text = api.history()?.read(move |reader| {
        let series = request.read(reader)?;
        Ok(if as_csv { csv::marked(series.csv(), bom) } else { json(&series) })
    });
    api.lane.send(if as_csv { CSV } else { JSON }, text.await.map_err(unreadable)?)
}

/// With `removed`, the devices that have left the config are offered every key that the file has.
async fn keys(State(api): State<Arc<HistoryApi>>, terms: Terms) -> HttpAnswer {
    api.history()?;
    let (mut removed, ever_kept) =
        if terms.flag("removed")? { api.names().await? } else { Default::default() };
    let plant = api.sources.plant();
    let list = move || {
        let mut keys: IndexMap<Name, Key> = IndexMap::new();
        let mut add = |key: &Name, text: &Name, unit: &Option<String>, device: &Name| {
            let new =
                || Key { key: key.clone(), text: text.clone(), unit: unit.clone(), devices: Vec::new() };
            keys.entry(key.clone()).or_insert_with(new).devices.push(device.clone());
        };
        for device in plant.devices().map(|device| &*device.config) {
            removed.remove(&device.name);
            for (index, key) in device.kept() {
                let measurement = &device.profile.points[index].measurement;
                add(key, &measurement.text, &measurement.unit, &device.name);
            }
        }
        for (key, caption) in ever_kept.iter().map(|key| (key, Caption::built_in(key))) {
            removed.iter().for_each(|device| add(key, &caption.text, &caption.unit, device));
        }
        json(&Vec::from_iter(keys.values()))
    };
    api.lane.turn().await?.answer(JSON, list).await
}

async fn log(api: Arc<HistoryApi>, log: Log, progress: Progress, terms: Terms) -> HttpAnswer {
    let (as_csv, bom, zone) = (terms.wants_csv()?, terms.flag("bom")?, api.sources.history.zone());
    let ((since, until), before) = (terms.period(&zone)?, terms.parsed::<LogCursor>("before")?);
    let (limit, history) = (Limit::of(&terms, USUAL_ENTRIES)?, api.history()?.clone());
    let devices = match terms.text("device") {
        Some(name) => vec![api.device(name).await?.0.to_string()],
        None => Vec::new(),
    };
    let span = since.unwrap_or(Time(i64::MIN))..until.unwrap_or(Time(i64::MAX));
    if log == Log::Runs && terms.flag("totals")? {
        let totals = history.read(move |reader| Ok(RunTotals::of(&reader.log(span.clone(), &devices)?)));
        return api.lane.send(JSON, json(&totals.await.map_err(unreadable)?));
    }
    let head = csv::marked(log.csv(&[], &zone), bom);
    let page = move |cursor: Option<LogCursor>| {
        let (history, span, devices, zone) = (history.clone(), span.clone(), devices.clone(), zone.clone());
        let rows = if let Limit::Rows(rows) = limit { rows } else { ENTRIES_AT_ONCE };
        let query = move |reader: HistoryReader| {
            let (mut entries, older) =
                reader
                    .page_of_log(span.clone(), &devices, cursor.or(before), rows, |entry| log.holds(entry))?;
            // The log is paged from its newest end, so a download of all of it begins there.
            if let Limit::All = limit {
                entries.reverse();
            }
            let without_head = |table: String| table.split_once('\n').unwrap_or_default().1.to_owned();
            Ok((if as_csv { without_head(log.csv(&entries, &zone)) } else { log.json(&entries) }, older))
        };
        async move { history.read(query).await.map_err(unreadable) }
    };
    match limit {
        Limit::All => paging::download(api.lane.clone(), progress, head, page).await,
        Limit::Rows(rows) if rows > MOST_ENTRIES => {
            Err(bad(format!("limit: the most is {MOST_ENTRIES}, or `all` for CSV")))
        }
        Limit::Rows(_) => {
            let (rows, older) = page(None).await?;
            let answer = if as_csv { api.lane.send(CSV, head + &rows) } else { api.lane.send(JSON, rows) };
            Ok(paging::linked(answer?, &terms, older.map(|older| ("before", older))))
        }
    }
}

async fn report(State(api): State<Arc<HistoryApi>>, terms: Terms) -> HttpAnswer {
    let (format, bom, zone) = (terms.format()?, terms.flag("bom")?, api.history()?.zone());
    let (since, until) = terms.period(&zone)?;
    let choice = PeriodChoice {
        month: terms.text("month"),
        week: terms.text("week"),
        day: terms.text("day"),
        since,
        until,
    };
    let device = match terms.text("device") {
        Some(name) => Some(api.device(name).await?.0),
        None => None,
    };
    let plant = api.sources.plant();
    let device = device.map(|name| plant.device(&name).map_or(name, |present| present.config.name.clone()));
    let (site, configs) = (
        Site { name: plant.site.clone(), units: plant.units },
        plant.devices().map(|device| device.config.clone()),
    );
    let request = match (terms.text("run"), terms.flag("log_sheet")?) {
        (None, false) => {
            let period = choice.period(zone, Time::now()).map_err(bad)?;
            let report = api.sources.report(period, device).await.map_err(unreadable)?;
            return match format {
                Format::Json => api.lane.turn().await?.answer(JSON, move || json(&report)).await,
                Format::Csv => {
                    api.lane
                        .turn()
                        .await?
                        .answer(CSV, move || csv::marked(report::figures_csv(&report), bom))
                        .await
                }
                Format::Html => printed(&api, move || vec![Sheet::from(&report)]).await,
            };
        }
        _ if terms.text("format").is_some() && format != Format::Html => {
            return Err(bad("format: a sheet is only html"));
        }
        (Some(_), true) => return Err(bad("give run or log_sheet, not both")),
        (Some(run), false) => {
            let run = RunChoice::parse(run, &zone).map_err(|cause| bad(format!("run: {cause}")))?;
            SheetRequest::test_sheet(site, &Vec::from_iter(configs), device.as_deref(), run, zone)
        }
        (None, true) => {
            let period = choice.or_today().period(zone, Time::now()).map_err(bad)?;
            SheetRequest::log_sheets(site, &Vec::from_iter(configs), device.as_deref(), period)
        }
    };
    sheets(&api, Arc::new(request.map_err(bad)?)).await
}

async fn sheets(api: &HistoryApi, request: Arc<SheetRequest>) -> HttpAnswer {
    let drafting = request.clone();
    let drafts = api.history()?.read(move |reader| drafting.draft(reader)).await.map_err(unreadable)?;
    let drafts = drafts.map_err(|cause| (StatusCode::NOT_FOUND, cause + "\n"))?;
    let spans = sheets::spans(&drafts);
    let alarms =
        api.sources.journal.read(move |reader| request.alarms(reader, &spans)).await.unwrap_or_default();
    printed(api, move || sheets::finish(drafts, alarms)).await
}

async fn printed(api: &HistoryApi, sheets: impl FnOnce() -> Vec<Sheet> + Send + 'static) -> HttpAnswer {
    let mut page = api.lane.turn().await?.answer(HTML, move || report::html(&sheets())).await?;
    page.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(report::POLICY));
    Ok(page)
}
