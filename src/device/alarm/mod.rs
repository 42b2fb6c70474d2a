//! The edge detector: words in, changes out. It sees only successful reads, so a failed one can
//! neither raise an alarm nor clear one.

mod fault_list;
mod field;
mod limit;
#[cfg(test)]
mod tests;
mod withdrawal;

use std::sync::Arc;

use self::fault_list::FaultList;
use self::field::FieldWatch;
use self::limit::LimitWatch;
pub use self::limit::TimedValue;
pub use self::withdrawal::withdraw;
use super::belief::Raise;
use super::image::Difference;
use crate::model::limit::Limit;
use crate::model::symptom::RUNNING;
use crate::model::{
    Alarm, AlarmState, Block, Change, Classes, Edge, FaultCode, Name, ROUTE, STALLED, Side, Span, Time,
    TimeQuality, Value,
};
use crate::profile::Profile;

#[derive(Debug)]
pub struct Detector {
    profile: Arc<Profile>,
    /// Shared with readers, who see it as it was when they asked.
    alarm_state: Arc<AlarmState>,
    /// The words that it goes by.
    spans: Vec<Span>,
    fields: Vec<FieldWatch>,
    fault_list: Option<FaultList>,
    limits: Vec<LimitWatch>,
    /// What the last read asked of the planner, if nothing but a change in the words can give an event.
    at_rest: Option<Attention>,
    /// For each watched point, whether it has been read since the last gap.
    followed: Vec<bool>,
    engine_followed: bool,
    /// For each watched point that depends on another word, that word. It may come in another reply.
    choosers: Vec<Option<u16>>,
    /// How to mark what the first read of each word shows.
    first_read_quality: TimeQuality,
}

/// What one read showed.
#[derive(Debug, Default)]
pub struct Findings {
    pub changes: Vec<(Change, TimeQuality)>,
    /// Whether the alarm state changed without an event: a state was read for the first time.
    pub new_baseline: bool,
    pub attention: Attention,
}

/// What the detector asks of the planner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Attention {
    /// Classes whose field must be read next.
    pub urgent: Classes,
    /// Classes whose field can change without changing the summary.
    pub active: Classes,
}

impl Findings {
    pub fn of(change: Change) -> Self {
        Self { changes: vec![(change, TimeQuality::default())], ..Self::default() }
    }
}

impl Detector {
    /// Goes on from `alarm_state`, less what this profile and these limits could never clear.
    pub fn new(profile: Arc<Profile>, limits: &[Limit], mut alarm_state: AlarmState) -> Self {
        let alarms = alarm_state.ever_raised().map(|(alarm, _)| alarm);
        for gone in Vec::from_iter(alarms.filter(|alarm| !can_clear(&profile, limits, alarm))) {
            alarm_state.alarms.entry(gone.class).or_default().remove(&gone.id);
        }
        alarm_state.latched.retain(|class| profile.field(*class).is_some_and(|field| field.latch.is_some()));
        let choosers = profile.watched.iter().filter_map(|index| profile.points[*index].depends_on());
        let faults = profile.points.values().filter(|point| point.key().starts_with("dm1."));
        let others = choosers.map(|word| Span::new(word, 1)).chain(faults.map(|point| point.span));
        Self {
            spans: Span::merge(profile.eventful_spans().chain(others), 1),
            fields: profile.fields.iter().map(FieldWatch::new).collect(),
            fault_list: FaultList::of(&profile),
            limits: limits.iter().filter_map(LimitWatch::of).collect(),
            at_rest: None,
            followed: vec![false; profile.watched.len()],
            engine_followed: false,
            choosers: vec![None; profile.watched.len()],
            first_read_quality: first_read_quality(&alarm_state),
            alarm_state: alarm_state.into(),
            profile,
        }
    }

    /// Goes on with other limits, from an alarm state without those that were withdrawn.
    pub fn change_limits(&mut self, limits: &[Limit], alarm_state: AlarmState) {
        let former = std::mem::take(&mut self.limits);
        self.limits = limits.iter().filter_map(|limit| LimitWatch::after(limit, &former)).collect();
        self.alarm_state = Self::new(self.profile.clone(), limits, alarm_state).alarm_state;
    }

    /// The alarm state, for what the machine keeps in it beside the alarms.
    pub fn amend(&mut self) -> &mut AlarmState {
        Arc::make_mut(&mut self.alarm_state)
    }

    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub fn alarm_state(&self) -> &Arc<AlarmState> {
        &self.alarm_state
    }

    /// The classes with an active alarm, named or shown only by the live summary bit.
    pub fn active_classes(&self) -> Classes {
        let mut active = Classes::default();
        for class in self.alarm_state.alarms.keys() {
            active.set(*class, self.alarm_state.any_active(*class));
        }
        for (field, _) in self.profile.fields.iter().zip(&self.fields).filter(|(_, watch)| watch.live) {
            active.set(field.class, true);
        }
        active
    }

    /// The same as `observe`, but quick for the many reads that change nothing.
    pub fn observe_changes(
        &mut self,
        block: Block,
        difference: Difference,
        stalled: Option<bool>,
        time: Time,
    ) -> Findings {
        let is_same =
            !difference.eventful && stalled.map(Value::Flag).as_ref() == self.alarm_state.states.get(STALLED);
        if let Some(attention) = self.at_rest.filter(|_| is_same) {
            return Findings { attention, ..Findings::default() };
        }
        let findings = self.observe(block, stalled, time);
        let attention = Attention { urgent: Classes::default(), ..findings.attention };
        self.at_rest = self.fields.iter().all(FieldWatch::is_at_rest).then_some(attention);
        findings
    }

    /// Raises alarms that are sure, though the reply that showed them is not.
    pub fn raise(&mut self, raises: &[Raise], time: Time) -> Findings {
        let mut ledger = Ledger { alarm_state: &mut self.alarm_state, time, findings: Findings::default() };
        for &Raise { field, bit } in raises {
            self.fields[field].raise(&self.profile.fields[field], bit, self.first_read_quality, &mut ledger);
            self.at_rest = None;
        }
        ledger.findings
    }

    /// Follows the engine, for a profile that watches no state of it.
    pub fn follow_engine(&mut self, value: Value, time: Time) -> Findings {
        let mut ledger = Ledger { alarm_state: &mut self.alarm_state, time, findings: Findings::default() };
        let after_gap = !std::mem::replace(&mut self.engine_followed, true);
        if ledger.alarm_state.states.get(RUNNING) != Some(&value) {
            ledger.follow(&RUNNING.into(), value, TimeQuality { after_gap, ..TimeQuality::default() });
        }
        ledger.findings
    }

    /// `stalled` says whether the device's words are frozen, if that can be told.
    pub fn observe(&mut self, block: Block, stalled: Option<bool>, time: Time) -> Findings {
        let mut ledger = Ledger { alarm_state: &mut self.alarm_state, time, findings: Findings::default() };
        if ledger.alarm_state.offline {
            ledger.record(Change::Link { edge: Edge::Cleared }, TimeQuality::default());
        }
        if !ledger.alarm_state.seen || ledger.alarm_state.model.is_none() {
            let alarm_state = ledger.amend();
            (alarm_state.seen, alarm_state.model) = (true, Some(self.profile.model.clone()));
        }
        if let Some(stalled) =
            stalled.map(Value::Flag).filter(|now| ledger.alarm_state.states.get(STALLED) != Some(now))
        {
            ledger.follow(&STALLED.into(), stalled, TimeQuality::default());
        }
        for (field, watch) in self.profile.fields.iter().zip(&mut self.fields) {
            watch.observe(field, block, self.first_read_quality, &mut ledger);
        }
        if let Some(list) = &mut self.fault_list {
            list.observe(&self.profile, block, self.first_read_quality, &mut ledger);
        }
        for ((index, followed), chooser) in
            self.profile.watched.iter().zip(&mut self.followed).zip(&mut self.choosers)
        {
            let point = &self.profile.points[*index];
            let chosen_by = point.depends_on();
            *chooser = chosen_by.and_then(|word| Some(block.get(Span::new(word, 1))?[0])).or(*chooser);
            let earlier = Block { start: chosen_by.unwrap_or_default(), words: chooser.as_slice() };
            if let Some(value) = point.decode([block, earlier]).filter(|value| *value != Value::Null) {
                ledger.follow(
                    point.key(),
                    value,
                    TimeQuality { after_gap: !*followed, ..TimeQuality::default() },
                );
                *followed = true;
            }
        }
        ledger.findings
    }

    /// Notes the route by which the device answers. One that has never changed over is on the main one.
    pub fn reroute(&mut self, side: Side, time: Time) -> Findings {
        let from = self.alarm_state.states.get(ROUTE).cloned().unwrap_or(Side::Main.into());
        let mut ledger = Ledger { alarm_state: &mut self.alarm_state, time, findings: Findings::default() };
        if from != side.into() {
            ledger
                .record(Change::State { point: ROUTE.into(), from, to: side.into() }, TimeQuality::default());
        }
        ledger.findings
    }

    /// Holds the device's present values against the site's limits.
    pub fn observe_limits(&mut self, read: impl Fn(&str) -> TimedValue, time: Time) -> Findings {
        let mut ledger = Ledger { alarm_state: &mut self.alarm_state, time, findings: Findings::default() };
        for watch in &mut self.limits {
            watch.observe(&read, self.first_read_quality, &mut ledger);
        }
        ledger.findings
    }

    /// Takes the faults that an ECU itself lists.
    pub fn list_faults(&mut self, codes: &[FaultCode], whole: bool, time: Time) -> Findings {
        let mut ledger = Ledger { alarm_state: &mut self.alarm_state, time, findings: Findings::default() };
        let listed = codes.iter().copied().collect();
        ledger.list_faults(&listed, |code| whole && code.is_first_hand(), TimeQuality::default());
        ledger.findings
    }

    /// Whether the device had been read before the last gap.
    pub fn was_seen_before(&self) -> bool {
        self.first_read_quality.after_gap
    }

    /// Raises or clears alarms that no word of the device shows: limits that have no rule, and an ECU's lamps.
    pub fn decide_limits(&mut self, decided: impl Iterator<Item = (Alarm, bool)>, time: Time) -> Findings {
        let mut ledger = Ledger { alarm_state: &mut self.alarm_state, time, findings: Findings::default() };
        decided.for_each(|(alarm, active)| ledger.set(&alarm, active, TimeQuality::default()));
        ledger.findings
    }

    /// Notes that the device stopped answering. Its alarms stay as they were.
    pub fn lose(&mut self, time: Time) -> Findings {
        let mut ledger = Ledger { alarm_state: &mut self.alarm_state, time, findings: Findings::default() };
        if !ledger.alarm_state.offline {
            let initial = !ledger.alarm_state.seen;
            ledger.record(
                Change::Link { edge: Edge::Raised },
                TimeQuality { initial, ..TimeQuality::default() },
            );
        }
        let findings = ledger.findings;
        self.forget();
        findings
    }

    /// Notes a gap in the readings: what the next ones show may have happened at any time in it.
    pub fn forget(&mut self) {
        self.fields.iter_mut().for_each(FieldWatch::forget);
        self.fault_list.iter_mut().for_each(FaultList::forget);
        self.limits.iter_mut().for_each(LimitWatch::forget);
        self.followed.fill(false);
        self.choosers.fill(None);
        (self.engine_followed, self.at_rest) = (false, None);
        self.first_read_quality = first_read_quality(&self.alarm_state);
    }
}

fn can_clear(profile: &Profile, limits: &[Limit], alarm: &Alarm) -> bool {
    if alarm.source.is_controller() {
        profile.alarm_text(alarm).is_some()
    } else {
        limits.iter().any(|limit| limit.alarm == *alarm)
    }
}

fn first_read_quality(alarm_state: &AlarmState) -> TimeQuality {
    TimeQuality { initial: !alarm_state.seen, after_gap: alarm_state.seen, ..TimeQuality::default() }
}

/// Keeps the alarm state and the findings in step.
struct Ledger<'a> {
    alarm_state: &'a mut Arc<AlarmState>,
    time: Time,
    findings: Findings,
}

impl Ledger<'_> {
    fn record(&mut self, change: Change, time_quality: TimeQuality) {
        Arc::make_mut(self.alarm_state).apply(&change, self.time);
        self.findings.changes.push((change, time_quality));
    }

    fn set(&mut self, alarm: &Alarm, active: bool, time_quality: TimeQuality) {
        if active != self.alarm_state.is_active(alarm) {
            self.record(Change::Alarm { edge: Edge::to(active), alarm: alarm.clone() }, time_quality);
        }
    }

    fn amend(&mut self) -> &mut AlarmState {
        self.findings.new_baseline = true;
        Arc::make_mut(self.alarm_state)
    }

    fn follow(&mut self, point: &Name, to: Value, time_quality: TimeQuality) {
        match self.alarm_state.states.get(point) {
            Some(from) if *from == to => {}
            Some(from) => {
                self.record(Change::State { point: point.clone(), from: from.clone(), to }, time_quality)
            }
            None => _ = self.amend().states.insert(point.clone(), to),
        }
    }
}
