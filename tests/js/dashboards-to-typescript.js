// Writes each dashboard as a TypeScript literal, for tsc to check against the types that Grafana publishes.
// An unknown key or a wrong value then does not compile.

import { readdirSync, readFileSync, writeFileSync } from "node:fs";

const folder = new URL("../../grafana/dashboards/", import.meta.url);
const lines = ['import type { Board, Panels } from "../grafana-types";'];
const assert = (value, type) => lines.push(`(${JSON.stringify(value, null, 1)}) satisfies ${type};`);

for (const name of readdirSync(folder)) {
  const dashboard = JSON.parse(readFileSync(new URL(name, folder), "utf8"));
  assert(dashboard, "Board");
  // The dashboard's schema leaves these open, for each kind of panel to define.
  for (const { type, options, fieldConfig } of dashboard.panels.filter(({ type }) => type !== "row")) {
    assert({ options, custom: fieldConfig.defaults.custom }, `Panels["${type}"]`);
  }
}
writeFileSync(new URL("node_modules/dashboards.ts", import.meta.url), lines.join("\n"));
