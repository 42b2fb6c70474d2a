// Every standing alarm.

import { html } from "../dom.js";
import { alarmPanel } from "../parts/alarm-list.js";
import { prose } from "../parts/common.js";
import { lacksUsers } from "../session.js";

const NO_USERS = "This site has no users, so nobody can accept or shelve an alarm here. To add one, set " +
  "`users_file` under `[http]` in the config, and run `sgd user add NAME --role operator` on its PC.";

/** @type {View} */
export const alarms = (parameters, plant) =>
  [alarmPanel(plant, parameters.get("device") ?? "", Infinity), lacksUsers() && html("p.note", {}, prose(NO_USERS))];
