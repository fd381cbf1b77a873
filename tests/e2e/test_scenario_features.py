"""Several cells, shared bearers, budgets and files, on ns-3."""

from pathlib import Path

import numpy as np
import pytest

from tests.support.ns3_programs import HOSTS, host
from tests.support.small_cells import small_run
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.experiments.simulation import simulate
from ulsched.results.notes import warnings

STOCK = {"policy": "stock"}
CLEAR = {"fading": {"profile": "none"}, "agent": STOCK}
EXPORTS = Path(__file__).parents[1] / "traffic" / "exports"


def with_groups(run, *groups):
    (first,) = run.scenario.ues
    ues = [changed(first, **group) for group in groups]
    return changed(run, scenario=changed(run.scenario, ues=ues))


@pytest.mark.parametrize("isolation_db", [6, 80])
def test_a_busy_neighbour_costs_as_much_as_noise_of_the_same_power(isolation_db):
    def kbps(cells, interference_db):
        cell = {"count": cells, "interference_db": interference_db}
        run = small_run([{"traffic": "full-buffer"}], seconds=0.4, cell=cell, **CLEAR)
        summary = simulate(with_groups(run, {"count": cells, "isolation_db": isolation_db})).summary
        return [cell["throughput_kbps"] for cell in summary["cells"]]

    over_thermal_db = (-60 + 0.6 * 105) - 105 - isolation_db - (-174 + 10 * np.log10(180e3))
    (noisy,) = kbps(1, 10 * np.log10(1 + 10 ** (over_thermal_db / 10)))
    assert kbps(2, 0) == pytest.approx([noisy] * 2, rel=0.03)


def test_a_cell_may_be_empty():
    run = small_run([{"traffic": "gaming"}], seconds=0.3, cell={"count": 3}, **CLEAR)
    cells = simulate(with_groups(run, {"cell": 2}, {"cell": 0, "count": 2})).summary["cells"]
    assert [cell["packets"]["delivered"] // 6 for cell in cells] == [2, 0, 1]
    assert (cells[1]["classes"], cells[1]["prb_share"], cells[1]["late_share"]) == ({}, 0, None)


def test_one_agent_serves_three_cells_and_each_has_its_results():
    run = Run(scenario=changed(load_scenario("three-cells"), seconds=0.5))
    summary = simulate(run).summary
    assert summary["subframes"] == {"total": 1500, "agent": 1500, "fallback": 0}
    assert summary["grants"]["refused"] == 0
    rates_kbps = [cell["throughput_kbps"] for cell in summary["cells"]]
    assert sum(rates_kbps) == pytest.approx(summary["throughput_kbps"])
    for number, cell in enumerate(summary["cells"]):
        assert list(cell["classes"]) == ["voice", "game", "call", "upload"]
        assert cell["interactive"]["delivered_share"] > 0.7
        assert cell["agent"]["name"] == f"ns-3 cell {number + 1}"


@pytest.mark.parametrize("name", HOSTS)
def test_a_game_waits_behind_uploads_on_its_bearer_but_not_on_another(name):
    def classes(bearer):
        flows = [
            {"traffic": "gaming", "bearer": bearer},
            {"traffic": "tcp-upload", "bearer": "default"},
            {"traffic": "file-upload", "bearer": "default", "file_bytes": 20_000, "pause_ms": 0},
        ]
        return simulate(small_run(flows, seconds=1.5, **CLEAR), host(name)).summary["classes"]

    shared, apart = classes("default"), classes(None)
    assert shared["gaming"]["delay_ms"]["p95"] > 50 > 3 * apart["gaming"]["delay_ms"]["p50"]
    assert shared["file-upload"]["files"]["completed"] >= 2
    assert shared["tcp-upload"]["throughput_kbps"] > 4000


def test_a_file_is_complete_when_its_last_byte_is_delivered():
    flows = [{"traffic": "file-upload", "file_bytes": 144_800, "pause_ms": 60_000}]
    result = simulate(small_run(flows, **CLEAR))
    summary, packets = result.summary, result.packets
    data = [row for row in packets.to_pylist() if row["bytes"] > 100]
    assert sum(row["bytes"] - 52 for row in data) == 144_800
    last_ms = pytest.approx(data[-1]["arrival_ms"] + data[-1]["delay_ms"])
    expected = {"completed": 1, "unfinished": 0, "completion_ms": {"p50": last_ms, "p95": last_ms}}
    assert summary["classes"]["file-upload"]["files"] == expected
    assert (summary["uploads"]["upload"], summary["interactive"]) == (True, None)


def test_the_agent_hears_the_least_budget_on_each_bearer(tmp_path):
    (tmp_path / "spy.py").write_text(
        "from pathlib import Path\n"
        "from ulsched.policies import Weights\n"
        "class Spy:\n"
        "    def decide(self, cell):\n"
        "        if len(cell.rnti):\n"
        "            budgets = cell.lcg_budget_ms[0, 1:3].astype(int).tolist()\n"
        f"            Path({str(tmp_path / 'seen')!r}).write_text(str(budgets))\n"
        "        return Weights(1 + cell.hol_ms)\n"
    )
    flows = [
        {"traffic": "voip", "qci": 3},
        {"traffic": "xr-pose", "bearer": 1, "budget_ms": 35},
        {"traffic": "gaming", "bearer": 1, "budget_ms": 80},
    ]
    summary = simulate(
        small_run(flows, seconds=0.1, agent={"policy": f"{tmp_path}/spy.py:Spy"})
    ).summary
    assert (tmp_path / "seen").read_text() == "[50, 35]"
    assert [flow["budget_ms"] for flow in summary["flows"]] == [50, 35, 80]


@pytest.mark.parametrize("name", HOSTS)
@pytest.mark.parametrize("kind", ["lte", "stock"])
def test_a_flow_is_reported_and_served_in_its_own_lcg(tmp_path, name, kind):
    (tmp_path / "spy.py").write_text(
        "from ulsched.policies import Weights\n"
        "class Spy:\n"
        "    def decide(self, cell):\n"
        f"        with open({str(tmp_path / 'seen')!r}, 'a') as seen:\n"
        "            for queues, budgets in zip(cell.lcg_queue_bytes, cell.lcg_budget_ms):\n"
        "                print(*queues, *budgets, file=seen)\n"
        "        return Weights(1 + cell.hol_ms)\n"
    )
    flows = [
        {"traffic": "xr-pose", "qci": 9, "lcg": 1, "budget_ms": 35},
        {"traffic": "video", "qci": 7, "lcg": 3, "rate_kbps": 1000},
    ]
    agent = {"policy": f"{tmp_path}/spy.py:Spy"}
    run = small_run(flows, seconds=0.3, agent=agent, signalling={"kind": kind})
    summary = simulate(run, host(name)).summary
    seen = np.loadtxt(tmp_path / "seen")
    _, pose_bytes, unused_bytes, video_bytes = seen[:, :4].max(axis=0)
    assert unused_bytes == 0 < pose_bytes < 2000 < video_bytes
    assert seen[-1, [5, 7]].tolist() == [35, 100]
    assert all(flow["delivered_share"] > 0.85 for flow in summary["flows"])


def test_a_tcp_that_watches_delay_keeps_a_shorter_queue():
    def delay_ms(tcp):
        flows = [{"traffic": "tcp-upload", "tcp": tcp}]
        run = small_run(flows, seconds=3, warmup_seconds=2, cell={"prbs": 6}, **CLEAR)
        return simulate(run).summary["classes"]["tcp-upload"]["delay_ms"]["p50"]

    assert 2 * max(delay_ms("Vegas"), delay_ms("BBR")) < delay_ms("NewReno")


def test_a_capture_is_sent_and_packets_beyond_the_end_are_told_of():
    flow = {"traffic": "trace", "file": EXPORTS / "capture.pcapng", "source": "192.0.2.10"}
    result = simulate(small_run([flow | {"offset_ms": 70}], seconds=0.1, **CLEAR))
    assert result.packets["arrival_ms"].to_pylist() == [70, 90]
    (warning,) = warnings(result.summary)
    assert warning.startswith("3 of the packets in the trace of trace come after the run's end")
