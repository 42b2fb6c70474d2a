"""The alert rules and their routing, alone and then from a controller's bit to a pager."""

import gzip
import json
import re
import subprocess
from contextlib import suppress
from itertools import pairwise
from urllib.request import Request, urlopen

import pytest
import yaml

from rig import Service, Simulator, fetch, free_port, wait_for
from rig.hook import Hook
from rig.monitoring import CONFIGS, Server, config, prometheus

RULES = [rule for group in config("rules.yml")["groups"] for rule in group["rules"]]


def run(*command):
    done = subprocess.run(command, cwd=CONFIGS, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def pager():
    with Hook() as hook:
        yield hook


def test_the_configs_are_valid():
    assert run("promtool", "check", "config", "prometheus.yml", "remote-write.yml").count("is valid") == 2


def test_the_rules_pass_their_cases():
    assert "SUCCESS" in run("promtool", "test", "rules", "rules.test.yml")


def test_every_rule_has_a_case_that_fires_and_one_that_does_not():
    checks = [check for case in config("rules.test.yml")["tests"] for check in case["alert_rule_test"]]
    covered = {(check["alertname"], bool(check["exp_alerts"])) for check in checks}
    assert covered == {(rule["alert"], fires) for rule in RULES if "alert" in rule for fires in (True, False)}


# Each alert's series, with its value at fault and after. `_` is no sample.
FAULTS = {
    "GeneratorTripped": ('sgd_alarm_active{device="dg1", class="trip", alarm="overspeed"}', 1, "_"),
    "GeneratorTripUnacknowledged": ('sgd_alarm_class_latched{device="dg1", class="trip"}', 1, 0),
    "GeneratorWarningStanding": ('sgd_alarm_active{device="dg1", class="warning", alarm="input_3"}', 1, "_"),
    "GeneratorBatteryLow": ('sgd_battery_voltage_volts{device="dg1"}', 11.8, 12.1),
    "GeneratorFuelLow": ('sgd_fuel_level_ratio{device="dg1"}', 0.24, 0.26),
    "GeneratorOffline": ('sgd_device_condition{device="dg1", condition="offline"}', 1, 0),
    "GeneratorGatewayStalled": ('sgd_device_condition{device="dg1", condition="stalled"}', 1, 0),
    "MainsFailed": ('sgd_flag{device="dg1", point="mains.normal"}', 0, 1),
    "SgdCannotWrite": ("sgd_journal_writable{}", 0, 1),
    "SgdCannotNotify": ('sgd_notify_up{target="pager"}', 0, 1),
}
# Forty minutes of scrapes, 10 s apart: at Fault, Sound, with the Value absent, or with sgd Down.
STORIES = {
    "flickers": "FFFFFS" * 40,
    "is mostly stale": "FVVVVV" * 40,
    "outlasts a restart of sgd": "F" * 150 + "D" * 3 + "F" * 87,
    "outlasts a dead sgd": "F" * 120 + "D" * 90 + "F" * 30,
}
# Only a value goes stale. An alarm and the device's condition are served all the time.
STALE = {"GeneratorBatteryLow", "GeneratorFuelLow", "MainsFailed"}


@pytest.mark.parametrize("story", STORIES)
def test_each_fault_gives_one_alert_that_stays_until_it_has_gone(tmp_path, story):
    scrapes = "S" * 6 + STORIES[story] + "S" * 60
    faults = {alert: fault for alert, fault in FAULTS.items() if alert in STALE or "V" not in scrapes}

    def given(series, **values):
        samples = [str(values.get(scrape, "_")) for scrape in scrapes]
        # Prometheus marks a series as stale in the first scrape that lacks it.
        marked = ["stale" if now == "_" != before else now for before, now in pairwise(["_", *samples])]
        return {"series": series.replace("{", '{job="sgd", instance="pc", '), "values": " ".join(marked)}

    def expect(query, minute, value=None):
        samples = [{"labels": f'{{alertname="{alert}"}}', "value": value} for alert in faults if value]
        return {"expr": query, "eval_time": f"{minute}m", "exp_samples": samples}

    firing = 'ALERTS{alertname!="SgdDown"}'
    case = {
        "interval": "10s",
        "input_series": [
            *(given(series, F=bad, S=good) for series, bad, good in faults.values()),
            given("up{}", F=1, S=1, V=1, D=0),
            given('sgd_device_up{device="dg1"}', F=1, S=1, V=1),
            given('sgd_alarm_class_active{device="dg1", class="trip"}', F=0, S=0, V=0),
        ],
        "promql_expr_test": [
            # One alert fires at each of the 80 evaluations in the story's last 20 minutes.
            expect(f"count by (alertname) (count_over_time({firing}[19m50s]))", 41, 1),
            expect(f"sum by (alertname) (count_over_time({firing}[19m50s]))", 41, 80),
            expect(firing, 50),
        ],
    }
    tests = {"rule_files": [str(CONFIGS / "rules.yml")], "evaluation_interval": "15s", "tests": [case]}
    (tmp_path / "case.yml").write_text(json.dumps(tests))
    assert "SUCCESS" in run("promtool", "test", "rules", tmp_path / "case.yml")


@pytest.mark.parametrize(("severity", "receiver"), [("critical", "on-call"), ("warning", "maintenance")])
def test_routing(severity, receiver):
    found = run("amtool", "config", "routes", "test", "--config.file=alertmanager.yml", f"severity={severity}")
    assert found.strip() == receiver


def test_the_rules_name_only_metrics_that_exist(tmp_path):
    peers = f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n[[notify]]\nurl = "http://127.0.0.1:{free_port()}"\n'
    with (
        Simulator(tmp_path, "--calm", "--devices", "hgm9420") as plant,
        Service(tmp_path, peers + plant.config) as sgd,
    ):
        plant.tell("raise dg1 warning low_fuel_level")
        named = {name for rule in RULES for name in re.findall(r"sgd_\w+", rule["expr"])}

        def missing():
            return named - set(re.findall(r"^\w+", fetch(sgd.url + "/metrics"), re.MULTILINE))

        with suppress(TimeoutError):
            wait_for(lambda: not missing(), "every metric")
        assert missing() == set()


@pytest.mark.parametrize("shipped", ["prometheus.yml", "remote-write.yml"])
def test_trips_reach_the_pager_however_short(tmp_path, pager, shipped):
    routing = tmp_path / "alertmanager.yml"
    routing.write_text((CONFIGS / "alertmanager.yml").read_text().replace("http://pager.example", pager.url))
    command = [
        "prometheus-alertmanager",
        f"--config.file={routing}",
        f"--storage.path={tmp_path}/alertmanager",
        "--cluster.listen-address=",
    ]
    with (
        Simulator(tmp_path, "--calm", "--devices", "hpm6:2") as plant,
        Service(tmp_path, 'public_url = "https://sgd.example/yard/"\n' + plant.config) as sgd,
        Server(command, "--web.listen-address", "/-/ready", tmp_path / "alertmanager") as alertmanager,
    ):
        addresses = {"sgd:8485": f"127.0.0.1:{sgd.port}", "alertmanager:9093": alertmanager.address}
        addresses |= {"central:8428": f"127.0.0.1:{free_port()}", "rules.yml": str(CONFIGS / "rules.yml")}
        text = re.sub("|".join(addresses), lambda found: addresses[found[0]], (CONFIGS / shipped).read_text())
        settings = yaml.safe_load(text)
        with prometheus(tmp_path / "prometheus", settings) as store:
            wait_for(lambda: store.query("sum(sgd_device_up) == 2"), "a scrape of both sets")
            wait_for(lambda: store.ask("alertmanagers", {})["activeAlertmanagers"], "Alertmanager to be found")
            plant.tell("raise dg1 trip gen_reverse_power_1")
            plant.tell("pulse dg2 trip gen_reverse_power_1")
            wait_for(lambda: len(pager.requests) >= 2, "both pages", 120)
            pages = pager.requests[:2]

    assert {page.path for page in pages} == {"/on-call"}
    alerts = [alert for page in pages for alert in page.json()["alerts"]]
    notes = {alert["labels"]["alertname"]: alert["annotations"] for alert in alerts}
    assert {name: (note["summary"], note["description"]) for name, note in notes.items()} == {
        "GeneratorTripped": ("dg1 trip: gen_reverse_power_1", "At yard"),
        "GeneratorTrippedBriefly": ("dg2 had a trip between two scrapes; see its events", "At yard"),
    }
    assert re.fullmatch(r"https://sgd.example/yard/#trip\?device=dg1&at=\d{10}", notes["GeneratorTripped"]["record"])


def test_a_scrape_is_compressed_for_whoever_offers_to_take_it_so(tmp_path):
    with Simulator(tmp_path, "--devices", "hpm6:4") as plant, Service(tmp_path, plant.config) as sgd:
        wait_for(lambda: sgd.total("sgd_battery_voltage_volts"), "values")

        def scrape(offer):
            with urlopen(Request(sgd.url + "/metrics", headers={"Accept-Encoding": offer})) as response:
                return response.headers["Content-Encoding"], response.read()

        coding, body = scrape("deflate, GZIP;q=0.8")
        text = gzip.decompress(body)
        assert coding == "gzip" and b"sgd_build_info{" in text and len(body) * 5 < len(text)
        assert [scrape(offer)[0] for offer in ["identity", "gzip;q=0"]] == [None, None]
