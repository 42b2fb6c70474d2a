"""The plant: who runs, load sharing and active alarms."""

from model import ACTIVE, BUSY, CRITICAL, IDLE, NOTICE, UNKNOWN, WARNING, Dashboard, Graph, Stat, Table, Timeline
from promql import GEN, TRIPS, WARNINGS, Scope, chosen
from shared import DEVICES_MENU, SITE_MENU, active_alarms, each

DUTIES = {0: ("Stopped", IDLE), 1: ("Off load", ACTIVE), 2: ("Stopped, breaker closed", WARNING), 3: ("On load", BUSY)}


MODES = chosen("sgd_state", point="mode")
IN_AUTO = chosen("sgd_state", point="mode", state="auto")


def duty(scope: Scope) -> str:
    """Each set's key in DUTIES."""
    running, closed = scope("sgd_flag", point="engine.running"), scope("sgd_flag", point="gen.breaker_closed")
    return f"max by (device) ({running}) + 2 * max by (device) ({closed})"


PLANT = Dashboard(
    "sgd-plant",
    "Plant",
    "Which sets run, how they share the load, and what stands against them.",
    [SITE_MENU, DEVICES_MENU],
    {
        "": [
            Stat(
                "Output",
                "The active power of the sets that answer.",
                "watt",
                {"Output": f"sum{chosen('sgd_active_power_watts', GEN)}"},
                decimals=2,
            ),
            Stat(
                "Running",
                "Engines that are running.",
                "none",
                {"Running": f"sum{chosen('sgd_flag', point='engine.running')}"},
            ),
            Stat(
                "On load",
                "Sets whose breaker is closed.",
                "none",
                {"On load": f"sum{chosen('sgd_flag', point='gen.breaker_closed')}"},
            ),
            Stat(
                "Offline",
                "Controllers that do not answer.",
                "none",
                {"Offline": f"sum(1 - {chosen('sgd_device_up')})"},
                alarm=UNKNOWN,
            ),
            Stat(
                "Tripped",
                "Sets with an active trip or shutdown.",
                "none",
                {"Tripped": f"sum(max by (device) {chosen('sgd_alarm_class_active', TRIPS)})"},
                alarm=CRITICAL,
            ),
            Stat(
                "With warnings",
                "Sets with an active warning or block.",
                "none",
                {"With warnings": f"sum(max by (device) {chosen('sgd_alarm_class_active', WARNINGS)})"},
                alarm=WARNING,
            ),
            Timeline(
                "Who runs",
                "Each set's engine and breaker. A blank is a time without data.",
                "none",
                {"{{device}}": duty(chosen)},
                states=DUTIES,
                width=12,
            ),
            active_alarms(chosen),
        ],
        "Load sharing": [
            Graph(
                "Active power",
                "Stacked, so that the top edge is the plant's output.",
                "watt",
                {"{{device}}": chosen("sgd_active_power_watts", GEN)},
                stacked=True,
            ),
            each(
                "Load",
                "Power as a share of the rating, where the model gives it. Sets that share well overlap.",
                "percentunit",
                "sgd_load_ratio",
                GEN,
            ),
            each(
                "Reactive power",
                "Uneven shares point to the voltage regulators.",
                "voltampreact",
                "sgd_reactive_power_vars",
                GEN,
            ),
        ],
        "Readiness": [
            Table(
                "Mode",
                "A set that is not in auto will not start by itself.",
                "none",
                {"Readiness": f"max by (device, state) (0 * {IN_AUTO} or {MODES})"},
                labels=["device", "state"],
                states={0: ("Automatic", "text"), 1: ("Needs an operator", NOTICE)},
                width=8,
            ),
            each("Battery", "The starter battery's voltage.", "volt", "sgd_battery_voltage_volts"),
            each("Fuel level", "For the models that measure it.", "percentunit", "sgd_fuel_level_ratio"),
        ],
    },
)
