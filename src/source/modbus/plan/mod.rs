//! Decides which request goes next on a bus. It is pure: time is an argument and requests are
//! return values. `docs/developer/planner.md` explains the method.

mod attention;
mod budget;
mod contact;
mod cost;
mod focus;
mod forecast;
mod intervals;
mod job;
mod layout;
mod lengths;
mod refusals;
mod schedule;
mod slave;
mod start;
#[cfg(test)]
mod tests;
mod trigger;

use std::sync::Arc;
use std::time::{Duration, Instant};

use self::budget::{CAPACITY, PerTier, WIRE_SHARES};
pub use self::contact::FAILURES_TO_OFFLINE;
use self::contact::RETRY_PAUSES;
pub use self::cost::Cost;
use self::cost::Meter;
use self::job::Claim;
pub use self::layout::whole_map;
pub use self::lengths::{Lengths, late_reply_window};
pub use self::refusals::halves;
use self::slave::{Purpose, Slave};
use crate::config::BusConfig;
use crate::device::alarm::Attention;
pub use crate::model::forecast::{Forecast, Tier};
use crate::model::{Block, Change, Classes, Span};
use crate::profile::Profile;

const REVIEW_INTERVAL: Duration = Duration::from_secs(2);

/// An alarm that is gone within this time makes some values late, but lengthens no period.
const PASSING: Duration = Duration::from_secs(5);

/// The share of the wire above which sweeping gives way to tiers, and below which it returns.
const CROWDED: f64 = 0.9;
const ROOMY: f64 = 0.6;

/// Summaries that are planned later than this many `alarm_interval`s make a bus overloaded.
const OVERLOAD: f64 = 1.1;

/// What the planner knows of a link before its first request.
#[derive(Clone, Copy, Debug)]
pub struct Wire {
    pub cost: Cost,
    pub poll_interval: Duration,
    /// How often the summaries are to be read. It is no longer than `poll_interval`.
    pub alarm_interval: Duration,
    pub timeout: Duration,
}

#[derive(Debug)]
pub struct Planner {
    wire: Wire,
    meter: Meter,
    slaves: Vec<Slave>,
    review_at: Instant,
    /// A starving value may go before the alarms, but not twice running on the bus or on a device.
    last_starved: bool,
    /// Since when some class has been active.
    in_alarm_since: Option<Instant>,
    late_polls: u64,
    overloaded: bool,
}

#[derive(Debug)]
pub enum Step {
    Read(Read),
    Wait(Instant),
}

#[derive(Clone, Copy, Debug)]
pub struct Read {
    pub device: usize,
    pub wanted: Span,
    /// What to ask for: `wanted`, perhaps with a few more words to give the request its own length.
    pub sent: Span,
    /// How long its words stay fresh.
    pub lifetime: Duration,
    purpose: Purpose,
}

/// A good reply, and what the detector made of it.
#[derive(Clone, Copy, Debug)]
pub struct GoodReply<'a> {
    pub block: Block<'a>,
    /// What was seen to happen, without what was found to be so after a start or an outage.
    pub changes: &'a [Change],
    pub attention: Attention,
}

impl Planner {
    pub fn for_bus(bus: &BusConfig, start: Instant) -> Self {
        let wire = Wire {
            cost: Cost::assumed(&bus.route()),
            poll_interval: bus.poll_interval,
            alarm_interval: bus.alarm_interval.unwrap_or(bus.poll_interval),
            timeout: bus.timeout,
        };
        Self::new(
            wire,
            bus.devices.iter().map(|device| (device.profile.without_engine().clone(), device.request_gap)),
            start,
        )
    }

    /// `devices` gives each one's profile and request gap. The first requests are due at `start`.
    pub fn new(
        wire: Wire,
        devices: impl IntoIterator<Item = (Arc<Profile>, Duration)>,
        start: Instant,
    ) -> Self {
        let devices = Vec::from_iter(devices);
        let count = devices.len() as f64;
        let slave = |(place, (profile, gap))| Slave::new(profile, gap, wire, place as f64 / count, start);
        let slaves = devices.into_iter().enumerate().map(slave).collect();
        let meter = Meter::new(wire.cost);
        let mut planner = Self {
            wire,
            meter,
            slaves,
            review_at: start,
            last_starved: false,
            in_alarm_since: None,
            late_polls: 0,
            overloaded: false,
        };
        planner.review(start);
        planner
    }

    /// The next request, to any device but the one that is `reserved` for a command.
    pub fn next(&mut self, now: Instant, reserved: Option<usize>) -> Step {
        if now >= self.review_at {
            self.review(now);
        }
        attention::direct(&mut self.slaves, self.meter.cost(), self.wire.alarm_interval, now);
        attention::pace_starts(&mut self.slaves, self.meter.cost(), self.wire.alarm_interval);
        loop {
            let mut wake = now + REVIEW_INTERVAL;
            let mut best: Option<(Claim, usize, Purpose)> = None;
            for (device, slave) in
                self.slaves.iter().enumerate().filter(|(device, _)| Some(*device) != reserved)
            {
                match slave.claim(now, !self.last_starved && !slave.last_starved) {
                    Ok((claim, purpose)) if best.is_none_or(|(best, ..)| claim < best) => {
                        best = Some((claim, device, purpose))
                    }
                    Ok(_) => {}
                    Err(due) => wake = wake.min(due),
                }
            }
            let Some((claim, device, purpose)) = best else { return Step::Wait(wake) };
            if let Some((wanted, sent, period)) = self.slaves[device].request(purpose, now) {
                self.last_starved = matches!(claim, Claim::Starving(_));
                self.slaves[device].last_starved = self.last_starved;
                return Step::Read(Read { device, wanted, sent, lifetime: self.lifetime(period), purpose });
            }
        }
    }

    /// Three periods, or longer if a timeout or a few neighbours' would otherwise blank healthy values.
    pub fn lifetime(&self, period: Duration) -> Duration {
        let timeouts = self.slaves.len().min(3) as u32;
        (period * 3).max(period + (self.wire.timeout + RETRY_PAUSES[0]) * timeouts)
    }

    /// Notes a good reply. Returns the words that the device refuses, when that list is newly complete.
    pub fn answered(
        &mut self,
        read: Read,
        started: Instant,
        now: Instant,
        reply: GoodReply,
    ) -> Option<Vec<Span>> {
        let mut changed = self.meter.record(read.sent.len(), now - started);
        let slave = &mut self.slaves[read.device];
        match read.purpose {
            Purpose::Probe | Purpose::PriorityRead => {}
            Purpose::Job(job) => self.late_polls += slave.schedule.complete(job, started, now),
            Purpose::Recheck => slave.forget_refusals(now),
        }
        changed |= slave.heard(read, reply, now) || !matches!(read.purpose, Purpose::Job(_));
        if changed {
            self.review_at = now;
        }
        slave.newly_refused()
    }

    /// Notes a reply that is not believed yet. It shows neither that the device is there nor that it is not.
    pub fn set_aside(&mut self, read: Read, started: Instant, now: Instant) {
        self.slaves[read.device].set_aside(read, started, now);
    }

    /// Notes a silence that is not held against the device.
    pub fn unanswered(&mut self, read: Read, now: Instant) {
        self.slaves[read.device].end_request(read, now, late_reply_window(self.wire.timeout));
    }

    /// Forgets the request times so far, as the bus now runs on another link.
    pub fn expect(&mut self, cost: Cost, now: Instant) {
        (self.meter, self.review_at) = (Meter::new(cost), now);
    }

    /// Makes these words the device's next request.
    pub fn send_for(&mut self, device: usize, span: Span) {
        self.slaves[device].priority_read = Some(span);
    }

    /// Counts a device that answers as offline, and leaves it alone for a while.
    pub fn shun(&mut self, device: usize, pause: Duration, now: Instant) {
        self.slaves[device].contact.shun(now + pause);
        self.review_at = now;
    }

    /// Notes that the device would not give these words. Returns whether that amounts to a failure.
    pub fn refused(&mut self, read: Read, now: Instant) -> bool {
        !self.slaves[read.device].work_around(read, Duration::ZERO, now)
    }

    /// Notes a failed request. Returns whether the device now counts as offline.
    pub fn failed(&mut self, read: Read, started: Instant, now: Instant) -> bool {
        // Probes of dead devices together get a tenth of the wire, if anyone else needs it.
        let others = || self.slaves.iter().enumerate().filter(|(index, _)| *index != read.device);
        let dead = 1 + others().filter(|(_, slave)| slave.contact.is_offline()).count();
        let shared = others().any(|(_, slave)| !slave.contact.is_offline());
        let longest_pause = if shared { (now - started) * 10 * dead as u32 } else { Duration::ZERO };
        let slave = &mut self.slaves[read.device];
        slave.fail(read, now - started, longest_pause, now);
        self.review_at = now;
        slave.contact.is_offline()
    }

    /// When the device may next be sent a request that the planner did not choose.
    pub fn ready_at(&self, device: usize) -> Instant {
        self.slaves[device].contact.gap_ends
    }

    /// Notes such a request.
    pub fn interrupted(&mut self, device: usize, now: Instant) {
        self.slaves[device].contact.start_gap(now);
    }

    /// Lays out each device's requests and shares the wire, from the request times measured so far.
    fn review(&mut self, now: Instant) {
        self.review_at = now + REVIEW_INTERVAL;
        let cost = self.meter.cost();
        let poll = self.wire.poll_interval.as_secs_f64();
        let capacity =
            CAPACITY - self.slaves.iter().map(|slave| slave.contact.probe_load).sum::<f64>().min(0.5);
        let polled = || self.slaves.iter().filter(|slave| !slave.contact.is_offline());
        let bus_load: f64 = polled()
            .map(|slave| slave.schedule.sweep_time(cost) / slave.schedule.paced_sweep_time(cost).max(poll))
            .sum();
        for slave in &mut self.slaves {
            let load = bus_load.max(slave.schedule.paced_sweep_time(cost) / poll);
            let crowded = load > if slave.schedule.is_tiered() { ROOMY } else { CROWDED };
            slave.reshape(cost, crowded || self.wire.alarm_interval < self.wire.poll_interval, now);
        }
        let mut demand = PerTier::default();
        for slave in self.slaves.iter().filter(|slave| !slave.contact.is_offline()) {
            demand.iter_mut().zip(slave.schedule.demand(cost)).for_each(|(sum, seconds)| *sum += seconds);
        }
        let periods = self.share_out(demand, capacity, now);
        // Active alarms slow any full wire, as `sgd check` predicts apart. They are no fault of the bus.
        let [summaries, _, core, rest] = demand;
        let [calm_summary, ..] =
            budget::periods([summaries, 0.0, core, rest], WIRE_SHARES, capacity, self.wire);
        self.overloaded = calm_summary > self.wire.alarm_interval.as_secs_f64() * OVERLOAD;
        self.slaves.iter_mut().for_each(|slave| slave.schedule.pace(periods, cost));
    }

    fn share_out(&mut self, demand: PerTier, capacity: f64, now: Instant) -> PerTier {
        let periods = |demand| budget::periods(demand, WIRE_SHARES, capacity, self.wire);
        let [summaries, fields, core, rest] = demand;
        self.in_alarm_since = self.in_alarm_since.or(Some(now)).filter(|_| fields > 0.0);
        if self.in_alarm_since.is_none_or(|since| now - since >= PASSING) {
            return periods(demand);
        }
        let ([summary, active, ..], [.., core, rest]) =
            (periods(demand), periods([summaries, 0.0, core, rest]));
        [summary, active, core, rest]
    }

    pub fn forecast(&self) -> Forecast {
        let forecast = Forecast::of(&self.slaves, self.meter.cost());
        Forecast { late_polls: self.late_polls, overloaded: self.overloaded, ..forecast }
    }

    /// The longest delay of any alarm, were the `classes` gravest classes active on `sets` devices.
    pub fn alarm_delay_if(mut self, sets: usize, classes: usize) -> Duration {
        for Slave { profile, schedule, .. } in self.slaves.iter_mut().take(sets) {
            let mut active = Classes::default();
            let separate = profile.fields.iter().filter(|field| !schedule.comes_with_summary(field.span));
            separate.take(classes).for_each(|field| active.set(field.class, true));
            schedule.heed(Attention { active, ..Attention::default() }, false);
        }
        self.in_alarm_since = Some(self.review_at);
        self.review(self.review_at + PASSING);
        self.forecast().alarm_delay
    }
}
