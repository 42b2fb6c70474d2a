// Reads the plant once a second, and draws the view that the address names.

import * as annunciator from "./annunciator.js";
import * as api from "./api.js";
import { html, show } from "./dom.js";
import { frame, title } from "./parts/frame.js";
import { point } from "./parts/range-plot.js";
import { currentRoute } from "./route.js";
import * as trends from "./trends.js";
import { alarms } from "./views/alarms.js";
import { device } from "./views/device.js";
import { events } from "./views/events.js";
import { history, zoom } from "./views/history.js";
import { links } from "./views/links.js";
import { plant } from "./views/plant.js";
import { record } from "./views/record.js";
import { report } from "./views/report.js";
import { runs } from "./views/runs.js";
import { trip } from "./views/trip.js";
import { trips } from "./views/trips.js";

const INTERVAL_MS = 1000;

/** Older values are withdrawn even if no request has failed, as when a phone wakes. */
const STALE_MS = 5000;

const UNREADABLE = "This page could not be read. Trying again.";

/** @type {Map<string, View>} */
const VIEWS = new Map(Object.entries({
  plant, alarms, events, trips, history, runs, report, links, device, record, trip,
}));

/** @type {(text: string) => Draw} */
const notice = (text) => () => html("p.empty", {}, text);

let route = currentRoute();
let draw = notice("Loading…");
/** @type {{ plant: Plant, at: number } | undefined} */
let heard;
let failed = false;

/**
 * Values are withdrawn rather than left frozen. Alarms stay as last known.
 * @type {(plant: Plant, silence: number) => Plant}
 */
const withdrawn = (plant, silence) => ({
  ...plant,
  now: plant.now + silence,
  live: false,
  devices: plant.devices.map((device) =>
    ({ ...device, online: false, condition: "offline", mains_failed: false, values: {} })),
});

function render() {
  if (!heard) {
    show(document.body, html("p.empty", { role: "alert" }, failed ? "No contact with sgd. Trying again." : "Loading…"));
    return;
  }
  const silence = Date.now() - heard.at;
  const plant = failed || silence > STALE_MS ? withdrawn(heard.plant, silence) : heard.plant;
  trends.extend(plant);
  document.title = title(plant);
  show(document.body, frame(plant, route.name, silence, draw(plant)));
}

let loads = 0;

/** Has the view fetch its data. Of loads that overlap, the last one asked for counts. @param {Plant} plant */
async function loadView(plant) {
  const load = ++loads;
  let loaded;
  try {
    loaded = (await VIEWS.get(route.name)?.(route.parameters, plant)) ?? notice("There is no such page.");
  } catch (error) {
    loaded = notice(error instanceof api.NotFound ? `Not found: ${error.message}` : UNREADABLE);
  }
  if (load === loads) draw = loaded;
}

const readPlant = () => api.plant((route.name === "device" && route.parameters.get("name")) || "");
const openRecord = () => (route.name === "record" ? route.parameters.get("id") : undefined);

async function poll() {
  try {
    const plant = await readPlant();
    const at = Date.now();
    if (failed) api.forget();
    await Promise.all([trends.seed(plant.devices), loadView(plant), annunciator.refresh(plant, openRecord())]);
    [heard, failed] = [{ plant, at }, false];
  } catch {
    failed = true;
  }
  setTimeout(poll, INTERVAL_MS);
  render();
}

addEventListener("hashchange", async () => {
  const left = route.name;
  route = currentRoute();
  try {
    if (heard && route.name === "device") heard = { plant: await readPlant(), at: Date.now() };
    if (heard) await loadView(heard.plant);
    // A record that is left again before the next poll has been looked at too.
    if (heard && openRecord()) await annunciator.refresh(heard.plant, openRecord());
  } catch {
    draw = notice(UNREADABLE);
  }
  render();
  if (left !== "history" || route.name !== "history") scrollTo(0, 0);
});

// A menu or a date chooses what is fetched, so it goes into the address. Other controls only change the drawing.
addEventListener("input", ({ target }) => {
  if (target instanceof HTMLSelectElement || (target instanceof HTMLInputElement && target.type === "date")) {
    route.parameters.set(target.name, target.value);
    route.parameters.delete("before");
    location.hash = `${route.name}?${route.parameters}`;
  } else if (target instanceof HTMLInputElement) {
    route.parameters.set(target.name, target.value);
    render();
  }
});

addEventListener("click", ({ target }) => {
  if (target instanceof HTMLButtonElement && heard) {
    annunciator.press(target.name, heard.plant);
    render();
  }
});

for (const type of /** @type {const} */ (["pointerdown", "pointermove", "pointerup", "pointercancel"])) {
  addEventListener(type, (event) => {
    const change = point(event);
    if (change?.zoom) location.hash = zoom(route.parameters, change.zoom);
    if (change) render();
  });
}

document.addEventListener("visibilitychange", render);
render();
void poll();
