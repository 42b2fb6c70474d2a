//! Who is signed in. The file keeps only digests, so that it lets nobody in who reads it.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use parking_lot::Mutex;
use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::digest;
use crate::input::Secret;
use crate::model::{Name, json};

const FILE_NAME: &str = "sessions.json";

/// A wall screen must stay signed in, and so must the phone of somebody who is called once a month.
pub const LONGEST_SESSION: Duration = Duration::from_hours(365 * 24);
const LONGEST_UNUSED: Duration = Duration::from_hours(45 * 24);

/// A session's use is saved no more often than this.
const NOTE_USE_EVERY: Duration = Duration::from_hours(24);

/// One more ends the one that has gone unused for longest.
const MOST_OF_ONE_USER: usize = 50;

#[derive(Debug)]
pub struct Sessions {
    path: PathBuf,
    /// By the digest of the token.
    open: Mutex<BTreeMap<String, Session>>,
    writing: tokio::sync::Mutex<()>,
}

/// Its times are on the journal's steady clock, so that a wrong date signs nobody out.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Session {
    user: Name,
    /// The digest of the token together with the user's role and password, as they were at the sign-in.
    proof: String,
    began_ms: u64,
    used_ms: u64,
}

impl Session {
    fn lasts(&self, now_ms: u64) -> bool {
        let age = |then_ms: u64| Duration::from_millis(now_ms.saturating_sub(then_ms));
        age(self.began_ms) < LONGEST_SESSION && age(self.used_ms) < LONGEST_UNUSED
    }
}

impl Sessions {
    /// Without a sound file, everybody has to sign in again.
    pub fn load(folder: &Path) -> Self {
        let path = folder.join(FILE_NAME);
        let open = std::fs::read(&path).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        Self { path, open: Mutex::new(open.unwrap_or_default()), writing: Default::default() }
    }

    /// Returns the token, unless the system has no random numbers to give.
    pub async fn begin(&self, user: Name, credentials: &Secret, now_ms: u64) -> Option<Secret> {
        let mut random = [0; 32];
        SystemRandom::new().fill(&mut random).ok()?;
        let token = BASE64_URL_SAFE_NO_PAD.encode(random);
        {
            let mut open = self.open.lock();
            open.retain(|_, session| session.lasts(now_ms));
            let own = open.iter().filter(|(_, session)| session.user == user);
            let is_full = own.clone().count() >= MOST_OF_ONE_USER;
            let unused = own.min_by_key(|(_, session)| session.used_ms).filter(|_| is_full);
            if let Some(key) = unused.map(|(key, _)| key.clone()) {
                open.remove(&key);
            }
            let proof = digest(&[&token, credentials.reveal()]);
            open.insert(digest(&[&token]), Session { user, proof, began_ms: now_ms, used_ms: now_ms });
        }
        self.save().await;
        Some(token.into())
    }

    /// The first of the `accounts` that the token was given to, with their credentials as they are now.
    pub async fn find<T>(&self, token: &str, accounts: Vec<(T, Secret)>, now_ms: u64) -> Option<T> {
        let (account, is_due) = {
            let mut open = self.open.lock();
            let session = open.get_mut(&digest(&[token])).filter(|session| session.lasts(now_ms))?;
            let is_proven =
                |(_, credentials): &(T, Secret)| digest(&[token, credentials.reveal()]) == session.proof;
            let (account, _) = accounts.into_iter().find(is_proven)?;
            let is_due = Duration::from_millis(now_ms.abs_diff(session.used_ms)) >= NOTE_USE_EVERY;
            session.used_ms = if is_due { now_ms } else { session.used_ms };
            (account, is_due)
        };
        if is_due {
            self.save().await;
        }
        Some(account)
    }

    pub async fn end(&self, token: &str) {
        if self.open.lock().remove(&digest(&[token])).is_some() {
            self.save().await;
        }
    }

    async fn save(&self) {
        let _writing = self.writing.lock().await;
        let (path, text) = (self.path.clone(), json(&*self.open.lock()));
        let write = move || -> anyhow::Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(path.with_file_name(""))?;
            file.write_all(text.as_bytes())?;
            file.as_file().sync_all()?;
            Ok(file.persist(path).map(drop)?)
        };
        if let Ok(Err(cause)) = tokio::task::spawn_blocking(write).await {
            warn!(
                "a restart will undo a sign-in or a sign-out, as {} cannot be written: {cause}",
                self.path.display()
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u64 = 86_400_000;

    #[tokio::test]
    async fn a_session_lasts_a_year_if_it_is_used_and_45_days_if_not() {
        let folder = tempfile::tempdir().unwrap();
        let (sessions, password) = (Sessions::load(folder.path()), Secret::from("hash".to_owned()));
        let wall = sessions.begin("wall".into(), &password, 0).await.unwrap();
        let phone = sessions.begin("phone".into(), &password, 0).await.unwrap();
        let works = async |token: &Secret, day| {
            Sessions::load(folder.path())
                .find(token.reveal(), vec![((), password.clone())], day * DAY)
                .await
                .is_some()
        };
        for day in (40..365).step_by(40) {
            assert!(works(&wall, day).await, "{day}");
        }
        assert!(!works(&wall, 365).await && !works(&phone, 45).await);
        assert!(!std::fs::read_to_string(folder.path().join(FILE_NAME)).unwrap().contains(wall.reveal()));
    }
}
