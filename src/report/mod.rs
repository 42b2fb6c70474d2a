//! Gathers a report from the history and the journal.

mod chart;
pub mod csv;
mod days;
mod figures_csv;
mod html;
pub mod log;
pub mod pasts;
mod sections;
pub mod series;
pub mod service;
mod sheet;
pub mod sheets;
#[cfg(test)]
mod tests;
mod wording;

use std::sync::Arc;

use anyhow::Result;
use tracing::warn;

pub use self::figures_csv::figures_csv;
pub use self::html::{POLICY, html};
pub use self::sections::Section;
pub use self::sheet::{Part, Sheet};
pub use self::wording::{Wording, heading};
use crate::analysis::report::{
    AlarmTally, BUSBAR_KEYS, HandlingTally, Journalled, LOOK_BACK_MS, Period, Report, ReportDraft, Site,
};
use crate::config::DeviceConfig;
use crate::device::logbook::RunTrip;
use crate::model::rollup::{DAY_MS, HOUR_MS};
use crate::model::symptom::{FUEL, HOUR_METER};
use crate::model::{Change, Event, LONGEST_SILENCE, Name, Occurrence, StoredData, Time};
use crate::plant::Plant;
use crate::profile::DeviceKind;
use crate::store::DiskError;
use crate::store::history::{History, HistoryReader, Selection};
use crate::store::journal::{Filter, Journal, JournalReader, Stored};

/// The journal is read in pages, to bound a report's memory.
const PAGE: usize = 500;

/// A set is a standby set if it has had a test or an outage this year, or this long before the period.
const STANDBY_SIGN_MS: i64 = 92 * DAY_MS;

/// The report of a running service, up to the present.
pub async fn of_service(
    plant: Arc<Plant>,
    journal: &Journal,
    history: &History,
    period: Period,
    device: Option<Name>,
) -> Result<Report> {
    let journalled = {
        let (period, device) = (period.clone(), device.clone());
        journal.read(move |reader| read_journal(reader, &period, device.as_deref())).await?
    };
    let draft = ReportDraft::new(period, device);
    let site = Site { name: plant.site.clone(), units: plant.units };
    let gathered = history
        .read(move |reader| gather(reader, draft.clone(), plant.devices().map(|device| &*device.config)));
    Ok(gathered.await?.finish(site, Some(journalled)))
}

/// The report of what a service has written.
pub fn of_files(
    history: HistoryReader,
    journal: Option<JournalReader>,
    site: Site,
    devices: &[DeviceConfig],
    period: Period,
    device: Option<Name>,
) -> Result<Report> {
    let journalled = journal.map(|journal| read_journal(&journal, &period, device.as_deref())).transpose()?;
    Ok(gather(history, ReportDraft::new(period, device), devices.iter())?.finish(site, journalled))
}

fn gather<'a>(
    reader: HistoryReader,
    mut draft: ReportDraft,
    devices: impl Iterator<Item = &'a DeviceConfig>,
) -> rusqlite::Result<ReportDraft> {
    let only = draft.device.clone();
    let is_meant = |name: &Name| only.as_ref().is_none_or(|only| only == name);
    for set in devices.filter(|device| device.profile.kind == DeviceKind::Generator && is_meant(&device.name))
    {
        let logbook = reader.logbook(&set.name);
        let jobs = service::jobs(set, logbook, reader.service_log, Time::now());
        draft.expect(&set.name, &set.upkeep, logbook.and_then(|logbook| logbook.hour_meter()), jobs);
    }
    let (period, new_year) = (draft.period.clone(), draft.year.since);
    let days = period.since.date(&period.zone)..=Time(period.until.0 - 1).date(&period.zone);
    let work = reader.service_log.entries().iter().filter(|entry| entry.stands() && is_meant(&entry.device));
    draft.work = work.filter(|entry| days.contains(&entry.work.date)).cloned().collect();
    draft.work.sort_by_key(|entry| entry.work.date);
    let keys = Vec::from_iter(BUSBAR_KEYS.into_iter().chain([HOUR_METER, FUEL]).map(Name::from));
    let selection = Selection { device: only.as_deref(), keys: &keys };
    days::cover(&reader, &period, selection, |device, piece, bucket| {
        draft.add(device, piece.start, piece.end, &bucket)
    })?;
    if new_year < period.since {
        reader.cover(
            new_year..period.since,
            Selection { keys: &[], ..selection },
            |device, piece, bucket| {
                draft.add_to_year(device, piece.start, piece.end, bucket.totals);
            },
        )?;
    }
    let recent = new_year.min(Time(period.since.0 - STANDBY_SIGN_MS));
    draft.log = reader.log(recent..period.until, &Vec::from_iter(only.as_deref().map(String::from)))?;
    let standby_sets = draft.standby_sets();
    if !standby_sets.is_empty() {
        let mut older = reader.log(Time(period.since.0 - LOOK_BACK_MS)..recent, &standby_sets)?;
        older.retain(|entry| entry.span().1.is_some_and(|end| end < recent));
        draft.log.append(&mut older);
        draft.log.sort_by_key(|entry| entry.span().0);
    }
    Ok(draft)
}

/// Reads the alarms that stood when the period began, those within it, and what has been lost of it.
fn read_journal(
    journal: &JournalReader,
    period: &Period,
    device: Option<&str>,
) -> Result<Journalled, DiskError> {
    let oldest = journal_begins(journal)?;
    // A journal without any event vouches only for the present.
    let is_present = Time::now().0 - period.until.0 < HOUR_MS;
    let mut alarms = AlarmTally::new(period.clone(), oldest.or(is_present.then_some(period.since)));
    journal
        .standing_at(period.since)?
        .iter()
        .filter_map(|stored| parse(journal, stored))
        .filter(|event| device.is_none_or(|device| *event.device == *device))
        .for_each(|event| alarms.add(event));
    let (mut trips, mut lost) = (Vec::new(), Vec::new());
    let mut handling = HandlingTally::new(period.clone());
    each_event(journal, &["alarm"], device, period.since, Some(period.until), |event| {
        let begins_record =
            event.record == Some(event.id) && !event.time_quality.initial && period.contains(event.time);
        if let Some(alarm) = event.change.raised().filter(|_| begins_record) {
            let trip = RunTrip { time: event.time, alarm: alarm.id.clone(), text: event.text.clone() };
            trips.push((event.device.clone(), trip));
            handling.add_trip(&event);
        }
        alarms.add(event);
    })?;
    let mut actions = Vec::new();
    let kinds = ["accepted", "note", "shelved", "maintenance"];
    each_event(journal, &kinds, device, period.since.minus(LONGEST_SILENCE), None, |event| {
        actions.push(event)
    })?;
    for action in &actions {
        let about =
            action.note().and(action.change.response()).map(|to| journal.events(&Filter::only(to.event)));
        let about = about.transpose()?.and_then(|found| parse(journal, found.first()?));
        handling.add(action, about.as_ref().map(Occurrence::from));
    }
    each_event(journal, &["data_loss"], None, period.since, None, |event| {
        let Change::DataLoss(loss) = event.change else { return };
        lost.extend(loss.lost.into_iter().filter(|gone| {
            let is_reported = matches!(gone.what, StoredData::Events | StoredData::Runs | StoredData::Hours);
            is_reported && gone.until > period.since && gone.since < Some(period.until)
        }));
    })?;
    Ok(Journalled { alarms, handling, trips, lost })
}

/// The time of its oldest event.
fn journal_begins(journal: &JournalReader) -> Result<Option<Time>, DiskError> {
    Ok(journal
        .events(&Filter::after(0, 1))?
        .first()
        .and_then(|stored| parse(journal, stored))
        .map(|event| event.time))
}

fn each_event(
    journal: &JournalReader,
    kinds: &[&str],
    device: Option<&str>,
    since: Time,
    until: Option<Time>,
    mut visit: impl FnMut(Event),
) -> Result<(), DiskError> {
    let kinds = kinds.iter().copied().map(Into::into).collect();
    let devices = device.into_iter().map(Into::into).collect();
    let mut filter = Filter { devices, kinds, since: Some(since), until, ..Filter::after(0, PAGE) };
    loop {
        let page = journal.events(&filter)?;
        page.iter().filter_map(|stored| parse(journal, stored)).for_each(&mut visit);
        let Some(last) = page.get(PAGE - 1) else { return Ok(()) };
        filter.after = last.id;
    }
}

/// The event, under its device's present name.
fn parse(journal: &JournalReader, stored: &Stored) -> Option<Event> {
    let event = stored
        .event()
        .inspect_err(|_| warn!("event {} is damaged, and is left out of the report", stored.id))
        .ok()?;
    Some(Event { device: journal.aliases.present(&event.device).clone(), ..event })
}
