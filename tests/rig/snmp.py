"""Net-SNMP's tools, with the shipped MIB and otherwise their default settings."""

import subprocess
from pathlib import Path

from rig import ROOT, Program, free_port, wait_for

MIB = ROOT / "deploy/snmp/SGD-MIB.txt"
COMMUNITY = "not-public"
PASSWORD = "correct-horse"


def mib_path() -> str:
    """Debian's snmp leaves out the IETF's modules, and its erlang-snmp has them."""
    [standard] = Path("/usr/lib/erlang/lib").glob("snmp-*/mibs")
    return f"{MIB.parent}:{standard}:/usr/share/snmp/mibs"


def environment(folder: Path) -> dict[str, str]:
    """Keeps Net-SNMP from the machine's own config and state."""
    for name in ("cert_indexes", "mib_indexes"):
        (folder / "net-snmp" / name).mkdir(parents=True, exist_ok=True)
    state = str(folder / "net-snmp")
    return {"MIBDIRS": mib_path(), "MIBS": "SGD-MIB:SNMPv2-MIB", "SNMPCONFPATH": state, "SNMP_PERSISTENT_DIR": state}


def secrets(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    (folder / "community").write_text(COMMUNITY + "\n")
    (folder / "password").write_text(PASSWORD + "\n")


class Manager:
    """Asks one agent. `table` is the config that sets that agent up for v2c."""

    def __init__(self, folder: Path) -> None:
        secrets(folder)
        self.folder, self.address = folder, f"127.0.0.1:{free_port()}"
        self.table = f'[snmp]\nlisten = "{self.address}"\ncommunity_file = "community"\n'

    def run(self, tool: str, *arguments: str, login: str = f"-v2c -c {COMMUNITY}") -> subprocess.CompletedProcess[str]:
        command = [f"/usr/bin/{tool}", *login.split(), self.address, *arguments]
        return subprocess.run(command, env=environment(self.folder), capture_output=True, text=True, timeout=60)

    def walk(
        self, start: str = "sgdMIB", tool: str = "snmpwalk", login: str = f"-v2c -c {COMMUNITY}"
    ) -> dict[str, str]:
        """Each instance, as in `sgdSite.0`, and its value as Net-SNMP shows it."""
        done = self.run(tool, start, login=f"{login} -OsQ")
        if done.returncode:
            raise RuntimeError(done.stderr)
        return {name: value for name, _, value in (line.partition(" = ") for line in done.stdout.splitlines())}


class TrapReceiver(Program):
    """snmptrapd. It has no default that lets a notification in, so `rules` must."""

    def __init__(self, folder: Path, rules: str = f"authCommunity log {COMMUNITY}") -> None:
        self.address = f"127.0.0.1:{free_port()}"
        (folder / "snmptrapd.conf").write_text(rules + "\n")
        options = ["-f", "-Lo", "-n", "-OsQ", "-F", "notification\t%v\n", "-C", "-c", str(folder / "snmptrapd.conf")]
        command = ["stdbuf", "-oL", "/usr/sbin/snmptrapd", *options, f"udp:{self.address}"]
        super().__init__(command, folder / "snmptrapd.log", environment(folder))

    def start(self) -> None:
        def starts() -> int:
            return self.log().count("NET-SNMP version") if self.log_path.exists() else 0

        before = starts()
        super().start()
        wait_for(lambda: starts() > before, "snmptrapd to listen")

    def received(self) -> list[dict[str, str]]:
        """Each notification's objects by name."""
        lines = [line.split("\t")[1:] for line in self.log().split("\n")[:-1] if line.startswith("notification")]
        return [
            {name.removesuffix(".0"): value for name, _, value in (cell.partition(" = ") for cell in line)}
            for line in lines
        ]
