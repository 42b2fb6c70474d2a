//! The profiles embedded in the binary. Each is parsed when first used.

use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};

use super::{Profile, load};
use crate::input::unknown;

macro_rules! embed {
    ($($model:literal),*) => { [$(($model, include_str!(concat!("../../config/profiles/", $model, ".toml")))),*] };
}

const SOURCES: [(&str, &str); 6] = embed!("hgm9420", "hpm6", "hmc6", "hgm8110", "hgm8120", "hgm8152");

fn at(index: usize) -> Arc<Profile> {
    static LOADED: [OnceLock<Arc<Profile>>; SOURCES.len()] = [const { OnceLock::new() }; SOURCES.len()];
    let load = || load::parse(SOURCES[index].1).expect("the tests load every built-in profile").into();
    LOADED[index].get_or_init(load).clone()
}

pub fn built_in_models() -> impl Iterator<Item = Arc<Profile>> {
    (0..SOURCES.len()).map(at)
}

/// Finds a model by its name or by the spelling on its label, in any case.
pub fn built_in(name: &str) -> Result<Arc<Profile>> {
    index_of(name).map(at)
}

pub(super) fn source(name: &str) -> Result<&'static str> {
    index_of(name).map(|index| SOURCES[index].1)
}

fn index_of(name: &str) -> Result<usize> {
    let plain = |name: &str| name.replace(['-', ' ', '_'], "").to_lowercase();
    let wanted = plain(name);
    let is_alias = |profile: Arc<Profile>| profile.aliases.iter().any(|alias| plain(alias) == wanted);
    SOURCES
        .iter()
        .position(|(model, _)| *model == wanted)
        .or_else(|| built_in_models().position(is_alias))
        .with_context(|| unknown("model", name, SOURCES.map(|(model, _)| model)))
}
