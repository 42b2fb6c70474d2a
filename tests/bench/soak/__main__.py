"""Runs a mixed plant through faults of its links, its broker, its clock and its journal, and through reloads and kills.
It fails on an event that is lost or false, on a trip that is not told, on a wrong run log, and on growth."""

import argparse
import os
import random
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bench.soak.consumers import Consumers
from bench.soak.upsets import BROKER_RATE, Plant, Soak, set_clock
from bench.soak.verdict import judge
from rig import Broker, Service, Simulator, Subscriber
from rig.hook import Hook
from rig.relay import Relay
from rig.sparkplug import Host

# Only made-up words could pass it.
LIMIT = '[[limit]]\nname = "frequency"\nkey = "gen.frequency"\nabove = 70\n'


def start_plants(stack: ExitStack, folder: Path, with_engine: bool) -> list[Plant]:
    for pipe in "can0", "can1":
        os.mkfifo(folder / pipe)
    options = {
        "tcp-": ["--can", f"candump:{folder}/can0", "--devices", "hpm6:3,hgm8110,hgm8120"],
        "rtu-": ["--listen", f"pty:{folder}/port", "--devices", "hpm6,hmc6"],
        "udp-": ["--listen", "udp://127.0.0.1:0", "--devices", "hpm6"],
        "ecu-": ["--can", f"candump:{folder}/can1", "--devices", "hmc6+j1939"],
        "gw-": ["--listen", "rtu+tcp://127.0.0.1:0", "--devices", "hgm9420,hmc6"],
    }
    if not with_engine:
        del options["ecu-"]
    return [Plant(stack.enter_context(Simulator(folder, "--calm", *more)), prefix) for prefix, more in options.items()]


def start_historian(stack: ExitStack, relay: Relay, sparkplug: bool) -> tuple[str, Callable[[], list[Any]]]:
    """Its keys for [mqtt], and what gives the events that it has received."""
    if sparkplug:
        host = stack.enter_context(Host(relay.broker, relay=relay))
        host.state(True, int(time.time() * 1000))
        return 'format = "sparkplug"\nprimary_host = "scada"\n', host.events
    subscriber = stack.enter_context(Subscriber(relay.broker, "sgd/+/+/events"))
    return "", lambda: [message.json() for message in list(subscriber.messages)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--format", choices=["json", "sparkplug"], default="json")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--core", action="store_true", help="without the busbar, J1939, the servers and the people")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        plants, broker = start_plants(stack, folder, not options.core), stack.enter_context(Broker(folder))
        relay, hook = stack.enter_context(Relay(broker)), stack.enter_context(Hook())
        keys, arrivals = start_historian(stack, relay, options.format == "sparkplug")
        tables = relay.table + f'keep_alive = "2s"\nmax_rate = {BROKER_RATE - 20}\n' + keys + hook.table() + LIMIT
        tables += "".join(plant.tables() for plant in plants)
        consumers = None if options.core else stack.enter_context(Consumers(folder))
        tables = consumers.tables(tables) if consumers else tables

        set_clock(folder / "clock", 0)
        faked = {
            "LD_PRELOAD": str(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))),
            "FAKETIME_TIMESTAMP_FILE": str(folder / "clock"),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }
        service = stack.enter_context(Service(folder, tables, environment=faked))
        service.await_online()
        if consumers:
            consumers.start(service)
        soak = Soak(plants, broker, relay, service, tables, folder / "clock", random.Random(options.seed))
        soak.run(options.minutes * 60)
        tally = judge(soak, arrivals, hook, consumers)
        print(f"Upsets: {dict(soak.upsets)}\nEvents: {dict(tally)}")
        print(f"Messages that the broker's rate limit dropped: {relay.dropped}")
    failed = not (tally["matched"] and tally["runs matched"]) or any(
        count for name, count in tally.items() if name.isupper()
    )
    sys.exit("the soak failed" if failed else 0)


main()
