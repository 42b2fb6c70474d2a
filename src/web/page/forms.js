// What a person does: a button posts at once, or opens a form at the foot of the screen. The form stands apart
// from the lists, so an alarm that comes while somebody types changes neither the words nor what they are about.

import { post, renewAll } from "./api.js";
import { html } from "./dom.js";
import { moment } from "./format.js";
import { prose } from "./parts/common.js";
import { mayAct, SIGN_IN, signOut, visitor } from "./session.js";

/** @type {Form | undefined} */
let open;

/** What became of the last action, unless it simply worked. */
let message = "";
let isBusy = false;
let redraw = () => {};

/**
 * A button for an operator. Without `fields`, its actions are posted at once.
 * @type {(text: string, ...actions: Form[]) => Child}
 */
export const actionButton = (text, ...actions) =>
  mayAct() &&
  html("button.act", { name: "act", value: JSON.stringify(actions), "aria-label": actions[0]?.title }, text);

/** @type {(field: Field) => Element} */
const field = ({ name, label, options, attributes }) =>
  html("label", {}, label, options
    ? html("select", { name }, Object.entries(options).map(([value, text]) => html("option", { value }, text)))
    : html("input", { name, autocomplete: "off", ...attributes }));

/** @type {(form: Form, cancel: Child) => Element} */
const drawn = ({ title, path, body, hint, fields = [], submit }, cancel) =>
  html("form", { id: encodeURIComponent(path + JSON.stringify(body ?? "")), method: "post", "aria-label": title },
    html("h2", {}, title),
    hint && html("p.muted", {}, hint),
    fields.map(field),
    html("p.refusal", { role: "alert" }, prose(message)),
    html("div.tools", {}, html("button.primary", { type: "submit", disabled: isBusy }, submit ?? "Save"), cancel));

/** All that there is to see without a login. */
export const signInPage = () => html("main.sign-in", {}, html("h1", {}, "sgd"), drawn(SIGN_IN, false));

/** The open form, or the answer to the last action. */
export function sheet() {
  const close = html("button", { type: "button", name: "close" }, open ? "Cancel" : "Close");
  if (open) return html("aside.sheet", {}, drawn(open, close));
  return message && html("aside.sheet", {}, html("p", { role: "alert" }, prose(message)), close);
}

/** @param {Form | undefined} form */
function show(form) {
  [open, message] = [form, ""];
  redraw();
  /** @type {HTMLElement | null} */ (document.querySelector(".sheet :is(input, select)"))?.focus();
}

/** @type {(actions: Form[], typed?: Record<string, unknown>) => Promise<void>} */
async function perform(actions, typed) {
  if (isBusy) return;
  [isBusy, message] = [true, ""];
  redraw();
  for (const { path, body } of actions) {
    const { found, problem } = await post(path, { ...body, ...typed });
    if (found?.repeat) message = `This was done already, at ${moment(found.time)}. ${found.text}`;
    if (problem) {
      message = problem;
      break;
    }
    open = undefined;
  }
  isBusy = false;
  renewAll();
  redraw();
}

/** Calls `changed` whenever there is something new to draw. @param {() => void} changed */
export function listen(changed) {
  redraw = changed;
  addEventListener("click", ({ target }) => {
    if (!(target instanceof HTMLButtonElement)) return;
    if (target.name === "close") show(undefined);
    if (target.name === "sign-out") void signOut().then(redraw);
    if (target.name === "sign-in" || (target.name === "act" && !visitor().user)) show(SIGN_IN);
    else if (target.name === "act") {
      /** @type {Form[]} */
      const actions = JSON.parse(target.value);
      if (actions[0]?.fields) show(actions[0]);
      else void perform(actions);
    }
  });
  addEventListener("submit", (event) => {
    event.preventDefault();
    const form = visitor().may_read ? open : SIGN_IN;
    if (!form || !(event.target instanceof HTMLFormElement)) return;
    void perform([form], Object.fromEntries(new FormData(event.target)));
  });
  addEventListener("keydown", ({ key }) => key === "Escape" && (open || message) && show(undefined));
}
