//! Messages about names that a user typed.

/// Says that `name` is no known `what`, and offers the nearest valid spelling or else the choices.
pub fn unknown<S: AsRef<str>>(what: &str, name: &str, valid: impl IntoIterator<Item = S>) -> String {
    let valid: Vec<S> = valid.into_iter().collect();
    let valid: Vec<&str> = valid.iter().map(AsRef::as_ref).collect();
    let name: String = name.chars().take(80).collect();
    let typed = name.to_lowercase();
    let likeness = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        strsim::normalized_damerau_levenshtein(&typed, &candidate) + strsim::jaro_winkler(&typed, &candidate)
    };
    let nearest = valid.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let advice = match nearest {
        Some(nearest) if likeness(nearest) > 1.1 => format!("; did you mean `{nearest}`?"),
        Some(_) if valid.len() <= 20 => format!("; the choices are {}", valid.join(", ")),
        _ => String::new(),
    };
    format!("unknown {what} `{}`{advice}", printable(&name))
}

/// Whether one may be a slip of the fingers for the other.
pub fn is_near(typed: &str, valid: &str) -> bool {
    strsim::normalized_damerau_levenshtein(&typed.to_lowercase(), &valid.to_lowercase()) >= 0.75
}

/// Escapes control characters, so that text cannot forge a log line or steer a terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_near_miss_gets_one_suggestion_and_a_wild_guess_the_list() {
        let keys = ["baud", "parity", "timeout"];
        assert_eq!(unknown("key", "baudrate", keys), "unknown key `baudrate`; did you mean `baud`?");
        assert_eq!(unknown("key", "x\n", keys), "unknown key `x\\n`; the choices are baud, parity, timeout");
    }
}
