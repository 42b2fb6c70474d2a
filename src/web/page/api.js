// Asks the service. Paths are relative, so that the page works under a proxy's prefix.

import { CLASSES, SEVERITY } from "./severity.js";

const PATIENCE_MS = 4000;

/** The service answered, but has no such thing. */
export class NotFound extends Error {}

/** @type {(path: string, patience?: number) => Promise<Response>} */
async function request(path, patience = PATIENCE_MS) {
  // `fetch` refuses a relative URL if the page's own has a password in it.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(patience) });
  if (response.ok) return response;
  if ([400, 404].includes(response.status)) throw new NotFound(await response.text());
  throw new Error(`HTTP ${response.status}`);
}

/** @type {<T>(path: string, patience?: number) => Promise<T>} */
export const get = async (path, patience) => (await request(path, patience)).json();

/** Of each set it has the main values, and of the one in `detail` all. @type {(detail: string) => Promise<Plant>} */
export async function plant(detail) {
  /** @type {{ time: string, health: Health, devices: Device[] }} */
  const { time, health, devices } = await get(`api/plant?${new URLSearchParams({ detail })}`);
  return { health, devices, now: Date.parse(time), live: true };
}

/** @type {() => Promise<Bus[]>} */
export const buses = () => get("api/buses");

/** @type {(device: string) => Promise<Meta>} */
export const meta = (device) => get(`api/devices/${encodeURIComponent(device)}/meta`);

/** @type {(device: string) => Promise<Sample[]>} */
export const samples = (device) => get(`api/devices/${encodeURIComponent(device)}/samples`);

/** Answers from the journal, good until it grows. @type {Map<string, unknown>} */
const remembered = new Map();
let lastEvent = 0;

/** Call when the service may have been replaced by one with another journal. */
export const forget = () => remembered.clear();

/** @type {<T>(path: string, health: Health, isFinal?: (answer: T) => boolean) => Promise<T>} */
async function fromJournal(path, { last_event }, isFinal = () => true) {
  if (last_event !== lastEvent) forget();
  lastEvent = last_event;
  const answer = /** @type {Parameters<typeof isFinal>[0]} */ (remembered.get(path) ?? (await get(path)));
  if (isFinal(answer) && last_event === lastEvent) remembered.set(path, answer);
  return answer;
}

/**
 * @typedef {Partial<Record<"device" | "class" | "alarm" | "since" | "until" | "before", string>>} Terms
 * @typedef {Terms & { limit: number }} EventFilter
 */

/** The address of the latest events that pass the filter. @param {EventFilter} filter */
export function eventsPath(filter) {
  const terms = Object.entries({ ...filter, newest: true }).filter(([, value]) => value);
  return `api/events?${new URLSearchParams(terms.map(([name, value]) => [name, String(value)]))}`;
}

/**
 * The latest events that pass the filter, newest first.
 * @type {(health: Health, filter: EventFilter) => Promise<PlantEvent[]>}
 */
export async function events(health, filter) {
  /** @type {PlantEvent[]} */
  const found = await fromJournal(eventsPath(filter), health);
  return [...found].reverse();
}

/**
 * The same for a view of the present, which must go on while the journal cannot be read.
 * @type {(health: Health, filter: EventFilter) => Promise<PlantEvent[] | undefined>}
 */
export const eventsIfReadable = (health, filter) => events(health, filter).catch(() => undefined);

/**
 * The first alarm of each of the latest trip records, newest first.
 * @type {(health: Health, limit: number, device?: string) => Promise<PlantEvent[]>}
 */
export async function trips(health, limit, device = "") {
  const tripping = CLASSES.filter((name) => SEVERITY[name] === "critical");
  const found = await Promise.all(tripping.map((name) => events(health, { class: name, device, limit })));
  // Of a long burst, the first alarm may be past the limit; the earliest that was fetched stands in for it.
  const alarms = found.flat().filter(({ record }) => record !== undefined).sort((a, b) => b.id - a.id);
  return [...new Map(alarms.map((alarm) => [alarm.record, alarm])).values()];
}

/** @type {(health: Health, id: string) => Promise<TripRecord>} */
export const record = (health, id) =>
  fromJournal(`api/events/${encodeURIComponent(id)}/record`, health, ({ complete }) => complete);
