"""The dashboards, with every query run on a Prometheus that scrapes two demos with the same device names."""

import json
import math
import re
import subprocess
import sys
from contextlib import ExitStack
from itertools import combinations

import pytest
import yaml

from rig import ROOT, SGD, Broker, Program, free_port, wait_for
from rig.monitoring import DASHBOARDS, find, hurried, interpolate, prometheus, queries

# The first, read as a pattern, would match the second.
SITE, OTHER_SITE = "yard.1", "yard-1"
# It has every quantity that the Generator dashboard shows, and a warning when dg2 trips.
DEVICE = "dg5"


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    """Prometheus, a time at which dg2 stands tripped, and the site's instance."""
    folder = tmp_path_factory.mktemp("grafana")
    ports = {SITE: free_port(), OTHER_SITE: free_port()}
    with ExitStack() as stack:
        store = stack.enter_context(prometheus(folder / "prometheus", hurried("prometheus.yml", list(ports.values()))))
        mqtt = f"mqtt://127.0.0.1:{stack.enter_context(Broker(folder)).port}"
        for site, port in ports.items():
            command = [SGD, "demo", "--site", site, "--listen", f"127.0.0.1:{port}", "--mqtt", mqtt]
            demo = stack.enter_context(Program(command, folder / f"{site}.log"))
            stack.callback(demo.stop)  # so that it removes its temporary folder
        tripped = 'count(sgd_alarm_active{class="trip"} offset 2s) == 2'
        time = wait_for(lambda: store.query(tripped), "dg2 to trip at both sites", 90)[0]["value"][0]
        yield store, time - 1, f"127.0.0.1:{ports[SITE]}"


def test_the_json_is_what_the_generator_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "grafana/generator", tmp_path], check=True)
    written = {path.stem: json.loads(path.read_text()) for path in tmp_path.iterdir()}
    assert written == DASHBOARDS, "run: python3 grafana/generator"


def test_uids_are_stable_and_links_lead_to_them():
    uids = {dashboard["uid"] for dashboard in DASHBOARDS.values()}
    assert uids == {"sgd-plant", "sgd-generator", "sgd-alarms", "sgd-links", "sgd-fleet"}
    assert set(re.findall(r'"/d/([\w-]+)', json.dumps(DASHBOARDS))) == {"sgd-plant", "sgd-generator"}


def test_grafana_is_told_how_often_prometheus_scrapes():
    [source] = yaml.safe_load((ROOT / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    scraping = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())
    assert source["jsonData"]["timeInterval"] == scraping["global"]["scrape_interval"]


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


def test_menus_list_the_sites_and_their_devices(scraped):
    store, _, _ = scraped
    expected = {"site": [OTHER_SITE, SITE], "device": [f"dg{number}" for number in range(1, 8)]}
    menus = [v for dashboard in DASHBOARDS.values() for v in dashboard["templating"]["list"] if v["type"] == "query"]
    assert menus
    for menu in menus:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", menu["query"]).groups()
        assert store.ask(f"label/{label}/values", {"match[]": interpolate(selector, SITE, "")}) == expected[label]


@pytest.mark.parametrize("query", list(queries()), ids=str)
def test_a_query_has_data_from_its_site_alone(scraped, query):
    store, time, instance = scraped
    result = query.run(store, time, SITE, DEVICE if query.dashboard == "sgd-generator" else ".*")
    values = [float(value) for series in result for _, value in series.get("values") or [series["value"]]]
    assert any(math.isfinite(value) for value in values)
    assert {series["metric"].get("instance", instance) for series in result} == {instance}
    if query.target.get("format") != "table":
        legends = [query.legend(series) for series in result]
        assert len(set(legends)) == len(legends)


def test_totals_count_one_site(scraped):
    store, time, instance = scraped

    def value(name):
        [series] = find(name).run(store, time, SITE)
        return float(series["value"][1])

    powers = store.query(f'sgd_active_power_watts{{instance="{instance}", source="gen"}}', time=time)
    assert value("sgd-plant/Output/A") == pytest.approx(sum(float(series["value"][1]) for series in powers))
    assert value("sgd-plant/Tripped/A") == 1
    assert value("sgd-alarms/Trips and shutdowns/A") == 1


def test_an_alarm_shorter_than_a_poll_is_in_the_history(scraped):
    store, time, _ = scraped
    rows = find("sgd-alarms/Most frequent/A").run(store, time, SITE)
    assert {"device": "dg1", "class": "block"} in [row["metric"] for row in rows]
