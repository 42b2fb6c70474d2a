"""One generator: its state, and its electrical, engine and fuel values."""

from model import BUSY, UNKNOWN, Dashboard, Graph, Stat, Timeline
from promql import GEN, one
from shared import DEVICE_MENU, SITE_MENU, active_alarms, alarm_timeline


def single(title: str, description: str, unit: str, metric: str, *matchers: str, scale: str = "") -> Graph:
    """One line, for the one device. `scale` turns the base unit into `unit`."""
    return Graph(title, description, unit, {title: one(metric, *matchers) + scale}, empty="Not reported")


GENERATOR = Dashboard(
    "sgd-generator",
    "Generator",
    "One set. A panel stays empty if the model does not measure its quantity.",
    [SITE_MENU, DEVICE_MENU],
    {
        "": [
            Stat(
                "Link",
                "Whether the controller answers.",
                "none",
                {"Link": one("sgd_device_up")},
                states={0: ("Offline", UNKNOWN), 1: ("Online", "text")},
            ),
            Stat(
                "Engine",
                "The engine's state.",
                "none",
                {"{{state}}": one("sgd_state", point="engine.state")},
                named=True,
            ),
            Stat("Mode", "The controller's mode.", "none", {"{{state}}": one("sgd_state", point="mode")}, named=True),
            Stat("Output", "Active power.", "watt", {"Output": one("sgd_active_power_watts", GEN)}),
            Stat(
                "Run time",
                "The controller's lifetime count.",
                "suffix: h",
                {"Run time": f"{one('sgd_engine_run_time_seconds_total')} / 3600"},
                decimals=1,
            ),
            Stat("Starts", "The controller's lifetime count.", "none", {"Starts": one("sgd_engine_starts_total")}),
            Timeline(
                "State",
                "A band for each mode and engine state that the set has been in, and for its closed breaker.",
                "none",
                {
                    "Mode: {{state}}": one("sgd_state", point="mode"),
                    "Engine: {{state}}": one("sgd_state", point="engine.state"),
                    "Breaker closed": f"{one('sgd_flag', point='gen.breaker_closed')} == 1",
                },
                states={1: ("Yes", BUSY)},
                width=12,
            ),
            active_alarms(one),
        ],
        "Electrical": [
            single("Active power", "Negative is reverse power.", "watt", "sgd_active_power_watts", GEN),
            single("Reactive power", "The total of the phases.", "voltampreact", "sgd_reactive_power_vars", GEN),
            Graph(
                "Power factor",
                "The average of the phases.",
                "none",
                {"Power factor": one("sgd_power_factor_ratio", GEN)},
                span=(0.7, 1),
                decimals=2,
            ),
            Graph(
                "Voltage",
                "Between the generator's lines.",
                "volt",
                {"{{phase}}": one("sgd_voltage_volts", GEN, 'phase=~"ab|bc|ca"')},
            ),
            Graph(
                "Current", "In each of the generator's phases.", "amp", {"{{phase}}": one("sgd_current_amperes", GEN)}
            ),
            Graph(
                "Frequency",
                "Of the generator, and of the bus or the mains.",
                "hertz",
                {"{{source}}": one("sgd_frequency_hertz")},
                decimals=2,
            ),
        ],
        "Engine": [
            single("Speed", "The engine's speed.", "rotrpm", "sgd_engine_speed_rpm"),
            single(
                "Coolant temperature",
                "From the sensor or the ECU.",
                "celsius",
                "sgd_engine_coolant_temperature_celsius",
            ),
            single(
                "Oil pressure",
                "From the sensor or the ECU.",
                "pressurekpa",
                "sgd_engine_oil_pressure_pascals",
                scale=" / 1000",
            ),
        ],
        "Fuel and battery": [
            Graph(
                "Fuel level",
                "The share of the tank that is full.",
                "percentunit",
                {"Fuel level": one("sgd_fuel_level_ratio")},
                span=(0, 1),
                empty="Not reported",
            ),
            single(
                "Fuel rate", "From the ECU.", "suffix: L/h", "sgd_fuel_rate_cubic_meters_per_second", scale=" * 3.6e6"
            ),
            single(
                "Battery", "The starter battery's voltage. It dips while cranking.", "volt", "sgd_battery_voltage_volts"
            ),
        ],
        "Alarms": [alarm_timeline(one)],
    },
)
