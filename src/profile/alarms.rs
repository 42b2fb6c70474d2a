//! Alarm fields: the words of one class, and the name of each bit.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};

use super::file::{ClassEntry, Names, ProfileFile, Protocol, TableNames};
use super::position::{Bits, Position};
use crate::input::unknown;
use crate::model::catalogue::Catalogue;
use crate::model::{AlarmClass, Bit, Name, Span, Table, UNIDENTIFIED, run};

const MAX_FIELD_WORDS: usize = 256;

#[derive(Clone, Debug)]
pub struct Field {
    pub class: AlarmClass,
    /// Its words, in order. Other words may lie between two runs.
    pub runs: Vec<Span>,
    /// From its first word to its last.
    pub span: Span,
    /// The summary bit that is set while any alarm of the class is.
    pub live: Option<Bit>,
    /// The self-locked summary bit, which stays set until the fault is gone and acknowledged.
    pub latch: Option<Bit>,
    /// A coded alarm goes by the lowest of its bits.
    pub names: BTreeMap<Bit, AlarmName>,
    /// Whether a set bit without a name is an alarm. The CAN gateway fills reserved bytes with 0xFF.
    unnamed_bits_count: bool,
    coding: Option<Coding>,
}

/// Alarms of a few bits each, whose value gives the class.
#[derive(Clone, Debug)]
struct Coding {
    width: usize,
    /// The values that raise an alarm in this class.
    codes: Vec<u16>,
    /// A value that raises it in no class.
    quiet: u16,
}

#[derive(Clone, Debug)]
pub struct AlarmName {
    pub id: Name,
    pub text: Name,
}

impl Field {
    pub fn has_summary(&self) -> bool {
        self.live.is_some() || self.latch.is_some()
    }

    pub fn addresses(&self) -> impl Iterator<Item = usize> {
        self.runs.iter().flat_map(|run| run.range())
    }

    pub fn holds(&self, address: usize) -> bool {
        self.runs.iter().any(|run| run.range().contains(&address))
    }

    /// The word at `address` as a plain field would have it: a set bit for each alarm that is active.
    pub fn active_bits(&self, address: usize, word: u16) -> u16 {
        if !self.holds(address) {
            return 0;
        }
        let Some(Coding { width, codes, .. }) = &self.coding else { return word };
        let alarms =
            (0..self.alarms_per_word()).map(|place| Bits { lowest: Bit(place * width), width: *width });
        alarms
            .filter(|bits| codes.contains(&bits.read(word)))
            .fold(0, |active, bits| active | bits.lowest.mask())
    }

    /// The active bits of the word at `address` that are alarms.
    pub fn alarms_in(&self, address: usize, word: u16) -> u16 {
        let active = self.active_bits(address, word);
        if self.unnamed_bits_count || active == 0 {
            return active;
        }
        let named = self.names.range(Bit::new(address, 0)..Bit::new(address + 1, 0));
        active & named.fold(0, |mask, (bit, _)| mask | bit.mask())
    }

    /// Raises or clears the alarm at `bit` in an image of the whole map.
    pub fn write(&self, bit: Bit, active: bool, image: &mut [u16]) {
        let Some(Coding { width, codes, quiet }) = &self.coding else { return bit.write(image, active) };
        let word = &mut image[bit.word()];
        // To clear it in this class must not clear it in another.
        if active || self.active_bits(bit.word(), *word) & bit.mask() != 0 {
            let code = if active { codes[0] } else { *quiet };
            *word = Bits { lowest: bit, width: *width }.written(*word, code).unwrap_or(*word);
        }
    }

    /// Whether the two are told apart by their codes, and so may lie in the same words.
    pub(super) fn can_share_with(&self, other: &Self) -> bool {
        self.coding.as_ref().zip(other.coding.as_ref()).is_some_and(|(ours, theirs)| {
            ours.width == theirs.width && !ours.codes.iter().any(|code| theirs.codes.contains(code))
        })
    }

    fn width(&self) -> usize {
        self.coding.as_ref().map_or(1, |coding| coding.width)
    }

    fn alarms_per_word(&self) -> usize {
        16 / self.width().max(self.span.table().bit_step())
    }

    /// The alarm that `bit` raises.
    pub fn id_at(&self, bit: Bit) -> Option<Name> {
        let unnamed =
            || self.unnamed_bits_count.then(|| format!("bit_{bit}").replace([':', '.'], "_").into());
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
        let bit = self.bit_called(id)?;
        (self.id_at(bit)?.as_ref() == id).then(|| match self.span.table() {
            Table::Holding => format!("Unnamed alarm at word {}, bit {}", bit.word(), bit.index()).into(),
            _ => format!("Unnamed alarm at {bit}").into(),
        })
    }

    /// The bit that has an id such as `bit_39429_12`, or would have if it had no name.
    pub fn bit_called(&self, id: &str) -> Option<Bit> {
        let table = self.span.table();
        let place = id.strip_prefix("bit_")?.replacen(&format!("{table}_"), &format!("{table}:"), 1);
        Position::parse(&place.replace('_', "."))?.bit().ok().filter(|bit| self.holds(bit.word()))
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
    let runs = entry.words.0.clone();
    let span = runs.iter().copied().reduce(Span::join).context("`words` is empty")?;
    ensure!(runs.iter().all(|run| run.table() == span.table()), "its `words` must be in one table");
    let mut field = Field {
        class,
        runs,
        span,
        live: entry.live.map(Position::bit).transpose()?,
        latch: entry.latch.map(Position::bit).transpose()?,
        names: BTreeMap::new(),
        coding: coding(entry, span, file)?,
        unnamed_bits_count: file.protocol != Some(Protocol::Can),
    };
    ensure!(field.addresses().count() <= MAX_FIELD_WORDS, "a class has at most {MAX_FIELD_WORDS} words");
    for name in entry.table.iter().flat_map(TableNames::as_slice) {
        let table = file.tables.get(name).with_context(|| unknown("table", name, file.tables.keys()))?;
        let origin = Bit::new(field.span.start, 0);
        place(&mut field, table, origin, catalogue).with_context(|| format!("tables.{name:?}"))?;
    }
    place(&mut field, &entry.bits, Bit(0), catalogue)?;
    Ok(field)
}

fn coding(entry: &ClassEntry, span: Span, file: &ProfileFile) -> Result<Option<Coding>> {
    let Some(codes) = entry.codes.clone() else {
        ensure!(entry.width.is_none(), "`width` needs `codes`, the values that raise an alarm in this class");
        return Ok(None);
    };
    let width = usize::from(entry.width.unwrap_or(1));
    ensure!((1..=16).contains(&width), "`width` must be from 1 to 16");
    ensure!(width == 1 || !span.table().holds_bits(), "a coil or a discrete input has one bit");
    let highest = u16::MAX >> (16 - width);
    ensure!((1..=16).contains(&codes.len()), "`codes` takes 1 to 16 values");
    if let Some(code) = codes.iter().find(|code| **code > highest) {
        bail!("the code {code} does not fit in a `width` of {width}");
    }
    let sharing =
        file.alarms.values().filter(|other| other.words.0.iter().any(|run| run.overlap(span).is_some()));
    let taken: Vec<u16> = sharing.flat_map(|other| other.codes.iter().flatten().take(16)).copied().collect();
    let quiet = (0..=highest).find(|code| !taken.contains(code)).context("every value raises an alarm")?;
    Ok(Some(Coding { width, codes, quiet }))
}

/// Names the bits of `table`, whose positions count from `origin`.
fn place(field: &mut Field, table: &Names, origin: Bit, catalogue: &Catalogue) -> Result<()> {
    for (position, pattern) in table {
        let first = Position::parse(position)
            .with_context(|| format!("{position:?} is not a bit such as \"4.11\""))?;
        let first = match first {
            Position::Bits(bits) if bits.width == field.width() => bits.lowest,
            // In a shared table, coils and discrete inputs are simply counted.
            Position::Word(word) if field.span.table().holds_bits() => Bit::new(word, 0),
            other => other.bit()?,
        };
        let first = Bit(origin.0 + first.0);
        ensure!(
            first.index().is_multiple_of(field.width())
                && first.index() / field.width() < field.alarms_per_word(),
            "no alarm of this class begins at {first}"
        );
        for (place, member) in
            run::expand(pattern).with_context(|| format!("{position:?}"))?.iter().enumerate()
        {
            let (width, per_word) = (field.width(), field.alarms_per_word());
            let place = first.index() / width + place;
            let bit = Bit::new(first.word() + place / per_word, place % per_word * width);
            let known = catalogue.alarms.get_key_value(member.name.as_str());
            let (id, text) =
                known.with_context(|| unknown("alarm", &member.name, catalogue.alarms.keys()))?;
            ensure!(field.holds(bit.word()), "`{id}` at {bit} is outside words {}", Span::list(&field.runs));
            let earlier = field.names.insert(bit, AlarmName { id: id.clone(), text: text.clone() });
            ensure!(earlier.is_none(), "`{id}` at {bit} is on a bit that already has a name");
        }
    }
    Ok(())
}
