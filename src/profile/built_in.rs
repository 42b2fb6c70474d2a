//! Finds a profile: a file, or a built-in one, which is parsed when first used.

use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};

use anyhow::{Context, Result, ensure};

use super::definition::Profile;
use super::embedded::{SOURCES, index_of};
use super::file::DeviceKind;
use super::load::parse;
use crate::input::read_text;
use crate::model::Span;

fn at(index: usize) -> Arc<Profile> {
    static LOADED: [OnceLock<Arc<Profile>>; SOURCES.len()] = [const { OnceLock::new() }; SOURCES.len()];
    let load = || parse(SOURCES[index].1).expect("the tests load every built-in profile").into();
    LOADED[index].get_or_init(load).clone()
}

pub fn built_in_models() -> impl Iterator<Item = Arc<Profile>> {
    (0..SOURCES.len()).map(at)
}

/// Finds a model by its name or by the spelling on its label, in any case.
pub fn built_in(name: &str) -> Result<Arc<Profile>> {
    index_of(name).map(at)
}

/// The points that are computed for each busbar.
pub fn busbar() -> Arc<Profile> {
    static LOADED: LazyLock<Arc<Profile>> = LazyLock::new(|| {
        let profile = parse(include_str!("../../config/busbar.toml")).expect("the tests load it");
        Profile { kind: DeviceKind::Busbar, ..profile }.into()
    });
    LOADED.clone()
}

/// A built-in model, or the profile at a path that starts from `folder`.
pub fn find(model: &str, folder: &Path) -> Result<Arc<Profile>> {
    let path = folder.join(model);
    match built_in(model) {
        Err(_) if model.contains(['/', '.']) || path.is_file() => {
            let profile = parse(&read_text(&path)?).with_context(|| path.display().to_string())?;
            ensure!(
                profile.kind != DeviceKind::Busbar,
                "{}: kind: a busbar is a [[busbar]] of the config",
                path.display()
            );
            Ok(Profile { path: std::path::absolute(path).ok(), ..profile }.into())
        }
        found => found,
    }
}

impl Profile {
    /// The same profile, with the words between its points among those to be read. A PLC asks for blocks, and
    /// they include the words that have no name.
    pub fn with_every_word(&self) -> Result<Self> {
        let mut profile = Self { path: self.path.clone(), ..parse(&self.source)? };
        for range in &self.words {
            let width = if self.paired.contains(range) { 2 } else { 1 };
            let pieces =
                range.range().step_by(width).filter_map(|word| Span::new(word, width).overlap(*range));
            let is_unnamed = |piece: &Span| {
                let next = self.atoms.get(self.atoms.partition_point(|atom| atom.end <= piece.start));
                next.is_none_or(|atom| atom.overlap(*piece).is_none())
            };
            profile.atoms.extend(pieces.filter(is_unnamed));
        }
        profile.atoms.sort_unstable();
        Ok(profile)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_word_is_read_once_and_requests_may_be_cut_where_they_could_before() {
        for usual in built_in_models() {
            let whole = usual.with_every_word().unwrap();
            let words = || usual.words.iter().flat_map(|range| range.range());
            assert!(whole.atoms.iter().flat_map(|atom| atom.range()).eq(words()), "{}", usual.model);
            assert!(words().all(|word| whole.may_cut_before(word) == usual.may_cut_before(word)));
        }
    }
}
