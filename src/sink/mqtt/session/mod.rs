//! The life of one connection: it waits for room, news and the broker's answers, and makes good what
//! may not have arrived.

mod steps;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval, sleep_until, timeout};

use super::agenda::Agenda;
use super::encoder::{Encoder, Reaction};
use super::environment::Environment;
use super::failure::Failure;
use super::feed::{EventFeed, Place};
use super::message::{Message, Scope};
use super::records::{Attempt, RecordFeed};
use super::replay::Replay;
use super::report::HealthReporter;
use super::roster::Roster;
use super::sender::{Incoming, Sender};
use crate::config::{MqttConfig, MqttFormat};
use crate::model::{Time, now};
use crate::store::backlog::Update;

/// However long the interval for values, a device's status or birth waits no longer than this.
const GLANCE: Duration = Duration::from_secs(1);

/// A device whose values have waited this long for the link gives them to the backlog meanwhile.
const CONGESTED: Duration = Duration::from_millis(900);

/// A connection that lasts this long has nothing wrong with it that needs finding.
const LASTING: Duration = Duration::from_secs(600);

const GOODBYE: Duration = Duration::from_millis(700);

/// What outlives a session.
pub struct Context {
    pub config: MqttConfig,
    pub encoder: Box<dyn Encoder>,
    pub roster: Roster,
    pub events: EventFeed,
    pub records: RecordFeed,
    pub environment: Arc<dyn Environment>,
    pub reporter: HealthReporter,
    pub stop: watch::Receiver<bool>,
    pub started: Time,
}

#[derive(Debug)]
pub enum Ending {
    Stopped,
    HostLeft,
    /// A guess at one of the broker's limits is to be checked.
    Recheck,
    Failed(Failure),
}

/// What to do once a message has arrived, or to make good if it may not have.
#[derive(Debug)]
pub enum Receipt {
    Event(Place),
    /// A part of a trip record, or of a run or an outage.
    Record(Attempt),
    Values(Update),
    /// Values from the backlog, which still has them.
    History(Update),
    /// It was the last of this chunk of the backlog.
    Chunk(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SessionStage {
    Unannounced,
    /// The format lets nothing go before its descriptions.
    Describing,
    Live,
}

enum Woken {
    Broker(Result<Incoming, Failure>),
    Tick,
    Glance,
}

pub struct Session<'a, 'b> {
    context: &'a mut Context,
    sender: &'a mut Sender<'b, Receipt>,
    replay: Replay,
    began: Instant,
    stage: SessionStage,
    /// The Sparkplug host may have missed messages, so none counts as delivered until the next announcement.
    doubted: bool,
    to_describe: Agenda,
    to_elaborate: Agenda,
    to_sample: Agenda,
    /// What is left of live values that were too many for one message.
    leftovers: VecDeque<Update>,
}

impl<'a, 'b> Session<'a, 'b> {
    pub async fn run(context: &'a mut Context, sender: &'a mut Sender<'b, Receipt>, will: Message) -> Ending {
        context.encoder.subscriptions().into_iter().for_each(|subscription| sender.subscribe(subscription));
        let (to_describe, to_elaborate, to_sample, leftovers) = Default::default();
        let mut session = Self {
            replay: Replay::new(context.environment.clone()),
            context,
            sender,
            began: now(),
            stage: SessionStage::Unannounced,
            doubted: false,
            to_describe,
            to_elaborate,
            to_sample,
            leftovers,
        };
        let ending = session.serve().await;
        if !matches!(ending, Ending::Failed(_)) {
            // The broker's acknowledgements do not prove that a host which has left got anything.
            session.doubted |= matches!(ending, Ending::HostLeft);
            // Sparkplug demands that of MQTT 5: tck-id-payloads-ndeath-will-message-publisher-disconnect-mqtt50.
            let with_will = matches!(session.context.config.format, MqttFormat::Sparkplug(_));
            _ = timeout(GOODBYE, session.sender.say_goodbye(will, with_will)).await;
            session.settle();
        }
        session.take_back_values();
        ending
    }

    async fn serve(&mut self) -> Ending {
        let mut glances = interval(GLANCE);
        glances.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            let woke_at = now();
            self.context.roster.follow_plant();
            self.settle();
            self.offer_again();
            while self.sender.has_room() && self.step() {}
            self.settle();
            if now() - self.began > LASTING {
                self.sender.diagnosis.rest();
            }
            let idle = self.sender.has_room();
            if idle && self.context.events.is_empty() && self.sender.diagnosis.recheck(now()) {
                return Ending::Recheck;
            }
            if let Some(limits) = self.sender.diagnosis.take_report() {
                self.context.reporter.set_limits(limits);
            }
            let replay_at = self.replay.pace.wait(woke_at).filter(|_| idle);
            let (announced, context) = (self.stage != SessionStage::Unannounced, &mut *self.context);
            let events = context.events.fetch(&self.sender.diagnosis.refusals);
            let woken = tokio::select! {
                heard = self.sender.next() => Woken::Broker(heard),
                _ = context.stop.changed() => return Ending::Stopped,
                _ = context.roster.ticks.tick() => Woken::Tick,
                _ = glances.tick(), if context.config.interval > GLANCE => Woken::Glance,
                () = events => continue,
                () = context.records.fetch() => continue,
                () = self.replay.fetch(), if announced && self.replay.wants_more() => continue,
                () = sleep_until(replay_at.unwrap_or_else(now).into()), if replay_at.is_some() => continue,
            };
            match woken {
                Woken::Broker(heard) => {
                    if let Some(ending) = self.hear(heard) {
                        return ending;
                    }
                }
                Woken::Tick => self.tick(),
                Woken::Glance => self.glance(),
            }
        }
    }

    /// Makes due again what the broker has refused, once its hold has ended. Events and values see to themselves.
    fn offer_again(&mut self) {
        for scope in self.sender.diagnosis.refusals.release(now()) {
            match scope {
                Scope::Subscription(subscription) => self.sender.subscribe(subscription),
                Scope::Family(family, device) => self.context.encoder.repeat(family, device.as_ref()),
                Scope::Events(_) => {}
            }
            self.glance();
        }
    }

    fn hear(&mut self, heard: Result<Incoming, Failure>) -> Option<Ending> {
        match heard {
            Err(failure) => return Some(Ending::Failed(failure)),
            Ok(Incoming::Progress) => {}
            Ok(Incoming::Message { topic, payload }) => {
                let Context { encoder, roster, reporter, .. } = &mut *self.context;
                match encoder.receive(&String::from_utf8_lossy(&topic), &payload, &roster.devices) {
                    Reaction::None => {}
                    Reaction::Ignored => reporter.count(|health| health.ignored_commands += 1),
                    Reaction::Disconnect => return Some(Ending::HostLeft),
                    Reaction::Doubt => {
                        self.sender.drop_queue();
                        (self.doubted, self.stage) = (true, SessionStage::Unannounced);
                    }
                    Reaction::Reply(message) => self.send(vec![message]),
                }
            }
        }
        None
    }

    fn glance(&mut self) {
        for agenda in [&mut self.to_describe, &mut self.to_elaborate] {
            agenda.add(self.context.roster.devices.keys(), now());
        }
    }

    fn tick(&mut self) {
        self.glance();
        let (roster, now) = (&mut self.context.roster, now());
        let unannounced = self.stage == SessionStage::Unannounced;
        let patience = CONGESTED.max(self.context.config.interval / 2);
        if roster.spool(|device| unannounced || self.to_sample.has_waited(device, patience, now)) {
            self.replay.refill();
        }
        self.to_sample.add(roster.devices.keys(), now);
    }

    /// Marks the events and backlog chunks that are proven to have arrived as delivered, and keeps what was refused.
    fn settle(&mut self) {
        while !self.doubted
            && let Some((receipt, refused)) = self.sender.flight.next_answered()
        {
            match receipt {
                Receipt::Event(place) => self.context.events.answered(place, refused),
                Receipt::Record(attempt) => self.context.records.answered(attempt, refused),
                Receipt::Chunk(id) => self.context.environment.chunk_delivered(id),
                Receipt::Values(update) | Receipt::History(update) if refused => self.put_aside(update),
                Receipt::Values(_) | Receipt::History(_) => {}
            }
        }
    }

    /// Gives refused values to the backlog, unless they have been refused for too long to keep.
    fn put_aside(&mut self, update: Update) {
        if self
            .sender
            .diagnosis
            .refusals
            .has_lasted(&self.context.encoder.values_scope(&update.device), now())
        {
            self.context.reporter.count(|health| health.withheld += 1);
        } else {
            self.context.environment.spool(vec![update]);
            self.replay.refill();
        }
    }

    /// Gives the backlog the live values that may not have arrived. Events and chunks are still on disk.
    fn take_back_values(&mut self) {
        let values = |receipt| if let Receipt::Values(update) = receipt { Some(update) } else { None };
        let unproven = self.sender.flight.take_unanswered().filter_map(values);
        self.context.environment.spool(unproven.chain(self.leftovers.drain(..)).collect());
        self.context.roster.sampler.start_over();
    }
}
