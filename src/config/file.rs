//! The config as its TOML file and the `SGD_` variables state it, before any check.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::{Context, Result};
use config::{Environment, File, FileFormat};
use indexmap::IndexMap;
use serde::Deserialize;

use super::busbar::{BusbarSection, TieSection};
use super::modbus_server::ModbusServerSection;
use super::notify::{OauthSection, SmsSection};
use super::readiness::ReadinessSection;
use super::service::ServiceSection;
use super::snmp::SnmpSection;
use super::{Parity, Rts};
use crate::input::{Interval, PacketSize, Power, Secret, Size, Volume, parse_and_recase};
use crate::model::limit::Engine;
use crate::model::upkeep::Fuel;
use crate::model::{AlarmClass, Units};

/// The beginnings of the variables that override a key. Other `SGD_` variables are not ours to judge.
const OVERRIDES: &[&str] = &[
    "SGD_SITE",
    "SGD_STATE_DIR",
    "SGD_HEARTBEAT_URL",
    "SGD_HEARTBEAT_URL_FILE",
    "SGD_TIME_ZONE",
    "SGD_UNITS",
    "SGD_HISTORY__",
    "SGD_HTTP__",
    "SGD_MQTT__",
    "SGD_MODBUS_SERVER__",
    "SGD_SNMP__",
    "SGD_JOURNAL__",
    "SGD_BACKLOG__",
];

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ConfigFile {
    pub site: Option<String>,
    pub state_dir: Option<PathBuf>,
    pub time_zone: Option<String>,
    pub units: Units,
    pub heartbeat_url: Option<Secret>,
    pub heartbeat_url_file: Option<PathBuf>,
    pub notify: Vec<NotifySection>,
    pub http: HttpSection,
    pub mqtt: Option<MqttSection>,
    pub modbus_server: Option<ModbusServerSection>,
    pub snmp: Option<SnmpSection>,
    pub journal: JournalSection,
    pub backlog: BacklogSection,
    pub history: HistorySection,
    pub readiness: ReadinessSection,
    pub bus: Vec<BusSection>,
    pub busbar: Vec<BusbarSection>,
    pub tie: Vec<TieSection>,
    pub limit: Vec<LimitSection>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HttpSection {
    pub listen: Option<String>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub token_file: Option<PathBuf>,
    pub users_file: Option<PathBuf>,
    pub open_reading: Option<bool>,
    pub public_url: Option<Secret>,
    #[serde(default, deserialize_with = "one_or_more")]
    pub allowed_hosts: Option<Vec<String>>,
}

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NotifySection {
    pub name: Option<String>,
    pub url: Option<Secret>,
    pub url_file: Option<PathBuf>,
    pub format: Option<NotifyFormat>,
    pub sms: Option<SmsSection>,
    pub oauth: Option<OauthSection>,
    pub ehlo_name: Option<String>,
    pub from: Option<String>,
    #[serde(default, deserialize_with = "one_or_more")]
    pub to: Option<Vec<String>>,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub token_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    #[serde(default, deserialize_with = "one_or_more")]
    pub classes: Option<Vec<String>>,
    #[serde(default, deserialize_with = "one_or_more")]
    pub devices: Option<Vec<String>>,
    pub remind: Option<Interval>,
    pub after: Option<Interval>,
    #[serde(default, deserialize_with = "one_or_more")]
    pub hours: Option<Vec<String>>,
    pub report: Option<Reporting>,
    pub heartbeat_url: Option<Secret>,
    pub heartbeat_url_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NotifyFormat {
    Json,
    Ntfy,
    Telegram,
    Teams,
    Sms,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reporting {
    Monthly,
}

/// A list of one may be written without its brackets.
pub fn one_or_more<'de, D: serde::Deserializer<'de>>(source: D) -> Result<Option<Vec<String>>, D::Error> {
    match toml::Value::deserialize(source)? {
        toml::Value::String(one) => Ok(Some(vec![one])),
        more => {
            more.try_into().map(Some).map_err(|_| serde::de::Error::custom("must be text, or a list of it"))
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MqttSection {
    /// It may hold a password.
    pub url: Option<Secret>,
    /// Text, or the number 5.
    pub version: Option<toml::Value>,
    pub format: Option<FormatName>,
    pub interval: Option<Interval>,
    pub changes_only: Option<bool>,
    pub client_id: Option<String>,
    pub keep_alive: Option<Interval>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub group_id: Option<String>,
    pub primary_host: Option<String>,
    pub aliases: Option<bool>,
    pub all_alarms: Option<bool>,
    pub home_assistant: Option<bool>,
    pub records: Option<bool>,
    /// Text, or a list of it.
    pub points: Option<toml::Value>,
    pub max_packet_size: Option<PacketSize>,
    pub max_rate: Option<i64>,
    pub retain: Option<bool>,
    pub qos: Option<i64>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FormatName {
    Json,
    Sparkplug,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct JournalSection {
    pub retention: Option<Interval>,
    pub max_size: Option<Size>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BacklogSection {
    pub max_size: Option<Size>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BusSection {
    pub link: String,
    pub baud: Option<i64>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<i64>,
    pub timeout: Option<Interval>,
    pub poll_interval: Option<Interval>,
    pub alarm_interval: Option<Interval>,
    pub silence: Option<Interval>,
    pub rts: Option<Rts>,
    pub registration: Option<Secret>,
    pub registration_hex: Option<Secret>,
    pub allow_from: Option<Vec<String>>,
    pub fallback: Option<String>,
    #[serde(default)]
    pub device: Vec<DeviceSection>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeviceSection {
    pub name: String,
    #[serde(default)]
    pub was: Vec<String>,
    pub model: String,
    pub address: i64,
    /// The name of the device that is its engine's ECU.
    pub engine: Option<String>,
    pub mirror_as: Option<i64>,
    pub serve_as: Option<i64>,
    pub request_gap: Option<Interval>,
    pub rated_power: Option<Power>,
    pub tank: Option<Volume>,
    pub fuel: Option<Fuel>,
    #[serde(default)]
    pub service: Vec<ServiceSection>,
    #[serde(default, deserialize_with = "Interval::deserialize_long")]
    pub test_every: Option<Interval>,
    pub readiness: Option<ReadinessSection>,
    pub fuel_loss_percent: Option<f64>,
    /// A duration, or `never`.
    pub transfer_time: Option<String>,
    pub check_replies: Option<bool>,
    #[serde(default)]
    pub allow_commands: Vec<String>,
    #[serde(default)]
    pub history: Vec<String>,
    /// Text, or a table of it: TOML reads an unquoted `gen.frequency` as two levels.
    #[serde(default)]
    pub labels: IndexMap<String, toml::Value>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HistorySection {
    pub enabled: Option<bool>,
    #[serde(default, deserialize_with = "Interval::deserialize_long")]
    pub minute_retention: Option<Interval>,
    #[serde(default, deserialize_with = "Interval::deserialize_long")]
    pub hour_retention: Option<Interval>,
    pub max_size: Option<Size>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LimitSection {
    pub name: String,
    pub text: Option<String>,
    pub key: String,
    pub below: Option<f64>,
    pub above: Option<f64>,
    pub not: Option<toml::Value>,
    pub hysteresis: Option<f64>,
    #[serde(rename = "for")]
    pub delay: Option<Interval>,
    #[serde(rename = "while")]
    pub only_while: Option<Engine>,
    pub class: Option<AlarmClass>,
    pub devices: Option<Vec<String>>,
}

impl ConfigFile {
    pub fn parse(text: &str, environment: &HashMap<String, String>) -> Result<Self> {
        // The file goes through `toml` first, which gives line numbers and coerces no types.
        let (file, text): (Self, _) = parse_and_recase(text)?;
        let is_override = |name: &str| {
            OVERRIDES.iter().any(|key| name == *key || (key.ends_with("__") && name.starts_with(key)))
        };
        let overrides: config::Map<_, _> =
            environment.clone().into_iter().filter(|(name, _)| is_override(name)).collect();
        if overrides.is_empty() {
            return Ok(file);
        }
        let variables =
            Environment::with_prefix("SGD").prefix_separator("_").separator("__").ignore_empty(true);
        let layers = config::Config::builder()
            .add_source(File::from_str(&text, FileFormat::Toml))
            .add_source(variables.source(Some(overrides)));
        let layered: Self =
            layers.build().and_then(config::Config::try_deserialize).context("an SGD_ variable")?;
        Ok(Self {
            notify: file.notify,
            bus: file.bus,
            limit: file.limit,
            readiness: file.readiness,
            ..layered
        })
    }
}
