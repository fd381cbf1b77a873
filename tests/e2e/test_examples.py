"""Runs each file in examples/ as its first lines say."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pytest

import ulsched
from tests.support import ns3_programs, ns3gym_client
from ulsched.experiments.scenario import Run, Scenario, changed, load_scenario
from ulsched.experiments.simulation import simulate

EXAMPLES = Path(__file__).parents[2] / "examples"
SCENARIO = EXAMPLES / "small-cell.toml"
ULSCHED = [sys.executable, "-m", "ulsched"]
POLICIES = [
    "weights_policy.py:OldestFirst",
    "reward_policy.py:HeadFirst",
    "grants_policy.py:EqualShares",
    "learned_policy.py:Learned",
]
ON_THE_DEMAND_TABLE = [
    "auto_policy.py:auto",
    "tenants_policy.py:Tenants",
    "semi_persistent_policy.py:SemiPersistent",
]


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text)]


def test_every_example_is_named_in_a_test():
    files = [*Path(__file__).parents[1].rglob("test_*.py"), EXAMPLES / "plain_lte.sh"]
    tests = "".join(file.read_text() for file in files)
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


def simulated(scenario, policy, seed=1, **agent):
    named = policy if policy == "auto" else f"{EXAMPLES / policy}"
    config = changed(scenario.agent, policy=named, **agent)
    return simulate(Run(scenario=changed(scenario, agent=config), seed=seed))


def test_the_defaults_worth_in_numpy_is_the_defaults(tmp_path):
    (tmp_path / "both.py").write_text(
        f"import runpy\nauto = runpy.run_path({str(EXAMPLES / 'auto_policy.py')!r})['auto']\n"
        "def both(cell):\n"
        "    answer, ours = auto(cell), cell.demand.worth\n"
        "    error = abs(answer.worth / ours - 1)[~cell.demand.mandatory]\n"
        "    cell.log(error=error.max(initial=0))\n"
        "    return answer\n"
    )
    scenario = changed(load_scenario("everyday"), seconds=2)
    ours = simulated(scenario, "auto").summary["classes"]
    result = simulated(scenario, tmp_path / "both.py:both", predict=True)
    assert np.percentile(result.tables["policy"]["error"], 95) < 0.05
    for name, figures in result.summary["classes"].items():
        assert figures["throughput_kbps"] == pytest.approx(ours[name]["throughput_kbps"], rel=0.1)
        if not figures["upload"]:
            p50_ms = ours[name]["delay_ms"]["p50"]
            assert figures["delay_ms"]["p50"] == pytest.approx(p50_ms, rel=0.2, abs=1)


def test_tenants_get_their_shares_and_lend_what_they_do_not_use():
    def shares(scenario, policy="tenants_policy.py:Tenants"):
        summary = simulated(changed(scenario, seconds=1.5), policy).summary
        groups = summary["groups"]
        return groups["factory"], groups["factory"]["prb_share"], groups["guests"]["prb_share"]

    full = load_scenario(EXAMPLES / "tenants.toml")
    assert shares(full)[1:] == pytest.approx([0.7, 0.3], abs=0.03)
    assert shares(full, "auto")[1] < 0.6
    light = changed(full.ues[0], flows=[{"traffic": "streaming-video", "rate_kbps": 500}])
    factory, used, lent = shares(changed(full, ues=[light, full.ues[1]]))
    assert used < 0.3 and used + lent > 0.95 and factory["late_share"] == 0


def test_semi_persistent_grants_come_every_period_beside_an_upload():
    loop = {"traffic": "constant-rate", "period_ms": 10, "packet_bytes": 100, "budget_ms": 20}
    groups = [
        {"name": "robots", "count": 3, "path_loss_db": 105, "flows": [loop]},
        {"path_loss_db": 105, "flows": [{"traffic": "full-buffer"}]},
    ]
    settings = {"seconds": 0.5, "cell": {"prbs": 25}, "signalling": {"sr_period_ms": 40}}
    scenario, policy = Scenario(ues=groups, **settings), "semi_persistent_policy.py:SemiPersistent"
    result = simulated(scenario, policy, params={"group": "robots"})
    asked = result.tables["grants"].filter(pc.field("reason") == "policy").to_pydict()
    on_time = {(ue, ms) for ue, ms in zip(asked["ue"], asked["subframe"], strict=True)}
    assert len(on_time & {(ue, ms + ue) for ue in range(3) for ms in range(0, 490, 10)}) > 130
    assert set(asked["ue"]) == {0, 1, 2} and len(asked["ue"]) <= 150
    assert result.summary["groups"]["robots"]["late_share"] < 0.01
    assert result.summary["uploads"]["throughput_kbps"] > 5000


@pytest.mark.parametrize("policy", ON_THE_DEMAND_TABLE)
def test_the_policies_on_the_demand_table_serve_awkward_cells(policy):
    ulsched.check_policy(f"{EXAMPLES / policy}")


def test_the_python_api_dates_two_queues_and_shares_the_band():
    said = output_of(sys.executable, EXAMPLES / "python_api.py")
    first_ms, second_ms = numbers(r"about (\d+) ms", said)
    assert 40 <= first_ms <= 50 and 5 <= second_ms <= 20  # between the two reports that show it
    assert 20 <= sum(numbers(r", prbs=(\d+)", said)) <= 25


def test_the_gymnasium_agent_with_more_reward_has_less_true_delay():
    said = output_of(sys.executable, EXAMPLES / "gymnasium_agent.py")
    rewards, delays_ms = numbers(r"reward (\S+),", said), numbers(r"delay (\S+) ms", said)
    assert rewards[0] > rewards[1] and delays_ms[0] < delays_ms[1]


def test_training_writes_a_policy_for_any_cell(tmp_path):
    pytest.importorskip("stable_baselines3", reason="needs the train extra, which CI leaves out")
    file = tmp_path / "trained.py"
    output_of(sys.executable, EXAMPLES / "train_ppo.py", SCENARIO, file, "--steps=1", "--seconds=1")
    assert file.read_text() != (EXAMPLES / "learned_policy.py").read_text()
    ulsched.check_policy(f"{file}:Learned")


def test_the_trained_network_serves_awkward_cells_without_pytorch():
    code = "import sys, ulsched; ulsched.check_policy(sys.argv[1]); print('torch' in sys.modules)"
    assert (
        output_of(sys.executable, "-c", code, EXAMPLES / "learned_policy.py:Learned") == "False\n"
    )


def test_a_reports_delays_are_near_the_truth_and_its_scenario_reruns_the_cell(tmp_path):
    def ulsched_in(*words):
        return output_of(*ULSCHED, *words, cwd=tmp_path)

    ulsched_in("simulate", "everyday", "--seconds=3", "--policy=pf", "--record=a.rec", "--out=run")
    ulsched_in("report", "a.rec", "--out=report")
    said = output_of(sys.executable, EXAMPLES / "report_error.py", "report", "run", cwd=tmp_path)
    for name in ("game", "call", "upload"):
        for line in re.findall(f"{name} p..: (.*)", said) or ["missing"]:
            true_ms, _, error_ms, _ = map(float, line.split())
            assert error_ms < 5 + 0.15 * true_ms, said
    parts = re.findall(r"^\w+: ([\d.]+) ([\d.]+)$", said, re.MULTILINE)
    assert len(parts) == 9 and all(abs(float(true) - float(ours)) < 2 for true, ours in parts), said
    ulsched_in("simulate", "report/scenario.toml", "--out=rerun")
    run, rerun = (
        json.loads((tmp_path / at / "summary.json").read_text()) for at in ("run", "rerun")
    )
    assert rerun["offered_kbps"] == pytest.approx(run["offered_kbps"], rel=0.1)
    assert rerun["throughput_kbps"] == pytest.approx(run["throughput_kbps"], rel=0.25)


@pytest.mark.parametrize("client", ["stand-in", "real"])
def test_the_ns3gym_agent_drives_ns3_for_two_episodes(client):
    port = ns3gym_client.free_port()
    command = [*ns3gym_client.command(client), EXAMPLES / "ns3gym_agent.py", port]
    options = f"--port={port}", "--episodes=2"
    with ns3gym_client.running(*command) as agent:
        served = output_of(*ULSCHED, "gym", SCENARIO, "--observation=box", *options)
        heard = agent.communicate(timeout=60)[0]
    assert agent.returncode == 0
    rewards = numbers(r"reward (-?[\d.]+)", served)
    assert len(set(rewards)) == 2
    assert numbers(r"reward (-?[\d.]+)", heard) == pytest.approx(rewards, abs=0.02)
    assert heard.count('"fallback_subframes": 0') == 2


def test_a_policy_becomes_a_figure_and_its_campaign_loads(tmp_path):
    output_of(sys.executable, EXAMPLES / "policy_to_figure.py", tmp_path)
    mine, other = ulsched.load(tmp_path).arms
    assert (mine.label.scheduler.endswith("OldestFirst"), str(other.label)) == (True, "pf+predict")
    p95s_ms = [run.summary["interactive"]["delay_ms"]["p95"] for run in mine.runs.values()]
    assert mine.estimate("p95_ms").value == pytest.approx((p95s_ms[0] * p95s_ms[1]) ** 0.5)
    assert (tmp_path / "p95.pdf").read_bytes().startswith(b"%PDF")
