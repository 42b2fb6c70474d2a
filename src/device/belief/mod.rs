//! Decides what to believe of each reply. Doubt needs evidence, and never hides a raise: each one ends as
//! an alarm or as `unconfirmed`. `docs/installer/replies.md` has the rules.

mod doubt;
mod evidence;
mod held;
mod landmarks;
mod pattern;
mod raise;
mod unconfirmed;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::doubt::{Doubt, Doubts};
use self::evidence::Evidence;
use self::held::{Held, LONGEST_DOUBT};
use self::landmarks::Landmarks;
pub use self::pattern::{Pattern, filler_in};
pub use self::raise::Raise;
use self::unconfirmed::Unconfirmed;
use super::clash::Clash;
use super::image::{Difference, Image};
use super::machine::Failure;
use crate::model::{Alarm, AlarmState, Block, Span};
use crate::profile::{Profile, Protocol};

/// A fault may set any number of named alarms, but not this many bits that nothing explains.
const FLOOD: usize = 12;

/// A doubted reply or raise that is not read again in this time is given up.
const ABANDONED: Duration = Duration::from_secs(30);

/// How often zeros or filler must come again: on a sound link, and on one that has made words up. A broadcast
/// needs fewer, as a whole round lies between two.
const REPEATS: [u8; 2] = [2, 5];
const ROUNDS: [u8; 2] = [1, 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Believe,
    ReadAgain,
    Reject(Rejection),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("filler ({0:04X}) in place of its words")]
    Filler(u16),
    #[error("nothing but zeros, even for its mode and clock")]
    Zeros,
    #[error("alarm words that differ wildly at each read")]
    Noise,
    #[error("two gateways send from this address; give each its own with its address switches")]
    Clash,
}

#[derive(Debug)]
pub struct Belief {
    profile: Arc<Profile>,
    evidence: Evidence,
    landmarks: Landmarks,
    /// Only a broadcast has one.
    clash: Option<Clash>,
    /// Since when every reply that could have shown life has shown none, and what the last one was filled with.
    lifeless_since: Option<Instant>,
    fill: u16,
    held: Vec<Held>,
    /// The raises that wait for a second read, each with why, and since when.
    doubted: BTreeMap<Raise, (Doubt, Instant)>,
    unconfirmed: Unconfirmed,
    pub doubts: Doubts,
}

impl Belief {
    pub fn new(profile: Arc<Profile>, saved: &AlarmState) -> Self {
        Self {
            evidence: Evidence::new(&profile),
            landmarks: Landmarks::new(&profile, saved),
            clash: (profile.protocol == Protocol::Can).then(|| Clash::new(&profile)),
            lifeless_since: None,
            fill: 0,
            held: Vec::new(),
            doubted: BTreeMap::new(),
            unconfirmed: Unconfirmed::new(),
            doubts: Doubts::default(),
            profile,
        }
    }

    /// Judges `block`, the wanted part of the reply `padded`. Also returns the raises that are to be believed
    /// whatever becomes of the rest.
    pub fn hear(
        &mut self,
        block: Block,
        padded: Block,
        difference: Difference,
        image: &Image,
        now: Instant,
    ) -> (Verdict, Vec<Raise>) {
        let profile = &*self.profile.clone();
        let telling = if block.words.len() == 1 && block.words[0] != 0 { padded } else { block };
        let pattern = Pattern::of(telling, profile).or_else(|| self.short_filler(telling, now));
        if pattern == Some(Pattern::Filler) && pattern::is_unmistakable(profile, block, image) {
            self.note_life(block, Some(false), now);
            return (self.reject_made_up(Rejection::Filler(block.words[0]), now), Vec::new());
        }
        let out_of_turn = self.clash.as_mut().is_some_and(|clash| clash.hear(block, now));
        let is_eventful = difference.eventful;
        let raises = if is_eventful { raise::raises(profile, block, image) } else { Vec::new() };
        let is_unsettled = pattern.is_some() || self.lifeless_since.is_some() || !self.held.is_empty();
        let life = is_unsettled.then(|| self.landmarks.life_in(block, pattern, image)).flatten();
        let is_made_up = |pattern| match pattern {
            _ if self.lifeless_since.is_some() => true,
            _ if !difference.is_any() => false,
            Pattern::Filler => image.beside(block).any(|(_, old, new)| old != Some(new)),
            Pattern::Zeros => life.is_some() || !self.evidence.explains_zeros(profile, block, image, now),
        };
        let doubt = match pattern.filter(|pattern| is_made_up(*pattern)) {
            Some(Pattern::Filler) => Some(Doubt::Filler),
            Some(Pattern::Zeros) => Some(Doubt::Zeros),
            None if is_eventful => self.evidence.against(profile, block, &raises, out_of_turn, image, now),
            None => None,
        };
        self.note_life(block, life.filter(|alive| *alive || doubt.is_some()), now);
        let verdict = match doubt {
            _ if self.clash.as_ref().is_some_and(|clash| clash.is_on(now)) => {
                Verdict::Reject(Rejection::Clash)
            }
            Some(doubt) => self.hold(block, doubt, life, now),
            None => Verdict::Believe,
        };
        let sure = self.sort_raises(block, raises, doubt, verdict, image, now);
        if verdict == Verdict::Believe {
            self.accept(block, is_eventful, image, now);
        }
        (verdict, sure)
    }

    /// A few equal words are nothing unusual, unless the link has lately made words up.
    fn short_filler(&self, block: Block, now: Instant) -> Option<Pattern> {
        let first = *block.words.first().filter(|_| !block.span().table().holds_bits())?;
        let is_suspect =
            self.evidence.makes_words_up(now) || (self.lifeless_since.is_some() && first == self.fill);
        (is_suspect && block.words.iter().all(|word| *word == first)).then_some(Pattern::Filler)
    }

    fn note_life(&mut self, block: Block, life: Option<bool>, now: Instant) {
        let Some(alive) = life else { return };
        self.fill = block.words[0];
        self.lifeless_since = self.lifeless_since.or(Some(now)).filter(|_| !alive);
        for held in &mut self.held {
            (held.alive, held.repeats) = (held.alive || alive, if alive { held.repeats } else { 0 });
        }
    }

    /// What looked like filler before was filler too.
    fn reject_made_up(&mut self, rejection: Rejection, now: Instant) -> Verdict {
        self.evidence.made_up_at = Some(now);
        self.doubted.retain(|_, (doubt, _)| *doubt != Doubt::Filler);
        Verdict::Reject(rejection)
    }

    /// Keeps a doubted reply, or settles the doubt if it has come before.
    fn hold(&mut self, block: Block, doubt: Doubt, life: Option<bool>, now: Instant) -> Verdict {
        let rejection =
            if doubt == Doubt::Filler { Rejection::Filler(block.words[0]) } else { Rejection::Zeros };
        let is_dead =
            doubt.is_uniform() && self.lifeless_since.is_some_and(|since| now - since >= LONGEST_DOUBT);
        if doubt.is_uniform() && self.lifeless_since.is_some_and(|since| since < now) && life.is_some() {
            self.reject_made_up(rejection, now);
        }
        let Some(place) = self.held.iter().position(|held| held.block().span() == block.span()) else {
            self.doubts.count(doubt);
            self.held.push(Held::new(block, doubt, now));
            return if is_dead { self.reject_made_up(rejection, now) } else { Verdict::ReadAgain };
        };
        let held = &mut self.held[place];
        let pairs = self.evidence.eventful(block).zip(self.evidence.eventful(held.block()));
        let words = pairs.flat_map(|(new, old)| new.words.iter().zip(old.words));
        let differing: u32 = words.map(|(new, old)| (new ^ old).count_ones()).sum();
        let agrees = match doubt {
            Doubt::Zeros | Doubt::Filler => held.words == block.words,
            Doubt::Flood => (differing as usize) < FLOOD,
            _ => differing == 0,
        };
        held.hear(block, doubt, agrees, now);
        let is_old = now - held.since >= LONGEST_DOUBT;
        let needed = if self.clash.is_some() { ROUNDS } else { REPEATS };
        let needed = needed[usize::from(self.evidence.makes_words_up(now))];
        let is_confirmed = match doubt {
            _ if is_dead => return self.reject_made_up(rejection, now),
            Doubt::Zeros | Doubt::Filler => {
                // Some devices have no landmark to ask for.
                held.repeats_alive >= needed
                    || (is_old && held.repeats >= needed && self.lifeless_since.is_none())
            }
            Doubt::Flood if is_old && !agrees => return Verdict::Reject(Rejection::Noise),
            _ => agrees || is_old,
        };
        if !is_confirmed {
            return Verdict::ReadAgain;
        }
        self.held.remove(place);
        self.lifeless_since = self.lifeless_since.filter(|_| life != Some(false));
        Verdict::Believe
    }

    /// Settles the doubted raises that this reply speaks of, and returns those of a reply in doubt that are sure.
    fn sort_raises(
        &mut self,
        block: Block,
        raises: Vec<Raise>,
        doubt: Option<Doubt>,
        verdict: Verdict,
        image: &Image,
        now: Instant,
    ) -> Vec<Raise> {
        let is_denied = |raise: &Raise| raise::is_quiet(&self.profile.fields[raise.field], block, image);
        let (mut sure, mut refuted) = (Vec::new(), Vec::new());
        for (raise, (earlier, since)) in std::mem::take(&mut self.doubted) {
            match (block.bit(raise.bit).is_some(), verdict) {
                // The summary that denied it was only read too early.
                (false, Verdict::Believe) if earlier == Doubt::AgainstSummary && !is_denied(&raise) => {
                    sure.push(raise)
                }
                (true, _) if raises.binary_search(&raise).is_err() => refuted.push((raise, earlier)),
                (true, Verdict::Believe) => {}
                (true, _) if doubt.is_some_and(|doubt| doubt != Doubt::Flood && !doubt.is_uniform()) => {
                    sure.push(raise)
                }
                _ => _ = self.doubted.insert(raise, (earlier, since)),
            }
        }
        let doubt = doubt.unwrap_or(Doubt::SecondGateway);
        // A single word may be real, whatever the link has done.
        let is_filler = doubt == Doubt::Filler && block.words.len() > 1 && self.evidence.makes_words_up(now);
        for raise in raises.into_iter().filter(|_| verdict != Verdict::Believe && !is_filler) {
            let word = raise.bit.word();
            let is_old = self.evidence.is_reversal(word, block.words[word - block.start], now);
            if matches!(doubt, Doubt::AgainstSummary | Doubt::Reversal) && !is_denied(&raise) && !is_old {
                sure.push(raise);
            } else if !sure.contains(&raise) {
                self.doubted.entry(raise).or_insert((doubt, now));
            }
        }
        refuted.into_iter().for_each(|(raise, doubt)| self.leave_unconfirmed(raise, doubt));
        sure
    }

    fn leave_unconfirmed(&mut self, Raise { field, bit }: Raise, doubt: Doubt) {
        let field = &self.profile.fields[field];
        field.id_at(bit).into_iter().for_each(|id| self.unconfirmed.add(Alarm::new(field.class, id), doubt));
    }

    /// A believed reply refutes those that were held for its words, and that is evidence against the link.
    fn accept(&mut self, block: Block, is_eventful: bool, image: &Image, now: Instant) {
        for held in self.held.extract_if(.., |held| block.span().covers(held.block().span())) {
            match held.doubt {
                _ if block.get(held.block().span()) == Some(&held.words) => {}
                Doubt::Zeros | Doubt::Filler => self.evidence.made_up_at = Some(now),
                Doubt::Flood => self.evidence.mixed_up_at = Some(now),
                _ => {}
            }
        }
        if is_eventful {
            self.evidence.remember(&self.profile, block, image, now);
            let mode = self.profile.watched.iter().map(|index| &self.profile.points[*index]);
            if mode.into_iter().any(|mode| {
                mode.bits_set(image) == Some(1) && mode.bits_set(block).is_some_and(|set| set != 1)
            }) {
                self.doubts.count(Doubt::LostLandmark);
            }
        }
        self.evidence.note_read(&self.profile, block.span());
    }

    /// The words that it wants read at once, after this verdict on the words of `read`.
    pub fn next_read(&mut self, verdict: Verdict, read: Span, image: &Image) -> Option<Span> {
        let probe = self.profile.probe();
        match verdict {
            // Without a summary the device cannot be watched, so its other words must not keep it online.
            Verdict::Reject(Rejection::Filler(_) | Rejection::Noise) => read.covers(probe).then_some(read),
            Verdict::Reject(_) => self.landmarks.elsewhere(probe, read, image).filter(|_| read.covers(probe)),
            Verdict::Believe | Verdict::ReadAgain => {
                // A raise may hang on a reply that is not uniform, so those go first.
                self.held.sort_by_key(|held| held.doubt.is_uniform());
                self.held.iter_mut().find_map(|held| {
                    let doubted = held.block().span();
                    held.next_read(|| self.landmarks.elsewhere(probe, doubted, image))
                })
            }
        }
    }

    pub fn note_failure(&mut self, failure: Failure, now: Instant) {
        match failure {
            Failure::Silence => self.evidence.lost_reply_at = Some(now),
            Failure::WrongReply => self.evidence.mixed_up_at = Some(now),
            Failure::Refusal | Failure::BrokenLink => {}
        }
    }

    /// The device is going offline. Returns the frames that were held only in case a second gateway would
    /// contradict them: none did, and they may tell why it fell silent.
    pub fn give_up(&mut self, now: Instant) -> Vec<(usize, Vec<u16>)> {
        let is_alone = !self.clash.as_ref().is_some_and(|clash| clash.was_on(now));
        for (raise, (doubt, _)) in self.doubted.extract_if(.., |_, _| is_alone).collect::<Vec<_>>() {
            self.leave_unconfirmed(raise, doubt);
        }
        let frames = self.held.extract_if(.., |held| held.doubt == Doubt::SecondGateway);
        frames.filter(|_| is_alone).map(|held| (held.start, held.words)).collect()
    }

    /// The raises that will never be confirmed, if it is time to tell of them.
    pub fn unconfirmed(&mut self, now: Instant) -> Option<(Vec<Alarm>, Doubt)> {
        self.held.retain(|held| now - held.heard_at < ABANDONED);
        for (raise, (doubt, _)) in
            Vec::from_iter(self.doubted.extract_if(.., |_, (_, since)| now - *since >= ABANDONED))
        {
            self.leave_unconfirmed(raise, doubt);
        }
        self.unconfirmed.due(now)
    }
}
