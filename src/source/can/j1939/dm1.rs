//! DM1, the message in which an ECU lists its active faults: two bytes of lamps, and four bytes for each fault.

use crate::model::FaultCode;
use crate::profile::SpnOrder;

pub const PGN: u32 = 65226;

/// The lamps are all off, and the list is empty.
pub const NO_FAULTS: [u8; 6] = [0, 0xFF, 0, 0, 0, 0];

const LAMP_BYTES: usize = 2;
const NOT_AVAILABLE: u32 = (1 << 19) - 1;

/// The faults that lie whole in these bytes; `None` if there is not room for one, or the message says nothing.
pub fn faults(message: &[u8], order: SpnOrder) -> Option<Vec<FaultCode>> {
    let (entries, _) = message.get(LAMP_BYTES..)?.as_chunks::<4>();
    let fault = |&[first, second, third, _count]: &[u8; 4]| {
        let [first, second, rest] = [first, second, third >> 5].map(u32::from);
        let spn = match order {
            SpnOrder::LowFirst => first | (second << 8) | (rest << 16),
            SpnOrder::HighFirst => (first << 11) | (second << 3) | rest,
        };
        (1..NOT_AVAILABLE).contains(&spn).then(|| FaultCode::with_mode(spn, third & 0x1F))
    };
    let says_something = !entries.is_empty() && message.iter().any(|byte| *byte != 0xFF);
    says_something.then(|| entries.iter().filter_map(fault).collect())
}

/// The message with this byte of lamps and these faults, each of which has occurred once.
pub fn message(lamps: u8, faults: &[FaultCode], order: SpnOrder) -> Vec<u8> {
    let entry = |&FaultCode { spn, fmi, .. }: &FaultCode| {
        let [first, second, rest] = match order {
            SpnOrder::LowFirst => [spn, spn >> 8, spn >> 16],
            SpnOrder::HighFirst => [spn >> 11, spn >> 3, spn],
        };
        [first as u8, second as u8, (rest << 5) as u8 | fmi.unwrap_or_default(), 1]
    };
    let entries = faults.iter().map(entry).chain(faults.is_empty().then_some([0; 4]));
    [lamps, 0xFF].into_iter().chain(entries.flatten()).collect()
}
