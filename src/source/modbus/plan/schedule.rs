//! One device's recurring requests, and how often each is due.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::budget::{self, ALTERNATING_SHARES, CAPACITY, GAP_SHARES, PerTier};
use super::cost::Cost;
use super::job::Job;
use super::layout::{Content, Role, Shape, lay_out, watched_mains};
use super::refusals::Refusals;
use super::{Tier, Wire};
use crate::device::alarm::Attention;
use crate::model::{Classes, Span};
use crate::profile::Profile;

/// Of a stopped set, how often the mains and the plain values are read in each period of the core.
const STANDBY_MAINS: f64 = 4.0;
const STANDBY_VALUES: f64 = 0.5;

/// Behind a request gap, a set that stands by for the mains has its core and its other values read no more often
/// than this. The mains takes the turns that are left, so that its failure is timed closely.
const GAP_STANDBY_CORE: Duration = Duration::from_secs(10);
const GAP_STANDBY_REST: Duration = Duration::from_secs(60);

/// How often the mains is read there in each period of the core, if no turn is left.
const GAP_STANDBY_MAINS: f64 = 2.5;

#[derive(Debug)]
pub struct Schedule {
    profile: Arc<Profile>,
    wire: Wire,
    gap: Duration,
    /// The number of requests and of words in one sweep.
    sweep: (usize, usize),
    shape: Shape,
    pub jobs: Vec<Job>,
    periods: [Duration; 4],
    /// How often the bus has room for its summary, whatever its own request gap allows.
    summary_room: Duration,
    /// Its place among the bus's devices, from 0 to 1, which spreads their slow reads apart.
    phase: f64,
    active: Classes,
    stopped: bool,
    pub starting: bool,
}

impl Schedule {
    pub fn new(profile: Arc<Profile>, gap: Duration, wire: Wire, phase: f64, start: Instant) -> Self {
        let mut schedule = Self {
            shape: Shape::sweep(&profile),
            profile,
            wire,
            gap,
            sweep: (0, 0),
            jobs: Vec::new(),
            periods: [wire.poll_interval; 4],
            summary_room: wire.poll_interval,
            phase,
            active: Classes::default(),
            stopped: false,
            starting: false,
        };
        schedule.lay_out(&Refusals::default(), start);
        let sweep = schedule.jobs.iter().filter(|job| job.tier() == Tier::Summary);
        schedule.sweep = sweep.fold((0, 0), |(requests, words), job| (requests + 1, words + job.span.len()));
        schedule
    }

    pub fn is_tiered(&self) -> bool {
        self.shape.tiered
    }

    /// Whether its request gap, and not the wire, sets the pace of its summary. That then takes every second turn.
    pub fn alternates(&self) -> bool {
        self.shape.tiered && self.shape.words_cost_nothing() && self.summary_room <= self.gap * 2
    }

    /// Whether it waits for the mains to fail, or is just starting, with few turns to spend.
    fn stands_by_behind_gap(&self) -> bool {
        (self.stopped || self.starting) && !self.gap.is_zero() && watched_mains(&self.profile).is_some()
    }

    pub fn gives_spare_turns_to_mains(&self) -> bool {
        self.stopped && self.stands_by_behind_gap()
    }

    pub fn period(&self, tier: Tier) -> Duration {
        self.periods[if self.shape.tiered { tier } else { Tier::Summary } as usize]
    }

    /// How often the job is read in each period of its tier, if it is read periodically just now.
    fn rate(&self, job: &Job) -> Option<f64> {
        match job.role {
            Role::Regular(_) if self.stands_by_behind_gap() => Some(1.0),
            Role::Regular(Tier::Core) if self.stopped && job.content == Content::Values => {
                Some(STANDBY_VALUES)
            }
            Role::Regular(_) => Some(1.0),
            Role::Field(class) => {
                (self.shape.tiered && self.active.contains(class) && !self.comes_with_summary(job.span))
                    .then_some(1.0)
            }
            Role::Mains if self.gap.is_zero() => self.stopped.then_some(STANDBY_MAINS),
            Role::Mains => self.stopped.then_some(GAP_STANDBY_MAINS),
            Role::Recorded | Role::Glance | Role::Cranking | Role::Breaker => None,
        }
    }

    /// The job's own period, if it is read periodically just now.
    pub fn period_of(&self, job: &Job) -> Option<Duration> {
        let period = self.period(job.tier());
        let rate = self.rate(job)?;
        Some(match job.role {
            Role::Mains => period.div_f64(rate).max(self.period(Tier::Summary)),
            // Where the link has room for everything, nothing needs to give way.
            _ if period <= self.wire.poll_interval => period,
            _ => period.div_f64(rate),
        })
    }

    /// How long the job's words may have to last.
    pub fn longest_wait(&self, job: &Job) -> Duration {
        let period = self.period(job.tier());
        let is_core = || {
            self.jobs.iter().any(|core| core.role == Role::Regular(Tier::Core) && core.span.covers(job.span))
        };
        match job.role {
            // These may stop at any time, and their words must then last until their regular turn.
            Role::Field(_) | Role::Mains | Role::Cranking | Role::Breaker if !is_core() => {
                self.period(Tier::Rest)
            }
            Role::Cranking | Role::Breaker => period.div_f64(STANDBY_VALUES),
            _ => period.max(self.period_of(job).unwrap_or_default()),
        }
    }

    pub fn comes_with_summary(&self, span: Span) -> bool {
        !self.shape.tiered || self.jobs.iter().any(|job| job.tier() == Tier::Summary && job.span.covers(span))
    }

    /// The shortest requests for values that read all of `wanted`.
    pub fn shortest_for(&self, wanted: &[Span]) -> Vec<Span> {
        let is_for_values =
            |job: &&Job| matches!(job.role, Role::Regular(Tier::Core) | Role::Recorded | Role::Glance);
        let spans = || self.jobs.iter().filter(is_for_values).map(|job| job.span);
        let shortest =
            |wanted: &Span| spans().filter(|span| span.covers(*wanted)).min_by_key(|span| span.len());
        let found: Vec<Span> = wanted.iter().filter_map(shortest).collect();
        let is_needed = |span: &Span| !found.iter().any(|other| other != span && other.covers(*span));
        found.iter().copied().filter(is_needed).collect()
    }

    /// Schedules a job's next turn, and returns how many sweeps were late. Tiers have no sweeps.
    pub fn complete(&mut self, index: usize, asked_at: Instant, now: Instant) -> u64 {
        let period = self.period_of(&self.jobs[index]).unwrap_or(self.period(self.jobs[index].tier()));
        let job = &mut self.jobs[index];
        let late = job.complete(period, period <= self.wire.poll_interval, asked_at, now);
        let (span, stands_in) = (job.span, matches!(job.role, Role::Mains | Role::Cranking | Role::Breaker));
        let stands_in =
            stands_in || (self.jobs[index].role == Role::Regular(Tier::Rest) && self.stands_by_behind_gap());
        let core = self.period(Tier::Core);
        let is_covered =
            |job: &&mut Job| stands_in && job.role == Role::Regular(Tier::Core) && span.covers(job.span);
        self.jobs.iter_mut().filter(is_covered).for_each(|job| _ = job.complete(core, false, asked_at, now));
        for glance in self.jobs.iter_mut().filter(|job| job.role == Role::Glance && span.covers(job.span)) {
            glance.asked_at = Some(asked_at);
        }
        if span.covers(self.profile.probe()) && !self.shape.tiered { late } else { 0 }
    }

    /// Follows the set's alarms and its engine, and returns whether its demand may have changed.
    pub fn heed(&mut self, attention: Attention, stopped: bool) -> bool {
        for job in &mut self.jobs {
            job.urgent |= matches!(job.role, Role::Field(class) if attention.urgent.contains(class));
        }
        let before = (self.active, self.stopped);
        (self.active, self.stopped) = (attention.active, stopped);
        before != (self.active, self.stopped)
    }

    /// Lays its requests out anew if the link's measures call for it.
    pub fn reshape(&mut self, cost: Cost, tiered: bool, refusals: &Refusals, now: Instant) {
        let sweep = Shape::sweep(&self.profile);
        let shape = if tiered { sweep.in_tiers(cost.with_gap(self.gap)) } else { sweep };
        if !shape.resembles(self.shape) {
            self.shape = shape;
            self.lay_out(refusals, now);
        }
    }

    pub fn lay_out(&mut self, refusals: &Refusals, from: Instant) {
        let requests = lay_out(&self.profile, self.shape);
        let slow_count = requests.iter().filter(|(role, _)| *role == Role::Regular(Tier::Rest)).count();
        let mut slow_places = (0..slow_count).map(|place| (place as f64 + self.phase) / slow_count as f64);
        let was_urgent = |role: Role| self.jobs.iter().any(|job| job.role == role && job.urgent);
        let job = |(role, span)| {
            // Spread over their periods, they do not all fall due together and hold up the core.
            let share = match role {
                Role::Regular(Tier::Rest) => slow_places.next().unwrap_or_default(),
                Role::Regular(Tier::Summary) if self.shape.tiered => self.phase,
                _ => 0.0,
            };
            let mut job = Job::new(role, span, Content::of(span, &self.profile), from, share);
            job.urgent = was_urgent(role);
            job
        };
        self.jobs = requests.into_iter().map(job).collect();
        self.avoid(refusals);
    }

    /// Cuts its requests around the words that the device refuses.
    pub fn avoid(&mut self, refusals: &Refusals) {
        let pieces = |job: Job| {
            refusals.pieces(job.span, &self.profile.atoms).into_iter().map(move |span| job.narrowed(span))
        };
        self.jobs = std::mem::take(&mut self.jobs).into_iter().flat_map(pieces).collect();
    }

    /// The wire time of one sweep, in seconds.
    pub fn sweep_time(&self, cost: Cost) -> f64 {
        cost.overhead * self.sweep.0 as f64 + cost.per_word * self.sweep.1 as f64
    }

    /// The same with its request gaps.
    pub fn paced_sweep_time(&self, cost: Cost) -> f64 {
        self.sweep_time(cost.with_gap(self.gap))
    }

    /// The time that one round of each tier takes.
    pub fn demand(&self, cost: Cost) -> PerTier {
        let mut demand = PerTier::default();
        for job in &self.jobs {
            demand[job.tier() as usize] += cost.of(job.span.len()) * self.rate(job).unwrap_or_default();
        }
        demand
    }

    /// The share of the wire that each tier takes.
    pub fn load(&self, cost: Cost) -> PerTier {
        let mut load = PerTier::default();
        for job in &self.jobs {
            let share = self.period_of(job).map(|period| cost.of(job.span.len()) / period.as_secs_f64());
            load[job.tier() as usize] += share.unwrap_or_default();
        }
        load
    }

    /// Takes the bus's periods, or longer ones if its own request gap leaves no room for those.
    pub fn pace(&mut self, bus: PerTier, cost: Cost) {
        self.summary_room = Duration::from_secs_f64(bus[Tier::Summary as usize]);
        let shares = if self.alternates() { ALTERNATING_SHARES } else { GAP_SHARES };
        let own = budget::periods(self.demand(cost.with_gap(self.gap)), shares, CAPACITY, self.wire);
        self.periods = std::array::from_fn(|tier| {
            Duration::from_secs_f64(if self.gap.is_zero() { bus[tier] } else { bus[tier].max(own[tier]) })
        });
        let is_read = |job: &Job| !matches!(job.role, Role::Regular(_)) || job.asked_at.is_some();
        if self.stands_by_behind_gap() && self.jobs.iter().all(is_read) {
            let [.., core, rest] = &mut self.periods;
            (*core, *rest) = (GAP_STANDBY_CORE.max(*core), GAP_STANDBY_REST.max(*rest));
        }
    }

    /// How often each tier is read.
    pub fn periods(&self) -> [Duration; 4] {
        if self.shape.tiered { self.periods } else { [self.periods[Tier::Summary as usize]; 4] }
    }

    /// The time of its longest request.
    pub fn longest_request(&self, cost: Cost) -> f64 {
        cost.of(self.jobs.iter().map(|job| job.span.len()).max().unwrap_or_default())
    }
}
