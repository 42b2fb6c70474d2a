//! Get, GetNext and GetBulk, as RFC 3416 has them. Nothing can be set.

use async_snmp::{
    ErrorIndex, OutboundErrorStatus as Status, Pdu, PduType, ResponsePdu, Value, VarBind, Version,
};

use super::rows::Rows;
use super::tree::Tree;

/// The most that a message adds to its bindings: in SNMPv3, with the longest name and digest.
const WRAPPING: usize = 200;

/// The reply to a GetBulk ends where it would no longer fit an Ethernet frame.
const UNFRAGMENTED: usize = 1472;

/// `None` if it is no request. `largest` is the size of the largest message that the manager takes.
pub fn respond(request: &Pdu, largest: usize, tree: &Tree, rows: &Rows) -> Option<Pdu> {
    let (asked, room) = (request.varbinds(), largest.saturating_sub(WRAPPING));
    let reply = |status, index, bindings| {
        ResponsePdu::new(Version::V2c, request.request_id(), status, index, bindings).ok().map(Pdu::from)
    };
    let get = |asked: &VarBind| VarBind::new(asked.oid.clone(), tree.get(&asked.oid, rows));
    let next = |asked: &VarBind| tree.next(&asked.oid, rows);
    let (bindings, is_whole) = match request.pdu_type() {
        PduType::GetRequest => fitting(asked.iter().map(get), room),
        PduType::GetNextRequest => fitting(asked.iter().map(next), room),
        PduType::GetBulkRequest => {
            let (singles, repetitions) = request.get_bulk_fields()?;
            let (singles, repeated) = asked.split_at(asked.len().min(singles as usize));
            let advance = |row: &[VarBind]| {
                let is_over = row.iter().all(|binding| binding.value == Value::EndOfMibView);
                (!is_over).then(|| Vec::from_iter(row.iter().map(next)))
            };
            let repeats = std::iter::successors(advance(repeated), |row| advance(row));
            let all = singles.iter().map(next).chain(repeats.take(repetitions as usize).flatten());
            (fitting(all, room.min(UNFRAGMENTED - WRAPPING)).0, true)
        }
        PduType::SetRequest if asked.is_empty() => (Vec::new(), true),
        PduType::SetRequest => {
            return reply(Status::NotWritable, ErrorIndex::new(1, asked.len()).ok(), asked.into());
        }
        _ => return None,
    };
    if is_whole { reply(Status::NoError, None, bindings) } else { reply(Status::TooBig, None, Vec::new()) }
}

/// As many as fit in `room` bytes, and whether they are all.
fn fitting(bindings: impl Iterator<Item = VarBind>, room: usize) -> (Vec<VarBind>, bool) {
    let mut size = 0;
    let fits = |binding: &VarBind| {
        size += binding.encoded_size();
        size <= room
    };
    let taken = bindings.take_while(fits).collect();
    (taken, size <= room)
}
