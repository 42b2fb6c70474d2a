//! Follows one of the site's limits. Only reads count toward its delay: time alone raises nothing.

use std::time::Instant;

use super::Ledger;
use crate::model::limit::{Engine, Limit, Rule};
use crate::model::symptom::RUNNING;
use crate::model::{Alarm, TimeQuality, Value};

/// A key's present value, and when it was read.
pub type TimedValue = Option<(Value, Instant)>;

#[derive(Clone, Debug)]
pub(super) struct LimitWatch {
    alarm: Alarm,
    rule: Rule,
    /// When the bound was first seen broken, if it has been ever since.
    broken_since: Option<Instant>,
    /// Whether its values have been read since the last gap.
    followed: bool,
    /// Whether a reload has added it, and it has yet to be judged.
    added: bool,
}

impl LimitWatch {
    pub fn of(limit: &Limit) -> Option<Self> {
        Some(Self {
            alarm: limit.alarm.clone(),
            rule: limit.rule.clone()?,
            broken_since: None,
            followed: false,
            added: false,
        })
    }

    /// Its watch after a reload: one of the `former`, if the limit is unchanged.
    pub fn after(limit: &Limit, former: &[Self]) -> Option<Self> {
        let new = Self { added: true, ..Self::of(limit)? };
        Some(
            former
                .iter()
                .find(|watch| watch.alarm == new.alarm && watch.rule == new.rule)
                .cloned()
                .unwrap_or(new),
        )
    }

    pub fn forget(&mut self) {
        (self.broken_since, self.followed, self.added) = (None, false, false);
    }

    pub fn observe(
        &mut self,
        read: &impl Fn(&str) -> TimedValue,
        first_read_quality: TimeQuality,
        ledger: &mut Ledger,
    ) {
        let verdict = self.judge(ledger.alarm_state.is_active(&self.alarm), read);
        if let Some(active) = verdict {
            let time_quality = match (self.followed, self.added) {
                (true, _) => TimeQuality::default(),
                (false, true) => TimeQuality { initial: active, ..TimeQuality::default() },
                (false, false) => first_read_quality,
            };
            ledger.set(&self.alarm, active, time_quality);
        }
        self.followed |= verdict.is_some() || self.broken_since.is_some();
    }

    /// Whether the alarm should be active, given whether it is. `None` leaves it as it is.
    fn judge(&mut self, active: bool, read: &impl Fn(&str) -> TimedValue) -> Option<bool> {
        let (rule, since) = (&self.rule, self.broken_since.take());
        let engine_read = match rule.only_while {
            Some(wanted) => match read(RUNNING)? {
                (Value::Flag(running), at) if running == (wanted == Engine::Running) => Some(at),
                (Value::Flag(_), _) => return Some(false),
                _ => return None,
            },
            None => None,
        };
        let (value, value_read) = read(&rule.key)?;
        if !rule.bound.is_broken(&value, active)? {
            return Some(false);
        }
        // On a slow wire, one of the two may be from before a start or a stop: both must be read anew.
        let engine_read = engine_read.unwrap_or(value_read);
        let since = *self.broken_since.insert(since.unwrap_or(value_read.max(engine_read)));
        (value_read.min(engine_read) >= since + rule.delay).then_some(true)
    }
}
