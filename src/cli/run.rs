//! `sgd run`: the service.

use anyhow::Result;
use tracing::info;

use super::options::ConfigPath;
use crate::config::Config;
use crate::service::{Service, logging};

#[derive(Debug, clap::Args)]
pub struct RunArgs {
    #[command(flatten)]
    path: ConfigPath,
}

pub async fn run(args: &RunArgs) -> Result<()> {
    let config = Config::load(&args.path.config)?;
    let _logs = logging::init(std::io::stderr());
    let (devices, buses) = (config.devices().count(), config.buses.len());
    info!(
        "sgd {} for site {}: {devices} device(s) on {buses} bus(es)",
        env!("CARGO_PKG_VERSION"),
        config.site
    );
    Service::start(config).await?.run(&args.path.config).await;
    Ok(())
}
