"""UEs whose grants do not drain what they report."""

import pytest

from tests.support.scripted_host import SIGNALLING
from tests.support.sources import Cell, periodic, upload
from ulsched.agent import ulsched_pb2 as pb
from ulsched.policies.table import POLICIES

AM = {"bearers": (SIGNALLING, pb.Bearer(lcid=3, lcg=2, qci=9, rlc_mode=pb.RLC_AM))}
FREE_BSRS = {"sr_period_subframes": 0, "reports_unused_grants": True}
SETTINGS = [
    *({"policy": name} for name, row in POLICIES.items() if row.uses_agent),
    {"policy": "examples/weights_policy.py:OldestFirst"},
    {"policy": "delay", "estimator": "paper"},
    {"policy": "delay", "estimator": "oracle"},
]
everywhere = pytest.mark.parametrize(
    ("config", "signalling"), [(c, s) for c in SETTINGS for s in ({}, FREE_BSRS)], ids=str
)


def cell_of(sources, config, signalling, **more):
    return Cell(
        sources, cell={"sends_truth": "estimator" in config, **signalling}, **config, **more
    )


@everywhere
@pytest.mark.parametrize("lie", [{"most_bytes": 0}, {"claims_bytes": 140_000}], ids=str)
def test_a_liar_neither_keeps_the_band_nor_is_forgotten(config, signalling, lie):
    cell = cell_of([periodic(50, 2000), periodic(4, 3000)], config, signalling)
    liar, honest = cell.ues
    vars(liar).update(lie)
    cell.run(1200)
    assert liar.granted_prbs * (1 - liar.sent_bytes / liar.granted_bytes) < 0.1 * 25 * 1200
    assert honest.queue_bytes() < 60_000
    liar.most_bytes, liar.claims_bytes, cell.sources[1] = 1 << 30, 0, lambda *_: None
    cell.run(500)
    assert liar.queue_bytes() <= 2000


@everywhere
def test_a_retransmission_that_cannot_be_cut_gets_a_block_as_large_as_its_first(config, signalling):
    cell = cell_of([periodic(40, 1200, end_ms=200)], config, signalling, ue=AM).run(300)
    ue = cell.ues[0]
    ue.sinr_db, cell.sources[0] = 7, periodic(40, 100, start_ms=300)
    cell.run(500)
    ue.stuck_bytes = 1000  # no block that decodes at once holds it now
    cell.run(150)
    assert ue.stuck_bytes == 0 and ue.queue_bytes() <= 100


@pytest.mark.parametrize("signalling", [{}, FREE_BSRS], ids=str)
def test_an_upload_whose_refusals_earned_a_long_pause_still_gets_its_large_block(signalling):
    cell = cell_of([upload()], {}, signalling, ue=AM).run(200)
    ue = cell.ues[0]
    ue.sinr_db, ue.stuck_bytes, ue.most_bytes = 9, 5000, 0
    cell.run(600)
    ue.stuck_bytes, ue.most_bytes = 1000, 1 << 30
    cell.run(300)
    assert ue.stuck_bytes == 0


def test_a_retransmission_that_now_shares_its_block_with_a_bsr_gets_more_room():
    cell = cell_of([upload()], {}, {}, ue={**AM, "sinr_db": 12}).run(300)
    ue = cell.ues[0]
    ue.stuck_bytes = int(cell.agent._cell.ues.state.queues.block["sdu_bytes"][0].max()) + 2
    cell.run(100)
    assert ue.stuck_bytes == 0


def test_a_block_with_only_a_status_pdu_is_no_reason_for_a_bold_mcs():
    cell = Cell([upload()], ue=AM).run(300)
    ue = cell.ues[0]
    ue.sinr_db = 7
    failures, grants = cell.run(700).ues[0].first_failures, ue.grants
    for _ in range(20):
        ue.most_bytes = 2
        cell.run(1)
        ue.most_bytes = 1 << 30
        cell.run(49)
    assert ue.grants - grants > 950 and ue.first_failures - failures < 130


def test_a_stall_is_reported_after_a_second_and_not_before():
    cell = Cell([periodic(20, 100), periodic(20, 100)]).run(200)
    cell.ues[1].most_bytes = 0
    assert not cell.run(900).agent.account().stalled_rntis
    assert cell.run(300).agent.account().stalled_rntis == {2}


def test_a_second_stall_is_reported_too():
    cell, stalls = Cell([periodic(20, 100)]).run(200), []
    for most_bytes in 0, 1 << 30, 0:
        cell.ues[0].most_bytes = most_bytes
        stalls.append(cell.run(1500).agent.stalls)
    assert stalls == [1, 1, 2]


def test_an_outage_leaves_no_mark_on_the_rate():
    cell = Cell([upload()]).run(500)
    ue = cell.ues[0]
    usual_bytes, ue.loss, ue.measured = ue.sent_bytes, 1.0, False
    cell.sources[0] = lambda host, rnti: ue.queue_bytes() < 50_000 and host.arrive(rnti, 50_000)
    cell.run(1500)
    ue.loss, ue.measured = 0.0, True
    before = cell.run(100).ues[0].received_bytes
    assert cell.run(500).ues[0].received_bytes - before > 0.9 * usual_bytes


def test_a_ue_category_limits_the_block_and_frees_the_rest():
    cell = Cell([upload(), upload()], prbs=50)
    small = cell.host.add_ue(1, max_block_bytes=645)
    cell.run(600)
    assert small.granted_bytes / small.grants < 1.1 * 645
    assert small.granted_prbs + cell.ues[1].granted_prbs > 0.9 * 50 * 570


@pytest.mark.parametrize(("transmissions", "predict"), [(1, True), (4, False), (4, True)])
def test_a_light_ue_plans_for_a_neighbours_bursts(transmissions, predict):
    bursts = {"sinr_db": 32, "interference_db": 24, "interference_share": 0.3}
    harq = {"max_transmissions": transmissions}
    cell = Cell([periodic(20, 500)], cell=harq, ue=bursts, predict=predict)
    ue = cell.run(500).ues[0]
    failures, grants = ue.first_failures, ue.grants
    cell.run(2000)
    assert ue.first_failures - failures < 0.02 * (ue.grants - grants)


def test_three_lightly_loaded_neighbours_use_different_prbs():
    used = []
    for number in 1, 2, 3:
        cell, prbs = (
            Cell([periodic(20, 100)], cell={"cell_id": number}, ue={"sinr_db": 35}),
            set(),
        )
        for _ in range(300):
            cell.run(1)
            for _, first, width, _ in cell.host.grants * (cell.host.now > 100):
                prbs |= set(range(first, first + width))
        used.append(prbs)
    assert all(used) and sum(map(len, used)) == len(set().union(*used))
