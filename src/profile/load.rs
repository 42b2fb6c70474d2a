//! Finds a profile, puts its parts together and checks that they agree.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use indexmap::IndexMap;

use super::file::ProfileFile;
use super::position::Range;
use super::{Form, Module, Point, Profile, Protocol, alarms, built_in, command, points};
use crate::input::{parse_toml, read_text, unknown};
use crate::model::catalogue::{Catalogue, Kind};
use crate::model::{Bit, Name, Span, run};

/// The most words that function 03 can return.
const MAX_READ: usize = 125;

/// A built-in model, or the profile at a path that starts from `folder`.
pub fn find(model: &str, folder: &Path) -> Result<Arc<Profile>> {
    let path = folder.join(model);
    match built_in::built_in(model) {
        Err(_) if model.contains(['/', '.']) || path.is_file() => {
            Ok(parse(&read_text(&path)?).with_context(|| path.display().to_string())?.into())
        }
        found => found,
    }
}

pub fn parse(source: &str) -> Result<Profile> {
    let file = with_base(source)?;
    let extended = file.catalogue.as_ref().map(|added| Catalogue::built_in().extended(added));
    let extended = extended.transpose().context("catalogue")?;
    let catalogue = extended.as_ref().unwrap_or_else(|| Catalogue::built_in());

    let mut points = points::build(&file, catalogue)?;
    let heartbeat = indices(&points, file.heartbeat.as_slice()).context("heartbeat")?.pop();
    if let Some(index) = heartbeat {
        let stalled = points::define("stalled", points[index].span, Form::Stalled, catalogue)?;
        points.insert(stalled.key().clone(), stalled);
    }
    let watched = indices(&points, file.watched.as_deref().unwrap_or_default()).context("watched")?;
    for index in
        indices(&points, file.core.as_deref().unwrap_or_default()).context("core")?.iter().chain(&watched)
    {
        (points[*index].core, points[*index].recorded) = (true, true);
    }
    for index in indices(&points, file.recorded.as_deref().unwrap_or_default()).context("recorded")? {
        points[index].recorded = true;
    }
    let modules =
        assign_modules(&mut points, file.modules.as_deref().unwrap_or_default()).context("modules")?;
    let fields = alarms::build(&file, catalogue)?;
    let summary = file.summary.as_ref().map(Range::span);
    let alarm_words = fields.iter().flat_map(|field| field.span.range()).map(|word| Span::new(word, 1));
    let addresses = file.addresses.as_ref().map_or(Ok(1..=247), address_range)?;

    let profile = Profile {
        model: file.model.as_str().into(),
        title: file.title.clone().unwrap_or_else(|| file.model.clone()),
        aliases: file.aliases.clone(),
        protocol: file.protocol.unwrap_or_default(),
        words: Span::merge(file.words.as_ref().context("missing key `words`")?.iter().map(Range::span), 1),
        max_read: file.max_read.unwrap_or(120),
        ethernet_addresses: file.ethernet_addresses.as_ref().map_or(Ok(addresses.clone()), address_range)?,
        addresses,
        request_gap: file.request_gap.map(|gap| gap.0).unwrap_or_default(),
        commands: command::build(&file, &points, catalogue)?,
        counters: (0..points.len())
            .filter(|index| points[*index].measurement.kind == Kind::Counter)
            .collect(),
        core: Span::merge(points.values().filter(|point| point.core).flat_map(atoms_of), 1),
        recorded: Span::merge(points.values().filter(|point| point.recorded).flat_map(atoms_of), 1),
        atoms: Span::merge(points.values().flat_map(atoms_of).chain(alarm_words).chain(summary), 0),
        source: source.to_owned(),
        summary,
        points,
        fields,
        heartbeat,
        watched,
        modules,
    };
    check_limits(&profile)?;
    check_no_overlap(&profile)?;
    Ok(profile)
}

fn with_base(source: &str) -> Result<ProfileFile> {
    let file: ProfileFile = parse_toml(source)?;
    let Some(base) = &file.extends else { return Ok(file) };
    let base = with_base(built_in::source(base).context("extends")?)?;
    Ok(file.over(base))
}

fn indices(points: &IndexMap<Name, Point>, patterns: &[String]) -> Result<Vec<usize>> {
    let mut indices = Vec::new();
    for pattern in patterns {
        for member in run::expand(pattern)? {
            let index = points.get_index_of(member.name.as_str());
            indices.push(index.with_context(|| unknown("point", &member.name, points.keys()))?);
        }
        indices.sort_unstable();
        indices.dedup();
    }
    Ok(indices)
}

fn assign_modules(points: &mut IndexMap<Name, Point>, patterns: &[String]) -> Result<Vec<Module>> {
    let mut modules = Vec::new();
    for pattern in patterns {
        for module in run::expand(pattern)? {
            let prefix = format!("{}.", module.name);
            let members: Vec<usize> =
                (0..points.len()).filter(|index| points[*index].key().starts_with(&prefix)).collect();
            ensure!(!members.is_empty(), "no key starts with `{prefix}`");
            for index in &members {
                ensure!(
                    points[*index].module.replace(modules.len()).is_none(),
                    "`{}` is listed twice",
                    module.name
                );
            }
            let words = Span::merge(members.iter().map(|index| points[*index].span), 1);
            modules.push(Module { points: members, words });
        }
    }
    Ok(modules)
}

/// The runs of words that a point needs. A list's entries must come with the count that goes with them.
fn atoms_of(point: &Point) -> impl Iterator<Item = Span> + use<> {
    let other = point.depends_on().map(|word| Span::new(word, 1));
    match (&point.form, other) {
        (Form::Number(_), Some(count)) => [Some(point.span.join(count)), None],
        _ => [Some(point.span), other],
    }
    .into_iter()
    .flatten()
}

fn address_range(range: &Range) -> Result<RangeInclusive<u8>> {
    let last = u8::try_from(*range.0.end()).ok().context("an address is at most 255")?;
    Ok(*range.0.start() as u8..=last)
}

fn check_limits(profile: &Profile) -> Result<()> {
    let plain = |text: &str| (1..=64).contains(&text.len()) && !text.contains(char::is_control);
    ensure!(
        plain(&profile.model) && plain(&profile.title),
        "`model` and `title` are 1 to 64 characters of plain text"
    );
    ensure!((1..=MAX_READ).contains(&profile.max_read), "`max_read` must be from 1 to {MAX_READ}");
    ensure!(!profile.atoms.is_empty(), "the profile has no points and no alarms");
    ensure!(profile.modules.len() <= 64, "a profile has at most 64 modules");
    for (key, point) in &profile.points {
        if let Some(span) = atoms_of(point).find(|span| profile.range_around(*span).is_none()) {
            bail!("`{key}` at {span} is outside `words`");
        }
    }
    for &atom in &profile.atoms {
        ensure!(profile.range_around(atom).is_some(), "word {atom} is outside `words`");
        ensure!(
            atom.len() <= profile.max_read,
            "words {atom} must be read at once, which `max_read` forbids"
        );
    }
    for field in &profile.fields {
        for bit in field.live.iter().chain(&field.latch) {
            let summarised = profile.summary.is_some_and(|summary| summary.range().contains(&bit.word()));
            let polled = profile.protocol == Protocol::Modbus;
            ensure!(summarised || !polled, "alarms.{}: the bit {bit} is outside `summary`", field.class);
        }
    }
    Ok(())
}

/// Two owners of one bit are nearly always a slip of the pen. Derived flags own nothing.
fn check_no_overlap(profile: &Profile) -> Result<()> {
    let whole =
        |span: Span| (Bit::new(span.start, 0).0..Bit::new(span.end, 0).0).map(Bit).collect::<Vec<_>>();
    let points = profile.points.iter().map(|(key, point)| {
        let bits = match &point.form {
            Form::InState { .. } | Form::Stalled => Vec::new(),
            Form::Flag(bit) => vec![*bit],
            Form::OneOf(states) => {
                states.keys().map(|bit| Bit::new(point.span.start, usize::from(*bit))).collect()
            }
            _ => whole(point.span),
        };
        (&**key, bits)
    });
    let fields = profile.fields.iter().map(|field| (field.class.into(), whole(field.span)));
    let mut owners: HashMap<usize, Vec<(u16, &str)>> = HashMap::new();
    for (name, bits) in points.chain(fields) {
        for bit in bits {
            let claims = owners.entry(bit.word()).or_default();
            if let Some((_, other)) = claims.iter().find(|(mask, _)| mask & bit.mask() != 0) {
                bail!("`{other}` and `{name}` overlap at {bit}");
            }
            match claims.last_mut() {
                Some((mask, owner)) if *owner == name => *mask |= bit.mask(),
                _ => claims.push((bit.mask(), name)),
            }
        }
    }
    Ok(())
}
