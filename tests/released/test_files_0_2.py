"""What users stored with release 0.2.0 opens whole. That release made all of 0.2.0/:

ulsched simulate scenario.toml --config config.toml --record trial.rec --out result
ulsched compare scenario.toml --policy auto,stock --out campaign
ulsched report trial.rec --out report
ulsched bench round-trip --subframes 200 --json bench.json

Since then, figures were left out, the recording was compressed, and a folder's name was replaced.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq

from tests.released.test_files import assert_holds, leaves
from ulsched.cli.options import agent_config
from ulsched.experiments.scenario import load_scenario
from ulsched.results.result import load_run

RELEASE = Path(__file__).with_name("0.2.0")
SUMMARY = json.loads((RELEASE / "result" / "summary.json").read_text())
CAMPAIGN_RUNS = sorted((RELEASE / "campaign" / "runs").iterdir())


def ulsched(*words):
    command = [sys.executable, "-m", "ulsched", *map(str, words)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_a_configuration_keeps_every_setting():
    config = agent_config(RELEASE / "config.toml", None, None, None).model_dump(mode="json")
    released = SUMMARY["run"]["scenario"]["agent"]
    assert_holds(config, released | {"classes": {"photo": released["classes"]["photo"]}})


def test_a_scenario_keeps_every_setting():
    released = json.loads((CAMPAIGN_RUNS[0] / "summary.json").read_text())["run"]["scenario"]
    assert_holds(load_scenario(RELEASE / "scenario.toml").model_dump(mode="json"), released)


def test_a_trials_rerun_scenario_opens_with_its_traces():
    scenario = load_scenario(RELEASE / "report" / "scenario.toml")
    assert [flow.file.is_file() for flow in scenario.flows] == [True, True]


def test_a_result_is_explained_from_its_detail_tables(tmp_path):
    text = ulsched("explain", shutil.copytree(RELEASE / "result", tmp_path / "result"))
    assert "gaming" in text and "sensor" in text


def test_a_new_result_has_every_released_field_and_column(tmp_path):
    old, new = RELEASE / "result", tmp_path / "new"
    config = RELEASE / "config.toml"
    ulsched("simulate", RELEASE / "scenario.toml", "--config", config, "--out", new)
    by_ue = ("bulk_ms", "stalls", "stalled_rntis")  # their entries depend on the grants
    released = {path for path in leaves(SUMMARY) if not set(path) & set(by_ue)}
    assert released <= set(leaves(load_run(new).summary))
    for table in old.glob("*.parquet"):
        assert set(pq.read_schema(table)) <= set(pq.read_schema(new / table.name))


def test_a_new_trial_report_has_every_released_field(tmp_path):
    ulsched("report", RELEASE / "trial.rec.gz", "--out", tmp_path / "report")
    old, new = (json.loads((at / "report/report.json").read_text()) for at in (RELEASE, tmp_path))
    assert set(leaves(old)) <= set(leaves(new))
