"""What the hook lets through to its host."""

import pytest

from tests.support.hook_shell import HookShell, reply_to
from ulsched.agent import ulsched_pb2 as pb

GOOD = (1, 0, 4, 10)


def test_sound_grants_reach_the_host_in_the_agents_order(agent, hook):
    grants = [(2, 5, 15, 28), GOOD, (3, 24, 1, 20)]
    _, decision = agent.exchange(hook, grants)
    assert (decision.verdict, decision.grants) == (pb.VERDICT_AGENT, grants)
    report, _ = agent.exchange(hook)
    assert report.previous_verdict == pb.VERDICT_AGENT
    assert report.previous_round_trip_ns == decision.round_trip_ns > 0


@pytest.mark.parametrize(
    ("grant", "opportunity", "reason"),
    [
        ((9, 4, 1, 0), {}, pb.REFUSAL_UNKNOWN_RNTI),
        ((2, -1, 1, 0), {}, pb.REFUSAL_RANGE),
        ((2, 24, 2, 0), {}, pb.REFUSAL_RANGE),
        ((2, 2**31 - 1, 2, 0), {}, pb.REFUSAL_RANGE),
        ((2, 4, 2**30, 0), {}, pb.REFUSAL_RANGE),
        ((2, 3, 2, 0), {}, pb.REFUSAL_OVERLAP),
        ((2, 4, 7, 0), {}, pb.REFUSAL_SIZE),
        ((2, 4, 0, 0), {}, pb.REFUSAL_SIZE),
        ((2, 4, -(2**31), 0), {}, pb.REFUSAL_SIZE),
        ((3, 4, 1, 8), {}, pb.REFUSAL_SIZE),
        ((2, 4, 1, 29), {}, pb.REFUSAL_MCS),
        ((2, 4, 1, -1), {}, pb.REFUSAL_MCS),
        ((3, 4, 1, 21), {}, pb.REFUSAL_MCS),
        ((1, 4, 1, 0), {}, pb.REFUSAL_DUPLICATE),
        ((2, 4, 2, 0), {"free": range(5)}, pb.REFUSAL_OCCUPIED),
        ((3, 19, 2, 10), {}, pb.REFUSAL_OCCUPIED),
        ((2, 4, 1, 0), {"busy": [2]}, pb.REFUSAL_UE_BUSY),
        ((2, 4, 1, 0), {"max_grants": 1}, pb.REFUSAL_NO_CONTROL),
    ],
)
def test_one_bad_grant_gives_the_subframe_to_the_host_and_the_agent_hears_why(
    agent, hook, grant, opportunity, reason
):
    _, decision = agent.exchange(hook, [GOOD, grant], opportunity)
    assert (decision.verdict, decision.grants) == (pb.VERDICT_INVALID, [])
    assert f"RNTI {grant[0]} " in decision.problem
    report, decision = agent.exchange(hook, [GOOD])
    assert report.previous_verdict == pb.VERDICT_INVALID
    assert [*report.refused_rnti, *report.refused_age, *report.refused_reason] == [
        grant[0],
        1,
        reason,
    ]
    assert decision.grants == [GOOD]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"subframe": 99}, "wrong subframe"),
        ({"sequence": 99}, "never sent"),
        ({"version": 2}, "version 2"),
        ({"status": 77}, "unknown status"),
        ({"grant_mcs": []}, "differ in length"),
        ({"grant_rnti": [65537]}, "no UE"),
        ({"hol_rnti": [1]}, "differ in length"),
        ({"hol_rnti": [1], "hol_ms": [float("nan")]}, "not a number"),
    ],
)
def test_a_faulty_reply_is_invalid_with_its_cause(agent, hook, fields, cause):
    _, decision = agent.exchange(hook, [GOOD], **fields)
    assert (decision.verdict, decision.grants) == (pb.VERDICT_INVALID, [])
    assert cause in decision.problem


def test_a_block_beyond_the_ues_category_gets_the_highest_mcs_that_fits(agent, hook):
    hook.set_ue(4, max_block_bytes=210)
    report, decision = agent.exchange(hook, [(4, 0, 10, 28)])
    ue = report.ues[-1]
    assert (ue.max_block_bytes, ue.bearers[0].budget_ms, ue.bearers[0].discard_ms) == (210, 80, 150)
    assert decision.grants == [(4, 0, 10, 9)]


def test_bytes_that_are_no_reply_cost_one_subframe(agent, hook):
    hook.ask()
    agent.receive()
    agent.send(b"\xff\xff\xff")
    assert "not a reply" in hook.answer().problem
    assert agent.exchange(hook, [GOOD])[1].grants == [GOOD]


def test_fields_of_a_later_version_are_ignored(agent, hook):
    hook.ask()
    agent.send(reply_to(agent.receive(), [GOOD]) + b"\xa0\x06\x01")
    assert hook.answer().grants == [GOOD]


def test_an_agent_may_leave_a_subframe_to_the_host(agent, hook):
    _, decision = agent.exchange(hook, [GOOD], status=pb.STATUS_DEFER)
    assert (decision.verdict, decision.grants) == (pb.VERDICT_DEFERRED, [])


@pytest.mark.parametrize(
    ("present", "fitted", "reasons"),
    [
        ({}, [(1, 4, 6, 9), (2, 10, 4, 9)], []),
        ({"free": [*range(4), *range(5, 25)]}, [(1, 14, 6, 9), (2, 10, 4, 9)], []),
        ({"free": range(6, 14)}, [(1, 6, 4, 9), (2, 10, 4, 9)], []),
        ({"free": range(10, 14)}, [(2, 10, 4, 9)], [pb.REFUSAL_OCCUPIED]),
        ({"busy": [1], "max_grants": 1}, [(2, 10, 4, 9)], [pb.REFUSAL_UE_BUSY]),
        ({"max_grants": 1}, [(1, 4, 6, 9)], [pb.REFUSAL_NO_CONTROL]),
    ],
)
def test_a_grant_planned_ahead_is_moved_narrowed_or_refused_alone(agent, present, fitted, reasons):
    options = f"endpoint={agent.endpoint},timing=ahead,ahead_subframes=1"
    with HookShell(options, simulated=True) as hook:
        hook.set_ue(1)
        hook.set_ue(2)
        agent.exchange(hook, [(1, 4, 6, 9), (2, 10, 4, 9)], ahead=1)
        _, decision = agent.exchange(hook, opportunity=present, ahead=1)
        assert (decision.verdict, decision.grants) == (pb.VERDICT_AGENT, fitted)
        assert agent.exchange(hook, ahead=1)[0].refused_reason == reasons


@pytest.mark.parametrize("reused", [False, True])
def test_a_ue_released_with_a_grant_in_flight_loses_only_its_own(agent, reused):
    options = f"endpoint={agent.endpoint},timing=ahead,ahead_subframes=1"
    with HookShell(options, simulated=True) as hook:
        hook.set_ue(1)
        hook.set_ue(2)
        agent.exchange(hook, [GOOD, (2, 10, 4, 9)], ahead=1)
        hook.call("release", 2)
        if reused:
            hook.set_ue(2)
        assert agent.exchange(hook, ahead=1)[1].grants == [GOOD]
        report, _ = agent.exchange(hook, ahead=1)
        assert report.refused_rnti == [2]
