//! One recurring request, and how strongly it claims the wire.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use super::Tier;
use super::layout::{Content, Role};
use crate::model::{AlarmClass, Span};

/// The lateness from which a value is on its way to going stale.
const STARVING: u64 = 1100;

/// Some firmware meets words it lacks with silence or a general exception. A request that has
/// failed this often in a row, while others got through, counts as refused.
const STRIKES: u8 = 5;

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
    /// Alarms or a mains failure that no summary would show, and the first look at a set that has tripped.
    Unsummarised(Instant),
    Value(Reverse<u64>),
}

impl Claim {
    pub fn late_by(thousandths: u64) -> Self {
        Self::Value(Reverse(thousandths))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub role: Role,
    pub span: Span,
    pub content: Content,
    pub urgent: bool,
    /// When its last good request went out.
    pub asked_at: Option<Instant>,
    /// The period at its last read, from which the lifetime of those words was reckoned.
    promised: Duration,
    /// Whether it may be padded only with words that are known to be readable.
    pub careful: bool,
    turn: Beat,
    strikes: u8,
}

/// When a job is next due.
#[derive(Clone, Copy, Debug)]
enum Beat {
    /// Not read yet: due this share of its period after the given time.
    First(Instant, f64),
    /// Due one period after the given time.
    After(Instant),
}

impl Job {
    pub fn new(role: Role, span: Span, content: Content, from: Instant, share: f64) -> Self {
        Self {
            role,
            span,
            content,
            urgent: false,
            asked_at: None,
            promised: Duration::MAX,
            careful: false,
            turn: Beat::First(from, share),
            strikes: 0,
        }
    }

    /// The same job, for a part of its words.
    pub fn narrowed(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    pub fn tier(&self) -> Tier {
        match self.role {
            Role::Regular(tier) => tier,
            Role::Field(_) => Tier::Active,
            Role::Mains | Role::Glance | Role::Cranking | Role::Breaker => Tier::Core,
            Role::Recorded => Tier::Rest,
        }
    }

    fn is_unsummarised(&self) -> bool {
        match self.role {
            Role::Field(_) | Role::Mains => true,
            role => role == Role::Regular(Tier::Core) && self.content == Content::Alarms,
        }
    }

    /// Whether its last try got through.
    pub fn is_settled(&self) -> bool {
        matches!(self.turn, Beat::After(_))
    }

    /// Whether one more failure is to be blamed on its words rather than on the link.
    pub fn is_suspect(&self) -> bool {
        self.strikes >= STRIKES - 1
    }

    fn due(&self, period: Duration) -> Instant {
        match self.turn {
            Beat::First(from, share) => from + period.mul_f64(share),
            Beat::After(last) => last + period,
        }
    }

    /// Its claim, or when it will have one.
    pub fn claim(&self, period: Duration, now: Instant, starving_may_go: bool) -> Result<Claim, Instant> {
        // When its period grows, the words read under the old one must still not go stale.
        let period = match self.role {
            Role::Regular(Tier::Core | Tier::Rest) => {
                period.min(self.promised.saturating_add(self.promised / 5))
            }
            _ => period,
        };
        let due = self.due(period);
        let lateness =
            now.checked_duration_since(due).map(|late| (late.div_duration_f64(period) * 1000.0) as u64);
        Ok(match (self.role, lateness) {
            (Role::Field(class), _) if self.urgent => Claim::Urgent(class),
            (_, None) => return Err(due),
            (Role::Regular(Tier::Summary), Some(1000..)) => Claim::Overdue(due),
            (Role::Regular(Tier::Summary), _) => Claim::Summary(due),
            (Role::Regular(_), Some(lateness @ STARVING..)) if starving_may_go => {
                Claim::Starving(Reverse(lateness))
            }
            _ if self.is_unsummarised() => Claim::Unsummarised(due),
            (_, Some(lateness)) => Claim::late_by(lateness),
        })
    }

    /// Schedules its next turn. Returns how many beats it skipped, and one more if this one was late.
    ///
    /// Alarms keep to the beat, and so does all that is `on_time`: read as often as the config asks.
    /// They skip the beats that are past rather than catch up on them.
    pub fn complete(&mut self, period: Duration, on_time: bool, asked_at: Instant, now: Instant) -> u64 {
        let due = self.due(period);
        let skipped = now.saturating_duration_since(due).div_duration_f64(period) as u32;
        let beat = due + period * skipped;
        let keeps_beat = self.tier() == Tier::Summary || (due <= now && (on_time || self.is_unsummarised()));
        self.turn = Beat::After(if keeps_beat { beat.min(now) } else { now });
        (self.urgent, self.strikes, self.asked_at, self.promised) = (false, 0, Some(asked_at), period);
        u64::from(skipped) + u64::from(now.saturating_duration_since(beat) > period / 5)
    }

    /// Sends it to the back of the queue. Only a failure without a reason is a `strike`.
    pub fn retry(&mut self, strike: bool, now: Instant) {
        self.turn = Beat::First(now, 0.0);
        self.strikes = self.strikes.saturating_add(strike.into());
    }
}
