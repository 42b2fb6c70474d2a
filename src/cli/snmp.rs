//! `sgd snmp`: the files that tell a network monitor of the agent's objects.

use anyhow::Result;

use super::print;
use crate::config::MibRoot;
use crate::sink::snmp::files::{exporter_module, mib_module, zabbix_template};

#[derive(Debug, clap::Args)]
pub struct SnmpArgs {
    file: File,
    /// The config's snmp.oid, if it has one
    #[arg(long)]
    oid: Option<MibRoot>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum File {
    /// SGD-MIB
    Mib,
    /// A template for Zabbix 6.0 or later
    Zabbix,
    /// A module for Prometheus's snmp_exporter
    Exporter,
}

pub fn run(args: &SnmpArgs) -> Result<()> {
    let write = match args.file {
        File::Mib => mib_module,
        File::Zabbix => zabbix_template,
        File::Exporter => exporter_module,
    };
    print(write(&args.oid.clone().unwrap_or_default()).trim_end())
}
