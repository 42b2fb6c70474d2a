//! What stands against one device, who has accepted it, and what is silenced. The journal passes every event
//! through it, and keeps it with them.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::symptom::MAINS;
use super::{
    Alarm, AlarmClass, AlarmState, Change, Edge, Event, Name, Occurrence, STALLED, Scope, SilenceKind,
    Silencing, Time, Value,
};

/// The most that the end of a silence lists, so that its event fits through any broker.
const MOST_LISTED: usize = 40;

/// The two clocks drift apart by less than this.
const CLOCK_WAS_SET_MS: u64 = 5000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Handling {
    standing: Vec<Occurrence>,
    pub silences: Vec<Silence>,
    /// How many alarms have been raised that no silence covered.
    pub unsilenced: BTreeMap<AlarmClass, u64>,
}

/// An alarm that is shelved, or a device in maintenance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Silence {
    #[serde(flatten)]
    pub scope: Scope,
    pub by: Name,
    pub reason: String,
    pub since: Time,
    pub until: Time,
    /// On the steady clock, which alone decides.
    pub ends_ms: u64,
}

/// Something that lasts from one event to another.
#[derive(Debug, PartialEq)]
enum Lasting<'a> {
    Alarm(&'a Alarm),
    Offline,
    Stalled,
    MainsFailed,
}

fn lasting(change: &Change) -> Option<(Lasting<'_>, Edge)> {
    match change {
        Change::Alarm { edge, alarm } => Some((Lasting::Alarm(alarm), *edge)),
        Change::Link { edge } => Some((Lasting::Offline, *edge)),
        Change::State { point, to: Value::Flag(set), .. } => match &**point {
            STALLED => Some((Lasting::Stalled, Edge::to(*set))),
            MAINS => Some((Lasting::MainsFailed, Edge::to(!set))),
            _ => None,
        },
        _ => None,
    }
}

impl Handling {
    /// Notes the active alarms that it has not seen raised, as after an upgrade.
    pub fn adopt(&mut self, alarm_state: &AlarmState) {
        for (alarm, since) in alarm_state.active() {
            if self.of_alarm(&alarm).is_none() {
                let text = alarm.id.replace('_', " ");
                self.standing.push(Occurrence::of_alarm(alarm, since, text));
            }
        }
    }

    /// Marks an event that a silence covers, and follows what it begins or ends. `now_ms` is the steady clock.
    pub fn apply(&mut self, event: &mut Event, now_ms: u64) {
        event.silenced = self.silence_of(&event.change, now_ms);
        event.steady_ms =
            (event.change.needs_a_person() || event.change.silencing().is_some()).then_some(now_ms);
        if let Some(alarm) = event.change.raised().filter(|_| event.silenced.is_none()) {
            *self.unsilenced.entry(alarm.class).or_default() += 1;
        }
        if let Some((what, edge)) = lasting(&event.change) {
            self.standing.retain(|other| lasting(&other.change).is_none_or(|(other, _)| other != what));
            self.standing.extend((edge == Edge::Raised).then(|| Occurrence::from(&*event)));
        }
        match &mut event.change {
            Change::Accepted(acceptance) => {
                for covered in self.standing.iter_mut().filter(|standing| acceptance.covers(standing)) {
                    covered.accepted_by.get_or_insert_with(|| acceptance.response.by.clone());
                }
            }
            Change::Shelved(silencing) | Change::Maintenance(silencing) => {
                let old = self.silences.extract_if(.., |old| old.scope.alarm == silencing.scope.alarm).next();
                if !silencing.ended {
                    self.silences.push(Silence::begun(silencing, event.time, now_ms));
                }
                silencing.standing = old.map(|old| self.release(&old.scope, now_ms)).unwrap_or_default();
            }
            _ => {}
        }
    }

    /// What stood under a silence that has ended, and is under no other. It waits for a person from now on.
    fn release(&mut self, ended: &Scope, now_ms: u64) -> Vec<Occurrence> {
        let mut released = Vec::new();
        for standing in self.standing.iter_mut().filter(|standing| ended.covers(&standing.change)) {
            if !self.silences.iter().any(|other| other.scope.covers(&standing.change)) {
                (standing.silenced, standing.steady_ms) = (None, Some(now_ms));
                released.push(standing.clone());
            }
        }
        released.sort_by_key(|standing| Reverse(standing.change.severity()));
        released.truncate(MOST_LISTED);
        released
    }

    /// A silence covers nothing once its time has run out, even if its end has yet to be journalled.
    pub fn silence_of(&self, change: &Change, now_ms: u64) -> Option<SilenceKind> {
        let in_force = self.silences.iter().filter(|silence| now_ms < silence.ends_ms);
        in_force.map(|silence| &silence.scope).find(|scope| scope.covers(change)).map(Scope::kind)
    }

    /// The shelving of this alarm, or without one the device's maintenance.
    pub fn silence(&self, alarm: Option<&str>) -> Option<&Silence> {
        self.silences.iter().find(|silence| silence.scope.alarm.as_deref() == alarm)
    }

    pub fn standing(&self) -> &[Occurrence] {
        &self.standing
    }

    pub fn of_alarm(&self, alarm: &Alarm) -> Option<&Occurrence> {
        self.standing.iter().find(|standing| standing.change.raised() == Some(alarm))
    }

    /// Follows a change of the events' ids.
    pub fn renumber(&mut self, moved: impl Fn(u64) -> u64) {
        for standing in &mut self.standing {
            (standing.id, standing.record) = (standing.id.map(&moved), standing.record.map(&moved));
        }
    }
}

impl Silence {
    fn begun(Silencing { scope, by, reason, until, .. }: &Silencing, since: Time, now_ms: u64) -> Self {
        let ends_ms = now_ms.saturating_add_signed(until.0 - since.0);
        Self { scope: scope.clone(), by: by.clone(), reason: reason.clone(), since, until: *until, ends_ms }
    }

    /// When it ends by the wall clock as that stands now, which may have been set since it began.
    pub fn end(&self, now: Time, now_ms: u64) -> Time {
        let end = Time(now.0 + (self.ends_ms as i64 - now_ms as i64));
        if end.0.abs_diff(self.until.0) < CLOCK_WAS_SET_MS { self.until } else { end }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::AlarmClass::{Shutdown, Trip, Warning};
    use crate::model::switchboard::BusbarAlarm;
    use crate::model::upkeep::DerivedAlarm;
    use crate::model::{Acceptance, Response};

    const HOUR: u64 = 3_600_000;

    #[derive(Default)]
    struct Device {
        handling: Handling,
        last_id: u64,
        now_ms: u64,
    }

    impl Device {
        fn happens(&mut self, change: Change, record: Option<u64>) -> Event {
            self.last_id += 1;
            let mut event =
                Event { id: self.last_id, record, ..Event::new("dg1".into(), Time(0), change, "".into()) };
            self.handling.apply(&mut event, self.now_ms);
            event
        }

        fn alarm(&mut self, edge: Edge, alarm: &Alarm) -> Event {
            self.happens(Change::Alarm { edge, alarm: alarm.clone() }, None)
        }

        /// Begins a silence of an hour, or ends it. Returns the alarms that the event lists.
        fn silence(&mut self, scope: &Scope, ended: bool) -> Vec<Alarm> {
            let (scope, by, reason, until) = (scope.clone(), "duty".into(), "test".into(), Time(HOUR as i64));
            let event =
                self.happens(Silencing { scope, ended, by, reason, until, standing: vec![] }.into(), None);
            event
                .change
                .silencing()
                .unwrap()
                .standing
                .iter()
                .filter_map(|each| each.change.raised().cloned())
                .collect()
        }

        fn accept(&mut self, event: &Event) {
            let response = Response { event: event.id, trip: event.record, by: "duty".into() };
            let accepts = Occurrence::from(event).into();
            self.happens(Change::Accepted(Acceptance { response, note: None, seconds: 0.0, accepts }), None);
        }

        fn is_accepted(&self, alarm: &Alarm) -> bool {
            self.handling.of_alarm(alarm).unwrap().accepted_by.is_some()
        }
    }

    fn hot(class: AlarmClass) -> Alarm {
        Alarm::new(class, "hot")
    }

    fn shelf() -> Scope {
        Scope { alarm: Some("hot".into()), up_to_class: Some(Warning) }
    }

    #[test]
    fn a_shelved_warning_hides_neither_its_shutdown_nor_another_alarm_nor_an_outage() {
        let mut device = Device::default();
        device.silence(&shelf(), false);
        assert_eq!(device.alarm(Edge::Raised, &hot(Warning)).silenced, Some(SilenceKind::Shelved));
        assert_eq!(device.alarm(Edge::Raised, &hot(Shutdown)).silenced, None);
        assert_eq!(device.alarm(Edge::Raised, &Alarm::new(Warning, "cold")).silenced, None);
        assert_eq!(device.happens(Change::Link { edge: Edge::Raised }, None).silenced, None);
        assert_eq!(device.handling.unsilenced, [(Shutdown, 1), (Warning, 1)].into());
    }

    #[test]
    fn maintenance_hides_neither_a_blackout_nor_an_unsupplied_load() {
        let mut device = Device::default();
        device.silence(&Scope::default(), false);
        assert_eq!(device.alarm(Edge::Raised, &hot(Shutdown)).silenced, Some(SilenceKind::Maintenance));
        for alarm in [BusbarAlarm::Blackout.alarm(), DerivedAlarm::LoadUnsupplied(Default::default()).alarm()]
        {
            assert_eq!(device.alarm(Edge::Raised, &alarm).silenced, None);
        }
    }

    #[test]
    fn a_silence_covers_nothing_after_its_time_though_its_end_is_late() {
        let mut device = Device::default();
        device.silence(&Scope::default(), false);
        device.now_ms = HOUR;
        assert_eq!(device.alarm(Edge::Raised, &hot(Shutdown)).silenced, None);
    }

    #[test]
    fn the_end_lists_what_stands_and_no_other_silence_covers() {
        let mut device = Device::default();
        device.silence(&Scope::default(), false);
        device.silence(&shelf(), false);
        for class in [Warning, Trip, Shutdown] {
            device.alarm(Edge::Raised, &hot(class));
        }
        device.alarm(Edge::Cleared, &hot(Trip));
        assert_eq!(device.silence(&Scope::default(), true), [hot(Shutdown)]);
        assert_eq!(device.silence(&shelf(), true), [hot(Warning)]);
    }

    #[test]
    fn accepting_covers_the_whole_trip_but_nothing_that_is_raised_later() {
        let mut device = Device::default();
        let raise = |alarm| Change::Alarm { edge: Edge::Raised, alarm };
        let first = device.happens(raise(hot(Trip)), Some(1));
        device.happens(raise(hot(Shutdown)), Some(1));
        let warning = device.alarm(Edge::Raised, &hot(Warning));
        device.accept(&first);
        assert_eq!(
            [Trip, Shutdown, Warning].map(|class| device.is_accepted(&hot(class))),
            [true, true, false]
        );

        device.alarm(Edge::Cleared, &hot(Warning));
        device.alarm(Edge::Raised, &hot(Warning));
        device.happens(raise(hot(Trip)), Some(7));
        device.accept(&warning);
        device.accept(&first);
        assert_eq!([Trip, Warning].map(|class| device.is_accepted(&hot(class))), [false, false]);
    }
}
