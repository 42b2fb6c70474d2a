//! The sheets that people sign and hand in: a set's log of one day, and the record of one run.

mod log_sheet;
mod plot;
mod readings;
mod test_sheet;

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use jiff::tz::TimeZone;

use super::each_event;
use super::sections::Section;
use super::sheet::{Part, Sheet};
use super::wording::{SIMULATED, Wording};
use crate::analysis::report::{Period, Site};
use crate::config::DeviceConfig;
use crate::device::logbook::Run;
use crate::input::unknown;
use crate::model::{AlarmClass, Name, Time};
use crate::profile::DeviceKind;
use crate::store::DiskError;
use crate::store::history::HistoryReader;
use crate::store::journal::JournalReader;

const MOST_SHEETS: usize = 250;

/// A sheet with more alarms than this sends its reader to the journal.
const MOST_ALARMS: usize = 12;

/// Which sheets are wanted. Its errors are those of the person who asks.
#[derive(Clone, Debug)]
pub struct SheetRequest {
    site: Site,
    zone: TimeZone,
    sets: Vec<Arc<DeviceConfig>>,
    subject: Subject,
}

#[derive(Clone, Debug)]
enum Subject {
    Days(Period),
    Run(RunChoice),
}

/// A run as a person names it.
#[derive(Clone, Debug)]
pub enum RunChoice {
    Last,
    During(Range<Time>),
}

/// A sheet that has all but its alarms and its lines to sign.
#[derive(Debug)]
pub struct SheetDraft {
    sheet: Sheet,
    device: Name,
    span: Range<Time>,
    signers: &'static [&'static str],
}

impl RunChoice {
    /// A time without seconds means all of its minute, as tables print it so.
    pub fn parse(text: &str, zone: &TimeZone) -> Result<Self, String> {
        if text == "last" {
            return Ok(Self::Last);
        }
        let times = Time::parse(text, zone).map_err(|cause| format!("{cause}, or `last`"))?;
        let slack = match text.matches(':').count() {
            0 => 1,
            1 => 60_000,
            _ if text.contains('.') => 1,
            _ => 1000,
        };
        Ok(Self::During(times.start..Time(times.end.0.saturating_add(slack))))
    }

    /// The error says why there is not exactly one such run.
    pub fn find(
        &self,
        reader: HistoryReader,
        device: &str,
        zone: &TimeZone,
    ) -> rusqlite::Result<Result<Run, String>> {
        let (span, most) = match self {
            Self::Last => (Time(i64::MIN)..Time(i64::MAX), 1),
            Self::During(span) => (span.clone(), 10),
        };
        let entries =
            reader.newest_of_log(span.clone(), &[device.into()], most, |entry| entry.run().is_some())?;
        let mut runs = Vec::from_iter(entries.iter().filter_map(|entry| entry.run().cloned()));
        if runs.iter().any(|run| span.contains(&run.start)) {
            runs.retain(|run| span.contains(&run.start));
        }
        Ok(match runs.len() {
            0 => Err(format!("{device} has no such run; `sgd runs` lists them")),
            1 => Ok(runs.remove(0)),
            _ => {
                let starts = Vec::from_iter(runs.iter().map(|run| Wording(zone).format(run.start, "%F %T")));
                Err(format!("{device} has several runs then; name one by its start: {}", starts.join(", ")))
            }
        })
    }
}

impl SheetRequest {
    /// A sheet for each day of the period, and for each set unless `device` names one.
    pub fn log_sheets(
        site: Site,
        devices: &[Arc<DeviceConfig>],
        device: Option<&str>,
        period: Period,
    ) -> Result<Self> {
        let sets = sets(devices, device)?;
        let count = sets.len() * period.days().count();
        ensure!(
            count <= MOST_SHEETS,
            "that is {count} sheets, and the limit is {MOST_SHEETS}; name a device or a day"
        );
        Ok(Self { site, zone: period.zone.clone(), sets, subject: Subject::Days(period) })
    }

    pub fn test_sheet(
        site: Site,
        devices: &[Arc<DeviceConfig>],
        device: Option<&str>,
        run: RunChoice,
        zone: TimeZone,
    ) -> Result<Self> {
        let sets = sets(devices, device)?;
        ensure!(sets.len() == 1, "name the device whose run it is");
        Ok(Self { site, zone, sets, subject: Subject::Run(run) })
    }

    /// The inner error says why the run cannot be found.
    pub fn draft(&self, reader: HistoryReader) -> rusqlite::Result<Result<Vec<SheetDraft>, String>> {
        let mut drafts = Vec::new();
        for set in &self.sets {
            match &self.subject {
                Subject::Days(period) => {
                    for day in period.by_day() {
                        drafts.push(log_sheet::draft(reader, &self.site, set, &day)?);
                    }
                }
                Subject::Run(choice) => match choice.find(reader, &set.name, &self.zone)? {
                    Ok(run) => drafts.push(test_sheet::draft(reader, &self.site, set, &run, &self.zone)?),
                    Err(cause) => return Ok(Err(cause)),
                },
            }
        }
        Ok(Ok(drafts))
    }

    /// A table of the alarms that were raised in each of these devices' times.
    pub fn alarms(
        &self,
        journal: &JournalReader,
        spans: &[(Name, Range<Time>)],
    ) -> Result<Vec<Section>, DiskError> {
        let (words, begins) = (Wording(&self.zone), super::journal_begins(journal)?);
        let table = |(device, span): &(Name, Range<Time>)| {
            let (mut rows, mut count) = (Vec::new(), 0);
            each_event(journal, &["alarm"], Some(device), span.start, Some(span.end), |event| {
                let Some(alarm) = event.change.raised().filter(|alarm| alarm.class != AlarmClass::Indication)
                else {
                    return;
                };
                count += 1;
                // A trip is never among those that are left out.
                if rows.len() < MOST_ALARMS || (alarm.class.trips() && rows.len() < 2 * MOST_ALARMS) {
                    rows.push([
                        words.format(event.time, "%T"),
                        alarm.class.to_string().replace('_', " "),
                        event.text,
                    ]);
                }
            })?;
            let left_out = count - rows.len();
            let reaches_back = begins.is_none_or(|begins| begins <= span.end) || count > 0;
            let none = if reaches_back {
                "None was seen."
            } else {
                "Not known: the journal does not reach back so far."
            };
            Ok(Section::new("Alarms", ["Raised", "Class", "Alarm"], rows)
                .note_if(count == 0, none)
                .note_if(left_out > 0, format!("And {left_out} more, which `sgd events` lists.")))
        };
        spans.iter().map(table).collect()
    }
}

pub fn spans(drafts: &[SheetDraft]) -> Vec<(Name, Range<Time>)> {
    drafts.iter().map(|draft| (draft.device.clone(), draft.span.clone())).collect()
}

/// `alarms` is empty if the journal cannot be read.
pub fn finish(drafts: Vec<SheetDraft>, alarms: Vec<Section>) -> Vec<Sheet> {
    let unknown =
        || Section::new("Alarms", [], []).note_if(true, "Not known: the journal could not be read.");
    let alarms = alarms.into_iter().chain(std::iter::repeat_with(unknown));
    let finish = |(SheetDraft { mut sheet, signers, .. }, alarms)| {
        sheet.parts.extend([Part::Table(alarms), Part::Signatures(signers)]);
        sheet
    };
    drafts.into_iter().zip(alarms).map(finish).collect()
}

fn sets(devices: &[Arc<DeviceConfig>], device: Option<&str>) -> Result<Vec<Arc<DeviceConfig>>> {
    let sets = || devices.iter().filter(|device| device.profile.kind == DeviceKind::Generator);
    let is_meant = |set: &&Arc<DeviceConfig>| {
        device.is_none_or(|name| *set.name == *name || set.was.iter().any(|old| **old == *name))
    };
    match (Vec::from_iter(sets().filter(is_meant).cloned()), device) {
        (chosen, _) if !chosen.is_empty() => Ok(chosen),
        (_, Some(name)) => bail!(unknown("set", name, sets().map(|set| &set.name))),
        (_, None) => bail!("a sheet is of a generator set, and the config has none"),
    }
}

/// The lines under a sheet's title.
fn preamble(site: &Site, set: &DeviceConfig, zone_name: &str, simulated: bool) -> Vec<String> {
    let rating =
        set.upkeep.rated_kilowatts.map(|kilowatts| format!(", rated {kilowatts} kW")).unwrap_or_default();
    let what = format!(
        "Site: {}. Controller: {}{rating}. Times are those of {zone_name}.",
        site.name, set.profile.title
    );
    [what].into_iter().chain(simulated.then(|| SIMULATED.into())).collect()
}
