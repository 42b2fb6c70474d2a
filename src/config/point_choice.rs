//! `mqtt.points`: which points are published. Fewer of them save data on a metered link.

use anyhow::{Context, Result, ensure};

use crate::input::unknown;
use crate::model::Name;
use crate::model::run::is_under;
use crate::profile::Point;

const MOST_PATTERNS: usize = 1000;

/// A point is chosen if any pattern admits it: `all`, `core`, a key, the first segments of a key, or
/// a key with `*` for any characters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PointChoice(Vec<String>);

impl Default for PointChoice {
    fn default() -> Self {
        Self(vec!["all".into()])
    }
}

impl PointChoice {
    /// Each pattern must match one of `keys`, so that a misspelling does not silently cut a value.
    pub(super) fn check<'a>(
        given: &toml::Value,
        keys: impl Iterator<Item = &'a Name> + Clone,
    ) -> Result<Self> {
        let patterns: Option<Vec<&str>> = match given {
            // An `SGD_` variable can hold a list only as text.
            toml::Value::String(text) => Some(text.split(',').collect()),
            toml::Value::Array(list) => list.iter().map(toml::Value::as_str).collect(),
            _ => None,
        };
        let patterns = patterns.context(r#"expected "all", "core" or a list such as ["core", "gen.*"]"#)?;
        ensure!(patterns.len() <= MOST_PATTERNS, "there are more than {MOST_PATTERNS} patterns");
        let patterns: Vec<String> = patterns.iter().map(|pattern| pattern.trim().into()).collect();
        for pattern in patterns.iter().filter(|pattern| !matches!(pattern.as_str(), "all" | "core")) {
            let names = keys.clone().map(|key| &**key).chain(["all", "core"]);
            ensure!(keys.clone().any(|key| matches(pattern, key)), unknown("point", pattern, names));
        }
        Ok(Self(patterns))
    }

    pub fn admits(&self, point: &Point) -> bool {
        self.0.iter().any(|pattern| match pattern.as_str() {
            "all" => true,
            "core" => point.core,
            pattern => matches(pattern, point.key()),
        })
    }
}

fn matches(pattern: &str, key: &str) -> bool {
    let mut parts = pattern.split('*');
    let (Some(first), Some(last)) = (parts.next(), parts.next_back()) else { return is_under(key, pattern) };
    let between = key.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    between.and_then(|between| parts.try_fold(between, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_whole_segments_or_has_stars() {
        for pattern in ["gen", "gen.voltage", "gen.voltage.ab", "gen.*", "*.ab", "*volt*", "g*.*.a*", "*"] {
            assert!(matches(pattern, "gen.voltage.ab"), "{pattern}");
        }
        for pattern in ["", "ge", "gen.", "voltage", "*.a", "gen.voltage.a*ab", "*ab*gen*"] {
            assert!(!matches(pattern, "gen.voltage.ab"), "{pattern}");
        }
    }
}
