// The whole plant: its diagram, its totals, its alarms, a card for each set and the latest events.

import * as api from "../api.js";
import { html } from "../dom.js";
import { ABSENT, quantity } from "../format.js";
import { alarmPanel } from "../parts/alarm-list.js";
import { card } from "../parts/card.js";
import { facts, panel } from "../parts/common.js";
import { liveDiagram } from "../parts/diagram.js";
import { eventList, withEachTieOnce } from "../parts/event-list.js";
import { rowsOf } from "../parts/paging.js";
import { href } from "../route.js";

const ALARMS_SHOWN = 6;
const EVENTS_SHOWN = 10;

/** @param {Plant} plant */
function totals({ totals: { output_kw, output, running, on_load, online }, live }) {
  /** @type {(text: string, unknown: number) => Child} */
  const figure = (text, unknown) => (live ? [text, unknown > 0 && html("small", {}, ` ${unknown} unknown`)] : ABSENT);
  /** @param {Count} count */
  const share = ({ yes, unknown, of }) => figure(unknown === of ? ABSENT : `${yes} of ${of}`, unknown);
  return facts({
    Output: figure(quantity(output_kw, "kW"), output.unknown),
    Running: share(running),
    "On load": share(on_load),
    Online: share(online),
  });
}

/** An ECU's values are on its set's card, so it needs one only to say why it cannot be seen. @param {Device} device */
const hasCard = ({ kind, engine_of, unseen }) => kind !== "busbar" && (!engine_of || unseen !== null);

/** @type {View} */
export const plant = (_, plant) => [
  html("div.glance", {}, liveDiagram(plant), html("section.totals", { "aria-label": "Totals" }, totals(plant))),
  alarmPanel(plant, "", ALARMS_SHOWN),
  html("div.cards", {}, plant.devices.filter(hasCard).map((device) => card(device, plant))),
  panel("Latest events", html("a", { href: href("events") }, "All events"),
    rowsOf(api.events(plant, { limit: EVENTS_SHOWN }), (found) => eventList(withEachTieOnce(found, plant), plant))),
];
