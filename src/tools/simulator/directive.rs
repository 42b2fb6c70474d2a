//! What a user or a test can tell the running simulator to do.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::ValueEnum;
use serde_json::json;

use super::Shared;
use super::controller::Controller;
use super::genset::Genset;
use super::plant::SimulatedPlant;
use super::trip_scenario::TripScenario;
use crate::input::unknown;
use crate::model::{AlarmClass, FaultCode, Time, Value, now};
use crate::profile::parse_word;

pub const HELP: &str = "\
Directives, one a line on standard input (DEVICE may be `all`):
  raise DEVICE CLASS ALARM   set an alarm's bit
  clear DEVICE CLASS ALARM
  pulse DEVICE CLASS ALARM   raise and clear it between two polls
  code DEVICE SPN FMI        have an ECU list a fault, until `calm`
  ack DEVICE                 release the self-locked bits
  storm DEVICE               set every alarm bit
  calm DEVICE                clear every alarm bit
  start DEVICE               start its engine, and put it on load
  stop DEVICE                unload it, cool it down and stop it
  play DEVICE STORY          lead up to a trip: overload, reverse_power, and on hgm9420 also
                             oil_loss, out_of_fuel or ecu_shutdown
  set DEVICE KEY VALUE       fix a point's value
  words DEVICE START HEX...  fix raw words, such as a summary bit that no alarm explains
  off DEVICE                 switch a controller off
  on DEVICE                  and on again; this also ends `stall`, `set`, `words` and a story's damage
  reboot DEVICE              its counters read 0 for three seconds
  stall DEVICE               its words freeze, as behind a gateway that has lost it
  unplug                     pull the cable: ports vanish and connections are refused
  plug
  fault FAULT...             add link faults
  stats                      count the requests so far, by function code
  runs                       list when each engine began to crank, and when it was stopped
Each is answered on standard output with a line of JSON that has its time.";

const BOOT: Duration = Duration::from_secs(3);

pub fn carry_out(line: &str, shared: &Shared) -> Result<serde_json::Value> {
    let mut plant = shared.plant.lock();
    let mut answer = json!({ "time": Time::now(), "done": line.trim() });
    match line.split_whitespace().collect::<Vec<_>>()[..] {
        ["stats"] => answer["requests"] = json!(plant.requests),
        ["runs"] => {
            let generators = plant.sets.iter().filter(|set| set.is_generator());
            answer["runs"] = generators.map(|set| (&*set.controller.name, json!(set.runs))).collect();
        }
        [verb @ ("plug" | "unplug")] => _ = shared.plugged.send_replace(verb == "plug"),
        ["fault", ref faults @ ..] => faults.iter().try_for_each(|fault| plant.faults.add(fault))?,
        [verb, device, ref arguments @ ..] => {
            let mut ecus = plant.sets.iter_mut().filter_map(|set| set.controller.ecu.as_mut());
            if let Some(ecu) = ecus.find(|ecu| &*ecu.name == device) {
                return direct_controller(ecu, verb, arguments).map(|()| answer);
            }
            let names = plant.sets.iter().map(|set| &*set.controller.name);
            ensure!(
                device == "all" || names.clone().any(|name| name == device),
                unknown("device", device, names)
            );
            let SimulatedPlant { sets, mishaps, .. } = &mut *plant;
            let is_chosen = |set: &Genset| device == "all" || &*set.controller.name == device;
            for (place, set) in sets.iter_mut().enumerate().filter(|(_, set)| is_chosen(set)) {
                match (verb, arguments) {
                    ("play", [story]) => mishaps.push(TripScenario::new(story, place, set)?),
                    _ => direct(set, verb, arguments)?,
                }
            }
        }
        _ => bail!("not a directive; see `sgd simulate --help`"),
    }
    Ok(answer)
}

/// The directives that need no engine.
fn direct_controller(controller: &mut Controller, verb: &str, arguments: &[&str]) -> Result<()> {
    match (verb, arguments) {
        ("raise" | "clear" | "pulse", [class, id]) => {
            let class =
                AlarmClass::from_str(class, true).map_err(|_| anyhow!("`{class}` is not an alarm class"))?;
            controller.set_alarm(class, id, verb != "clear")?;
            controller.set_alarm(class, id, verb == "raise")?;
        }
        ("ack", []) => controller.acknowledge(),
        ("storm" | "calm", []) => controller.set_every_alarm(verb == "storm"),
        ("code", [spn, fmi]) => {
            ensure!(controller.profile.is_j1939(), "{} is no ECU on J1939", controller.name);
            let spn = spn.parse().ok().filter(|spn| (1..1 << 19).contains(spn));
            let code = spn.zip(fmi.parse().ok().filter(|fmi| *fmi < 32));
            let (spn, fmi) = code.context("an SPN is from 1 to 524287, and an FMI from 0 to 31")?;
            controller.faults.push(FaultCode::with_mode(spn, fmi));
        }
        ("off" | "on", []) => controller.powered = verb == "on",
        _ => bail!("not a directive; see `sgd simulate --help`"),
    }
    Ok(())
}

fn direct(set: &mut Genset, verb: &str, arguments: &[&str]) -> Result<()> {
    let controller = &mut set.controller;
    match (verb, arguments) {
        ("start" | "stop", []) => set.wanted = verb == "start",
        ("set", [key, text]) => {
            let value = serde_json::from_str(text).unwrap_or_else(|_| Value::text(text));
            controller
                .show(key, &value)
                .then_some(())
                .with_context(|| format!("{} has no `{key}` that can be {text}", controller.name))?;
            set.pinned.insert((*key).into(), value);
        }
        ("on", []) => {
            (controller.powered, set.frozen) = (true, false);
            (controller.forced, set.pinned, set.damage) = Default::default();
        }
        ("words", [start, words @ ..]) => {
            let start = parse_word(start).with_context(|| format!("`{start}` is not an address"))?;
            for (address, word) in (start..).zip(words) {
                let word = u16::from_str_radix(word.trim_start_matches("0x"), 16);
                controller.forced.insert(address, word.context("words are hexadecimal, such as 0505")?);
            }
        }
        ("reboot", []) => set.booting_until = Some(now() + BOOT),
        ("stall", []) => set.frozen = true,
        _ => direct_controller(controller, verb, arguments)?,
    }
    Ok(())
}
