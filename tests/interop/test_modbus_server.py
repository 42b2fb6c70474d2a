"""The Modbus server against mbpoll, pymodbus and a second sgd. pymodbus plays the controllers, by their manuals."""

import json
import math
import re
import socket
import struct
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from test_modbus import ADDRESSES, bus, cable, expected, pymodbus, run, shown, words
from test_page import PHONE, browser, region  # noqa: F401

from rig import ROOT, SGD, Service, Simulator, free_port, listening, wait_for

FORMATS = {"u16": "H", "u32": "I", "f32": "f", "f64": "d"}


def served(config):
    """Each device is mirrored at its own address, and has the common map 100 above that."""
    return re.sub(r"address = (\d+)", lambda at: f"{at[0]}\nmirror_as = {at[1]}\nserve_as = {100 + int(at[1])}", config)


def server(port, settings=""):
    return f'[modbus_server]\nlisten = "tcp://127.0.0.1:{port}"\n{settings}\n'


def common_map(client, unit):
    """Decoded by the printed map. What is not known is None."""
    halves = [client.read_input_registers(start, count=125, device_id=unit).registers for start in (0, 125)]
    data, values = struct.pack(">250H", *halves[0], *halves[1]), {}
    for register in json.loads(run(SGD, "points", "--served", "--json")):
        [value] = struct.unpack_from(">" + FORMATS[register["type"]], data, 2 * register["at"])
        unknown = math.isnan(value) or value == {"u16": 2**16 - 1, "u32": 2**32 - 1}.get(register["type"])
        values[register["key"]] = None if unknown else value
    return values


def mbpoll(*arguments):
    done = subprocess.run(["mbpoll", "-1", "-0", *map(str, arguments)], capture_output=True, text=True, timeout=30)
    return re.findall(r"^\[\d+\]: \t(\S+)", done.stdout, re.MULTILINE) or done.stderr.strip()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("site"), (free_port(), free_port())
    with pymodbus("tcp", folder) as plant, cable(folder) as (plc, ours):
        links = [f"tcp://127.0.0.1:{ports[0]}", f"rtu+tcp://127.0.0.1:{ports[1]}", f"rtu:{ours}"]
        with Service(folder, f"[modbus_server]\nlisten = {links}\n" + served(bus(plant.link, ADDRESSES))) as service:
            wait_for(
                lambda: (
                    not any(
                        "unread" in device["quality"].values() or not device["online"]
                        for device in service.get("/api/devices")
                    )
                ),
                "every word",
            )
            yield SimpleNamespace(plant=plant, service=service, ports=ports, line=str(plc), link=links[0])


@pytest.fixture
def client(site):
    with ModbusTcpClient("127.0.0.1", port=site.ports[0]) as connected:
        yield connected


@pytest.mark.parametrize("way", ["tcp", "rtu+tcp", "rtu"])
def test_a_plc_gets_every_word_of_the_controller_in_blocks_of_its_own(site, way):
    client = {
        "tcp": lambda: ModbusTcpClient("127.0.0.1", port=site.ports[0]),
        "rtu+tcp": lambda: ModbusTcpClient("127.0.0.1", port=site.ports[1], framer=FramerType.RTU),
        "rtu": lambda: ModbusSerialClient(site.line),
    }[way]()
    with client:
        for model, unit in ADDRESSES.items():
            own = words(model)
            for start in range(0, len(own), 100):
                block = own[start : start + 100]

                def read(start=start, block=block, unit=unit):
                    return client.read_holding_registers(start, count=len(block), device_id=unit).registers

                assert wait_for(read, f"{model} from {start}", 10) == block


@pytest.mark.parametrize("model", ADDRESSES)
def test_the_common_map_has_the_manuals_values(client, model):
    values, manual = common_map(client, 100 + ADDRESSES[model]), expected(model)
    numbers = {key: value for key, value in manual["values"].items() if key in values and not isinstance(value, str)}
    assert len(numbers) > 20
    assert {key: values[key] for key in numbers} == {
        key: value and pytest.approx(float(value), rel=1e-7) for key, value in numbers.items()
    }
    assert values["gen.active_energy"] == manual["values"]["gen.active_energy"]
    assert values["whole.engine.starts"] == manual["values"]["engine.starts"]
    assert {key for key, value in values.items() if key.startswith("alarms.") and value} >= {
        f"alarms.{class_}" for class_, _ in manual["alarms"]
    }
    assert (values["condition"], values["alarms.active"]) == (3, len(manual["alarms"]))
    assert (values["mode"], values["meter.frequency"]) == (
        ["other", "stop", "manual", "semi_auto", "auto", "test"].index(manual["values"]["mode"]),
        None,
    )


def test_mbpoll_reads_both_maps_and_is_told_what_it_may_not(site):
    tcp, frequency = ["-p", site.ports[0], "127.0.0.1"], expected("hpm6")["values"]["gen.frequency"]
    assert mbpoll("-r", 243, *tcp) == [str(round(frequency * 100))]
    assert mbpoll("-a", 101, "-t", "3:float", "-B", "-r", 48, *tcp) == [str(frequency)]
    assert "Gateway path unavailable" in mbpoll("-a", 9, *tcp)
    assert "Illegal data address" in mbpoll("-r", 500, *tcp)
    for write in (["-t", 0, *tcp, 1], [*tcp, 1], [*tcp, 1, 2]):
        assert "Illegal function" in mbpoll(*write)
    line = ["-m", "rtu", "-b", 9600, "-P", "none", "-s", 2, site.line]
    assert "timed out" in mbpoll("-a", 9, "-o", 0.3, *line), "another device may have that address"
    assert mbpoll("-a", 101, "-r", 0, *line) == ["3"]
    assert "Illegal function" in mbpoll(*line, 1, 2)
    assert site.plant.writes == []


def test_check_says_how_old_a_mirrored_word_can_be_and_where_each_device_is(site):
    said = run(SGD, "check", "--config", site.service.config)
    assert "a mirrored word can be 200 ms old" in said and "a word is served until it is" in said
    assert ["hmc6", "3", "103", "-"] in [line.split() for line in said.splitlines()]


def test_word_1_counts_seconds(client):
    def seconds():
        return client.read_holding_registers(1, device_id=101).registers[0]

    first = seconds()
    wait_for(lambda: seconds() > first, "the next second")


def test_a_second_sgd_agrees_on_every_value_and_alarm(site, tmp_path):
    with Service(tmp_path, bus(site.link, ADDRESSES)) as second:

        def seen(service):
            return [shown(device) for device in service.get("/api/devices")]

        wait_for(lambda: seen(second) == seen(site.service), "the two to agree")
        assert all(len(device["values"]) > 100 and device["alarms"] for device in seen(second))


def test_idle_clients_and_garbage_cost_a_plc_nothing(site, client):
    assert client.read_holding_registers(0, device_id=101).registers == [3]
    connection = client.socket
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(("127.0.0.1", site.ports[0]), 30)) for _ in range(80)]
        idle[-1].sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert (idle[0].recv(1), idle[-1].recv(1)) == (b"", b"")
        assert client.read_holding_registers(0, device_id=101).registers == [3]
        assert client.socket is connection
        health = site.service.get("/healthz")["servers"][0]
        assert health["clients"] <= 64 and "not Modbus TCP" in health["last_rejection"]


def test_a_trip_and_an_outage_show_and_no_request_reaches_the_bus(tmp_path):
    port = free_port()
    busbar = '[[busbar]]\nname = "main"\nsets = ["dg1"]\nserve_as = 200\n'
    with (
        Simulator(tmp_path, "--calm", "--devices", "hpm6") as plant,
        Service(tmp_path, server(port) + served(plant.config) + busbar) as service,
        ModbusTcpClient("127.0.0.1", port=wait_for(lambda: listening(port) and port, "the server")) as client,
    ):

        def await_word(unit, address, value):
            wait_for(lambda: client.read_holding_registers(address, device_id=unit).registers == [value], f"{value}")

        await_word(101, 0, 0)
        await_word(200, 8, 1)
        assert common_map(client, 200)["bus.sets_on_line"] == 1
        before = plant.tell("stats")["requests"]["3"]
        for _ in range(1000):
            client.read_holding_registers(243, device_id=1)
        assert plant.tell("stats")["requests"]["3"] - before < 500
        plant.tell("raise dg1 trip emergency_stop")
        await_word(101, 0, 3)
        await_word(200, 8, 0)
        plant.tell("off dg1")
        await_word(101, 0, 5)
        assert client.read_holding_registers(243, device_id=1).exception_code == 0x0B
        offline = common_map(client, 101)
        assert [offline[key] for key in ("alarms.trip", "alarms.warning", "gen.frequency")] == [1, None, None]
        assert service.total("sgd_server_requests_total") > 1000


def test_a_meters_input_registers_are_mirrored(tmp_path):
    port, meter = free_port(), ROOT / "config/examples/sdm630.toml"
    with (
        Simulator(tmp_path, "--calm", "--devices", str(meter)) as plant,
        Service(tmp_path, server(port) + served(plant.config)),
    ):
        plant.tell("set all meter.frequency 49.75")
        # Eastron has the frequency at 30071.
        for unit, address in ((1, 70), (101, 152)):
            arguments = ["-a", unit, "-t", "3:float", "-B", "-r", address, "-p", port, "127.0.0.1"]
            wait_for(lambda arguments=arguments: mbpoll(*arguments) == ["49.75"], "the frequency")


def test_a_taken_port_shows_on_the_page_and_a_reload_changes_who_may_ask(tmp_path, browser):  # noqa: F811
    with Simulator(tmp_path, "--calm", "--devices", "hpm6") as plant, socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with (
            Service(tmp_path, server(port) + served(plant.config)) as service,
            browser.new_context(base_url=service.url, viewport=PHONE) as context,
        ):
            page = context.new_page()
            page.goto("/#links")
            expect(region(page, "Servers")).to_contain_text("Address already in use")
            assert service.total("sgd_server_up") == 0
            taken.close()
            wait_for(lambda: mbpoll("-a", 101, "-p", port, "127.0.0.1") == ["0"], "the server")

            service.configure(server(port, 'allow_from = ["127.0.0.2"]') + served(plant.config))
            run(SGD, "reload", str(service.process.pid))
            with ModbusTcpClient("127.0.0.1", port=port, source_address=("127.0.0.2", 0)) as allowed:
                assert allowed.read_holding_registers(0, device_id=101).registers == [0]
            assert "failed" in mbpoll("-a", 101, "-p", port, "127.0.0.1")
            expect(region(page, "Servers")).to_contain_text("127.0.0.1: its address is not in allow_from")
            page.evaluate((ROOT / "tests/js/node_modules/axe-core/axe.min.js").read_text())
            assert page.evaluate("axe.run({ resultTypes: ['violations'] })")["violations"] == []
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
