//! One point: how its words become a value, and the way back for commands and the simulator.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::{Date, DateTime};

use crate::model::catalogue::{Kind, Measurement};
use crate::model::{Bit, Block, Name, Span, Value};

/// What SmartGen controllers send for "no data" and for a disconnected sensor.
const NO_DATA: [u16; 2] = [32766, 32767];

pub type States = Arc<BTreeMap<u16, Name>>;

#[derive(Debug)]
pub struct Point {
    pub measurement: Arc<Measurement>,
    pub span: Span,
    pub form: Form,
    pub core: bool,
    /// Whether trip records keep it. They keep every core point.
    pub recorded: bool,
    pub module: Option<usize>,
}

#[derive(Clone, Debug)]
pub enum Form {
    Number(Number),
    /// Hours, minutes and seconds, read as hours.
    Duration,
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
    /// A state with a bit for each name.
    OneOf(States),
    /// Set by the store, not by any word, when the profile's heartbeat has stopped.
    Stalled,
}

#[derive(Clone, Copy, Debug)]
pub struct Number {
    pub signed: bool,
    /// The ratio is `times / per`: whole numbers, so that 5001 / 100 prints as 50.01.
    pub times: f64,
    pub per: f64,
    pub no_data: bool,
    /// A word that counts a list's valid entries, and this entry's number from 1.
    pub counted: Option<(usize, u16)>,
}

impl Point {
    pub fn key(&self) -> &Name {
        &self.measurement.key
    }

    /// Where it lies, as a profile writes it: `142.3` or `308-309`.
    pub fn position(&self) -> String {
        if let Form::Flag(bit) = self.form { bit.to_string() } else { self.span.to_string() }
    }

    /// A word outside its span that its meaning depends on.
    pub fn depends_on(&self) -> Option<usize> {
        match &self.form {
            Form::Number(number) => number.counted.map(|(word, _)| word),
            Form::State { chosen_by, .. } => *chosen_by,
            _ => None,
        }
    }

    /// The value, or `None` if the block lacks one of its words.
    pub fn decode(&self, block: Block) -> Option<Value> {
        let words = block.get(self.span)?;
        let other = match self.depends_on() {
            Some(word) => block.get(Span::new(word, 1))?[0],
            None => 0,
        };
        Some(self.interpret(words, other).unwrap_or(Value::Null))
    }

    fn interpret(&self, words: &[u16], other: u16) -> Option<Value> {
        let first = words[0];
        Some(match &self.form {
            Form::Number(number) => {
                let missing = number.no_data && NO_DATA.contains(&first);
                if missing
                    || number.counted.is_some_and(|(_, place)| other < place || NO_DATA.contains(&other))
                {
                    return None;
                }
                let raw = number.raw(words);
                match self.measurement.kind {
                    Kind::Text => Value::Text(number.spell(raw).into()),
                    _ => Value::Number(raw as f64 * number.times / number.per),
                }
            }
            Form::Duration => {
                let seconds = words.iter().fold(0.0, |sum, &word| sum * 60.0 + f64::from(word));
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
                let mut set = states.iter().filter(|(bit, _)| first & (1 << **bit) != 0);
                let (_, name) = set.next().filter(|_| set.next().is_none())?;
                Value::Text(name.clone())
            }
            Form::Stalled => Value::Flag(false),
        })
    }

    /// Whether the block shows it as something other than 0 or a no-data code.
    pub fn shows_life(&self, block: Block) -> bool {
        match (&self.form, block.get(self.span)) {
            (Form::Flag(bit), _) => block.bit(*bit) == Some(true),
            (_, Some([word])) => *word != 0 && !NO_DATA.contains(word),
            (_, words) => words.is_some_and(|words| words.iter().any(|word| *word != 0)),
        }
    }

    /// Converts one of its numbers to the Prometheus unit, by way of whole numbers so that it stays exact.
    pub fn in_base_unit(&self, value: f64) -> f64 {
        let per = match &self.form {
            Form::Number(number) => number.per,
            _ => 3600.0,
        };
        let series = self.measurement.series.as_ref();
        series.map_or(value, |series| (value * per).round() * series.times / (per * series.per))
    }

    /// Writes `value` into an image of the whole map; `None` if the point cannot hold it.
    pub fn encode(&self, value: &Value, image: &mut [u16]) -> Option<()> {
        let code_of =
            |states: &States, name: &Name| states.iter().find(|(_, n)| *n == name).map(|(code, _)| *code);
        let words = match (&self.form, value) {
            (Form::Flag(bit), Value::Flag(set)) => {
                bit.write(image, *set);
                return Some(());
            }
            (Form::Number(number), Value::Null) if number.no_data => vec![NO_DATA[0]],
            (Form::Number(number), Value::Number(value)) => number.words(*value, self.span.len())?,
            (Form::Duration, Value::Number(hours)) if (0.0..65_536.0).contains(hours) => {
                let seconds = (hours * 3600.0).round() as u32;
                vec![u16::try_from(seconds / 3600).ok()?, (seconds / 60 % 60) as u16, (seconds % 60) as u16]
            }
            (Form::Clock | Form::Date, Value::Text(text)) => clock_words(text.parse().ok()?)?.to_vec(),
            (Form::State { tables, .. }, Value::Text(name)) => vec![code_of(tables.first()?, name)?],
            (Form::OneOf(states), Value::Text(name)) => {
                let others = states.keys().fold(image[self.span.start], |word, bit| word & !(1 << bit));
                vec![others | (1 << code_of(states, name)?)]
            }
            _ => return None,
        };
        image[self.span.range()].copy_from_slice(&words[..self.span.len()]);
        Some(())
    }
}

impl Number {
    /// Joins words, low word first.
    fn raw(self, words: &[u16]) -> i128 {
        let unsigned = words.iter().rev().fold(0, |sum, &word| (sum << 16) | i128::from(word));
        let bits = 16 * words.len();
        if self.signed && unsigned >> (bits - 1) == 1 { unsigned - (1 << bits) } else { unsigned }
    }

    /// A serial number in full, or a version with all of its decimals.
    fn spell(self, raw: i128) -> String {
        if self.times == self.per {
            return raw.to_string();
        }
        format!("{:.*}", self.per.log10().round() as usize, raw as f64 * self.times / self.per)
    }

    fn words(self, value: f64, count: usize) -> Option<Vec<u16>> {
        let raw = Some(value * self.per / self.times).filter(|raw| raw.is_finite())?.round() as i128;
        let words: Vec<u16> = (0..count).map(|index| (raw >> (16 * index)) as u16).collect();
        (self.raw(&words) == raw).then_some(words)
    }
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
