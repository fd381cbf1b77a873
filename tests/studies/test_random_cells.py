"""The sweep's draws, rules and means, on figures that are made up."""

import numpy as np
import pytest

from tests.support.campaigns import Scripted, campaign, result_of
from tests.support.small_cells import small_run
from ulsched.cli import sweep as cli
from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.hosts.ns3.scenario_host import check_inputs
from ulsched.studies.random_cells.draw import random_cell
from ulsched.studies.random_cells.rules import BULK, DOWNLOAD, harms
from ulsched.studies.random_cells.sweep import Cell, mean_ratios

TRAFFIC = {"voice": "voip", "video": "gaming", "upload": "tcp-upload", "download": "tcp-download"}
FLOWS = [{"name": name, "traffic": traffic} for name, traffic in TRAFFIC.items()]
RUN = small_run([*FLOWS, {"name": "loop", "traffic": "gaming", "budget_ms": 15}], seconds=20)
LOST = np.nan


def result(download_kbps=100, **changes):
    """Each class's packets, by their delays. Their number gives its throughput."""
    usual = {"voice": [40] * 400, "video": [20] * 500, "upload": [1] * 1000, "loop": [5] * 100}
    found = result_of(RUN, lambda run, name: (usual | changes).get(name, [1]))
    for part in (found.summary["downloads"], found.summary["classes"]["download"]):
        part["throughput_kbps"] = download_kbps
    return found


@pytest.mark.parametrize(
    ("baseline", "both", "fair", "worse", "figure"),
    [
        ("stock", {"video": [20, 20]}, {}, {"video": [20, LOST]}, "silent flows"),
        (
            "stock",
            {},
            {"video": [LOST] * 10 + [20] * 490},
            {"video": [LOST] * 11 + [20] * 489},
            "delivered",
        ),
        ("stock", {}, {"voice": [46] * 400}, {"voice": [46.1] * 400}, "p95 ms"),
        ("stock", {}, {"upload": [1] * 901}, {"upload": [1] * 899}, "upload kbit/s"),
        ("stock", {}, {"download_kbps": 90}, {"download_kbps": 89}, DOWNLOAD),
        ("pf", {}, {"download_kbps": 92}, {"download_kbps": 91}, DOWNLOAD),
        ("pf", {}, {"voice": [52] * 400}, {"voice": [52.1] * 400}, "voice p95 ms"),
        (
            "pf",
            {},
            {"voice": [1] * 96 + [LOST] * 4},
            {"voice": [1] * 94 + [LOST] * 6},
            "voice p95 ms",
        ),
        ("pf", {}, {"upload": [1] * 921}, {"upload": [1] * 919}, BULK),
        ("pf", {}, {"voice": [29], "upload": [1] * 801}, {"upload": [1] * 801}, BULK),
        ("pf", {}, {"voice": [29]}, {"voice": [29], "upload": [1] * 799}, BULK),
        ("pf", {"video": [501] * 500}, {"video": [5000] * 500}, {"video": [501] * 379}, BULK),
        (
            "pf+predict",
            {},
            {"loop": [5] * 98 + [16] * 2},
            {"loop": [5] * 97 + [16] * 3},
            "loop late %",
        ),
    ],
)
def test_each_rule_has_its_edge(baseline, both, fair, worse, figure):
    base = result(**both)
    assert not harms(result(**both | fair), base, baseline)
    assert [harm.figure for harm in harms(result(**both | worse), base, baseline)] == [figure]


def test_means_are_geometric_over_the_cells_in_which_pf_serves_the_class():
    cells = [
        Cell(1, None, {"auto": result(voice=[10], video=[10]), "pf": result()}),
        Cell(
            2,
            None,
            {"auto": result(video=[LOST], upload=[1] * 375), "pf": result(video=[600] * 500)},
        ),
    ]
    means = {name: found.value for name, found in mean_ratios(cells, "auto", "pf").items()}
    assert [means[n] for n in ("voice p95 ms", "video p95 ms", BULK)] == pytest.approx([0.5] * 3)


def test_the_cells_are_valid_repeat_and_cover_every_combination():
    cells = [random_cell(seed) for seed in range(1, 301)]
    for cell in cells:
        check_inputs(Run(scenario=cell))
    assert sum(any(flow.is_download for flow in cell.flows) for cell in cells) > 15
    kinds = {(c.cell.count, c.cell.rlc, c.signalling.kind) for c in cells}
    assert len(kinds) == 3 * 2 * 2 and cells[0] == random_cell(1)
    assert len({(c.cell.prbs, c.cell.buffer_bytes == 10_240) for c in cells}) >= 11


@pytest.fixture
def study(monkeypatch):
    """Return what the command would conduct."""

    def of(cells=1, **options):
        studies = []
        monkeypatch.setattr(cli, "conduct", lambda study, *_: studies.append(study))
        monkeypatch.setattr(cli, "exit_tidily_on_sigterm", lambda: None)
        cli.command(None, cells, **options)
        return studies[0]

    return of


@pytest.mark.parametrize(
    ("options", "arms"),
    [
        ({}, "auto+ pf pf+ stock"),
        ({"policy": ["pf,pf+predict,auto"]}, "auto+ pf pf+"),
        ({"policy": ["pf,pf+predict"]}, "pf+ pf"),
        ({"policy": ["pf"], "against": ["pf,stock"]}, "pf stock"),
        ({"setting": ["agent.predict=false,true"], "against": ["pf"]}, "auto+ auto pf"),
    ],
)
def test_the_arms_are_those_named_and_no_run_is_made_twice(study, options, arms):
    agents = [run.scenario.agent for run in study(**options).runs]
    assert " ".join(a.policy + "+" * a.predicts(a.policy) for a in agents) == arms


@pytest.mark.parametrize(
    ("setting", "message"),
    [("cell.prbs=25,50", "one value"), ("agent.predcit=true", "mean agent.predict")],
)
def test_a_wrong_setting_is_refused(study, setting, message):
    with pytest.raises(UlschedError, match=message):
        study(setting=[setting])


def test_the_headline_has_pf_at_both_sr_periods_and_with_prediction(study, tmp_path):
    def delays_ms(run, class_name):
        if run.scenario.agent.policy == "auto":
            return [10] * 20
        is_short = run.scenario.signalling.sr_period_ms <= 5
        return [12.5 if run.scenario.agent.predict else 20 if is_short else 40] * 20

    sweep = study(
        24,
        against=["pf,pf+predict"],
        setting=[
            "signalling.kind=lte",
            'ues.*.flows=[{"name": "x", "traffic": "voip", "budget_ms": 15}]',
        ],
    )
    found = campaign(tmp_path, sweep.runs, Scripted(delays_ms), report=sweep.report)
    ratios, shares = sweep.report(found).gist[:2]
    assert dict(zip(ratios.header[2:], ratios.rows[0][2:], strict=True)) == {
        "pf, SR over 5 ms": "0.25",
        "pf, SR up to 5 ms": "0.50",
        "pf+predict": "0.80",
    }
    assert shares.rows[0] == ["x late", "0.00", "100", "0.00"]
