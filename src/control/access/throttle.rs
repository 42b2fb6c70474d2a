//! Slows the guessing of passwords. It goes by the address that guesses and not by the name that is
//! guessed at, and it delays and never bans, so nobody can lock a user out from elsewhere.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::sleep;
use tracing::warn;

use crate::model::now;

/// After this many wrong passwords, each try from the address takes a pause, until it has been quiet for a while.
const FREE_TRIES: u32 = 3;
const PAUSE: Duration = Duration::from_secs(1);
const QUIET: Duration = Duration::from_secs(60);

/// Of one address. Further tries are turned away.
const MOST_WAITING: usize = 16;
const MOST_ADDRESSES: usize = 1000;
const MOST_REMEMBERED: usize = 16;

#[derive(Debug)]
pub struct Throttle<T> {
    addresses: Mutex<HashMap<IpAddr, Arc<Address<T>>>>,
    /// Those that are being slowed line up here first, so that any other waits for only one of them.
    slowed: tokio::sync::Mutex<()>,
    /// One check runs at a time.
    checking: tokio::sync::Mutex<()>,
}

#[derive(Debug)]
struct Address<T> {
    places: Semaphore,
    turn: tokio::sync::Mutex<()>,
    /// How many, and when the last one came.
    failures: Mutex<Option<(u32, Instant)>>,
    /// What has been right, by its digest. A program that sends its password with each request is checked once.
    remembered: Mutex<Vec<(String, T)>>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Crowded;

impl<T> Default for Throttle<T> {
    fn default() -> Self {
        Self { addresses: Mutex::default(), slowed: Default::default(), checking: Default::default() }
    }
}

impl<T: Clone> Throttle<T> {
    /// Runs `check` in this address's turn, unless what has this `digest` has been right before.
    pub async fn attempt(
        &self,
        from: IpAddr,
        digest: String,
        check: impl Future<Output = Option<T>>,
    ) -> Result<Option<T>, Crowded> {
        let address = self.address(from);
        // Those two wait as well, or the speed of the answer would tell a guesser which it is.
        if let Some(known) = address.recall(&digest) {
            address.pause().await;
            return Ok(Some(known));
        }
        let Ok(_place) = address.places.try_acquire() else {
            address.note_failure(from);
            address.pause().await;
            return Err(Crowded);
        };
        let _turn = address.turn.lock().await;
        address.pause().await;
        if let Some(known) = address.recall(&digest) {
            return Ok(Some(known));
        }
        let _slowed = if address.is_slowed() { Some(self.slowed.lock().await) } else { None };
        let _checking = self.checking.lock().await;
        // Counted beforehand, for a guesser who hangs up rather than wait for a no.
        let before = *address.failures.lock();
        address.note_failure(from);
        let found = check.await;
        if let Some(found) = &found {
            *address.failures.lock() = before;
            let mut remembered = address.remembered.lock();
            remembered.truncate(MOST_REMEMBERED - 1);
            remembered.insert(0, (digest, found.clone()));
        }
        Ok(found)
    }

    /// Call when a password may have changed.
    pub fn forget(&self) {
        self.addresses.lock().values().for_each(|address| address.remembered.lock().clear());
    }

    fn address(&self, from: IpAddr) -> Arc<Address<T>> {
        let mut addresses = self.addresses.lock();
        if addresses.len() >= MOST_ADDRESSES {
            addresses.retain(|_, address| Arc::strong_count(address) > 1);
        }
        let new = || {
            let (turn, failures, remembered) = Default::default();
            Address { places: Semaphore::new(MOST_WAITING), turn, failures, remembered }.into()
        };
        addresses.entry(from).or_insert_with(new).clone()
    }
}

impl<T: Clone> Address<T> {
    fn recall(&self, digest: &str) -> Option<T> {
        self.remembered.lock().iter().find(|(known, _)| known == digest).map(|(_, found)| found.clone())
    }

    fn recent_failures(&self) -> u32 {
        self.failures.lock().filter(|(_, last)| now() - *last < QUIET).map_or(0, |(count, _)| count)
    }

    fn note_failure(&self, from: IpAddr) {
        let count = self.recent_failures().saturating_add(1);
        *self.failures.lock() = Some((count, now()));
        if count == 2 * FREE_TRIES {
            warn!("{from} keeps giving wrong passwords, so its logins are being slowed");
        }
    }

    fn is_slowed(&self) -> bool {
        self.recent_failures() >= FREE_TRIES
    }

    async fn pause(&self) {
        if self.is_slowed() {
            sleep(PAUSE).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    async fn try_password(throttle: &Throttle<()>, host: u8, password: &str) -> (Result<bool, Crowded>, u64) {
        let (began, check) = (now(), async { (password == "right").then_some(()) });
        let found = throttle.attempt([127, 0, 0, host].into(), password.into(), check).await;
        (found.map(|found| found.is_some()), (now() - began).as_secs())
    }

    #[tokio::test(start_paused = true)]
    async fn guesses_are_slowed_and_the_right_password_still_works() {
        let (throttle, mut seconds) = (Throttle::default(), Vec::new());
        for _ in 0..5 {
            seconds.push(try_password(&throttle, 1, "wrong").await.1);
        }
        assert_eq!(seconds, [0, 0, 0, 1, 1]);
        assert_eq!(try_password(&throttle, 1, "right").await, (Ok(true), 1));
        sleep(QUIET).await;
        assert_eq!(try_password(&throttle, 1, "right").await, (Ok(true), 0));
    }

    #[tokio::test(start_paused = true)]
    async fn guessers_at_many_addresses_hold_a_user_up_for_one_check() {
        let throttle = Throttle::default();
        let slow_try = async |host: u8, is_right: bool| {
            let (began, check) = (now(), async {
                sleep(Duration::from_millis(100)).await;
                is_right.then_some(())
            });
            let found = throttle.attempt([127, 0, 0, host].into(), is_right.to_string(), check).await;
            (found, (now() - began).as_millis() <= 200)
        };
        let guessers = join_all((100..200).map(async |host| {
            for _ in 0..6 {
                assert_eq!(slow_try(host, false).await.0, Ok(None));
            }
        }));
        let user = async {
            sleep(Duration::from_secs(40)).await;
            slow_try(1, true).await
        };
        assert_eq!(tokio::join!(guessers, user).1, (Ok(Some(())), true));
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_keeps_out_neither_another_address_nor_a_program_at_its_own() {
        let throttle = Throttle::default();
        assert_eq!(try_password(&throttle, 1, "right").await, (Ok(true), 0));
        let flood = join_all((0..100).map(|_| try_password(&throttle, 1, "wrong")));
        let (flood, same, other) =
            tokio::join!(flood, try_password(&throttle, 1, "right"), try_password(&throttle, 2, "right"));
        assert_eq!((same, other), ((Ok(true), 1), (Ok(true), 0)));
        let checked = flood.iter().filter(|(found, _)| found.is_ok()).count();
        assert_eq!(checked, FREE_TRIES as usize + MOST_WAITING);
    }
}
