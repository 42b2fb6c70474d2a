//! Answers a Modbus request as the simulated controllers would, faults included. It does no I/O.

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use bytes::Bytes;
use tokio_modbus::{ExceptionCode, Request};

use super::faults::Faults;
use super::genset::Genset;
use super::plant::SimulatedPlant;
use crate::config::Line;
use crate::model::Span;
use crate::profile::Write;
use crate::source::modbus::frame::{
    EXCEPTION, Frame, Framing, READ, RTU_REQUEST_LEN, WRITE_COIL, WRITE_REGISTER, data_of, request_pdu,
    span_asked,
};

/// A paced reply arrives in pieces of this many bytes, as through a UART's buffer.
const PIECE: usize = 16;

#[derive(Clone, Debug)]
pub struct Responder {
    pub framing: Framing,
    pub sets: Range<usize>,
    pub line: Option<Line>,
    pub turnaround: Duration,
}

#[derive(Debug)]
pub enum Response {
    /// Pieces to send, each with its delay from the request's arrival.
    Send(Vec<(Duration, Vec<u8>)>),
    HangUp,
    FallSilent,
}

impl Responder {
    pub fn respond(&self, request: Frame, plant: &mut SimulatedPlant) -> Response {
        let SimulatedPlant { sets, faults, random, requests, .. } = plant;
        let function = request.pdu.first().copied().unwrap_or_default();
        *requests.entry(function).or_default() += 1;
        let made_up = faults.made_up_word(random);
        let mut happens = |chance: f64| chance > 0.0 && random.f64() < chance;
        if happens(faults.hangup) {
            return Response::HangUp;
        }
        if happens(faults.half_open) {
            return Response::FallSilent;
        }
        let set = sets[self.sets.clone()]
            .iter_mut()
            .find(|set| set.controller.address == request.unit && set.controller.powered);
        let reply = match set {
            None => faults.gateway.then_some(Err(ExceptionCode::GatewayTargetDevice)),
            Some(_) if happens(faults.busy) => Some(Err(ExceptionCode::ServerDeviceBusy)),
            Some(set) => {
                let is_read = span_asked(request.pdu).is_some();
                let replayed = is_read && happens(faults.replay);
                let reply = answer(set, request.pdu, faults).map(|pdu| {
                    if is_read { spoil(pdu, made_up, replayed, &mut set.controller.last_reply) } else { pdu }
                });
                Some(reply).filter(|_| !happens(faults.drop))
            }
        };
        let pdu = reply.map(|reply| reply.unwrap_or_else(|code| vec![function | EXCEPTION, code.into()]));
        Response::Send(self.transmit(request, pdu.as_deref(), faults, random))
    }

    fn transmit(
        &self,
        request: Frame,
        pdu: Option<&[u8]>,
        faults: &Faults,
        random: &mut fastrand::Rng,
    ) -> Vec<(Duration, Vec<u8>)> {
        let rtu = self.framing == Framing::Rtu;
        let encode = |frame: Frame| {
            let mut bytes = Vec::new();
            frame.encode(self.framing, &mut bytes);
            bytes
        };
        let character = self.line.map_or(Duration::ZERO, Line::character);
        let heard = character * RTU_REQUEST_LEN as u32;
        let mut runs = Vec::from_iter((rtu && faults.echo).then(|| (heard, encode(request))));
        let Some(pdu) = pdu else { return runs };

        let mut reply = encode(Frame { pdu, ..request });
        let dice = random.usize(..);
        let mut happens = |chance: f64| chance > 0.0 && random.f64() < chance;
        if happens(faults.corrupt) {
            // TCP and UDP have checksums, so only a confused gateway garbles a reply there.
            let at = if rtu { dice % reply.len() } else { 2 };
            reply[at] ^= 1 << (dice / 1000 % 8);
        }
        if happens(faults.truncate) {
            reply.truncate(1 + dice % (reply.len() - 1));
        }
        if rtu && happens(faults.stray) {
            reply
                .insert(if dice & 1 == 0 { 0 } else { reply.len() }, if dice & 2 == 0 { 0x00 } else { 0xFF });
        }
        if rtu && happens(faults.other_master) {
            let exchange = [&request_pdu(READ, 0, 2)[..], &[READ, 4, 0, 1, 0, 2]];
            reply.splice(..0, exchange.into_iter().flat_map(|pdu| encode(Frame { id: 0, unit: 99, pdu })));
        }
        let lateness = if happens(faults.late) {
            faults.late_by.unwrap_or(Duration::from_millis(700))
        } else {
            Duration::ZERO
        };
        let mut at = heard + self.turnaround + faults.slow + lateness;
        for _ in 0..=u8::from(happens(faults.repeat)) {
            for piece in reply.chunks(if rtu && self.line.is_some() { PIECE } else { reply.len() }) {
                at += character * piece.len() as u32;
                runs.push((at, piece.to_vec()));
            }
            at += Duration::from_millis(10);
        }
        runs
    }
}

/// What a confused gateway makes of the reply to a read.
fn spoil(mut pdu: Vec<u8>, made_up: Option<u16>, replayed: bool, last: &mut Option<Vec<u8>>) -> Vec<u8> {
    if let Some(earlier) = last.replace(pdu.clone()).filter(|_| replayed) {
        return earlier;
    }
    if let Some(word) = made_up {
        pdu[2..]
            .iter_mut()
            .zip(word.to_be_bytes().into_iter().cycle())
            .for_each(|(byte, filler)| *byte = filler);
    }
    pdu
}

fn answer(set: &mut Genset, pdu: &[u8], faults: &Faults) -> Result<Vec<u8>, ExceptionCode> {
    if let Some(span) = span_asked(pdu) {
        let data = read(set, span, faults)?;
        return Ok([pdu[0], data.len() as u8].into_iter().chain(data).collect());
    }
    if !matches!(pdu.first(), Some(&(READ | WRITE_COIL | WRITE_REGISTER))) {
        return Err(ExceptionCode::IllegalFunction);
    }
    let write = match Request::try_from(Bytes::copy_from_slice(pdu)) {
        Ok(Request::WriteSingleCoil(address, on)) => Write::Coil { address, on },
        Ok(Request::WriteSingleRegister(address, value)) => Write::Register { address, value },
        _ => return Err(ExceptionCode::IllegalDataValue),
    };
    if set.obey(write) { Ok(pdu.to_vec()) } else { Err(ExceptionCode::IllegalDataAddress) }
}

fn read(set: &Genset, mut span: Span, faults: &Faults) -> Result<Vec<u8>, ExceptionCode> {
    let controller = &set.controller;
    let hit = |words: &Option<RangeInclusive<u16>>| {
        words.as_ref().and_then(|words| {
            span.overlap(Span { start: (*words.start()).into(), end: usize::from(*words.end()) + 1 })
        })
    };
    if !controller.profile.words.iter().any(|range| range.table() == span.table()) {
        return Err(ExceptionCode::IllegalFunction);
    }
    if !(1..=controller.profile.max_read).contains(&span.len()) {
        return Err(ExceptionCode::IllegalDataValue);
    }
    if controller.profile.range_around(span).is_none() || hit(&faults.refuse).is_some() {
        return Err(ExceptionCode::IllegalDataAddress);
    }
    span.end = hit(&faults.short).map_or(span.end, |missing| missing.start);
    Ok(data_of(span.table(), &controller.words(span)))
}
