// The whole plant: its totals, its alarms, a card for each set and the latest events.

import * as api from "../api.js";
import { html } from "../dom.js";
import { ABSENT, moment, quantity } from "../format.js";
import { alarmList } from "../parts/alarm-list.js";
import { card, isOnLoad, POWER, runs } from "../parts/card.js";
import { facts, panel } from "../parts/common.js";
import { eventList } from "../parts/event-list.js";
import { describe } from "../parts/instrument.js";
import { href } from "../route.js";
import { isBlind, standing } from "../severity.js";

const ALARMS_SHOWN = 6;
const EVENTS_SHOWN = 10;

/** @param {Plant} plant */
function totals({ devices, live }) {
  const sets = devices.filter(({ kind }) => kind === "generator");
  const powers = sets.map(({ values }) => values[POWER]).filter((power) => typeof power === "number");
  const total = powers.length ? powers.reduce((sum, power) => sum + power) : null;
  /** @type {(among: Device[], test: (device: Device) => unknown) => string} */
  const count = (among, test) => (live ? `${among.filter(test).length} of ${among.length}` : ABSENT);
  const partial = powers.length > 0 && powers.length < sets.length;
  return facts({
    [partial ? `Output of ${powers.length} known` : "Output"]: quantity(total, "kW"),
    Running: count(sets, runs),
    "On load": count(sets, isOnLoad),
    Online: count(devices, (device) => !isBlind(device)),
  });
}

/** @type {View} */
export async function plant(_, { health, devices }) {
  const [events] = await Promise.all([api.eventsIfReadable(health, { limit: 100 }), describe(devices)]);
  return (plant) => {
    const alarms = standing(plant.devices, plant.live);
    const more = alarms.length > ALARMS_SHOWN && html("a", { href: href("alarms") }, `All ${alarms.length}`);
    return [
      html("section.totals", { "aria-label": "Totals" }, totals(plant)),
      panel("Active alarms", more, alarmList(alarms.slice(0, ALARMS_SHOWN), plant, events)),
      html("div.cards", {}, plant.devices.map((device) => card(device, plant))),
      panel("Latest events", html("a", { href: href("events") }, "All events"),
        events
          ? eventList(events.slice(0, EVENTS_SHOWN), (time) => moment(time, plant.now))
          : html("p.empty", {}, "The events could not be read.")),
    ];
  };
}
