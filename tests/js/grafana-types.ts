// Grafana's published types, as they apply to a dashboard's JSON.

import type { Dashboard } from "@grafana/schema";
import type * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen.d.ts";
import type * as timeline from "@grafana/schema/dist/esm/raw/composable/statetimeline/panelcfg/x/StateTimelinePanelCfg_types.gen.d.ts";
import type * as table from "@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen.d.ts";
import type * as graph from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen.d.ts";

/** JSON spells out an enum's value, and may omit what Grafana has a default for. */
type Json<T> = T extends string ? `${T}` : T extends object ? { [Key in keyof T]?: Json<T[Key]> } : T;

export type Board = Json<Dashboard>;

export interface Panels {
  stat: Json<{ options: stat.Options }>;
  table: Json<{ options: table.Options }>;
  timeseries: Json<{ options: graph.Options; custom: graph.FieldConfig }>;
  "state-timeline": Json<{ options: timeline.Options; custom: timeline.FieldConfig }>;
}

// The check must be able to fail.
// @ts-expect-error: a misspelt key
({ panels: [{ type: "stat", fieldConfig: { defaults: { units: "volt" } } }] }) satisfies Board;
// @ts-expect-error: a value outside an enum
({ options: { textMode: "large" } }) satisfies Panels["stat"];
