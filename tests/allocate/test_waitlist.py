"""A crowded cell keeps most UEs out of the demand table, and serves them as if it did not."""

import numpy as np
import pytest

from tests.support.scripted_host import DATA, SIGNALLING
from tests.support.sources import Cell, periodic, upload
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.policies.rule import Rule
from ulsched.policies.table import POLICIES

UES = 80
VOICE = pb.Bearer(lcid=4, lcg=1, qci=1)


def crowded(policy="auto", calls=0, **more):
    sources = [upload(4000) for _ in range(UES)] + [periodic(20, 60, seed=s) for s in range(calls)]
    cell = Cell(sources, prbs=50, policy=policy, **more)
    for index, ue in enumerate(cell.ues):
        ue.sinr_db = 5 + index * 7 % 18
    return cell


def waitlisted_rntis(cell):
    ues = cell.agent._cell.ues.state.context[: len(cell.ues)]
    return ues["rnti"][ues["waitlisted"]].tolist()


@pytest.mark.parametrize("policy", ["auto", "delay", "pf", "queue"])
def test_it_costs_neither_throughput_nor_fairness_nor_delay(policy, monkeypatch):
    def run():
        cell = crowded(policy, calls=10).run(1500)
        sent = np.array([ue.received_bytes for ue in cell.ues[:UES]])
        delay_ms = np.mean([cell.delay_ms(90, index, skip=15) for index in range(UES, UES + 10)])
        return len(waitlisted_rntis(cell)), sent.sum(), np.exp(np.log(sent).mean()), delay_ms

    waitlisted, total, fair, delay_ms = run()
    monkeypatch.setattr(POLICIES[policy].load(), "keeps_waitlist", Rule.keeps_waitlist)
    nobody, full_total, full_fair, full_delay_ms = run()
    assert waitlisted > UES / 2 and nobody == 0
    assert total > 0.98 * full_total and fair > 0.98 * full_fair
    assert delay_ms < 1.1 * full_delay_ms


def test_a_cell_of_few_ues_with_data_has_none():
    cell = Cell([upload() for _ in range(30)], prbs=50)
    assert not any(waitlisted_rntis(cell.run(1)) for _ in range(200))


def test_a_waitlisted_ue_is_served_at_once_when_its_signalling_bearer_has_data():
    cell = crowded(ue={"bearers": (SIGNALLING, VOICE, DATA)}).run(400)
    for _ in range(10):
        ue = cell.host.ues[waitlisted_rntis(cell)[0]]
        cell.host.arrive(ue.rnti, 40, lcg=0)
        cell.run(20 + 2 * 7 + 4)  # an SR period, two round trips, and the review
        assert ue.queue_bytes(0) == 0


def test_a_ue_of_little_worth_still_gets_its_mandatory_grants():
    cell = crowded("delay", classes={"low": {"qci": [8], "weight": 1e-6}})
    last = cell.host.add_ue(999, bearers=(pb.Bearer(lcid=3, lcg=2, qci=8),))
    cell.host.arrive(999, 10**6)
    cell.run(300)
    waits_ms = [cell.run(1).host.now - last.granted_at for _ in range(600)]
    assert 100 <= max(waits_ms) <= 100 + 16 + 2


def test_a_released_ue_leaves_it_and_the_next_in_its_slot_starts_afresh():
    cell = crowded(cell={"wants_estimates": True}).run(300)
    cell.sources, (first, second, *_) = [], waitlisted_rntis(cell)
    cell.host.release(first)
    assert {0, first}.isdisjoint(cell.run(1).host.reply.hol_rnti)
    cell.host.release(second)
    newcomers = [cell.host.add_ue(rnti) for rnti in (998, 999)]
    for ue in newcomers:
        cell.host.arrive(ue.rnti, 100)
    cell.run(40)
    assert [ue.queue_bytes() for ue in newcomers] == [0, 0]


def test_a_policy_that_needs_every_row_gets_them_in_its_slice():
    turns = {"alternate": ["auto", "rr"], "slice_ms": 300}
    cell, config = crowded(**turns), AgentConfig(**turns)
    for end in range(300, 1201, 300):
        assert bool(waitlisted_rntis(cell.run(300))) == (config.policy_at(end - 1) == "auto")


def test_grants_do_not_depend_on_when_the_agent_settles():
    eager, late = crowded(calls=5), crowded(calls=5)
    for _ in range(300):
        eager.agent.status()
        eager.agent.settle()
        assert eager.run(1).host.grants == late.run(1).host.grants
    assert waitlisted_rntis(eager)
