"""Other makers' devices, served by pymodbus. A model laid their words out from public drivers, not from a profile."""

import struct
from pathlib import Path
from typing import Any

import pytest
from pymodbus.constants import ExcCodes
from pymodbus.simulator import DataType, SimData, SimDevice
from test_modbus import pymodbus, read, shown, snapshot_with

from rig import ROOT, Service, Simulator, fetch, wait_for

EXAMPLES = ROOT / "config/examples"

# Eastron's register number, the float in it, and what sgd should show.
SDM630 = [
    (30001, 230.5, "voltage.a", 230.5),
    (30003, 229.9, "voltage.b", 229.9),
    (30005, float("nan"), "voltage.c", None),
    (30007, 12.34, "current.a", 12.34),
    (30011, 0.07, "current.c", 0.07),
    (30013, 2844.4, "active_power.a", 2.8444),
    (30021, 1500, "apparent_power.b", 1.5),
    (30029, -310.2, "reactive_power.c", -0.3102),
    (30031, -0.987, "power_factor.a", -0.987),
    (30053, -7012.3, "active_power.total", -7.0123),
    (30057, 7100, "apparent_power.total", 7.1),
    (30061, 930.6, "reactive_power.total", 0.9306),
    (30063, 0.99, "power_factor.average", 0.99),
    (30071, 49.98, "frequency", 49.98),
    (30073, 123456.7, "active_energy", 123456.7),
    (30075, 89.01, "reverse_active_energy", 89.01),
    (30077, 4321, "reactive_energy", 4321),
    (30205, 399.2, "voltage.ca", 399.2),
]

# GenComm's page and offset, the format and the number there, and what sgd should show.
GENCOMM = [
    (3, 4, "H", 1, "mode", "auto"),
    (3, 6, "H", 0x1C00, "", None),
    (4, 0, "H", 412, "engine.oil_pressure", 412),
    (4, 1, "h", -7, "engine.coolant_temperature", -7),
    (4, 2, "h", 0x7FFC, "engine.oil_temperature", None),
    (4, 3, "H", 0xFFFF, "fuel.level", None),
    (4, 5, "H", 273, "battery.voltage", 27.3),
    (4, 6, "H", 1502, "engine.speed", 1502),
    (4, 7, "H", 501, "gen.frequency", 50.1),
    (4, 8, "I", 2309, "gen.voltage.a", 230.9),
    (4, 18, "I", 110_002, "gen.voltage.ca", 11000.2),
    (4, 22, "I", 7215, "gen.current.b", 721.5),
    (4, 32, "i", -1250, "gen.active_power.c", -1.25),
    (4, 35, "H", 499, "mains.frequency", 49.9),
    (4, 40, "I", 0xFFFFFFFF, "mains.voltage.c", None),
    (5, 128, "H", 3, "engine.state", "running"),
    (6, 0, "i", 412_345, "gen.active_power.total", 412.345),
    (6, 21, "h", -85, "gen.power_factor.average", -0.85),
    (6, 22, "h", 824, "gen.load", 82.4),
    (7, 2, "i", -5400, "maintenance_1.remaining_time", -1.5),
    (7, 6, "I", 4321 * 3600 + 900, "engine.run_time", 4321.25),
    (7, 8, "I", 9_876_543, "gen.active_energy", 987654.3),
    (7, 16, "I", 70_001, "engine.starts", 70001),
    # From the highest four bits down: idle, low oil pressure as a shutdown, a hot engine as a warning, not fitted.
    (154, 1, "H", 0x132F, "", None),
    (154, 5, "H", 0x4111, "", None),
]

PUMP = """
model = "pump"
kind = "other"
words = ["coil:0-15", "discrete:0-7", "discrete:100-107", "input:7", "7"]
core = ["fuel.level"]
[points]
"output_{1..10}.closed" = { at = "coil:2" }
"input_1.closed" = { at = "discrete:107" }
"fuel.level" = { at = "input:7.high" }
"fuel.temperature" = { at = 7, offset = -40 }
[alarms]
warning = { words = "discrete:0-7", bits = { "discrete:1" = "low_fuel_level" } }
"""
PUMP_COILS = [address in (2, 9, 11) for address in range(16)]

EXPECTED: dict[str, dict[str, Any]] = {
    "meter": {"values": {f"meter.{key}": value for _, _, key, value in SDM630}, "alarms": []},
    "set": {
        "values": {key: value for *_, key, value in GENCOMM if key},
        "alarms": [
            ("shutdown", "low_oil_pressure"),
            ("trip_and_stop", "mains_breaker_close_failure"),
            ("warning", "high_coolant_temperature"),
        ],
    },
    "pump": {
        "values": {f"output_{n}.closed": n in (1, 8, 10) for n in range(1, 11)}
        | {"input_1.closed": True, "fuel.level": 75, "fuel.temperature": 21},
        "alarms": [("warning", "low_fuel_level")],
    },
}


def registers(size: int, numbers: list[tuple[int, str, float]]) -> list[SimData]:
    data = bytearray(2 * size)
    for address, form, number in numbers:
        struct.pack_into(f">{form}", data, 2 * address, number)
    return [SimData(0, values=list(struct.unpack(f">{size}H", data)), datatype=DataType.REGISTERS)]


def bits(values: list[bool]) -> list[SimData]:
    return [SimData(0, values=values, datatype=DataType.BITS)]


async def whole_floats_only(_function: int, _start: int, address: int, count: int, *_: Any) -> ExcCodes | None:
    return ExcCodes.ILLEGAL_ADDRESS if address % 2 or count % 2 or count > 80 else None


def devices() -> list[SimDevice]:
    none = [SimData(0, datatype=DataType.INVALID)]
    floats = registers(206, [(number - 30001, "f", value) for number, value, _, _ in SDM630])
    pages = registers(155 * 256, [(page * 256 + offset, form, raw) for page, offset, form, raw, _, _ in GENCOMM])
    inputs = bits([address in (1, 107) for address in range(112)])
    return [
        SimDevice(1, (bits([False]), bits([False]), none, floats), action=whole_floats_only),
        SimDevice(2, (bits([False]), bits([False]), pages, none)),
        SimDevice(3, (bits(PUMP_COILS), inputs, registers(8, [(7, "H", 61)]), registers(8, [(7, "H", 0x4BFF)]))),
    ]


def profiles(folder: Path) -> dict[str, Path]:
    (folder / "pump.toml").write_text(PUMP)
    return {"meter": EXAMPLES / "sdm630.toml", "set": EXAMPLES / "deep-sea.toml", "pump": folder / "pump.toml"}


def compared(name: str, snapshot: Any) -> dict[str, Any]:
    return shown(snapshot) | {"values": {key: snapshot["values"][key] for key in EXPECTED[name]["values"]}}


@pytest.mark.parametrize("kind", ["tcp", "rtu"])
def test_other_makers_devices_are_read_dumped_and_polled(kind: str, tmp_path: Path) -> None:
    with pymodbus(kind, tmp_path, devices()) as plant:
        config = f'[[bus]]\nlink = "{plant.link}"\npoll_interval = "200ms"\ntimeout = "2s"\n'
        for address, (name, profile) in enumerate(profiles(tmp_path).items(), 1):
            dump = tmp_path / f"{name}.dump"
            snapshot = read(plant.link, profile, "--address", str(address), "--save", str(dump))
            assert compared(name, snapshot) == EXPECTED[name]
            assert shown(read(f"dump:{dump}", profile)) == shown(snapshot)
            config += f'[[bus.device]]\nname = "{name}"\nmodel = "{profile}"\naddress = {address}\n'
        with Service(tmp_path, config) as service:

            def as_expected(name: str) -> bool:
                return compared(name, snapshot_with(service, name, set(EXPECTED[name]["values"]))) == EXPECTED[name]

            wait_for(lambda: all(map(as_expected, EXPECTED)), "every value and alarm")
            assert [each["kind"] for each in service.get("/api/devices")] == ["meter", "generator", "other"]
            assert 'sgd_active_power_watts{device="meter",source="meter"} -7012.3\n' in fetch(service.url + "/metrics")
            assert service.get("/api/buses")[0]["errors"]["refused"] == 0
        assert plant.writes == []


def test_the_simulator_plays_other_makers_devices(tmp_path: Path) -> None:
    models = ",".join(map(str, profiles(tmp_path).values()))
    with Simulator(tmp_path, "--calm", "--devices", models) as plant, Service(tmp_path, plant.config) as service:
        meter = snapshot_with(service, "dg1", {"meter.voltage.a"})
        assert meter["values"]["meter.voltage.a"] == pytest.approx(231, 0.01)
        plant.tell("raise dg2 shutdown overspeed")
        plant.tell("raise dg3 warning low_fuel_level")
        wanted = [[], [("shutdown", "overspeed")], [("warning", "low_fuel_level")]]
        wait_for(lambda: [shown(each)["alarms"] for each in service.get("/api/devices")] == wanted, "the alarms")
        kept = wait_for(
            lambda: service.get("/api/history?device=dg1")["series"].get("meter.voltage.a"), "a history", 90
        )
        assert kept[0]["mean"] == pytest.approx(231, 0.01)
        assert {run["device"] for run in wait_for(lambda: service.get("/api/runs"), "the set's run", 90)} == {"dg2"}
