// Events from the journal, a row each.

import { html } from "../dom.js";
import { exact, moment, words } from "../format.js";
import { href } from "../route.js";
import { visitor } from "../session.js";
import { badge, deviceLink, line, list, prose, recordLink, SILENCED } from "./common.js";

/** On a slow wire, two controllers tell of one move of a tie this far apart. */
const SAME_MOVE_MS = 10_000;

/** @type {(event: PlantEvent & { kind: "state" }) => Child} */
function change({ point, from, to, text, severity }) {
  if (point === "link.route") return [to !== "main" && badge(severity, "Fallback"), text];
  if (point === "stalled") return to ? [badge(severity, "Stalled"), text] : "No longer stalled";
  if (point === "mains.normal") return to ? "Mains returned" : badge(severity, "Mains failed");
  if (point === "engine.running") return to ? "Engine started" : "Engine stopped";
  return typeof to === "boolean" && text.endsWith(" closed")
    ? text.replace(/closed$/, to ? "closed" : "opened")
    : `${text}: ${exact(from)} → ${exact(to)}`;
}

/** @type {(event: PlantEvent, plant: Plant) => Child} */
function describe(event, { classes }) {
  const { severity, text } = event;
  switch (event.kind) {
    case "alarm":
      return event.edge === "raised"
        ? [badge(severity, words(event.class)), text]
        : [badge(classes[event.class], words(event.class), true), `Cleared: ${text}`];
    case "latch":
      return `${words(event.class)} ${event.edge === "raised" ? "self-locked" : "lock released"}`;
    case "fault_code": {
      const fault = `${text} (SPN ${event.spn}${event.fmi === undefined ? "" : `, FMI ${event.fmi}`})`;
      return event.edge === "raised" ? [badge(severity, "ECU fault"), fault] : `ECU fault cleared: ${fault}`;
    }
    case "link":
      if (event.edge === "raised") return [badge(severity, "Offline"), html("span", {}, prose(text))];
      return event.withdrawn ? text : "Back online";
    case "state":
      return change(event);
    case "failed_start":
      return badge(severity, text);
    case "command":
      return `Command ${event.command} by uid ${event.uid}, ${event.outcome}: ${text}`;
    case "unconfirmed":
      return [badge(severity, "Unconfirmed"), text];
    case "data_loss":
      return [badge(severity, event.lost.length ? "Data lost" : "Data salvaged"), html("span", {}, prose(text))];
    case "readiness":
      return event.edge === "raised" ? [badge(severity, words(event.readiness)), text] : `Finding cleared: ${text}`;
    case "note":
      return [`Note by ${event.by}:`, html("span.written", {}, text)];
    default:
      return [severity !== "notice" && badge(severity, words(/** @type {PlantEvent} */ (event).kind)), text];
  }
}

/** Why nobody was paged, or why the event's time may not be that of its cause. @param {PlantEvent} event */
function caveat({ initial, after_gap, silenced }) {
  if (silenced) return SILENCED[silenced];
  if (initial) return "(already so at the first read)";
  return after_gap && "(happened while out of contact)";
}

/** @type {(event: PlantEvent, plant: Plant, when: string, ...more: Child[]) => Element} */
export function eventRow(event, plant, when, ...more) {
  const note = caveat(event);
  return html("li.event", {},
    html("time", { datetime: event.time, title: moment(event.time) }, when),
    line(event.kind !== "data_loss" && deviceLink(event.device), describe(event, plant),
      note && html("span.muted", {}, note),
      event.record !== undefined && recordLink(event.record), ...more));
}

/**
 * Several controllers may see one tie. Where the one that the config names is listed, the others are left out.
 * @type {(events: PlantEvent[], plant: Plant) => PlantEvent[]}
 */
export const withEachTieOnce = (events, { diagram }) =>
  events.filter((event) => event.kind !== "state" || !diagram.ties.some(({ breaker: { device, key } }) =>
    event.point === key && event.device !== device && events.some((other) =>
      other.kind === "state" && other.device === device && other.point === key && other.to === event.to &&
      Math.abs(Date.parse(other.time) - Date.parse(event.time)) < SAME_MOVE_MS)));

/** A trip's notes are in its record. @param {PlantEvent} event */
function notesLink(event) {
  const id = event.kind === "accepted" || event.kind === "note" ? event.event : event.id;
  return visitor().has_users && event.record === undefined &&
    html("a.muted", { href: href("event", { id: String(id) }) }, "Notes");
}

/** Newest first. @type {(events: PlantEvent[], plant: Plant, otherwise?: string) => Element} */
export const eventList = (events, plant, otherwise = "No events.") =>
  list(events.toReversed().map((event) =>
    eventRow(event, plant, moment(event.time, plant.now), notesLink(event))), otherwise);
