"""The agent beside srsenb's own scheduler: neither may harm the other, and the console is true."""

import pytest

from tests.support.enb_shell import EnbShell, mac_pdu
from ulsched.agent import ulsched_pb2 as pb

UE, OTHER = 70, 71
GRANT, ILLEGAL = (UE, 4, 6, 9), (UE, 20, 10, 5)


def start(agent, policy_args=""):
    enb = EnbShell(f"endpoint={agent.endpoint},timing=lockstep,{policy_args}", agent, tti=10236)
    enb.set_ue(UE)
    enb.set_ue(OTHER)
    return enb


@pytest.mark.parametrize(("link_adaptation", "ignored"), [("agent", True), ("enb", False)])
def test_srsenbs_outer_loop_learns_only_from_its_own_choices(agent, link_adaptation, ignored):
    with start(agent, f"link_adaptation={link_adaptation}") as enb:
        assert enb.subframe().cell.own_outer_loop
        enb.call("issue", OTHER, 0, 3, 1, True)
        enb.subframe([GRANT])
        enb.idle(7)
        assert [enb.ask("agents_mcs", enb.tti, rnti) for rnti in (UE, OTHER, 99)] == [ignored, 0, 0]

        enb.set_ue(UE, grantable=False, retransmitting=True)
        enb.call("issue", UE, 15, 6, 29, False)
        enb.subframe(status=pb.STATUS_DEFER)
        enb.set_ue(UE)
        enb.idle(7)
        assert enb.ask("agents_mcs", enb.tti, UE) == ignored  # sent again in the other's turn

        enb.call("issue", *GRANT, True)
        enb.idle(8)
        assert not enb.ask("agents_mcs", enb.tti, UE)


def test_while_the_agent_defers_the_adapter_grants_nothing_and_reports_everything(agent):
    with start(agent) as enb:
        enb.subframe(status=pb.STATUS_DEFER)
        enb.call("sr", enb.tti, UE)
        assert enb.subframe(status=pb.STATUS_DEFER).sr_rnti == [UE]
        for _ in range(30):
            enb.subframe(status=pb.STATUS_DEFER)
            assert (enb.fell_back, enb.issued) == (True, [])
        enb.idle(2)
        assert [rnti for rnti, *_ in enb.issued] == [UE]  # the agent is back, and ignores the SR


def test_only_a_moved_retransmission_gets_an_ack_beside_its_dci(agent):
    with start(agent) as enb:
        enb.call("issue", UE, 15, 6, 30, False, False, True)
        enb.call("issue", OTHER, 0, 3, 5, False)
        sent = (enb.tti + 8) % 10240
        enb.idle(2)
        assert [enb.ask("acks", sent, rnti) for rnti in (UE, OTHER)] == [1, 0]
        assert not enb.ask("acks", sent + 1, UE)
        enb.idle(7)
        assert not enb.ask("acks", sent + 8, UE)


def test_a_cqi_request_is_dropped_only_where_a_retransmission_would_read_as_control(agent):
    with start(agent) as enb:
        cases = [(False, 4, 29), (False, 5, 29), (False, 4, 30), (True, 4, 29)]
        assert [enb.ask("displaces", *case) for case in cases] == [1, 0, 0, 0]


def test_bytes_on_a_secondary_carrier_are_reported_and_explained_once(agent):
    with start(agent) as enb:
        enb.call("secondary", 99)
        for rnti in 99, 99, 98:
            enb.receive(rnti, mac_pdu((3, bytes(40)), padding=9))
        assert [report.secondary_bytes for report in enb.idle(2)] == [80, 0]
    [notice] = enb.notices
    assert "secondary carrier" in notice


def test_without_an_agent_the_console_says_so_once(agent):
    with EnbShell(f"endpoint={agent.endpoint}.none") as enb:
        enb.idle(2000)
        assert enb.fell_back
    [notice] = enb.notices
    assert "decided none of the last 1000 subframes" in notice
    assert "served 100.0% because no agent is at" in notice


def test_the_console_gives_each_share_and_its_cause_whenever_they_change(agent):
    with start(agent) as enb:
        for count in range(1000):
            enb.subframe([ILLEGAL] * (count % 10 < 3), status=pb.STATUS_DEFER * (count % 10 == 9))
        for count in range(2000):
            enb.subframe([ILLEGAL] * (count == 0))
    poor, good = enb.notices
    assert "decided 60.0% of the last 1000 subframes" in poor
    assert "chose to leave 10.0% to the stock scheduler" in poor
    assert "30.0% because the agent's reply is invalid" in poor
    assert "the agent schedules the uplink. It decided 99.9%" in good


def test_turns_that_go_as_planned_are_announced_once_and_without_complaint(agent):
    with start(agent) as enb:
        for count in range(2000):
            enb.subframe(status=pb.STATUS_DEFER if count // 700 == 1 else pb.STATUS_GRANTS)
    [notice] = enb.notices
    assert "decided 70.0%" in notice and "leave 30.0%" in notice and "because" not in notice
