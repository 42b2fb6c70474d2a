// One event, to accept it or to write a note on it.

import { eventPanel } from "../parts/responses.js";

/** @type {View} */
export const event = (parameters, plant) => eventPanel(parameters.get("id") ?? "", plant);
