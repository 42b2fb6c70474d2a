"""Toggles alarms and engines on a mixed plant, and meanwhile upsets its links, broker, clock and service."""

import random
import re
import signal
import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from bench.measure import descriptors, memory_mb
from rig import Broker, Service, Simulator, seconds
from rig.relay import Relay

ALARMS = [("warning", "input_1"), ("warning", "input_2"), ("trip", "input_3")]
# These are raised only for just over a poll: the first alone, or all together as a flood.
BRIEF = [
    (class_, f"input_{number}") for number in range(5, 9) for class_ in ("trip", "trip_and_stop", "block", "warning")
]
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
LIES = ["filler", "filler=0.1", "filler=0.1 fill=1234", "zeros", "zeros=0.1", "replay=0.1"]
KINDS = ["link fault", "lying gateway", "frozen words", "pulled cable", "dead controller", "broker stop"]
KINDS += ["broker freeze", "broker limit", "slow uplink", "clock step", "journal lock", "reload"]
KINDS += ["brief alarm", "flood"]

# A broker that drops what exceeds this rate needs a `max_rate` below it.
BROKER_RATE = 60

# The wall clock steps by whole days, so that an event's true time can be told.
DAY = 86400

# The seconds for which a set is left to run, or to rest: longer than a few upsets in a row can hide it.
SPELL = (45, 90)

Key = tuple[str, str, str]


def hold(device: str) -> float:
    """How long each of its alarms stays at least, which a healthy link is sure to see."""
    # The gateway has an HGM9420, whose second alarm of a class may wait for over 7 s.
    return 10 if device.startswith("gw-") else 5


def brief_hold(device: str) -> float:
    """Just over a poll of 0.5 s, or a CAN round of 0.8 s. The plant on TCP has both."""
    return 1.0 if device.startswith("tcp-") else 0.7


def set_clock(file: Path, offset: int) -> None:
    file.with_suffix(".new").write_text(f"{offset:+}\n")
    file.with_suffix(".new").replace(file)


@dataclass
class Plant:
    """One simulator, and the names that its devices have in the service's config."""

    simulator: Simulator
    prefix: str

    def tables(self) -> str:
        return self.simulator.config.replace(' = "dg', f' = "{self.prefix}dg')

    def devices(self) -> list[str]:
        return sorted(re.findall(r'name = "(dg\d+)"', self.simulator.config))


@dataclass
class Soak:
    plants: list[Plant]
    broker: Broker
    relay: Relay
    service: Service
    # The config without its last device's labels, and the file from which libfaketime takes the clock's offset.
    tables: str
    clock: Path
    dice: random.Random
    # The times at which each alarm was toggled, beginning with a raise.
    toggles: dict[Key, list[float]] = field(default_factory=lambda: defaultdict(list))
    # For each device, the next directive for its engine, and when that is due.
    timetable: dict[str, tuple[str, float]] = field(default_factory=dict)
    # When a plant, or with "" the service, could not be read.
    blind: list[tuple[str, float, float]] = field(default_factory=list)
    upsets: Counter[str] = field(default_factory=Counter)
    # Memory and descriptors in calm moments, for each life of the process.
    lives: list[list[tuple[float, int]]] = field(default_factory=lambda: [[]])

    def live(self, duration: float) -> None:
        end = time.time() + duration
        while time.time() < end:
            plant = self.dice.choice(self.plants)
            device, (class_, alarm) = self.dice.choice(plant.devices()), self.dice.choice(ALARMS)
            times = self.toggles[plant.prefix + device, class_, alarm]
            if not times or time.time() - times[-1] > hold(plant.prefix):
                verb = "clear" if len(times) % 2 else "raise"
                times.append(seconds(plant.simulator.tell(f"{verb} {device} {class_} {alarm}")["time"]))
                plant.simulator.tell(f"ack {device}")
            self.drive(plant, device)
            time.sleep(0.1)

    def drive(self, plant: Plant, device: str) -> None:
        name = plant.prefix + device
        verb, due = self.timetable.setdefault(name, ("stop", time.time() + self.dice.uniform(0, SPELL[0])))
        if time.time() >= due:
            plant.simulator.tell(f"{verb} {device}")
            self.timetable[name] = ("start" if verb == "stop" else "stop", time.time() + self.dice.uniform(*SPELL))

    def raise_briefly(self, alarms: list[tuple[str, str]]) -> None:
        """On a link that is swept, once it has recovered from the last upset."""
        plant = self.dice.choice([plant for plant in self.plants if plant.prefix in ("tcp-", "udp-")])
        device = self.dice.choice(plant.devices())
        self.live(2)
        for verb in ("raise", "clear"):
            for class_, alarm in alarms:
                told = plant.simulator.tell(f"{verb} {device} {class_} {alarm}")
                self.toggles[plant.prefix + device, class_, alarm].append(seconds(told["time"]))
            time.sleep(brief_hold(plant.prefix))
        plant.simulator.tell(f"ack {device}")

    def during(self, begin: Callable[[], object], end: Callable[[], object], blinds: str | None = None) -> None:
        began = time.time()
        begin()
        self.live(self.dice.uniform(2, 8))
        end()
        if blinds is not None:
            self.blind.append((blinds, began, time.time()))

    def throttle(self, setting: str, value: int) -> None:
        self.during(lambda: setattr(self.relay, setting, value), lambda: setattr(self.relay, setting, None))

    def upset(self, kind: str) -> None:
        self.upsets[kind] += 1
        plant = self.dice.choice(self.plants)

        def directives(first: str, second: str) -> None:
            self.during(lambda: plant.simulator.tell(first), lambda: plant.simulator.tell(second), plant.prefix)

        match kind:
            case "link fault":
                directives(f"fault {self.dice.choice(FAULTS)}", "fault none")
            case "lying gateway":
                directives(f"fault {self.dice.choice(LIES)}", "fault none")
            case "brief alarm":
                self.raise_briefly(BRIEF[:1])
            case "flood":
                self.raise_briefly(BRIEF)
            case "frozen words":
                directives("stall dg1", "on dg1")
            case "pulled cable":
                directives("unplug", "plug")
            case "dead controller":
                directives("off dg1", "on dg1")
            case "broker stop":
                self.during(self.broker.stop, self.broker.start)
            case "broker freeze":
                self.during(lambda: self.broker.signal(signal.SIGSTOP), lambda: self.broker.signal(signal.SIGCONT))
            case "broker limit":
                self.throttle("messages_a_second", BROKER_RATE)
            case "slow uplink":
                self.throttle("bits_a_second", 32_000)
            case "clock step":
                step = self.dice.choice([-DAY, DAY])
                self.during(lambda: set_clock(self.clock, step), lambda: set_clock(self.clock, 0))
            case "journal lock":
                with closing(sqlite3.connect(self.service.state / "journal.db", timeout=30)) as journal:
                    self.during(lambda: journal.execute("BEGIN EXCLUSIVE"), journal.rollback)
            case "reload":
                # It relabels an alarm on the last bus, which is then restarted.
                self.service.configure(self.tables + f'labels = {{ input_4 = "Edition {self.upsets[kind]}" }}\n')
                self.service.signal(signal.SIGHUP)
                self.blind.append((self.plants[-1].prefix, time.time(), time.time()))
            case "kill":
                self.during(lambda: self.service.stop(signal.SIGKILL), self.service.start, "")
                self.lives.append([])
        self.live(4)
        self.lives[-1].append((memory_mb(self.service, "VmRSS"), descriptors(self.service)))

    def run(self, duration: float) -> None:
        """Kills come in the first half only, so that the second shows whether one process grows."""
        end = time.time() + duration
        while time.time() < end:
            for kind in self.dice.sample([*KINDS, "kill"], len(KINDS) + 1):
                if time.time() < end - (duration / 2 if kind == "kill" and self.upsets[kind] else 0):
                    self.upset(kind)
