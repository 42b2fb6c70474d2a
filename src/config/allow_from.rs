//! `allow_from`: the networks that may reach a port of ours.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;

/// Without any network, it admits everybody.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AllowFrom(Vec<IpNet>);

impl AllowFrom {
    pub(super) fn check(list: Option<&[String]>) -> Result<Self> {
        ensure!(list.is_none_or(|list| !list.is_empty()), "allow_from: an empty list would let nobody in");
        let networks = list.unwrap_or_default().iter().map(|text| network(text.trim()));
        networks.collect::<Result<_>>().map(Self).context("allow_from")
    }

    pub fn networks(&self) -> &[IpNet] {
        &self.0
    }

    pub fn admits(&self, caller: IpAddr) -> bool {
        // A socket for IPv6 shows an IPv4 caller as ::ffff:a.b.c.d.
        let caller = caller.to_canonical();
        self.0.is_empty() || self.0.iter().any(|network| network.contains(&caller))
    }

    /// Whether a port at this host of ours is open to any other machine.
    pub(super) fn leaves_open(&self, host: &str) -> bool {
        self.0.is_empty() && host != "localhost" && !host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }
}

fn network(text: &str) -> Result<IpNet> {
    let address = text.parse::<IpAddr>().map(|address| address.to_canonical().into());
    let network = address.ok().or_else(|| text.parse().ok());
    network.with_context(|| format!("{text:?} is neither an IP address nor a network such as 10.8.0.0/24"))
}
