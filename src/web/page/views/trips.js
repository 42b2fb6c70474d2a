// Each trip that has a record, with its summary, a page at a time.

import { fetched, query } from "../api.js";
import { html } from "../dom.js";
import { moment } from "../format.js";
import { line, list, panel } from "../parts/common.js";
import { eventRow } from "../parts/event-list.js";
import { lossNotice } from "../parts/losses.js";
import { deviceMenu, pager, rowsOf } from "../parts/paging.js";
import { responseText } from "../parts/responses.js";

const PAGE = 20;

/** A record grows for ten seconds after its last alarm, and its summary with it. */
const GROWING_MS = 15_000;

const STATES = { active: "Still active", unacknowledged: "Gone, not acknowledged", over: "Over" };

/** @type {View} */
export function trips(parameters, plant) {
  const [device, before] = [parameters.get("device") ?? "", parameters.get("before") ?? ""];
  const isGrowing = plant.trips?.some(({ latest }) => plant.now - Date.parse(latest.time) < GROWING_MS);
  /** @type {Fetched<Trip[]>} */
  const answer = fetched(`api/trips?${query({ device, before, newest: "true", limit: PAGE })}`,
    { version: JSON.stringify([plant.trips, isGrowing]), lifetime: isGrowing ? 2000 : 60_000 });
  /** @param {Trip} trip */
  const row = (trip) => eventRow(trip, plant, moment(trip.time, plant.now),
    html(trip.state === "over" ? "span.muted" : "b", {}, STATES[trip.state]),
    html("span.gist", {}, trip.summary),
    trip.responses.map((response) => html("span.gist", {}, line(responseText(response)))));
  return panel("Trips and shutdowns", deviceMenu(plant, device),
    lossNotice(["events", "trip_records"]),
    rowsOf(answer, (found) => list(found.toReversed().map(row), "The journal has no trip.")),
    pager("trips", parameters, answer));
}
