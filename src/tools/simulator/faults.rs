//! The link faults that the simulator can play.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::input::{Interval, unknown};
use crate::profile::parse_range;

pub const HELP: &str = "\
Faults (P is the chance for each request, 0 to 1; without it, always):
  late=P         the reply comes after late_by
  late_by=TIME   700ms unless given
  drop=P         no reply
  repeat=P       the reply comes twice
  corrupt=P      a bit flips (RTU), or the header is garbled (TCP and UDP)
  truncate=P     the reply is cut off
  stray=P        a 00 or FF byte before or after the reply (RTU)
  busy=P         exception 06
  hangup=P       the connection is closed
  half_open=P    the connection stays open, and silent for ever
  other_master=P another master's request and its reply come first (RTU)
  filler=P       every word of the reply is `fill`
  fill=HEX       FFFF unless given
  zeros=P        every word of the reply is 0
  replay=P       the reply to the request before comes again, as if to this one
  clash          each CAN gateway has a twin without alarms on its address
  echo           the adapter echoes each request (RTU)
  slow=TIME      every reply takes this much longer
  refuse=A-B     these words get exception 02
  short=A-B      a reply ends where these words begin
  gateway        a device that is off gets exception 0B instead of silence
  single         only one connection at a time is taken
  deaf=TIME      a new connection ignores requests for this long
  greeting=TEXT  a new connection opens with this, as with a modem's registration
  none           ends all faults";

#[derive(Clone, Debug, Default)]
pub struct Faults {
    pub late: f64,
    pub late_by: Option<Duration>,
    pub drop: f64,
    pub repeat: f64,
    pub corrupt: f64,
    pub truncate: f64,
    pub stray: f64,
    pub busy: f64,
    pub hangup: f64,
    pub half_open: f64,
    pub other_master: f64,
    pub filler: f64,
    pub fill: Option<u16>,
    pub zeros: f64,
    pub replay: f64,
    pub clash: bool,
    pub echo: bool,
    pub slow: Duration,
    pub refuse: Option<RangeInclusive<u16>>,
    pub short: Option<RangeInclusive<u16>>,
    pub gateway: bool,
    pub single: bool,
    pub deaf: Duration,
    pub greeting: Option<String>,
}

impl Faults {
    /// The word that takes the place of every other in this reply or frame, if one does.
    pub fn made_up_word(&self, random: &mut fastrand::Rng) -> Option<u16> {
        let mut happens = |chance: f64| chance > 0.0 && random.f64() < chance;
        happens(self.filler)
            .then_some(self.fill.unwrap_or(u16::MAX))
            .or_else(|| happens(self.zeros).then_some(0))
    }

    /// Adds one fault, written as in [`HELP`].
    pub fn add(&mut self, fault: &str) -> Result<()> {
        let (name, value) = fault.split_once('=').unwrap_or((fault, "1"));
        let chance = || {
            value
                .parse()
                .ok()
                .filter(|chance| (0.0..=1.0).contains(chance))
                .with_context(|| format!("{name} takes a chance from 0 to 1"))
        };
        let time = || value.parse::<Interval>().map(|interval| interval.0).map_err(anyhow::Error::msg);
        let words = || parse_range(value).with_context(|| format!("{name} takes words such as 400-499"));
        match name {
            "late" => self.late = chance()?,
            "late_by" => self.late_by = Some(time()?),
            "drop" => self.drop = chance()?,
            "repeat" => self.repeat = chance()?,
            "corrupt" => self.corrupt = chance()?,
            "truncate" => self.truncate = chance()?,
            "stray" => self.stray = chance()?,
            "busy" => self.busy = chance()?,
            "hangup" => self.hangup = chance()?,
            "half_open" => self.half_open = chance()?,
            "other_master" => self.other_master = chance()?,
            "filler" => self.filler = chance()?,
            "fill" => {
                let word = u16::from_str_radix(value.trim_start_matches("0x"), 16);
                self.fill = Some(word.context("fill takes a word in hexadecimal, such as FFFF")?);
            }
            "zeros" => self.zeros = chance()?,
            "replay" => self.replay = chance()?,
            "clash" => self.clash = chance()? > 0.0,
            "echo" => self.echo = chance()? > 0.0,
            "slow" => self.slow = time()?,
            "refuse" => self.refuse = Some(words()?),
            "short" => self.short = Some(words()?),
            "gateway" => self.gateway = chance()? > 0.0,
            "single" => self.single = chance()? > 0.0,
            "deaf" => self.deaf = time()?,
            "greeting" => self.greeting = Some(value.into()),
            "none" => *self = Self::default(),
            _ => bail!(unknown(
                "fault",
                name,
                HELP.lines().skip(1).filter_map(|line| line.trim().split([' ', '=']).next())
            )),
        }
        Ok(())
    }
}
