"""A hook built from any release keeps working with today's agent."""

import json
from collections import defaultdict
from pathlib import Path

import pytest
from google.protobuf import descriptor_pb2

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.watch.recording import open_recording

RELEASES = sorted(Path(__file__).parent.glob("0.*"))
of_each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_wire_fields_keep_their_numbers_and_types():
    """wire.json has every field of its release and of those before."""
    schema = descriptor_pb2.FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb)
    today = {
        f"{message.name}.{field.name}": [field.number, field.type, field.label, field.type_name]
        for message in schema.message_type
        for field in message.field
    }
    today |= {value.name: value.number for enum in schema.enum_type for value in enum.value}
    released = json.loads((RELEASES[-1] / "wire.json").read_text())
    assert {name: today.get(name) for name in released} == released


@of_each_release
def test_the_released_hooks_reports_get_legal_grants_under_the_default_policy(release):
    sessions, grants = defaultdict(lambda: CellSession(AgentConfig())), 0
    with open_recording(release / "trial.rec.gz") as recording:
        for record in recording:
            report = pb.Report.FromString(record.report)
            reply = pb.Reply.FromString(sessions[record.cell].handle(record.report))
            assert (reply.version, reply.status) == (pb.VERSION_1, pb.STATUS_GRANTS)
            assert (reply.sequence, reply.subframe) == (report.sequence, report.subframe)
            free = prbs_of(report.free_first_prb, report.free_prbs)
            used = prbs_of(reply.grant_first_prb, reply.grant_prbs)
            assert len(set(used)) == len(used) and set(used) <= set(free)
            assert len(set(reply.grant_rnti)) == len(reply.grant_mcs) <= report.max_grants
            assert not set(reply.grant_rnti) & set(report.busy_rnti)
            grants += len(reply.grant_rnti)
    assert grants > 50


def prbs_of(firsts, widths):
    spans = zip(firsts, widths, strict=True)
    return [prb for first, width in spans for prb in range(first, first + width)]
