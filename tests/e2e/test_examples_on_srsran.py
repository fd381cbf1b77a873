"""The examples that run on ns-3, unchanged, on a real srsenb."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ns3gym_client
from tests.support.srsran import TREE, needs_srsran
from ulsched.hosts.agent_process import private_folder

pytestmark = [needs_srsran, pytest.mark.timeout(1800)]

EXAMPLES = Path(__file__).parents[2] / "examples"
ULSCHED = [sys.executable, "-m", "ulsched"]
PATIENT = "--policy-args=budget_us=200000"  # so that a loaded machine changes no verdict

# It favours one row, and thinks for longer than srsenb's budget before each action.
SLOW_AGENT = """
import json, sys, time
import numpy as np
from ns3gym.ns3env import Ns3Env
env = Ns3Env(port=int(sys.argv[1]), startSim=False)
env.reset()
done, thinking = False, 0
while not done:
    time.sleep(0.3)
    seen, _, done, info = env.step(np.array([1.0, 0.0]))
    thinking += json.loads(info)["thinking_subframes"]
print(json.dumps([thinking, *seen["average_kbps"]]))
"""


def run_testbed(folder, *options):
    command = [*ULSCHED, "srsran", "testbed", TREE, PATIENT, "--out", folder, *options]
    subprocess.run(command, check=True)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["subframes"]["agent"] >= 0.99 * summary["subframes"]["total"]
    assert summary["reconnections"] == 0
    return summary


@pytest.mark.parametrize(
    "policy",
    ["weights_policy.py:OldestFirst", "reward_policy.py:HeadFirst", "grants_policy.py:EqualShares"],
)
def test_each_kind_of_policy_carries_a_ues_traffic(policy, tmp_path):
    summary = run_testbed(tmp_path, "--ue=kbps=1000", "--seconds=1", "--policy", EXAMPLES / policy)
    assert summary["delivered_share"] > 0.9


def test_a_slow_ns3gym_agent_steers_the_cell_without_holding_it_up(tmp_path):
    port = ns3gym_client.free_port()
    with (
        private_folder() as folder,
        ns3gym_client.running(*ns3gym_client.command(), "-c", SLOW_AGENT, port) as agent,
    ):
        endpoint = f"ipc://{folder}/agent.sock"
        options = [f"--bind={endpoint}", f"--port={port}", "--max-ues=2", "--episodes=1"]
        with ns3gym_client.running(*ULSCHED, "gym", "--live", *options) as bridge:
            assert bridge.stdout.readline() == f"ready at {endpoint}\n"
            bulk = "--ue=qci=9,kbps=15000,bytes=1400"
            in_order = "--phy-threads=1"  # an overtaken subframe counts as late under any agent
            summary = run_testbed(
                tmp_path, bulk, bulk, in_order, "--seconds=2", f"--agent={endpoint}"
            )
            assert bridge.wait(120) == 0
        thinking, favoured_kbps, other_kbps = json.loads(agent.communicate()[0].splitlines()[-1])
    print(summary["subframes"], thinking, [flow["throughput_kbps"] for flow in summary["flows"]])
    assert thinking > 500 and summary["subframes"]["late"] == 0
    assert favoured_kbps > 3 * other_kbps
    least, most = sorted(flow["throughput_kbps"] for flow in summary["flows"])
    assert most > 3 * least
