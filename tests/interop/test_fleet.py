"""Two sites, alike in their device names and their `instance`, writing to central stores."""

import re
import shlex
import time
from contextlib import ExitStack

import pytest

from rig import Service, Simulator, wait_for
from rig.monitoring import (
    CONFIGS,
    DASHBOARDS,
    Server,
    Store,
    Viewer,
    address,
    bands,
    config,
    hurried,
    prometheus,
    rows,
    stat,
)

POWER = {"yard": 111, "quay": 333}
BUSBAR = '[[busbar]]\nname = "main"\nsets = ["dg1", "dg2"]\n'


def victoria_metrics(folder):
    command = [
        "victoria-metrics",
        f"-storageDataPath={folder}/data",
        "-search.latencyOffset=1s",
        "-search.disableCache",
    ]
    return Store(command, "-httpListenAddr", "/health", folder)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """The stores by name. At the yard dg1 has tripped; at the quay dg2 has gone offline."""
    folder = tmp_path_factory.mktemp("fleet")
    with ExitStack() as stack:
        enter = stack.enter_context
        stores = {
            "victoria-metrics": enter(victoria_metrics(folder / "victoria")),
            "prometheus": enter(prometheus(folder / "central", {}, "--web.enable-remote-write-receiver")),
        }
        plants = {}
        for site, power in POWER.items():
            (folder / site).mkdir()
            plants[site] = enter(Simulator(folder / site, "--calm", "--devices", "hpm6:2"))
            plants[site].tell(f"set all gen.active_power.total {power}")
            sgd = enter(
                Service(
                    folder / site, f'public_url = "https://{site}.example.com/sgd"\n{plants[site].config}{BUSBAR}', site
                )
            )
            settings = hurried("remote-write.yml", [sgd.port], instance="sgd:8485")
            settings["global"]["external_labels"]["site"] = site
            settings["remote_write"] = [
                {"url": f"{store.url}/api/v1/write", "queue_config": {"batch_send_deadline": "1s"}}
                for store in stores.values()
            ]
            enter(prometheus(folder / site / "prometheus", settings))

        def await_everywhere(query):
            wait_for(lambda: all(store.query(query) for store in stores.values()), query, 60)

        await_everywhere('count(sgd_active_power_watts{source="gen"}) == 4')
        plants["yard"].tell("raise dg1 trip gen_reverse_power_1")
        plants["quay"].tell("off dg2")
        await_everywhere("sgd_alarm_active offset 3s")
        await_everywhere("sgd_device_up offset 12s == 0")
        yield stores


@pytest.fixture(params=["victoria-metrics", "prometheus"])
def store(fleet, request):
    return fleet[request.param]


@pytest.fixture
def panels(store):
    with Viewer(store) as viewer:
        yield lambda uid, **menus: viewer.open(address(uid, time.time() - 2, **menus))["panels"]


def test_a_site_sees_only_its_own_alarms_and_output(panels):
    yard, quay = panels("sgd-plant", site="yard"), panels("sgd-plant", site="quay")
    assert rows(yard["Active alarms"], "Device", "Severity") == [("dg1", "Trip or shutdown", "red")]
    assert rows(quay["Active alarms"], "Device", "Severity") == [("dg2", "Offline", "purple")]
    assert (stat(yard["Output"])[0], stat(quay["Output"])[0]) == ("222.00 kW", "333.00 kW")
    ends = {line["name"]: line["points"][-1]["time"] for line in quay["Active power"]}
    assert ends["dg2"] < ends["dg1"]


def test_the_fleet_table_tells_the_sites_apart(panels):
    assert rows(panels("sgd-fleet")["Sites"], "Site", "Sets", "Offline or stalled", "Tripped") == [
        ("quay", "2", "1", "0", "text"),
        ("yard", "2", "0", "1", "red"),
    ]


def test_the_fleet_has_each_sites_busbars_and_a_link_to_its_own_page(panels):
    seen = panels("sgd-fleet")
    assert [row[:3] for row in rows(seen["Busbars"], "Site", "Busbar", "State")] == [
        ("quay", "main", "Live"),
        ("yard", "main", "Live"),
    ]
    assert [row["Load"]["text"] for row in seen["Busbars"] if row["Site"]["text"] == "yard"] == ["111 kW"]
    links = {row["Site"]["text"]: row["Page"]["link"] for row in seen["Each site's own page"]}
    assert links == {site: f"https://{site}.example.com/sgd/" for site in POWER}


def vmagent(folder, central):
    """The shipped unit's command, with this test's folder and addresses."""
    unit = (CONFIGS / "sgd-vmagent.service").read_text().replace("\\\n", "")
    command = re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1]
    [listen] = re.findall(r"-httpListenAddr=(\S+)", command)
    assert config("remote-write.yml")["remote_write"] == [{"url": f"http://{listen}/api/v1/write"}]
    command = command.replace("central:8428", central.address).replace("/var/lib", str(folder))
    return Server(shlex.split(command), "-httpListenAddr", "/health", folder)


def test_the_shipped_set_up_loses_no_sample_to_an_outage_in_which_the_site_restarts(tmp_path):
    with ExitStack() as stack:
        enter = stack.enter_context
        plant = enter(Simulator(tmp_path, "--calm", "--devices", "hpm6"))
        sgd, central = enter(Service(tmp_path, plant.config)), enter(victoria_metrics(tmp_path / "central"))
        queue = enter(vmagent(tmp_path / "vmagent", central))
        settings = hurried("remote-write.yml", [sgd.port]) | {"remote_write": [{"url": f"{queue.url}/api/v1/write"}]}
        local = enter(prometheus(tmp_path / "local", settings))

        def trips(store):
            """Whether the trip was active, at each scrape."""
            series = store.query('sgd_alarm_class_active{class="trip"}[10m]')
            return {round(time, 3): value for each in series for time, value in each["values"]}

        def await_scrapes(value):
            wait_for(lambda: list(trips(local).values())[-3:] == [value] * 3, "three scrapes", 60)

        wait_for(lambda: trips(central), "the first samples", 60)
        central.stop()
        plant.tell("raise dg1 trip input_1")
        await_scrapes("1")
        plant.tell("clear dg1 trip input_1")
        await_scrapes("0")
        scraped = trips(local)
        for program in (local, queue):
            program.stop()
        for program in (central, queue, local):
            program.start()
        wait_for(lambda: scraped.items() <= trips(central).items(), "every sample", 60)


def test_no_query_fails_or_strays_to_the_other_site(panels):
    seen = {uid: panels(uid, site="quay") for uid in DASHBOARDS}
    assert stat(seen["sgd-alarms"]["Trips and shutdowns"]) == ("0", "text")
    assert "Trip or shutdown" not in bands(seen["sgd-alarms"]["When each alarm stood"])["dg1"]


def test_each_sites_alerts_arrive_under_its_name(store):
    firing = wait_for(lambda: store.query('ALERTS{alertname="GeneratorTripped"}'), "the alert")
    assert [(series["metric"]["site"], series["metric"]["device"]) for series in firing] == [("yard", "dg1")]
