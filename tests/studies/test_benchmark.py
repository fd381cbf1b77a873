"""Capacity and the benchmark's table, on cells whose answers are known."""

import csv

import pytest

from tests.support.campaigns import Stored, campaign
from tests.support.small_cells import small_run
from ulsched.experiments.scenario import load_scenario
from ulsched.policies.table import POLICIES
from ulsched.progress import Progress
from ulsched.results.campaign.analysis import by_setting
from ulsched.results.report.page import write_report
from ulsched.studies import benchmark, capacity, prediction
from ulsched.studies.campaign.executors import Local
from ulsched.studies.campaign.sweeps import sweep

EVERYDAY = load_scenario("everyday")


def holding(most):
    def edit(run, summary):
        ues = capacity.counted_ues(run.scenario)
        summary["satisfied_share"] = 0.9 if ues <= most(run) else 0.89
        summary["interactive"] = {"delay_ms": summary["delay_ms"], "late_share": 0}

    return Stored(edit=edit)


def search(out, runs, executor):
    outcome = campaign(out, runs, executor)
    return outcome, capacity.find_capacities(outcome, outcome.finished, executor, Progress())


def test_groups_grow_in_proportion_and_uploads_stay():
    counts = [[g.count for g in capacity.with_ues(EVERYDAY, n).ues] for n in (1, 9, 10, 30)]
    assert counts == [[1, 2], [3, 3, 3, 2], [4, 3, 3, 2], [10, 10, 10, 2]]


@pytest.mark.parametrize(
    ("most", "found"), [(0, (0, False)), (9, (9, False)), (47, (47, False)), (999, (318, True))]
)
def test_the_search_finds_the_last_cell_that_is_satisfied_and_resumes(tmp_path, most, found):
    executor, runs = holding(lambda run: most), sweep([EVERYDAY], [1], policy=["pf"])
    assert list(search(tmp_path, runs, executor)[1].values()) == [{1: found}]
    executor.asked.clear()
    capacities = search(tmp_path, runs, executor)[1]
    assert list(capacities.values()) == [{1: found}] and not executor.asked
    (row,) = csv.DictReader(capacity.capacity_files(capacities)["capacity.csv"].splitlines())
    assert row["capacity_ues"] == str(found[0])


def test_a_real_cell_holds_about_as_many_streams_as_its_rate_allows(tmp_path):
    radio = {"cell": {"prbs": 6}, "fading": {"profile": "none"}, "agent": {"policy": "stock"}}
    full = campaign(tmp_path / "full", [small_run([{"traffic": "full-buffer"}], **radio)], Local())
    rate_kbps = full.finished[0].summary["throughput_kbps"] / 2.6
    flow = {"traffic": "constant-rate", "rate_kbps": rate_kbps, "budget_ms": 50}
    _, found = search(tmp_path / "out", [small_run([flow], count=2, **radio)], Local())
    assert list(found.values()) == [{1: (2, False)}]


def test_the_benchmark_runs_every_policy_both_ways_and_the_hosts_once():
    cells = [load_scenario(name) for name in benchmark.SCENARIOS]
    runs = benchmark.benchmark_runs(cells, list(POLICIES), benchmark.FULL)
    assert len(runs) == 5 * 5 * (2 * len(POLICIES) - 1)


def test_the_table_has_intervals_and_says_where_the_default_loses(tmp_path):
    size = benchmark.Size([1, 2], 1, None)
    runs = benchmark.benchmark_runs([EVERYDAY], ["auto", "rr", "stock"], size)
    executor = holding(lambda run: 8 + run.seed + 3 * bool(run.scenario.agent.predict))
    outcome, found = search(tmp_path, runs, executor)
    groups = by_setting(outcome.finished)
    lines = benchmark.benchmark_table(groups, found).markdown().splitlines()
    assert len(lines) == 2 + 5
    assert lines[2].startswith("| everyday | off | auto | 14.1 (0.17–1,156) | 2.00 | 0.00 ")
    assert lines[-1].endswith("| 12.5 (6.15–18.9) |")
    assert benchmark.findings(groups, found) == [
        f"auto is over 10% behind in everyday, prediction {way}: p95 14.1 ms against rr's 7.07 ms."
        for way in ("off", "on")
    ]
    write_report(outcome, "", benchmark.report(groups, found).sections)
    assert (tmp_path / "figures" / "benchmark.png").is_file()


def test_the_prediction_study_names_each_way_of_granting_early(tmp_path):
    def edit(run, summary):
        polled = run.scenario.agent.classes.get("all")
        summary["wasted_prb_share"] = 1 / polled.poll_ms if polled else 0
        summary["classes"]["voice"] = {"delay_ms": {"p95": 20}, "throughput_kbps": 1}

    outcome = campaign(tmp_path, prediction.prediction_runs([1]), Stored(edit=edit))
    picture, _, table = prediction.report(by_setting(outcome.finished), {}).sections[0].parts
    names = ["no prediction", "prediction", "oracle", "blind every 20 ms"]
    assert [row[0] for row in table.rows[:4]] == names
    assert list(picture.figure.axes[0].get_lines()[-1].get_xdata()) == [5, 10, 20, 50]
