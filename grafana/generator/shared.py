"""The menus and panels that several dashboards have."""

from functools import partial

from model import (
    CRITICAL,
    NOTICE,
    WARNING,
    Graph,
    Table,
    Timeline,
    variable,
)
from promql import SITE, TRIPS, WARNINGS, Scope, chosen

SITE_MENU = variable("site", "sgd_build_info")
DEVICE_MENU = variable("device", f"sgd_device_info{{{SITE}}}")
DEVICES_MENU = variable("device", f"sgd_device_info{{{SITE}}}", many=True)

SEVERITIES = {1: ("Indication", NOTICE), 2: ("Warning", WARNING), 3: ("Trip or shutdown", CRITICAL)}


def severity(scope: Scope, *, history: bool = False) -> str:
    """Each active alarm, valued by its key in SEVERITIES."""
    select = partial(scope.per_step, "max_over_time") if history else scope
    found = [select("sgd_alarm_active", classes) for classes in ['class="indication"', WARNINGS, TRIPS]]
    ranked = " or ".join(f"{rank} * {alarms}" for rank, alarms in enumerate(found, 1))
    return f"max by (device, class, alarm) ({ranked})"


def active_alarms(scope: Scope) -> Table:
    return Table(
        "Active alarms",
        "Gravest first. An offline device's alarms stay as last known.",
        "none",
        {"Severity": severity(scope)},
        labels=["device", "class", "alarm"],
        states=SEVERITIES,
        empty="None known",
    )


def alarm_timeline(scope: Scope) -> Timeline:
    return Timeline(
        "When each alarm stood",
        "Alarms that were active at a scrape. Shorter ones are counted under Alarm history, and named in the journal.",
        "none",
        {"{{device}} {{alarm}} ({{class}})": severity(scope, history=True)},
        states=SEVERITIES,
        empty="No alarms",
    )


def each(title: str, description: str, unit: str, metric: str, *matchers: str) -> Graph:
    """A line for each chosen device."""
    return Graph(title, description, unit, {"{{device}}": chosen(metric, *matchers)})
