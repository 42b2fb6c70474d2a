// The run log and the mains outages, newest first.

import { devicePath, fetched, query } from "../api.js";
import { datesProblem, MINUTE } from "../calendar.js";
import { html } from "../dom.js";
import { ABSENT, minute, number, quantity, words } from "../format.js";
import { actionButton } from "../forms.js";
import { badge, dayInput, deviceLink, empty, facts, panel } from "../parts/common.js";
import { table } from "../parts/log-table.js";
import { lossNotice } from "../parts/losses.js";
import { deviceMenu, download, pager, rowsOf } from "../parts/paging.js";
import { href } from "../route.js";
import { converted, unitName } from "../units.js";

const PAGE = 50;
const OUTAGES_A_PAGE = 20;
const LIFETIME_MS = 3000;

/** The totals read every run that passes the filter. */
const TOTALS_LIFETIME_MS = 60_000;

const CAUSES = ["test", "mains_failure", "manual", "remote", "unknown"];

/** @param {number} seconds */
function length(seconds) {
  const minutes = Math.floor(Math.round(seconds) / 60);
  if (minutes < 2) return `${Math.round(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** @param {Run | Outage} entry */
const timeToLoad = ({ seconds_to_load: seconds, seconds_to_load_uncertainty: eitherWay }) =>
  seconds === null ? ABSENT : `${number(seconds, 1)} ±\u00a0${number(eitherWay, 1)}\u00a0s`;

/** @type {(value: number | null, source: string | null) => string} */
const sourced = (value, source) => (value !== null && source && source !== "counter" ? "~" : "") + number(value, 1);

/** @param {Run | Outage} entry */
const seen = ({ complete, simulated }) =>
  (simulated ? "Simulated" : complete ? "All" : badge("major", "In part", true));

/** A link to the plot of that time. @type {(entry: Run | Outage, now: number) => Element} */
function start({ device, start, end }, now) {
  const [from, to] = [Date.parse(start), end ? Date.parse(end) : now];
  const margin = Math.round(Math.max(5 * MINUTE, (to - from) / 10));
  const plot = { devices: device, length: String(to - from + 2 * margin), until: String(to + margin) };
  return html("a", { href: href("history", plot) }, minute(start));
}

/** @param {Run} run */
function outcome({ outcome, trips }) {
  if (outcome === "failed_to_start") return badge("major", words(outcome), true);
  return outcome === "tripped"
    ? [badge("critical", "Tripped", true), html("small", {}, trips.map(({ text }) => text).join(", "))]
    : words(outcome);
}

/** @param {Run} run */
const cause = ({ cause, corrected_by, correction_note }) => [
  words(cause),
  corrected_by && html("small.written", {}, `Corrected by ${corrected_by}`, correction_note && `: ${correction_note}`),
];

/** @param {Run} run */
const tools = ({ device, start, cause }) => html("div.tools", {},
  html("a", { href: href("report", { device, run: start }) }, "Sheet"),
  actionButton("Cause", {
    title: `Correct the cause of the run of ${device} at ${minute(start)}`, path: devicePath(device, "/cause"),
    body: { run: start }, hint: `It is now “${words(cause)}”. Reports show who has corrected it.`,
    fields: [
      { name: "cause", label: "Cause", options: Object.fromEntries(CAUSES.map((each) => [each, words(each)])) },
      { name: "note", label: "Note", attributes: { maxlength: 500 } },
    ],
  }));

/** @type {(now: number) => Record<string, (run: Run) => Child>} */
const runColumns = (now) => ({
  Start: (run) => start(run, now),
  Set: ({ device }) => deviceLink(device),
  Cause: cause,
  Outcome: outcome,
  Ran: (run) => length(run.run_seconds),
  "To load": timeToLoad,
  "On load": (run) => length(run.loaded_seconds),
  "kW min/mean/max": (run) =>
    [run.min_load_kw, run.mean_load_kw, run.max_load_kw].map((load) => number(load)).join(" / "),
  Load: (run) => quantity(run.mean_load_percent, "%"),
  kWh: (run) => sourced(run.energy_kwh, run.energy_source),
  [unitName("L") === "L" ? "Litres" : "Gallons"]: (run) => sourced(converted(run.fuel_litres, "L"), run.fuel_source),
  "Hour meter": (run) => `${number(run.hour_meter_start, 1)} → ${number(run.hour_meter_end, 1)}`,
  Seen: seen,
  More: tools,
});

/** @type {(now: number) => Record<string, (outage: Outage) => Child>} */
const outageColumns = (now) => ({
  Start: (outage) => start(outage, now),
  "Reported by": ({ device, blackout }) => [deviceLink(device), blackout && " (blackout)"],
  Length: ({ seconds, end }) => length(seconds) + (end ? "" : " so far"),
  "To load": timeToLoad,
  Seen: seen,
});

/** @param {RunTotals} all */
const totals = (all) => facts({
  Runs: String(all.runs),
  "Failed starts": String(all.failed_starts),
  Ran: quantity(all.run_seconds / 3600, "h", 1),
  "On load": quantity(all.loaded_seconds / 3600, "h", 1),
  Energy: quantity(all.energy_kwh, "kWh"),
  Fuel: quantity(all.fuel_litres, "L"),
});

/** @type {View} */
export function runs(parameters, plant) {
  const [device = "", from = "", to = ""] = ["device", "from", "to"].map((name) => parameters.get(name) ?? "");
  const [filter, problem] = [{ device, since: from, until: to }, datesProblem(from, to)];
  /** @type {<T>(log: string, terms: Record<string, string | number>, lifetime?: number) => Fetched<T>} */
  const ask = (log, terms, lifetime = LIFETIME_MS) =>
    (problem ? { problem } : fetched(`api/${log}?${query({ ...filter, ...terms })}`, { lifetime }));
  /** @type {[Fetched<Run[]>, Fetched<Outage[]>, Fetched<RunTotals>]} */
  const [runs, outages, all] = [
    ask("runs", { before: parameters.get("before") ?? "", limit: PAGE }),
    ask("outages", { before: parameters.get("outages_before") ?? "", limit: OUTAGES_A_PAGE }),
    ask("runs", { totals: "true" }, TOTALS_LIFETIME_MS),
  ];
  return [
    panel("Runs",
      html("div.tools", {},
        deviceMenu(plant, device), html("div.dates", {}, dayInput("from", from), dayInput("to", to)),
        download("runs", filter)),
      lossNotice(["runs"]),
      all.found && all.found.runs > 0 && totals(all.found),
      rowsOf(runs, (found) =>
        (found.length ? table(runColumns(plant.now), found.toReversed()) : empty("No run has been seen."))),
      html("p.note", {}, "A figure with ~ is summed from readings or from the tank's level, not taken from a counter."),
      pager("runs", parameters, runs)),
    panel(plant.devices.some(({ kind }) => kind === "busbar") ? "Mains outages and blackouts" : "Mains outages",
      download("outages", filter),
      rowsOf(outages, (found) =>
        (found.length ? table(outageColumns(plant.now), found.toReversed()) : empty("None has been seen."))),
      pager("runs", parameters, outages, "outages_before")),
  ];
}
