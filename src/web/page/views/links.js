// The health of each bus, of the broker, of each notification target and server, and of the service itself.

import { fetched } from "../api.js";
import { html } from "../dom.js";
import { moment, quantity, sentence, words } from "../format.js";
import { badge, bar, deviceLink, empty, facts, line, list, panel, prose } from "../parts/common.js";
import { eventList } from "../parts/event-list.js";
import { losses } from "../parts/losses.js";
import { rowsOf } from "../parts/paging.js";
import { href } from "../route.js";

const LOSSES_SHOWN = 5;

/** What each counter of errors counts. @type {Record<string, string>} */
const CAUSES = {
  connect: "Failures to open the link", io: "Breaks of the link", timeout: "Missed replies", crc: "Damaged replies",
  malformed: "Senseless frames", gateway: "Missed behind the gateway", refused: "Refused reads",
  exception: "Exceptions", late: "Late replies", other_master: "Another master's requests",
  implausible: "Implausible replies",
};

/** @type {(fault: { severity: Severity, text: string }, label: string, live: boolean) => Element} */
const faultRow = ({ severity, text }, label, live) =>
  html("li", {}, line(badge(severity, label), html("span", {}, prose(sentence(text, false))),
    !live && html("span.muted", {}, "(last known)")));

/** @type {(rows: Element[]) => Child} */
const faultList = (rows) => rows.length > 0 && html("ul.rows.faults", {}, rows);

/** @type {(bus: Bus, live: boolean) => Element} */
function busPanel(bus, live) {
  const traffic = bus.utilisation === null
    ? { "Frames heard": String(bus.frames) }
    : {
        Requests: String(bus.requests),
        Utilisation: html("span.load", {}, bar(100 * bus.utilisation), quantity(100 * bus.utilisation, "%")),
        "Longest alarm delay": quantity(bus.alarm_delay_seconds, "s", 1),
        "Core values every": quantity(bus.core_period_seconds, "s", 1),
        "Other values every": quantity(bus.rest_period_seconds, "s", 1),
      };
  const errors = Object.entries(bus.errors).filter(([, count]) => count > 0)
    .map(([cause, count]) => `${(CAUSES[cause] ?? words(cause)).toLowerCase()} (${count})`);
  const verdict = live ? !bus.faults.length && html("span.muted", {}, "All answering") : badge("major", "Stale");
  return panel(bus.link, verdict,
    faultList(bus.faults.map((fault) => faultRow(fault, CAUSES[fault.cause] ?? words(fault.cause), live))),
    facts({
      Devices: line(bus.devices.map(deviceLink)),
      ...(bus.fallback && { Fallback: bus.fallback.link }),
      ...(live && traffic),
    }),
    live && html("footer.muted", {},
      errors.length ? `Since sgd started: ${errors.join(", ")}.` : "No errors since sgd started."));
}

/** @param {Plant} plant */
function brokerPanel({ health: { mqtt, faults }, live }) {
  const own = faults.filter(({ source }) => source === "broker");
  const rows = own.map((fault) => faultRow(fault, mqtt?.connected ? "Limited" : "Disconnected", live));
  const calm = !mqtt ? "The config names no broker." : live ? "Connected." : "It was connected when last known.";
  return panel("MQTT broker", null, faultList(rows) || empty(calm));
}

/** @param {Disk} disk */
const store = ({ problem, bytes, waiting, dropped, salvaging }) => [
  problem && [badge("warning", "Failing"), " "],
  salvaging && [badge("warning", "Being salvaged"), " "],
  `${quantity(bytes / 1e6, "MB", 1)}${waiting ? `, ${waiting} waiting` : ""}${dropped ? `, ${dropped} dropped` : ""}`,
];

/** @type {(target: Target, plant: Plant) => Element} */
const targetRow = ({ name, format, error, advice, waiting, last_sent: sent, skipped }, { now, live }) =>
  html("li", {},
    line(html("strong", {}, name), html("span.muted", {}, format),
      error && [badge("warning", "Failing"), html("span", {}, prose(sentence(error, false)))],
      advice && [badge("notice", "Advice"), html("span", {}, prose(sentence(advice)))],
      sent ? `Last sent ${moment(sent, now)}.` : "Nothing sent yet.",
      waiting > 0 && `Events waiting: ${waiting}.`,
      skipped > 0 && badge("warning", `${skipped} taken only in plain form`),
      !live && html("span.muted", {}, "(last known)")));

/** @type {(server: Server, plant: Plant) => Element} */
function serverRow(server, { now, live }) {
  const { protocol, listen, error, clients, requests, exceptions, rejected } = server;
  const traffic = [
    clients !== null && `Clients: ${clients}.`,
    server.last_request ? `Last asked ${moment(server.last_request, now)}.` : "Nothing asked yet.",
    requests > 0 && `Requests: ${requests}${exceptions ? `, of which ${exceptions} got an error` : ""}.`,
  ];
  return html("li", {},
    line(html("strong", {}, listen), html("span.muted", {}, protocol),
      error ? [badge("warning", "Not listening"), html("span", {}, prose(sentence(error, false)))]
        : traffic.filter(Boolean).join(" "),
      rejected > 0 && [badge("notice", `${rejected} rejected`),
        html("span", {}, prose(`The last was from ${server.last_rejection}.`))],
      !live && html("span.muted", {}, "(last known)")));
}

/** @type {View} */
export function links(_, plant) {
  const { health, live } = plant;
  /** @type {Fetched<Bus[]>} */
  const buses = fetched("api/buses", { version: plant.time });
  const lost = losses().found ?? [];
  return [
    buses.found?.map((bus) => busPanel(bus, live && !buses.problem)) ?? rowsOf(buses, () => null),
    brokerPanel(plant),
    panel("Notifications", null,
      list(health.notify.map((target) => targetRow(target, plant)), "The config names nobody to notify.")),
    health.servers.length > 0 && panel("Servers", null,
      html("ul.rows", {}, health.servers.map((server) => serverRow(server, plant)))),
    panel("Service", live ? html("a", { href: "metrics" }, "Metrics") : badge("major", "Stale"),
      facts({
        Version: health.version,
        Journal: store(health.journal),
        Backlog: store(health.backlog),
        History: health.history ? store({ ...health.history, waiting: 0 }) : "Off",
      })),
    lost.length > 0 && panel("Lost data",
      lost.length > LOSSES_SHOWN && html("a", { href: href("events", { kind: "data_loss" }) }, "All losses"),
      eventList(lost.slice(-LOSSES_SHOWN), plant)),
  ];
}
