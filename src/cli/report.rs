//! `sgd report`: a period's report, a day's log sheet or a run's test sheet, whether or not the service is running.

use std::sync::Arc;

use anyhow::{Context, Result};

use super::archive::{ArchiveOptions, Opened, SiteFiles};
use super::table::table_of;
use super::{print, remark};
use crate::analysis::report::PeriodChoice;
use crate::input::printable;
use crate::model::Time;
use crate::report::sheets::{self, RunChoice, SheetRequest};
use crate::report::{self, Part, Section, Sheet, csv};

#[derive(Debug, clap::Args)]
pub struct ReportArgs {
    /// A month such as 2026-11, `last` or `this` [default: this]
    #[arg(long, conflicts_with_all = ["since", "until"], num_args = 0..=1, default_missing_value = "this")]
    month: Option<String>,
    /// A week from Monday, such as 2026-W51, any date in it, `last` or `this`
    #[arg(long, conflicts_with_all = ["month", "since", "until"], num_args = 0..=1, default_missing_value = "this")]
    week: Option<String>,
    /// A day such as 2026-12-21, `yesterday` or `today`
    #[arg(long, conflicts_with_all = ["month", "week", "since", "until"], num_args = 0..=1, default_missing_value = "today")]
    day: Option<String>,
    /// Only this device
    #[arg(long, short)]
    device: Option<String>,
    /// Print the hourly readings of each day and set instead [default period: today]
    #[arg(long, conflicts_with_all = ["json", "csv", "bom"])]
    log_sheet: bool,
    /// Print one run as a test sheet instead: `last`, or its start or any time in it
    #[arg(long, value_name = "TIME", conflicts_with_all = ["json", "csv", "bom", "log_sheet", "month", "week", "day", "since", "until"])]
    run: Option<String>,
    #[command(flatten)]
    archive: ArchiveOptions,
    /// Print JSON
    #[arg(long, group = "format")]
    json: bool,
    /// Print the figures of the sets and the plant as CSV
    #[arg(long, group = "format")]
    csv: bool,
    /// Print CSV that begins with a byte-order mark, which Excel needs for names that are not plain ASCII
    #[arg(long, conflicts_with_all = ["json", "html"])]
    bom: bool,
    /// Print a page with plots, for a browser or a printer
    #[arg(long, group = "format")]
    html: bool,
}

pub fn run(args: &ReportArgs) -> Result<()> {
    let opened = args.archive.open()?;
    let device = args.device.as_deref().map(|name| opened.device(name)).transpose()?;
    let Opened { files: SiteFiles { site, zone, devices, .. }, archive, journal, since, until } = opened;
    let journal =
        journal.inspect_err(|cause| remark(&format!("warning: {cause:#}; the report has no alarms"))).ok();
    let (month, week, day) = (args.month.as_deref(), args.week.as_deref(), args.day.as_deref());
    let choice = PeriodChoice { month, week, day, since, until };
    let mut period =
        if args.log_sheet { choice.or_today() } else { choice }.period(zone.clone(), Time::now())?;
    period.until = archive
        .written_until(Time::now())
        .filter(|time| period.contains(Time(time.0 - 1)))
        .unwrap_or(period.until);
    let sheets = if args.log_sheet || args.run.is_some() {
        let devices = Vec::from_iter(devices.into_iter().map(Arc::new));
        let run = args.run.as_deref().map(|run| RunChoice::parse(run, &zone).map_err(anyhow::Error::msg));
        let request = match run.transpose().context("--run")? {
            Some(run) => SheetRequest::test_sheet(site, &devices, device.as_deref(), run, zone),
            None => SheetRequest::log_sheets(site, &devices, device.as_deref(), period),
        }?;
        let drafts = request.draft(archive.reader())?.map_err(anyhow::Error::msg)?;
        let alarms = journal.map(|journal| request.alarms(&journal, &sheets::spans(&drafts))).transpose()?;
        sheets::finish(drafts, alarms.unwrap_or_default())
    } else {
        let report = report::of_files(archive.reader(), journal, site, &devices, period, device)?;
        if args.json {
            return print(serde_json::to_string_pretty(&report)?);
        } else if args.csv || args.bom {
            return print(csv::marked(report::figures_csv(&report), args.bom));
        }
        vec![Sheet::from(&report)]
    };
    print(if args.html {
        report::html(&sheets)
    } else {
        Vec::from_iter(sheets.into_iter().map(text)).join("\n\n\n")
    })
}

/// Plots and lines to sign are for paper.
fn text(Sheet { title, lines, parts }: Sheet) -> String {
    let paragraph = |title: &str, table: Option<String>, notes: &[String]| {
        let lines =
            [printable(title)].into_iter().chain(table).chain(notes.iter().map(|note| printable(note)));
        lines.collect::<Vec<_>>().join("\n")
    };
    let parts = parts.into_iter().filter_map(|part| match part {
        Part::Table(Section { title, header, rows, notes, .. }) => {
            let table =
                (!rows.is_empty()).then(|| table_of(header.iter().map(String::as_str).collect(), rows));
            Some(paragraph(&format!("== {title}"), table, &notes))
        }
        Part::Facts(facts) => Some(
            Vec::from_iter(facts.iter().map(|(name, value)| printable(&format!("{name}: {value}"))))
                .join("\n"),
        ),
        Part::Plots { .. } | Part::Signatures(_) => None,
    });
    [paragraph(&title, None, &lines)].into_iter().chain(parts).collect::<Vec<_>>().join("\n\n")
}
