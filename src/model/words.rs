//! Places in a device's image of 16-bit words. Modbus's four tables lie in it one after another, so
//! one number names any word. A coil or a discrete input is a word that holds 0 or 1.

use std::fmt;
use std::ops::Range;

use strum::{Display, EnumString, IntoStaticStr, VariantArray};

/// More than a table's 65,536 addresses, so that no two tables touch and no request joins them.
const TABLE_DISTANCE: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Table {
    Holding,
    Input,
    Coil,
    Discrete,
}

impl Table {
    pub fn of(word: usize) -> Self {
        Self::VARIANTS.get(word / TABLE_DISTANCE).copied().unwrap_or(Self::Discrete)
    }

    /// The word of the image that has this address in the table.
    pub fn word(self, address: u16) -> usize {
        self as usize * TABLE_DISTANCE + usize::from(address)
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    /// How many bits of the image lie from one bit of the table to the next.
    pub fn bit_step(self) -> usize {
        if self.holds_bits() { 16 } else { 1 }
    }
}

/// The words from `start` up to, but without, `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn new(start: usize, len: usize) -> Self {
        Self { start, end: start + len }
    }

    pub fn len(self) -> usize {
        self.end - self.start
    }

    pub fn table(self) -> Table {
        Table::of(self.start)
    }

    /// Where it starts in its table.
    pub fn address(self) -> usize {
        self.start - self.table().word(0)
    }

    /// How many bytes a reply needs for it.
    pub fn bytes(self) -> usize {
        if self.table().holds_bits() { self.len().div_ceil(8) } else { 2 * self.len() }
    }

    /// Whether an RTU reply for the one would pass for a reply for the other.
    pub fn looks_like(self, other: Self) -> bool {
        self.table() == other.table() && self.bytes() == other.bytes()
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }

    pub fn covers(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub fn overlap(self, other: Self) -> Option<Self> {
        let shared = Self { start: self.start.max(other.start), end: self.end.min(other.end) };
        (shared.start < shared.end).then_some(shared)
    }

    /// The smallest span that covers both.
    pub fn join(self, other: Self) -> Self {
        Self { start: self.start.min(other.start), end: self.end.max(other.end) }
    }

    /// `0-1, 7`, for a message.
    pub fn list(spans: &[Self]) -> String {
        spans.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")
    }

    /// Sorts spans and joins those that overlap or lie fewer than `distance` words apart.
    pub fn merge(spans: impl IntoIterator<Item = Self>, distance: usize) -> Vec<Self> {
        let mut spans: Vec<Self> = spans.into_iter().collect();
        spans.sort_unstable();
        spans.dedup_by(|next, kept| {
            let near = next.start < kept.end + distance;
            if near {
                *kept = kept.join(*next);
            }
            near
        });
        spans
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.table() != Table::Holding {
            write!(f, "{}:", self.table())?;
        }
        match self.len() {
            0 | 1 => write!(f, "{}", self.address()),
            len => write!(f, "{}-{}", self.address(), self.address() + len - 1),
        }
    }
}

/// One bit, counted from bit 0 of word 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bit(pub usize);

impl Bit {
    pub fn new(word: usize, bit: usize) -> Self {
        Self(word * 16 + bit)
    }

    pub fn word(self) -> usize {
        self.0 / 16
    }

    pub fn index(self) -> usize {
        self.0 % 16
    }

    pub fn mask(self) -> u16 {
        1 << self.index()
    }

    pub fn write(self, image: &mut [u16], set: bool) {
        let word = &mut image[self.word()];
        *word = if set { *word | self.mask() } else { *word & !self.mask() };
    }
}

impl fmt::Display for Bit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = Span::new(self.word(), 1);
        if word.table().holds_bits() { word.fmt(f) } else { write!(f, "{word}.{}", self.index()) }
    }
}

/// Whatever a point can be decoded from.
pub trait Words {
    /// The words of `span`, if it holds all of them.
    fn words(&self, span: Span) -> Option<&[u16]>;
}

impl<T: Words> Words for &T {
    fn words(&self, span: Span) -> Option<&[u16]> {
        T::words(self, span)
    }
}

impl Words for Block<'_> {
    fn words(&self, span: Span) -> Option<&[u16]> {
        self.get(span)
    }
}

impl<const COUNT: usize> Words for [Block<'_>; COUNT] {
    fn words(&self, span: Span) -> Option<&[u16]> {
        self.iter().find_map(|block| block.get(span))
    }
}

/// The words that one reply or one CAN frame carried.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    pub start: usize,
    pub words: &'a [u16],
}

impl<'a> Block<'a> {
    pub fn span(self) -> Span {
        Span::new(self.start, self.words.len())
    }

    /// The words of `span`, if the block holds all of them.
    pub fn get(self, span: Span) -> Option<&'a [u16]> {
        self.words.get(span.start.checked_sub(self.start)?..span.end - self.start)
    }

    /// The part of the block that lies in `span`.
    pub fn within(self, span: Span) -> Option<Self> {
        let shared = self.span().overlap(span)?;
        Some(Self { start: shared.start, words: self.get(shared)? })
    }

    pub fn bit(self, bit: Bit) -> Option<bool> {
        self.get(Span::new(bit.word(), 1)).map(|words| words[0] & bit.mask() != 0)
    }
}
