//! What `sgd runs`, `report` and `service` need: the stored files, and the config that explains them.

use std::path::PathBuf;

use anyhow::{Context, Result};
use jiff::tz::TimeZone;

use super::options::ConfigPath;
use crate::analysis::report::Site;
use crate::config::{DeviceConfig, PartialConfig, Surroundings};
use crate::input::unknown;
use crate::model::{Name, Time};
use crate::store::history::Archive;
use crate::store::journal::JournalReader;

#[derive(Debug, clap::Args)]
pub struct ArchiveOptions {
    #[command(flatten)]
    path: ConfigPath,
    /// The folder with the history, instead of the config's
    #[arg(long, value_name = "FOLDER")]
    state_dir: Option<PathBuf>,
    /// From this time: 2h (ago), 2026-12-21, "2026-12-21 03:00" (in the site's zone) or RFC 3339
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Up to this time. A date means the end of that day
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
}

/// What a site's config says, as far as there is one.
#[derive(Debug)]
pub struct SiteFiles {
    pub site: Site,
    pub folder: PathBuf,
    pub zone: TimeZone,
    /// Empty without a config.
    pub devices: Vec<DeviceConfig>,
}

/// A site's opened files, and the period that was asked for.
#[derive(Debug)]
pub struct Opened {
    pub files: SiteFiles,
    pub archive: Archive,
    /// The causes of runs are as they were seen, unless this can be read.
    pub journal: Result<JournalReader>,
    pub since: Option<Time>,
    pub until: Option<Time>,
}

impl SiteFiles {
    pub fn load(path: &ConfigPath, state_dir: Option<&PathBuf>) -> Result<Self> {
        let config = path.if_any()?;
        let folder = match (state_dir, &config) {
            (Some(folder), _) => folder.clone(),
            (None, Some(config)) => config.state_dir()?,
            (None, None) => Surroundings::here("".as_ref()).default_state_dir()?,
        };
        super::backup::warn_of_salvage(&folder);
        let buses = config.as_ref().map(PartialConfig::buses).transpose()?;
        let name = config.as_ref().map_or_else(|| Ok("the site".into()), PartialConfig::site)?;
        Ok(Self {
            site: Site { name, units: config.as_ref().map(PartialConfig::units).unwrap_or_default() },
            zone: config.as_ref().map_or_else(|| Ok(TimeZone::system()), PartialConfig::zone)?,
            devices: buses.into_iter().flatten().flat_map(|bus| bus.devices).collect(),
            folder,
        })
    }
}

impl ArchiveOptions {
    pub fn open(&self) -> Result<Opened> {
        let files = SiteFiles::load(&self.path, self.state_dir.as_ref())?;
        let time = |text: &Option<String>| {
            text.as_ref().map(|text| Time::parse(text, &files.zone).map_err(anyhow::Error::msg)).transpose()
        };
        let (since, until) = (time(&self.since).context("--since")?, time(&self.until).context("--until")?);
        let mut archive = Archive::open(&files.folder)?;
        let journal = JournalReader::open(&files.folder).and_then(|journal| {
            archive.service_log = journal.service_log().context("cannot read the service log")?.into();
            Ok(journal)
        });
        Ok(Opened {
            files,
            archive,
            journal,
            since: since.map(|since| since.start),
            until: until.map(|until| until.end),
        })
    }
}

impl Opened {
    /// The present name of a device of the config, or of one that has a past.
    pub fn device(&self, name: &str) -> Result<Name> {
        let devices = &self.files.devices;
        let present =
            devices.iter().find(|device| device.was.iter().chain([&device.name]).any(|own| **own == *name));
        let (mut known, _) = self.archive.reader().names()?;
        known.extend(devices.iter().map(|device| device.name.clone()));
        present
            .map(|device| &device.name)
            .or(known.get(name))
            .cloned()
            .with_context(|| unknown("device", name, &known))
    }
}
