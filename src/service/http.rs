//! Keeps the HTTP server on its address. Polling and the journal never wait for it: an address that
//! is taken, or not configured yet, is tried until it can be had.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tracing::{error, info, warn};

use crate::config::HttpConfig;
use crate::control::access::Logins;
use crate::control::actions::Actions;
use crate::control::socket::GroupSocket;
use crate::sink::Sources;
use crate::store::journal::Journal;
use crate::web;

const RETRY: Duration = Duration::from_secs(1);
const LOCAL_RETRY: Duration = Duration::from_secs(10);

pub struct Http {
    config: HttpConfig,
    routes: Router,
    state_dir: PathBuf,
    journal: Journal,
    task: JoinSet<()>,
    /// Where it listens, if the first try succeeded.
    pub address: Option<SocketAddr>,
}

impl Http {
    /// The local socket is served from now on, whatever becomes of the address.
    pub fn new(config: HttpConfig, state_dir: &Path, sources: Sources) -> Self {
        let (journal, actions) = (sources.journal.clone(), Actions::new(sources.clone()));
        let (routes, upkeep) = web::routes(sources, actions.clone());
        tokio::spawn(upkeep);
        tokio::spawn(actions.keep_ending_silences());
        tokio::spawn(serve_locally(state_dir.into(), routes.clone()));
        Self { config, routes, state_dir: state_dir.into(), journal, task: JoinSet::new(), address: None }
    }

    pub async fn start(&mut self) {
        self.serve(listen(self.config.listen).await);
    }

    /// The old socket goes first, as the new one may want its port. If the new one fails, it comes back.
    pub async fn apply(&mut self, config: &HttpConfig) -> Result<()> {
        if *config == self.config {
            return Ok(());
        }
        self.task.shutdown().await;
        match listen(config.listen).await {
            Ok(listener) => {
                self.config = config.clone();
                self.serve(Ok(listener));
                Ok(())
            }
            Err(error) => {
                self.serve(listen(self.address.unwrap_or(self.config.listen)).await);
                Err(error)
            }
        }
    }

    fn serve(&mut self, first_try: Result<TcpListener>) {
        let (config, routes) = (self.config.clone(), self.routes.clone());
        let logins = Logins::new(&config, &self.state_dir, self.journal.clone());
        self.address = first_try.as_ref().ok().and_then(|listener| listener.local_addr().ok());
        let listener =
            first_try.inspect_err(|cause| error!("{cause:#}; polling goes on, and it is tried each second"));
        self.task.spawn(async move {
            let mut listener = listener.ok();
            let listener = loop {
                if let Some(listener) = listener {
                    break listener;
                }
                tokio::time::sleep(RETRY).await;
                listener = listen(config.listen).await.ok();
            };
            let scheme = if config.tls.is_some() { "https" } else { "http" };
            info!("serving {scheme}://{}/", listener.local_addr().unwrap_or(config.listen));
            web::serve(listener, config, logins, routes).await;
        });
    }
}

impl Drop for Http {
    fn drop(&mut self) {
        _ = std::fs::remove_file(self.state_dir.join(web::local::SOCKET_NAME));
    }
}

/// A disk that is full or read-only takes no socket, until it is mended.
async fn serve_locally(state_dir: PathBuf, routes: Router) {
    let open = || GroupSocket::open(&state_dir, web::local::SOCKET_NAME);
    let mut socket =
        open().inspect_err(|cause| warn!("subcommands cannot reach the service for now: {cause:#}"));
    while socket.is_err() {
        tokio::time::sleep(LOCAL_RETRY).await;
        socket = open();
    }
    if let Ok(socket) = socket {
        web::local::serve(socket, routes).await;
    }
}

async fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot serve HTTP on {address} (http.listen)"))
}
