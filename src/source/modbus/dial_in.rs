//! Takes the calls of modems that dial in. A cellular address is open to strangers, so a caller is
//! screened before it is sent anything, and none can keep the modem out by calling and saying nothing.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use parking_lot::Mutex;
use subtle::ConstantTimeEq;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use crate::config::Registration;
use crate::config::{Endpoint, Route, RouteOptions};
use crate::model::now;

/// How long a caller has to register. A cellular round trip can take seconds.
const REGISTER_WITHIN: Duration = Duration::from_secs(10);

/// How long a caller is kept on hold while another is being polled.
const HOLD: Duration = Duration::from_secs(30);

/// Of callers that have yet to register, and of those on hold, the oldest gives way beyond this many.
const MOST_CALLERS: usize = 16;

/// Callers that are turned away are logged no more often.
const HUSH: Duration = Duration::from_secs(3600);

pub struct DialIn {
    calls: Arc<Calls>,
    /// The task that accepts calls. Dropping it closes the port.
    _operator: JoinSet<()>,
}

struct Calls {
    at: Endpoint,
    options: RouteOptions,
    log: Mutex<CallLog>,
    ring: Notify,
}

#[derive(Default)]
struct CallLog {
    /// The newest last.
    on_hold: VecDeque<(Instant, TcpStream, SocketAddr)>,
    /// Who was last turned away, and why.
    refusal: Option<String>,
    refusal_told: Option<Instant>,
    last_polled: Option<IpAddr>,
}

impl DialIn {
    /// The error is a sentence for the user.
    pub async fn open(at: &Endpoint, route: &Route) -> Result<Self, String> {
        let listener = TcpListener::bind(at.address()).await.map_err(|error| {
            format!(
                "cannot listen at {at}: {error}; check that the address is this PC's own, and that no other \
                 program, such as the sgd service, has the port"
            )
        })?;
        let (log, ring) = Default::default();
        let calls = Arc::new(Calls { at: at.clone(), options: route.options.clone(), log, ring });
        let mut operator = JoinSet::new();
        operator.spawn(calls.clone().answer(listener));
        Ok(Self { calls, _operator: operator })
    }

    pub fn has_caller(&self) -> bool {
        self.calls.sweep();
        !self.calls.log.lock().on_hold.is_empty()
    }

    /// The newest caller. The error is a sentence for the user.
    pub async fn next_caller(&self, half_open: Duration) -> Result<TcpStream, String> {
        let call = async {
            loop {
                match self.calls.put_through() {
                    Some(stream) => return stream,
                    None => self.calls.ring.notified().await,
                }
            }
        };
        timeout(half_open, call).await.map_err(|_| {
            let advice = self.calls.log.lock().refusal.clone().unwrap_or_else(|| {
                "check its power, its signal, the address and port that it dials, and the firewall".into()
            });
            format!("no modem has dialled in at {}; {advice}", self.calls.at)
        })
    }
}

impl Calls {
    async fn answer(self: Arc<Self>, listener: TcpListener) {
        let mut screenings = JoinSet::new();
        let mut oldest_first: VecDeque<AbortHandle> = VecDeque::new();
        loop {
            self.sweep();
            let (stream, caller) = match timeout(HOLD / 4, listener.accept()).await {
                Ok(Ok(call)) => call,
                Ok(Err(_)) => {
                    // The process may be out of files for the moment.
                    sleep(Duration::from_secs(1)).await;
                    continue;
                }
                Err(_) => continue,
            };
            if !self.options.allow_from.admits(caller.ip()) {
                self.turn_away(caller, "its address is not in `allow_from`");
                continue;
            }
            while screenings.try_join_next().is_some() {}
            oldest_first.retain(|screening| !screening.is_finished());
            if let Some(oldest) =
                (oldest_first.len() >= MOST_CALLERS).then(|| oldest_first.pop_front()).flatten()
            {
                oldest.abort();
            }
            oldest_first.push_back(screenings.spawn(self.clone().screen(stream, caller)));
            // A registration that has already come is read before more calls can crowd it out.
            tokio::task::yield_now().await;
        }
    }

    async fn screen(self: Arc<Self>, mut stream: TcpStream, caller: SocketAddr) {
        if let Some(registration) = &self.options.registration {
            if let Err(reason) = register(&mut stream, registration).await {
                return self.turn_away(caller, reason);
            }
            // A modem dials again only when its earlier call is dead.
            self.log.lock().on_hold.clear();
        }
        _ = stream.set_nodelay(true);
        let on_hold = &mut self.log.lock().on_hold;
        if on_hold.len() >= MOST_CALLERS {
            on_hold.pop_front();
        }
        on_hold.push_back((now(), stream, caller));
        self.ring.notify_one();
    }

    fn put_through(&self) -> Option<TcpStream> {
        self.sweep();
        let mut log = self.log.lock();
        let (_, stream, caller) = log.on_hold.pop_back()?;
        log.refusal = None;
        if log.last_polled.replace(caller.ip()) != Some(caller.ip()) {
            info!("polling the modem that dialled {} from {}", self.at, caller.ip().to_canonical());
        }
        Some(stream)
    }

    /// Forgets the callers that have hung up or waited too long.
    fn sweep(&self) {
        self.log.lock().on_hold.retain(|(since, stream, _)| {
            let has_hung_up = matches!(stream.peek(&mut [0]).now_or_never(), Some(Ok(0) | Err(_)));
            now() - *since < HOLD && !has_hung_up
        });
    }

    fn turn_away(&self, caller: SocketAddr, reason: &str) {
        let refusal = format!("a caller from {} was turned away, as {reason}", caller.ip().to_canonical());
        let mut log = self.log.lock();
        if log.refusal_told.is_none_or(|told| now() - told > HUSH) {
            log.refusal_told = Some(now());
            warn!("at {}, {refusal}", self.at);
        }
        log.refusal = Some(refusal);
    }
}

/// What a caller sent instead is never shown: it may be the secret with one slip.
async fn register(stream: &mut TcpStream, registration: &Registration) -> Result<(), &'static str> {
    let expected = registration.reveal();
    let mut opening = vec![0; expected.len()];
    match timeout(REGISTER_WITHIN, stream.read_exact(&mut opening)).await {
        Ok(Ok(_)) if opening.ct_eq(expected).into() => Ok(()),
        Ok(Ok(_)) => Err("it opened with something other than the `registration`"),
        _ => Err("it sent no `registration`, or too short a one"),
    }
}
