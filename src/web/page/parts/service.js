// The service log: what falls due, what was done, and the forms that record it.

import { devicePath, fetched } from "../api.js";
import { dateOf } from "../calendar.js";
import { html } from "../dom.js";
import { ABSENT, number, quantity } from "../format.js";
import { actionButton } from "../forms.js";
import { mayAct } from "../session.js";
import { badge, deviceLink, empty, panel } from "./common.js";
import { table } from "./log-table.js";
import { rowsOf } from "./paging.js";

const LIFETIME_MS = 10_000;
const ENTRIES_SHOWN = 100;

/** @type {(today: string, was?: WorkEntry) => Field[]} */
const workFields = (today, was) => [
  {
    name: "date", label: "Done on",
    attributes: { type: "date", required: true, max: today, value: was?.date ?? today },
  },
  {
    name: "hour_meter", label: "Hour meter, if not as sgd read it",
    attributes: { type: "number", min: 0, step: "any", placeholder: was?.hour_meter ?? undefined },
  },
  { name: "note", label: "Note", attributes: { maxlength: 500, value: was?.note } },
];

/** @type {Field} */
const WORK_NAME = { name: "name", label: "What was done", attributes: { required: true, maxlength: 100 } };

/** @param {DueJob} job */
function deadline({ due_at_hours, due_on }) {
  const both = [due_at_hours !== null && `at ${quantity(due_at_hours, "h")}`, due_on && `on ${due_on}`];
  return both.filter(Boolean).join(" or ") || ABSENT;
}

/** @param {DueJob} job */
function left({ due, hours_left, days_left }) {
  /** @type {(amount: number | null, unit: string, decimals: number) => string | false} */
  const part = (amount, unit, decimals) =>
    amount !== null && (!due || amount <= 0) && `${number(Math.abs(amount), decimals)} ${unit}`;
  const parts = [part(hours_left, "h", 1), part(days_left, "days", 0)].filter(Boolean);
  if (due) return [badge("warning", "Due"), ` ${parts.join(" and ")} over`];
  return due === null ? "Not known" : `${parts.join(" or ")} left`;
}

/** @type {(jobs: DueJob[], today: string) => Element} */
const jobTable = (jobs, today) => table({
  Job: ({ name }) => name,
  Set: ({ device }) => deviceLink(device),
  Due: deadline,
  State: left,
  "Likely date": ({ likely_date }) => likely_date ?? ABSENT,
  ...(mayAct() && {
    Record: ({ device, name }) => actionButton("Done", {
      title: `${name} done on ${device}`, path: devicePath(device, "/service"), body: { name },
      fields: workFields(today),
    }),
  }),
}, jobs);

/** @type {(entry: WorkEntry, today: string) => Child} */
function amendments(entry, today) {
  const { id, device, name } = entry;
  const [path, what] = [devicePath(device, "/service"), `entry ${id}, ${name} on ${device}`];
  const hint = "The entry stays in the log, marked as corrected.";
  return html("div.tools", {},
    actionButton("Correct", {
      title: `Correct ${what}`, path, body: { corrects: id }, hint, fields: workFields(today, entry),
    }),
    actionButton("Strike out", {
      title: `Strike out ${what}`, path, body: { corrects: id, void: true }, hint, submit: "Strike out",
      fields: [{ name: "note", label: "Why", attributes: { maxlength: 500 } }],
    }));
}

/** @param {WorkEntry} entry */
function work({ id, name, note, corrects, corrected_by, void: isVoid }) {
  const history = [
    `Entry ${id}`,
    corrects !== undefined && `${isVoid ? "strikes out" : "corrects"} ${corrects}`,
    corrected_by !== null && `corrected by ${corrected_by}`,
  ];
  return [
    corrected_by === null && !isVoid ? name : html("s", {}, name),
    note && html("small.written", {}, note),
    html("small.muted", {}, history.filter(Boolean).join(", ")),
  ];
}

/** @type {(entries: WorkEntry[], today: string) => Element} */
const workTable = (entries, today) => table({
  Work: work,
  Set: ({ device }) => deviceLink(device),
  Date: ({ date }) => date,
  Meter: ({ hour_meter }) => quantity(hour_meter, "h", 1),
  By: ({ by }) => by,
  ...(mayAct() && { Amend: (entry) => entry.corrected_by === null && !entry.void && amendments(entry, today) }),
}, entries.slice(-ENTRIES_SHOWN).reverse());

/** Work that is none of the config's jobs. @type {(device: string, now: number) => Child} */
export const logWork = (device, now) => actionButton("Log work", {
  title: `Log work on ${device}`, path: devicePath(device, "/service"), body: { other: true },
  fields: [WORK_NAME, ...workFields(dateOf(now))],
});

/** @param {Plant} plant */
export function servicePanels({ now }) {
  /** @type {Fetched<{ due: DueJob[], done: WorkEntry[] }>} */
  const answer = fetched("api/service", { lifetime: LIFETIME_MS });
  return [
    panel("Service due", null, rowsOf(answer, ({ due }) =>
      (due.length ? jobTable(due, dateOf(now)) : empty("No job is listed under a device's `service` in the config.")))),
    panel("Service log", null, rowsOf(answer, ({ done }) => [
      done.length ? workTable(done, dateOf(now)) : empty("No work has been recorded."),
      done.length > ENTRIES_SHOWN && empty(`These are the latest ${ENTRIES_SHOWN}. \`sgd service\` lists them all.`),
    ]), mayAct() && html("p.note", {}, "Other work than these jobs is logged from its set's own page.")),
  ];
}
