//! TOML errors that name the line, the key and the cause. They never quote the line, which may hold
//! a password.

use anyhow::{Result, anyhow, ensure};
use serde::de::DeserializeOwned;

use super::{printable, reword};

/// The parser needs a few hundred bytes for each token. A config of 1,000 devices has about 50,000.
const MOST_TOKENS: usize = 500_000;

/// Each costs another pass over the file. Past this many, the next is an error that suggests the right word.
const MOST_RECASED: usize = 50;

/// A word from a fixed list, such as the `meter` in `kind = "meter"`, may be in any case.
pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    Ok(parse_and_recase(text)?.0)
}

/// The same, and the text with such words in lower case.
pub fn parse_and_recase<T: DeserializeOwned>(text: &str) -> Result<(T, String)> {
    parse_recasing(text, MOST_RECASED)
}

fn parse_recasing<T: DeserializeOwned>(text: &str, tries: usize) -> Result<(T, String)> {
    ensure!(
        toml_parser::Source::new(text).lex().nth(MOST_TOKENS).is_none(),
        "it is too large: it has more than {MOST_TOKENS} keys, values, signs and gaps"
    );
    let line = |error: &toml::de::Error| {
        let before = error.span().and_then(|span| text.as_bytes().get(..span.start)).unwrap_or_default();
        before.split(|&byte| byte == b'\n').count()
    };
    let document = toml::Deserializer::parse(text).map_err(|error| {
        let number = line(&error);
        let source = text.lines().nth(number - 1).unwrap_or_default();
        let key = source.split_once('=').map(|(key, _)| key.trim()).filter(|key| is_bare_key(key));
        let key = key.map(|key| format!(", {key}")).unwrap_or_default();
        anyhow!("line {number}{key}: {}{}", printable(error.message()), pasted_character(source))
    })?;
    serde_path_to_error::deserialize(document).map(|parsed| (parsed, text.to_owned())).or_else(|error| {
        if let Some(recased) = recased(text, error.inner()).filter(|_| tries > 0) {
            return parse_recasing(&recased, tries - 1);
        }
        let key = match error.path().to_string().as_str() {
            "." => String::new(),
            path => format!(", {}", printable(path)),
        };
        Err(anyhow!("line {}{key}: {}", line(error.inner()), reword(error.inner().message())))
    })
}

/// `text` with the word that `error` is about in lower case, if that makes it one of those expected.
fn recased(text: &str, error: &toml::de::Error) -> Option<String> {
    let mut quoted = error.message().strip_prefix("unknown variant")?.split('`').skip(1).step_by(2);
    let (word, span) = (quoted.next()?, error.span()?);
    let is_that_word = text.get(span.clone())?.trim_matches(['"', '\'']) == word;
    quoted.find(|expected| is_that_word && *expected == word.to_ascii_lowercase())?;
    let mut recased = text.to_owned();
    recased.get_mut(span)?.make_ascii_lowercase();
    Some(recased)
}

fn is_bare_key(key: &str) -> bool {
    (1..40).contains(&key.len()) && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// Names the characters that arrive with text pasted from a word processor or a web page.
fn pasted_character(line: &str) -> &'static str {
    if line.contains(['“', '”', '‘', '’']) {
        " (the line has curly quotes; use straight ones)"
    } else if line
        .chars()
        .any(|c| (c.is_whitespace() && !c.is_ascii()) || matches!(c, '\u{200B}' | '\u{FEFF}'))
    {
        " (the line has a no-break or invisible space; type it again)"
    } else {
        ""
    }
}
