// The buttons with which an operator accepts, notes, shelves and begins maintenance.

import { devicePath } from "./api.js";
import { actionButton } from "./forms.js";

const LENGTHS = {
  "2h": "2 hours", "30m": "30 minutes", "4h": "4 hours", "8h": "8 hours", "1d": "1 day", "3d": "3 days", "7d": "1 week",
};

/** @type {Field[]} */
const SILENCE = [
  { name: "reason", label: "Reason", attributes: { required: true, maxlength: 500 } },
  { name: "for", label: "For", options: LENGTHS },
];

/** @type {(id: number, what: string) => Form} */
const accepting = (id, what) => ({ title: `Accept ${what}`, path: `api/events/${id}/accept` });

/** @type {(id: number, what: string) => Child} */
export const accept = (id, what) => actionButton("Accept", accepting(id, what));

/** @type {(ids: number[]) => Child} */
export const acceptAll = (ids) =>
  actionButton(`Accept all ${ids.length}`, ...ids.map((id) => accepting(id, `all ${ids.length} trips`)));

/** @type {(id: number) => Child} */
export const addNote = (id) => actionButton("Add a note", {
  title: "Add a note", path: `api/events/${id}/notes`,
  hint: "It stays in the journal under your name, and cannot be changed.",
  fields: [{ name: "text", label: "Note", attributes: { required: true, maxlength: 500 } }],
});

/** A load without power always pages. @type {(row: Standing) => Child} */
export const shelve = ({ device, alarm, class: alarmClass, text }) =>
  alarm !== null && !["blackout", "load_unsupplied"].includes(alarm) && actionButton("Shelve", {
    title: `Shelve ${text} on ${device}`, path: devicePath(device, "/shelve"), body: { alarm, class: alarmClass },
    hint: "Nobody is paged for this alarm meanwhile. It is still recorded.", fields: SILENCE, submit: "Shelve",
  });

/** @type {(device: string) => Child} */
export const maintain = (device) => actionButton("Maintenance", {
  title: `Maintenance of ${device}`, path: devicePath(device, "/maintenance"), fields: SILENCE, submit: "Begin",
  hint: "Nobody is paged for it meanwhile, except for a load without power. This does not make it safe to work on: " +
    "it can still start by itself.",
});

/** @type {(silence: Silence) => Child} */
export function endOrExtend({ device, kind, alarm, up_to_class, text, reason }) {
  const path = devicePath(device, kind === "shelved" ? "/shelve" : "/maintenance");
  const what = text ? `the shelving of ${text} on ${device}` : `the maintenance of ${device}`;
  return [
    actionButton("Extend", {
      title: `Extend ${what}`, path, body: { alarm, class: up_to_class, reason, replace: true },
      fields: [{ name: "for", label: "From now, for", options: LENGTHS }], submit: "Extend",
    }),
    actionButton("End", { title: `End ${what}`, path: `${path}/end`, body: { alarm } }),
  ];
}
