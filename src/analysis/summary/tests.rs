//! Records made by hand, with the trip at second 0.

use super::*;
use crate::model::symptom::{BREAKER, FREQUENCY, FUEL, MAINS, POWER};
use crate::model::{Alarm, AlarmClass, Caption, Change, Edge, FaultCode, Sample, StandingAlarm, Value};

const OIL: &str = "engine.oil_pressure";

fn at(seconds: f64) -> Time {
    Time(1_000_000 + (seconds * 1000.0) as i64)
}

fn sample(key: &str, (seconds, value): (f64, f64)) -> Sample {
    let value = if key == BREAKER { Value::Flag(value == 1.0) } else { Value::Number(value) };
    Sample { time: at(seconds), values: [(key.into(), value)].into() }
}

/// A sample each second of the record.
fn dense(value: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
    (-60..10).map(f64::from).map(|second| (second, value(second))).collect()
}

struct Story(Record);

impl Story {
    fn of(trip: &str) -> Self {
        let record = Record { device: "dg1".into(), time: at(0.0), complete: true, ..Record::default() };
        Self(record).alarm(0.0, "dg1", AlarmClass::Shutdown, trip)
    }

    fn event(mut self, seconds: f64, device: &str, change: Change, text: &str) -> Self {
        self.0.events.push(Event::new(device.into(), at(seconds), change, text.into()));
        self
    }

    fn alarm(self, seconds: f64, device: &str, class: AlarmClass, id: &str) -> Self {
        let change = Change::Alarm { edge: Edge::Raised, alarm: Alarm::new(class, id) };
        self.event(seconds, device, change, &phrases::capitalised(id))
    }

    fn values(mut self, key: &str, readings: &[(f64, f64)]) -> Self {
        self.0.points.insert(key.into(), Caption::built_in(&key.into()));
        self.0.samples.extend(readings.iter().map(|reading| sample(key, *reading)));
        self
    }

    fn neighbour(mut self, name: &str, readings: &[(f64, f64)]) -> Self {
        self.0
            .neighbours
            .insert(name.into(), readings.iter().map(|reading| sample(POWER, *reading)).collect());
        self
    }

    fn told(Self(mut record): Self) -> Record {
        record.samples.sort_by_key(|sample| sample.time);
        record.event = 1 + record.events.iter().filter(|event| event.time < at(0.0)).count() as u64;
        record.events.sort_by_key(|event| event.time);
        for (event, id) in record.events.iter_mut().zip(1..) {
            event.id = id;
            event.record = event.change.raised().filter(|alarm| alarm.class.trips()).map(|_| id);
        }
        sum_up(&mut record, Units::Metric);
        record
    }

    fn summary(self) -> String {
        Self::told(self).summary
    }
}

#[test]
fn it_tells_the_warning_the_fall_the_breaker_and_the_neighbour() {
    let story = Story::of("low_oil_pressure")
        .alarm(-14.0, "dg1", AlarmClass::Warning, "low_oil_pressure")
        .values(OIL, &dense(|second| (95.0 - (second + 1.0) * 16.25).clamp(0.0, 420.0)))
        .values(POWER, &dense(|second| if second < -1.0 { 250.0 } else { 0.0 }))
        .values(BREAKER, &[(-5.0, 1.0), (0.8, 0.0)])
        .neighbour("dg2", &[(-4.0, 100.0), (5.0, 103.0)])
        .neighbour("dg3", &[(-4.0, 200.0), (-0.5, 300.0), (5.0, 450.0)]);
    let record = Story::told(story);
    assert_eq!(
        record.summary,
        "Warning “Low oil pressure” 14 s earlier. Oil pressure fell from 420 to 79 kPa in 21 s. \
         The breaker was open within 0.8 s. dg3 took up 250 kW."
    );
    assert_eq!(record.subject.as_deref(), Some(OIL));
}

#[test]
fn a_step_between_two_samples_is_no_ramp_and_the_trips_effect_is_no_cause() {
    let story = Story::of("gen_overpower_2")
        .values(POWER, &[(-30.0, 275.0), (-23.0, 275.0), (-16.0, 560.0), (-9.0, 561.0), (-0.5, 0.0)])
        .values("gen.current.a", &[(-23.0, 400.0), (-16.0, 820.0)])
        .values(FREQUENCY, &[(-8.0, 50.0), (-0.5, 31.0)]);
    assert_eq!(story.summary(), "Gen active power rose from 275 to 560 kW within 7 s, 16 s before the trip.");
}

#[test]
fn it_says_when_the_samples_are_too_few() {
    let story =
        Story::of("gen_underfrequency_2").values(FREQUENCY, &[(-13.0, 50.0), (-6.0, 50.01), (1.0, 50.0)]);
    assert_eq!(
        story.summary(),
        "Gen frequency was 50.01 Hz when read 6 s earlier. \
         The samples are too few to show what led up to it: there is none for 7 s."
    );
    assert_eq!(Story::of("emergency_stop").summary(), "No values were read before it.");
    let unread =
        Story::of("emergency_stop").values(POWER, &dense(|_| 250.0)).neighbour("dg2", &[(-4.0, 9.0)]);
    assert_eq!(
        unread.summary(),
        "No recorded value had moved sharply. The samples are too few to show what dg2 did."
    );
}

#[test]
fn the_phase_that_moved_is_the_subject() {
    let story = Story::of("gen_overcurrent_1")
        .values("gen.current.a", &dense(|_| 400.0))
        .values("gen.current.b", &dense(|second| if second < -3.0 { 400.0 } else { 900.0 }));
    assert_eq!(story.summary(), "Gen current B rose from 400 to 900 A within 1.0 s.");
}

#[test]
fn an_empty_tank_and_a_breaker_that_stays_closed_are_told() {
    let story = Story::of("emergency_stop").values(FUEL, &dense(|_| 2.0)).values(BREAKER, &dense(|_| 1.0));
    assert_eq!(
        story.summary(),
        "Fuel level was 2 % when the trip was read. No recorded value had moved sharply. \
         The breaker was still closed 9 s later."
    );
}

#[test]
fn a_trip_found_after_a_gap_has_the_last_values_and_their_age() {
    let mut story =
        Story::of("start_failure").values("battery.voltage", &[(-69.0, 25.3), (-68.0, 19.0), (-67.0, 14.1)]);
    story.0.events[0].time_quality.after_gap = true;
    assert_eq!(
        story.summary(),
        "It happened while the set was not being read, and the last values are from 67 s earlier. \
         Battery voltage fell from 25.3 to 14.1 V in 2.0 s, 67 s before the trip."
    );
}

#[test]
fn of_many_events_the_first_and_the_last_are_told() {
    let failure = Change::State { point: MAINS.into(), from: Value::Flag(true), to: Value::Flag(false) };
    let mut story = Story::of("emergency_stop")
        .event(-50.0, "dg1", failure, "Mains normal")
        .alarm(-3.0, "dg2", AlarmClass::Trip, "overspeed")
        .alarm(1.0, "dg1", AlarmClass::Trip, "underspeed");
    for number in 1..=20 {
        story = story.alarm(f64::from(number - 30), "dg1", AlarmClass::Warning, &format!("input_{number}"));
    }
    assert_eq!(
        story.summary(),
        "The mains failed 50 s earlier. Then came 18 other events. Warning “Input 19” 11 s earlier. \
         Warning “Input 20” 10 s earlier. No values were read before it. It also tripped on “Underspeed”. \
         dg2 tripped on “Overspeed” 3 s earlier."
    );
}

#[test]
fn an_ecu_shutdown_is_told_by_its_codes_whether_they_stood_before_or_were_read_after() {
    let code = |spn| FaultCode { spn, fmi: None, fmi_oc: Some(0x101) };
    let mut story = Story::of("ecu_alarm")
        .event(0.7, "dg1", Change::FaultCode { edge: Edge::Raised, code: code(100) }, "")
        .event(0.9, "dg2", Change::FaultCode { edge: Edge::Raised, code: code(190) }, "")
        .values(OIL, &[(-9.0, 420.0), (-6.0, 300.0), (-3.0, 110.0)]);
    story.0.fault_codes.insert(code(653));
    let record = Story::told(story);
    assert_eq!(
        record.summary,
        "The ECU reported “Oil pressure” (SPN 100) and “Injector of cylinder 3” (SPN 653). \
         Oil pressure fell from 420 to 110 kPa in 6 s."
    );
    assert_eq!(record.subject.as_deref(), Some(OIL));
}

#[test]
fn a_slow_drift_is_no_part_of_the_fall_that_follows_it() {
    let readings =
        [(-53.0, 315.0), (-39.0, 271.0), (-25.0, 239.0), (-18.0, 234.0), (-10.0, -13.0), (-3.0, -53.0)];
    let story = Story::of("gen_reverse_power_1").values(POWER, &readings);
    assert_eq!(story.summary(), "Gen active power fell from 234 to −53 kW in 15 s.");
}

#[test]
fn a_rise_far_beyond_the_sets_own_load_is_not_passed_off_as_that() {
    let story = Story::of("emergency_stop")
        .values(POWER, &dense(|second| if second < 1.0 { 100.0 } else { 0.0 }))
        .neighbour("dg2", &[(-4.0, 100.0), (5.0, 480.0)]);
    assert!(story.summary().ends_with("dg2 took up 380 kW, though dg1 had carried only 100 kW."));
}

#[test]
fn a_fall_in_the_last_two_seconds_is_told() {
    let falling = |key, trip, from, to| {
        Story::of(trip).values(key, &dense(|second| if second < -1.5 { from } else { to })).summary()
    };
    for trip in ["gen_phase_loss", "gen_undervoltage_1"] {
        assert_eq!(
            falling("gen.voltage.ab", trip, 400.0, 231.0),
            "Gen voltage A-B fell from 400 to 231 V within 1.0 s."
        );
    }
    assert_eq!(
        falling("gen.voltage.bc", "gen_voltage_unbalance_1", 400.0, 231.0),
        "Gen voltage B-C fell from 400 to 231 V within 1.0 s, perhaps as the trip's effect."
    );
    assert_eq!(
        falling(FREQUENCY, "gen_rocof_1", 50.0, 47.0),
        "Gen frequency fell from 50 to 47 Hz within 1.0 s, perhaps as the trip's effect."
    );
    assert_eq!(
        falling(OIL, "engine_fault", 420.0, 90.0),
        "Oil pressure fell from 420 to 90 kPa within 1.0 s, perhaps as the trip's effect."
    );
}

#[test]
fn a_movement_against_the_alarms_direction_is_not_denied() {
    let story =
        Story::of("gen_overpower_1").values(POWER, &dense(|second| if second < -4.5 { 400.0 } else { 90.0 }));
    assert_eq!(story.summary(), "Gen active power fell from 400 to 90 kW within 1.0 s.");
}

#[test]
fn an_alarm_that_stood_is_told_once() {
    let mut story = Story::of("low_oil_pressure").alarm(-9.0, "dg1", AlarmClass::Warning, "input_1");
    story.0.circumstances.standing =
        Vec::from([("low_oil_pressure", -68.0), ("input_1", -9.0)].map(|(id, since)| {
            let text = phrases::capitalised(id).into();
            StandingAlarm { alarm: Alarm::new(AlarmClass::Warning, id), text, since: at(since) }
        }));
    assert_eq!(
        story.summary(),
        "Already standing: warning “Low oil pressure” (first read 68 s earlier). Warning “Input 1” 9 s earlier. \
         No values were read before it."
    );
}

#[test]
fn the_values_that_end_a_gap_are_not_from_before_the_trip() {
    let after_a_gap = |readings: &[(f64, f64)], is_marked: bool| {
        let mut story = Story::of("low_oil_pressure").values(OIL, readings);
        story.0.events[0].time_quality.after_gap = true;
        let contact = Change::Link { edge: Edge::Cleared };
        if is_marked { story.event(-0.1, "dg1", contact, "") } else { story }.summary()
    };
    for is_marked in [true, false] {
        assert_eq!(
            after_a_gap(&[(-31.0, 420.0), (-30.0, 420.0), (-0.1, 0.0)], is_marked),
            "It happened while the set was not being read, and the last values are from 30 s earlier. \
             Oil pressure was 420 kPa when read 30 s earlier."
        );
        assert_eq!(
            after_a_gap(&[(-0.1, 0.0)], is_marked),
            "It happened while the set was not being read. No values were read before it."
        );
    }
}

#[test]
fn the_nearest_trips_are_named_and_close_ones_are_not_ordered() {
    let with_delay = |seconds| {
        let mut story = Story::of("emergency_stop");
        for (name, second) in [("dg2", -50.0), ("dg3", -30.0), ("dg4", -12.0), ("dg5", 0.9)] {
            story = story.alarm(second, name, AlarmClass::Trip, "overspeed");
        }
        story.0.circumstances.plant_alarm_delay_seconds = Some(seconds);
        story.summary()
    };
    let rest = "dg4 tripped on “Overspeed” 12 s earlier and 2 more.";
    assert!(with_delay(0.5).ends_with(&format!("dg5 tripped on “Overspeed” 0.9 s later, {rest}")));
    assert!(with_delay(1.5).ends_with(&format!("0.9 s later (too close to tell which came first), {rest}")));
}

#[test]
fn a_blackout_is_told_as_its_cascade() {
    let record =
        Record { device: "port".into(), time: at(0.0), restored: Some(at(41.0)), ..Record::default() };
    let blackout = Change::Alarm { edge: Edge::Raised, alarm: BusbarAlarm::Blackout.alarm() };
    let mut story = Story(record)
        .alarm(-2.5, "dg2", AlarmClass::Trip, "reverse_power")
        .alarm(-0.4, "dg1", AlarmClass::Trip, "overcurrent")
        .alarm(-1.0, "emergency", AlarmClass::Trip, "overspeed")
        .event(0.0, "port", blackout, "Blackout")
        .neighbour("dg1", &[(-6.0, 470.0), (-2.0, 800.0), (-1.0, 940.0), (0.0, 0.0)])
        .neighbour("dg2", &[(-6.0, 470.0)]);
    story.0.neighbours["dg1"][2].values.insert("gen.load".into(), Value::Number(188.0));
    assert_eq!(
        Story::told(story).summary,
        "2.5 s before the blackout, dg2 tripped on reverse power. \
         dg1 took 940 kW, 188% of its rating, and tripped 2.1 s later on overcurrent. port was dead for 41 s."
    );
}
