//! Turns one SG485-2CAN gateway's frames into its device's inputs, and notices when it falls silent.

use std::time::{Duration, Instant};

use super::frame::{DataFrame, GatewayMessage};
use crate::device::{Input, ROUND, Reception, Rejection};
use crate::model::{Block, Moment};
use crate::plant::Cause;
use crate::source::BusContext;

/// Three missed rounds, and a little for jitter.
pub const SILENCE: Duration = ROUND.saturating_mul(3).saturating_add(Duration::from_millis(200));

#[derive(Debug)]
pub struct Gateway {
    /// Its device's place on the bus.
    device: usize,
    /// When a frame was last believed, and what was wrong with one since.
    believed_at: Instant,
    rejection: Option<Rejection>,
}

impl Gateway {
    pub fn new(device: usize, start: Instant) -> Self {
        Self { device, believed_at: start, rejection: None }
    }

    pub fn hear(&mut self, context: &BusContext, frame: DataFrame, at: Moment) {
        match frame.decode() {
            Some((_, GatewayMessage::Words { start, words })) => {
                self.hear_words(context, Block { start, words: &words }, at)
            }
            Some((_, GatewayMessage::Malformed)) => context.count(Cause::Malformed),
            _ => {}
        }
    }

    fn hear_words(&mut self, context: &BusContext, padded: Block, at: Moment) {
        let mut error = None;
        let map = &context.bus.devices[self.device].config.profile.words;
        for block in map.iter().filter_map(|range| padded.within(*range)) {
            match context.step(self.device, Input::Reply { block, padded, lifetime: SILENCE }, at).reception {
                Reception::Taken => (self.believed_at, self.rejection) = (at.instant, None),
                Reception::Rejected(rejection) => {
                    error = Some(Cause::Implausible);
                    // The values that it has shown may be the other controller's, so they go at once.
                    if self.rejection.replace(rejection) != Some(rejection) && rejection == Rejection::Clash {
                        context.step(self.device, Input::Lost(&rejection.to_string()), at);
                    }
                }
                Reception::SetAside | Reception::Stranger => {}
            }
        }
        context.bus.health.lock().count_frame(error, at.instant);
    }

    /// Marks it offline if it has not been believed for long. `silence` is the cause if it sent nothing.
    pub fn check(&self, context: &BusContext, at: Moment, silence: &str) {
        let cause = (at.instant >= self.deadline()).then(|| match self.rejection {
            None => silence.to_owned(),
            Some(Rejection::Clash) => Rejection::Clash.to_string(),
            Some(rejection) => {
                format!("implausible frames: {rejection}; check the gateway's wiring to its controller")
            }
        });
        context.step(self.device, cause.as_deref().map_or(Input::Tick, Input::Lost), at);
    }

    /// When it counts as silent, unless it is believed before.
    pub fn deadline(&self) -> Instant {
        self.believed_at + SILENCE
    }
}
