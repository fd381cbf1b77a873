"""What users stored with any release opens whole. Each release made all of its folder, with:

    ulsched simulate scenario.toml --config config.toml --record trial.rec --out result
    ulsched compare scenario.toml --policy A,B --out campaign
    ulsched solve problems.jsonl > solutions.jsonl               # 0.1.0
    ulsched report trial.rec --out report                        # from 0.2.0
    ulsched bench round-trip --subframes 200 --json bench.json   # 0.2.0
    ulsched ns3 run --out program -- ./bursts …                  # 0.3.0, as are those below
    ulsched ns3 compare --policy auto,stock --out program-campaign -- ./meters …
    ulsched srsran testbed TREE --ue … --out testbed

Pictures and logs were left out, the recording was compressed, and a folder's name was replaced.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.support.small_cells import ulsched
from ulsched.agent.watch.recording import open_recording
from ulsched.cli import explain, replay, solve
from ulsched.cli.options import agent_config
from ulsched.experiments.scenario import Run, load_scenario
from ulsched.results.result import load_run

HERE = Path(__file__).parent
CELLS = {"0.1.0": "1 cell", "0.2.0": "2 cells", "0.3.0": "1 cell"}  # in each release's recording
RUNS = {
    str(file.parent.relative_to(HERE))[:48]: file.parent
    for file in sorted(HERE.glob("0.*/**/summary.json"))
}
of_each_release = pytest.mark.parametrize("release", CELLS)
of_each_run = pytest.mark.parametrize("folder", RUNS.values(), ids=RUNS)
# Version 1 had these wrong wherever a packet was undelivered, or a source stopped.
CORRECTED = {"delay_ms", "flow_p95_mean_ms", "delivered_share", "age_ms", "fairness"}
CORRECTED_IN_PROGRAMS = {"offered_kbps", "throughput_kbps", "peak_age_ms", "class", "udp"}


def stored(folder):
    return json.loads((folder / "summary.json").read_text())


def leaves(tree, path=()):
    """Return every value by its path, but for versions and a trace's place, which may change."""
    if not isinstance(tree, dict | list) or not tree:
        return {} if path[-1] in ("version", "file") else {path: tree}
    branches = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {at: leaf for key, part in branches for at, leaf in leaves(part, (*path, key)).items()}


def assert_holds(today, released, but=frozenset()):
    expected = {path: value for path, value in leaves(released).items() if but.isdisjoint(path)}
    found = leaves(today)
    differing = {
        path: (value, found.get(path, "missing"))
        for path, value in expected.items()
        if found.get(path, "missing") != (pytest.approx(value) if type(value) is float else value)
    }
    assert not differing


@of_each_release
def test_a_configuration_keeps_every_setting(release):
    """The constants of [tuning] that it left unset are today's."""
    config = agent_config(HERE / release / "config.toml", None, None, None).model_dump(mode="json")
    released = stored(HERE / release / "result")["run"]["scenario"]["agent"]
    own_classes = {name: released["classes"][name] for name in config["classes"]}
    assert own_classes
    assert_holds(config, released | {"classes": own_classes}, but={"tuning"})


def test_a_configuration_keeps_the_constants_that_it_set():
    tuning = agent_config(HERE / "0.3.0" / "config.toml", None, None, None).tuning
    assert (tuning.age_ms, tuning.failures_in_a_row) == (30, 5)


@of_each_release
def test_a_scenario_keeps_every_setting_and_finds_its_trace(release):
    scenario = load_scenario(HERE / release / "scenario.toml")
    released = stored(min((HERE / release / "campaign" / "runs").iterdir()))["run"]["scenario"]
    assert_holds(scenario.model_dump(mode="json"), released, but={"tuning"})
    assert HERE / release / "packets.csv" in [flow.file for flow in scenario.flows]


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_trials_rerun_scenario_opens_with_its_traces(release):
    scenario = load_scenario(HERE / release / "report" / "scenario.toml")
    assert scenario.flows and all(flow.file.is_file() for flow in scenario.flows)


@of_each_release
def test_a_recording_replays_to_its_end_and_is_not_called_faulty(release, capsys):
    file, summary = HERE / release / "trial.rec.gz", stored(HERE / release / "result")
    with open_recording(file) as recording:
        settings, count = recording.header.config, len(list(recording))
    assert (recording.header.ulsched, recording.defect) == (release, None)
    released = summary["run"]["scenario"]["agent"]
    assert_holds(settings.model_dump(mode="json"), released, but={"tuning"})
    replay.command(file)
    assert count > summary["subframes"]["total"]
    assert f" {count:,} subframes of {CELLS[release]}" in capsys.readouterr().out


@of_each_run
def test_a_run_opens_with_every_figure_that_was_right_and_every_table(folder):
    released, result = stored(folder), load_run(folder)
    corrected = CORRECTED
    if "program" in str(folder.relative_to(HERE)):
        corrected = CORRECTED | CORRECTED_IN_PROGRAMS
    elif "run" not in released:  # the testbed gave a download the rate of its acknowledgements
        corrected = CORRECTED | {"download", 2}
    assert_holds(result.summary, released, corrected)
    for file in folder.glob("*.parquet"):
        table = pq.read_table(file)
        assert len(result.tables[file.stem]) == len(table)
        assert set(table.column_names) <= set(result.tables[file.stem].column_names)
    if "command" not in result.summary["run"]["scenario"] and "run" in released:
        run = Run.model_validate(result.summary["run"]).model_dump(mode="json")
        assert_holds(run, released["run"], but={"tuning"})


@of_each_run
def test_a_runs_delays_are_those_of_its_packets_that_were_not_lost(folder):
    packets, summary = (
        pq.read_table(folder / "packets.parquet").to_pylist(),
        load_run(folder).summary,
    )
    for number, flow in enumerate(summary["flows"]):
        own = [p for p in packets if p["flow"] == number and p["fate"] in ("delivered", "waiting")]
        delays_ms = [packet["delay_ms"] for packet in own]
        assert flow["delay_ms"]["max"] == max(delays_ms, default=None)
        assert flow["delay_ms"]["p50"] == (pytest.approx(np.median(delays_ms)) if own else None)


def test_stored_runs_show_the_corrected_figures():
    bursts = load_run(HERE / "0.3.0" / "program").summary  # 9 of 1,228 bytes, 10 times a second
    assert (bursts["delay_ms"]["max"], bursts["lost_share"]) == pytest.approx((16, 1 / 9), 0.01)
    assert bursts["offered_kbps"] == pytest.approx(8 * 9 * 1228 / 100)
    meters = load_run(min((HERE / "0.3.0" / "program-campaign" / "runs").iterdir())).summary
    assert (
        len({(flow["class"], flow["qci"]) for flow in meters["flows"]})
        == len(meters["classes"])
        > 1
    )
    testbed = load_run(HERE / "0.3.0" / "testbed").summary
    assert testbed["classes"]["download"]["throughput_kbps"] == pytest.approx(15_200, 0.01)
    assert testbed["classes"]["file"]["upload"]


@of_each_run
def test_a_summary_that_was_kept_without_its_tables_opens_as_it_was(folder, tmp_path):
    shutil.copy(folder / "summary.json", tmp_path)
    summary = load_run(tmp_path).summary
    assert_holds(summary, stored(folder))
    assert summary["sample_sizes"]["late_share"] == sum(summary["packets"].values())


@pytest.mark.parametrize(
    ("run", "name"),
    [("0.1.0/result", "camera"), ("0.2.0/result", "gaming"), ("0.3.0/testbed", "voice")],
)
def test_a_run_is_explained_as_far_as_its_tables_go(run, name, tmp_path, capsys):
    explain.command(HERE / run, packets=1, out=tmp_path / "why.png")
    assert f"{name}: " in capsys.readouterr().out
    assert (tmp_path / "why.png").is_file()


def test_a_campaign_is_extended_without_loss(tmp_path):
    old = HERE / "0.1.0" / "campaign"
    out = shutil.copytree(old, tmp_path / "campaign")
    done = ulsched("compare", old.parent / "scenario.toml", "--policy=delay", "--out", out)
    assert done.returncode == 0, done.stderr

    for file in (old / "runs").glob("*/*"):
        assert (out / file.relative_to(old)).read_bytes() == file.read_bytes()
    header, header_now = ((at / "runs.csv").read_text().split()[0] for at in (old, out))
    assert set(header.split(",")) <= set(header_now.split(","))
    (new,) = (run for run in (out / "runs").iterdir() if not (old / "runs" / run.name).exists())
    offered = [load_run(run).packets["bytes"] for run in (min((old / "runs").iterdir()), new)]
    assert offered[0] == offered[1]


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_new_result_has_every_released_field_and_column(release, tmp_path):
    old, config = HERE / release / "result", HERE / release / "config.toml"
    done = ulsched("simulate", old.parent / "scenario.toml", "--config", config, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    by_ue = {"bulk_ms", "stalls", "stalled_rntis", "tuning"}  # their entries depend on the grants
    assert {path for path in leaves(stored(old)) if by_ue.isdisjoint(path)} <= set(
        leaves(stored(tmp_path))
    )
    for table in old.glob("*.parquet"):
        assert set(pq.read_schema(table)) <= set(pq.read_schema(tmp_path / table.name))
    assert str(HERE) not in (tmp_path / "summary.json").read_text()


def test_a_new_trial_report_has_every_released_field(tmp_path):
    done = ulsched("report", HERE / "0.2.0" / "trial.rec.gz", "--out", tmp_path / "report")
    assert done.returncode == 0, done.stderr
    old, new = (
        json.loads((at / "report/report.json").read_text()) for at in (HERE / "0.2.0", tmp_path)
    )
    assert set(leaves(old)) <= set(leaves(new))


def test_a_file_of_problems_gives_the_same_solutions(capsys):
    solve.command(HERE / "0.1.0" / "problems.jsonl")
    lines = (HERE / "0.1.0" / "solutions.jsonl").read_text().splitlines()
    for today, released in zip(capsys.readouterr().out.splitlines(), lines, strict=True):
        today, released = json.loads(today), json.loads(released)
        assert set(today) >= set(released)
        for key in ("prbs", "power"):
            np.testing.assert_allclose(today[key], released[key], atol=0.02)
