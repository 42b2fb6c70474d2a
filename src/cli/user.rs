//! `sgd user`: keeps the file of users. The running service follows it by itself.

use std::io::{BufRead, IsTerminal, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::options::ConfigPath;
use super::table::table;
use super::{print, remark};
use crate::config::PartialConfig;
use crate::control::access::{Role, Users, check_name, password};
use crate::input::{Secret, decode, unknown};

/// NIST's least for a password that is the only factor.
const ADVISED_CHARACTERS: usize = 15;

#[derive(Debug, clap::Args)]
#[command(after_help = "A password comes from a prompt, or from the first line of standard input.")]
pub struct UserArgs {
    #[command(subcommand)]
    task: UserTask,
    #[command(flatten)]
    path: ConfigPath,
}

#[derive(Debug, clap::Subcommand)]
enum UserTask {
    /// Add a user
    Add {
        name: String,
        /// What the user may do
        #[arg(long, ignore_case = true)]
        role: Role,
    },
    /// Give a user a new password, which ends that user's sessions
    Passwd {
        name: String,
        /// Change the role too
        #[arg(long, ignore_case = true)]
        role: Option<Role>,
    },
    /// Remove a user, which ends that user's sessions
    Remove { name: String },
    /// List the users and their roles
    List,
}

pub fn run(args: &UserArgs) -> Result<()> {
    let config = PartialConfig::load(&args.path.config)?;
    let path = &config
        .users_file()
        .context("the config names no file of users; add users_file = \"users\" under [http]")?;
    let (group, users) = (service_group(&config), Users::load(path));
    let missing = |name: &str| unknown("user", name, users.users.iter().map(|user| &user.name));
    match &args.task {
        UserTask::Add { name, role } => {
            check_name(name)?;
            let taken =
                || format!("{name} is a user already; `sgd user passwd` changes the password or the role");
            ensure!(users.get(name).is_none(), taken());
            let hash = password::hash(&new_password()?)?;
            Users::edit(path, name, group, |had| {
                if had.is_some() { bail!(taken()) } else { Ok(Some((*role, hash))) }
            })?;
            print(format!("{name} can now sign in as {role}."))
        }
        UserTask::Passwd { name, role } => {
            ensure!(users.get(name).is_some() || !users.faults.is_empty(), missing(name));
            let hash = password::hash(&new_password()?)?;
            Users::edit(path, name, group, |had| {
                Ok(Some((role.unwrap_or(had.with_context(|| missing(name))?), hash)))
            })?;
            print(format!("{name} has a new password, and is signed out everywhere."))
        }
        UserTask::Remove { name } => {
            Users::edit(path, name, group, |had| had.map(|_| None).with_context(|| missing(name)))?;
            if !Users::load(path).exist() {
                remark(
                    "warning: that was the last user, so only http.password_file or token_file now closes the page",
                );
            }
            print(format!("{name} is removed, and is signed out everywhere."))
        }
        UserTask::List => {
            let rows = users.users.iter().map(|user| [user.name.to_string(), user.role.to_string()]);
            print(if users.exist() { table(["Name", "Role"], rows) } else { "No users.".into() })?;
            ensure!(users.faults.is_empty(), users.faults.join("; "));
            Ok(())
        }
    }
}

/// That of its state folder, or else the package's group, as the service may not have run yet.
fn service_group(config: &PartialConfig) -> Option<u32> {
    let of_package = || {
        let groups = std::fs::read_to_string("/etc/group").ok()?;
        groups.lines().find_map(|line| line.strip_prefix("sgd:")?.split(':').nth(1)?.parse().ok())
    };
    let of_folder = config.state_dir().ok().as_deref().map(Path::metadata).and_then(Result::ok);
    of_folder.map(|folder| folder.gid()).filter(|gid| *gid != 0).or_else(of_package)
}

fn new_password() -> Result<Secret> {
    let password = if std::io::stdin().is_terminal() {
        let first = rpassword::prompt_password("Password: ")?;
        ensure!(first == rpassword::prompt_password("Again: ")?, "the two passwords differ");
        first
    } else {
        let mut line = String::new();
        decode(std::io::stdin().take(8192))?
            .read_line(&mut line)
            .context("cannot read a password from standard input")?;
        line.trim_end_matches(['\r', '\n']).into()
    };
    if password.chars().count() < ADVISED_CHARACTERS {
        remark(&format!(
            "note: a password of {ADVISED_CHARACTERS} characters or more is far harder to guess"
        ));
    }
    Ok(password.into())
}
