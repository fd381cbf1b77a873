"""When the hook waits, and what it does with replies that come at the wrong time."""

import time

import pytest

from tests.support.hook_shell import HookShell, ScriptedAgent, reply_to
from ulsched.agent import ulsched_pb2 as pb

GRANT = (1, 0, 4, 10)
STALE = (1, 5, 5, 5)


def connected(hook):
    """Run subframes until the first report has left a hook that does not wait to connect."""
    hook.set_ue(1)
    return hook.decide_until(lambda decision: decision.verdict != pb.VERDICT_ABSENT)


def test_a_late_reply_is_never_used_for_a_later_subframe(agent):
    with HookShell(f"endpoint={agent.endpoint},budget_us=1000000") as hook:
        assert connected(hook).verdict == pb.VERDICT_LATE
        late = agent.receive()
        hook.ask()
        report = agent.receive()
        assert report.previous_verdict == pb.VERDICT_LATE and not report.HasField("cell")
        agent.send(reply_to(late, [STALE]))
        agent.send(reply_to(report, [GRANT]))
        assert hook.answer().grants == [GRANT]


def test_repeated_replies_and_pings_are_ignored(agent, hook):
    earlier, _ = agent.exchange(hook, [STALE])
    hook.ask()
    report = agent.receive()
    for frame in reply_to(earlier, [STALE]), b"", reply_to(earlier, status=pb.STATUS_RESYNC):
        agent.send(frame)
    agent.send(reply_to(report, [GRANT]))
    agent.send(reply_to(report, [STALE]))
    assert hook.answer().grants == [GRANT]
    report, decision = agent.exchange(hook)
    assert (decision.verdict, decision.grants) == (pb.VERDICT_AGENT, [])
    assert not report.HasField("cell")


def test_a_silent_agent_soon_costs_nothing_and_is_taken_back_when_it_answers(agent):
    with HookShell(f"endpoint={agent.endpoint},budget_us=200000") as hook:
        connected(hook)
        started = time.monotonic()
        decisions = [hook.decide() for _ in range(2000)]
        assert time.monotonic() - started < 40  # waiting for each would take 400 s
        assert "stopped answering" in decisions[-1].problem

        backlog = [agent.receive() for _ in range(257)]
        assert backlog[-1].sequence > backlog[-2].sequence + 1  # reports gave way to probes
        agent.send(reply_to(backlog[-1], status=pb.STATUS_RESYNC))
        hook.decide_until(pb.VERDICT_LATE)
        while not (report := agent.receive()).HasField("cell"):
            assert report.ByteSize() < 20
        assert [ue.rnti for ue in report.ues] == [1]


def test_in_ahead_timing_reordered_replies_each_serve_their_own_subframe(agent):
    with HookShell(f"endpoint={agent.endpoint},timing=ahead,ahead_subframes=3") as hook:
        connected(hook)
        assert hook.decide().verdict == hook.decide().verdict == pb.VERDICT_LATE
        first, second, _lost = agent.receive(), agent.receive(), agent.receive()
        assert (first.cell.timing, first.cell.ahead_subframes) == (pb.TIMING_AHEAD, 3)
        agent.send(reply_to(second, [STALE], ahead=3))
        agent.send(reply_to(first, [GRANT], ahead=3))
        time.sleep(1)  # this hook never waits, and cannot be asked what has arrived
        assert [hook.decide().grants for _ in range(2)] == [[GRANT], [STALE]]
        assert hook.decide().verdict == pb.VERDICT_LATE


@pytest.mark.parametrize(
    ("timing", "ahead", "limit_us"),
    [("budget_us=300", 0, 300), ("timing=ahead,ahead_subframes=2", 2, 2000)],
)
def test_a_simulated_latency_alone_decides_what_is_late(agent, timing, ahead, limit_us):
    with HookShell(f"endpoint={agent.endpoint},{timing}", simulated=True) as hook:
        hook.set_ue(1)
        verdicts = []
        for latency_us in 0, limit_us, limit_us + 1, 0, 0, 0:
            hook.call("latency", latency_us)
            verdicts.append(agent.exchange(hook, [GRANT], ahead=ahead)[1].verdict)
    expected = [pb.VERDICT_AGENT, pb.VERDICT_AGENT, pb.VERDICT_LATE, pb.VERDICT_AGENT]
    assert verdicts[ahead : ahead + 4] == expected


def test_lockstep_waits_for_an_agent_that_starts_later(agent):
    endpoint = f"{agent.endpoint}2"
    with HookShell(f"endpoint={endpoint},timing=lockstep") as hook:
        hook.ask()
        with ScriptedAgent(endpoint) as later:
            later.send(reply_to(later.receive()))
            assert hook.answer().verdict == pb.VERDICT_AGENT


def test_lockstep_waits_only_once_for_an_agent_that_is_not_there(agent):
    with HookShell(f"endpoint={agent.endpoint}2,timing=lockstep,lockstep_timeout_ms=300") as hook:
        started = time.monotonic()
        decisions = [hook.decide() for _ in range(1000)]
        assert 0.3 <= time.monotonic() - started < 30
    assert {decision.verdict for decision in decisions} == {pb.VERDICT_ABSENT}
    assert f"no agent is at {agent.endpoint}2" in decisions[0].problem


def test_lockstep_notices_a_death_without_waiting_for_its_timeout(agent):
    options = f"endpoint={agent.endpoint},timing=lockstep,lockstep_timeout_ms=2000000000"
    with HookShell(options) as hook:
        hook.ask()
        agent.receive()
        agent.close()
        assert "has gone" in hook.answer().problem


def test_lockstep_gives_up_on_an_agent_that_never_answers(agent):
    with HookShell(f"endpoint={agent.endpoint},timing=lockstep,lockstep_timeout_ms=200") as hook:
        decision = hook.decide_until(lambda decision: "did not answer" in decision.problem)
    assert decision.verdict == pb.VERDICT_ABSENT


def test_an_agent_that_keeps_refusing_is_asked_ever_less_often(agent, hook):
    for _ in range(500):
        hook.ask()
    hook.ask(now=10_000)
    asked = []
    while (report := agent.receive()).subframe < 10_000:
        asked.append(report.subframe)
        agent.send(reply_to(report, status=pb.STATUS_REFUSED, error="no \x1b[2Jtruth"))
    agent.send(reply_to(report))
    *refused, last = (hook.answer() for _ in range(501))
    assert len(asked) < 12 and last.verdict == pb.VERDICT_AGENT
    assert {(decision.verdict, decision.problem) for decision in refused} == {
        (pb.VERDICT_ABSENT, "the agent cannot serve this cell: no ?[2Jtruth")
    }


def test_the_hook_connects_again_after_a_frame_beyond_the_limit(agent, hook):
    hook.ask()
    agent.receive()
    agent.send(bytes(pb.LIMIT_FRAME_BYTES + 1))
    assert hook.answer().verdict == pb.VERDICT_ABSENT
    while not agent.socket.poll(0):
        hook.ask()
        agent.socket.poll(100)
    agent.send(reply_to(report := agent.receive()))
    assert report.HasField("cell")
    agent.close()
