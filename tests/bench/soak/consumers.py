"""Everybody else who uses the service meanwhile: a PLC, a network monitor, readers of the journal, a person who
accepts every other trip, and the target of an escalation."""

import socket
import struct
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any

from rig import Service, fetch, free_port, wait_for
from rig.hook import Hook
from rig.snmp import Manager, TrapReceiver
from rig.users import KEYS, add_user, post

AFTER = 20
BUSBAR = '[[busbar]]\nname = "main"\nsets = ["tcp-dg1", "tcp-dg2", "tcp-dg3", "tcp-dg4", "tcp-dg5"]\n'
READS = ["/metrics", "/api/plant", "/api/events?newest=true", "/api/trips?newest=true&limit=20", "/api/report"]


class Consumers(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.manager, self.receiver = Manager(folder), self.enter_context(TrapReceiver(folder))
        self.chief, self.modbus_port = self.enter_context(Hook()), free_port()
        self.done, self.tally, self.last_seen = threading.Event(), Counter[str](), 0
        self.callback(self.done.set)

    def tables(self, others: str) -> str:
        """The whole config from its keys of [http] on."""
        servers = f'{self.manager.table}traps = "{self.receiver.address}"\n'
        servers += f'[modbus_server]\nlisten = "tcp://127.0.0.1:{self.modbus_port}"\n'
        others = others.replace('name = "tcp-dg1"', 'name = "tcp-dg1"\nmirror_as = 1\nserve_as = 101')
        chief = self.chief.table(f'after = "{AFTER}s"')
        return f"{KEYS}open_reading = true\n{servers}{chief}{BUSBAR}{others}"

    def start(self, service: Service) -> None:
        self.service = service
        add_user(service, "duty")
        for work, pause in (self.read_registers, 0.2), (self.walk, 10), (self.read_pages, 10), (self.accept, 1):
            threading.Thread(target=self.repeat, args=(work, pause), daemon=True).start()

    def repeat(self, work: Callable[[], None], pause: float) -> None:
        while not self.done.wait(pause):
            # The service is killed now and then, and its journal is locked.
            with suppress(OSError, HTTPException, RuntimeError):
                work()
                self.tally[work.__name__] += 1

    def read_registers(self) -> None:
        with socket.create_connection(("127.0.0.1", self.modbus_port), timeout=10) as plc:
            for unit in 1, 101:
                plc.sendall(struct.pack(">HHHBBHH", 1, 0, 6, unit, 3, 0, 100))
                plc.recv(260)

    def walk(self) -> None:
        self.manager.walk(tool="snmpbulkwalk")

    def read_pages(self) -> None:
        for path in READS:
            fetch(self.service.url + path)

    def accept(self) -> None:
        for event in self.service.get(f"/api/events?after={self.last_seen}&class=trip&kind=alarm"):
            self.last_seen = event["id"]
            if event.get("record") == event["id"] and event["id"] % 2:
                post(self.service, "duty", f"/api/events/{event['id']}/accept", {})

    def judge(self, events: list[Any]) -> Counter[str]:
        """Each edge must reach the monitor. A trip must escalate unless it was accepted in time, and only then."""
        self.done.set()
        edges = {event["id"] for event in events if event["kind"] == "alarm"}
        accepted = self.service.get("/api/events?kind=accepted&limit=10000")
        waits = {}
        for trip in (event for event in events if "record" in event):
            own = [each for each in accepted if each["trip"] == trip["record"] and each["id"] > trip["id"]]
            times = [each["accepts"]["steady_ms"] / 1000 + each["seconds"] for each in own]
            waits[trip["id"]] = min(times, default=float("inf")) - trip["steady_ms"] / 1000

        def uninformed() -> set[int]:
            return edges - {int(each["sgdEventId"]) for each in self.receiver.received() if "sgdEventId" in each}

        def unescalated() -> set[int]:
            return {trip for trip, wait in waits.items() if wait == float("inf")} - {
                e["id"] for e in self.chief.events()
            }

        with suppress(TimeoutError):
            wait_for(lambda: not uninformed() and not unescalated(), "the last ones", 120)
        escalated = waits.keys() & {event["id"] for event in self.chief.events()}
        faults = {
            "UNINFORMED": len(uninformed()),
            "UNESCALATED": len(unescalated()),
            "ESCALATED IN VAIN": sum(waits[trip] < AFTER - 1 for trip in escalated),
        }
        return Counter({"accepted": len(accepted), "escalated": len(escalated), **self.tally, **faults})
