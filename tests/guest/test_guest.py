"""The package on a real systemd and kernel. The tests share one guest, and each starts its own service."""

import json
import os
import re
import struct
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from machine import Guest

from rig import ROOT, Simulator, free_port, wait_for

CONFIG = "/etc/sgd/sgd.toml"
EXAMPLES = "/usr/share/doc/sgd/examples/systemd"
GATEWAY = 0x41

# Frames laid out as in the SG485-2CAN manual, by number, and what they mean.
FRAMES = {
    1: bytes([0b11, 0b10, 0b1, 0, 0, 0, 0, 0]),  # common alarm and shutdown; auto; emergency stop
    22: struct.pack("<H6x", 5001),
    28: struct.pack("<4xi", -415),
    36: struct.pack("<4xHH", 1500, 276),
    38: struct.pack("<4xh2x", 83),
    58: struct.pack("<4H", 24, 8, 13, 2),
}
VALUES = {
    "mode": "auto",
    "gen.frequency": 50.01,
    "gen.active_power.total": -41.5,
    "engine.speed": 1500,
    "battery.voltage": 27.6,
    "engine.coolant_temperature": 83,
}


def bus(link: str, name: str, model: str, address: int, more: str = "") -> str:
    device = f'[[bus.device]]\nname = "{name}"\nmodel = "{model}"\naddress = {address}\n'
    return f'[[bus]]\nlink = "{link}"\n{more}\n{device}'


CAN_BUS = bus("can:vcan0", "emergency", "hgm8120", GATEWAY)
# Emulation on a busy machine is slow to answer.
ONBOARD_BUS = bus("rtu:/dev/ttyS1", "dg1", "hpm6", 1, 'timeout = "3s"')
USB_BUS = bus("rtu:/dev/rs485", "dg1", "hpm6", 1, 'timeout = "3s"')


def broadcast(rounds: int) -> list[tuple[float, str]]:
    """A gateway's 80 frames every 800 ms. Its clock, in frame 59, has to tick."""
    frames = []
    for tick in range(rounds * 80):
        number, time = tick % 80 + 1, tick / 100
        clock = struct.pack("<3H2x", 12, *divmod(int(time), 60))
        data = clock if number == 59 else FRAMES.get(number, bytes(8))
        frames.append((time, f"{0x18001000 + (number << 16) + GATEWAY:08X}#{data.hex().upper()}"))
    return frames


# 1500 r/min fifty times a second; each second 400 kPa of oil pressure, and the red lamp with SPN 100, FMI 1.
ECU_RATES = {"0CF00400#FFFFFFE02EFFFFFF": 50, "18FEEF00#FFFFFF64FFFFFFFF": 1, "18FECA00#10FF64000101FFFF": 1}
WITH_ECU = sorted(
    broadcast(30) + [(tick / rate, frame) for frame, rate in ECU_RATES.items() for tick in range(24 * rate)]
)


def build_archive(folder: Path) -> Path:
    """Two revisions of the package, and the logs for canplayer."""
    builds = {
        revision: subprocess.Popen(
            [ROOT / "deploy/build-deb", folder], env=os.environ | {"DEB_REVISION": revision}, stdout=subprocess.PIPE
        )
        for revision in "12"
    }
    with tarfile.open(folder / "files.tar", "w") as archive:
        for revision, build in builds.items():
            package = build.communicate()[0].decode().strip()
            assert build.returncode == 0
            archive.add(package, f"sgd-{revision}.deb")
        for name, frames in {"short.log": broadcast(15), "long.log": broadcast(300), "ecu.log": WITH_ECU}.items():
            lines = [f"({1_700_000_000 + time:.6f}) vcan0 {frame}\n" for time, frame in frames]
            (folder / name).write_text("".join(lines))
            archive.add(folder / name, name)
    return folder / "files.tar"


def controller(folder: Path, port: int) -> Simulator:
    """An HPM6 that takes RTU frames on a TCP port, which QEMU turns into a serial line."""
    return Simulator(folder, "--listen", f"rtu+tcp://127.0.0.1:{port}", "--devices", "hpm6", "--calm")


class Plant(Guest):
    """The guest, with sgd installed."""

    def serve(self, config: str) -> None:
        self.write(CONFIG, config)
        self.run("systemctl start sgd")

    def unit(self, name: str) -> str:
        return self.run(f"systemctl show sgd --value --property {name}")

    def await_status(self, status: str) -> None:
        wait_for(lambda: self.unit("StatusText") == status, f"the status {status!r}", 60)

    def get(self, path: str) -> Any:
        return json.loads(self.run(f"curl -fsS http://127.0.0.1:8485{path}"))

    def await_values(self, values: dict[str, Any]) -> None:
        wait_for(lambda: values.items() <= self.get("/api/devices")[0]["values"].items(), f"the values {values}", 60)

    def alarm_events(self) -> list[dict[str, Any]]:
        return [event for event in self.get("/api/events?limit=1000") if event["kind"] == "alarm"]

    def logged(self, *matches: str) -> list[dict[str, Any]]:
        """What the running service has told journald."""
        invocation = f"_SYSTEMD_INVOCATION_ID={self.unit('InvocationID')}"
        return [
            json.loads(line) for line in self.run(f"journalctl -o json {invocation} {' '.join(matches)}").splitlines()
        ]

    def background(self, name: str, command: str) -> None:
        self.run(f"systemd-run --quiet --collect --unit prop-{name} {command}")

    def play(self) -> None:
        self.attempt("systemctl stop prop-player")
        self.background("player", "canplayer -g 50 -I /root/long.log")

    def serve_can(self) -> None:
        self.play()
        self.serve(CAN_BUS)
        self.await_values(VALUES)

    def tap(self) -> None:
        self.background("tap", "-p StandardOutput=truncate:/run/wire.log candump -L vcan0")
        wait_for(
            lambda: "vcan0" in self.run("cat /proc/net/can/rcvlist_all").replace("(vcan0: no entry)", ""), "candump"
        )

    def tapped(self) -> list[str]:
        return [line.split()[2] for line in self.run("systemctl stop prop-tap; cat /run/wire.log").splitlines()]


@pytest.fixture(scope="module")
def installed() -> Iterator[Plant]:
    # A Unix socket's path is short, and pytest's folders can be too long for it.
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        archive = build_archive(folder)
        with controller(folder, port), Plant(folder, archive, port) as guest:
            try:
                guest.await_boot()
            except (OSError, RuntimeError) as error:
                raise RuntimeError(f"the guest did not boot:\n{guest.log()}") from error
            guest.run("tar -xf /dev/vdb -C /root; dpkg -i /root/sgd-1.deb")
            assert (guest.unit("ActiveState"), guest.unit("UnitFileState")) == ("inactive", "disabled")
            guest.run("useradd --groups sgd engineer; useradd visitor")
            yield guest


@pytest.fixture
def plant(installed: Plant) -> Iterator[Plant]:
    installed.run("ip link add vcan0 up type vcan")
    yield installed
    # pytest shows this when the test has failed.
    print(installed.run("journalctl --cursor-file /run/cursor -u sgd -u 'prop-*'"))
    installed.attempt("systemctl stop sgd 'prop-*'")
    installed.attempt("ip link delete vcan0")
    installed.run("rm -rf /var/lib/sgd")


def test_the_shipped_config_becomes_ready_under_the_hardening(plant: Plant) -> None:
    plant.run(f"dpkg-deb --fsys-tarfile /root/sgd-1.deb | tar -xC / .{CONFIG}; systemctl start sgd")
    assert plant.unit("SubState") == "running"
    assert plant.unit("StatusText") == "0 of 1 devices online"
    lines = plant.run(f"cat /proc/{plant.unit('MainPID')}/status").splitlines()
    process = {key: value.split() for key, _, value in (line.partition(":") for line in lines)}
    assert set(process["Uid"]) == {plant.run("id -u sgd")} != {"0"}
    assert (process["NoNewPrivs"], process["Seccomp"], process["CapBnd"]) == (["1"], ["2"], [f"{1 << 10:016x}"])
    plant.run("systemd-analyze security --threshold=20 sgd")
    plant.run("systemctl stop sgd")
    assert plant.unit("Result") == "success"


def test_a_usb_adapter_is_used_when_plugged_in_after_the_start(plant: Plant, tmp_path: Path) -> None:
    plant.run(f"cp {EXAMPLES}/70-sgd-serial.rules /etc/udev/rules.d; udevadm control --reload")
    plant.serve(USB_BUS)
    service, port = plant.unit("MainPID"), free_port()
    with controller(tmp_path, port) as simulator:
        for adapter, frequency in {"first": 49.87, "second": 50.13}.items():
            simulator.tell(f"set dg1 gen.frequency {frequency}")
            plant.plug_adapter(adapter, port)
            plant.await_values({"gen.frequency": frequency})
            plant.await_status("1 of 1 devices online")
            plant.unplug_adapter(adapter)
            plant.await_status("0 of 1 devices online")
    assert plant.unit("MainPID") == service


def test_canplayer_is_read_and_nothing_is_sent(plant: Plant) -> None:
    plant.tap()
    plant.serve(CAN_BUS + 'allow_commands = ["mute"]\n')
    plant.background("player", "canplayer -g 50 -I /root/short.log")
    plant.await_values(VALUES)
    plant.await_status("1 of 1 devices online")
    alarms = plant.get("/api/devices")[0]["alarms"]
    assert [(alarm["class"], alarm["alarm"]) for alarm in alarms] == [("shutdown", "emergency_stop")]
    plant.await_status("0 of 1 devices online")
    plant.run("systemctl stop sgd")
    played = [frame for _, frame in broadcast(15)]
    assert plant.tapped() == played
    assert int(plant.run("cat /sys/class/net/vcan0/statistics/tx_packets")) == len(played)


def test_an_ecu_is_heard_beside_a_gateway_with_no_frame_lost_and_none_sent(plant: Plant) -> None:
    plant.serve(f'{CAN_BUS}[[bus.device]]\nname = "pump"\nmodel = "j1939"\naddress = 0\n')
    wait_for(lambda: "vcan0" in plant.attempt("grep -v 'no entry' /proc/net/can/rcvlist_*")[1], "the socket", 60)
    plant.background("player", "canplayer -g 50 -I /root/ecu.log")
    plant.await_values(VALUES)
    values = {"engine.speed": 1500, "engine.oil_pressure": 400}
    wait_for(lambda: values.items() <= plant.get("/api/devices/pump")["values"].items(), "the ECU's values", 60)
    wait_for(lambda: plant.get("/api/buses")[0]["frames"] == len(WITH_ECU), "every frame", 60)
    pump = plant.get("/api/devices/pump")
    assert [(alarm["class"], alarm["alarm"]) for alarm in pump["alarms"]] == [("shutdown", "ecu_red_lamp")]
    assert [(code["spn"], code["fmi"]) for code in pump["fault_codes"]] == [(100, 1)]
    assert int(plant.run("cat /sys/class/net/vcan0/statistics/tx_packets")) == len(WITH_ECU)


@pytest.mark.parametrize(
    ("away", "back"),
    [("set vcan0 down", "set vcan0 up"), ("delete vcan0", "add vcan0 up type vcan")],
    ids=["down", "deleted"],
)
def test_a_can_interface_that_comes_back_is_heard_again(plant: Plant, away: str, back: str) -> None:
    plant.serve_can()
    service = plant.unit("MainPID")
    plant.run(f"ip link {away}")
    plant.await_status("0 of 1 devices online")
    assert plant.get("/api/devices")[0]["values"].get("gen.frequency") is None
    plant.run(f"ip link {back}")
    plant.play()
    plant.await_values(VALUES)
    plant.await_status("1 of 1 devices online")
    assert plant.unit("MainPID") == service
    assert [event["edge"] for event in plant.alarm_events()] == ["raised"]


def test_only_the_group_sends_a_command_and_it_goes_out_once(plant: Plant) -> None:
    plant.tap()
    plant.background("gateway", "sgd simulate --can can:vcan0 --devices hgm8120:2 --calm")
    plant.serve(f'{CAN_BUS}allow_commands = ["mute", "output_2_on"]\n')
    plant.await_status("1 of 1 devices online")

    status, output = plant.attempt("runuser -u visitor -- sgd command emergency mute --yes")
    assert status == 1 and "only the service's user and group" in output
    status, output = plant.attempt("runuser -u engineer -- sgd command emergency stop --yes")
    assert status == 1 and "allow_commands" in output
    for command in ["mute", "output_2_on"]:
        assert "confirmed" in plant.run(f"runuser -u engineer -- sgd command emergency {command} --yes")

    events = [json.loads(line) for line in plant.run("runuser -u engineer -- sgd events --json").splitlines()]
    confirmed = [(event["command"], event["uid"]) for event in events if event.get("outcome") == "confirmed"]
    engineer = int(plant.run("id -u engineer"))
    assert confirmed == [("mute", engineer), ("output_2_on", engineer)]
    status, output = plant.attempt("runuser -u visitor -- sgd events")
    assert status != 0 and "Permission denied" in output

    plant.run("systemctl stop sgd")
    order, reply = f"{0x18510010 + (GATEWAY << 8):08X}", f"{0x18511000 + GATEWAY:08X}"
    broadcasts = {f"{0x18001000 + (number << 16) + source:08X}" for number in range(1, 81) for source in (0x40, 0x41)}
    assert [frame for frame in plant.tapped() if frame[:8] not in broadcasts] == [
        f"{order}#0C00000000000000",
        f"{reply}#0C00000000000000",
        f"{order}#1501000000000000",
        f"{reply}#1501000000000000",
    ]


def test_read_and_scan_work_on_can_for_any_user(plant: Plant) -> None:
    plant.play()
    read = f"runuser -u visitor -- sgd read can:vcan0 --model hgm8120 --address {GATEWAY} --json 2>/dev/null"
    assert VALUES.items() <= json.loads(plant.run(read))["values"].items()
    config = plant.run("runuser -u visitor -- sgd scan can:vcan0 2>/dev/null")
    assert [int(address, 0) for address in re.findall(r"^address = (\w+)", config, re.MULTILINE)] == [GATEWAY]
    plant.serve(config)
    plant.await_values(VALUES)


def test_an_event_reaches_journald_with_its_fields(plant: Plant) -> None:
    plant.serve_can()
    [entry] = wait_for(lambda: plant.logged("SGD_KIND=alarm"), "the alarm's log entry")
    [event] = plant.alarm_events()
    expected = {"SGD_DEVICE": "emergency", "SGD_CLASS": "shutdown", "SGD_EVENT": str(event["id"]), "PRIORITY": "4"}
    assert expected.items() <= entry.items()
    assert event["text"] in entry["MESSAGE"]


def test_a_reload_adds_a_serial_bus_and_a_bad_config_changes_nothing(plant: Plant) -> None:
    plant.serve_can()
    service, alarms = plant.unit("MainPID"), wait_for(plant.alarm_events, "the alarm")
    plant.write(CONFIG, CAN_BUS + ONBOARD_BUS)
    plant.run("systemctl reload sgd")
    plant.await_status("2 of 2 devices online")

    plant.write(CONFIG, CAN_BUS.replace("hgm8120", "hgm812"))
    assert plant.attempt("systemctl reload sgd")[0] == 1
    plant.await_status("2 of 2 devices online; the last reload failed")
    assert any("old config stays" in entry["MESSAGE"] for entry in plant.logged("PRIORITY=3"))

    plant.write(CONFIG, CAN_BUS)
    plant.run("systemctl reload sgd")
    plant.await_status("1 of 1 devices online")
    assert (plant.unit("SubState"), plant.unit("MainPID")) == ("running", service)
    assert [event for event in plant.alarm_events() if event["device"] == "emergency"] == alarms


def test_a_credential_is_found_by_name_at_the_start_and_on_reload(plant: Plant) -> None:
    drop_ins = "/etc/systemd/system/sgd.service.d"
    plant.run(
        f"install -Dm600 <(echo swordfish) /etc/credstore/sgd-mqtt-password\n"
        f"install -Dm644 -t {drop_ins} {EXAMPLES}/credentials.conf; systemctl daemon-reload"
    )
    try:
        plant.serve('[http]\npassword_file = "mqtt-password"\n' + CAN_BUS)
        plant.run("systemctl reload sgd")
        wait_for(lambda: any(entry["MESSAGE"].startswith("reloaded") for entry in plant.logged()), "the reload")
        curl = "curl -so /dev/null -w '%{http_code}' http://127.0.0.1:8485/api/devices"
        assert (plant.run(curl), plant.run(f"{curl} -u sgd:swordfish")) == ("401", "200")
    finally:
        plant.run(f"rm -r {drop_ins}; systemctl daemon-reload")


def test_the_watchdog_spares_a_dead_controller_and_restarts_a_frozen_process(plant: Plant) -> None:
    plant.serve(CAN_BUS)
    service, started = plant.unit("MainPID"), int(plant.unit("ActiveEnterTimestampMonotonic"))
    assert plant.unit("WatchdogUSec") == "30s"
    wait_for(lambda: int(plant.unit("WatchdogTimestampMonotonic")) > started + 32e6, "a whole period", 90)
    assert (plant.unit("MainPID"), plant.unit("StatusText")) == (service, "0 of 1 devices online")

    plant.run(f"kill -STOP {service}")
    plant.play()
    wait_for(lambda: plant.unit("NRestarts") == "1", "the restart", 90)
    plant.await_status("1 of 1 devices online")
    assert plant.unit("MainPID") != service
    assert "Failed with result 'watchdog'" in plant.run("journalctl -u sgd")


@pytest.mark.parametrize(
    ("on", "off"),
    [
        (
            f"cp {EXAMPLES}/80-sgd-can.network /etc/systemd/network; systemctl start systemd-networkd",
            "systemctl stop 'systemd-networkd*'",
        ),
        (
            f"cp {EXAMPLES}/sgd-can@.service /etc/systemd/system; systemctl enable --now sgd-can@can0",
            "systemctl disable --now sgd-can@can0",
        ),
    ],
    ids=["networkd", "unit"],
)
def test_an_example_brings_a_can_adapter_up(installed: Plant, on: str, off: str) -> None:
    def settings() -> tuple[bool, int, int]:
        [link] = json.loads(installed.run("ip -details -json link show can0"))
        can = link["linkinfo"]["info_data"]
        return "UP" in link["flags"], can["bittiming"]["bitrate"], can["restart_ms"]

    installed.run("ip link set can0 down; ip link set can0 type can bitrate 125000 restart-ms 0")
    try:
        installed.run(on)
        wait_for(lambda: settings() == (True, 250_000, 100), "can0 to come up")
    finally:
        installed.run(off)


# This one is last, as it removes the package.
def test_an_upgrade_keeps_config_and_journal_and_a_purge_keeps_the_journal(plant: Plant) -> None:
    plant.serve_can()
    plant.run("systemctl enable --no-reload sgd")
    service, alarms = plant.unit("MainPID"), wait_for(plant.alarm_events, "the alarm")
    plant.run("dpkg -i /root/sgd-2.deb")
    assert plant.run("dpkg-query -Wf '${Version}' sgd").endswith("-2")
    plant.await_values(VALUES)
    assert plant.unit("MainPID") != service
    assert plant.unit("UnitFileState") == "enabled"
    assert plant.run(f"cat {CONFIG}") == CAN_BUS.strip()
    assert plant.alarm_events() == alarms

    plant.run("systemctl stop prop-player; dpkg --purge sgd")
    assert plant.unit("MainPID") == "0"
    assert plant.attempt("test -e /etc/sgd")[0] == 1
    plant.run("dpkg -x /root/sgd-1.deb /root/unpacked")
    events = plant.run("/root/unpacked/usr/bin/sgd events --state-dir /var/lib/sgd --json")
    assert alarms[0] in map(json.loads, events.splitlines())
