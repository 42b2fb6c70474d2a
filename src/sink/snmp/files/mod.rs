//! What other programs need to know of the MIB, in their own formats.

mod exporter;
mod smi;
mod zabbix;

pub use self::exporter::exporter_module;
pub use self::smi::mib_module;
pub use self::zabbix::zabbix_template;
