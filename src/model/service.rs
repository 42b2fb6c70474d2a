//! Jobs that fall due by the hour meter or by the calendar, such as an oil change.

use jiff::ToSpan;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::{Alarm, Name, rounded};

/// It falls due when the first of its two intervals has passed.
#[derive(Clone, Debug, PartialEq)]
pub struct Job {
    pub name: Name,
    /// The warning that it raises when it is due, unless a limit of the site's takes its place.
    pub alarm: Option<Alarm>,
    pub every_hours: Option<f64>,
    pub every_calendar: Option<CalendarInterval>,
    /// What the config says. The service log goes on from there.
    pub last: LastDone,
    /// Where the site's days begin.
    pub zone: TimeZone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CalendarInterval {
    Days(i32),
    Months(i32),
}

/// The hour meter and the date when a job was last done, as far as they are known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LastDone {
    pub hours: Option<f64>,
    pub date: Option<Date>,
}

/// How a job stands. What its intervals do not call for, or is not known yet, is `None`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ServiceDue {
    pub name: Name,
    pub due_at_hours: Option<f64>,
    pub hour_meter: Option<f64>,
    /// This and `days_left` are negative once it is overdue.
    pub hours_left: Option<f64>,
    pub due_on: Option<Date>,
    pub days_left: Option<i32>,
    pub due: Option<bool>,
}

impl Job {
    /// People type a name as it comes to them.
    pub fn is_called(&self, name: &str) -> bool {
        self.name.trim().to_lowercase() == name.trim().to_lowercase()
    }

    pub fn due_at_hours(&self, last: LastDone) -> Option<f64> {
        Some(rounded(last.hours? + self.every_hours?, 4))
    }

    pub fn status(&self, last: LastDone, hour_meter: Option<f64>, today: Date) -> ServiceDue {
        let due_at_hours = self.due_at_hours(last);
        let hours_left = due_at_hours.zip(hour_meter).map(|(due, hours)| due - hours);
        let due_on = last.date.zip(self.every_calendar).map(|(date, every)| match every {
            CalendarInterval::Days(days) => date.saturating_add(days.days()),
            CalendarInterval::Months(months) => date.saturating_add(months.months()),
        });
        let days_left = due_on.map(|due| (due - today).get_days());
        let by_hours = self.every_hours.map_or(Some(false), |_| Some(hours_left? <= 0.0));
        let by_calendar = self.every_calendar.map_or(Some(false), |_| Some(days_left? <= 0));
        let either = [by_hours, by_calendar].contains(&Some(true)).then_some(true);
        ServiceDue {
            name: self.name.clone(),
            due_at_hours,
            hour_meter,
            hours_left: hours_left.map(|hours| rounded(hours, 1)),
            due_on,
            days_left,
            due: either.or(by_hours.and(by_calendar)),
        }
    }
}

impl ServiceDue {
    /// `at 12250 h`, `on 2027-03-01`, or both. Once it is due, it names what has made it so.
    pub fn deadline(&self) -> String {
        let by_calendar = self.days_left.is_some_and(|days| days <= 0);
        let hours =
            self.due_at_hours.filter(|_| !by_calendar).map(|hours| format!("at {} h", rounded(hours, 1)));
        let date =
            self.due_on.filter(|_| by_calendar || self.due != Some(true)).map(|date| format!("on {date}"));
        Vec::from_iter(hours.into_iter().chain(date)).join(" or ")
    }

    /// The day on which it falls due, if the engine goes on running for so many hours a day.
    pub fn likely_date(&self, hours_a_day: Option<f64>, today: Date) -> Option<Date> {
        const FURTHEST_DAYS: f64 = 3653.0;
        let days = self.hours_left.zip(hours_a_day).map(|(left, pace)| (left / pace).ceil());
        let by_hours = days
            .filter(|days| *days <= FURTHEST_DAYS)
            .map(|days| today.saturating_add((days.max(0.0) as i32).days()));
        by_hours.into_iter().chain(self.due_on).min().filter(|_| self.due != Some(true))
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    const LAST: LastDone = LastDone { hours: Some(1000.0), date: Some(date(2026, 8, 31)) };

    fn oil_change(hour_meter: Option<f64>, today: Date) -> ServiceDue {
        let (every_hours, every_calendar) = (Some(250.0), Some(CalendarInterval::Months(6)));
        let job = Job {
            name: "Oil".into(),
            alarm: None,
            every_hours,
            every_calendar,
            last: LAST,
            zone: TimeZone::UTC,
        };
        job.status(LAST, hour_meter, today)
    }

    #[test]
    fn whichever_interval_ends_first_makes_it_due() {
        let (before, last_day) = (date(2027, 2, 27), date(2027, 2, 28));
        for (hours, today, due, deadline) in [
            (Some(1249.9), before, Some(false), "at 1250 h or on 2027-02-28"),
            (Some(1250.0), before, Some(true), "at 1250 h"),
            (Some(1001.0), last_day, Some(true), "on 2027-02-28"),
            (None, last_day, Some(true), "on 2027-02-28"),
            (None, before, None, "at 1250 h or on 2027-02-28"),
        ] {
            let status = oil_change(hours, today);
            assert_eq!((status.due, &*status.deadline()), (due, deadline));
        }
    }

    #[test]
    fn the_likely_date_goes_by_how_much_the_engine_runs() {
        let today = date(2026, 10, 1);
        let likely = |pace| oil_change(Some(1150.0), today).likely_date(pace, today).unwrap();
        let by_calendar = date(2027, 2, 28);
        assert_eq!(
            [Some(10.0), Some(0.1), Some(0.0), None].map(likely),
            [date(2026, 10, 11), by_calendar, by_calendar, by_calendar]
        );
    }
}
