"""Whatever arrives, the session answers with a sound reply.

FUZZ_REPORTS sets how many reports to try. With NUMBA_BOUNDSCHECK=1 and an empty ULSCHED_CACHE,
a kernel that leaves an array raises.
"""

import math
import os
import random

import pytest

from tests.agent.test_session import COLUMNS, busy_frames
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession

REPORTS = int(os.environ.get("FUZZ_REPORTS", 3000))
EDGES = [0, 1, 2, 3, 4, 7, 8, 24, 25, 28, 63, 100, 127, 128, 10_000, 65_535, 1 << 20, 1 << 30, -1]
CELL_FIELDS = [field for field in pb.Cell.DESCRIPTOR.fields if field.type == field.TYPE_UINT32]


def with_bytes_changed(frame, draw):
    data = bytearray(frame)
    for _ in range(draw.randint(1, 4)):
        at = draw.randrange(len(data) + 1)
        data[at : at + draw.randint(0, 3)] = draw.randbytes(draw.randint(0, 3))
    return bytes(data)


def with_values_changed(report, draw):
    """Most of these stay valid, so they reach the estimator and the allocator."""
    filled = [field for field in COLUMNS if getattr(report, field.name)]
    for field in draw.sample(filled, min(len(filled), draw.randint(0, 2))):
        column = getattr(report, field.name)
        reals = [-1000, -40, 0, 70, 1000, math.nan] if field.type == field.TYPE_FLOAT else []
        column[draw.randrange(len(column))] = draw.choice(reals or EDGES[: draw.choice([7, 7, 19])])
    if draw.random() < 0.03:
        ue = report.ues.add(rnti=draw.randint(1, 4), previous_rnti=draw.randint(0, 4))
        ue.max_mcs, ue.min_block_bytes = draw.randint(0, 28), draw.choice([0, 10, 10_000])
        ue.barred_prbs = draw.randbytes(draw.choice([0, 0, 1, 20]))
    if draw.random() < 0.1:
        truth = dict(rnti=draw.randint(1, 3), lcg=draw.randint(0, 3), bytes=draw.choice(EDGES[:-1]))
        for table in draw.sample(["truth_queue", "truth_arrival"], draw.randint(1, 2)):
            report.MergeFrom(pb.Report(**{f"{table}_{name}": [v] for name, v in truth.items()}))
        report.truth_arrival_age.extend(draw.choice(EDGES[:-1]) for _ in report.truth_arrival_rnti)
    if report.HasField("cell"):
        report.cell.sends_truth = True
        setattr(report.cell, draw.choice(CELL_FIELDS).name, draw.choice(EDGES[:-1]))
    return report.SerializeToString()


def check(reply, frame):
    if reply.status != pb.STATUS_GRANTS:
        assert not reply.grant_rnti and (reply.status == pb.STATUS_RESYNC or reply.error)
        return
    assert all(0 <= age_ms < math.inf for age_ms in reply.hol_ms)
    assert len(set(reply.grant_rnti)) == len(reply.grant_rnti)
    assert all(0 <= mcs <= 28 for mcs in reply.grant_mcs)
    if frame is not None:
        report = pb.Report.FromString(frame)
        spans = zip(report.free_first_prb, report.free_prbs, strict=True)
        free = {prb for first, prbs in spans for prb in range(first, first + prbs)}
        assert len(reply.grant_rnti) <= report.max_grants
        for first, prbs in zip(reply.grant_first_prb, reply.grant_prbs, strict=True):
            assert 30**8 % prbs == 0 and set(range(first, first + prbs)) <= free
            free -= set(range(first, first + prbs))


@pytest.mark.parametrize(
    "config",
    [
        {"poll_ms": 3, "early_grants": True},
        {"policy": "pf", "allocator": "selective", "estimator": "paper"},
        {"policy": "queue", "estimator": "oracle"},
        {"policy": "rr"},
    ],
    ids=lambda config: config.get("policy", "auto"),
)
def test_damaged_reports_get_sound_replies(config):
    draw, frames = random.Random(7), busy_frames(300)
    session, at, now, statuses = CellSession(AgentConfig(**config)), 0, 0, []
    for sequence in range(REPORTS):
        report = pb.Report.FromString(frames[at])
        now += 1 if draw.random() < 0.99 else draw.choice([2, 50, 1 << 20])
        report.sequence, report.subframe = sequence, now
        garbled = draw.random() < 0.02
        frame = with_values_changed(report, draw)
        frame = with_bytes_changed(frame, draw) if garbled else frame
        reply = pb.Reply.FromString(session.handle(frame))
        check(reply, None if garbled else frame)
        statuses.append(reply.status if reply.status or not reply.grant_rnti else "granted")
        at = at % (len(frames) - 1) + 1 if reply.status == pb.STATUS_GRANTS else 0
    assert statuses.count(pb.STATUS_REFUSED) > REPORTS / 100 < statuses.count("granted")
