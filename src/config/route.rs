//! One way to a bus's controllers: a link, and all that it takes to use it.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use serde::Deserialize;

use super::{AllowFrom, Line, Link, Registration, bounded};
use crate::input::Interval;
use crate::profile::Protocol;

#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub link: Link,
    pub line: Option<Line>,
    pub timeout: Duration,
    pub options: RouteOptions,
}

/// The settings that only some adapters, gateways and modems need.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RouteOptions {
    /// The least quiet between two frames.
    pub silence: Duration,
    pub rts: Option<Rts>,
    /// What a modem must send first when it dials in.
    pub registration: Option<Registration>,
    /// The networks from which a modem may dial in, or a client may reach our server.
    pub allow_from: AllowFrom,
    /// How long to wait for the first call, if longer than for any connection.
    pub call_patience: Option<Duration>,
}

/// The level of RTS while a request is being sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Rts {
    High,
    Low,
}

impl Route {
    /// What is allowed but probably unwise.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let is_open = self.link.listens_at().is_some_and(|at| self.options.allow_from.leaves_open(&at.host))
            && self.options.registration.is_none();
        let open = "anyone who reaches this port can pose as the modem; set `registration` or `allow_from`";
        let slips = self.link.warning().into_iter().chain(self.line.and_then(Line::warning));
        slips.chain(is_open.then(|| open.into()))
    }
}

impl RouteOptions {
    /// Checks the settings, each of which must be of use on one of `links`.
    pub fn given(
        links: &[&Link],
        silence: Option<Interval>,
        rts: Option<Rts>,
        registration: Option<Registration>,
        allow_from: Option<&[String]>,
    ) -> Result<Self> {
        let link = links[0];
        let listens = links.iter().any(|link| link.listens_at().is_some());
        ensure!(
            silence.is_none() || link.protocol() == Some(Protocol::Modbus),
            "silence: {link} is not polled"
        );
        ensure!(rts.is_none() || links.iter().any(|link| link.is_serial()), "rts: {link} is no serial port");
        ensure!(registration.is_none() || listens, "registration: nobody dials in on {link}");
        ensure!(allow_from.is_none() || listens, "allow_from: nobody dials in on {link}");
        Ok(Self {
            silence: bounded(silence, Duration::ZERO, "0ms", "5s").context("silence")?,
            rts,
            registration,
            allow_from: AllowFrom::check(allow_from)?,
            call_patience: None,
        })
    }

    /// Those of them that are of use on `link`.
    pub(super) fn on(&self, link: &Link) -> Self {
        let rts = self.rts.filter(|_| link.is_serial());
        match link.listens_at() {
            Some(_) => Self { rts, ..self.clone() },
            None => Self { rts, silence: self.silence, ..Self::default() },
        }
    }

    /// The keys of a `[[bus]]` table that describe them. The registration is left for the user to fill in.
    pub fn to_toml(&self) -> String {
        let networks: Vec<String> = self.allow_from.networks().iter().map(IpNet::to_string).collect();
        let keys = [
            (!self.silence.is_zero()).then(|| format!("silence = \"{}ms\"\n", self.silence.as_millis())),
            self.rts.map(|rts| format!("rts = \"{rts}\"\n")),
            self.registration.as_ref().map(|_| {
                "registration = \"\" # fill in what you gave --registration, or use registration_hex\n".into()
            }),
            (!networks.is_empty()).then(|| format!("allow_from = {networks:?}\n")),
        ];
        keys.into_iter().flatten().collect()
    }
}
