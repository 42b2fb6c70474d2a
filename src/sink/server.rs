//! What the Modbus server and the SNMP agent share: their health, and staying on a port that may fail.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tracing::{error, info, warn};

use crate::config::AllowFrom;
use crate::model::{Name, Time};

const RETRY: Duration = Duration::from_secs(1);

/// How one port of a server is doing. The counts are since its config was loaded.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ServerHealth {
    /// `Modbus` or `SNMP`.
    pub protocol: Name,
    pub listen: Name,
    /// Why it does not listen.
    pub error: Option<String>,
    /// The open connections, on a port that has any.
    pub clients: Option<usize>,
    /// The requests that were answered, and how many of them with an exception or an error.
    pub requests: u64,
    pub exceptions: u64,
    pub last_request: Option<Time>,
    /// The connections and packets that were malformed, from a wrong address or without the right secret.
    pub rejected: u64,
    /// Whose the last one was, and why it was rejected.
    pub last_rejection: Option<String>,
}

#[derive(Clone, Debug)]
pub struct SharedServerHealth(Arc<Mutex<ServerHealth>>);

impl SharedServerHealth {
    pub fn new(protocol: &str, listen: Name) -> Self {
        Self(Arc::new(ServerHealth { protocol: protocol.into(), listen, ..ServerHealth::default() }.into()))
    }

    pub fn get(&self) -> ServerHealth {
        self.0.lock().clone()
    }

    pub(super) fn note_listening(&self) {
        let mut health = self.0.lock();
        health.error = None;
        info!("serving {} on {}", health.protocol, health.listen);
    }

    pub(super) fn note_clients(&self, count: usize) {
        self.0.lock().clients = Some(count);
    }

    pub(super) fn note_answer(&self, is_exception: bool) {
        let mut health = self.0.lock();
        (health.requests, health.last_request) = (health.requests + 1, Some(Time::now()));
        health.exceptions += u64::from(is_exception);
    }

    /// Only the first is logged, as anybody can cause any number of them.
    pub(super) fn note_rejection(&self, caller: IpAddr, reason: &str) {
        let (mut health, text) = (self.0.lock(), format!("{}: {reason}", caller.to_canonical()));
        if health.rejected == 0 {
            warn!("{} has rejected {text}; the Links view counts any more", health.listen);
        }
        (health.rejected, health.last_rejection) = (health.rejected + 1, Some(text));
    }

    pub(super) fn admits(&self, caller: IpAddr, allowed: &AllowFrom) -> bool {
        let is_allowed = allowed.admits(caller);
        if !is_allowed {
            self.note_rejection(caller, "its address is not in `allow_from`");
        }
        is_allowed
    }

    /// Notes why the port cannot be served, and waits until it is to be tried again.
    pub(super) async fn pause(&self, cause: String) {
        if self.0.lock().error.replace(cause.clone()).as_ref() != Some(&cause) {
            error!("{cause}; polling goes on, and it is tried each second");
        }
        tokio::time::sleep(RETRY).await;
    }
}

/// Why a socket could not be bound, in a sentence for the user.
pub(super) fn cannot_listen(place: impl std::fmt::Display, error: &io::Error) -> String {
    let advice = match error.kind() {
        io::ErrorKind::PermissionDenied => "; a port under 1024 needs CAP_NET_BIND_SERVICE",
        io::ErrorKind::AddrInUse => "; stop the program that has the port, or choose another",
        io::ErrorKind::AddrNotAvailable => "; give an address of this PC, or 0.0.0.0 for all of them",
        _ => "",
    };
    format!("cannot listen on {place}: {error}{advice}")
}
