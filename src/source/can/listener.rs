//! Gives each frame to the gateway or the ECU that has its source address.

use std::time::Instant;

use super::frame::DataFrame;
use super::gateway::Gateway;
use super::j1939::Ecu;
use crate::device::ROUND;
use crate::model::Moment;
use crate::source::BusContext;

/// Why a sender may have fallen silent, in a sentence for the user.
#[derive(Clone, Copy, Debug)]
pub enum Silence<'a> {
    /// The link works. The sentence is for a gateway, which is never meant to be silent.
    Quiet(&'a str),
    Broken(&'a str),
}

/// In the order of the bus's devices.
#[derive(Debug)]
pub struct Listener(Vec<Sender>);

#[derive(Debug)]
enum Sender {
    Gateway(Gateway),
    Ecu(Ecu),
}

/// When the senders are next checked for silence.
#[derive(Debug)]
pub struct CheckTimer {
    pub at: Instant,
    was_put_off: bool,
}

impl CheckTimer {
    pub fn new(at: Instant) -> Self {
        Self { at, was_put_off: false }
    }

    /// A check that is very late is put off once: the program itself was held up, and frames are waiting.
    pub fn is_due(&mut self, now: Instant) -> bool {
        if now < self.at {
            return false;
        }
        self.was_put_off = !self.was_put_off && now - self.at > ROUND;
        if self.was_put_off {
            self.at = now + ROUND / 2;
        }
        !self.was_put_off
    }
}

impl Listener {
    pub fn new(context: &BusContext, start: Instant) -> Self {
        let profiles = context.bus.devices.iter().map(|device| device.config.profile.clone());
        let senders = profiles.enumerate().map(|(place, profile)| match profile.is_j1939() {
            true => Sender::Ecu(Ecu::new(place, profile, start)),
            false => Sender::Gateway(Gateway::new(place, start)),
        });
        Self(senders.collect())
    }

    pub fn hear(&mut self, context: &BusContext, frame: DataFrame, at: Moment) {
        let place = context.bus.devices.iter().position(|device| device.config.address == frame.source());
        match place.map(|place| &mut self.0[place]) {
            Some(Sender::Gateway(gateway)) => gateway.hear(context, frame, at),
            Some(Sender::Ecu(ecu)) => ecu.hear(context, frame, at),
            None => {}
        }
    }

    /// Tells each device that time has passed, or that its sender has been silent for long.
    pub fn check(&mut self, context: &BusContext, at: Moment, silence: Silence) {
        for sender in &mut self.0 {
            match (sender, silence) {
                (Sender::Gateway(gateway), Silence::Quiet(cause) | Silence::Broken(cause)) => {
                    gateway.check(context, at, cause)
                }
                (Sender::Ecu(ecu), _) => ecu.check(context, at, silence),
            }
        }
    }

    /// When `check` is next worth calling.
    pub fn next_check(&self, now: Instant) -> Instant {
        let deadlines = self.0.iter().map(|sender| match sender {
            Sender::Gateway(gateway) => gateway.deadline(),
            Sender::Ecu(ecu) => ecu.deadline(),
        });
        deadlines.filter(|due| *due > now).fold(now + ROUND, Instant::min)
    }
}
