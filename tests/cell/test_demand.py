"""What every policy shares: the demand table, link adaptation, small grants and their reasons."""

import numpy as np
import pytest

from tests.support.scripted_host import DATA, SIGNALLING, ScriptedHost
from tests.support.sources import Cell, periodic, poisson, upload, video
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.policies.table import POLICIES

AGENTS = [name for name, row in POLICIES.items() if row.uses_agent]
USERS = "examples/weights_policy.py:OldestFirst"
FREE_BSRS = {"sr_period_subframes": 0, "reports_unused_grants": True}


def contents(arrays, ues=4):
    return [np.asarray(array[:ues]).tobytes() for array in arrays]


@pytest.mark.parametrize("policy", [*AGENTS, USERS])
def test_nothing_downstream_changes_an_estimate_and_a_policy_changes_only_worth(policy):
    cell = Cell([periodic(20, 100), video(900, 1), upload()], policy=policy, predict=True).run(100)
    served, checked = cell.agent._cell, []
    state, demand = served.ues.state, served.space.demand
    fill, steps = served._fill, served._present

    def estimates():
        return contents([*state.queues, *state.channels, *state.patterns])

    def table():
        rows = demand.row[: demand.totals[0].rows]
        given = [name for name in rows.dtype.names if name not in ("kind", "worth")]
        return [rows[name].tolist() for name in given], contents([demand.ue, demand.flow_class])

    def watched_fill(count):
        checked.append(estimates())
        return fill(count)

    def watched_value():
        before = table()
        steps.value()
        assert table() == before

    def watched_write():
        assert estimates() == checked[-1]
        return steps.write()

    served._fill = watched_fill
    served._present = steps._replace(value=watched_value, write=watched_write)
    cell.run(150)
    assert len(checked) == 150 and cell.prediction()["grants"] > 0


def grants_of_a_lone_ue(policy, predict):
    cell, grants = Cell([poisson(20, 300)], policy=policy, predict=predict), []
    for _ in range(1000):
        cell.ues[0].sinr_db = 12 + 4 * np.sin(cell.host.now / 25)
        grants.append(cell.run(1).host.grants)
    return grants


@pytest.mark.parametrize("predict", [False, True])
@pytest.mark.parametrize("policy", [name for name in AGENTS if name != "pf"])
def test_with_nobody_to_choose_between_every_policy_grants_as_pf_does(policy, predict):
    ours, pf = (grants_of_a_lone_ue(name, predict) for name in (policy, "pf"))
    assert ours == pf and sum(map(len, pf)) > 20


@pytest.mark.parametrize("policy", [*AGENTS, USERS])
@pytest.mark.parametrize("signalling", [{}, FREE_BSRS], ids=str)
def test_no_policy_lets_a_streams_small_buffer_overflow_beside_idle_prbs(policy, signalling):
    def overflows(**tuning):
        cell = Cell([periodic(0.8, 1400)], 50, signalling, policy=policy, tuning=tuning).run(300)
        return np.mean([cell.run(1).ues[0].queue_bytes() > 10_240 for _ in range(400)])

    assert overflows() == 0
    if policy == "pf" and not signalling:
        assert overflows(stream_headroom=0) > 0.1


def reasons_of(cell, subframes):
    found = []
    for _ in range(subframes):
        reply = cell.run(1).host.reply
        assert len(reply.grant_reason) == len(reply.grant_worth) == len(reply.grant_rnti)
        found += [pb.Reason.Name(reason) for reason in reply.grant_reason]
    return found


def test_each_grant_has_its_reason():
    cell = Cell([lambda *_: None], cell={"wants_reasons": True}, predict=False).run(5)
    cell.host.arrive(1, 500)
    assert reasons_of(cell, 100) == ["REASON_SR", "REASON_DATA"]
    cell.host.arrive(1, 1000, lcg=0)  # more than the answer to its SR holds
    assert "REASON_SIGNALLING" in reasons_of(cell, 100)
    cell = Cell([periodic(20, 100)], cell={"wants_reasons": True}).run(500)
    assert set(reasons_of(cell, 100)) == {"REASON_PREDICTED"}
    cell = Cell([periodic(500, 10)], cell={"wants_reasons": True}, predict=False, poll_ms=5)
    assert "REASON_PROBE" in reasons_of(cell, 600)


def test_a_grants_worth_is_its_delay_and_its_sinr_that_of_its_width():
    ue = {"sinr_db": 15, "full_power_prbs": 5}
    cell = Cell([upload()], cell={"wants_reasons": True}, ue=ue, policy="delay").run(600)
    reply, ue = cell.host.reply, cell.ues[0]
    assert reply.grant_worth[0] == pytest.approx(ue.hol_ms(cell.host.now) + 7, rel=0.2)
    assert reply.grant_sinr_db[0] == pytest.approx(ue.sinr_on(reply.grant_prbs[0]), abs=3)


def test_reasons_change_no_grant_and_come_only_when_asked_for():
    plain, asking = (Cell([video(900, 1)], cell={"wants_reasons": on}) for on in (False, True))
    for _ in range(300):
        assert plain.run(1).host.grants == asking.run(1).host.grants
        assert not plain.host.reply.grant_reason


def test_a_truncated_bsr_leaves_the_other_groups_in_the_total():
    host, agent = ScriptedHost(max_grants=0), CellSession(AgentConfig())
    host.add_ue(1)
    host.step(agent)
    for index in [0, 0, 40, 0], [3, -1, -1, -1]:
        host._add("bsr", rnti=1, age=0)
        host._events.bsr_index.extend(index)
        host.step(agent)
    ue = agent._cell.ues.state.queues.ue[0]
    assert (ue.reported_bytes, ue.reported_high_bytes) == (3996 + 13, 4677 + 14)
    assert agent.status().queue_bytes[0] == 4677 + 14


@pytest.mark.parametrize(("priorities", "drained"), [((0, 0), 2), ((13, 11), 3), ((11, 13), 2)])
def test_a_block_is_taken_to_drain_the_highest_priority_first(priorities, drained):
    bearers = [pb.Bearer(lcid=3 + n, lcg=2 + n, qci=9, priority=priorities[n]) for n in (0, 1)]
    host, agent = ScriptedHost(max_grants=0), CellSession(AgentConfig())
    host.add_ue(1, bearers=bearers)
    host.step(agent)
    host._add("bsr", rnti=1, age=0)
    host._events.bsr_index.extend([0, 0, 40, 40])
    host.step(agent)
    host._add("applied", rnti=1, age=0, first_prb=0, prbs=20, mcs=20, block_bytes=1006, origin=1)
    host.step(agent)
    queues = agent._cell.describe()[0].lcg_queue_bytes
    assert (queues[drained], queues[5 - drained]) == (3677, 4677)


def test_a_new_ue_inherits_no_forecast_when_one_report_has_a_release_an_admission_and_an_sr():
    cell = Cell([periodic(20, 100)]).run(990)
    cell.host.release(1)
    cell.host.add_ue(2, bearers=(SIGNALLING, DATA))
    cell.host._add("sr", rnti=2, age=0)
    cell.host.run(cell.agent, 200)
    assert cell.host.ues[2].grants == 1


def test_a_cells_label_moves_no_grant():
    cells = [Cell([periodic(20, 100)], cell={"name": name}) for name in ("lab", "lab 2", "B7 #3")]
    for _ in range(200):
        first, *others = (cell.run(1).host.grants for cell in cells)
        assert others == [first, first]
    assert cells[0].ues[0].grants > 5


@pytest.mark.parametrize(
    ("stated", "sr_period", "expected"),
    [(None, 0, [True] * 2), (None, 20, [False] * 2), (pb.Quirks(), 0, [False] * 2)],
)
def test_a_released_hook_gets_the_quirks_of_its_host(stated, sr_period, expected):
    cell = Cell([], cell={"sr_period_subframes": sr_period, "quirks": stated}).run(1)
    settings = cell.agent._cell.ues.state.queues.settings[0]
    names = "no_padding_bsr", "one_pdu_per_block"
    assert [settings[name] for name in names] == expected


@pytest.mark.parametrize(
    ("dropped", "named"),
    [("max_grants", "max_grants"), ("applied_", "applied_*"), ("harq_", "harq_*"), ("none", "")],
)
def test_the_agent_names_what_a_host_omits(dropped, named):
    host, agent = ScriptedHost(), CellSession(AgentConfig())
    host.add_ue(1)
    host.arrive(1, 10**7)
    for _ in range(400):
        report = pb.Report.FromString(host.report())
        for field, _ in report.ListFields():
            if field.name.startswith(dropped):
                report.ClearField(field.name)
        host.apply(agent.handle(report.SerializeToString()))
    assert named in agent.omission() and bool(named) == bool(agent.omission())


@pytest.mark.parametrize("policy", ["delay", USERS])
def test_a_margin_does_not_lower_a_ues_bid(policy):
    def median_ms(**tuning):
        bursts = {"sinr_db": 12, "interference_db": 14, "interference_share": 0.1}
        sources = [periodic(40, 20), *(video(1100, seed) for seed in range(4))]
        return Cell(sources, ue=bursts, policy=policy, tuning=tuning).run(3000).delay_ms(50)

    assert median_ms() <= 1.2 * median_ms(failure_ms=0)
