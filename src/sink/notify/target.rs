//! One target's task. Its cursor moves only when a message has arrived, so a kill loses nothing.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tokio::time::{MissedTickBehavior, interval, sleep_until, timeout};
use tracing::error;

use super::channel::Channel;
use super::delivery::{Delivery, Skipped, Turn};
use super::notice::Notice;
use super::paging::{Paging, Present};
use super::wording::{MessageDraft, counted, trips_to_explain};
use crate::config::NotifyConfig;
use crate::model::{Moment, Time, now};
use crate::plant::ActiveAlarm;
use crate::sink::{Health, SharedTargetHealth, Sources};
use crate::store::journal::{Cursor, Mark, Stored};

const EVENTS_AT_ONCE: usize = 500;

/// How often it looks at what the journal does not hold: the disk, the trips that stand, and its timers.
const ROUND: Duration = Duration::from_secs(1);

/// A trip is told without its summary rather than late. A message that is late anyway can wait longer.
const SUMMARY_WAIT: Duration = Duration::from_millis(500);
const LATE_SUMMARY_WAIT: Duration = Duration::from_secs(1);

struct Target {
    config: NotifyConfig,
    public_url: Option<String>,
    sources: Sources,
    health: SharedTargetHealth,
    channel: Channel,
    cursor: Cursor,
    /// The journal's newest event when the task began.
    began_after: u64,
    paging: Paging,
    on_duty: Option<bool>,
    delivery: Delivery,
    /// The losses of the journal that the delivery knows of.
    lost: u64,
    remind_at: Option<Instant>,
    service_in_trouble: bool,
}

pub async fn follow(
    config: NotifyConfig,
    public_url: Option<String>,
    sources: Sources,
    health: SharedTargetHealth,
) {
    let channel = Channel::new(config.destination.clone());
    let began_after = *sources.journal.latest().borrow();
    let mut target = Target {
        cursor: sources.journal.cursor(config.cursor.clone()),
        lost: sources.journal.lost(&config.cursor),
        delivery: Delivery::new(channel.everybody(), now()),
        began_after,
        paging: Paging::new(config.clone()),
        channel,
        config,
        public_url,
        sources,
        health,
        on_duty: None,
        remind_at: None,
        service_in_trouble: false,
    };
    let mut new_scope = target.catch_up_on_scope().await;
    let mut rounds = interval(ROUND);
    rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let has_room = !target.delivery.is_full() && !target.paging.is_full();
        tokio::select! {
            biased;
            _ = rounds.tick() => target.look_around(),
            // Before a message, so that one which keeps failing takes along the trips that have come since.
            events = target.cursor.next(EVENTS_AT_ONCE), if has_room => target.take(&events),
            () = until(target.delivery.next_turn()) => {}
        }
        if let Some(turn) = target.delivery.next_turn().filter(|turn| turn.due <= now()) {
            target.deliver(turn).await;
        }
        target.health.lock().waiting = target.delivery.waiting();
        if target.delivery.is_idle() {
            target.paging.settled().into_iter().for_each(|settled| target.cursor.delivered(settled));
            if let Some((mark, scope)) = new_scope.take() {
                target.sources.journal.set_mark(mark, scope).await;
            }
        }
    }
}

async fn until(turn: Option<Turn>) {
    match turn {
        Some(turn) => sleep_until(turn.due.into()).await,
        None => std::future::pending().await,
    }
}

impl Target {
    /// If `devices` or `classes` have changed, the cursor may have passed alarms that now concern the
    /// target, so it is told of those that stand. Returns the mark to set once it has been.
    async fn catch_up_on_scope(&mut self) -> Option<(Mark, u64)> {
        let (mark, scope) = (Mark::Scope(self.config.cursor.clone()), self.config.scope);
        match self.sources.journal.mark(mark.clone()).await {
            Some(earlier) if earlier == scope => return None,
            Some(_) => self.delivery.remind(&self.standing_alarms(), now()),
            None => {}
        }
        Some((mark, scope))
    }

    fn present(&self) -> Present {
        let steady_ms = self.sources.journal.handlings().now_ms();
        Present { steady_ms, time: Time::now(), zone: self.sources.history.zone() }
    }

    fn take(&mut self, events: &[Stored]) {
        let (plant, present) = (self.sources.plant(), self.present());
        for stored in events {
            match stored.event() {
                Ok(event) => {
                    let device = plant.device(&event.device).map(|device| &*device.config);
                    let notices = self.paging.take(event, device, &present);
                    self.tell(notices);
                }
                Err(cause) => {
                    error!(
                        "event {} is damaged, so {} is not told of it: {cause}",
                        stored.id, self.config.name
                    );
                    self.paging.taken = Some(stored.id);
                    self.delivery.note_lost(1, now());
                }
            }
        }
    }

    fn tell(&mut self, notices: impl IntoIterator<Item = Notice>) {
        notices.into_iter().for_each(|notice| self.delivery.add(&notice, now()));
    }

    fn look_around(&mut self) {
        let (problems, present) = (Health::problems(&self.sources), self.present());
        if self.service_in_trouble == problems.is_empty() {
            self.service_in_trouble = !problems.is_empty();
            let notice = self.paging.take_notice(Notice::of_service(&problems, present.time), &present);
            self.tell(notice);
        }
        let lost = self.sources.journal.lost(&self.config.cursor);
        if lost > self.lost {
            self.delivery.note_lost(lost - self.lost, now());
            self.lost = lost;
        }
        // After a restart, an alarm's acceptance may be among the events that it has yet to take.
        if self.paging.taken >= Some(self.began_after) || !self.cursor.is_behind() || self.paging.is_full() {
            let due = self.paging.due(&present);
            self.tell(due);
        }
        self.hand_over(&present);
        if let Some(every) = self.config.remind {
            let mut trips = self.standing_alarms();
            trips.retain(|alarm| alarm.key.is_trip());
            if self.remind_at.take_if(|at| *at <= now()).is_some() {
                self.delivery.remind(&trips, now());
            }
            self.remind_at = (!trips.is_empty()).then(|| self.remind_at.unwrap_or(now() + every));
        }
    }

    /// When its hours begin, it is told of the trips that stand, and of the other alarms that it has missed.
    fn hand_over(&mut self, present: &Present) {
        let was_on_duty = self.on_duty.replace(self.paging.is_on_duty(present.time, present));
        if let (Some(hours), Some(false), Some(true)) = (&self.config.hours, was_on_duty, self.on_duty) {
            let left = present.time.minus(hours.last_break(present.time, &present.zone));
            let mut alarms = self.standing_alarms();
            alarms.retain(|alarm| alarm.key.is_trip() || alarm.time >= left);
            self.delivery.remind(&alarms, now());
        }
    }

    /// Those that concern it and wait for a person.
    fn standing_alarms(&self) -> Vec<Notice> {
        let (mut alarms, present, handlings) = (Vec::new(), self.present(), self.sources.journal.handlings());
        for device in self.sources.plant().devices() {
            let (name, active) =
                (&device.config.name, ActiveAlarm::list(&device.config, &device.view(Moment::now())));
            alarms.extend(
                active
                    .into_iter()
                    .filter_map(|active| self.paging.reminder(name, active, handlings.of(name), &present)),
            );
        }
        alarms
    }

    async fn deliver(&mut self, turn: Turn) {
        let draft = MessageDraft {
            summaries: self.summaries(turn).await,
            site: self.sources.plant().site.clone(),
            public_url: self.public_url.as_deref(),
            zone: self.sources.history.zone(),
            now: Time::now(),
            digest: self.delivery.digest(turn),
            sms_length: self.config.destination.sms_length(),
        };
        let offer = self.delivery.offer(turn, &draft, now());
        let outcome = self.channel.send_and_note(&offer.to, &offer.message, &self.health).await;
        let outcome = outcome.as_ref().copied();
        let (Some(skipped), Err(failure)) =
            (self.delivery.settle(offer, outcome.map_err(|failure| &failure.kind), now()), outcome)
        else {
            return;
        };
        let mut health = self.health.lock();
        health.skipped += 1;
        match skipped {
            Skipped::FullForm => {
                error!("MESSAGE SKIPPED: {} took only its plain form: {failure}", self.config.name);
                health.error = None;
            }
            Skipped::Recipients(to, events) => {
                let (to, events) = (self.channel.addresses(&to), counted(events, "event"));
                error!("MESSAGE SKIPPED: {to} will not be told of {events}: {failure}");
            }
        }
    }

    /// What the trip records show so far, by their ids. One that cannot be read holds up no message.
    async fn summaries(&self, turn: Turn) -> HashMap<u64, String> {
        let mut summaries = HashMap::new();
        let gather = async {
            for trip in trips_to_explain(self.delivery.digest(turn)) {
                if let Some((id, summary)) = trip.record.zip(self.sources.journal.summary(trip.id).await) {
                    summaries.insert(id, summary.to_string());
                }
            }
        };
        _ = timeout(if self.delivery.is_late(turn) { LATE_SUMMARY_WAIT } else { SUMMARY_WAIT }, gather).await;
        summaries
    }
}
