// One device: a summary, its alarms, every point and its trends.

import { maintain } from "../actions.js";
import * as api from "../api.js";
import { html } from "../dom.js";
import { quantity } from "../format.js";
import { alarmPanel } from "../parts/alarm-list.js";
import { essentials, POWER } from "../parts/card.js";
import { empty, facts, panel, pointValue } from "../parts/common.js";
import { everyDevice } from "../parts/paging.js";
import { liveTimeline, plots, trendPlot } from "../parts/plot.js";
import { eventPanel } from "../parts/responses.js";
import { logWork } from "../parts/service.js";
import { quantities } from "../quantities.js";
import { href } from "../route.js";
import { found } from "../search.js";
import * as trends from "../trends.js";

const ALARMS_SHOWN = 4;

/** @type {(plant: Plant, device: Device, meta: Meta, search: string) => Element} */
function points({ health }, device, meta, search) {
  const name = device.device;
  const kept = (health.history && api.historyKeys().found?.filter(({ devices }) => devices.includes(name))) || [];
  const matching = found(meta.points, search);
  const rows = matching.map(({ key, text, unit }) => {
    const trend = kept.some((each) => each.key === key)
      ? href("history", { devices: name, keys: key })
      : href("trend", { device: name, key });
    return html("tr", {},
      html("th", { scope: "row" }, html("a", { href: trend }, text), html("code", {}, key)),
      html("td", {}, pointValue(device, key, unit)));
  });
  return panel("Points",
    html("input", {
      type: "search", name: "search", value: search,
      placeholder: `Search ${meta.points.length} points`, "aria-label": "Search the points",
    }),
    html("div.scroller", {}, rows.length
      ? html("table.points", {}, html("tbody", {}, rows))
      : empty("No point matches. Try a word such as rpm, a unit such as kW, or a part of a key.")),
    html("footer.muted", {}, `${matching.length} of ${meta.points.length} points. Each leads to its trend.`));
}

/** @type {(device: Device, meta: Meta) => Record<string, Child>} */
function summary(device, { title }) {
  if (device.kind !== "generator") return { ...essentials(device), Model: title };
  const { values } = device;
  return {
    Power: quantity(values[POWER], "kW"),
    ...essentials(device),
    "Run time": "engine.run_time" in values && quantity(values["engine.run_time"], "h"),
    Controller: title,
  };
}

/**
 * The usual trends, and those of the values that have a limit.
 * @type {(name: string, meta: Meta, now: number) => Element}
 */
function trendPlots(name, meta, now) {
  const limited = Object.fromEntries(meta.points.filter(({ limits }) => limits).map((point) => [point.key, point]));
  /** @param {string} key */
  const read = (key) => trends.series(name, key);
  return plots(quantities(limited, read).map((each) => trendPlot(each, read, liveTimeline(trends.span(now)))));
}

/** @type {(device: string, action?: Child) => Element} */
const pastOf = (device, action) => html("div.tools", {},
  html("a", { href: href("events", { device }) }, "Its events"),
  html("a", { href: href("trips", { device }) }, "Its trips"),
  html("a", { href: href("history", { devices: device }) }, "Its history"),
  html("a", { href: href("runs", { device }) }, "Its runs"), action);

/** @type {(plant: Plant, name: string) => Element} */
function absent(plant, name) {
  if (everyDevice(plant).includes(name)) {
    return panel(name, pastOf(name), empty("This device is no longer in the config. Its past is still kept."));
  }
  return api.names().found ? empty(`No device has the name “${name}”.`) : empty(api.excuse(api.names()));
}

/** @type {View} */
export function device(parameters, plant) {
  const name = parameters.get("name") ?? "";
  const brief = plant.devices.find((candidate) => candidate.device === name);
  if (!brief) return absent(plant, name);
  const [device, described] = [trends.inFull(plant, brief), api.meta(name)];
  const meta = described.found;
  const inMaintenance = plant.health.silences.some((silence) => silence.device === name && !silence.alarm);
  const tools = pastOf(name, [
    device.kind !== "busbar" && !inMaintenance && maintain(name),
    device.kind === "generator" && logWork(name, plant.now),
  ]);
  const head = panel(name, tools, meta ? facts(summary(device, meta)) : empty(api.excuse(described)));
  const event = parameters.get("event");
  return [
    event ? html("div.stack", {}, eventPanel(event, plant), head) : head,
    alarmPanel(plant, name, ALARMS_SHOWN),
    meta && points(plant, device, meta, parameters.get("search") ?? ""),
    meta && panel("Trends", null, trendPlots(name, meta, plant.now)),
  ];
}
