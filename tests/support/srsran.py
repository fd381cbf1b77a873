"""For tests that need the user's own srsRAN."""

import os
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.hook_shell import ScriptedAgent, reply_to
from ulsched.agent import ulsched_pb2 as pb
from ulsched.cli.testbed_options import scenario_of
from ulsched.experiments.overrides import with_settings
from ulsched.experiments.population import draw_flows
from ulsched.experiments.scenario import Run
from ulsched.hosts.agent_process import private_folder
from ulsched.hosts.srsran.setup import Setup

TREE = Path(os.environ.get("SRSRAN_TREE", ""))

needs_srsran = pytest.mark.skipif(
    not os.environ.get("SRSRAN_TREE"),
    reason="needs srsRAN 4G: set SRSRAN_TREE to a checkout with the adapter, built in build/",
)


def run_of(ues, settings=None):
    """Return the run that these --ue options build, with settings by their dotted names."""
    return Run(scenario=with_settings(scenario_of(ues), settings or {}))


def setup_of(ues, settings=None):
    run = run_of(ues, settings)
    return Setup.of(run, draw_flows(run))


@contextmanager
def agent_that_grants(choose):
    """Serve `choose(report)` from a thread, and give the endpoint."""
    stop = threading.Event()

    def serve():
        ahead = None
        while not stop.is_set():
            if agent.socket.poll(50):
                report = agent.receive()
                if report.HasField("cell"):
                    ahead = report.cell.ahead_subframes
                if ahead is None:
                    agent.send(reply_to(report, status=pb.STATUS_RESYNC))
                else:
                    agent.send(reply_to(report, choose(report), ahead))

    with private_folder() as folder, ScriptedAgent(f"ipc://{folder}/agent.sock") as agent:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield agent.endpoint
        finally:
            stop.set()
            thread.join()
