//! Publishes to an MQTT broker.
//!
//! The `publisher` keeps one `session` after another going, each opened by a `negotiation`. A session chooses
//! what goes next, from the journal (`feed`), the devices (`agenda`, `sampler`), the finished `records` or the
//! backlog (`replay`). An `encoder` turns that into messages, and the `sender` lets them out as fast as the link
//! (`window`) and the broker (`limits`, `refusals`, `diagnosis`) take them.

mod agenda;
mod connection;
mod diagnosis;
mod encoder;
mod environment;
mod failure;
mod feed;
mod flight;
mod home_assistant;
mod json;
mod limits;
mod message;
mod negotiation;
mod pace;
mod packet;
mod publisher;
mod reason;
mod records;
mod refusals;
mod replay;
mod report;
mod roster;
mod sampler;
mod sender;
mod session;
mod sparkplug;
#[cfg(test)]
mod tests;
mod transport;
mod window;

pub use self::publisher::publish;
pub use self::records::RECORDS_CURSOR;
