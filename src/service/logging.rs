//! Logs go to journald with their fields under systemd, and as plain lines anywhere else. Either way
//! a thread of their own writes them, so that a reader that has stopped holds up nothing.

use std::fmt;
use std::io::Write;

use tracing::{Level, warn};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::prelude::*;

use super::journald;
use crate::export::{DROPPED_LOG_LINES, dropped_log_lines};
use crate::input::printable;
use crate::model::Time;

/// Lines wait here for a slow reader. More are dropped, and counted.
const BUFFERED_LINES: usize = 1024;

/// Logs are flushed when the result is dropped.
pub fn init(output: impl Write + Send + 'static) -> WorkerGuard {
    let chosen = ["SGD_LOG", "RUST_LOG"]
        .iter()
        .find_map(|name| std::env::var(name).ok().filter(|level| !level.is_empty())?.parse().ok());
    let registry = tracing_subscriber::registry()
        .with(chosen.unwrap_or_else(|| Targets::new().with_default(Level::INFO)));
    let queue = NonBlockingBuilder::default().buffered_lines_limit(BUFFERED_LINES);
    let socket = journald::JournaldSocket::if_it_takes_stderr();
    let to_journald = socket.is_some();
    let (writer, guard) = match socket {
        Some(socket) => queue.finish(socket),
        None => queue.finish(output),
    };
    _ = DROPPED_LOG_LINES.set(writer.error_counter());
    let layer = tracing_subscriber::fmt::layer().with_writer(writer);
    if to_journald {
        registry.with(layer.event_format(journald::EntryFormat)).init();
        return guard;
    }
    // Plain lines leave the fields out, as each message repeats them.
    let message = debug_fn(|writer, field, value| match field.name() {
        "message" => writer.write_str(&printable(&format!("{value:?}"))),
        _ => Ok(()),
    });
    let clock: fn(&mut Writer) -> fmt::Result = |writer| write!(writer, "{}", Time::now());
    registry.with(layer.fmt_fields(message).with_timer(clock).with_target(false)).init();
    guard
}

/// Says so if more than `told` lines have been dropped. While this line is dropped too, it is said again.
pub(super) fn tell_of_drops(told: &mut u64) {
    let dropped = dropped_log_lines();
    if std::mem::replace(told, dropped) < dropped {
        warn!("{dropped} log lines have been dropped so far, as the log was not being read");
    }
}
