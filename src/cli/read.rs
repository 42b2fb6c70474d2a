//! `sgd read`: one controller's whole map, once or as a live view.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::options::{DeviceOptions, LinkOptions};
use super::panel::panel;
use super::table::table;
use super::{print, remark, when};
use crate::config::{DeviceConfig, Link};
use crate::judge::{self, Decision};
use crate::link::dump::{self, Dump};
use crate::link::{self, Station, can, modbus};
use crate::live::{Bus, Device, Snapshot, View};
use crate::model::{Block, Moment, Span, Value};
use crate::plan::whole_map;
use crate::profile::{self, Point};

const SPOKEN_UNITS: [(&str, &str); 9] = [
    ("hour", "h"),
    ("amp", "A"),
    ("ampere", "A"),
    ("volt", "V"),
    ("hertz", "Hz"),
    ("kilowatt", "kW"),
    ("rpm", "r/min"),
    ("litre", "L"),
    ("percent", "%"),
];

#[derive(Debug, clap::Args)]
pub struct ReadArgs {
    #[command(flatten)]
    link: LinkOptions,
    #[command(flatten)]
    controller: DeviceOptions,
    /// Print a snapshot as JSON; with --watch, one a line
    #[arg(long, conflicts_with = "raw")]
    json: bool,
    /// Show each point's words beside its value
    #[arg(long)]
    raw: bool,
    /// Keep polling, and show the core values live
    #[arg(long, short, conflicts_with = "save")]
    watch: bool,
    /// Show only the points whose key or text holds this, or whose unit it is: voltage, hours, kW
    #[arg(long, value_name = "TEXT", conflicts_with = "json")]
    only: Option<String>,
    /// Also write every word to a new file, which the link dump:FILE reads back
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Read it as the given model even if it looks like another
    #[arg(long)]
    force: bool,
}

pub async fn run(args: &ReadArgs) -> Result<()> {
    let mut config = args.controller.added_to(args.link.bus()?)?;
    // Replies are shown unjudged. Only a saved CAN log is checked, to find two gateways on one address.
    config.devices[0].check_replies = matches!(config.link, Link::Candump(_)) && !args.watch;
    let bus = Bus::new(config);
    let device = bus.devices[0].clone();
    if args.watch {
        return watch(args, bus, &device).await;
    }
    let view = read_once(args, bus, &device)
        .await
        .with_context(|| format!("cannot read {}", place(args, &device.config)))?;
    nonsense_in(&view).iter().for_each(|warning| remark(warning));
    args.save.iter().try_for_each(|path| super::create(path, &dump::save(&view, device.config.address)))?;
    print(render(args, &device.config, &view)?)
}

/// Fails if the device is clearly of another model.
fn heed(decision: Decision, args: &ReadArgs) -> Result<()> {
    match decision {
        Decision::TurnAway(cause) if !args.force => bail!("{cause}, or add --force"),
        Decision::TurnAway(warning) | Decision::Admit(Some(warning)) => {
            remark(&format!("warning: {warning}"))
        }
        Decision::Pass | Decision::Ask(_) | Decision::Admit(None) => {}
    }
    Ok(())
}

/// A warning, if the service would reject some of these words.
fn nonsense_in(view: &View) -> Option<String> {
    let profile = view.profile();
    let inspect = |span: Span| judge::inspect(profile, Block { start: span.start, words: view.words(span)? });
    let nonsense = [profile.probe()].into_iter().chain(whole_map(profile)).find_map(inspect)?;
    Some(format!("warning: no controller holds this, and the service would reject it: {nonsense}"))
}

async fn read_once(args: &ReadArgs, bus: Arc<Bus>, device: &Device) -> Result<View> {
    let station = Station::detached(bus.clone());
    let mut at = None;
    match &bus.config.link {
        Link::Dump(path) => Dump::load(path)?.feed(&station, Duration::from_secs(3600)),
        Link::Candump(path) => {
            let (end, malformed) = can::read_log(&station, path)?;
            at = Some(end);
            if malformed > 0 {
                remark(&format!("warning: {malformed} line(s) skipped: {}", can::SKIPPED_LINES));
            }
        }
        Link::Can(interface) => {
            can::CanPort::open(interface).map_err(|cause| anyhow!(cause))?;
            tokio::spawn(link::run(station));
            await_whole_round(device).await;
        }
        link => {
            let mut client = modbus::Client::new(&bus.config);
            let explain = |error: modbus::RequestError| anyhow!(error.explain(link));
            heed(modbus::examine(&station, &mut client).await.map_err(explain)?, args)?;
            let refused = with_notice(modbus::read_whole(&station, &mut client)).await.map_err(explain)?;
            if !refused.is_empty() {
                remark(&format!(
                    "warning: it refuses words {}, whose points are absent",
                    Span::list(&refused)
                ));
            }
        }
    }
    let view = device.view(at.unwrap_or_else(Moment::now));
    if view.last_success.is_none() {
        bail!(
            "{}",
            view.trouble
                .as_deref()
                .unwrap_or("nothing from it was found; check the address, or let `sgd scan` find it")
        );
    }
    Ok(view)
}

async fn await_whole_round(device: &Device) {
    for _ in 0..40 {
        tokio::time::sleep(can::ROUND / 8).await;
        let view = device.view(Moment::now());
        if view.trouble.is_some() || view.profile().words.iter().all(|range| view.words(*range).is_some()) {
            return;
        }
    }
}

async fn watch(args: &ReadArgs, bus: Arc<Bus>, device: &Device) -> Result<()> {
    let station = Station::detached(bus.clone());
    if bus.config.link.protocol() == Some(profile::Protocol::Modbus) {
        let mut client = modbus::Client::new(&bus.config);
        // A port that cannot be opened is worth an error. A device that is silent may yet come.
        client.listen(Duration::ZERO).await?;
        modbus::examine(&station, &mut client).await.map_or(Ok(()), |decision| heed(decision, args))?;
    }
    let mut ticks = tokio::time::interval(bus.config.poll_interval);
    tokio::spawn(link::run(station));
    ticks.tick().await;
    loop {
        ticks.tick().await;
        let text = render(args, &device.config, &device.view(Moment::now()))?;
        let screen = rustix::termios::tcgetwinsize(std::io::stdout())
            .ok()
            .filter(|_| std::io::stdout().is_terminal() && !args.json);
        print(screen.map_or(text.clone(), |screen| fit(&text, screen.ws_row.into())))?;
    }
}

/// Redraws a terminal of `height` rows from its top.
fn fit(text: &str, height: usize) -> String {
    let mut lines: Vec<&str> = text.lines().collect();
    if height > 3 && lines.len() >= height {
        lines.truncate(height - 2);
        lines.push("(more: use --only, or a taller window)");
    }
    format!("\x1B[H{}\x1B[J", lines.join("\x1B[K\n"))
}

fn place(args: &ReadArgs, DeviceConfig { profile, address, .. }: &DeviceConfig) -> String {
    let address = if profile.protocol == profile::Protocol::Can {
        format!("0x{address:02X}")
    } else {
        address.to_string()
    };
    format!("{} at address {address} on {}", profile.title, args.link.link)
}

/// Whether `--only` with this text picks the point.
fn is_meant(only: &str, point: &Point, device: &DeviceConfig) -> bool {
    let only = only.trim().to_lowercase();
    let unit = SPOKEN_UNITS
        .iter()
        .find(|(name, _)| *name == only.trim_end_matches('s'))
        .map_or(&*only, |(_, unit)| unit);
    let has_unit =
        |point: &Point| point.measurement.unit.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(unit));
    // As a part of a word, `V` or `h` would pick nearly everything.
    if only.len() == 1 && device.profile.points.values().any(has_unit) {
        return has_unit(point);
    }
    has_unit(point) || point.key().contains(&only) || device.point_text(point).to_lowercase().contains(&only)
}

fn render(args: &ReadArgs, device: &DeviceConfig, view: &View) -> Result<String> {
    let snapshot = Snapshot::new(&"default".into(), device, view);
    if args.json {
        return Ok(if args.watch {
            serde_json::to_string(&snapshot)?
        } else {
            serde_json::to_string_pretty(&snapshot)?
        });
    }
    let condition = snapshot.error.as_ref().map_or(String::new(), |cause| format!(": OFFLINE, {cause}"));
    let mut text = format!("{}, {}{condition}\n\n", place(args, device), when::local(snapshot.time));
    text.extend(nonsense_in(view).filter(|_| args.watch).map(|warning| warning + "\n\n"));
    let panel = panel(device, &snapshot.values);
    if args.only.is_none() && !args.raw && !panel.is_empty() {
        text += &(panel + "\n");
    }
    let alarms = snapshot
        .alarms
        .iter()
        .map(|active| [active.alarm.class.to_string(), active.alarm.id.to_string(), active.text.to_string()]);
    let latches = snapshot
        .latched
        .iter()
        .map(|class| [class.to_string(), "(latched)".into(), "Self-locked until acknowledged".into()]);
    let rows: Vec<_> = alarms.chain(latches).collect();
    if view.last_success.is_some() {
        text += &if rows.is_empty() { "No alarms.".into() } else { table(["Class", "Alarm", "Text"], rows) };
        text += "\n\n";
    }

    let wanted = |point: &Point| {
        args.only.as_ref().map_or(point.core || !args.watch, |only| is_meant(only, point, device))
    };
    ensure!(
        device.profile.points.values().any(wanted) || args.only.is_none(),
        "no key, text or unit of {} matches that; `sgd points` lists them",
        device.profile.model
    );
    let readings = view
        .points()
        .filter(|(_, point)| wanted(point))
        .filter_map(|(index, point)| Some((point, view.reading(index)?.0)));
    let shown = |point: &Point, value: &Value| match (value, &point.measurement.unit) {
        (Value::Number(_), Some(unit)) => format!("{value} {unit}"),
        _ => value.to_string(),
    };
    if !args.raw {
        let rows = readings.map(|(point, value)| {
            [point.key().to_string(), shown(point, &value), device.point_text(point).to_string()]
        });
        return Ok(text + &table(["Key", "Value", "Text"], rows));
    }
    let hex = |span: Span| {
        view.words(span)
            .unwrap_or_default()
            .iter()
            .map(|word| format!("{word:04X}"))
            .collect::<Vec<_>>()
            .join(" ")
    };
    let points = readings.map(|(point, value)| {
        [point.position(), hex(point.span), point.key().to_string(), shown(point, &value)]
    });
    let fields = device.profile.fields.iter().filter(|_| args.only.is_none());
    let alarm_words =
        fields.flat_map(|field| field.span.range().map(move |word| (field, Span::new(word, 1))));
    let set = alarm_words
        .filter(|(field, word)| view.words(*word).is_some_and(|words| field.active_bits(words[0]) != 0));
    let alarms = set.map(|(field, word)| {
        [word.to_string(), hex(word), format!("({} alarms)", field.class), String::new()]
    });
    Ok(text + &table(["At", "Words", "Key", "Value"], alarms.chain(points)))
}

/// Says that a read is still going on, if it takes so long that it may seem to hang.
async fn with_notice<T>(reading: impl Future<Output = T>) -> T {
    let mut reading = std::pin::pin!(reading);
    if let Ok(result) = tokio::time::timeout(Duration::from_secs(10), &mut reading).await {
        return result;
    }
    remark("still reading; a slow line, or a controller that refuses some words, can take a few minutes");
    reading.await
}
