//! The Unix socket through which `sgd command` reaches the service: the only way in for a command.
//! A request and its answer are a line of JSON each.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::socket::{GroupSocket, ShortPath};
use crate::input::{printable, unknown};
use crate::model::{Change, Event, Name, Outcome, Time, now};
use crate::plant::Device;
use crate::profile::Write;
use crate::source::Order;
use crate::store::journal::Journal;

const SOCKET_NAME: &str = "command.sock";
const LONGEST_LINE: u64 = 4096;
const REQUEST_WAIT: Duration = Duration::from_secs(5);
const ANSWER_WAIT: Duration = Duration::from_secs(120);

/// Where to hand in an order for a device.
#[derive(Clone, Debug)]
pub struct CommandSender {
    pub device: Arc<Device>,
    /// Its place on its bus.
    pub place: usize,
    pub orders: mpsc::Sender<Order>,
}

pub type CommandSenders = HashMap<Name, CommandSender>;

#[derive(Debug, Serialize, Deserialize)]
pub struct CommandRequest {
    pub device: String,
    pub command: String,
    pub value: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct CommandReply {
    pub outcome: Outcome,
    pub text: String,
}

/// The socket exists for as long as this does.
pub struct CommandSocket {
    folder: PathBuf,
    _listening: JoinSet<()>,
}

impl CommandSocket {
    pub fn open(folder: &Path, senders: watch::Receiver<CommandSenders>, journal: Journal) -> Result<Self> {
        let (socket, mut listening) = (GroupSocket::open(folder, SOCKET_NAME)?, JoinSet::new());
        listening.spawn(async move {
            loop {
                tokio::spawn(attend(socket.next().await, senders.clone(), journal.clone()));
            }
        });
        Ok(Self { folder: folder.into(), _listening: listening })
    }

    /// Removes what a killed service left behind.
    pub fn remove_stale(folder: &Path) {
        _ = std::fs::remove_file(folder.join(SOCKET_NAME));
    }
}

impl Drop for CommandSocket {
    fn drop(&mut self) {
        Self::remove_stale(&self.folder);
    }
}

/// Sends a request to the service. An error means that nothing was sent.
pub async fn ask(folder: &Path, request: &CommandRequest) -> Result<CommandReply> {
    let connect = async { UnixStream::connect(&ShortPath::new(folder, SOCKET_NAME)?.path).await };
    let mut stream = connect.await.map_err(|error| {
        let advice = match error.kind() {
            std::io::ErrorKind::PermissionDenied => "only the service's user and group may send commands",
            _ => "the service is not running, or its config has no allow_commands",
        };
        anyhow::anyhow!("cannot reach {}: {error}; {advice}", folder.join(SOCKET_NAME).display())
    })?;
    send(&mut stream, request).await?;
    let lost = |cause| CommandReply {
        outcome: Outcome::Unknown,
        text: format!("the service did not answer: {cause}"),
    };
    Ok(receive(&mut stream, ANSWER_WAIT).await.unwrap_or_else(lost))
}

async fn send(stream: &mut UnixStream, message: &impl Serialize) -> Result<()> {
    let line = serde_json::to_string(message)? + "\n";
    ensure!(line.len() as u64 <= LONGEST_LINE, "the request is longer than {LONGEST_LINE} bytes");
    Ok(stream.write_all(line.as_bytes()).await?)
}

async fn receive<T: DeserializeOwned>(stream: &mut UnixStream, patience: Duration) -> Result<T> {
    let mut line = String::new();
    timeout(patience, BufReader::new(stream.take(LONGEST_LINE)).read_line(&mut line)).await??;
    Ok(serde_json::from_str(&line)?)
}

async fn attend(
    mut stream: UnixStream,
    senders: watch::Receiver<CommandSenders>,
    journal: Journal,
) -> Result<()> {
    let uid = stream.peer_cred()?.uid();
    let request: CommandRequest = receive(&mut stream, REQUEST_WAIT).await?;
    let event = |outcome, text: &str| {
        let change = Change::Command {
            command: printable(&request.command),
            value: request.value.as_deref().map(printable),
            uid,
            outcome,
        };
        // The name becomes part of a topic, and the caller may have sent anything.
        let device = senders.borrow().get(request.device.as_str()).map(|sender| sender.device.clone());
        let name = device.as_ref().map_or_else(|| "_".into(), |device| device.config.name.clone());
        let event = Event::new(name, Time::now(), change, text.into());
        device.inspect(|device| device.note_command(&event));
        event
    };
    let vetted = vet(&request, &senders.borrow());
    let (outcome, text) = match vetted {
        Err(cause) => (Outcome::Refused, format!("{cause:#}")),
        Ok((sender, text, writes)) => match journal.commit(event(Outcome::Requested, &text)).await {
            Err(cause) => {
                (Outcome::Refused, format!("a command that cannot be journalled is not sent: {cause}"))
            }
            Ok(()) => dispatch(&sender, writes).await,
        },
    };
    // If this write fails, the journal keeps the event and says so itself.
    _ = journal.commit(event(outcome, &text)).await;
    send(&mut stream, &CommandReply { outcome, text }).await
}

/// Where an allowed command goes, what it does and what to send.
fn vet(request: &CommandRequest, senders: &CommandSenders) -> Result<(CommandSender, String, Vec<Write>)> {
    let sender = senders
        .get(request.device.as_str())
        .with_context(|| unknown("device", &request.device, senders.keys()))?;
    let config = &sender.device.config;
    let commands = &config.profile.commands;
    let command = commands
        .get(request.command.as_str())
        .with_context(|| unknown("command", &request.command, commands.keys()))?;
    ensure!(
        config.allow_commands.contains(&request.command),
        "allow_commands of {} does not name `{}`",
        config.name,
        request.command
    );
    ensure!(sender.device.is_online(), "{} is offline", config.name);
    Ok((sender.clone(), command.text.to_string(), command.writes(request.value.as_deref())?))
}

async fn dispatch(sender: &CommandSender, writes: Vec<Write>) -> (Outcome, String) {
    let (receipt, settled) = oneshot::channel();
    if sender.orders.try_send(Order { device: sender.place, writes, placed: now(), receipt }).is_err() {
        return (Outcome::Refused, "its bus has too many commands waiting, or is being reloaded".into());
    }
    settled.await.unwrap_or_else(|_| (Outcome::Unknown, "its bus was stopped meanwhile".into()))
}
