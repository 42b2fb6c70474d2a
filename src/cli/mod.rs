//! The command line, with a file for each subcommand.

mod actions;
mod archive;
mod backup;
mod check;
mod client;
mod command;
mod demo;
mod events;
mod generate;
mod notify;
mod options;
mod panel;
mod points;
mod read;
mod readiness;
mod report;
mod run;
mod runs;
mod scan;
mod service;
mod simulate;
mod snmp;
mod status;
mod table;
mod user;
mod verify;
mod when;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

/// Monitors SmartGen generator controllers for Prometheus, MQTT and an alarm journal
#[derive(Debug, Parser)]
#[command(name = "sgd", version, after_help = "Start with `sgd demo`, which needs no hardware.")]
struct Cli {
    #[command(subcommand)]
    task: Task,
}

#[derive(Debug, Subcommand)]
enum Task {
    /// Run the service
    Run(run::RunArgs),
    /// Have the running service read its config again, and fail if it will not take it
    Reload {
        /// The service's process id
        pid: u32,
    },
    /// Run the service on a simulated plant
    Demo(demo::DemoArgs),
    /// Check a config, and predict each bus's load and alarm delay
    Check(check::CheckArgs),
    /// Find the controllers on a link, and print a config for them
    Scan(scan::ScanArgs),
    /// Read one controller's whole map
    Read(read::ReadArgs),
    /// Hold a device's readings against each other and against physics
    Verify(verify::VerifyArgs),
    /// Show a running service's devices, alarms and buses
    Status(status::StatusArgs),
    /// Say whether each set can be expected to start, and if not, why
    Readiness(readiness::ReadinessArgs),
    /// List the service that falls due and the work that was done, or record some
    Service(service::ServiceArgs),
    /// List or follow the journal, or export a trip record
    Events(events::EventsArgs),
    /// Accept an alarm, which stops its reminders and its escalation
    Accept(actions::AcceptArgs),
    /// Add a note to an event or a trip
    Note(actions::NoteArgs),
    /// Page nobody for one alarm, for a time
    Shelve(actions::ShelveArgs),
    /// Page nobody for a set that is being worked on
    Maintenance(actions::MaintenanceArgs),
    /// Add, change, remove or list the users of the page and the API
    User(user::UserArgs),
    /// List the runs of each set, or the mains outages
    Runs(runs::RunsArgs),
    /// Report a period's hours, energy, fuel, tests and alarms, or print a log sheet or a test sheet
    Report(report::ReportArgs),
    /// Copy the journal, the history and the backlog into one file, while the service runs or not
    Backup(backup::BackupArgs),
    /// Put a backup in the place of the stopped service's state
    Restore(backup::RestoreArgs),
    /// Try the notification targets
    Notify(notify::NotifyArgs),
    /// List a model's points, alarms or commands
    Points(points::PointsArgs),
    /// Print the MIB, the Zabbix template or the module for snmp_exporter
    Snmp(snmp::SnmpArgs),
    /// Send an allowed remote command through the running service
    Command(command::CommandArgs),
    /// Run the simulated plant alone, for other software to poll
    Simulate(simulate::SimulateArgs),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Generate(generate::GenerateArgs),
}

pub fn main() -> ExitCode {
    let task = Cli::parse().task;
    let result =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Into::into).and_then(
            |runtime| {
                let result = runtime.block_on(task.perform());
                // A name lookup that hangs must not hold up the exit.
                runtime.shutdown_background();
                result
            },
        );
    match result {
        Ok(code) => code,
        // Whoever reads our output has seen enough, as `head` does.
        Err(error) if error.downcast_ref::<Closed>().is_some() => ExitCode::SUCCESS,
        Err(error) => {
            remark(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

impl Task {
    async fn perform(self) -> Result<ExitCode> {
        // With a handler, a write past the limit on a file's size fails as on a full disk, and kills nothing.
        _ = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()));
        match self {
            Self::Status(args) => return status::run(&args).await,
            Self::Readiness(args) => return readiness::run(&args).await,
            Self::Verify(args) => return verify::run(&args).await,
            Self::Command(args) => return command::run(args).await,
            Self::Run(args) => run::run(&args).await,
            Self::Reload { pid } => crate::service::reload::ask(pid).await,
            Self::Demo(args) => demo::run(&args).await,
            Self::Check(args) => check::run(&args),
            Self::Scan(args) => scan::run(&args).await,
            Self::Read(args) => read::run(&args).await,
            Self::Events(args) => events::run(&args),
            Self::Accept(args) => actions::accept(&args).await,
            Self::Note(args) => actions::note(&args).await,
            Self::Shelve(args) => actions::shelve(&args).await,
            Self::Maintenance(args) => actions::maintenance(&args).await,
            Self::User(args) => user::run(&args),
            Self::Runs(args) => runs::run(&args).await,
            Self::Service(args) => service::run(&args).await,
            Self::Report(args) => report::run(&args),
            Self::Backup(args) => backup::backup(&args),
            Self::Restore(args) => backup::restore(&args),
            Self::Notify(args) => notify::run(&args).await,
            Self::Points(args) => points::run(&args),
            Self::Snmp(args) => snmp::run(&args),
            Self::Simulate(args) => simulate::run(&args).await,
            Self::Generate(args) => generate::run(&args),
        }
        .map(|()| ExitCode::SUCCESS)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
struct Closed;

/// Writes a line to standard output. Unlike `println!`, it does not panic when that is closed.
fn print(text: impl AsRef<str>) -> Result<()> {
    writeln!(io::stdout(), "{}", text.as_ref().trim_end_matches('\n')).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Closed.into(),
        _ => error.into(),
    })
}

/// Writes a line to standard error.
fn remark(text: &str) {
    _ = writeln!(io::stderr(), "{}", crate::input::printable(text));
}

/// Writes a file that must be new, so that a slip cannot destroy another.
fn create(path: &Path, text: &str) -> Result<()> {
    let written = std::fs::File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
    written.with_context(|| format!("cannot write {}", path.display()))
}
