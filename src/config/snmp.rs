//! The `[snmp]` section.

use std::collections::HashMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use async_snmp::{AuthProtocol, Oid, PrivProtocol};
use crc::{CRC_32_ISO_HDLC, Crc};
use serde::Deserialize;

use super::file::one_or_more;
use super::{AllowFrom, DeviceConfig, Endpoint, Surroundings};
use crate::input::{Secret, read_secret};
use crate::model::Name;

const AGENT_PORT: u16 = 161;
const TRAP_PORT: u16 = 162;

/// The least that SNMPv3 allows.
const SHORTEST_PASSWORD: usize = 8;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SnmpSection {
    listen: Option<String>,
    #[serde(default, deserialize_with = "one_or_more")]
    allow_from: Option<Vec<String>>,
    community_file: Option<PathBuf>,
    username: Option<String>,
    password_file: Option<PathBuf>,
    privacy_password_file: Option<PathBuf>,
    auth: Option<String>,
    privacy: Option<String>,
    #[serde(default, deserialize_with = "one_or_more")]
    traps: Option<Vec<String>>,
    trap_community_file: Option<PathBuf>,
    informs: Option<bool>,
    oid: Option<String>,
    contact: Option<String>,
    location: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct SnmpConfig {
    pub agent: Option<SnmpAgentConfig>,
    pub traps: Vec<TrapConfig>,
}

/// It has a community, a user, or both.
#[derive(Clone, Debug, PartialEq)]
pub struct SnmpAgentConfig {
    pub listen: SocketAddr,
    pub allow_from: AllowFrom,
    pub community: Option<Secret>,
    pub user: Option<SnmpUser>,
    pub root: MibRoot,
    pub contact: String,
    pub location: String,
}

/// One receiver of notifications.
#[derive(Clone, Debug, PartialEq)]
pub struct TrapConfig {
    pub to: Endpoint,
    pub login: SnmpLogin,
    /// Whether each is sent until the receiver confirms it.
    pub informs: bool,
    pub root: MibRoot,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SnmpLogin {
    Community(Secret),
    User(SnmpUser),
}

/// An SNMPv3 user, who always both authenticates and encrypts.
#[derive(Clone, Debug, PartialEq)]
pub struct SnmpUser {
    pub name: String,
    pub auth: AuthProtocol,
    pub password: Secret,
    pub privacy: PrivProtocol,
    pub privacy_password: Secret,
}

/// Where `SGD-MIB` hangs in the tree: somewhere under an enterprise's number.
#[derive(Clone, Debug, PartialEq)]
pub struct MibRoot(pub Oid);

impl MibRoot {
    pub const ENTERPRISES: [u32; 6] = [1, 3, 6, 1, 4, 1];

    /// Net-SNMP keeps this arc for those who have no number of their own.
    pub const PLAYPEN: [u32; 3] = [8072, 9999, 9999];
}

impl Default for MibRoot {
    fn default() -> Self {
        Self(Oid::new(Self::ENTERPRISES.into_iter().chain(Self::PLAYPEN).chain([8485])))
    }
}

impl FromStr for MibRoot {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_sound =
            |oid: &Oid| oid.arcs().starts_with(&Self::ENTERPRISES) && (7..=24).contains(&oid.len());
        let oid = Oid::parse(text.trim().trim_start_matches('.')).ok().filter(is_sound);
        oid.map(Self)
            .context("it must be at most 24 numbers that begin with 1.3.6.1.4.1 and an enterprise's own")
    }
}

impl SnmpConfig {
    pub(super) fn check(section: &SnmpSection, at: &Surroundings) -> Result<Self> {
        let secret = |path: &Option<PathBuf>, key: &'static str| {
            path.as_deref().map(|path| community(path, at)).transpose().context(key)
        };
        let (community, user) = (secret(&section.community_file, "community_file")?, user(section, at)?);
        let root: MibRoot =
            section.oid.as_deref().map(str::parse).transpose().context("oid")?.unwrap_or_default();
        let login = secret(&section.trap_community_file, "trap_community_file")?
            .map(SnmpLogin::Community)
            .or(user.clone().map(SnmpLogin::User))
            .or(community.clone().map(SnmpLogin::Community));
        let secretless = "give a community_file, or a username and a password_file; there is no default";
        let mut config = Self::default();
        for text in section.traps.iter().flatten() {
            let to = Endpoint::parse(text.trim(), Some(TRAP_PORT)).context("traps")?;
            ensure!(config.traps.iter().all(|other| other.to != to), "traps: {to} is there twice");
            let (login, informs) = (login.clone().context(secretless)?, section.informs.unwrap_or(true));
            config.traps.push(TrapConfig { to, login, informs, root: root.clone() });
        }
        if let Some(listen) = &section.listen {
            ensure!(community.is_some() || user.is_some(), secretless);
            config.agent = Some(SnmpAgentConfig {
                listen: address(listen).with_context(|| {
                    format!("listen: {listen:?} is not an address and port such as 0.0.0.0:{AGENT_PORT}")
                })?,
                allow_from: AllowFrom::check(section.allow_from.as_deref())?,
                contact: display_string(&section.contact).context("contact")?,
                location: display_string(&section.location).context("location")?,
                community,
                user,
                root,
            });
        }
        ensure!(config.agent.is_some() || !config.traps.is_empty(), "it needs `listen`, `traps` or both");
        Ok(config)
    }

    pub(super) fn warning(&self) -> Option<String> {
        let SnmpAgentConfig { listen, allow_from, community, .. } = self.agent.as_ref()?;
        (community.is_some() && allow_from.leaves_open(&listen.ip().to_string())).then(|| {
            format!("SNMP listens on {listen}, and its community crosses the network in the clear; set snmp.allow_from")
        })
    }
}

impl TrapConfig {
    /// It names the journal's cursor too.
    pub fn name(&self) -> Name {
        format!("snmp://{}", self.to).into()
    }
}

/// A row's index is a checksum of its name, so it needs no storing, and no other row's coming or going moves it.
pub fn row_index(name: &str) -> u32 {
    static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
    (CRC.checksum(name.as_bytes()) & i32::MAX as u32).max(1)
}

impl DeviceConfig {
    /// Its row in the MIB's tables, which a rename leaves as it is.
    pub fn snmp_index(&self) -> u32 {
        row_index(self.was.first().unwrap_or(&self.name))
    }
}

pub(super) fn check_indices<'a>(devices: impl Iterator<Item = &'a DeviceConfig>) -> Result<()> {
    let mut owners = HashMap::new();
    for device in devices {
        if let Some(other) = owners.insert(device.snmp_index(), &device.name) {
            bail!("the names of {other} and {} give the same index; change the newer one", device.name);
        }
    }
    Ok(())
}

fn address(text: &str) -> Option<SocketAddr> {
    let endpoint = Endpoint::parse(text.trim().trim_start_matches("udp://"), Some(AGENT_PORT)).ok()?;
    endpoint.address().to_socket_addrs().ok()?.min()
}

fn community(path: &Path, at: &Surroundings) -> Result<Secret> {
    let community = one_line(path, at)?;
    ensure!((1..=64).contains(&community.reveal().len()), "a community has 1 to 64 bytes");
    Ok(community)
}

fn password(path: &Path, at: &Surroundings) -> Result<Secret> {
    let password = one_line(path, at)?;
    ensure!(password.reveal().len() >= SHORTEST_PASSWORD, "it needs {SHORTEST_PASSWORD} characters or more");
    Ok(password)
}

fn one_line(path: &Path, at: &Surroundings) -> Result<Secret> {
    let line = read_secret(&at.credential(path))?.reveal().trim().to_owned();
    ensure!(!line.contains(char::is_control), "the file must hold one line");
    Ok(line.into())
}

fn display_string(text: &Option<String>) -> Result<String> {
    let text = text.clone().unwrap_or_default();
    ensure!(text.len() <= 255 && !text.contains(char::is_control), "it is one line of at most 255 bytes");
    Ok(text)
}

fn user(section: &SnmpSection, at: &Surroundings) -> Result<Option<SnmpUser>> {
    let SnmpSection { username, password_file, privacy_password_file, auth, privacy, .. } = section;
    let Some(name) = username else {
        ensure!(
            password_file.is_none() && privacy_password_file.is_none() && auth.is_none() && privacy.is_none(),
            "username: the passwords, `auth` and `privacy` are those of an SNMPv3 user, who needs a name"
        );
        return Ok(None);
    };
    ensure!((1..=32).contains(&name.len()), "username: it has 1 to 32 bytes");
    let password_file = password_file.as_ref().context("username: it needs a password_file")?;
    // Each manager has a spelling of its own.
    let spelt = |name: &Option<String>| name.as_ref().map(|name| name.to_lowercase().replace(['-', '_'], ""));
    Ok(Some(SnmpUser {
        name: name.clone(),
        auth: match spelt(auth).as_deref() {
            Some("sha224") => AuthProtocol::Sha224,
            Some("sha256") | None => AuthProtocol::Sha256,
            Some("sha384") => AuthProtocol::Sha384,
            Some("sha512") => AuthProtocol::Sha512,
            _ => bail!("auth: must be SHA-224, SHA-256, SHA-384 or SHA-512"),
        },
        privacy: match spelt(privacy).as_deref() {
            Some("aes" | "aes128") | None => PrivProtocol::Aes128,
            Some("aes192") => PrivProtocol::Aes192Blumenthal,
            Some("aes256") => PrivProtocol::Aes256Blumenthal,
            _ => bail!("privacy: must be AES, AES-192 or AES-256"),
        },
        password: password(password_file, at).context("password_file")?,
        privacy_password: password(privacy_password_file.as_ref().unwrap_or(password_file), at)
            .context("privacy_password_file")?,
    }))
}
