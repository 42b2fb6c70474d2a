//! Finds the requests in what a port has carried. In RTU it goes by content, as USB adapters destroy timing, and
//! a line also carries noise, other devices' replies and the echo of ours.

use crate::source::modbus::frame::{Frame, Framing, NotMbap};

const LONGEST_RTU_FRAME: usize = 256;

#[derive(Debug)]
pub struct Inbox {
    framing: Framing,
    pub bytes: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Request {
    pub id: u16,
    pub unit: u8,
    pub pdu: Vec<u8>,
}

impl Inbox {
    pub fn new(framing: Framing) -> Self {
        Self { framing, bytes: Vec::new() }
    }

    /// Takes out the next request, and whatever lies before it. Without one, less than a frame stays behind.
    pub fn next_request(&mut self, last_reply: &[u8]) -> Result<Option<Request>, NotMbap> {
        if self.framing == Framing::Rtu && self.bytes.starts_with(last_reply) {
            self.bytes.drain(..last_reply.len());
        }
        let found = match self.framing {
            Framing::Mbap => Frame::mbap(&self.bytes)?,
            Framing::Rtu => (0..self.bytes.len()).find_map(|start| {
                let rest = &self.bytes[start..];
                let len = rtu_request_len(rest)?;
                Some((Frame::rtu(rest, len)?, start + len))
            }),
        };
        let request = found.map(|(Frame { id, unit, pdu }, _)| Request { id, unit, pdu: pdu.into() });
        let used = match (found, self.framing) {
            (Some((_, end)), _) => end,
            (None, Framing::Rtu) => self.bytes.len().saturating_sub(LONGEST_RTU_FRAME),
            (None, Framing::Mbap) => 0,
        };
        self.bytes.drain(..used);
        Ok(request)
    }
}

/// The length of the frame, if these bytes begin a request with a function of the Modbus specification.
fn rtu_request_len(bytes: &[u8]) -> Option<usize> {
    let counted_at = |place: usize| Some(place + 1 + usize::from(*bytes.get(place)?) + 2);
    match bytes.get(1)? {
        0x01..=0x06 | 0x08 => Some(8),
        0x07 | 0x0B | 0x0C | 0x11 => Some(4),
        0x0F | 0x10 => counted_at(6),
        0x14 | 0x15 => counted_at(2),
        0x16 => Some(10),
        0x17 => counted_at(10),
        0x18 => Some(6),
        0x2B => Some(7),
        _ => None,
    }
}
