//! What a simulated engine's ECU broadcasts.

use std::time::Duration;

use super::controller::Controller;
use crate::source::can::DataFrame;
use crate::source::can::j1939::{dm1, frames_for};

/// The time from one burst of frames to the next.
pub const BURST: Duration = Duration::from_millis(100);

/// How often somebody else on the bus asks for the groups that are sent only on request.
const ASKED_EVERY: Duration = Duration::from_secs(2);

/// The frames that are due in the burst of that number. A group with nothing available is not sent.
pub fn burst(ecu: &Controller, number: usize) -> Vec<DataFrame> {
    let mut frames = Vec::new();
    for group in &ecu.profile.groups {
        let bursts = group.every.unwrap_or(ASKED_EVERY).div_duration_f64(BURST).ceil().max(1.0);
        let mut message = group.pack(&ecu.words(group.span));
        if group.pgn == dm1::PGN {
            message = dm1::message(message[0], &ecu.faults, ecu.profile.spn_order);
        }
        if number.is_multiple_of(bursts as usize) && message.iter().any(|byte| *byte != 0xFF) {
            frames.extend(frames_for(group.pgn, ecu.address, &message));
        }
    }
    frames
}
