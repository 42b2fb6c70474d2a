"""The guest: a QEMU process, a root shell in it, and its USB socket."""

import base64
import json
import shlex
import socket
from pathlib import Path
from typing import Any

from rig import ROOT, Program, wait_for

IMAGE = ROOT / "target/guest"
# The serial number that the example udev rule matches.
ADAPTER_SERIAL = "A10KXYZ1"
# With programs at fixed addresses, QEMU can reuse their translated code.
FOR_SPEED = "norandmaps mitigations=off init_on_alloc=0 cryptomgr.notests"


class Channel:
    """Lines to and from one of QEMU's Unix sockets."""

    def __init__(self, path: Path) -> None:
        wait_for(path.exists, f"QEMU to make {path}")
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(180)
        wait_for(lambda: connection.connect_ex(str(path)) == 0, f"QEMU to listen on {path}")
        self.stream = connection.makefile("rwb")

    def send(self, line: bytes) -> None:
        self.stream.write(line + b"\n")
        self.stream.flush()

    def receive(self) -> bytes:
        if not (line := self.stream.readline()):
            raise RuntimeError("QEMU has ended")
        return line.rstrip(b"\r\n")


class Guest(Program):
    """Boots the image, and leaves it unchanged. `archive` is /dev/vdb; ttyS1 is wired to a local TCP port."""

    def __init__(self, folder: Path, archive: Path, serial_port: int) -> None:
        self.folder = folder
        options = [
            ("-accel", "tcg"),
            ("-m", "1024"),
            ("-display", "none"),
            ("-nic", "none"),
            ("-kernel", f"{IMAGE}/vmlinuz"),
            ("-initrd", f"{IMAGE}/initrd.img"),
            ("-append", f"root=/dev/vda rw console=ttyS0 quiet panic=-1 {FOR_SPEED}"),
            ("-drive", f"file={IMAGE}/root.img,format=raw,if=virtio,snapshot=on"),
            ("-drive", f"file={archive},format=raw,if=virtio,readonly=on"),
            ("-serial", "stdio"),
            ("-serial", f"tcp:127.0.0.1:{serial_port},nodelay=on"),
            ("-qmp", f"unix:{folder}/qmp,server=on,wait=off"),
            ("-chardev", f"socket,id=agent,path={folder}/agent,server=on,wait=off"),
            ("-device", "virtio-serial"),
            ("-device", "virtserialport,chardev=agent,name=agent"),
            ("-device", "qemu-xhci"),
            # A CAN controller that is wired to nothing. Unlike vcan, it has a bit rate.
            ("-object", "can-bus,id=wire"),
            ("-device", "kvaser_pci,canbus=wire"),
        ]
        arguments = [word for option in options for word in option]
        super().__init__([IMAGE / "qemu/qemu", "-nodefaults", "-no-reboot", *arguments], folder / "qemu.log")

    def await_boot(self) -> None:
        self.shell, self.monitor = Channel(self.folder / "agent"), Channel(self.folder / "qmp")
        self.ask_qemu("qmp_capabilities", {})
        assert self.shell.receive() == b"ready"

    def attempt(self, script: str) -> tuple[int, str]:
        """The exit status and output of a bash script, which ends at its first failure."""
        self.shell.send(base64.b64encode(script.encode()))
        status, _, output = self.shell.receive().partition(b" ")
        return int(status), base64.b64decode(output).decode(errors="replace").strip()

    def run(self, script: str) -> str:
        status, output = self.attempt(script)
        assert status == 0, f"{script}\nended with {status}:\n{output}"
        return output

    def write(self, path: str, text: str) -> None:
        self.run(f"printf %s {shlex.quote(text)} >{path}")

    def ask_qemu(self, command: str, arguments: dict[str, Any]) -> None:
        self.monitor.send(json.dumps({"execute": command, "arguments": arguments}).encode())
        while "return" not in (answer := json.loads(self.monitor.receive())):
            assert "error" not in answer, answer

    def plug_adapter(self, name: str, port: int) -> None:
        """Plugs in an FTDI adapter whose other end is a local TCP port."""
        address = {"type": "inet", "data": {"host": "127.0.0.1", "port": str(port)}}
        backend = {"type": "socket", "data": {"addr": address, "server": False, "nodelay": True}}
        self.ask_qemu("chardev-add", {"id": name, "backend": backend})
        self.ask_qemu("device_add", {"driver": "usb-serial", "id": name, "chardev": name, "serial": ADAPTER_SERIAL})

    def unplug_adapter(self, name: str) -> None:
        self.ask_qemu("device_del", {"id": name})
