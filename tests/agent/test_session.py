import gc
import random
import struct
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.scripted_host import DATA, ScriptedHost
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol import wire
from ulsched.agent.protocol.session import CellSession
from ulsched.compile.kernels import bind

COLUMNS = [f for f in pb.Report.DESCRIPTOR.fields if f.type in (f.TYPE_SFIXED32, f.TYPE_FLOAT)]


def busy_frames(subframes=120):
    host, session, frames = ScriptedHost(25, wants_estimates=True), new_session(), []
    draw = random.Random(2)
    for rnti in 1, 2, 3:
        host.add_ue(rnti, sinr_db=8 * rnti, loss=0.2)
    for _ in range(subframes):
        host.arrive(draw.randint(1, 3), draw.randint(1, 1500))
        frames.append(host.report())
        host.apply(session.handle(frames[-1]))
    return frames


def new_session(**config):
    return CellSession(AgentConfig(**config))


def answer(session, frame):
    return pb.Reply.FromString(session.handle(frame))


def snapshot(cell=(), **fields):
    report = pb.Report.FromString(ScriptedHost(25, **dict(cell)).report())
    report.MergeFrom(pb.Report(**fields))
    return report.SerializeToString()


@pytest.fixture(scope="module")
def frames():
    return busy_frames()


@given(st.data())
def test_the_kernel_reads_what_the_protobuf_library_writes(data):
    report = pb.Report(sequence=data.draw(st.integers(0, 2**63 - 1)))
    for field in data.draw(st.lists(st.sampled_from(COLUMNS), max_size=6)):
        real = field.type == field.TYPE_FLOAT
        entry = st.floats(width=32, allow_nan=False) if real else st.integers(-(2**31), 2**31 - 1)
        getattr(report, field.name).extend(data.draw(st.lists(entry, max_size=40)))
    columns = wire.new_columns()
    assert bind(wire.scan_report, columns, then=(b"",))(report.SerializeToString()) == wire.SOUND
    assert columns.count[wire.FIELD.sequence] == report.sequence
    for field in COLUMNS:
        entries = columns.floats if field.type == field.TYPE_FLOAT else columns.ints
        start, count = columns.start[field.number], columns.count[field.number]
        assert entries[start : start + count].tolist() == list(getattr(report, field.name))


def test_equal_reports_give_equal_replies_whoever_watches_or_times_them(frames):
    plain, watched = new_session(), CellSession(AgentConfig(), timed=True)
    for frame in frames:
        assert plain.handle(frame) == watched.handle(frame)
        status = watched.status()
    assert list(status.rnti) == [1, 2, 3] and status.verdicts["agent"] == len(frames) - 1
    assert status.grants_issued > 100 and all(watched.stage_ns.values())


def test_unknown_fields_and_unpacked_columns_change_nothing(frames):
    later_version = b"\xf8\x07\x01" + b"\x82\x08\x03new" + b"\xe0\x03\x05"  # fields 127, 128 and 60
    plain, other = new_session(), new_session()
    for frame in frames:
        report = pb.Report.FromString(frame)
        unpacked = b"".join(b"\x4d" + struct.pack("<i", prbs) for prbs in report.free_prbs)
        report.ClearField("free_prbs")
        reworded = later_version + unpacked + report.SerializeToString()
        assert plain.handle(frame) == other.handle(reworded)


def test_a_gap_asks_for_a_snapshot_and_a_repeat_does_no_harm(frames):
    session, reference = new_session(), new_session()
    assert answer(session, frames[5]).status == pb.STATUS_RESYNC
    for frame in frames[:30]:
        assert session.handle(frame) == reference.handle(frame)
        if frame is not frames[0]:
            assert session.handle(frame) == reference.handle(frame)
    assert answer(session, frames[10]).status == pb.STATUS_RESYNC
    assert session.handle(frames[30]) == reference.handle(frames[30])
    for frame in frames[32:34]:
        assert answer(session, frame).status == pb.STATUS_RESYNC
    assert answer(session, frames[0]).status == pb.STATUS_GRANTS


SINR = dict(sinr_rnti=[1], sinr_age=[0], sinr_first_prb=[0], sinr_prbs=[5], sinr_sent_prbs=[5])


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (b"\xff", "not a Report"),
        (b"", "version 0"),
        (snapshot(version=2), "version 2 and this agent version 1"),
        (bytes(pb.LIMIT_FRAME_BYTES + 1), "at most 4194304 bytes"),
        (snapshot(subframe=2**63), "subframe is out of range"),
        (snapshot(sr_rnti=[1]), "sr_age"),
        (snapshot(sr_rnti=[1], sr_age=[-1]), "sr_age"),
        (snapshot(sr_rnti=[65536], sr_age=[0]), "sr_rnti"),
        (snapshot(busy_rnti=[1] * (pb.LIMIT_ROWS + 1)), "busy_rnti"),
        (snapshot(bsr_rnti=[1], bsr_age=[0], bsr_index=[0, 0, 64, 0]), "bsr_index"),
        (snapshot(bsr_rnti=[1], bsr_age=[0], bsr_index=[0]), "bsr_index"),
        (snapshot(**SINR, sinr_db=[float("nan")]), "sinr_db"),
        (snapshot(**SINR, sinr_db=[float("inf")]), "sinr_db"),
        (snapshot(**SINR | {"sinr_first_prb": [21]}, sinr_db=[0]), "sinr_prbs"),
        (snapshot(free_first_prb=[25], free_prbs=[1]), "free_prbs"),
        (snapshot({"ahead_subframes": 17}), "ahead_subframes is 17"),
        (snapshot({"name": "x" * 65}), "Shorten"),
        (snapshot(ues=[pb.Ue(rnti=0)]), "Ue.rnti is 0"),
        (snapshot(ues=[pb.Ue(rnti=1, bearers=[pb.Bearer(lcg=4)])]), "Bearer.lcg is 4"),
        (snapshot(ues=[pb.Ue(rnti=r + 1) for r in range(pb.LIMIT_UES + 1)]), "at most 4096 UEs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_report_is_refused_with_its_cause(frame, cause):
    session = new_session()
    reply = answer(session, frame)
    assert reply.status == pb.STATUS_REFUSED and cause in reply.error
    assert answer(session, snapshot()).status == pb.STATUS_GRANTS


def test_time_must_advance():
    session = new_session()
    session.handle(snapshot(subframe=7))
    stuck = pb.Report(version=1, sequence=2, subframe=7).SerializeToString()
    assert "must grow" in answer(session, stuck).error


def test_the_oracle_is_refused_where_there_is_no_truth():
    assert "--estimator bounds" in answer(new_session(estimator="oracle"), snapshot()).error


@pytest.mark.parametrize("estimator", ["bounds", "paper"])
def test_no_other_estimator_reads_the_truth(frames, estimator):
    blind, told = new_session(estimator=estimator), new_session(estimator=estimator)
    lie = pb.Report(truth_queue_rnti=[1], truth_queue_lcg=[2], truth_queue_bytes=[99_999])
    for frame in frames:
        assert blind.handle(frame) == told.handle(frame + lie.SerializeToString())


def test_ten_thousand_attaches_and_releases_take_no_more_memory():
    host, session = ScriptedHost(), new_session()

    def churn(rntis):
        for rnti in rntis:
            host.add_ue(rnti, bearers=(DATA, pb.Bearer(lcid=4, lcg=1, qci=1 + rnti % 9)))
            host.arrive(rnti, 1000)
            if rnti - 20 in host.ues:
                host.release(rnti - 20)
            host.step(session)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        settled_bytes = churn(range(1, 1001))
        assert churn(range(1001, 11_001)) - settled_bytes < 50_000
    finally:
        tracemalloc.stop()
    assert len(session.status().rnti) == 20
    assert session._cell.ues.state.cell[0]["slots_used"] == 20
