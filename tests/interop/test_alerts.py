"""The alert rules and their routing, alone and then from a controller's bit to a pager."""

import json
import queue
import re
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from rig import Service, Simulator, fetch, free_port, wait_for
from rig.monitoring import CONFIGS, Server, config, hurried, prometheus

RULES = [rule for group in config("rules.yml")["groups"] for rule in group["rules"]]


def run(*command):
    done = subprocess.run(command, cwd=CONFIGS, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def pager():
    """A webhook's URL, and the queue of the paths and bodies that it gets."""
    calls = queue.Queue()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.put((self.path, json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}", calls
        server.shutdown()


def test_the_configs_are_valid():
    assert run("promtool", "check", "config", "prometheus.yml", "remote-write.yml").count("is valid") == 2


def test_the_rules_pass_their_cases():
    assert "SUCCESS" in run("promtool", "test", "rules", "rules.test.yml")


def test_every_rule_has_a_case_that_fires_and_one_that_does_not():
    checks = [check for case in config("rules.test.yml")["tests"] for check in case["alert_rule_test"]]
    covered = {(check["alertname"], bool(check["exp_alerts"])) for check in checks}
    assert covered == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}


@pytest.mark.parametrize(("severity", "receiver"), [("critical", "on-call"), ("warning", "maintenance")])
def test_routing(severity, receiver):
    found = run("amtool", "config", "routes", "test", "--config.file=alertmanager.yml", f"severity={severity}")
    assert found.strip() == receiver


def test_the_rules_name_only_metrics_that_exist(tmp_path):
    with (
        Simulator(tmp_path, "--calm", "--devices", "hgm9420") as plant,
        Service(tmp_path, f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n' + plant.config) as sgd,
    ):
        plant.tell("raise dg1 warning low_fuel_level")
        named = {name for rule in RULES for name in re.findall(r"sgd_\w+", rule["expr"])}

        def missing():
            return named - set(re.findall(r"^\w+", fetch(sgd.url + "/metrics"), re.MULTILINE))

        with suppress(TimeoutError):
            wait_for(lambda: not missing(), "every metric")
        assert missing() == set()


def test_trips_reach_the_pager_however_short(tmp_path, pager):
    url, calls = pager
    routing = tmp_path / "alertmanager.yml"
    routing.write_text((CONFIGS / "alertmanager.yml").read_text().replace("http://pager.example", url))
    command = [
        "prometheus-alertmanager",
        f"--config.file={routing}",
        f"--storage.path={tmp_path}/alertmanager",
        "--cluster.listen-address=",
    ]
    with (
        Simulator(tmp_path, "--calm", "--devices", "hpm6:2") as plant,
        Service(tmp_path, plant.config) as sgd,
        Server(command, "--web.listen-address", "/-/ready", tmp_path / "alertmanager") as alertmanager,
    ):
        settings = hurried("remote-write.yml", [sgd.port])
        settings["alerting"] = {"alertmanagers": [{"static_configs": [{"targets": [alertmanager.address]}]}]}
        with prometheus(tmp_path / "prometheus", settings) as store:
            wait_for(lambda: store.query("sum(sgd_device_up) == 2"), "a scrape of both sets")
            wait_for(lambda: store.ask("alertmanagers", {})["activeAlertmanagers"], "Alertmanager to be found")
            plant.tell("raise dg1 trip gen_reverse_power_1")
            plant.tell("pulse dg2 trip gen_reverse_power_1")
            pages = [calls.get(timeout=30) for _ in range(2)]

    assert {path for path, _ in pages} == {"/on-call"}
    alerts = [alert for _, body in pages for alert in body["alerts"]]
    assert {(a["labels"]["site"], a["labels"]["alertname"], a["annotations"]["summary"]) for a in alerts} == {
        ("yard", "GeneratorTripped", "dg1 trip: gen_reverse_power_1"),
        ("yard", "GeneratorTrippedBriefly", "dg2 had a trip between two scrapes; see its events"),
    }
