//! `sgd scan`: finds who answers on a link, and prints a config for them. It only reads.

mod can;
mod identify;
mod modbus;
mod sweep;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::RangeInclusive;

use anyhow::{Result, bail};
use rustix::fs::FileType;

use super::options::LinkOptions;
use super::{print, remark};
use crate::config::{BusConfig, Line};
use crate::input::read_text;
use crate::model::Name;
use crate::profile::{DeviceKind, Protocol, built_in, parse_range};

/// What the names of generators, ECUs, meters and other devices begin with.
const NAMES: [&str; 4] = ["dg", "ecu", "meter", "device"];

/// What a new config begins with. The comments lead on to the next steps.
const HEAD: &str = include_str!("head.toml");

#[derive(Debug, clap::Args)]
#[command(after_help = "On a serial port, every usual baud rate and framing is tried unless one is given.")]
pub struct ScanArgs {
    #[command(flatten)]
    link: LinkOptions,
    /// The Modbus addresses to try, such as 1-16,32
    #[arg(long, value_delimiter = ',', default_value = "1-16", value_parser = parse_addresses)]
    addresses: Vec<RangeInclusive<u8>>,
}

#[derive(Debug)]
struct Found {
    address: u8,
    model: Name,
    /// Why the model is a guess, if it is one.
    doubt: Option<String>,
    /// Whether it may be run as that model: under a wrong map, its values would be alarms.
    is_safe: bool,
    /// For a power-management controller, how many it counts on its busbar.
    on_its_busbar: Option<usize>,
}

fn parse_addresses(text: &str) -> Result<RangeInclusive<u8>, &'static str> {
    let range = parse_range(text)
        .and_then(|range| Some(u8::try_from(*range.start()).ok()?..=u8::try_from(*range.end()).ok()?));
    range.ok_or("expected addresses up to 255, such as 1-16")
}

pub async fn run(args: &ScanArgs) -> Result<()> {
    let mut bus = args.link.bus()?;
    let found = match bus.link.protocol() {
        Some(Protocol::Modbus) => modbus::scan(args, &mut bus).await?,
        Some(Protocol::Can) => can::scan(&bus.link).await?,
        None => bail!("a dump names its own model; use `sgd read {}`", bus.link),
    };
    for Found { address, model, doubt, .. } in &found {
        remark(&format!(
            "address {address}: {model}{}",
            doubt.as_ref().map_or(String::new(), |doubt| format!(" (unsure: {doubt})"))
        ));
    }
    let (head, first) = if is_appending() { ("", first_free_number()) } else { (HEAD, 1) };
    print(head.to_owned() + &config(&bus, &found, first, args.link.settings.timeout.is_some()))
}

/// Whether the output goes to the end of a config, as with `>>`, which may have its `[http]` already.
fn is_appending() -> bool {
    rustix::fs::fstat(std::io::stdout())
        .is_ok_and(|file| FileType::from_raw_mode(file.st_mode).is_file() && file.st_size > 0)
}

/// One more than the highest number of a device in the file that the output is added to.
fn first_free_number() -> usize {
    let text = read_text("/proc/self/fd/1".as_ref()).unwrap_or_default();
    let numbers = text
        .split(['"', '\''])
        .filter_map(|quoted| NAMES.iter().find_map(|name| quoted.strip_prefix(name))?.parse::<u16>().ok());
    usize::from(numbers.max().unwrap_or(0)) + 1
}

fn name_for(model: &str) -> &'static str {
    let [generator, ecu, meter, other] = NAMES;
    match built_in(model).map(|profile| (profile.kind, profile.is_j1939())) {
        Ok((_, true)) => ecu,
        Ok((DeviceKind::Generator, _)) => generator,
        Ok((DeviceKind::Meter, _)) => meter,
        _ => other,
    }
}

/// The devices are numbered from `first` on.
fn config(bus: &BusConfig, found: &[Found], first: usize, with_timeout: bool) -> String {
    let mut text = format!(
        "[[bus]]\nlink = {}\n",
        toml::Value::from(
            bus.link.clone().starting_at(&std::env::current_dir().unwrap_or_default()).to_string()
        )
    );
    text.extend(bus.line.map(Line::to_toml));
    text += &bus.options.to_toml();
    if with_timeout {
        _ = writeln!(text, "timeout = \"{}ms\"", bus.timeout.as_millis());
    }
    for (place, Found { address, model, doubt, is_safe, .. }) in found.iter().enumerate() {
        let doubt = doubt.as_ref().map_or(String::new(), |doubt| format!(" # unsure: {doubt}"));
        let (mark, name, number) = (if *is_safe { "" } else { "# " }, name_for(model), first + place);
        _ = write!(
            text,
            "\n{mark}[[bus.device]]\n{mark}name = \"{name}{number}\"\n{mark}model = \"{model}\"{doubt}\n{mark}address = {address}\n",
        );
    }
    text + &busbars(found, first)
}

/// Controllers that count the same number on their busbar, and are that many, share one. Others are only a guess.
fn busbars(found: &[Found], first: usize) -> String {
    let mut by_count: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (place, found) in found.iter().enumerate().filter(|(_, found)| found.is_safe) {
        found
            .on_its_busbar
            .into_iter()
            .for_each(|count| by_count.entry(count).or_default().push(first + place));
    }
    let table = |(count, numbers): (usize, Vec<usize>)| {
        let (mark, doubt) = match numbers.len() == count {
            true => ("", ""),
            false => ("# ", " # unsure: the controllers count otherwise; check the switchboard's drawing"),
        };
        let sets = Vec::from_iter(numbers.iter().map(|number| format!("dg{number}")));
        format!("\n{mark}[[busbar]]\n{mark}name = \"busbar{}\"\n{mark}sets = {sets:?}{doubt}\n", numbers[0])
    };
    by_count.into_iter().map(table).collect()
}
