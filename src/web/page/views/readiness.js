// Whether each set can be expected to start, the worst first, and the service log under it.

import { fetched } from "../api.js";
import { html } from "../dom.js";
import { ABSENT, duration, exact, minute, number, quantity, words } from "../format.js";
import { badge, deviceLink, empty, facts, panel, prose } from "../parts/common.js";
import { table } from "../parts/log-table.js";
import { rowsOf } from "../parts/paging.js";
import { servicePanels } from "../parts/service.js";

const LIFETIME_MS = 3000;
const REFUELLINGS_SHOWN = 20;

/** @type {Record<Readiness, Severity | undefined>} */
const SEVERITIES = { ready: undefined, doubtful: "warning", unknown: "major", not_ready: "major" };

/** @param {Readiness} readiness */
function readinessBadge(readiness) {
  const severity = SEVERITIES[readiness];
  return severity ? badge(severity, words(readiness)) : html("span.muted", {}, words(readiness));
}

/** @type {(set: Assessment, now: number) => Element} */
function assessment({ device, readiness, reasons, figures }, now) {
  /** @param {string | null} time */
  const ago = (time) =>
    (time ? html("span", { title: minute(time) }, `${duration(now - Date.parse(time))} ago`) : ABSENT);
  /** @type {(value: number | null, unit: string, decimals?: number) => string} */
  const atRest = (value, unit, decimals) => (figures.running ? "Running" : quantity(value, unit, decimals));
  const { crank_seconds: crank, crank_seconds_uncertainty: eitherWay } = figures;
  return html("li.assessment", {},
    html("h3", {}, deviceLink(device), " ", readinessBadge(readiness)),
    reasons.length > 0 && html("ul.reasons", {}, reasons.map((reason) => html("li", {}, prose(reason), "."))),
    facts({
      Mode: exact(figures.mode),
      "Battery at rest": atRest(figures.battery_volts, "V", 1),
      "Coolant at rest": atRest(figures.coolant, "°C"),
      Fuel: quantity(figures.fuel_percent, "%"),
      "Fuel lasts": quantity(figures.fuel_hours, "h"),
      "Last start": ago(figures.last_start),
      "It cranked": crank === null ? ABSENT : `${number(crank, 1)} ± ${quantity(eitherWay, "s", 1)}`,
      "Battery sank to": quantity(figures.lowest_battery_volts, "V", 1),
      "Last test": ago(figures.last_test),
    }));
}

/** @param {Assessment[]} sets */
function refuellings(sets) {
  const all = sets.flatMap(({ device, refuellings }) => refuellings.map((each) => ({ device, ...each })));
  const latest = all.sort((a, b) => a.time.localeCompare(b.time)).slice(-REFUELLINGS_SHOWN).reverse();
  return latest.length > 0 && panel("Refuelling", null, table({
    "Within an hour of": ({ time }) => minute(time),
    Set: ({ device }) => deviceLink(device),
    From: ({ from_percent }) => quantity(from_percent, "%"),
    To: ({ to_percent }) => quantity(to_percent, "%"),
    Added: ({ litres }) => quantity(litres, "L"),
  }, latest), html("p.note", {}, "It is judged by the tank's level. A month's report lists all of that month."));
}

/** @type {View} */
export function readiness(_, plant) {
  /** @type {Fetched<Assessment[]>} */
  const answer = fetched("api/readiness", { lifetime: LIFETIME_MS });
  // A verdict that cannot be renewed must not go on saying "ready".
  const sets = !plant.live || answer.problem ? { problem: answer.problem ?? "No contact with sgd." } : answer;
  return [
    panel("Readiness", null,
      rowsOf(sets, (found) => (found.length
        ? html("ul.assessments", {}, found.map((set) => assessment(set, plant.now)))
        : empty("The config has no generator set."))),
      html("p.note", {}, "Ready means that nothing was found in what could be read; a dash played no part. ",
        "No real fleet has confirmed the thresholds, and the config can change them.")),
    servicePanels(plant),
    refuellings(answer.found ?? []),
  ];
}
