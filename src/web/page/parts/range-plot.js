// A plot of the history: each set's mean as a line, in a band from its least to its greatest.
// Pointing at it or the arrow keys read the values, and dragging across it or + and − zoom.

import { ticks } from "../calendar.js";
import { html, svg } from "../dom.js";
import { ABSENT, minute, number, period } from "../format.js";
import { converted, convertedLimits, unitName } from "../units.js";
import { axis, levelsOf, limitLines, percent } from "./plot.js";

/**
 * @typedef {{ name: string, style: number, history: KeyHistory, limits: Limit[], excuse?: string }} Trace
 * @typedef {{ time: number, severity: Severity, label: string, text: string }} Mark
 */

/** A shorter drag is a click. */
const LEAST_DRAG_PIXELS = 4;

/** How far an arrow key moves the cursor, as a share of the plot's width. With Shift it is a tenth of that. */
const KEY_STEP = 0.02;

/**
 * Where the pointer is and where it was pressed, as shares of the plot's width.
 * @type {{ at?: number, pressed?: number }}
 */
let pointer = {};

/**
 * Follows the pointer. Returns nothing unless the plots must be drawn again, and `zoom` when a drag has ended.
 * @type {(event: PointerEvent) => { zoom?: Span } | undefined}
 */
export function point({ type, target, clientX }) {
  const canvas = target instanceof Element ? target.closest(".range .canvas") : null;
  const { at: before, pressed } = pointer;
  // A drag goes on past the plot's edge.
  const held = pressed === undefined ? null : document.querySelector(".range .canvas");
  const box = (canvas ?? held)?.getBoundingClientRect();
  if (!box || type === "pointercancel") {
    pointer = {};
    return before === undefined ? undefined : {};
  }
  const at = Math.min(1, Math.max(0, (clientX - box.left) / box.width));
  pointer = { at, pressed: type === "pointerdown" ? at : type === "pointerup" ? undefined : pressed };
  const dragged =
    type === "pointerup" && pressed !== undefined && Math.abs(at - pressed) * box.width >= LEAST_DRAG_PIXELS;
  return dragged ? { zoom: { from: Math.min(at, pressed), to: Math.max(at, pressed) } } : {};
}

/** The same for a key that is pressed on a plot. @type {(event: KeyboardEvent) => { zoom?: Span } | undefined} */
export function press(event) {
  const { target, key, shiftKey, ctrlKey, metaKey, altKey } = event;
  const isOnPlot = target instanceof Element && target.matches(".range .canvas");
  if (!isOnPlot || ctrlKey || metaKey || altKey) return undefined;
  const at = pointer.at ?? 0.5;
  const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
  const scale = { "+": 0.5, "=": 0.5, "-": 2 }[key];
  if (!way && !scale) return undefined;
  event.preventDefault();
  pointer = { at: Math.min(1, Math.max(0, at + (way ?? 0) * KEY_STEP * (shiftKey ? 0.1 : 1))) };
  // The time under the cursor stays where it is.
  return scale ? { zoom: { from: at - at * scale, to: at + (1 - at) * scale } } : {};
}

/** @type {(history: KeyHistory, cursor: number) => HistoryPoint | undefined} */
const stepAt = ({ points, step }, cursor) => points.findLast(({ time }) => time <= cursor && cursor < time + step);

/**
 * The whole step under the cursor, since its values are not those of one moment.
 * @type {(traces: Trace[], cursor: number) => string}
 */
function heading(traces, cursor) {
  const steps = traces.flatMap(({ history }) => {
    const from = stepAt(history, cursor)?.time;
    return from === undefined ? [] : { from, to: from + history.step };
  });
  return steps[0] ? `Mean of ${period(steps[0])}` : minute(cursor);
}

/** Splits the points where a step is missing. A day may be an hour longer than usual. @param {KeyHistory} history */
function stretches({ points, step }) {
  /** @type {HistoryPoint[][]} */
  const found = [];
  points.forEach((point, place) => {
    if (point.time - (points[place - 1]?.time ?? -Infinity) > 1.5 * step) found.push([]);
    found.at(-1)?.push(point);
  });
  return found;
}

/** @type {(trace: Trace, x: Span, y: Span) => Element} */
function drawn({ style, history }, x, y) {
  /** @type {(time: number, value: number) => string} */
  const place = (time, value) =>
    `${Math.min(100, Math.max(0, percent(time, x.from, x.to)))} ${percent(value, y.to, y.from)}`;
  /** @type {(points: HistoryPoint[], of: "min" | "mean" | "max") => string[]} */
  const edge = (points, of) => points.flatMap((point, index) => [
    ...(index === 0 ? [place(point.time, point[of])] : []),
    place(point.time + history.step / 2, point[of]),
    ...(index === points.length - 1 ? [place(point.time + history.step, point[of])] : []),
  ]);
  const parts = stretches(history);
  const bands = parts.map((points) => `M${[...edge(points, "max"), ...edge(points, "min").reverse()].join("L")}Z`);
  return svg(`g.trace-${style}`, {},
    svg("path.band", { d: bands.join("") }),
    svg("path.line", { d: parts.map((points) => `M${edge(points, "mean").join("L")}`).join("") }));
}

/**
 * The step under the pointer, or else the whole plot's ends.
 * @type {(history: KeyHistory, cursor: number | undefined, decimals: number) => Child}
 */
function reading(history, cursor, decimals) {
  const shown = cursor === undefined ? history.points : [stepAt(history, cursor) ?? []].flat();
  if (!shown.length) return html("b", {}, ABSENT);
  const [least, greatest] = [Math.min(...shown.map(({ min }) => min)), Math.max(...shown.map(({ max }) => max))];
  const range = `${number(least, decimals)} to ${number(greatest, decimals)}`;
  return cursor === undefined ? range : [html("b", {}, number(shown[0]?.mean, decimals)), `(${range})`];
}

/** @type {(trace: Trace, unit: string | null) => Trace} */
function convertedTrace({ history, limits, ...rest }, unit) {
  const points = history.points.map(({ time, min, mean, max }) =>
    ({ time, min: converted(min, unit), mean: converted(mean, unit), max: converted(max, unit) }));
  return { ...rest, history: { ...history, points }, limits: convertedLimits(limits, unit) };
}

/** @type {(key: HistoryKey, traces: Trace[], span: Span, marks: Mark[], tool: Child) => Element} */
export function rangePlot({ text, unit }, metric, span, marks, tool) {
  const traces = metric.map((trace) => convertedTrace(trace, unit));
  const ends = traces.map(({ history }) =>
    history.points.flatMap(({ time, min, max }) => [{ time, value: min }, { time, value: max }]));
  const isEmpty = ends.every((series) => !series.length);
  const limits = isEmpty ? [] : traces.flatMap((trace) => trace.limits);
  const y = isEmpty ? { from: 0, to: 1, step: 0.5 } : axis([...ends, levelsOf(limits)], 1);
  const decimals = y.to - y.from > 100 ? 0 : y.to - y.from > 10 && unit !== "Hz" ? 1 : 2;
  // So that no lesser mark covers one.
  const tripsLast = marks.toSorted((a, b) => Number(a.severity === "critical") - Number(b.severity === "critical"));
  const { at, pressed } = pointer;
  const cursor = at === undefined ? undefined : span.from + at * (span.to - span.from);
  /** @param {number} time */
  const left = (time) => `${percent(time, span.from, span.to)}%`;

  const legend = traces.map(({ name, style, history, excuse }) =>
    html(`span.key.trace-${style}`, {},
      svg("svg", {}, svg("line.line", { x2: "100%", y1: "50%", y2: "50%" })),
      html("span.name", {}, name), excuse ?? reading(history, cursor, decimals)));
  const levels = Array.from({ length: Math.round((y.to - y.from) / y.step) + 1 }, (_, place) => {
    const level = y.from + place * y.step;
    const top = `${percent(level, y.to, y.from)}%`;
    return [
      svg("line.grid", { x2: "100%", y1: top, y2: top }),
      !isEmpty && svg("text.level", { x: -6, y: top }, number(level, Math.max(0, -Math.floor(Math.log10(y.step))))),
    ];
  });
  return html("figure.plot.range", { "aria-label": text },
    html("figcaption", {},
      html("h3", {}, text, " ", html("span.muted", {}, unitName(unit))),
      tool,
      html("time", {}, cursor !== undefined && heading(traces, cursor))),
    svg("svg.canvas",
      { role: "img", tabindex: 0, "aria-label": `Plot of ${text}. Arrow keys read it; plus and minus zoom.` },
      svg("rect.backdrop", { width: "100%", height: "100%" }),
      levels,
      ticks(span).map(({ time, text }) =>
        svg("g.grid", {},
          svg("line", { x1: left(time), x2: left(time), y2: "100%" }),
          svg("text", { x: left(time), y: "100%", dy: 16 }, text))),
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, traces.map((trace) => drawn(trace, span, y))),
      limitLines(limits, y),
      tripsLast.map(({ time, severity, text }) =>
        svg(`svg.mark.${severity}`, { x: left(time) },
          svg("title", {}, `${minute(time)} ${text}`),
          svg("path", { d: "M-5 -10h10l-5 9z" }),
          svg("line", { y2: 200 }))),
      isEmpty && !traces.some(({ excuse }) => excuse) &&
        svg("text", { x: "50%", y: "45%" }, "Nothing was read in this time."),
      cursor !== undefined && svg("line.cursor", { x1: left(cursor), x2: left(cursor), y2: "100%" }),
      at !== undefined && pressed !== undefined &&
        svg("rect.selection", {
          x: `${100 * Math.min(at, pressed)}%`, width: `${100 * Math.abs(at - pressed)}%`, height: "100%",
        })),
    html("p.legend", {}, legend));
}
