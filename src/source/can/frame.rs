//! What the gateway's CAN identifiers and bytes mean.

use crate::profile::WORDS_PER_FRAME;

const PREFIX: u8 = 0x18;
/// The address of the monitoring equipment: ourselves.
const MONITOR: u8 = 0x10;
const COMMAND: u8 = 0x51;

/// A data frame with a 29-bit identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataFrame {
    pub id: u32,
    pub len: usize,
    pub data: [u8; 8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GatewayMessage {
    /// Four words of the controller's image.
    Words {
        start: usize,
        words: [u16; WORDS_PER_FRAME],
    },
    Command {
        code: u8,
        data: u8,
    },
    Confirmation {
        code: u8,
        data: u8,
    },
    /// One of the above, too short.
    Malformed,
}

impl DataFrame {
    pub fn new(id: u32, bytes: &[u8]) -> Option<Self> {
        let mut data = [0; 8];
        data.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(Self { id, len: bytes.len(), data })
    }

    /// The gateway's address and the message; `None` for other traffic.
    pub fn decode(self) -> Option<(u8, GatewayMessage)> {
        let [code, data, ..] = self.data;
        let word = |index: usize| u16::from_le_bytes([self.data[2 * index], self.data[2 * index + 1]]);
        let (gateway, needed, message) = match self.id.to_be_bytes() {
            [PREFIX, COMMAND, MONITOR, gateway] => (gateway, 2, GatewayMessage::Confirmation { code, data }),
            [PREFIX, COMMAND, gateway, MONITOR] => (gateway, 2, GatewayMessage::Command { code, data }),
            [PREFIX, number @ 1..COMMAND, MONITOR, gateway] => {
                let start = usize::from(number - 1) * WORDS_PER_FRAME;
                (gateway, 8, GatewayMessage::Words { start, words: std::array::from_fn(word) })
            }
            _ => return None,
        };
        Some((gateway, if self.len < needed { GatewayMessage::Malformed } else { message }))
    }
}

impl GatewayMessage {
    pub fn encode(self, gateway: u8) -> DataFrame {
        let (id, words) = match self {
            Self::Words { start, words } => {
                ([PREFIX, (start / WORDS_PER_FRAME + 1) as u8, MONITOR, gateway], words)
            }
            Self::Command { code, data } => {
                ([PREFIX, COMMAND, gateway, MONITOR], [u16::from_le_bytes([code, data]), 0, 0, 0])
            }
            Self::Confirmation { code, data } => {
                ([PREFIX, COMMAND, MONITOR, gateway], [u16::from_le_bytes([code, data]), 0, 0, 0])
            }
            Self::Malformed => Default::default(),
        };
        DataFrame {
            id: u32::from_be_bytes(id),
            len: 8,
            data: std::array::from_fn(|byte| words[byte / 2].to_le_bytes()[byte % 2]),
        }
    }
}
