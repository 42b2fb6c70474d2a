//! The `[[notify]]` tables and `heartbeat_url`. A URL is often a secret, so no message quotes one.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use lettre::message::Mailbox;
use percent_encoding::percent_decode_str;
use reqwest::Url;
use strum::{IntoStaticStr, VariantArray};

use super::file::{ConfigFile, NotifySection, Reporting, WebFormat};
use super::tls::{self, ClientTls};
use super::{Surroundings, bounded, topic_level};
use crate::input::{Secret, read_secret, unknown};
use crate::model::{AlarmClass, Name};

/// One target of notifications: a webhook or a list of mail addresses.
#[derive(Clone, Debug, PartialEq)]
pub struct NotifyConfig {
    pub name: Name,
    /// The name of its place in the journal.
    pub cursor: Name,
    pub destination: Destination,
    pub topics: Vec<Topic>,
    /// Empty for all.
    pub devices: Vec<Name>,
    pub remind: Option<Duration>,
    pub report: Option<Reporting>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Destination {
    Web(Webhook, WebFormat),
    Mail(MailConfig),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Webhook {
    pub url: Secret,
    pub login: Option<(String, Secret)>,
    pub token: Option<Secret>,
    pub tls: ClientTls,
}

#[derive(Clone, Debug, PartialEq)]
pub struct MailConfig {
    pub host: String,
    pub port: u16,
    pub encryption: Encryption,
    pub tls: ClientTls,
    pub login: Option<(String, Secret)>,
    pub from: Mailbox,
    pub to: Vec<Mailbox>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encryption {
    FromTheStart,
    StartTls,
    /// For a relay on this machine that takes no password: nothing crosses a network.
    IfOffered,
}

/// A URL that is fetched while all is well.
#[derive(Clone, Debug, PartialEq)]
pub struct HeartbeatConfig {
    pub name: Name,
    pub webhook: Webhook,
}

/// What `classes` can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Alarms(AlarmClass),
    Other(Trouble),
}

/// What a target can be told of besides alarms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Trouble {
    Offline,
    Mains,
    FailedStart,
    Disk,
}

impl Topic {
    fn all() -> impl Iterator<Item = Self> {
        let alarms = AlarmClass::VARIANTS.iter().copied().map(Self::Alarms);
        alarms.chain(Trouble::VARIANTS.iter().copied().map(Self::Other))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Alarms(class) => class.into(),
            Self::Other(trouble) => trouble.into(),
        }
    }

    fn named(name: &str) -> Result<Self> {
        Self::all()
            .find(|topic| topic.name() == name)
            .with_context(|| unknown("class", name, Self::all().map(Self::name)))
    }
}

impl Destination {
    pub fn format(&self) -> &'static str {
        match self {
            Self::Web(_, format) => format.into(),
            Self::Mail(_) => "mail",
        }
    }
}

pub(super) fn targets(file: &ConfigFile, at: &Surroundings) -> Result<Vec<NotifyConfig>> {
    let devices: Vec<Name> =
        file.bus.iter().flat_map(|bus| &bus.device).map(|device| device.name.as_str().into()).collect();
    let mut targets: Vec<NotifyConfig> = Vec::new();
    for (index, section) in file.notify.iter().enumerate() {
        let target = target(section, &targets, &devices, at).with_context(|| format!("notify[{index}]"))?;
        ensure!(
            section.report.is_none() || file.history.is_enabled(),
            "notify[{index}]: report: it is made from the history, but history.enabled is false"
        );
        targets.extend(target);
    }
    Ok(targets)
}

/// The key may stand at the top of the file, or in a `[[notify]]` table, whose `ca_file` it then shares.
pub(super) fn heartbeats(file: &ConfigFile, at: &Surroundings) -> Result<Vec<HeartbeatConfig>> {
    let in_tables =
        file.notify.iter().map(|table| (&table.heartbeat_url, &table.heartbeat_url_file, &table.ca_file));
    let mut heartbeats: Vec<HeartbeatConfig> = Vec::new();
    for (inline, path, ca_file) in
        [(&file.heartbeat_url, &file.heartbeat_url_file, &None)].into_iter().chain(in_tables)
    {
        let Some(url) = url("heartbeat_url", inline, path, at)? else { continue };
        ensure!(url.scheme().starts_with("http"), "heartbeat_url: it must start with http:// or https://");
        let tls = trust(&url, ca_file, at).context("heartbeat_url")?;
        let name = unique("heartbeat", |name| heartbeats.iter().any(|other| &*other.name == name));
        let webhook = Webhook { url: String::from(url).into(), login: None, token: None, tls };
        heartbeats.push(HeartbeatConfig { name, webhook });
    }
    Ok(heartbeats)
}

/// `None` for a table that only holds a heartbeat.
fn target(
    section: &NotifySection,
    earlier: &[NotifyConfig],
    devices: &[Name],
    at: &Surroundings,
) -> Result<Option<NotifyConfig>> {
    let Some(url) = url("url", &section.url, &section.url_file, at)? else {
        let only_a_heartbeat = NotifySection {
            heartbeat_url: section.heartbeat_url.clone(),
            heartbeat_url_file: section.heartbeat_url_file.clone(),
            ca_file: section.ca_file.clone(),
            ..NotifySection::default()
        };
        let has_one = section.heartbeat_url.is_some() || section.heartbeat_url_file.is_some();
        ensure!(has_one && *section == only_a_heartbeat, "missing key `url` or `url_file`");
        return Ok(None);
    };
    let destination =
        if url.scheme().starts_with("http") { web(section, &url, at)? } else { mail(section, &url, at)? };
    let name_taken = |name: &str| earlier.iter().any(|other| &*other.name == name);
    let (name, cursor) = match &section.name {
        Some(name) => {
            ensure!(!name_taken(name), "name: another target is called {name:?}");
            (topic_level(name).context("name")?, format!("notify/{name}").into())
        }
        None => {
            let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
            let name = unique(&format!("{}{port}", url.host_str().unwrap_or_default()), name_taken);
            let cursor_taken = |cursor: &str| earlier.iter().any(|other| &*other.cursor == cursor);
            (name, unique(&format!("notify#{:08x}", fingerprint(&url, section)), cursor_taken))
        }
    };
    let device = |name: &String| {
        devices.iter().find(|known| ***known == **name).cloned().context(unknown("device", name, devices))
    };
    ensure!(section.devices.as_ref().is_none_or(|names| !names.is_empty()), "devices: the list is empty");
    let is_told_nothing = section.classes.as_ref().is_some_and(Vec::is_empty) && section.report.is_none();
    ensure!(!is_told_nothing, "classes: the list is empty");
    Ok(Some(NotifyConfig {
        name,
        cursor,
        destination,
        topics: match &section.classes {
            Some(names) => {
                names.iter().map(|name| Topic::named(name)).collect::<Result<_>>().context("classes")?
            }
            None => Topic::all().filter(|topic| *topic != Topic::Alarms(AlarmClass::Indication)).collect(),
        },
        devices: section.devices.iter().flatten().map(device).collect::<Result<_>>().context("devices")?,
        remind: section
            .remind
            .map(|every| bounded(Some(every), every.0, "1s", "30d"))
            .transpose()
            .context("remind")?,
        report: section.report,
    }))
}

/// Tells an unnamed target from the others wherever it stands in the file, and gives no secret away.
fn fingerprint(url: &Url, section: &NotifySection) -> u32 {
    let recipients = section.to.as_deref().unwrap_or_default().join(",");
    crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(format!("{url} {recipients}").as_bytes())
}

/// `wish`, or else the first of `wish-2`, `wish-3` and so on that is free.
fn unique(wish: &str, taken: impl Fn(&str) -> bool) -> Name {
    let (mut name, mut number) = (wish.to_owned(), 1);
    while taken(&name) {
        number += 1;
        name = format!("{wish}-{number}");
    }
    name.into()
}

/// The URL that `key` or `key_file` gives.
fn url(key: &str, inline: &Option<Secret>, path: &Option<PathBuf>, at: &Surroundings) -> Result<Option<Url>> {
    let (key, text) = match (inline, path) {
        (None, None) => return Ok(None),
        (Some(text), None) => (key.to_owned(), text.clone()),
        (None, Some(path)) => {
            let key = format!("{key}_file");
            // The message about a missing file would quote its name.
            ensure!(!path.to_string_lossy().contains("://"), "{key}: this is a URL, not the name of a file");
            (key.clone(), read_secret(&at.credential(path)).context(key)?)
        }
        (Some(_), Some(_)) => bail!("give {key} or {key}_file, not both"),
    };
    let text = text.reveal().trim();
    ensure!(!text.contains(char::is_whitespace), "{key}: a URL has no spaces, and is one line");
    let scheme = text.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
    ensure!(
        matches!(scheme.as_deref(), Some("http" | "https" | "smtp" | "smtps")),
        "{key}: it must start with https://, http://, smtp:// or smtps://"
    );
    let url = Url::parse(text).map_err(|cause| anyhow!("{key}: {cause}"))?;
    ensure!(url.has_host(), "{key}: it names no host");
    Ok(Some(url))
}

fn web(section: &NotifySection, url: &Url, at: &Surroundings) -> Result<Destination> {
    ensure!(section.from.is_none() && section.to.is_none(), "from and to are for smtp:// and smtps://");
    let format = section.format.unwrap_or(WebFormat::Json);
    match format {
        WebFormat::Json => {}
        WebFormat::Ntfy => ensure!(url.path() != "/", "url: it needs a topic, as in https://ntfy.sh/TOPIC"),
        WebFormat::Telegram => ensure!(
            url.query_pairs().any(|(key, chat)| key == "chat_id" && !chat.is_empty()),
            "url: it needs a chat, as in https://api.telegram.org/botTOKEN/sendMessage?chat_id=CHAT"
        ),
    }
    let token = section.token_file.as_ref().map(|path| at.token(path)).transpose().context("token_file")?;
    let login = login(section, url, at)?;
    ensure!(token.is_none() || login.is_none(), "give a token_file or a username, not both");
    let mut bare = url.clone();
    _ = (bare.set_username(""), bare.set_password(None));
    let tls = trust(url, &section.ca_file, at)?;
    Ok(Destination::Web(Webhook { url: String::from(bare).into(), login, token, tls }, format))
}

fn mail(section: &NotifySection, url: &Url, at: &Surroundings) -> Result<Destination> {
    ensure!(
        section.format.is_none() && section.token_file.is_none(),
        "format and token_file are for http:// and https://"
    );
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
    let is_local = host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback());
    let login = login(section, url, at)?;
    let (encryption, usual_port) = match url.scheme() {
        "smtps" => (Encryption::FromTheStart, 465),
        _ if is_local && login.is_none() => (Encryption::IfOffered, 25),
        _ => (Encryption::StartTls, 587),
    };
    let to = section.to.as_deref().filter(|to| !to.is_empty()).context("missing key `to`")?;
    Ok(Destination::Mail(MailConfig {
        host,
        port: url.port().unwrap_or(usual_port),
        encryption,
        tls: trust(url, &section.ca_file, at)?,
        login,
        from: mailbox(section.from.as_ref().context("missing key `from`")?).context("from")?,
        to: to.iter().map(|text| mailbox(text)).collect::<Result<_>>().context("to")?,
    }))
}

fn mailbox(text: &str) -> Result<Mailbox> {
    let mailbox = text.trim().parse::<Mailbox>().ok().filter(|mailbox| mailbox.email.to_string().is_ascii());
    mailbox.filter(|_| !text.contains(char::is_control)).with_context(|| {
        format!("{text:?} is not one address such as \"chief@example.com\" or \"Chief <chief@example.com>\"")
    })
}

/// `username` and `password_file` override a login in the URL.
fn login(section: &NotifySection, url: &Url, at: &Surroundings) -> Result<Option<(String, Secret)>> {
    let decoded = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
    let from_file = section.password_file.as_ref().map(|path| read_secret(&at.credential(path)));
    let password = from_file.transpose().context("password_file")?;
    let password = password.or(url.password().map(|password| decoded(password).into()));
    let username = section.username.clone().or(Some(decoded(url.username())).filter(|name| !name.is_empty()));
    match (username, password) {
        (Some(username), Some(password)) => Ok(Some((username, password))),
        (None, None) => Ok(None),
        (Some(_), None) => bail!("username: it needs a password_file"),
        (None, Some(_)) => bail!("username: a password needs one"),
    }
}

fn trust(url: &Url, ca_file: &Option<PathBuf>, at: &Surroundings) -> Result<ClientTls> {
    let authorities = match ca_file {
        Some(path) => tls::certificates(&at.credential(path)).context("ca_file")?,
        None if url.scheme() == "http" => Vec::new(),
        None => tls::system_authorities()?,
    };
    Ok(ClientTls { authorities, identity: None })
}
