"""A pipe that stands in for a CAN interface, so that no root and no kernel module is needed."""

import contextlib
import os
import time
from pathlib import Path
from typing import Self


class CanPipe:
    """Takes frames as candump prints them. Like a socket, it never waits, and drops what finds no room."""

    def __init__(self, folder: Path) -> None:
        self.path, self.sent = folder / "can0", 0
        os.mkfifo(self.path)
        self._end = os.open(self.path, os.O_RDWR | os.O_NONBLOCK)

    def table(self, **addresses: int) -> str:
        """The [[bus]] table for ECUs with these names and addresses."""
        devices = (
            f'[[bus.device]]\nname = "{name}"\nmodel = "j1939"\naddress = {at}\n' for name, at in addresses.items()
        )
        return f'[[bus]]\nlink = "candump:{self.path}"\n{"".join(devices)}'

    def send(self, identifier: int, data: bytes, age: float = 0) -> None:
        self.sent += 1
        with contextlib.suppress(BlockingIOError):
            os.write(self._end, f"({time.time() - age:.6f}) can0 {identifier:08X}#{data.hex()}\n".encode())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._end)
