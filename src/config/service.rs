//! A device's `service`: the jobs that fall due, by its hour meter or by the calendar.

use std::collections::HashSet;

use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::Deserialize;

use crate::input::{Interval, printable};
use crate::model::service::{CalendarInterval, Job, LastDone};
use crate::model::{Alarm, AlarmClass};

const MOST_JOBS: usize = 100;

/// Keeps a job's alarm id within the 64 bytes of a limit's name.
const LONGEST_SLUG: usize = 50;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServiceSection {
    name: String,
    /// Each of these is one value, or a list of two.
    every: toml::Value,
    last: Option<toml::Value>,
}

/// Each job's alarm is named after it, or numbered if that name has no ASCII letter or is already taken.
pub(super) fn check(sections: &[ServiceSection]) -> Result<Vec<Job>> {
    ensure!(sections.len() <= MOST_JOBS, "service: a device has at most {MOST_JOBS}");
    let (mut names, mut slugs) = (HashSet::new(), HashSet::new());
    let job = |(index, section): (usize, &ServiceSection)| {
        let (name, slug) = (&section.name, slug(&section.name));
        ensure!(names.insert(name.clone()), "service[{index}]: another is already called {name:?}");
        let is_own = slug.contains(char::is_alphabetic) && slugs.insert(slug.clone());
        let id = format!("service_{}", if is_own { slug } else { (index + 1).to_string() });
        section.job(Alarm::limit(AlarmClass::Warning, &id)).with_context(|| format!("service[{index}]"))
    };
    sections.iter().enumerate().map(job).collect()
}

/// Says where a job counts from, if its `last` does not.
pub(super) fn warning(job: &Job) -> Option<String> {
    let (lacks, start) = match job {
        Job { every_calendar: Some(_), last: LastDone { date: None, .. }, .. } => {
            ("date", "goes by the calendar, not by running hours, and counts from today")
        }
        Job { every_hours: Some(_), last: LastDone { hours: None, .. }, .. } => {
            ("reading", "counts from the hour meter as it is today")
        }
        _ => return None,
    };
    Some(format!(
        "service \"{}\" has no {lacks} in `last`, so it {start} (or from when sgd first ran with it, or from the service log); \
         write both, as in last = [\"12000h\", \"2026-03-01\"]",
        printable(&job.name)
    ))
}

impl ServiceSection {
    fn job(&self, alarm: Alarm) -> Result<Job> {
        ensure!(!self.name.trim().is_empty() && self.name.len() <= 200, "name: it has 1 to 200 bytes");
        let mut job = Job {
            name: self.name.as_str().into(),
            alarm: Some(alarm),
            every_hours: None,
            every_calendar: None,
            last: LastDone::default(),
            zone: TimeZone::UTC,
        };
        let intervals = texts(&self.every);
        ensure!(!intervals.is_empty(), "every: it needs an interval, such as \"250h\" or \"365d\"");
        intervals.iter().try_for_each(|text| add_interval(&mut job, text)).context("every")?;
        self.last
            .iter()
            .flat_map(texts)
            .try_for_each(|text| add_last(&mut job.last, &text))
            .context("last")?;
        Ok(job)
    }
}

fn texts(value: &toml::Value) -> Vec<String> {
    let text = |value: &toml::Value| match value {
        toml::Value::String(text) => text.trim().to_owned(),
        toml::Value::Datetime(date) => date.to_string(),
        other => other.to_string(),
    };
    value.as_array().map_or_else(|| vec![text(value)], |values| values.iter().map(text).collect())
}

fn hours(text: &str) -> Option<f64> {
    Some(text.parse::<Interval>().ok()?.0.as_secs_f64() / 3600.0)
}

fn add_interval(job: &mut Job, text: &str) -> Result<()> {
    let lower = text.to_ascii_lowercase();
    let count = |unit: &str| lower.strip_suffix(unit)?.trim().parse::<u16>().ok().map(i32::from);
    let months = count("mo").or_else(|| Some(count("y")? * 12)).filter(|months| *months <= 1200);
    let is_taken = match (months, hours(text)) {
        (Some(0), _) | (_, Some(0.0)) => bail!("it must be more than 0h"),
        (Some(months), _) => job.every_calendar.replace(CalendarInterval::Months(months)).is_some(),
        (None, Some(hours)) if lower.ends_with(['d', 'w', 'y']) => {
            job.every_calendar.replace(CalendarInterval::Days((hours / 24.0).ceil() as i32)).is_some()
        }
        (None, Some(hours)) => job.every_hours.replace(hours).is_some(),
        (None, None) => bail!("{text:?} is not an interval such as \"250h\", \"365d\", \"6mo\" or \"1y\""),
    };
    ensure!(!is_taken, "it takes one interval in running hours and one of the calendar, at most");
    Ok(())
}

fn add_last(last: &mut LastDone, text: &str) -> Result<()> {
    let is_taken = match (hours(text), text.parse::<Date>()) {
        (Some(hours), _) => last.hours.replace(hours).is_some(),
        (None, Ok(date)) if text.contains('-') => last.date.replace(date).is_some(),
        _ => {
            return Err(anyhow!(
                "{text:?} is not a reading such as \"12000h\", or a date such as \"2026-03-01\""
            ));
        }
    };
    ensure!(!is_taken, "it takes one reading and one date, at most");
    Ok(())
}

/// `Oil change` gives `oil_change`.
fn slug(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    Vec::from_iter(words).join("_").to_ascii_lowercase().chars().take(LONGEST_SLUG).collect()
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::CalendarInterval::{Days, Months};
    use super::*;

    fn job(keys: &str) -> Result<Job> {
        Ok(check(&[toml::from_str(&format!("name = 'Oil'\n{keys}"))?])?.remove(0))
    }

    #[test]
    fn hours_are_running_hours_and_anything_longer_is_of_the_calendar() {
        for (every, hours, calendar) in [
            ("'250h'", Some(250.0), None),
            ("'365d'", None, Some(Days(365))),
            ("'2 W'", None, Some(Days(14))),
            ("['6mo', '500 h']", Some(500.0), Some(Months(6))),
            ("'2y'", None, Some(Months(24))),
        ] {
            let job = job(&format!("every = {every}")).unwrap();
            assert_eq!((job.every_hours, job.every_calendar), (hours, calendar), "{every}");
        }
    }

    #[test]
    fn last_is_a_reading_a_date_or_both_and_what_it_lacks_is_warned_of() {
        let (hours, day) = (Some(12_000.0), Some(date(2026, 3, 1)));
        for (keys, wanted, warns) in [
            ("every = '250h'\nlast = '12000h'", (hours, None), false),
            ("every = '365d'\nlast = '12000h'", (hours, None), true),
            ("every = '365d'\nlast = 2026-03-01", (None, day), false),
            ("every = ['250h', '1y']\nlast = '2026-03-01'", (None, day), true),
            ("every = ['250h', '1y']\nlast = [2026-03-01, '12000h']", (hours, day), false),
        ] {
            let job = job(keys).unwrap();
            assert_eq!(((job.last.hours, job.last.date), warning(&job).is_some()), (wanted, warns), "{keys}");
        }
    }

    #[test]
    fn what_cannot_be_counted_is_refused_with_its_key() {
        for (keys, cause) in [
            ("every = 250", "every: \"250\" is not an interval"),
            ("every = []", "every: it needs an interval"),
            ("every = '0d'", "every: it must be more than 0h"),
            ("every = '9999y'", "is not an interval"),
            ("every = ['1y', '6mo']", "one of the calendar, at most"),
            ("every = '1y'\nlast = '2026-02-30'", "last: \"2026-02-30\" is not a reading"),
            ("every = '1h'\nlast = 20260301", "is not a reading"),
            ("every = '1h'\nlast = ['1h', '2h']", "one reading and one date"),
        ] {
            let error = format!("{:#}", job(keys).unwrap_err());
            assert!(error.contains(cause), "{error}");
        }
    }
}
