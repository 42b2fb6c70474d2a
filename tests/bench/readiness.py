"""How long the readiness of sets with five years behind them takes, and how closely an HGM9420's start is timed."""

import argparse
import random
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from bench.history import median_seconds
from bench.measure import drop_from_cache, header, percentile, row
from rig import SGD, Service, Simulator, seconds, wait_for

STANDING = ["engine.state standby", "engine.speed 0", "gen.breaker_closed false", "mains.normal true"]

# Each step of a start: the seconds since the one before, and what then changes.
START = [
    (1.0, ["engine.state cranking", "crank_output.closed true", "engine.speed 200", "battery.voltage 20.5"]),
    (3.0, ["engine.state warming_up", "crank_output.closed false", "engine.speed 1500", "battery.voltage 27.6"]),
    (4.0, ["gen.breaker_closed true"]),
]


def five_years(folder: Path, sets: int) -> None:
    """Every set starts once a day, and runs for 23 hours."""
    past = ["--write-history", str(folder / "state"), "--past", "1827d"]
    with Simulator(folder, "--calm", "--devices", "hpm6", "--buses", str(sets), *past) as plant:
        drop_from_cache(folder / "state/history.db")
        began = time.monotonic()
        with Service(folder, plant.config) as service:
            wait_for(lambda: all(each["figures"]["last_start"] for each in service.get("/api/readiness")), "the past")
            first = f"{time.monotonic() - began:.2f} s"
            service.await_online()

            def command() -> None:
                listed = subprocess.run(
                    [SGD, "readiness", "--config", service.config], capture_output=True, check=False
                )
                assert listed.stdout.count(b"\ndg") == sets

            row([sets, first, median_seconds(lambda: service.get("/api/readiness"), 3), median_seconds(command, 3)])


def starts(folder: Path, serial: bool, count: int, seed: int) -> list[tuple[float, dict[str, Any]]]:
    """The true time to load of each start, and its row in the run log."""
    link = ["--listen", f"pty:{folder}/port"] if serial else []
    chance, found = random.Random(seed), []
    with Simulator(folder, "--calm", "--devices", "hgm9420", *link) as plant:

        def show(values: list[str]) -> float:
            return [seconds(plant.tell(f"set dg1 {value}")["time"]) for value in values][-1]

        show(STANDING)
        with Service(folder, plant.config) as service:
            for number in range(count):
                # At first, the whole map is still being read.
                time.sleep(chance.uniform(20, 50) + (60 if number == 0 else 0))
                failed = closed = show(["mains.normal false"])
                for pause, values in START:
                    time.sleep(pause)
                    closed = show(values)
                timed = lambda: [run for run in service.get("/api/runs") if run["seconds_to_load"]][number:]  # noqa: B023, E731
                found.append((closed - failed, wait_for(timed, "the time to load")[0]))
                show(STANDING)
    return found


def time_to_load(root: str, plants: int, count: int) -> None:
    def on(serial: bool) -> list[tuple[float, dict[str, Any]]]:
        with ThreadPoolExecutor(plants) as pool:
            each = pool.map(lambda seed: starts(Path(tempfile.mkdtemp(dir=root)), serial, count, seed), range(plants))
            return [start for found in each for start in found]

    header(
        "Link", "Starts", "± median", "± at most", "Within ± 1.2 s", "True time inside", "Crank time ±", "Battery read"
    )
    with ThreadPoolExecutor(2) as pool:
        for link, found in zip(["Ethernet", "RS485, 9600 baud"], pool.map(on, [False, True]), strict=True):
            doubts = [run["seconds_to_load_uncertainty"] for _, run in found]
            inside = sum(
                abs(true - run["seconds_to_load"]) <= run["seconds_to_load_uncertainty"] for true, run in found
            )
            cranks = [run["crank_seconds_uncertainty"] for _, run in found if run["crank_seconds"]]
            figures = [f"{doubt:.2f} s" for doubt in (statistics.median(doubts), max(doubts))]
            close, read = sum(doubt <= 1.2 for doubt in doubts), sum(run["battery_readings"] > 0 for _, run in found)
            row([link, len(found), *figures, close, inside, f"{percentile(cranks, 50):.2f} s", read])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, nargs="*", default=[8])
    parser.add_argument("--plants", type=int, default=8, help="how many HGM9420 are started side by side on each link")
    parser.add_argument("--starts", type=int, default=5, help="of each")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        header("Sets", "Start to first answer", "`/api/readiness`", "`sgd readiness`")
        for sets in options.sets:
            five_years(Path(tempfile.mkdtemp(dir=root)), sets)
        if options.starts:
            time_to_load(root, options.plants, options.starts)


if __name__ == "__main__":
    main()
