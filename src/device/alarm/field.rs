//! Follows one class: its summary bits, and its field, which may arrive in several reads.

use super::Ledger;
use crate::model::{Alarm, Bit, Block, Change, Edge, TimeQuality, UNIDENTIFIED};
use crate::profile::Field;

/// How many summaries a search waits for its field. The field is asked for first, so one that has not come by
/// then is not coming.
const SUMMARIES_TO_WAIT: u8 = 6;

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
    /// Whether an alarm has been active since the summary bits were last seen clear.
    explained: bool,
    search: Option<FaultSearch>,
}

/// A summary bit is set, and the field has yet to name the fault.
#[derive(Debug)]
struct FaultSearch {
    /// The field's words that have not been read since.
    unread: Vec<usize>,
    summaries: u8,
    time_quality: TimeQuality,
}

impl FieldWatch {
    pub fn new(field: &Field) -> Self {
        let words = vec![None; field.span.len()];
        Self { live: false, summary: [None; 2], witnessed: false, words, explained: false, search: None }
    }

    pub fn forget(&mut self) {
        self.summary = [None; 2];
        self.witnessed = false;
        self.words.fill(None);
    }

    /// Whether only a change in its words can give an event.
    pub fn is_at_rest(&self) -> bool {
        !self.live && !self.explained && self.search.is_none()
    }

    /// Raises one alarm, as if a read had shown its bit and no other change.
    pub fn raise(&mut self, field: &Field, bit: Bit, first_read_quality: TimeQuality, ledger: &mut Ledger) {
        let known = self.words[bit.word() - field.span.start].as_mut().map(|word| *word |= bit.mask());
        let time_quality =
            if known.is_some() || self.witnessed { TimeQuality::default() } else { first_read_quality };
        field
            .id_at(bit)
            .into_iter()
            .for_each(|id| ledger.set(&Alarm::new(field.class, id), true, time_quality));
        self.explained = true;
    }

    pub fn observe(
        &mut self,
        field: &Field,
        block: Block,
        first_read_quality: TimeQuality,
        ledger: &mut Ledger,
    ) {
        let part = block.within(field.span).filter(|part| part.span().range().any(|word| field.holds(word)));
        let [live, latch] = [field.live, field.latch].map(|bit| block.bit(bit?));
        let summarised = live.or(latch).is_some();
        // Only a later request than the one that showed the summary can show that nothing names it.
        if let Some(search) = &mut self.search {
            search.unread.retain(|word| !block.span().range().contains(word));
            search.summaries = search.summaries.saturating_add(summarised.into());
        }
        let was_searching = self.search.is_some();
        let time_quality =
            if self.summary == [None; 2] { first_read_quality } else { TimeQuality::default() };
        let changed = self.read_summary(field, [live, latch], time_quality, ledger);
        if let Some(part) = part {
            self.read_field(field, part, first_read_quality, ledger);
        }
        if summarised || part.is_some() {
            self.follow_unidentified(field, live, time_quality, ledger);
        }

        let alarm_state = &ledger.alarm_state;
        let active =
            self.live || alarm_state.latched.contains(&field.class) || alarm_state.any_reported(field.class);
        let search_began = self.search.is_some() && !was_searching;
        let attention = &mut ledger.findings.attention;
        attention.active.set(field.class, active);
        attention.urgent.set(field.class, search_began || (changed && !block.span().covers(field.span)));
    }

    /// Returns whether the summary says that the field has changed.
    fn read_summary(
        &mut self,
        field: &Field,
        [live, latch]: [Option<bool>; 2],
        time_quality: TimeQuality,
        ledger: &mut Ledger,
    ) -> bool {
        let mut changed = false;
        for (known, read) in self.summary.iter_mut().zip([live, latch]) {
            let Some(set) = read else { continue };
            let was_set = known.replace(set);
            self.witnessed |= was_set == Some(!set);
            // A bit that falls has nothing to tell of a field in which nothing is set.
            changed |= was_set != Some(set) && (set || ledger.alarm_state.any_named(field.class));
        }
        self.live = live.unwrap_or(self.live);
        self.explained &= self.summary.contains(&Some(true)) || ledger.alarm_state.any_reported(field.class);

        if let Some(latched) = latch.filter(|set| *set != ledger.alarm_state.latched.contains(&field.class)) {
            ledger.record(Change::Latch { edge: Edge::to(latched), class: field.class }, time_quality);
            if latched && !time_quality.initial && !self.explained {
                self.search = Some(FaultSearch::new(field, time_quality));
            }
        }
        changed
    }

    fn read_field(
        &mut self,
        field: &Field,
        part: Block,
        first_read_quality: TimeQuality,
        ledger: &mut Ledger,
    ) {
        let active = (part.start..).zip(part.words).map(|(address, word)| field.active_bits(address, *word));
        let known = &mut self.words[part.start - field.span.start..];
        let mut changes = Vec::new();
        for ((known, word), address) in known.iter_mut().zip(active).zip(part.start..) {
            match known.replace(word) {
                Some(old) if old == word => {}
                Some(old) => changes.push((address, old ^ word, TimeQuality::default())),
                None if word == 0 && !ledger.alarm_state.any_reported(field.class) => {}
                None if self.witnessed => changes.push((address, u16::MAX, TimeQuality::default())),
                None => changes.push((address, u16::MAX, first_read_quality)),
            }
        }
        for (address, changed, time_quality) in changes {
            for bit in (0..16).map(|index| Bit::new(address, index)).filter(|bit| changed & bit.mask() != 0) {
                let Some(id) = field.id_at(bit) else { continue };
                let Some(active) = self.any_set(field, field.bits_of(&id).chain([bit])) else { continue };
                let alarm = Alarm::new(field.class, id);
                if active != ledger.alarm_state.is_active(&alarm) {
                    ledger.record(Change::Alarm { edge: Edge::to(active), alarm }, time_quality);
                    self.explained = true;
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

    /// Holds `unidentified` active while the live bit is set and nothing names the fault. A fault that
    /// has gone before anything named it gets both edges at once. `live` is what this very read showed.
    fn follow_unidentified(
        &mut self,
        field: &Field,
        live: Option<bool>,
        time_quality: TimeQuality,
        ledger: &mut Ledger,
    ) {
        let alarm = || Alarm::new(field.class, UNIDENTIFIED);
        let named = ledger.alarm_state.any_named(field.class);
        let held = ledger.alarm_state.any_reported(field.class) && ledger.alarm_state.is_active(&alarm());
        if held && (named || live == Some(false)) {
            ledger.record(Change::Alarm { edge: Edge::Cleared, alarm: alarm() }, time_quality);
        }
        if named || held {
            (self.explained, self.search) = (true, None);
            return;
        }
        // When a name has just gone, the live bit may be about to follow: it must be seen set once more.
        let awaits_summary = self.explained && live.is_none();
        match self.search.take_if(|search| search.is_over() && !awaits_summary) {
            Some(search) if self.live => {
                ledger.record(Change::Alarm { edge: Edge::Raised, alarm: alarm() }, search.time_quality);
                self.explained = true;
            }
            Some(search) if !self.explained => {
                let time_quality = TimeQuality { transient: true, ..search.time_quality };
                for edge in [Edge::Raised, Edge::Cleared] {
                    ledger.record(Change::Alarm { edge, alarm: alarm() }, time_quality);
                }
            }
            None if live == Some(true) => {
                _ = self.search.get_or_insert_with(|| FaultSearch::new(field, time_quality))
            }
            _ if live == Some(false) && self.explained => self.search = None,
            _ => {}
        }
    }
}

impl FaultSearch {
    fn new(field: &Field, time_quality: TimeQuality) -> Self {
        Self { unread: field.addresses().collect(), summaries: 0, time_quality }
    }

    fn is_over(&self) -> bool {
        self.unread.is_empty() || self.summaries >= SUMMARIES_TO_WAIT
    }
}
