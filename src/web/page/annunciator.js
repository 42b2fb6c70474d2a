// A new trip stands out, and may sound a tone, until someone at this screen has looked at it.
// What has been seen is kept in the browser: nothing is acknowledged at the controller.

import * as api from "./api.js";
import { html } from "./dom.js";
import { moment } from "./format.js";
import { deviceLink, line, recordLink } from "./parts/common.js";

const TRIPS_FETCHED = 20;
const TRIPS_SHOWN = 3;

/** A browser that has never been here is told of the last day's trips. */
const NEWS_MS = 24 * 3600 * 1000;

/** Private windows may refuse storage; then it lasts as long as the page. @type {Map<string, string>} */
const notes = new Map();

/** @param {string} name */
function recall(name) {
  try {
    return localStorage.getItem(`sgd.${name}`) ?? notes.get(name);
  } catch {
    return notes.get(name);
  }
}

/** @type {(name: string, value: string) => void} */
function note(name, value) {
  notes.set(name, value);
  try {
    localStorage.setItem(`sgd.${name}`, value);
  } catch {
    // `notes` has it.
  }
}

/** @type {PlantEvent[]} */
let trips = [];
/** @type {AudioContext | undefined} */
let audio;

/** Ids begin again in a new state folder, so a trip is known by its day too. @param {PlantEvent} trip */
const nameOf = ({ record, time }) => `${record}@${time.slice(0, 10)}`;

/** @param {Plant} plant */
export function unseen({ now }) {
  const seen = recall("seen")?.split(" ");
  return trips.filter((trip) => (seen ? !seen.includes(nameOf(trip)) : now - Date.parse(trip.time) < NEWS_MS));
}

/** @type {(plant: Plant, looked: (trip: PlantEvent) => boolean) => void} */
function markSeen(plant, looked) {
  const waiting = unseen(plant);
  note("seen", trips.filter((trip) => looked(trip) || !waiting.includes(trip)).map(nameOf).join(" "));
}

/**
 * Fetches the latest trips. Opening a trip's record counts as looking at it.
 * @type {(plant: Plant, record?: string | null) => Promise<void>}
 */
export async function refresh(plant, record) {
  // While the journal cannot be read, the trips that are known stay.
  trips = (await api.trips(plant.health, TRIPS_FETCHED).catch(() => trips)).slice(0, TRIPS_FETCHED);
  markSeen(plant, (trip) => String(trip.record) === record);
  if (unseen(plant).length > 0 && wantsTone()) beep();
}

const wantsTone = () => recall("tone") === "on";

function beep() {
  audio ??= new AudioContext();
  void audio.resume();
  if (audio.state !== "running") return;
  const tone = new OscillatorNode(audio, { frequency: 880 });
  tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.3);
}

/** Takes a press of one of the buttons below. @type {(button: string, plant: Plant) => void} */
export function press(button, plant) {
  if (button === "seen") markSeen(plant, () => true);
  if (button === "tone") {
    note("tone", wantsTone() ? "off" : "on");
    if (wantsTone()) beep();
  }
}

export const toneSwitch = () =>
  html("button.tone", { name: "tone", "aria-pressed": String(wantsTone()), title: "Sound a tone at a new trip" },
    wantsTone() ? "Tone on" : "Tone off");

/** @param {Plant} plant */
export function banner(plant) {
  const news = unseen(plant);
  const rows = news.slice(0, TRIPS_SHOWN).map(({ id, record = id, device, text, time }) =>
    html("p", {}, line(html("strong", {}, "New trip"), moment(time, plant.now),
      deviceLink(device), text, recordLink(record))));
  return news.length > 0 && html("div.banner.news", {},
    html("div", {}, rows, news.length > TRIPS_SHOWN && `and ${news.length - TRIPS_SHOWN} more`),
    html("button", { name: "seen" }, "Seen"));
}
