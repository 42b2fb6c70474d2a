//! Lists the CAN gateways and the ECUs that can be heard.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};

use super::Found;
use crate::cli::remark;
use crate::config::Link;
use crate::device::{Clash, ROUND, Rejection};
use crate::model::symptom::SPEED;
use crate::model::{Block, now};
use crate::profile::{Profile, Protocol, built_in_models};
use crate::source::can::candump::{self, Logged};
use crate::source::can::{CanPort, DataFrame, GatewayMessage, SKIPPED_LINES};

pub async fn scan(link: &Link) -> Result<Vec<Found>> {
    let (engines, models): (Vec<_>, Vec<_>) = built_in_models()
        .filter(|profile| profile.protocol == Protocol::Can)
        .partition(|profile| profile.is_j1939());
    let engine = engines.first().context("there is no J1939 model")?;
    let mut ecus: BTreeMap<u8, BTreeSet<u32>> = BTreeMap::new();
    // The CAN models send the same frames. The one with the fewest commands is the safest guess.
    let safest =
        models.iter().min_by_key(|profile| profile.commands.len()).context("there is no CAN model")?;
    let (mut gateways, mut others) = (BTreeMap::new(), 0_u64);
    let mut hear = |frame: DataFrame, at: Instant| match frame.decode() {
        Some((address, GatewayMessage::Words { start, words })) if safest.addresses.contains(&address) => {
            let (clash, clashed) = gateways.entry(address).or_insert_with(|| (Clash::new(safest), false));
            clash.hear(Block { start, words: &words }, at);
            *clashed |= clash.is_on(at);
        }
        _ if engine.groups.iter().any(|group| group.pgn == frame.pgn())
            && engine.addresses.contains(&frame.source()) =>
        {
            ecus.entry(frame.source()).or_default().insert(frame.pgn());
        }
        _ => others += 1,
    };
    if let Link::Candump(path) = link {
        let start = now();
        let mut skipped = 0_u64;
        for entry in candump::entries(path)? {
            match entry? {
                Logged::Frame { frame, offset, .. } => hear(frame, start + offset),
                Logged::Malformed => skipped += 1,
            }
        }
        if skipped > 0 {
            remark(&format!("warning: {skipped} line(s) skipped: {SKIPPED_LINES}"));
        }
    } else if let Link::Can(interface) = link {
        let socket = CanPort::open(interface).map_err(|cause| anyhow!(cause))?;
        let end = now() + ROUND * 4;
        while now() < end
            && let Ok(frame) = tokio::time::timeout_at(end.into(), socket.receive()).await
        {
            hear(
                frame.with_context(|| {
                    format!("cannot read {interface}; bring it up with `ip link set {interface} up`")
                })?,
                now(),
            );
        }
    }
    let is_anybody_there = !gateways.is_empty() || !ecus.is_empty();
    ensure!(
        is_anybody_there || others == 0,
        "{others} frames were heard, so the bit rate is right, but none from an SG485-2CAN or an ECU; check its power and that it is on this bus"
    );
    ensure!(
        is_anybody_there,
        "silence on {link}; check the gateway's power or that the ECU is switched on, the bit rate (250 kbit/s unless its switches say otherwise), CAN H and L, and the 120 Ω terminators"
    );
    let names: Vec<&str> = models.iter().map(|profile| &*profile.model).collect();
    let doubt = format!("{} send the same frames; read the controller's label", names.join(", "));
    let found = |(address, (_, clashed))| {
        let doubt = if clashed { format!("address clash: {}", Rejection::Clash) } else { doubt.clone() };
        Found {
            address,
            model: safest.model.clone(),
            doubt: Some(doubt),
            is_safe: !clashed,
            on_its_busbar: None,
        }
    };
    ecus.retain(|address, _| !gateways.contains_key(address));
    let ecus = ecus.into_iter().map(|(address, groups)| found_ecu(engine, address, &groups));
    Ok(gateways.into_iter().map(found).chain(ecus).collect())
}

/// Controllers, regulators and displays speak J1939 too, but only an engine's ECU tells its speed.
fn found_ecu(engine: &Profile, address: u8, heard: &BTreeSet<u32>) -> Found {
    let mut groups = engine.groups.iter().filter(|group| heard.contains(&group.pgn));
    let is_safe = groups.any(|group| engine.span_of(SPEED).is_some_and(|speed| group.span.covers(speed)));
    let doubt = format!(
        "it sends no engine speed, so it may be no engine; its groups are {:?}",
        Vec::from_iter(heard)
    );
    Found {
        address,
        model: engine.model.clone(),
        doubt: (!is_safe).then_some(doubt),
        is_safe,
        on_its_busbar: None,
    }
}
