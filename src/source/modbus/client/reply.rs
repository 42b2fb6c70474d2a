//! How a client listens: for silence before a request, and for the reply after it.

use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::time::timeout_at;

use super::{Client, MOST_BYTES, broken};
use crate::config::Line;
use crate::model::now;
use crate::source::modbus::bad_reply::{BadReply, Reason};
use crate::source::modbus::error::RequestError;
use crate::source::modbus::frame::{Framing, READ, table_read_by};
use crate::source::modbus::mbap;
use crate::source::modbus::port::Port;
use crate::source::modbus::rtu::{Survey, survey};

/// How long a damaged frame may go on after its last byte, USB latency included.
const TAIL: Duration = Duration::from_millis(40);

/// A stray byte or two is not an attempt at a reply.
const STRAY: usize = 2;

impl Client {
    /// Returns whether anything came before `deadline`.
    pub(super) async fn receive(&mut self, port: &mut Port, deadline: Instant) -> Result<bool, RequestError> {
        let Ok(received) = timeout_at(deadline.into(), port.receive(&mut self.inbox)).await else {
            return Ok(false);
        };
        received.map_err(broken)?;
        self.last_heard = now();
        Ok(true)
    }

    /// Notes a sign of life. Other bytes are none: a modem sends heartbeats whatever is behind it.
    fn heard_frame(&mut self, unit: Option<u8>) {
        self.last_frame = now();
        self.half_open.heard(unit, now());
    }

    /// Waits for the gap between frames, and throws away what came since the last request ended.
    pub(super) async fn await_silence(&mut self, port: &mut Port) -> Result<(), RequestError> {
        let own_line = self.route.line.filter(|_| self.route.link.is_serial());
        let silence = own_line.map_or(Duration::ZERO, Line::silence).max(self.route.options.silence);
        let give_up = now() + self.route.timeout + silence;
        while self.inbox.len() < MOST_BYTES && now() < give_up {
            let more = match Some(self.last_heard + silence).filter(|quiet| *quiet > now()) {
                Some(quiet) => self.receive(port, quiet).await?,
                None => port.receive_waiting(&mut self.inbox).await.map_err(broken)?,
            };
            if !more {
                break;
            }
            self.last_heard = now();
        }
        self.discard_inbox();
        Ok(())
    }

    pub(super) fn discard_inbox(&mut self) {
        match self.framing {
            _ if self.inbox.is_empty() => {}
            // A dummy request that no frame can answer, so that every reply found counts as late.
            Framing::Rtu => self.note(&survey(&self.inbox, &[0, READ, 0, 0, 0, 0, 0, 0], false)),
            Framing::Mbap => {
                // The last request is over, so a reply to it is as late as any.
                let next = self.transaction.wrapping_add(1).to_be_bytes();
                let found = mbap::search(&self.inbox, &next);
                self.count_late(found.late);
                // The rest of a frame that has begun is still to come.
                if self.inbox.len() - found.used > STRAY + 1 {
                    self.inbox.drain(..found.used);
                    return;
                }
            }
        }
        self.inbox.clear();
    }

    fn count_late(&mut self, replies: u64) {
        self.overheard.late += replies;
        if replies > 0 {
            self.heard_frame(None);
        }
    }

    fn note(&mut self, survey: &Survey) {
        // What comes before our first request answers somebody else's.
        if !self.request.is_empty() {
            let is_explained = survey.reply.is_none() && (survey.short || self.stranger_in(survey).is_some());
            self.count_late(survey.late - u64::from(is_explained));
        }
        self.overheard.other_masters += survey.other_masters;
        self.overheard.noise += survey.noise;
        self.overheard.echo |= survey.echoed;
        self.echoes |= survey.echoed;
    }

    /// A unit that answered though nobody has asked it.
    fn stranger_in(&self, survey: &Survey) -> Option<u8> {
        survey.stranger.filter(|unit| !self.asked.contains(unit) && survey.other_masters == 0)
    }

    /// What came in place of a reply. A modem's heartbeat is often its registration, which is a secret.
    fn bad_reply(&self, bytes: &[u8]) -> Option<BadReply> {
        let secret = self.route.options.registration.as_ref().map(|secret| secret.reveal());
        let is_heartbeat = secret.is_some_and(|secret| {
            let start = &secret[..secret.len().min(4)];
            bytes.windows(start.len()).any(|window| window == start)
        });
        (bytes.len() > STRAY && !is_heartbeat).then(|| BadReply::of(bytes, &self.request, self.framing))
    }

    pub(super) async fn rtu_reply(
        &mut self,
        port: &mut Port,
        unit: u8,
        first_byte_by: Instant,
    ) -> Result<Bytes, RequestError> {
        let last_byte_by = first_byte_by + self.slowest_reply();
        let mut deadline = first_byte_by;
        let mut found = Survey::default();
        while found.reply.is_none() && self.inbox.len() < MOST_BYTES && self.receive(port, deadline).await? {
            found = survey(&self.inbox, &self.request, self.echoes);
            // What a gateway says of its own accord is no damaged reply: ours may yet come.
            let is_ours = self.route.link.is_serial() || self.inbox.starts_with(&self.request[..2]);
            deadline = match (found.noise, found.damaged && is_ours) {
                (0, _) => first_byte_by,
                (_, true) => self.last_heard + TAIL + self.route.line.unwrap_or_default().silence(),
                // While a frame is arriving, its time on the wire is added.
                (_, false) => self.last_heard + self.route.timeout,
            }
            .min(last_byte_by);
        }
        self.note(&found);
        if found.reply.is_some() || found.short || found.stranger.is_some() {
            self.heard_frame(Some(unit));
        }
        if let Some(pdu) = found.reply {
            // What follows the checksum is accounted for before the next request.
            return Ok(Bytes::from_iter(self.inbox.drain(..pdu.end + 2)).slice(pdu));
        }
        let bytes = std::mem::take(&mut self.inbox);
        let bytes = bytes.strip_prefix(&self.request[..]).unwrap_or(&bytes);
        Err(match (self.stranger_in(&found), self.bad_reply(bytes).filter(|_| found.noise > STRAY)) {
            (Some(answered), _) => {
                RequestError::Malformed(BadReply::new(bytes, Reason::OtherUnit { asked: unit, answered }))
            }
            (_, Some(bad_reply)) => RequestError::Crc(bad_reply),
            _ if found.short => RequestError::Short,
            _ => RequestError::Timeout(self.route.timeout),
        })
    }

    pub(super) async fn mbap_reply(
        &mut self,
        port: &mut Port,
        unit: u8,
        mut deadline: Instant,
    ) -> Result<Bytes, RequestError> {
        let last_byte_by = deadline + self.slowest_reply();
        let is_datagram = matches!(port, Port::Datagram(_));
        let mut noise = Vec::new();
        loop {
            let found = mbap::search(&self.inbox, &self.request);
            self.count_late(found.late);
            noise.extend(found.noise);
            let used: Vec<u8> = self.inbox.drain(..found.used).collect();
            if let Some(reply) = found.reply {
                self.heard_frame(Some(unit));
                return self.accept(&reply, used.into(), unit);
            }
            if is_datagram {
                // A frame never continues in the next datagram.
                noise.append(&mut self.inbox);
            }
            // After noise, the transaction id alone may be an accident.
            let begun = self.inbox.starts_with(&self.request[..if noise.is_empty() { 2 } else { 4 }]);
            if begun {
                deadline = deadline.max(self.last_heard + self.route.timeout).min(last_byte_by);
            }
            if now() >= deadline || noise.len() >= MOST_BYTES || !self.receive(port, deadline).await? {
                let rest = std::mem::take(&mut self.inbox);
                let bad_reply = if begun {
                    Some(BadReply::new(&rest, Reason::CutShort))
                } else {
                    self.bad_reply(&[noise, rest].concat())
                };
                return Err(
                    bad_reply.map_or(RequestError::Timeout(self.route.timeout), RequestError::Malformed)
                );
            }
        }
    }

    /// A wrong length may mean lost or added bytes, so such words are taken only from a gateway that
    /// erred alike in its last reply. A confirmation or an exception has no words to get wrong.
    fn accept(&mut self, reply: &mbap::Reply, bytes: Bytes, asked: u8) -> Result<Bytes, RequestError> {
        let frame = &bytes[reply.pdu.start - mbap::HEADER..];
        let refuse = |reason| Err(RequestError::Malformed(BadReply::new(frame, reason)));
        if reply.unit != asked {
            return refuse(Reason::OtherUnit { asked, answered: reply.unit });
        }
        if table_read_by(bytes[reply.pdu.start]).is_some() {
            let last = self.last_length.replace(reply.length);
            if !reply.length.is_right() && !last.is_some_and(|last| reply.length.errs_like(last)) {
                return refuse(Reason::WrongLength(reply.length));
            }
        }
        Ok(bytes.slice(reply.pdu.clone()))
    }
}
