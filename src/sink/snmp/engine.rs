//! This process as an SNMP entity: its uptime, and the engine id and count of boots that SNMPv3 needs.

use std::sync::LazyLock;
use std::time::Instant;

use async_snmp::{AuthoritativeEngine, PersistedAuthoritativeEngine};
use bytes::Bytes;
use tokio::sync::OnceCell;
use tracing::info;

use crate::model::now;
use crate::store::journal::{Journal, Mark};

/// Enough for a manager that asks for 128 objects at once, as Zabbix does.
pub const LARGEST_MESSAGE: usize = 8192;

/// As RFC 3411 lays it out: Net-SNMP's enterprise number, and then "octets of our own".
const ID_PREFIX: [u8; 5] = [0x80, 0x00, 0x1F, 0x88, 0x05];

#[derive(Debug)]
pub struct Engine {
    pub id: Bytes,
    pub boots: u32,
    booted: Instant,
    /// The same, for the library's client.
    pub authority: AuthoritativeEngine,
}

impl Engine {
    /// The first call counts a boot in the journal. A reload leaves the engine as it is.
    pub async fn of_process(journal: &Journal) -> &'static Self {
        static ENGINE: OnceCell<Engine> = OnceCell::const_new();
        let boot = || async {
            let known = journal.mark(Mark::SnmpEngine).await;
            // SQLite's integers have a sign.
            let number = known.unwrap_or_else(|| uuid::Uuid::new_v4().as_u64_pair().1 >> 1);
            let boots = journal.mark(Mark::SnmpBoots).await.unwrap_or_default() + 1;
            journal.set_mark(Mark::SnmpEngine, number).await;
            journal.set_mark(Mark::SnmpBoots, boots).await;
            let engine = Self::new(number, boots);
            info!("the SNMPv3 engine id is 0x{:x}", engine.id);
            engine
        };
        ENGINE.get_or_init(boot).await
    }

    pub fn new(number: u64, boots: u64) -> Self {
        let id = Bytes::from([&ID_PREFIX[..], &number.to_be_bytes()].concat());
        let boots = boots.clamp(1, i32::MAX as u64 - 1) as u32;
        let is_stored = |_: &PersistedAuthoritativeEngine| Ok::<_, std::convert::Infallible>(());
        let authority = match PersistedAuthoritativeEngine::new(id.clone(), boots - 1) {
            Ok(last_boot) => AuthoritativeEngine::restart(last_boot, is_stored),
            Err(_) => AuthoritativeEngine::install(id.clone(), is_stored),
        };
        Self { id, boots, booted: now(), authority: authority.expect("the id is one that RFC 3411 allows") }
    }

    /// The seconds since this boot.
    pub fn time(&self) -> u32 {
        (now() - self.booted).as_secs() as u32
    }
}

/// `sysUpTime`: the hundredths of a second since the first call, which wrap after 497 days.
pub fn uptime() -> u32 {
    static STARTED: LazyLock<Instant> = LazyLock::new(now);
    let started = *STARTED;
    ((now() - started).as_millis() / 10) as u32
}
