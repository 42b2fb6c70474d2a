//! Turns a profile's `[points]` into checked points.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use indexmap::IndexMap;

use super::file::{Layout, PointEntry, ProfileFile, Table, TableNames};
use super::point::{Form, Number, Point, States};
use super::position::Position;
use crate::input::unknown;
use crate::model::catalogue::{Catalogue, Kind};
use crate::model::{Bit, Name, Span, run};

pub fn build(file: &ProfileFile, catalogue: &Catalogue) -> Result<IndexMap<Name, Point>> {
    let mut points = IndexMap::new();
    for (pattern, entry) in &file.points {
        let mut add_run = || {
            for (place, member) in run::expand(pattern)?.iter().enumerate() {
                let (span, form) = locate(entry, place, file)?;
                let point = define(&member.name, span, form, catalogue)?;
                points.insert(point.key().clone(), point);
            }
            anyhow::Ok(())
        };
        add_run().with_context(|| format!("points.{pattern:?}"))?;
    }
    Ok(points)
}

/// Ties words to the catalogue's entry for `key`.
pub fn define(key: &str, span: Span, form: Form, catalogue: &Catalogue) -> Result<Point> {
    let known = &catalogue.measurements;
    let measurement = known.get(key).with_context(|| unknown("catalogue key", key, known.keys()))?.clone();
    let fits = match (&form, measurement.kind) {
        (Form::Number(_), Kind::Text) | (Form::Clock | Form::Date, Kind::Text) => true,
        (Form::Number(_) | Form::Duration, Kind::Gauge | Kind::Counter) => true,
        (Form::Flag(_) | Form::InState { .. } | Form::Stalled, Kind::Flag) => true,
        (Form::State { .. } | Form::OneOf(_), kind) => kind == Kind::State,
        _ => false,
    };
    ensure!(fits, "`{key}` is a {} in the catalogue, which this entry does not read", measurement.kind);
    if matches!(form, Form::Duration) {
        ensure!(
            measurement.unit.as_deref() == Some("h"),
            "`hms` gives hours, which is not the unit of `{key}`"
        );
    }
    Ok(Point { measurement, span, form, core: false, recorded: false, module: None })
}

/// The words and form of the member at `place` in an entry's run.
fn locate(entry: &PointEntry, place: usize, file: &ProfileFile) -> Result<(Span, Form)> {
    let offset = |width: usize| place * entry.step.map_or(width, usize::from);
    let numeric = entry.scale.is_some() || entry.no_data || entry.count_at.is_some();
    let forms = [
        matches!(entry.at, Position::Bit(_)),
        entry.layout.is_some() || numeric,
        entry.states.is_some() || entry.when.is_some() || entry.chosen_by.is_some(),
        entry.bits.is_some(),
    ];
    ensure!(
        forms.iter().filter(|given| **given).count() <= 1,
        "it mixes the keys of a flag, a number and a state"
    );
    let word = match entry.at {
        Position::Word(word) => word,
        Position::Bit(first) => {
            let bit = Bit(first.0 + offset(1));
            return Ok((Span::new(bit.word(), 1), Form::Flag(bit)));
        }
    };
    let (width, form) = match (&entry.bits, entry.layout) {
        (Some(bits), _) => (1, Form::OneOf(states(bits, 15)?)),
        _ if forms[2] => (1, state(entry, file)?),
        (_, Some(Layout::Hms | Layout::Clock | Layout::Date)) if numeric => {
            bail!("a time takes no `scale`, `no_data` or `count_at`")
        }
        (_, Some(Layout::Hms)) => (3, Form::Duration),
        (_, Some(Layout::Clock)) => (7, Form::Clock),
        (_, Some(Layout::Date)) => (3, Form::Date),
        (_, Some(Layout::U64)) => (4, number(entry, place)?),
        (_, Some(Layout::U32 | Layout::I32)) => (2, number(entry, place)?),
        (_, Some(Layout::U16 | Layout::I16) | None) => (1, number(entry, place)?),
    };
    ensure!(width == 1 || !entry.no_data, "`no_data` is for 16-bit numbers only");
    Ok((Span::new(word + offset(width), width), form))
}

fn number(entry: &PointEntry, place: usize) -> Result<Form> {
    let scale = entry.scale.unwrap_or(1.0);
    let is_whole =
        |times: f64| times.round() != 0.0 && (times - times.round()).abs() < 1e-7 && times.abs() < 1e9;
    let per = (0..=9).map(|decimals| 10_f64.powi(decimals)).find(|per| is_whole(scale * per));
    let per = per.context("`scale` must be a decimal other than 0, such as 0.1")?;
    Ok(Form::Number(Number {
        signed: matches!(entry.layout, Some(Layout::I16 | Layout::I32)),
        times: (scale * per).round(),
        per,
        no_data: entry.no_data,
        counted: entry.count_at.map(Position::word).transpose()?.map(|word| (word, place as u16 + 1)),
    }))
}

fn state(entry: &PointEntry, file: &ProfileFile) -> Result<Form> {
    let names = match entry.states.as_ref().context("`when` and `chosen_by` need `states`")? {
        TableNames::One(name) => std::slice::from_ref(name),
        TableNames::Several(names) => names,
    };
    ensure!((1..=16).contains(&names.len()), "`states` takes 1 to 16 tables");
    let table = |name: &String| {
        let table =
            file.states.get(name).with_context(|| unknown("table of states", name, file.states.keys()))?;
        states(table, u16::MAX).with_context(|| format!("states.{name:?}"))
    };
    let mut tables = names.iter().map(table).collect::<Result<Vec<_>>>()?;
    let chosen_by = entry.chosen_by.map(Position::word).transpose()?;
    ensure!(chosen_by.is_some() == (tables.len() > 1), "`chosen_by` and a list of `states` go together");
    let Some(when) = &entry.when else { return Ok(Form::State { tables, chosen_by }) };
    ensure!(chosen_by.is_none(), "`when` takes one table of states");
    let states = tables.swap_remove(0);
    let listed = |name: &String| {
        let found = states.values().find(|state| ***state == **name);
        found.cloned().with_context(|| unknown("state", name, states.values()))
    };
    Ok(Form::InState { when: when.iter().map(listed).collect::<Result<_>>()?, states })
}

fn states(table: &Table, highest: u16) -> Result<States> {
    ensure!(table.len() <= 256, "a table has more than 256 states");
    let state = |(code, name): (&String, &String)| {
        let number = code.parse().ok().filter(|code| *code <= highest);
        let number = number.with_context(|| format!("{code:?} is not a number from 0 to {highest}"))?;
        ensure!(run::is_segment(name), "the state {name:?} may hold only lower-case letters, digits and `_`");
        Ok((number, name.as_str().into()))
    };
    table.iter().map(state).collect::<Result<BTreeMap<_, _>>>().map(Arc::new)
}
