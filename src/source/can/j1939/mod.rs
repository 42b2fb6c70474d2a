//! SAE J1939, as a listener sees it: an ECU's parameter groups, its long messages and its faults.

pub mod dm1;
mod ecu;
#[cfg(test)]
mod tests;
mod transport;

pub(super) use self::ecu::Ecu;
pub use self::transport::frames_for;
use super::DataFrame;

const EVERYBODY: u8 = 0xFF;

/// From this PDU format on, a group is for everybody, and the next byte is a part of its number.
const FIRST_BROADCAST_FORMAT: u8 = 0xF0;

/// The priority that most groups are sent with, in its place in an identifier.
const USUAL_PRIORITY: u32 = 6 << 26;

impl DataFrame {
    /// The number of its parameter group.
    pub fn pgn(self) -> u32 {
        (self.id >> 8) & if self.is_broadcast() { 0x3_FFFF } else { 0x3_FF00 }
    }

    pub fn source(self) -> u8 {
        self.id as u8
    }

    /// Whether it is of a kind that an ECU's values and faults come in.
    pub fn is_j1939(self) -> bool {
        self.is_broadcast() || matches!(self.pgn(), transport::CONTROL | transport::PART)
    }

    fn is_broadcast(self) -> bool {
        (self.id >> 16) as u8 >= FIRST_BROADCAST_FORMAT
    }

    fn destination(self) -> u8 {
        if self.is_broadcast() { EVERYBODY } else { (self.id >> 8) as u8 }
    }

    /// A frame for everybody, filled up with "not available".
    fn of_group(pgn: u32, source: u8, bytes: &[u8]) -> Self {
        let data = std::array::from_fn(|place| bytes.get(place).copied().unwrap_or(0xFF));
        let frame = Self { id: USUAL_PRIORITY | (pgn << 8) | u32::from(source), len: 8, data };
        if frame.is_broadcast() { frame } else { Self { id: frame.id | u32::from(EVERYBODY) << 8, ..frame } }
    }
}
