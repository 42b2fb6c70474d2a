"""An ECU played by can-j1939, whose own code lays out the identifiers, DM1 and the parts of a long message."""

from pathlib import Path

import j1939

from rig import Service, wait_for
from rig.can import CanPipe

ADDRESS = 0x21


def test_lamps_and_a_long_list_of_faults_come_and_go(tmp_path: Path) -> None:
    with CanPipe(tmp_path) as pipe, Service(tmp_path, pipe.table(pump=ADDRESS)) as service:
        ecu = j1939.ElectronicControlUnit(
            send_message=lambda identifier, _, data, **__: pipe.send(identifier, bytes(data))
        )
        engine = j1939.ControllerApplication(j1939.Name(identity_number=1), ADDRESS, bypass_address_claim=True)
        ecu.add_ca(controller_application=engine)
        engine.start()
        active = {"lamps": [], "faults": []}

        def dm1():
            faults = [{"spn": spn, "fmi": fmi, "oc": 1} for spn, fmi in active["faults"]]
            return dict.fromkeys(active["lamps"], j1939.DtcLamp.ON), faults

        def shown():
            engine.send_pgn(0, 0xF0, 0x04, 3, [0xFF, 0xFF, 0xFF, 0xE0, 0x2E, 0xFF, 0xFF, 0xFF])
            pump = service.get("/api/devices/pump")
            return (
                pump["values"].get("engine.speed"),
                {(alarm["class"], alarm["alarm"]) for alarm in pump["alarms"]},
                {(code["spn"], code["fmi"]) for code in pump.get("fault_codes", [])},
            )

        try:
            j1939.Dm1(engine).start_send(dm1, 1)
            for lamps, faults, alarms in [
                (["awl"], [(110, 16)], {("warning", "ecu_amber_lamp")}),
                (["rsl"], [(100, 1), (110, 0), (520198, 31), (3031, 4)], {("shutdown", "ecu_red_lamp")}),
                (["pl", "mil"], [(111, 18)], {("warning", "ecu_protect_lamp"), ("warning", "ecu_malfunction_lamp")}),
                ([], [(0, 0)], set()),
            ]:
                active = {"lamps": lamps, "faults": faults}
                expected = (1500, alarms, set(faults) - {(0, 0)})
                wait_for(lambda expected=expected: shown() == expected, f"{expected}", 30)
        finally:
            ecu.stop()
        assert service.total("sgd_link_errors_total") == 0


def test_frames_that_waited_in_a_pipe_do_not_delay_the_later_ones(tmp_path: Path) -> None:
    with CanPipe(tmp_path) as pipe:
        for halves in range(80, 0, -1):
            pipe.send(0x18FECA00, bytes.fromhex("00FF00000000FFFF"), age=halves / 2)
        pipe.send(0x18FECA00, bytes.fromhex("10FF64000101FFFF"))
        with Service(tmp_path, pipe.table(pump=0)) as service:
            wait_for(lambda: service.get("/api/devices/pump")["alarms"], "the red lamp", 30)
