//! Turns one ECU's frames into its device's inputs, and notices when it falls silent.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::dm1;
use super::transport::{Malformed, Message, Transport};
use crate::device::{Broadcast, Input};
use crate::model::{Block, Moment};
use crate::plant::Cause;
use crate::profile::{Group, Profile};
use crate::source::BusContext;
use crate::source::can::{DataFrame, Silence};

/// Two missed seconds, and a little for jitter. A living ECU sends something each second at least.
const SILENCE: Duration = Duration::from_millis(2200);

/// How long a group that is sent only on request stays fresh.
const ON_REQUEST: Duration = Duration::from_secs(60);

/// Numbers are taken about ten times a second at most, though some come a hundred times.
const FASTEST: Duration = Duration::from_millis(80);

/// DM1 comes each second while a fault is active. Older ECUs send none at all while there is none.
const NO_DM1: Duration = Duration::from_secs(10);

const NO_FRAMES: &str = "no frames from the ECU, though its engine was not seen to stop; check that it is switched \
    on, its address (`sgd scan` lists those in use), the bit rate, CAN H and L, and the 120 Ω terminators";

#[derive(Debug)]
pub struct Ecu {
    transport: Transport,
    reader: Reader,
    heard_at: Instant,
    /// When it last sent a DM1 or a part of one, or was silent.
    dm1_at: Instant,
}

/// Gives whole messages to the device at a place on the bus.
#[derive(Debug)]
struct Reader {
    device: usize,
    profile: Arc<Profile>,
    words: Vec<u16>,
    /// When each of the profile's groups was last passed on.
    taken_at: Vec<Option<Instant>>,
}

impl Ecu {
    pub fn new(device: usize, profile: Arc<Profile>, start: Instant) -> Self {
        let (words, taken_at) = (vec![0; profile.size()], vec![None; profile.groups.len()]);
        let reader = Reader { device, profile, words, taken_at };
        Self { transport: Transport::default(), reader, heard_at: start, dm1_at: start }
    }

    pub fn hear(&mut self, context: &BusContext, frame: DataFrame, at: Moment) {
        let heard = self.transport.hear(&frame, at.instant);
        let error = heard.as_ref().err().map(|Malformed| Cause::Malformed);
        context.bus.health.lock().count_frame(error, at.instant);
        let Ok(Some(message)) = heard else { return };
        if at.instant.saturating_duration_since(self.heard_at) >= SILENCE || message.pgn == dm1::PGN {
            self.dm1_at = at.instant;
        }
        if self.reader.take(context, message, at) {
            self.heard_at = at.instant;
        }
    }

    pub fn check(&mut self, context: &BusContext, at: Moment, silence: Silence) {
        let device = self.reader.device;
        match silence {
            _ if at.instant < self.deadline() => {
                if self.heard_at.saturating_duration_since(self.dm1_at) >= NO_DM1 {
                    self.reader.take(
                        context,
                        Message { pgn: dm1::PGN, bytes: &dm1::NO_FAULTS, whole: true },
                        at,
                    );
                }
                context.step(device, Input::Tick, at);
            }
            Silence::Broken(cause) => _ = context.step(device, Input::Lost(cause), at),
            Silence::Quiet(_) => {
                let set_runs =
                    context.bus.controllers.lock().get(&device).and_then(|set| set.view(at).running());
                context.broadcast(device, Broadcast::Silence { cause: NO_FRAMES, set_runs }, at);
            }
        }
    }

    /// When it counts as silent, unless it is heard before.
    pub fn deadline(&self) -> Instant {
        self.heard_at + SILENCE
    }
}

impl Reader {
    /// Returns whether the message is one that the profile reads.
    fn take(&mut self, context: &BusContext, Message { pgn, bytes, whole }: Message, at: Moment) -> bool {
        let is_dm1 = pgn == dm1::PGN;
        if let Some(codes) = is_dm1.then(|| dm1::faults(bytes, self.profile.spn_order)).flatten() {
            context.broadcast(self.device, Broadcast::Faults { codes: &codes, whole }, at);
        }
        let Ok(place) = self.profile.groups.binary_search_by_key(&pgn, |group| group.pgn) else {
            return is_dm1;
        };
        let (group, taken_at) = (&self.profile.groups[place], &mut self.taken_at[place]);
        // A log without timestamps has all its frames at one instant.
        let is_soon = taken_at.is_some_and(|last| last < at.instant && at.instant - last < FASTEST);
        // The lamps are in a DM1's first part, and wait for no other.
        let is_readable = whole || (is_dm1 && !bytes.is_empty());
        if is_readable && !(is_soon && group.only_numbers) {
            *taken_at = Some(at.instant);
            let words = &mut self.words[group.span.range()];
            group.unpack(bytes, words);
            let block = Block { start: group.span.start, words };
            context.broadcast(self.device, Broadcast::Group { block, lifetime: lifetime(group) }, at);
        }
        true
    }
}

fn lifetime(group: &Group) -> Duration {
    group.every.map_or(ON_REQUEST, |every| 2 * every + SILENCE)
}
