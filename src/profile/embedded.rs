//! The text of the profiles embedded in the binary, and the names that they go by.

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::input::{parse_toml, printable};

macro_rules! embed {
    ($($model:literal),*) => { [$(($model, include_str!(concat!("../../config/profiles/", $model, ".toml")))),*] };
}

pub const SOURCES: [(&str, &str); 19] = embed!(
    "hgm9420",
    "hpm6",
    "hmc6",
    "hgm8110",
    "hgm8120",
    "hgm8152",
    "hgm9520n",
    "hgm9560",
    "hgm6120n",
    "hgm6110n",
    "hgm4020n",
    "hgm4010n",
    "deep_sea",
    "deep_sea_61xx",
    "deep_sea_45xx",
    "deep_sea_86xx",
    "deep_sea_mk1",
    "sdm630",
    "j1939"
);

#[derive(Deserialize)]
struct Aliases {
    #[serde(default)]
    aliases: Vec<String>,
}

/// A model's place in `SOURCES`, by its name or by the spelling on its label, in any case.
pub fn index_of(name: &str) -> Result<usize> {
    let plain = |name: &str| name.replace(['-', ' ', '_'], "").to_lowercase();
    let wanted = plain(name);
    let has_alias = |source: &str| {
        parse_toml(source).is_ok_and(|Aliases { aliases }| aliases.iter().any(|alias| plain(alias) == wanted))
    };
    SOURCES
        .iter()
        .position(|(model, _)| plain(model) == wanted)
        .or_else(|| SOURCES.iter().position(|(_, source)| has_alias(source)))
        .with_context(|| refusal(name, &wanted))
}

/// The message for an unknown model. Other digits mean another product, so it suggests a model only if the
/// same characters were typed in another order.
fn refusal(typed: &str, wanted: &str) -> String {
    let models = SOURCES.map(|(model, _)| model);
    let sorted = |name: &str| {
        let mut bytes = Vec::from(name);
        bytes.sort_unstable();
        bytes
    };
    let advice = match models.iter().find(|model| sorted(model) == sorted(wanted)) {
        Some(model) => format!("did you mean `{model}`?"),
        None => format!("the supported ones are {}, and any other needs a profile file", models.join(", ")),
    };
    format!("unknown model `{}`; {advice}", printable(&String::from_iter(typed.chars().take(80))))
}
