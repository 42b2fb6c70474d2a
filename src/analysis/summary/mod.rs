//! Sums a trip record up in a few plain sentences. They state what was read, and name no cause.

mod aftermath;
mod blackout;
mod gap;
mod movement;
mod phrases;
mod sequence;
#[cfg(test)]
mod tests;
mod values;

use std::time::Duration;

use crate::model::switchboard::BusbarAlarm;
use crate::model::symptom::{self, BUS_VOLTAGE, Direction, ECU_FAULTS};
use crate::model::{Change, Edge, Event, Record, Time, Units};

/// A trip is read up to this long after it happened, so later values may show its effect.
const READ_WITHIN: Duration = Duration::from_secs(2);

/// A record, and the alarm in it that is to be explained.
#[derive(Clone, Copy, Debug)]
struct Trip<'a> {
    record: &'a Record,
    event: &'a Event,
    /// The time of the first trip of its burst.
    began: Time,
    /// The time of the last sample that is from before the trip was read, or before the gap in which it came.
    last_read: Option<Time>,
}

/// Fills in the record's `summary` and `subject`, and completes its `fault_codes`.
pub fn sum_up(record: &mut Record, units: Units) {
    add_fault_codes(record);
    let Some(event) = record.events.iter().find(|event| event.id == record.event) else { return };
    if event.change.raised() == Some(&BusbarAlarm::Blackout.alarm()) {
        (record.summary, record.subject) =
            (blackout::sentences(record, event).join(" "), Some(BUS_VOLTAGE.into()));
        return;
    }
    let first = record.events.iter().find(|other| Some(other.id) == event.record).unwrap_or(event);
    let trip = Trip { record, event, began: first.time, last_read: gap::last_read_before(record, first) };
    let values = values::LeadUp::of(trip);
    let sentences = [
        sequence::caveat(trip).into_iter().collect(),
        sequence::standing(trip).into_iter().collect(),
        sequence::before(trip),
        sequence::fault_codes(trip).into_iter().collect(),
        values.sentences(units),
        sequence::after(trip).into_iter().collect(),
        aftermath::breaker(trip).into_iter().collect(),
        sequence::neighbours(trip).into_iter().collect(),
        aftermath::neighbours(trip, values.unloading_began()),
    ];
    (record.summary, record.subject) = (sentences.concat().join(" "), values.subject());
}

/// The codes behind an ECU's alarm are read only after the alarm itself.
fn add_fault_codes(record: &mut Record) {
    for event in record.events.iter().filter(|event| event.device == record.device) {
        if let Change::FaultCode { edge: Edge::Raised, code } = event.change
            && (record.fault_codes.shift_remove(&code) || event.id > record.event)
        {
            record.fault_codes.insert(code);
        }
    }
}

impl<'a> Trip<'a> {
    /// The set's own events, without the trip itself.
    fn own_events(self) -> impl Iterator<Item = &'a Event> {
        let is_own = move |other: &&Event| other.device == self.event.device && other.id != self.event.id;
        self.record.events.iter().filter(is_own)
    }

    /// The last moment whose values are surely from before the trip.
    fn undisturbed_until(self) -> Time {
        self.began.minus(READ_WITHIN)
    }

    /// Whether `other` may have come before the trip though it was read after it, or the reverse. Each was
    /// read at most one alarm delay after it happened.
    fn is_too_close_to_order(self, other: &Event) -> bool {
        let circumstances = &self.record.circumstances;
        let is_later_neighbour = other.time > self.event.time && other.device != self.event.device;
        let delay_of_the_later = match is_later_neighbour {
            true => circumstances.plant_alarm_delay_seconds,
            false => circumstances.alarm_delay_seconds,
        };
        let apart = (other.time.seconds() - self.event.time.seconds()).abs();
        apart < delay_of_the_later.unwrap_or(READ_WITHIN.as_secs_f64())
    }

    /// The recorded value that the alarm is about, and the way in which it is wrong.
    fn subject(self) -> Option<(&'static str, Option<Direction>)> {
        let id = &self.event.change.raised()?.id;
        let by_alarm = symptom::subject(id).map(|key| (key, symptom::direction(id)));
        let codes = self.record.fault_codes.iter().rev().filter(|_| symptom::subject(id) == Some(ECU_FAULTS));
        let by_code = codes.filter_map(|code| Some((code.subject()?, None)));
        by_alarm.into_iter().chain(by_code).find(|(key, _)| self.record.points.contains_key(*key))
    }
}
