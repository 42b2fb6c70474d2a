//! The agent. It answers one datagram at a time, and keeps nothing of any manager.

use anyhow::Result;
use async_snmp::message::CommunityMessage;
use async_snmp::{DecodeConfig, Pdu, Version};
use bytes::Bytes;
use tokio::net::UdpSocket;

use super::engine::{Engine, LARGEST_MESSAGE, uptime};
use super::operations::respond;
use super::rows::{Part, Rows};
use super::tree::Tree;
use super::usm::{Envelope, Usm};
use crate::config::SnmpAgentConfig;
use crate::input::Secret;
use crate::model::Moment;
use crate::sink::Sources;
use crate::sink::server::{SharedServerHealth, cannot_listen};

const MALFORMED: &str = "what it sent is not an SNMP request";

pub struct Agent {
    community: Option<Secret>,
    usm: Option<Usm>,
    tree: Tree,
}

/// What becomes of a datagram.
#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    Answer {
        reply: Vec<u8>,
        is_error: bool,
    },
    /// SNMPv3's way to say no. One without a reason is only a step of the manager's discovery.
    Report {
        reply: Option<Vec<u8>>,
        reason: Option<&'static str>,
    },
    Ignore(&'static str),
}

/// Serves for ever, and waits for its port if that cannot be had.
pub async fn serve(config: SnmpAgentConfig, sources: Sources, health: SharedServerHealth) {
    uptime();
    let engine = match config.user {
        Some(_) => Some(Engine::of_process(&sources.journal).await),
        None => None,
    };
    loop {
        let cause = match (Agent::new(&config, engine), UdpSocket::bind(config.listen).await) {
            (Ok(agent), Ok(socket)) => agent.answer_all(&socket, &config, &sources, &health).await,
            (Err(error), _) => format!("cannot make the SNMP user's keys: {error}"),
            (_, Err(error)) => cannot_listen(config.listen, &error),
        };
        health.pause(cause).await;
    }
}

impl Agent {
    pub fn new(config: &SnmpAgentConfig, engine: Option<&'static Engine>) -> Result<Self> {
        let usm = config.user.as_ref().zip(engine).map(|(user, engine)| Usm::new(user, engine));
        Ok(Self {
            community: config.community.clone(),
            usm: usm.transpose()?,
            tree: Tree::new(config, engine),
        })
    }

    /// Returns only if the socket fails, with the reason.
    async fn answer_all(
        mut self,
        socket: &UdpSocket,
        config: &SnmpAgentConfig,
        sources: &Sources,
        health: &SharedServerHealth,
    ) -> String {
        health.note_listening();
        let mut buffer = vec![0; LARGEST_MESSAGE];
        loop {
            // Events go out on this thread too, however many requests are waiting.
            tokio::task::yield_now().await;
            let (len, manager) = match socket.recv_from(&mut buffer).await {
                Ok(received) => received,
                Err(error) => return format!("cannot receive on {}: {error}", config.listen),
            };
            if !health.admits(manager.ip(), &config.allow_from) {
                continue;
            }
            let datagram = Bytes::copy_from_slice(&buffer[..len]);
            let outcome =
                self.hear(datagram, &Rows::new(&sources.plant(), Moment::now(), &|| Part::all(sources)));
            let (reply, rejection) = match outcome {
                Outcome::Answer { reply, is_error } => {
                    health.note_answer(is_error);
                    (Some(reply), None)
                }
                Outcome::Report { reply, reason } => (reply, reason),
                Outcome::Ignore(reason) => (None, Some(reason)),
            };
            rejection.inspect(|reason| health.note_rejection(manager.ip(), reason));
            if let Some(reply) = reply {
                _ = socket.send_to(&reply, manager).await;
            }
        }
    }

    pub fn hear(&mut self, datagram: Bytes, rows: &Rows) -> Outcome {
        let outcome = match CommunityMessage::decode(datagram.clone(), DecodeConfig::default()) {
            Ok(decoded) => self.hear_community(&decoded.value, rows),
            Err(_) => Envelope::decode(datagram).and_then(|envelope| self.hear_user(&envelope, rows)),
        };
        outcome.unwrap_or(Outcome::Ignore(MALFORMED))
    }

    fn hear_community(&self, message: &CommunityMessage, rows: &Rows) -> Option<Outcome> {
        match &self.community {
            _ if message.version() != Version::V2c => {
                Some(Outcome::Ignore("it speaks SNMPv1; use v2c or v3"))
            }
            None => Some(Outcome::Ignore("it speaks SNMPv2c, and there is no `community_file`")),
            Some(ours) if !message.community().matches(ours.reveal()) => {
                Some(Outcome::Ignore("its community is wrong"))
            }
            Some(_) => {
                let pdu = respond(message.pdu().standard()?, LARGEST_MESSAGE, &self.tree, rows)?;
                answer(pdu, |pdu| {
                    Some(CommunityMessage::v2c(message.community(), pdu).ok()?.encode().ok()?.into())
                })
            }
        }
    }

    fn hear_user(&mut self, envelope: &Envelope, rows: &Rows) -> Option<Outcome> {
        let Some(usm) = &mut self.usm else {
            return Some(Outcome::Ignore("it speaks SNMPv3, and there is no `username`"));
        };
        match usm.open(envelope) {
            Ok(request) => {
                let pdu = respond(&request.pdu, envelope.largest_reply(), &self.tree, rows)?;
                answer(pdu, |pdu| usm.reply(envelope, request, pdu))
            }
            Err(refusal) => {
                Some(Outcome::Report { reply: usm.report(envelope, refusal), reason: refusal.reason() })
            }
        }
    }
}

fn answer(pdu: Pdu, wrap: impl FnOnce(Pdu) -> Option<Vec<u8>>) -> Option<Outcome> {
    let is_error = pdu.is_error();
    Some(Outcome::Answer { reply: wrap(pdu)?, is_error })
}
