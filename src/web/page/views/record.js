// A trip record: what it shows in words, the set's values around the trip, and what else happened in the plant.

import * as api from "../api.js";
import { html } from "../dom.js";
import { duration, moment, number, offset, words } from "../format.js";
import { POWER } from "../parts/card.js";
import { badge, deviceLink, empty, line, list, panel } from "../parts/common.js";
import { replayedDiagram } from "../parts/diagram.js";
import { eventRow, withEachTieOnce } from "../parts/event-list.js";
import { plots } from "../parts/plot.js";
import { responses } from "../parts/responses.js";
import { samplePlot } from "../parts/sample-plot.js";
import { quantities, shows } from "../quantities.js";
import { seriesOf } from "../series.js";

/** @import { TripTimeline } from "../parts/sample-plot.js" */

const BEFORE_MS = 60_000;
const AFTER_MS = 10_000;

/** The values at the trip may already show its effect, so the cursor starts just ahead of it. */
const FIRST_CURSOR_MS = -1000;

/** As many as there are styles of dot. */
const MOST_NEIGHBOURS = 3;
const MOST_WARNINGS = 10;

/** For a link without a bound on its alarm delay, as in the summary. */
const READ_WITHIN_SECONDS = 2;

/** The most that the service lists. */
const EVENTS_EACH_SIDE = 2500;

/** A trip that was found after a gap has samples from long before. @type {(trip: number, samples: Sample[]) => Span} */
function spanOf(trip, samples) {
  const times = [samples[0], samples.at(-1)].flatMap((sample) => (sample ? Date.parse(sample.time) : []));
  return { from: Math.min(trip - BEFORE_MS, ...times), to: Math.max(trip + AFTER_MS, ...times) };
}

/** @type {(trip: number, span: Span) => TripTimeline["ticks"]} */
function ticksBefore(trip, { from }) {
  const step = 20 * Math.floor((trip - from) / BEFORE_MS);
  return [3, 2, 1].map((count) => ({ time: trip - 1000 * step * count, text: `−${step * count} s` }));
}

/** The power of the other sets that moved the most. @type {(record: TripRecord, timeline: TripTimeline) => Child} */
function neighboursPlot({ neighbours }, timeline) {
  /** @param {string} name */
  const read = (name) => seriesOf(neighbours[name] ?? [], POWER);
  /** @param {string} name */
  const movement = (name) => {
    const values = read(name).flatMap(({ value }) => value ?? []);
    return Math.max(...values) - Math.min(...values);
  };
  const all = Object.keys(neighbours).filter((name) => read(name).length > 0);
  const names = all.toSorted((a, b) => movement(b) - movement(a)).slice(0, MOST_NEIGHBOURS);
  const title = names.length < all.length ? `${names.length} of ${all.length} other sets` : "Other sets";
  const lines = Object.fromEntries(names.map((name) => [name, name]));
  return samplePlot({ title, unit: "kW", decimals: 0, least: 50, lines, aftermath: true }, read, timeline);
}

/** The tripping quantity comes first. @type {(record: TripRecord, timeline: TripTimeline) => Element} */
function recordPlots(record, timeline) {
  const { points, samples, subject } = record;
  /** @param {string} key */
  const read = (key) => seriesOf(samples, key);
  const all = quantities(points, read, (key) => samples.some(({ values }) => typeof values[key] === "boolean"));
  const first = all.find((quantity) => shows(quantity, subject));
  const others = all.filter((quantity) => quantity !== first).map((quantity) => samplePlot(quantity, read, timeline));
  return plots([first && samplePlot(first, read, timeline, true), others, neighboursPlot(record, timeline)].flat());
}

/** The set's alarms that were active before the trip. @type {(record: TripRecord, plant: Plant) => Child} */
function standingPanel({ standing = [], time }, { classes }) {
  const rows = standing.map((alarm) => html("li.event", {},
    html("time", { datetime: alarm.since }, moment(alarm.since, Date.parse(time))),
    line(badge(classes[alarm.class], words(alarm.class)), alarm.text,
      html("span.muted", {}, `(for ${duration(Date.parse(time) - Date.parse(alarm.since))} before the trip)`))));
  return rows.length > 0 && panel("Already standing", null, list(rows, ""));
}

/** @type {(record: TripRecord, plant: Plant) => Element} */
function sequencePanel({ events, event, time, plant_alarm_delay_seconds: delay }, plant) {
  const rows = withEachTieOnce(events, plant).map((each) =>
    eventRow(each, plant, offset(Date.parse(each.time) - Date.parse(time))));
  const place = events.findIndex(({ id }) => id === event);
  return panel("Sequence of events", null, list(rows, "No events."),
    html("footer.muted", {},
      "An event has the time at which it was read. ",
      `Two that are less than ${number(Math.max(0.1, delay ?? READ_WITHIN_SECONDS), 1)} s apart `,
      "may have come in either order.",
      Math.max(place, events.length - place) >= EVENTS_EACH_SIDE &&
        ` Only the ${EVENTS_EACH_SIDE} nearest on each side of the trip are listed.`));
}

/** @type {View} */
export function record(parameters, plant) {
  const id = parameters.get("id") ?? "";
  if (!/^\d+$/.test(id)) return empty(`This link is damaged: “${id}” is not the number of a trip record.`);
  const path = `api/events/${id}/record`;
  /** @type {Fetched<TripRecord>} */
  const answer = api.fetched(path, { lifetime: 1000, isFinal: ({ complete }) => complete });
  if (!answer.found) return empty(api.excuse(answer));
  const { event, device, time, complete, summary, samples, events } = answer.found;
  const trip = Date.parse(time);
  const cause = events.find(({ id }) => id === event);
  const latest = events.findLast(({ record }) => record === cause?.record && record !== undefined);
  const span = spanOf(trip, samples);
  const warnings = events
    .filter((other) => other.device === device && other.kind === "alarm" && other.severity === "warning")
    .map((other) => Date.parse(other.time)).filter((time) => span.from <= time && time <= span.to)
    .slice(0, MOST_WARNINGS);
  const first = 100 * Math.floor((span.from - trip) / 100);
  const asked = Number.parseInt(parameters.get("cursor") ?? "");
  const cursor = Number.isNaN(asked) ? FIRST_CURSOR_MS : Math.min(span.to - trip, Math.max(first, asked));
  return [
    panel("Trip record", html("a", { href: `${path}.csv?bom=true`, download: `trip-${event}.csv` }, "Download CSV"),
      html("p.cause", {}, line(
        cause?.kind === "alarm" && badge(cause.severity, words(cause.class)),
        deviceLink(device), html("strong", {}, cause?.text), html("time", { datetime: time }, moment(time)),
        !complete && html("span.muted", {}, "Still recording…"))),
      html("p.summary", {}, summary),
      latest && responses(latest, plant),
      replayedDiagram(answer.found, trip + cursor, plant),
      html("div", {},
        recordPlots(answer.found, { span, ticks: ticksBefore(trip, span), trip, cursor: trip + cursor, warnings }),
        html("label.scrubber", {},
          html("span", {}, "Values at ", html("b", {}, offset(cursor))),
          html("input", { type: "range", name: "cursor", min: first, max: span.to - trip, step: 100, value: cursor }))),
      html("footer.muted", {},
        "Each dot is a sample, and nothing is known where no line joins two. An arrow is a sample beyond the axis. ",
        "An amber upright is a warning.")),
    standingPanel(answer.found, plant),
    sequencePanel(answer.found, plant),
  ];
}
