//! Serde's messages about a value of the wrong kind, in the words of somebody who writes a file.

use super::{printable, unknown};

/// It never quotes a text that was found, which may be a password.
pub fn reword(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let mismatch = message.split_once(": ").filter(|(kind, _)| kind.starts_with("invalid "));
    match (quoted.next(), mismatch.and_then(|(_, rest)| rest.rsplit_once(", expected "))) {
        (Some(name), _) if message.starts_with("unknown field") => unknown("key", name, quoted),
        (Some(name), _) if message.starts_with("unknown variant") => unknown("value", name, quoted),
        (_, Some((what, wanted))) => format!("found {}, expected {}", found(what), expected(wanted)),
        _ if message.starts_with("wanted string or table") => "expected a word in quotes".into(),
        _ if message.contains("untagged enum") => "this key takes no value of that kind".into(),
        _ => printable(&message.replace("missing field", "missing key")),
    }
}

fn found(what: &str) -> String {
    match what {
        _ if what.starts_with("string") => "text in quotes".into(),
        "sequence" => "a list".into(),
        "map" => "a table".into(),
        _ => printable(what.split('`').nth(1).unwrap_or(what)),
    }
}

fn expected(wanted: &str) -> &str {
    match wanted {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number, 0 or more",
        "i8" | "i16" | "i32" | "i64" => "a whole number",
        "f32" | "f64" => "a number",
        "a boolean" => "true or false",
        "a string" | "a borrowed string" => "text in quotes",
        "path string" => "a path in quotes",
        "a sequence" => "a list in [brackets], or a table in [[double brackets]]",
        "a map" => "a table",
        _ if wanted.starts_with("struct ") => "a table",
        _ => wanted,
    }
}

#[cfg(test)]
mod tests {
    use toml::Value;

    use crate::config::{Config, Surroundings};

    /// The document with each of its values in turn replaced by `wrong`.
    fn spoilt(document: &Value, wrong: &Value) -> Vec<Value> {
        let mut all = vec![wrong.clone()];
        let mut with = |place: &dyn Fn(&mut Value) -> &mut Value, part: &Value| {
            for spoilt in spoilt(part, wrong) {
                let mut copy = document.clone();
                *place(&mut copy) = spoilt;
                all.push(copy);
            }
        };
        match document {
            Value::Table(table) => table.iter().for_each(|(key, part)| with(&|copy| &mut copy[key], part)),
            Value::Array(list) => list.iter().take(1).for_each(|part| with(&|copy| &mut copy[0], part)),
            _ => {}
        }
        all
    }

    #[test]
    fn no_value_of_the_wrong_kind_is_refused_in_a_programmers_words() {
        let every_key =
            std::fs::read_to_string(crate::testing::fixture("release-0.1.0/every-key.toml")).unwrap();
        let more = "[[busbar]]\nname = 'a'\nsets = ['dg1']\nstandby_sets = 1\n[[limit]]\nname = 'b'\nkey = 'c'\nbelow = 1";
        let document = Value::Table(format!("{every_key}\n{more}").parse().unwrap());
        let mut refused = 0;
        for wrong in ["'x'", "-1", "1.5", "true", "[1]", "{ x = 1 }"] {
            for text in spoilt(&document, &wrong.parse().unwrap()).iter().flat_map(toml::to_string) {
                let error =
                    Config::parse(&text, &Surroundings::default()).map_err(|error| format!("{error:#}"));
                let error = error.err().unwrap_or_default();
                let jargon = [
                    "i64", "u8", "u16", "u32", "usize", "f64", "struct", "sequence", "boolean", "string",
                    "enum",
                ];
                assert!(!jargon.iter().any(|word| error.contains(word)), "{error}");
                refused += usize::from(error.contains(", expected "));
            }
        }
        assert!(refused > 100, "{refused}");
    }
}
