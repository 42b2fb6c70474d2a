// What surrounds every view: the site, the tabs, and whether the page can be believed.

import * as annunciator from "../annunciator.js";
import { html } from "../dom.js";
import { duration, moment } from "../format.js";
import { href } from "../route.js";
import { account } from "../session.js";
import { blockedNotice, toneSwitch } from "../tone.js";
import { badge, prose } from "./common.js";

const TABS = {
  plant: "Plant", alarms: "Alarms", readiness: "Readiness", events: "Events", trips: "Trips",
  history: "History", runs: "Runs", report: "Report", links: "Links",
};

/** @param {Plant} plant */
export function title(plant) {
  const { health, standing, live } = plant;
  const count = live && standing.length ? `(${standing.length}) ` : "";
  return count + [!live && "No contact", annunciator.headline(plant), health.site, "sgd"].filter(Boolean).join(" · ");
}

/** How many there are, in the colour of the gravest. @param {{ severity: Severity }[]} faults */
function tally(faults) {
  const gravest = faults.find(({ severity }) => severity === "critical") ?? faults[0];
  return gravest && badge(gravest.severity, faults.length > 99 ? "99+" : String(faults.length));
}

/** @type {(plant: Plant, view: string, content: Child) => Child} */
export function frame(plant, view, content) {
  const { health, live, now, silence, zone } = plant;
  const tabs = Object.entries(TABS).map(([name, text]) =>
    html("a", { href: href(name), "aria-current": name === view && "page" }, text,
      name === "alarms" && tally(plant.standing),
      name === "links" && tally(health.faults.filter(({ severity }) => severity !== "notice"))));
  const problems = health.problems.map((problem) =>
    html("p.banner", {}, html("strong", {}, live ? "sgd has a problem: " : "sgd had a problem: "), prose(problem)));
  const lost = !live && html("p.banner", {},
    html("strong", {}, `No contact with sgd since ${moment(now - silence, now)}. `),
    "Values are withdrawn; alarms and events are as last known.");
  return [
    html("header.top", {},
      html("div.masthead", {},
        html("h1", {}, html("img", { src: "icon.svg", alt: "sgd" }), health.site),
        html("nav", {}, tabs),
        html("p.pulse", {}, live ? `Live · ${moment(now, now)}` : badge("major", `Stale for ${duration(silence)}`)),
        toneSwitch()),
      html("div.alerts", { role: "alert" }, annunciator.banner(plant), lost, problems, blockedNotice())),
    html("main", { id: view, class: !live && "stale", tabindex: -1 }, content),
    html("footer.zone", {}, `Times are those of the site: ${health.time_zone ?? zone.name}.`, account()),
  ];
}
