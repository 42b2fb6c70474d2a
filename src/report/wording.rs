//! Figures and times as a report shows them to people.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::analysis::report::{Report, Verdict};
use crate::device::logbook::{Run, RunOutcome};
use crate::model::rollup::FigureSource;
use crate::model::service::ServiceDue;
use crate::model::{LostPeriod, Time, Units};

/// Stands for a figure that is not known. It is never shown as 0.
pub const ABSENT: &str = "-";

pub const SIMULATED: &str = "SIMULATED: these figures were made up for a demonstration.";

const MOST_LOSSES: usize = 5;
const MINUTE: &str = "%Y-%m-%d %H:%M";

/// Formats a report's figures, and its times in the site's zone.
#[derive(Clone, Copy, Debug)]
pub struct Wording<'a>(pub &'a TimeZone);

impl Wording<'_> {
    /// In the hour that summer time repeats, it has the zone's abbreviation.
    pub fn time(self, time: Time) -> String {
        let civil = self.0.to_datetime(Timestamp::from_millisecond(time.0).unwrap_or_default());
        if self.0.to_ambiguous_timestamp(civil).is_ambiguous() {
            self.zoned_time(time)
        } else {
            self.format(time, MINUTE)
        }
    }

    /// The same without its date.
    pub fn clock(self, time: Time) -> String {
        self.time(time).split_once(' ').unwrap_or_default().1.into()
    }

    pub fn zoned_time(self, time: Time) -> String {
        format!("{} {}", self.format(time, MINUTE), self.abbreviation(time))
    }

    /// What is gone, and from when to when.
    pub fn lost(self, LostPeriod { what, since, until }: &LostPeriod) -> String {
        match since {
            Some(since) => format!("{what} from {} to {}", self.zoned_time(*since), self.zoned_time(*until)),
            None => format!("{what} up to {}", self.zoned_time(*until)),
        }
    }

    pub fn format(self, time: Time, pattern: &str) -> String {
        self.0
            .to_datetime(Timestamp::from_millisecond(time.0).unwrap_or_default())
            .strftime(pattern)
            .to_string()
    }

    /// Such as `CET`. A zone that has no abbreviation gives its offset, as in `UTC+04`.
    pub fn abbreviation(self, time: Time) -> String {
        let offset = self.0.to_offset_info(Timestamp::from_millisecond(time.0).unwrap_or_default());
        let short = offset.abbreviation();
        if short.starts_with(['+', '-']) { format!("UTC{short}") } else { short.into() }
    }

    pub fn number(value: Option<f64>, decimals: usize) -> String {
        value.map_or(ABSENT.into(), |value| format!("{value:.decimals$}"))
    }

    pub fn count(count: Option<impl ToString>) -> String {
        count.map_or(ABSENT.into(), |count| count.to_string())
    }

    /// A figure, marked unless it is a counter's.
    pub fn sourced(value: Option<f64>, decimals: usize, source: Option<FigureSource>) -> String {
        let mark = if source.is_some_and(|source| source != FigureSource::Counter) { "~" } else { "" };
        format!("{mark}{}", Self::number(value, decimals))
    }

    /// A share, which is above 1 for an overload. Anything below 1 is at most 99.9%.
    pub fn percent(share: Option<f64>) -> String {
        match share {
            None => ABSENT.into(),
            Some(share @ 1.0..) => format!("{:.0}%", share * 100.0),
            Some(share) => format!("{:.1}%", (share * 100.0).min(99.9)),
        }
    }

    pub fn length(seconds: f64) -> String {
        match seconds.round() as u64 {
            seconds @ ..120 => format!("{seconds} s"),
            // Minutes are cut and not rounded, so that a test which fell short does not read as long enough.
            seconds @ ..3600 => format!("{} min", seconds / 60),
            seconds @ ..172_800 => format!("{} h {} min", seconds / 3600, seconds % 3600 / 60),
            seconds => format!("{:.1} days", seconds as f64 / 86_400.0),
        }
    }

    pub fn time_to_load(seconds: Option<f64>, uncertainty: Option<f64>) -> String {
        seconds
            .zip(uncertainty)
            .map_or(ABSENT.into(), |(seconds, either_way)| format!("{seconds:.1} ± {either_way:.1} s"))
    }

    pub fn outcome(run: &Run) -> String {
        match run.trips.last().filter(|_| run.outcome == RunOutcome::Tripped) {
            Some(trip) => format!("tripped: {}", trip.text),
            None => run.outcome.to_string().replace('_', " "),
        }
    }

    pub fn fuel(litres: Option<f64>, decimals: usize, source: Option<FigureSource>, units: Units) -> String {
        Self::sourced(litres.map(|litres| units.convert(litres, "L")), decimals, source)
    }

    /// With who says so, if it was not `sgd`.
    pub fn cause(run: &Run) -> String {
        run.corrected_by.iter().fold(run.cause.words(), |cause, by| format!("{cause} (corrected by {by})"))
    }

    pub fn verdict(verdict: Verdict) -> &'static str {
        match verdict {
            Verdict::Met => "met",
            Verdict::NotMet => "NOT MET",
            Verdict::Unknown => "cannot tell",
        }
    }

    /// How far a job is from being due, or past it.
    pub fn left(job: &ServiceDue) -> String {
        let is_due = job.due == Some(true);
        let hours = job
            .hours_left
            .filter(|hours| !is_due || *hours <= 0.0)
            .map(|hours| format!("{:.1} h", hours.abs()));
        let days =
            job.days_left.filter(|days| !is_due || *days <= 0).map(|days| format!("{} days", days.abs()));
        let amounts = Vec::from_iter(hours.into_iter().chain(days));
        match job.due {
            Some(true) => format!("DUE, {} over", amounts.join(" and ")),
            Some(false) => format!("{} left", amounts.join(" or ")),
            None => "not known".into(),
        }
    }

    pub fn seen(complete: bool) -> String {
        if complete { "all" } else { "in part" }.into()
    }
}

/// The report's title, and the lines under it.
pub fn heading(report: &Report) -> (String, Vec<String>) {
    let (words, Report { site, since, until, time_zone, .. }) = (Wording(&report.period.zone), report);
    let whose = report.device.iter().fold(site.to_string(), |site, device| format!("{device} at {site}"));
    // For a day, a month and a week: its name, a time's place in it, and the place at which it begins.
    let kinds = [
        ("%A %-d %B %Y", "%T", "00:00:00"),
        ("%B %Y", "%d %T", "01 00:00:00"),
        ("week %-V of %G", "%u %T", "1 00:00:00"),
    ];
    let named = kinds.into_iter().filter_map(|(name, position, start)| {
        let (first, begins) = (words.format(*since, name), |time| words.format(time, position) == start);
        let is_one = begins(*since) && first == words.format(Time(until.0 - 1), name);
        is_one.then(|| (begins(*until), first))
    });
    // On the first of a month, the month so far is also the day so far.
    let title = match named.min_by_key(|(is_whole, name)| (!is_whole, *name != words.format(*since, "%B %Y")))
    {
        Some((true, name)) => format!("Report for {whose}, {name}"),
        Some((false, name)) => format!("Report for {whose}, {name} so far"),
        None => format!("Report for {whose}"),
    };
    let period = format!("From {} to {} ({time_zone}).", words.time(*since), words.time(*until));
    let simulated = report.simulated.then(|| SIMULATED.into());
    let lost = Vec::from_iter(report.lost.iter().take(MOST_LOSSES).map(|lost| words.lost(lost)));
    let more = if report.lost.len() > MOST_LOSSES { "; and more, which the JSON lists" } else { "" };
    let lost =
        (!lost.is_empty()).then(|| format!("INCOMPLETE: stored data was lost: {}{more}.", lost.join("; ")));
    (title, [period].into_iter().chain(simulated).chain(lost).collect())
}
