//! The things that go wrong on a link, in words, and what to check for each.

use strum::{EnumCount, IntoStaticStr, VariantArray};

use crate::config::Link;
use crate::profile::Protocol;

/// Why something on a link went wrong: the `cause` label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, EnumCount, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Cause {
    /// The port, host or interface could not be opened.
    Connect,
    /// It broke while in use.
    Io,
    Timeout,
    /// Bytes came, but no frame with a good checksum.
    Crc,
    /// A frame or a line of a log made no sense.
    Malformed,
    /// A gateway said that the device does not answer.
    Gateway,
    /// The device would not give some words.
    Refused,
    /// Any other exception.
    Exception,
    /// A reply to an earlier request was dropped.
    Late,
    /// Another master's request was heard.
    OtherMaster,
    /// A well-framed reply held what no controller can.
    Implausible,
}

impl Cause {
    /// What became of the requests or frames that had it.
    pub fn outcome(self) -> &'static str {
        match self {
            Self::Connect => "could not be made, as the link would not open",
            Self::Io => "were cut off as the link broke",
            Self::Timeout => "got no reply",
            Self::Crc => "got a damaged reply",
            Self::Malformed => "gave data that made no sense",
            Self::Gateway => "got no reply behind the gateway",
            Self::Refused => "were refused",
            Self::Exception => "were answered with an exception",
            Self::Late => "met a late reply",
            Self::OtherMaster => "met another master's request",
            Self::Implausible => "gave data that no controller can",
        }
    }

    /// Whether a second master on the line is enough to explain it.
    pub fn may_be_collision(self) -> bool {
        matches!(self, Self::Timeout | Self::Crc | Self::Gateway | Self::Late)
    }

    /// What an electrician would check.
    pub fn advice(self, link: &Link) -> &'static str {
        match (self, link) {
            (Self::Implausible, _) if link.protocol() != Some(Protocol::Modbus) => {
                "check that no two gateways share an address, and each controller's wiring to its gateway"
            }
            _ if link.protocol() != Some(Protocol::Modbus) => {
                "check the CAN interface, its bit rate and the terminators"
            }
            (Self::Connect | Self::Io, Link::Rtu(_)) => {
                "check that the adapter is plugged in, and its USB cable and hub"
            }
            (Self::Connect | Self::Io, Link::Listen(_) | Link::RtuListen(_)) => {
                "check the modem's power and signal, and that it sends a heartbeat or keeps idle calls open"
            }
            (Self::Connect | Self::Io, _) => {
                "check the host and port, the network cable, and that no other program holds a gateway's only connection"
            }
            (Self::Timeout, Link::Rtu(_)) => {
                "check the controller's power and address, the baud rate and parity, and the wiring (A and B may be swapped)"
            }
            (Self::Timeout | Self::Gateway, _) => {
                "check the controller's power and address and, behind a gateway, its baud rate and wiring; a slow link needs a longer `timeout`"
            }
            (Self::Crc, _) => {
                "check the baud rate and parity, the 120 Ω terminators, the shield's earthing, and that no two devices share an address"
            }
            (Self::Malformed, _) => {
                "check that the other end speaks Modbus TCP; a transparent gateway needs `rtu+` before its link, as in rtu+tcp://"
            }
            (Self::Refused | Self::Exception, _) => {
                "check that the model is right for the device at this address"
            }
            (Self::Implausible, _) => {
                "a gateway may be making words up for a controller that it has lost; check the controller's power, its wiring to the gateway, and the model"
            }
            (Self::Late, _) => "replies come after the timeout, so set a longer `timeout` for this bus",
            (Self::OtherMaster, _) => "another master is polling this line, and RS485 allows only one",
        }
    }
}
