//! Whether a target is told of an event, and when: its classes, its hours, the silences, and for an
//! escalation the wait for somebody to accept. Pure: time is an argument.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use jiff::tz::TimeZone;

use super::notice::{Notice, NoticeKey};
use crate::config::{DeviceConfig, NotifyConfig};
use crate::input::spoken;
use crate::model::{Acceptance, Change, Edge, Event, Handling, Name, Occurrence, SilenceKind, Time};
use crate::plant::ActiveAlarm;

/// Past this many, further events wait in the journal. They are due later than these, so none is late for it.
const MOST_HELD: usize = 2000;

/// The present, on the journal's steady clock and on the site's.
#[derive(Clone, Debug)]
pub struct Present {
    pub steady_ms: u64,
    pub time: Time,
    pub zone: TimeZone,
}

#[derive(Debug)]
pub struct Paging {
    target: NotifyConfig,
    /// What waits for somebody to accept it, the oldest first.
    held: VecDeque<Held>,
    /// What has been escalated and still stands, so that its end is told too.
    escalated: HashSet<NoticeKey>,
    /// The last event that it has taken.
    pub taken: Option<u64>,
}

#[derive(Debug)]
struct Held {
    notice: Notice,
    end: Option<Notice>,
    /// The present name of its device, and what a person would accept.
    about: Option<(Name, Occurrence)>,
    due_ms: u64,
    /// The event that was taken before the one that brought it.
    follows: Option<u64>,
}

impl Paging {
    pub fn new(target: NotifyConfig) -> Self {
        Self { target, held: VecDeque::new(), escalated: HashSet::new(), taken: None }
    }

    /// What is to be told of this event at once. `device` is its device, unless that has left the config.
    pub fn take(&mut self, event: Event, device: Option<&DeviceConfig>, now: &Present) -> Vec<Notice> {
        let (id, name) = (event.id, device.map_or(&event.device, |device| &device.name).clone());
        let notices = match &event.change {
            Change::Accepted(acceptance) => {
                self.drop_held(&name, |held| acceptance.covers(held));
                Vec::from_iter(self.was_paged(&event, acceptance, now).then(|| Notice::of_acceptance(event)))
            }
            Change::Shelved(silencing) | Change::Maintenance(silencing) => {
                if !silencing.ended {
                    self.drop_held(&name, |held| silencing.scope.covers(&held.change));
                }
                let remark = match silencing.scope.kind() {
                    SilenceKind::Shelved => "no longer shelved",
                    SilenceKind::Maintenance => "still so after maintenance",
                };
                let release = |standing: &Occurrence| {
                    let notice = Notice {
                        remark: Some(remark.into()),
                        ..Notice::of_occurrence(&event, standing, device)?
                    };
                    self.offer(notice, Some((name.clone(), standing.clone())), event.time, now)
                };
                silencing.standing.iter().filter_map(release).collect()
            }
            _ if event.silenced.is_some() => Vec::new(),
            _ => {
                let (about, time) = (Some((name, Occurrence::from(&event))), event.time);
                let notice = Notice::of(event, device.map(|device| &*device.profile));
                Vec::from_iter(notice.and_then(|notice| self.offer(notice, about, time, now)))
            }
        };
        self.taken = Some(id);
        notices
    }

    /// The same for what the journal does not hold.
    pub fn take_notice(&mut self, notice: Notice, now: &Present) -> Option<Notice> {
        self.offer(notice, None, now.time, now)
    }

    fn offer(
        &mut self,
        mut notice: Notice,
        about: Option<(Name, Occurrence)>,
        at: Time,
        now: &Present,
    ) -> Option<Notice> {
        notice.key.concerns(&self.target).then_some(())?;
        let occurrence = about.as_ref().map(|(_, occurrence)| occurrence);
        notice.to_accept = self.to_accept(occurrence);
        let Some(after) = self.target.after else { return self.is_on_duty(at, now).then_some(notice) };
        if notice.edge == Edge::Cleared {
            if let Some(held) = self.held.iter_mut().rfind(|held| held.notice.key == notice.key) {
                held.end.get_or_insert_with(|| notice.clone());
            }
            return (self.escalated.remove(&notice.key) && self.is_on_duty(at, now)).then_some(notice);
        }
        if occurrence.is_none_or(|occurrence| occurrence.accepted_by.is_none()) {
            let since = occurrence.and_then(|occurrence| occurrence.steady_ms).unwrap_or(u64::MAX);
            let due_ms = since.min(now.steady_ms) + after.as_millis() as u64;
            notice.remark = Some(format!("not accepted in {}", spoken(after)));
            self.held.push_back(Held { notice, end: None, about, due_ms, follows: self.taken });
        }
        None
    }

    fn drop_held(&mut self, device: &Name, is_covered: impl Fn(&Occurrence) -> bool) {
        self.held
            .retain(|held| !held.about.as_ref().is_some_and(|(of, held)| of == device && is_covered(held)));
    }

    /// What nobody has accepted in time.
    pub fn due(&mut self, now: &Present) -> Vec<Notice> {
        let (mut notices, is_on_duty) = (Vec::new(), self.is_on_duty(now.time, now));
        while let Some(Held { notice, end, .. }) = self.held.pop_front_if(|held| held.due_ms <= now.steady_ms)
        {
            if is_on_duty {
                self.escalated.extend(end.is_none().then(|| notice.key.clone()));
                notices.extend([notice].into_iter().chain(end));
            }
        }
        notices
    }

    /// It goes by the acceptance alone, so a restart changes nothing.
    fn was_paged(
        &self,
        event: &Event,
        Acceptance { accepts, seconds, .. }: &Acceptance,
        now: &Present,
    ) -> bool {
        let after = self.target.after.unwrap_or_default();
        let paged_at =
            event.time.minus(Duration::try_from_secs_f64(*seconds).unwrap_or_default()).plus(after);
        Notice::of_occurrence(event, accepts, None).is_some_and(|notice| notice.key.concerns(&self.target))
            && accepts.silenced.is_none()
            && paged_at <= event.time
            && (self.is_on_duty(paged_at, now) || self.is_on_duty(event.time, now))
    }

    /// An active alarm as a reminder, unless it is accepted or silenced, or has yet to escalate.
    pub fn reminder(
        &self,
        device: &Name,
        active: ActiveAlarm,
        handling: Option<&Handling>,
        now: &Present,
    ) -> Option<Notice> {
        let change = Change::Alarm { edge: Edge::Raised, alarm: active.alarm.clone() };
        let known = handling.and_then(|handling| handling.of_alarm(&active.alarm));
        let has_waited = |after: Duration| {
            known.is_some_and(|known| {
                known.steady_ms.is_none_or(|since| since + after.as_millis() as u64 <= now.steady_ms)
            })
        };
        let notice =
            Notice::of_standing(device.clone(), active.alarm.clone(), active.since, active.text.to_string());
        let is_wanted = notice.key.concerns(&self.target)
            && self.is_on_duty(now.time, now)
            && self.target.after.is_none_or(has_waited)
            && known.is_none_or(|known| known.accepted_by.is_none())
            && handling.is_none_or(|handling| handling.silence_of(&change, now.steady_ms).is_none());
        is_wanted.then(|| Notice { to_accept: self.to_accept(known), ..notice })
    }

    fn to_accept(&self, occurrence: Option<&Occurrence>) -> Option<u64> {
        occurrence.filter(|occurrence| self.target.can_accept && occurrence.change.needs_a_person())?.id
    }

    pub fn is_on_duty(&self, at: Time, now: &Present) -> bool {
        self.target.hours.as_ref().is_none_or(|hours| hours.covers(at, &now.zone))
    }

    pub fn is_full(&self) -> bool {
        self.held.len() >= MOST_HELD
    }

    /// The last event before which nothing is held. A restart takes the later ones again.
    pub fn settled(&self) -> Option<u64> {
        self.held.front().map_or(self.taken, |held| held.follows)
    }
}
