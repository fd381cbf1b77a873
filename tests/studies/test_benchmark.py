"""Capacity and the benchmark's table, on cells whose answers are known."""

import csv

import pytest

from tests.support.campaigns import Scripted, campaign
from tests.support.small_cells import small_run
from ulsched.cli import benchmark as cli
from ulsched.experiments.scenario import load_scenario
from ulsched.hosts.ns3.build import find_ns3
from ulsched.hosts.ns3.scenario_host import ScenarioHost
from ulsched.policies.table import POLICIES
from ulsched.studies import benchmark, capacity, prediction
from ulsched.studies.grid import grid

EVERYDAY = load_scenario("everyday")


def holding(most):
    def edit(run, summary):
        ues = capacity.counted_ues(run.scenario)
        summary["satisfied_share"] = 0.9 if ues <= most(run) else 0.89

    return Scripted(edit=edit)


def search(out, runs, host, **more):
    return campaign(out, runs, host, capacity_in=[runs[0].scenario.name], **more)


def test_groups_grow_in_proportion_and_uploads_stay():
    counts = [[g.count for g in capacity.with_ues(EVERYDAY, n).ues] for n in (1, 9, 10, 30)]
    assert counts == [[1, 2], [3, 3, 3, 2], [4, 3, 3, 2], [10, 10, 10, 2]]


@pytest.mark.parametrize(
    ("most", "found"), [(0, (0, False)), (9, (9, False)), (47, (47, False)), (999, (318, True))]
)
def test_the_search_finds_the_last_cell_that_is_satisfied_and_resumes(tmp_path, most, found):
    host, runs = holding(lambda run: most), grid([EVERYDAY], [1], policy=["pf"])
    search(tmp_path, runs, host)
    host.asked.clear()
    [run] = search(tmp_path, runs, host).runs
    assert tuple(run.capacity.values()) == found and not host.asked
    [row] = csv.DictReader((tmp_path / "capacity.csv").read_text().splitlines())
    assert row["capacity_ues"] == str(found[0])


def test_a_cell_that_is_fast_by_losing_packets_has_no_capacity(tmp_path):
    host = Scripted(lambda *_: [1] * 98 + [float("nan")] * 2)
    [run] = search(tmp_path, grid([EVERYDAY], [1], policy=["pf"]), host).runs
    assert run.capacity["capacity_ues"] == 0


def test_a_real_cell_holds_about_as_many_streams_as_its_rate_allows(tmp_path):
    radio = {"cell": {"prbs": 6}, "fading": {"profile": "none"}, "agent": {"policy": "stock"}}
    host = ScenarioHost(find_ns3())
    full = campaign(tmp_path / "full", [small_run([{"traffic": "full-buffer"}], **radio)], host)
    rate_kbps = full.runs[0].summary["throughput_kbps"] / 2.6
    flow = {"traffic": "constant-rate", "rate_kbps": rate_kbps, "budget_ms": 50}
    [run] = search(tmp_path / "out", [small_run([flow], count=2, **radio)], host).runs
    assert run.capacity == {"capacity_ues": 2, "is_lower_bound": False}


@pytest.mark.parametrize(
    ("options", "arms"),
    [
        ({}, 2 * len(POLICIES) - 1),
        ({"against": ["pf,stock"]}, 3),
        ({"policy": ["pf,pf+predict,auto"]}, 3),
    ],
)
def test_each_policy_runs_both_ways_unless_the_arms_are_spelled_out(monkeypatch, options, arms):
    studies = []
    monkeypatch.setattr(cli, "conduct", lambda study, *_: studies.append(study))
    monkeypatch.setattr(cli, "exit_tidily_on_sigterm", lambda: None)
    cli.command(None, **options)
    assert len(studies[0].runs) == 5 * 5 * arms


def test_the_table_has_intervals_and_says_where_the_default_loses(tmp_path):
    runs = grid([EVERYDAY], [1, 2], policy=["auto", "rr", "stock"], predict=[False, True])
    host = holding(lambda run: 8 + run.seed + 3 * bool(run.scenario.agent.predict))
    search(tmp_path, runs, host, report=benchmark.report)
    lines = (tmp_path / "benchmark.md").read_text().splitlines()
    assert lines[2].startswith("| auto+no-predict | 14.1 (0.17–1,156) | 1.00× | 0.00 ")
    assert lines[6].endswith("| 12.5 (6.15–18.9) |")
    assert lines[8:] == [
        f"- {ours} is over 10% behind in everyday: p95 ms 14.1 against {theirs}'s 7.07."
        for ours, theirs in (("auto+no-predict", "rr"), ("auto+predict", "rr+predict"))
    ]
    assert (tmp_path / "figures" / "benchmark.png").is_file()


def test_the_prediction_study_names_each_way_of_granting_early(tmp_path):
    def edit(run, summary):
        polled = run.scenario.agent.classes.get("all")
        summary["wasted_prb_share"] = 1 / polled.poll_ms if polled else 0

    found = campaign(tmp_path, prediction.prediction_runs([1]), Scripted(edit=edit))
    picture, *_, costs = prediction.report(found).sections[0].parts
    names = ["no prediction", "prediction", "oracle", "blind every 20 ms"]
    assert [row[0] for row in costs.rows[:4]] == names
    assert list(picture.figure.axes[0].get_lines()[-1].get_xdata()) == [5, 10, 20, 50]
