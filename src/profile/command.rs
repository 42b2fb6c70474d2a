//! Remote commands, and the writes that each one puts on the wire.

use anyhow::{Context, Result, bail, ensure};
use indexmap::IndexMap;

use super::file::{CommandEntry, ProfileFile, Protocol};
use super::point::{Form, Point};
use crate::input::unknown;
use crate::model::catalogue::{Catalogue, Kind};
use crate::model::{Name, Table, Value, run};

#[derive(Clone, Debug)]
pub struct Command {
    pub text: Name,
    pub action: Action,
}

#[derive(Clone, Debug)]
pub enum Action {
    Send(Write),
    /// Write a value from the command line to this point.
    Set(Box<Point>),
}

/// One message that changes something in a controller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Write {
    Coil { address: u16, on: bool },
    Register { address: u16, value: u16 },
    Gateway { code: u8, data: u8 },
}

impl Command {
    /// What to send, in order. A clock takes the local time unless it is given a `value`.
    pub fn writes(&self, value: Option<&str>) -> Result<Vec<Write>> {
        let point = match &self.action {
            Action::Send(write) => {
                ensure!(value.is_none(), "this command takes no value");
                return Ok(vec![*write]);
            }
            Action::Set(point) => point,
        };
        let (value, wanted) = match (&point.form, value) {
            (Form::Clock, None) => {
                (Some(Value::text(jiff::ZonedDateTime::now().datetime())), "a system clock that is set")
            }
            (Form::Clock, Some(text)) => {
                (text.contains(':').then(|| Value::text(text)), "a local time such as 2026-12-21T08:30:00")
            }
            (_, text) => (
                text.and_then(|text| text.parse().ok()).map(Value::Number),
                "a number that its words can hold",
            ),
        };
        let is_counter = point.measurement.kind == Kind::Counter;
        let mut image = vec![0; point.span.end];
        value
            .filter(|value| !is_counter || value.number().is_none_or(|number| number >= 0.0))
            .and_then(|value| point.encode(&value, &mut image))
            .with_context(|| format!("`{}` needs {wanted}", point.key()))?;
        Ok(point
            .span
            .range()
            .map(|word| Write::Register { address: word as u16, value: image[word] })
            .collect())
    }

    /// The words that `sgd points --commands` shows for it.
    pub fn describe(&self) -> String {
        match self.action {
            Action::Send(Write::Coil { address, on }) => {
                format!("coil {address} {}", if on { "FF00" } else { "0000" })
            }
            Action::Send(Write::Register { address, value }) => format!("word {address} = {value}"),
            Action::Send(Write::Gateway { code, data }) => format!("code 0x{code:02X} data {data}"),
            Action::Set(ref point) => format!("words {}", point.span),
        }
    }

    /// Whether `write` is this command, or a part of it.
    pub fn includes(&self, write: Write) -> bool {
        match (&self.action, write) {
            (Action::Set(point), Write::Register { address, .. }) => {
                point.span.range().contains(&address.into())
            }
            (action, _) => matches!(action, Action::Send(own) if *own == write),
        }
    }
}

pub fn build(
    file: &ProfileFile,
    points: &IndexMap<Name, Point>,
    catalogue: &Catalogue,
) -> Result<IndexMap<Name, Command>> {
    let mut commands = IndexMap::new();
    for (pattern, entry) in &file.commands {
        let mut add_run = || {
            ensure!(
                entry.code.is_some() == (file.protocol == Some(Protocol::Can)),
                "CAN commands have a `code`; Modbus commands a `coil` or `write`"
            );
            let is_plain = |text: &String| text.len() <= 300 && !text.contains(char::is_control);
            ensure!(entry.text.iter().all(is_plain), "`text` is at most 300 characters of plain text");
            let sides: &[_] = if entry.switch { &[("_on", true), ("_off", false)] } else { &[("", true)] };
            for (place, member) in run::expand(pattern)?.iter().enumerate() {
                for (suffix, on) in sides {
                    let name = format!("{}{suffix}", member.name);
                    let known = catalogue.commands.get_key_value(name.as_str());
                    let (name, text) =
                        known.with_context(|| unknown("command", &name, catalogue.commands.keys()))?;
                    if let Some(action) = action(file, entry, place, *on, points)? {
                        let text = entry.text.as_deref().map_or_else(|| text.clone(), Name::from);
                        commands.insert(name.clone(), Command { text, action });
                    }
                }
            }
            anyhow::Ok(())
        };
        add_run().with_context(|| format!("commands.{pattern:?}"))?;
    }
    Ok(commands)
}

/// `None` if the point that it writes has been dropped.
fn action(
    file: &ProfileFile,
    entry: &CommandEntry,
    place: usize,
    on: bool,
    points: &IndexMap<Name, Point>,
) -> Result<Option<Action>> {
    const PAST_THE_END: &str = "the run goes past the highest number";
    Ok(Some(match (entry.coil, entry.code, &entry.write) {
        (Some(first), None, None) => Action::Send(Write::Coil {
            address: u16::try_from(usize::from(first) + place).context(PAST_THE_END)?,
            on,
        }),
        (None, Some(first), None) => {
            let code = u8::try_from(usize::from(first) + place).context(PAST_THE_END)?;
            Action::Send(Write::Gateway { code, data: u8::from(entry.switch && on) })
        }
        (None, None, Some(keys)) if !entry.switch => {
            let keys = run::expand(keys)?;
            let key = &keys.get(place).context("`write` needs a run as long as the command's")?.name;
            if file.drops(key) {
                return Ok(None);
            }
            let point = points.get(key.as_str()).with_context(|| unknown("point", key, points.keys()))?;
            ensure!(
                matches!(point.form, Form::Number(_) | Form::Duration(_) | Form::Clock)
                    && point.span.table() == Table::Holding
                    && point.part.is_none()
                    && point.depends_on().is_none(),
                "`{key}` cannot be written"
            );
            Action::Set(point.clone().into())
        }
        _ => bail!("give one of `coil`, `code` and `write`; `switch` goes with the first two"),
    }))
}
