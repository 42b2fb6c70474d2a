"""Link health."""

from model import IDLE, UNKNOWN, WARNING, Dashboard, Graph, Table, Timeline
from promql import chosen, site
from shared import DEVICES_MENU, SITE_MENU, each


def per_link(title: str, description: str, unit: str, query: str) -> Graph:
    return Graph(title, description, unit, {"{{link}}": query})


LINKS = Dashboard(
    "sgd-links",
    "Link health",
    "The controllers' links, and sgd's own disk and broker.",
    [SITE_MENU, DEVICES_MENU],
    {
        "": [
            Timeline(
                "Who answers",
                "A blank is a time when sgd itself was not scraped.",
                "none",
                {"{{device}}": chosen.per_step("min_over_time", "sgd_device_up")},
                states={0: ("Offline", UNKNOWN), 1: ("Online", IDLE)},
                width=16,
            ),
            each(
                "Age of core values",
                "The oldest of a device's core values at each scrape.",
                "s",
                "sgd_device_data_age_seconds",
                'tier="core"',
            ),
        ],
        "Buses": [
            per_link(
                "Alarm delay", "The longest that an alarm waits to be read.", "s", site("sgd_link_alarm_delay_seconds")
            ),
            per_link(
                "Utilisation", "The share of time spent on requests.", "percentunit", site("sgd_link_utilisation_ratio")
            ),
            Graph(
                "Errors",
                "Failed requests and unusable frames.",
                "suffix:/s",
                {"{{link}}": f"sum by (link) {site.rate('sgd_link_errors_total')}"},
            ),
            per_link(
                "Request time",
                "The 95th percentile, estimated from a histogram.",
                "s",
                f"histogram_quantile(0.95, {site.rate('sgd_link_request_duration_seconds_bucket')})",
            ),
            Graph(
                "Traffic",
                "Modbus requests made and CAN frames heard.",
                "suffix:/s",
                {
                    "{{link}} requests": site.rate("sgd_link_requests_total"),
                    "{{link}} frames": site.rate("sgd_link_frames_total"),
                },
            ),
            Table(
                "Errors by cause",
                "In the time range. CRC errors point to wiring, and timeouts to addresses or power.",
                "none",
                {"Errors": f"sum by (link, cause) (round{site.over('increase', '$__range', 'sgd_link_errors_total')})"},
                labels=["link", "cause"],
                width=8,
            ),
        ],
        "Store and forward": [
            Timeline(
                "Broker",
                "Whether sgd publishes to its MQTT broker.",
                "none",
                {"MQTT": site("sgd_mqtt_connected")},
                states={0: ("Disconnected", WARNING), 1: ("Connected", IDLE)},
                width=8,
                empty="Not configured",
            ),
            Graph(
                "Waiting for the broker",
                "It rises while the broker is away.",
                "short",
                {"Events": site("sgd_journal_waiting"), "Messages of values": site("sgd_backlog_waiting")},
            ),
            Graph(
                "On disk",
                "The size of each store.",
                "bytes",
                {"Journal": site("sgd_journal_size_bytes"), "Backlog": site("sgd_backlog_size_bytes")},
            ),
        ],
    },
)
