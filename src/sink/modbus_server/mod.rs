//! The Modbus server. It answers from the devices' snapshots, so no client can cause a request on a bus.

mod answer;
mod clients;
pub mod common_map;
mod inbox;
mod mirror;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::watch;

use self::answer::{answer, serves};
use self::clients::Clients;
use self::inbox::Inbox;
use super::server::{SharedServerHealth, cannot_listen};
use crate::config::{Endpoint, Link, Route};
use crate::model::{Moment, now};
use crate::plant::Plant;
use crate::source::modbus::Port;
use crate::source::modbus::frame::{EXCEPTION, Frame, Framing, NotMbap};

/// The pause after a failed `accept`, as when the process has no file descriptor left.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// When a client last made a request.
type LastAsked = Arc<Mutex<Option<Instant>>>;

#[derive(Debug)]
struct Server {
    route: Route,
    plant: watch::Receiver<Arc<Plant>>,
    health: SharedServerHealth,
}

/// Why a conversation is over.
enum Ending {
    Closed(std::io::Error),
    NotModbus,
}

/// Serves one port for ever, and opens it again whenever it fails.
pub async fn serve(route: Route, plant: watch::Receiver<Arc<Plant>>, health: SharedServerHealth) {
    let server = Arc::new(Server { route, plant, health });
    loop {
        let cause = match &server.route.link {
            Link::Tcp(own) | Link::RtuOverTcp(own) => server.serve_network(own).await,
            _ => server.serve_line().await,
        };
        server.health.pause(cause).await;
    }
}

impl Server {
    /// Returns only if it cannot listen, with the reason.
    async fn serve_network(self: &Arc<Self>, own: &Endpoint) -> String {
        let listener = match TcpListener::bind(own.address()).await {
            Ok(listener) => listener,
            Err(error) => return cannot_listen(own, &error),
        };
        self.health.note_listening();
        let mut clients = Clients::default();
        loop {
            self.health.note_clients(clients.count());
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                () = clients.one_leaves() => continue,
            };
            let Ok((stream, caller)) = accepted else {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            };
            if !self.health.admits(caller.ip(), &self.route.options.allow_from) {
                continue;
            }
            _ = stream.set_nodelay(true);
            let (server, port) = (self.clone(), Port::Stream(Box::new(stream)));
            clients.add(caller.ip(), |last_asked| async move {
                if let Err(Ending::NotModbus) = server.converse(port, &last_asked).await {
                    server.health.note_rejection(caller.ip(), "what it sent is not Modbus TCP");
                }
            });
        }
    }

    /// Returns once the serial port has failed, with the reason.
    async fn serve_line(&self) -> String {
        let port = match Port::open(&self.route, self.route.timeout).await {
            Ok(port) => port,
            Err(cause) => return cause,
        };
        self.health.note_listening();
        match self.converse(port, &LastAsked::default()).await {
            Err(Ending::Closed(error)) => format!("{} has failed: {error}", self.route.link),
            _ => format!("{} has failed", self.route.link),
        }
    }

    async fn converse(&self, mut port: Port, last_asked: &LastAsked) -> Result<(), Ending> {
        let framing = if self.route.link.is_network() { Framing::Mbap } else { Framing::Rtu };
        let (mut inbox, mut reply) = (Inbox::new(framing), Vec::new());
        loop {
            let Some(request) = inbox.next_request(&reply).map_err(|NotMbap| Ending::NotModbus)? else {
                port.receive(&mut inbox.bytes).await.map_err(Ending::Closed)?;
                continue;
            };
            if let Some(line) = self.route.line {
                // Other devices may share the line, and their requests are theirs to answer.
                if !serves(&self.plant.borrow(), request.unit) {
                    continue;
                }
                tokio::time::sleep(line.silence()).await;
            }
            let pdu = answer(&self.plant.borrow(), request.unit, &request.pdu, Moment::now());
            self.health.note_answer(pdu[0] & EXCEPTION != 0);
            *last_asked.lock() = Some(now());
            Frame { id: request.id, unit: request.unit, pdu: &pdu }.encode(framing, &mut reply);
            port.send(&reply).await.map_err(Ending::Closed)?;
            // Events go out on this thread too, however many requests a client has sent at once.
            tokio::task::yield_now().await;
        }
    }
}
