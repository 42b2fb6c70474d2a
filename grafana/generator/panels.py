"""The few kinds of panel that the dashboards use, and Grafana's JSON for them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from string import ascii_uppercase
from typing import ClassVar

Json = dict[str, object]

DATASOURCE = {"type": "prometheus", "uid": "${datasource}"}
GRID_WIDTH = 24

# Greys and blues are normal; the other colours are kept for what needs attention.
IDLE, ACTIVE, BUSY = "#6e7781", "#7f9cb5", "#3d6a8f"
CRITICAL, WARNING, NOTICE, UNKNOWN = "red", "orange", "blue", "purple"

NOT_KNOWN = "Not known"

# For each value, its text and colour.
States = Mapping[int, tuple[str, str]]


def alarming(colour: str | None) -> Json:
    """Plain below 1, and in `colour` from 1 up."""
    steps: list[Json] = [{"value": 1, "color": colour}] if colour else []
    return {"mode": "absolute", "steps": [{"value": None, "color": "text"}, *steps]}


def mappings(states: States) -> list[Json]:
    """A value that is missing looks wrong."""
    options = {str(value): {"text": text, "color": colour} for value, (text, colour) in states.items()}
    missing = {"match": "null+nan", "result": {"text": NOT_KNOWN, "color": UNKNOWN}}
    named: list[Json] = [{"type": "value", "options": options}] if states else []
    return [*named, {"type": "special", "options": missing}]


def override(name: str, properties: Json) -> Json:
    listed = [{"id": key, "value": value} for key, value in properties.items()]
    return {"matcher": {"id": "byName", "options": name}, "properties": listed}


@dataclass
class Panel:
    """`queries` maps each legend to its PromQL."""

    title: str
    description: str
    unit: str
    queries: Mapping[str, str]
    _: KW_ONLY
    width: int = 8
    height: int = 8
    decimals: int | None = None
    empty: str = "No data"

    kind: ClassVar[str]
    # Present values come from instant queries, which never show the last value from before a gap.
    target: ClassVar[Json] = {"range": True}

    def options(self) -> Json:
        raise NotImplementedError

    def defaults(self) -> Json:
        return {}

    def overrides(self) -> list[Json]:
        return []

    def transformations(self) -> list[Json]:
        return []

    def json(self) -> Json:
        decimals = {} if self.decimals is None else {"decimals": self.decimals}
        return {
            "type": self.kind,
            "title": self.title,
            "description": self.description,
            "datasource": DATASOURCE,
            "targets": [
                {"refId": letter, "expr": query, "legendFormat": legend, **self.target}
                for letter, (legend, query) in zip(ascii_uppercase, self.queries.items(), strict=False)
            ],
            "fieldConfig": {
                "defaults": {"unit": self.unit, "noValue": self.empty, **decimals, **self.defaults()},
                "overrides": self.overrides(),
            },
            "options": self.options(),
            "transformations": self.transformations(),
        }


@dataclass(kw_only=True)
class Stat(Panel):
    """A present value. It takes the colour `alarm` from 1 up. With `named`, its legend is shown instead."""

    width: int = 4
    height: int = 4
    empty: str = NOT_KNOWN
    alarm: str | None = None
    states: States = field(default_factory=dict)
    named: bool = False

    kind = "stat"
    target: ClassVar[Json] = {"instant": True}

    def defaults(self) -> Json:
        return {
            "color": {"mode": "thresholds"},
            "thresholds": alarming(self.alarm),
            "mappings": mappings(self.states),
        }

    def options(self) -> Json:
        return {
            "reduceOptions": {"calcs": ["last"]},
            "textMode": "name" if self.named else "value",
            "colorMode": "value",
            "graphMode": "none",
        }


@dataclass(kw_only=True)
class Graph(Panel):
    """Values over time. `span` is the least range of the axis, so that noise looks like noise."""

    stacked: bool = False
    bars: bool = False
    span: tuple[float, float] | None = None

    kind = "timeseries"
    # A bar stands after its time, for the step that it sums up.
    bar_alignment: ClassVar[int] = 1

    def defaults(self) -> Json:
        custom: Json = {
            "drawStyle": "bars" if self.bars else "line",
            "fillOpacity": 80 if self.bars else 35 if self.stacked else 0,
            "stacking": {"mode": "normal" if self.stacked else "none"},
            "spanNulls": False,
        }
        if self.bars:
            custom["barAlignment"] = self.bar_alignment
        if self.span:
            custom["axisSoftMin"], custom["axisSoftMax"] = self.span
        return {"color": {"mode": "palette-classic"}, "custom": custom}

    def options(self) -> Json:
        return {
            "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
            "tooltip": {"mode": "multi", "sort": "desc"},
        }


@dataclass(kw_only=True)
class Daily(Graph):
    """A stacked bar for each of the last 30 whole days, whatever the dashboard's range. `$__interval` is the day."""

    stacked: bool = True
    bars: bool = True

    # A day's sum is stamped with the day's end, so its bar stands before that time.
    bar_alignment = -1

    def json(self) -> Json:
        return {**super().json(), "interval": "1d", "timeFrom": "30d"}


@dataclass(kw_only=True)
class Timeline(Panel):
    """A band for each series."""

    width: int = GRID_WIDTH
    states: States

    kind = "state-timeline"

    def defaults(self) -> Json:
        return {
            "color": {"mode": "fixed", "fixedColor": IDLE},
            "mappings": mappings(self.states)[:1],  # where a band has no value, it is not drawn
            "custom": {"fillOpacity": 80, "lineWidth": 0},
        }

    def options(self) -> Json:
        return {
            "mergeValues": True,
            "showValue": "auto",
            "rowHeight": 0.85,
            "legend": {"showLegend": False, "displayMode": "list", "placement": "bottom", "calcs": []},
            "tooltip": {"mode": "single", "sort": "none"},
        }


@dataclass(kw_only=True)
class Table(Panel):
    """Present values: a column for each of `labels`, then one for each query, headed by its legend."""

    width: int = 12
    labels: Sequence[str]
    # By a column's heading: the names of its values, or its colour from 1 up.
    states: Mapping[str, States] = field(default_factory=dict)
    alarms: Mapping[str, str] = field(default_factory=dict)

    kind = "table"
    target: ClassVar[Json] = {"instant": True, "format": "table"}

    def options(self) -> Json:
        return {"showHeader": True, "sortBy": [{"displayName": list(self.queries)[-1], "desc": True}]}

    def overrides(self) -> list[Json]:
        # Without this unit, a device named 01 would be shown as 1.
        found = [override(label.capitalize(), {"unit": "string", "noValue": "-"}) for label in self.labels]
        for heading in self.queries:
            colours: Json = {
                "color": {"mode": "thresholds"},
                "thresholds": alarming(self.alarms.get(heading)),
                "mappings": mappings(self.states.get(heading, {})),
                "custom.cellOptions": {"type": "color-text"},
            }
            found.append(override(heading, colours))
        if "device" in self.labels:
            url = "/d/sgd-generator?${site:queryparam}&var-device=${__value.raw:percentencode}"
            found.append(override("Device", {"links": [link("Show this generator", url)]}))
        if "site" in self.labels:
            url = "/d/sgd-plant?var-site=${__value.raw:percentencode}"
            found.append(override("Site", {"links": [link("Show this plant", url)]}))
        if "page" in self.labels:
            page = {"title": "Open the site's own page", "url": "${__value.raw}/", "targetBlank": True}
            found.append(override("Page", {"links": [page]}))
        return found

    def transformations(self) -> list[Json]:
        # Grafana names the value's column after the query only when there are several.
        values = [f"Value #{letter}" for letter in ascii_uppercase] if len(self.queries) > 1 else ["Value"]
        headings = {label: label.capitalize() for label in self.labels} | dict(zip(values, self.queries, strict=False))
        order = {name: index for index, name in enumerate(headings)}
        return [
            {"id": "merge", "options": {}},
            {"id": "filterFieldsByName", "options": {"include": {"names": list(headings)}}},
            {"id": "organize", "options": {"indexByName": order, "renameByName": headings}},
        ]


def link(title: str, url: str) -> Json:
    return {"title": title, "url": url + "&${datasource:queryparam}&${__url_time_range}"}
