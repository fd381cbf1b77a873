"""The benchmark, the soak and the doctor run and count rightly. Their times are not tested."""

import json

import pytest

from tests.support.cells import private_endpoint, serving, wait_until
from ulsched.agent import ulsched_pb2 as pb
from ulsched.bench import advice, endurance, round_trip
from ulsched.bench.load_driver import Load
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
    bench.command([bench.Part.ROUND_TRIP], 200, json_file=tmp_path / "bench.json")
    figures = json.loads((tmp_path / "bench.json").read_text())["round_trip"]["two"]
    assert 0 < figures["agent_p50_us"] <= figures["agent_p99_us"] and figures["echo_p50_us"] > 0
    assert set(figures["snapshot_us"]) == {"new", "known"}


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


@pytest.mark.parametrize(
    ("p99_us", "options"),
    [
        (150, ["timing=deadline", "budget_us=250"]),
        (333, ["timing=deadline", "budget_us=500"]),
        (340, ["timing=ahead", "ahead_subframes=1"]),
        (2500, ["timing=ahead", "ahead_subframes=4"]),
        (90_000, ["timing=ahead", "ahead_subframes=16"]),
    ],
)
def test_the_advised_timing_leaves_half_as_much_again_as_the_p99(p99_us, options):
    assert advice.timing_options(Percentiles(1, p99_us, p99_us)) == options


def test_a_more_demanding_placement_is_advised_only_if_it_clearly_helps():
    p99s = {"unpinned": 3000, "pinned": 300, "real-time": 280}
    assert advice.best({name: Percentiles(1, us, us) for name, us in p99s.items()}) == "pinned"


def test_the_doctor_ends_with_options_for_both_sides(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("ULSCHED_ENDPOINT", f"ipc://{tmp_path}/unused")
    monkeypatch.setattr(round_trip, "SETTLING_SUBFRAMES", 10)
    cpu = round_trip.last_cpu()
    monkeypatch.setattr(advice, "placements", lambda: {"pinned": Placement(cpu, cpu)})
    doctor.command(ues=5, subframes=50)
    *_, agent, hook = capsys.readouterr().out.splitlines()
    assert agent.strip() == f"ulsched agent --cpu {cpu}"
    assert "timing=" in hook and hook.endswith(f",cpu={cpu}")
