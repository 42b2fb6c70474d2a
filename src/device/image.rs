//! The words last believed of a controller, each with the time it was read and the time it goes stale.
//! They outlast an outage, as what later replies are compared with.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::model::{Bit, Block, Moment, Span, Words};

const UNREAD: u16 = u16::MAX;

#[derive(Clone, Debug)]
pub struct Image {
    /// The ranges of the map. Their words lie end to end, as the gaps between them may be vast.
    map: Arc<[Span]>,
    words: Vec<u16>,
    /// For each word, its place in `reads`.
    sources: Vec<u16>,
    reads: Vec<Freshness>,
}

#[derive(Clone, Copy, Debug)]
struct Freshness {
    span: Span,
    at: Moment,
    /// `None` once there has been a gap in the readings.
    expires: Option<Instant>,
}

/// How a reply differs from the image. It is found once, and every stage goes by it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Difference {
    /// Whether some word has changed.
    pub changed: bool,
    /// Whether some word has not been read since the last gap, or ever.
    pub unfollowed: bool,
    /// Whether either is so of a word that can give an event.
    pub eventful: bool,
}

impl Difference {
    pub fn is_any(self) -> bool {
        self.unfollowed || self.changed
    }
}

impl Image {
    pub fn new(map: &[Span]) -> Self {
        let size = map.iter().map(|range| range.len()).sum();
        Self { map: map.into(), words: vec![0; size], sources: vec![UNREAD; size], reads: Vec::new() }
    }

    /// Where the words of `span` are kept, if one range of the map has them all.
    fn locate(&self, span: Span) -> Option<Range<usize>> {
        let place = self.map.iter().position(|range| range.covers(span))?;
        let before: usize = self.map[..place].iter().map(|range| range.len()).sum();
        Some(Span::new(before + span.start - self.map[place].start, span.len()).range())
    }

    /// The reads that gave the words of `span`, or `None` for words that were never read.
    fn reads_of(&self, span: Span) -> impl Iterator<Item = Option<&Freshness>> {
        let sources = self.locate(span).map_or(&[UNREAD][..], |kept| &self.sources[kept]);
        sources.chunk_by(|a, b| a == b).map(|run| self.reads.get(usize::from(run[0])))
    }

    /// `eventful` are the words that can give an event.
    pub fn compare(&self, block: Block, eventful: &[Span]) -> Difference {
        let (changed, unfollowed) = (self.is_changed_by(block), !self.is_followed(block.span()));
        let mut parts = eventful.iter().filter_map(|span| block.within(*span));
        let eventful = unfollowed || (changed && parts.any(|part| self.is_changed_by(part)));
        Difference { changed, unfollowed, eventful }
    }

    pub fn is_changed_by(&self, block: Block) -> bool {
        self.words(block.span()) != Some(block.words)
            && self.beside(block).any(|(_, old, new)| old.is_some_and(|old| old != new))
    }

    /// Each word of the block: its address, what was last believed of it, and what it holds.
    pub fn beside<'a>(&'a self, block: Block<'a>) -> impl Iterator<Item = (usize, Option<u16>, u16)> {
        let old = self.locate(block.span()).unwrap_or_default().map(|place| self.word_at(place));
        (block.start..).zip(old.zip(block.words)).map(|(address, (old, new))| (address, old, *new))
    }

    fn word_at(&self, place: usize) -> Option<u16> {
        (self.sources[place] != UNREAD).then(|| self.words[place])
    }

    /// A word as the block shows it, or else as it was last believed.
    pub fn latest(&self, block: Block, address: usize) -> Option<u16> {
        let span = Span::new(address, 1);
        block.get(span).map(|words| words[0]).or_else(|| self.word_at(self.locate(span)?.start))
    }

    pub fn latest_bit(&self, block: Block, bit: Option<Bit>) -> Option<bool> {
        Some(self.latest(block, bit?.word())? & bit?.mask() != 0)
    }

    /// Stores a block that lies inside a range of the map.
    pub fn store(&mut self, block: Block, at: Moment, lifetime: Duration) {
        let Some(kept) = self.locate(block.span()) else { return };
        let read = Freshness { span: block.span(), at, expires: Some(at.instant + lifetime) };
        let same = self.reads.iter().position(|earlier| earlier.span == read.span);
        let superseded = |place: &usize| {
            !self.sources[self.locate(self.reads[*place].span).unwrap_or_default()].contains(&(*place as u16))
        };
        let place = same.or_else(|| (0..self.reads.len()).find(superseded)).unwrap_or(self.reads.len());
        match self.reads.get_mut(place) {
            Some(slot) => *slot = read,
            None => self.reads.push(read),
        }
        self.words[kept.clone()].copy_from_slice(block.words);
        self.sources[kept].fill(place as u16);
    }

    /// Notes a gap in the readings, after which no word is fresh.
    pub fn expire(&mut self) {
        self.reads.iter_mut().for_each(|read| read.expires = None);
    }

    pub fn was_ever_read(&self, span: Span) -> bool {
        self.reads_of(span).all(|read| read.is_some())
    }

    /// Whether every word of `span` has been read since the last gap.
    pub fn is_followed(&self, span: Span) -> bool {
        self.reads_of(span).all(|read| read.is_some_and(|read| read.expires.is_some()))
    }

    /// When the oldest word of `span` was read, if all of them are fresh at `now`.
    pub fn read_at(&self, span: Span, now: Instant) -> Option<Moment> {
        let mut oldest: Option<Moment> = None;
        for read in self.reads_of(span) {
            let read = read.filter(|read| read.expires > Some(now))?;
            oldest = oldest.filter(|oldest| oldest.instant <= read.at.instant).or(Some(read.at));
        }
        oldest
    }
}

/// Its words, read or not: ask `read_at` which are fresh.
impl Words for Image {
    fn words(&self, span: Span) -> Option<&[u16]> {
        Some(&self.words[self.locate(span)?])
    }
}
