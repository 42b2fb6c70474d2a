//! `sgd read`: one controller's whole map, once or as a live view.

mod output;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};

use self::output::{fit, nonsense_in, place, render};
use super::options::{DeviceOptions, LinkOptions};
use super::{print, remark};
use crate::config::Link;
use crate::device::identity::Decision;
use crate::model::{Moment, Span};
use crate::plant::{Bus, Device, View};
use crate::profile;
use crate::source::dump::{self, Dump};
use crate::source::{self, BusContext, can, modbus};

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
    ensure!(
        args.save.is_none() || !config.devices[0].profile.is_j1939(),
        "--save: an ECU has no registers to save; keep its frames with `candump -L`"
    );
    // Replies are shown as they are.
    config.devices[0].check_replies = false;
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

async fn read_once(args: &ReadArgs, bus: Arc<Bus>, device: &Device) -> Result<View> {
    let context = BusContext::detached(bus.clone());
    let mut at = None;
    match &bus.config.link {
        Link::Dump(path) => Dump::load(path)?.feed(&context, Duration::from_secs(3600)),
        Link::Candump(path) => {
            let (end, malformed) = can::read_log(&context, path)?;
            at = Some(end);
            if malformed > 0 {
                remark(&format!("warning: {malformed} line(s) skipped: {}", can::SKIPPED_LINES));
            }
        }
        Link::Can(interface) => {
            can::CanPort::open(interface).map_err(|cause| anyhow!(cause))?;
            tokio::spawn(source::run(context));
            await_whole_round(device).await;
        }
        link => {
            let mut client = modbus::Client::new(&bus.config);
            let explain = |error: modbus::RequestError| anyhow!(error.explain(link));
            heed(modbus::examine(&context, &mut client).await.map_err(explain)?, args)?;
            let refused = with_notice(modbus::read_whole(&context, &mut client)).await.map_err(explain)?;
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
    let context = BusContext::detached(bus.clone());
    if bus.config.link.protocol() == Some(profile::Protocol::Modbus) {
        let mut client = modbus::Client::new(&bus.config);
        // A port that cannot be opened is worth an error. A device that is silent may yet come.
        client.listen(Duration::ZERO).await?;
        modbus::examine(&context, &mut client).await.map_or(Ok(()), |decision| heed(decision, args))?;
    }
    let mut ticks = tokio::time::interval(bus.config.poll_interval);
    tokio::spawn(source::run(context));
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

/// Says that a read is still going on, if it takes so long that it may seem to hang.
async fn with_notice<T>(reading: impl Future<Output = T>) -> T {
    let mut reading = std::pin::pin!(reading);
    if let Ok(result) = tokio::time::timeout(Duration::from_secs(10), &mut reading).await {
        return result;
    }
    remark("still reading; a slow line, or a controller that refuses some words, can take a few minutes");
    reading.await
}
