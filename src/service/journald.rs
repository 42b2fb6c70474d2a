//! journald's native protocol: a datagram of `FIELD=value` lines for each entry.

use std::os::unix::net::UnixDatagram;
use std::{fmt, io};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::input::printable;

/// Each entry is addressed anew, so that a restart of journald goes unnoticed.
const PATH: &str = "/run/systemd/journal/socket";

pub struct JournaldSocket(UnixDatagram);

impl JournaldSocket {
    /// Children inherit systemd's variable too, so it counts only if it names our own standard error.
    pub fn if_it_takes_stderr() -> Option<Self> {
        let ours = rustix::fs::fstat(io::stderr()).ok()?;
        let is_ours = std::env::var("JOURNAL_STREAM").ok()? == format!("{}:{}", ours.st_dev, ours.st_ino);
        let is_there = || UnixDatagram::unbound().and_then(|socket| socket.connect(PATH)).is_ok();
        (is_ours && is_there()).then(UnixDatagram::unbound)?.ok().map(Self)
    }
}

impl io::Write for JournaldSocket {
    fn write(&mut self, entry: &[u8]) -> io::Result<usize> {
        self.0.send_to(entry, PATH)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes an event as an entry. Its field `device` becomes `SGD_DEVICE`.
pub struct EntryFormat;

impl<S, N> FormatEvent<S, N> for EntryFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<S, N>, mut writer: Writer, event: &Event) -> fmt::Result {
        let priority = match *event.metadata().level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 5,
            Level::DEBUG => 6,
            Level::TRACE => 7,
        };
        let target = event.metadata().target();
        let mut fields =
            EntryFields(format!("PRIORITY={priority}\nSYSLOG_IDENTIFIER=sgd\nTARGET={target}\n"));
        event.record(&mut fields);
        writer.write_str(&fields.0)
    }
}

struct EntryFields(String);

impl Visit for EntryFields {
    fn record_str(&mut self, field: &Field, value: &str) {
        let prefix = if field.name() == "message" { "" } else { "SGD_" };
        self.0 += &format!("{prefix}{}={}\n", field.name().to_uppercase(), printable(value));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
