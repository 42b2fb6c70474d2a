//! Simulated CAN gateways and ECUs: on a SocketCAN interface, or written as a `candump` log, which may be a pipe.

use std::fs::File;
use std::io::Write as _;
use std::ops::Range;
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use tracing::warn;

use super::plant::SimulatedPlant;
use super::{Shared, ecu};
use crate::config::Link;
use crate::model::{Span, Time};
use crate::profile::{Profile, WORDS_PER_FRAME, Write};
use crate::source::can::{CanPort, DataFrame, GatewayMessage, ROUND, candump};

/// A round goes out in this many bursts.
const BURSTS: usize = (ROUND.as_millis() / ecu::BURST.as_millis()) as usize;

/// Who is on a bus, by their places in the plant: sets of their own, and the sets whose engines' ECUs are.
#[derive(Clone, Debug)]
pub struct Senders {
    pub sets: Range<usize>,
    pub engines: Vec<usize>,
}

pub fn start(link: &Link, sets: Senders, shared: Shared) -> Result<()> {
    match link.clone() {
        Link::Can(interface) => {
            _ = tokio::spawn(broadcast(
                CanPort::open(&interface).map_err(|cause| anyhow!(cause))?,
                sets,
                shared,
            ))
        }
        Link::Candump(path) => {
            _ = std::thread::Builder::new()
                .name("gateways".into())
                .spawn(move || log(&path, &sets, &shared))?
        }
        _ => bail!("{link} is not a CAN link"),
    }
    Ok(())
}

/// The frames of one burst from every gateway and ECU that is on.
fn burst(number: usize, Senders { sets, engines }: &Senders, shared: &Shared) -> Vec<DataFrame> {
    let SimulatedPlant { sets: all, faults, random, .. } = &mut *shared.plant.lock();
    let own = all[sets.clone()].iter().map(|set| (set, &set.controller));
    let joined =
        engines.iter().filter_map(|place| Some((&all[*place], all[*place].controller.ecu.as_deref()?)));
    let mut frames = Vec::new();
    for (set, controller) in
        own.chain(joined).filter(|(_, controller)| controller.powered && *shared.plugged.borrow())
    {
        if controller.profile.is_j1939() {
            if set.has_ignition() {
                frames.extend(ecu::burst(controller, number));
            }
            continue;
        }
        let image = controller.words(Span::new(0, controller.image.len()));
        let twin = faults.clash.then(|| without_alarms(image.clone(), &controller.profile));
        for image in [image].iter().chain(&twin) {
            let (round, _) = image.as_chunks::<WORDS_PER_FRAME>();
            let each = round.len().div_ceil(BURSTS);
            for (index, words) in round.iter().enumerate().skip(number % BURSTS * each).take(each) {
                let words = faults.made_up_word(random).map_or(*words, |word| [word; WORDS_PER_FRAME]);
                frames.push(
                    GatewayMessage::Words { start: index * WORDS_PER_FRAME, words }
                        .encode(controller.address),
                );
            }
        }
    }
    frames
}

fn without_alarms(mut image: Vec<u16>, profile: &Profile) -> Vec<u16> {
    for field in &profile.fields {
        image[field.span.range()].fill(0);
        field.live.iter().for_each(|bit| bit.write(&mut image, false));
    }
    image
}

fn log(path: &Path, sets: &Senders, shared: &Shared) {
    let write = || {
        let mut file = File::create(path)?;
        (0..).try_for_each(|number| {
            std::thread::sleep(ROUND / BURSTS as u32);
            let lines: String = burst(number, sets, shared)
                .into_iter()
                .map(|frame| candump::format(frame, Time::now()))
                .collect();
            file.write_all(lines.as_bytes())
        })
    };
    // A pipe's reader may leave and come back.
    while let Err(error) = write() {
        if error.kind() != std::io::ErrorKind::BrokenPipe {
            return warn!("cannot write {}: {error}", path.display());
        }
    }
}

async fn broadcast(socket: CanPort, sets: Senders, shared: Shared) {
    let mut ticks = tokio::time::interval(ROUND / BURSTS as u32);
    let mut number = 0;
    loop {
        let frames = tokio::select! {
            _ = ticks.tick() => {
                number += 1;
                burst(number - 1, &sets, &shared)
            }
            Ok(frame) = socket.receive() => Vec::from_iter(obey(frame, &sets.sets, &shared)),
        };
        for frame in frames {
            // While the interface is down, frames are lost, as a real gateway's would be.
            _ = socket.send(frame).await;
        }
    }
}

fn obey(frame: DataFrame, sets: &Range<usize>, shared: &Shared) -> Option<DataFrame> {
    let (address, GatewayMessage::Command { code, data }) = frame.decode()? else { return None };
    let mut plant = shared.plant.lock();
    let set = plant.sets[sets.clone()]
        .iter_mut()
        .find(|set| set.controller.address == address && set.controller.powered)?;
    set.obey(Write::Gateway { code, data })
        .then(|| GatewayMessage::Confirmation { code, data }.encode(address))
}
