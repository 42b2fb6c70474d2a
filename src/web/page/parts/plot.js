// Plots. They stretch to any width without being measured: lines scale, and text is placed by percentage.

import { html, svg } from "../dom.js";
import { severityOf } from "../feed.js";
import { ABSENT, clock, exact, number } from "../format.js";
import { latest, runs } from "../series.js";
import { convertedPlot } from "../units.js";

/** @import { Quantity } from "../quantities.js" */

/**
 * @typedef {{ span: Span, ticks: { time: number, text: string }[] }} Timeline
 * @typedef {{ name: string, series: Series }} Line
 */

/** @typedef {Span & { step: number }} Axis Both of its ends are multiples of `step`. */

/** @type {(value: number, from: number, to: number) => number} */
export const percent = (value, from, to) => Number(((100 * (value - from)) / (to - from)).toFixed(2));

/** An axis with round ends that holds every value. @type {(series: Series[], least: number) => Axis} */
export function axis(series, least) {
  const values = series.flat().flatMap(({ value }) => value ?? []);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(0, least - (high - low)) / 2;
  const rough = (high - low + 2 * margin) / 4;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const from = Math.floor((low < 0 ? low - margin : Math.max(0, low - margin)) / step) * step;
  return { from, to: Math.ceil(Math.max(high + margin, from + least) / step) * step, step };
}

/** Shapes whose coordinates are percentages of the plot, the first on top. @param {Element[]} shapes */
export const stretched = (shapes) =>
  svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, shapes.toReversed());

/** @type {(series: Series[], x: Span, y: Span, stepped?: boolean) => Element} */
function lines(series, x, y, stepped = false) {
  return stretched(series.map((line, index) => {
    const strokes = runs(line.filter(({ time }) => time >= x.from)).flatMap((run) =>
      run.map(({ time, value }, place) => {
        const [left, top] = [percent(time, x.from, x.to), percent(value, y.to, y.from)];
        // `h0` makes a dot of a value that stands alone.
        if (place === 0) return `M${left} ${top}h0`;
        return stepped ? `H${left}V${top}` : `L${left} ${top}`;
      }));
    return svg(`path.line.line-${index}`, { d: strokes.join("") });
  }));
}

/** A bare trend on an axis that includes zero. @type {(series: Series, span: Span, label: string) => Element} */
export function sparkline(series, span, label) {
  const y = axis([series, [{ time: span.to, value: 0 }]], 50);
  const zero = `${percent(0, y.to, y.from)}%`;
  return svg("svg.sparkline", { role: "img", "aria-label": label },
    svg("line.grid", { x2: "100%", y1: zero, y2: zero }), lines([series], span, y));
}

/** The levels of limits, for an axis to hold. @type {(limits?: Limit[]) => Series} */
export const levelsOf = (limits = []) => limits.map(({ level }) => ({ time: 0, value: level }));

/** @type {(limits: Limit[] | undefined, y: Span) => Child} */
export function limitLines(limits = [], y) {
  return [...new Map(limits.map((limit) => [limit.level, limit])).values()].map((limit) => {
    const top = `${percent(limit.level, y.to, y.from)}%`;
    return svg(`g.limit.${severityOf(limit.class)}`, {},
      svg("line", { x2: "100%", y1: top, y2: top }),
      svg("text", { x: 4, y: top, dy: -4 }, `Limit ${exact(limit.level)}`));
  });
}

/**
 * An upright line, with its label under the plot.
 * @type {(kind: string, time: number, x: Span, label?: string) => Child}
 */
export function upright(kind, time, { from, to }, label) {
  const x = `${percent(time, from, to)}%`;
  return svg(`g.${kind}`, {}, svg("line", { x1: x, x2: x, y2: "100%" }), svg("text", { x, y: "100%", dy: 16 }, label));
}

/**
 * Those of a quantity's lines that have values.
 * @type {(quantity: Quantity, read: (key: string) => Series) => Line[]}
 */
export const linesOf = (quantity, read) =>
  Object.entries(quantity.lines)
    .map(([name, key]) => ({ name, series: read(key) }))
    .filter(({ series }) => series.some(({ value }) => value !== null));

/** @type {(quantity: Quantity, value: number | null) => string} */
export const valueText = ({ states, decimals }, value) =>
  (value === null ? ABSENT : (states?.[value] ?? number(value, decimals)));

/**
 * A plot's title, legend, axes and limits, around its drawing.
 * @param {Quantity} quantity
 * @param {Timeline} timeline
 * @param {Span} y
 * @param {{ legend: Child, drawing: Child, kind?: string }} parts
 */
export function figure(quantity, { span, ticks }, y, { legend, drawing, kind }) {
  const { title, unit, limits } = quantity;
  const levels = [...new Set([y.from, y.to, ...(y.from < 0 && y.to > 0 ? [0] : [])])].map((level) => {
    const top = `${percent(level, y.to, y.from)}%`;
    return [
      svg("line.grid", { x2: "100%", y1: top, y2: top }),
      svg("text.level", { x: -6, y: top }, valueText(quantity, level)),
    ];
  });
  return html("figure.plot", { "aria-label": title, class: kind },
    html("figcaption", {}, html("h3", {}, title, " ", html("span.muted", {}, unit)), legend),
    svg("svg.canvas", { "aria-hidden": "true" },
      levels, ticks.map(({ time, text }) => upright("grid", time, span, text)), limitLines(limits, y), drawing));
}

/** @type {(span: Span) => Timeline} */
export function liveTimeline(span) {
  const step = span.to - span.from < 90_000 ? 30_000 : 60_000 * Math.ceil((span.to - span.from) / 180_000);
  const ticks = [];
  for (let time = Math.ceil(span.from / step) * step; time < span.to; time += step) {
    ticks.push({ time, text: clock(time) });
  }
  return { span, ticks };
}

/**
 * A quantity's trend up to now.
 * @type {(quantity: Quantity, read: (key: string) => Series, timeline: Timeline) => Child}
 */
export function trendPlot(metric, readMetric, timeline) {
  const [quantity, read] = convertedPlot(metric, readMetric);
  const named = linesOf(quantity, read);
  if (!named.length) return false;
  const all = named.map(({ series }) => series);
  const y = quantity.states ? { from: 0, to: 1 } : axis([...all, levelsOf(quantity.limits)], quantity.least);
  const legend = named.map(({ name, series }, index) =>
    html("span.key", {},
      named.length > 1 && svg("svg", {}, svg(`line.line.line-${index}`, { x2: "100%", y1: "50%", y2: "50%" })),
      name, html("b", {}, valueText(quantity, latest(series, timeline.span.to)))));
  return figure(quantity, timeline, y, { legend, drawing: lines(all, timeline.span, y, Boolean(quantity.states)) });
}

/** @param {Child[]} figures */
export const plots = (figures) =>
  (figures.some(Boolean) ? html("div.plots", {}, figures) : html("p.empty", {}, "No values were read in this time."));
