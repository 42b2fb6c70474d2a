// Small pieces that several views use.

import { html, svg } from "../dom.js";
import { ABSENT, exact, words } from "../format.js";
import { href } from "../route.js";
import { converted, unitName } from "../units.js";

/** Each severity has a shape of its own, so that none depends on its colour. */
const SHAPES = {
  critical: "M1 1h10v10H1z",
  warning: "M6 0l6 11.5H0z",
  notice: "M6 1a5 5 0 100 10A5 5 0 006 1z",
  major: "M2 0l4 4 4-4 2 2-4 4 4 4-2 2-4-4-4 4-2-2 4-4-4-4z",
};

/** @type {(severity: Severity, text: string, past?: boolean) => Element} */
export const badge = (severity, text, past = false) =>
  html(`span.badge.${severity}`, { class: past && "past" },
    svg("svg", { viewBox: "0 0 12 12", "aria-hidden": "true" }, svg("path", { d: SHAPES[severity] })),
    text);

/** @param {Standing} row */
export const standingBadge = ({ severity, label, gone }) => badge(severity, words(label), gone);

/** The mark of what pages nobody. */
export const SILENCED = { shelved: "(shelved)", maintenance: "(in maintenance)" };

/** Whether it is offline or stalled, so that its state is unknown. @param {Device} device */
export const isUnseen = ({ unseen }) => unseen !== null;

/** Why a value is absent, for each quality of the service. @type {Record<string, string>} */
const QUALITIES = {
  offline: "offline", stalled: "stalled", unread: "not read yet", stale: "out of date", no_data: "no data",
  not_fitted: "not fitted", implausible: "implausible", withheld: "withheld", refused: "refused",
  incomplete: "incomplete", at_rest: "at rest",
};

/** The mark of an absent value, with the reason. @type {(device: Device, key: string) => Child} */
export function absence({ quality }, key) {
  const reason = quality?.[key];
  return [ABSENT, reason && html("small.quality", {}, ` ${QUALITIES[reason] ?? reason}`)];
}

/**
 * A point's value with every digit, or why it has none.
 * @type {(device: Device, key: string, unit: string | null) => Child}
 */
export function pointValue(device, key, unit) {
  const value = device.values[key] ?? null;
  if (value === null) return absence(device, key);
  return [exact(converted(value, unit)), unit && html("span.muted", {}, `\u00a0${unitName(unit)}`)];
}

/** @param {string} name */
export const deviceLink = (name) => html("a.name", { href: href("device", { name }) }, name);

/** @param {number} id */
export const recordLink = (id) => html("a", { href: href("record", { id: String(id) }) }, "Trip record");

/** @type {(title: string, tools: Child, ...content: Child[]) => Element} */
export const panel = (title, tools, ...content) =>
  html("section.panel", { "aria-label": title }, html("header", {}, html("h2", {}, title), tools), content);

/** Parts that read as one line of text. @param {Child[]} parts */
export const line = (...parts) => html("span.what", {}, parts.flat().filter(Boolean).map((part) => [part, " "]));

/** A text of the service, in which a name from the config stands in backticks. @type {(text: string) => Child} */
export const prose = (text) =>
  text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? html("code", {}, part) : part));

/** A sentence in place of what was to be shown. @param {string} text */
export const empty = (text) => html("p.empty", {}, prose(text));

/** A list, or a line that says why it is empty. @type {(rows: Element[], otherwise: string) => Element} */
export const list = (rows, otherwise) => (rows.length ? html("ul.rows", {}, rows) : empty(otherwise));

/** Names and their values. @param {Record<string, Child>} entries */
export const facts = (entries) =>
  html("dl.facts", {}, Object.entries(entries).map(([name, value]) =>
    value !== false && html("div", {}, html("dt", {}, name), html("dd", {}, value))));

/** @param {number} percent */
export const bar = (percent) =>
  svg("svg.bar", { "aria-hidden": "true" },
    svg("rect", { width: `${Math.min(100, Math.max(0, percent))}%`, height: "100%" }));

/**
 * What the address has chosen is always among the options, so that no filter is hidden.
 * @type {(name: string, chosen: string, options: string[], text?: (option: string) => string) => Element}
 */
export const menu = (name, chosen, options, text = String) =>
  html("select", { name, "aria-label": words(name) },
    html("option", { value: "", selected: !chosen }, `Every ${name}`),
    [...new Set([...options, chosen])].filter(Boolean).map((value) =>
      html("option", { value, selected: value === chosen }, text(value))));

/** @type {(name: string, value: string) => Element} */
export const dayInput = (name, value) =>
  html("label", {}, words(name), " ", html("input", { type: "date", name, value, max: "9999-12-31" }));
