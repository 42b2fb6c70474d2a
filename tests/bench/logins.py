"""A trip's delay, the service's memory and a real user's sign-in, while wrong passwords pour in."""

import argparse
import http.client
import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.pool import Pool
from pathlib import Path

from bench.measure import edge_delay, header, memory_mb, percentile, row
from rig import Broker, Service, Simulator, Subscriber
from rig.users import KEYS, PASSWORD, add_user, login

GUESSERS = 100


def ask(port: int, host: int, password: str) -> int:
    """The status of one request from 127.0.0.`host`."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30, source_address=(f"127.0.0.{host}", 0))
    connection.request("GET", "/api/buses", headers=login("duty", password))
    return connection.getresponse().status


def guess(port: int, until: float, host: int) -> int:
    answered = 0
    while time.time() < until:
        with suppress(OSError):
            answered += ask(port, host, str(random.random())) == 401
    return answered


def flood(port: int, addresses: int, seconds: float) -> float:
    """Returns how many guesses a second were checked."""
    began = time.time()
    hosts = [100 + guesser % addresses for guesser in range(GUESSERS if addresses else 0)]
    with ThreadPoolExecutor(GUESSERS) as pool:
        return sum(pool.map(partial(guess, port, began + seconds), hosts)) / (time.time() - began)


def measure(flooder: Pool, addresses: int, seconds: int) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        plant = stack.enter_context(Simulator(folder, "--calm", "--devices", "hpm6"))
        broker = stack.enter_context(Broker(folder))
        buses = plant.config.replace("[[bus]]", '[[bus]]\npoll_interval = "100ms"')
        service = stack.enter_context(Service(folder, KEYS + broker.table + buses))
        events = stack.enter_context(Subscriber(broker, "sgd/+/+/events"))
        add_user(service, "duty")
        time.sleep(2)
        rate = flooder.apply_async(flood, (service.port, addresses, seconds))
        delays, until = [], time.time() + seconds - 3
        while time.time() < until:
            for verb in ("raise", "clear"):
                time.sleep(random.uniform(0.05, 0.15))
                delays.append(edge_delay(plant, events, verb, "dg1", "trip", "input_1"))
        began = time.time()
        real = f"{ask(service.port, 1, PASSWORD)} in {time.time() - began:.2f} s"
        checked, delay = f"{rate.get():.1f}", f"{percentile(delays, 95) * 1000:.0f} ms"
        row([addresses, checked, delay, *(f"{memory_mb(service, field):.1f} MB" for field in ("VmHWM", "VmRSS")), real])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20, help="the length of each row")
    seconds = parser.parse_args().seconds
    header("Guessing addresses", "Guesses a second", "Trip to MQTT, p95", "Peak memory", "Memory after", "A real login")
    with Pool(1) as flooder:
        for addresses in 0, 1, GUESSERS:
            measure(flooder, addresses, seconds)


if __name__ == "__main__":
    main()
