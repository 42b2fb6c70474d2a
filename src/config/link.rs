//! Links as a config or a command line names them.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};

use crate::input::unknown;
use crate::profile::{Profile, Protocol};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Link {
    Rtu(PathBuf),
    Tcp(Endpoint),
    Udp(Endpoint),
    RtuOverTcp(Endpoint),
    Can(String),
    Candump(PathBuf),
    Dump(PathBuf),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
}

impl Link {
    /// What travels on it. A dump may be of any model.
    pub fn protocol(&self) -> Option<Protocol> {
        match self {
            Self::Can(_) | Self::Candump(_) => Some(Protocol::Can),
            Self::Dump(_) => None,
            _ => Some(Protocol::Modbus),
        }
    }

    /// Whether it is Modbus TCP or UDP, whose frames carry a transaction id.
    pub fn is_network(&self) -> bool {
        matches!(self, Self::Tcp(_) | Self::Udp(_))
    }

    /// The addresses that a model may have on it.
    pub fn addresses<'a>(&self, profile: &'a Profile) -> &'a RangeInclusive<u8> {
        if self.is_network() { &profile.ethernet_addresses } else { &profile.addresses }
    }

    /// The same link, with a relative path made to start at `folder`.
    pub fn starting_at(self, folder: &Path) -> Self {
        match self {
            Self::Rtu(path) => Self::Rtu(folder.join(path)),
            Self::Candump(path) => Self::Candump(folder.join(path)),
            Self::Dump(path) => Self::Dump(folder.join(path)),
            other => other,
        }
    }

    /// The same for two spellings of one port.
    pub(super) fn identity(&self) -> Self {
        match self {
            Self::Rtu(path) => Self::Rtu(path.canonicalize().unwrap_or_else(|_| path.components().collect())),
            other => other.clone(),
        }
    }
}

impl FromStr for Link {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        ensure!(!text.contains(char::is_control), "a link may not hold control characters");
        let (scheme, rest) = text.trim().split_once(':').filter(|(_, rest)| !rest.is_empty()).context(
            "a link looks like rtu:/dev/ttyUSB0, tcp://host, udp://host, rtu+tcp://host:port, can:can0, \
             candump:FILE or dump:FILE",
        )?;
        let place = rest.strip_prefix("//").unwrap_or(rest);
        Ok(match scheme.to_lowercase().as_str() {
            "rtu" => Self::Rtu(place.into()),
            "tcp" => Self::Tcp(Endpoint::parse(place, Some(502))?),
            "udp" => Self::Udp(Endpoint::parse(place, Some(502))?),
            "rtu+tcp" => Self::RtuOverTcp(Endpoint::parse(place, None)?),
            "can" => {
                ensure!((1..16).contains(&place.len()), "the name of a CAN interface has 1 to 15 characters");
                Self::Can(place.into())
            }
            "candump" => Self::Candump(place.into()),
            "dump" => Self::Dump(place.into()),
            _ => bail!(unknown(
                "kind of link",
                scheme,
                ["rtu", "tcp", "udp", "rtu+tcp", "can", "candump", "dump"]
            )),
        })
    }
}

impl Endpoint {
    /// Reads `host`, `host:port` or `[v6]:port`. Errors do not quote it, as it may hold a password.
    pub(super) fn parse(text: &str, default_port: Option<u16>) -> Result<Self> {
        let text = text.trim_end_matches('/');
        let (host, port) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((host, rest)) => {
                (host, Some(rest.strip_prefix(':').unwrap_or(rest)).filter(|_| !rest.is_empty()))
            }
            None => text.split_once(':').map_or((text, None), |(host, port)| (host, Some(port))),
        };
        ensure!(!text.contains('@'), "a link takes no user name or password");
        let plain = |c: char| c.is_ascii_alphanumeric() || ".-_:%".contains(c);
        ensure!(
            !host.is_empty() && host.chars().all(plain),
            "the host must be a name, an address or an [IPv6 address]"
        );
        let port = match port {
            Some(port) => {
                port.parse().ok().filter(|port| *port > 0).context("the port must be from 1 to 65535")?
            }
            None => default_port.context("the port is missing, as in host:4001")?,
        };
        Ok(Self { host: host.to_lowercase(), port })
    }

    pub fn address(&self) -> (&str, u16) {
        (&self.host, self.port)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rtu(path) => write!(f, "rtu:{}", path.display()),
            Self::Tcp(endpoint) => write!(f, "tcp://{endpoint}"),
            Self::Udp(endpoint) => write!(f, "udp://{endpoint}"),
            Self::RtuOverTcp(endpoint) => write!(f, "rtu+tcp://{endpoint}"),
            Self::Can(interface) => write!(f, "can:{interface}"),
            Self::Candump(path) => write!(f, "candump:{}", path.display()),
            Self::Dump(path) => write!(f, "dump:{}", path.display()),
        }
    }
}
