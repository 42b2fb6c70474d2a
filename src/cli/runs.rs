//! `sgd runs`: the run log and the log of outages, whether or not the service is running.

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use jiff::Timestamp;
use serde_json::json;
use strum::VariantNames;

use super::actions::{ActionOptions, device_path};
use super::archive::{ArchiveOptions, Opened, SiteFiles};
use super::options::CsvOptions;
use super::print;
use super::table::table;
use crate::device::logbook::{Entry, StartCause};
use crate::model::{Time, Units};
use crate::report::Wording;
use crate::report::csv;
use crate::report::log::{Log, RunTotals};

#[derive(Debug, clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct RunsArgs {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    archive: ArchiveOptions,
    /// Only this device's; may be repeated
    #[arg(long, short)]
    device: Vec<String>,
    /// Only the last N
    #[arg(long, short = 'n', value_name = "N")]
    last: Option<usize>,
    /// List the mains outages and the blackouts instead
    #[arg(long)]
    outages: bool,
    /// Print JSON
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    #[command(flatten)]
    csv: CsvOptions,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Correct a run's cause, as for a test that was made by opening the mains
    Correct {
        /// The set's name in the config
        device: String,
        /// The run: `last`, or its start as `sgd runs` lists it
        run: String,
        #[arg(value_parser = PossibleValuesParser::new(StartCause::VARIANTS))]
        cause: String,
        /// Why, or what made it an emergency
        #[arg(long)]
        note: Option<String>,
        #[command(flatten)]
        output: ActionOptions,
    },
}

pub async fn run(args: &RunsArgs) -> Result<()> {
    if let Some(Action::Correct { device, run, cause, note, output }) = &args.action {
        return output
            .perform(&device_path(device, "cause"), json!({ "run": run, "cause": cause, "note": note }))
            .await;
    }
    let opened = args.archive.open()?;
    args.device.iter().try_for_each(|name| opened.device(name).map(drop))?;
    let Opened { files: SiteFiles { zone, site, .. }, archive, since, until, .. } = opened;
    let log = if args.outages { Log::Outages } else { Log::Runs };
    let span = since.unwrap_or(Time(i64::MIN))..until.unwrap_or(Time(i64::MAX));
    let limit = args.last.unwrap_or(usize::MAX);
    let entries = archive.reader().newest_of_log(span, &args.device, limit, |entry| log.holds(entry))?;
    print(match log {
        _ if args.json => log.json(&entries),
        _ if args.csv.is_wanted() => csv::marked(log.csv(&entries, &zone), args.csv.bom),
        Log::Runs => runs(&entries, Wording(&zone), site.units),
        Log::Outages => outages(&entries, Wording(&zone)),
    })
}

/// With the zone's name, which also tells the two passes of the hour that summer time repeats.
fn start(time: Time, Wording(zone): Wording) -> String {
    let zoned = Timestamp::from_millisecond(time.0).unwrap_or_default().to_zoned_datetime(zone.clone());
    zoned.strftime("%F %H:%M %Z").to_string()
}

fn seen(complete: bool, simulated: bool) -> String {
    if simulated { "simulated".into() } else { Wording::seen(complete) }
}

fn runs(entries: &[Entry], words: Wording, units: Units) -> String {
    let rows = entries.iter().filter_map(Entry::run).map(|run| {
        let loads = [run.min_load_kw, run.mean_load_kw, run.max_load_kw].map(|load| Wording::number(load, 0));
        [
            run.device.to_string(),
            start(run.start, words),
            Wording::cause(run),
            Wording::length(run.run_seconds),
            Wording::time_to_load(run.seconds_to_load, run.seconds_to_load_uncertainty),
            Wording::length(run.loaded_seconds),
            loads.join("/"),
            run.mean_load_percent.map_or("-".into(), |percent| format!("{percent:.0}%")),
            Wording::sourced(run.energy_kwh, 1, run.energy_source),
            Wording::fuel(run.fuel_litres, 1, run.fuel_source, units),
            seen(run.complete, run.simulated),
            Wording::outcome(run),
        ]
    });
    let total = RunTotals::of(entries);
    let mut totals: [String; 12] = Default::default();
    [totals[0], totals[1]] = ["Total".into(), format!("{} runs", total.runs)];
    [totals[3], totals[5]] =
        [total.run_seconds, total.loaded_seconds].map(|seconds| format!("{:.1} h", seconds / 3600.0));
    [totals[8], totals[9]] =
        [Wording::number(total.energy_kwh, 1), Wording::fuel(total.fuel_litres, 1, None, units)];
    let rows = rows.chain((total.runs > 1).then_some(totals));
    table(
        [
            "Device",
            "Start",
            "Cause",
            "Ran",
            "To load",
            "On load",
            "kW min/mean/max",
            "Load",
            "kWh",
            units.pick("Litres", "Gallons"),
            "Seen",
            "Outcome",
        ],
        rows,
    )
}

fn outages(entries: &[Entry], words: Wording) -> String {
    let rows = entries.iter().filter_map(Entry::outage).map(|outage| {
        [
            outage.device.to_string(),
            start(outage.start, words),
            Wording::length(outage.seconds) + if outage.end.is_none() { " so far" } else { "" },
            Wording::time_to_load(outage.seconds_to_load, outage.seconds_to_load_uncertainty),
            seen(outage.complete, outage.simulated),
        ]
    });
    table(["Device", "Start", "Length", "To load", "Seen"], rows)
}
