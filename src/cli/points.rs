//! `sgd points`: what a model's profile defines, and what the Modbus server has for every model.

use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::json;

use super::print;
use super::table::table;
use crate::profile::{self, Point, Profile, built_in_models};
use crate::report::csv;
use crate::sink::modbus_server::common_map::{Register, registers};

#[derive(Debug, clap::Args)]
pub struct PointsArgs {
    /// A built-in model or the path of a profile; without one, the models are listed
    #[arg(value_name = "MODEL", conflicts_with = "model")]
    name: Option<String>,
    /// The same, as an option
    #[arg(long, short)]
    model: Option<String>,
    /// List its alarms instead
    #[arg(long, conflicts_with = "commands")]
    alarms: bool,
    /// List its remote commands instead
    #[arg(long)]
    commands: bool,
    /// List the Modbus server's common map, which is the same for every model
    #[arg(long, conflicts_with_all = ["name", "model", "alarms", "commands"])]
    served: bool,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

pub fn run(args: &PointsArgs) -> Result<()> {
    if args.served {
        return served(args);
    }
    let chosen = args
        .name
        .as_ref()
        .or(args.model.as_ref())
        .map(|model| profile::find(model, Path::new("")))
        .transpose()?;
    if args.commands {
        let profiles: Vec<_> = chosen.map_or_else(|| built_in_models().collect(), |profile| vec![profile]);
        let rows = profiles.iter().flat_map(|profile| {
            profile.commands.iter().map(|(name, command)| {
                [profile.model.to_string(), name.to_string(), command.describe(), command.text.to_string()]
            })
        });
        return list(args, ["model", "command", "sends", "text"], rows);
    }
    let Some(profile) = chosen else {
        ensure!(!args.alarms, "--alarms needs a model, as in `sgd points hpm6 --alarms`");
        let rows = built_in_models().map(|profile| summary(&profile));
        let columns = ["model", "title", "points", "alarms", "commands", "assumed", "evidence", "sources"];
        // The sources would make a table wider than a terminal.
        let without_sources = |[shown @ .., _]: [String; 8]| shown;
        let [headings @ .., _] = columns;
        return if args.json {
            list(args, columns, rows)
        } else {
            list(args, headings, rows.map(without_sources))
        };
    };
    if args.alarms {
        let rows = profile.fields.iter().flat_map(|field| {
            field.names.iter().map(|(bit, name)| {
                [
                    field.class.to_string(),
                    name.id.to_string(),
                    profile.place_in_group(bit.word()).unwrap_or_else(|| bit.to_string()),
                    name.text.to_string(),
                ]
            })
        });
        return list(args, ["class", "alarm", "at", "text"], rows);
    }
    list(
        args,
        ["key", "kind", "unit", "at", "tier", "metric", "text"],
        profile.points.values().map(|point| row(&profile, point)),
    )
}

fn served(args: &PointsArgs) -> Result<()> {
    if args.json {
        return print(serde_json::to_string_pretty(&Vec::from_iter(registers()))?);
    }
    let row = |Register { key, at, kind, unit, text }| {
        [key.into(), at.to_string(), kind.into(), unit.unwrap_or_default().into(), text]
    };
    list(args, ["key", "at", "type", "unit", "text"], registers().map(row))
}

fn summary(profile: &Profile) -> [String; 8] {
    let assumed = profile.points.values().filter(|point| !point.assumed.is_empty()).count();
    let [points, alarms, commands, assumed] =
        [profile.points.len(), profile.alarms().count(), profile.commands.len(), assumed]
            .map(|count| count.to_string());
    let evidence = profile.evidence.map(|evidence| evidence.to_string()).unwrap_or_default();
    [
        profile.model.to_string(),
        profile.title.clone(),
        points,
        alarms,
        commands,
        assumed,
        evidence,
        profile.sources.join(", "),
    ]
}

fn row(profile: &Profile, point: &Point) -> [String; 7] {
    let measurement = &point.measurement;
    let metric = measurement.series.as_ref().map(|series| {
        let labels: Vec<String> =
            series.labels.iter().map(|(label, value)| format!("{label}=\"{value}\"")).collect();
        if labels.is_empty() {
            series.family.name.clone()
        } else {
            format!("{}{{{}}}", series.family.name, labels.join(","))
        }
    });
    [
        measurement.key.to_string(),
        measurement.kind.to_string(),
        measurement.unit.clone().unwrap_or_default(),
        profile.position(point),
        if point.core { "core" } else { "rest" }.into(),
        metric.unwrap_or_default(),
        measurement.text.to_string(),
    ]
}

fn list<const N: usize>(
    args: &PointsArgs,
    columns: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Result<()> {
    if args.csv {
        return print(rows.fold(csv::line(columns), |text, row| text + &csv::line(row)));
    }
    if !args.json {
        return print(table(columns, rows));
    }
    let object = |row: [String; N]| {
        columns
            .iter()
            .zip(row)
            .map(|(column, cell)| (column.to_string(), json!(Some(cell).filter(|cell| !cell.is_empty()))))
            .collect()
    };
    print(serde_json::to_string_pretty(&rows.map(object).collect::<Vec<serde_json::Map<_, _>>>())?)
}
