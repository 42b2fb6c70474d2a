//! `sgd readiness`: whether each set can be expected to start. Its exit code is a monitoring plugin's.

use std::process::ExitCode;

use anyhow::Result;

use super::client::ServiceOptions;
use super::table::table;
use super::{print, remark};
use crate::analysis::readiness::Assessment;
use crate::model::readiness::Readiness;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Exit status: 0 every set is ready; 1 one is doubtful; 2 one is not ready; 3 one, or the service, cannot be seen."
)]
pub struct ReadinessArgs {
    #[command(flatten)]
    service: ServiceOptions,
    /// Print JSON, with the figures that were weighed
    #[arg(long)]
    json: bool,
}

pub async fn run(args: &ReadinessArgs) -> Result<ExitCode> {
    let fetched = async { args.service.client()?.get::<Vec<Assessment>>("/api/readiness").await }.await;
    let worst = match fetched {
        Ok(sets) => {
            // The exit code counts even if nobody reads the text.
            _ = print(if args.json { serde_json::to_string_pretty(&sets)? } else { text(&sets) });
            sets.first().map_or(Readiness::Ready, |worst| worst.readiness)
        }
        Err(error) => {
            remark(&format!("error: {error:#}"));
            Readiness::Unknown
        }
    };
    Ok(ExitCode::from(match worst {
        Readiness::Ready => 0,
        Readiness::Doubtful => 1,
        Readiness::NotReady => 2,
        Readiness::Unknown => 3,
    }))
}

fn text(sets: &[Assessment]) -> String {
    let rows = sets.iter().flat_map(|set| {
        let first =
            [set.device.to_string(), set.readiness.words(), set.reasons.first().cloned().unwrap_or_default()];
        [first]
            .into_iter()
            .chain(set.reasons.iter().skip(1).map(|reason| [String::new(), String::new(), reason.clone()]))
    });
    let caveat = "Ready means that nothing was found. No real fleet has confirmed the thresholds; [readiness] changes them.";
    format!("{}\n\n{caveat}", table(["Set", "Readiness", "Why"], rows))
}
