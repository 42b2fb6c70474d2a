// Every standing alarm.

import * as api from "../api.js";
import { alarmList } from "../parts/alarm-list.js";
import { panel } from "../parts/common.js";
import { standing } from "../severity.js";

/** @type {View} */
export async function alarms(_, { health }) {
  const events = await api.eventsIfReadable(health, { limit: 100 });
  return (plant) => panel("Active alarms", null, alarmList(standing(plant.devices, plant.live), plant, events));
}
