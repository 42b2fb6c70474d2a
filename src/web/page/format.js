// Values and times as text.

import { converted, unitName } from "./units.js";
import { nameAt, wall } from "./zone.js";

/** Stands for a value that is not known. It is never shown as 0. */
export const ABSENT = "—";

/** `trip_and_stop` as "Trip and stop". @param {string} id */
export const words = (id) => id.charAt(0).toUpperCase() + id.slice(1).replaceAll("_", " ");

/** @type {(value: Value | undefined, decimals?: number) => string} */
export function number(value, decimals = 0) {
  if (typeof value !== "number") return ABSENT;
  const digits = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(digits) > 0 ? `−${digits}` : digits;
}

/**
 * A metric value, in the site's units.
 * @type {(value: Value | undefined, unit: string, decimals?: number) => string}
 */
export const quantity = (value, unit, decimals) =>
  typeof value === "number" ? `${number(converted(value, unit), decimals)}\u00a0${unitName(unit)}` : ABSENT;

/** Any value, with every digit that the controller gave. @param {Value | undefined} value */
export function exact(value) {
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (typeof value === "string") return /^[a-z][a-z\d_]*$/.test(value) ? words(value) : value;
  return value?.toString().replace(/^-/, "−") ?? ABSENT;
}

/** @param {number} milliseconds */
export function duration(milliseconds) {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  if (seconds < 60) return `${seconds}\u00a0s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)}\u00a0min`;
  if (seconds < 48 * 3600) return `${Math.floor(seconds / 3600)}\u00a0h`;
  return `${Math.floor(seconds / 86400)}\u00a0days`;
}

/** Seconds from a trip, as "+1.5 s". @param {number} milliseconds */
export const offset = (milliseconds) => (milliseconds > 0 ? "+" : "") + quantity(milliseconds / 1000, "s", 1);

/** A message of the service as a sentence. One that may begin with a name keeps its case. @param {string} text */
export function sentence(text, capital = true) {
  const whole = text.trim().replace(/(?<![.!?])$/, ".");
  return capital && !whole.startsWith("sgd") ? whole.charAt(0).toUpperCase() + whole.slice(1) : whole;
}

const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/** @typedef {string | number} Time As the API gives it, or in milliseconds. All below is in the site's zone. */

/** @param {Time} time */
const atTheSite = (time) => wall(new Date(time).getTime());

/** @param {Time} time */
const zoneName = (time) => nameAt(new Date(time).getTime());

/** @param {Time} time */
export const clock = (time) => atTheSite(time).toISOString().slice(11, 19);

/** @param {Time} time */
export const hourAndMinute = (time) => clock(time).slice(0, 5);

/** @param {Time} time */
export const dayAndMonth = (time) => `${atTheSite(time).getUTCDate()} ${MONTHS[atTheSite(time).getUTCMonth()]}`;

/** @param {Time} time */
export const monthAndYear = (time) => `${MONTHS[atTheSite(time).getUTCMonth()]} ${atTheSite(time).getUTCFullYear()}`;

/** @param {Time} time */
const day = (time) => `${dayAndMonth(time)} ${atTheSite(time).getUTCFullYear()}`;

/** A date and its minute. @param {Time} time */
export const minute = (time) => `${day(time)} ${hourAndMinute(time)} ${zoneName(time)}`;

/** The time of day, after the date unless that is the day of `now`. @type {(time: Time, now?: number) => string} */
export const moment = (time, now) =>
  `${now && day(time) === day(now) ? "" : `${day(time)} `}${clock(time)} ${zoneName(time)}`;

/** From one minute to another. @param {Span} span */
export const period = ({ from, to }) =>
  `${minute(from)} to ${day(from) === day(to) ? `${hourAndMinute(to)} ${zoneName(to)}` : minute(to)}`;
