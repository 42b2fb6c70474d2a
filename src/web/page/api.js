// Answers from the service. A view is drawn at once with what there is, and again when an answer arrives,
// so no query can hold up the live values or the next trip.

import { sentence } from "./format.js";

const TIMEOUT_MS = 30_000;
const RETRY_MS = 2000;

/** In a storm of events, an answer is asked for again no more often than this. */
const SPACING_MS = 300;

/** An answer that no view has wanted for this long is forgotten. */
const UNUSED_MS = 5000;

/** A browser allows six connections to a host, and the stream must always find one. */
const MOST_AT_ONCE = 4;

/**
 * An answer holds for one version and for a time, or for good once it is final.
 * @template T
 * @typedef {{ version?: unknown, lifetime?: number, isFinal?: (found: T) => boolean }} Freshness
 */

/**
 * @typedef {{ version?: unknown, answered: number, wanted: number, request?: AbortController }} Upkeep
 * @typedef {Fetched<unknown> & Upkeep} Entry
 */

/** @type {Map<string, Entry>} */
const answers = new Map();
let arrived = () => {};

/** @param {() => void} redraw */
export const onArrival = (redraw) => void (arrived = redraw);

/** Relative, for a proxy's prefix, and without the password that the page's own may have. @param {string} path */
export const address = (path) => new URL(path, location.origin + location.pathname);

/** The terms that are not empty, as a query. @type {(terms: Record<string, string | number>) => string} */
export function query(terms) {
  const given = Object.entries(terms).filter(([, value]) => value !== "");
  return String(new URLSearchParams(given.map(([name, value]) => [name, String(value)])));
}

/** @type {(device: string, part?: string) => string} */
export const devicePath = (device, part = "") => `api/devices/${encodeURIComponent(device)}${part}`;

/** It keeps the browser from asking for a password over the page's own form. */
const HEADERS = { "X-Requested-With": "sgd" };

/** @type {(path: string, body: object) => Promise<Fetched<Done>>} */
export async function post(path, body) {
  const headers = { ...HEADERS, "Content-Type": "application/json" };
  const options = { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(TIMEOUT_MS) };
  const answer = await request(path, options, "sgd did not answer. It is safe to try again.");
  return /** @type {Fetched<Done>} */ (answer);
}

/** @type {(path: string, options: RequestInit, silence?: string) => Promise<Fetched<unknown>>} */
async function request(path, options, silence = "sgd does not answer. The page is trying again.") {
  try {
    const response = await fetch(address(path), { headers: HEADERS, ...options });
    const type = response.headers.get("content-type") ?? "";
    if (!response.ok) {
      const problem =
        type.startsWith("text/plain") ? await response.text() : `sgd answers with HTTP ${response.status}`;
      return { problem: sentence(problem), ...(response.status < 500 && { found: undefined }) };
    }
    const next = /<[^?]*\?([^>]*)>; rel="next"/.exec(response.headers.get("link") ?? "")?.[1];
    const found = await (type.startsWith("application/json") ? response.json() : response.text());
    return { found, problem: undefined, older: new URLSearchParams(next).get("before") ?? undefined };
  } catch {
    return { problem: silence };
  }
}

/**
 * The answer as it stands. One that could not be renewed keeps what was `found`, beside the `problem`.
 * @type {<T>(path: string, freshness?: Freshness<T>) => Fetched<T>}
 */
export function fetched(path, { version, lifetime = Infinity, isFinal } = {}) {
  const now = performance.now();
  const entry = answers.get(path) ?? { answered: -Infinity, wanted: now };
  answers.set(path, Object.assign(entry, { wanted: now }));
  const answer = /** @type {Fetched<never>} */ (entry);
  const lasts = answer.found !== undefined && isFinal?.(answer.found) ? Infinity : lifetime;
  const good = entry.problem ? RETRY_MS : entry.version === version ? lasts : SPACING_MS;
  const isDue = !entry.request && now - entry.answered >= good;
  if (isDue && [...answers.values()].filter((other) => other.request).length < MOST_AT_ONCE) {
    const controller = (entry.request = new AbortController());
    const timer = setTimeout(() => controller.abort(), TIMEOUT_MS);
    void request(path, { signal: controller.signal }).then((outcome) => {
      clearTimeout(timer);
      Object.assign(entry, outcome, { version, answered: performance.now(), request: undefined });
      arrived();
    });
  }
  return answer;
}

/** Forgets the answers that are no longer on show. */
export function tidy() {
  for (const [path, { wanted, request }] of answers) {
    if (performance.now() - wanted < UNUSED_MS) continue;
    request?.abort();
    answers.delete(path);
  }
}

/** Call after an action, and when the service may have been replaced by one with another config or journal. */
export const renewAll = () => answers.forEach((entry) => void (entry.answered = -Infinity));

/** What to say in place of an answer that is not there. @param {Fetched<unknown>} answer */
export const excuse = ({ problem }) => problem ?? "Loading…";

/**
 * The latest events that pass the filter.
 * @type {(plant: Plant, filter: Record<string, string | number>) => Fetched<PlantEvent[]>}
 */
export const events = ({ health }, filter) =>
  fetched(`api/events?${query({ ...filter, newest: "true", severity: "true" })}`,
    { version: filter.before ? undefined : health.last_event });

/** @type {(device: string) => Fetched<Meta>} */
export const meta = (device) => fetched(devicePath(device, "/meta"), { lifetime: 10_000 });

/** @type {() => Fetched<Names>} */
export const names = () => fetched("api/names", { lifetime: 10_000 });

/** @type {() => Fetched<HistoryKey[]>} */
export const historyKeys = () => fetched("api/history/keys?removed=true", { lifetime: 60_000 });
