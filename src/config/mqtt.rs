//! The `[mqtt]` section.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::percent_decode_str;
use strum::Display;

use super::file::{FormatName, MqttSection};
use super::tls::{self, ClientTls, Identity};
use super::{BusConfig, Endpoint, PointChoice, Surroundings, bounded, topic_level};
use crate::input::{PacketSize, Secret, read_secret};
use crate::model::Name;
use crate::model::catalogue::Catalogue;

/// Anything less would not hold an event, or the birth of a device with no points.
pub const SMALLEST_PACKET_LIMIT: usize = 2048;

#[derive(Clone, Debug, PartialEq)]
pub struct MqttConfig {
    pub broker: Endpoint,
    /// `None` to try MQTT 5 and then 3.1.1.
    pub version: Option<MqttVersion>,
    pub tls: Option<ClientTls>,
    /// The path and query of a `ws://` or `wss://` URL, which may hold a token.
    pub websocket_path: Option<Secret>,
    pub login: Option<(String, Secret)>,
    pub client_id: String,
    pub keep_alive: Duration,
    pub interval: Duration,
    pub format: MqttFormat,
    pub points: PointChoice,
    /// Whether trip records, runs, outages and blackouts are published.
    pub records: bool,
    pub max_packet_size: Option<usize>,
    /// In messages a second.
    pub max_rate: Option<u32>,
    pub retain: bool,
    /// Whether QoS 1 may be used.
    pub acknowledged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
pub enum MqttVersion {
    #[strum(to_string = "5")]
    V5,
    #[strum(to_string = "3.1.1")]
    V311,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MqttFormat {
    Json(JsonConfig),
    Sparkplug(SparkplugConfig),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JsonConfig {
    pub changes_only: bool,
    pub home_assistant: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SparkplugConfig {
    pub group_id: Name,
    pub primary_host: Option<Name>,
    pub aliases: bool,
    pub all_alarms: bool,
}

impl MqttConfig {
    pub(super) fn check(
        section: &MqttSection,
        site: &str,
        buses: &[BusConfig],
        at: &Surroundings,
    ) -> Result<Self> {
        let url = section.url.as_ref().context("missing key `url`")?.reveal().trim();
        let (secure, websocket, port, rest) = match url.split_once("://") {
            Some(("mqtt", rest)) => (false, false, 1883, rest),
            Some(("mqtts", rest)) => (true, false, 8883, rest),
            Some(("ws", rest)) => (false, true, 80, rest),
            Some(("wss", rest)) => (true, true, 443, rest),
            _ => bail!("url: it must start with mqtt://, mqtts://, ws:// or wss://"),
        };
        let (userinfo, host) = split_login(rest, websocket);
        let (host, path) = host.split_at(host.find(['/', '?']).filter(|_| websocket).unwrap_or(host.len()));
        let client_id = section.client_id.clone().unwrap_or_else(|| format!("sgd-{site}"));
        topic_level(&client_id.replace(['/', '+', '#'], "_")).context("client_id")?;
        let format = format(section)?;
        Ok(Self {
            broker: Endpoint::parse(host, Some(port)).context("url")?,
            version: section.version.as_ref().map(version).transpose()?.flatten(),
            tls: client_tls(section, secure, at)?,
            websocket_path: websocket.then(|| websocket_path(path)).transpose().context("url")?,
            login: login(section, userinfo, at)?,
            client_id,
            keep_alive: bounded(section.keep_alive, Duration::from_secs(10), "1s", "1h")
                .context("keep_alive")?,
            interval: bounded(section.interval, Duration::from_secs(1), "10ms", "1h").context("interval")?,
            // Sparkplug has no topics for them, and its brokers often allow no others.
            records: section.records.unwrap_or(matches!(format, MqttFormat::Json(_))),
            format,
            points: points(section, buses).context("points")?,
            max_packet_size: section.max_packet_size.map(packet_limit).transpose()?,
            max_rate: section.max_rate.map(rate_limit).transpose()?,
            retain: section.retain.unwrap_or(true),
            acknowledged: match section.qos {
                None | Some(1) => true,
                Some(0) => false,
                Some(other) => bail!("qos: it must be 0 or 1, not {other}"),
            },
        })
    }
}

/// The login ends at the last `@`, as a password may hold anything. But an `@` that follows a plain
/// host and a `/` or `?` belongs to a WebSocket's path.
fn split_login(rest: &str, websocket: bool) -> (Option<&str>, &str) {
    let ends_in_host = |end: &usize| {
        let host = rest[..*end].rsplit('@').next().unwrap_or_default();
        websocket && Endpoint::parse(host, Some(80)).is_ok()
    };
    let path_begins = rest.find(['/', '?']).filter(ends_in_host).unwrap_or(rest.len());
    rest[..path_begins].rfind('@').map_or((None, rest), |at| (Some(&rest[..at]), &rest[at + 1..]))
}

fn websocket_path(given: &str) -> Result<Secret> {
    ensure!(
        given.chars().all(|c| c.is_ascii_graphic() && !"#<>`".contains(c)),
        "the path has a character that must be percent-encoded"
    );
    Ok(if given.starts_with('/') { given.into() } else { format!("/mqtt{given}") }.into())
}

fn points(section: &MqttSection, buses: &[BusConfig]) -> Result<PointChoice> {
    let Some(given) = &section.points else { return Ok(PointChoice::default()) };
    let own = buses.iter().flat_map(|bus| &bus.devices).flat_map(|device| device.profile.points.keys());
    let keys: BTreeSet<&Name> = Catalogue::built_in().measurements.keys().chain(own).collect();
    PointChoice::check(given, keys.iter().copied())
}

fn version(given: &toml::Value) -> Result<Option<MqttVersion>> {
    Ok(match given.as_str().map_or_else(|| given.to_string(), str::to_ascii_lowercase).trim() {
        "auto" => None,
        "5" | "5.0" => Some(MqttVersion::V5),
        "3.1.1" => Some(MqttVersion::V311),
        _ => bail!(r#"version: it must be "auto", "5" or "3.1.1", not {given}"#),
    })
}

fn packet_limit(PacketSize(bytes): PacketSize) -> Result<usize> {
    let bytes = usize::try_from(bytes).unwrap_or(usize::MAX);
    ensure!(
        bytes >= SMALLEST_PACKET_LIMIT,
        "max_packet_size: it must be at least {SMALLEST_PACKET_LIMIT} bytes"
    );
    Ok(bytes)
}

fn rate_limit(rate: i64) -> Result<u32> {
    let valid = u32::try_from(rate).ok().filter(|rate| (1..=1_000_000).contains(rate));
    valid.with_context(|| format!("max_rate: it must be from 1 to 1000000 messages a second, not {rate}"))
}

fn client_tls(section: &MqttSection, secure: bool, at: &Surroundings) -> Result<Option<ClientTls>> {
    if !secure {
        let files = [&section.ca_file, &section.cert_file, &section.key_file];
        ensure!(
            files.iter().all(|file| file.is_none()),
            "url: ca_file, cert_file and key_file need mqtts:// or wss://"
        );
        return Ok(None);
    }
    let authorities = match &section.ca_file {
        Some(path) => tls::certificates(&at.credential(path)).context("ca_file")?,
        None => tls::system_authorities()?,
    };
    Ok(Some(ClientTls { authorities, identity: Identity::load(&section.cert_file, &section.key_file, at)? }))
}

fn login(
    section: &MqttSection,
    userinfo: Option<&str>,
    at: &Surroundings,
) -> Result<Option<(String, Secret)>> {
    let mut parts = userinfo.into_iter().flat_map(|userinfo| userinfo.splitn(2, ':'));
    let mut from_url = || parts.next().map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned());
    let (url_username, url_password) = (from_url(), from_url());
    let from_file = section.password_file.as_ref().map(|path| read_secret(&at.credential(path)));
    let password = from_file
        .transpose()
        .context("password_file")?
        .or(section.password.clone())
        .or(url_password.map(Secret::from));
    let Some(username) = section.username.clone().or(url_username) else {
        ensure!(password.is_none(), "username: a password needs one");
        return Ok(None);
    };
    let password = password.unwrap_or_else(|| String::new().into());
    ensure!(
        username.len().max(password.reveal().len()) <= 65_535,
        "MQTT limits a username or password to 65535 bytes"
    );
    Ok(Some((username, password)))
}

fn format(section: &MqttSection) -> Result<MqttFormat> {
    let home_assistant = section.home_assistant.unwrap_or(false);
    Ok(match section.format {
        None | Some(FormatName::Json) => MqttFormat::Json(JsonConfig {
            changes_only: section.changes_only.unwrap_or(true),
            home_assistant,
        }),
        Some(FormatName::Sparkplug) if home_assistant => bail!("home_assistant: it needs format = \"json\""),
        Some(FormatName::Sparkplug) => MqttFormat::Sparkplug(SparkplugConfig {
            group_id: topic_level(section.group_id.as_deref().unwrap_or("sgd")).context("group_id")?,
            primary_host: section
                .primary_host
                .as_deref()
                .map(topic_level)
                .transpose()
                .context("primary_host")?,
            aliases: section.aliases.unwrap_or(false),
            all_alarms: section.all_alarms.unwrap_or(false),
        }),
    })
}
