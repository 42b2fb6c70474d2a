// The history of any values and sets. The address holds every choice, so a view can be bookmarked.

import { excuse, fetched, query } from "../archive.js";
import { DAY, HOUR, MINUTE, minute, stepFor } from "../calendar.js";
import { html } from "../dom.js";
import { badge, line, list, panel } from "../parts/common.js";
import { rangePlot } from "../parts/range-plot.js";
import { href } from "../route.js";
import { SEVERITY } from "../severity.js";

/** @import { Mark } from "../parts/range-plot.js" */

const LENGTHS = { Hour: HOUR, Day: DAY, Week: 7 * DAY, Month: 31 * DAY, Year: 365 * DAY, "5 years": 1827 * DAY };
const [SHORTEST, LONGEST] = [10 * MINUTE, 3653 * DAY];

/** As many as there are styles of line. */
const MOST_DEVICES = 8;
const FIRST_DEVICES = 3;
const MOST_MARKS = 100;
const FIRST_KEY = "gen.active_power.total";

/** Names cannot hold a slash. */
const SEPARATOR = "/";

/** The time on show, for `zoom`. @type {Span} */
let shown = { from: 0, to: 0 };

/** @type {(parameters: URLSearchParams, changes: Record<string, string | number>) => string} */
const changed = (parameters, changes) =>
  `${href("history")}?${query({ ...Object.fromEntries(parameters), add: "", ...changes })}`;

/**
 * The address of a part of the time on show, given as shares of it.
 * @type {(parameters: URLSearchParams, part: Span) => string}
 */
export function zoom(parameters, { from, to }) {
  const length = shown.to - shown.from;
  return changed(parameters, { length: Math.round(length * (to - from)), until: Math.round(shown.from + length * to) });
}

/** @type {(time: number) => string} */
const iso = (time) => new Date(time).toISOString();

/** @type {(time: string, tone: Mark["tone"], text: string) => Mark} */
const markAt = (time, tone, text) => ({ time: Date.parse(time), tone, text });

/**
 * Alarms and outages of a device come from the journal. The run log is kept for longer, and has the trips too.
 * @type {(device: string, events: PlantEvent[], runs: Run[]) => Mark[]}
 */
function marksOf(device, events, runs) {
  const journalled = events.flatMap((event) => {
    if (event.kind === "link" && event.edge === "raised") return markAt(event.time, "unknown", "Offline");
    const isAlarm = event.kind === "alarm" && event.edge === "raised" && event.class !== "indication";
    return isAlarm ? markAt(event.time, SEVERITY[event.class], event.text) : [];
  });
  const logged = runs
    .flatMap(({ start, outcome, trips }) =>
      (outcome === "failed_to_start" ? { time: start, text: "Failed to start" } : trips))
    .map(({ time, text }) => markAt(time, "critical", text));
  const older = logged.filter(({ time, text }) =>
    !journalled.some((mark) => mark.text === text && Math.abs(mark.time - time) < 5 * MINUTE));
  return [...journalled, ...older].map((mark) => ({ ...mark, text: `${device}: ${mark.text}` }));
}

/** @param {Mark} mark */
const markRow = ({ time, tone, text }) =>
  html("li.event", {}, html("time", {}, minute(time)), line(badge(tone, tone === "unknown" ? "Link" : "Alarm"), text));

/** @type {(answer: HistoryAnswer | undefined, key: string) => KeyHistory} */
const historyOf = (answer, key) => ({
  step: 1000 * (answer?.step_seconds ?? 0),
  points: (answer?.series[key] ?? []).map((point) => ({ ...point, time: Date.parse(point.time) })),
});

/** @type {(parameters: URLSearchParams, span: Span, now: number) => Element} */
function timeTools(parameters, { from, to }, now) {
  const length = to - from;
  /** @param {number} until */
  const ending = (until) => (until < now ? Math.round(until) : "");
  /** @type {(text: string, changes: Record<string, string | number>, current?: boolean) => Element} */
  const link = (text, changes, current) =>
    html("a.chip", { href: changed(parameters, changes), "aria-current": current && "true" }, text);
  return html("div.chips", {},
    Object.entries(LENGTHS).map(([text, whole]) =>
      link(text, { length: whole, until: "" }, whole === length && to >= now)),
    link("← Earlier", { until: Math.round(to - length / 2) }),
    to < now && link("Later →", { until: ending(to + length / 2) }),
    link("Zoom out", { length: Math.min(LONGEST, 3 * length), until: ending(to + length) }));
}

/** @type {View} */
export async function history(parameters, plant) {
  /** @type {Fetched<HistoryKey[]>} */
  const catalogue = await fetched("api/history/keys", MINUTE);
  const known = catalogue.found;
  if (!known) return () => html("p.empty", {}, excuse(catalogue));

  const names = plant.devices.map(({ device }) => device);
  const devices = (parameters.get("devices")?.split(SEPARATOR) ?? names.slice(0, FIRST_DEVICES))
    .filter(Boolean).slice(-MOST_DEVICES);
  const offered = known.filter((key) => devices.some((device) => key.devices.includes(device)));
  const first = offered.find(({ key }) => key === FIRST_KEY) ?? offered[0];
  const wanted = new Set([...(parameters.get("keys") ?? first?.key ?? "").split(","), parameters.get("add")]);
  const keys = [...wanted].flatMap((name) => known.find(({ key }) => key === name) ?? []);
  // The menu only adds, so what it has added joins the list before it is used again.
  parameters.set("keys", keys.map(({ key }) => key).join(",") || ",");

  const length = Math.min(LONGEST, Math.max(SHORTEST, Number(parameters.get("length")) || DAY));
  const step = stepFor(length);
  // The present is rounded up, so that the same request serves for a while.
  const grain = Math.min(step, HOUR);
  const present = Math.ceil(plant.now / grain) * grain;
  const to = Math.min(present, Math.max(0, Number(parameters.get("until"))) || present);
  const span = (shown = { from: to - length, to });
  const lifetime = to < present ? 10 * MINUTE : step / 6;
  const answers = await Promise.all(devices.map(async (device) => {
    const times = { device, since: iso(span.from), until: iso(span.to) };
    const own = keys.filter((key) => key.devices.includes(device)).map(({ key }) => key).join(",");
    const series = query({ ...times, keys: own, step: `${step / MINUTE}m` });
    /** @type {[Fetched<HistoryAnswer> | undefined, Fetched<PlantEvent[]>, Fetched<Run[]>, Fetched<Meta>]} */
    const [values, events, runs, meta] = await Promise.all([
      own ? fetched(`api/history?${series}`, Math.min(lifetime, 5 * MINUTE)) : undefined,
      fetched(`api/events?${query({ ...times, newest: "true" })}`, Math.min(lifetime, MINUTE)),
      fetched(`api/runs?${query(times)}`, lifetime),
      fetched(`api/devices/${encodeURIComponent(device)}/meta`, MINUTE),
    ]);
    return { device, values, events, runs, points: meta.found?.points ?? [] };
  }));

  return ({ now }) => {
    const marks = answers.flatMap(({ device, events, runs }) => marksOf(device, events.found ?? [], runs.found ?? []))
      .filter(({ time }) => time >= span.from && time <= span.to).sort((a, b) => b.time - a.time).slice(0, MOST_MARKS);
    const missing = answers.find(({ values }) => values && !values.found)?.values;
    const unread = answers.find(({ events }) => !events.found)?.events;
    const plots = keys.map((key) => {
      const traces = answers.map(({ device, values, points }, style) => ({
        name: device, style, history: historyOf(values?.found, key.key),
        limits: points.find((point) => point.key === key.key)?.limits ?? [],
      }));
      const others = keys.filter((other) => other !== key).map((other) => other.key).join(",") || ",";
      const remove = html("a.muted", { href: changed(parameters, { keys: others }) }, "Remove");
      return rangePlot(key, traces.filter(({ name }) => key.devices.includes(name)), span, marks, remove);
    });
    const toggles = names.map((name) => {
      const chosen = devices.includes(name);
      const next = chosen ? devices.filter((other) => other !== name) : [...devices, name].slice(-MOST_DEVICES);
      const address = changed(parameters, { devices: next.join(SEPARATOR) || SEPARATOR });
      return html("a.chip", { href: address, "aria-current": chosen && "true" }, name);
    });
    const simulated = answers.some(({ runs }) => runs.found?.some((run) => run.simulated));
    return [
      panel("History", timeTools(parameters, span, now),
        html("div.choices", {},
          html("div.chips", { role: "group", "aria-label": "Sets" }, toggles),
          html("select", { name: "add", "aria-label": "Add a value" },
            html("option", { value: "", selected: true }, "Add a value…"),
            offered.filter((key) => !keys.includes(key)).map(({ key, text }) => html("option", { value: key }, text)))),
        html("p.cause", {}, line(
          simulated && badge("notice", "Simulated past"),
          html("span.muted", {},
            `${minute(span.from)} to ${minute(Math.min(now, span.to))}. `,
            "The line is the mean, and the band reaches from the least to the greatest. Drag to zoom."))),
        missing ? html("p.empty", {}, excuse(missing)) : html("div.ranges", {}, plots)),
      panel("Marked events", marks.length === MOST_MARKS && html("span.muted", {}, `The latest ${MOST_MARKS}`),
        unread && html("p.empty", {}, unread.problem ? "The events could not be read." : "Loading…"),
        (!unread || marks.length > 0) && list(marks.map(markRow), "No alarms in this time.")),
    ];
  };
}
