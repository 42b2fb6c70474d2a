//! The minutes of a week in which somebody is on duty, by the site's clock.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::Time;

const DAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const DAY: usize = 24 * 60;
const WEEK: usize = 7 * DAY;

/// A flag for each minute from Monday's midnight on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timetable(Vec<bool>);

impl Timetable {
    /// Each entry has days, hours or both, as in `Mon-Fri 08:00-17:00`. Hours may run over midnight, into the next day.
    pub fn parse(entries: &[String]) -> Result<Self> {
        ensure!(!entries.is_empty(), "the list is empty");
        let mut minutes = vec![false; WEEK];
        for entry in entries {
            let (days, start, length) = shift(&entry.replace(['–', '—'], "-")).with_context(|| {
                format!("{entry:?} is not days and hours such as \"Mon-Fri 08:00-17:00\", \"Sat,Sun\" or \"22:00-06:00\"")
            })?;
            for day in days {
                (0..length).for_each(|minute| minutes[(day * DAY + start + minute) % WEEK] = true);
            }
        }
        Ok(Self(minutes))
    }

    pub fn covers(&self, time: Time, zone: &TimeZone) -> bool {
        self.0[minute_of_week(time, zone)]
    }

    /// How long the break was that came before the shift at `time`.
    pub fn last_break(&self, time: Time, zone: &TimeZone) -> Duration {
        let now = minute_of_week(time, zone);
        let earlier = (1..WEEK).map(|back| self.0[(now + WEEK - back) % WEEK]);
        Duration::from_mins(1 + earlier.take_while(|covered| !covered).count() as u64)
    }

    /// The times of the week that none of them covers, in words.
    pub fn gaps(all: &[&Self]) -> Vec<String> {
        let is_gap = |minute: usize| all.iter().all(|timetable| !timetable.0[minute % WEEK]);
        let words = |minute: usize| {
            format!("{} {:02}:{:02}", &DAYS[minute / DAY % 7][..3], minute % DAY / 60, minute % 60)
        };
        let starts = (0..WEEK).filter(|minute| is_gap(*minute) && !is_gap(minute + WEEK - 1));
        let gap = |start: usize| {
            format!("{} to {}", words(start), words((start..).find(|end| !is_gap(*end)).unwrap_or(start)))
        };
        starts.map(gap).collect()
    }
}

fn minute_of_week(time: Time, zone: &TimeZone) -> usize {
    let local = zone.to_datetime(Timestamp::from_millisecond(time.0).unwrap_or_default());
    local.weekday().to_monday_zero_offset() as usize * DAY
        + local.hour() as usize * 60
        + local.minute() as usize
}

/// The days on which it begins, its first minute and its length.
fn shift(entry: &str) -> Option<(Vec<usize>, usize, usize)> {
    let (days, hours) = entry.split_at(entry.find(|c: char| c.is_ascii_digit()).unwrap_or(entry.len()));
    let days = match days.trim_matches([' ', ',']) {
        "" if !hours.is_empty() => Vec::from_iter(0..7),
        days => days.split(',').map(day_range).collect::<Option<Vec<_>>>()?.concat(),
    };
    let (start, end) = if hours.is_empty() { ("0", "24") } else { hours.split_once('-')? };
    let (start, end) = (minute_of_day(start).filter(|start| *start < DAY)?, minute_of_day(end)?);
    Some((days, start, if end > start { end - start } else { end + DAY - start }))
}

fn day_range(text: &str) -> Option<Vec<usize>> {
    let day = |name: &str| {
        let name = name.trim().to_lowercase();
        DAYS.iter().position(|day| name.len() >= 2 && day.to_lowercase().starts_with(&name))
    };
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let (first, last) = (day(first)?, day(last)?);
    Some((first..=first + (last + 7 - first) % 7).map(|day| day % 7).collect())
}

fn minute_of_day(text: &str) -> Option<usize> {
    let (hour, minute) = text.trim().split_once([':', '.']).unwrap_or((text.trim(), "00"));
    let (hour, minute) = (hour.parse::<u8>().ok()?, minute.parse::<u8>().ok().filter(|_| minute.len() == 2)?);
    Some(usize::from(hour) * 60 + usize::from(minute)).filter(|whole| *whole <= DAY && minute < 60)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timetable(entries: &[&str]) -> Result<Timetable> {
        Timetable::parse(&Vec::from_iter(entries.iter().map(|entry| entry.to_string())))
    }

    #[test]
    fn a_night_shift_runs_into_the_next_day_by_the_sites_clock() {
        let oslo = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let nights = timetable(&["fri – Sunday 22:00–6"]).unwrap();
        // 25 December 2026 is a Friday, and so is 3 July.
        for (time, is_covered) in [
            ("2026-12-25T04:00:00Z", false),
            ("2026-12-25T20:59:59Z", false),
            ("2026-12-25T21:00:00Z", true),
            ("2026-12-28T04:59:59Z", true),
            ("2026-12-28T05:00:00Z", false),
            ("2026-07-03T20:00:00Z", true),
        ] {
            assert_eq!(nights.covers(time.parse::<Timestamp>().unwrap().into(), &oslo), is_covered, "{time}");
        }
    }

    #[test]
    fn gaps_are_what_no_timetable_covers() {
        let days = timetable(&["Mon-Fri 08:00-17:00"]).unwrap();
        let nights = timetable(&["Mon-Fri 17:00-08:00", "Sat,Sun"]).unwrap();
        assert_eq!(Timetable::gaps(&[&days, &nights]), ["Mon 00:00 to Mon 08:00"]);
        assert_eq!(Timetable::gaps(&[&days]).last().unwrap(), "Fri 17:00 to Mon 08:00");
        assert_eq!(Timetable::gaps(&[&days, &timetable(&["17:00-08:00", "Sat-Sun"]).unwrap()]), [""; 0]);
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for entry in
            ["", "weekdays", "S", "Mon 8", "Mon 08:00-25:00", "8:5-17", "Mon 8am-5pm", "8-12,13-17", "24-8"]
        {
            assert!(timetable(&[entry]).is_err(), "{entry}");
        }
    }
}
