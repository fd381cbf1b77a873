"""A stated budget is kept, at a cost that goes with it, and the agent says when it is not."""

import numpy as np
import pytest

from tests.support.scripted_host import SIGNALLING
from tests.support.sources import Cell, at_times, periodic, poisson, upload, video
from ulsched.agent import ulsched_pb2 as pb
from ulsched.cell.causes import explain

CLEAR = 30  # dB, at which no block fails


def bearers(budget_ms, **more):
    return SIGNALLING, pb.Bearer(lcid=3, lcg=2, qci=9, budget_ms=budget_ms, **more)


def cell_with(source, budget_ms, others=(), sinr_db=CLEAR, reliability=0, **config):
    """The first UE has the budget."""
    cell = Cell([source, *others], **config)
    own = bearers(budget_ms, reliability=reliability)
    cell.ues[0] = cell.host.add_ue(1, bearers=own, sinr_db=sinr_db)
    return cell


def late_share(cell, budget_ms, index=0):
    return np.mean(np.array(cell.ues[index].delivery_ms(cell.host.now)) > budget_ms)


def alarms(size_bytes=150):
    """They come at every phase of the SRs, too far apart to foretell, and from 50 ms on."""
    gaps_ms = np.random.default_rng(1).integers(40, 160, 19)
    return at_times(np.cumsum([50, *gaps_ms]), size_bytes)


@pytest.mark.parametrize("ahead", [0, 2])
@pytest.mark.parametrize(("sr_ms", "budget_ms"), [(10, 17), (20, 20), (40, 30), (80, 50)])
def test_no_alarm_waits_for_an_sr_beyond_its_budget_not_even_the_first(sr_ms, budget_ms, ahead):
    timing = {"sr_period_subframes": sr_ms, "ahead_subframes": ahead}
    assert (
        late_share(cell_with(alarms(), budget_ms, [upload()], cell=timing).run(2200), budget_ms)
        == 0
    )


def test_without_its_budget_the_same_alarm_is_at_times_that_late():
    assert late_share(cell_with(alarms(), 0, [upload()]).run(2200), 20) > 0


@pytest.mark.parametrize(
    ("ue", "classes"),
    [
        ({"bearers": (pb.Bearer(lcid=3, lcg=1, qci=3),)}, {}),
        ({}, {"mine": {"qci": [9], "budget_ms": 50}}),
        ({"serial": 7}, {"mine": {"serial": [7], "budget_ms": 50}}),
        ({"bearers": bearers(50)}, {"mine": {"qci": [9], "budget_ms": 500}}),
    ],
    ids=["its QCI", "a class", "a phone's class", "the bearer before its class"],
)
def test_a_budget_comes_from(ue, classes):
    cell = Cell([], cell={"sr_period_subframes": 80}, classes=classes)
    polled = cell.host.add_ue(1, **ue)
    other = cell.host.add_ue(2, bearers=(pb.Bearer(lcid=3, lcg=2, qci=8),), serial=8)
    cell.run(400)
    assert 400 // 45 <= polled.grants < 400 // 15 and other.grants == 0


@pytest.mark.parametrize("config", [{"predict": False}, {"policy": "pf"}])
def test_a_policy_that_does_not_predict_does_not_poll(config):
    assert cell_with(lambda *_: None, 20, **config).run(200).ues[0].grants == 0


def test_a_budget_that_an_sr_keeps_costs_no_transmission():
    grants = [cell_with(alarms(), budget_ms).run(2200).ues[0].grants for budget_ms in (0, 100)]
    assert grants[0] == grants[1]


def test_polls_leave_out_what_the_next_sr_occasion_saves():
    cell = cell_with(at_times([100], 150), 20).run(19)
    cell.host._add("sr", rnti=1, age=0)  # it shows when they are: before, polls are 8 ms apart
    before = cell.run(400).ues[0].grants
    assert cell.run(1000).ues[0].grants - before <= 1000 / 20


def failures_and_prbs(budget_ms, reliability=0):
    cell = cell_with(periodic(10, 100), budget_ms, [upload()], reliability=reliability)
    ue, fades_db = cell.ues[0], 10 * np.log10(np.random.default_rng(0).exponential(1, 2500))
    for fade_db in fades_db:
        ue.sinr_db = 22 + fade_db
        cell.run(1)
    return np.array(ue.delivery_ms(cell.host.now)[20:]), ue.granted_prbs


def test_a_block_with_no_time_for_a_retry_gets_a_margin_and_one_with_time_gets_no_more():
    (plain_ms, plain), (_, loose), (tight_ms, tight), (_, tighter) = (
        failures_and_prbs(*budget) for budget in ([0], [140], [11], [11, 0.9999])
    )
    assert np.mean(tight_ms > 11) < min(0.02, np.mean(plain_ms > 11) / 2)
    assert loose < 1.1 * plain < tight < tighter


def test_frames_are_in_time_beside_uploads_that_would_make_them_late():
    def late(budget_ms):
        cell = cell_with(periodic(100, 40_000), budget_ms, [upload()] * 3, sinr_db=20)
        return late_share(cell.run(1500), 60)

    assert late(60) == 0 and late(0) > 0.5


@pytest.mark.parametrize("hopeless", [upload(), periodic(10, 30_000)], ids=["upload", "stream"])
def test_a_flow_that_cannot_be_saved_does_not_take_down_those_that_can(hopeless):
    cell = Cell([hopeless, *(video(2500, seed) for seed in range(3))], ue={"bearers": bearers(60)})
    cell.run(2000)
    assert [late_share(cell, 60, index) for index in (1, 2, 3)] == [0, 0, 0]


def lossy():
    cell = cell_with(periodic(10, 100), 11)
    cell.ues[0].loss = 0.3
    return cell


UNKEPT = {
    None: lambda: cell_with(poisson(30, 150), 20),
    "timing": lambda: cell_with(periodic(10, 100), 3),
    "requests": lambda: cell_with(poisson(30, 150), 15, predict=False),
    "errors": lossy,
    "channel": lambda: cell_with(periodic(50, 20_000), 30, sinr_db=5),
    "load": lambda: cell_with(periodic(50, 15_000), 30, [upload()] * 8, policy="pf"),
}


@pytest.mark.parametrize("cause", UNKEPT)
def test_the_agent_names_a_budget_that_it_does_not_keep_and_why(cause):
    entries = UNKEPT[cause]().run(1000).agent.account().as_json()["unkept_budgets"]
    assert [(e["rnti"], e["lcg"], e["cause"]) for e in entries] == [(1, 2, cause)] * bool(cause)
    assert all(explain(entry).startswith("RNTI 1 misses the ") for entry in entries)
