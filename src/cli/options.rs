//! Options that several subcommands share.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

use super::remark;
use crate::config::{
    BusConfig, DeviceConfig, Line, Link, Parity, PartialConfig, Registration, RouteOptions, Rts,
};
use crate::input::Interval;
use crate::plant::Bus;
use crate::profile;
use crate::source::dump::Dump;

const DEFAULT_CONFIG: &str = "/etc/sgd/sgd.toml";

/// A modem that found nobody listening may pause for a minute before it dials again.
const CALL_WAIT: Duration = Duration::from_secs(120);

#[derive(Debug, clap::Args)]
pub struct ConfigPath {
    /// The config file
    #[arg(long, short, env = "SGD_CONFIG", default_value = DEFAULT_CONFIG, value_name = "FILE", global = true)]
    pub config: PathBuf,
}

impl ConfigPath {
    /// `None` if no config was named and there is none in the usual place.
    pub fn if_any(&self) -> Result<Option<PartialConfig>> {
        let absent =
            self.config == Path::new(DEFAULT_CONFIG) && matches!(self.config.try_exists(), Ok(false));
        (!absent).then(|| PartialConfig::load(&self.config)).transpose()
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
    /// rtu:/dev/ttyUSB0, tcp://HOST, udp://HOST, rtu+tcp://HOST:PORT, rtu+udp://HOST:PORT, listen://ADDRESS:PORT,
    /// rtu+listen://ADDRESS:PORT, can:can0, candump:FILE or dump:FILE
    pub link: Link,
    #[command(flatten)]
    pub settings: BusOptions,
}

/// The keys of a `[[bus]]` table, as flags.
#[derive(Debug, clap::Args)]
pub struct BusOptions {
    #[command(flatten)]
    pub line: LineOptions,
    /// How long to wait for a reply to start, such as 500ms
    #[arg(long)]
    pub timeout: Option<Interval>,
    /// The least quiet between two frames, such as 40ms
    #[arg(long)]
    silence: Option<Interval>,
    /// The level of RTS while sending, for an adapter that needs direction control
    #[arg(long)]
    rts: Option<Rts>,
    /// What a modem that dials in must open with
    #[arg(long, value_name = "TEXT")]
    registration: Option<String>,
    /// The same in hexadecimal, such as "9C A5 25"
    #[arg(long, value_name = "BYTES")]
    registration_hex: Option<String>,
    /// The addresses or networks from which a modem may dial in
    #[arg(long, value_delimiter = ',', value_name = "NETWORK")]
    allow_from: Option<Vec<String>>,
}

#[derive(Debug, clap::Args)]
pub struct DeviceOptions {
    /// A built-in model or the path of a profile [default: a dump's own]
    #[arg(long, short)]
    model: Option<String>,
    /// The Modbus address, or the CAN gateway's [default: 1, or 0x40]
    #[arg(long, short, value_parser = parse_address)]
    address: Option<i64>,
}

fn parse_address(text: &str) -> Result<i64, std::num::ParseIntError> {
    text.to_lowercase().strip_prefix("0x").map_or_else(|| text.parse(), |hex| i64::from_str_radix(hex, 16))
}

impl LineOptions {
    pub fn line(&self) -> Result<Option<Line>> {
        Line::given(self.baud, self.parity, self.stop_bits)
    }
}

impl LinkOptions {
    pub fn bus(&self) -> Result<BusConfig> {
        self.settings.on(&self.link)
    }
}

impl BusOptions {
    pub fn on(&self, link: &Link) -> Result<BusConfig> {
        let mut bus = BusConfig::new(link.clone(), self.line.line()?);
        bus.timeout = self.timeout.map_or(bus.timeout, |timeout| timeout.0);
        ensure!((10..=60_000).contains(&bus.timeout.as_millis()), "--timeout must be from 10ms to 60s");
        let [text, hex] =
            [&self.registration, &self.registration_hex].map(|given| given.clone().map(Into::into));
        let registration = Registration::given(text.as_ref(), hex.as_ref())?;
        bus.options =
            RouteOptions::given(&[link], self.silence, self.rts, registration, self.allow_from.as_deref())?;
        if let Some(endpoint) = link.listens_at() {
            remark(&format!("Waiting up to {} s for a call at {endpoint}.", CALL_WAIT.as_secs()));
            bus.options.call_patience = Some(CALL_WAIT);
        }
        Ok(bus)
    }
}

impl DeviceOptions {
    pub fn is_given(&self) -> bool {
        self.model.is_some() || self.address.is_some()
    }

    /// The bus, with this device on it.
    pub fn on(&self, bus: BusConfig) -> Result<Arc<Bus>> {
        self.added_to(bus).map(Bus::new)
    }

    pub fn added_to(&self, mut bus: BusConfig) -> Result<BusConfig> {
        let dump = if let Link::Dump(path) = &bus.link { Some(Dump::load(path)?) } else { None };
        let saved_model = dump.as_ref().map(|dump| &dump.model);
        let model = self
            .model
            .as_ref()
            .or(saved_model)
            .context("--model is needed; `sgd scan` can tell it, and `sgd points` lists the models")?;
        let profile = profile::find(model, Path::new("")).map_err(|error| match self.model {
            Some(_) => error,
            None => anyhow!("the dump was saved with the profile {model:?}; give its file with --model"),
        })?;
        if let Some(saved) = saved_model.filter(|saved| ***saved != *profile.model) {
            remark(&format!(
                "warning: the dump was saved from model {saved}, and is read as {}",
                profile.model
            ));
        }
        let address = self.address.unwrap_or((*profile.addresses.start()).into());
        let name = format!("{}-{address}", profile.model).into();
        bus.devices.push(DeviceConfig::new(name, profile, address, &bus.link)?);
        Ok(bus)
    }
}

#[derive(Debug, clap::Args)]
pub struct CsvOptions {
    /// Print CSV
    #[arg(long)]
    csv: bool,
    /// Print CSV that begins with a byte-order mark, which Excel needs for names that are not plain ASCII
    #[arg(long, conflicts_with = "json")]
    pub bom: bool,
}

impl CsvOptions {
    pub fn is_wanted(&self) -> bool {
        self.csv || self.bom
    }
}
