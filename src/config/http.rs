//! The `[http]` section.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::Url;

use super::Surroundings;
use super::file::HttpSection;
use super::hosts::AllowedHosts;
use super::tls::Identity;
use crate::input::{Secret, read_secret};

pub const DEFAULT_LISTEN: &str = "127.0.0.1:8485";

#[derive(Clone, Debug, PartialEq)]
pub struct HttpConfig {
    pub listen: SocketAddr,
    pub tls: Option<Identity>,
    /// The site's shared password and token, which may only read.
    pub access: Vec<Access>,
    pub users_file: Option<PathBuf>,
    /// Whether reading needs no login, though there are some.
    pub open_reading: bool,
    /// Where a phone finds the page. It ends with `/`.
    pub public_url: Option<String>,
    pub allowed_hosts: AllowedHosts,
}

/// One value of the `Authorization` header that lets a request in.
#[derive(Clone, Debug, PartialEq)]
pub struct Access {
    pub scheme: &'static str,
    pub credentials: Secret,
}

impl HttpConfig {
    pub(super) fn check(section: &HttpSection, at: &Surroundings) -> Result<Self> {
        let listen = section.listen.as_deref().unwrap_or(DEFAULT_LISTEN);
        let address = listen.to_socket_addrs().ok().and_then(Iterator::min);
        let mut access = Vec::new();
        if let Some(path) = &section.password_file {
            let password = read_secret(&at.credential(path)).context("password_file")?;
            let login = format!("{}:{}", section.username.as_deref().unwrap_or("sgd"), password.reveal());
            access.push(Access { scheme: "Basic", credentials: BASE64_STANDARD.encode(login).into() });
        }
        ensure!(section.username.is_none() || !access.is_empty(), "username: it needs a password_file");
        if let Some(path) = &section.token_file {
            access.push(Access { scheme: "Bearer", credentials: at.token(path).context("token_file")? });
        }
        let public_url = section.public_url.as_ref().map(public_url).transpose().context("public_url")?;
        let allowed_hosts = AllowedHosts::check(section.allowed_hosts.as_deref(), public_url.as_deref());
        Ok(Self {
            listen: address.with_context(|| {
                format!("listen: {listen:?} is not an address and port such as {DEFAULT_LISTEN}")
            })?,
            tls: Identity::load(&section.cert_file, &section.key_file, at)?,
            access,
            users_file: section.users_file.as_ref().map(|path| at.folder.join(path)),
            open_reading: section.open_reading.unwrap_or(false),
            public_url,
            allowed_hosts: allowed_hosts.context("allowed_hosts")?,
        })
    }

    pub(super) fn warning(&self) -> Option<String> {
        let has_logins =
            !self.access.is_empty() || self.users_file.as_ref().is_some_and(|path| path.exists());
        let risk = match (self.tls.is_some(), !has_logins) {
            (false, true) => {
                "with neither TLS nor a password or token: anyone on the network can read the plant's data"
            }
            (true, true) => "with no password or token: anyone on the network can read the plant's data",
            (false, false) => "without TLS: its password or token crosses the network in the clear",
            (true, false) => return None,
        };
        (!self.listen.ip().is_loopback()).then(|| format!("HTTP listens on {} {risk}", self.listen))
    }
}

fn public_url(text: &Secret) -> Result<String> {
    let url = Url::parse(text.reveal()).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
    let url = url.context("it must be an address such as https://sgd.example.com/")?;
    ensure!(
        url.username().is_empty() && url.password().is_none() && url.query().or(url.fragment()).is_none(),
        "it goes into every message, so it may hold no login, `?` or `#`"
    );
    ensure!(url.as_str().len() <= 300, "the limit is 300 characters");
    Ok(format!("{}/", url.as_str().trim_end_matches('/')))
}
