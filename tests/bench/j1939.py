"""A J1939 bus as full as 250 kbit/s allows: no frame may be lost, and a red lamp must reach MQTT at once."""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

from bench.measure import cpu_seconds, header, memory_mb, percentile, row
from rig import Broker, Service, Subscriber
from rig.can import CanPipe

FRAMES_A_SECOND = 1900
BURST = 2
DM1 = 65226
# Speed and load are most of an ECU's traffic. The last group is a maker's own, which the profile does not have.
GROUPS = [61444, 61443, 61444, 65266, 61444, 65263, 61444, 65262, 65030, 65029, 65271, 65280]


def identifier(group: int, source: int) -> int:
    return 6 << 26 | group << 8 | source


def case(folder: Path, broker: Broker, ecus: int, duration: float) -> None:
    folder.mkdir()
    with (
        CanPipe(folder) as pipe,
        Subscriber(broker, "sgd/+/+/events", folder.name) as subscriber,
        Service(folder, broker.table + pipe.table(**{f"ecu{at}": at for at in range(ecus)})) as service,
    ):
        traffic = itertools.cycle(identifier(group, source) for group in GROUPS for source in range(ecus))
        edges: list[float] = []
        # The first seconds are left out: they bring the devices online.
        began = time.monotonic() + 3
        cpu = None
        while (elapsed := time.monotonic() - began) < duration:
            if cpu is None and elapsed >= 0:
                cpu = cpu_seconds(service)
            if elapsed >= len(edges) * 1.01:
                edges.append(time.time())
                source, is_lit = len(edges) % ecus, (len(edges) - 1) // ecus % 2 == 0
                pipe.send(identifier(DM1, source), bytes([0x10 * is_lit, 0xFF, 0, 0, 0, 0, 0xFF, 0xFF]))
            while pipe.sent < (elapsed + 3) * FRAMES_A_SECOND:
                pipe.send(next(traffic), bytes([0x60, 0x20, 0x60, pipe.sent % 200, 0x2E, 0x10, 0x02, 0x50]))
            time.sleep(BURST / FRAMES_A_SECOND)
        share = (cpu_seconds(service) - (cpu or 0)) / duration
        time.sleep(1)
        heard = [message.time for message in subscriber.messages if message.json().get("alarm") == "ecu_red_lamp"]
        delays = [1000 * (arrived - sent) for sent, arrived in zip(edges, heard, strict=True)]
        lost = pipe.sent - service.get("/api/buses")[0]["frames"]
        lamp = f"{percentile(delays, 50):.1f} ms, at most {max(delays):.1f} ms"
        row([ecus, f"{lost} of {pipe.sent}", f"{share:.1%}", f"{memory_mb(service):.0f} MB", lamp])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="how long each case lasts")
    duration = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as root, Broker(Path(root)) as broker:
        header("ECUs", "Frames lost", "CPU, of one core", "Peak memory", "Red lamp to MQTT")
        for ecus in (1, 8):
            case(Path(root) / f"ecus{ecus}", broker, ecus, duration)


if __name__ == "__main__":
    main()
