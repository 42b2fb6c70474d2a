//! Passwords and tokens, which cannot be printed by accident.

use std::fmt;

use serde::{Deserialize, Deserializer};

/// Text that no message may show.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        // Serde's own message would quote the value.
        String::deserialize(source).map(Self).map_err(|_| serde::de::Error::custom("must be text in quotes"))
    }
}

impl Secret {
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}
