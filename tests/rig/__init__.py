"""Starts sgd, its simulator and a broker on this machine, for tests and benchmarks."""

import json
import os
import queue
import signal
import socket
import subprocess
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self, TypeVar

from paho.mqtt.client import Client, MQTTMessage

ROOT = Path(__file__).resolve().parents[2]
SGD = os.environ.get("SGD_BINARY", str(ROOT / "target/release/sgd"))

T = TypeVar("T")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = 30) -> T:
    """Returns the condition's first true result. A refused connection counts as "not yet"."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if result := condition():
                return result
        except (ConnectionError, urllib.error.URLError):
            pass
        time.sleep(0.05)
    raise TimeoutError(f"waited {seconds} s for {what}")


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(url: str) -> str:
    with urllib.request.urlopen(url, timeout=90) as response:
        return str(response.read().decode())


def seconds(rfc3339: str) -> float:
    return datetime.fromisoformat(rfc3339).timestamp()


class Program:
    """A child process whose output goes to a log file. It is killed when its `with` block ends."""

    def __init__(self, command: Sequence[str | Path], log: Path, environment: dict[str, str] | None = None) -> None:
        self.command, self.log_path, self.environment = command, log, environment or {}
        self.start()

    def start(self) -> None:
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=os.environ | self.environment
            )

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def stop(self, number: signal.Signals = signal.SIGTERM) -> int:
        self.signal(number)
        return self.process.wait(30)

    def signal(self, number: signal.Signals) -> None:
        self.process.send_signal(number)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(signal.SIGKILL)


class Simulator(Program):
    """`sgd simulate`. `config` holds the [[bus]] tables that poll it."""

    def __init__(self, folder: Path, *arguments: str) -> None:
        self.turn = threading.Lock()
        listen = [] if "--listen" in arguments else ["--listen", "tcp://127.0.0.1:0"]
        super().__init__([SGD, "simulate", *listen, *arguments], folder / "simulator.log")

    def start(self) -> None:
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log)
        self.config: str = self._answer()["config"]

    def tell(self, directive: str) -> dict[str, Any]:
        assert self.process.stdin
        with self.turn:
            self.process.stdin.write(directive.encode() + b"\n")
            self.process.stdin.flush()
            return self._answer()

    def _answer(self) -> dict[str, Any]:
        assert self.process.stdout
        answer: dict[str, Any] = json.loads(self.process.stdout.readline() or '{"error": "it has ended"}')
        if "error" in answer:
            raise RuntimeError(f"the simulator: {answer['error']}\n{self.log()}")
        return answer


class Service(Program):
    """`sgd run` in a folder of its own. `tables` is its config from the first table on."""

    def __init__(
        self, folder: Path, tables: str, site: str = "yard", environment: dict[str, str] | None = None
    ) -> None:
        folder.mkdir(exist_ok=True)
        self.port, self.site = free_port(), site
        self.url = f"http://127.0.0.1:{self.port}"
        self.config, self.state = folder / "sgd.toml", folder / "state"
        self.configure(tables)
        super().__init__([SGD, "run", "--config", self.config], folder / "sgd.log", environment)

    def configure(self, tables: str) -> None:
        head = f'site = "{self.site}"\nstate_dir = "state"\n[http]\nlisten = "127.0.0.1:{self.port}"\n'
        self.config.write_text(head + tables)

    def start(self) -> None:
        super().start()
        wait_for(lambda: self.process.poll() is not None or listening(self.port), "sgd to listen")
        if self.process.poll() is not None:
            raise RuntimeError(f"sgd has ended:\n{self.log()}")

    def get(self, path: str) -> Any:
        return json.loads(fetch(self.url + path))

    def total(self, metric: str) -> float:
        """The sum of the series whose lines begin with `metric`."""
        lines = fetch(self.url + "/metrics").splitlines()
        return sum(float(line.rsplit(" ", 1)[1]) for line in lines if line.startswith(metric))

    def await_online(self) -> None:
        def all_online() -> bool:
            health = self.get("/healthz")
            return bool(health["devices_online"] == health["devices"])

        wait_for(all_online, "every device to be online", 60)


class Broker(Program):
    """mosquitto. `settings` follow its listener's line. Sessions survive a clean restart."""

    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        self.port = free_port()
        self.table = f'[mqtt]\nurl = "mqtt://127.0.0.1:{self.port}"\n'
        config = folder / "mosquitto.conf"
        config.write_text(
            f"user root\npersistence true\npersistence_location {folder}/\nmax_queued_messages 0\n"
            f"set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        super().__init__(["/usr/sbin/mosquitto", "-c", config], folder / "mosquitto.log")

    def start(self) -> None:
        super().start()
        wait_for(lambda: listening(self.port), "mosquitto to listen")


@dataclass
class Received:
    time: float
    topic: str
    payload: bytes
    qos: int
    retained: bool

    def json(self) -> Any:
        return json.loads(self.payload)


class Subscriber:
    """A subscriber with a lasting session, as a historian's would be."""

    def __init__(self, broker: Broker, topic: str, name: str = "historian") -> None:
        self.messages: list[Received] = []
        self.inbox: queue.Queue[Received] = queue.Queue()
        subscribed = threading.Event()
        self.client = Client(client_id=name, clean_session=False)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, message: self._take(message)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        wait_for(subscribed.is_set, "the subscription")

    def _take(self, message: MQTTMessage) -> None:
        received = Received(time.time(), message.topic, bytes(message.payload), message.qos, message.retain)
        self.messages.append(received)
        self.inbox.put(received)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.client.disconnect()
        self.client.loop_stop()
