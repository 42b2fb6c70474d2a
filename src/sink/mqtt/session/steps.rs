//! Chooses what goes next on a connection. A message is made only when there is room for it, and
//! in this order: events, what is urgent about a device, what can wait, live values, records, the backlog.

use super::{Context, Receipt, Session, SessionStage};
use crate::model::{Name, now};
use crate::plant::View;
use crate::sink::mqtt::encoder::{Announcement, Current, Encoder, Outgoing};
use crate::sink::mqtt::limits::Restriction;
use crate::sink::mqtt::message::{Message, Scope};
use crate::sink::mqtt::replay::Replay;
use crate::sink::mqtt::sampler::Audience;

impl Session<'_, '_> {
    /// Does the most urgent thing. Returns false if there is nothing to do.
    pub(super) fn step(&mut self) -> bool {
        let is_imminent = self.context.events.is_imminent(&self.sender.diagnosis.refusals);
        self.announce()
            || match self.stage {
                SessionStage::Unannounced => false,
                SessionStage::Describing if is_imminent => false,
                SessionStage::Describing => {
                    if !self.hasten_trip() && !self.describe() {
                        self.stage = SessionStage::Live;
                    }
                    true
                }
                SessionStage::Live if is_imminent => self.send_event(),
                SessionStage::Live => {
                    self.send_event()
                        || self.retire()
                        || self.describe()
                        || self.elaborate()
                        || self.send_values()
                        || self.send_record()
                        || self.send_history()
                }
            }
    }

    fn announce(&mut self) -> bool {
        let mut out = self.sender.outbox();
        let Context { encoder, roster, events, .. } = &mut *self.context;
        let trip_waits = self.stage == SessionStage::Unannounced && events.waiting_trips().next().is_some();
        let Some(announcement) = encoder.announce(now(), trip_waits, &roster.devices, &mut out) else {
            return false;
        };
        self.stage = if encoder.describes_first() { SessionStage::Describing } else { SessionStage::Live };
        if announcement == Announcement::Fresh {
            self.take_back_values();
            self.context.events.rewind();
            self.context.records.rewind();
            (self.replay, self.doubted) = (Replay::new(self.context.environment.clone()), false);
        }
        self.send(out.messages);
        self.glance();
        self.to_sample.add(self.context.roster.devices.keys(), now());
        self.context.reporter.publishing();
        true
    }

    /// Lets the format get a trip out ahead of the descriptions that it would have to wait for.
    fn hasten_trip(&mut self) -> bool {
        let trips = self.context.events.waiting_trips().filter(|(event, _)| !self.is_silenced(&event.device));
        let (encoder, devices) = (&self.context.encoder, &self.context.roster.devices);
        let out = self.sender.outbox();
        let trip = trips.into_iter().find(|(event, _)| encoder.would_hasten(event, devices, &out));
        let Some((event, json)) = trip.cloned() else { return false };
        self.encode(&event.device, |encoder, device, out| encoder.hasten(&event, &json, device, out));
        true
    }

    fn send_event(&mut self) -> bool {
        let Some(turn) = self.context.events.next(&self.sender.diagnosis.refusals) else { return false };
        if let Some((event, json)) = &turn.event {
            self.encode(&event.device, |encoder, device, out| {
                encoder.event(event, json, turn.historical, device, out)
            });
            self.to_describe.add([&event.device], now());
        }
        let scope = turn.event.map(|(event, _)| Scope::Events(event.device));
        self.sender.expect(scope, Receipt::Event(turn.place));
        true
    }

    fn retire(&mut self) -> bool {
        let Some(name) = self.context.roster.departed.pop_first() else { return false };
        self.encode(&name, |encoder, _, out| encoder.retire(&name, out));
        true
    }

    fn describe(&mut self) -> bool {
        let Some(name) = self.to_describe.pop() else { return false };
        let Some((device, view)) = self.context.roster.look_at(&name) else { return true };
        let history_due = self.is_history_due(&view);
        self.encode_with(&name, Some((&device, &view)), |encoder, out| {
            encoder.describe(&device, &view, history_due, out)
        });
        true
    }

    fn is_history_due(&self, view: &View) -> bool {
        let last_read = view.last_success.map_or(self.context.started, |read| read.time);
        self.context.events.is_catching_up()
            || self.replay.is_before(last_read.plus(self.context.config.interval))
    }

    fn elaborate(&mut self) -> bool {
        let Some(name) = self.to_elaborate.first() else { return false };
        let said_something = self.encode(&name, |encoder, device, out| {
            device.into_iter().for_each(|(device, view)| encoder.elaborate(device, view, out))
        });
        if !said_something {
            self.to_elaborate.pop();
        }
        true
    }

    fn send_values(&mut self) -> bool {
        let leftover = self.leftovers.pop_front();
        let name = leftover.as_ref().map(|update| update.device.clone());
        let Some(name) = name.or_else(|| self.to_sample.pop()) else { return false };
        let Some((device, view)) = self.context.roster.look_at(&name) else { return true };
        let sample = || self.context.roster.sampler.sample(&name, &view, Audience::Subscribers);
        let Some(mut update) = leftover.or_else(sample) else { return true };
        self.leftovers.extend(update.split_off(self.portion_for(&name)));
        let current = Some((&device, &view));
        let scope = self.context.encoder.values_scope(&name);
        if self.sender.diagnosis.refusals.is_held(&scope) {
            self.put_aside(update);
        } else {
            self.encode_with(&name, current, |encoder, out| encoder.update(&update, false, current, out));
            self.sender.expect(Some(scope), Receipt::Values(update));
        }
        true
    }

    fn send_record(&mut self) -> bool {
        let (portion, most) = (self.sender.portion(), self.sender.outbox().max_size);
        let next = self.context.records.next(portion, most, &self.sender.diagnosis.refusals);
        let Some((message, attempt)) = next else { return false };
        let scope = message.scope.clone();
        self.send(vec![message]);
        self.sender.expect(scope, Receipt::Record(attempt));
        true
    }

    fn send_history(&mut self) -> bool {
        let Context { encoder, roster, config, .. } = &mut *self.context;
        if self.replay.pace.wait(now()).is_some() {
            return false;
        }
        let Some(next) = self.replay.peek() else { return false };
        let name = next.device.clone();
        if let Some(device) = roster.devices.get(&name) {
            let points = &device.config.profile.points;
            next.retain(|key| points.get(key).is_none_or(|point| config.points.admits(point)));
        }
        let (scope, refusals) = (encoder.values_scope(&name), &self.sender.diagnosis.refusals);
        let is_held = refusals.is_held(&scope);
        if (is_held && !refusals.has_lasted(&scope, now())) || !encoder.can_replay(next) {
            return false;
        }
        let Some((update, finished)) = self.replay.take(self.portion_for(&name)) else { return false };
        if is_held {
            self.context.reporter.count(|health| health.withheld += 1);
        } else if !update.values.is_empty() {
            self.encode(&name, |encoder, device, out| encoder.update(&update, true, device, out));
            self.sender.expect(Some(scope), Receipt::History(update));
        }
        finished.into_iter().for_each(|chunk| self.sender.expect(None, Receipt::Chunk(chunk)));
        true
    }

    /// The room for values in one message, whose topic and payload may both name the site and the device.
    fn portion_for(&self, device: &Name) -> usize {
        self.sender.portion().saturating_sub(2 * (self.context.roster.site_length() + device.len()) + 200)
    }

    /// Whether nothing of the device may be encoded, since all of it goes on the topics that are held.
    fn is_silenced(&self, device: &Name) -> bool {
        let scope = self.context.encoder.values_scope(device);
        scope.holds_events() && self.sender.diagnosis.refusals.is_held(&scope)
    }

    /// Runs the encoder on the device's current state. Returns whether that made any message.
    fn encode(&mut self, name: &Name, encode: impl FnOnce(&mut dyn Encoder, Current, &mut Outgoing)) -> bool {
        let current = self.context.roster.look_at(name);
        let current = current.as_ref().map(|(device, view)| (device, view));
        self.encode_with(name, current, |encoder, out| encode(encoder, current, out))
    }

    fn encode_with(
        &mut self,
        name: &Name,
        current: Current,
        encode: impl FnOnce(&mut dyn Encoder, &mut Outgoing),
    ) -> bool {
        if self.is_silenced(name) {
            return false;
        }
        let mut out = self.sender.outbox();
        encode(&mut *self.context.encoder, &mut out);
        if out.shortened {
            self.sender.diagnosis.feel(&Restriction::Size(out.max_size));
        }
        let said_something = !out.messages.is_empty();
        self.send(out.messages);
        if let Some((_, view)) = current.filter(|_| out.restated) {
            // Changes now count from what has just been stated, and older values are history.
            if let Some(older) = self.leftovers.pop_front_if(|update| update.device == *name) {
                self.context.environment.spool(vec![older]);
                self.replay.refill();
            }
            let stated = self.context.roster.sampler.sample(name, view, Audience::Subscribers);
            stated.into_iter().for_each(|update| self.sender.expect(None, Receipt::Values(update)));
        }
        said_something
    }

    pub(super) fn send(&mut self, messages: Vec<Message>) {
        for message in messages {
            let sent = self.sender.send(message);
            self.context
                .reporter
                .count(|health| if sent { health.messages += 1 } else { health.withheld += 1 });
        }
    }
}
