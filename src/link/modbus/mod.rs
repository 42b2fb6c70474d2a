//! Modbus over a serial port, TCP and UDP, through gateways, and through modems that dial in.
//!
//! `tokio-modbus` decodes what is inside a frame. Finding the frame is done here, because its client
//! has no timeouts and no UDP, fails on an echo, and takes a late RTU reply for the next one's.

#[cfg(test)]
mod bad_line_tests;
mod client;
mod clients;
mod error;
pub mod frame;
mod garble;
#[cfg(test)]
mod gateway_tests;
mod mbap;
mod patience;
mod poller;
mod port;
mod routes;
mod serial;
mod survey;
mod switchboard;
#[cfg(test)]
mod tests;
mod turnaround;
mod whole;

pub use self::client::Client;
pub use self::clients::Clients;
pub use self::error::RequestError;
pub(super) use self::poller::poll;
pub use self::port::Port;
pub use self::whole::{examine, read_whole};
