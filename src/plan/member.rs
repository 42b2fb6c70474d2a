//! One device as the planner sees it: its requests, when each is due, and whether it answers.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::budget::{self, CAPACITY, GAP_SHARES, PerTier, Tier};
use super::cost::Cost;
use super::layout::{Role, Shape, lay_out};
use super::lengths::Lengths;
use super::refusals::Refusals;
use super::{Read, Wire};
use crate::alarm::Attention;
use crate::model::{AlarmClass, Classes, Span};
use crate::profile::Profile;

pub const FAILURES_TO_OFFLINE: u32 = 3;

/// The pause after the first and the second failure, so that one hiccup does not make all three.
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(1)];

/// How long what was learnt of refusals is trusted.
const RELEARN_AFTER: Duration = Duration::from_secs(3600);

/// The lateness from which a request is on its way to going stale.
const STARVING: u64 = 600;

/// A request's claim to the wire; the least wins. Lateness is in thousandths of the period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    /// A value on its way to going stale.
    Starving(Reverse<u64>),
    /// A summary that has missed a whole turn: one device's chatter must not hide another's trip.
    Overdue(Instant),
    /// A field whose summary has changed.
    Urgent(AlarmClass),
    Summary(Instant),
    Value(Reverse<u64>),
}

#[derive(Clone, Copy, Debug)]
struct Job {
    role: Role,
    span: Span,
    turn: Turn,
    urgent: bool,
}

#[derive(Clone, Copy, Debug)]
enum Turn {
    /// Not read yet: due this share of its period after the given time.
    First(Instant, f64),
    /// Due one period after the given time.
    After(Instant),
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
    relearn_at: Option<Instant>,
    reported_refusals: Vec<Span>,
}

impl Job {
    fn tier(&self) -> Tier {
        match self.role {
            Role::Regular(tier) => tier,
            Role::Field(_) => Tier::Active,
        }
    }

    fn due(&self, period: Duration) -> Instant {
        match self.turn {
            Turn::First(from, share) => from + period.mul_f64(share),
            Turn::After(last) => last + period,
        }
    }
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
            failures: 0,
            last_starved: false,
            gap_ends: start,
            pause_ends: start,
            probe_load: 0.0,
            last_summary: None,
            summary_interval: None,
            lengths: Lengths::default(),
            refusals: Refusals::default(),
            relearn_at: None,
            reported_refusals: Vec::new(),
        };
        member.lay_out(start);
        let sweep = member.jobs.iter().filter(|job| job.tier() == Tier::Summary);
        member.sweep = sweep.fold((0, 0), |(requests, words), job| (requests + 1, words + job.span.len()));
        member
    }

    pub fn failing(&self) -> bool {
        self.failures > 0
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

    /// Its strongest claim and the job that makes it (none for a probe), or when to ask again.
    pub fn claim(&self, now: Instant, starving_may_go: bool) -> Result<(Claim, Option<usize>), Instant> {
        let ready = self.gap_ends.max(self.pause_ends);
        if now < ready {
            return Err(ready);
        }
        // The request that decides on an outage is the shortest: trouble with long ones is none.
        if !self.answering || self.failures == FAILURES_TO_OFFLINE - 1 {
            let overdue = now - ready > self.periods[Tier::Summary as usize];
            return Ok((if overdue { Claim::Overdue(ready) } else { Claim::Summary(ready) }, None));
        }
        let mut best = None;
        let mut wake = now + Duration::from_secs(3600);
        for (index, job) in self.jobs.iter().enumerate() {
            let period = self.periods[job.tier() as usize];
            let due = job.due(period);
            let claim = match job.role {
                Role::Field(class) if job.urgent => Claim::Urgent(class),
                _ if !self.is_regular(job) => continue,
                _ if due > now => {
                    wake = wake.min(due);
                    continue;
                }
                role => match ((now - due).div_duration_f64(period) * 1000.0) as u64 {
                    1000.. if role == Role::Regular(Tier::Summary) => Claim::Overdue(due),
                    _ if role == Role::Regular(Tier::Summary) => Claim::Summary(due),
                    lateness @ STARVING.. if starving_may_go && matches!(role, Role::Regular(_)) => {
                        Claim::Starving(Reverse(lateness))
                    }
                    lateness => Claim::Value(Reverse(lateness)),
                },
            };
            if best.is_none_or(|(best, _)| claim < best) {
                best = Some((claim, Some(index)));
            }
        }
        best.ok_or(wake)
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
    pub fn request(&mut self, job: Option<usize>, now: Instant) -> Option<(Span, Span, Duration)> {
        let (wanted, tier) = job.map_or((self.profile.probe(), Tier::Summary), |job| {
            (self.jobs[job].span, self.jobs[job].tier())
        });
        let period = self.periods[tier as usize];
        if self.wire.numbered {
            return Some((wanted, wanted, period));
        }
        let bounds = if self.refusals.wary {
            self.refusals.proven_around(wanted)
        } else {
            self.profile.range_around(wanted)
        };
        let sent = self.lengths.choose(wanted, bounds.unwrap_or(wanted), self.profile.max_read, now);
        sent.inspect_err(|until| self.pause_ends = *until).ok().map(|sent| (wanted, sent, period))
    }

    /// Schedules a job's next turn, and returns how many sweeps were late or skipped. Tiers have no beat to miss.
    pub fn complete(&mut self, job: usize, now: Instant) -> u64 {
        let job = &mut self.jobs[job];
        let (mut last, mut late) = (now, 0);
        if job.tier() == Tier::Summary {
            // Keep to the beat, and skip the beats that are past rather than catch up on them.
            let period = self.periods[Tier::Summary as usize];
            let due = job.due(period);
            let skipped = now.saturating_duration_since(due).div_duration_f64(period) as u32;
            last = due + period * skipped;
            if job.span.covers(self.profile.probe()) && !self.shape.tiered {
                late = u64::from(skipped) + u64::from(now.saturating_duration_since(last) > period / 5);
            }
        }
        (job.turn, job.urgent) = (Turn::After(last), false);
        late
    }

    pub fn come_online(&mut self, now: Instant, phase: f64) {
        if !self.answering {
            (self.answering, self.phase, self.probe_load) = (true, phase, 0.0);
            self.lay_out(self.pause_ends.min(now));
        }
    }

    /// Takes in a good reply, and returns whether the set of active classes changed.
    pub fn heard(&mut self, read: Read, attention: Attention, now: Instant) -> bool {
        self.failures = 0;
        self.end_request(read, now, Duration::ZERO);
        self.refusals.prove(read.sent);
        if read.job.is_some() && read.wanted.covers(self.profile.probe()) {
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
    pub fn work_around(&mut self, read: Read, now: Instant) -> bool {
        let padding_is_suspect =
            !std::mem::replace(&mut self.refusals.wary, true) && read.sent != read.wanted;
        self.end_request(read, now, Duration::ZERO);
        if padding_is_suspect {
            return true;
        }
        if self.profile.probe().covers(read.wanted) {
            return false;
        }
        self.refusals.learn(read.wanted, &self.profile.atoms);
        self.relearn_at = Some(now + RELEARN_AFTER);
        if let Some(job) = read.job.map(|job| &mut self.jobs[job]) {
            job.turn = Turn::First(now, 0.0);
        }
        self.avoid_refused_words();
        true
    }

    /// The refused words, once every request has got through, if they are not those last reported.
    pub fn newly_refused(&mut self) -> Option<Vec<Span>> {
        let settled = |job: &Job| matches!(job.role, Role::Field(_)) || matches!(job.turn, Turn::After(_));
        if self.relearn_at.is_none() || !self.jobs.iter().all(settled) {
            return None;
        }
        let refused = self.refusals.unreadable(&self.profile.atoms);
        (!refused.is_empty() && refused != self.reported_refusals).then(|| {
            self.reported_refusals.clone_from(&refused);
            refused
        })
    }

    pub fn fail(&mut self, read: Read, took: Duration, longest_pause: Duration, now: Instant) {
        self.failures = self.failures.saturating_add(1);
        self.end_request(read, now, self.wire.timeout * 6);
        let pause = RETRY_PAUSES.get(self.failures as usize - 1).copied().unwrap_or_else(|| {
            let longest = longest_pause.clamp(Duration::from_secs(2), Duration::from_secs(60));
            Duration::from_secs(1 << (self.failures - FAILURES_TO_OFFLINE).min(6)).min(longest)
        });
        self.pause_ends = now + pause;
        // A request that keeps failing goes to the back of the queue.
        if let Some(job) = read.job.map(|job| &mut self.jobs[job]) {
            job.turn = Turn::First(now, 0.0);
        }
        if self.is_offline() {
            (self.answering, self.last_summary, self.relearn_at) = (false, None, None);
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
        let relearn = self.relearn_at.take_if(|at| *at <= now).is_some();
        if relearn {
            self.refusals = Refusals::default();
        }
        if relearn || !shape.resembles(self.shape) {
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
            Job { role, span, turn: Turn::First(from, share), urgent: was_urgent(role) }
        };
        self.jobs = requests.into_iter().map(job).collect();
        self.avoid_refused_words();
    }

    fn avoid_refused_words(&mut self) {
        let pieces = |job: Job| {
            self.refusals
                .pieces(job.span, &self.profile.atoms)
                .into_iter()
                .map(move |span| Job { span, ..job })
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
