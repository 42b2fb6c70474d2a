// A report, a log sheet or a test sheet. It is the very page that is mailed,
// set into this one so that it prints whole.

import { excuse, fetched, query } from "../api.js";
import { dateOf } from "../calendar.js";
import { html } from "../dom.js";
import { dayInput, empty, panel } from "../parts/common.js";
import { deviceMenu } from "../parts/paging.js";
import { changed } from "../route.js";
import { wall } from "../zone.js";

const KINDS = { month: "Month", week: "Week", day: "Day", log: "Log sheet" };
const MONTHS = 61;
const MONTH = new Intl.DateTimeFormat("en", { month: "long", year: "numeric", timeZone: "UTC" });
const LIFETIME_MS = 300_000;
const STYLE = /<style>([^]*?)<\/style>/;

/** The report on show. Another gets another serial number, and with it a new element. */
let sheet = { text: "", serial: 0 };

// The service has escaped every text in the report, and the page's policy lets no inline script run.
customElements.define("report-sheet", class extends HTMLElement {
  connectedCallback() {
    if (this.shadowRoot) return;
    const root = this.attachShadow({ mode: "open" });
    const style = new CSSStyleSheet();
    const rules = STYLE.exec(sheet.text)?.[1] ?? "";
    style.replaceSync(rules.replaceAll(/\bhtml(?= \{)/g, ":host").replaceAll(/\bbody(?= \{)/g, "article"));
    root.adoptedStyleSheets = [style];
    const { body } =
      new DOMParser().parseFromString(sheet.text.replace(STYLE, "").replace(/<meta [^>]*>/g, ""), "text/html");
    const main = body.querySelector("main");
    main?.replaceWith(...main.childNodes);
    // On a phone a wide table scrolls sideways, and a figure that is cut must not pass for whole.
    for (const table of body.querySelectorAll("table:has(th:nth-child(5))")) {
      table.parentElement?.before(html("p", { part: "hint" }, "Scroll the table sideways for all of its columns."));
    }
    root.append(html("article", {}, [...body.childNodes]));
  }
});

/** @type {(chosen: string, now: number) => Element} */
function monthMenu(chosen, now) {
  const today = wall(now);
  const months = new Map(Array.from({ length: MONTHS }, (_, back) => {
    const first = new Date(Date.UTC(today.getUTCFullYear(), today.getUTCMonth() - back));
    return [first.toISOString().slice(0, 7), MONTH.format(first) + (back ? "" : ", so far")];
  }));
  if (!months.has(chosen)) months.set(chosen, chosen);
  return html("select", { name: "month", "aria-label": "Month" },
    [...months].map(([value, text]) => html("option", { value, selected: value === chosen }, text)));
}

/**
 * What the address asks of the service, the control that changes it, and a name for its files.
 * @type {(parameters: URLSearchParams, now: number) => { terms: Record<string, string>, control: Child, name: string }}
 */
function subject(parameters, now) {
  const [by, run, date] = [parameters.get("by"), parameters.get("run"), parameters.get("date") || dateOf(now)];
  if (run) return { terms: { run }, control: false, name: `test-sheet-${run.slice(0, 10)}` };
  const control = dayInput("date", date);
  if (by === "log") return { terms: { log_sheet: "true", day: date }, control, name: `log-sheet-${date}` };
  if (by === "week" || by === "day") return { terms: { [by]: date }, control, name: `report-${by}-${date}` };
  const asked = parameters.get("month") || "this";
  const month = asked === "this" ? dateOf(now).slice(0, 7) : asked;
  return { terms: { month }, control: monthMenu(month, now), name: `report-${month}` };
}

/** @type {View} */
export function report(parameters, plant) {
  const [device, { terms, control, name }] = [parameters.get("device") ?? "", subject(parameters, plant.now)];
  /** @param {string} format */
  const address = (format) => `api/report?${query({ ...terms, device, format })}`;
  /** @type {Fetched<string>} */
  const answer =
    plant.health.history ? fetched(address("html"), { lifetime: LIFETIME_MS }) : { problem: "The history is off." };
  if (answer.found && answer.found !== sheet.text) sheet = { text: answer.found, serial: sheet.serial + 1 };
  const chosen = terms.run ? "" : parameters.get("by") || "month";
  const kinds = Object.entries(KINDS).map(([by, text]) =>
    html("a.chip", { href: changed("report", parameters, { by, run: "" }), "aria-current": by === chosen && "true" },
      text));
  return panel("Report",
    html("div.tools", {},
      html("div.chips", {}, kinds),
      control,
      !terms.run && deviceMenu(plant, device),
      html("button", { name: "print" }, "Print"),
      html("a", { href: address("html"), download: `${name}.html` }, "HTML"),
      !terms.run && !terms.log_sheet &&
        html("a", { href: `${address("csv")}&bom=true`, download: `${name}.csv` }, "CSV")),
    answer.found ? html("report-sheet", { id: `sheet-${sheet.serial}` }) : empty(excuse(answer)));
}
