"""Which runs a campaign makes, keeps and repeats."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ulsched
from tests.support.campaigns import Scripted, campaign
from tests.support.small_cells import small_run
from ulsched import output_dir
from ulsched.cli.campaign_options import named_lists, parse_seeds
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import changed, load_scenario
from ulsched.studies.grid import grid
from ulsched.studies.study import Report

MICRO = load_scenario("micro")
RELEASED = Path(__file__).parents[1] / "released"
POLICY = """
import helper
class P:
    def __init__(self, gain=1): self.files = "weights.txt"
    def decide(self, cell): ...
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    (folder := tmp_path / "project").mkdir()
    for name, text in {"mine.py": POLICY, "helper.py": "", "weights.txt": "1"}.items():
        (folder / name).write_text(text)
    (folder / "t.csv").write_text("time_s,bytes\n0,100\n")
    monkeypatch.chdir(folder)
    return folder


def schedulers(found):
    return [arm.label.scheduler for arm in found.arms]


def asked(host):
    return [(run.scenario.agent.policy, run.seed) for run in host.asked]


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("in_the_file", [None, True])
def test_arms_are_exactly_those_named_and_each_label_says_whether_it_predicts(
    tmp_path, in_the_file
):
    cell = changed(MICRO, agent=changed(MICRO.agent, predict=in_the_file))
    arms = ["pf", "PF+Predict", "auto", "auto+predict", "auto+no-predict", "stock"]
    runs = grid([cell], [1], policy=arms)
    assert [run.scenario.agent.predicts(run.scenario.agent.policy) for run in runs] == [
        False,
        True,
        True,
        False,
        False,
    ]
    found = campaign(tmp_path, runs)
    assert schedulers(found) == ["pf", "pf+predict", "auto+predict", "auto+no-predict", "stock"]
    assert grid([MICRO], [1], policy=schedulers(found))[3] == runs[3]
    chosen = found.where(policy=["pf+predict", "pf", "auto"])
    assert schedulers(chosen) == ["pf+predict", "pf", "auto+predict"]


def test_stock_runs_once_whatever_the_estimator(tmp_path):
    runs = grid([MICRO], [1, 2], policy=["rr", "stock"], estimator=["paper", "bounds"])
    assert len(runs) == 6
    assert sorted(schedulers(campaign(tmp_path, runs))) == ["rr, bounds", "rr, paper", "stock"]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("pff", "no policy 'pff'"),
        ("pf+predcit", "no policy"),
        ("stock+predict", "cannot predict"),
        ("absent.py:P", "does not exist"),
        ("mine.py:Q", "It has P"),
    ],
)
def test_a_wrong_policy_is_refused_before_any_run_is_made(project, policy, message):
    with pytest.raises(UlschedError, match=message):
        grid([MICRO], [1], policy=["auto", policy])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["cell.prb=25"], "Did you mean cell.prbs"),
        (["ues.3.count=2"], "no setting ues.3.count"),
        (["cell.prbs=26"], "cell.prbs is 26"),
        (["cell.prbs=[25"], "like NAME=1,2"),
        ([f"{name}={','.join(map(str, range(80)))}" for name in "abcd"], "40,960,000 runs"),
    ],
)
def test_a_bad_setting_is_refused_by_name(texts, message):
    with pytest.raises(UlschedError, match=message):
        grid([MICRO], [1], settings=named_lists("--set", texts))


def test_seeds_are_lists_with_ranges():
    assert parse_seeds("1-3, 9") == [1, 2, 3, 9]
    for text in ("", "5-1", "one", "1-99999999", "1-9999,10000-19999"):
        with pytest.raises(UlschedError, match="like 1-5"):
            parse_seeds(text)


def test_any_setting_can_be_swept_and_labels_its_arms(tmp_path):
    settings = named_lists("--set", ["cell.prbs=25,50", "ues.*.path_loss_db=[100,110],120"])
    found = campaign(tmp_path, grid([MICRO], [1], settings=settings, policy=["pf"]))
    assert [str(arm.label) for arm in found.arms[1:3]] == [
        "pf, cell.prbs=25, ues.0.path_loss_db=[120,120]",
        "pf, cell.prbs=50, ues.0.path_loss_db=[100,110]",
    ]


def test_a_parameter_goes_only_to_the_policies_that_take_it(project):
    policies = ["mine.py:P", "rr", "stock"]
    runs = grid([MICRO], [1], params={"gain": [1, 2.5]}, policy=policies)
    assert [run.scenario.agent.params for run in runs] == [{"gain": 1}, {"gain": 2.5}, {}, {}]
    with pytest.raises(UlschedError, match=r"no policy takes the parameter gian: .* takes gain"):
        grid([MICRO], [1], params={"gian": [1]}, policy=policies)


def test_only_missing_failed_and_damaged_runs_are_repeated(tmp_path):
    with pytest.raises(UlschedError, match="2 of 4 runs failed"):
        campaign(tmp_path, grid([MICRO], [1, 2], policy=["rr", "pf"]), Scripted(failing=["pf"]))
    first = ulsched.load(tmp_path)
    assert (len(first.runs), len(first.unfinished)) == (2, 2)
    (first.runs[0].folder / "summary.json").write_text('{"vers')
    campaign(tmp_path, grid([MICRO], [1, 2, 3], policy=["rr", "pf"]), host := Scripted())
    assert asked(host) == [("rr", 1), ("pf", 1), ("pf", 2), ("rr", 3), ("pf", 3)]
    assert len(ulsched.load(tmp_path).runs) == len(list(tmp_path.glob("runs/*"))) == 6


def test_a_run_that_is_not_whole_fails_the_campaign_and_is_repeated(tmp_path):
    runs = grid([MICRO], [1], policy=["rr"])
    cut_short = Scripted(edit=lambda run, summary: summary.update(incomplete="close() failed."))
    with pytest.raises(UlschedError, match=r"close\(\) failed"):
        campaign(tmp_path, runs, cut_short)
    (run,) = campaign(tmp_path, runs, host := Scripted()).runs
    assert (asked(host), "incomplete" in run.summary) == ([("rr", 1)], False)


def test_a_changed_setting_trace_or_host_reruns_and_every_earlier_run_stays(project):
    run, out, host = small_run([{"traffic": "trace", "file": "t.csv"}]), Path("out"), Scripted()
    folders = [campaign(out, [each], host).runs[0].folder for each in (run, changed(run, load=2))]
    Path("t.csv").write_text("time_s,bytes\n0,2000\n")
    folders.append(campaign(out, [run], host).runs[0].folder)
    host.build = "second"
    folders.append(campaign(out, [run], host).runs[0].folder)
    campaign(out, [run], host, overwrite=True)
    assert (len(host.asked), len(set(folders))) == (5, 4)
    assert {file.parent for file in project.glob("out/runs/*/summary.json")} == set(folders)


@pytest.mark.parametrize("file", ["t.csv", "helper.py"])
def test_an_input_or_a_source_that_changes_during_its_run_gives_no_result(project, file):
    run = small_run([{"traffic": "trace", "file": "t.csv"}], agent={"policy": "mine.py:P"})
    with pytest.raises(UlschedError, match="changed while it ran"):
        campaign(Path("out"), [run], Scripted(edit=lambda *_: Path(file).write_text("0,2")))
    assert not ulsched.load("out").runs


def test_a_users_policy_runs_again_and_a_new_result_replaces_no_other(project):
    runs, out = grid([MICRO], [1], policy=["mine.py:P", "pf"]), Path("out")
    campaign(out, runs)
    campaign(out, runs, host := Scripted())
    assert asked(host) == [("mine.py:P", 1)] and len(list(out.glob("runs/*"))) == 2
    slower = campaign(out, runs, Scripted(lambda *_: np.full(100, 77)))
    assert slower.arms[0].estimate("p95_ms").value == 77 and len(list(out.glob("runs/*"))) == 3
    copies = slower.runs[0].folder / "policy"
    assert {file.name: file.read_text() for file in copies.iterdir()} == {
        "mine.py": POLICY,
        "helper.py": "",
    }


@pytest.mark.parametrize(
    ("edited", "seeds"), [(None, [2]), ("weights.txt", [1, 2]), ("helper.py", [1, 2])]
)
def test_an_interrupted_project_moves_and_resumes_unless_the_policy_changed(
    project, monkeypatch, edited, seeds
):
    def runs():
        cell = small_run([{"traffic": "trace", "file": Path("t.csv").absolute()}]).scenario
        return grid([cell], [1, 2], policy=[f"{Path.cwd()}/mine.py:P"])

    def interrupt(run, summary):
        if run.seed == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        campaign(project / "out", runs(), Scripted(edit=interrupt))
    monkeypatch.chdir(moved := project.rename(project.with_name("moved")))
    if edited:
        Path(edited).write_text("2")
    campaign(moved / "out", runs(), host := Scripted())
    assert [run.seed for run in host.asked] == seeds
    assert not [f for f, data in contents(moved / "out").items() if bytes(moved.parent) in data]


def test_two_files_that_results_could_not_tell_apart_are_refused(project, tmp_path):
    other = shutil.copytree(project, tmp_path / "other")
    runs = grid([MICRO], [1], policy=["mine.py:P", f"{other}/mine.py:P"])
    with pytest.raises(UlschedError, match="one name"):
        campaign(Path("out"), runs)


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/*campaign")), ids=lambda p: str(p)[-20:])
def test_a_campaign_of_any_release_opens_and_is_extended_without_loss(tmp_path, stored):
    out = shutil.copytree(stored, tmp_path / "out")
    old = ulsched.load(out)
    assert len(old.arms) == 2 and old.arms[1].estimate("p95_ms") and old.table().num_rows
    before = {file.relative_to(out): data for file, data in contents(out).items()}
    campaign(out, grid([MICRO], [1], policy=["rr"]))
    [earlier] = out.glob("earlier-*")
    del before[Path("campaign.json")]
    for name, data in before.items():
        assert (out if name.parts[0] == "runs" else earlier).joinpath(name).read_bytes() == data
    assert json.loads((out / "campaign.json").read_text())["version"] == 1


def test_another_command_needs_overwrite_and_only_our_own_files_go(tmp_path):
    runs = grid([MICRO], [1], policy=["rr"])
    campaign(tmp_path, runs, report=lambda _: Report([], [], {"a.md": "ours", "b.md": "ours"}))
    for name in ("table.tex", "b.md", "notes.md"):
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(UlschedError, match=r"`ulsched compare`.*--overwrite"):
        campaign(tmp_path, runs, command="sweep")
    assert contents(tmp_path) == before
    campaign(tmp_path, runs, command="sweep", overwrite=True)
    assert sorted(file.name for file in tmp_path.glob("*.md")) == ["b.md", "notes.md"]
    assert [file.read_text() for file in tmp_path.glob("earlier-*/*")] == ["mine"]


def test_a_campaign_replaces_a_single_run_only_with_overwrite(tmp_path):
    runs = grid([MICRO], [1, 2], policy=["rr"])
    campaign(tmp_path, runs).runs[0].save(tmp_path)
    assert ulsched.load(tmp_path).packets.num_rows == 100
    with pytest.raises(UlschedError, match="--overwrite"):
        campaign(tmp_path, runs)
    campaign(tmp_path, runs, overwrite=True)
    assert len(ulsched.load(tmp_path).runs) == 2 and not list(tmp_path.glob("*.parquet"))


def test_a_second_command_is_locked_out_until_the_first_ends(tmp_path):
    code = (
        "import sys, pathlib, ulsched.output_dir as o; o.prepare(pathlib.Path(sys.argv[1]), True)"
    )
    said = []

    def other_command(*_):
        done = subprocess.run(
            [sys.executable, "-c", code, tmp_path], capture_output=True, text=True
        )
        said.append("another ulsched command is writing" in done.stderr)

    campaign(tmp_path, grid([MICRO], [1], policy=["rr"]), Scripted(edit=other_command))
    other_command()
    output_dir.prepare(tmp_path, overwrite=True)
    other_command()
    assert said == [True, False, True]
