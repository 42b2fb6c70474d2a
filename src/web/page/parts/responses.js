// Who has accepted an event or a trip, and the notes on it.

import { accept, addNote } from "../actions.js";
import * as api from "../api.js";
import { html } from "../dom.js";
import { duration, moment } from "../format.js";
import { visitor } from "../session.js";
import { empty, line, panel } from "./common.js";
import { eventRow } from "./event-list.js";

/** @param {PlantEvent} response */
export function responseText(response) {
  if (response.kind === "note") return [html("b", {}, `${response.by}:`), html("span.written", {}, response.text)];
  return response.kind === "accepted" && [
    html("b", {}, `Accepted by ${response.by}`), html("span.muted", {}, `after ${duration(1000 * response.seconds)}`),
    response.note && html("span.written", {}, response.note),
  ];
}

/**
 * `latest` is the event, or the last alarm of a trip so far. An acceptance answers only what came before it.
 * @type {(latest: PlantEvent, plant: Plant) => Child}
 */
export function responses(latest, plant) {
  const { found } = api.events(plant, { about: latest.record ?? latest.id });
  if (!found || !(found.length || visitor().has_users)) return false;
  const needsAPerson = latest.severity !== "notice" || (latest.kind === "alarm" && latest.edge === "raised");
  const waits = needsAPerson && !found.some(({ kind, id }) => kind === "accepted" && id > latest.id);
  return html("div.responses", {},
    found.length > 0 && html("ul.rows", {}, found.map((response) => html("li.event", {},
      html("time", { datetime: response.time }, moment(response.time, plant.now)), line(responseText(response))))),
    html("div.tools", {},
      waits && [html("b", {}, "Nobody has accepted this."), accept(latest.id, latest.text)], addNote(latest.id)));
}

/** One event, as a message's link leads to it. @type {(id: string, plant: Plant) => Element} */
export function eventPanel(id, plant) {
  if (!/^[1-9]\d{0,14}$/.test(id)) return empty(`This link is damaged: “${id}” is not the number of an event.`);
  const answer = api.events(plant, { after: Number(id) - 1, before: Number(id) + 1 });
  const [event] = answer.found ?? [];
  if (!event) return empty(answer.found ? `The journal has no event ${id}.` : api.excuse(answer));
  return panel(`Event ${id}`, null,
    html("ul.rows", {}, eventRow(event, plant, moment(event.time, plant.now))), responses(event, plant));
}
