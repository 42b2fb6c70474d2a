//! How closely a start is read, and that no alarm waits for it.

use super::attention::longest_pause;
use super::*;
use crate::model::symptom::{BATTERY, BREAKER, CRANK_OUTPUT, MAINS, STATE};

impl PlannerBench {
    fn stop(&mut self, device: usize) {
        let set = &mut self.sets[device];
        set.show(STATE, Value::text("standby"));
        set.show(BREAKER, Value::Flag(false));
        if set.profile.points.contains_key(MAINS) {
            set.show(MAINS, Value::Flag(true));
        }
    }

    /// The time between the last read of a key before `change` and the first one after it.
    fn window(&self, key: &str, change: Instant) -> f64 {
        let reads = self.reads(0, key, change - 20 * SECOND);
        let first_after = reads.partition_point(|at| *at < 20.0);
        reads[first_after] - reads[first_after - 1]
    }

    /// The mains fails, and the set is on load 8 s later. Returns by how much that time may be out either way.
    fn start_for_the_mains(&mut self) -> f64 {
        let failed = self.now;
        self.sets[0].show(MAINS, Value::Flag(false));
        for (seconds, state) in [(1, "cranking"), (3, "warming_up"), (4, "running")] {
            self.run(seconds * SECOND);
            self.sets[0].show(STATE, Value::text(state));
            self.sets[0].show(CRANK_OUTPUT, Value::Flag(state == "cranking"));
        }
        let closed = self.now;
        self.sets[0].show(BREAKER, Value::Flag(true));
        self.run(20 * SECOND);
        f64::midpoint(self.window(MAINS, failed), self.window(BREAKER, closed))
    }
}

fn lone_hgm9420s() -> [PlannerBench; 2] {
    [PlannerBench::ethernet("hgm9420", 1), PlannerBench::rs485("hgm9420", 1)]
}

#[test]
fn an_hgm9420s_time_to_load_is_usually_known_to_a_second_or_a_little_more() {
    for (mut bench, [usual, worst]) in lone_hgm9420s().into_iter().zip([[1.05, 1.55], [1.3, 3.0]]) {
        let mut random = fastrand::Rng::with_seed(8);
        let mut doubts = Vec::from_iter((0..30).map(|_| {
            bench.stop(0);
            bench.run(SECOND.mul_f64(40.0 + 60.0 * random.f64()));
            bench.start_for_the_mains()
        }));
        doubts.sort_by(f64::total_cmp);
        assert!(doubts[15] < usual && doubts[29] < worst, "{doubts:?}");
        assert_eq!(bench.expired, 0);
    }
}

#[test]
fn a_shutdown_is_found_as_soon_as_promised_at_standstill_and_at_any_moment_of_a_start() {
    for mut bench in lone_hgm9420s() {
        let promised = bench.planner.forecast().trip_delay;
        for trial in 0..30 {
            bench.stop(0);
            bench.run(15 * SECOND + Duration::from_millis(137) * trial);
            if let Some(state) = [None, Some("cranking"), Some("warming_up")][trial as usize % 3] {
                bench.sets[0].show(MAINS, Value::Flag(false));
                bench.sets[0].show(STATE, Value::text(state));
            }
            bench.run(Duration::from_millis(283) * trial);
            let delay = bench.delay(0, AlarmClass::Shutdown, 0);
            assert!(delay <= promised, "trial {trial}: {delay:?}, and {promised:?} is promised");
            bench.alarm(0, AlarmClass::Shutdown, 0, false);
        }
    }
}

#[test]
fn on_a_full_wire_starting_sets_are_read_closely_and_a_neighbours_trip_is_not_held_up() {
    let mut bench = PlannerBench::rs485("hpm6", 8);
    let (promised, starting) = (bench.planner.forecast().trip_delay, 0..4);
    for trial in 0..2 {
        starting.clone().for_each(|device| bench.stop(device));
        bench.run(70 * SECOND + Duration::from_millis(370) * trial);
        starting.clone().for_each(|device| bench.sets[device].show(STATE, Value::text("cranking")));
        bench.run(10 * SECOND);
        let began = bench.now;
        bench.run(10 * SECOND);
        for (device, key) in starting.clone().flat_map(|device| [(device, STATE), (device, BATTERY)]) {
            let reads = bench.reads(device, key, began);
            assert!(reads.len() >= 5 && longest_pause(&reads) < 3.0, "{device} {key}: {reads:?}");
        }
        assert!(bench.delay(7, AlarmClass::Trip, 0) <= promised);
        bench.alarm(7, AlarmClass::Trip, 0, false);
    }
    assert_eq!(bench.expired, 0);
}

#[test]
fn a_set_that_never_takes_load_is_soon_read_as_usual_and_a_returning_mains_is_seen_meanwhile() {
    for mut bench in lone_hgm9420s() {
        bench.stop(0);
        bench.run(60 * SECOND);
        let began = bench.now;
        bench.sets[0].show(MAINS, Value::Flag(false));
        bench.sets[0].show(STATE, Value::text("cranking"));
        bench.run(25 * SECOND);
        assert!(longest_pause(&bench.reads(0, MAINS, began)) < 6.0);
        bench.sets[0].show(STATE, Value::text("waiting_for_load"));
        bench.run(50 * SECOND);
        let began = bench.now;
        bench.run(60 * SECOND);
        assert!(longest_pause(&bench.reads(0, "gen.frequency", began)) < 7.5);
        assert_eq!(bench.expired, 0);
    }
}
