"""A Sparkplug host on pysparkplug, which notes every breach of the session rules.

It is as strict as Eclipse Tahu's: data must carry its datatype, no device is born twice without a death, and no
alias is given out twice before the next NBIRTH. Beyond that, a device must keep its metrics for that long.
"""

import json
import threading
from dataclasses import dataclass
from typing import Any, Self

import pysparkplug as sp
from paho.mqtt.client import Client, MQTTMessage
from pysparkplug._protobuf import Payload

from rig import Broker, wait_for
from rig.relay import Relay

REBIRTH = "Node Control/Rebirth"


@dataclass
class Heard:
    kind: str
    device: str | None
    metrics: dict[str, sp.Metric]
    raw: Any


class Host:
    """`devices` holds the live values of each device that is born. Leaving the block fails on a breach.

    At a gap in the sequence it asks for a rebirth. A gap is a breach unless `relay` has dropped a message for it.
    """

    def __init__(self, broker: Broker, group: str = "sgd", relay: Relay | None = None) -> None:
        self.group, self.relay = group, relay
        self.gaps = 0
        self.heard: list[Heard] = []
        self.breaches: list[str] = []
        self.births: dict[str | None, Any] = {}
        self.devices: dict[str, dict[str, Any]] = {}
        self.names: dict[str | None, set[str]] = {}
        self.aliases: list[int] = []
        self.bd_seq: Any = None
        self.seq = 0
        self.subscribed = threading.Event()
        self.client = Client(client_id="host", clean_session=True)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe(f"spBv1.0/{group}/#", qos=1)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_disconnect = lambda *_: self._forget()
        self.client.on_message = lambda _client, _data, message: self._take(message)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        wait_for(self.subscribed.is_set, "the subscription")

    def _forget(self) -> None:
        self.births, self.devices, self.bd_seq = {}, {}, None
        self.names, self.aliases = {}, []

    def _take(self, message: MQTTMessage) -> None:
        try:
            self._follow(message)
        except Exception as breach:
            self.breaches.append(f"{message.topic}: {breach!r}")

    def _follow(self, message: MQTTMessage) -> None:
        topic = sp.Topic.from_str(message.topic)
        kind, device = str(topic.message_type), topic.device_id
        if kind.endswith("CMD"):
            return
        assert topic.edge_node_id == "yard"
        assert (message.qos, bool(message.retain)) == (int(kind == "NDEATH"), False), "QoS or retain"
        raw = Payload.FromString(message.payload)
        if kind == "NDEATH":
            metric = sp.NDeath.decode(bytes(message.payload)).bd_seq_metric
            assert not raw.HasField("seq") and len(raw.metrics) == 1 and metric.name == "bdSeq"
            if metric.value == self.bd_seq:
                self._forget()
            return self.heard.append(Heard(kind, None, {"bdSeq": metric}, raw))
        if kind != "NBIRTH" and self.bd_seq is None:
            return self.ask_for_rebirth()

        expected, self.seq = 0 if kind == "NBIRTH" else (self.seq + 1) % 256, raw.seq
        assert raw.HasField("seq")
        if raw.seq != expected:
            self.gaps += 1
            assert self.relay and self.gaps <= self.relay.dropped, f"seq {raw.seq} for {expected}"
            self._forget()
            return self.ask_for_rebirth()
        assert raw.HasField("timestamp") and all(metric.HasField("timestamp") for metric in raw.metrics)
        assert kind.endswith("BIRTH") or device in self.births, "not born"
        payload: Any = sp.Message.from_mqtt_message(message, birth=self.births.get(device)).payload
        metrics = {metric.name: metric for metric in getattr(payload, "metrics", ())}
        assert len(metrics) == len(raw.metrics), "a name is used twice"
        assert all(metric.is_null == (metric.value is None) for metric in metrics.values())
        live = {name: metric.value for name, metric in metrics.items() if not metric.is_historical}
        if kind == "NBIRTH":
            self._forget()
            assert metrics["bdSeq"].datatype == sp.DataType.INT64
            assert metrics[REBIRTH].value is False and metrics[REBIRTH].alias is None
            self.bd_seq = live["bdSeq"]
        if kind.endswith("BIRTH"):
            assert device not in self.births, "born again without a death"
            assert self.names.setdefault(device, set(metrics)) == set(metrics), "its metrics have changed"
            self.births[device] = payload
            self.aliases += [metric.alias for metric in raw.metrics if metric.HasField("alias")]
            assert len(self.aliases) == len(set(self.aliases)), "an alias is used twice"
        if kind.endswith("DATA"):
            aliased = bool(self.aliases)
            types = {metric.name: metric.datatype for metric in self.births[device].metrics}
            assert raw.metrics, "empty data"
            for name, metric in zip(metrics, raw.metrics, strict=True):
                assert (metric.HasField("alias"), metric.HasField("name")) == (aliased, not aliased), "name or alias"
                assert metric.datatype == types[name], "datatype"
        if kind == "DBIRTH":
            self.devices[str(device)] = live
        elif kind == "DDATA":
            self.devices[str(device)] = self.devices[str(device)] | live
        elif kind == "DDEATH":
            del self.births[device], self.devices[str(device)]
        self.heard.append(Heard(kind, device, metrics, raw))

    def send(self, kind: str, payload: bytes, device: str | None = None) -> None:
        self.client.publish(f"spBv1.0/{self.group}/{kind}/yard" + (f"/{device}" if device else ""), payload)

    def ask_for_rebirth(self) -> None:
        self.send("NCMD", command(REBIRTH))

    def state(self, online: bool, timestamp: int) -> None:
        payload = sp.State(timestamp, online).encode()
        self.client.publish("spBv1.0/STATE/scada", payload, qos=1, retain=True).wait_for_publish()

    def of(self, kind: str, device: str | None = None) -> list[Heard]:
        return [heard for heard in list(self.heard) if (heard.kind, heard.device) == (kind, device)]

    def changes(self, name: str, device: str = "dg1") -> list[Any]:
        return [heard.metrics[name] for heard in self.of("DDATA", device) if name in heard.metrics]

    def events(self) -> list[dict[str, Any]]:
        told = [heard.metrics.get("events/last") for heard in list(self.heard) if heard.kind == "DDATA"]
        return [json.loads(str(metric.value)) for metric in told if metric]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.client.disconnect()
        self.client.loop_stop()
        assert not self.breaches, self.breaches


def command(name: str, value: bool = True) -> bytes:
    now = sp.get_current_timestamp()
    return sp.NCmd(now, (sp.Metric(now, name, sp.DataType.BOOLEAN, value=value),)).encode(include_dtypes=True)
