//! The HTTP server: metrics, the API and the status page. It operates no controller.

mod access;
mod actions;
mod api;
mod body;
mod coding;
mod diagram;
mod events;
mod format;
mod history;
mod live;
pub mod local;
mod overview;
mod page;
mod paging;
mod rationing;
mod recent_trips;
mod server;
mod session;
mod terms;
mod upkeep;
mod zone;

pub use self::server::{routes, serve};
