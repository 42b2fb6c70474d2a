//! The words by which a model is told from others, such as its maker's code and its model number.

use anyhow::{Context, Result};
use indexmap::IndexMap;

use super::no_data::NoData;
use super::position::parse_word;
use crate::model::{Block, Span};

/// Each word, and the values that it may hold.
#[derive(Clone, Debug, Default)]
pub struct Marks(Vec<(Span, NoData)>);

impl Marks {
    pub(super) fn build(entries: &IndexMap<String, NoData>) -> Result<Self> {
        let mark = |(at, values): (&String, &NoData)| {
            let word = parse_word(at).with_context(|| format!("{at:?} is not a word such as 768"))?;
            Ok((Span::new(word, 1), values.clone()))
        };
        entries.iter().map(mark).collect::<Result<_>>().map(Self)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The words from the first mark to the last.
    pub fn span(&self) -> Option<Span> {
        self.0.iter().map(|(word, _)| *word).reduce(Span::join)
    }

    /// How many of them the block shows, up to the first that it does not.
    pub fn shown_in(&self, block: Block) -> usize {
        let is_shown = |(word, values): &&(Span, NoData)| {
            block.get(*word).is_some_and(|word| values.has(word[0].into()))
        };
        self.0.iter().take_while(is_shown).count()
    }

    /// Gives each its first value, in an image of the whole map.
    pub fn write(&self, image: &mut [u16]) {
        for (word, values) in &self.0 {
            if let Some((word, first)) = image.get_mut(word.start).zip(values.whole.first()) {
                *word = *first.start() as u16;
            }
        }
    }
}
