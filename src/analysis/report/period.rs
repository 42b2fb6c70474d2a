//! The time that a report covers, in the site's zone.

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::{Date, ISOWeekDate, Weekday};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use crate::model::Time;
use crate::model::rollup::{DAY_MS, HOUR_MS};

const LONGEST_YEARS: i64 = 10;

/// From `since` up to, but without, `until`.
#[derive(Clone, Debug)]
pub struct Period {
    pub since: Time,
    pub until: Time,
    pub zone: TimeZone,
}

/// How a person names a period. At most one of the first three may be given, and then neither of the others.
#[derive(Clone, Copy, Debug, Default)]
pub struct PeriodChoice<'a> {
    pub month: Option<&'a str>,
    pub week: Option<&'a str>,
    pub day: Option<&'a str>,
    pub since: Option<Time>,
    pub until: Option<Time>,
}

impl PeriodChoice<'_> {
    /// Today, if it names nothing.
    pub fn or_today(self) -> Self {
        let names_any =
            self.month.or(self.week).or(self.day).is_some() || self.since.or(self.until).is_some();
        if names_any { self } else { Self { day: Some("today"), ..self } }
    }

    pub fn period(self, zone: TimeZone, now: Time) -> Result<Period> {
        let (Self { month, week, day, since, until }, today) = (self, now.date(&zone));
        let given = [month.is_some(), week.is_some(), day.is_some(), since.or(until).is_some()];
        let (first, days) = match (week, day) {
            (None, None) => return Period::new(month, since, until, zone, now),
            _ if given.iter().filter(|given| **given).count() > 1 => {
                bail!("give one of a month, a week, a day, or since and until")
            }
            (Some(week), _) => (monday_of(week, today)?, 7),
            (_, Some(day)) => (
                named_day(day, today).with_context(|| {
                    format!("{day:?} is not a day such as 2026-12-21, `today` or `yesterday`")
                })?,
                1,
            ),
        };
        let [since, until] =
            [first, first.saturating_add(days.days())].map(|date| Time::midnight(date, &zone));
        ensure!(since < now, "the period has not begun yet");
        Period::new(None, Some(since), Some(until), zone, now)
    }
}

impl Period {
    /// The month that `month` names, or else `since` to `until`. By default it ends now, and begins
    /// with the month in which it ends. What is yet to come is left out.
    pub fn new(
        month: Option<&str>,
        since: Option<Time>,
        until: Option<Time>,
        zone: TimeZone,
        now: Time,
    ) -> Result<Self> {
        let (since, until) = match month {
            Some(month) => {
                ensure!(since.is_none() && until.is_none(), "give a month, or since and until, not both");
                let first = first_of(month, now.date(&zone))?;
                ensure!(first <= now.date(&zone), "the period has not begun yet");
                (Time::midnight(first, &zone), Time::midnight(first.last_of_month().tomorrow()?, &zone))
            }
            None => {
                let until = until.unwrap_or(now);
                let month = Time(until.min(now).0 - 1).date(&zone).first_of_month();
                (since.unwrap_or_else(|| Time::midnight(month, &zone)), until)
            }
        };
        ensure!(since < until, "the period ends before it begins");
        ensure!(since < now, "the period has not begun yet");
        let until = until.min(now);
        ensure!(
            until.0.saturating_sub(since.0) <= LONGEST_YEARS * 366 * DAY_MS,
            "a report covers {LONGEST_YEARS} years at most"
        );
        Ok(Self { since, until, zone })
    }

    pub fn seconds(&self) -> f64 {
        self.until.seconds() - self.since.seconds()
    }

    pub fn contains(&self, time: Time) -> bool {
        (self.since..self.until).contains(&time)
    }

    /// From New Year's Day to this period's end.
    pub fn year_so_far(&self) -> Self {
        let first = Time(self.until.0 - 1).date(&self.zone).first_of_year();
        Self { since: Time::midnight(first, &self.zone), ..self.clone() }
    }

    /// Such as `Europe/Oslo`. A PC's zone may have no name, and then gives its offset at the period's start.
    pub fn zone_name(&self) -> String {
        let start = Timestamp::from_millisecond(self.since.0)
            .unwrap_or_default()
            .to_zoned_datetime(self.zone.clone());
        self.zone.iana_name().map_or_else(|| start.strftime("UTC%:z").to_string(), Into::into)
    }

    pub fn year(&self) -> i16 {
        self.since.date(&self.zone).year()
    }

    /// The midnights within it that fall in the middle of an hour, as India's do.
    pub fn midnights_off_the_hour(&self) -> Vec<Time> {
        self.days()
            .map(|(_, began)| began)
            .filter(|began| *began > self.since && began.0 % HOUR_MS != 0)
            .collect()
    }

    /// Each date in it, and when that began. A day is not always 24 hours.
    pub fn days(&self) -> impl Iterator<Item = (Date, Time)> {
        let dates = std::iter::successors(Some(self.since.date(&self.zone)), |date| date.tomorrow().ok());
        let days = dates.map(|date| (date, Time::midnight(date, &self.zone)));
        days.take_while(|(_, began)| *began < self.until)
    }

    /// Each of its days whole, but for what is beyond its end.
    pub fn by_day(&self) -> impl Iterator<Item = Self> {
        let day = |(date, since): (Date, Time)| {
            let until = Time::midnight(date.saturating_add(1.day()), &self.zone).min(self.until);
            Self { since, until, zone: self.zone.clone() }
        };
        self.days().map(day)
    }
}

fn named_day(day: &str, today: Date) -> Option<Date> {
    match day {
        "today" => Some(today),
        "yesterday" => today.yesterday().ok(),
        _ => day.parse().ok(),
    }
}

fn monday_of(week: &str, today: Date) -> Result<Date> {
    let numbered = || {
        let (year, number) = week.split_once("-W").or_else(|| week.split_once("-w"))?;
        Some(ISOWeekDate::new(year.parse().ok()?, number.parse().ok()?, Weekday::Monday).ok()?.date())
    };
    let within = match week {
        "this" => Some(today),
        "last" => Some(today.saturating_sub(7.days())),
        _ => numbered().or_else(|| named_day(week, today)),
    };
    let within = within.with_context(|| {
        format!("{week:?} is not a week such as 2026-W51, any date in it, `this` or `last`")
    })?;
    Ok(within.saturating_sub(within.weekday().to_monday_zero_offset().days()))
}

fn first_of(month: &str, today: Date) -> Result<Date> {
    match month {
        "this" => Ok(today.first_of_month()),
        "last" => Ok(today.first_of_month().yesterday()?.first_of_month()),
        _ => format!("{month}-01")
            .parse()
            .ok()
            .with_context(|| format!("{month:?} is not a month such as 2026-11, `this` or `last`")),
    }
}
