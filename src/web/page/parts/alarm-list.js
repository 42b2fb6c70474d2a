// What stands against the plant, a row each, in the service's order.

import { accept, endOrExtend, shelve } from "../actions.js";
import { html } from "../dom.js";
import { duration, moment, words } from "../format.js";
import { href } from "../route.js";
import {
  badge, deviceLink, isUnseen, line, list, panel, prose, recordLink, SILENCED, standingBadge,
} from "./common.js";

/** @type {(row: Standing, plant: Plant) => number | undefined} */
function recordOf({ device, severity, since }, { trips }) {
  if (severity !== "critical" || !since) return undefined;
  const own = trips?.filter((trip) => trip.device === device && trip.state !== "unconfirmed");
  return own?.findLast(({ first, latest }) => first.time <= since && since <= latest.time)?.first.id;
}

/** @type {(row: Standing, plant: Plant) => Element} */
function alarmRow(row, plant) {
  const { device, text, since, gone, event, accepted_by, silenced } = row;
  const record = recordOf(row, plant);
  return html("li.alarm", {},
    line(standingBadge(row), deviceLink(device), row.class ? text : html("span", {}, prose(text)),
      gone && html("span.muted", {}, "(gone; acknowledge at the controller)"),
      row.last_known && html("span.muted", {}, "(last known)"),
      record !== undefined && recordLink(record),
      accepted_by && html("b", {}, `Accepted by ${accepted_by}`),
      silenced && html("span.muted", {}, SILENCED[silenced]),
      !silenced && html("span.acts", {},
        !accepted_by && event !== null && accept(event, `${text} on ${device}`), !gone && shelve(row))),
    since && html("time", { datetime: since, title: moment(since) }, duration(plant.now - Date.parse(since))));
}

/** @type {(device: string, plant: Plant) => Child} */
function silenceList(device, { health, now }) {
  const rows = health.silences.filter((silence) => !device || silence.device === device).map((silence) =>
    html("li", {}, line(badge("notice", words(silence.kind)), deviceLink(silence.device), silence.text,
      html("span.muted", {}, `by ${silence.by} until ${moment(silence.until, now)}:`),
      html("span.written", {}, silence.reason), html("span.acts", {}, endOrExtend(silence)))));
  return rows.length > 0 && html("div.silences", {}, html("h3", {}, "Nobody is paged for"), html("ul.rows", {}, rows));
}

/** The gravest `most` of one device's or of all. @type {(plant: Plant, device: string, most: number) => Element} */
export function alarmPanel(plant, device, most) {
  const rows = plant.standing.filter((row) => !device || row.device === device);
  const devices = plant.devices.filter((each) => !device || each.device === device);
  // Silence from a device is not the absence of alarms.
  const none = !plant.live ? "None known, but there is no contact with sgd."
    : devices.length === 0 ? "No device of the config has that name."
    : devices.some(isUnseen) ? "None known, but not every device is answering." : "No active alarms.";
  const all = href("alarms", device ? { device } : undefined);
  return panel("Active alarms", rows.length > most && html("a", { href: all }, `All ${rows.length}`),
    list(rows.slice(0, most).map((row) => alarmRow(row, plant)), none), silenceList(device, plant));
}
