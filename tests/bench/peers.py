"""sgd beside collectd, a Python script and a bare loop: 32 HPM6 on TCP, each read whole every 500 ms."""

import argparse
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.measure import cpu_seconds, header, memory_mb, reads, row
from rig import ROOT, SGD, Broker, Program, Service, Simulator, fetch, free_port

DEVICES = 32
NO_HISTORY = "[history]\nenabled = false\n"

# The four requests that hold every named word of an HPM6. sgd makes four too.
BLOCKS = [(0, 120), (120, 120), (240, 120), (360, 110)]

Points = list[tuple[str, int, int]]


@dataclass
class Contender:
    program: Program
    metrics: str | None
    requests_per_poll: int = len(BLOCKS)


@dataclass
class Usage:
    cpu: float
    memory: float
    polls: float
    scrape: float
    series: int


def measure(contender: Contender, plant: Simulator, devices: int, duration: int) -> Usage:
    """Scrapes every 5 s, after two scrapes' time to settle."""
    scrapes, series = [0.0], 0
    origin = time.monotonic()
    for number in range(1, 3 + duration // 5):
        time.sleep(max(0, origin + 5 * number - time.monotonic()))
        if contender.metrics:
            asked = time.monotonic()
            text = fetch(contender.metrics)
            scrapes.append(time.monotonic() - asked)
            series = text.count("\n") - text.count("\n#")
        if number == 2:
            began, cpu, requests = time.monotonic(), cpu_seconds(contender.program), reads(plant)
    elapsed = time.monotonic() - began
    return Usage(
        cpu=(cpu_seconds(contender.program) - cpu) / elapsed,
        memory=memory_mb(contender.program),
        polls=(reads(plant) - requests) / contender.requests_per_poll / (devices * elapsed / 0.5),
        scrape=max(scrapes),
        series=series,
    )


def points() -> tuple[Points, Points]:
    """The numbers and flags that sgd exports for a controller without expansion modules."""
    numbers, flags = Points(), Points()
    for point in json.loads(subprocess.run([SGD, "points", "hpm6", "--json"], capture_output=True, check=True).stdout):
        name, (first, *rest) = point["key"].replace(".", "_"), map(int, re.split(r"[-.]", point["at"]))
        if re.match(r"d(in|out)16|hmp300", name):
            continue
        if "." in point["at"]:
            flags.append((name, first, rest[0]))
        else:
            numbers.append((name, first, 2 if rest else 1))
    return numbers, flags


def collectd(folder: Path, ports: list[int]) -> Contender:
    """Its plugin makes a request for each value. It has no bits, so it reads their words."""
    numbers, flags = points()
    words = sorted({at for _, at, _ in flags} | set(range(2, 142)))
    data = numbers + [(f"word_{at}", at, 1) for at in words]
    listen = free_port()
    text = f'BaseDir "{folder}"\nPIDFile "{folder}/pid"\nHostname "yard"\nFQDNLookup false\nInterval 0.5\n'
    text += 'TypesDB "/usr/share/collectd/types.db"\nLoadPlugin modbus\nLoadPlugin write_prometheus\n'
    text += f'<Plugin write_prometheus>\nHost "127.0.0.1"\nPort "{listen}"\n</Plugin>\n<Plugin modbus>\n'
    for name, at, width in data:
        kind = "Uint32LE" if width == 2 else "Uint16"
        text += f'<Data "{name}">\nRegisterBase {at}\nRegisterType {kind}\nType gauge\nInstance "{name}"\n</Data>\n'
    collect = "".join(f'Collect "{name}"\n' for name, _, _ in data)
    for port in ports:
        text += f'<Host "dg{port}">\nAddress "127.0.0.1"\nPort "{port}"\n<Slave 1>\n{collect}</Slave>\n</Host>\n'
    (folder / "collectd.conf").write_text(text + "</Plugin>\n")
    program = Program(["/usr/sbin/collectd", "-f", "-C", folder / "collectd.conf"], folder / "collectd.log")
    return Contender(program, f"http://127.0.0.1:{listen}/metrics", len(data))


def script(folder: Path, ports: list[int]) -> Contender:
    (numbers, flags), listen = points(), free_port()
    job = folder / "job.json"
    job.write_text(json.dumps({"ports": ports, "blocks": BLOCKS, "numbers": numbers, "flags": flags, "listen": listen}))
    program = Program([sys.executable, "-m", "bench.script_peer", job], folder / "script.log")
    return Contender(program, f"http://127.0.0.1:{listen}/metrics")


def floor(folder: Path, ports: list[int]) -> Contender:
    blocks = ",".join(f"{start}:{count}" for start, count in BLOCKS)
    return Contender(Program([ROOT / "target/floor", blocks, *map(str, ports)], folder / "floor.log"), None)


def sgd(folder: Path, tables: str) -> Contender:
    service = Service(Path(tempfile.mkdtemp(dir=folder)), tables)
    return Contender(service, service.url + "/metrics")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30, help="how long each is measured in a round")
    parser.add_argument("--rounds", type=int, default=3, help="they take turns, and the median is given")
    parser.add_argument("--only", default="", help="a pattern for the names to run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root)
        with (
            Simulator(folder, "--calm", "--devices", "hpm6", "--buses", str(DEVICES)) as plant,
            Broker(folder) as broker,
        ):
            ports = [int(port) for port in re.findall(r':(\d+)"', plant.config)]
            starters: dict[str, Callable[[], Contender]] = {
                "the floor": lambda: floor(folder, ports),
                "sgd without history": lambda: sgd(folder, NO_HISTORY + plant.config),
                "sgd": lambda: sgd(folder, plant.config),
                "sgd with MQTT": lambda: sgd(folder, broker.table + plant.config),
                "the script": lambda: script(folder, ports),
                "collectd": lambda: collectd(folder, ports),
            }
            results: dict[str, list[Usage]] = {name: [] for name in starters if re.search(options.only, name)}
            for name in list(results) * options.rounds:
                contender = starters[name]()
                with contender.program:
                    results[name].append(measure(contender, plant, DEVICES, options.seconds))
    header("Program", "CPU, of one core", "Peak memory", "Polls completed", "Series")
    for name, runs in results.items():
        cpus = [run.cpu for run in runs]
        cpu = f"{statistics.median(cpus):.2%} ({min(cpus):.2%} to {max(cpus):.2%})"
        polls = f"{statistics.median(run.polls for run in runs):.0%}"
        row([name, cpu, f"{max(run.memory for run in runs):.1f} MB", polls, runs[0].series])


if __name__ == "__main__":
    main()
