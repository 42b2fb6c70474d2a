//! The `[[notify]]` tables and `heartbeat_url`. A URL is often a secret, so no message quotes one.

pub mod cover;
mod mail;
mod sms;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use percent_encoding::percent_decode_str;
use reqwest::Url;
use strum::{IntoStaticStr, VariantArray};

pub use self::mail::{Encryption, MailConfig, MailLogin, OauthConfig, OauthSection, is_full_host_name};
pub use self::sms::{Placeholder, SmsConfig, SmsEncoding, SmsSection};
use super::file::{ConfigFile, NotifyFormat, NotifySection, Reporting};
use super::tls::{self, ClientTls};
use super::{Surroundings, bounded, topic_level};
use crate::input::{Interval, Secret, read_secret, unknown};
use crate::model::timetable::Timetable;
use crate::model::{AlarmClass, Name, json};

/// One target of notifications: a webhook, or a list of phone numbers or mail addresses.
#[derive(Clone, Debug, PartialEq)]
pub struct NotifyConfig {
    pub name: Name,
    /// The name of its place in the journal.
    pub cursor: Name,
    pub destination: Destination,
    pub topics: Vec<Topic>,
    /// Empty for all. It has their former names too, under which events may still wait.
    pub devices: Vec<Name>,
    /// A checksum of `classes` and `devices`, which their order and a rename do not change.
    pub scope: u64,
    pub remind: Option<Duration>,
    /// For an escalation: it is told only of what nobody has accepted in this time.
    pub after: Option<Duration>,
    /// `None` for always.
    pub hours: Option<Timetable>,
    /// Whether the site has a file of users, so that a message's link can lead to accepting.
    pub can_accept: bool,
    pub report: Option<Reporting>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Destination {
    Web(Webhook, WebFormat),
    Sms(SmsConfig),
    Mail(MailConfig),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum WebFormat {
    Json,
    Ntfy,
    Telegram,
    Teams,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Webhook {
    pub url: Secret,
    pub login: Option<(String, Secret)>,
    pub token: Option<Secret>,
    pub tls: ClientTls,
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
    Other(Occasion),
}

/// What a target can be told of besides alarms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Occasion {
    Offline,
    Mains,
    FailedStart,
    Disk,
    Start,
    Stop,
    Unconfirmed,
    Readiness,
}

impl Topic {
    fn all() -> impl Iterator<Item = Self> {
        let alarms = AlarmClass::VARIANTS.iter().copied().map(Self::Alarms);
        alarms.chain(Occasion::VARIANTS.iter().copied().map(Self::Other))
    }

    fn is_trip(self) -> bool {
        matches!(self, Self::Alarms(class) if class.trips())
    }

    /// Whether a target without `classes` is told of it.
    fn is_usual(self) -> bool {
        use Occasion::{Start, Stop, Unconfirmed};
        !matches!(self, Self::Alarms(AlarmClass::Indication) | Self::Other(Start | Stop | Unconfirmed))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Alarms(class) => class.into(),
            Self::Other(occasion) => occasion.into(),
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
            Self::Sms(_) => "sms",
            Self::Mail(_) => "mail",
        }
    }

    pub fn sms_length(&self) -> Option<usize> {
        if let Self::Sms(gateway) = self { Some(gateway.max_length) } else { None }
    }
}

/// A device or a busbar, and its former names.
#[derive(Clone, Copy)]
struct Named<'a> {
    name: &'a String,
    was: &'a [String],
}

pub(super) fn targets(file: &ConfigFile, at: &Surroundings) -> Result<Vec<NotifyConfig>> {
    let controllers = file.bus.iter().flat_map(|bus| &bus.device);
    let controllers = controllers.map(|device| Named { name: &device.name, was: &device.was });
    let busbars = file.busbar.iter().map(|busbar| Named { name: &busbar.name, was: &busbar.was });
    let devices = Vec::from_iter(controllers.chain(busbars));
    let mut targets: Vec<NotifyConfig> = Vec::new();
    for (index, section) in file.notify.iter().enumerate() {
        let target = target(section, &targets, &devices, at).with_context(|| format!("notify[{index}]"))?;
        ensure!(
            section.report.is_none() || file.history.is_enabled(),
            "notify[{index}]: report: it is made from the history, but history.enabled is false"
        );
        targets.extend(
            target.map(|target| NotifyConfig { can_accept: file.http.users_file.is_some(), ..target }),
        );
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
    devices: &[Named],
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
    let destination = if url.scheme().starts_with("http") {
        web(section, &url, at)?
    } else {
        Destination::Mail(mail::check(section, &url, at)?)
    };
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
        let known = devices.iter().map(|device| device.name);
        devices
            .iter()
            .copied()
            .find(|known| known.name == name)
            .with_context(|| unknown("device", name, known))
    };
    ensure!(section.devices.as_ref().is_none_or(|names| !names.is_empty()), "devices: the list is empty");
    let topics = topics(section).context("classes")?;
    let within = |given: Option<Interval>, most| {
        given.map(|given| bounded(Some(given), given.0, "1s", most)).transpose()
    };
    let chosen =
        section.devices.iter().flatten().map(device).collect::<Result<Vec<_>>>().context("devices")?;
    let names = chosen.iter().flat_map(|device| device.was.iter().chain([device.name]));
    Ok(Some(NotifyConfig {
        name,
        cursor,
        destination,
        scope: scope(&topics, &chosen),
        topics,
        devices: names.map(|name| name.as_str().into()).collect(),
        remind: within(section.remind, "30d").context("remind")?,
        after: within(section.after, "1d").context("after")?,
        hours: section.hours.as_deref().map(Timetable::parse).transpose().context("hours")?,
        can_accept: false,
        report: section.report,
    }))
}

/// An escalation gets every trip, and whatever else it lists.
fn topics(section: &NotifySection) -> Result<Vec<Topic>> {
    let listed =
        section.classes.iter().flatten().map(|name| Topic::named(name)).collect::<Result<Vec<_>>>()?;
    if section.after.is_some() {
        let is_routine = |topic: &Topic| matches!(topic, Topic::Other(Occasion::Start | Occasion::Stop));
        ensure!(
            !listed.iter().any(is_routine),
            "nobody accepts a start or a stop, so a target with `after` cannot list them"
        );
        return Ok(Topic::all().filter(|topic| topic.is_trip() || listed.contains(topic)).collect());
    }
    if section.classes.is_none() {
        return Ok(Topic::all().filter(|topic| topic.is_usual()).collect());
    }
    ensure!(!listed.is_empty() || section.report.is_some(), "the list is empty");
    Ok(listed)
}

fn scope(topics: &[Topic], devices: &[Named]) -> u64 {
    // Readiness has no standing alarms to be told of, and an upgrade that adds it must not repeat the others.
    let topics = topics.iter().filter(|topic| **topic != Topic::Other(Occasion::Readiness));
    let topics = BTreeSet::from_iter(topics.map(|topic| topic.name()));
    let first_names =
        BTreeSet::from_iter(devices.iter().map(|device| device.was.first().unwrap_or(device.name)));
    checksum(&json(&(topics, first_names))).into()
}

/// Tells an unnamed target from the others wherever it stands in the file, and gives no secret away.
fn fingerprint(url: &Url, section: &NotifySection) -> u32 {
    let recipients = section.to.as_deref().unwrap_or_default().join(",");
    checksum(&format!("{url} {recipients}"))
}

fn checksum(text: &str) -> u32 {
    crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(text.as_bytes())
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
    ensure!(
        section.from.is_none() && section.ehlo_name.is_none() && section.oauth.is_none(),
        "from, ehlo_name and oauth are for smtp:// and smtps://"
    );
    let token = section.token_file.as_ref().map(|path| at.token(path)).transpose().context("token_file")?;
    let login = login(section, url, at)?;
    ensure!(token.is_none() || login.is_none(), "give a token_file or a username, not both");
    let mut bare = url.clone();
    _ = (bare.set_username(""), bare.set_password(None));
    let tls = trust(url, &section.ca_file, at)?;
    let hook = Webhook { url: String::from(bare).into(), login, token, tls };
    let format = match section.format.unwrap_or(NotifyFormat::Json) {
        NotifyFormat::Sms => return Ok(Destination::Sms(sms::check(section, hook)?)),
        NotifyFormat::Json => WebFormat::Json,
        NotifyFormat::Teams => WebFormat::Teams,
        NotifyFormat::Ntfy => {
            ensure!(url.path() != "/", "url: it needs a topic, as in https://ntfy.sh/TOPIC");
            WebFormat::Ntfy
        }
        NotifyFormat::Telegram => {
            ensure!(
                url.query_pairs().any(|(key, chat)| key == "chat_id" && !chat.is_empty()),
                "url: it needs a chat, as in https://api.telegram.org/botTOKEN/sendMessage?chat_id=CHAT"
            );
            WebFormat::Telegram
        }
    };
    ensure!(
        section.to.is_none() && section.sms.is_none(),
        "to and sms are for smtp://, smtps:// or format = \"sms\""
    );
    Ok(Destination::Web(hook, format))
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
