"""The sweep's draws, rules and means, on figures that are made up."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ulsched.errors import UlschedError
from ulsched.experiments.scenario import Run
from ulsched.hosts.ns3.scenario_host import check_inputs
from ulsched.results.campaign.outcome import Finished
from ulsched.studies.random_cells.draw import random_cell
from ulsched.studies.random_cells.judge import Cell, Sweep, mean_ratios
from ulsched.studies.random_cells.rules import BULK, DOWNLOAD, HARMS, Figures, figures_of


def figures(voice_ms=40, video_ms=100, video_kbps=500, upload_kbps=1000, **changes):
    rates = {"voice": 10, "video": video_kbps, "upload": upload_kbps}
    usual = Figures({"voice": voice_ms, "video": video_ms}, rates, {}, 1000, 990, 1, 20, 50, 100)
    return usual._replace(**changes)


@pytest.mark.parametrize(
    ("baseline", "both", "fair", "worse", "figure"),
    [
        ("stock", {}, {"silent_flows": 1}, {"silent_flows": 2}, "silent flows"),
        ("stock", {}, {"delivered": 980}, {"delivered": 979}, "delivered"),
        ("stock", {}, {"p95_ms": 24}, {"p95_ms": 24.1}, "p95 ms"),
        ("stock", {}, {"upload_kbps": 900}, {"upload_kbps": 899}, "upload kbit/s"),
        ("stock", {}, {"download_kbps": 90}, {"download_kbps": 89}, DOWNLOAD),
        ("pf", {}, {"download_kbps": 92}, {"download_kbps": 91}, DOWNLOAD),
        ("pf", {}, {"voice_ms": 52}, {"voice_ms": 52.1}, "voice p95 ms"),
        ("pf", {}, {"upload_kbps": 920}, {"upload_kbps": 919}, BULK),
        ("pf", {}, {"voice_ms": 29, "upload_kbps": 800}, {"upload_kbps": 800}, BULK),
        ("pf", {}, {"voice_ms": 29}, {"voice_ms": 29, "upload_kbps": 799}, BULK),
        ("pf", {"video_ms": 501}, {"video_ms": 5000}, {"video_kbps": 379}, BULK),
    ],
)
def test_each_rule_has_its_edge(baseline, both, fair, worse, figure):
    base, harms = figures(**both), HARMS[baseline]
    assert not harms(figures(**both | fair), base)
    assert [harm.figure for harm in harms(figures(**both | worse), base)] == [figure]


def test_a_flow_that_stops_is_silent_and_the_last_packets_may_be_on_their_way(tmp_path):
    fates = ["delivered"] * 2 + ["waiting"] * 3 + ["delivered"] * 4 + ["waiting"]
    packets = {"flow": [0] * 5 + [1] * 5, "fate": fates, "arrival_ms": [0, 200, 400, 600, 800] * 2}
    table = pa.table(packets | {"class": ["voice"] * 10, "delay_ms": [10.0] * 10})
    pq.write_table(table, tmp_path / "packets.parquet")
    voice = {
        "delay_ms": {"p95": 9},
        "throughput_kbps": 1,
        "offered_kbps": 2,
        "delivered_share": 0.6,
    }
    summary = {"classes": {"voice": voice}, "interactive": {"transmissions_per_ue_s": 5}}
    found = figures_of(Finished(Run(scenario=random_cell(1, 1)), tmp_path, summary))
    assert (found.sent, found.delivered, found.silent_flows) == (8, 6, 1)


def test_means_are_geometric_over_the_cells_in_which_pf_serves_the_class():
    cells = [
        Cell(None, {"auto": figures(10, 50), "pf": figures(40, 100)}),
        Cell(None, {"auto": figures(40, 9000, 0, 375), "pf": figures(40, 600)}),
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


def test_each_variant_changes_one_setting_and_no_run_is_made_twice():
    variants = [("agent.predict", False), ("agent.poll_ms", 5), ("agent.poll_ms", 0)]
    agents = [run.scenario.agent for run in Sweep([1], variants=variants).study().runs]
    assert [(agent.policy, agent.predict, agent.poll_ms) for agent in agents] == [
        ("auto", None, 0),
        ("auto", False, 0),
        ("auto", None, 5),
        ("pf", None, 0),
        ("stock", None, 0),
    ]


@pytest.mark.parametrize(
    ("name", "message"), [("cell.prbs", "draws its own"), ("agent.predcit", "mean agent.predict")]
)
def test_a_variant_is_a_setting_of_the_agent(name, message):
    with pytest.raises(UlschedError, match=message):
        Sweep([1], variants=[(name, 1)]).study()
