//! The whole publisher against a broker that misbehaves, in simulated time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use proptest::prelude::*;
use proptest::sample::select;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{sleep, sleep_until};

use super::broker::{By, Fault, Speaks, World};
use crate::config::{Config, MqttConfig, Surroundings};
use crate::model::{Alarm, AlarmClass, Block, Change, Edge, Event, Moment, Time, now};
use crate::plant::{Bus, Plant};
use crate::sink::mqtt::publisher::Publisher;
use crate::sink::mqtt::records::RecordFeed;
use crate::sink::{LimitCause, MqttHealth};
use crate::testing::seeded;

const JSON: &str = "points = 'core'";
const SPARKPLUG: &str = "points = 'core'\nformat = 'sparkplug'\nprimary_host = 'scada'";

/// The default.
const KEEP_ALIVE: Duration = Duration::from_secs(10);

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// The bound that the manual states, from the end of trouble that has lasted this long.
fn bound(lasted: Duration, left_dead: bool) -> Duration {
    seconds(5) + (lasted / 2).min(seconds(60)) + if left_dead { KEEP_ALIVE * 3 } else { Duration::ZERO }
}

/// HPM6 named `dg1` and so on, and their publisher.
struct Site {
    world: World,
    config: MqttConfig,
    plant: watch::Sender<Arc<Plant>>,
    health: Arc<Mutex<Option<MqttHealth>>>,
    stop: watch::Sender<bool>,
    task: Option<JoinHandle<()>>,
}

impl Site {
    fn new(world: World, sets: usize, settings: &str) -> Self {
        let device = |n| format!("[[bus.device]]\nname = 'dg{n}'\nmodel = 'hpm6'\naddress = {n}\n");
        let devices = String::from_iter((1..=sets).map(device));
        let text = format!(
            "site = 'yard'\nstate_dir = 's'\n[mqtt]\nurl = 'mqtt://broker'\ninterval = '30s'\n{settings}\n\
             [[bus]]\nlink = 'rtu:/dev/null'\n{devices}"
        );
        let config = Config::parse(&text, &Surroundings::default()).unwrap();
        let buses = Vec::from_iter(config.buses.iter().cloned().map(Bus::new));
        for device in buses.iter().flat_map(|bus| &bus.devices) {
            let words = vec![0; device.config.profile.size()];
            device.ingest(Block { start: 0, words: &words }, Moment::now(), Duration::from_hours(24));
        }
        let plant =
            watch::Sender::new(Arc::new(Plant { site: config.site.clone(), buses, ..Plant::default() }));
        let (health, stop, task) = Default::default();
        let mut site = Self { world, config: config.mqtt.unwrap(), plant, health, stop, task };
        site.restart();
        site
    }

    /// As after a crash.
    fn restart(&mut self) {
        let (world, plant, stop) =
            (Arc::new(self.world.clone()), self.plant.subscribe(), self.stop.subscribe());
        let (records, _) = RecordFeed::new("yard".into());
        let publisher = Publisher::new(self.config.clone(), world, plant, records, self.health.clone(), stop);
        if let Some(old) = self.task.replace(tokio::spawn(publisher.run())) {
            old.abort();
        }
    }

    fn set(&self, fault: Option<Fault>) {
        self.world.fault.send_replace(fault);
    }

    fn trip(&self, set: usize) -> u64 {
        let id = self.world.events.borrow().len() as u64 + 1;
        let change = Change::Alarm { edge: Edge::Raised, alarm: Alarm::new(AlarmClass::Trip, "input_1") };
        let event = Event::new(format!("dg{set}").into(), Time::now(), change, format!("<<{id}>>"));
        self.world.events.send_modify(|events| events.push(Event { id, ..event }));
        id
    }

    /// Each arrival of an event, repeats too.
    fn arrivals(&self) -> Vec<(u64, Instant)> {
        let id = |payload: &[u8]| {
            String::from_utf8_lossy(payload).split_once("\"text\":\"<<")?.1.split_once(">>")?.0.parse().ok()
        };
        self.world
            .arrivals
            .lock()
            .iter()
            .filter_map(|arrival| Some((id(&arrival.payload)?, arrival.at)))
            .collect()
    }

    fn arrival(&self, id: u64) -> Option<Instant> {
        self.arrivals().into_iter().find(|(other, _)| *other == id).map(|(_, at)| at)
    }

    fn health(&self) -> MqttHealth {
        self.health.lock().clone().unwrap_or_default()
    }

    fn causes(&self) -> Vec<LimitCause> {
        self.health().limits.iter().map(|limit| limit.cause).collect()
    }
}

#[derive(Clone, Debug)]
struct Case {
    seed: u64,
    speaks: Speaks,
    settings: &'static str,
    /// Each lasts so many milliseconds, and may begin with a crash of the service.
    faults: Vec<(Fault, u64, bool)>,
    /// Each trip's set, and its time in hundredths of the trouble.
    trips: Vec<(u32, usize)>,
}

fn manners() -> impl Strategy<Value = By> {
    select(&[By::Answer, By::AnswerAndHangUp, By::Disconnect, By::HangUp, By::Silence][..])
}

fn faults() -> impl Strategy<Value = Fault> {
    let plain =
        [Fault::Down, Fault::BlackHole, Fault::HangsUpAtOnce, Fault::RejectsLogin, Fault::TalksNonsense];
    let topics = select(&["/", "dg1", "dg2", "events", "DATA", "meta", "BIRTH", "STATE", "status"][..]);
    prop_oneof![
        3 => select(plain.to_vec()),
        2 => (1..12_u32).prop_map(Fault::Breaks),
        4 => (topics, manners()).prop_map(|(text, by)| Fault::Forbids(text, by)),
        1 => (100..6000_usize, manners()).prop_map(|(bytes, by)| Fault::LimitsSize(bytes, by)),
        1 => (0..20_usize, manners()).prop_map(|(rate, by)| Fault::LimitsRate(rate, by)),
    ]
}

fn cases() -> impl Strategy<Value = Case> {
    let lengths = prop_oneof![4 => 50..3000_u64, 2 => 3000..20_000_u64, 1 => 20_000..200_000_u64];
    (
        any::<u64>(),
        select(&[Speaks::Both, Speaks::Both, Speaks::Old, Speaks::OldAndCurt][..]),
        select(&[JSON, JSON, SPARKPLUG][..]),
        prop::collection::vec((faults(), lengths, prop::bool::weighted(0.1)), 1..5),
        prop::collection::vec((0..110_u32, 1..=3_usize), 1..12),
    )
        .prop_map(|(seed, speaks, settings, faults, trips)| Case {
            seed,
            speaks,
            settings,
            faults,
            trips,
        })
}

fn simulate<T>(seed: u64, run: impl Future<Output = T>) -> T {
    fastrand::seed(seed);
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(run)
}

async fn check(mut case: Case) {
    let mut site = Site::new(World::new(case.speaks), 3, case.settings);
    sleep(seconds(11)).await;
    let (began, lasted) =
        (now(), Duration::from_millis(case.faults.iter().map(|(_, length, _)| length).sum()));
    case.trips.sort();
    let mut trips = case.trips.iter().map(|(share, set)| (began + lasted * *share / 100, *set)).peekable();
    let (mut made, mut until) = (Vec::new(), began);
    let well = (None, lasted / 10 + seconds(1), false);
    let faults = case
        .faults
        .iter()
        .map(|(fault, length, crash)| (Some(*fault), Duration::from_millis(*length), *crash));
    for (fault, length, crash) in faults.chain([well]) {
        site.set(fault);
        if crash {
            site.restart();
        }
        until += length;
        while let Some((at, set)) = trips.next_if(|(at, _)| *at < until) {
            sleep_until(at.into()).await;
            made.push((site.trip(set), set, at));
        }
        sleep_until(until.into()).await;
    }
    let bound = bound(lasted, case.faults.iter().any(|(fault, ..)| *fault == Fault::BlackHole));
    sleep(bound).await;

    let arrivals = site.arrivals();
    for set in 1..=3 {
        // Each comes after the one before it, whatever repeats lie between.
        let mut rest = arrivals.iter();
        for (id, _, at) in made.iter().filter(|(_, of, _)| *of == set) {
            let Some((_, arrived)) = rest.find(|(other, _)| other == id) else {
                panic!("event {id} is missing, or out of order, in {arrivals:?}; {:?}", site.health())
            };
            let late = arrived.saturating_duration_since((began + lasted).max(*at));
            assert!(late <= bound, "event {id} took {late:?}, and the bound is {bound:?}");
        }
    }
    sleep(KEEP_ALIVE * 8).await;
    assert_eq!(*site.world.delivered.lock(), made.len() as u64, "{:?}", site.health());
    assert!(!site.causes().contains(&LimitCause::Device), "{:?}", site.health());
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn whatever_the_broker_did_before_every_event_arrives_in_order_within_the_bound(case in cases()) {
        simulate(case.seed, check(case));
    }
}

#[test]
fn a_device_that_stays_refused_is_named_and_holds_up_no_other() {
    for (settings, speaks, by) in [
        (JSON, Speaks::Both, By::Answer),
        (JSON, Speaks::Both, By::AnswerAndHangUp),
        (JSON, Speaks::Both, By::Disconnect),
        (JSON, Speaks::OldAndCurt, By::HangUp),
        (JSON, Speaks::Old, By::AnswerAndHangUp),
        (JSON, Speaks::Old, By::Silence),
        (SPARKPLUG, Speaks::Both, By::Disconnect),
        (SPARKPLUG, Speaks::Old, By::HangUp),
    ] {
        simulate(1, async {
            let site = Site::new(World::new(speaks), 3, settings);
            site.set(Some(Fault::Forbids("dg1", by)));
            for _ in 0..20 {
                let (_, other, at) = (site.trip(1), site.trip(2), now());
                sleep(seconds(17)).await;
                let took = site.arrival(other).map(|arrived| arrived - at);
                assert!(took.is_some_and(|took| took < seconds(10)), "{settings} {by:?}: {took:?}");
            }
            let causes = site.causes();
            let is_true = |cause: &LimitCause| matches!(cause, LimitCause::Device | LimitCause::Topic);
            assert!(
                causes.contains(&LimitCause::Device) && causes.iter().all(is_true),
                "{:?}",
                site.health()
            );
            assert_eq!(*site.world.delivered.lock(), 0);

            site.set(None);
            sleep(seconds(65)).await;
            let held = site.arrivals().into_iter().map(|(id, _)| id).filter(|id| id % 2 == 1);
            assert_eq!(
                Vec::from_iter(held.take(20)),
                Vec::from_iter((1..40).step_by(2)),
                "{settings} {by:?}"
            );
        });
    }
}

#[test]
fn a_limit_that_the_broker_does_not_state_is_found_and_forgotten_once_it_is_gone() {
    for (fault, cause) in [
        (Fault::LimitsSize(16_384, By::HangUp), LimitCause::Size),
        (Fault::LimitsSize(16_384, By::Answer), LimitCause::Size),
        (Fault::Forbids("meta", By::HangUp), LimitCause::Topic),
    ] {
        simulate(1, async {
            let site = Site::new(World::new(Speaks::Both), 2, "");
            site.set(Some(fault));
            sleep(seconds(200)).await;
            assert_eq!(site.causes(), [cause], "{fault:?}");
            site.set(None);
            sleep(seconds(300)).await;
            assert_eq!(site.causes(), [], "{fault:?}");
            let arrivals = site.world.arrivals.lock();
            let meta = arrivals.iter().rfind(|arrival| arrival.topic.ends_with("dg2/meta")).unwrap();
            assert!(meta.payload.len() > 16_384);
        });
    }
}

#[test]
fn a_broker_that_hung_up_on_one_connect_is_still_spoken_to_in_mqtt_5() {
    simulate(1, async {
        let site = Site::new(World::new(Speaks::Both), 1, JSON);
        site.set(Some(Fault::HangsUpAtOnce));
        sleep(Duration::from_millis(30)).await;
        site.set(None);
        sleep(seconds(2)).await;
        assert_eq!((site.health().version.as_deref(), site.health().connections), (Some("5"), 1));
    });
}

#[test]
fn in_sparkplug_at_32_kbit_a_trip_arrives_within_15_s_and_no_data_precedes_a_birth() {
    for (set, after) in [(1, 0), (8, 0), (1, 1), (2, 5), (1, 10), (2, 13), (7, 14), (3, 20), (1, 26), (8, 30)]
    {
        simulate(1, async {
            let world = World { rate: Some(4000.0), ..World::new(Speaks::Both) };
            let site = Site::new(world, 8, "format = 'sparkplug'");
            sleep(seconds(after)).await;
            let (id, at) = (site.trip(set), now());
            sleep(seconds(90)).await;
            let took = site.arrival(id).unwrap() - at;
            assert!(took < seconds(15), "dg{set}, {after} s after the start: {took:?}");

            let (mut births, mut data) = (0, 0);
            for arrival in site.world.arrivals.lock().iter() {
                match arrival.topic.split('/').nth(2) {
                    Some("NBIRTH") => births = 0,
                    Some("DBIRTH") => births += 1,
                    _ => (_, data) = (assert_eq!(births, 8), data + 1),
                }
            }
            assert!(data > 0);
        });
    }
}
