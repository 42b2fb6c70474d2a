//! Routes frames to the configured gateways, and notices when one falls silent.

use std::time::{Duration, Instant};

use super::frame::{DataFrame, GatewayMessage};
use crate::device::{Input, ROUND, Reception, Rejection};
use crate::model::{Block, Moment};
use crate::plant::Cause;
use crate::source::BusContext;

/// Three missed rounds, and a little for jitter.
pub const SILENCE: Duration = ROUND.saturating_mul(3).saturating_add(Duration::from_millis(200));

#[derive(Debug)]
pub struct Gateways {
    /// In the order of the bus's devices: when a frame was last believed, and what was wrong with one since.
    heard: Vec<(Instant, Option<Rejection>)>,
}

impl Gateways {
    pub fn new(context: &BusContext, start: Instant) -> Self {
        Self { heard: vec![(start, None); context.bus.devices.len()] }
    }

    pub fn hear(&mut self, context: &BusContext, frame: DataFrame, at: Moment) {
        let Some((address, message)) = frame.decode() else { return };
        let Some(device) = context.bus.devices.iter().position(|device| device.config.address == address)
        else {
            return;
        };
        match message {
            GatewayMessage::Words { start, words } => {
                self.hear_words(context, device, Block { start, words: &words }, at)
            }
            GatewayMessage::Malformed => context.count(Cause::Malformed),
            GatewayMessage::Command { .. } | GatewayMessage::Confirmation { .. } => {}
        }
    }

    fn hear_words(&mut self, context: &BusContext, device: usize, padded: Block, at: Moment) {
        let mut error = None;
        let map = &context.bus.devices[device].config.profile.words;
        for block in map.iter().filter_map(|range| padded.within(*range)) {
            match context.step(device, Input::Reply { block, padded, lifetime: SILENCE }, at).reception {
                Reception::Taken => self.heard[device] = (at.instant, None),
                Reception::Rejected(rejection) => {
                    error = Some(Cause::Implausible);
                    // The values that it has shown may be the other controller's, so they go at once.
                    if self.heard[device].1.replace(rejection) != Some(rejection)
                        && rejection == Rejection::Clash
                    {
                        context.step(device, Input::Lost(&rejection.to_string()), at);
                    }
                }
                Reception::SetAside | Reception::Stranger => {}
            }
        }
        context.bus.health.lock().count_frame(error, at.instant);
    }

    /// Marks offline those that have not been believed for long. `silence` is the cause if they sent nothing.
    pub fn check(&mut self, context: &BusContext, at: Moment, silence: &str) {
        for (device, (believed_at, rejection)) in self.heard.iter().enumerate() {
            let cause = (at.instant - *believed_at >= SILENCE).then(|| match rejection {
                None => silence.to_owned(),
                Some(Rejection::Clash) => Rejection::Clash.to_string(),
                Some(rejection) => {
                    format!("implausible frames: {rejection}; check the gateway's wiring to its controller")
                }
            });
            context.step(device, cause.as_deref().map_or(Input::Tick, Input::Lost), at);
        }
    }

    /// When `check` is next worth calling.
    pub fn next_check(&self, now: Instant) -> Instant {
        let deadlines = self.heard.iter().map(|(believed_at, _)| *believed_at + SILENCE);
        deadlines.filter(|due| *due > now).fold(now + ROUND, Instant::min)
    }
}
