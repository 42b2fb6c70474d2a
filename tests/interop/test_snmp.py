"""The SNMP agent and its notifications against Net-SNMP, libsmi and snmp_exporter."""

import json
import signal
import socket
import subprocess
import zlib
from types import SimpleNamespace

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from test_modbus import dump, expected, run, words

from rig import ROOT, SGD, Service, Simulator, fetch, wait_for
from rig.monitoring import Server
from rig.snmp import COMMUNITY, MIB, PASSWORD, Manager, TrapReceiver, mib_path, secrets

USER = 'username = "nms"\npassword_file = "password"\n'
LOGIN = f"-v3 -l authPriv -u nms -a SHA-256 -A {PASSWORD} -x AES -X {PASSWORD}"
IMPATIENT = "-t 0.3 -r 0"
LABEL = 'Læk i "bund" $(x) \\'


def index(name):
    return zlib.crc32(name.encode()) & 0x7FFFFFFF


def await_agent(service):
    wait_for(lambda: "serving SNMP" in service.log(), "the agent")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """`dg1` has the manual's words, with its alarms. `dead` never answers."""
    folder = tmp_path_factory.mktemp("site")
    manager = Manager(folder)
    buses = f"""
        [[bus]]
        link = "{dump(folder / "dump.toml", "hpm6", words("hpm6"))}"
        device = [{{ name = "dg1", model = "hpm6", address = 1 }}]
        [[bus]]
        link = "rtu:{folder}/unplugged"
        device = [{{ name = "dead", model = "hpm6", address = 1 }}]
    """
    with Service(folder, manager.table + USER + 'location = "Engine room"\n' + buses) as service:
        await_agent(service)
        wait_for(
            lambda: (
                [device["online"] or device.get("error") for device in service.get("/api/devices")].count(None) == 0
            ),
            "polls",
        )
        yield SimpleNamespace(manager=manager, service=service)


@pytest.mark.parametrize("oid", [None, "1.3.6.1.4.1.32473"])
def test_the_mib_is_clean_under_smilint(tmp_path, oid):
    (tmp_path / "SGD-MIB").write_text(run(SGD, "snmp", "mib", "--oid", oid) if oid else MIB.read_text())
    command = ["/usr/bin/smilint", "-l", "6", "-s", tmp_path / "SGD-MIB"]
    done = subprocess.run(command, env={"SMIPATH": mib_path()}, capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "SGD-MIB" in line]) == (0, [])


def test_a_walk_with_no_start_gives_the_system_group(site):
    lines = site.manager.run("snmpwalk").stdout.splitlines()
    assert len(lines) == 7
    assert lines[4:6] == ["SNMPv2-MIB::sysName.0 = STRING: yard", "SNMPv2-MIB::sysLocation.0 = STRING: Engine room"]


def test_a_walk_shows_the_manuals_values_and_alarms_and_nothing_of_a_dead_set(site):
    assert "Wrong Type" not in site.manager.run("snmpwalk", "sgdMIB").stdout
    seen, manual = site.manager.walk(), expected("hpm6")
    dg1, dead = index("dg1"), index("dead")
    for name, key, unit, times in [
        ("GenFrequency", "gen.frequency", "Hz", 1),
        ("GenActivePowerTotal", "gen.active_power.total", "kW", 1),
        ("EngineCoolantTemperature", "engine.coolant_temperature", "degrees C", 1),
        ("GenActiveEnergy", "gen.active_energy", "Wh", 1000),
        ("EngineRunTime", "engine.run_time", "s", 3600),
    ]:
        number, shown_unit = seen[f"sgd{name}.{dg1}"].split(" ", 1)
        assert (float(number), shown_unit) == (pytest.approx(manual["values"][key] * times), unit)
    assert [seen[f"sgdDeviceCondition.{row}"] for row in (dg1, dead)] == ["tripped", "offline"]
    of_the_dead = {name: value for name, value in seen.items() if name.endswith(f".{dead}")}
    values = {name: value for name, value in of_the_dead.items() if not name.startswith("sgdDevice")}
    assert values == {f"sgdReadiness.{dead}": "unknown"}

    def column(name):
        return [value for instance, value in seen.items() if instance.startswith(f"{name}.")]

    alarms = zip(column("sgdAlarmClass"), column("sgdAlarmId"), strict=True)
    assert sorted((class_.lower(), alarm) for class_, alarm in alarms) == sorted(
        (class_.replace("_", ""), alarm) for class_, alarm in manual["alarms"]
    )
    parts = dict(zip(column("sgdPartName"), column("sgdPartHealthy"), strict=True))
    assert [name.split("/")[-1] for name, healthy in parts.items() if healthy == "no"] == ["unplugged"]
    assert parts["journal"] == "yes"


@pytest.mark.parametrize("tool", ["snmpwalk", "snmpbulkwalk"])
def test_v3_and_bulk_requests_see_the_same(site, tool):
    assert site.manager.walk("sgdValueTable", tool, LOGIN) == site.manager.walk("sgdValueTable")


@pytest.mark.parametrize(
    ("login", "told", "noted"),
    [
        ("-v2c -c public", "Timeout", "community is wrong"),
        (f"-v1 -c {COMMUNITY}", "Timeout", "SNMPv1"),
        (LOGIN.replace("nms", "other"), "Unknown user name", "user name"),
        (LOGIN.replace(f"-A {PASSWORD}", "-A wrong-horse"), "Authentication failure", "its password"),
        (LOGIN.replace("SHA-256", "SHA"), "Authentication failure", "`auth` protocol"),
        (LOGIN.replace(f"-X {PASSWORD}", "-X wrong-horse"), "Decryption error", "privacy password"),
        (LOGIN.replace("authPriv", "authNoPriv"), "Unsupported security level", "authPriv"),
        ("-v3 -l noAuthNoPriv -u nms", "Unsupported security level", "authPriv"),
    ],
)
def test_a_wrong_login_gets_nothing_and_the_health_says_why(site, login, told, noted):
    done = site.manager.run("snmpget", "sysName.0", login=f"{login} {IMPATIENT if told == 'Timeout' else ''}")
    assert (done.stdout, told in done.stderr) == ("", True), done.stderr
    wait_for(lambda: noted in (site.service.get("/healthz")["servers"][0]["last_rejection"] or ""), "the reason")
    assert not any(secret in site.service.log() for secret in (COMMUNITY, PASSWORD))


def test_nothing_can_be_set_and_malformed_packets_cost_only_themselves(site):
    assert "notWritable" in site.manager.run("snmpset", "sysLocation.0", "s", "Bridge").stderr
    before = site.service.get("/healthz")["servers"][0]["rejected"]
    host, port = site.manager.address.split(":")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for packet in (b"", b"\x30", b"\x30\x84\xff\xff\xff\xff", b"\x30\x80" * 30_000):
            sender.sendto(packet, (host, int(port)))
    assert site.manager.walk("sysLocation") == {"sysLocation.0": "Engine room"}
    assert site.service.get("/healthz")["servers"][0]["rejected"] == before + 4


def test_snmp_exporter_turns_the_tables_into_metrics(site, tmp_path):
    module = yaml.safe_load((ROOT / "deploy/snmp/snmp_exporter.yml").read_text())["modules"]["sgd"]
    if "0.21" in subprocess.getoutput("prometheus-snmp-exporter --version"):
        settings = {"sgd": module | {"version": 2, "auth": {"community": COMMUNITY}}}
    else:
        settings = {"modules": {"sgd": module}, "auths": {"public_v2": {"version": 2, "community": COMMUNITY}}}
    (tmp_path / "snmp.yml").write_text(json.dumps(settings))
    command = ["prometheus-snmp-exporter", f"--config.file={tmp_path}/snmp.yml"]
    with Server(command, "--web.listen-address", "/metrics", tmp_path) as exporter:
        text = fetch(f"{exporter.url}/snmp?module=sgd&target={site.manager.address}")
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    def by(label, name):
        return {sample.labels[label]: sample.value for sample in samples if sample.name == name}

    manual = expected("hpm6")
    assert by("device", "sgdDeviceCondition") == {"dg1": 3, "dead": 5}
    assert by("device", "sgdGenFrequency") == {"dg1": manual["values"]["gen.frequency"]}
    assert by("device", "sgdGenActivePowerTotal") == {"dg1": manual["values"]["gen.active_power.total"]}
    assert set(by("alarm", "sgdAlarmClass")) == {alarm for _, alarm in manual["alarms"]}
    assert by("part", "sgdPartHealthy")["journal"] == 1


def test_a_reload_and_a_restart_keep_the_rows_and_the_engine(tmp_path):
    manager = Manager(tmp_path)
    engine = ".1.3.6.1.6.3.10.2.1"
    with (
        Simulator(tmp_path, "--calm", "--devices", "hpm6:2") as plant,
        Service(tmp_path, manager.table + USER + plant.config) as service,
    ):

        def reload(settings, buses=plant.config):
            service.configure(manager.table + USER + settings + buses)
            run(SGD, "reload", str(service.process.pid))

        names, (identity, boots, *_) = manager.walk("sgdDeviceName"), manager.walk(engine).values()
        reload('allow_from = ["127.0.0.2"]\n')
        for login in (LOGIN, f"-v2c -c {COMMUNITY}"):
            assert "Timeout" in manager.run("snmpget", "sysName.0", login=f"{login} {IMPATIENT}").stderr
        assert manager.walk("sgdDeviceName", login=f"{LOGIN} --clientaddr=127.0.0.2") == names

        reload('auth = "SHA-512"\nprivacy = "AES-256"\n', plant.config.replace('"dg1"', '"port"\nwas = ["dg1"]'))
        strong = LOGIN.replace("SHA-256", "SHA-512").replace("AES", "AES-256")
        assert manager.walk("sgdDeviceName", login=strong) == names | {f"sgdDeviceName.{index('dg1')}": "port"}
        assert list(manager.walk(engine).values())[:2] == [identity, boots]
        service.stop(signal.SIGKILL)
        service.start()
        assert list(manager.walk(engine, login=strong).values())[:2] == [identity, str(int(boots) + 1)]

        reload('oid = "1.3.6.1.4.1.32473"\n')
        assert list(manager.walk(".1.3.6.1.4.1.32473.1.1.1").values()) == ['"yard"']


def edges(receiver):
    """Each notification once, without the repeats that an inform may have."""
    once = {told["sgdEventId"]: told for told in receiver.received()}
    return [(told["snmpTrapOID"], told["sgdEventDevice"], told.get("sgdEventAlarm")) for told in once.values()]


@pytest.mark.parametrize("informs", ["true", "false"])
@pytest.mark.parametrize("version", ["v2c", "v3"])
def test_an_alarm_edge_reaches_snmptrapd_with_its_device_class_id_and_text(tmp_path, version, informs):
    secrets(tmp_path)
    with Simulator(tmp_path, "--calm", "--devices", "hpm6") as plant, TrapReceiver(tmp_path) as receiver:
        login = USER if version == "v3" else 'community_file = "community"\n'
        table = f'[snmp]\ntraps = "{receiver.address}"\ninforms = {informs}\n{login}'
        with Service(tmp_path, f"{table}{plant.config}labels.input_1 = {json.dumps(LABEL)}\n") as service:
            service.await_online()
            if version == "v3":
                # A plain trap is signed for the sender's engine, and an inform for the receiver's.
                engine = wait_for(lambda: service.log().partition("engine id is ")[2].split("\n")[0], "the engine id")
                user = f"{'' if informs == 'true' else f'-e {engine}'} nms SHA-256 {PASSWORD} AES"
                (tmp_path / "snmptrapd.conf").write_text(f"createUser {user}\nauthUser log nms priv\n")
                receiver.stop()
                receiver.start()
            plant.tell("raise dg1 trip input_1")
            [told, *_] = wait_for(receiver.received, "the notification")
            [event] = service.get("/api/events?alarm=input_1")
            assert told | {"sysUpTime": ""} == {
                "sysUpTime": "",
                "snmpTrapOID": "sgdAlarmRaised",
                "sgdEventId": str(event["id"]),
                "sgdEventTime": event["time"],
                "sgdEventSite": "yard",
                "sgdEventDevice": "dg1",
                "sgdEventDeviceIndex": str(index("dg1")),
                "sgdEventSeverity": "critical",
                "sgdEventText": LABEL,
                "sgdEventClass": "trip",
                "sgdEventAlarm": "input_1",
                "sgdEventSilenced": "no",
            }


def test_informs_wait_through_an_outage_and_a_kill_and_hold_up_no_other_receiver(tmp_path):
    secrets(tmp_path)
    (tmp_path / "other").mkdir()
    with (
        Simulator(tmp_path, "--calm", "--devices", "hpm6:2") as plant,
        TrapReceiver(tmp_path) as away,
        TrapReceiver(tmp_path / "other") as present,
        Service(
            tmp_path, f'[snmp]\ntraps = {[away.address, present.address]}\ncommunity_file = "community"\n{plant.config}'
        ) as service,
    ):
        service.await_online()
        away.stop()
        story = {
            "raise dg1 trip input_1": ("sgdAlarmRaised", "dg1", "input_1"),
            "clear dg1 trip input_1": ("sgdAlarmCleared", "dg1", "input_1"),
            "off dg2": ("sgdDeviceLost", "dg2", None),
            "on dg2": ("sgdDeviceBack", "dg2", None),
        }
        for directive, edge in story.items():
            plant.tell(directive)
            wait_for(lambda edge=edge: edge in edges(present), directive)
        wait_for(lambda: "does not answer" in str(service.get("/healthz")["faults"]), "the fault")
        assert service.get("/healthz")["notify"][0]["waiting"] >= len(story)
        service.stop(signal.SIGKILL)
        service.start()
        away.start()
        wait_for(lambda: len(edges(away)) >= len(story), "what it has missed")
        assert edges(away) == list(story.values())
        wait_for(lambda: not service.get("/healthz")["faults"], "the fault to end")
