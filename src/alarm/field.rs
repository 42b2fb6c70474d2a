//! Follows one class: its summary bits, and its field, which may arrive in several reads.

use super::Ledger;
use crate::model::{Alarm, Bit, Block, Change, Edge, Sighting, UNIDENTIFIED};
use crate::profile::Field;

#[derive(Debug)]
pub(super) struct FieldWatch {
    pub live: bool,
    /// The live and self-locked bits, if they have been read since the last gap.
    summary: [Option<bool>; 2],
    /// Whether a summary bit was seen to change. If so, what the field then shows is fresh news,
    /// even if it has never been read before.
    witnessed: bool,
    /// The field's words, if they have been read since the last gap.
    words: Vec<Option<u16>>,
    /// Whether the field has shown a bit since the latch was last seen clear.
    explained: bool,
    inquiry: Option<Inquiry>,
}

/// A latch has risen, and nothing has named the fault yet.
#[derive(Debug)]
struct Inquiry {
    /// The field's words that have not been read since.
    unread: Vec<usize>,
    sighting: Sighting,
}

impl FieldWatch {
    pub fn new(field: &Field) -> Self {
        let words = vec![None; field.span.len()];
        Self { live: false, summary: [None; 2], witnessed: false, words, explained: false, inquiry: None }
    }

    pub fn forget(&mut self) {
        self.summary = [None; 2];
        self.witnessed = false;
        self.words.fill(None);
    }

    pub fn observe(&mut self, field: &Field, block: Block, first_sight: Sighting, ledger: &mut Ledger) {
        let part = block.within(field.span);
        // Only a later request than the one that showed the latch can show that nothing names it.
        if let (Some(inquiry), Some(part)) = (&mut self.inquiry, part) {
            inquiry.unread.retain(|word| !part.span().range().contains(word));
        }
        let changed = self.read_summary(field, block, first_sight, ledger);
        if let Some(part) = part {
            self.read_field(field, part, first_sight, ledger);
        }
        self.conclude_inquiry(field, ledger);

        let standing = &ledger.standing;
        let active = self.live || standing.latched.contains(&field.class) || standing.any_active(field.class);
        let attention = &mut ledger.findings.attention;
        attention.active.set(field.class, active);
        attention
            .urgent
            .set(field.class, changed && (self.inquiry.is_some() || !block.span().covers(field.span)));
    }

    /// Returns whether the summary says that the field has changed.
    fn read_summary(
        &mut self,
        field: &Field,
        block: Block,
        first_sight: Sighting,
        ledger: &mut Ledger,
    ) -> bool {
        let [live, latch] = [field.live, field.latch].map(|bit| block.bit(bit?));
        let sighting = if self.summary[1].is_some() { Sighting::default() } else { first_sight };
        let mut changed = false;
        for (known, read) in self.summary.iter_mut().zip([live, latch]) {
            let Some(set) = read else { continue };
            let was_set = known.replace(set);
            self.witnessed |= was_set == Some(!set);
            // A bit that falls has nothing to tell of a field in which nothing is set.
            changed |= was_set != Some(set) && (set || ledger.standing.any_active(field.class));
        }
        self.live = live.unwrap_or(self.live);

        let Some(latched) = latch else { return changed };
        if latched != ledger.standing.latched.contains(&field.class) {
            ledger.record(Change::Latch { edge: Edge::to(latched), class: field.class }, sighting);
            if latched && !sighting.initial {
                self.inquiry = Some(Inquiry { unread: field.span.range().collect(), sighting });
            }
        }
        self.explained &= latched;
        changed
    }

    fn read_field(&mut self, field: &Field, part: Block, first_sight: Sighting, ledger: &mut Ledger) {
        self.explained |= part.words.iter().any(|word| *word != 0);
        let known = &mut self.words[part.start - field.span.start..];
        let mut changes = Vec::new();
        for ((known, &word), address) in known.iter_mut().zip(part.words).zip(part.start..) {
            match known.replace(word) {
                Some(old) if old == word => {}
                Some(old) => changes.push((address, old ^ word, Sighting::default())),
                None if word == 0 && !ledger.standing.any_active(field.class) => {}
                None if self.witnessed => changes.push((address, u16::MAX, Sighting::default())),
                None => changes.push((address, u16::MAX, first_sight)),
            }
        }
        for (address, changed, sighting) in changes {
            for bit in (0..16).map(|index| Bit::new(address, index)).filter(|bit| changed & bit.mask() != 0) {
                let Some(id) = field.id_at(bit) else { continue };
                let Some(active) = self.any_set(field, field.bits_of(&id).chain([bit])) else { continue };
                let alarm = Alarm { class: field.class, id };
                if active != ledger.standing.is_active(&alarm) {
                    ledger.record(Change::Alarm { edge: Edge::to(active), alarm }, sighting);
                }
            }
        }
    }

    /// Whether any of the bits is set; `None` if that hangs on a word that has not been read.
    fn any_set(&self, field: &Field, bits: impl Iterator<Item = Bit>) -> Option<bool> {
        let mut answer = Some(false);
        for bit in bits {
            match self.words[bit.word() - field.span.start] {
                Some(word) if word & bit.mask() != 0 => return Some(true),
                Some(_) => {}
                None => answer = None,
            }
        }
        answer
    }

    fn conclude_inquiry(&mut self, field: &Field, ledger: &mut Ledger) {
        let explained = self.explained;
        let Some(inquiry) = self.inquiry.take_if(|inquiry| explained || inquiry.unread.is_empty()) else {
            return;
        };
        if !explained {
            for edge in [Edge::Raised, Edge::Cleared] {
                let alarm = Alarm { class: field.class, id: UNIDENTIFIED.into() };
                ledger
                    .record(Change::Alarm { edge, alarm }, Sighting { transient: true, ..inquiry.sighting });
            }
        }
    }
}
