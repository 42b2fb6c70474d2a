// A table whose rows become blocks on a phone, where each cell carries its title.

import { html } from "../dom.js";

/** @type {<T>(columns: Record<string, (entry: T) => Child>, entries: T[]) => Element} */
export function table(columns, entries) {
  const rows = entries.map((entry) => html("tr", {},
    Object.entries(columns).map(([title, cell]) => html("td", { "data-title": title }, cell(entry)))));
  return html("table.log", {},
    html("thead", {}, html("tr", {}, Object.keys(columns).map((title) => html("th", { scope: "col" }, title)))),
    html("tbody", {}, rows));
}
