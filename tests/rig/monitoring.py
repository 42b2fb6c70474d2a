"""Runs Prometheus on the project's own configs, and the dashboards' queries as Grafana would send them."""

import json
import re
import urllib.error
import urllib.parse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped, unused-ignore]

from rig import ROOT, Program, fetch, free_port, wait_for

CONFIGS = ROOT / "deploy/prometheus"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(ROOT.glob("grafana/dashboards/*.json"))}

Result = list[dict[str, Any]]


def config(name: str) -> dict[str, Any]:
    loaded: dict[str, Any] = yaml.safe_load((CONFIGS / name).read_text())
    return loaded


def hurried(name: str, ports: Sequence[int], **labels: str) -> dict[str, Any]:
    """One of the project's Prometheus configs, scraping these local ports every second and sending nowhere."""
    settings = config(name)
    settings["global"] |= {"scrape_interval": "1s", "evaluation_interval": "1s"}
    settings["rule_files"] = [str(CONFIGS / file) for file in settings["rule_files"]]
    targets = [f"127.0.0.1:{port}" for port in ports]
    settings["scrape_configs"][0]["static_configs"] = [{"targets": targets, "labels": labels}]
    return settings | {"alerting": {}, "remote_write": []}


class Server(Program):
    """A program that takes its address in the option `listen`, and answers at `ready` once it is up."""

    def __init__(self, command: Sequence[str], listen: str, ready: str, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        super().__init__([*command, f"{listen}={self.address}"], folder / "log")
        try:
            wait_for(lambda: fetch(self.url + ready), f"{command[0]} to be ready")
        except TimeoutError:
            self.__exit__()
            raise


class Store(Server):
    """Anything with Prometheus's query API."""

    def ask(self, path: str, parameters: dict[str, Any]) -> Any:
        try:
            return json.loads(fetch(f"{self.url}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"))["data"]
        except urllib.error.HTTPError as error:
            raise RuntimeError(f"{parameters}: {error.read().decode()}") from error

    def query(self, query: str, **parameters: float) -> Result:
        path = "query_range" if "step" in parameters else "query"
        result: Result = self.ask(path, {"query": query, **parameters})["result"]
        return result


def prometheus(folder: Path, settings: dict[str, Any], *options: str) -> Store:
    folder.mkdir(exist_ok=True)
    (folder / "config.yml").write_text(json.dumps(settings))
    command = ["prometheus", f"--config.file={folder}/config.yml", f"--storage.tsdb.path={folder}/data", *options]
    return Store(command, "--web.listen-address", "/-/ready", folder)


@dataclass
class Query:
    """One query of one panel."""

    dashboard: str
    panel: str
    target: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.dashboard}/{self.panel}/{self.target['refId']}"

    def run(self, store: Store, time: float, site: str, device: str = ".*") -> Result:
        """Its result on a dashboard that shows the two minutes up to `time`."""
        query = interpolate(self.target["expr"], site, device)
        if self.target.get("instant"):
            return store.query(query, time=time)
        return store.query(query, start=time - 120, end=time, step=2)

    def legend(self, series: dict[str, Any]) -> str:
        return re.sub(r"{{(\w+)}}", lambda label: series["metric"][label[1]], self.target["legendFormat"])


def interpolate(query: str, site: str, device: str) -> str:
    variables = {
        "${site:regex}": re.escape(site),
        "$device": device,
        "$__range": "120s",
        "$__interval": "2s",
        "$__rate_interval": "8s",
    }
    for name, value in variables.items():
        query = query.replace(name, value)
    return query


def queries() -> Iterator[Query]:
    for uid, dashboard in DASHBOARDS.items():
        for panel in dashboard["panels"]:
            yield from (Query(uid, panel["title"], target) for target in panel.get("targets", []))


def find(name: str) -> Query:
    return next(query for query in queries() if str(query) == name)
