//! Decides which sets have the focus, and how often each is then read.

use std::time::{Duration, Instant};

use super::cost::Cost;
use super::focus::Focus;
use super::slave::Slave;
use super::trigger::Gravity;
use crate::model::Span;
use crate::model::symptom::{BREAKER, FREQUENCY, POWER};

/// The share of the wire that the sets in trouble ask for. `GAP_SHARE` is their share of a device's own
/// turns, where a request gap limits those.
const WIRE_SHARE: f64 = 0.4;
const GAP_SHARE: f64 = 0.5;

/// How long after a trip its neighbours are read, so that they have taken up its load.
const SETTLING: Duration = Duration::from_secs(3);

/// Puts the focus on the sets with the gravest concern, and after a trip on their neighbours.
pub fn direct(slaves: &mut [Slave], cost: Cost, shortest: Duration, now: Instant) {
    let concerns = || slaves.iter().filter_map(|slave| slave.trigger.concern(now));
    let gravest = concerns().map(|concern| (concern.gravity, concern.since)).max();
    let mut demand = 0.0;
    for slave in &mut *slaves {
        slave.focus = gravest.and_then(|(gravity, since)| focus_on(slave, gravity, since, now));
        demand += slave.focus.as_ref().map_or(0.0, |focus| focus.demand(&slave.schedule.jobs, cost));
    }
    for slave in slaves {
        let Some(focus) = slave.focus.as_mut().filter(|focus| focus.period.is_some()) else { continue };
        let own = focus.demand(&slave.schedule.jobs, cost.with_gap(slave.contact.gap));
        let period = f64::max(demand / WIRE_SHARE, own / GAP_SHARE);
        focus.period = Some(Duration::from_secs_f64(period).max(shortest));
    }
}

/// Shares the same part of the wire among the sets that are starting.
pub fn pace_starts(slaves: &mut [Slave], cost: Cost, shortest: Duration) {
    let wanted =
        slaves.iter().flat_map(|slave| slave.schedule.jobs.iter().filter(|job| slave.start.wants(job)));
    let demand = wanted.fold(0.0, |sum, job| sum + cost.of(job.span.len()));
    let period = Duration::from_secs_f64(demand / WIRE_SHARE).max(shortest);
    slaves.iter_mut().for_each(|slave| slave.start.period = period);
}

fn focus_on(slave: &Slave, gravity: Gravity, latest: Instant, now: Instant) -> Option<Focus> {
    let Slave { profile, trigger, schedule, .. } = slave;
    let spans = |keys: &[&str]| keys.iter().filter_map(|key| profile.span_of(key)).collect::<Vec<_>>();
    let Some(concern) = trigger.concern(now).filter(|concern| concern.gravity == gravity) else {
        let is_neighbour = gravity == Gravity::Trip && !trigger.stopped;
        let neighbour = || Focus {
            gravity,
            since: latest + SETTLING,
            leads: schedule.shortest_for(&spans(&[POWER])),
            extras: spans(&[BREAKER]),
            period: None,
        };
        return is_neighbour.then(neighbour);
    };
    let is_recorded = |subject: &Span| profile.recorded.iter().any(|run| run.covers(*subject));
    let (mut leads, extras): (Vec<_>, _) = concern.subjects.iter().copied().partition(is_recorded);
    let must_open = gravity == Gravity::Trip && trigger.on_load;
    leads.extend(spans(if must_open { &[FREQUENCY, BREAKER] } else { &[FREQUENCY] }));
    let leads = schedule.shortest_for(&leads);
    Some(Focus { gravity, since: concern.since, leads, extras, period: Some(Duration::ZERO) })
}
