"""Runs a mixed plant under link faults, broker outages, reloads and kills, and compares what the
simulator did with what a subscriber received. It fails on a lost or false event, or on growth."""

import argparse
import os
import random
import signal
import sqlite3
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench.measure import descriptors, memory_mb
from rig import Broker, Service, Simulator, Subscriber, seconds, wait_for

# Each alarm stays for at least this long, which a healthy link is sure to see.
HOLD = 5.0
ALARMS = [("warning", "input_1"), ("warning", "input_2"), ("trip", "input_3")]
FAULTS = [
    "late=0.1",
    "drop=0.1",
    "corrupt=0.1",
    "repeat=0.2",
    "truncate=0.05",
    "echo stray=0.5",
    "hangup=0.1",
    "half_open=0.02",
]

Key = tuple[str, str, str]


@dataclass
class Plant:
    """One simulator, and the names that its devices have in the service's config."""

    simulator: Simulator
    prefix: str

    def tables(self) -> str:
        return self.simulator.config.replace('name = "dg', f'name = "{self.prefix}dg')

    def devices(self) -> list[str]:
        return [f"dg{number + 1}" for number in range(self.simulator.config.count("[[bus.device]]"))]


@dataclass
class Soak:
    plants: list[Plant]
    broker: Broker
    service: Service
    dice: random.Random
    # The times at which each alarm was toggled, beginning with a raise.
    toggles: dict[Key, list[float]] = field(default_factory=lambda: defaultdict(list))
    # When a plant, or with "" the service, could not be read.
    blind: list[tuple[str, float, float]] = field(default_factory=list)
    upsets: Counter[str] = field(default_factory=Counter)
    # Memory and descriptors in calm moments, for each life of the process.
    lives: list[list[tuple[float, int]]] = field(default_factory=lambda: [[]])
    edition: int = 0

    def tables(self) -> str:
        """Each edition relabels an alarm on the last bus, so that a reload restarts it."""
        labels = f'labels = {{ input_4 = "Edition {self.edition}" }}\n'
        return self.broker.table + 'keep_alive = "2s"\n' + "".join(plant.tables() for plant in self.plants) + labels

    def live(self, duration: float) -> None:
        end = time.time() + duration
        while time.time() < end:
            plant = self.dice.choice(self.plants)
            device, (class_, alarm) = self.dice.choice(plant.devices()), self.dice.choice(ALARMS)
            times = self.toggles[plant.prefix + device, class_, alarm]
            if not times or time.time() - times[-1] > HOLD:
                verb = "clear" if len(times) % 2 else "raise"
                times.append(seconds(plant.simulator.tell(f"{verb} {device} {class_} {alarm}")["time"]))
                plant.simulator.tell(f"ack {device}")
            time.sleep(0.1)

    def during(self, begin: Callable[[], object], end: Callable[[], object], blinds: str | None = None) -> None:
        began = time.time()
        begin()
        self.live(self.dice.uniform(2, 8))
        end()
        if blinds is not None:
            self.blind.append((blinds, began, time.time()))

    def upset(self, kind: str) -> None:
        self.upsets[kind] += 1
        plant = self.dice.choice(self.plants)

        def directives(first: str, second: str) -> None:
            self.during(lambda: plant.simulator.tell(first), lambda: plant.simulator.tell(second), plant.prefix)

        match kind:
            case "link fault":
                directives(f"fault {self.dice.choice(FAULTS)}", "fault none")
            case "pulled cable":
                directives("unplug", "plug")
            case "dead controller":
                directives("off dg1", "on dg1")
            case "broker stop":
                self.during(self.broker.stop, self.broker.start)
            case "broker freeze":
                self.during(lambda: self.broker.signal(signal.SIGSTOP), lambda: self.broker.signal(signal.SIGCONT))
            case "reload":
                self.edition += 1
                self.service.configure(self.tables())
                self.service.signal(signal.SIGHUP)
            case "kill":
                self.during(lambda: self.service.stop(signal.SIGKILL), self.service.start, "")
                self.lives.append([])
        self.live(4)
        self.lives[-1].append((memory_mb(self.service, "VmRSS"), descriptors(self.service)))

    def run(self, duration: float) -> None:
        """Kills come in the first half only, so that the second shows whether one process grows."""
        kinds = [
            "link fault",
            "link fault",
            "pulled cable",
            "dead controller",
            "broker stop",
            "broker freeze",
            "reload",
        ]
        end = time.time() + duration
        while time.time() < end:
            for kind in self.dice.sample([*kinds, "kill"], len(kinds) + 1):
                if time.time() < end - (duration / 2 if kind == "kill" and self.upsets[kind] else 0):
                    self.upset(kind)

    def was_blind(self, device: str, start: float, end: float) -> bool:
        """Whether upsets, and the time to recover from them, left less than HOLD of this span to be read in."""
        spans = sorted((begin, over + 3) for prefix, begin, over in self.blind if device.startswith(prefix))
        for begin, over in spans:
            if min(begin, end) - start >= HOLD:
                return False
            start = max(start, over)
        return end - start < HOLD

    def compare(self, events: list[Any]) -> Counter[str]:
        """Pairs each named edge with the last toggle before it that went its way."""
        tally: Counter[str] = Counter()
        seen: dict[Key, list[int]] = defaultdict(list)
        for event in events:
            if event["kind"] == "alarm" and event["alarm"] != "unidentified":
                key, at = (event["device"], event["class"], event["alarm"]), seconds(event["time"])
                parity = 0 if event["edge"] == "raised" else 1
                causes = [
                    n for n, when in enumerate(self.toggles.get(key, [])) if n % 2 == parity and when <= at + 0.002
                ]
                last = seen[key][-1] if seen[key] else -1
                if causes and causes[-1] > last and last % 2 != parity:
                    seen[key].append(causes[-1])
                    tally["matched"] += 1
                else:
                    tally["FALSE"] += 1
                    print("false:", event)
        for key, times in self.toggles.items():
            # An edge is also missed if the one before it was: the alarm seemed to stay as it was.
            excused = False
            for n, (start, end) in enumerate(zip(times, [*times[1:], float("inf")], strict=True)):
                if n in seen[key]:
                    excused = False
                elif excused or self.was_blind(key[0], start, end):
                    tally["unseen while down"] += 1
                    excused = not excused
                else:
                    tally["LOST"] += 1
                    print("lost:", key, n, start)
        return tally


def first_arrivals(subscriber: Subscriber, tally: Counter[str]) -> list[Any]:
    first: dict[int, bytes] = {}
    for message in subscriber.messages:
        number = message.json()["id"]
        if number in first:
            tally["repeats" if first[number] == message.payload else "ID REUSED"] += 1
        else:
            tally["OUT OF ORDER"] += number < next(reversed(first), 0)
            first[number] = message.payload
    order = {message.payload: message for message in subscriber.messages}
    return [order[payload].json() for payload in first.values()]


def judge(soak: Soak, subscriber: Subscriber) -> Counter[str]:
    soak.service.await_online()
    time.sleep(HOLD)
    last = soak.service.get("/healthz")["last_event"]
    wait_for(lambda: subscriber.messages[-1].json()["id"] >= last, "the last event", 60)
    tally: Counter[str] = Counter()
    events = first_arrivals(subscriber, tally)
    with closing(sqlite3.connect(soak.service.state / "journal.db")) as journal:
        journalled = {number for (number,) in journal.execute("SELECT id FROM events WHERE id <= ?", [last])}
    tally.update(soak.compare(events), events=len(events))
    tally["UNDELIVERED"] = len(journalled - {event["id"] for event in events})

    samples = soak.lives[-1]
    third = max(1, len(samples) // 3)
    (early_mb, early_fds), (late_mb, late_fds) = (
        [statistics.median(column) for column in zip(*part, strict=True)]
        for part in (samples[-2 * third :][:third], samples[-third:])
    )
    print(f"In the last life's middle and last third: {early_mb:.1f} and {late_mb:.1f} MB,", end=" ")
    print(f"{early_fds:.0f} and {late_fds:.0f} descriptors")
    tally["GROWTH"] = int(late_mb > early_mb + 4 or late_fds > early_fds + 4)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root)
        os.mkfifo(folder / "can0")
        gateways = ["--can", f"candump:{folder}/can0", "--devices", "hpm6:3,hgm8110,hgm8120"]
        with (
            Simulator(folder, "--calm", *gateways) as ethernet,
            Simulator(folder, "--calm", "--listen", f"pty:{folder}/port", "--devices", "hpm6,hmc6") as serial,
            Simulator(folder, "--calm", "--listen", "udp://127.0.0.1:0", "--devices", "hpm6") as datagrams,
            Simulator(folder, "--calm", "--listen", "rtu+tcp://127.0.0.1:0", "--devices", "hgm9420,hmc6") as gateway,
            Broker(folder) as broker,
            Subscriber(broker, "sgd/+/+/events") as subscriber,
        ):
            plants = [Plant(ethernet, "tcp-"), Plant(serial, "rtu-"), Plant(datagrams, "udp-"), Plant(gateway, "gw-")]
            tables = broker.table + 'keep_alive = "2s"\n' + "".join(plant.tables() for plant in plants)
            with Service(folder, tables) as service:
                service.await_online()
                soak = Soak(plants, broker, service, random.Random(options.seed))
                soak.run(options.minutes * 60)
                tally = judge(soak, subscriber)
    print(f"Upsets: {dict(soak.upsets)}\nEvents: {dict(tally)}")
    failed = not tally["matched"] or any(count for name, count in tally.items() if name.isupper())
    sys.exit("the soak failed" if failed else 0)


if __name__ == "__main__":
    main()
