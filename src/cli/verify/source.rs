//! Where the words come from: a link of our own, or the running service.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::VerifyArgs;
use crate::cli::client::ApiClient;
use crate::config::{DeviceConfig, Link, PartialConfig};
use crate::input::unknown;
use crate::model::Moment;
use crate::plant::{Bus, RawWords};
use crate::profile::Protocol;
use crate::source::dump::Dump;
use crate::source::{self, BusContext, can, modbus};

const LOOK_EVERY: Duration = Duration::from_millis(500);

pub enum WordSource {
    /// The whole map is read again and again, so that no value is much older than another.
    Modbus(BusContext, Box<modbus::Client>),
    /// Frames arrive unasked, or a file has them.
    Heard(Arc<Bus>),
    Service {
        client: ApiClient,
        devices: Vec<DeviceConfig>,
        has_answered: bool,
    },
}

impl WordSource {
    pub fn open(args: &VerifyArgs) -> Result<(Self, Vec<DeviceConfig>)> {
        let Some(link) = &args.link else { return Self::service(args) };
        let bus = args.controller.on(args.bus.on(link)?)?;
        let devices = bus.config.devices.clone();
        if link.protocol() == Some(Protocol::Modbus) {
            let client = modbus::Client::new(&bus.config).into();
            return Ok((Self::Modbus(BusContext::detached(bus), client), devices));
        }
        if let Link::Can(interface) = link {
            can::CanPort::open(interface).map_err(|cause| anyhow!(cause))?;
        }
        if link.protocol().is_some() {
            tokio::spawn(source::run(BusContext::detached(bus.clone())));
        }
        Ok((Self::Heard(bus), devices))
    }

    fn service(args: &VerifyArgs) -> Result<(Self, Vec<DeviceConfig>)> {
        ensure!(
            !args.controller.is_given(),
            "--model and --address need a LINK; for the service, use --device"
        );
        let config = PartialConfig::load(&args.path.config)?;
        let mut devices: Vec<DeviceConfig> =
            config.buses()?.into_iter().flat_map(|bus| bus.devices).collect();
        if let Some(name) = &args.device {
            let names = devices.iter().map(|device| &device.name);
            ensure!(names.clone().any(|known| **known == **name), unknown("device", name, names));
            devices.retain(|device| *device.name == **name);
        }
        ensure!(args.rated_power.is_none() || devices.len() == 1, "--rated-power takes one --device");
        let client = ApiClient::of_config(&config)?;
        Ok((Self::Service { client, devices: devices.clone(), has_answered: false }, devices))
    }

    /// Whether the words come from a device now, rather than from a file.
    pub fn is_live(&self) -> bool {
        !matches!(self, Self::Heard(bus) if matches!(bus.config.link, Link::Dump(_) | Link::Candump(_)))
    }

    /// Whether `look` retries by itself, so that one empty result means that the device does not answer.
    pub fn has_tried(&self) -> bool {
        matches!(self, Self::Modbus(..))
    }

    /// The words of a dump.
    pub fn still(&self) -> Result<Option<RawWords>> {
        let Self::Heard(bus) = self else { return Ok(None) };
        let Link::Dump(path) = &bus.config.link else { return Ok(None) };
        Dump::load(path)?.feed(&BusContext::detached(bus.clone()), Duration::from_secs(3600));
        Ok(Some(words_of(bus)))
    }

    /// Each device's latest words.
    pub async fn look(&mut self) -> Result<Vec<RawWords>> {
        tokio::time::sleep(LOOK_EVERY).await;
        match self {
            Self::Heard(bus) => Ok(vec![words_of(bus)]),
            Self::Modbus(context, client) => Ok(vec![match modbus::read_whole(context, client).await {
                Ok(_) => words_of(&context.bus),
                Err(error) => lost(&context.bus.config.devices[0], &error.explain(&context.bus.config.link)),
            }]),
            Self::Service { client, devices, has_answered } => {
                let mut answers = Vec::new();
                for device in devices {
                    let name = utf8_percent_encode(&device.name, NON_ALPHANUMERIC);
                    let words = match client.get::<RawWords>(&format!("/api/devices/{name}/words")).await {
                        // It may be restarting.
                        Err(error) if *has_answered => lost(device, &format!("{error:#}")),
                        answer => answer?,
                    };
                    *has_answered = true;
                    let (ours, theirs) = (&device.profile.model, &words.model);
                    ensure!(
                        ours == theirs,
                        "the service reads {} as {theirs}, not {ours}; reload it",
                        device.name
                    );
                    answers.push(words);
                }
                Ok(answers)
            }
        }
    }
}

fn words_of(bus: &Bus) -> RawWords {
    RawWords::new(&bus.devices[0].view(Moment::now()))
}

fn lost(device: &DeviceConfig, cause: &str) -> RawWords {
    RawWords { model: device.profile.model.clone(), error: Some(cause.into()), reads: Vec::new() }
}
