//! The planner on simulated time, with the real detector and a wire made of arithmetic.

mod attention;
mod starts;

use std::collections::HashMap;

use super::*;
use crate::device::alarm::Detector;
use crate::model::{AlarmClass, AlarmState, Bit, Block, Time, Value};
use crate::profile::built_in;

const SECOND: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(500);

struct PolledSet {
    profile: Arc<Profile>,
    image: Vec<u16>,
    detector: Detector,
    on: bool,
    refuses: Option<Span>,
    /// Whether it refuses by silence.
    sulks: bool,
    read_at: HashMap<usize, Instant>,
    /// The longest that each word has gone unread.
    longest_wait: HashMap<usize, Duration>,
    offline: bool,
}

struct PlannerBench {
    planner: Planner,
    cost: Cost,
    now: Instant,
    sets: Vec<PolledSet>,
    requests: Vec<(Instant, Read)>,
    raised: Vec<(Instant, AlarmClass)>,
    warnings: Vec<Vec<Span>>,
    expired: usize,
    expiries: HashMap<(usize, usize), Instant>,
}

fn serial() -> Cost {
    Cost::serial(Duration::from_secs(11) / 9600)
}

fn wire(cost: Cost) -> Wire {
    Wire { cost, poll_interval: POLL, alarm_interval: POLL, timeout: POLL }
}

impl PolledSet {
    fn show(&mut self, key: &str, value: Value) {
        self.profile.points[key].encode(&value, &mut self.image).unwrap();
    }
}

impl PlannerBench {
    /// The planner is told `assumed`, and the wire takes `cost`.
    fn new(model: &str, count: usize, assumed: Cost, cost: Cost) -> Self {
        Self::on(wire(assumed), model, count, cost)
    }

    fn on(wire: Wire, model: &str, count: usize, cost: Cost) -> Self {
        Self::mixed(wire, &vec![model; count], cost)
    }

    fn mixed(wire: Wire, models: &[&str], cost: Cost) -> Self {
        let (profiles, now) = (models.iter().map(|model| built_in(model).unwrap()), Instant::now());
        let set = |profile: Arc<Profile>| PolledSet {
            image: vec![0; profile.size()],
            detector: Detector::new(profile.clone(), &[], AlarmState::default()),
            profile: profile.clone(),
            on: true,
            refuses: None,
            sulks: false,
            read_at: HashMap::new(),
            longest_wait: HashMap::new(),
            offline: false,
        };
        let on_load = |mut set: PolledSet| {
            set.show("engine.state", Value::text("running"));
            set.show("gen.breaker_closed", Value::Flag(true));
            set.show("gen.frequency", Value::Number(50.0));
            set
        };
        Self {
            planner: Planner::new(
                wire,
                profiles.clone().map(|profile| (profile.clone(), profile.request_gap)),
                now,
            ),
            sets: profiles.map(set).map(on_load).collect(),
            cost,
            now,
            requests: Vec::new(),
            raised: Vec::new(),
            warnings: Vec::new(),
            expired: 0,
            expiries: HashMap::new(),
        }
    }

    fn rs485(model: &str, count: usize) -> Self {
        Self::new(model, count, serial(), serial())
    }

    fn ethernet(model: &str, count: usize) -> Self {
        Self::new(model, count, Cost::ETHERNET, Cost::ETHERNET)
    }

    fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.now < end {
            match self.planner.next(self.now, None) {
                Step::Wait(wake) => {
                    assert!(wake > self.now, "a wait for no time is a busy loop");
                    self.now = wake.min(end);
                }
                Step::Read(read) => self.perform(read),
            }
        }
    }

    fn perform(&mut self, read: Read) {
        let (started, set) = (self.now, &mut self.sets[read.device]);
        self.requests.push((started, read));
        assert!(read.sent.covers(read.wanted) && read.sent.len() <= set.profile.max_read);
        assert!(set.profile.range_around(read.sent).is_some(), "{} is past the map's end", read.sent);
        let refused = set.refuses.is_some_and(|refused| refused.overlap(read.sent).is_some());
        if !set.on || (refused && set.sulks) {
            self.now += POLL;
            set.offline = self.planner.failed(read, started, self.now);
            return;
        }
        if refused {
            self.now += Duration::from_secs_f64(self.cost.overhead);
            if self.planner.refused(read, self.now) {
                set.offline = self.planner.failed(read, started, self.now);
            }
            return;
        }
        self.now += Duration::from_secs_f64(self.cost.of(read.sent.len()));
        set.offline = false;
        let block = Block { start: read.wanted.start, words: &set.image[read.wanted.range()] };
        let findings = set.detector.observe(block, None, Time(0));
        self.raised.extend(
            findings.changes.iter().filter_map(|(change, _)| Some((self.now, change.raised()?.class))),
        );
        for word in read.wanted.range() {
            let waited = set.read_at.insert(word, self.now).map_or(Duration::ZERO, |last| self.now - last);
            set.longest_wait
                .entry(word)
                .and_modify(|longest| *longest = waited.max(*longest))
                .or_insert(waited);
        }
        for word in read.wanted.range() {
            let expiry = self.expiries.insert((read.device, word), self.now + read.lifetime);
            self.expired += usize::from(expiry.is_some_and(|expiry| expiry < self.now));
        }
        let seen = findings.changes.into_iter().filter(|(_, time_quality)| time_quality.is_exact());
        let changes: Vec<Change> = seen.map(|(change, _)| change).collect();
        let reply = GoodReply { block, changes: &changes, attention: findings.attention };
        self.warnings.extend(self.planner.answered(read, started, self.now, reply));
    }

    /// Sets or clears one of a class's bits, and its summary bits with it.
    fn alarm(&mut self, device: usize, class: AlarmClass, index: usize, active: bool) {
        let set = &mut self.sets[device];
        let field = set.profile.field(class).unwrap();
        Bit::new(field.span.start, index).write(&mut set.image, active);
        let any = set.image[field.span.range()].iter().any(|word| *word != 0);
        field.live.iter().chain(&field.latch).for_each(|bit| bit.write(&mut set.image, any));
    }

    /// The time from raising an alarm to its detection.
    fn delay(&mut self, device: usize, class: AlarmClass, index: usize) -> Duration {
        let (began, before) = (self.now, self.raised.len());
        self.alarm(device, class, index, true);
        while self.raised.len() == before {
            assert!(self.now - began < 120 * SECOND, "the alarm was never seen");
            self.run(SECOND / 100);
        }
        self.raised[before].0 - began
    }

    /// The 95th percentile of the delay, in seconds, over alarms at random times.
    fn delay_p95(&mut self, class: AlarmClass) -> f64 {
        let mut random = fastrand::Rng::with_seed(7);
        let live: Vec<usize> = (0..self.sets.len()).filter(|device| self.sets[*device].on).collect();
        let mut trial = || {
            // Long enough for the last alarm to be seen to clear.
            self.run(self.planner.forecast().first_alarm_delay.mul_f64(3.0 + 2.0 * random.f64()));
            let device = live[random.usize(..live.len())];
            let delay = self.delay(device, class, 0);
            self.alarm(device, class, 0, false);
            delay.as_secs_f64()
        };
        let mut delays: Vec<f64> = (0..100).map(|_| trial()).collect();
        delays.sort_by(f64::total_cmp);
        delays[94]
    }

    /// The greatest age, in seconds, that a core word and any word have reached.
    fn ages(&self) -> (f64, f64) {
        let oldest = |spans: fn(&Profile) -> &Vec<Span>| {
            let words = self.sets.iter().filter(|set| set.on).flat_map(|set| {
                spans(&set.profile).iter().flat_map(|span| span.range()).map(move |word| (set, word))
            });
            words
                .map(|(set, word)| set.longest_wait[&word].max(self.now - set.read_at[&word]))
                .max()
                .unwrap()
                .as_secs_f64()
        };
        (oldest(|profile| &profile.core), oldest(|profile| &profile.atoms))
    }

    fn assert_targets(&mut self, class: AlarmClass, delay: f64, core: f64, rest: f64) {
        self.run(20 * SECOND);
        self.sets.iter_mut().for_each(|set| set.longest_wait.clear());
        let measured = (self.delay_p95(class), self.ages());
        assert!(measured.0 < delay && measured.1.0 < core && measured.1.1 < rest, "{measured:?}");
        assert_eq!(self.expired, 0, "values went stale between reads");
    }
}

#[test]
fn eight_hpm6_at_9600_baud_report_a_trip_within_a_second() {
    PlannerBench::rs485("hpm6", 8).assert_targets(AlarmClass::Trip, 1.0, 8.0, 60.0);
}

#[test]
fn standing_warnings_do_not_hold_up_a_trip() {
    let mut bench = PlannerBench::rs485("hpm6", 8);
    (0..8).for_each(|device| bench.alarm(device, AlarmClass::Warning, 0, true));
    bench.assert_targets(AlarmClass::Trip, 1.5, 12.0, 90.0);
}

#[test]
fn two_dead_controllers_leave_the_others_nearly_their_pace() {
    let mut bench = PlannerBench::rs485("hpm6", 8);
    (bench.sets[2].on, bench.sets[3].on) = (false, false);
    bench.assert_targets(AlarmClass::Trip, 1.5, 10.0, 60.0);
    assert!(bench.sets[2].offline);
    bench.sets[2].on = true;
    bench.run(12 * SECOND);
    assert!(!bench.sets[2].offline);
}

#[test]
fn an_hgm9420_gets_few_long_requests_and_its_gap() {
    let mut bench = PlannerBench::rs485("hgm9420", 1);
    bench.assert_targets(AlarmClass::Shutdown, 2.0, 5.0, 45.0);
    assert!(bench.requests.windows(2).all(|pair| pair[1].0 - pair[0].0 >= POLL));
}

#[test]
fn an_hgm9420_on_ethernet_names_a_shutdown_as_promised_whatever_else_is_active() {
    let mut bench = PlannerBench::ethernet("hgm9420", 1);
    let promised = bench.planner.forecast().trip_delay;
    assert!(promised <= Duration::from_millis(1100), "{promised:?}");
    bench.alarm(0, AlarmClass::Warning, 0, true);
    for trial in 0..100 {
        bench.run(3 * SECOND + Duration::from_millis(37) * trial);
        assert!(bench.delay(0, AlarmClass::Shutdown, 0) <= promised, "trial {trial}");
        bench.alarm(0, AlarmClass::Shutdown, 0, false);
    }
    assert_eq!(bench.expired, 0, "values went stale between reads");
}

#[test]
fn others_are_served_during_a_devices_gap() {
    let [one, two] = [1, 2].map(|count| {
        let mut bench = PlannerBench::rs485("hgm9420", count);
        bench.run(60 * SECOND);
        bench.requests.len()
    });
    assert!(two > one * 17 / 10, "{one} requests alone, {two} for two");
}

#[test]
fn a_class_without_a_summary_bit_is_read_with_the_core() {
    let mut bench = PlannerBench::rs485("hmc6", 8);
    bench.run(30 * SECOND);
    let core = bench.planner.forecast().periods[Tier::Core as usize];
    assert!(bench.delay(3, AlarmClass::Indication, 0) < core + SECOND);
}

#[test]
fn ethernet_reads_everything_on_every_beat_for_an_hour() {
    let mut bench = PlannerBench::ethernet("hpm6", 1);
    let start = bench.now;
    bench.run(3600 * SECOND);
    let sweeps: Vec<Instant> =
        bench.requests.iter().filter(|(_, read)| read.wanted.start == 0).map(|(at, _)| *at).collect();
    // The first request is the probe.
    assert_eq!(sweeps.len(), 1 + 7200);
    assert_eq!(sweeps[7200] - start, POLL * 7199);
    assert!(bench.ages().1 < 0.51);
}

#[test]
fn polls_missed_in_a_pause_are_skipped_not_made_up() {
    let mut bench = PlannerBench::ethernet("hpm6", 1);
    bench.run(5 * SECOND);
    bench.now += 10 * SECOND;
    bench.requests.clear();
    bench.run(POLL.mul_f64(0.9));
    assert_eq!(bench.requests.iter().filter(|(_, read)| read.wanted.start == 0).count(), 1);
    assert_eq!(bench.planner.forecast().late_polls, 20);
}

#[test]
fn a_slow_line_behind_a_tcp_gateway_is_found_out_by_measuring() {
    let mut bench = PlannerBench::new("hpm6", 8, Cost::ETHERNET, serial());
    bench.run(70 * SECOND);
    bench.expired = 0;
    bench.assert_targets(AlarmClass::Trip, 1.0, 8.0, 60.0);
}

#[test]
fn the_forecast_ages_are_within_thirty_percent() {
    for (model, count) in
        [("hpm6", 1), ("hpm6", 8), ("hpm6", 32), ("hmc6", 6), ("hgm9420", 1), ("hgm9420", 4)]
    {
        let mut bench = PlannerBench::rs485(model, count);
        let forecast = bench.planner.forecast();
        bench.run(3 * forecast.rest_age);
        let (core, rest) = bench.ages();
        for (predicted, measured) in [(forecast.core_age, core), (forecast.rest_age, rest)] {
            let error = predicted.as_secs_f64() / measured - 1.0;
            assert!(error.abs() < 0.3, "{count} {model}: {predicted:?} predicted, {measured} s measured");
        }
    }
}

#[test]
fn chattering_alarms_starve_nothing() {
    let mut bench = PlannerBench::rs485("hpm6", 8);
    let classes: Vec<AlarmClass> = bench.sets[0].profile.fields.iter().map(|field| field.class).collect();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        (0..8).for_each(|device| {
            classes.iter().for_each(|class| bench.alarm(device, *class, 0, random.bool()))
        });
        bench.run(SECOND / 5);
    }
    assert_eq!(bench.expired, 0);
    let summaries = bench.sets.iter().map(|set| set.longest_wait[&0]).max().unwrap();
    assert!(summaries < 5 * SECOND, "a summary waited {summaries:?}");
}

#[test]
fn an_rtu_reply_fits_only_the_request_that_it_answers() {
    for (model, cost) in
        [("hpm6", serial()), ("hpm6", Cost::ETHERNET), ("hgm9420", serial()), ("hmc6", serial())]
    {
        let mut bench = PlannerBench::new(model, 4, cost, cost);
        for field in &built_in(model).unwrap().fields {
            bench.alarm(0, field.class, 0, true);
        }
        bench.run(200 * SECOND);
        let mut starts = HashMap::new();
        for (_, read) in &bench.requests {
            let first = *starts.entry((read.device, read.sent.len())).or_insert(read.sent.start);
            assert_eq!(first, read.sent.start, "two {model} requests are {} words long", read.sent.len());
        }
    }
}

#[test]
fn refused_words_are_found_told_once_and_not_asked_for_again() {
    // 418 is the first word of a point; 470 on is reserved.
    let refused = Span { start: 418, end: 500 };
    let benches = || {
        [PlannerBench::ethernet("hpm6", 1), PlannerBench::rs485("hpm6", 1), PlannerBench::rs485("hpm6", 4)]
    };
    for (mut bench, sulks) in
        [false, true].into_iter().flat_map(|sulks| benches().map(|bench| (bench, sulks)))
    {
        (bench.sets[0].refuses, bench.sets[0].sulks) = (Some(refused), sulks);
        bench.run(if sulks { 400 } else { 180 } * SECOND);
        assert_eq!(bench.warnings, [[Span { start: 418, end: 470 }]]);
        bench.requests.clear();
        bench.sets[0].read_at.clear();
        bench.run(120 * SECOND);
        let in_vain = bench
            .requests
            .iter()
            .filter(|(_, read)| read.device == 0 && refused.overlap(read.sent).is_some());
        assert!(in_vain.count() <= 2, "more than one round of rechecks");
        let set = &bench.sets[0];
        assert!(
            set.profile
                .atoms
                .iter()
                .filter(|atom| atom.end <= 418)
                .all(|atom| set.read_at.contains_key(&atom.start))
        );
        assert!(!set.offline);
    }
}

#[test]
fn a_passing_refusal_is_soon_forgotten() {
    for seconds in [0.3, 1.0, 30.0] {
        let mut bench = PlannerBench::ethernet("hpm6", 1);
        bench.run(SECOND);
        bench.sets[0].refuses = Some(Span { start: 2, end: 500 });
        bench.run(SECOND.mul_f64(seconds));
        bench.sets[0].refuses = None;
        bench.run(SECOND.mul_f64(seconds + 12.0));
        bench.requests.clear();
        bench.run(10 * SECOND);
        assert_eq!(bench.requests.len(), 4 * 20, "after {seconds} s");
        assert!(bench.delay(0, AlarmClass::Trip, 0) <= POLL + SECOND / 10);
    }
}

#[test]
fn controllers_that_die_together_do_not_blank_their_neighbours() {
    let mut bench = PlannerBench::ethernet("hpm6", 8);
    bench.run(2 * SECOND);
    bench.sets[..3].iter_mut().for_each(|set| set.on = false);
    bench.run(60 * SECOND);
    assert_eq!(bench.expired, 0);
}

#[test]
fn a_device_that_refuses_everything_is_offline_and_left_mostly_alone() {
    let mut bench = PlannerBench::ethernet("hpm6", 1);
    bench.run(SECOND);
    bench.sets[0].refuses = Some(Span { start: 0, end: 500 });
    bench.run(10 * SECOND);
    assert!(bench.sets[0].offline);
    bench.requests.clear();
    bench.run(60 * SECOND);
    assert!(bench.requests.len() <= 31, "{} requests", bench.requests.len());
}

#[test]
fn three_failures_make_an_outage_and_two_do_not() {
    let mut bench = PlannerBench::ethernet("hpm6", 1);
    bench.run(2 * SECOND);
    bench.sets[0].on = false;
    bench.requests.clear();
    for (failures, offline) in [(1, false), (2, false), (3, true)] {
        while bench.requests.len() < failures {
            bench.run(SECOND / 100);
        }
        assert_eq!(bench.sets[0].offline, offline);
    }
}

#[test]
fn the_whole_map_is_read_in_requests_that_split_no_value() {
    for profile in crate::profile::built_in_models() {
        let requests = whole_map(&profile);
        assert_eq!(Span::merge(requests.clone(), 1), profile.words);
        assert!(requests.iter().all(|request| request.len() <= profile.max_read));
        assert!(profile.atoms.iter().all(|atom| requests.iter().any(|request| request.covers(*atom))));
    }
}

#[test]
fn active_alarms_slow_a_full_bus_without_making_it_overloaded() {
    let (interval, start) = (Duration::from_millis(500), Instant::now());
    let wire = Wire { cost: serial(), poll_interval: interval, alarm_interval: interval, timeout: interval };
    let mut planner = Planner::new(wire, vec![(built_in("hpm6").unwrap(), Duration::ZERO); 4], start);
    for slave in &mut planner.slaves {
        let mut active = Classes::default();
        slave.profile.fields.iter().for_each(|field| active.set(field.class, true));
        slave.schedule.heed(Attention { active, ..Attention::default() }, false);
    }
    planner.review(start);
    let forecast = planner.forecast();
    assert!(forecast.periods[Tier::Summary as usize] > interval.mul_f64(OVERLOAD), "{forecast:?}");
    assert!(!forecast.overloaded);
}
