//! Finds the evidence against a reply: that it contradicts itself, or that its link is in trouble.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::FLOOD;
use super::doubt::Doubt;
use super::raise::{Raise, empties_a_live_field, is_quiet};
use crate::device::image::Image;
use crate::model::{Bit, Block, Classes, Span};
use crate::profile::Profile;

/// For this long after a trip, values that fall to zero surprise nobody.
const AFTER_TRIP: Duration = Duration::from_secs(3);

/// How late a reply may come.
const LATEST_REPLY: Duration = Duration::from_secs(8);

/// What "lately" means for a link that has made words up, or mixed replies up.
const DISTRUST: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
pub struct Evidence {
    /// The words whose changes are events: alarms, summaries and watched states.
    eventful: Vec<Span>,
    /// What such words held before their latest changes: when, the address and the word.
    former: VecDeque<(Instant, usize, u16)>,
    /// The classes whose summary bits have changed since their field was read.
    announced: Classes,
    tripped_at: Option<Instant>,
    pub lost_reply_at: Option<Instant>,
    pub mixed_up_at: Option<Instant>,
    pub made_up_at: Option<Instant>,
}

fn is_within(limit: Duration, then: Option<Instant>, now: Instant) -> bool {
    then.is_some_and(|then| now - then < limit)
}

impl Evidence {
    pub fn new(profile: &Profile) -> Self {
        Self { eventful: Span::merge(profile.eventful_spans(), 1), ..Self::default() }
    }

    pub fn makes_words_up(&self, now: Instant) -> bool {
        is_within(DISTRUST, self.made_up_at, now)
    }

    /// The parts of the block whose changes are events.
    pub fn eventful<'a>(&'a self, block: Block<'a>) -> impl Iterator<Item = Block<'a>> {
        self.eventful.iter().filter_map(move |span| block.within(*span))
    }

    /// The eventful words that the block changes: the address, the old word and the new.
    fn changes<'a>(&'a self, block: Block<'a>, image: &'a Image) -> impl Iterator<Item = (usize, u16, u16)> {
        let words = self.eventful(block).flat_map(|part| image.beside(part));
        words.filter_map(|(address, old, new)| Some((address, old.filter(|old| *old != new)?, new)))
    }

    /// What speaks against a block whose words differ from each other. `out_of_turn` is for CAN frames.
    pub fn against(
        &self,
        profile: &Profile,
        block: Block,
        raises: &[Raise],
        out_of_turn: bool,
        image: &Image,
        now: Instant,
    ) -> Option<Doubt> {
        let is_denied = |raise: &Raise| is_quiet(&profile.fields[raise.field], block, image);
        let is_reserved = |raise: &Raise| !profile.fields[raise.field].names.contains_key(&raise.bit);
        let first_shows =
            |live: Bit| block.bit(live) == Some(true) && !image.is_followed(Span::new(live.word(), 1));
        let gives_edge = !raises.is_empty()
            || self.changes(block, image).next().is_some()
            || profile.fields.iter().filter_map(|field| field.live).any(first_shows);
        if raises.iter().filter(|raise| is_denied(raise) || is_reserved(raise)).count() >= FLOOD {
            Some(Doubt::Flood)
        } else if gives_edge && out_of_turn {
            Some(Doubt::SecondGateway)
        } else if gives_edge && is_within(DISTRUST, self.mixed_up_at, now) {
            Some(Doubt::MixedUp)
        } else if self.changes(block, image).any(|(address, _, new)| self.is_reversal(address, new, now)) {
            Some(Doubt::Reversal)
        } else {
            let empties = profile.fields.iter().any(|field| empties_a_live_field(field, block, image));
            (empties || raises.iter().any(is_denied)).then_some(Doubt::AgainstSummary)
        }
    }

    /// Whether the word takes back a change so recent that it may be from the reply that was lost.
    pub fn is_reversal(&self, address: usize, word: u16, now: Instant) -> bool {
        let is_recent = |then| is_within(LATEST_REPLY, then, now);
        is_recent(self.lost_reply_at)
            && self
                .former
                .iter()
                .any(|(then, at, former)| (*at, *former) == (address, word) && is_recent(Some(*then)))
    }

    /// Whether each word that this block of zeros turns to zero was expected to. On a link that has made words
    /// up, a trip is not reason enough.
    pub fn explains_zeros(&self, profile: &Profile, block: Block, image: &Image, now: Instant) -> bool {
        let just_tripped = !self.makes_words_up(now) && is_within(AFTER_TRIP, self.tripped_at, now);
        image.beside(block).all(|(address, old, _)| {
            let holds = |span: Span| span.range().contains(&address);
            let field = profile.fields.iter().find(|field| field.holds(address));
            let is_live = field.is_some_and(|field| image.latest_bit(block, field.live) == Some(true));
            match (old, field) {
                (Some(0), _) => true,
                // An active class's alarms and the core values are seldom all zero.
                (None, Some(_)) => !is_live,
                (None, None) => {
                    profile.summary.is_some_and(holds) || !profile.core.iter().copied().any(holds)
                }
                (Some(_), Some(field)) => self.announced.contains(field.class) && !is_live,
                (Some(_), None) => just_tripped && !profile.summary.is_some_and(holds),
            }
        })
    }

    /// Takes in a believed block, before the image does.
    pub fn remember(&mut self, profile: &Profile, block: Block, image: &Image, now: Instant) {
        while self.former.pop_front_if(|(changed_at, ..)| now - *changed_at >= LATEST_REPLY).is_some() {}
        let changes = Vec::from_iter(self.changes(block, image));
        for (address, old, new) in changes {
            self.former.push_back((now, address, old));
            for field in &profile.fields {
                let bits = field.live.iter().chain(&field.latch);
                for bit in bits.filter(|bit| bit.word() == address && (old ^ new) & bit.mask() != 0) {
                    self.announced.set(field.class, true);
                    let tripped = new & bit.mask() != 0 && field.class.trips();
                    self.tripped_at = tripped.then_some(now).or(self.tripped_at);
                }
            }
        }
    }

    /// Notes which fields a believed block has completed.
    pub fn note_read(&mut self, profile: &Profile, read: Span) {
        for field in profile.fields.iter().filter(|field| read.range().contains(&(field.span.end - 1))) {
            self.announced.set(field.class, false);
        }
    }
}
