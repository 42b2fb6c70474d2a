//! The two wrappings of a Modbus message: RTU, with a checksum, and MBAP, with a transaction id.

use crc::{CRC_16_MODBUS, Crc};
use strum::VariantArray;

use crate::model::{Span, Table};

pub const READ: u8 = 0x03;
/// The function that reads each table, in the order of `Table`.
const READS: [u8; 4] = [READ, 0x04, 0x01, 0x02];
pub const WRITE_COIL: u8 = 0x05;
pub const WRITE_REGISTER: u8 = 0x06;
pub const EXCEPTION: u8 = 0x80;

/// Every request that we send is this long in RTU.
pub const RTU_REQUEST_LEN: usize = 8;

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Rtu,
    Mbap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// Always 0 in RTU.
    pub id: u16,
    pub unit: u8,
    pub pdu: &'a [u8],
}

/// Bytes that cannot begin an MBAP frame: the stream has lost its place.
#[derive(Debug, PartialEq, Eq)]
pub struct NotMbap;

impl<'a> Frame<'a> {
    pub fn encode(self, framing: Framing, out: &mut Vec<u8>) {
        out.clear();
        if framing == Framing::Mbap {
            out.extend([self.id, 0, self.pdu.len() as u16 + 1].into_iter().flat_map(u16::to_be_bytes));
        }
        out.push(self.unit);
        out.extend(self.pdu);
        if framing == Framing::Rtu {
            out.extend(CRC.checksum(out).to_le_bytes());
        }
    }

    /// The RTU frame in the first `len` bytes, if they are there and their checksum is right.
    pub fn rtu(bytes: &'a [u8], len: usize) -> Option<Self> {
        let (body, checksum) = bytes.get(..len)?.split_last_chunk()?;
        let (&unit, pdu) = body.split_first()?;
        (CRC.checksum(body) == u16::from_le_bytes(*checksum)).then_some(Self { id: 0, unit, pdu })
    }

    /// The MBAP frame at the start of `bytes` and its length, once all of it is there.
    pub fn mbap(bytes: &'a [u8]) -> Result<Option<(Self, usize)>, NotMbap> {
        let Some(([id_high, id_low, protocol @ .., len, unit], rest)) = bytes.split_first_chunk::<7>() else {
            return Ok(None);
        };
        // The protocol is 0, and so is the length's high byte, as a frame has at most 260 bytes.
        if *protocol != [0; 3] || *len < 2 {
            return Err(NotMbap);
        }
        let id = u16::from_be_bytes([*id_high, *id_low]);
        Ok(rest.get(..usize::from(*len) - 1).map(|pdu| (Self { id, unit: *unit, pdu }, 7 + pdu.len())))
    }
}

/// The table that `function` reads, if it is a read.
pub fn table_read_by(function: u8) -> Option<Table> {
    READS.iter().position(|read| *read == function).map(|place| Table::VARIANTS[place])
}

pub fn read_pdu(span: Span) -> [u8; 5] {
    request_pdu(READS[span.table() as usize], span.address() as u16, span.len() as u16)
}

/// The words that a request asks for, if it is a read.
pub fn span_asked(pdu: &[u8]) -> Option<Span> {
    let &[function, a, b, c, d] = pdu.first_chunk()?;
    Some(Span::new(
        table_read_by(function)?.word(u16::from_be_bytes([a, b])),
        u16::from_be_bytes([c, d]).into(),
    ))
}

/// What the reply to a read of these words carries.
pub fn data_of(table: Table, words: &[u16]) -> Vec<u8> {
    let pack = |bits: &[u16]| bits.iter().rev().fold(0, |byte, bit| (byte << 1) | u8::from(*bit != 0));
    if table.holds_bits() {
        words.chunks(8).map(pack).collect()
    } else {
        words.iter().flat_map(|word| word.to_be_bytes()).collect()
    }
}

/// Every request that we send is a function and two words.
pub fn request_pdu(function: u8, first: u16, second: u16) -> [u8; 5] {
    let ([a, b], [c, d]) = (first.to_be_bytes(), second.to_be_bytes());
    [function, a, b, c, d]
}
