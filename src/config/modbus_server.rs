//! `[modbus_server]`, and the unit ids under which it serves the devices.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::file::one_or_more;
use super::{AllowFrom, BusConfig, DeviceConfig, Line, Link, Parity, Route, RouteOptions, Rts};
use crate::profile::Profile;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModbusServerSection {
    #[serde(default, deserialize_with = "one_or_more")]
    listen: Option<Vec<String>>,
    #[serde(default, deserialize_with = "one_or_more")]
    allow_from: Option<Vec<String>>,
    baud: Option<i64>,
    parity: Option<Parity>,
    stop_bits: Option<i64>,
    rts: Option<Rts>,
}

/// A device's unit ids on the Modbus server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Units {
    /// For its own registers.
    pub mirror_as: Option<u8>,
    /// For the common map.
    pub serve_as: Option<u8>,
}

impl Units {
    pub(super) fn given(mirror_as: Option<i64>, serve_as: Option<i64>) -> Result<Self> {
        let unit = |id: Option<i64>, key| {
            id.map(u8::try_from).transpose().ok().with_context(|| format!("{key}: must be from 0 to 255"))
        };
        Ok(Self { mirror_as: unit(mirror_as, "mirror_as")?, serve_as: unit(serve_as, "serve_as")? })
    }

    pub fn ids(self) -> impl Iterator<Item = u8> {
        self.mirror_as.into_iter().chain(self.serve_as)
    }
}

/// Each port at which the server waits for requests.
pub(super) fn check(section: &ModbusServerSection, buses: &[BusConfig], folder: &Path) -> Result<Vec<Route>> {
    let line = Line::given(section.baud, section.parity, section.stop_bits)?;
    let allow_from = AllowFrom::check(section.allow_from.as_deref())?;
    let mut ports: Vec<Route> = Vec::new();
    for text in section.listen.iter().flatten() {
        let link = link(text, buses, folder).context("listen")?;
        ensure!(
            ports.iter().all(|port| port.link.identity() != link.identity()),
            "listen: {link} is there twice"
        );
        let (line, options) = if link.is_serial() {
            (Some(line.unwrap_or_default()), RouteOptions { rts: section.rts, ..RouteOptions::default() })
        } else {
            (None, RouteOptions { allow_from: allow_from.clone(), ..RouteOptions::default() })
        };
        ports.push(Route { link, line, options, timeout: BusConfig::DEFAULT_INTERVAL });
    }
    ensure!(!ports.is_empty(), "listen: name a port, such as \"tcp://0.0.0.0:502\" or \"rtu:/dev/ttyUSB1\"");
    let serial = ports.iter().filter(|port| port.link.is_serial()).count();
    ensure!(
        serial > 0 || (line.is_none() && section.rts.is_none()),
        "baud, parity, stop_bits and rts are for a serial port, and `listen` has none"
    );
    ensure!(
        serial < ports.len() || section.allow_from.is_none(),
        "allow_from: a serial port has no addresses to go by"
    );
    Ok(ports)
}

fn link(text: &str, buses: &[BusConfig], folder: &Path) -> Result<Link> {
    let link = text.parse::<Link>()?.starting_at(folder);
    ensure!(
        matches!(link, Link::Tcp(_) | Link::RtuOverTcp(_) | Link::Rtu(_)),
        "the server takes tcp://, rtu+tcp:// and rtu:, but not {link}"
    );
    let mut routes = buses.iter().flat_map(BusConfig::routes);
    ensure!(
        routes.all(|route| route.link.identity() != link.identity()),
        "{link} is the link of a bus; the server needs a port of its own"
    );
    Ok(link)
}

/// Has the whole map of each mirrored device read.
pub(super) fn read_every_mirrored_word(buses: &mut [BusConfig]) -> Result<()> {
    let mut whole: Vec<Arc<Profile>> = Vec::new();
    let devices = buses.iter_mut().flat_map(|bus| &mut bus.devices);
    for DeviceConfig { profile, .. } in devices.filter(|device| device.units.mirror_as.is_some()) {
        match whole.iter().find(|known| *known == profile && known.path == profile.path) {
            Some(known) => *profile = known.clone(),
            None => {
                *profile = profile.with_every_word()?.into();
                whole.push(profile.clone());
            }
        }
    }
    Ok(())
}

/// No unit id may stand for two things.
pub(super) fn check_units<'a>(
    devices: impl Iterator<Item = &'a DeviceConfig>,
    ports: &[Route],
) -> Result<()> {
    let mut owners = HashMap::new();
    for DeviceConfig { name, units, .. } in devices {
        for id in units.ids() {
            ensure!(
                id != 0 || ports.iter().all(|port| port.link.is_network()),
                "device {name}: the unit id 0 is for broadcasts in RTU, which get no answer"
            );
            if let Some(other) = owners.insert(id, name) {
                bail!("device {name}: the unit id {id} is already the mirror_as or serve_as of {other}");
            }
        }
    }
    Ok(())
}

/// What is allowed but probably unwise.
pub(super) fn warnings<'a>(
    mut devices: impl Iterator<Item = &'a DeviceConfig>,
    ports: &[Route],
) -> Vec<String> {
    let mismatch = match (devices.any(|device| device.units != Units::default()), ports) {
        (true, []) => Some("mirror_as and serve_as serve nothing without a [modbus_server]"),
        (false, [_, ..]) => {
            Some("the Modbus server has nothing to serve: no device has mirror_as or serve_as")
        }
        _ => None,
    };
    let of_ports = ports.iter().flat_map(|port| {
        let host = port.link.clone().peer_mut().map(|own| own.host.clone());
        let open = host.filter(|host| port.options.allow_from.leaves_open(host)).map(|_| {
            "anyone on the network can read the plant's data; set modbus_server.allow_from".to_owned()
        });
        port.warnings().chain(open).map(|warning| format!("{}: {warning}", port.link))
    });
    mismatch.map(String::from).into_iter().chain(of_ports).collect()
}
