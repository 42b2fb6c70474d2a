//! What a modem must send first when it dials in. It serves as a password.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};

use crate::input::Secret;

const LONGEST: usize = 256;

#[derive(Clone, PartialEq, Eq)]
pub struct Registration(Vec<u8>);

impl Registration {
    /// From the key `registration`, or from `registration_hex` for bytes that are no text.
    pub fn given(text: Option<&Secret>, hex: Option<&Secret>) -> Result<Option<Self>> {
        let bytes = match (text, hex) {
            (None, None) => return Ok(None),
            (Some(text), None) => text.reveal().into(),
            (None, Some(hex)) => bytes_of(hex.reveal()).context(
                "registration_hex: it is two hexadecimal digits for each byte, as in \"9C A5 25\"",
            )?,
            (Some(_), Some(_)) => bail!("registration: give it or `registration_hex`, and not both"),
        };
        ensure!((1..=LONGEST).contains(&bytes.len()), "registration: it has 1 to {LONGEST} bytes");
        Ok(Some(Self(bytes)))
    }

    pub fn reveal(&self) -> &[u8] {
        &self.0
    }
}

/// Modems' own tools write bytes with spaces, colons, dashes, commas or `0x`, or with nothing between them.
fn bytes_of(hex: &str) -> Option<Vec<u8>> {
    let runs = hex.split(|c: char| c.is_whitespace() || ":-,".contains(c));
    let pairs = runs.flat_map(|run| run.strip_prefix("0x").unwrap_or(run).as_bytes().chunks(2));
    let digit = |digit: &u8| char::from(*digit).to_digit(16);
    pairs.map(|pair| Some((digit(pair.first()?)? * 16 + digit(pair.get(1)?)?) as u8)).collect()
}

impl fmt::Debug for Registration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_are_read_however_a_modems_tool_writes_them() {
        for hex in ["9C A5 25", "9ca525", "9C:A5:25", "0x9C, 0xA5, 0x25", " 9C-A5-25\n"] {
            assert_eq!(bytes_of(hex), Some(vec![0x9C, 0xA5, 0x25]), "{hex}");
        }
        assert_eq!(["9C A 5", "9G", "+9", "é"].map(bytes_of), [const { None }; 4]);
    }
}
