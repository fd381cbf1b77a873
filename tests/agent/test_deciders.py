"""What the agent says of who schedules a cell."""

import logging

import pytest

from tests.support.scripted_host import ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.watch.problems import Problems

CELL = pb.Cell(prbs=6, max_transmissions=1, feedback_delay_subframes=8, harq_round_trip_subframes=8)


def serve(config, subframes, verdict_of):
    """Report these subframes, look for problems four times a second, and return the verdicts."""
    session, problems = CellSession(config), Problems(1)
    for sequence, subframe in enumerate(subframes):
        report = pb.Report(version=1, sequence=sequence, subframe=subframe, max_grants=1)
        if sequence:
            report.previous_verdict = verdict_of(subframe - 1)
        else:
            report.cell.CopyFrom(CELL)
        reply = session.handle(report.SerializeToString())
        if subframe % 250 == 0:
            problems.show(session, reply)
    return session.verdicts()


def test_scattered_late_replies_are_warned_of_and_so_is_the_recovery(caplog):
    def verdict_of(subframe):
        return pb.VERDICT_LATE if subframe < 3000 and subframe % 5 < 2 else pb.VERDICT_AGENT

    with caplog.at_level(logging.WARNING):
        serve(AgentConfig(), range(12_001), verdict_of)
    warning, recovery = caplog.messages
    assert "60.0% of the 1,000" in warning and "in 400, the agent's replies came late" in warning
    assert "recovered" in recovery and "100.0%" in recovery


def test_subframes_without_a_report_were_not_the_agents():
    subframes = [*range(5000, 5400), *range(5700, 6001)]
    verdicts = serve(AgentConfig(), subframes, lambda _: pb.VERDICT_AGENT)
    assert (verdicts["agent"], verdicts["absent"]) == (700, pytest.approx(300, abs=1))


def test_a_late_reply_in_the_hosts_own_turn_is_no_fallback(caplog):
    config = AgentConfig(alternate=["auto", "stock"], slice_ms=500)

    def verdict_of(subframe):
        if config.policy_at(subframe) == "auto":
            return pb.VERDICT_AGENT
        return pb.VERDICT_LATE if subframe % 2 == 0 else pb.VERDICT_DEFERRED

    verdicts = serve(config, range(4001), verdict_of)
    assert verdicts == {"agent": 2000, "late": 0, "absent": 0, "invalid": 0, "deferred": 2000}
    assert not caplog.messages


def test_a_budget_that_cannot_be_kept_is_named_once(caplog):
    config = AgentConfig(classes={"tight": {"qci": [9], "budget_ms": 2}})
    host, session, problems = ScriptedHost(), CellSession(config), Problems(1)
    host.add_ue(70)
    with caplog.at_level(logging.INFO):
        for subframe in range(2300):
            if subframe % 50 == 0:
                host.arrive(70, 100)
            host.apply(reply := session.handle(host.report()))
            if subframe % 250 == 0:
                problems.show(session, reply)
    (message,) = [each for each in caplog.messages if "budget" in each]
    assert "RNTI 70 misses the 2 ms budget" in message
