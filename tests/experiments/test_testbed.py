"""A scenario on the testbed, with a stand-in for srsRAN that delivers each packet in 7 ms."""

import runpy
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ulsched.cli.srsran import command
from ulsched.errors import UlschedError
from ulsched.experiments.population import draw_flows, draw_packets
from ulsched.experiments.scenario import Run, load_scenario
from ulsched.hosts.ns3.plan import fading_taps
from ulsched.hosts.srsran import stack, testbed
from ulsched.hosts.srsran.host import check_testbed, simulate_on_srsenb
from ulsched.hosts.srsran.traffic import packets_of
from ulsched.results.result import load_run


def run_of(tmp_path, settings="", flows='{ traffic = "voip" }', count=1):
    file = tmp_path / "mine.toml"
    file.write_text(f"{settings}\n[[ues]]\ncount = {count}\npath_loss_db = 100\nflows = [{flows}]")
    return Run(scenario=load_scenario(file))


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({}, "cell.prbs is 100. Use 15, 25, 50"),
        ({"settings": "cell.count = 2"}, "cell.count is 2"),
        ({"settings": "signalling.kind = 'stock'"}, "Use lte"),
        ({"settings": "signalling.bsr_period_ms = 7"}, "Use 5, 10, 16"),
        ({"settings": "cell.buffer_bytes = 9000"}, "Remove cell.buffer_bytes"),
        ({"settings": "ns3.'ns3::A::B' = 1"}, "attributes of ns-3"),
        ({"settings": "agent.estimator = 'oracle'"}, "needs a simulator"),
        ({"count": 17}, "at most 16"),
        ({"flows": '{ traffic = "voip", qci = 1 }'}, "no GBR bearer"),
        ({"flows": '{ traffic = "voip" }, { traffic = "gaming" }'}, 'bearer = "default"'),
        ({"flows": '{ traffic = "file-upload" }'}, "Use tcp-upload"),
        ({"flows": '{ traffic = "voip", discard_ms = 100 }'}, "only under RLC AM"),
        (
            {"settings": "cell.rlc = 'am'", "flows": '{ traffic = "voip", discard_ms = 7 }'},
            "Use 50, 100",
        ),
        (
            {"flows": '{ traffic = "voip", discard_ms = 50 }, { traffic = "gaming" }'},
            "one discard_ms for QCI 9",
        ),
    ],
)
def test_what_the_testbed_cannot_do_is_refused_with_the_fix(tmp_path, scenario, message):
    with pytest.raises(UlschedError, match=message):
        check_testbed(run_of(tmp_path, **scenario), tmp_path)


def test_the_examples_drawn_cells_fit_the_testbed(tmp_path, monkeypatch):
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "testbed_cells.py")
    monkeypatch.setattr(stack, "check", lambda tree: None)
    for seed in range(1, 30, 3):
        (tmp_path / "cell.toml").write_text(example["small_cell"](seed))
        check_testbed(Run(scenario=(scenario := load_scenario(tmp_path / "cell.toml"))), tmp_path)
        assert 5 <= scenario.ue_count <= 6 and scenario.fading.profile != "none"


def test_options_that_the_scenario_decides_are_refused(tmp_path):
    words = ["testbed", "tree", "--out", str(tmp_path), "--scenario", "everyday", "--prbs", "25"]
    assert "Leave out --prbs" in str(CliRunner().invoke(command, words).exception)


def test_a_route_a_download_a_discard_timer_and_a_warm_up_reach_the_cell(tmp_path, monkeypatch):
    def measure(tree, setup, flows, *rest):
        assert [flow.source for flow in flows] == ["listed", "tcp-download"]
        assert (setup.discard_ms, setup.warmup_subframes) == ({8: 100}, 500)
        route_db, _ = setup.ues[0].routes_db
        assert [route_db[at] for at in (0, 100, 200)] == pytest.approx([100, 110, 120])
        assert next(rest[-1]).tobytes() == next(fading_taps(run))
        flows[1].downloaded_bytes.update({499: 9000, 500: 1000, 1999: 500})
        return packets_of(flows, setup.subframes), [70, 71], {"agent": []}

    (tmp_path / "drive.csv").write_text("time_s,path_loss_db\n0,100\n2,120\n")
    (tmp_path / "mine.toml").write_text(
        """seconds = 2
        warmup_seconds = 0.5
        cell = { prbs = 25, rlc = "am" }
        [[ues]]
        path_loss_db = { file = "drive.csv" }
        speed_kmh = 50
        flows = [{ traffic = "gaming", qci = 8, discard_ms = 100 }]
        [[ues]]
        path_loss_db = 100
        flows = [{ traffic = "tcp-download" }]"""
    )
    monkeypatch.setattr(testbed, "measure", measure)
    monkeypatch.setattr(stack, "check", lambda tree: None)
    monkeypatch.setattr(stack, "enb_digest", lambda tree: "0")
    run = Run(scenario=load_scenario(tmp_path / "mine.toml"))
    result = simulate_on_srsenb(run, tmp_path, tmp_path)
    assert result.summary["downloads"]["throughput_kbps"] == 8
    assert min(result.packets["arrival_ms"].to_pylist()) >= 500


def test_the_cell_gets_the_scenarios_radio_and_packets(tmp_path, monkeypatch):
    setups = []

    def measure(tree, setup, flows, *_):
        setups.append(setup)
        for flow in flows[1:]:
            flow.received = {n: sent + 7 for n, sent in enumerate(flow.sent) if sent < 5993}
        return packets_of(flows, setup.subframes), list(range(70, 81)), {"agent": []}

    monkeypatch.setattr(testbed, "measure", measure)
    monkeypatch.setattr(stack, "check", lambda tree: None)
    monkeypatch.setattr(stack, "enb_digest", lambda tree: "0")
    run = Run(scenario=load_scenario("everyday"), seed=3)
    result = simulate_on_srsenb(run, tmp_path, tmp_path)
    result.save(tmp_path)

    [setup], flows, summary = setups, draw_flows(run), load_run(tmp_path).summary
    assert (setup.prbs, setup.rlc, setup.sr_period_ms, setup.max_transmissions) == (50, "am", 20, 4)
    assert (setup.channel.p0_dbm, setup.channel.noise_rise_db) == (-60, 6)
    assert [ue.path_loss_db for ue in setup.ues] == [flow.path_loss_db for flow in flows]
    on_ns3 = [int(ms) for packets in draw_packets(run, flows) for ms in packets.arrival_ms]
    assert result.packets["arrival_ms"].to_pylist() == on_ns3
    assert summary["classes"]["game"]["delay_ms"]["p95"] == 7
    assert [stall["ue"] for stall in summary["stalls"]] == [0]
