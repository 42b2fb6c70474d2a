"""What the Modbus server and the SNMP agent cost, and how fast they answer, with 32 HPM6."""

import argparse
import multiprocessing
import random
import re
import selectors
import socket
import struct
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from bench.measure import edge_delay, header, memory_mb, percentile, row
from rig import Broker, Service, Simulator, Subscriber, free_port
from rig.snmp import COMMUNITY, PASSWORD, Manager, TrapReceiver

DEVICES = 32
CLIENTS = 16
V3 = f"-v3 -l authPriv -u nms -a SHA-256 -A {PASSWORD} -x AES -X {PASSWORD}"


def served(buses: str) -> str:
    return re.sub(r'name = "dg(\d+)"', lambda at: f"{at[0]}\nmirror_as = {at[1]}\nserve_as = {100 + int(at[1])}", buses)


def ask_without_pause(port: int, duration: float) -> list[float]:
    """Each client reads 100 words of a mirror or of a common map, and asks again as soon as it has them."""
    dice, took, end = random.Random(1), [], time.monotonic() + duration
    asked: dict[socket.socket, float] = {}

    def ask(client: socket.socket) -> None:
        device = dice.randint(1, DEVICES)
        unit, start = dice.choice([(device, dice.randrange(400)), (100 + device, 0)])
        asked[client] = time.monotonic()
        client.sendall(struct.pack(">HHHBBHH", 1, 0, 6, unit, 3, start, 100))

    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        for _ in range(CLIENTS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            selector.register(client, selectors.EVENT_READ, client)
            ask(client)
        while time.monotonic() < end:
            for key, _ in selector.select():
                if len(reply := key.data.recv(260)) != 209:
                    raise RuntimeError(f"not 100 words: {reply.hex()}")
                took.append(time.monotonic() - asked[key.data])
                ask(key.data)
    return took


def trips(plant: Simulator, events: Subscriber, duration: float) -> list[float]:
    dice, found, end = random.Random(1), [], time.monotonic() + duration
    while time.monotonic() < end:
        time.sleep(dice.uniform(0, 0.1))
        found.append(edge_delay(plant, events, "raise", "dg1", "trip", "emergency_stop"))
        edge_delay(plant, events, "clear", "dg1", "trip", "emergency_stop")
    return found


def inform_lags(plant: Simulator, events: Subscriber, receiver: TrapReceiver, count: int) -> list[float]:
    """From an edge's arrival at the MQTT subscriber until snmptrapd is found to have logged it."""
    lags = []
    for verb in ["raise", "clear"] * count:
        edge_delay(plant, events, verb, "dg2", "trip", "emergency_stop")
        message = next(each for each in reversed(events.messages) if each.json().get("alarm") == "emergency_stop")
        while f"sgdEventId.0 = {message.json()['id']}\t" not in receiver.log():
            time.sleep(0.001)
        lags.append(time.time() - message.time)
    return lags[::2]


def spread(times: list[float]) -> str:
    return ", ".join(f"p{percent} {percentile(times, percent) * 1000:.1f} ms" for percent in (50, 99))


def idle_memory(folder: Path, tables: str) -> tuple[float, float]:
    """All that is resident, and the part of it that is not the program's code."""
    with Service(folder, tables) as service:
        service.await_online()
        time.sleep(5)
        return memory_mb(service, "VmRSS"), memory_mb(service, "RssAnon")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30, help="how long the trips are timed, calm and under load")
    duration = parser.parse_args().seconds
    with ExitStack() as stack:
        enter, port = stack.enter_context, free_port()
        folder = Path(enter(tempfile.TemporaryDirectory()))
        plant = enter(Simulator(folder, "--calm", "--devices", "hpm6", "--buses", str(DEVICES)))
        manager, modbus = Manager(folder), f'[modbus_server]\nlisten = "tcp://127.0.0.1:{port}"\n'
        buses = plant.config.replace("[[bus]]\n", '[[bus]]\nalarm_interval = "100ms"\n')
        header("Case", "Measured")
        without = [idle_memory(folder, buses) for _ in range(3)]
        with_both = [idle_memory(folder, manager.table + modbus + served(buses)) for _ in range(3)]
        more = [
            percentile((run[part] for run in with_both), 50) - percentile((run[part] for run in without), 50)
            for part in (0, 1)
        ]
        row(
            [
                "Both servers idle, with every set mirrored",
                f"{more[0]:.2f} MB more, of which {more[1]:.2f} MB is not code",
            ]
        )

        broker, receiver = enter(Broker(folder)), enter(TrapReceiver(folder))
        events = enter(Subscriber(broker, "sgd/+/+/events"))
        snmp = manager.table + 'username = "nms"\npassword_file = "password"\ntrap_community_file = "community"\n'
        service = enter(Service(folder, f'{snmp}traps = "{receiver.address}"\n{modbus}{broker.table}{served(buses)}'))
        service.await_online()
        time.sleep(2)
        for tool, login in (("snmpwalk", f"-v2c -c {COMMUNITY}"), ("snmpwalk", V3), ("snmpbulkwalk", V3)):
            began, objects = time.monotonic(), len(manager.walk(".1", tool, login))
            row(
                [f"`{tool} {login.split()[0]}` of everything", f"{objects} objects in {time.monotonic() - began:.2f} s"]
            )
        lags = inform_lags(plant, events, receiver, 50)
        row(["A trip's inform, after its MQTT event", f"{max(lags) * 1000:.0f} ms at most, of {len(lags)}"])
        calm = trips(plant, events, duration)
        row(["A trip to MQTT, with no client", f"{spread(calm)}, of {len(calm)}"])
        pool = enter(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        load = pool.submit(ask_without_pause, port, duration)
        loaded, took = trips(plant, events, duration), load.result()
        row([f"The same under {CLIENTS} clients", f"{spread(loaded)}, of {len(loaded)}"])
        row(["Their requests", f"{spread(took)}, at {len(took) / duration:,.0f} a second"])


if __name__ == "__main__":
    main()
