// The site's units. The service gives metric values, and they are converted only as they are drawn.

/** @import { Quantity } from "./quantities.js" */

const GALLONS_A_LITRE = 1 / 3.785411784;

/** For each unit that differs: its name, a factor and an offset. @type {Record<string, [string, number, number]>} */
const US = {
  "°C": ["°F", 1.8, 32], kPa: ["psi", 1 / 6.894757, 0],
  L: ["gal", GALLONS_A_LITRE, 0], "L/h": ["gal/h", GALLONS_A_LITRE, 0],
};

/** @type {typeof US} */
let conversions = {};

/** @param {Plant} plant */
export const follow = ({ health }) => void (conversions = health.units === "us" ? US : {});

/** @type {(unit: string | null) => (typeof US)[string] | undefined} */
const conversion = (unit) => (unit && Object.hasOwn(conversions, unit) ? conversions[unit] : undefined);

/** @type {(unit: string | null) => string} */
export const unitName = (unit) => conversion(unit)?.[0] ?? unit ?? "";

/**
 * A converted number keeps one decimal, and anything else stays as it is.
 * @type {<T>(value: T, unit: string | null) => T}
 */
export function converted(value, unit) {
  const [, factor, offset = 0] = conversion(unit) ?? [];
  if (typeof value !== "number" || !factor) return value;
  return /** @type {never} */ (Number((value * factor + offset).toFixed(1)));
}

/** @type {(limits: Limit[] | undefined, unit: string | null) => Limit[]} */
export const convertedLimits = (limits = [], unit) =>
  limits.map((limit) => ({ ...limit, level: converted(limit.level, unit) }));

/**
 * A quantity and its series, as they are plotted.
 * @type {(quantity: Quantity, read: (key: string) => Series) => [Quantity, (key: string) => Series]}
 */
export function convertedPlot(quantity, read) {
  const { unit, least, limits } = quantity;
  const [name, factor] = conversion(unit) ?? [];
  if (!name || !factor) return [quantity, read];
  return [
    { ...quantity, unit: name, least: least * factor, limits: convertedLimits(limits, unit) },
    (key) => read(key).map(({ time, value }) => ({ time, value: converted(value, unit) })),
  ];
}
