//! Finds replies of all zeros or of filler, which a gateway makes up when it has lost its controller.

use std::collections::BTreeSet;

use super::FLOOD;
use super::raise::is_quiet;
use crate::device::image::Image;
use crate::model::Block;
use crate::profile::Profile;

/// A storm can fill a few alarm words alike, but not more than this.
const LONGEST_STORM: usize = 8;

/// Words that gateways are known to fill with, which give even a short reply away.
const USUAL_FILLERS: [u16; 8] = [0xFFFF, 0xFFFE, 0x7FFF, 0x7FFE, 0x8000, 0x5555, 0xAAAA, 0xDEAD];

/// Three phases and their mean may well be equal, so it takes one more.
const EQUAL_VALUES: usize = 5;

/// Coils that repeat one word's worth of bits are filler from this many on.
const FILLED_COILS: usize = 4 * 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    Zeros,
    /// One word, or one pair of words, over and over.
    Filler,
}

impl Pattern {
    pub fn of(block: Block, profile: &Profile) -> Option<Self> {
        let (span, words) = (block.span(), block.words);
        let repeats = |period: usize| words.iter().zip(words.iter().skip(period)).all(|(a, b)| a == b);
        let first = *words.first()?;
        if span.table().holds_bits() {
            // Coils that are all off, or all on, are nothing unusual, unless those of the mode are among them.
            let is_telling =
                words.len() >= FILLED_COILS && profile.mode().is_some_and(|mode| span.covers(mode.span));
            let pattern = if words.contains(&1) { Self::Filler } else { Self::Zeros };
            return (is_telling && repeats(16)).then_some(pattern);
        }
        if !repeats(1) {
            return (words.len() >= 2 * EQUAL_VALUES && repeats(2)).then_some(Self::Filler);
        }
        let is_mixed = || {
            let points = profile.points.values().filter(|point| span.covers(point.span));
            let units: BTreeSet<_> = points.map(|point| &point.measurement.unit).collect();
            units.len() > 1 || profile.eventful_spans().any(|bits| bits.overlap(span).is_some())
        };
        let is_filler = || {
            USUAL_FILLERS.contains(&first) || words.len() >= EQUAL_VALUES || (words.len() > 1 && is_mixed())
        };
        if first == 0 { Some(Self::Zeros) } else { is_filler().then_some(Self::Filler) }
    }
}

/// Whether a block that repeats one word cannot be a controller's: it has several modes, or a flood of alarms
/// that fills many words or that the summary denies.
pub fn is_unmistakable(profile: &Profile, block: Block, image: &Image) -> bool {
    let is_long = block.words.len() > LONGEST_STORM;
    let fields = profile.fields.iter().filter(|field| is_long || is_quiet(field, block, image));
    let alarms =
        fields.filter_map(|field| Some((field, block.within(field.span)?))).flat_map(|(field, part)| {
            (part.start..).zip(part.words).map(|(address, word)| field.alarms_in(address, *word).count_ones())
        });
    alarms.sum::<u32>() as usize >= FLOOD
        || profile.watched.iter().any(|index| profile.points[*index].is_in_several_states(block))
}

/// The word that a block is filled with, if that is unmistakable with no earlier reply to go by.
pub fn filler_in(profile: &Profile, block: Block) -> Option<u16> {
    let repeats = Pattern::of(block, profile) == Some(Pattern::Filler);
    (repeats && is_unmistakable(profile, block, &Image::new(&profile.words))).then(|| block.words[0])
}
