//! The set in trouble, the set that stands by, and the bound on an alarm's delay.

use super::*;
use crate::model::symptom::{BREAKER, FREQUENCY, MAINS, POWER};

impl PlannerBench {
    fn settled(model: &str, count: usize) -> Self {
        let mut bench = Self::rs485(model, count);
        bench.run(70 * SECOND);
        bench
    }

    /// The seconds after `since` at which a key was asked for.
    pub(super) fn reads(&self, device: usize, key: &str, since: Instant) -> Vec<f64> {
        let span = self.sets[device].profile.span_of(key).unwrap();
        let reads =
            self.requests.iter().filter(|(_, read)| read.device == device && read.wanted.covers(span));
        reads.filter_map(|(at, _)| Some(at.checked_duration_since(since)?.as_secs_f64())).collect()
    }

    /// How often a key is read while the bench runs for `seconds`.
    fn count_reads(&mut self, device: usize, key: &str, seconds: u32) -> usize {
        let began = self.now;
        self.run(seconds * SECOND);
        self.reads(device, key, began).len()
    }

    fn raise(&mut self, device: usize, class: AlarmClass, id: &str) -> Duration {
        let field = self.sets[device].profile.field(class).unwrap();
        let bit = field.bits_of(id).next().unwrap();
        self.delay(device, class, bit.0 - Bit::new(field.span.start, 0).0)
    }

    /// Clears every alarm, and waits for the sets to be forgiven.
    fn calm_down(&mut self, random: &mut fastrand::Rng) {
        for set in &mut self.sets {
            for field in &set.profile.fields {
                set.image[field.span.range()].fill(0);
                field.live.iter().chain(&field.latch).for_each(|bit| bit.write(&mut set.image, false));
            }
            set.show(BREAKER, Value::Flag(true));
        }
        self.run(SECOND.mul_f64(65.0 + 7.0 * random.f64()));
    }
}

pub(super) fn longest_pause(reads: &[f64]) -> f64 {
    reads.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max)
}

#[test]
fn a_sag_its_trip_and_the_breaker_are_seen_on_a_full_wire() {
    let (mut bench, mut random) = (PlannerBench::settled("hpm6", 8), fastrand::Rng::with_seed(3));
    let mut in_sags = Vec::new();
    for trial in 0..24 {
        let (device, began) = (trial % 8, bench.now);
        bench.sets[device].show(FREQUENCY, Value::Number(47.0));
        let warned = bench.raise(device, AlarmClass::Warning, "gen_underfrequency_1");
        bench.run(3 * SECOND - warned);
        in_sags.push(bench.reads(device, FREQUENCY, began).iter().filter(|at| **at < 3.0).count());

        bench.sets[device].show(FREQUENCY, Value::Number(50.0));
        bench.raise(device, AlarmClass::Trip, "gen_underfrequency_2");
        let tripped = bench.now;
        // A breaker takes its time, and the first read may be too early for it.
        bench.run(SECOND.mul_f64(0.4 * random.f64()));
        bench.sets[device].show(BREAKER, Value::Flag(false));
        let opened = bench.now;
        bench.run(10 * SECOND - (opened - tripped));
        let after = bench.reads(device, FREQUENCY, tripped);
        let breaker = bench.reads(device, BREAKER, opened)[0] + (opened - tripped).as_secs_f64();
        assert!(after.len() >= 10 && breaker < 1.45, "{after:?}, and the breaker after {breaker} s");
        assert!((0..8).all(|neighbour| !bench.reads(neighbour, POWER, tripped).is_empty()));
        bench.calm_down(&mut random);
    }
    assert!(
        in_sags.iter().all(|count| *count >= 2) && in_sags.iter().sum::<usize>() >= 3 * 24,
        "{in_sags:?}"
    );
    assert_eq!(bench.expired, 0);
}

#[test]
fn a_neighbours_trip_is_not_held_up_meanwhile() {
    let (mut bench, mut random) = (PlannerBench::settled("hpm6", 8), fastrand::Rng::with_seed(4));
    let mut delays: Vec<Duration> = (0..40)
        .map(|trial| {
            bench.raise(trial % 8, AlarmClass::Warning, "gen_overpower_1");
            bench.raise(trial % 8, AlarmClass::Trip, "gen_overpower_2");
            bench.run(SECOND.mul_f64(8.0 * random.f64()));
            let delay = bench.raise((trial + random.usize(1..8)) % 8, AlarmClass::Trip, "emergency_stop");
            bench.run(10 * SECOND);
            bench.calm_down(&mut random);
            delay
        })
        .collect();
    delays.sort();
    assert!(delays[37] < SECOND.mul_f64(1.05), "{delays:?}");
    assert_eq!(bench.expired, 0);
}

#[test]
fn the_value_that_an_alarm_is_about_is_read_most_often() {
    let mut bench = PlannerBench::settled("hpm6", 8);
    bench.raise(2, AlarmClass::Warning, "bus_underfrequency_1");
    assert!(bench.count_reads(2, "bus.frequency", 10) >= 8);
}

#[test]
fn a_sharp_change_draws_attention_and_a_small_one_does_not() {
    for (hertz, attended) in [(49.8, false), (48.5, true)] {
        let mut bench = PlannerBench::settled("hpm6", 8);
        bench.sets[5].show(FREQUENCY, Value::Number(hertz));
        let began = bench.now;
        bench.run(12 * SECOND);
        let reads = bench.reads(5, FREQUENCY, began);
        assert_eq!(reads.len() > 4, attended, "at {hertz} Hz: {reads:?}");
    }
}

#[test]
fn neither_a_standing_nor_a_chattering_alarm_holds_the_attention() {
    let mut bench = PlannerBench::settled("hpm6", 8);
    bench.alarm(0, AlarmClass::Trip, 0, true);
    let mut chatter = |seconds: u32| {
        let began = bench.now;
        for turn in 0..seconds / 2 {
            bench.alarm(1, AlarmClass::Trip, 0, turn % 2 == 0);
            bench.sets[2].show(FREQUENCY, Value::Number(47.0 + f64::from(turn % 7)));
            bench.run(2 * SECOND);
        }
        [0, 1, 2, 7].map(|device| bench.reads(device, FREQUENCY, began).len())
    };
    chatter(90);
    let [alarm_state, chattering, swinging, calm] = chatter(200);
    assert!(
        alarm_state.max(chattering).max(swinging) <= calm + 2,
        "{alarm_state} {chattering} {swinging} {calm}"
    );
}

#[test]
fn a_new_alarm_every_few_seconds_runs_out_of_attention() {
    let mut bench = PlannerBench::settled("hpm6", 8);
    let mut alarms = |indices: std::ops::Range<usize>| {
        let each = indices.map(|index| {
            bench.alarm(0, AlarmClass::Warning, index, true);
            bench.count_reads(0, FREQUENCY, 5)
        });
        each.sum::<usize>()
    };
    let (at_first, _, later) = (alarms(0..8), alarms(8..12), alarms(12..44) / 4);
    assert!(later < at_first / 2, "{at_first} reads in the first 40 s, and then {later}");
    assert_eq!(bench.expired, 0);
}

#[test]
fn stopped_sets_give_way_and_are_still_seen_to_start() {
    let mut bench = PlannerBench::settled("hpm6", 8);
    let before = bench.count_reads(0, FREQUENCY, 120);
    bench.sets[2..].iter_mut().for_each(|set| set.show("engine.state", Value::text("standby")));
    bench.run(30 * SECOND);
    assert!(bench.count_reads(0, FREQUENCY, 120) > before * 5 / 4);
    assert!(bench.count_reads(7, "engine.state", 120) > before);
    assert_eq!(bench.expired, 0);
}

#[test]
fn a_set_on_standby_has_its_mains_read_often_and_its_values_kept_fresh() {
    for (count, mains, others) in [(1, 4.0, 13.0), (4, 5.5, 13.0)] {
        let mut bench = PlannerBench::settled("hgm9420", count);
        bench.sets.iter_mut().for_each(|set| set.show("engine.state", Value::text("standby")));
        bench.run(30 * SECOND);
        let began = bench.now;
        bench.run(120 * SECOND);
        let reads = bench.reads(0, MAINS, began);
        assert!(reads.len() > 25 && longest_pause(&reads) < mains, "{count}: {reads:?}");
        for key in ["engine.state", "battery.voltage"] {
            let reads = bench.reads(0, key, began);
            assert!(longest_pause(&reads) < others, "{count}, {key}: {reads:?}");
        }
        bench.sets[0].show("engine.state", Value::text("running"));
        bench.run(60 * SECOND);
        assert_eq!(bench.expired, 0);
    }
}

#[test]
fn an_ecu_alarm_has_its_codes_read_at_once() {
    let mut bench = PlannerBench::settled("hgm9420", 1);
    bench.raise(0, AlarmClass::Shutdown, "ecu_alarm");
    assert!(bench.count_reads(0, "dm1.fault_1.spn", 2) > 0);
}

#[test]
fn a_second_alarm_is_found_within_a_second_and_a_half() {
    for classes in [&[AlarmClass::Warning][..], &[AlarmClass::Warning, AlarmClass::Trip]] {
        let (mut bench, mut random) = (PlannerBench::settled("hpm6", 8), fastrand::Rng::with_seed(5));
        classes.iter().for_each(|class| _ = bench.delay(0, *class, 0));
        for index in 1..100 {
            bench.run(SECOND.mul_f64(3.0 * random.f64()));
            let delay = bench.delay(0, AlarmClass::Warning, index);
            assert!(delay < SECOND.mul_f64(1.45), "{delay:?} with {classes:?}");
        }
    }
}

#[test]
fn the_predicted_delay_bounds_every_class_and_second_alarms() {
    for (model, count) in [("hpm6", 1), ("hpm6", 8), ("hmc6", 6), ("hgm9420", 1), ("hgm9420", 4)] {
        let at_worst = PlannerBench::rs485(model, count).planner.alarm_delay_if(count, usize::MAX);
        let (mut bench, mut random) = (PlannerBench::settled(model, count), fastrand::Rng::with_seed(6));
        let profile = bench.sets[0].profile.clone();
        let mut alarms: Vec<_> = (0..count)
            .flat_map(|device| {
                profile.fields.iter().flat_map(move |field| (0..3).map(move |n| (device, field, n)))
            })
            .collect();
        random.shuffle(&mut alarms);
        let mut longest = Duration::ZERO;
        for (device, field, index) in alarms {
            bench.run(SECOND.mul_f64(3.0 + 10.0 * random.f64()));
            let reported = bench.planner.forecast().measured_alarm_delay.unwrap();
            let delay = bench.delay(device, field.class, index);
            assert!(
                delay <= reported.min(at_worst),
                "{count} {model}: {delay:?}, {reported:?}, {at_worst:?}"
            );
            longest = longest.max(delay);
        }
        assert!(at_worst < 3 * longest, "{count} {model}: {at_worst:?} predicted, {longest:?} at most");
    }
}

#[test]
fn alarm_interval_quickens_the_alarms_and_leaves_the_values_on_their_beat() {
    let wire = Wire { alarm_interval: POLL / 5, ..wire(Cost::ETHERNET) };
    let mut bench = PlannerBench::on(wire, "hpm6", 1, Cost::ETHERNET);
    bench.run(5 * SECOND);
    assert!((199..=201).contains(&bench.count_reads(0, "engine.run_time", 100)));
    for index in 0..20 {
        bench.run(SECOND / 7);
        assert!(bench.delay(0, AlarmClass::Trip, index) < SECOND.mul_f64(0.11));
    }
}

#[test]
fn behind_a_request_gap_the_breaker_and_the_codes_still_come_first_after_a_trip() {
    let mut bench = PlannerBench::mixed(wire(serial()), &[&["hgm9420"][..], &["hpm6"; 7]].concat(), serial());
    let mut random = fastrand::Rng::with_seed(7);
    let waits = (0..20).map(|_| {
        bench.calm_down(&mut random);
        bench.raise(0, AlarmClass::Warning, "ecu_alarm");
        bench.run(SECOND.mul_f64(10.0 + 10.0 * random.f64()));
        bench.raise(0, AlarmClass::Shutdown, "ecu_alarm");
        let tripped = bench.now;
        bench.run(10 * SECOND);
        f64::max(bench.reads(0, BREAKER, tripped)[0], bench.reads(0, "dm1.fault_1.spn", tripped)[0])
    });
    // Each request takes a turn of about 0.7 s, and every other turn is a summary's.
    let waits = Vec::from_iter(waits);
    let mean = waits.iter().sum::<f64>() / waits.len() as f64;
    assert!(mean < 2.8 && waits.iter().all(|wait| *wait < 4.5), "{waits:?}");
    assert_eq!(bench.expired, 0);
}

#[test]
fn behind_a_request_gap_attention_reads_the_whole_core_and_not_the_frequency_alone() {
    let mut bench = PlannerBench::settled("hgm9420", 1);
    bench.raise(0, AlarmClass::Warning, "ecu_alarm");
    let began = bench.now;
    bench.run(15 * SECOND);
    assert_eq!(bench.reads(0, FREQUENCY, began), bench.reads(0, "engine.coolant_temperature", began));
}
