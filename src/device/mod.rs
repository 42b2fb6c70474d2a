//! One device as a pure state machine. Words, failures and the passing of time go in. Events, wishes
//! for reads and a snapshot come out. `machine.rs` has the whole path in one function.

pub mod alarm;
mod belief;
pub mod busbar;
mod clash;
mod counter;
mod ecu;
mod events;
pub mod identity;
mod image;
mod last_minute;
pub mod logbook;
mod machine;
mod maintenance;
mod run_log;
mod snapshot;
mod stall;
#[cfg(test)]
mod tests;

pub use self::belief::{Rejection, filler_in};
pub use self::clash::{Clash, ROUND};
pub use self::ecu::Broadcast;
pub use self::machine::{Failure, Input, Machine, Output, Reception};
pub use self::run_log::has_logbook;
pub use self::snapshot::{Quality, Snapshot, View};
