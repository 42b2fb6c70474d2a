//! Passwords as Argon2id hashes, with the settings that OWASP advises: 19 MiB and two passes.

use anyhow::{Context, Result, anyhow, ensure};
use argon2::password_hash::phc::PasswordHash;
use argon2::{Algorithm, Argon2, Block, Params, PasswordHasher, Version};
use subtle::ConstantTimeEq;

use crate::input::Secret;

const FEWEST_CHARACTERS: usize = 8;
const MOST_BYTES: usize = 1024;

/// A hash from another program may ask for more than ours do, up to this.
const MOST_KIB: u32 = 64 * 1024;
const MOST_PASSES: u32 = 10;

/// glibc keeps smaller blocks for itself when they are freed. The part that is never touched costs nothing.
const RETURNED_AT_ONCE_KIB: usize = 33 * 1024;

#[derive(Clone, Debug)]
pub struct Hash {
    params: Params,
    salt: Vec<u8>,
    output: Vec<u8>,
}

/// The hash of a new password, in the PHC string format.
pub fn hash(password: &Secret) -> Result<String> {
    let password = password.reveal();
    ensure!(
        password.chars().count() >= FEWEST_CHARACTERS,
        "a password has at least {FEWEST_CHARACTERS} characters"
    );
    ensure!(password.len() <= MOST_BYTES, "a password has at most {MOST_BYTES} bytes");
    let hash = Argon2::default().hash_password(password.as_bytes());
    Ok(hash.map_err(|cause| anyhow!("cannot hash the password: {cause}"))?.to_string())
}

impl Hash {
    pub fn parse(text: &str) -> Result<Self> {
        let parse = || {
            let hash = PasswordHash::new(text).ok().filter(|hash| hash.algorithm.as_str() == "argon2id")?;
            let params =
                Params::try_from(&hash).ok().filter(|_| hash.version == Some(Version::V0x13.into()))?;
            Some(Self { params, salt: hash.salt?.to_vec(), output: hash.hash?.as_bytes().into() })
        };
        let hash = parse().context("its password is no Argon2id hash; set one with `sgd user passwd`")?;
        ensure!(
            hash.params.m_cost() <= MOST_KIB && hash.params.t_cost() <= MOST_PASSES,
            "its hash takes more than {MOST_KIB} KiB or {MOST_PASSES} passes to check"
        );
        Ok(hash)
    }

    /// Matches no password, and takes as long to say so as a user's hash.
    pub fn of_nobody() -> Self {
        Self { params: Params::DEFAULT, salt: vec![0; 16], output: vec![0; Params::DEFAULT_OUTPUT_LEN] }
    }

    /// It takes tens of milliseconds.
    pub fn matches(&self, password: &[u8]) -> bool {
        let mut memory = Vec::with_capacity(self.params.block_count().max(RETURNED_AT_ONCE_KIB));
        memory.resize(self.params.block_count(), Block::new());
        let mut output = vec![0; self.output.len()];
        let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, self.params.clone());
        argon2.hash_password_into_with_memory(password, &self.salt, &mut output, &mut memory).is_ok()
            && output.ct_eq(&self.output).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_of_the_reference_implementation_is_checked() {
        // From the test vectors of phc-winner-argon2: "password", with the salt "somesalt".
        let hash = Hash::parse(
            "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4",
        );
        assert_eq!(
            [&b"password"[..], b"passworD"].map(|word| hash.as_ref().unwrap().matches(word)),
            [true, false]
        );
    }

    #[test]
    fn a_new_hash_has_owasps_settings_and_a_short_password_none() {
        let hashed = hash(&"ånchor chain".to_owned().into()).unwrap();
        assert!(hashed.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"), "{hashed}");
        assert!(Hash::parse(&hashed).unwrap().matches("ånchor chain".as_bytes()));
        assert!(hash(&"1234567".to_owned().into()).is_err());
    }

    #[test]
    fn a_hash_that_would_take_gigabytes_is_refused() {
        let greedy =
            "$argon2id$v=19$m=4000000,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4";
        assert!(Hash::parse(greedy).unwrap_err().to_string().contains("KiB"));
    }
}
