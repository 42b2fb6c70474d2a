//! Checks that a profile's parts agree with each other.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};

use super::definition::Profile;
use super::file::Protocol;
use super::point::Form;
use crate::model::{Bit, Table};

/// The most words that function 03 or 04 can return.
const MAX_READ: usize = 125;

pub fn check_limits(profile: &Profile) -> Result<()> {
    let plain = |text: &str| (1..=64).contains(&text.len()) && !text.contains(char::is_control);
    ensure!(
        plain(&profile.model) && plain(&profile.title),
        "`model` and `title` are 1 to 64 characters of plain text"
    );
    ensure!((1..=MAX_READ).contains(&profile.max_read), "`max_read` must be from 1 to {MAX_READ}");
    ensure!(!profile.atoms.is_empty(), "the profile has no points and no alarms");
    ensure!(profile.modules.len() <= 128, "a profile has at most 128 modules and optional groups");
    let only_holding = profile.words.iter().all(|range| range.table() == Table::Holding);
    ensure!(
        only_holding || profile.protocol == Protocol::Modbus,
        "CAN has no input registers, coils or discrete inputs"
    );
    for (key, point) in &profile.points {
        let beside = point.depends_on().is_none_or(|word| Table::of(word) == point.span.table());
        ensure!(beside, "`{key}` and the word that it depends on must be in one table");
        if let Some(span) = point.atoms().find(|span| profile.range_around(*span).is_none()) {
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

/// Two points or fields on one bit are nearly always a typing error. Derived flags are exempt.
pub fn check_no_overlap(profile: &Profile) -> Result<()> {
    let points = profile.points.iter().map(|(key, point)| {
        let mask = match &point.form {
            Form::InState { .. } | Form::Stalled => 0,
            Form::Flag(bit) => bit.mask(),
            Form::OneOf(states) => states.keys().fold(0, |mask, number| mask | point.nth_bit(*number).mask()),
            _ => point.part.map_or(u16::MAX, |bits| bits.mask()),
        };
        (&**key, point.span, mask, None)
    });
    let fields = profile.fields.iter().flat_map(|field| {
        field.runs.iter().map(move |run| (field.class.into(), *run, u16::MAX, Some(field)))
    });
    let mut owners: HashMap<usize, Vec<_>> = HashMap::new();
    for (name, span, mask, field) in points.chain(fields).filter(|(_, _, mask, _)| *mask != 0) {
        for word in span.range() {
            let claims = owners.entry(word).or_default();
            for &(other, other_mask, other_field) in &*claims {
                let shared: u16 = mask & other_mask;
                let told_apart =
                    field.zip(other_field).is_some_and(|(field, other)| field.can_share_with(other));
                let bit = Bit::new(word, shared.trailing_zeros() as usize);
                ensure!(shared == 0 || told_apart, "`{other}` and `{name}` overlap at {bit}");
            }
            claims.push((name, mask, field));
        }
    }
    Ok(())
}
