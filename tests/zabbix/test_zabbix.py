"""The shipped template in a Zabbix of its own: the database, the server, and the front end for its API."""

import gzip
import json
import shutil
import subprocess
import tempfile
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest

from rig import ROOT, Program, Service, Simulator, free_port, listening, wait_for
from rig.snmp import COMMUNITY, Manager

AS_POSTGRES = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]


class Zabbix:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.token = stack, folder, None
        self.database, self.web = free_port(), free_port()
        self.start_database()
        self.start_front_end()
        self.token = self.call("user.login", username="Admin", password="zabbix")

    def start(self, name, command, port):
        program = Program(command, self.folder / f"{name}.log")
        self.stack.callback(program.stop)
        wait_for(lambda: listening(port), name)

    def start_database(self):
        programs, data = max(Path("/usr/lib/postgresql").glob("*/bin")), self.folder / "data"
        shutil.chown(self.folder, "postgres")
        subprocess.run(
            [*AS_POSTGRES, programs / "initdb", "-A", "trust", "-E", "UTF8", "-N", data], check=True, cwd="/"
        )
        options = ["-h", "127.0.0.1", "-p", str(self.database)]
        self.start(
            "postgres", [*AS_POSTGRES, programs / "postgres", "-F", "-D", data, "-k", data, *options], self.database
        )
        wait_for(lambda: subprocess.run([programs / "pg_isready", *options]).returncode == 0, "the database")
        for part in ("schema", "images", "data"):
            sql = gzip.decompress(Path(f"/usr/share/zabbix-server-pgsql/{part}.sql.gz").read_bytes())
            subprocess.run([programs / "psql", "-q", "-U", "postgres", *options], input=sql, check=True)

    def start_front_end(self):
        """A copy, since Debian's own reads its settings from /etc."""
        web, settings = (
            shutil.copytree("/usr/share/zabbix", self.folder / "web", symlinks=True),
            self.folder / "web.php",
        )
        for file in (web / "include/classes/core").glob("*.php"):
            file.write_text(file.read_text().replace("/etc/zabbix/zabbix.conf.php", str(settings)))
        settings.write_text(
            f"<?php $DB = ['TYPE' => 'POSTGRESQL', 'SERVER' => '127.0.0.1', 'PORT' => '{self.database}',"
            " 'DATABASE' => 'postgres', 'USER' => 'postgres', 'DOUBLE_IEEE754' => true];"
        )
        self.start("php", ["php", "-S", f"127.0.0.1:{self.web}", "-t", web], self.web)

    def start_server(self):
        # It takes no port above 32767, where the free ones are handed out.
        port, settings = 10_000 + self.database % 20_000, self.folder / "server.conf"
        settings.write_text(
            f"AllowRoot=1\nLogType=console\nPidFile={self.folder}/pid\nSocketDir={self.folder}\nListenIP=127.0.0.1\n"
            f"ListenPort={port}\nDBHost=127.0.0.1\nDBPort={self.database}\nDBName=postgres\nDBUser=postgres\n"
            "CacheUpdateFrequency=2\n"
        )
        self.start("server", ["/usr/sbin/zabbix_server", "-f", "-c", settings], port)

    def call(self, method, *listed, **named):
        body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": listed or named, "auth": self.token}
        url, headers = f"http://127.0.0.1:{self.web}/api_jsonrpc.php", {"Content-Type": "application/json"}
        with urllib.request.urlopen(urllib.request.Request(url, json.dumps(body).encode(), headers)) as reply:
            answer = json.load(reply)
        assert "result" in answer, answer
        return answer["result"]


@pytest.fixture
def zabbix():
    with ExitStack() as stack:
        started = Zabbix(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        # Out of the box, it would ask an agent on this machine.
        started.call("host.delete", *(host["hostid"] for host in started.call("host.get")))
        yield started


def test_zabbix_imports_the_template_finds_the_sets_and_raises_a_trip(tmp_path, zabbix):
    kinds = ["templates", "items", "triggers", "discoveryRules", "valueMaps"]
    rules = {kind: {"createMissing": True, "updateExisting": True} for kind in kinds}
    for _ in range(2):
        zabbix.call(
            "configuration.import", format="json", rules=rules, source=(ROOT / "deploy/snmp/zabbix.json").read_text()
        )
    [template] = zabbix.call("template.get", filter={"host": "sgd by SNMP"})
    manager = Manager(tmp_path)
    with (
        Simulator(tmp_path, "--calm", "--devices", "hpm6", "--devices", "hgm9420") as plant,
        Service(tmp_path, manager.table + plant.config) as service,
    ):
        plant.tell("set dg1 gen.frequency 49.87")
        service.await_online()
        ip, port = manager.address.split(":")
        details = {"version": 2, "community": COMMUNITY}
        zabbix.call(
            "host.create",
            host="yard",
            groups=[{"groupid": zabbix.call("hostgroup.get")[0]["groupid"]}],
            templates=[{"templateid": template["templateid"]}],
            interfaces=[{"type": 2, "main": 1, "useip": 1, "ip": ip, "dns": "", "port": port, "details": details}],
            macros=[{"macro": f"{{$SGD.{kind}INTERVAL}}", "value": "10s"} for kind in ("", "DISCOVERY.")],
        )
        zabbix.start_server()

        def values():
            return {
                item["name"]: item["lastvalue"]
                for item in zabbix.call("item.get", host="yard")
                if item["lastclock"] != "0"
            }

        def problems():
            return [(problem["name"], problem["severity"]) for problem in zabbix.call("problem.get")]

        wanted = {"dg1: Gen frequency", "dg2: Mains frequency", "dg2: Fuel level", "journal: Whether the part works"}
        wait_for(lambda: wanted <= values().keys(), "the values", 180)
        assert float(values()["dg1: Gen frequency"]) == pytest.approx(49.87)
        assert "dg1: Mains frequency" not in [item["name"] for item in zabbix.call("item.get", host="yard")]
        assert problems() == []

        plant.tell("raise dg1 trip gen_reverse_power_1")
        wait_for(lambda: problems() == [("dg1 has tripped", "5")], "the problem", 60)
        wait_for(lambda: "Gen reverse power 1" in values().values(), "its cause", 60)
        for kind in ("item", "discoveryrule"):
            assert [
                (each["name"], each["error"]) for each in zabbix.call(f"{kind}.get", host="yard") if each["error"]
            ] == []
        plant.tell("clear dg1 trip gen_reverse_power_1")
        plant.tell("ack dg1")
        wait_for(lambda: not problems(), "its end", 60)
