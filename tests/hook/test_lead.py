"""The adaptive lead. Its latencies are simulated, so that no test depends on load."""

import pytest

from tests.support.cells import busy_cell, private_endpoint, serving
from tests.support.hook_shell import HookShell, reply_to
from ulsched.agent import ulsched_pb2 as pb


def run(agent, latencies_us, knows_lead=True):
    """Return each subframe's report and decision. A grant's first PRB names its subframe."""
    with HookShell(f"endpoint={agent.endpoint}", simulated=True) as hook:
        hook.set_ue(1)
        reports, decisions = [], []
        for latency_us in latencies_us:
            hook.call("latency", latency_us)
            hook.ask()
            reports.append(report := agent.receive())
            ahead = report.ahead_subframes if knows_lead else reports[0].cell.ahead_subframes
            grants = [(1, (report.subframe + ahead) % 20, 4, 10)] if report.max_grants else []
            agent.send(reply_to(report, grants, ahead))
            decisions.append(hook.answer())
    return reports, decisions


def late(decisions):
    return sum(decision.verdict != pb.VERDICT_AGENT for decision in decisions)


def test_the_lead_follows_the_replies_up_and_down_and_each_plan_serves_its_own_subframe(agent):
    reports, decisions = run(agent, [900] * 100 + [2500] * 100 + [900] * 9300)
    assert (reports[0].cell.timing, reports[0].cell.ahead_subframes) == (pb.TIMING_ADAPTIVE, 1)
    leads = [report.ahead_subframes for report in reports]
    assert (set(leads[:100]), set(leads[140:200]), leads[-1]) == ({1}, {3}, 1)
    assert late(decisions[1:100]) == late(decisions[140:]) == 0
    for report, decision in zip(reports, decisions, strict=True):
        if decision.verdict == pb.VERDICT_AGENT:
            assert decision.grants == [(1, report.subframe % 20, 4, 10)]
    planned = [report.subframe + report.ahead_subframes for report in reports if report.max_grants]
    assert len(set(planned)) == len(planned) == len(reports) - 2
    assert sum(report.HasField("cell") for report in reports) == 1


def test_one_long_stall_does_not_raise_the_lead(agent):
    reports, _ = run(agent, [*range(100_000, 0, -1000), *[500] * 10])
    assert {report.ahead_subframes for report in reports} == {1}


def test_an_agent_that_knows_only_the_handshakes_lead_still_schedules(agent):
    _, decisions = run(agent, [2500] * 60, knows_lead=False)
    assert late(decisions[40:]) == 0


@pytest.mark.parametrize(
    ("options", "timing"),
    [
        ("budget_us=300", pb.TIMING_DEADLINE),
        ("ahead_subframes=3", pb.TIMING_AHEAD),
        ("budget_us=300,timing=adaptive", pb.TIMING_ADAPTIVE),
    ],
)
def test_an_option_of_one_timing_chooses_it_unless_another_is_named(agent, options, timing):
    with HookShell(f"endpoint={agent.endpoint},{options}", simulated=True) as hook:
        assert agent.exchange(hook)[0].cell.timing == timing


def test_the_real_agent_plans_for_the_lead_of_each_report():
    exchanges = []
    with (
        private_endpoint() as endpoint,
        serving(endpoint, on_exchange=lambda _, *frames: exchanges.append(frames)),
        busy_cell(endpoint, "timing=adaptive", simulated=True) as hook,
    ):
        hook.call("latency", 2500)
        decisions = [hook.decide() for _ in range(60)]
    assert late(decisions[40:]) == 0
    report, reply = pb.Report.FromString(exchanges[-1][0]), pb.Reply.FromString(exchanges[-1][1])
    assert reply.subframe - report.subframe == report.ahead_subframes == 3
