"""Every site and every busbar, a row each."""

from dashboard import Dashboard
from panels import CRITICAL, IDLE, NOT_KNOWN, UNKNOWN, WARNING, Table, Timeline
from promql import BLIND, IN_TRIP, SETS, STEP, by_site, first, in_step, remembered

REPORTS = {0: ("Reporting", IDLE), 1: ("Silent", CRITICAL)}
SILENT = f"group by (site) {remembered('sgd_build_info')}"
HEARD_IN_STEP = in_step("last_over_time", "sgd_build_info")
FAILED_IN_STEP = by_site(HEARD_IN_STEP, lambda sites: f"min_over_time(up{{{sites}}}{STEP}) == 0")


def count(metric: str, matcher: str) -> str:
    """For each site that reports, the devices on which this series is 1."""
    found = by_site("sgd_device_info", lambda sites: f"{metric}{{{sites}, {matcher}}} == 1", "device")
    return first(found, "0 * group by (site) (sgd_build_info)")


def with_site(info: str, metric: str, *matchers: str, shared: str = "job, instance") -> str:
    """The metric's series with the `site` that `info` has, unless a central store has already given them theirs."""
    labelled, unlabelled = (f"{metric}{{{', '.join([sites, *matchers])}}}" for sites in ('site!=""', 'site=""'))
    joined = f"{unlabelled} * on ({shared}) group_left (site) topk by ({shared}) (1, {info})"
    return f"(({labelled} and on (site, {shared}) {info}) or {joined})"


def of_busbars(metric: str, *matchers: str) -> str:
    return f"max by (site, busbar) ({as_busbar(with_site(BUSBARS, metric, *matchers, shared='job, instance, device'))})"


def as_busbar(query: str) -> str:
    return f'label_replace({query}, "busbar", "$1", "device", "(.*)")'


BUSBARS = 'sgd_device_info{kind="busbar"}'
LIVE = 'point="bus.live"'
PAGES = with_site("sgd_build_info", "sgd_page_info")

FLEET = Dashboard(
    "sgd-fleet",
    "Every site that has reported to this data source in the last week.",
    [],
    {
        "": [
            Table(
                "Sites",
                "How many devices are in each condition. A site's name leads to its plant.",
                "none",
                {
                    "Sets": count("sgd_device_info", SETS),
                    "Running": count("sgd_flag", 'point="engine.running"'),
                    "Offline or stalled": count("sgd_device_condition", BLIND),
                    "With warnings": count("sgd_device_condition", 'condition="warning"'),
                    "Tripped": count("sgd_device_condition", IN_TRIP),
                    "sgd": first("0 * group by (site) (sgd_build_info)", SILENT),
                },
                labels=["site"],
                states={"sgd": REPORTS},
                alarms={"Offline or stalled": UNKNOWN, "With warnings": WARNING, "Tripped": CRITICAL},
                width=24,
                height=10,
                empty="No site reports",
            ),
            Table(
                "Busbars",
                "The firm reserve is what would be left if the largest set tripped.",
                "watt",
                {
                    "Load": of_busbars("sgd_active_power_watts"),
                    "Firm reserve": of_busbars("sgd_firm_reserve_watts"),
                    "State": first(
                        f"2 - 2 * {of_busbars('sgd_flag', LIVE)}", f"group by (site, busbar) ({as_busbar(BUSBARS)})"
                    ),
                },
                labels=["site", "busbar"],
                states={"State": {0: ("Live", IDLE), 1: (NOT_KNOWN, UNKNOWN), 2: ("Dead", CRITICAL)}},
                empty="No busbars",
            ),
            Table(
                "Each site's own page",
                "A site is listed if its config has http.public_url.",
                "none",
                {"Reporting": f'group by (site, page) (label_replace({PAGES}, "page", "$1", "url", "(.*)"))'},
                labels=["site", "page"],
                states={"Reporting": {1: ("Yes", IDLE)}},
                empty="No site has http.public_url",
            ),
            Timeline(
                "Who reports",
                "A site that falls silent is marked for a week.",
                "none",
                {
                    "{{site}}": first(
                        f"group by (site) ({FAILED_IN_STEP})", f"0 * group by (site) {HEARD_IN_STEP}", SILENT
                    )
                },
                states=REPORTS,
            ),
        ]
    },
    refresh="1m",
)
