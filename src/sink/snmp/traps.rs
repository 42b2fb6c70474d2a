//! Sends the journal's events to one receiver, in order. An inform is sent until it is confirmed.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use async_snmp::{Auth, ClientBuilder, ErrorKind, Retry, UdpClient, UsmConfig, VarBind};
use tokio::net::lookup_host;
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use super::engine::{Engine, uptime};
use super::notification::Notification;
use crate::config::{SnmpLogin, TrapConfig};
use crate::model::{Backoff, Event};
use crate::sink::{SharedTargetHealth, Sources};

const EVENTS_AT_ONCE: usize = 100;

/// How long each try waits for its answer. It grows, so that a slow link gets its time too.
const PATIENCE: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(8));

/// Nothing confirms a plain trap, so a storm of them is paced, or the receiver's buffer would overflow.
const BETWEEN_TRAPS: Duration = Duration::from_millis(2);

struct Receiver {
    config: TrapConfig,
    sources: Sources,
    health: SharedTargetHealth,
    /// It is made anew after each failure, as the receiver may have a new address or a new engine.
    client: Option<UdpClient>,
}

pub async fn follow(config: TrapConfig, sources: Sources, health: SharedTargetHealth) {
    uptime();
    let (journal, name) = (sources.journal.clone(), config.name());
    let mut cursor = journal.cursor(name.clone());
    let auth = match auth(&config.login) {
        Ok(auth) => auth,
        Err(error) => return health.lock().note_failure(format!("cannot make the user's keys: {error}")),
    };
    let mut receiver = Receiver { config, sources, health, client: None };
    // Now, so that the first trip need not wait for it. If it fails, that is found again then.
    receiver.client = receiver.connect(&auth, PATIENCE.wait()).await.ok();
    loop {
        for stored in cursor.next(EVENTS_AT_ONCE).await {
            match stored.event() {
                Ok(event) => receiver.tell(&event, &auth).await,
                Err(error) => warn!("event {} is damaged in the journal, and is skipped: {error}", stored.id),
            }
            cursor.delivered(stored.id);
        }
    }
}

fn auth(login: &SnmpLogin) -> Result<Auth> {
    Ok(match login {
        SnmpLogin::Community(community) => Auth::v2c(community.reveal()),
        SnmpLogin::User(user) => {
            let keys = async_snmp::MasterKeys::new(user.auth, user.password.reveal().as_bytes())?
                .with_privacy(user.privacy, user.privacy_password.reveal().as_bytes())?;
            UsmConfig::new(user.name.clone()).with_master_keys(keys)?.into()
        }
    })
}

impl Receiver {
    async fn tell(&mut self, event: &Event, auth: &Auth) {
        let Some(notification) = Notification::of(&event.change) else { return };
        let bindings = notification.bindings(event, &self.sources.plant(), &self.config.root);
        let mut patience = PATIENCE;
        loop {
            let (began, wait) = (Instant::now(), patience.fail());
            let sent = self.send(notification, bindings.clone(), auth, wait).await;
            let Err(cause) = sent else { break };
            // One lost datagram is no fault.
            if patience.failures() > 1 {
                let waiting = self.sources.journal.waiting(&self.config.name());
                let mut health = self.health.lock();
                health.note_failure(format!("{cause:#}"));
                health.waiting = waiting;
            }
            sleep_until(began + wait).await;
        }
        let mut health = self.health.lock();
        health.note_success();
        health.waiting = 0;
    }

    async fn send(
        &mut self,
        notification: Notification,
        bindings: Vec<VarBind>,
        auth: &Auth,
        wait: Duration,
    ) -> Result<()> {
        let client = match self.client.take() {
            Some(client) => client,
            None => self.connect(auth, wait).await?,
        };
        let oid = notification.oid(&self.config.root);
        if self.config.informs {
            client.send_inform(&oid, uptime(), bindings).await.map_err(|error| match error.kind() {
                ErrorKind::Timeout => anyhow!(
                    "it does not answer; check its address and its community or user, or set `informs = false` \
                     if it takes only plain traps"
                ),
                _ => error.into(),
            })?;
        } else {
            client.send_trap(&oid, uptime(), bindings).await?;
            tokio::time::sleep(BETWEEN_TRAPS).await;
        }
        self.client = Some(client);
        Ok(())
    }

    async fn connect(&self, auth: &Auth, wait: Duration) -> Result<UdpClient> {
        let to = &self.config.to;
        // Nothing tells which of a name's addresses listens, and receivers do so on IPv4 by default.
        let address = lookup_host(to.address()).await.map(Iterator::min);
        let address =
            address.with_context(|| format!("cannot find {}", to.host))?.context("it has no address")?;
        let mut client = ClientBuilder::new(auth.clone()).request_timeout(wait).retry(Retry::none());
        if let SnmpLogin::User(_) = self.config.login {
            let engine = Engine::of_process(&self.sources.journal).await;
            client = client.local_authoritative_engine(engine.authority.clone());
        }
        Ok(client.target(address).connect().await?)
    }
}
