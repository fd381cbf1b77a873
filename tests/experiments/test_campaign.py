"""Campaigns and reports, on results that are scaled from one stored run."""

import copy
import csv
import html
import re
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import stats

from tests.support.small_cells import small_run
from ulsched.cli.compare import parse_seeds
from ulsched.errors import UlschedError
from ulsched.experiments.campaign import analysis, comparison
from ulsched.experiments.campaign.runner import run_campaign
from ulsched.experiments.paper import sections
from ulsched.experiments.paper.study import QUICK, study_runs
from ulsched.experiments.progress import Progress
from ulsched.experiments.report.page import write_report
from ulsched.experiments.results import Result, read_summary
from ulsched.experiments.scenario import Run, changed, load_scenario

SAMPLE = Path(__file__).with_name("results-v1")
MICRO = load_scenario("micro")
SLOWDOWN = {"queue": 2, "max-weight": 3, "rr": 0.5}


class Stored:
    """An executor whose p95 is 10 ms times the seed, times the policy's slowdown."""

    ns3_choice = None

    def __init__(self, failing=()):
        self.failing, self.asked = failing, []

    def run_all(self, runs, progress):
        tables = [pq.read_table(SAMPLE / f"{name}.parquet") for name in ("packets", "hol")]
        sample = read_summary(SAMPLE)
        for index, run in reversed(list(enumerate(runs))):
            self.asked.append(run)
            summary, policy = copy.deepcopy(sample), run.scenario.agent.policy
            summary["delay_ms"]["p95"] = 10 * run.seed * SLOWDOWN.get(policy, 1)
            yield index, "<b>broke</b>" if policy in self.failing else Result(summary, *tables)


def campaign(out, runs, executor=None, overwrite=False):
    with Progress() as progress:
        return run_campaign(runs, out, executor or Stored(), progress, overwrite)


def test_stored_version_1_results_open():
    summary = read_summary(SAMPLE)
    assert Run.model_validate(summary["run"]).scenario.name == "macro-high"
    delays_ms = pq.read_table(SAMPLE / "packets.parquet")["delay_ms"]
    assert summary["delay_ms"]["p50"] == np.median(delays_ms)


def test_a_sweep_runs_stock_once_whatever_the_estimator():
    runs = comparison.sweep([MICRO], [1, 2], policy=["rr", "stock"], estimator=["paper", "bounds"])
    names = comparison.scheduler_names(map(analysis.Setting.of, runs))
    assert len(runs) == 6
    assert list(names.values()) == ["rr, paper", "rr, bounds", "stock"]


def test_only_missing_failed_and_damaged_runs_are_repeated(tmp_path):
    first = campaign(
        tmp_path, comparison.sweep([MICRO], [1, 2], policy=["rr", "pf"]), Stored(["pf"])
    )
    (first.finished[0].folder / "summary.json").write_text('{"vers')
    executor = Stored()
    second = campaign(tmp_path, comparison.sweep([MICRO], [1, 2, 3], policy=["rr", "pf"]), executor)
    asked = {(run.scenario.agent.policy, run.seed) for run in executor.asked}
    assert asked == {("rr", 1), ("pf", 1), ("pf", 2), ("rr", 3), ("pf", 3)}
    assert (len(second.finished), second.failed) == (6, [])


def test_correcting_a_policy_that_failed_keeps_the_other_runs(tmp_path):
    campaign(tmp_path, comparison.sweep([MICRO], [1], policy=["rr", "qeue"]), Stored(["qeue"]))
    executor = Stored()
    campaign(tmp_path, comparison.sweep([MICRO], [1], policy=["rr", "queue"]), executor)
    assert [run.scenario.agent.policy for run in executor.asked] == ["queue"]


def test_a_changed_setting_or_trace_never_reuses_or_replaces_results_unasked(tmp_path):
    trace, out = tmp_path / "t.csv", tmp_path / "out"
    trace.write_text("time_s,bytes\n0,100\n")
    run = small_run([{"traffic": "trace", "file": trace}])
    campaign(out, [run])
    with pytest.raises(UlschedError, match="other settings"):
        campaign(out, [changed(run, load=2)])
    trace.write_text("time_s,bytes\n0,200\n")
    with pytest.raises(UlschedError, match="other settings"):
        campaign(out, [run])
    assert len(campaign(out, [run], overwrite=True).finished) == 1


def test_ratios_are_paired_by_seed_and_means_have_students_interval(tmp_path):
    runs = comparison.sweep([MICRO], range(1, 6), policy=["delay", "queue"])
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
    runs = comparison.sweep([changed(load_scenario("macro-low"), name=name)], [1], policy=policies)
    outcome = campaign(tmp_path, runs, Stored(["pf"]))
    groups = analysis.by_setting(outcome.finished)
    page = write_report(outcome, name, comparison.sections(groups)).read_text()
    assert not re.search("<(script|b|i)>", page)
    assert name in html.unescape(page)
    assert all(each.folder.parent == tmp_path / "runs" for each in outcome.finished)
    with (tmp_path / "runs.csv").open() as file:
        assert next(csv.DictReader(file))["scenario"] == f"'{name}"


def test_the_papers_report_is_self_contained_and_says_where_the_delay_policy_loses(tmp_path):
    size = QUICK._replace(seconds=0.3)
    outcome = campaign(tmp_path, study_runs(size), Stored(["stock"]))
    groups = analysis.by_setting(outcome.finished)
    page = write_report(outcome, "Study", sections.sections(groups)).read_text()
    micro = sections.ratio_table(groups).rows[0]
    assert micro[3:] == ["3.00× (3.00–3.00)", "1.8×", "2.00× (2.00–2.00)", "1.4×"]
    assert "In micro the delay policy is not shown to beat rr at load 0.6; rr at load 1." in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    names = {"hol", "macro-live", "macro-streaming", "macro-all", "micro", "load"}
    names |= {"headline", "reward", "optimality", "interference"}
    for kind in ("png", "pdf"):
        assert {file.stem for file in tmp_path.glob(f"figures/*.{kind}")} == names
    assert page.count("data:image/png") == len(names)


def test_seeds_are_lists_with_ranges():
    assert parse_seeds("1-3, 9") == [1, 2, 3, 9]
    for text in ("", "5-1", "one", "1-99999999"):
        with pytest.raises(UlschedError, match="like 1-5"):
            parse_seeds(text)
