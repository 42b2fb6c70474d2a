// The journal, filtered, a page at a time.

import * as api from "../api.js";
import { datesProblem } from "../calendar.js";
import { html } from "../dom.js";
import { words } from "../format.js";
import { dayInput, empty, menu, panel } from "../parts/common.js";
import { eventList } from "../parts/event-list.js";
import { lossNotice } from "../parts/losses.js";
import { deviceMenu, download, pager, rowsOf } from "../parts/paging.js";

const PAGE = 100;
const KINDS = [
  "alarm", "unconfirmed", "fault_code", "failed_start",
  "readiness", "service", "run_cause", "link", "state", "latch", "command", "data_loss",
  "accepted", "note", "shelved", "maintenance",
];

/** @type {View} */
export function events(parameters, plant) {
  const [device = "", kind = "", alarmClass = "", alarm = "", from = "", to = "", before = ""] =
    ["device", "kind", "class", "alarm", "from", "to", "before"].map((name) => parameters.get(name) ?? "");
  // The service reads a date as that whole day at the site.
  const filter = { device, kind, class: alarmClass, alarm, since: from, until: to };
  const problem = datesProblem(from, to);
  const answer = problem ? {} : api.events(plant, { ...filter, before, limit: PAGE });
  const none = Object.values(filter).some(Boolean) ? "No event passes these filters." : "No events.";
  return panel("Events", html("span", {}, !problem && download("events", filter)),
    html("div.filters", {},
      deviceMenu(plant, device),
      menu("kind", kind, KINDS, words),
      menu("class", alarmClass, Object.keys(plant.classes), words),
      menu("alarm", alarm, api.names().found?.alarms ?? [], words),
      html("div.dates", {}, dayInput("from", from), dayInput("to", to))),
    lossNotice(["events"]),
    problem ? empty(problem) : rowsOf(answer, (found) => eventList(found, plant, none)),
    pager("events", parameters, answer));
}
