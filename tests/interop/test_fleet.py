"""Two sites, alike in their device names and their `instance`, writing to central stores."""

import time
from contextlib import ExitStack

import pytest

from rig import Service, Simulator, wait_for
from rig.monitoring import Store, config, find, hurried, prometheus, queries

POWER = {"yard": 111, "quay": 222}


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
            sgd = enter(Service(folder / site, plants[site].config, site))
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
        await_everywhere("sgd_device_up offset 3s == 0")
        yield stores


@pytest.fixture(params=["victoria-metrics", "prometheus"])
def store(fleet, request):
    return fleet[request.param]


def values(store, name, site, label):
    result = find(name).run(store, time.time() - 2, site)
    return {series["metric"].get(label): float(series["value"][1]) for series in result}


def test_a_site_sees_only_its_own_alarms(store):
    assert values(store, "sgd-plant/Active alarms/A", "yard", "alarm") == {"gen_reverse_power_1": 3}
    assert values(store, "sgd-plant/Active alarms/A", "quay", "alarm") == {}


def test_output_is_one_sites_and_leaves_out_an_offline_set(store):
    assert values(store, "sgd-plant/Output/A", "yard", "device") == {None: 2 * 1000 * POWER["yard"]}
    assert values(store, "sgd-plant/Output/A", "quay", "device") == {None: 1000 * POWER["quay"]}


def test_an_offline_sets_line_ends(store):
    result = find("sgd-plant/Active power/A").run(store, time.time() - 2, "quay")
    ends = {series["metric"]["device"]: series["values"][-1][0] for series in result}
    assert ends["dg2"] < ends["dg1"]


def test_the_fleet_table_tells_the_sites_apart(store):
    assert values(store, "sgd-fleet/Sites/A", "", "site") == {"yard": 2, "quay": 2}
    assert values(store, "sgd-fleet/Sites/C", "", "site") == {"yard": 0, "quay": 1}
    assert values(store, "sgd-fleet/Sites/E", "", "site") == {"yard": 1, "quay": 0}


def test_no_query_fails_or_strays_to_the_other_site(store):
    sites = set()
    for query in queries():
        result = query.run(store, time.time() - 2, "yard", "dg1")
        if query.dashboard != "sgd-fleet":
            sites |= {series["metric"].get("site") for series in result}
    assert sites == {"yard", None}


def test_the_rules_name_the_right_site_in_a_central_store(store):
    rules = [rule for group in config("rules.yml")["groups"] for rule in group["rules"]]
    found = {
        (rule["alert"], series["metric"]["site"], series["metric"].get("device"))
        for rule in rules
        for series in store.query(rule["expr"])
    }
    assert found == {("GeneratorTripped", "yard", "dg1"), ("GeneratorOffline", "quay", "dg2")}
