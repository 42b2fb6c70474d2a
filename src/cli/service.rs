//! `sgd service`: what falls due and what was done, and recording work through the running service.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Subcommand;
use serde_json::json;

use super::actions::{ActionOptions, device_path};
use super::archive::SiteFiles;
use super::options::ConfigPath;
use super::table::table;
use super::{print, remark};
use crate::input::unknown;
use crate::model::Time;
use crate::model::service_log::WorkEntry;
use crate::report::Wording;
use crate::report::service::{DueJob, ServiceList, paces};
use crate::store::history::Archive;
use crate::store::journal::JournalReader;

#[derive(Debug, clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct ServiceArgs {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    path: ConfigPath,
    /// The folder with the journal and the history, instead of the config's
    #[arg(long, value_name = "FOLDER")]
    state_dir: Option<PathBuf>,
    /// Only this set's
    #[arg(long, short)]
    device: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// Record work that has been done
    Done {
        /// The set's name in the config
        device: String,
        /// One of the set's jobs, such as "Oil change", or any other work
        #[arg(required_unless_present = "corrects")]
        name: Option<String>,
        /// The day on which it was done, such as 2026-12-21 or yesterday [default: today]
        #[arg(long)]
        date: Option<String>,
        /// What the hour meter showed [default: as sgd read it on that day]
        #[arg(long)]
        hours: Option<f64>,
        /// What was used or found
        #[arg(long)]
        note: Option<String>,
        /// Take the place of this entry, and keep of it whatever is not given anew
        #[arg(long, value_name = "ENTRY")]
        corrects: Option<u64>,
        /// It is none of the set's jobs, however like one its name is
        #[arg(long)]
        other: bool,
        #[command(flatten)]
        output: ActionOptions,
    },
    /// Strike out an entry whose work was never done
    Void {
        /// The set's name in the config
        device: String,
        /// The entry, as `sgd service` lists it
        entry: u64,
        /// Why
        #[arg(long)]
        note: Option<String>,
        #[command(flatten)]
        output: ActionOptions,
    },
}

pub async fn run(args: &ServiceArgs) -> Result<()> {
    match &args.action {
        None => list(args),
        Some(Action::Done { hours: Some(hours), .. }) if !hours.is_finite() => {
            bail!("--hours: it is a number")
        }
        Some(Action::Done { device, name, date, hours, note, corrects, other, output }) => {
            let body = json!({ "name": name, "date": date, "hour_meter": hours, "note": note, "corrects": corrects, "other": other });
            output.perform(&device_path(device, "service"), body).await
        }
        Some(Action::Void { device, entry, note, output }) => {
            output
                .perform(
                    &device_path(device, "service"),
                    json!({ "corrects": entry, "void": true, "note": note }),
                )
                .await
        }
    }
}

fn list(args: &ServiceArgs) -> Result<()> {
    let (SiteFiles { folder, devices, .. }, now) =
        (SiteFiles::load(&args.path, args.state_dir.as_ref())?, Time::now());
    let log = JournalReader::open(&folder)?.service_log()?;
    let known = || devices.iter().map(|set| &set.name).chain(log.entries().iter().map(|entry| &entry.device));
    if let Some(name) = args.device.as_ref().filter(|name| !known().any(|known| **known == ***name)) {
        bail!(unknown("device", name, devices.iter().map(|set| &set.name)));
    }
    let archive = Archive::open(&folder)
        .inspect_err(|cause| remark(&format!("warning: {cause:#}; the hour meters are not known")));
    let history = archive.as_ref().ok().map(Archive::reader);
    let paces = history.map(|reader| paces(reader, now)).transpose()?.unwrap_or_default();
    let sets = devices
        .iter()
        .map(|set| (set, history.as_ref().and_then(|reader| reader.logbook(&set.name).cloned())));
    let list = ServiceList::new(sets, &log, &paces, args.device.as_deref(), now);
    print(if args.json { serde_json::to_string_pretty(&list)? } else { text(&list) })
}

fn text(ServiceList { due, done }: &ServiceList) -> String {
    let job = |DueJob { device, status, likely_date }: &DueJob| {
        let meter = Wording::number(status.hour_meter, 1);
        [
            device.to_string(),
            status.name.to_string(),
            status.deadline(),
            meter,
            Wording::left(status),
            Wording::count(*likely_date),
        ]
    };
    let entry = |WorkEntry { id, device, work, corrected_by, .. }: &WorkEntry| {
        let remarks = [
            corrected_by.map(|later| format!("[corrected by {later}]")),
            work.corrects
                .map(|earlier| format!("[{} {earlier}]", if work.void { "strikes out" } else { "corrects" })),
            work.note.clone(),
        ];
        let (meter, remarks) =
            (Wording::number(work.hour_meter, 1), Vec::from_iter(remarks.into_iter().flatten()));
        [
            id.to_string(),
            device.to_string(),
            work.date.to_string(),
            work.name.to_string(),
            meter,
            work.by.to_string(),
            remarks.join(" "),
        ]
    };
    let due = match due[..] {
        [] => "No job falls due: list them under a device's `service` in the config.".into(),
        _ => table(["Set", "Job", "Due", "Meter now", "State", "Likely date"], due.iter().map(job)),
    };
    let done = match done[..] {
        [] => "No work has been recorded: `sgd service done` does that.".into(),
        _ => table(["Entry", "Set", "Date", "Work", "Meter", "By", "Note"], done.iter().map(entry)),
    };
    format!("{due}\n\n{done}")
}
