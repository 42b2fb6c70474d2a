//! Plays a `candump` log to its devices: at its own pace for the service, at once for `sgd read`.

use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::mpsc;
use tracing::{info, warn};

use super::candump::{self, Logged};
use super::frame::GatewayMessage;
use super::listener::{CheckTimer, Listener, Silence};
use super::pipe::{Pipe, is_pipe};
use super::port::GATHERING;
use crate::device::{Clash, Input, ROUND, Rejection};
use crate::model::{Block, Moment, Time, now};
use crate::plant::Cause;
use crate::source::BusContext;

pub const SKIPPED_LINES: &str = "malformed, or from the same address on a second interface";
const NO_FRAMES: Silence = Silence::Quiet("the log has no frames from it for three rounds");
const NO_WRITER: Silence = Silence::Broken("nothing writes to the pipe");
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// A pipe's frame of this age in seconds is live. To keep its pace would make every later frame as late.
const LIVE: Range<f64> = -0.01..60.0;

/// Plays the whole log at once, and checks that the first device has its address to itself. Returns the moment of its end, and the number of malformed lines.
pub fn read_log(context: &BusContext, path: &Path) -> Result<(Moment, u64)> {
    let start = Moment::now();
    let mut listener = Listener::new(context, start.instant);
    let config = &context.bus.devices[0].config;
    let mut clash = Clash::new(&config.profile);
    let (mut at, mut malformed) = (start, 0);
    for entry in candump::entries(path)? {
        match entry? {
            Logged::Frame { frame, offset, time } => {
                at = Moment { instant: start.instant + offset, time: time.unwrap_or(start.time) };
                listener.hear(context, frame, at);
                if let Some((address, GatewayMessage::Words { start, words })) = frame.decode()
                    && address == config.address
                {
                    clash.hear(Block { start, words: &words }, at.instant);
                }
            }
            Logged::Malformed => malformed += 1,
        }
    }
    listener.check(context, at, NO_FRAMES);
    if clash.is_on(at.instant) {
        context.step(0, Input::Lost(&Rejection::Clash.to_string()), at);
    }
    Ok((at, malformed))
}

pub async fn replay(context: BusContext, path: &Path) {
    let listener = Listener::new(&context, now());
    let mut player = Player { context, listener, timer: CheckTimer::new(now()), has_warned: false };
    loop {
        let began = now();
        let was_pipe = is_pipe(path);
        match player.play(path).await {
            Err(error) => {
                player.context.count(Cause::Connect);
                player.wait_until(now() + RETRY_PAUSE, Silence::Broken(&format!("{error:#}"))).await;
            }
            // Its writer may be restarting. A pipe that ends at once is not opened at full speed.
            Ok(()) if was_pipe || is_pipe(path) => player.wait_until(began + RETRY_PAUSE, NO_WRITER).await,
            Ok(()) => break,
        }
    }
    info!("{} has ended", path.display());
    loop {
        player.wait_until(now() + ROUND, Silence::Broken("the log has ended")).await;
    }
}

struct Player {
    context: BusContext,
    listener: Listener,
    timer: CheckTimer,
    has_warned: bool,
}

impl Player {
    /// Fails only before the first frame, so that a retry repeats nothing.
    async fn play(&mut self, path: &Path) -> Result<()> {
        let mut entries = read_in_background(path)?;
        let (mut origin, is_pipe) = (None, is_pipe(path));
        let is_live = |time: Time| is_pipe && LIVE.contains(&(Time::now().seconds() - time.seconds()));
        loop {
            self.check(NO_FRAMES);
            let Ok(entry) = tokio::time::timeout_at(self.timer.at.into(), entries.recv()).await else {
                continue;
            };
            match entry {
                Some(Ok(Logged::Frame { frame, offset, time })) => {
                    let (began, first) = *origin.get_or_insert((now(), offset));
                    let due = began + (offset - first);
                    if due > now() && !time.is_some_and(is_live) {
                        self.wait_until(due.max(now() + GATHERING), NO_FRAMES).await;
                    }
                    self.listener.hear(&self.context, frame, Moment::now());
                }
                Some(Ok(Logged::Malformed)) => {
                    self.context.count(Cause::Malformed);
                    if !std::mem::replace(&mut self.has_warned, true) {
                        warn!("{} has lines that are counted and skipped: {SKIPPED_LINES}", path.display());
                    }
                }
                Some(Err(error)) if origin.is_none() => return Err(error),
                Some(Err(error)) => warn!("{error:#}"),
                None => return Ok(()),
            }
        }
    }

    async fn wait_until(&mut self, wake: Instant, cause: Silence<'_>) {
        loop {
            self.context.rest_until(wake.min(self.timer.at)).await;
            self.check(cause);
            if now() >= wake {
                return;
            }
        }
    }

    fn check(&mut self, cause: Silence) {
        if self.timer.is_due(now()) {
            self.listener.check(&self.context, Moment::now(), cause);
            self.timer.at = self.listener.next_check(now());
            self.context.promise_progress(ROUND);
        }
    }
}

/// The log may be a pipe, on which reading blocks for as long as the writer likes.
fn read_in_background(path: &Path) -> Result<mpsc::Receiver<Result<Logged>>> {
    let (sender, receiver) = mpsc::channel(256);
    let path = path.to_owned();
    std::thread::Builder::new().name("candump".into()).spawn(move || {
        let forward = |entry: Result<Logged>| anyhow::Ok(sender.blocking_send(Ok(entry?))?);
        let forwarded = if is_pipe(&path) {
            let pipe = Pipe::open(&path, || !sender.is_closed());
            candump::entries_of(pipe, &path).and_then(|mut entries| entries.try_for_each(forward))
        } else {
            candump::entries(&path).and_then(|mut entries| entries.try_for_each(forward))
        };
        if let Err(error) = forwarded {
            _ = sender.blocking_send(Err(error));
        }
    })?;
    Ok(receiver)
}
