//! What the values before a trip say, and whether there are enough of them.

use std::time::Duration;

use super::Trip;
use super::movement::{Movement, TimedNumber};
use super::phrases::{amount, between, number};
use crate::model::symptom::{Direction, FREQUENCY, FUEL, POWER};
use crate::model::{Caption, Name, Time, Units, Value, series};

const MOST_MOVEMENTS: usize = 3;

/// A fault can build up and trip a set between two samples that are further apart than this.
const SPARSE: Duration = Duration::from_secs(3);

/// The time before a trip in which the samples must be dense, to show that nothing moved.
const LEAD_UP: Duration = Duration::from_secs(15);

/// A tank this low is worth a mention even if its level stood still, in percent.
const NEARLY_EMPTY: f64 = 10.0;

/// Keys that move with another, by their beginnings. Once that one is told, they add nothing.
const ECHOES: [(&str, &[&str]); 4] = [
    (POWER, &["gen.current", "gen.load", "gen.reactive_power", "gen.apparent_power", "gen.power_factor"]),
    ("gen.current", &["gen.load", "gen.apparent_power"]),
    (FREQUENCY, &["engine.speed", "bus.frequency", "mains.frequency"]),
    ("engine.speed", &[FREQUENCY]),
];

/// One value's samples before the trip.
#[derive(Debug)]
struct Trace<'a> {
    key: &'a Name,
    caption: &'a Caption,
    readings: Vec<TimedNumber>,
    movement: Option<Movement>,
    /// Whether that movement shows only in the last samples, where it may be the trip's effect.
    is_late: bool,
}

#[derive(Debug)]
pub struct LeadUp<'a> {
    trip: Trip<'a>,
    subject: Option<Trace<'a>>,
    /// The greatest movement first, and the late ones last.
    others: Vec<Trace<'a>>,
}

/// A key without its phase.
fn quantity(key: &str) -> &str {
    match key.rsplit_once('.') {
        Some((stem, "a" | "b" | "c" | "ab" | "bc" | "ca")) => stem,
        _ => key,
    }
}

fn echoes(key: &str, told: &str) -> bool {
    let followers = ECHOES.iter().filter(|(leader, _)| *leader == quantity(told)).flat_map(|(_, keys)| *keys);
    quantity(key) == quantity(told) || followers.into_iter().any(|follower| key.starts_with(follower))
}

impl<'a> LeadUp<'a> {
    pub fn of(trip: Trip<'a>) -> Self {
        let (subject, direction) = trip.subject().unzip();
        let is_subject = |key: &str| subject.map(quantity) == Some(quantity(key));
        let is_number = |key: &Name| {
            trip.record.samples.iter().any(|sample| matches!(sample.values.get(key), Some(Value::Number(_))))
        };
        let mut traces: Vec<Trace> = (trip.record.points.iter().filter(|(key, _)| is_number(key)))
            .map(|(key, caption)| {
                Trace::of(trip, key, caption, direction.flatten().filter(|_| is_subject(key)))
            })
            .collect();
        // Shares are compared roughly, so that like movements keep their order: the first phase is told, and
        // power before current.
        traces.sort_by_key(|trace| {
            let tenths = trace.movement.map(|movement| (movement.share() * 10.0).round() as i64);
            let is_dead = trace.readings.iter().all(|(_, value)| *value == 0.0);
            // Of the late ones, that which moved first is the likeliest to have led to the rest.
            let late = trace.movement.filter(|_| trace.is_late).map(|movement| movement.to.0);
            (tenths.is_none(), late, std::cmp::Reverse(tenths), is_dead)
        });
        let subject = traces.iter().position(|trace| is_subject(trace.key)).map(|place| traces.remove(place));
        Self { trip, subject, others: traces }
    }

    pub fn subject(&self) -> Option<Name> {
        self.subject.as_ref().map(|trace| trace.key.clone())
    }

    fn traces(&self) -> impl Iterator<Item = &Trace<'a>> {
        self.subject.iter().chain(&self.others)
    }

    /// When the set began to lose its load, if that was before the trip.
    pub fn unloading_began(&self) -> Option<Time> {
        let power = self.traces().find(|trace| &**trace.key == POWER && !trace.is_late)?.movement?;
        (!power.rose() && !power.returned).then_some(power.from.0)
    }

    pub fn sentences(&self, units: Units) -> Vec<String> {
        if self.traces().all(|trace| trace.readings.is_empty()) {
            return vec!["No values were read before it.".into()];
        }
        // Once the subject has explained the trip, the collapse that follows any trip adds nothing.
        let subject_led = self.subject.as_ref().is_some_and(Trace::led_up);
        let is_worth_telling = |trace: &&Trace| trace.movement.is_some() && !(subject_led && trace.is_late);
        let moved: Vec<&Trace> = self.traces().filter(is_worth_telling).collect();
        let leads = |trace: &Trace| [POWER, FREQUENCY].contains(&&**trace.key);
        let mut told: Vec<&Trace> = self.subject.iter().collect();
        for &trace in &moved {
            let mut speakers = told.iter().chain(moved.iter().filter(|other| leads(other) && !leads(trace)));
            let is_echo = speakers.any(|other| {
                let speaks = other.led_up() || (other.is_late && trace.is_late);
                other.key == trace.key || (speaks && echoes(trace.key, other.key))
            });
            if !is_echo && told.len() < MOST_MOVEMENTS {
                told.push(trace);
            }
        }
        let is_low = |trace: &&Trace| trace.readings.last().is_some_and(|(_, level)| *level <= NEARLY_EMPTY);
        let is_untold = told.iter().all(|trace| &**trace.key != FUEL);
        told.extend(self.others.iter().find(|trace| is_untold && &**trace.key == FUEL).filter(is_low));

        let mut sentences: Vec<String> = told.iter().map(|trace| trace.sentence(self.trip, units)).collect();
        let is_explained = subject_led || (self.subject.is_none() && self.traces().any(Trace::led_up));
        match self.longest_pause() {
            _ if is_explained || !self.trip.event.time_quality.is_exact() => {}
            Some((from, to)) => sentences.push(format!(
                "The samples are too few to show what led up to it: there is none for {}.",
                between(from, to)
            )),
            None if moved.is_empty() => sentences.push("No recorded value had moved sharply.".into()),
            None => {}
        }
        sentences
    }

    /// The longest recent pause in the samples of the subject, or else of any value, if it is too long.
    fn longest_pause(&self) -> Option<(Time, Time)> {
        let Trip { record, began, .. } = self.trip;
        let pauses =
            self.traces().take(if self.subject.is_some() { 1 } else { usize::MAX }).flat_map(|trace| {
                let read = record.samples.iter().filter(|sample| sample.values.contains_key(trace.key));
                let mut times: Vec<Time> =
                    read.map(|sample| sample.time).filter(|time| *time < began).collect();
                // A value that was never read has been missing for as long as the record lasts.
                if times.is_empty() {
                    times.extend(record.samples.first().map(|sample| sample.time));
                }
                times.push(began);
                Vec::from_iter(times.windows(2).map(|pair| (pair[0], pair[1])))
            });
        pauses
            .filter(|(from, to)| *to > began.minus(LEAD_UP) && from.plus(SPARSE) < *to)
            .max_by_key(|(from, to)| to.0.saturating_sub(from.0))
    }
}

impl<'a> Trace<'a> {
    /// A movement in the alarm's own `direction` counts up to the last sample, as that may be all that there
    /// is to see of a quick fault. Any other that shows only in the last samples is late.
    fn of(trip: Trip, key: &'a Name, caption: &'a Caption, direction: Option<Direction>) -> Self {
        let mut readings = series(&trip.record.samples, key);
        readings.retain(|(time, _)| Some(*time) <= trip.last_read);
        let early = &readings[..readings.partition_point(|(time, _)| *time <= trip.undisturbed_until())];
        let find = |readings, direction| Movement::find(readings, caption.unit.as_deref(), direction);
        let as_the_alarm_says = direction.and_then(|_| {
            let undisturbed = find(early, direction);
            let has_returned =
                |movement: Movement| undisturbed.is_some_and(|seen| seen.returned && seen.to == movement.to);
            let to_the_last = find(&readings, direction);
            to_the_last
                .map(|movement| Movement { returned: has_returned(movement), ..movement })
                .or(undisturbed)
        });
        let leading = as_the_alarm_says.or_else(|| find(early, None));
        let movement = leading.or_else(|| find(&readings, None));
        Self { key, caption, movement, is_late: leading.is_none() && movement.is_some(), readings }
    }

    fn led_up(&self) -> bool {
        self.movement.is_some() && !self.is_late
    }

    fn sentence(&self, trip: Trip, units: Units) -> String {
        let (text, metric) = (&self.caption.text, self.caption.unit.as_deref());
        let (unit, shown) =
            (metric.map(|unit| units.name(unit)), |value| units.convert(value, metric.unwrap_or_default()));
        let Some(movement @ Movement { from, to, .. }) = self.movement else {
            return match self.readings.last() {
                Some((time, value)) if *time == trip.began => {
                    format!("{text} was {} when the trip was read.", amount(shown(*value), unit))
                }
                Some((time, value)) => {
                    format!(
                        "{text} was {} when read {} earlier.",
                        amount(shown(*value), unit),
                        between(*time, trip.began)
                    )
                }
                None => format!("{text} was not read before it."),
            };
        };
        let ending = match movement.returned {
            true => ", and came back".into(),
            false if self.is_late => ", perhaps as the trip's effect".into(),
            false if to.0.plus(SPARSE * 2) < trip.began => {
                format!(", {} before the trip", between(to.0, trip.began))
            }
            false => String::new(),
        };
        format!(
            "{text} {} from {} to {} {} {}{ending}.",
            if movement.rose() { "rose" } else { "fell" },
            number(shown(from.1), unit),
            amount(shown(to.1), unit),
            if movement.followed { "in" } else { "within" },
            between(from.0, to.0),
        )
    }
}
