// How grave each alarm is, and what stands against a device.

/** @typedef {"critical" | "warning" | "notice"} Severity */

/** Gravest first. @type {Record<AlarmClass, Severity>} */
export const SEVERITY = {
  shutdown: "critical",
  trip_and_stop: "critical",
  trip: "critical",
  safety_trip_and_stop: "critical",
  safety_trip: "critical",
  block: "warning",
  warning: "warning",
  indication: "notice",
};

export const CLASSES = /** @type {AlarmClass[]} */ (Object.keys(SEVERITY));

/**
 * The colour of each condition that the service decides on.
 * @type {Record<Condition, Severity | "unknown" | undefined>}
 */
export const TONE = {
  offline: "unknown",
  stalled: "unknown",
  tripped: "critical",
  unacknowledged: "critical",
  warning: "warning",
  normal: undefined,
};

/** Whether it is offline or stalled, so that its state is unknown. @param {Device} device */
export const isBlind = ({ condition }) => TONE[condition] === "unknown";

/** Why a device is offline or stalled. @param {Device} device */
export const blindness = ({ condition, error }) =>
  condition === "stalled"
    ? "Data arrives, but it never changes; a gateway may have lost the controller"
    : (error ?? "No answer yet");

/**
 * An active alarm, one that has `gone` but is not acknowledged, or without `class` a failed mains or a
 * device that cannot be seen.
 * @typedef {object} Standing
 * @property {Device} device
 * @property {Severity | "unknown"} tone
 * @property {string} text
 * @property {AlarmClass} [class]
 * @property {string} [alarm]
 * @property {string} [since]
 * @property {boolean} [gone]
 */

const MAINS_FAILURE = /** @type {const} */ ({ tone: "warning", text: "The mains has failed" });

/** What needs someone now comes before what has gone. */
const RANKS = ["critical", "unknown", "warning", "critical gone", "warning gone", "notice", "notice gone"];

/** @param {Standing} row */
const rank = ({ tone, gone }) => RANKS.indexOf(gone ? `${tone} gone` : tone);

/** @param {Standing} row */
const classRank = (row) => CLASSES.findIndex((name) => name === row.class);

/**
 * Gravest first, then newest first.
 * @param {Device[]} devices
 * @param {boolean} live Without the service every device is blind, which its banner says once.
 * @returns {Standing[]}
 */
export function standing(devices, live) {
  /** @type {Standing[]} */
  const all = devices.flatMap((device) => [
    ...(live && isBlind(device) ? [{ device, tone: /** @type {const} */ ("unknown"), text: blindness(device) }] : []),
    ...(device.mains_failed ? [{ device, ...MAINS_FAILURE }] : []),
    ...device.alarms.map((alarm) => ({ ...alarm, device, tone: SEVERITY[alarm.class] })),
    ...device.unacknowledged.map((alarm) => ({ ...alarm, device, tone: SEVERITY[alarm.class], gone: true })),
  ]);
  return all.sort(
    (a, b) => rank(a) - rank(b) || classRank(a) - classRank(b) || (b.since ?? "").localeCompare(a.since ?? ""),
  );
}
