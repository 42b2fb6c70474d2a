//! One device as the planner sees it: its requests, when each is due, and whether it answers.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::budget::{self, CAPACITY, GAP_SHARES, PerTier, Tier};
use super::cost::Cost;
use super::job::{Claim, Job};
use super::layout::{Role, Shape, lay_out};
use super::lengths::{Lengths, doubt};
use super::refusals::Refusals;
use super::{Read, Wire};
use crate::alarm::Attention;
use crate::model::{Classes, Span};
use crate::profile::Profile;

pub const FAILURES_TO_OFFLINE: u32 = 3;

/// The pause after the first and the second failure, so that one hiccup does not make all three.
pub const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];

/// The pause after a refusal, so that a passing one does not get the whole map written off.
const REFUSAL_PAUSE: Duration = Duration::from_millis(20);

/// Why a request is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// To see whether the device is there.
    Probe,
    Job(usize),
    /// To see whether it still refuses what it once did.
    Recheck,
}

#[derive(Debug)]
pub struct Member {
    profile: Arc<Profile>,
    gap: Duration,
    wire: Wire,
    /// The number of requests and of words in one sweep.
    sweep: (usize, usize),
    shape: Shape,
    jobs: Vec<Job>,
    periods: [Duration; 4],
    /// Its place among the bus's devices, from 0 to 1, which spreads their slow reads apart.
    phase: f64,
    active: Classes,
    /// Until it has answered a probe, it is sent nothing else.
    answering: bool,
    /// It has refused a request with its very first words in it, and may be refusing everything.
    doubted: bool,
    failures: u32,
    pub last_starved: bool,
    pub gap_ends: Instant,
    pause_ends: Instant,
    probe_load: f64,
    last_summary: Option<Instant>,
    /// A running mean of the time between reads of the summary.
    pub summary_interval: Option<Duration>,
    lengths: Lengths,
    refusals: Refusals,
    /// Requests that are expected to time out wait until then, so that they cannot fill the wire.
    suspects_wait: Instant,
    reported_refusals: Vec<Span>,
}

impl Member {
    pub fn new(profile: Arc<Profile>, gap: Duration, wire: Wire, start: Instant) -> Self {
        let mut member = Self {
            shape: Shape::sweep(&profile, wire.numbered),
            profile,
            gap,
            wire,
            sweep: (0, 0),
            jobs: Vec::new(),
            periods: [wire.poll_interval; 4],
            phase: 0.0,
            active: Classes::default(),
            answering: false,
            doubted: false,
            failures: 0,
            last_starved: false,
            gap_ends: start,
            pause_ends: start,
            probe_load: 0.0,
            last_summary: None,
            summary_interval: None,
            lengths: Lengths::default(),
            refusals: Refusals::default(),
            suspects_wait: start,
            reported_refusals: Vec::new(),
        };
        member.lay_out(start);
        let sweep = member.jobs.iter().filter(|job| job.tier() == Tier::Summary);
        member.sweep = sweep.fold((0, 0), |(requests, words), job| (requests + 1, words + job.span.len()));
        member
    }

    pub fn is_offline(&self) -> bool {
        self.failures >= FAILURES_TO_OFFLINE
    }

    pub fn is_tiered(&self) -> bool {
        self.shape.tiered
    }

    pub fn probe_load(&self) -> f64 {
        self.probe_load
    }

    /// Its strongest claim, or when to ask again.
    pub fn claim(&self, now: Instant, starving_may_go: bool) -> Result<(Claim, Purpose), Instant> {
        let ready = self.gap_ends.max(self.pause_ends);
        if now < ready {
            return Err(ready);
        }
        // The request that decides on an outage is the shortest: trouble with long ones is none.
        if !self.answering || self.doubted || self.failures == FAILURES_TO_OFFLINE - 1 {
            let overdue = now - ready > self.periods[Tier::Summary as usize];
            return Ok((if overdue { Claim::Overdue(ready) } else { Claim::Summary(ready) }, Purpose::Probe));
        }
        let wanted = self.jobs.iter().enumerate().filter(|(_, job)| job.urgent || self.is_regular(job));
        let jobs = wanted.map(|(index, job)| {
            if self.is_suspect(job) && now < self.suspects_wait {
                return Err(self.suspects_wait);
            }
            let claim = job.claim(self.periods[job.tier() as usize], now, starving_may_go)?;
            // A device that has just failed may cost another timeout, so it queues behind the others.
            Ok((
                if self.failures > 0 { claim.max(Claim::Summary(ready)) } else { claim },
                Purpose::Job(index),
            ))
        });
        let recheck = self.refusals.recheck_due().map(|due| due.max(self.suspects_wait)).map(|due| {
            let late = now.checked_duration_since(due).ok_or(due)?;
            Ok((Claim::Value(Reverse(late.as_secs())), Purpose::Recheck))
        });
        // Any claim comes before any wait.
        jobs.chain(recheck)
            .min_by_key(|offer| offer.map(|(claim, _)| claim))
            .unwrap_or(Err(now + self.wire.poll_interval))
    }

    fn is_suspect(&self, job: &Job) -> bool {
        job.is_suspect() && !self.profile.probe().covers(job.span)
    }

    /// Whether the job is read periodically just now. A field is, while its class is active,
    /// unless it comes with the summary anyway.
    fn is_regular(&self, job: &Job) -> bool {
        match job.role {
            Role::Regular(_) => true,
            Role::Field(class) => {
                self.shape.tiered && self.active.contains(class) && !self.comes_with_summary(job.span)
            }
        }
    }

    fn comes_with_summary(&self, span: Span) -> bool {
        self.jobs.iter().any(|job| job.tier() == Tier::Summary && job.span.covers(span))
    }

    /// The words wanted, the words to ask for and their period; `None` if the device must wait.
    pub fn request(&mut self, purpose: Purpose, now: Instant) -> Option<(Span, Span, Duration)> {
        let (wanted, tier) = match purpose {
            Purpose::Probe => (self.profile.probe(), Tier::Summary),
            Purpose::Job(job) => (self.jobs[job].span, self.jobs[job].tier()),
            Purpose::Recheck => (self.refusals.rechecks(&self.profile.atoms)[0], Tier::Summary),
        };
        let period = self.periods[tier as usize];
        if self.wire.numbered {
            return Some((wanted, wanted, period));
        }
        let range = self.profile.range_around(wanted).unwrap_or(wanted);
        let safe = self.refusals.safe_around(wanted);
        let bounds: &[Span] = match purpose {
            Purpose::Job(job) if self.jobs[job].careful => &[safe],
            _ if self.refusals.recheck_due().is_some() => &[safe, range],
            _ => &[range],
        };
        let sent = self.lengths.choose(wanted, bounds, self.profile.max_read, now);
        sent.inspect_err(|until| self.pause_ends = *until).ok().map(|sent| (wanted, sent, period))
    }

    /// Schedules a job's next turn, and returns how many sweeps were late. Tiers have no sweeps.
    pub fn complete(&mut self, job: usize, now: Instant) -> u64 {
        let job = &mut self.jobs[job];
        let late = job.complete(self.periods[job.tier() as usize], now);
        if job.span.covers(self.profile.probe()) && !self.shape.tiered { late } else { 0 }
    }

    /// Asks for everything again.
    pub fn forget_refusals(&mut self, now: Instant) {
        self.refusals = Refusals::default();
        self.lay_out(now);
    }

    pub fn come_online(&mut self, now: Instant, phase: f64) {
        if !self.answering {
            (self.answering, self.phase, self.probe_load) = (true, phase, 0.0);
            self.lay_out(self.pause_ends.min(now));
        }
    }

    /// Takes in a good reply, and returns whether the set of active classes changed.
    pub fn heard(&mut self, read: Read, attention: Attention, now: Instant) -> bool {
        (self.failures, self.doubted) = (0, false);
        self.end_request(read, now, Duration::ZERO);
        self.refusals.prove(read.sent);
        if read.purpose != Purpose::Probe && read.wanted.covers(self.profile.probe()) {
            let interval = self.last_summary.replace(now).map(|last| now - last);
            self.summary_interval =
                interval.map(|new| self.summary_interval.map_or(new, |mean| (mean * 7 + new) / 8));
        }
        for job in &mut self.jobs {
            job.urgent |= matches!(job.role, Role::Field(class) if attention.urgent.contains(class));
        }
        std::mem::replace(&mut self.active, attention.active) != attention.active
    }

    /// Splits a refused request. Returns false if nothing smaller can be asked.
    pub fn work_around(&mut self, read: Read, doubt: Duration, now: Instant) -> bool {
        self.end_request(read, now, doubt);
        self.pause_ends = now + REFUSAL_PAUSE;
        self.doubted |= read.wanted.covers(self.profile.probe());
        match read.purpose {
            _ if self.profile.probe().covers(read.wanted) => return false,
            // A value is written off only when its padding cannot be to blame.
            Purpose::Job(job)
                if self.profile.atoms.contains(&read.wanted)
                    && !self.refusals.safe_around(read.wanted).covers(read.sent) =>
            {
                self.jobs[job].careful = true;
                self.jobs[job].retry(false, now);
            }
            Purpose::Job(job) => {
                self.refusals.learn(read.wanted, &self.profile.atoms, now);
                self.jobs[job].retry(false, now);
                self.avoid_refused_words();
            }
            _ if self.refusals.confirm(&self.profile.atoms, now) => {}
            _ => self.forget_refusals(now),
        }
        true
    }

    /// The refused words, once every request has got through, if they are not those last reported.
    pub fn newly_refused(&mut self) -> Option<Vec<Span>> {
        let settled = |job: &Job| matches!(job.role, Role::Field(_)) || job.is_settled();
        if self.refusals.recheck_due().is_none() || !self.jobs.iter().all(settled) {
            return None;
        }
        let refused = self.refusals.unreadable(&self.profile.atoms);
        (!refused.is_empty() && refused != self.reported_refusals).then(|| {
            self.reported_refusals.clone_from(&refused);
            refused
        })
    }

    pub fn fail(&mut self, read: Read, took: Duration, longest_pause: Duration, now: Instant) {
        let doubt = doubt(self.wire.timeout);
        let suspect = match read.purpose {
            Purpose::Job(job) => self.is_suspect(&self.jobs[job]),
            purpose => purpose == Purpose::Recheck,
        };
        if suspect && self.work_around(read, doubt, now) {
            self.suspects_wait = now + took * 2;
            return;
        }
        self.failures = self.failures.saturating_add(1);
        self.end_request(read, now, doubt);
        let pause = RETRY_PAUSES.get(self.failures as usize - 1).copied().unwrap_or_else(|| {
            let longest = longest_pause.clamp(Duration::from_secs(2), Duration::from_secs(60));
            Duration::from_secs(1 << (self.failures - FAILURES_TO_OFFLINE).min(6)).min(longest)
        });
        self.pause_ends = now + pause;
        if let Purpose::Job(job) = read.purpose {
            self.jobs[job].retry(true, now);
        }
        if self.is_offline() {
            (self.answering, self.last_summary) = (false, None);
            self.probe_load = took.div_duration_f64(took + pause);
            self.refusals = Refusals::default();
        }
    }

    fn end_request(&mut self, read: Read, now: Instant, doubt: Duration) {
        self.start_gap(now);
        if !self.wire.numbered {
            self.lengths.used(read.sent, now, doubt);
        }
    }

    pub fn start_gap(&mut self, now: Instant) {
        self.gap_ends = now + self.gap;
    }

    /// Lays its requests out anew if the link's measures call for it.
    pub fn reshape(&mut self, cost: Cost, tiered: bool, now: Instant) {
        let sweep = Shape::sweep(&self.profile, self.wire.numbered);
        let shape = if tiered { sweep.in_tiers(cost.with_gap(self.gap)) } else { sweep };
        if !shape.resembles(self.shape) {
            self.shape = shape;
            self.lay_out(now);
        }
    }

    fn lay_out(&mut self, from: Instant) {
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
            let mut job = Job::new(role, span, from, share);
            job.urgent = was_urgent(role);
            job
        };
        self.jobs = requests.into_iter().map(job).collect();
        self.avoid_refused_words();
    }

    fn avoid_refused_words(&mut self) {
        let pieces = |job: Job| {
            self.refusals
                .pieces(job.span, &self.profile.atoms)
                .into_iter()
                .map(move |span| job.narrowed(span))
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
        for job in self.jobs.iter().filter(|job| self.is_regular(job)) {
            demand[job.tier() as usize] += cost.of(job.span.len());
        }
        demand
    }

    /// Takes the bus's periods, or longer ones if its own request gap leaves no room for those.
    pub fn pace(&mut self, bus: PerTier, cost: Cost) {
        let own = budget::periods(
            self.demand(cost.with_gap(self.gap)),
            GAP_SHARES,
            CAPACITY,
            self.wire.poll_interval.as_secs_f64(),
        );
        self.periods = std::array::from_fn(|tier| {
            Duration::from_secs_f64(if self.gap.is_zero() { bus[tier] } else { bus[tier].max(own[tier]) })
        });
    }

    /// How often each tier is read.
    pub fn periods(&self) -> [Duration; 4] {
        if self.shape.tiered { self.periods } else { [self.periods[Tier::Summary as usize]; 4] }
    }

    /// The time of its longest request.
    pub fn longest_request(&self, cost: Cost) -> f64 {
        cost.with_gap(self.gap).of(self.jobs.iter().map(|job| job.span.len()).max().unwrap_or_default())
    }

    /// From the summary being read to the gravest class's field having been read.
    pub fn reaction_time(&self, cost: Cost) -> Duration {
        let field = self.profile.fields.first().map(|field| field.span);
        let separate = field.filter(|span| !self.comes_with_summary(*span));
        Duration::from_secs_f64(
            cost.overhead + separate.map_or(0.0, |span| cost.with_gap(self.gap).of(span.len())),
        )
    }
}
