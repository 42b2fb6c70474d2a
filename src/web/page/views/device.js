// One device: a summary, its alarms, its trends and every point.

import * as api from "../api.js";
import { html } from "../dom.js";
import { clock, exact, quantity } from "../format.js";
import { alarmList } from "../parts/alarm-list.js";
import { essentials, POWER } from "../parts/card.js";
import { facts, panel } from "../parts/common.js";
import { describe } from "../parts/instrument.js";
import { plots, trendPlot } from "../parts/plot.js";
import { quantities } from "../quantities.js";
import { href } from "../route.js";
import { standing } from "../severity.js";
import * as trends from "../trends.js";

/** @type {(meta: Meta, values: Values, search: string) => Element} */
function points(meta, values, search) {
  const terms = search.toLowerCase().split(/\s+/);
  const rows = meta.points
    .filter(({ key, text }) => terms.every((term) => `${key} ${text}`.toLowerCase().includes(term)))
    .sort((a, b) => Number(b.core) - Number(a.core) || a.key.localeCompare(b.key, "en", { numeric: true }))
    .map(({ key, text, unit }) =>
      html("tr", {},
        html("th", { scope: "row" }, text, html("code", {}, key)),
        html("td", {}, exact(values[key]), unit && html("span.muted", {}, ` ${unit}`))));
  return panel("Points",
    html("input", {
      type: "search", name: "search", value: search,
      placeholder: `Search ${meta.points.length} points`, "aria-label": "Search the points",
    }),
    html("div.scroller", { tabindex: 0 },
      rows.length ? html("table.points", {}, html("tbody", {}, rows)) : html("p.empty", {}, "No point matches.")));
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
  trends.follow(name, Object.keys(limited));
  const span = trends.span(now);
  const step = span.to - span.from < 90_000 ? 30_000 : 60_000 * Math.ceil((span.to - span.from) / 180_000);
  /** @type {{ time: number, text: string }[]} */
  const ticks = [];
  for (let time = Math.ceil(span.from / step) * step; time < span.to; time += step) {
    ticks.push({ time, text: clock(time) });
  }
  /** @param {string} key */
  const read = (key) => trends.series(name, key);
  return plots(quantities(limited, read).map((each) => trendPlot(each, read, { span, ticks })));
}

/** @type {View} */
export async function device(parameters, { health, devices }) {
  const name = parameters.get("name") ?? "";
  const [meta, events] = await Promise.all([
    api.meta(name), api.eventsIfReadable(health, { device: name, limit: 100 }), describe(devices),
  ]);
  return ({ devices, now, live }) => {
    const device = devices.find((candidate) => candidate.device === name);
    return device && [
      panel(name, html("a", { href: href("events", { device: name }) }, "Its events"),
        facts(summary(device, meta))),
      panel("Active alarms", null, alarmList(standing([device], live), { devices: [device], now }, events)),
      panel("Trends", null, trendPlots(name, meta, now)),
      points(meta, device.values, parameters.get("search") ?? ""),
    ];
  };
}
