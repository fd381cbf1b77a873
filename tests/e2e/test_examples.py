"""Runs each file in examples/ as its first lines say."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ns3_programs, ns3gym_client

EXAMPLES = Path(__file__).parents[2] / "examples"
SCENARIO = EXAMPLES / "small-cell.toml"
ULSCHED = [sys.executable, "-m", "ulsched"]
POLICIES = [
    "weights_policy.py:OldestFirst",
    "reward_policy.py:HeadFirst",
    "grants_policy.py:EqualShares",
]


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text)]


def test_every_example_is_named_here():
    tests = Path(__file__).read_text() + (EXAMPLES / "plain_lte.sh").read_text()
    assert [file for file in EXAMPLES.iterdir() if file.is_file() and file.name not in tests] == []


def test_the_unmodified_program_runs_under_the_agent(tmp_path):
    ns3_programs.host("debian")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    said = output_of(EXAMPLES / "plain_lte.sh", cwd=tmp_path, env=os.environ | {"PATH": path})
    assert re.search(r"decided (\d{3}) of \1 subframes in 1 cell \(\d{3,} grants issued, 0 r", said)


@pytest.mark.parametrize("policy", POLICIES)
def test_each_kind_of_policy_carries_a_cells_traffic(policy, tmp_path):
    options = ["--policy", EXAMPLES / policy, "--load=0.3", "--out", tmp_path]
    output_of(*ULSCHED, "simulate", SCENARIO, *options)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["subframes"]["fallback"], summary["grants"]["refused"]) == (0, 0)
    assert summary["delivered_share"] > 0.85


def test_the_python_api_dates_two_queues_and_shares_the_band():
    said = output_of(sys.executable, EXAMPLES / "python_api.py")
    first_ms, second_ms = numbers(r"about (\d+) ms", said)
    assert 40 <= first_ms <= 50 and 5 <= second_ms <= 20  # between the two reports that show it
    assert 20 <= sum(numbers(r", prbs=(\d+)", said)) <= 25


def test_the_gymnasium_agent_with_more_reward_has_less_true_delay():
    said = output_of(sys.executable, EXAMPLES / "gymnasium_agent.py")
    rewards, delays_ms = numbers(r"reward (\S+),", said), numbers(r"delay (\S+) ms", said)
    assert rewards[0] > rewards[1] and delays_ms[0] < delays_ms[1]


@pytest.mark.parametrize("client", ["stand-in", "real"])
def test_the_ns3gym_agent_drives_ns3_for_two_episodes(client):
    port = ns3gym_client.free_port()
    command = [*ns3gym_client.command(client), EXAMPLES / "ns3gym_agent.py", port]
    with ns3gym_client.running(*command) as agent:
        served = output_of(*ULSCHED, "gym", SCENARIO, f"--port={port}", "--episodes=2")
        heard = agent.communicate(timeout=60)[0]
    assert agent.returncode == 0
    rewards = numbers(r"reward (-[\d.]+)", served)
    assert len(set(rewards)) == 2
    assert numbers(r"reward (-[\d.]+)", heard) == pytest.approx(rewards, abs=0.02)
    assert heard.count('"fallback_subframes": 0') == 2
