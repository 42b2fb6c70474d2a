//! Logs as `candump` writes them: its `-L` format, and its screen format with any kind of timestamp.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::ROUND;
use super::foreign;
use super::frame::{DataFrame, GatewayMessage};
use crate::input::decode;
use crate::model::Time;

const LONGEST_LINE: usize = 65_536;

/// A file that begins with this many lines and no frame is no log.
const LONGEST_PREAMBLE: u64 = 1000;

/// Smaller timestamps count from the log's start or the last frame, not from 1970.
const ABSOLUTE: f64 = 1e8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Logged {
    Frame {
        frame: DataFrame,
        /// The time since the log's start.
        offset: Duration,
        time: Option<Time>,
    },
    /// A line that is neither a frame, a comment nor blank, or a frame from a second sender with
    /// the same address, as `candump any` may catch on another interface.
    Malformed,
}

#[derive(Debug, PartialEq)]
pub(super) enum LogLine<'a> {
    Traffic {
        /// In seconds.
        stamp: Option<f64>,
        interface: &'a str,
        /// `None` if it is of a kind that no gateway or ECU sends.
        frame: Option<DataFrame>,
    },
    Blank,
}

/// Reads a log of any size, line by line.
pub fn entries(path: &Path) -> Result<impl Iterator<Item = Result<Logged>>> {
    entries_of(File::open(path), path)
}

/// The same, from a file that the caller has opened.
pub fn entries_of(
    opened: io::Result<impl Read>,
    path: &Path,
) -> Result<impl Iterator<Item = Result<Logged>>> {
    let trouble = move || format!("cannot read {}", path.display());
    let mut source = opened.and_then(decode).with_context(trouble)?;
    // A pipe is live: a long pause in its timestamps is a step of the clock, or has already passed.
    let longest_pause = if path.is_file() { Duration::from_secs(86_400) } else { ROUND };
    let mut clock = LogClock { longest_pause, ..LogClock::default() };
    let mut interfaces: HashMap<u8, String> = HashMap::new();
    let mut bytes = Vec::new();
    let mut preamble = Some(Preamble { is_file: path.is_file(), ..Preamble::default() });
    let mut next = move || {
        loop {
            if !read_line(&mut source, &mut bytes)? {
                return preamble.take().map_or(Ok(()), |preamble| preamble.end()).map(|()| None);
            }
            let text = String::from_utf8_lossy(&bytes);
            let line = parse(&text);
            preamble.take_if(|_| matches!(line, Some(LogLine::Traffic { .. })));
            preamble.iter_mut().try_for_each(|preamble| preamble.note(&text, line.is_some()))?;
            let (stamp, interface, frame) = match line {
                None => return Ok(Some(Logged::Malformed)),
                Some(LogLine::Blank) => continue,
                Some(LogLine::Traffic { stamp, interface, frame }) => (stamp, interface, frame),
            };
            let sender = |frame: DataFrame| {
                let gateway = frame.decode().map(|(gateway, _)| gateway);
                gateway.or(frame.is_j1939().then_some(frame.source()))
            };
            if let Some(sender) = frame.and_then(sender)
                && interfaces.entry(sender).or_insert_with(|| interface.into()) != interface
            {
                return Ok(Some(Logged::Malformed));
            }
            let offset = clock.advance(stamp, frame);
            let time =
                stamp.filter(|stamp| *stamp > ABSOLUTE).map(|stamp| Time((stamp * 1000.0).round() as i64));
            if let Some(frame) = frame {
                return Ok(Some(Logged::Frame { frame, offset, time }));
            }
        }
    };
    Ok(std::iter::from_fn(move || next().with_context(trouble).transpose()))
}

/// Reads up to a CR or an LF, and returns whether there was a line.
fn read_line(source: &mut impl BufRead, line: &mut Vec<u8>) -> Result<bool> {
    line.clear();
    loop {
        let ahead = source.fill_buf()?;
        let end = ahead.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
        let taken = end.map_or(ahead.len(), |end| end + 1);
        line.extend(&ahead[..taken]);
        source.consume(taken);
        ensure!(line.len() < LONGEST_LINE, "a line is longer than 64 kB, so this is no candump log");
        if end.is_some() || taken == 0 {
            return Ok(!line.is_empty());
        }
    }
}

/// The lines before a log's first frame, which show whether it is a log of ours at all.
#[derive(Debug, Default)]
struct Preamble {
    /// A pipe is not given up for its lines alone, as frames may yet come.
    is_file: bool,
    unreadable: u64,
    first_unreadable: String,
}

impl Preamble {
    fn note(&mut self, line: &str, is_readable: bool) -> Result<()> {
        if let Some(refusal) = foreign::refusal(line) {
            bail!(refusal);
        }
        if !is_readable && self.unreadable == 0 {
            self.first_unreadable = line.trim().chars().take(60).collect();
        }
        self.unreadable += u64::from(!is_readable);
        if self.unreadable >= LONGEST_PREAMBLE { self.end() } else { Ok(()) }
    }

    fn end(&self) -> Result<()> {
        let Self { is_file, unreadable, first_unreadable } = self;
        ensure!(
            !is_file || *unreadable == 0,
            "{unreadable} line(s) are unreadable and none is a frame as `candump -L` writes it; the first is {first_unreadable:?}"
        );
        Ok(())
    }
}

/// A line in the `-L` format.
pub fn format(frame: DataFrame, time: Time) -> String {
    let mut line = format!("({:.6}) can0 {:08X}#", time.seconds(), frame.id);
    frame.data[..frame.len].iter().for_each(|byte| _ = write!(line, "{byte:02X}"));
    line + "\n"
}

pub(super) fn parse(line: &str) -> Option<LogLine<'_>> {
    let line = line.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\x1A'));
    if line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//") {
        return Some(LogLine::Blank);
    }
    let (stamp, rest) = match line.strip_prefix('(') {
        Some(rest) => rest.split_once(')').and_then(|(stamp, rest)| Some((Some(seconds(stamp)?), rest)))?,
        None => (None, line),
    };
    let fields: Vec<&str> = rest.split_whitespace().collect();
    let (id, bytes) = match fields.iter().position(|field| field.starts_with('[')) {
        Some(at) if at > 0 => (fields[at - 1], screen_bytes(fields[at], &fields[at + 1..])?),
        _ => {
            let (id, data) = fields.iter().take(2).find_map(|field| field.split_once('#'))?;
            (id, log_bytes(data)?)
        }
    };
    // Older versions wrote an identifier as <0x18011040>.
    let digits = id.strip_prefix("<0x").and_then(|id| id.strip_suffix('>')).unwrap_or(id);
    let number = hex(digits).filter(|_| matches!(digits.len(), 3 | 8))?;
    let frame = bytes.filter(|_| digits.len() == 8).and_then(|bytes| DataFrame::new(number, &bytes));
    Some(LogLine::Traffic {
        stamp,
        interface: fields.first().filter(|first| !first.starts_with(id)).unwrap_or(&""),
        frame,
    })
}

fn seconds(stamp: &str) -> Option<f64> {
    let dated = || {
        let local = stamp
            .trim()
            .parse::<jiff::civil::DateTime>()
            .ok()?
            .to_zoned_datetime(jiff::tz::TimeZone::system())
            .ok()?;
        Some(local.timestamp().as_duration().as_secs_f64())
    };
    stamp.trim().parse().ok().or_else(dated).filter(|seconds| (0.0..1e11).contains(seconds))
}

fn hex(text: &str) -> Option<u32> {
    text.bytes().all(|byte| byte.is_ascii_hexdigit()).then(|| u32::from_str_radix(text, 16).ok())?
}

fn byte(text: &str) -> Option<u8> {
    hex(text).filter(|_| text.len() == 2).map(|byte| byte as u8)
}

/// What follows `#`. The inner `None` is a remote or CAN FD frame.
fn log_bytes(data: &str) -> Option<Option<Vec<u8>>> {
    if data.starts_with(['#', 'R', 'r']) {
        return Some(None);
    }
    let data = data.split('_').next()?.replace('.', "");
    let bytes = (0..data.len()).step_by(2).map(|at| byte(data.get(at..at + 2)?));
    bytes.collect::<Option<Vec<u8>>>().filter(|bytes| bytes.len() <= 8).map(Some)
}

/// `[8]` and what follows it. The inner `None` is a remote or CAN FD frame, whose length has two digits.
fn screen_bytes(len: &str, fields: &[&str]) -> Option<Option<Vec<u8>>> {
    let digits = len.strip_prefix('[')?.strip_suffix(']')?;
    let len = digits.parse::<usize>().ok()?;
    if digits.len() > 1 || fields.first() == Some(&"remote") {
        return Some(None);
    }
    fields.get(..len).filter(|_| len <= 8)?.iter().map(|field| byte(field)).collect::<Option<_>>().map(Some)
}

/// Turns timestamps into a time that never runs backwards.
#[derive(Debug, Default)]
struct LogClock {
    offset: Duration,
    last: Option<f64>,
    /// Whether each stamp is the time since the last frame, as `candump -td` writes.
    deltas: bool,
    longest_pause: Duration,
    /// Without timestamps, a round has passed when one of a gateway's frames comes again.
    this_round: HashSet<u32>,
}

impl LogClock {
    fn advance(&mut self, stamp: Option<f64>, frame: Option<DataFrame>) -> Duration {
        let broadcast =
            frame.filter(|frame| matches!(frame.decode(), Some((_, GatewayMessage::Words { .. }))));
        match (stamp, std::mem::replace(&mut self.last, stamp), broadcast) {
            (Some(stamp), Some(last), _) => {
                self.deltas |= stamp < last && last < 10.0;
                let pause = if self.deltas { stamp } else { stamp - last };
                self.offset += Duration::from_secs_f64(pause.max(0.0)).min(self.longest_pause);
            }
            (None, _, Some(frame)) if !self.this_round.insert(frame.id) => {
                self.this_round = HashSet::from([frame.id]);
                self.offset += ROUND;
            }
            _ => {}
        }
        self.offset
    }
}
