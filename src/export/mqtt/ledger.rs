//! Tracks what the broker is known to have, in the order in which it was sent.
//!
//! QoS 1 has its acknowledgement. QoS 0 has only the answer to a later ping, and since a broker may
//! die between taking a message and passing it on, it takes two of those.

use std::collections::VecDeque;

use crate::store::backlog::Update;

/// What to do once a message has arrived, or to make good if it may not have.
#[derive(Debug, PartialEq)]
pub enum Receipt {
    Event(u64),
    Values(Update),
    /// It was the last of this chunk of the backlog.
    Chunk(u64),
}

#[derive(Debug, Default)]
pub struct Ledger {
    /// Messages are numbered from 1 as they are handed to the client.
    submitted: u64,
    written: u64,
    /// Everything up to this one has arrived.
    arrived: u64,
    /// The packet id and number of each QoS 1 message that is written but not acknowledged.
    unacknowledged: VecDeque<(u16, u64)>,
    /// The highest number acknowledged, or proven by pings.
    vouched: u64,
    /// How many were written before the last ping, and before the one before it.
    pinged: [u64; 2],
    receipts: VecDeque<(u64, Receipt)>,
}

impl Ledger {
    pub fn submit(&mut self) {
        self.submitted += 1;
    }

    /// Attaches a receipt to everything submitted so far.
    pub fn expect(&mut self, receipt: Receipt) {
        self.receipts.push_back((self.submitted, receipt));
    }

    /// The client has written the next message. QoS 0 has the packet id 0.
    pub fn written(&mut self, packet: u16) {
        self.written += 1;
        if packet != 0 {
            self.unacknowledged.push_back((packet, self.written));
        }
    }

    pub fn acknowledged(&mut self, packet: u16) {
        let place = self.unacknowledged.iter().position(|(id, _)| *id == packet);
        if let Some((_, number)) = place.and_then(|place| self.unacknowledged.remove(place)) {
            self.vouch(number);
        }
    }

    pub fn ping(&mut self) {
        self.pinged = [self.written, self.pinged[0]];
    }

    pub fn pong(&mut self) {
        self.vouch(self.pinged[1]);
    }

    fn vouch(&mut self, number: u64) {
        self.vouched = self.vouched.max(number);
        self.arrived =
            self.unacknowledged.front().map_or(self.vouched, |(_, oldest)| self.vouched.min(oldest - 1));
    }

    /// The messages that are queued, or waiting for their acknowledgement.
    pub fn in_flight(&self) -> usize {
        (self.submitted - self.written) as usize + self.unacknowledged.len()
    }

    pub fn next_arrived(&mut self) -> Option<Receipt> {
        self.receipts.pop_front_if(|(number, _)| *number <= self.arrived).map(|(_, receipt)| receipt)
    }

    /// The values that may not have arrived. Events and chunks are still on disk.
    pub fn into_doubtful(self) -> Vec<Update> {
        let values = |(_, receipt)| if let Receipt::Values(update) = receipt { Some(update) } else { None };
        self.receipts.into_iter().filter_map(values).collect()
    }
}
