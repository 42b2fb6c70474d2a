"""What a person would see on the dashboards, as a real plant goes from healthy to tripped to unheard."""

import json
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import combinations
from types import SimpleNamespace

import pytest
import yaml

from rig import ROOT, Broker, Service, Simulator, free_port, wait_for
from rig.monitoring import DASHBOARDS, Viewer, address, bands, hurried, prometheus, rows, stat

# The first, read as a pattern, would match the second.
SITE, OTHER_SITE = "yard.1 (O'Neil)", "yard-1 O'Neil"
TRIPS, STALLS, SINGLE_PHASE, METER = 'O\'Brien "2" \\ $5', "01", "dg3", "shore"
NAMES = {"dg1": TRIPS, "dg2": STALLS, "dg4": METER}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A viewer, and a time of each act. The other site has the same names, and stays healthy."""
    folder = tmp_path_factory.mktemp("grafana")
    with ExitStack() as stack:
        enter, simulators, services = stack.enter_context, {}, {}
        broker = enter(Broker(folder))
        for number, site in enumerate([SITE, OTHER_SITE]):
            (folder / str(number)).mkdir()
            models = f"hpm6:2,hgm9420,{ROOT}/config/examples/sdm630.toml"
            simulators[site] = enter(Simulator(folder / str(number), "--calm", "--devices", models))
            tables = simulators[site].config
            for old, new in NAMES.items():
                tables = tables.replace(f'"{old}"', json.dumps(new))
            tables = tables.replace("\naddress = 3", "\naddress = 3\nrated_power = '500kW'")
            tables += "[[busbar]]\nname = 'main'\nsets = ['dg3']\n"
            tables += f'[[notify]]\nurl = "http://127.0.0.1:{free_port()}/"\n' + broker.table if site == SITE else ""
            services[site] = enter(Service(folder / str(number), tables, site))
        tell = simulators[SITE].tell
        for directive in ["dg1 gen.active_power.total 100", "dg2 gen.active_power.total 20"]:
            tell(f"set {directive}")
        tell("set dg3 gen.active_power.total 3")
        store = enter(prometheus(folder / "prometheus", hurried("prometheus.yml", [s.port for s in services.values()])))

        def once(*queries):
            for query in queries:
                wait_for(lambda query=query: store.query(query), query, 90)
            time.sleep(7)  # so that a whole step of a timeline shows it
            return time.time() - 1

        healthy = once(
            'count(changes(sgd_clock_seconds{device="01"}[1m]) > 2) == 2', "count(sgd_active_energy_joules_total) == 8"
        )
        time.sleep(5)  # a timeline's last step reaches this far past the end of its range
        tell("raise dg1 trip gen_reverse_power_1")
        tell("stall dg2")
        for directive in ["ab 0", "bc 0", "ca 0", "a 230"]:
            tell(f"set dg3 gen.voltage.{directive}")
        for directive in ["mains.normal false", "dm1.faults 1", "dm1.fault_1.spn 100"]:
            tell(f"set dg3 {directive}")
        troubled = once('sgd_device_condition{condition="stalled"} == 1', "sgd_notify_up == 0", "sgd_dm1_fault_spn > 0")
        services[SITE].stop()
        dead = once("up == 0")
        yield SimpleNamespace(viewer=enter(Viewer(store)), healthy=healthy, troubled=troubled, dead=dead)


def panels(plant, uid, end, seconds=120, site=SITE, **menus):
    return plant.viewer.open(address(uid, end, seconds, site=site, **menus))["panels"]


def test_the_json_is_what_the_generator_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "grafana/generator", tmp_path], check=True)
    written = {path.stem: json.loads(path.read_text()) for path in tmp_path.iterdir()}
    assert written == DASHBOARDS, "run: python3 grafana/generator"


def test_uids_are_stable_and_links_lead_to_them():
    uids = {dashboard["uid"] for dashboard in DASHBOARDS.values()}
    assert uids == {"sgd-plant", "sgd-generator", "sgd-alarms", "sgd-links", "sgd-fleet"}
    assert set(re.findall(r'"/d/([\w-]+)', json.dumps(DASHBOARDS))) == uids


def test_the_data_source_fits_in_beside_others_and_knows_how_often_prometheus_scrapes():
    [source] = yaml.safe_load((ROOT / "grafana/provisioning/datasources/sgd.yml").read_text())["datasources"]
    scraping = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())
    assert source["jsonData"]["timeInterval"] == scraping["global"]["scrape_interval"]
    assert source["name"] == "sgd" and not source.get("isDefault")
    assert set(re.findall(r'"prometheus", "uid": "(.*?)"', json.dumps(DASHBOARDS))) == {"${datasource}"}


@pytest.mark.parametrize("uid", DASHBOARDS)
def test_panels_are_described_and_laid_out(uid):
    dashboard = DASHBOARDS[uid]
    for panel in (panel for panel in dashboard["panels"] if panel["type"] != "row"):
        defaults = panel["fieldConfig"]["defaults"]
        assert panel["description"] and defaults["unit"], panel["title"]
        # A gap shows as a gap: no line is joined across one, and no figure is left over from before one.
        assert not defaults.get("custom", {}).get("spanNulls")
        assert panel["type"] not in ("stat", "table") or all(target["instant"] for target in panel["targets"])

    def cells(panel):
        place = panel["gridPos"]
        return {(place["x"] + x, place["y"] + y) for x in range(place["w"]) for y in range(place["h"])}

    assert not any(cells(a) & cells(b) for a, b in combinations(dashboard["panels"], 2))
    used = set(re.findall(r"\$\{?([a-z]+)", json.dumps(dashboard)))
    assert used == {variable["name"] for variable in dashboard["templating"]["list"]}


def test_a_healthy_plant_has_no_colour_and_says_that_it_has_no_alarm(plant):
    seen = panels(plant, "sgd-plant", plant.healthy)
    assert stat(seen["Output"]) == ("123.00 kW", "text")
    assert [stat(seen[title]) for title in ["sgd", "Mains"]] == [("Reporting", "text"), ("Normal", "text")]
    for title in ["Offline or stalled", "Tripped", "With warnings", "Limits passed"]:
        assert stat(seen[title]) == ("0", "text")
    assert seen["Active alarms"] == "No alarms"
    stood = bands(panels(plant, "sgd-alarms", plant.healthy)["When each alarm stood"])
    assert stood[TRIPS][-1] == stood[STALLS][-1] == "No alarms"


def test_a_trip_and_a_stall_stand_out_under_their_own_names(plant):
    seen = panels(plant, "sgd-plant", plant.troubled)
    assert [stat(seen[title]) for title in ["Tripped", "Offline or stalled"]] == [("1", "red"), ("1", "purple")]
    assert rows(seen["Active alarms"], "Device", "Alarm", "Severity") == [
        (STALLS, "-", "Stalled", "purple"),
        (TRIPS, "gen_reverse_power_1", "Trip or shutdown", "red"),
    ]
    assert bands(seen["Who runs"])[STALLS][-1] == "Not known" and METER not in bands(seen["Who runs"])
    answers = bands(panels(plant, "sgd-links", plant.troubled)["Who answers"])
    assert (answers[STALLS][-2:], answers[TRIPS][-1]) == (["Online", "Stalled"], "Online")
    assert stat(panels(plant, "sgd-alarms", plant.troubled)["Trips and shutdowns"]) == ("1", "red")


def test_a_row_leads_to_its_set_whatever_its_name(plant):
    expected = {TRIPS: [("Trip or shutdown", "red"), ("100 kW", "text")]}
    expected[STALLS] = [("Stalled", "purple"), ("Not known", "purple")]
    for row in panels(plant, "sgd-plant", plant.troubled)["Active alarms"]:
        seen = plant.viewer.open(row["Device"]["link"])["panels"]
        assert [stat(seen[title]) for title in ["Condition", "Output"]] == expected.pop(row["Device"]["text"])
    assert not expected


def test_the_link_from_all_devices_leads_to_one_set(plant):
    seen = plant.viewer.open(address("sgd-plant", plant.healthy, site=SITE, device="$__all"), "sgd")
    assert set(seen["menus"]["site"]) == {SITE, OTHER_SITE}
    assert set(seen["menus"]["device"]) == {TRIPS, STALLS, SINGLE_PHASE, METER, "main"}
    times = address("", plant.healthy).partition("?")[2]
    followed = plant.viewer.open(f"{seen['links']['Generator']}&{times}")
    assert followed["menus"]["device"][0] == STALLS and not {METER, "main"} & set(followed["menus"]["device"])
    assert stat(followed["panels"]["Output"]) == ("20 kW", "text")


def test_a_single_phase_set_shows_its_phase_voltage_its_mains_and_its_fault_codes(plant):
    seen = panels(plant, "sgd-generator", plant.troubled, device=SINGLE_PHASE)
    last = max(line["points"][-1]["time"] for line in seen["Voltage"])
    lines = {line["name"]: line["points"][-1]["text"] for line in seen["Voltage"] if line["points"][-1]["time"] == last}
    assert lines == {"Phase voltage": "230 V"}
    assert (stat(seen["Mains"]), bands(seen["State"])["Mains"]) == (("Failed", "orange"), ["Failed"])
    assert rows(seen["Engine fault codes"], "SPN") == [("100", "orange")]
    assert stat(panels(plant, "sgd-generator", plant.healthy, device=TRIPS)["Mains"]) == ("Not reported", "text")


def test_notifications_that_fail_show(plant):
    targets = bands(panels(plant, "sgd-links", plant.troubled)["Targets"])
    assert [states[-1] for name, states in targets.items() if name != "sgd"] == ["Failing"]
    other = panels(plant, "sgd-links", plant.troubled, site=OTHER_SITE)
    assert bands(other["Targets"])["Notifications"] == bands(other["Broker"])["MQTT"] == ["Not configured"]


@pytest.mark.parametrize("later", [0, 3 * 86400], ids=["at once", "days later"])
def test_without_sgd_nothing_looks_normal(plant, later):
    for uid in ["sgd-plant", "sgd-generator"]:
        seen = panels(plant, uid, plant.dead + later)
        stats = [panel["title"] for panel in DASHBOARDS[uid]["panels"] if panel["type"] == "stat"]
        assert {stat(seen[title]) for title in stats} <= {
            ("Not known", "purple"),
            ("Down", "red"),
            ("No word from sgd", "red"),
        }
        assert rows(seen["Active alarms"], "Severity") == [("No word from sgd", "red")]
    assert bands(panels(plant, "sgd-links", plant.dead + later)["Who answers"])["sgd"] == ["No word from sgd"]
    fleet = plant.viewer.open(address("sgd-fleet", plant.dead + later))["panels"]
    assert (SITE, "Not known", "Silent", "red") in rows(fleet["Sites"], "Site", "Tripped", "sgd")
    assert bands(fleet["Who reports"])[SITE][-1] == "Silent"


def test_the_other_site_is_untouched(plant):
    seen = panels(plant, "sgd-plant", plant.troubled, site=OTHER_SITE)
    assert (stat(seen["Tripped"]), seen["Active alarms"]) == (("0", "text"), "No alarms")
    fleet = plant.viewer.open(address("sgd-fleet", plant.troubled))["panels"]
    assert [row[:2] for row in rows(fleet["Busbars"], "Site", "Busbar")] == [(OTHER_SITE, "main"), (SITE, "main")]
    assert all(row["Load"]["text"].endswith("W") for row in fleet["Busbars"])
    sites = fleet["Sites"]
    assert rows(sites, "Site", "Sets", "Offline or stalled", "Tripped") == [
        (OTHER_SITE, "3", "0", "0", "text"),
        (SITE, "3", "1", "1", "red"),
    ]
    [link] = [row["Site"]["link"] for row in sites if row["Site"]["text"] == SITE]
    assert stat(plant.viewer.open(link, "Tripped")["panels"]["Tripped"]) == ("1", "red")


@pytest.mark.parametrize("uid", DASHBOARDS)
def test_every_plot_has_lines_of_its_own(plant, uid):
    seen = panels(plant, uid, plant.troubled, **({"device": SINGLE_PHASE} if uid == "sgd-generator" else {}))
    for panel in DASHBOARDS[uid]["panels"]:
        # Those by day need a whole day, and are in test_grafana_ranges.py.
        if panel["type"] in ("timeseries", "state-timeline") and "timeFrom" not in panel:
            assert not isinstance(seen[panel["title"]], str), panel["title"]
            assert all(bands(seen[panel["title"]])), panel["title"]
