"""Runs a script on the user's own ns3-gym client, whose Python $ULSCHED_NS3GYM_PYTHON names."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest


def command(kind="real"):
    """Return the command that starts a Python which has the `real` client, or the `stand-in`."""
    if kind == "stand-in":
        paths = [str(Path(__file__).with_name("ns3gym_stand_in")), *filter(None, sys.path)]
        return ["env", f"PYTHONPATH={os.pathsep.join(paths)}", sys.executable]
    if not (python := os.environ.get("ULSCHED_NS3GYM_PYTHON")):
        pytest.skip("set ULSCHED_NS3GYM_PYTHON to the Python of an environment with ns3gym")
    return ["env", "-u", "PYTHONPATH", python, "-W", "ignore"]


@contextmanager
def running(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stdin": subprocess.PIPE}
    with subprocess.Popen(list(map(str, arguments)), text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
