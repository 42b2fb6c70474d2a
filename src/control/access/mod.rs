//! Who somebody is: a user of the file by password or by session, or a holder of the site's shared password or token.

pub mod password;
mod sessions;
mod throttle;
mod users;

use std::io::ErrorKind;
use std::net::IpAddr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use parking_lot::Mutex;
use serde::Serialize;
use subtle::ConstantTimeEq;
use tracing::{error, info};

use self::password::Hash;
pub use self::sessions::LONGEST_SESSION;
use self::sessions::Sessions;
pub use self::throttle::Crowded;
use self::throttle::Throttle;
pub use self::users::{Role, Users, check_name};
use crate::config::{Access, HttpConfig};
use crate::input::Secret;
use crate::model::Name;
use crate::store::journal::Journal;
use crate::store::readers::{Lane, Pace};

#[derive(Clone, Debug, Serialize)]
pub struct Account {
    pub name: Name,
    pub role: Role,
    /// What the config or the file says of it.
    #[serde(skip)]
    credentials: Secret,
}

#[derive(Debug)]
pub struct Logins {
    users_file: Option<PathBuf>,
    /// With the version of the file that they are from.
    users: Mutex<(Option<FileVersion>, Arc<Users>)>,
    shared: Vec<Access>,
    sessions: Sessions,
    throttle: Throttle<Account>,
    /// A hash runs at low priority, and keeps its turn even if its client hangs up. So a flood of logins takes
    /// neither memory nor a trip's time.
    hashing: Lane,
    journal: Journal,
}

/// The inode, the size and the time of the last change, which a change of owner moves too.
type FileVersion = Result<(u64, u64, i64, i64), ErrorKind>;

fn digest(parts: &[&str]) -> String {
    BASE64_STANDARD.encode(ring::digest::digest(&ring::digest::SHA256, parts.join("\n").as_bytes()))
}

/// The name and the password in the credentials of basic authentication.
fn name_and_password(credentials: &str) -> Option<(String, String)> {
    let decoded = String::from_utf8(BASE64_STANDARD.decode(credentials).ok()?).ok()?;
    decoded.split_once(':').map(|(name, password)| (name.into(), password.into()))
}

impl Account {
    /// Whoever reaches the local socket. The name is that of their account on this PC.
    pub fn local(uid: u32) -> Self {
        let accounts = std::fs::read_to_string("/etc/passwd").unwrap_or_default();
        let has_uid = |line: &&str| line.split(':').nth(2) == Some(&uid.to_string());
        let name = accounts.lines().find(has_uid).and_then(|line| line.split(':').next());
        let name = name.map_or_else(|| format!("uid {uid}").into(), Name::from);
        Self { name, role: Role::Operator, credentials: String::new().into() }
    }

    fn of_user(user: &users::User) -> Self {
        Self { name: user.name.clone(), role: user.role, credentials: user.line.clone() }
    }

    fn shared(access: &Access) -> Self {
        let login = name_and_password(access.credentials.reveal()).filter(|_| access.scheme == "Basic");
        let name = login.map_or("token".into(), |(name, _)| name.into());
        Self { name, role: Role::Viewer, credentials: access.credentials.clone() }
    }
}

impl Logins {
    pub fn new(config: &HttpConfig, state_dir: &Path, journal: Journal) -> Self {
        let logins = Self {
            users_file: config.users_file.clone(),
            users: Mutex::default(),
            shared: config.access.clone(),
            sessions: Sessions::load(state_dir),
            throttle: Throttle::default(),
            hashing: Lane::new("password", Pace::Slow, 1),
            journal,
        };
        // So that the log tells of a damaged file at once.
        logins.users();
        logins
    }

    /// As the file has them at this moment.
    fn users(&self) -> Arc<Users> {
        let mut known = self.users.lock();
        let Some(path) = &self.users_file else { return known.1.clone() };
        let version = path.metadata().map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec()));
        let version = Some(version.map_err(|error| error.kind()));
        if version != known.0 {
            *known = (version, Users::load(path).into());
            known.1.faults.iter().for_each(|fault| error!("http.users_file: {fault}"));
            self.throttle.forget();
        }
        known.1.clone()
    }

    pub fn has_users(&self) -> bool {
        self.users().exist()
    }

    /// The scheme that a program should try, unless nobody needs a login.
    pub fn scheme(&self) -> Option<&'static str> {
        if self.has_users() { Some("Basic") } else { self.shared.first().map(|access| access.scheme) }
    }

    /// Whose credentials these are, from an `Authorization` header.
    pub async fn by_credentials(
        &self,
        from: IpAddr,
        scheme: &str,
        credentials: &str,
    ) -> Result<Option<Account>, Crowded> {
        let check = async {
            let is_offered = |access: &&Access| {
                scheme.eq_ignore_ascii_case(access.scheme)
                    && credentials.as_bytes().ct_eq(access.credentials.reveal().as_bytes()).into()
            };
            match self.shared.iter().find(is_offered) {
                Some(access) => Some(Account::shared(access)),
                None if scheme.eq_ignore_ascii_case("Basic") => self.check_password(credentials).await,
                None => None,
            }
        };
        self.users();
        self.throttle.attempt(from, digest(&[scheme, credentials]), check).await
    }

    async fn check_password(&self, credentials: &str) -> Option<Account> {
        let (name, password) = name_and_password(credentials).filter(|_| self.has_users())?;
        let user = self.users().get(&name).cloned();
        let hash = user.as_ref().map_or_else(Hash::of_nobody, |user| user.hash.clone());
        let matches =
            self.hashing.turn().await.ok()?.run(move |_| hash.matches(password.as_bytes())).await.ok()?;
        // The file may have changed meanwhile.
        let is_current =
            |user: &&users::User| self.users().get(&name).is_some_and(|now| now.line == user.line);
        user.as_ref().filter(is_current).filter(|_| matches).map(Account::of_user)
    }

    pub async fn by_session(&self, token: &str) -> Option<Account> {
        let users = self.users();
        let accounts =
            users.users.iter().map(Account::of_user).chain(self.shared.iter().map(Account::shared));
        let accounts = accounts.map(|account| (account.clone(), account.credentials)).collect();
        self.sessions.find(token, accounts, self.journal.handlings().now_ms()).await
    }

    /// The account, and the token of its new session.
    pub async fn sign_in(
        &self,
        from: IpAddr,
        name: &str,
        password: &Secret,
    ) -> Result<Option<(Account, Secret)>, Crowded> {
        let credentials = BASE64_STANDARD.encode(format!("{}:{}", name.trim(), password.reveal()));
        let Some(account) = self.by_credentials(from, "Basic", &credentials).await? else { return Ok(None) };
        info!("{} has signed in from {from}", account.name);
        let token = self.sessions.begin(
            account.name.clone(),
            &account.credentials,
            self.journal.handlings().now_ms(),
        );
        Ok(token.await.map(|token| (account, token)))
    }

    pub async fn sign_out(&self, token: &str) {
        self.sessions.end(token).await;
    }
}
