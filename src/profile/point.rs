//! One point: how its words become a value, and the way back for commands and the simulator.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::{Date, DateTime};

use super::file::Aspect;
use super::no_data::{NoData, markers};
use super::number::{Dependence, Encoding, Number, carried, without_noise};
use super::position::Bits;
use super::text::Characters;
use crate::model::catalogue::{Kind, Measurement};
use crate::model::{Bit, Name, Span, Value, Words};

pub type States = Arc<BTreeMap<u16, Name>>;

#[derive(Clone, Debug)]
pub struct Point {
    pub measurement: Arc<Measurement>,
    pub span: Span,
    /// Its bits, if it is a number or a state that has only some of its word.
    pub part: Option<Bits>,
    pub form: Form,
    pub no_data: NoData,
    /// What its manual leaves open, for `sgd verify` to settle.
    pub assumed: Vec<Aspect>,
    pub core: bool,
    /// Whether trip records keep it. They keep every core point.
    pub recorded: bool,
    /// The index of the module without which it is hidden.
    pub module: Option<usize>,
}

#[derive(Clone, Debug)]
pub enum Form {
    Number(Number),
    /// Hours, minutes and seconds, read as hours. With a base, the hours have two words, the high one first.
    Duration(Option<u16>),
    Text(Characters),
    /// Year, month, day, weekday, hour, minute and second.
    Clock,
    Date,
    Flag(Bit),
    /// A code, named by the first table or by the one that another word picks.
    State {
        tables: Vec<States>,
        chosen_by: Option<usize>,
    },
    /// A flag that is set in some states.
    InState {
        states: States,
        when: Vec<Name>,
    },
    /// A state with a bit, or a coil, for each name.
    OneOf(States),
    /// Set by no word, but when the profile's heartbeat has stopped.
    Stalled,
}

impl Point {
    /// Whether the history keeps it unasked: core and recorded numbers and flags, and counters.
    pub fn is_kept(&self) -> bool {
        match self.measurement.kind {
            Kind::Counter => true,
            Kind::Gauge | Kind::Flag => self.recorded,
            Kind::State | Kind::Text => false,
        }
    }

    pub fn key(&self) -> &Name {
        &self.measurement.key
    }

    /// Where it lies, as a profile writes it: `142.3`, `142.8-11` or `308-309`.
    pub fn position(&self) -> String {
        match (&self.form, self.part) {
            (Form::Flag(bit), _) => bit.to_string(),
            (_, Some(bits)) => bits.to_string(),
            _ => self.span.to_string(),
        }
    }

    /// The runs of words that it needs. A count or an exponent may change at any time, so it must come
    /// in the same reply as its numbers.
    pub(super) fn atoms(&self) -> impl Iterator<Item = Span> + use<> {
        let other = self.depends_on().map(|word| Span::new(word, 1));
        match (&self.form, other) {
            (Form::Number(Number { depends_on: Some((_, Dependence::Factor)), .. }), _) => {
                [Some(self.span), other]
            }
            (Form::Number(_), Some(other)) => [Some(self.span.join(other)), None],
            _ => [Some(self.span), other],
        }
        .into_iter()
        .flatten()
    }

    /// A word outside its span that its meaning depends on.
    pub fn depends_on(&self) -> Option<usize> {
        match &self.form {
            Form::Number(number) => number.depends_on.map(|(word, _)| word),
            Form::State { chosen_by, .. } => *chosen_by,
            _ => None,
        }
    }

    /// The states that it can be in, apart from codes that have no name.
    pub fn state_names(&self) -> impl Iterator<Item = &Name> {
        let tables = match &self.form {
            Form::State { tables, .. } => tables.as_slice(),
            Form::OneOf(states) => std::slice::from_ref(states),
            _ => &[],
        };
        tables.iter().flat_map(|states| states.values())
    }

    /// What its own bits of its first word hold.
    pub fn code(&self, word: u16) -> u16 {
        self.part.map_or(word, |bits| bits.read(word))
    }

    /// The value, or `None` if one of its words is lacking.
    pub fn decode(&self, source: impl Words) -> Option<Value> {
        let words = source.words(self.span)?;
        let other = match self.depends_on() {
            Some(word) => source.words(Span::new(word, 1))?[0],
            None => 0,
        };
        let code = [self.code(words[0])];
        Some(self.interpret(if self.part.is_some() { &code } else { words }, other).unwrap_or(Value::Null))
    }

    fn interpret(&self, words: &[u16], other: u16) -> Option<Value> {
        let first = words[0];
        Some(match &self.form {
            Form::Number(number @ Number { depends_on: Some((_, dependence)), .. }) => {
                let value = dependence.apply(number.value(words, &self.no_data)?, other)?;
                match self.measurement.kind {
                    Kind::Text => Value::Text(number.text(words, &self.no_data)?.into()),
                    _ => Value::Number(value),
                }
            }
            Form::Number(number) if self.measurement.kind == Kind::Text => {
                Value::Text(number.text(words, &self.no_data)?.into())
            }
            Form::Number(number) => Value::Number(number.value(words, &self.no_data)?),
            Form::State { .. } | Form::InState { .. } if self.no_data.has(first.into()) => return None,
            Form::Text(characters) => Value::Text(characters.read(words)?.into()),
            Form::Duration(_) if words[1..].iter().any(|word| is_marker(*word)) => return None,
            Form::Duration(base) => {
                let hours = base.map_or(Some(first.into()), |base| carried(first, words[1], base))?;
                let rest = words[words.len() - 2..].iter();
                let seconds = rest.fold(f64::from(hours), |sum, &word| sum * 60.0 + f64::from(word));
                // Four decimals of an hour still tell every second apart.
                Value::Number((seconds / 0.36).round() / 10_000.0)
            }
            Form::Clock => {
                let part = |index: usize| i8::try_from(words[index]).ok();
                let time = jiff::civil::Time::new(part(4)?, part(5)?, part(6)?, 0).ok()?;
                Value::text(date(words)?.to_datetime(time))
            }
            Form::Date => Value::text(date(words)?),
            Form::Flag(bit) => Value::Flag(first & bit.mask() != 0),
            Form::State { tables, .. } => {
                let name = tables.get(usize::from(other)).and_then(|states| states.get(&first));
                name.map_or_else(
                    || Value::text(format_args!("code_{first}")),
                    |name| Value::Text(name.clone()),
                )
            }
            Form::InState { states, when } => Value::Flag(when.contains(states.get(&first)?)),
            Form::OneOf(states) => {
                let mut set = states.iter().filter(|(bit, _)| self.has_bit(words, **bit));
                let (_, name) = set.next().filter(|_| set.next().is_none())?;
                Value::Text(name.clone())
            }
            Form::Stalled => Value::Flag(false),
        })
    }

    /// Whether its words hold something other than 0, a marker or a no-data code.
    pub fn shows_life(&self, source: impl Words) -> bool {
        let tells = |word: &u16| *word != 0 && !is_marker(*word);
        match (&self.form, source.words(self.span)) {
            (Form::Flag(bit), Some([word])) => word & bit.mask() != 0,
            (Form::Number(_), _) if self.decode(&source) == Some(Value::Null) => false,
            (_, Some([word])) => self.code(*word) != 0 && tells(word),
            (_, words) => words.is_some_and(|words| words.iter().any(tells)),
        }
    }

    /// How many of its bits are set, if it has one for each state and the words hold them.
    pub fn bits_set(&self, source: impl Words) -> Option<usize> {
        let Form::OneOf(states) = &self.form else { return None };
        let words = source.words(self.span)?;
        Some(states.keys().filter(|bit| self.has_bit(words, **bit)).count())
    }

    /// Its bit or coil of that number, counted from its first word.
    pub(super) fn nth_bit(&self, number: u16) -> Bit {
        Bit(usize::from(number) * self.span.table().bit_step())
    }

    fn has_bit(&self, words: &[u16], number: u16) -> bool {
        let bit = self.nth_bit(number);
        words[bit.word()] & bit.mask() != 0
    }

    pub fn is_in_several_states(&self, source: impl Words) -> bool {
        self.bits_set(source).is_some_and(|count| count > 1)
    }

    /// Its smallest step, as the check for a counter's leaps allows for it.
    pub fn step(&self) -> f64 {
        // A duration is allowed a whole hour, as its three words may not turn over together.
        if let Form::Number(number) = self.form { number.step() } else { 1.0 }
    }

    pub fn is_float(&self) -> bool {
        matches!(self.form, Form::Number(Number { encoding: Encoding::Float, .. }))
    }

    /// The step from one of its numbers to the next, near `value`.
    pub fn resolution(&self, value: f64) -> f64 {
        match self.form {
            // The device's own steps are unknown, and seldom finer than 0.01. A large count has coarser ones.
            _ if self.is_float() => (value.abs() * f64::from(f32::EPSILON)).max(0.01),
            Form::Number(number) => {
                let value = |raw| number.value(&[raw], &NoData::default()).unwrap_or_default();
                (value(1) - value(0)).abs()
            }
            Form::Duration(_) => 1.0 / 3600.0,
            _ => 0.0,
        }
    }

    /// Converts one of its numbers to the Prometheus unit, by way of whole numbers so that it stays exact.
    pub fn in_base_unit(&self, value: f64) -> f64 {
        let Some(series) = &self.measurement.series else { return value };
        let per = match &self.form {
            Form::Number(number) if number.has_fixed_steps() => number.scale.per,
            Form::Number(_) if series.times == series.per => return value,
            Form::Number(_) => return without_noise(value * series.times / series.per),
            _ => 3600.0,
        };
        (value * per).round() * series.times / (per * series.per)
    }

    /// Writes `value` into an image of the whole map; `None` if the point cannot hold it.
    pub fn encode(&self, value: &Value, image: &mut [u16]) -> Option<()> {
        let code_of =
            |states: &States, name: &Name| states.iter().find(|(_, n)| *n == name).map(|(code, _)| *code);
        let mut words = match (&self.form, value) {
            (Form::Flag(bit), Value::Flag(set)) => {
                bit.write(image, *set);
                return Some(());
            }
            (Form::Number(number), Value::Null) => number.no_data_words(&self.no_data)?,
            (Form::Number(number), Value::Number(value)) => {
                match number.depends_on {
                    Some((word, Dependence::Exponent)) => image[word] = 0,
                    Some((word, Dependence::Factor)) => image[word] = 1,
                    _ => {}
                }
                number.words(*value)?
            }
            (Form::Duration(base), Value::Number(hours)) if (0.0..1e6).contains(hours) => {
                let seconds = (hours * 3600.0).round() as u32;
                let hours = seconds / 3600;
                let hours = base.map(u32::from).map_or(vec![hours], |base| vec![hours / base, hours % base]);
                let parts = hours.into_iter().chain([seconds / 60 % 60, seconds % 60]);
                parts.map(|part| u16::try_from(part).ok()).collect::<Option<_>>()?
            }
            (Form::Text(characters), Value::Text(text)) => characters.words(text, self.span.len())?,
            (Form::Clock | Form::Date, Value::Text(text)) => clock_words(text.parse().ok()?)?.to_vec(),
            (Form::State { tables, .. }, Value::Text(name)) => vec![code_of(tables.first()?, name)?],
            (Form::OneOf(states), Value::Text(name)) => {
                let (chosen, mut words) = (code_of(states, name)?, image[self.span.range()].to_vec());
                states.keys().for_each(|number| self.nth_bit(*number).write(&mut words, *number == chosen));
                words
            }
            _ => return None,
        };
        if let Some(bits) = self.part {
            words[0] = bits.written(image[self.span.start], words[0])?;
        }
        image[self.span.range()].copy_from_slice(&words[..self.span.len()]);
        Some(())
    }
}

fn is_marker(word: u16) -> bool {
    markers(16).contains(&word.into())
}

fn date(words: &[u16]) -> Option<Date> {
    let year = 2000 + i16::try_from(words[0]).ok().filter(|year| *year <= 100)?;
    Date::new(year, i8::try_from(words[1]).ok()?, i8::try_from(words[2]).ok()?).ok()
}

fn clock_words(clock: DateTime) -> Option<[u16; 7]> {
    let year = i8::try_from(clock.year() - 2000).ok().filter(|year| (0..100).contains(year))?;
    let weekday = clock.weekday().to_sunday_zero_offset();
    Some(
        [year, clock.month(), clock.day(), weekday, clock.hour(), clock.minute(), clock.second()]
            .map(|n| n as u16),
    )
}
