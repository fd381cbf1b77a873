"""ci/setup.sh, with stand-ins for the system's tools."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

LOCKED = "E: Could not get lock /var/lib/apt/lists/lock. It is held by process 7"


@pytest.mark.parametrize(
    ("error", "status", "calls"),
    [(LOCKED, 0, "update update update install"), ("E: No such mirror", 1, "update")],
)
def test_it_waits_for_apts_lock_and_for_nothing_else(tmp_path, error, status, calls):
    for folder in ("ci", "bin", ".venv"):
        (tmp_path / folder).mkdir()
    shutil.copy(Path(__file__).parents[2] / "ci" / "setup.sh", tmp_path / "ci")
    os.utime(tmp_path / "ci" / "setup.sh", (0, 0))
    (tmp_path / ".venv" / "ready-to-test").touch()
    tools = dict.fromkeys(("dpkg-query", "apt-cache", "sleep"), "true") | {
        "dpkg": "false",
        "sudo": '"$@"',
        "apt-get": f'echo $2 >>calls; [ $(wc -l <calls) -gt 2 ] || ! echo "{error}" >&2',
    }
    for name, body in tools.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    path = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
    command = ["bash", tmp_path / "ci" / "setup.sh", "test"]
    done = subprocess.run(command, env=os.environ | path, capture_output=True, text=True)
    assert (done.returncode, (tmp_path / "calls").read_text().split()) == (status, calls.split())
    assert (error if status else "Waiting") in done.stderr
