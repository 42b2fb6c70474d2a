"""Lists what other programs can depend on: flags, points, metrics, routes, topics, and JSON and CSV fields.

Run as a program, it prints the list of $SGD_BINARY, in the form of tests/fixtures/release-*/interfaces.toml.
"""

import json
import re
import subprocess
import tempfile
import textwrap
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pysparkplug import DataType
from pysparkplug._protobuf import Payload

from rig import SGD, Broker, Service, Simulator, Subscriber, fetch, wait_for

# Under each heading, items without spaces.
Interfaces = defaultdict[str, set[str]]

ROUTES = ["/healthz", "/api/buses", "/api/devices", "/api/events?after=0&before=9999&limit=1000&newest=true"]
ROUTES += ["/api/events?since=2000-01-01T00:00:00Z&until=2999-01-01T00:00:00Z&device=dg1&class=trip"]
ROUTES += [f"/api/devices/dg1{part}" for part in ("", "/meta", "/samples")]
ROUTES += ["/api/devices/dg1/words", "/api/plant", "/api/plant?detail=dg1", "/api/history/keys", "/api/outages"]
for route in ("/api/history?device=dg1&keys=gen.frequency&step=1m", "/api/runs?device=dg1", "/api/report"):
    ROUTES += [route, f"{route}{'&' if '?' in route else '?'}format=csv"]
TOOLS = ["status --json", "check --json", "events --json", "events --csv"]
TOOLS += ["runs --json", "runs --csv", "report --json", "report --csv"]

# Their members are named by the profile, and listed with its points.
KEYED_BY_POINT = {"values", "context"}


def output(*arguments: str | Path) -> str:
    """What a tool prints, whatever its exit status: `status` ends with 1 during a trip."""
    return subprocess.run([SGD, *arguments], stdout=subprocess.PIPE, text=True).stdout


def fields(value: Any, path: str = "") -> Iterator[str]:
    """Each field with its type, as in `alarms[].class:str`."""
    if isinstance(value, dict) and path.rpartition(".")[2] not in KEYED_BY_POINT:
        for name, member in value.items():
            yield from fields(member, f"{path}.{name}".lstrip("."))
    elif isinstance(value, list):
        for member in value:
            yield from fields(member, f"{path}[]")
    elif value is not None:
        yield f"{path}:{'number' if type(value) in (int, float) else type(value).__name__}"


def shape(text: str) -> set[str]:
    """The fields of JSON or of lines of it, or else the columns of CSV. A trip record's have no fixed order."""
    if not text.startswith(("{", "[")):
        columns = text.partition("\n")[0].strip().split(",")
        return set(columns) if "seconds" in columns else {f"{place}:{name}" for place, name in enumerate(columns)}
    documents = text.splitlines() if text.startswith('{"') else [text]
    return {field for document in documents for field in fields(json.loads(document))}


def command_line() -> Interfaces:
    found: Interfaces = defaultdict(set)
    for command in set(re.findall(r"^  ([a-z]+)  ", output("--help"), re.MULTILINE)) - {"help"}:
        for line in output(command, "-h").splitlines():
            if flags := re.match(r"  (?:(-\w), |    )(--[\w-]+)", line):
                found[f"sgd {command}"] |= {flag for flag in flags.groups() if flag}
    for model in (row["model"] for row in json.loads(output("points", "--json"))):
        points, alarms, commands = (
            json.loads(output("points", model, "--json", *flags)) for flags in ([], ["--alarms"], ["--commands"])
        )
        found[f"{model} points"] = {f"{row['key']}:{row['unit'] or row['kind']}" for row in points}
        found[f"{model} alarms"] = {row["alarm"] for row in alarms}
        found[f"{model} commands"] = {row["command"] for row in commands}
        found["sgd points --json"] |= set(fields(points + alarms + commands))
    return found


def metrics(text: str) -> Iterator[str]:
    """Each family with its type, and each name with its labels' names."""
    for line in text.splitlines():
        if line.startswith("# TYPE "):
            yield ":".join(line.split()[2:])
        elif sample := re.match(r"\w+", line):
            yield from (f"{sample[0]}{{{label}}}" for label in re.findall(r'[{,](\w+)="', line))


class Survey(ExitStack):
    """One plant with an event of every kind, and two services that publish it, as JSON and as Sparkplug."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.found: Interfaces = defaultdict(set)

    def until(self, is_enough: Callable[[Interfaces], bool]) -> Interfaces:
        with self:
            self._start()
            self._provoke()
            self._look()
            while not is_enough(self.found):
                time.sleep(1)
                self._look()
        return self.found

    def _start(self) -> None:
        self.plant = self.enter_context(Simulator(self.folder, "--calm", "--devices", "hpm6,hmc6,hgm9420"))
        broker = self.enter_context(Broker(self.folder))
        self.subscriber = self.enter_context(Subscriber(broker, "sgd/#"))
        self.host = self.enter_context(Subscriber(broker, "spBv1.0/#", "host"))
        buses = self.plant.config.replace("address =", 'request_gap = "0ms"\nallow_commands = ["mute"]\naddress =')
        sparkplug = f'{broker.table}format = "sparkplug"\nclient_id = "node"\n'
        self.service = self.enter_context(Service(self.folder / "json", broker.table + buses))
        node = self.enter_context(Service(self.folder / "sparkplug", sparkplug + buses))
        for service in self.service, node:
            wait_for(lambda s=service: all("mode" in each["values"] for each in s.get("/api/devices")), "the modes")

    def _provoke(self) -> None:
        output("command", "dg1", "mute", "--yes", "--config", self.service.config)
        self.plant.tell("set dg3 gps.latitude 59.9")
        self.plant.tell("raise dg1 trip gen_reverse_power_1")
        self.trip = wait_for(lambda: [e["id"] for e in self.service.get("/api/events") if "record" in e], "the trip")[0]
        wait_for(lambda: any(m.topic.endswith("DBIRTH/yard/dg2") for m in list(self.host.messages)), "a birth")
        self.plant.tell("off dg2")

    def _look(self) -> None:
        self.found["metrics"] |= set(metrics(fetch(self.service.url + "/metrics")))
        for route in ROUTES + [f"/api/events/ID/record{ending}" for ending in ("", ".csv", "?format=csv")]:
            self.found[f"GET {route}"] |= shape(fetch(self.service.url + route.replace("ID", str(self.trip))))
        for tool in TOOLS:
            self.found[f"sgd {tool}"] |= shape(output(*tool.split(), "--config", self.service.config))
        for message in list(self.subscriber.messages):
            topic = re.sub(r"dg\d", "DEVICE", message.topic)
            payload = message.payload.decode()
            self.found[f"MQTT {topic}"] |= shape(payload) if payload.startswith("{") else {payload}
        for message in list(self.host.messages):
            self.found["Sparkplug topics"].add(re.sub(r"dg\d", "DEVICE", message.topic))
            if message.topic.endswith(("NBIRTH/yard", "DBIRTH/yard/dg1")):
                for tag in Payload.FromString(message.payload).metrics:
                    self.found[message.topic].add(f"{tag.name.replace(' ', '+')}:{DataType(tag.datatype).name}")


def main() -> None:
    end = time.monotonic() + 30
    with tempfile.TemporaryDirectory() as folder:
        found = Survey(Path(folder)).until(lambda _: time.monotonic() > end) | command_line()
    print("# Printed by tests/interop/interfaces.py from the released program. It is never edited.")
    for heading, items in sorted(found.items()):
        lines = textwrap.fill(" ".join(sorted(items)), 120, break_long_words=False, break_on_hyphens=False)
        print(f"\n\"{heading}\" = '''\n{lines}'''")


if __name__ == "__main__":
    main()
