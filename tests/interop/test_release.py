"""What the releases wrote still opens, and what they offered is still there.

Each release's own program made the state folder, the dump, the JSON files and the list of interfaces.
"""

import json
import shutil
import sqlite3
import subprocess
import time
import tomllib
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import pytest
from broker_rig import Json, Site, payloads
from interfaces import Interfaces, Survey, command_line

from rig import ROOT, SGD, Broker, Service, Simulator, Subscriber, wait_for
from rig.sparkplug import Host

RELEASE = ROOT / "tests/fixtures/release-0.1.0"
NEXT_RELEASE = ROOT / "tests/fixtures/release-4801b23"
EVENTS = [json.loads(line) for line in (RELEASE / "events.jsonl").read_text().splitlines()]


def sgd(*arguments: str | Path) -> Any:
    return json.loads(subprocess.check_output([SGD, *arguments, "--json"]))


def cut_to(today: Any, released: Any) -> Any:
    """Today's JSON without the fields that have been added since."""
    if isinstance(today, dict) and isinstance(released, dict):
        return {name: cut_to(today[name], released[name]) for name in released if name in today}
    if isinstance(today, list) and isinstance(released, list) and len(today) == len(released):
        return [cut_to(*pair) for pair in zip(today, released, strict=True)]
    return today


def stored(file: str, query: str) -> list[Any]:
    with closing(sqlite3.connect(f"file:{RELEASE}/state/{file}?immutable=1", uri=True)) as database:
        return [row[0] for row in database.execute(query)]


def undelivered() -> list[Json]:
    [delivered] = stored("journal.db", "SELECT value FROM marks WHERE name = 'delivered'")
    assert 0 < delivered < EVENTS[-1]["id"]
    return [event for event in EVENTS if event["id"] > delivered]


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    """The state folder is the release's, and the trip in it still stands."""
    shutil.copytree(RELEASE / "state", tmp_path / "sgd/state")
    with Site(tmp_path) as site:
        site.buses = '[journal]\nretention = "36500d"\n' + site.buses
        site.simulator.tell("raise dg1 trip gen_reverse_power_1")
        yield site


def test_its_state_folder_opens_whole_and_is_delivered(site: Site) -> None:
    subscriber = site.subscribe()
    service = site.serve()
    assert cut_to(site.journal()[: len(EVENTS)], EVENTS) == EVENTS
    record = json.loads((RELEASE / "record.json").read_text())
    assert cut_to(service.get(f"/api/events/{record['event']}/record"), record) == record

    site.alarm("raise", "input_2")
    wait_for(lambda: any(e.get("alarm") == "input_2" for e in payloads(subscriber, "/events")), "a new event")
    published, waiting = payloads(subscriber, "/events"), undelivered()
    assert cut_to(published[: len(waiting)], waiting) == waiting
    assert [event["id"] for event in published if "record" in event] == [record["event"]], "raised again"

    def missing() -> list[Json]:
        late = [message for message in payloads(subscriber, "/values") if message.get("historical")]
        arrived = [(message["device"], message["time"], message["values"]) for message in late]
        return [update for update in backlog if (update["device"], update["time"], update["values"]) not in arrived]

    chunks = stored("backlog.db", "SELECT body FROM chunks")
    backlog = [update for chunk in chunks for update in json.loads(zlib.decompress(chunk))]
    assert len(backlog) > 10
    wait_for(lambda: not missing(), "the backlog")
    assert site.health()["problems"] == [] and not list(service.state.glob("*corrupt*"))


def test_the_state_of_the_next_release_opens_whole(tmp_path: Path) -> None:
    """Commit 4801b23 wrote it, with a trip standing and no broker. `answers.json` is what its API then gave."""
    shutil.copytree(NEXT_RELEASE / "state", tmp_path / "state")
    with (
        Simulator(tmp_path, "--calm", "--devices", "hgm9420") as plant,
        Broker(tmp_path) as broker,
        Subscriber(broker, "sgd/#") as subscriber,
    ):
        plant.tell("raise dg1 trip input_1")
        with Service(tmp_path, broker.table + plant.config) as service:
            service.await_online()
            answers = json.loads((NEXT_RELEASE / "answers.json").read_text())
            for path, answer in answers.items():
                today = service.get(path)
                if path.endswith("record"):
                    # A summary is worded anew at each reading.
                    del answer["summary"]
                assert answer and cut_to(today, answer) == answer, path
            events = next(iter(answers.values()))
            wait_for(lambda: len(payloads(subscriber, "/events")) >= len(events), "the undelivered events")
            assert payloads(subscriber, "/events")[: len(events)] == events
            wait_for(lambda: any(m.get("historical") for m in payloads(subscriber, "/values")), "the backlog")
            kinds = [(event["kind"], event.get("alarm")) for event in service.get("/api/events")]
            assert kinds.count(("alarm", "input_1")) == 1 and ("data_loss", None) not in kinds


def test_its_undelivered_events_go_out_as_sparkplug_too(site: Site) -> None:
    host, waiting = site.enter_context(Host(site.broker)), undelivered()
    site.serve(site.tables('format = "sparkplug"'))

    def heard() -> list[Json]:
        tags = [tag for device in ("dg1", "dg2") for tag in host.changes("events/last", device)]
        events = {event["id"]: event for event in (json.loads(tag.value) for tag in tags)}
        return [events[event["id"]] for event in waiting if event["id"] in events]

    wait_for(lambda: len(heard()) == len(waiting), "every event")
    assert cut_to(heard(), waiting) == waiting


def test_its_configs_and_its_documented_profile_load(tmp_path: Path, keys: Path) -> None:
    for source in RELEASE, keys:
        shutil.copytree(source, tmp_path, dirs_exist_ok=True)
    (tmp_path / "can.log").touch()
    assert [bus["link"] for bus in sgd("check", "--config", tmp_path / "sample-config.toml")] == ["rtu:/dev/ttyUSB0"]
    assert sgd("check", "--config", tmp_path / "every-key.toml")[0]["devices"] == 1
    points = {point["key"]: point for point in sgd("points", "--model", RELEASE / "documented-profile.toml")}
    assert (points["fuel.level"]["at"], points["day_tank.level"]["metric"]) == ("3500", "sgd_day_tank_level_ratio")


def test_the_next_releases_sample_config_and_example_profiles_load() -> None:
    assert sgd("check", "--config", NEXT_RELEASE / "sample-config.toml")[0]["devices"] > 0
    for example in "deep-sea.toml", "sdm630.toml":
        assert len(sgd("points", "--model", NEXT_RELEASE / example)) > 10


def test_its_dump_reads_as_it_did() -> None:
    released = json.loads((RELEASE / "dump.json").read_text())
    today = sgd("read", f"dump:{RELEASE}/dump.toml")
    for part in "values", "latched":
        assert cut_to(today[part], released[part]) == released[part]
    assert [alarm["alarm"] for alarm in today["alarms"]] == ["gen_reverse_power_1"]


def test_its_flags_points_metrics_routes_topics_and_fields_are_all_there(tmp_path: Path) -> None:
    released: Interfaces = defaultdict(set)
    for release in RELEASE, NEXT_RELEASE:
        for heading, items in tomllib.loads((release / "interfaces.toml").read_text()).items():
            released[heading] |= set(items.split())
    offline, deadline = command_line(), time.monotonic() + 90

    def missing(found: Interfaces) -> dict[str, set[str]]:
        gaps = {heading: items - found[heading] - offline[heading] for heading, items in released.items()}
        return {heading: items for heading, items in gaps.items() if items}

    assert missing(Survey(tmp_path).until(lambda found: not missing(found) or time.monotonic() > deadline)) == {}
