//! Puts a profile's parts together.

use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use indexmap::IndexMap;

use super::alarms::Field;
use super::definition::Profile;
use super::file::ProfileFile;
use super::marks::Marks;
use super::point::{Form, Point};
use super::position::Addresses;
use super::{alarms, bounds, checks, command, embedded, groups, modules, points};
use crate::input::{parse_toml, unknown};
use crate::model::catalogue::{Catalogue, Kind};
use crate::model::run::is_under;
use crate::model::{Name, STALLED, Span, run};

pub fn parse(source: &str) -> Result<Profile> {
    let mut file = with_base(source)?;
    let extended = file.catalogue.as_ref().map(|added| Catalogue::built_in().extended(added));
    let extended = extended.transpose().context("catalogue")?;
    let catalogue = extended.as_ref().unwrap_or_else(|| Catalogue::built_in());

    let groups = groups::lay_out(&mut file, catalogue)?;
    let mut points = points::build(&file, catalogue)?;
    let heartbeat = indices(&file, &points, file.heartbeat.as_slice()).context("heartbeat")?.pop();
    let heartbeat = heartbeat.or_else(|| points.values().position(|point| matches!(point.form, Form::Clock)));
    if let Some(index) = heartbeat {
        let stalled = points::define(STALLED, points[index].span, Form::Stalled, catalogue)?;
        points.insert(stalled.key().clone(), stalled);
    }
    let listed = |list: &Option<Vec<String>>| indices(&file, &points, list.as_deref().unwrap_or_default());
    let watched = listed(&file.watched).context("watched")?;
    let (core, recorded) = (listed(&file.core).context("core")?, listed(&file.recorded).context("recorded")?);
    for index in core.iter().chain(&watched) {
        (points[*index].core, points[*index].recorded) = (true, true);
    }
    for index in recorded {
        points[index].recorded = true;
    }
    let modules = modules::build(&file, hidden_lists(&file, &points)?, &mut points)?;
    let fields = alarms::build(&file, catalogue)?;
    let summary = file.summary.map(|range| range.0);
    let alarm_words = fields.iter().flat_map(Field::addresses).map(|word| Span::new(word, 1));
    let addresses = file.addresses.as_ref().map_or(Ok(1..=247), address_range)?;
    let words =
        Span::merge(file.words.as_ref().context("missing key `words`")?.iter().map(|range| range.0), 1);
    let atoms = Span::merge(points.values().flat_map(Point::atoms).chain(alarm_words).chain(summary), 0);

    let profile = Profile {
        model: file.model.as_str().into(),
        title: file.title.clone().unwrap_or_else(|| file.model.clone()),
        path: None,
        evidence: file.evidence,
        sources: file.sources.clone().unwrap_or_default(),
        marks: file.marks.as_ref().map(Marks::build).transpose().context("marks")?.unwrap_or_default(),
        protocol: file.protocol.unwrap_or_default(),
        kind: file.kind.unwrap_or_default(),
        max_read: file.max_read.unwrap_or(120),
        ethernet_addresses: file.ethernet_addresses.as_ref().map_or(Ok(addresses.clone()), address_range)?,
        addresses,
        request_gap: file.request_gap.map(|gap| gap.0).unwrap_or_default(),
        commands: command::build(&file, &points, catalogue)?,
        counters: (0..points.len())
            .filter(|index| points[*index].measurement.kind == Kind::Counter)
            .collect(),
        core: Span::merge(points.values().filter(|point| point.core).flat_map(Point::atoms), 1),
        recorded: Span::merge(points.values().filter(|point| point.recorded).flat_map(Point::atoms), 1),
        paired: words.iter().copied().filter(|range| is_paired(*range, &atoms)).collect(),
        source: source.to_owned(),
        words,
        atoms,
        summary,
        points,
        fields,
        heartbeat,
        watched,
        modules,
        groups,
        spn_order: file.spn_order.unwrap_or_default(),
        engine: None,
        engine_of: None,
    };
    checks::check_limits(&profile)?;
    checks::check_no_overlap(&profile)?;
    Ok(profile)
}

fn with_base(source: &str) -> Result<ProfileFile> {
    let mut file: ProfileFile = parse_toml(source)?;
    bounds::check(&file)?;
    let Some(base) = &file.extends else {
        ensure!(file.drop.is_empty(), "`drop` removes inherited points, so it needs `extends`");
        return Ok(file);
    };
    let base = with_base(embedded::SOURCES[embedded::index_of(base).context("extends")?].1)?;
    file.drop = dropped(&file, &base).context("drop")?;
    let own = Vec::from_iter(file.keys());
    file.drop.extend(base.keys().filter(|key| base.drops(key) && !own.contains(key)));
    Ok(file.over(base))
}

/// The file's `drop` with its runs spelled out.
fn dropped(file: &ProfileFile, base: &ProfileFile) -> Result<Vec<String>> {
    let mut names = Vec::new();
    if file.drop.is_empty() {
        return Ok(names);
    }
    let inherited = Vec::from_iter(base.keys());
    let inherited = inherited.iter();
    for pattern in &file.drop {
        for run::Member { name, .. } in run::expand(pattern)? {
            ensure!(
                inherited.clone().any(|key| is_under(key, &name)),
                unknown("inherited point", &name, inherited)
            );
            ensure!(!names.contains(&name), "`{name}` is listed twice");
            names.push(name);
        }
    }
    if let Some(key) = file.keys().find(|key| names.iter().any(|name| is_under(key, name))) {
        bail!("`{key}` is in `[points]` too; an entry there replaces the inherited one by itself");
    }
    Ok(names)
}

fn indices(file: &ProfileFile, points: &IndexMap<Name, Point>, patterns: &[String]) -> Result<Vec<usize>> {
    let mut indices = Vec::new();
    for pattern in patterns {
        for member in run::expand(pattern)?.iter().filter(|member| !file.drops(&member.name)) {
            let index = points.get_index_of(member.name.as_str());
            indices.push(index.with_context(|| unknown("point", &member.name, points.keys()))?);
        }
        indices.sort_unstable();
        indices.dedup();
    }
    Ok(indices)
}

/// The points of each group in `optional` and `intermittent`, and whether it is of the second.
fn hidden_lists(file: &ProfileFile, points: &IndexMap<Name, Point>) -> Result<Vec<(Vec<usize>, bool)>> {
    let mut groups = Vec::new();
    for (key, lists) in [("optional", &file.optional), ("intermittent", &file.intermittent)] {
        for patterns in lists.iter().flatten() {
            groups.push((indices(file, points, patterns).context(key)?, key == "intermittent"));
        }
    }
    Ok(groups)
}

/// Whether `range` has atoms, and all of them lie on pairs of words.
fn is_paired(range: Span, atoms: &[Span]) -> bool {
    let mut inside = atoms.iter().filter(|atom| range.covers(**atom)).peekable();
    inside.peek().is_some()
        && inside.all(|atom| (atom.start - range.start).is_multiple_of(2) && atom.len().is_multiple_of(2))
}

fn address_range(range: &Addresses) -> Result<RangeInclusive<u8>> {
    let last = u8::try_from(*range.0.end()).ok().context("an address is at most 255")?;
    Ok(*range.0.start() as u8..=last)
}
