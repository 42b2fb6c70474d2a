// A new trip stands out, and may sound a tone, until somebody accepts it. On a site without users it does so
// until someone at this screen has looked at it, which the browser keeps. Nothing is acknowledged at the controller.

import { accept, acceptAll } from "./actions.js";
import { html } from "./dom.js";
import { moment } from "./format.js";
import { deviceLink, line, recordLink } from "./parts/common.js";
import { visitor } from "./session.js";
import { recall, remember } from "./storage.js";
import * as tone from "./tone.js";

const TRIPS_SHOWN = 3;
const MOST_REMEMBERED = 200;

/** A browser that has never been here is told of the trips that ended in the last day. */
const NEWS_MS = 24 * 3600 * 1000;

/** A trip that is over as soon as it is read still sounds for this long. */
const SHORTEST_TONE_MS = 3000;

/** The alarms that were known at the last message, and when the last new one came. @type {Set<string> | undefined} */
let known;
let lastNews = -Infinity;

/** What is most pressing comes first. @type {Record<RecentTrip["state"], number>} */
const RANKS = { active: 0, unacknowledged: 0, unconfirmed: 1, over: 2 };

/** @param {RecentTrip} trip */
const stands = ({ state }) => RANKS[state] === 0;

/** Ids begin again in a new state folder, so an alarm is known by its time too. @param {TripAlarm} alarm */
const nameOf = ({ id, time }) => `${id}@${time}`;

const seenAlarms = () => recall("seen-alarms")?.split(" ") ?? [];

/**
 * The trips with an alarm that nobody has looked at, those that still stand first.
 * @type {(plant: Plant) => (RecentTrip & { again: boolean })[]}
 */
function unseen({ trips, now }) {
  if (!recall("since")) remember("since", String(now - NEWS_MS));
  const { has_users } = visitor();
  const [seen, since] = [has_users ? [] : seenAlarms(), has_users ? -Infinity : Number(recall("since"))];
  return (trips ?? [])
    .filter(({ accepted_by, silenced }) => !accepted_by && !silenced)
    .filter((trip) => !seen.includes(nameOf(trip.latest)) && (stands(trip) || Date.parse(trip.latest.time) > since))
    .map((trip) => ({ ...trip, again: seen.includes(nameOf(trip.first)) }))
    .reverse()
    .sort((a, b) => RANKS[a.state] - RANKS[b.state]);
}

/** Marks every trip as seen, or only that of one record. @type {(plant: Plant, record?: string) => void} */
export function markSeen({ trips }, record) {
  const looked = (trips ?? []).filter(({ first }) => record === undefined || String(first.id) === record);
  const names = looked.flatMap(({ first, latest }) => [nameOf(first), nameOf(latest)]);
  const others = seenAlarms().filter((name) => !names.includes(name));
  remember("seen-alarms", [...others, ...names].slice(-MOST_REMEMBERED).join(" "));
}

/** Call at each message from the service. @param {Plant} plant */
export function sound(plant) {
  const names = plant.trips?.map(({ latest }) => nameOf(latest));
  if (names?.some((name) => known && !known.has(name))) lastNews = performance.now();
  if (names) known = new Set(names);
  const isFresh = performance.now() - lastNews < SHORTEST_TONE_MS;
  if (unseen(plant).some((trip) => stands(trip) || isFresh)) tone.beep();
}

/** For the tab's title. @param {Plant} plant */
export function headline(plant) {
  const [first] = unseen(plant);
  return first && (stands(first) ? "New trip" : first.state === "over" ? "Past trip" : "Unconfirmed trip");
}

/** @param {Plant} plant */
export function banner(plant) {
  const news = unseen(plant);
  if (!news[0]) return false;
  const kind = stands(news[0]) ? "standing" : news[0].state;
  const shown = news.slice(0, kind === "standing" ? TRIPS_SHOWN : 1);
  const rows = shown.map((trip) => {
    const { device, first, latest, again, state } = trip;
    const { time, text } = again ? latest : first;
    const label = stands(trip)
      ? html("strong", {}, again ? "Tripped again" : "New trip")
      : html("b", {}, state === "over" ? "Trip, now over" : "Unconfirmed trip");
    return html("p", {}, line(label, moment(time, plant.now), deviceLink(device), text,
      state === "unacknowledged" && "(gone; acknowledge at the controller)",
      state !== "unconfirmed" && recordLink(first.id)), accept(latest.id, `the trip of ${device}`));
  });
  const more = news.length - shown.length;
  const isCut = plant.more_trips && news.length === plant.trips?.length;
  return html(`div.banner.news.${kind}`, {},
    html("div", {}, rows, more > 0 && html("a", { href: "#trips" }, `and ${isCut ? "at least " : ""}${more} more`)),
    visitor().has_users
      ? more > 0 && acceptAll(news.map(({ latest }) => latest.id))
      : html("button", { name: "seen" }, "Seen"));
}
