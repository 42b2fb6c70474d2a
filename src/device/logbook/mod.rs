//! One set's logbook: observations and events in, totals and rows of the log out. It is saved with
//! each event and with the history, so that a restart is only a gap.

mod accounts;
mod attempt;
#[cfg(test)]
pub mod bench;
mod counters;
mod cranking;
mod entry;
mod gap;
mod leak;
mod ledger;
mod mains;
mod observation;
mod rest;
mod services;
mod start;
mod tank;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod year_tests;

use serde::{Deserialize, Serialize};

use self::attempt::{Attempt, Progress};
pub use self::attempt::{LIGHT_LOAD_PERCENT, MONTHLY_TEST_SECONDS};
use self::counters::Counters;
use self::cranking::StarterWatch;
pub use self::entry::RunTrip;
pub use self::entry::{Entry, Outage, Run, RunOutcome, StartCause};
use self::gap::Gap;
use self::leak::LeakWatch;
use self::ledger::Ledger;
use self::mains::Mains;
pub use self::observation::{Aged, Observation, Panel};
use self::observation::{EngineState, Stamp, Switch, TimeWindow};
pub use self::rest::AtRest;
use self::rest::RestWatch;
use self::services::Services;
use self::tank::Tank;
use crate::model::rollup::Totals;
use crate::model::service::ServiceDue;
use crate::model::service_log::ServiceLog;
use crate::model::upkeep::{DerivedAlarm, Upkeep};
use crate::model::{Event, Name, Time};

/// For how long an ended run still takes what its counters show: a slow wire reads them late.
const SETTLING_SECONDS: f64 = 150.0;

/// A trip that is read this soon after the stop is why the engine stopped. A later one came at standstill.
const LATE_TRIP_SECONDS: f64 = 3.0;

/// A controller may rest after its last try before it says that the start has failed.
const LATE_FAILURE_SECONDS: f64 = 10.0;

/// A start follows its command within the controller's start delay.
const COMMAND_SECONDS: f64 = 60.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Logbook {
    pub device: Name,
    pub simulated: bool,
    is_busbar: bool,
    now: Option<Stamp>,
    /// When the state of the engine was last known.
    last_seen: Option<Stamp>,
    /// The rating that the controller's kilowatts and percent imply.
    implied_kilowatts: Option<f64>,
    counters: Counters,
    tank: Tank,
    leak: LeakWatch,
    /// When it was last on test, on the logbook's clock. Before any test it is 0, when the logbook began.
    tested_at: f64,
    mains: Mains,
    attempt: Option<Attempt>,
    /// The last attempt and when it ended, kept open for counters and alarms that are read late.
    settling: Option<(Attempt, Stamp)>,
    gap: Option<Gap>,
    services: Services,
    ledger: Ledger,
    #[serde(skip)]
    watch: Watch,
}

/// State that a gap in the readings resets.
#[derive(Clone, Debug, Default)]
struct Watch {
    unbroken: bool,
    engine: Switch,
    breaker: Switch,
    /// When the breaker closed, until an attempt has been told: a slow wire may show it before the start.
    closed: Option<TimeWindow>,
    commanded_at: Option<f64>,
    test_mode: Switch,
    /// When it was last put into test mode, or out of it.
    switched: Option<TimeWindow>,
    starter: StarterWatch,
    rest: RestWatch,
    /// Whether the gap is a restart of the service.
    restarted: bool,
    /// Whether the mains was out when the set was last in sight.
    mains_had_failed: bool,
    /// A trip that was found after a gap, before the engine was.
    trip: Option<RunTrip>,
    supply: LoadSupply,
}

/// Whether the mains or some set feeds the load.
#[derive(Clone, Copy, Debug, Default)]
enum LoadSupply {
    #[default]
    Unknown,
    Fed,
    UnfedSince(f64),
}

/// What is to be added to the history.
#[derive(Clone, Debug, Default)]
pub struct Postings {
    /// For the present.
    pub totals: Totals,
    /// For the times from one moment to another.
    pub gaps: Vec<(Time, Time, Totals)>,
    /// Rows that will not change again.
    pub entries: Vec<Entry>,
    /// Whether a run or an outage has begun, ended or changed its outcome.
    pub news: bool,
    /// Whether an attempt has just ended in a failure to start.
    pub failed_start: bool,
}

impl Logbook {
    pub fn new(device: Name) -> Self {
        Self { device, ..Self::default() }
    }

    pub fn hour_meter(&self) -> Option<f64> {
        self.counters.hour_meter()
    }

    /// The rating that the controller's kilowatts and percent imply, to the nearest kW.
    pub fn implied_kilowatts(&self) -> Option<f64> {
        self.implied_kilowatts.map(f64::round).filter(|rating| *rating > 0.0)
    }

    /// How each of the set's jobs stands at that time.
    pub fn services(&self, upkeep: &Upkeep, time: Time) -> impl Iterator<Item = ServiceDue> {
        upkeep.services.iter().map(move |job| self.services.status(job, self.hour_meter(), time))
    }

    /// Takes in the work that people have recorded, and the runs that they have called tests.
    pub fn note_service_log(&mut self, device: &str, upkeep: &Upkeep, log: &ServiceLog) {
        self.services.logged = log.last_done(device, &upkeep.services);
        if let Some((now, test)) = self.now.zip(log.last_test(device)) {
            self.tested_at = self.tested_at.max(now.clock - (now.time.seconds() - test.seconds()).max(0.0));
        }
    }

    /// `None` until the engine has been seen to stand for a while.
    pub fn at_rest(&self) -> Option<AtRest> {
        self.watch.rest.settled
    }

    /// Whether a start may come or is under way, so that every read of its signs counts.
    pub fn awaits_load(&self) -> bool {
        self.attempt.as_ref().is_none_or(|attempt| attempt.progress < Progress::Loaded)
    }

    /// When it was last brought up to date.
    pub fn time(&self) -> Option<Time> {
        self.now.map(|now| now.time)
    }

    /// Whether the set is in sight, and its counters have told what happened while it was not.
    pub fn is_caught_up(&self) -> bool {
        self.is_busbar || (self.watch.unbroken && self.gap.is_none())
    }

    /// `elapsed` is the seconds since the last call, or `None` if nobody was looking meanwhile.
    pub fn observe(
        &mut self,
        seen: &Observation,
        time: Time,
        elapsed: Option<f64>,
        upkeep: &Upkeep,
        postings: &mut Postings,
    ) {
        let away = |last: Stamp| (time.seconds() - last.time.seconds()).max(0.0);
        let clock = self.now.map_or(0.0, |last| last.clock + elapsed.unwrap_or_else(|| away(last)));
        let now = *self.now.insert(Stamp { time, clock });
        self.is_busbar = seen.is_busbar;
        postings.news |= self.services.follow_jobs(&upkeep.services, self.hour_meter(), time);
        if elapsed.is_none() {
            self.mains.follow(None, now);
        }
        if self.watch.unbroken || elapsed.is_none() {
            self.watch.mains_had_failed = self.mains.has_failed();
        }
        self.follow_mains(seen, now, postings);
        if elapsed.is_none() || seen.engine.is_none() {
            let Watch { restarted, trip, mains_had_failed, .. } = std::mem::take(&mut self.watch);
            self.watch = Watch {
                restarted: restarted || elapsed.is_none(),
                trip,
                mains_had_failed,
                ..Watch::default()
            };
            self.leak.follow(None, now.clock);
        }
        let Some(engine) = seen.engine else { return };
        let seconds = elapsed.filter(|_| self.watch.unbroken).unwrap_or(0.0);
        if !std::mem::replace(&mut self.watch.unbroken, true) {
            self.resume(now);
        }
        self.follow_engine(seen, engine, now, postings);
        self.watch.rest.follow(seen, seconds);
        self.account(seen, upkeep, seconds, now, postings);
        if !self.counters.are_awaited(now) {
            self.explain_gap(postings);
        }
        self.follow_upkeep(seen, engine.value, now);
        self.follow_supply(seen, now);
        if self.gap.is_none()
            && self.settling.as_ref().is_some_and(|(_, ended)| now.clock - ended.clock > SETTLING_SECONDS)
        {
            self.retire(postings);
        }
        self.last_seen = Some(now);
    }

    /// Whether the set has this alarm, or `None` if that cannot be told now.
    pub fn has(&self, derived: DerivedAlarm) -> Option<bool> {
        let now = self.now.filter(|_| self.watch.unbroken)?;
        match derived {
            DerivedAlarm::Untested(every) => Some(now.clock - self.tested_at > every.as_secs_f64()),
            DerivedAlarm::FuelLost { percent } => self.leak.has_lost(percent),
            DerivedAlarm::LoadUnsupplied(transfer) => match self.watch.supply {
                LoadSupply::Unknown => None,
                LoadSupply::Fed => Some(false),
                LoadSupply::UnfedSince(since) => {
                    (now.clock - since >= transfer.as_secs_f64()).then_some(true)
                }
            },
        }
    }

    /// Takes in one of the device's events.
    pub fn note(&mut self, event: &Event, postings: &mut Postings) {
        let now = Stamp { time: event.time, clock: self.now.map_or(0.0, |now| now.clock) };
        if let Some(stands) = start::command(event, "start") {
            self.watch.commanded_at = stands.then_some(now.clock);
        }
        if let Some((attempt, stands)) = self.attempt.as_mut().zip(start::command(event, "stop")) {
            attempt.called_off = stands;
        }
        let Some(alarm) =
            event.change.raised().filter(|alarm| alarm.source.is_controller() && !event.time_quality.initial)
        else {
            return;
        };
        let trip = || RunTrip { time: event.time, alarm: alarm.id.clone(), text: event.text.clone() };
        let just_ended = self.settling.as_mut().filter(|(attempt, ended)| {
            let is_untimed =
                start::is_failure(alarm) || (event.time_quality.after_gap && attempt.interrupted);
            now.clock - ended.clock <= if is_untimed { LATE_FAILURE_SECONDS } else { LATE_TRIP_SECONDS }
        });
        match self.attempt.as_mut().or(just_ended.map(|(attempt, _)| attempt)) {
            Some(attempt) if start::is_failure(alarm) && attempt.progress < Progress::Loaded => {
                attempt.fail()
            }
            Some(attempt) if alarm.class.trips() => attempt.trip(trip(), now),
            // The cranking fell between two polls, or in a gap.
            None if start::is_failure(alarm) => {
                let mut attempt = Attempt::new(now, None);
                attempt.hour_meter = [self.hour_meter(); 2];
                attempt.fail();
                self.settle(attempt, now, postings);
            }
            None if alarm.class.trips() && event.time_quality.after_gap => {
                self.gap.as_mut().map_or(&mut self.watch.trip, |gap| &mut gap.trip).get_or_insert_with(trip);
            }
            _ => return,
        }
        postings.failed_start |= self.settling.as_mut().is_some_and(|(attempt, _)| attempt.take_failure());
        postings.news = true;
    }

    /// The rows that may yet change.
    pub fn open_entries(&self) -> impl Iterator<Item = Entry> {
        let attempts = self.settling.iter().map(|(attempt, _)| attempt).chain(&self.attempt);
        attempts.map(|attempt| self.run(attempt)).chain(self.mains.outage().map(|outage| self.outage(outage)))
    }

    /// Ends every row where it was last seen, for a device that is no longer watched.
    pub fn close(&mut self, postings: &mut Postings) {
        if let Some((mut attempt, last_seen)) = self.attempt.take().zip(self.last_seen) {
            attempt.miss(0.0);
            self.settle(attempt, last_seen, postings);
        }
        self.retire(postings);
        self.mains.follow(None, Stamp::default());
        let outage = self.mains.close();
        postings.entries.extend(outage.map(|outage| self.outage(outage)));
    }

    fn run(&self, attempt: &Attempt) -> Entry {
        Entry::Run(Run { device: self.device.clone(), simulated: self.simulated, ..attempt.row() }.into())
    }

    fn outage(&self, outage: Outage) -> Entry {
        Entry::Outage(Outage {
            device: self.device.clone(),
            simulated: self.simulated,
            blackout: self.is_busbar,
            ..outage
        })
    }

    fn follow_mains(&mut self, seen: &Observation, now: Stamp, postings: &mut Postings) {
        let had_failed = self.mains.has_failed();
        let ended = self.mains.follow(seen.mains_normal, now);
        postings.entries.extend(ended.map(|outage| self.outage(outage)));
        postings.news |= had_failed != self.mains.has_failed();
        let Some(attempt) = &mut self.attempt else { return };
        let new_mode = attempt.mode.as_ref().zip(seen.mode.as_ref()).is_some_and(|(then, now)| then != now);
        attempt.called_off |= new_mode || (had_failed && !self.mains.has_failed());
        // A slow wire may show the cranking before the failure that caused it, and after a gap neither is timed.
        let is_its_cause = match (self.mains.failed_in(), attempt.began) {
            (Some(failed), Some(began)) => failed.may_precede(began),
            (failed, _) => {
                failed.is_none()
                    && attempt.began.is_none()
                    && now.clock - attempt.start.clock < SETTLING_SECONDS
            }
        };
        if !had_failed && self.mains.has_failed() && is_its_cause {
            attempt.called_for = self.mains.failed_in();
            if attempt.cause == StartCause::Unknown {
                attempt.cause = start::cause(seen.mode.as_deref(), true, false);
            }
        }
    }

    /// Readings have begun again.
    fn resume(&mut self, now: Stamp) {
        let Some(from) = self.last_seen else { return };
        self.counters.resume(std::mem::take(&mut self.watch.restarted), now);
        // Without an hour meter, nothing will tell whether the engine ran meanwhile.
        if self.hour_meter().is_none() {
            self.leak.excuse();
        }
        self.attempt.iter_mut().for_each(|attempt| attempt.miss(now.clock - from.clock));
        let (during, hour_meter) = (self.attempt.as_ref().map(|attempt| attempt.start), self.hour_meter());
        let (mains_failed, trip) = (self.watch.mains_had_failed, self.watch.trip.take());
        let gap = Gap { from, to: now, during, hour_meter, gained: Totals::default(), mains_failed, trip };
        self.gap.get_or_insert(gap).to = now;
    }

    fn follow_engine(
        &mut self,
        seen: &Observation,
        engine: Aged<EngineState>,
        now: Stamp,
        postings: &mut Postings,
    ) {
        let active = engine.value != EngineState::Stopped;
        let edge = self.watch.engine.follow(Some(Aged { value: active, age: engine.age }), now);
        let read = now.earlier(engine.age);
        self.watch.switched = self.watch.test_mode.follow(seen.in_test_mode, now).or(self.watch.switched);
        self.watch.starter.follow(seen, now);
        if active && self.attempt.is_none() {
            self.attempt = Some(self.begin(seen, read, edge));
            postings.news = true;
        }
        match &mut self.attempt {
            Some(attempt) if attempt.interrupted || attempt.progress >= Progress::Ran => {}
            Some(attempt) => attempt.cranking = self.watch.starter.cranking,
            None => self.watch.starter.expire(now),
        }
        if let Some(attempt) = self.attempt.take_if(|_| !active) {
            self.watch.starter.clear();
            let end = if edge.is_some() { read } else { self.last_seen.unwrap_or(read) };
            self.settle(attempt, end, postings);
        }
        let moved = self.watch.breaker.follow(seen.on_load, now);
        self.watch.closed =
            moved.or(self.watch.closed).filter(|_| seen.on_load.is_some_and(|on_load| on_load.value));
        if let Some(attempt) = &mut self.attempt
            && let Some(closed) = self.watch.closed.take()
        {
            self.mains.took_load(closed);
            attempt.took_load(closed);
            postings.news = true;
        }
    }

    fn follow_upkeep(&mut self, seen: &Observation, engine: EngineState, now: Stamp) {
        if engine == EngineState::Running {
            self.leak.excuse();
            if self.attempt.as_ref().is_some_and(Attempt::serves_as_test) {
                self.tested_at = now.clock;
            }
        } else {
            self.leak.follow(seen.fuel_percent.filter(|_| self.gap.is_none()), now.clock);
        }
    }

    fn follow_supply(&mut self, seen: &Observation, now: Stamp) {
        let mains_feeds = seen.mains_normal.map(|normal| normal.value || !self.mains.has_failed());
        self.watch.supply = match (mains_feeds, self.watch.supply) {
            _ if mains_feeds == Some(true) || seen.is_loaded() || seen.neighbour_on_line => LoadSupply::Fed,
            _ if mains_feeds.is_none() || seen.on_load.is_none() => LoadSupply::Unknown,
            (_, unfed @ LoadSupply::UnfedSince(_)) => unfed,
            _ => LoadSupply::UnfedSince(now.clock),
        };
    }

    fn begin(&mut self, seen: &Observation, start: Stamp, began: Option<TimeWindow>) -> Attempt {
        let mut attempt = Attempt::new(start, began);
        if let Some(began) = began {
            let commanded =
                self.watch.commanded_at.take().is_some_and(|at| start.clock - at < COMMAND_SECONDS);
            attempt.cause = start::cause(seen.mode.as_deref(), self.mains.has_failed(), commanded);
            let is_preparing = seen.engine.is_some_and(|engine| engine.value == EngineState::Preparing);
            attempt.called_for = match attempt.cause {
                _ if self.mains.has_failed() => self.mains.failed_in(),
                StartCause::Test => Some(began.not_before(self.watch.switched)),
                _ if is_preparing => Some(began),
                _ => self.watch.starter.first.or(Some(began)),
            };
            (attempt.coolant_at_start, attempt.mode) = (seen.coolant, seen.mode.clone());
        } else {
            // A PC that died with the mains boots on the generator. The mode may have been changed meanwhile.
            if self.mains.has_failed() {
                attempt.cause = StartCause::MainsFailure;
            }
            attempt.miss(self.last_seen.map_or(0.0, |last| (start.clock - last.clock).max(0.0)));
        }
        attempt
    }

    fn settle(&mut self, mut attempt: Attempt, end: Stamp, postings: &mut Postings) {
        self.retire(postings);
        attempt.end = Some(end);
        postings.failed_start |= attempt.take_failure();
        self.settling = Some((attempt, self.now.unwrap_or(end)));
        postings.news = true;
    }

    fn retire(&mut self, postings: &mut Postings) {
        let settled = self.settling.take();
        postings.entries.extend(settled.map(|(attempt, _)| self.run(&attempt)));
    }
}
