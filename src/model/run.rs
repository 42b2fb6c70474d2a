//! Runs: `input_{1..20}` and `{source:gen,bus}.frequency` each stand for several names.

use anyhow::{Context, Result, ensure};

const MAX_MEMBERS: usize = 1024;
const MAX_PATTERN_BYTES: usize = 300;

/// One of the names that a run stands for.
#[derive(Clone, Debug, Default)]
pub struct Member {
    pub name: String,
    /// For each named pair of braces, its name and this member's choice.
    pub choices: Vec<(String, String)>,
}

/// The members of a run, the last pair of braces changing fastest. A plain name is a run of one.
pub fn expand(pattern: &str) -> Result<Vec<Member>> {
    ensure!(pattern.len() <= MAX_PATTERN_BYTES, "a name is longer than {MAX_PATTERN_BYTES} characters");
    let mut members = vec![Member::default()];
    let mut rest = pattern;
    while let Some((before, after)) = rest.split_once('{') {
        let (group, after) = after.split_once('}').context("a `{` is not closed")?;
        let (label, list) = group.split_once(':').map_or((None, group), |(label, list)| (Some(label), list));
        ensure!(label.is_none_or(is_identifier), "`{{{group}}}` needs a lower-case name before its `:`");
        let choices = choices(list)?;
        ensure!(members.len() * choices.len() <= MAX_MEMBERS, "a run has more than {MAX_MEMBERS} members");
        let grow = |member: &Member, choice: &String| {
            let mut member = member.clone();
            member.name.extend([before, choice]);
            member.choices.extend(label.map(|label| (label.to_owned(), choice.clone())));
            member
        };
        members =
            members.iter().flat_map(|member| choices.iter().map(|choice| grow(member, choice))).collect();
        rest = after;
    }
    for member in &mut members {
        member.name.push_str(rest);
        ensure!(
            member.name.split('.').all(is_segment),
            "{:?} may hold only lower-case letters, digits and `_`, joined by dots",
            member.name
        );
    }
    Ok(members)
}

fn choices(list: &str) -> Result<Vec<String>> {
    let Some((first, last)) = list.split_once("..") else {
        return Ok(list.split(',').map(|choice| choice.trim().to_owned()).collect());
    };
    let numbers =
        first.parse::<u16>().ok().zip(last.parse::<u16>().ok()).filter(|(first, last)| first <= last);
    let (first, last) = numbers.with_context(|| format!("{list:?} is not a rising range such as 1..20"))?;
    Ok((first..=last).take(MAX_MEMBERS + 1).map(|number| number.to_string()).collect())
}

/// Whether `key` is `name`, or begins with it as whole segments.
pub fn is_under(key: &str, name: &str) -> bool {
    key.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

pub fn is_segment(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
}

/// Whether Prometheus takes it as the name of a metric or a label.
pub fn is_identifier(text: &str) -> bool {
    is_segment(text) && text.starts_with(|c: char| c.is_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_braces_change_fastest() {
        let members = expand("s{n:1..2}_{open,low}").unwrap();
        let names: Vec<&str> = members.iter().map(|member| member.name.as_str()).collect();
        assert_eq!(names, ["s1_open", "s1_low", "s2_open", "s2_low"]);
        assert_eq!(members[2].choices, [("n".to_owned(), "2".to_owned())]);
    }

    #[test]
    fn malformed_and_huge_runs_are_refused() {
        for bad in ["a{1..2", "a{2..1}", "a}", "A", "a..b", "", "a{0..65535}", "{1..40}_{1..40}", "{:a}"] {
            assert!(expand(bad).is_err(), "{bad}");
        }
    }
}
