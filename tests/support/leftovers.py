"""Runs a command so that whatever it leaves behind can be found."""

import os
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return outcome


class Yard:
    """A temporary folder of their own marks a command and all its descendants."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def start(self, command, **options):
        environment = os.environ | {"TMPDIR": str(self.folder)}
        return subprocess.Popen(command, env=environment, text=True, **options)

    def processes(self):
        mark, found = f"TMPDIR={self.folder}\0".encode(), []
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if mark in (entry / "environ").read_bytes():
                    found.append(int(entry.name))
        return found

    def files(self):
        return sorted(str(path.relative_to(self.folder)) for path in self.folder.rglob("*"))

    def unix_sockets(self):
        lines = Path("/proc/net/unix").read_text().splitlines()
        return [line.split()[-1] for line in lines if str(self.folder) in line]

    def tcp_sockets(self):
        held = set()
        for pid in self.processes():
            with suppress(OSError):
                held |= {str(link.readlink()) for link in Path(f"/proc/{pid}/fd").iterdir()}
        tables = [file.read_text() for file in Path("/proc/net").glob("tcp*")]
        rows = [line.split() for table in tables for line in table.splitlines()[1:]]
        return [row[1] for row in rows if f"socket:[{row[9]}]" in held]


@contextmanager
def yard():
    # A socket's path is short, and pytest's folders are not.
    with tempfile.TemporaryDirectory(prefix="yard-", dir="/tmp") as folder:
        yield Yard(folder)
