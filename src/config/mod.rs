//! The config file, checked. `file` holds it as written; the types here hold only values that passed.

mod allow_from;
mod bus;
mod busbar;
mod device;
mod file;
mod history;
mod hosts;
mod http;
mod limit;
mod line;
mod link;
mod modbus_server;
mod mqtt;
mod notify;
mod point_choice;
mod readiness;
mod registration;
mod route;
mod service;
mod snmp;
#[cfg(test)]
mod tests;
pub mod tls;
mod upkeep;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use jiff::tz::TimeZone;

pub use self::allow_from::AllowFrom;
pub use self::bus::BusConfig;
pub use self::device::DeviceConfig;
use self::file::ConfigFile;
pub use self::file::Reporting;
pub use self::history::HistoryConfig;
pub use self::http::{Access, DEFAULT_LISTEN, HttpConfig};
pub use self::line::{Line, Parity};
pub use self::link::{Endpoint, Link};
pub use self::modbus_server::Units;
pub use self::mqtt::{
    JsonConfig, MqttConfig, MqttFormat, MqttVersion, SMALLEST_PACKET_LIMIT, SparkplugConfig,
};
pub use self::notify::{
    Destination, Encryption, HeartbeatConfig, MailConfig, MailLogin, NotifyConfig, OauthConfig, Occasion,
    Placeholder, SmsConfig, SmsEncoding, Topic, WebFormat, Webhook, is_full_host_name,
};
pub use self::point_choice::PointChoice;
pub use self::registration::Registration;
pub use self::route::{Route, RouteOptions, Rts};
pub use self::snmp::{MibRoot, SnmpAgentConfig, SnmpConfig, SnmpLogin, SnmpUser, TrapConfig, row_index};
use crate::input::{Interval, Secret, Size, read_secret, read_text};
use crate::model::switchboard::Switchboard;
use crate::model::{self, Name};

const PACKAGED_STATE_DIR: &str = "/var/lib/sgd";

#[derive(Clone, Debug)]
pub struct Config {
    pub site: Name,
    pub state_dir: PathBuf,
    pub units: model::Units,
    pub notify: Vec<NotifyConfig>,
    pub heartbeats: Vec<HeartbeatConfig>,
    pub http: HttpConfig,
    pub mqtt: Option<MqttConfig>,
    /// The ports of the Modbus server.
    pub modbus_server: Vec<Route>,
    pub snmp: SnmpConfig,
    pub storage: Storage,
    pub history: HistoryConfig,
    pub buses: Vec<BusConfig>,
    pub switchboard: Switchboard,
    /// A device for each busbar of the switchboard.
    pub busbars: Vec<DeviceConfig>,
}

/// How long the journal keeps events, and how large it and the backlog may grow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Storage {
    pub retention: Duration,
    pub journal_bytes: u64,
    pub backlog_bytes: u64,
}

/// Where a config's paths and overrides come from.
#[derive(Debug, Default)]
pub struct Surroundings {
    /// The config file's folder, at which relative paths start.
    pub folder: PathBuf,
    pub environment: HashMap<String, String>,
}

/// The part of a config that the tools need to find a running service. Reading it opens no file of
/// secrets, which the caller may have no right to.
#[derive(Debug)]
pub struct PartialConfig {
    file: ConfigFile,
    surroundings: Surroundings,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self> {
        let PartialConfig { file, surroundings } = PartialConfig::load(path)?;
        Self::check(&file, &surroundings).with_context(|| path.display().to_string())
    }

    #[cfg(test)]
    pub fn parse(text: &str, surroundings: &Surroundings) -> Result<Self> {
        Self::check(&ConfigFile::parse(text, &surroundings.environment)?, surroundings)
    }

    fn check(file: &ConfigFile, surroundings: &Surroundings) -> Result<Self> {
        let site = site(file)?;
        let size = |size: Option<Size>, key: &'static str| {
            let bytes = size.map_or(256_000_000, |size| size.0);
            (bytes >= 100_000).then_some(bytes).context("the least is 100kB").context(key)
        };
        let year = Duration::from_secs(365 * 86_400);
        let mut buses = buses(file, surroundings)?;
        let (switchboard, mut busbars) = busbar::check(file, &mut buses)?;
        limit::assign(
            &file.limit,
            file.units,
            buses.iter_mut().flat_map(|bus| &mut bus.devices).chain(&mut busbars).collect(),
        )?;
        for device in buses.iter_mut().flat_map(|bus| &mut bus.devices) {
            upkeep::add_limits(device).with_context(|| format!("device {}", device.name))?;
        }
        modbus_server::read_every_mirrored_word(&mut buses)?;
        let devices = || buses.iter().flat_map(|bus| &bus.devices).chain(&busbars);
        let ports = |section| modbus_server::check(section, &buses, &surroundings.folder);
        let modbus_server =
            file.modbus_server.as_ref().map_or(Ok(Vec::new()), ports).context("modbus_server")?;
        modbus_server::check_units(devices(), &modbus_server)?;
        let snmp = |section| snmp::check_indices(devices()).and(SnmpConfig::check(section, surroundings));
        Ok(Self {
            modbus_server,
            snmp: file.snmp.as_ref().map(snmp).transpose().context("snmp")?.unwrap_or_default(),
            state_dir: surroundings.state_dir(file)?,
            units: file.units,
            notify: notify::targets(file, surroundings)?,
            heartbeats: notify::heartbeats(file, surroundings)?,
            http: HttpConfig::check(&file.http, surroundings).context("http")?,
            mqtt: file
                .mqtt
                .as_ref()
                .map(|mqtt| MqttConfig::check(mqtt, &site, &buses, surroundings))
                .transpose()
                .context("mqtt")?,
            storage: Storage {
                retention: bounded(file.journal.retention, year, "1s", "100y")
                    .context("journal.retention")?,
                journal_bytes: size(file.journal.max_size, "journal.max_size")?,
                backlog_bytes: size(file.backlog.max_size, "backlog.max_size")?,
            },
            history: HistoryConfig::check(file)?,
            buses,
            switchboard,
            busbars,
            site,
        })
    }

    pub fn devices(&self) -> impl Iterator<Item = &DeviceConfig> {
        self.buses.iter().flat_map(|bus| &bus.devices).chain(&self.busbars)
    }

    /// What is allowed but probably unwise.
    pub fn warnings(&self) -> Vec<String> {
        let shared =
            self.buses.iter().filter(|bus| bus.name != bus.link.to_string() && bus.link.is_network());
        let shared =
            shared.map(|bus| format!("{} is on two buses; many gateways take only one connection", bus.link));
        let routes: Vec<Route> = self.buses.iter().flat_map(BusConfig::routes).collect();
        let slips =
            routes.iter().flat_map(|route| route.warnings().map(|slip| format!("{}: {slip}", route.link)));
        let servers = modbus_server::warnings(self.devices(), &self.modbus_server)
            .into_iter()
            .chain(self.snmp.warning());
        self.http
            .warning()
            .into_iter()
            .chain(self.storage.warning())
            .chain(servers)
            .chain(slips)
            .chain(shared)
            .chain(self.devices().flat_map(upkeep::warnings))
            .chain(notify::cover::warnings(&self.notify, self.devices()))
            .collect()
    }
}

impl Storage {
    /// Whoever writes `6M` may well mean six months.
    fn warning(&self) -> Option<String> {
        let minutes = self.retention.as_secs_f64() / 60.0;
        (minutes <= 120.0).then(|| {
            format!("journal.retention is only {minutes:.1} minutes; for months, write days, as in \"180d\"")
        })
    }
}

impl PartialConfig {
    pub fn load(path: &Path) -> Result<Self> {
        let surroundings = Surroundings::here(path.parent().unwrap_or(path));
        let file = ConfigFile::parse(&read_text(path)?, &surroundings.environment);
        Ok(Self { file: file.with_context(|| path.display().to_string())?, surroundings })
    }

    pub fn state_dir(&self) -> Result<PathBuf> {
        // The packaged service gets its folder from systemd, which tells nobody else.
        let packaged =
            self.surroundings.folder == Path::new("/etc/sgd") && Path::new(PACKAGED_STATE_DIR).exists();
        if packaged && self.file.state_dir.is_none() {
            return Ok(PACKAGED_STATE_DIR.into());
        }
        self.surroundings.state_dir(&self.file)
    }

    pub fn site(&self) -> Result<Name> {
        site(&self.file)
    }

    pub fn zone(&self) -> Result<TimeZone> {
        history::zone(&self.file)
    }

    /// The zone that `time_zone` names, if the key is there.
    pub fn named_zone(&self) -> Result<Option<TimeZone>> {
        self.file.time_zone.is_some().then(|| self.zone()).transpose()
    }

    pub fn buses(&self) -> Result<Vec<BusConfig>> {
        buses(&self.file, &self.surroundings)
    }

    pub fn units(&self) -> model::Units {
        self.file.units
    }

    pub fn users_file(&self) -> Option<PathBuf> {
        self.file.http.users_file.as_ref().map(|path| self.surroundings.folder.join(path))
    }

    pub fn http(&self) -> Result<HttpConfig> {
        HttpConfig::check(&self.file.http, &self.surroundings).context("http")
    }
}

impl Surroundings {
    pub fn here(folder: &Path) -> Self {
        let environment = std::env::vars_os()
            .filter_map(|(key, value)| Some((key.into_string().ok()?, value.into_string().ok()?)));
        Self { folder: folder.to_owned(), environment: environment.collect() }
    }

    fn variable(&self, name: &str) -> Option<&str> {
        self.environment.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// A file of secrets: a systemd credential of that name if there is one, else a path.
    fn credential(&self, path: &Path) -> PathBuf {
        let credential = self.variable("CREDENTIALS_DIRECTORY").map(|folder| Path::new(folder).join(path));
        credential.filter(|path| path.exists()).unwrap_or_else(|| self.folder.join(path))
    }

    fn token(&self, path: &Path) -> Result<Secret> {
        let token = read_secret(&self.credential(path))?.reveal().trim().to_owned();
        ensure!(
            !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
            "a token is one word of ASCII"
        );
        Ok(token.into())
    }

    fn state_dir(&self, file: &ConfigFile) -> Result<PathBuf> {
        file.state_dir
            .as_ref()
            .map_or_else(|| self.default_state_dir(), |folder| Ok(self.folder.join(folder)))
    }

    pub fn default_state_dir(&self) -> Result<PathBuf> {
        let systemd =
            self.variable("STATE_DIRECTORY").and_then(|folders| folders.split(':').next()).map(PathBuf::from);
        systemd
            .or_else(|| Some(Path::new(self.variable("XDG_STATE_HOME")?).join("sgd")))
            .or_else(|| Some(Path::new(self.variable("HOME")?).join(".local/state/sgd")))
            .or_else(|| Some(std::env::home_dir()?.join(".local/state/sgd")))
            .context("state_dir: there is no home folder to keep the journal in, so name a folder")
    }
}

fn buses(file: &ConfigFile, surroundings: &Surroundings) -> Result<Vec<BusConfig>> {
    let mut buses = bus::check_all(&file.bus, &surroundings.folder)?;
    upkeep::add_site_settings(file, &mut buses)?;
    Ok(buses)
}

fn site(file: &ConfigFile) -> Result<Name> {
    topic_level(file.site.as_deref().unwrap_or("default")).context("site")
}

/// Checks a name that becomes one level of an MQTT topic.
fn topic_level(name: &str) -> Result<Name> {
    // Brokers hang up on Unicode's noncharacters.
    let noncharacter = |c: char| ('\u{FDD0}'..='\u{FDEF}').contains(&c) || u32::from(c) & 0xFFFE == 0xFFFE;
    ensure!(!name.trim().is_empty() && name.len() <= 256, "a name has 1 to 256 bytes");
    ensure!(
        !name.contains(|c: char| "/+#".contains(c) || c.is_control() || noncharacter(c)),
        "{name:?} may not hold / + # or control characters"
    );
    Ok(name.into())
}

fn bounded(given: Option<Interval>, default: Duration, least: &str, most: &str) -> Result<Duration> {
    let duration = given.map_or(default, |interval| interval.0);
    let limit = |text: &str| text.parse::<Interval>().map(|interval| interval.0).map_err(anyhow::Error::msg);
    ensure!((limit(least)?..=limit(most)?).contains(&duration), "must be from {least} to {most}");
    Ok(duration)
}
