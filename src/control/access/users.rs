//! The file of users. Each line is `name:role:hash`, and one that begins with `#` is a comment.

use std::fs::{self, File, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use strum::{Display, EnumString};

use super::password::Hash;
use crate::input::{Secret, read_text};
use crate::model::Name;

const LONGEST_NAME: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Display, EnumString, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum Role {
    /// May read everything
    Viewer,
    /// May also accept alarms, write notes, shelve and begin maintenance
    Operator,
}

#[derive(Clone, Debug)]
pub struct User {
    pub name: Name,
    pub role: Role,
    pub(super) hash: Hash,
    /// Any change of it ends the user's sessions.
    pub(super) line: Secret,
}

#[derive(Debug, Default)]
pub struct Users {
    pub users: Vec<User>,
    /// What cannot be read. It lets nobody in, and opens nothing that a user would have closed.
    pub faults: Vec<String>,
}

/// A phone's keyboard begins a name with a capital, so case does not tell names apart.
pub(super) fn is_same_name(one: &str, other: &str) -> bool {
    one.trim().to_lowercase() == other.trim().to_lowercase()
}

pub fn check_name(name: &str) -> Result<()> {
    let is_fit = |c: char| c.is_alphanumeric() || " .-_@'".contains(c);
    ensure!(
        (1..=LONGEST_NAME).contains(&name.len()) && name.chars().all(is_fit) && name == name.trim(),
        "a name has 1 to {LONGEST_NAME} bytes of letters, digits, inner spaces and . - _ @ '"
    );
    Ok(())
}

/// A file that is not there yet has no users.
fn text_of(path: &Path) -> Result<String> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
        _ => read_text(path),
    }
}

impl User {
    fn parse(line: &str) -> Result<Self> {
        let fields = Vec::from_iter(line.splitn(3, ':').map(str::trim));
        let [name, role, hash] = fields[..].try_into().ok().context("it is not name:role:hash")?;
        check_name(name)?;
        let role: Role = role.parse().ok().context("its role is neither viewer nor operator")?;
        Ok(Self {
            name: name.into(),
            role,
            hash: Hash::parse(hash)?,
            line: format!("{name}:{role}:{hash}").into(),
        })
    }
}

impl Users {
    pub fn load(path: &Path) -> Self {
        match text_of(path) {
            Ok(text) => Self::parse(&text, path),
            Err(cause) => Self { users: Vec::new(), faults: vec![format!("{cause:#}")] },
        }
    }

    fn parse(text: &str, path: &Path) -> Self {
        let mut all = Self::default();
        let lines = text.lines().map(str::trim).zip(1..);
        for (line, number) in lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#')) {
            let user = User::parse(line).and_then(|user| {
                ensure!(all.get(&user.name).is_none(), "an earlier line has the same name");
                Ok(user)
            });
            match user {
                Ok(user) => all.users.push(user),
                Err(cause) => all.faults.push(format!("{}, line {number}: {cause}", path.display())),
            }
        }
        all
    }

    pub fn get(&self, name: &str) -> Option<&User> {
        self.users.iter().find(|user| is_same_name(&user.name, name))
    }

    /// Whether the site means to have users.
    pub fn exist(&self) -> bool {
        !self.users.is_empty() || !self.faults.is_empty()
    }

    /// Puts `change`'s result in the place of this user's role and hash, and keeps every other line. `change`
    /// is given the role that the user has. A new file is given to `group`, for the service to read.
    pub fn edit(
        path: &Path,
        name: &str,
        group: Option<u32>,
        change: impl FnOnce(Option<Role>) -> Result<Option<(Role, String)>>,
    ) -> Result<()> {
        let path = &fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let cannot_write = || format!("cannot write {}", path.display());
        let lock = File::open(folder).with_context(cannot_write)?;
        lock.lock().with_context(cannot_write)?;
        let text = text_of(path)?;
        let (own, others): (Vec<&str>, _) =
            text.lines().partition(|line| is_same_name(line.split(':').next().unwrap_or_default(), name));
        // A damaged line can be mended or removed like any other.
        let mut fields = own.first().into_iter().flat_map(|line| line.split(':').map(str::trim));
        let name = fields.next().unwrap_or(name);
        let role =
            own.first().map(|_| fields.next().and_then(|role| role.parse().ok()).unwrap_or(Role::Viewer));
        let changed = change(role)?.map(|(role, hash)| format!("{name}:{role}:{hash}"));
        let text: String =
            others.into_iter().chain(changed.as_deref()).flat_map(|line| [line, "\n"]).collect();
        replace(path, folder, &text, group).with_context(cannot_write)
    }
}

/// The service sees the old file or the new one, and never a part.
fn replace(path: &Path, folder: &Path, text: &str, group: Option<u32>) -> Result<()> {
    let mut new = tempfile::NamedTempFile::new_in(folder)?;
    let old = fs::metadata(path).ok();
    // Only root may give a file away, and anybody else writes for a service of their own.
    _ = fchown(&new, old.as_ref().map(MetadataExt::uid), old.as_ref().map(MetadataExt::gid).or(group));
    new.as_file().set_permissions(old.map_or(Permissions::from_mode(0o640), |old| old.permissions()))?;
    new.write_all(text.as_bytes())?;
    new.as_file().sync_all()?;
    new.persist(path)?;
    Ok(File::open(folder)?.sync_all()?)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{mangled, seeded};

    const FILE: &str = "# the watch\n Chief : Operator : $argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4\n\nbridge:viewer:hunter22\n";

    #[test]
    fn a_damaged_line_costs_only_its_own_user_and_is_not_quoted() {
        let users = Users::parse(FILE, Path::new("users"));
        assert_eq!(users.get("chief").map(|user| (&*user.name, user.role)), Some(("Chief", Role::Operator)));
        assert_eq!(
            users.faults,
            ["users, line 4: its password is no Argon2id hash; set one with `sgd user passwd`"]
        );
    }

    #[test]
    fn a_file_that_cannot_be_read_still_closes_the_page_and_a_missing_one_does_not() {
        assert!(Users::load(Path::new("/")).exist());
        assert!(!Users::load(Path::new("/no/such/file")).exist());
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn no_damage_opens_the_page(text in mangled(FILE, &["", ":", "$", "=", "\n", "0", "é", "99999999999"])) {
            prop_assert!(Users::parse(&text, Path::new("users")).exist());
        }
    }
}
