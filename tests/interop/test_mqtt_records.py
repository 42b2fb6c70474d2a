"""Trip records, runs, outages and blackouts reach the shore office, through mosquitto."""

import signal

from rig import Broker, Service, Simulator, Subscriber, wait_for
from rig.relay import Relay

BUSBAR = '[[busbar]]\nname = "main"\nsets = ["dg1"]\n'


def merge(whole, part):
    for key, value in part.items():
        if isinstance(value, dict):
            merge(whole.setdefault(key, {}), value)
        else:
            whole[key] = whole.get(key, []) + value if isinstance(value, list) else value


def complete(office, topic):
    """What has come whole on a topic, put together as docs/integrator/mqtt.md says."""
    parts, found = {}, []
    for part in (message.json() for message in office.messages if message.topic == f"sgd/yard/{topic}"):
        parts.setdefault((part.get("event", part.get("start")), part.pop("parts")), {})[part.pop("part")] = part
    for (_, count), numbered in parts.items():
        if len(numbered) == count:
            found.append({})
            for number in sorted(numbered):
                merge(found[-1], numbered[number])
    return found


def test_each_record_arrives_whole_through_an_outage_a_kill_and_a_refusal(tmp_path):
    with (
        Simulator(tmp_path, "--calm", "--devices", "hpm6", "--devices", "hgm9420") as plant,
        Broker(tmp_path) as broker,
        Subscriber(broker, "sgd/#") as office,
        Relay(broker) as uplink,
    ):
        uplink.up = False
        buses = plant.config.replace('model = "hgm9420"', 'model = "hgm9420"\nrequest_gap = "0ms"')
        with Service(tmp_path, uplink.table + buses + BUSBAR) as service:

            def await_log(path, condition):
                return wait_for(lambda: list(filter(condition, service.get(path))), path, 60)

            wait_for(lambda: service.get("/api/devices/main")["values"].get("bus.live"), "the busbar")
            wait_for(lambda: service.get("/api/devices/dg2")["values"].get("mains.normal"), "the mains")
            plant.tell("set dg2 mains.normal false")
            plant.tell("raise dg2 shutdown emergency_stop")
            plant.tell("raise dg1 trip_and_stop emergency_stop")
            await_log("/api/events?device=main&alarm=blackout", bool)
            await_log("/api/outages?device=dg2", bool)
            plant.tell("set dg2 mains.normal true")
            await_log("/api/runs?device=dg1", lambda run: run["end"])
            for directive in ("clear dg1 trip_and_stop emergency_stop", "ack dg1", "start dg1"):
                plant.tell(directive)
            [blackout] = await_log("/api/outages?device=main", lambda outage: outage["end"])
            [trip] = service.get("/api/events?device=dg1&alarm=emergency_stop")[:1]
            wait_for(lambda: service.get(f"/api/events/{trip['id']}/record")["complete"], "the record")

            # A run is final once the next has ended, or else after some minutes.
            plant.tell("raise dg1 trip_and_stop input_1")
            await_log("/api/runs?device=dg1", lambda run: run["end"] and run["trips"][0]["alarm"] == "input_1")

            service.stop(signal.SIGKILL)
            uplink.up, uplink.hangs_up_on = True, lambda topic: topic.endswith("/records")
            service.start()
            wait_for(lambda: "refuses records topics" in str(service.get("/healthz")["faults"]), "the refusal", 60)
            uplink.hangs_up_on = lambda _: False
            topics = ["dg1/records", "main/records", "dg1/runs", "dg2/outages", "main/blackouts"]
            wait_for(lambda: all(complete(office, topic) for topic in topics), "every record", 90)

            [record, *_], stored = complete(office, "dg1/records"), service.get(f"/api/events/{trip['id']}/record")
            for event in stored["events"]:
                del event["severity"]
            assert record == stored | {"site": "yard"} and len(record["samples"]) > 10
            assert max(len(message.payload) for message in office.messages if "/records" in message.topic) <= 4096
            assert complete(office, "main/blackouts") == [blackout | {"site": "yard", "kind": "outage"}]
            assert [(run["outcome"], run["trips"][0]["alarm"]) for run in complete(office, "dg1/runs")] == [
                ("tripped", "emergency_stop")
            ]
