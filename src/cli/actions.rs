//! `sgd accept`, `note`, `shelve` and `maintenance`: the page's actions, through the service's local socket.

use anyhow::Result;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::ApiClient;
use super::options::ConfigPath;
use super::{print, when};
use crate::config::PartialConfig;
use crate::input::printable;
use crate::model::{AlarmClass, Event};

#[derive(Debug, clap::Args)]
pub struct AcceptArgs {
    /// The alarm's event, as `sgd events` lists it
    id: u64,
    /// A few words for the others, such as "on my way"
    #[arg(long)]
    note: Option<String>,
    #[command(flatten)]
    output: ActionOptions,
}

#[derive(Debug, clap::Args)]
pub struct NoteArgs {
    /// The event, as `sgd events` lists it
    id: u64,
    /// The note, in quotes
    text: String,
    #[command(flatten)]
    output: ActionOptions,
}

#[derive(Debug, clap::Args)]
pub struct ShelveArgs {
    /// The device's name in the config
    device: String,
    /// The alarm's id; `sgd points MODEL --alarms` lists them
    alarm: String,
    /// The gravest class to silence [default: the one in which it is active, or has been]
    #[arg(long, conflicts_with = "end")]
    class: Option<AlarmClass>,
    #[command(flatten)]
    silence: SilenceOptions,
}

#[derive(Debug, clap::Args)]
pub struct MaintenanceArgs {
    /// The device's name in the config
    device: String,
    #[command(flatten)]
    silence: SilenceOptions,
}

#[derive(Debug, clap::Args)]
struct SilenceOptions {
    /// For how long, such as 2h; a week at most
    #[arg(long = "for", value_name = "DURATION", required_unless_present = "end")]
    length: Option<String>,
    /// Why, for the others and for the record
    #[arg(long, required_unless_present = "end")]
    reason: Option<String>,
    /// Take the place of one that is in force, as when the work takes longer
    #[arg(long)]
    replace: bool,
    /// End it now
    #[arg(long, conflicts_with_all = ["length", "reason", "replace"])]
    end: bool,
    #[command(flatten)]
    output: ActionOptions,
}

/// What every action's subcommand takes.
#[derive(Debug, clap::Args)]
pub struct ActionOptions {
    #[command(flatten)]
    path: ConfigPath,
    /// Print the event as JSON
    #[arg(long)]
    json: bool,
}

pub async fn accept(args: &AcceptArgs) -> Result<()> {
    args.output.perform(&format!("/api/events/{}/accept", args.id), json!({ "note": args.note })).await
}

pub async fn note(args: &NoteArgs) -> Result<()> {
    args.output.perform(&format!("/api/events/{}/notes", args.id), json!({ "text": args.text })).await
}

pub async fn shelve(args: &ShelveArgs) -> Result<()> {
    let mut body = json!({ "alarm": args.alarm });
    args.class.inspect(|class| body["class"] = json!(class));
    args.silence.perform(&device_path(&args.device, "shelve"), body).await
}

pub async fn maintenance(args: &MaintenanceArgs) -> Result<()> {
    args.silence.perform(&device_path(&args.device, "maintenance"), json!({})).await
}

pub fn device_path(device: &str, action: &str) -> String {
    format!("/api/devices/{}/{action}", utf8_percent_encode(device, NON_ALPHANUMERIC))
}

impl SilenceOptions {
    async fn perform(&self, path: &str, mut body: Value) -> Result<()> {
        if self.end {
            return self.output.perform(&format!("{path}/end"), body).await;
        }
        (body["for"], body["reason"], body["replace"]) =
            (json!(self.length), json!(self.reason), json!(self.replace));
        self.output.perform(path, body).await
    }
}

impl ActionOptions {
    /// Posts to the running service, and prints the event that tells of it.
    pub async fn perform(&self, path: &str, body: Value) -> Result<()> {
        let config = PartialConfig::load(&self.path.config)?;
        let answer = ApiClient::local(&config.state_dir()?)?.post(path, &body).await?;
        if self.json {
            return print(answer.to_string());
        }
        let (event, zone) = (Event::deserialize(&answer)?, when::site_zone(Some(&config))?);
        let mut line = printable(&event.to_string());
        if let Some(silencing) = event.change.silencing().filter(|silencing| !silencing.ended) {
            line += &format!(" (until {})", silencing.until.in_zone(&zone));
        }
        match answer["repeat"] == true {
            true => print(format!("Already done at {}. {line}", event.time.in_zone(&zone))),
            false => print(line),
        }
    }
}
