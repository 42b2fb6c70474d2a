//! Notifications. Each target has a task that follows the journal with a cursor of its own:
//!
//! ```text
//! event ─▶ notice ─▶ paging ─▶ outbox ─▶ digest ─▶ message ─▶ delivery ─▶ channel (webhook, SMS or mail)
//!          what      whether   when      how much  the words  how often
//! ```
//!
//! All but the task (`target`) and the channels is pure. The heartbeat and the monthly report go
//! their own ways, so neither can hold up a trip.

mod channel;
mod delivery;
mod digest;
mod failure;
mod formats;
mod heartbeat;
mod mail;
mod message;
mod monthly;
mod notice;
mod oauth;
mod outbox;
mod paging;
mod plain;
mod retry;
mod sms;
mod target;
#[cfg(test)]
mod tests;
mod webhook;
mod wording;

pub use self::channel::Channel;
pub use self::heartbeat::{beat, keep_beating};
pub use self::message::Notification;
pub use self::monthly::keep_reporting;
pub use self::target::follow;
