"""Alarm history."""

from model import CRITICAL, NOTICE, WARNING, Dashboard, Graph, Stat, Table
from promql import TRIPS, WARNINGS, chosen
from shared import DEVICES_MENU, SITE_MENU, alarm_timeline


def raised(*matchers: str, window: str = "$__range") -> str:
    # `increase` extrapolates to fractions of an alarm.
    return f"round({chosen.over('increase', window, 'sgd_alarm_raised_total', *matchers)})"


ALARMS = Dashboard(
    "sgd-alarms",
    "Alarm history",
    "What was raised and when. Counts include alarms shorter than a scrape.",
    [SITE_MENU, DEVICES_MENU],
    {
        "": [
            Stat(
                "Trips and shutdowns",
                "Raised in the time range.",
                "none",
                {"Trips": f"sum({raised(TRIPS)})"},
                alarm=CRITICAL,
                width=8,
            ),
            Stat(
                "Warnings and blocks",
                "Raised in the time range.",
                "none",
                {"Warnings": f"sum({raised(WARNINGS)})"},
                alarm=WARNING,
                width=8,
            ),
            Stat(
                "Self-locked",
                "Classes that stay locked until the fault is gone and acknowledged. Only the HPM6 has them.",
                "none",
                {"Self-locked": f"sum{chosen('sgd_alarm_class_latched')}"},
                alarm=NOTICE,
                width=8,
            ),
            alarm_timeline(chosen),
            Graph(
                "Alarms raised lately",
                "How many were raised in the five minutes before each time, however briefly.",
                "none",
                {"{{class}}": f"sum by (class) ({raised(window='5m')}) > 0"},
                stacked=True,
                bars=True,
                decimals=0,
                width=12,
                empty="No alarms",
            ),
            Table(
                "Most frequent",
                "Alarms raised in the time range. The top rows are where maintenance pays.",
                "none",
                {"Raised": f"sum by (device, class) ({raised()}) > 0"},
                labels=["device", "class"],
                empty="No alarms",
            ),
        ]
    },
    since="now-24h",
)
