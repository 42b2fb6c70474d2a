//! Puts together the messages that one sender splits over several frames, to everybody (BAM) or to one
//! address (RTS and CTS). A listener can ask for nothing again, so a message with a lost part is given up.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::{DataFrame, EVERYBODY};

pub const CONTROL: u32 = 0xEC00;
pub const PART: u32 = 0xEB00;

const REQUEST_TO_SEND: u8 = 16;
const BROADCAST_ANNOUNCE: u8 = 32;
const ABORT: u8 = 255;

const BYTES_PER_PART: usize = 7;

/// The standard's limits on the pause before the next part: of a broadcast, and of a connection.
const BROADCAST_PAUSE: Duration = Duration::from_millis(750);
const CONNECTION_PAUSE: Duration = Duration::from_millis(1250);

/// A message, or as much of its beginning as has come.
#[derive(Debug, PartialEq, Eq)]
pub struct Message<'a> {
    pub pgn: u32,
    pub bytes: &'a [u8],
    pub whole: bool,
}

/// A frame that no sender of J1939 makes.
#[derive(Debug, PartialEq, Eq)]
pub struct Malformed;

/// A sender has one transfer at a time for each destination.
#[derive(Debug, Default)]
pub struct Transport(HashMap<u8, Transfer>);

#[derive(Debug)]
struct Transfer {
    pgn: u32,
    size: usize,
    bytes: Vec<u8>,
    heard_at: Instant,
}

impl Transport {
    /// What the frame is or adds to, if it brings anything new.
    pub fn hear<'a>(
        &'a mut self,
        frame: &'a DataFrame,
        now: Instant,
    ) -> Result<Option<Message<'a>>, Malformed> {
        match frame.pgn() {
            CONTROL if frame.len < 8 => Err(Malformed),
            CONTROL => self.control(*frame, now),
            PART => self.add_part(*frame, now),
            pgn => {
                // It is newer than a long message of its group that has yet to end.
                self.0.retain(|_, transfer| transfer.pgn != pgn);
                Ok(Some(Message { pgn, bytes: &frame.data[..frame.len], whole: true }))
            }
        }
    }

    fn control(&mut self, frame: DataFrame, now: Instant) -> Result<Option<Message<'_>>, Malformed> {
        let [kind, size @ .., parts, _, low, middle, high] = frame.data;
        if !matches!(kind, REQUEST_TO_SEND | BROADCAST_ANNOUNCE | ABORT) {
            return Ok(None);
        }
        self.0.remove(&frame.destination());
        let (pgn, size) = (u32::from_le_bytes([low, middle, high, 0]), usize::from(u16::from_le_bytes(size)));
        match kind {
            ABORT => Ok(None),
            _ if parts == 0 || size.div_ceil(BYTES_PER_PART) != usize::from(parts) => Err(Malformed),
            _ => {
                self.0.insert(frame.destination(), Transfer { pgn, size, bytes: Vec::new(), heard_at: now });
                Ok(Some(Message { pgn, bytes: &[], whole: false }))
            }
        }
    }

    fn add_part(&mut self, frame: DataFrame, now: Instant) -> Result<Option<Message<'_>>, Malformed> {
        let Some((&number @ 1.., part)) = frame.data[..frame.len].split_first() else {
            return Err(Malformed);
        };
        let Some(mut transfer) = self.0.remove(&frame.destination()) else { return Ok(None) };
        let is_broadcast = frame.destination() == EVERYBODY;
        let start = usize::from(number - 1) * BYTES_PER_PART;
        let part = part.get(..transfer.size.saturating_sub(start).min(BYTES_PER_PART)).ok_or(Malformed)?;
        let is_next = start == transfer.bytes.len() && !part.is_empty();
        let is_repeat = transfer.bytes.get(start..).is_some_and(|known| known.starts_with(part));
        // A connection's receiver asks again for what it has missed, so there the lost part may yet come.
        let may_go_on = is_next || is_repeat || (!is_broadcast && start > transfer.bytes.len());
        let pause = now - std::mem::replace(&mut transfer.heard_at, now);
        if !may_go_on || pause > if is_broadcast { BROADCAST_PAUSE } else { CONNECTION_PAUSE } {
            return Ok(None);
        }
        transfer.bytes.extend(part.iter().filter(|_| is_next));
        let Transfer { pgn, size, bytes, .. } = self.0.entry(frame.destination()).or_insert(transfer);
        Ok(is_next.then_some(Message { pgn: *pgn, whole: bytes.len() == *size, bytes }))
    }
}

/// The frames in which `source` broadcasts a message.
pub fn frames_for(pgn: u32, source: u8, message: &[u8]) -> Vec<DataFrame> {
    if message.len() <= 8 {
        return vec![DataFrame::of_group(pgn, source, message)];
    }
    let parts = message.chunks(BYTES_PER_PART);
    let ([small, large, ..], [low, middle, high, _]) = (message.len().to_le_bytes(), pgn.to_le_bytes());
    let announcement = [BROADCAST_ANNOUNCE, small, large, parts.len() as u8, 0xFF, low, middle, high];
    let parts = (1..=u8::MAX)
        .zip(parts)
        .map(|(number, part)| DataFrame::of_group(PART, source, &[&[number], part].concat()));
    [DataFrame::of_group(CONTROL, source, &announcement)].into_iter().chain(parts).collect()
}
