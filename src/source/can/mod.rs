//! What SG485-2CAN gateways and engines' ECUs broadcast, from a SocketCAN interface or a `candump` log.

pub mod candump;
mod foreign;
mod frame;
mod gateway;
pub mod j1939;
mod listener;
mod pipe;
mod port;
mod replay;
mod socket;
#[cfg(test)]
mod tests;

pub use self::frame::{DataFrame, GatewayMessage};
use self::listener::Silence;
pub use self::port::CanPort;
pub(super) use self::replay::replay;
pub use self::replay::{SKIPPED_LINES, read_log};
pub(super) use self::socket::listen;
pub use crate::device::ROUND;
