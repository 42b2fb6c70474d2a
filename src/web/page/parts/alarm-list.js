// Standing alarms, a row each.

import { html } from "../dom.js";
import { duration } from "../format.js";
import { isBlind } from "../severity.js";
import { deviceLink, line, list, recordLink, standingBadge } from "./common.js";

/** @import { Standing } from "../severity.js" */

/** @type {(alarm: Standing, events: PlantEvent[]) => number | undefined} */
const recordOf = ({ device, alarm, class: alarmClass }, events) =>
  events.find((event) =>
    event.kind === "alarm" && event.edge === "raised" && event.device === device.device &&
    event.class === alarmClass && event.alarm === alarm)?.record;

/** Silence from a device is not the absence of alarms. @param {Device[]} devices */
const allClear = (devices) =>
  devices.some(isBlind) ? "None known, but not every device is answering." : "No active alarms.";

/**
 * @param {Standing[]} alarms
 * @param {Pick<Plant, "devices" | "now">} plant
 * @param {PlantEvent[]} [events] Newest first. Trip records are looked for among them.
 */
export function alarmList(alarms, { devices, now }, events = []) {
  const rows = alarms.map((alarm) => {
    const { device, since } = alarm;
    const record = recordOf(alarm, events);
    return html("li.alarm", {},
      line(standingBadge(alarm), deviceLink(device.device), alarm.text,
        alarm.gone && html("span.muted", {}, "(gone; acknowledge at the controller)"),
        alarm.class && isBlind(device) && html("span.muted", {}, "(last known)"),
        record !== undefined && recordLink(record)),
      since && html("time", { datetime: since, title: since }, duration(now - Date.parse(since))));
  });
  return list(rows, allClear(devices));
}
