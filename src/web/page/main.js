// Draws the view that the address names, whenever the service or the reader changes something.

import * as annunciator from "./annunciator.js";
import * as api from "./api.js";
import { html, show } from "./dom.js";
import * as feed from "./feed.js";
import * as forms from "./forms.js";
import { empty } from "./parts/common.js";
import { frame, title } from "./parts/frame.js";
import { point, press } from "./parts/range-plot.js";
import { currentRoute } from "./route.js";
import { visitor } from "./session.js";
import * as tone from "./tone.js";
import * as trends from "./trends.js";
import * as units from "./units.js";
import { alarms } from "./views/alarms.js";
import { device } from "./views/device.js";
import { event } from "./views/event.js";
import { events } from "./views/events.js";
import { history, zoom } from "./views/history.js";
import { links } from "./views/links.js";
import { plant } from "./views/plant.js";
import { readiness } from "./views/readiness.js";
import { record } from "./views/record.js";
import { report } from "./views/report.js";
import { runs } from "./views/runs.js";
import { trend } from "./views/trend.js";
import { trip } from "./views/trip.js";
import { trips } from "./views/trips.js";
import * as zone from "./zone.js";

/** @type {Map<string, View>} */
const VIEWS = new Map(Object.entries({
  plant, alarms, readiness, events, trips, history, runs, report, links, device, event, record, trend, trip,
}));

let route = currentRoute();
let wasLive = true;

/** Opening a record counts as looking at its trip, but not at one that comes while it is open. */
let hasJustOpened = true;

/** A fault in one view must not take the banner with it. @param {Plant} plant */
function content(plant) {
  try {
    return (VIEWS.get(route.name) ?? (() => empty("There is no such page.")))(route.parameters, plant);
  } catch (error) {
    reportError(error);
    return empty("This page could not be drawn. Its link may be damaged.");
  }
}

function render() {
  if (!visitor().may_read) {
    document.title = "Sign in · sgd";
    show(document.body, forms.signInPage());
    return;
  }
  const plant = feed.present();
  if (!plant) {
    const text = feed.hasFailed() ? "No contact with sgd. Trying again." : "Loading…";
    show(document.body, html("p.empty", { role: "alert" }, text));
    return;
  }
  if (plant.live && !wasLive) api.renewAll();
  wasLive = plant.live;
  if (hasJustOpened && plant.trips) {
    if (route.name === "record") annunciator.markSeen(plant, route.parameters.get("id") ?? "");
    hasJustOpened = false;
  }
  zone.follow(plant);
  units.follow(plant);
  trends.extend(plant);
  document.title = title(plant);
  show(document.body, [frame(plant, route.name, content(plant)), forms.sheet()]);
  api.tidy();
}

/** Answers that arrive together share one drawing. A timer would do, were it not slowed in a hidden tab. */
const drawings = new MessageChannel();
let isDrawingDue = false;
drawings.port1.onmessage = () => {
  isDrawingDue = false;
  render();
};

function renderSoon() {
  if (!isDrawingDue) drawings.port2.postMessage(null);
  isDrawingDue = true;
}

addEventListener("hashchange", () => {
  const left = route;
  [route, hasJustOpened] = [currentRoute(), true];
  render();
  /** @param {typeof route} place */
  const pageOf = ({ name, parameters }) =>
    [name, ...["name", "id", "before"].map((part) => parameters.get(part))].join();
  if (pageOf(left) === pageOf(route)) return;
  scrollTo(0, 0);
  if (document.activeElement === document.body) document.querySelector("main")?.focus({ preventScroll: true });
});

// Every choice goes into the address. A menu or a date makes a step in the browser's history, and typing does not.
addEventListener("input", ({ target }) => {
  if (!(target instanceof HTMLSelectElement || target instanceof HTMLInputElement) || target.form) return;
  route.parameters.set(target.name, target.value);
  if (target instanceof HTMLSelectElement || target.type === "date") {
    for (const cursor of ["before", "outages_before"]) route.parameters.delete(cursor);
    location.hash = `${route.name}?${route.parameters}`;
    return;
  }
  try {
    window.history.replaceState(null, "", `#${route.name}?${route.parameters}`);
  } catch {
    // Safari allows only a few a second.
  }
  render();
});

addEventListener("click", ({ target }) => {
  const plant = feed.present();
  if (!(target instanceof HTMLButtonElement) || !plant) return;
  if (target.name === "seen") annunciator.markSeen(plant);
  if (target.name === "tone") void tone.toggle().then(render);
  if (target.name === "print") print();
  render();
});

/** @param {{ zoom?: Span } | undefined} change */
function steer(change) {
  if (change?.zoom) location.hash = zoom(route.parameters, change.zoom);
  if (change) render();
}

for (const type of /** @type {const} */ (["pointerdown", "pointermove", "pointerup", "pointercancel"])) {
  addEventListener(type, (event) => steer(point(event)));
}
addEventListener("keydown", (event) => steer(press(event)));
addEventListener("storage", renderSoon);
document.addEventListener("visibilitychange", render);

api.onArrival(renderSoon);
forms.listen(render);
tone.watch(render);
feed.follow(() => {
  render();
  const plant = feed.present();
  if (plant && visitor().may_read) annunciator.sound(plant);
});
render();
