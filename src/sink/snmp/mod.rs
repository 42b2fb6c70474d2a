//! The SNMP agent and its notifications.
//!
//! `mib` defines every object once. The `agent` serves them from the `tree`, `traps` sends those of a
//! `notification`, and `files` describes them to other programs. `async-snmp` has the codec, the cryptography and
//! the client that sends informs.

mod agent;
mod engine;
pub mod files;
mod mib;
mod notification;
mod operations;
mod rows;
mod syntax;
#[cfg(test)]
mod tests;
mod traps;
mod tree;
mod usm;

pub use self::agent::serve;
pub use self::traps::follow;
