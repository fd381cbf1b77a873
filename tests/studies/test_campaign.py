"""Campaigns and reports, on results that are scaled from one stored run."""

import csv
import html
import re
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from pydantic import BaseModel
from scipy import stats

from tests.support.campaigns import SAMPLE, Stored, campaign
from tests.support.small_cells import small_run
from ulsched.agent.config import AgentConfig
from ulsched.cli.campaign_options import named_lists, parse_seeds
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.hosts.ns3.build import find_ns3
from ulsched.progress import Progress
from ulsched.results.campaign import analysis
from ulsched.results.campaign.index import listed_runs
from ulsched.results.campaign.settings import Setting, scheduler_names
from ulsched.results.check.subjects import open_folder
from ulsched.results.report.page import write_report
from ulsched.results.result import load_run
from ulsched.studies import compare
from ulsched.studies.campaign import comparison, executors, pictures
from ulsched.studies.campaign.sweeps import sweep
from ulsched.studies.paper import sections
from ulsched.studies.paper.study import QUICK, study_runs
from ulsched.studies.study import Study, conduct

MICRO = load_scenario("micro")


def test_stored_version_1_results_open():
    summary = load_run(SAMPLE).summary
    assert Run.model_validate(summary["run"]).scenario.name == "macro-high"
    delays_ms = pq.read_table(SAMPLE / "packets.parquet")["delay_ms"]
    assert summary["delay_ms"]["p50"] == np.median(delays_ms)


def test_a_sweep_runs_stock_once_whatever_the_estimator():
    runs = sweep([MICRO], [1, 2], policy=["rr", "stock"], estimator=["paper", "bounds"])
    names = scheduler_names(map(Setting.of, runs))
    assert len(runs) == 6
    assert list(names.values()) == ["rr, paper", "rr, bounds", "stock"]


def test_only_missing_failed_and_damaged_runs_are_repeated(tmp_path):
    first = campaign(tmp_path, sweep([MICRO], [1, 2], policy=["rr", "pf"]), Stored(["pf"]))
    (first.finished[0].folder / "summary.json").write_text('{"vers')
    executor = Stored()
    second = campaign(tmp_path, sweep([MICRO], [1, 2, 3], policy=["rr", "pf"]), executor)
    asked = {(run.scenario.agent.policy, run.seed) for run in executor.asked}
    assert asked == {("rr", 1), ("pf", 1), ("pf", 2), ("rr", 3), ("pf", 3)}
    assert (len(second.finished), second.failed) == (6, [])


def test_correcting_a_policy_that_failed_keeps_the_other_runs(tmp_path):
    campaign(tmp_path, sweep([MICRO], [1], policy=["rr", "qeue"]), Stored(["qeue"]))
    executor = Stored()
    campaign(tmp_path, sweep([MICRO], [1], policy=["rr", "queue"]), executor)
    assert [run.scenario.agent.policy for run in executor.asked] == ["queue"]


def test_a_campaign_of_the_first_release_loses_no_run(tmp_path):
    out = shutil.copytree(SAMPLE.parents[1] / "released" / "0.1.0" / "campaign", tmp_path / "out")
    stored = {file: file.read_bytes() for file in out.glob("runs/*/*")}
    assert [each.settings["policy"] for each in open_folder(out).subjects] == ["delay", "rr"]
    assert campaign(out, sweep([MICRO], [1], policy=["rr"])).finished
    assert stored == {file: file.read_bytes() for file in stored}


def test_a_changed_setting_trace_or_host_reruns_and_every_earlier_run_stays(tmp_path):
    trace, out, executor = tmp_path / "t.csv", tmp_path / "out", Stored()
    trace.write_text("time_s,bytes\n0,100\n")
    run = small_run([{"traffic": "trace", "file": trace}])
    folders = [
        campaign(out, [each], executor).finished[0].folder for each in (run, changed(run, load=2))
    ]
    trace.write_text("time_s,bytes\n0,2000\n")
    folders.append(campaign(out, [run], executor).finished[0].folder)
    executor.software = {"ns3": "rebuilt"}
    folders.append(campaign(out, [run], executor).finished[0].folder)
    campaign(out, [run], executor, overwrite=True)
    assert len(executor.asked) == 5
    assert {file.parent for file in out.glob("runs/*/summary.json")} == set(folders)
    assert len(set(folders)) == 4
    assert listed_runs(out) == folders[-1:]


def test_a_trace_that_changes_during_its_run_gives_no_result(tmp_path):
    trace = tmp_path / "t.csv"
    trace.write_text("time_s,bytes\n0,100\n")
    executor = Stored(edit=lambda run, summary: trace.write_text("time_s,bytes\n0,2000\n"))
    outcome = campaign(
        tmp_path / "out", [small_run([{"traffic": "trace", "file": trace}])], executor
    )
    assert not outcome.finished
    assert "a trace changed" in outcome.failed[0].cause


class Program(BaseModel):
    name: str = "mine"
    file: Path
    agent: AgentConfig


class ProgramRun(BaseModel):
    scenario: Program
    seed: int = 1
    load: float = 1

    def inputs_digest(self):
        return self.scenario.file.read_text()


def test_runs_that_are_no_scenarios_get_the_usual_report_and_follow_their_inputs(tmp_path, capsys):
    file, out, executor = tmp_path / "program", tmp_path / "out", Stored()
    runs = [ProgramRun(scenario=Program(file=file, agent={"policy": p})) for p in ("pf", "stock")]
    for build in ("first", "first", "second"):
        file.write_text(build)
        conduct(Study("Mine", runs, compare.report), out, executor)
    assert len(executor.asked) == 4
    assert "2 runs, on seeds 1" in (out / "report.html").read_text()
    assert re.search(r"live +stock", capsys.readouterr().out)


def test_an_interrupted_campaign_keeps_the_earlier_runs_and_report(tmp_path):
    def interrupt(run, summary):
        raise KeyboardInterrupt

    study = Study("", sweep([MICRO], [1], policy=["rr"]), compare.report)
    conduct(study, tmp_path, Stored())
    kept = {f: f.read_bytes() for f in tmp_path.rglob("*") if f.is_file() and f.stem != "campaign"}
    with pytest.raises(KeyboardInterrupt):
        conduct(study, tmp_path, Stored(edit=interrupt), overwrite=True)
    assert tmp_path / "report.html" in kept and kept == {f: f.read_bytes() for f in kept}


def test_a_campaign_in_a_single_runs_folder_is_not_taken_for_that_run(tmp_path):
    out = shutil.copytree(SAMPLE, tmp_path / "out")
    conduct(Study("", sweep([MICRO], [1, 2], policy=["rr"]), compare.report), out, Stored(), True)
    assert len(open_folder(out).subjects) == 2 and not list(out.glob("*.parquet"))


def test_one_row_never_mixes_two_versions_of_a_policy(tmp_path):
    def edit(run, summary):
        summary["policy_inputs"] = {"file:mine.py": f"version {run.seed}"}

    outcome = campaign(tmp_path, sweep([MICRO], [1, 2], policy=["mine.py:P"]), Stored(edit=edit))
    assert len(outcome.finished) == 1
    assert "the policy's file mine.py changed" in outcome.failed[0].cause


def test_any_setting_can_be_swept_and_names_its_rows(tmp_path):
    settings = named_lists("--set", ["cell.prbs=25,50", "ues.*.path_loss_db=[100,110],120"])
    runs = sweep([MICRO], [1], settings=settings, policy=["pf", "stock"], predict=[False, True])
    cells = [(r.scenario.cell.prbs, r.scenario.ues[0].path_loss_db) for r in runs[::3]]
    assert cells == [(25, (100, 110)), (25, (120, 120)), (50, (100, 110)), (50, (120, 120))]
    table = comparison.delay_table(analysis.by_setting(campaign(tmp_path, runs).finished), False)
    assert table.header[:3] == ["cell.prbs", "ues.0.path_loss_db", "scheduler"]
    assert [row[:3] for row in table.rows[:3]] == [
        ["25", "[100,110]", name] for name in ("pf, no-predict", "pf, predict", "stock")
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cell.prb=25", "Did you mean cell.prbs"),
        ("prbs=25", "Did you mean cell.prbs"),
        ("ues.3.count=2", "no setting ues.3.count"),
        ("seconds.x=2", "seconds"),
        ("cell.prbs=26", "cell.prbs is 26"),
        ("cell.prbs", "like NAME=1,2"),
        ("cell.prbs=[25", "like NAME=1,2"),
    ],
)
def test_a_bad_setting_is_refused_by_name(text, message):
    with pytest.raises(UlschedError, match=message):
        sweep([MICRO], [1], settings=named_lists("--set", [text]))


def test_a_parameter_goes_only_to_the_policies_that_take_it(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("class P:\n def __init__(self, gain=1): ...\n def decide(self, cell): ...\n")
    policies = [f"{file}:P", "rr", "stock"]
    runs = sweep([MICRO], [1], params={"gain": [1, 2.5]}, policy=policies)
    assert [run.scenario.agent.params for run in runs] == [{"gain": 1}, {"gain": 2.5}, {}, {}]
    with pytest.raises(UlschedError, match=r"no policy takes the parameter gian: .* takes gain"):
        sweep([MICRO], [1], params={"gian": [1]}, policy=policies)


def test_each_class_has_its_own_figures_and_an_upload_has_only_throughput(tmp_path):
    def edit(run, summary):
        summary["classes"]["streaming"] |= {"upload": True, "throughput_kbps": 4000}
        summary["classes"]["live"]["delay_ms"]["p95"] = 25

    outcome = campaign(tmp_path, sweep([MICRO], [1], policy=["pf", "rr"]), Stored(edit=edit))
    groups = analysis.by_setting(outcome.finished)
    table = comparison.delay_table(groups)
    shown = {tuple(row[:2]): dict(zip(table.header, row, strict=True)) for row in table.rows}
    assert shown["live", "rr"]["p95 ms"] == "25.0"
    assert [shown["streaming", "rr"][name] for name in ("p95 ms", "Mbit/s")] == ["–", "4.00"]
    tail, _, rate = pictures.delay_picture(groups).figure.axes
    assert (tail.get_title(), tail.get_yscale()) == ("micro: live", "log")
    assert len({line.get_marker() for line in tail.get_lines()[:2]}) == 2
    assert rate.get_xlabel() == "throughput (Mbit/s)"
    write_report(outcome, "", [])
    row = next(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert (row["classes.live.delay_ms.p95"], row["classes.streaming.throughput_kbps"]) == (
        "25",
        "4000",
    )
    assert "classes.streaming.delay_ms.p95" not in row


def test_only_the_first_start_says_that_it_is_the_first(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ULSCHED_CACHE", str(tmp_path))
    monkeypatch.setattr(executors, "build_scenario_program", lambda ns3: None)
    for _ in range(2):
        executors.prepare(find_ns3(), sweep([MICRO], [1], policy=["stock"]), Progress())
    assert capsys.readouterr().err.count("the first time") == 1


def test_ratios_are_paired_by_seed_and_means_have_students_interval(tmp_path):
    runs = sweep([MICRO], range(1, 6), policy=["delay", "queue"])
    delay, queue = analysis.by_setting(campaign(tmp_path, runs).finished).values()
    assert analysis.ratio(queue[1:], delay, analysis.P95) == pytest.approx((2, 2, 2))
    values = np.arange(10, 60, 10)
    interval = stats.t.interval(0.95, 4, 30, stats.sem(values))
    assert analysis.mean(delay, analysis.P95) == pytest.approx((30, *interval), rel=1e-3)
    assert analysis.typical(delay, analysis.P95).value == pytest.approx(stats.gmean(values))
    assert analysis.mean(delay[:1], analysis.P95) == (10, None, None)


def test_students_t_agrees_with_scipy():
    ours = [analysis.student_t(degrees) for degrees in range(1, 200)]
    assert ours == pytest.approx(stats.t.ppf(0.975, range(1, 200)), abs=1e-3)


def test_names_stay_text_in_the_page_the_plots_the_csv_and_the_paths(tmp_path):
    name = r"=../<script>x</script> [/b] $\oops$ {{7*7}}"
    policies = ["delay", "_$\\x$<i>.py:P", "pf"]
    runs = sweep([changed(load_scenario("macro-low"), name=name)], [1], policy=policies)
    outcome = campaign(tmp_path, runs, Stored(["pf"]))
    groups = analysis.by_setting(outcome.finished)
    page = write_report(outcome, name, comparison.sections(groups)).read_text()
    assert not re.search("<(script|b|i)>", page)
    assert name in html.unescape(page)
    assert all(each.folder.parent == tmp_path / "runs" for each in outcome.finished)
    with (tmp_path / "runs.csv").open() as file:
        assert next(csv.DictReader(file))["scenario"] == f"'{name}"


def test_the_papers_report_is_self_contained_and_says_where_the_delay_policy_loses(tmp_path):
    size = QUICK._replace(seconds=0.3, long_seconds=0.6)
    outcome = campaign(tmp_path, study_runs(size), Stored(["stock"]))
    groups = analysis.by_setting(outcome.finished)
    page = write_report(outcome, "Study", sections.report(groups, {}).sections).read_text()
    micro = sections.ratio_table(groups).rows[0]
    assert [cell.partition(" [")[0] for cell in micro[3:]] == [
        "3.00× (3.00–3.00)",
        "1.8×",
        "2.00× (2.00–2.00)",
        "1.4×",
    ]
    assert "In micro the delay policy is not shown to beat rr at load 0.6; rr at load 1." in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    names = {"hol", "macro-live", "macro-streaming", "macro-all", "micro", "load"}
    names |= {"headline", "reward", "optimality", "interference", "run-length"}
    for kind in ("png", "pdf"):
        assert {file.stem for file in tmp_path.glob(f"figures/*.{kind}")} == names
    assert page.count("data:image/png") == len(names)


def test_seeds_are_lists_with_ranges():
    assert parse_seeds("1-3, 9") == [1, 2, 3, 9]
    for text in ("", "5-1", "one", "1-99999999"):
        with pytest.raises(UlschedError, match="like 1-5"):
            parse_seeds(text)
