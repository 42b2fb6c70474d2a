//! The two clocks: the monotonic one measures intervals, and the wall clock only stamps.

use std::fmt;
use std::ops::Range;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::input::Interval;

/// The monotonic clock. It is tokio's, so that tests can pause it.
pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

/// A wall-clock time in Unix milliseconds, shown as RFC 3339 in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

impl Time {
    pub fn now() -> Self {
        Timestamp::now().into()
    }

    /// The times that a person's text may mean in `zone`: a date is all of its day, and a time in the
    /// hour that summer time repeats reaches from its first pass to its second. A period begins at the
    /// start of one such range, and ends at the end of another.
    pub fn parse(text: &str, zone: &TimeZone) -> Result<Range<Self>, String> {
        let text = text.trim();
        let instant = |time: Self| time..time;
        // A time as the tools print it, with its zone's short name, can be pasted back.
        let named = || {
            let (civil, name) = text.rsplit_once(' ')?;
            let zone = if name == "UTC" { &TimeZone::UTC } else { zone };
            let passes = zone.to_ambiguous_timestamp(civil.parse().ok()?);
            let mut passes = [passes.earlier().ok()?, passes.later().ok()?].into_iter();
            Some(instant(passes.find(|pass| zone.to_offset_info(*pass).abbreviation() == name)?.into()))
        };
        let local = || {
            let first = text.parse::<DateTime>().ok()?;
            let is_date = !text.contains([':', 'T', 't', ' ']) && text.parse::<Date>().is_ok();
            if is_date {
                let next = first.date().tomorrow().ok()?.at(0, 0, 0, 0);
                return Some(zone.to_timestamp(first).ok()?.into()..zone.to_timestamp(next).ok()?.into());
            }
            let passes = zone.to_ambiguous_timestamp(first);
            Some(passes.compatible().ok()?.into()..passes.later().ok()?.into())
        };
        let ago = || Some(instant(Self::now().minus(text.parse::<Interval>().ok()?.0)));
        let exact = text.parse::<Timestamp>().ok().map(|time| instant(time.into()));
        exact
            .or_else(named)
            .or_else(local)
            .or_else(ago)
            .ok_or_else(|| "expected a time such as 2h, 2026-12-21 or 2026-12-21T03:00:00Z".into())
    }

    /// The last time that the text may mean. A date takes in its whole day, but not the next midnight.
    pub fn last_of(text: &str, zone: &TimeZone) -> Result<Self, String> {
        let times = Self::parse(text, zone)?;
        let is_whole_day = !text.contains(':') && times.start < times.end;
        Ok(times.end.minus(Duration::from_millis(is_whole_day.into())))
    }

    /// As a table has it: `2026-12-21 04:07:11.054 CET`.
    pub fn in_zone(self, zone: &TimeZone) -> String {
        let zoned = Timestamp::from_millisecond(self.0).unwrap_or_default().to_zoned_datetime(zone.clone());
        zoned.strftime("%F %T%.3f %Z").to_string()
    }

    pub fn date(self, zone: &TimeZone) -> Date {
        zone.to_datetime(Timestamp::from_millisecond(self.0).unwrap_or_default()).date()
    }

    /// When that day begins. One beyond the range of times begins at the end of that range.
    pub fn midnight(date: Date, zone: &TimeZone) -> Self {
        let beyond = if date.year() < 0 { Timestamp::MIN } else { Timestamp::MAX };
        zone.to_timestamp(date.at(0, 0, 0, 0)).unwrap_or(beyond).into()
    }

    pub fn minus(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(duration.as_millis() as i64))
    }

    pub fn plus(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_millis() as i64))
    }

    /// Whether this difference between the two clocks means that the wall clock was set. A smaller one comes
    /// from reading them one after the other.
    pub fn is_step(millis: i64) -> bool {
        millis.unsigned_abs() > 200
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1000.0
    }
}

impl From<Timestamp> for Time {
    fn from(timestamp: Timestamp) -> Self {
        Self(timestamp.as_millisecond())
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", Timestamp::from_millisecond(self.0).unwrap_or_default())
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        Timestamp::deserialize(source).map(Self::from)
    }
}

/// One moment on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub instant: Instant,
    pub time: Time,
}

impl Moment {
    pub fn now() -> Self {
        Self { instant: now(), time: Time::now() }
    }

    /// The time of `other` by the wall clock as it stood at this moment, whatever step lies between.
    pub fn stamp(self, other: Self) -> Time {
        let steady = self
            .time
            .plus(other.instant.saturating_duration_since(self.instant))
            .minus(self.instant.saturating_duration_since(other.instant));
        if Time::is_step(steady.0.saturating_sub(other.time.0)) { steady } else { other.time }
    }
}
