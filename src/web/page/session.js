// Who is at this screen, and what the service lets them do.

import { fetched, post, renewAll } from "./api.js";
import { html } from "./dom.js";

/** A changed password signs this screen out within this time. */
const LIFETIME_MS = 4000;

/** Until the service has said otherwise, the page is drawn as for a site without users. @type {Visitor} */
const UNKNOWN = { user: null, has_users: false, may_read: true };

/** @type {() => Fetched<Visitor>} */
const answer = () => fetched("api/session", { lifetime: LIFETIME_MS });

export const visitor = () => answer().found ?? UNKNOWN;

/** Whether the site is known to have none. */
export const lacksUsers = () => answer().found?.has_users === false;

/** Somebody who has not signed in may be an operator, and is asked at the first button. */
export function mayAct() {
  const { user, has_users } = visitor();
  return has_users && user?.role !== "viewer";
}

/** @type {Form} */
export const SIGN_IN = {
  title: "Sign in",
  path: "sign-in",
  submit: "Sign in",
  fields: [
    { name: "name", label: "Name", attributes: { autocomplete: "username", autocapitalize: "none", required: true } },
    {
      name: "password", label: "Password",
      attributes: { type: "password", autocomplete: "current-password", required: true },
    },
  ],
};

export async function signOut() {
  await post("sign-out", {});
  renewAll();
}

export function account() {
  const { user, has_users } = visitor();
  return has_users && html("span.account", {}, user
    ? [`Signed in as ${user.name} (${user.role}). `, html("button", { name: "sign-out" }, "Sign out")]
    : html("button", { name: "sign-in" }, "Sign in"));
}
