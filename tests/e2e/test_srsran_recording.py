"""A recording from a real srsenb, which needs no srsRAN to replay."""

from pathlib import Path

import pytest

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.watch.recording import open_recording
from ulsched.policies.table import POLICIES

RECORDING = Path(__file__).parent / "data" / "srsenb.rec.gz"


def test_the_recording_holds_attaches_both_rlc_modes_requests_and_retransmissions():
    with open_recording(RECORDING) as recording:
        reports = [pb.Report.FromString(record.report) for record in recording]
    bearers = {(b.qci, b.rlc_mode) for report in reports for ue in report.ues for b in ue.bearers}
    assert bearers == {(0, pb.RLC_AM), (7, pb.RLC_UM), (8, pb.RLC_AM), (9, pb.RLC_AM)}
    assert len({rnti for report in reports for rnti in report.sr_rnti}) == 3
    assert any(pb.HARQ_RETRYING in report.harq_outcome for report in reports)


@pytest.mark.parametrize("policy", [name for name, row in POLICIES.items() if row.uses_agent])
def test_every_policy_serves_it_legally(policy):
    session, granted, connected = CellSession(AgentConfig(policy=policy)), 0, set()
    with open_recording(RECORDING) as recording:
        for record in recording:
            report = pb.Report.FromString(record.report)
            reply = pb.Reply.FromString(session.handle(record.report))
            assert reply.status == pb.Reply.FromString(record.reply).status
            connected = connected - set(report.released_rnti) | {ue.rnti for ue in report.ues}
            spans = zip(report.free_first_prb, report.free_prbs, strict=True)
            free = {prb for first, prbs in spans for prb in range(first, first + prbs)}
            assert len(set(reply.grant_rnti)) == len(reply.grant_rnti) <= report.max_grants
            assert set(reply.grant_rnti) <= connected - set(report.busy_rnti)
            for first, prbs in zip(reply.grant_first_prb, reply.grant_prbs, strict=True):
                assert 30**8 % prbs == 0 and set(range(first, first + prbs)) <= free
                free -= set(range(first, first + prbs))
                granted += 1
    assert granted > 500
