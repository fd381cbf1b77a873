"""Each rule against its formula, worked by hand."""

import numpy as np
import pytest

from tests.support.scripted_host import ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.allocate.workspace import Workspace
from ulsched.cell.state import new_cell_state
from ulsched.errors import UlschedError
from ulsched.lte.qci import budget_ms
from ulsched.policies.table import POLICIES
from ulsched.tuning import Tuning

WAIT_S, BUDGET_S, PF = np.array([0.02, 0.15]), np.array([0.1, 0.3]), np.array([2.0, 0.5])


@pytest.mark.parametrize(
    ("policy", "params", "metrics"),
    [
        # a·W is 0.92103 and 2.30259, so χ is 1.61181 and 1 + √χ is 2.26957.
        ("m-lwdf", {}, [1.84207, 1.15129]),
        ("m-lwdf", {"late_share": 0.1}, [0.92103, 0.57565]),
        ("exp-pf", {}, [1.47519, 0.67788]),
        ("log", {}, [1.48387, 0.64047]),
        ("edf", {}, [12.5, 6.66667]),
    ],
)
def test_the_metric(policy, params, metrics):
    state = new_cell_state(2, 6, 1, Tuning())
    state.channels.band["prbs"] = 6
    rule = POLICIES[policy].load()(Workspace(state, "flat", "lte"), **params)
    assert rule.metric(WAIT_S, BUDGET_S, PF) == pytest.approx(metrics, rel=1e-4)


@pytest.mark.parametrize(
    ("policy", "first"),
    [("m-lwdf", 2), ("log", 2), ("exp-pf", 2), ("edf", 1)],
)
def test_the_band_goes_to_the_highest_metric(policy, first):
    """UE 1 is 18 ms nearer its deadline. UE 2 has waited a fifth less, at three times the rate."""
    host, agent = (
        ScriptedHost(25, 0, sr_period_subframes=0),
        CellSession(AgentConfig(policy=policy, classes={"calls": {"qci": [9], "budget_ms": 100}})),
    )
    for rnti, sinr_db in (1, 5), (2, 20):
        host.add_ue(rnti, sinr_db=sinr_db)
    for rnti, subframes in (1, 18), (2, 72):
        host.arrive(rnti, 50_000)
        host.run(agent, subframes)
    for rnti, ue in host.ues.items():
        host._add("sinr", rnti=rnti, age=0, first_prb=0, prbs=25, sent_prbs=25, db=ue.sinr_db)
    host.max_grants = 2
    host.step(agent)
    assert [(rnti, prbs) for rnti, _, prbs, _ in host.grants] == [(first, 25)]


def test_budgets_are_those_of_ts_23_203():
    assert [budget_ms(qci) for qci in range(1, 10)] == [100, 150, 50, 300, 100, 300, 100, 300, 300]


@pytest.mark.parametrize(
    ("params", "message"),
    [({"delta": 1}, "Choose from: late_share"), ({"late_share": 2}, "0 and 1")],
)
def test_a_wrong_parameter_is_refused(params, message):
    report = ScriptedHost().report()
    with pytest.raises(UlschedError, match=message):
        CellSession(AgentConfig(policy="m-lwdf", params=params)).handle(report)


def test_a_users_policy_gets_its_parameters(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "from ulsched.policies import Grants\n"
        "def fixed(cell, prbs=1): return Grants([prbs] * len(cell.rnti))\n"
    )
    host = ScriptedHost()
    host.add_ue(1)
    host.run(CellSession(AgentConfig(policy=f"{file}:fixed", params={"prbs": 6})), 2)
    assert host.grants[0][2] == 6


def test_policies_alternate_in_a_seeded_order_without_losing_a_ue():
    config = AgentConfig(alternate=["auto", "stock", "rr"], slice_ms=100, slice_seed=3)
    host, agent = ScriptedHost(), CellSession(config)
    ue = host.add_ue(1)
    for now in range(1800):
        if now % 20 == 0:
            host.arrive(1, 100)
        host.step(agent)
        deferred = config.policy_at(now) == "stock"
        assert host.reply.status == (pb.STATUS_DEFER if deferred else pb.STATUS_GRANTS)
    order = [config.policy_at(100 * turn) for turn in range(18)]
    rounds = {tuple(order[at : at + 3]) for at in range(0, 18, 3)}
    assert len(rounds) > 1 and all(sorted(each) == ["auto", "rr", "stock"] for each in rounds)
    assert ue.received_bytes >= 9000 - 700


def test_a_file_of_version_1_keeps_the_default_of_its_time():
    assert (AgentConfig(version=1).policy, AgentConfig().policy) == ("delay", "auto")
