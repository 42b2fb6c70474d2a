//! Recording work in the service log, and correcting the cause of a run.

use std::sync::Arc;

use jiff::civil::{Date, date};
use serde::{Deserialize, Deserializer};

use super::{ActionError, Actions, Done, Outcome, needed_words, words};
use crate::input::{is_near, printable};
use crate::model::service::Job;
use crate::model::service_log::{RunCause, ServiceLog, StartCause, Work, WorkEntry};
use crate::model::{Change, Name, Time, rounded};
use crate::plant::Device;
use crate::profile::DeviceKind;
use crate::report::sheets::RunChoice;
use crate::report::{Wording, service};
use crate::store::history::HistoryReader;
use crate::store::journal::Filter;

/// In bytes, as for a job of the config.
const LONGEST_NAME: usize = 200;

/// The log is never pruned, and all of it is kept in memory. This is an entry a day for over 50 years.
const MOST_ENTRIES: usize = 20_000;

const EARLIEST: Date = date(1990, 1, 1);
const MOST_HOURS: f64 = 1e6;

/// An hour meter that is read off the panel, and rounded, may be this far from the last one that `sgd` read.
const METER_PLAY_HOURS: f64 = 1.0;

/// With `corrects`, what it leaves out stays as that entry had it.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WorkRequest {
    name: Option<String>,
    date: Option<String>,
    #[serde(default, deserialize_with = "reading")]
    hour_meter: Option<f64>,
    note: Option<String>,
    corrects: Option<u64>,
    #[serde(default)]
    void: bool,
    /// Whether it is meant to be none of the config's jobs, however like one its name is.
    #[serde(default)]
    other: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CauseRequest {
    run: String,
    cause: StartCause,
    note: Option<String>,
}

/// A form sends its number as text, which is empty if none was typed.
fn reading<'de, D: Deserializer<'de>>(source: D) -> Result<Option<f64>, D::Error> {
    let text = match serde_json::Value::deserialize(source)? {
        serde_json::Value::Null => String::new(),
        serde_json::Value::String(text) => text.trim().to_owned(),
        other => other.to_string(),
    };
    (!text.is_empty())
        .then(|| text.parse().map_err(|_| serde::de::Error::custom("it is a number of hours")))
        .transpose()
}

fn invalid<T>(text: impl Into<String>) -> Outcome<T> {
    Err(ActionError::Invalid(text.into()))
}

impl Actions {
    pub async fn log_work(&self, by: Name, device: &str, request: WorkRequest) -> Outcome {
        let (set, _turn) = (self.set(device)?, self.turn().await);
        let (name, log) = (set.config.name.clone(), self.service_log().await?);
        let own = || log.entries().iter().filter(|entry| entry.device == name);
        let missing = |id| ActionError::Missing(format!("the service log of {name} has no entry {id}"));
        let corrected = request
            .corrects
            .map(|id| own().find(|entry| entry.id == id).ok_or_else(|| missing(id)))
            .transpose()?;
        let work = self.work(by, &set, &request, corrected.map(|entry| &entry.work)).await?;

        let is_same = |WorkEntry { work: earlier, corrected_by, .. }: &&WorkEntry| {
            let is_near = |(then, now): (f64, f64)| {
                request.hour_meter.is_none() && (now - then).abs() <= METER_PLAY_HOURS
            };
            let hour_meter = if earlier.hour_meter.zip(work.hour_meter).is_some_and(is_near) {
                earlier.hour_meter
            } else {
                work.hour_meter
            };
            corrected_by.is_none() && *earlier == Work { by: earlier.by.clone(), hour_meter, ..work.clone() }
        };
        if let Some(same) = own().rfind(is_same) {
            return self.logged_before(same).await;
        }
        if let Some(later) = corrected.and_then(|entry| entry.corrected_by) {
            return invalid(format!(
                "corrects: entry {later} has already taken its place, so correct that one"
            ));
        }
        if log.entries().len() >= MOST_ENTRIES {
            return invalid(format!("the service log is full, at {MOST_ENTRIES} entries"));
        }
        let text = describe(&work, &set.config.upkeep.services);
        self.record_for_good(name.clone(), Change::Service(work), text).await
    }

    pub async fn correct_cause(&self, by: Name, device: &str, request: CauseRequest) -> Outcome {
        let (set, note, zone) =
            (self.set(device)?, words("note", request.note.as_deref())?, self.sources.history.zone());
        let choice =
            RunChoice::parse(&request.run, &zone).or_else(|cause| invalid(format!("run: {cause}")))?;
        let (name, _turn) = (set.config.name.clone(), self.turn().await);
        let log = self.service_log().await?;
        let find = {
            let (name, zone) = (name.clone(), zone.clone());
            move |reader: HistoryReader| choice.find(reader, &name, &zone)
        };
        let run = self.read_history(find).await?.map_err(ActionError::Missing)?;
        let said = RunCause { run: run.start, cause: request.cause, note, by };
        let earlier = log.cause(&name, run.start);
        if earlier.is_some_and(|earlier| (earlier.cause, &earlier.note) == (said.cause, &said.note)) {
            let filter = Filter {
                devices: vec![name.to_string()],
                kinds: vec!["run_cause".into()],
                newest: true,
                ..Filter::after(0, 100)
            };
            let is_it = |change: &Change| matches!(change, Change::RunCause(other) if Some(other) == earlier);
            if let Some(event) = self.events(filter).await?.into_iter().rfind(|event| is_it(&event.change)) {
                return Ok(Done::before(event));
            }
        }
        let remark = said.note.as_ref().map(|note| format!(". Note: {note}")).unwrap_or_default();
        let (began, was, is) = (Wording(&zone).zoned_time(run.start), run.cause.words(), said.cause.words());
        let text =
            format!("The cause of the run of {began} corrected from {was} to {is} by {}{remark}", said.by);
        self.record_for_good(name, Change::RunCause(said), text).await
    }

    fn set(&self, name: &str) -> Outcome<Arc<Device>> {
        let device = self.device(name)?;
        match device.config.profile.kind {
            DeviceKind::Generator => Ok(device),
            _ => invalid(format!("{} is not a generator set", device.config.name)),
        }
    }

    async fn work(
        &self,
        by: Name,
        set: &Device,
        request: &WorkRequest,
        corrected: Option<&Work>,
    ) -> Outcome<Work> {
        let (jobs, today) = (&set.config.upkeep.services, Time::now().date(&self.sources.history.zone()));
        let name = match (&request.name, corrected) {
            (None, Some(earlier)) => earlier.name.clone(),
            (name, _) => name_of_work(name.as_deref().unwrap_or_default(), jobs, request.other)?,
        };
        let given_date = request.date.as_deref().map(|text| date_of_work(text, today)).transpose()?;
        let date = given_date.or(corrected.map(|earlier| earlier.date)).unwrap_or(today);
        let note = words("note", request.note.as_deref())?;
        let mut work =
            Work { name, date, hour_meter: None, note, corrects: request.corrects, void: request.void, by };
        if request.void {
            let Some(earlier) = corrected else {
                return invalid("void: it needs `corrects`, the entry to strike out");
            };
            return Ok(Work { hour_meter: earlier.hour_meter, ..work });
        }
        work.note = work.note.or_else(|| corrected.filter(|earlier| !earlier.void)?.note.clone());
        work.hour_meter = match (request.hour_meter, corrected.filter(|earlier| earlier.date == date)) {
            (Some(hours), _) => Some(checked_reading(hours, set)?),
            (None, Some(earlier)) => earlier.hour_meter,
            (None, None) => self.hour_meter_on(set, date, today).await?.map(|hours| rounded(hours, 1)),
        };
        if work.hour_meter.is_none()
            && jobs.iter().any(|job| job.is_called(&work.name) && job.every_hours.is_some())
        {
            return invalid(format!(
                "sgd does not know what the hour meter showed on {date}, so give the reading (--hours)"
            ));
        }
        Ok(work)
    }

    async fn hour_meter_on(&self, set: &Device, date: Date, today: Date) -> Outcome<Option<f64>> {
        if date == today {
            return Ok(set.logbook().and_then(|logbook| logbook.hour_meter()));
        } else if !self.sources.history.is_enabled() {
            return Ok(None);
        }
        let (name, midnight) = (set.config.name.clone(), Time::midnight(date, &self.sources.history.zone()));
        self.read_history(move |reader| service::hour_meter_at(reader, &name, midnight)).await
    }

    async fn read_history<T: Send + 'static>(
        &self,
        query: impl FnMut(HistoryReader) -> rusqlite::Result<T> + Send + 'static,
    ) -> Outcome<T> {
        if !self.sources.history.is_enabled() {
            return Err(ActionError::Missing("the history is off, so there are no runs".into()));
        }
        let found = self.sources.history.read(query).await;
        found.map_err(|cause| ActionError::Disk(format!("cannot read the history: {cause}; try again")))
    }

    async fn service_log(&self) -> Outcome<Arc<ServiceLog>> {
        self.sources
            .renew_service_log()
            .await
            .map_err(|cause| ActionError::Disk(format!("{cause}; try again")))
    }

    async fn record_for_good(&self, device: Name, change: Change, text: String) -> Outcome {
        let done = self.record(device, Time::now(), change, text).await;
        // If this fails, the service reads it again by itself.
        _ = self.sources.renew_service_log().await;
        done
    }

    async fn logged_before(&self, entry: &WorkEntry) -> Outcome {
        let event = self.event(entry.id).await;
        event
            .map(Done::before)
            .or_else(|_| invalid(format!("that is already in the log, as entry {}", entry.id)))
    }
}

/// One digit too many would put the job off for years. A meter that cannot be read may have gone on.
fn checked_reading(hours: f64, set: &Device) -> Outcome<f64> {
    match set.logbook().and_then(|logbook| logbook.hour_meter()).filter(|_| set.is_online()) {
        _ if !(0.0..=MOST_HOURS).contains(&hours) => {
            invalid(format!("hour_meter: it is from 0 to {MOST_HOURS}"))
        }
        Some(now) if hours > now + METER_PLAY_HOURS => {
            invalid(format!("{hours} hours is more than the {now:.1} that the meter shows now"))
        }
        _ => Ok(hours),
    }
}

/// A slip in the name of a job would leave that job due, and look as if it had been recorded.
fn name_of_work(typed: &str, jobs: &[Job], is_other: bool) -> Outcome<Name> {
    let name = needed_words("name", typed)?;
    if name.len() > LONGEST_NAME {
        return invalid(format!("name: the limit is {LONGEST_NAME} bytes, and a note takes the rest"));
    }
    let exact =
        jobs.iter().find(|job| *job.name == *name).or_else(|| jobs.iter().find(|job| job.is_called(&name)));
    match (exact, jobs.iter().find(|job| !is_other && is_near(&name, &job.name))) {
        (Some(job), _) => Ok(job.name.clone()),
        (None, Some(near)) => invalid(format!(
            "name: no job is called `{}`; did you mean `{}`? If it is other work, say so (--other)",
            printable(&name),
            printable(&near.name)
        )),
        (None, None) => Ok(name.into()),
    }
}

fn date_of_work(text: &str, today: Date) -> Outcome<Date> {
    let date = match text.trim() {
        "today" => Ok(today),
        "yesterday" => today.yesterday(),
        text => text.parse(),
    };
    match date {
        Ok(date) if date > today => {
            invalid(format!("date: {date} is yet to come; the site's date is {today}"))
        }
        Ok(date) if date >= EARLIEST => Ok(date),
        _ => invalid(format!("date: it is a date such as {today}, from {} on", EARLIEST.year())),
    }
}

fn describe(work: &Work, jobs: &[Job]) -> String {
    let Work { name, date, by, .. } = work;
    let meter = work.hour_meter.map(|hours| format!(" at {hours} h")).unwrap_or_default();
    let what = match work.corrects {
        Some(id) if work.void => format!("Entry {id}, {name} of {date}, struck out by {by}"),
        Some(id) => format!("{name} done on {date}{meter}, as entry {id} was corrected by {by}"),
        None if jobs.is_empty() || jobs.iter().any(|job| job.is_called(name)) => {
            format!("{name} done on {date}{meter}, logged by {by}")
        }
        None => format!("{name} done on {date}{meter}, logged by {by} as other work than the config's jobs"),
    };
    work.note.iter().fold(what, |what, note| format!("{what}. Note: {note}"))
}
