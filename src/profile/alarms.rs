//! Alarm fields: the words of one class, and the name of each bit.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};

use super::Protocol;
use super::file::{ClassEntry, ProfileFile, Table};
use super::position::Position;
use crate::input::unknown;
use crate::model::catalogue::Catalogue;
use crate::model::{AlarmClass, Bit, Name, Span, UNIDENTIFIED, run};

const MAX_FIELD_WORDS: usize = 256;

#[derive(Debug)]
pub struct Field {
    pub class: AlarmClass,
    pub span: Span,
    /// The summary bit that is set while any alarm of the class is.
    pub live: Option<Bit>,
    /// The self-locked summary bit, which stays set until the fault is gone and acknowledged.
    pub latch: Option<Bit>,
    pub names: BTreeMap<Bit, AlarmName>,
    /// Whether a set bit without a name is an alarm. The CAN gateway fills reserved bytes with 0xFF.
    unnamed_bits_count: bool,
}

#[derive(Debug)]
pub struct AlarmName {
    pub id: Name,
    pub text: Name,
}

impl Field {
    pub fn has_summary(&self) -> bool {
        self.live.is_some() || self.latch.is_some()
    }

    /// The alarm that `bit` raises.
    pub fn id_at(&self, bit: Bit) -> Option<Name> {
        let unnamed =
            || self.unnamed_bits_count.then(|| format!("bit_{}_{}", bit.word(), bit.index()).into());
        self.names.get(&bit).map(|name| name.id.clone()).or_else(unnamed)
    }

    /// The named bits that raise `id`.
    pub fn bits_of(&self, id: &str) -> impl Iterator<Item = Bit> {
        self.names.iter().filter(move |(_, name)| &*name.id == id).map(|(bit, _)| *bit)
    }

    /// The text of `id`, if the field can raise it.
    pub fn text_of(&self, id: &str) -> Option<Name> {
        if id == UNIDENTIFIED {
            return Catalogue::built_in().alarms.get(id).cloned();
        }
        if let Some(name) = self.names.values().find(|name| &*name.id == id) {
            return Some(name.text.clone());
        }
        let (word, index) = id.strip_prefix("bit_")?.split_once('_')?;
        let bit = Position::parse(&format!("{word}.{index}"))?.bit().ok()?;
        let ours = self.span.range().contains(&bit.word()) && self.id_at(bit)?.as_ref() == id;
        ours.then(|| format!("Unnamed alarm at word {word}, bit {index}").into())
    }
}

pub fn build(file: &ProfileFile, catalogue: &Catalogue) -> Result<Vec<Field>> {
    let field =
        |(class, entry)| field(class, entry, file, catalogue).with_context(|| format!("alarms.{class}"));
    let mut fields =
        file.alarms.iter().map(|(class, entry)| field((*class, entry))).collect::<Result<Vec<_>>>()?;
    fields.sort_by_key(|field| field.class);
    Ok(fields)
}

fn field(class: AlarmClass, entry: &ClassEntry, file: &ProfileFile, catalogue: &Catalogue) -> Result<Field> {
    let mut field = Field {
        class,
        span: entry.words.span(),
        live: entry.live.map(Position::bit).transpose()?,
        latch: entry.latch.map(Position::bit).transpose()?,
        names: BTreeMap::new(),
        unnamed_bits_count: file.protocol != Some(Protocol::Can),
    };
    ensure!(field.span.len() <= MAX_FIELD_WORDS, "a class has at most {MAX_FIELD_WORDS} words");
    if let Some(name) = &entry.table {
        let table = file.tables.get(name).with_context(|| unknown("table", name, file.tables.keys()))?;
        let origin = Bit::new(field.span.start, 0);
        place(&mut field, table, origin, catalogue).with_context(|| format!("tables.{name:?}"))?;
    }
    place(&mut field, &entry.bits, Bit(0), catalogue)?;
    Ok(field)
}

/// Names the bits of `table`, whose positions count from `origin`.
fn place(field: &mut Field, table: &Table, origin: Bit, catalogue: &Catalogue) -> Result<()> {
    for (position, pattern) in table {
        let first = Position::parse(position)
            .with_context(|| format!("{position:?} is not a bit such as \"4.11\""))?;
        for (place, member) in
            run::expand(pattern).with_context(|| format!("{position:?}"))?.iter().enumerate()
        {
            let bit = Bit(origin.0 + first.bit()?.0 + place);
            let known = catalogue.alarms.get_key_value(member.name.as_str());
            let (id, text) =
                known.with_context(|| unknown("alarm", &member.name, catalogue.alarms.keys()))?;
            ensure!(
                field.span.range().contains(&bit.word()),
                "`{id}` at {bit} is outside words {}",
                field.span
            );
            let earlier = field.names.insert(bit, AlarmName { id: id.clone(), text: text.clone() });
            ensure!(earlier.is_none(), "`{id}` at {bit} is on a bit that already has a name");
        }
    }
    Ok(())
}
