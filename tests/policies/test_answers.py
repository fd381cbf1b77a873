"""What a user's policy can see and ask for, against a host that knows the truth."""

import copy
import pickle
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.support.scripted_host import OVERHEAD_BYTES, SIGNALLING, ScriptedHost
from ulsched import UlschedError, check_policy
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.cell import eligibility
from ulsched.lte import mcs as own_mcs
from ulsched.policies import CellView, Grants, PolicyError, Reward, Weights, Worth, link, steps
from ulsched.policies.lifetime import read_log, running
from ulsched.policies.loading import as_policy
from ulsched.results.columns import REASONS
from ulsched.results.policy_log import policy_table

FULL = 10**7


def cell_with(*sizes, prbs=20, sinr_db=15, **cell):
    host = ScriptedHost(prbs, wants_reasons=True, **cell)
    for rnti, size in enumerate(sizes, 1):
        host.add_ue(rnti, sinr_db=sinr_db)
        if size:
            host.arrive(rnti, size)
    return host


def serve(host, decide, subframes, arrive=lambda host: None, **config):
    """Return each grant as (subframe, RNTI, PRBs, MCS, reason)."""
    session, grants = CellSession(AgentConfig(**config), decide and as_policy(decide)), []
    for _ in range(subframes):
        arrive(host)
        host.step(session)
        reply = host.reply
        columns = reply.grant_rnti, reply.grant_prbs, reply.grant_mcs, reply.grant_reason
        for *grant, reason in zip(*columns, strict=True):
            grants.append((reply.subframe, *grant, REASONS[reason]))
    return grants


def mixed_traffic(host):
    for rnti, period_ms, size_bytes in (1, 20, 100), (2, 33, 4000), (3, 7, 2500):
        if host.now % period_ms == 0:
            host.arrive(rnti, size_bytes)


def test_the_reasons_are_those_of_the_wire():
    names = [name.removeprefix("REASON_").lower() for name in pb.Reason.keys()]  # noqa: SIM118
    assert list(steps.REASONS) == names == list(REASONS[: len(names)])
    assert steps.REASONS[eligibility.PREDICTED] == "predicted"


@pytest.mark.parametrize("decide", [lambda cell: Worth(), lambda cell: Worth(cell.demand.worth)])
def test_the_defaults_worths_give_the_defaults_grants(decide):
    expected = serve(cell_with(0, 0, 0, FULL), None, 400, mixed_traffic)
    assert serve(cell_with(0, 0, 0, FULL), decide, 400, mixed_traffic, predict=True) == expected
    assert {"data", "sr", "predicted"} <= {reason for *_, reason in expected}


def test_reading_every_field_changes_no_grant():
    def curious(cell):
        copy.deepcopy(cell)
        return Worth(1 + cell.demand.age_ms)

    def plain(cell):
        return Worth(1 + cell.demand.age_ms)

    first, second = (serve(cell_with(0, 0, 0), f, 300, mixed_traffic) for f in (curious, plain))
    assert first == second


def test_the_rows_have_each_packets_own_age_and_budget():
    seen = {}

    def decide(cell):
        seen[cell.subframe] = cell.demand
        return Worth(np.zeros(len(cell.demand)))

    def arrive(host):
        if host.now in (10, 50):
            host.arrive(2, 1000, lcg=1)

    host = ScriptedHost(20, sr_period_subframes=0)
    host.add_ue(1)
    host.add_ue(2, bearers=(SIGNALLING, pb.Bearer(lcid=3, lcg=1, qci=7, budget_ms=400)))
    serve(host, decide, 61, arrive)
    demand = seen[60]
    assert set(demand.ue_index) == set(demand.lcg) == {1} and set(demand.reason) == {"data"}
    assert set(demand.budget_ms) == {400} and set(demand.probability) == {1}
    # A block that is granted now reaches the eNB 7 ms later.
    assert demand.age_ms[[0, -1]] == pytest.approx([67 - 10, 67 - 50], abs=3)
    assert demand.bytes[demand.age_ms > 40].sum() == pytest.approx(1000, rel=0.2)
    assert len(seen[5]) == 0
    with pytest.raises(ValueError, match="read-only"):
        demand.age_ms[0] = 0


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_row_of_more_worth_takes_the_band(scale):
    grants = serve(cell_with(FULL, FULL), lambda c: Worth(scale * (1 + c.demand.ue_index)), 60)
    assert {grant[1:3] for grant in grants if grant[0] > 40} == {(2, 20)}


@pytest.mark.parametrize("lead", [0, 2])
@pytest.mark.parametrize("kind", [lambda **added: Worth(**added), lambda **a: Weights([1, 1], **a)])
def test_a_grant_ahead_of_data_is_placed_beside_a_full_queue(kind, lead):
    def decide(cell):
        return kind(ahead_bytes=[150 * (cell.subframe % 10 == 0), 0])

    grants = serve(cell_with(0, FULL, ahead_subframes=lead), decide, 200)
    own = [grant for grant in grants if grant[1] == 1 and grant[0] >= 50]
    assert [grant[0] for grant in own] == list(range(50, 200 + lead, 10))
    for subframe, _, prbs, mcs, reason in own:
        assert reason == "policy" and link.block_bytes(prbs, mcs) >= 150 + OVERHEAD_BYTES
        beside = [grant for grant in grants if grant[:2] == (subframe, 2)]
        assert beside[0][2] + prbs >= 19 and beside[0][4] == "data"


def test_a_reward_beyond_the_queue_is_granted_unless_it_stands_for_the_whole_queue():
    def until(end_bytes):
        return serve(cell_with(0), lambda cell: Reward([[end_bytes]], [[1]]), 30)

    grants = until(150)
    assert len(grants) == 30 and {reason for *_, reason in grants} == {"policy"}
    assert 150 <= link.block_bytes(*grants[-1][2:4]) - OVERHEAD_BYTES < 200
    assert until(1e9) == []


@pytest.mark.parametrize("answer", [Grants([4]), Grants([4], [10], [16])])
def test_a_policys_own_grants_have_a_reason_of_their_own(answer):
    assert {grant[4] for grant in serve(cell_with(0), lambda cell: answer, 20)} == {"policy"}


def test_a_margin_lowers_the_mcs_by_as_many_decibels():
    def needed_db(margin_db):
        grants = serve(cell_with(FULL), lambda cell: Worth(margin_db=margin_db), 50)
        return link.required_sinr_db(*grants[-1][2:4])

    assert [needed_db(6), needed_db(-3)] == pytest.approx(needed_db(0) + np.array([-6, 3]), abs=1.5)


def test_each_ue_gets_its_own_block_error_target():
    host = cell_with(FULL, FULL, FULL, sinr_db=10)
    serve(host, lambda cell: Worth(target_bler=[0.001, 0, 0.4], max_prbs=6), 1500)
    safe, usual, bold = (ue.first_failures / ue.grants for ue in host.ues.values())
    assert safe < 0.005 and 0.03 < usual < 0.15 and 0.25 < bold < 0.55


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 20), st.sampled_from([300, FULL]), st.integers(-2, 25), st.booleans())
def test_a_cap_holds_and_the_others_get_the_rest(cap, size_bytes, sinr_db, is_flat):
    assume(sinr_db >= 5 or cap not in (1, 2, 3))  # so narrow a grant would carry nothing
    host = cell_with(size_bytes, FULL, sinr_db=sinr_db)
    answer, allocator = Weights([100, 1], max_prbs=[cap, np.inf]), ["selective", "flat"][is_flat]
    grants = serve(host, lambda cell: answer, 80, allocator=allocator)
    capped = [prbs for _, rnti, prbs, _, reason in grants if (rnti, reason) == (1, "data")]
    assert max(capped, default=0) <= cap and (cap > 0) == bool(capped)
    if size_bytes == FULL and cap:
        assert capped[-1] == max(prbs for prbs in link.VALID_PRBS if prbs <= cap)
    assert sum(grant[2] for grant in grants if grant[0] == 79) >= 18


def test_the_feedback_is_what_the_host_did():
    views = []

    def decide(cell):
        views[:] = [cell]
        return Grants([5 * (cell.subframe % 10 == 0 and cell.subframe < 200)], [3], [4])

    host = cell_with(FULL, max_transmissions=2)
    host.ues[1].loss = 0.5
    host.ues[1].bsr_due, host.cell.bsr_period_subframes = False, 1
    sent = [grant for grant in serve(host, decide, 225) if grant[1] == 1]
    grants, ue = views[0].grants, host.ues[1]
    used = grants.outcome[0] != "none"
    assert grants.subframe[0, used].tolist() == [grant[0] for grant in reversed(sent)]
    assert grants.prbs[0, used].tolist() == [grant[2] for grant in reversed(sent)]
    assert (grants.first_prb[0, 0], grants.mcs[0, 0]) == (3, 4)
    assert grants.block_bytes[0].sum() == ue.granted_bytes
    assert grants.data_bytes[0].sum() == ue.received_bytes
    is_lost = grants.outcome[0] == "lost"
    assert (grants.block_bytes[0, is_lost] - OVERHEAD_BYTES).sum() == ue.lost_bytes > 0
    assert set(grants.failures[0, is_lost]) == {2}
    retried_prbs = grants.prbs[0, grants.failures[0] > 0].sum()
    assert views[0].used_prbs.tolist() == [ue.granted_prbs + retried_prbs]


def test_a_phone_keeps_its_number_and_group_under_a_new_rnti():
    views = []
    session = CellSession(
        AgentConfig(groups={"robots": [7]}, policy_seed=5),
        as_policy(lambda cell: views.append(cell) or Worth()),
    )
    host = ScriptedHost()
    host.run(session, 1)
    for released, ues in ([], {70: 7, 71: 0}), ([70], {71: 8, 90: 7}):
        report = pb.Report.FromString(host.report())
        report.released_rnti.extend(released)
        report.ues.extend(pb.Ue(rnti=rnti, serial=serial) for rnti, serial in ues.items())
        host.apply(session.handle(report.SerializeToString()))
    known = [list(zip(view.rnti, view.ue, view.group, strict=True)) for view in views[1:]]
    assert known == [[(70, 7, "robots"), (71, -1, "")], [(90, 7, "robots"), (71, 8, "")]]
    stored = pickle.loads(pickle.dumps(views[-1]))
    assert type(stored) is CellView and (stored.seed, stored.subframe) == (5, 2)


def test_a_field_that_is_not_read_is_not_worked_out():
    called = set()

    def note(frame, event, _):
        if event == "call" and frame.f_code.co_filename.endswith("reader.py"):
            called.add(frame.f_code.co_name)

    host = cell_with(FULL, FULL)
    session = CellSession(AgentConfig(), as_policy(lambda cell: Worth(cell.demand.age_ms)))
    host.run(session, 20)
    sys.setprofile(note)
    try:
        host.step(session)
    finally:
        sys.setprofile(None)
    assert "_of_rows" in called
    assert not called & {"slots", "_estimate", "_of_labels", "_grants", "_worth", "_values"}


@pytest.mark.parametrize(
    ("decide", "cause"),
    [
        (lambda c: Worth(np.ones(len(c.rnti) + 40)), r"Worth.worth has the shape \(44,\)"),
        (lambda c: Worth(c.demand.age_ms - 1e6), r"Worth.worth is -\S+ in row 0 of cell.demand"),
        (lambda c: Worth(np.where(c.demand.ue == 2, np.nan, 1)), r"nan in row \d+ .* RNTI 71"),
        (lambda c: Worth(ahead_bytes=-c.ue), "Worth.ahead_bytes is -1.0 for RNTI 70, in row 0"),
        (lambda c: Worth(target_bler=c.ue / 4), "Worth.target_bler is 1.0 for RNTI 73, in row 3"),
        (lambda c: Weights(c.rnti, margin_db=np.nan), "Weights.margin_db is nan for RNTI 70"),
        (lambda c: Worth(max_prbs=[1, 2]), r"Worth.max_prbs has the shape \(2,\)"),
        (lambda c: c.log(x=[1, 2]), r"cell.log's x has the shape \(2,\)"),
        (lambda c: c.log(x=None), "cell.log's x is None"),
        (lambda c: c.log(ue=c.ue), "adds the column ue itself"),
        (lambda c: c.log(x=c.subframe or "none") or Worth(), "both a number and a text"),
    ],
)
def test_check_policy_names_the_field_and_the_row(decide, cause):
    with pytest.raises(PolicyError, match=f"(?s)in an ordinary cell, .*{cause}"):
        check_policy(decide)


def test_check_policy_passes_every_addition_and_tries_close():
    class Everything:
        closed = 0

        def decide(self, cell):
            cell.log(outcome=cell.grants.outcome[:, 0], rows=len(cell.demand))
            (cell.folder / "mine.txt").touch()
            additions = {"margin_db": 40, "target_bler": 1e-9, "max_prbs": cell.rnti % 3}
            return Worth(cell.demand.risk, ahead_bytes=9000 * (cell.rnti % 2), **additions)

        def close(self):
            Everything.closed += 1

    check_policy(Everything)
    assert Everything.closed > 20
    Everything.close = lambda self: 1 / 0
    with pytest.raises(PolicyError, match=r"(?s)close\(\) failed.*ZeroDivisionError"):
        check_policy(Everything)
    check_policy(Everything())  # an instance is its owner's to close


def test_the_log_has_a_row_for_each_ue_and_one_for_the_cell(tmp_path):
    def decide(cell):
        cell.log(twice=2 * cell.rnti)
        if cell.subframe == 1:
            cell.log(mode="late", is_odd=True)
        return Worth()

    with running(tmp_path, tmp_path / "log"):
        serve(cell_with(0, 0), decide, 2)
    with (tmp_path / "log").open("rb") as file:
        table = policy_table(read_log(file), ["other", "scripted"], first_subframe=1)
    assert table.select(["subframe", "cell", "rnti", "twice", "mode", "is_odd"]).to_pydict() == {
        "subframe": [-1, -1, 0, 0, 0],
        "cell": [1] * 5,
        "rnti": [1, 2, None, 1, 2],
        "twice": [2, 4, None, 2, 4],
        "mode": [None, None, "late", None, None],
        "is_odd": [None, None, 1, None, None],
    }


def test_block_sizes_are_the_standards_and_thresholds_the_packers():
    assert link.block_bytes(100, 28) == 75376 // 8  # TS 36.213, table 7.1.7.2.1-1
    assert link.block_bytes([1, 6, 7], [0, 10, 10]).tolist() == [16 // 8, 1032 // 8, 0]
    prbs, sinr_db = np.meshgrid(link.VALID_PRBS, np.arange(-8.05, 22, 0.5))
    highest = link.highest_mcs(prbs, sinr_db)
    packers = np.vectorize(lambda n, db: own_mcs.highest_mcs(int(n), 10 ** (db / 10), 28))
    assert (highest == packers(prbs, sinr_db)).all()
    assert (link.required_sinr_db(prbs, highest.clip(0)) <= sinr_db)[highest >= 0].all()
    with pytest.raises(UlschedError, match="mcs is -1"):
        link.block_bytes(1, [0, -1])
