"""A careful exporter in Python: block reads, kept raw and decoded only when scraped.

Its one argument is the JSON file that `bench.peers` writes.
"""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from pymodbus.client import ModbusTcpClient


class Images(Collector):
    def __init__(self, count: int, numbers: list[tuple[str, int, int]], flags: list[tuple[str, int, int]]) -> None:
        self.images = {f"dg{number + 1}": [0] * 500 for number in range(count)}
        self.numbers, self.flags = numbers, flags

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for name, at, width in self.numbers:
            family = GaugeMetricFamily(name, name, labels=["device"])
            for device, image in self.images.items():
                family.add_metric([device], (image[at] + (image[at + 1] << 16 if width == 2 else 0)) / 10)
            yield family
        family = GaugeMetricFamily("flag", "flag", labels=["device", "point"])
        for device, image in self.images.items():
            for name, at, bit in self.flags:
                family.add_metric([device, name], image[at] >> bit & 1)
        yield family


def main() -> None:
    job = json.loads(Path(sys.argv[1]).read_text())
    clients = [ModbusTcpClient("127.0.0.1", port=port) for port in job["ports"]]
    images, registry = Images(len(clients), job["numbers"], job["flags"]), CollectorRegistry()
    registry.register(images)
    start_http_server(job["listen"], "127.0.0.1", registry)
    due = time.monotonic()
    while True:
        for client, image in zip(clients, images.images.values(), strict=True):
            for start, count in job["blocks"]:
                image[start : start + count] = client.read_holding_registers(start, count=count).registers
        due += 0.5
        time.sleep(max(0, due - time.monotonic()))


if __name__ == "__main__":
    main()
