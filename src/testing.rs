//! What the unit tests of several modules need.

use std::path::{Path, PathBuf};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The same cases on every run. To fuzz, set `SGD_FUZZ` to a factor: more cases, from a new seed.
pub fn seeded(cases: u32) -> ProptestConfig {
    let factor: Option<u32> = std::env::var("SGD_FUZZ").ok().and_then(|factor| factor.parse().ok());
    let rng_seed = factor.map_or(RngSeed::Fixed(8485), |_| RngSeed::Random);
    ProptestConfig {
        cases: cases * factor.unwrap_or(1),
        rng_seed,
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// `text` with a few stretches cut out or replaced by `pieces`.
pub fn mangled(text: &'static str, pieces: &'static [&'static str]) -> impl Strategy<Value = String> {
    let edit = (0..text.len(), 0..6_usize, prop::sample::select(pieces));
    prop::collection::vec(edit, 1..4).prop_map(move |edits| {
        let mut text = text.to_owned();
        for (at, len, piece) in edits {
            text.replace_range(text.floor_char_boundary(at)..text.floor_char_boundary(at + len), piece);
        }
        text
    })
}

/// `text` with a few of its numbers replaced by awkward ones, which leaves its syntax intact.
pub fn renumbered(text: &'static str) -> impl Strategy<Value = String> {
    const AWKWARD: &[&str] =
        &["0", "1", "15", "16", "125", "255", "256", "1024", "65534", "65535", "65536", "4294967296"];
    let tokens: Vec<&[u8]> =
        text.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).collect();
    let numbers: Vec<usize> = (0..tokens.len()).filter(|index| tokens[*index][0].is_ascii_digit()).collect();
    prop::collection::vec((prop::sample::select(numbers), prop::sample::select(AWKWARD)), 1..4).prop_map(
        move |edits| {
            let mut tokens = tokens.clone();
            edits.into_iter().for_each(|(index, number)| tokens[index] = number.as_bytes());
            String::from_utf8(tokens.concat()).unwrap()
        },
    )
}
