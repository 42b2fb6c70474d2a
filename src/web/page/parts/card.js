// One device at a glance.

import { html, svg } from "../dom.js";
import { ABSENT, exact, number, quantity, sentence } from "../format.js";
import * as trends from "../trends.js";
import { absence, badge, bar, deviceLink, facts, isUnseen, prose, standingBadge } from "./common.js";
import { METER_POWER, metersPower, readings, voltage } from "./instrument.js";
import { sparkline } from "./plot.js";

export const POWER = "gen.active_power.total";

/** The breaker as a one-line diagram has it. @param {Value | undefined} closed */
function breaker(closed) {
  if (typeof closed !== "boolean") return ABSENT;
  const blade = closed ? "H17" : "L16 1";
  return [
    svg("svg.breaker", { viewBox: "0 0 22 12", "aria-hidden": "true" },
      svg("path", { d: `M0 8H5${blade}M17 8h5M17 5v6` })),
    closed ? "Closed" : "Open",
  ];
}

/** A set that is not in auto will not start by itself. @param {Value | undefined} mode */
const modeOf = (mode) => (typeof mode === "string" && mode !== "auto" ? badge("notice", exact(mode)) : exact(mode));

/** For a model that does not name its engine's state. @param {Device} device */
const motionOf = ({ running }) => (running === null ? ABSENT : running ? "Running" : "Stopped");

/** @param {Device} device */
function mainsOf({ values, mains_failed }) {
  if (mains_failed) return badge("warning", "Failed");
  return values["mains.normal"] ? "Normal" : ABSENT;
}

/**
 * What an operator looks at first. What a model lacks is left out.
 * @type {(device: Device) => Record<string, Child>}
 */
export function essentials(device) {
  if (device.kind !== "generator") return readings(device);
  const { values } = device;
  if (device.at_rest && Object.values(values).every((value) => value === null)) return { Engine: "At rest" };
  /** @type {(key: string, show: (value: Value) => Child) => Child} */
  const shown = (key, show) => {
    const value = values[key] ?? null;
    return value === null ? absence(device, key) : show(value);
  };
  /** @param {string} key */
  const has = (key) => (values[key] ?? null) !== null || (device.quality?.[key] ?? "not_fitted") !== "not_fitted";
  /** @type {(key: string, unit: string) => Child} */
  const ifAny = (key, unit) => has(key) && shown(key, (value) => quantity(value, unit));
  return {
    Engine: has("engine.state") ? shown("engine.state", exact) : motionOf(device),
    Speed: !has("engine.state") && ifAny("engine.speed", "r/min"),
    Mode: has("mode") && shown("mode", modeOf),
    Breaker: has("gen.breaker_closed") && shown("gen.breaker_closed", breaker),
    ...(["gen.voltage.ab", "gen.voltage.a"].some(has) && voltage(values, "gen")),
    Frequency: has("gen.frequency") && shown("gen.frequency", (value) => quantity(value, "Hz", 2)),
    Battery: shown("battery.voltage", (value) => quantity(value, "V", 1)),
    "Oil pressure": ifAny("engine.oil_pressure", "kPa"),
    Coolant: ifAny("engine.coolant_temperature", "°C"),
    Fuel: ifAny("fuel.level", "%"),
    Mains: ("mains.normal" in values || Boolean(device.mains_failed)) && mainsOf(device),
  };
}

/** @type {(device: Device, plant: Plant) => Element} */
export function card(device, { now, live, standing, health }) {
  const { device: name, values } = device;
  const rows = standing.filter((row) => row.device === name);
  // The gravest of each sort, so that neither a fault that has gone nor a dead link hides a live alarm.
  const shown = [
    rows.find((row) => !row.class),
    rows.find((row) => row.class && !row.gone),
    rows.find((row) => row.gone),
  ].filter((row) => row !== undefined);
  const isSet = device.kind === "generator";
  const power = isSet ? POWER : metersPower(device) && METER_POWER;
  const load = device.load_percent;
  const states = [isUnseen(device) || !live ? "offline" : device.severity, device.running && "running"];
  return html("article.card", { "aria-label": name, class: states.filter(Boolean).join(" ") },
    html("header", {},
      html("h2", {}, deviceLink(name)),
      html("span.muted", {}, device.model.toUpperCase()),
      html("span.flags", {},
        !live && badge("major", "Stale"),
        health.silences.some((each) => each.device === name && !each.alarm) && badge("notice", "Maintenance"),
        shown.map(standingBadge),
        rows.length > shown.length && `+${rows.length - shown.length}`)),
    power && html("div.output", {},
      html("p", {},
        html("b.power", {}, number(values[power], isSet ? 0 : 1)), " kW",
        html("span.load", {}, typeof load === "number" && [bar(load), quantity(load, "%")])),
      sparkline(trends.series(name, power), trends.span(now), "Trend of active power")),
    device.unseen !== null
      ? html("p.reason", {}, prose(sentence(device.unseen)))
      : facts(essentials(device)));
}
