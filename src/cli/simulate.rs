//! `sgd simulate`: the simulated plant alone.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::options::LineOptions;
use super::{print, remark};
use crate::config::{Line, Link};
use crate::input::Interval;
use crate::model::Time;
use crate::profile::{self, Profile, Protocol};
use crate::service::{logging, raise_open_file_limit};
use crate::tools::simulator::{DIRECTIVES, FAULTS, Faults, Outlet, Past, Segment, Simulator};

#[derive(Debug, clap::Args)]
#[command(after_help = format!("{FAULTS}\n\n{DIRECTIVES}"))]
pub struct SimulateArgs {
    /// Where to answer Modbus: tcp://, udp://, rtu+tcp:// or rtu+udp:// with port 0 for any, rtu:PORT,
    /// pty:PATH to make a serial port, or listen:// or rtu+listen:// to dial in there as a modem
    #[arg(long, default_value = "tcp://127.0.0.1:5020", value_name = "LINK")]
    listen: Outlet,
    /// Where the CAN models broadcast: can:INTERFACE or candump:FILE
    #[arg(long, value_name = "LINK")]
    can: Option<Link>,
    /// The models, in order of address, each with an optional count. hmc6+j1939 is a controller and its engine's ECU
    #[arg(long, value_delimiter = ',', default_value = "hpm6:2,hmc6,hgm9420", value_name = "MODEL[:COUNT]")]
    devices: Vec<String>,
    /// Repeat the Modbus devices on this many buses, on rising ports
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=5000))]
    buses: u16,
    // Replies keep the pace of this line. A pty has one even if none is given.
    #[command(flatten)]
    line: LineOptions,
    /// How long a controller takes to begin its reply [default: 20ms on a serial line, else 0ms]
    #[arg(long)]
    turnaround: Option<Interval>,
    /// Link faults to play, as listed below
    #[arg(long, value_delimiter = ',')]
    fault: Vec<String>,
    /// Run every set, and raise no alarm unless told to
    #[arg(long)]
    calm: bool,
    /// The seed for noise and faults
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Write a config that polls this plant to a new file
    #[arg(long, value_name = "FILE")]
    write_config: Option<PathBuf>,
    /// Make up a history of this plant in a folder that has none, to be a service's state_dir
    #[arg(long, value_name = "FOLDER")]
    write_history: Option<PathBuf>,
    /// How far back that history goes
    #[arg(long, default_value = "35d", requires = "write_history", value_name = "DURATION")]
    past: Interval,
}

pub async fn run(args: &SimulateArgs) -> Result<()> {
    let _logs = logging::init(std::io::stderr());
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    raise_open_file_limit();
    let mut faults = Faults::default();
    args.fault.iter().try_for_each(|fault| faults.add(fault))?;
    let simulator = Simulator::start(&segments(args)?, faults, args.calm, args.seed).await?;
    if let Some(folder) = &args.write_history {
        ensure!(args.past.0 <= Duration::from_hours(10 * 366 * 24), "--past: the most is 10y");
        let past = Past { length: args.past.0, minutes: Duration::from_hours(35 * 24) };
        simulator.write_past(past, folder).context("cannot write the history")?;
    }
    let config = simulator.config(&[]);
    match &args.write_config {
        Some(path) => super::create(path, &config)?,
        None => format!("Simulating. This config polls the plant:\n{config}").lines().for_each(remark),
    }
    print(json!({ "time": Time::now(), "ready": true, "config": config }).to_string())?;

    std::thread::spawn(move || {
        for line in std::io::stdin().lines().map_while(Result::ok).filter(|line| !line.trim().is_empty()) {
            let answer = simulator
                .direct(&line)
                .unwrap_or_else(|error| json!({ "time": Time::now(), "error": format!("{error:#}") }));
            _ = print(answer.to_string());
        }
    });
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    if let Outlet::Pty(path) = &args.listen {
        _ = std::fs::remove_file(path);
    }
    Ok(())
}

fn segments(args: &SimulateArgs) -> Result<Vec<Segment>> {
    let mut models: Vec<(Arc<Profile>, Option<Arc<Profile>>)> = Vec::new();
    for entry in &args.devices {
        let (model, count) = entry.split_once(':').unwrap_or((entry, "1"));
        let count: u8 =
            count.parse().ok().with_context(|| format!("{entry:?} needs a count up to 255, as in hpm6:8"))?;
        let find = |model| profile::find(model, Path::new(""));
        let joined = model.split_once('+').filter(|_| !Path::new(model).exists());
        let (model, ecu) = joined.map_or((model, None), |(model, ecu)| (model, Some(ecu)));
        let (model, ecu) = (find(model)?, ecu.map(find).transpose()?);
        ecu.iter().try_for_each(|ecu| model.with_engine(ecu).map(drop).with_context(|| entry.clone()))?;
        models.extend(std::iter::repeat_n((model, ecu), count.into()));
    }
    let (can, modbus): (Vec<_>, Vec<_>) =
        models.into_iter().partition(|(profile, _)| profile.protocol == Protocol::Can);
    let in_order = (0..args.buses).flat_map(|_| &modbus).chain(&can).enumerate();
    let engines = Vec::from_iter(in_order.filter_map(|(place, (_, ecu))| Some((place, ecu.clone()?))));
    let [can, modbus] = [can, modbus].map(|sets| Vec::from_iter(sets.into_iter().map(|(model, _)| model)));
    ensure!(
        (can.is_empty() && engines.is_empty()) == args.can.is_none(),
        "--can and a CAN model in --devices go together"
    );
    ensure!(modbus.len() * usize::from(args.buses) <= 10_000, "at most 10000 devices can be simulated");

    let line = args.line.line()?.or_else(|| matches!(args.listen, Outlet::Pty(_)).then(Line::default));
    let turnaround = args.turnaround.map_or(Duration::from_millis(line.map_or(0, |_| 20)), |time| time.0);
    let mut segments = Vec::new();
    for number in (0..args.buses).filter(|_| !modbus.is_empty()) {
        let mut outlet = args.listen.clone();
        let peer = if let Outlet::Link(link) = &mut outlet { link.peer_mut() } else { None };
        match peer {
            Some(at) if at.port == 0 => {}
            Some(at) => at.port = at.port.checked_add(number).context("the ports go past 65535")?,
            None => ensure!(number == 0, "--buses needs a network link"),
        }
        segments.push(Segment { outlet, models: modbus.clone(), engines: Vec::new(), line, turnaround });
    }
    segments.extend(args.can.clone().map(|link| Segment {
        outlet: Outlet::Link(link),
        models: can,
        engines,
        line: None,
        turnaround,
    }));
    Ok(segments)
}
