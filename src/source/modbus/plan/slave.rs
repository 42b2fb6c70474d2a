//! One device as the planner sees it. It picks the device's next request from its contact, its
//! schedule and its refusals, and tells each of them how that request ended.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Tier;
use super::contact::Contact;
use super::cost::Cost;
use super::focus::Focus;
use super::intervals::Intervals;
use super::job::{Claim, Job};
use super::layout::Role;
use super::lengths::{Lengths, late_reply_window};
use super::refusals::Refusals;
use super::schedule::Schedule;
use super::start::StartWatch;
use super::trigger::Trigger;
use super::{GoodReply, Read, Wire};
use crate::model::{AlarmClass, Span};
use crate::profile::Profile;

/// The pause after a refusal, so that a passing one does not get the whole map written off.
const REFUSAL_PAUSE: Duration = Duration::from_millis(20);

/// A standby set's mains gives way to any value that is due, but twice running only to one that is this late, in
/// thousandths of its period.
const MAINS_TOLERANCE: u64 = 900;

/// Why a request is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// To see whether the device is there.
    Probe,
    Job(usize),
    /// To see whether it still refuses what it once did.
    Recheck,
    /// To settle a doubt about its replies or its model.
    PriorityRead,
}

#[derive(Debug)]
pub struct Slave {
    pub profile: Arc<Profile>,
    wire: Wire,
    pub contact: Contact,
    pub schedule: Schedule,
    refusals: Refusals,
    lengths: Lengths,
    /// Words that are wanted out of turn, to settle a doubt about its replies or its model.
    pub priority_read: Option<Span>,
    /// When it may be probed again, after a reply that was set aside.
    probe_waits: Instant,
    pub last_starved: bool,
    /// Whether its last request held its summary.
    summarised: bool,
    /// Whether the last of its other requests was not the one for its mains.
    mains_gave_way: bool,
    pub trigger: Trigger,
    pub focus: Option<Focus>,
    pub start: StartWatch,
    pub summaries: Intervals,
}

impl Slave {
    /// `phase` is its place among the bus's devices, from 0 to 1.
    pub fn new(profile: Arc<Profile>, gap: Duration, wire: Wire, phase: f64, start: Instant) -> Self {
        Self {
            contact: Contact::new(gap, start),
            schedule: Schedule::new(profile.clone(), gap, wire, phase, start),
            trigger: Trigger::new(profile.clone(), start),
            start: StartWatch::new(profile.clone()),
            refusals: Refusals::default(),
            lengths: Lengths::default(),
            profile,
            wire,
            priority_read: None,
            probe_waits: start,
            last_starved: false,
            summarised: false,
            mains_gave_way: false,
            focus: None,
            summaries: Intervals::default(),
        }
    }

    /// Its strongest claim, or when to ask again.
    pub fn claim(&self, now: Instant, starving_may_go: bool) -> Result<(Claim, Purpose), Instant> {
        let (schedule, ready) = (&self.schedule, self.contact.ready_at());
        if now < ready {
            return Err(ready);
        }
        if let Some(span) = self.priority_read {
            // As a job, it keeps that job's turn and is worked around if it is refused.
            let job =
                schedule.jobs.iter().position(|job| job.span == span).filter(|_| !self.contact.needs_probe());
            let probe = (span == self.profile.probe()).then_some(Purpose::Probe);
            let purpose = job.map(Purpose::Job).or(probe).unwrap_or(Purpose::PriorityRead);
            let presses = !self.contact.has_just_failed() && !self.contact.is_unheard();
            return Ok((
                if presses { Claim::Urgent(AlarmClass::Indication) } else { Claim::Summary(ready) },
                purpose,
            ));
        }
        if self.contact.needs_probe() {
            if now < self.probe_waits {
                return Err(self.probe_waits);
            }
            let overdue = now - ready > schedule.period(Tier::Summary);
            return Ok((if overdue { Claim::Overdue(ready) } else { Claim::Summary(ready) }, Purpose::Probe));
        }
        let suspects_wait = self.refusals.suspects_wait.unwrap_or(ready);
        let jobs = schedule.jobs.iter().enumerate().filter_map(|(index, job)| {
            let offer = self.offer(job, now, starving_may_go)?;
            if self.is_suspect(job) && now < suspects_wait {
                return Some(Err(suspects_wait));
            }
            // A device that has just failed may cost another timeout, so it queues behind the others.
            let strongest = self.contact.has_just_failed().then_some(Claim::Summary(ready));
            Some(offer.map(|claim| {
                (strongest.map_or(claim, |strongest| claim.max(strongest)), Purpose::Job(index))
            }))
        });
        let recheck = self.refusals.recheck_due().map(|due| {
            let due = due.max(self.refusals.suspects_wait.unwrap_or(due));
            let late = now.checked_duration_since(due).ok_or(due)?;
            // A second counts as a thousandth of a period, so a recheck gives way to values that are late.
            Ok((Claim::late_by(late.as_secs()), Purpose::Recheck))
        });
        // Any claim comes before any wait.
        jobs.chain(recheck)
            .min_by_key(|offer| offer.map(|(claim, _)| claim))
            .unwrap_or(Err(now + self.wire.poll_interval))
    }

    /// The strongest of a job's claims, if it is wanted at all.
    fn offer(&self, job: &Job, now: Instant, starving_may_go: bool) -> Option<Result<Claim, Instant>> {
        let alternates = self.schedule.alternates();
        if alternates && job.role == Role::Regular(Tier::Summary) && job.span.covers(self.profile.probe()) {
            // It also fills a turn that nothing else wants, or a later request could take its own.
            return Some(Ok(if self.summarised {
                Claim::late_by(0)
            } else {
                Claim::Overdue(self.contact.ready_at())
            }));
        }
        let starving_may_go = starving_may_go && (self.summarised || !alternates);
        let period = self.schedule.period_of(job).or(job.urgent.then_some(self.wire.poll_interval));
        let scheduled = period.map(|period| job.claim(period, now, starving_may_go));
        let focused =
            self.focus.as_ref().and_then(|focus| focus.claim(job, matches!(scheduled, Some(Ok(_))), now));
        let spare = (job.role == Role::Mains && self.schedule.gives_spare_turns_to_mains())
            .then_some(Ok(Claim::late_by(if self.mains_gave_way { MAINS_TOLERANCE } else { 1 })));
        [scheduled, focused, self.start.claim(job, now), spare].into_iter().flatten().min()
    }

    fn is_suspect(&self, job: &Job) -> bool {
        job.is_suspect() && !self.profile.probe().covers(job.span)
    }

    /// The words wanted, the words to ask for and their period; `None` if the device must wait.
    pub fn request(&mut self, purpose: Purpose, now: Instant) -> Option<(Span, Span, Duration)> {
        let jobs = &self.schedule.jobs;
        let summary = self.schedule.period(Tier::Summary);
        let (wanted, period) = match purpose {
            Purpose::Probe => (self.profile.probe(), summary),
            Purpose::Job(job) => (jobs[job].span, self.schedule.longest_wait(&jobs[job])),
            Purpose::Recheck => (self.refusals.rechecks(&self.profile.atoms)[0], summary),
            Purpose::PriorityRead => (self.priority_read?, self.schedule.period(Tier::Rest)),
        };
        let range = self.profile.range_around(wanted).unwrap_or(wanted);
        let safe = self.refusals.safe_around(wanted);
        let bounds: &[Span] = match purpose {
            Purpose::Job(job) if jobs[job].careful => &[safe],
            // The device's map may end right after these words.
            Purpose::PriorityRead => &[Span { start: range.start, end: wanted.end }],
            _ if self.refusals.recheck_due().is_some() => &[safe, range],
            _ => &[range],
        };
        let sent = self.lengths.choose(wanted, bounds, &self.profile, now);
        let sent = sent.inspect_err(|until| self.contact.pause_ends = *until).ok()?;
        (self.priority_read, self.summarised) = (None, wanted.covers(self.profile.probe()));
        if !self.summarised {
            self.mains_gave_way = !matches!(purpose, Purpose::Job(job) if jobs[job].role == Role::Mains);
        }
        Some((wanted, sent, period))
    }

    /// Asks for everything again.
    pub fn forget_refusals(&mut self, now: Instant) {
        self.refusals.forget();
        self.schedule.lay_out(&self.refusals, now);
    }

    /// Takes in a good reply, and returns whether its demand may have changed.
    pub fn heard(&mut self, read: Read, reply: GoodReply, now: Instant) -> bool {
        if self.contact.is_unheard() {
            self.schedule.lay_out(&self.refusals, self.contact.pause_ends.min(now));
        }
        self.contact.heard();
        self.end_request(read, now, Duration::ZERO);
        self.refusals.prove(read.sent);
        if read.purpose != Purpose::Probe && read.wanted.covers(self.profile.probe()) {
            self.summaries.note(now);
        }
        // A sweep reads everything as often as the config allows, and has no attention to give.
        if self.schedule.is_tiered() {
            self.trigger.observe(reply.block, reply.changes, reply.attention.active, now);
            self.start.observe(reply.block, reply.attention.active, now);
        }
        let starting = self.start.is_under_way();
        let has_turned = std::mem::replace(&mut self.schedule.starting, starting) != starting;
        self.schedule.heed(reply.attention, self.trigger.stopped) || has_turned
    }

    pub fn set_aside(&mut self, read: Read, started: Instant, now: Instant) {
        self.end_request(read, now, Duration::ZERO);
        match read.purpose {
            Purpose::Job(job) => _ = self.schedule.complete(job, started, now),
            Purpose::Recheck => self.forget_refusals(now),
            Purpose::Probe => self.probe_waits = now + self.wire.alarm_interval,
            Purpose::PriorityRead => {}
        }
    }

    /// Splits a refused request. Returns false if nothing smaller can be asked.
    pub fn work_around(&mut self, read: Read, open_for: Duration, now: Instant) -> bool {
        self.end_request(read, now, open_for);
        self.contact.pause_ends = now + REFUSAL_PAUSE;
        if read.wanted.covers(self.profile.probe()) {
            self.contact.doubt();
        }
        match read.purpose {
            _ if self.profile.probe().covers(read.wanted) => return false,
            Purpose::PriorityRead => {}
            // A value is written off only when its padding cannot be to blame.
            Purpose::Job(job)
                if self.profile.atoms.contains(&read.wanted)
                    && !self.refusals.safe_around(read.wanted).covers(read.sent) =>
            {
                self.schedule.jobs[job].careful = true;
                self.schedule.jobs[job].retry(false, now);
            }
            Purpose::Job(job) => {
                self.refusals.learn(read.wanted, &self.profile.atoms, now);
                self.schedule.jobs[job].retry(false, now);
                self.schedule.avoid(&self.refusals);
            }
            _ if self.refusals.confirm(&self.profile.atoms, now) => {}
            _ => self.forget_refusals(now),
        }
        true
    }

    /// The refused words, once every request has got through, if they are not those last reported.
    pub fn newly_refused(&mut self) -> Option<Vec<Span>> {
        let settled = |job: &Job| !matches!(job.role, Role::Regular(_)) || job.is_settled();
        if self.refusals.recheck_due().is_none() || !self.schedule.jobs.iter().all(settled) {
            return None;
        }
        self.refusals.news(&self.profile.atoms)
    }

    pub fn fail(&mut self, read: Read, took: Duration, longest_pause: Duration, now: Instant) {
        let open_for = late_reply_window(self.wire.timeout);
        let suspect = match read.purpose {
            Purpose::Job(job) => self.is_suspect(&self.schedule.jobs[job]),
            purpose => purpose == Purpose::Recheck,
        };
        if suspect && self.work_around(read, open_for, now) {
            self.refusals.suspects_wait = Some(now + took * 2);
            return;
        }
        self.end_request(read, now, open_for);
        self.contact.fail(took, longest_pause, now);
        if let Purpose::Job(job) = read.purpose {
            self.schedule.jobs[job].retry(true, now);
        }
        if self.contact.is_offline() {
            self.summaries = Intervals::default();
            self.refusals.forget();
        }
    }

    pub fn end_request(&mut self, read: Read, now: Instant, open_for: Duration) {
        self.contact.start_gap(now);
        self.lengths.used(read.sent, now, open_for);
    }

    pub fn reshape(&mut self, cost: Cost, tiered: bool, now: Instant) {
        self.schedule.reshape(cost, tiered, &self.refusals, now);
    }
}
