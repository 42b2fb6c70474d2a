//! The `[mqtt]` section.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::percent_decode_str;

use super::file::{FormatName, MqttSection};
use super::tls::{self, ClientTls, Identity};
use super::{Endpoint, Surroundings, bounded, topic_level};
use crate::input::{Secret, read_secret};
use crate::model::Name;

#[derive(Clone, Debug, PartialEq)]
pub struct MqttConfig {
    pub broker: Endpoint,
    pub tls: Option<ClientTls>,
    pub login: Option<(String, Secret)>,
    pub client_id: String,
    pub keep_alive: Duration,
    pub interval: Duration,
    pub format: Format,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Format {
    Json { changes_only: bool },
    Sparkplug(SparkplugConfig),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SparkplugConfig {
    pub group_id: Name,
    pub primary_host: Option<Name>,
    pub aliases: bool,
    pub all_alarms: bool,
}

impl MqttConfig {
    pub(super) fn check(section: &MqttSection, site: &str, at: &Surroundings) -> Result<Self> {
        let url = section.url.as_ref().context("missing key `url`")?.reveal().trim();
        let (secure, rest) = match url.split_once("://") {
            Some(("mqtt", rest)) => (false, rest),
            Some(("mqtts", rest)) => (true, rest),
            _ => bail!("url: it must start with mqtt:// or mqtts://"),
        };
        let (userinfo, host) =
            rest.rsplit_once('@').map_or((None, rest), |(userinfo, host)| (Some(userinfo), host));
        let client_id = section.client_id.clone().unwrap_or_else(|| format!("sgd-{site}"));
        topic_level(&client_id.replace(['/', '+', '#'], "_")).context("client_id")?;
        Ok(Self {
            broker: Endpoint::parse(host, Some(if secure { 8883 } else { 1883 })).context("url")?,
            tls: client_tls(section, secure, at)?,
            login: login(section, userinfo, at)?,
            client_id,
            keep_alive: bounded(section.keep_alive, Duration::from_secs(10), "1s", "1h")
                .context("keep_alive")?,
            interval: bounded(section.interval, Duration::from_secs(1), "10ms", "1h").context("interval")?,
            format: format(section)?,
        })
    }
}

fn client_tls(section: &MqttSection, secure: bool, at: &Surroundings) -> Result<Option<ClientTls>> {
    if !secure {
        let files = [&section.ca_file, &section.cert_file, &section.key_file];
        ensure!(
            files.iter().all(|file| file.is_none()),
            "url: ca_file, cert_file and key_file need mqtts://"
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

fn format(section: &MqttSection) -> Result<Format> {
    Ok(match section.format {
        None | Some(FormatName::Json) => Format::Json { changes_only: section.changes_only.unwrap_or(true) },
        Some(FormatName::Sparkplug) => Format::Sparkplug(SparkplugConfig {
            group_id: topic_level(section.group_id.as_deref().unwrap_or("sgd")).context("group_id")?,
            primary_host: section
                .primary_host
                .as_deref()
                .map(topic_level)
                .transpose()
                .context("primary_host")?,
            aliases: section.aliases.unwrap_or(true),
            all_alarms: section.all_alarms.unwrap_or(false),
        }),
    })
}
