//! Turns a profile's `[points]` into checked points.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use indexmap::IndexMap;

use super::file::{Layout, Names, PointEntry, ProfileFile};
use super::no_data::{NoData, NoDataEntry};
use super::number::{Dependence, Encoding, Number, Scale};
use super::point::{Form, Point, States};
use super::position::{Bits, Position};
use crate::input::unknown;
use crate::model::catalogue::{Catalogue, Kind};
use crate::model::{Bit, Name, Span, Table, run};

struct Builder<'a> {
    file: &'a ProfileFile,
    catalogue: &'a Catalogue,
    /// Each table of states is built once, however many points share it.
    states: HashMap<&'a str, States>,
}

pub fn build(file: &ProfileFile, catalogue: &Catalogue) -> Result<IndexMap<Name, Point>> {
    let mut builder = Builder { file, catalogue, states: HashMap::new() };
    let mut points = IndexMap::new();
    for (pattern, entry) in &file.points {
        let mut add_run = || {
            for (place, member) in run::expand(pattern)?.iter().enumerate() {
                let point = builder.point(&member.name, entry, place)?;
                points.insert(point.key().clone(), point);
            }
            anyhow::Ok(())
        };
        add_run().with_context(|| format!("points.{pattern:?}"))?;
    }
    points.retain(|key, _| !file.drops(key));
    Ok(points)
}

/// Ties words to the catalogue's entry for `key`.
pub fn define(key: &str, span: Span, form: Form, catalogue: &Catalogue) -> Result<Point> {
    let known = &catalogue.measurements;
    let measurement = known.get(key).with_context(|| unknown("catalogue key", key, known.keys()))?.clone();
    let fits = match (&form, measurement.kind) {
        (Form::Number(_), Kind::Text) | (Form::Clock | Form::Date | Form::Text(_), Kind::Text) => true,
        (Form::Number(_) | Form::Duration(_), Kind::Gauge | Kind::Counter) => true,
        (Form::Flag(_) | Form::InState { .. } | Form::Stalled, Kind::Flag) => true,
        (Form::State { .. } | Form::OneOf(_), kind) => kind == Kind::State,
        _ => false,
    };
    ensure!(fits, "`{key}` is a {} in the catalogue, which this entry does not read", measurement.kind);
    if matches!(form, Form::Duration(_)) {
        ensure!(
            measurement.unit.as_deref() == Some("h"),
            "`hms` gives hours, which is not the unit of `{key}`"
        );
    }
    let (part, no_data, assumed) = Default::default();
    Ok(Point { measurement, span, part, form, no_data, assumed, core: false, recorded: false, module: None })
}

impl<'a> Builder<'a> {
    /// The member at `place` in an entry's run.
    fn point(&mut self, key: &str, entry: &'a PointEntry, place: usize) -> Result<Point> {
        let is_state = entry.states.is_some() || entry.when.is_some() || entry.chosen_by.is_some();
        let is_number =
            entry.layout.is_some() || entry.has_number_keys() || (entry.has_no_data() && !is_state);
        let coils = match (entry.at, &entry.bits) {
            (Position::Bit(first), Some(names)) if Table::of(first.word()).holds_bits() => {
                Some((first, names))
            }
            _ => None,
        };
        let forms = [
            matches!(entry.at, Position::Bit(_)) && coils.is_none(),
            is_number,
            is_state,
            entry.bits.is_some(),
        ];
        ensure!(
            forms.iter().filter(|given| **given).count() <= 1,
            "it mixes the keys of a flag, a number and a state"
        );
        let layout = entry.layout.unwrap_or(Layout::U16);
        check_sizes(entry, layout)?;
        if let Some((first, names)) = coils {
            let states = states(names, 15)?;
            let count = states.keys().last().map_or(1, |last| usize::from(*last) + 1);
            return define(key, Span::new(first.word(), count), Form::OneOf(states), self.catalogue);
        }
        let position = locate(entry, layout, place)?;
        let (word, part) = match position {
            Position::Word(word) => (word, None),
            Position::Bits(bits) => (bits.lowest.word(), Some(bits)),
            Position::Bit(bit) => {
                return define(key, Span::new(bit.word(), 1), Form::Flag(bit), self.catalogue);
            }
        };
        let form = match (&entry.bits, layout) {
            (Some(bits), _) => position.word().and_then(|_| states(bits, 15)).map(Form::OneOf)?,
            _ if is_state => self.state(entry)?,
            _ if (entry.has_number_keys() || entry.has_no_data()) && !layout.is_number() => {
                bail!(
                    "a time or a text takes no `scale`, `per`, `offset`, `word_order`, `no_data` or `count_at`"
                )
            }
            _ if let Some(characters) = layout.characters() => Form::Text(characters),
            (_, Layout::Hms) => Form::Duration(entry.word_base),
            (_, Layout::Clock) => Form::Clock,
            (_, Layout::Date) => Form::Date,
            _ => Form::Number(self.number(entry, layout, part, place)?),
        };
        let no_data = self.no_data(entry, layout, &form)?;
        let (span, assumed) = (Span::new(word, entry.words()), entry.assumed.clone());
        let mut point = Point { part, no_data, assumed, ..define(key, span, form, self.catalogue)? };
        if let (Form::Number(number), Some(range)) = (&point.form, &point.measurement.range) {
            point.no_data.whole.extend(number.impossible_markers(range).map(|marker| marker..=marker));
        }
        Ok(point)
    }

    fn number(&self, entry: &PointEntry, layout: Layout, part: Option<Bits>, place: usize) -> Result<Number> {
        let others = [
            (entry.count_at, Dependence::Count(place as u16 + 1)),
            (entry.exponent_at, Dependence::Exponent),
            (entry.factor_at, Dependence::Factor),
        ];
        let mut others = others.into_iter().filter_map(|(at, dependence)| Some((at?, dependence)));
        let depends_on = others.next().map(|(at, dependence)| anyhow::Ok((at.word()?, dependence)));
        ensure!(others.next().is_none(), "it takes only one of `count_at`, `exponent_at` and `factor_at`");
        Ok(Number {
            base: entry.word_base,
            encoding: layout.encoding(),
            width: part.map_or(16 * entry.words(), |bits| bits.width),
            order: entry.word_order.or(self.file.word_order).unwrap_or_default(),
            scale: Scale::new(
                entry.scale.unwrap_or(1.0),
                entry.per.unwrap_or(1),
                entry.offset.unwrap_or(0.0),
            )?,
            depends_on: depends_on.transpose()?,
        })
    }

    fn no_data(&self, entry: &PointEntry, layout: Layout, form: &Form) -> Result<NoData> {
        let codes = match (&entry.no_data, self.file.no_data.get(&layout)) {
            (None | Some(NoDataEntry::Usual(false)), _) => NoData::default(),
            (Some(NoDataEntry::Own(codes)), _) | (_, Some(codes)) => codes.clone(),
            _ if matches!(layout, Layout::U16 | Layout::I16) => NoData::smartgen(),
            _ => bail!(
                "`no_data = true` is for 16-bit numbers only; list the codes, as in `no_data = [0xFFFFFFFF]`"
            ),
        };
        let number = if let Form::Number(number) = form { Some(number) } else { None };
        let fits = |code: i128| number.map_or(u16::try_from(code).is_ok(), |number| number.can_hold(code));
        if let Some(code) =
            codes.whole.iter().flat_map(|codes| [*codes.start(), *codes.end()]).find(|code| !fits(*code))
        {
            bail!("it can never read the no-data code {code}");
        }
        ensure!(
            codes.decimals.is_empty() || layout.encoding() == Encoding::Float,
            "no-data codes are whole numbers, as the device sends them, before `scale`"
        );
        Ok(codes)
    }

    fn state(&mut self, entry: &'a PointEntry) -> Result<Form> {
        let names = entry.states.as_ref().context("`when` and `chosen_by` need `states`")?.as_slice();
        ensure!((1..=16).contains(&names.len()), "`states` takes 1 to 16 tables");
        let mut tables = names.iter().map(|name| self.table(name)).collect::<Result<Vec<_>>>()?;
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

    fn table(&mut self, name: &'a str) -> Result<States> {
        if !self.states.contains_key(name) {
            let known = &self.file.states;
            let table = known.get(name).with_context(|| unknown("table of states", name, known.keys()))?;
            self.states.insert(name, states(table, u16::MAX).with_context(|| format!("states.{name:?}"))?);
        }
        Ok(self.states[name].clone())
    }
}

fn check_sizes(entry: &PointEntry, layout: Layout) -> Result<()> {
    ensure!(
        entry.word_base.is_none_or(|base| base >= 2 && matches!(layout, Layout::U32 | Layout::Hms)),
        "`word_base` is 2 or more, and goes with the types `u32` and `hms`"
    );
    ensure!(
        entry.length.is_some_and(|length| length > 0) == layout.characters().is_some(),
        "a `length` of 1 word or more goes with the types `text`, `text_low_first` and `utf16`, and they need one"
    );
    Ok(())
}

/// Where the member at `place` in an entry's run lies.
fn locate(entry: &PointEntry, layout: Layout, place: usize) -> Result<Position> {
    let distance = |width: usize| place * entry.step.map_or(width, usize::from);
    let is_byte = matches!(layout, Layout::U8 | Layout::I8);
    let (first, word, position) = match entry.at {
        Position::Word(first) => {
            let at = Span::new(first, 1);
            ensure!(!is_byte, "say which byte: \"{at}.high\" or \"{at}.low\"");
            let word = first + distance(entry.words());
            (first, word, Position::Word(word))
        }
        Position::Bit(first) => {
            let bit = Bit(first.0 + distance(1) * Table::of(first.word()).bit_step());
            (first.word(), bit.word(), Position::Bit(bit))
        }
        Position::Bits(Bits { lowest: first, width }) => {
            ensure!(entry.words() == 1 && (!is_byte || width == 8), "its `type` does not fit {width} bits");
            let lowest = Bit(first.0 + distance(width));
            ensure!(lowest.index() + width <= 16, "the bits from {lowest} run past the end of their word");
            (first.word(), lowest.word(), Position::Bits(Bits { lowest, width }))
        }
    };
    ensure!(word <= Table::of(first).word(u16::MAX), "the run goes past the highest address");
    Ok(position)
}

fn states(table: &Names, highest: u16) -> Result<States> {
    ensure!(table.len() <= 256, "a table has more than 256 states");
    let state = |(code, name): (&String, &String)| {
        let number = code.parse().ok().filter(|code| *code <= highest);
        let number = number.with_context(|| format!("{code:?} is not a number from 0 to {highest}"))?;
        ensure!(run::is_segment(name), "the state {name:?} may hold only lower-case letters, digits and `_`");
        Ok((number, name.as_str().into()))
    };
    table.iter().map(state).collect::<Result<BTreeMap<_, _>>>().map(Arc::new)
}
