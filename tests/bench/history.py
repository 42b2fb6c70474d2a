"""What the history costs: the size of five years, a day's writes, and the time of a start and of queries."""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from bench.measure import drop_from_cache, header, row
from rig import SGD, Service, Simulator, fetch

KEY = "gen.active_power.total"

# The history is written every five minutes.
WRITE_EVERY = 300


def median_seconds(work: Callable[[], object], decimals: int = 2) -> str:
    def once() -> float:
        began = time.monotonic()
        work()
        return time.monotonic() - began

    return f"{statistics.median(once() for _ in range(5)):.{decimals}f} s"


def bytes_written(service: Service) -> int:
    """What the kernel has had to send to the disk for it, in whole pages."""
    lines = Path(f"/proc/{service.process.pid}/io").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("write_bytes"))


def megabytes_a_day(service: Service, writes: int) -> str:
    if writes == 0:
        return "not measured"
    # Beginning between two writes leaves out the one at the start.
    time.sleep(WRITE_EVERY / 2)
    before = bytes_written(service)
    time.sleep(writes * WRITE_EVERY)
    return f"{(bytes_written(service) - before) / (writes * WRITE_EVERY) * 86_400 / 1e6:.1f} MB"


def five_years(folder: Path, sets: int, writes: int) -> None:
    """Every set runs for 23 hours of each day, which is what takes the most room."""
    state = folder / "state"
    past = ["--write-history", str(state), "--past", "1827d"]
    with ExitStack() as stack:
        plant = stack.enter_context(Simulator(folder, "--calm", "--devices", "hpm6", "--buses", str(sets), *past))
        drop_from_cache(state / "history.db")
        began = time.monotonic()
        service = stack.enter_context(Service(folder, f'[history]\nmax_size = "{32 * sets}MB"\n' + plant.config))
        assert service.get(f"/api/history?device=dg1&keys={KEY}")["series"][KEY]
        first = f"{time.monotonic() - began:.2f} s"
        service.await_online()
        written = megabytes_a_day(service, writes)

        def plot() -> None:
            answer = json.loads(fetch(f"{service.url}/api/history?device=dg1&keys={KEY}&since=365d"))
            assert len(answer["series"][KEY]) >= 1460

        def report() -> None:
            command: list[str | Path] = [SGD, "report", "--config", service.config, "--month", "last", "--json"]
            answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            assert answer["plant"]["run_hours"] > sets * 28 * 23

        size = (state / "history.db").stat().st_size
        row([sets, f"{size / 1e6:.0f} MB", written, first, median_seconds(plot), median_seconds(report)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, nargs="*", default=[8, 80])
    parser.add_argument("--writes", type=int, default=2, help="over how many writes the disk's load is measured")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        header(
            "Sets", "Five years", "Written a day", "Start to first plot", "A year's plot of one key", "A month's report"
        )
        for sets in options.sets:
            five_years(Path(tempfile.mkdtemp(dir=root)), sets, options.writes)


if __name__ == "__main__":
    main()
