//! What is kept on disk: the journal of events, the backlog of values that wait for the broker, and the
//! history.

mod aliases;
pub mod backlog;
pub mod backup;
mod database;
pub mod history;
pub mod journal;
pub mod locks;
mod losses;
pub mod readers;
mod salvage;
mod update;
mod uptime;
mod worker;

pub use self::aliases::Aliases;
pub use self::database::{DiskError, DiskHealth};
