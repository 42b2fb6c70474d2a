//! Logs go to journald with their fields under systemd, and as plain lines anywhere else.

use std::fmt;
use std::io::Write;

use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::prelude::*;

use crate::input::printable;
use crate::model::Time;

/// Lines wait here for a slow terminal or pipe; more are dropped, so that nothing else waits.
const BUFFERED_LINES: usize = 4096;

/// Logs are flushed when the result is dropped.
pub fn init(output: impl Write + Send + 'static) -> Option<WorkerGuard> {
    let chosen = ["SGD_LOG", "RUST_LOG"]
        .iter()
        .find_map(|name| std::env::var(name).ok().filter(|level| !level.is_empty())?.parse().ok());
    let registry = tracing_subscriber::registry()
        .with(chosen.unwrap_or_else(|| Targets::new().with_default(Level::INFO)));
    if let Some(journald) = stderr_is_journald().then(tracing_journald::layer).and_then(Result::ok) {
        registry.with(journald.with_field_prefix(Some("SGD".into()))).init();
        return None;
    }
    let (writer, guard) = NonBlockingBuilder::default().buffered_lines_limit(BUFFERED_LINES).finish(output);
    // Each message says all that its fields do.
    let message = debug_fn(|writer, field, value| match field.name() {
        "message" => writer.write_str(&printable(&format!("{value:?}"))),
        _ => Ok(()),
    });
    let clock: fn(&mut Writer) -> fmt::Result = |writer| write!(writer, "{}", Time::now());
    registry
        .with(
            tracing_subscriber::fmt::layer()
                .fmt_fields(message)
                .with_timer(clock)
                .with_target(false)
                .with_writer(writer),
        )
        .init();
    Some(guard)
}

/// Children inherit the variable too, so it counts only if it names our own standard error.
fn stderr_is_journald() -> bool {
    let ours = rustix::fs::fstat(std::io::stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    ours.is_ok_and(|ours| std::env::var("JOURNAL_STREAM") == Ok(ours))
}
