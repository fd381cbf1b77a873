"""What the hook tells the agent."""

import pytest

from ulsched.agent import ulsched_pb2 as pb


def tables(report):
    """Return the report's event columns that have rows."""
    return {field.name: list(rows) for field, rows in report.ListFields() if field.number >= 16}


def roster(report):
    return [(ue.previous_rnti, ue.rnti) for ue in report.ues]


def test_each_event_is_reported_once_with_its_age(agent, hook):
    hook.call("sr", 1, 9)
    hook.call("bsr", 2, 6, 0, -1, 63, 5)
    hook.call("phr", 3, -7.5, 4)
    hook.call("sinr", 1, 10, 5, 10, 25, 12.5)
    hook.call("harq", 2, 2, pb.HARQ_DECODED, 0, 0, 300, -1)
    hook.call("applied", 3, 1, 2, 3, 4, 30, pb.ORIGIN_HOST)
    report, _ = agent.exchange(hook, opportunity={"now": 10, "free": [1, 2, 3, 24], "busy": [2]})
    assert tables(report) == {
        **{"sr_rnti": [1], "sr_age": [1]},
        **{"bsr_rnti": [2], "bsr_age": [4], "bsr_index": [0, -1, 63, 5]},
        **{"phr_rnti": [3], "phr_db": [-7.5], "phr_prbs": [4]},
        **{"sinr_rnti": [1], "sinr_age": [0], "sinr_first_prb": [5], "sinr_prbs": [10]},
        **{"sinr_sent_prbs": [25], "sinr_db": [12.5]},
        **{"harq_rnti": [2], "harq_grant_age": [8], "harq_outcome": [0]},
        **{"harq_lcg_bytes": [0, 0, 300, -1], "applied_origin": [1]},
        **{"applied_rnti": [3], "applied_age": [9], "applied_first_prb": [2]},
        **{"applied_prbs": [3], "applied_mcs": [4], "applied_block_bytes": [30]},
    }
    assert (report.free_first_prb, report.free_prbs, report.busy_rnti) == ([1, 24], [3, 1], [2])
    following, _ = agent.exchange(hook)
    assert (tables(following), roster(following)) == ({}, [])
    assert following.sequence == report.sequence + 1


def test_events_that_the_agent_would_refuse_are_dropped_and_counted(agent, hook):
    impossible = [
        "sr 1 99",
        "bsr 1 1 0 0 64 0",
        "bsr 1 1 -2 0 0 0",
        "phr 1 nan 1",
        "phr 1 3 0",
        "sinr 1 1 0 5 5 inf",
        "sinr 1 1 0 5 5 -1e30",
        "sinr 1 1 21 5 5 10",
        "sinr 1 1 -1 5 5 10",
        "sinr 1 1 0 5 0 10",
        "harq 1 1 4 0 0 0 0",
        "harq 1 1 0 0 0 2000000 0",
        "applied 1 1 0 1 29 10 0",
        "applied 1 1 24 2 5 10 0",
        "applied 1 1 0 1 5 -1 0",
    ]
    for event in impossible:
        hook.call(event)
    hook.call("sr", 77, 1)  # of no UE, which is not the host's fault
    assert tables(agent.exchange(hook)[0]) == {}
    assert hook.counters().events_dropped == len(impossible)


@pytest.mark.parametrize("now", [1, 0, -5])
def test_a_subframe_that_does_not_grow_is_left_to_the_host_and_never_reported(agent, hook, now):
    decision = hook.decide(now=now)
    assert decision.verdict == pb.VERDICT_INVALID and "out of order" in decision.problem
    report, _ = agent.exchange(hook, opportunity={"now": 2})
    assert (report.sequence, report.subframe) == (2, 2)


def test_a_host_whose_clock_starts_again_gets_its_agent_back(agent, hook):
    agent.exchange(hook, opportunity={"now": 10239})
    report, decision = agent.exchange(hook, opportunity={"now": 0})
    assert report.HasField("cell") and decision.verdict == pb.VERDICT_AGENT


def test_a_reused_rnti_inherits_no_events(agent, hook):
    hook.call("bsr", 1, 1, 0, 0, 63, 0)
    hook.call("release", 1)
    hook.set_ue(1)
    hook.set_ue(8)
    hook.call("release", 8)
    report, _ = agent.exchange(hook)
    assert (report.released_rnti, roster(report), tables(report)) == ([1], [(0, 1)], {})


def test_renames_are_joined_and_come_before_a_ue_that_takes_the_old_rnti(agent, hook):
    hook.call("sr", 1, 1)
    hook.call("rename", 1, 7)
    hook.set_ue(1)
    hook.call("rename", 7, 2)
    report, _ = agent.exchange(hook)
    assert (report.released_rnti, roster(report), report.sr_rnti) == ([2], [(1, 2), (0, 1)], [2])


def test_two_ues_that_swap_rntis_bring_a_snapshot(agent, hook):
    for old, new in (1, 9), (3, 1), (9, 3):
        hook.call("rename", old, new)
    report, _ = agent.exchange(hook)
    assert report.HasField("cell")
    assert [(ue.rnti, ue.max_mcs) for ue in report.ues] == [(1, 20), (2, 28), (3, 28)]


def test_a_snapshot_holds_every_ue_with_its_latest_reports(agent, hook):
    hook.now = 20
    for event in (
        "sr 1 2",
        "bsr 1 99999 1 1 1 1",  # misdated: it must not hide the later ones
        "bsr 1 5 7 0 30 0",
        "bsr 1 9 -1 -1 40 -1",
        "bsr 1 7 0 0 10 0",  # HARQ delivered it late
        "sr 2 8",
        "phr 2 -3 2",
        "sinr 3 4 0 25 25 1",
        "sinr 3 6 0 10 25 2",
        "sinr 3 6 10 15 25 3",
    ):
        hook.call(event)
    assert agent.exchange(hook, status=pb.STATUS_RESYNC)[1].verdict == pb.VERDICT_ABSENT
    report, decision = agent.exchange(hook)
    assert (report.cell.name, report.cell.prbs, decision.verdict) == ("shell", 25, pb.VERDICT_AGENT)
    assert roster(report) == [(0, 1), (0, 2), (0, 3)]
    assert report.ues[2].barred_prbs == b"\0\0\x10\0"
    assert (report.bsr_age, report.bsr_index) == ([13], [7, 0, 40, 0])
    assert (report.sr_rnti, report.phr_db, report.sinr_db) == ([2], [-3], [2, 3])


def test_a_flood_of_events_is_bounded_and_ends_in_a_snapshot(agent, hook):
    for _ in range(pb.LIMIT_ROWS + 1):
        hook.call("sr 1 1")
    report, _ = agent.exchange(hook)
    assert report.HasField("cell") and report.sr_rnti == [1]
