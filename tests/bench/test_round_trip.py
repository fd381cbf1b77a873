"""The benchmark, the soak and the doctor run and count rightly. Their times are not tested."""

import json
import os
from math import inf

import pytest

from tests.support.cells import private_endpoint, serving, wait_until
from ulsched.agent import ulsched_pb2 as pb
from ulsched.bench import advice, endurance, live, many_cells, round_trip
from ulsched.bench.load_driver import Load, LoadDriver
from ulsched.bench.round_trip import Percentiles, Placement
from ulsched.bench.snapshots import sending_snapshots
from ulsched.cli import bench, doctor


def test_the_benchmark_times_a_busy_cell_beside_an_echo(monkeypatch):
    monkeypatch.setattr(round_trip, "SETTLING_SUBFRAMES", 100)
    result = round_trip.measure(round_trip.Case("flat", Load()), Placement(), 100)
    assert 0 < result.echo_us.p50 <= result.echo_us.p99 and result.agent_us.p50 > 0
    assert result.grants > 3 and result.report_bytes > 300
    assert all(us > 0 for us in result.stage_us.values()) and result.cpu_us > 0


def test_the_command_writes_json_and_times_several_cells_together(monkeypatch, tmp_path):
    monkeypatch.setattr(round_trip, "SETTLING_SUBFRAMES", 20)
    monkeypatch.setattr(round_trip, "CASES", {"two": round_trip.Case("flat", Load(), cells=2)})
    bench.command([bench.Part.ROUND_TRIP, bench.Part.LIVE], 200, json_file=tmp_path / "bench.json")
    written = json.loads((tmp_path / "bench.json").read_text())
    assert written["live"]["lead_ms"] >= 1 and written["live"]["call_p50_us"] > 0
    figures = written["round_trip"]["two"]
    assert 0 < figures["agent_p50_us"] <= figures["agent_p99_us"] and figures["echo_p50_us"] > 0
    assert set(figures["snapshot_us"]) == {"new", "known"}


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_cells_are_added_to_one_core_and_each_number_gets_its_late_share(monkeypatch, tmp_path):
    monkeypatch.setattr(many_cells, "_COUNTS", (2,))
    bench.command([bench.Part.CELLS], 100, json_file=tmp_path / "bench.json")
    figures = json.loads((tmp_path / "bench.json").read_text())["cells"]
    ((cells, share),) = figures["late_shares"].items()
    assert cells == "2" and figures["most_cells"] == (2 if share < 0.001 else 0)


def test_a_policy_is_timed_in_turns_with_the_default(monkeypatch, tmp_path):
    monkeypatch.setattr(round_trip, "SETTLING_SUBFRAMES", 10)
    bench.command([bench.Part.POLICY], 50, json_file=tmp_path / "bench.json")
    figures = json.loads((tmp_path / "bench.json").read_text())["policy"]
    assert len(figures["policy_us"]) == len(figures["default_us"]) == 5 and figures["ratio"] > 0


def test_the_neighbours_snapshots_are_served_in_full():
    with private_endpoint() as endpoint, serving(endpoint) as server:
        with sending_snapshots(endpoint, 50):
            wait_until(lambda: any(peer.reply for peer in list(server.peers.values())))
        (peer,) = server.peers.values()
    assert pb.Reply.FromString(peer.reply).status == pb.STATUS_GRANTS
    assert len(peer.session.status().rnti) == 50


def test_a_short_soak_has_no_illegal_grant_and_gets_its_agent_back():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(endurance, "BUDGET_US", 100_000)
        result = endurance.soak(4000, 1, Placement(), lambda _: None)
    assert (result.subframes, result.restarts, result.illegal_grants) == (4000, 1, 0)
    assert result.grants > 1000


@pytest.mark.parametrize(("options", "waits"), [("", False), ("timing=lockstep", True)])
def test_under_the_live_default_the_host_neither_allocates_nor_blocks(options, waits):
    with (
        private_endpoint() as endpoint,
        serving(endpoint),
        LoadDriver(endpoint, Load(), 1000, options) as driver,
    ):
        samples = driver.samples()
    assert samples["allocations"].any()  # the snapshot's, so the count works
    served = samples["verdict"] == pb.VERDICT_AGENT
    steady = samples[1:][served[1:] & served[:-1]]
    assert steady["grants"].any() and not steady["illegal_grants"].any()
    assert (steady["sleeps"].mean() > 0.01) == waits  # a page fault may count as one
    assert waits or not steady["allocations"].any()


@pytest.mark.skipif(not live.caller_priority(), reason="needs real-time priority")
def test_a_real_time_caller_that_polls_lets_the_reply_through_on_its_own_cpu():
    cpu = round_trip.last_cpu()
    options = f"timing=lockstep,lockstep_timeout_ms=20000,busy_poll=true,cpu={cpu}"
    with (
        private_endpoint() as endpoint,
        serving(endpoint),
        LoadDriver(endpoint, Load(), 2, options, cpu=cpu, priority=1) as driver,
    ):
        samples = driver.samples()
    assert (samples["verdict"] == pb.VERDICT_AGENT).all()
    assert samples["sleeps"].all()  # a yield would have let no ordinary thread run


def fared(agent_share=1.0, lead_ms=1.0, p99_us=1000):
    return live.Live(agent_share, lead_ms, Percentiles(1, p99_us, p99_us), None, 0, 0)


@pytest.mark.parametrize(
    ("p99_us", "budget_us"), [(150, 250), (333, 500), (340, None), (inf, None)]
)
def test_an_advised_budget_leaves_half_as_much_again_as_the_p99(p99_us, budget_us):
    assert advice.budget_us(fared(p99_us=p99_us)) == budget_us


@pytest.mark.parametrize(
    ("figures", "chosen"),
    [
        ([(0.996, 1.3), (1.0, 1.0), (1.0, 1.0)], 0),
        ([(0.996, 4.0), (0.997, 1.2), (1.0, 1.0)], 1),
        ([(0.99, 1.0), (0.99, 1.0), (0.996, 3.0)], 2),
        ([(0.5, 8.0), (0.9, 8.0), (0.8, 8.0)], 1),
    ],
)
def test_a_more_demanding_placement_is_advised_only_if_it_clearly_helps(figures, chosen):
    assert advice.best({at: fared(*each) for at, each in enumerate(figures)}) == chosen


def test_the_doctor_gives_options_for_both_sides(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("ULSCHED_ENDPOINT", f"ipc://{tmp_path}/unused")
    monkeypatch.setattr(round_trip, "SETTLING_SUBFRAMES", 10)
    cpu = round_trip.last_cpu()
    monkeypatch.setattr(advice, "placements", lambda: {"pinned": Placement(cpu, cpu)})
    doctor.command(ues=5, subframes=50)
    lines = capsys.readouterr().out.splitlines()
    assert f"  ulsched agent --cpu {cpu}" in lines
    assert f"  hook options (policy_args in enb.conf): cpu={cpu}" in lines
