"""What users stored with release 0.1.0 opens whole. That release made all of 0.1.0/:

ulsched simulate scenario.toml --config config.toml --record trial.rec --out result
ulsched compare scenario.toml --policy delay,rr --out campaign
ulsched solve problems.jsonl > solutions.jsonl

Since then, figures were left out, the recording was compressed, and a folder's name was replaced.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from ulsched.cli import solve
from ulsched.cli.options import agent_config
from ulsched.experiments.scenario import load_scenario
from ulsched.results.result import load_run

RELEASE = Path(__file__).with_name("0.1.0")
SUMMARY = json.loads((RELEASE / "result" / "summary.json").read_text())
CAMPAIGN_RUNS = sorted((RELEASE / "campaign" / "runs").iterdir())


def leaves(tree, path=()):
    """Return every value by its path, but for versions and the trace's place, which may change."""
    if not isinstance(tree, dict | list) or not tree:
        return {} if path[-1] in ("version", "file") else {path: tree}
    branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {at: leaf for key, part in branches for at, leaf in leaves(part, (*path, key)).items()}


def assert_holds(today, released):
    expected, found = leaves(released), leaves(today)
    assert {path: found.get(path, "missing") for path in expected} == expected


def test_a_configuration_keeps_every_setting_and_the_policy_that_it_left_unnamed():
    config = agent_config(RELEASE / "config.toml", None, None, None)
    assert_holds(config.model_dump(mode="json"), SUMMARY["run"]["scenario"]["agent"])
    assert config.policy == "delay"


def test_a_scenario_keeps_every_setting_and_the_policy_that_it_left_unnamed():
    scenario = load_scenario(RELEASE / "scenario.toml")
    released = json.loads((CAMPAIGN_RUNS[0] / "summary.json").read_text())["run"]["scenario"]
    assert_holds(scenario.model_dump(mode="json"), released)
    assert scenario.agent.policy == "delay"
    assert RELEASE / "packets.csv" in [flow.file for flow in scenario.flows]


def test_a_campaign_is_extended_without_loss_and_new_results_have_the_released_fields(tmp_path):
    out = shutil.copytree(RELEASE / "campaign", tmp_path / "campaign")
    command = ["compare", RELEASE / "scenario.toml", "--policy=delay", "--workers=1", "--out", out]
    subprocess.run([sys.executable, "-m", "ulsched", *command], check=True)

    for file in (RELEASE / "campaign" / "runs").glob("*/*"):
        assert (out / file.relative_to(RELEASE / "campaign")).read_bytes() == file.read_bytes()
    header, header_now = (
        (at / "runs.csv").read_text().split()[0] for at in (RELEASE / "campaign", out)
    )
    assert set(header.split(",")) <= set(header_now.split(","))
    old = CAMPAIGN_RUNS[0]
    (new,) = (run for run in (out / "runs").iterdir() if not (old.parent / run.name).exists())
    assert set(leaves(load_run(old).summary)) <= set(leaves(load_run(new).summary))
    for name in ("packets.parquet", "hol.parquet"):
        assert set(pq.read_schema(old / name)) <= set(pq.read_schema(new / name))
    offered = [pq.read_table(run / "packets.parquet", columns=["bytes"]) for run in (old, new)]
    assert offered[0] == offered[1]


def test_a_file_of_problems_gives_the_same_solutions(capsys):
    solve.command(RELEASE / "problems.jsonl")
    lines = (RELEASE / "solutions.jsonl").read_text().splitlines()
    for today, released in zip(capsys.readouterr().out.splitlines(), lines, strict=True):
        today, released = json.loads(today), json.loads(released)
        assert set(today) >= set(released)
        for key in ("prbs", "power"):
            np.testing.assert_allclose(today[key], released[key], atol=0.02)
