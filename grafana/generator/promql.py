"""Picks out one site's series, although sites may share device names and even their `instance`.

Only `sgd_build_info` and `sgd_device_info` carry `site` themselves. In a central store every series has it
as an external label; in a Prometheus that scrapes several sites the others lack it, but differ by `instance`.
The joins here serve both, and are set operations, which cannot fail on a repeated `instance`.
"""

from dataclasses import dataclass

# A raw string, because Grafana escapes the name with backslashes.
SITE = "site=~`${site:regex}`"
SITE_OR_NONE = "site=~`${site:regex}|`"

GEN = 'source="gen"'
TRIPS = 'class=~"shutdown|trip_and_stop|trip|safety_trip_and_stop|safety_trip"'
WARNINGS = 'class=~"block|warning"'


@dataclass(frozen=True)
class Scope:
    """The series of the chosen site that also pass `matchers`."""

    matchers: tuple[str, ...] = ()

    def __call__(self, metric: str, *matchers: str, **labels: str) -> str:
        selector = self._selector(metric, *matchers, **labels)
        return f"({selector} and on (job, instance) sgd_build_info{{{SITE}}})"

    def over(self, function: str, window: str, metric: str, *matchers: str, **labels: str) -> str:
        """Applies a function of a range, such as `rate`."""
        selector = self._selector(metric, *matchers, **labels)
        site = f"last_over_time(sgd_build_info{{{SITE}}}[{window}])"
        return f"({function}({selector}[{window}]) and on (job, instance) {site})"

    def per_step(self, function: str, metric: str, *matchers: str) -> str:
        """Sums up each step of a timeline, so that zooming out hides nothing brief. A step may lack a scrape."""
        return f"({self.over(function, '$__interval', metric, *matchers)} or {self(metric, *matchers)})"

    def rate(self, metric: str) -> str:
        return self.over("rate", "$__rate_interval", metric)

    def _selector(self, metric: str, *matchers: str, **labels: str) -> str:
        equal = [f'{name}="{value}"' for name, value in labels.items()]
        return f"{metric}{{{', '.join([SITE_OR_NONE, *self.matchers, *matchers, *equal])}}}"


site = Scope()
chosen = Scope(('device=~"$device"',))
one = Scope(('device="$device"',))


def devices_by_site(metric: str, matcher: str, value: int) -> str:
    """Counts, for every site, the devices on which a series has this value."""
    labelled = f"sgd_device_info and on (site, job, instance, device) {metric}{{{matcher}}} == {value}"
    unlabelled = f'sgd_device_info and on (job, instance, device) {metric}{{site="", {matcher}}} == {value}'
    return f"count by (site) (({labelled}) or ({unlabelled})) or 0 * count by (site) (sgd_device_info)"
