//! Accepts connections, and bounds their number, their size and their time.

use std::collections::VecDeque;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::paging::Progress;
use super::{access, actions, api, events, history, live, page, recent_trips, upkeep};
use crate::config::HttpConfig;
use crate::control::access::Logins;
use crate::control::actions::Actions;
use crate::sink::Sources;

const MOST_CONNECTIONS: usize = 256;
const LARGEST_HEAD: usize = 16 * 1024;

/// For the TLS handshake, for each request's head, and for the last response of a connection
/// or each page of its last download.
const TIMEOUT: Duration = Duration::from_secs(20);
const CONNECTION_LIFETIME: Duration = Duration::from_secs(40);

#[derive(Debug, Default)]
pub struct Connections {
    tasks: JoinSet<()>,
    /// The oldest first.
    open: VecDeque<AbortHandle>,
}

/// Every route, with no guard yet, and the work that must go on beside them.
pub fn routes(sources: Sources, actions: Actions) -> (Router, impl Future<Output = ()>) {
    let (trips, followed_trips) = watch::channel(None);
    let routes = api::routes(sources.clone())
        .merge(live::routes(sources.clone(), followed_trips))
        .merge(events::routes(sources.clone()))
        .merge(history::routes(sources.clone()))
        .merge(upkeep::routes(sources.clone()))
        .merge(actions::routes(actions))
        .merge(page::routes());
    (routes, recent_trips::follow(sources.journal, trips))
}

pub async fn serve(listener: TcpListener, config: HttpConfig, logins: Logins, routes: Router) {
    let tls = config.tls.as_ref().map(|identity| TlsAcceptor::from(identity.server()));
    let (router, mut connections) = (access::guard(routes, config, logins), Connections::default());
    loop {
        let Ok((stream, from)) = listener.accept().await else {
            // Probably out of file descriptors, which asking again at once would not cure.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        _ = stream.set_nodelay(true);
        let (router, tls) = (router.clone(), tls.clone());
        connections.add(async move {
            let Some(tls) = tls else { return converse(stream, router, from).await };
            if let Ok(Ok(stream)) = timeout(TIMEOUT, tls.accept(stream)).await {
                converse(stream, router, from).await;
            }
        });
    }
}

impl Connections {
    pub fn add(&mut self, connection: impl Future<Output = ()> + Send + 'static) {
        while self.tasks.try_join_next().is_some() {}
        self.open.retain(|connection| !connection.is_finished());
        // The oldest makes room, so that idlers cannot keep Prometheus out.
        if self.open.len() >= MOST_CONNECTIONS {
            self.open.pop_front().inspect(AbortHandle::abort);
        }
        self.open.push_back(self.tasks.spawn(connection));
    }
}

/// `peer` goes with each request, and says who is at the other end.
pub async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    router: Router,
    peer: impl Clone + Send + Sync + 'static,
) {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(TIMEOUT).max_buf_size(LARGEST_HEAD).half_close(true);
    let progress = Progress::default();
    let (router, shared) = (TowerToHyperService::new(router), progress.clone());
    let service = service_fn(move |mut request| {
        request.extensions_mut().insert(shared.clone());
        request.extensions_mut().insert(peer.clone());
        router.call(request)
    });
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    if timeout(CONNECTION_LIFETIME, &mut connection).await.is_err() {
        connection.as_mut().graceful_shutdown();
        while timeout(TIMEOUT, &mut connection).await.is_err() && progress.take() {}
    }
}
