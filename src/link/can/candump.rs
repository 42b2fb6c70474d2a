//! Logs as `candump` writes them: its `-L` format, and its screen format with any kind of timestamp.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::fs::File;
use std::io::{BufRead, Read};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::frame::{Frame, Message, ROUND};
use crate::input::decode;
use crate::model::Time;

const LONGEST_LINE: u64 = 65_536;

/// Smaller timestamps count from the log's start or the last frame, not from 1970.
const ABSOLUTE: f64 = 1e8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entry {
    Frame {
        frame: Frame,
        /// The time since the log's start.
        offset: Duration,
        time: Option<Time>,
    },
    /// A line that is neither a frame, a comment nor blank, or a frame from a second gateway with
    /// the same address, as `candump any` may catch on another interface.
    Malformed,
}

#[derive(Debug, PartialEq)]
pub(super) enum Line<'a> {
    Traffic {
        /// In seconds.
        stamp: Option<f64>,
        interface: &'a str,
        /// `None` if it is of a kind that no gateway sends.
        frame: Option<Frame>,
    },
    Blank,
}

/// Reads a log of any size, line by line.
pub fn entries(path: &Path) -> Result<impl Iterator<Item = Result<Entry>>> {
    let trouble = move || format!("cannot read {}", path.display());
    let mut source = File::open(path).and_then(decode).with_context(trouble)?;
    // A pipe is live: a long pause in its timestamps is a step of the clock, or has already passed.
    let longest_pause = if path.is_file() { Duration::from_secs(86_400) } else { ROUND };
    let mut clock = Clock { longest_pause, ..Clock::default() };
    let mut interfaces: HashMap<u8, String> = HashMap::new();
    let mut bytes = Vec::new();
    let mut next = move || {
        loop {
            bytes.clear();
            let len = source.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut bytes)?;
            ensure!((len as u64) < LONGEST_LINE, "a line is longer than 64 kB, so this is no candump log");
            let text = String::from_utf8_lossy(&bytes);
            let (stamp, interface, frame) = match parse(&text) {
                _ if len == 0 => return Ok(None),
                None => return Ok(Some(Entry::Malformed)),
                Some(Line::Blank) => continue,
                Some(Line::Traffic { stamp, interface, frame }) => (stamp, interface, frame),
            };
            if let Some((gateway, _)) = frame.and_then(Frame::decode)
                && interfaces.entry(gateway).or_insert_with(|| interface.into()) != interface
            {
                return Ok(Some(Entry::Malformed));
            }
            let offset = clock.advance(stamp, frame);
            let time =
                stamp.filter(|stamp| *stamp > ABSOLUTE).map(|stamp| Time((stamp * 1000.0).round() as i64));
            if let Some(frame) = frame {
                return Ok(Some(Entry::Frame { frame, offset, time }));
            }
        }
    };
    Ok(std::iter::from_fn(move || next().with_context(trouble).transpose()))
}

/// A line in the `-L` format.
pub fn format(frame: Frame, time: Time) -> String {
    let mut line = format!("({:.6}) can0 {:08X}#", time.seconds(), frame.id);
    frame.data[..frame.len].iter().for_each(|byte| _ = write!(line, "{byte:02X}"));
    line + "\n"
}

pub(super) fn parse(line: &str) -> Option<Line<'_>> {
    let line = line.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\x1A'));
    if line.is_empty() || line.starts_with(['#', ';']) || line.starts_with("//") {
        return Some(Line::Blank);
    }
    // Lines that end in a bare CR would pass for one line with a long tail.
    let line = Some(line).filter(|line| !line.contains('\r'))?;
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
    let number = hex(id).filter(|_| matches!(id.len(), 3 | 8))?;
    let frame = bytes.filter(|_| id.len() == 8).and_then(|bytes| Frame::new(number, &bytes));
    Some(Line::Traffic {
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
struct Clock {
    offset: Duration,
    last: Option<f64>,
    /// Whether each stamp is the time since the last frame, as `candump -td` writes.
    deltas: bool,
    longest_pause: Duration,
    /// Without timestamps, a round has passed when one of a gateway's frames comes again.
    this_round: HashSet<u32>,
}

impl Clock {
    fn advance(&mut self, stamp: Option<f64>, frame: Option<Frame>) -> Duration {
        let broadcast = frame.filter(|frame| matches!(frame.decode(), Some((_, Message::Words { .. }))));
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
