//! Options that several subcommands share.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::config::{BusConfig, Line, Link, Parity, Whereabouts};
use crate::input::Interval;

const DEFAULT_CONFIG: &str = "/etc/sgd/sgd.toml";

#[derive(Debug, clap::Args)]
pub struct ConfigPath {
    /// The config file
    #[arg(long, short, env = "SGD_CONFIG", default_value = DEFAULT_CONFIG, value_name = "FILE")]
    pub config: PathBuf,
}

impl ConfigPath {
    /// `None` if no config was named and there is none in the usual place.
    pub fn if_any(&self) -> Result<Option<Whereabouts>> {
        let absent =
            self.config == Path::new(DEFAULT_CONFIG) && matches!(self.config.try_exists(), Ok(false));
        (!absent).then(|| Whereabouts::load(&self.config)).transpose()
    }
}

#[derive(Debug, clap::Args)]
pub struct LineOptions {
    /// The serial line's speed [default: 9600]
    #[arg(long)]
    pub baud: Option<i64>,
    /// Its parity [default: none]
    #[arg(long)]
    pub parity: Option<Parity>,
    /// Its stop bits, 1 or 2 [default: 2]
    #[arg(long)]
    pub stop_bits: Option<i64>,
}

#[derive(Debug, clap::Args)]
pub struct LinkOptions {
    /// rtu:/dev/ttyUSB0, tcp://HOST, udp://HOST, rtu+tcp://HOST:PORT, can:can0, candump:FILE or dump:FILE
    pub link: Link,
    #[command(flatten)]
    pub line: LineOptions,
    /// How long to wait for a reply to start, such as 500ms
    #[arg(long)]
    pub timeout: Option<Interval>,
}

impl LineOptions {
    pub fn line(&self) -> Result<Option<Line>> {
        Line::given(self.baud, self.parity, self.stop_bits)
    }
}

impl LinkOptions {
    pub fn bus(&self) -> Result<BusConfig> {
        let mut bus = BusConfig::new(self.link.clone(), self.line.line()?);
        bus.timeout = self.timeout.map_or(bus.timeout, |timeout| timeout.0);
        ensure!((10..=60_000).contains(&bus.timeout.as_millis()), "--timeout must be from 10ms to 60s");
        Ok(bus)
    }
}
