//! The alarm bits that a reply raises, and whether the summary bits agree with them.

use crate::device::image::Image;
use crate::model::{Bit, Block};
use crate::profile::{Field, Profile};

/// An alarm bit that was clear, or had never been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Raise {
    /// Its field's place in the profile.
    pub field: usize,
    pub bit: Bit,
}

pub fn raises(profile: &Profile, block: Block, image: &Image) -> Vec<Raise> {
    let mut raises = Vec::new();
    for (place, field) in profile.fields.iter().enumerate() {
        let words = block.within(field.span).into_iter().flat_map(|part| image.beside(part));
        for (address, old, new) in words.filter(|(_, old, new)| *old != Some(*new)) {
            let rose = field.alarms_in(address, new) & !old.map_or(0, |old| field.alarms_in(address, old));
            let bits = (0..16).map(|index| Bit::new(address, index)).filter(|bit| rose & bit.mask() != 0);
            raises.extend(bits.map(|bit| Raise { field: place, bit }));
        }
    }
    raises
}

/// Whether the summary bits say that nothing is set in the field.
pub fn is_quiet(field: &Field, block: Block, image: &Image) -> bool {
    let mut bits = field.live.iter().chain(&field.latch);
    field.has_summary() && bits.all(|bit| image.latest_bit(block, Some(*bit)) == Some(false))
}

/// Whether the block clears the field's last alarm while the summary says that one is active.
pub fn empties_a_live_field(field: &Field, block: Block, image: &Image) -> bool {
    let holds = |address, word: Option<u16>| word.is_some_and(|word| field.alarms_in(address, word) != 0);
    let mut before = block.within(field.span).into_iter().flat_map(|part| image.beside(part));
    image.latest_bit(block, field.live) == Some(true)
        && before.any(|(address, old, _)| holds(address, old))
        && !field.addresses().any(|address| holds(address, image.latest(block, address)))
}
