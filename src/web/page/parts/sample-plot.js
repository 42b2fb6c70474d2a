// A plot of a trip record. Each sample is a dot, and only those that are close in time are joined.

import { html, svg } from "../dom.js";
import { number } from "../format.js";
import { readingAt, runs } from "../series.js";
import { convertedPlot } from "../units.js";
import { axis, figure, levelsOf, linesOf, percent, stretched, upright, valueText } from "./plot.js";

/** @import { Quantity } from "../quantities.js" */
/** @typedef {import("./plot.js").Timeline & { trip: number, cursor: number, warnings: number[] }} TripTimeline */

/** A fault can build up and trip a set between two samples that are further apart than this. */
const SPARSE_MS = 3000;

/** A trip is read up to this long after it happened, so a zero in that time may be its effect. */
const READ_WITHIN_MS = 2000;

/**
 * An axis scaled to the samples before the trip, so that the collapse after it does not flatten them.
 * @type {(quantity: Quantity, all: Series[], trip: number) => Span}
 */
function fittedAxis({ states, limits, least, aftermath }, all, trip) {
  if (states) return { from: 0, to: 1 };
  const before = all.flat().filter(({ time, value }) =>
    value !== null && time < (value ? trip : trip - READ_WITHIN_MS));
  return axis([before.length && !aftermath ? before : all.flat(), levelsOf(limits)], least);
}

/**
 * A line's samples within the axis. Nothing joins the two sides of a flag's change, as its time is not known.
 * @type {(series: Series, style: number, x: Span, y: Span, isFlag: boolean) => Element}
 */
function dots(series, style, x, y, isFlag) {
  const inside = series.map(({ time, value }) =>
    ({ time, value: value !== null && value >= y.from && value <= y.to ? value : null }));
  const stretches = runs(inside, SPARSE_MS);
  /** @param {{ time: number, value: number }} sample */
  const place = ({ time, value }) => `${percent(time, x.from, x.to)} ${percent(value, y.to, y.from)}`;
  const strokes = stretches.flatMap((run) => run.map((sample, index) =>
    (index === 0 || (isFlag && sample.value !== run[index - 1]?.value) ? "M" : "L") + place(sample)));
  return svg("g", {},
    svg(`path.line.line-${style}`, { d: strokes.join("") }),
    svg(`path.dots.dots-${style}`, { d: stretches.flat().map((sample) => `M${place(sample)}h0`).join("") }));
}

/** Arrows at the edge, for the samples beyond the axis. @type {(all: Series[], x: Span, y: Span) => Child} */
function offScale(all, x, y) {
  /** @type {(isBeyond: (value: number) => boolean, top: string, arrow: string) => Child} */
  const arrows = (isBeyond, top, arrow) => {
    const beyond = all.flat().filter(({ value }) => value !== null && isBeyond(value));
    // Of those that would overlap, the first stands for all.
    const lefts = beyond.map(({ time }) => percent(time, x.from, x.to)).sort((a, b) => b - a);
    const apart = new Map(lefts.map((left) => [Math.floor(left / 2), left]));
    return [...apart.values()].map((left) => svg("svg.beyond", { x: `${left}%`, y: top }, svg("path", { d: arrow })));
  };
  return [
    arrows((value) => value < y.from, "100%", "M-3 -3h6l-3 6z"),
    arrows((value) => value > y.to, "0", "M-3 3h6l-3 -6z"),
  ];
}

/** @type {(quantity: Quantity, read: (key: string) => Series, timeline: TripTimeline, isSubject?: boolean) => Child} */
export function samplePlot(metric, readMetric, timeline, isSubject = false) {
  const [quantity, read] = convertedPlot(metric, readMetric);
  const named = linesOf(quantity, read);
  if (!named.length) return false;
  const { span, trip, cursor, warnings } = timeline;
  const all = named.map(({ series }) => series);
  const y = fittedAxis(quantity, all, trip);
  const legend = named.map(({ name, series }, style) => {
    const { value, age } = readingAt(series, cursor);
    return html("span.key", {},
      named.length > 1 && svg("svg", {}, svg(`path.dots.dots-${style}`, { d: "M10 4h0" })),
      name && html("span.label", {}, name), html("b", {}, valueText(quantity, value)),
      value !== null && html("small", { class: age > SPARSE_MS && "old" }, `${number(age / 1000, 1)}\u00a0s old`));
  });
  return figure(quantity, timeline, y, {
    legend: html("span.keys", {}, legend),
    kind: isSubject ? "sampled subject" : "sampled",
    drawing: [
      warnings.map((time) => upright("warned", time, span)),
      upright("cursor", cursor, span),
      upright("trip", trip, span, "Trip"),
      stretched(all.map((series, style) => dots(series, style, span, y, Boolean(quantity.states)))),
      offScale(all, span, y),
    ],
  });
}
