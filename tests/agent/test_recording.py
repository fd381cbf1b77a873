import gzip
import io
import os
import random
import threading
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.watch import recording as recording_module
from ulsched.agent.watch.recording import Recorder, Recording, open_recording
from ulsched.errors import UlschedError

SAMPLE = Path(__file__).with_name("data") / "version-1.rec"
CONFIG = AgentConfig(policy="pf", classes={"voice": {"qci": [1], "weight": 5}})


def read(data):
    recording = Recording(Path("file"), io.BytesIO(data))
    return list(recording), recording.defect


@given(st.lists(st.tuples(st.integers(1, 2**32 - 1), st.binary(), st.binary())))
def test_what_is_recorded_is_read_back(tmp_path_factory, exchanges):
    path = tmp_path_factory.mktemp("recording") / "a cell.rec"
    with Recorder(path, CONFIG) as recorder:
        for exchange in exchanges:
            recorder.add(*exchange)
    with open_recording(path) as recording:
        assert [record[1:] for record in recording] == exchanges
    assert recording.defect is None and recording.header.config == CONFIG


def test_a_stored_recording_of_version_1_opens():
    with open_recording(SAMPLE) as recording:
        reports = [pb.Report.FromString(record.report) for record in recording]
    assert recording.header.config.policy == "delay" and recording.defect is None
    assert len(reports) == 30 and reports[0].cell.prbs == 50


def test_a_recording_cut_at_any_byte_opens_up_to_its_last_whole_record():
    data = SAMPLE.read_bytes()
    whole, _ = read(data)
    ends = [len(data)]
    for record in reversed(whole):
        ends.insert(0, ends[0] - 24 - len(record.report) - len(record.reply))
    for size in range(ends[0], len(data)):
        records, defect = read(data[:size])
        assert records == whole[: sum(end <= size for end in ends[1:])]
        assert defect == (None if size in ends else "cut off")


def test_no_damage_gives_a_wrong_record_or_an_unexplained_error(tmp_path):
    """ULSCHED_FUZZ_SCALE makes it that many times longer."""
    data, dice, path = SAMPLE.read_bytes(), random.Random(1), tmp_path / "damaged"
    whole, outcomes = read(data)[0], set()
    sources = data, gzip.compress(data)
    for _ in range(2000 * int(os.environ.get("ULSCHED_FUZZ_SCALE", "1"))):
        damaged = bytearray(dice.choice(sources))
        for _ in range(dice.randint(1, 3)):
            at, size = dice.randrange(len(damaged)), dice.choice([0, 1, 1, 4, 50])
            damaged[at : at + dice.choice([size, 1])] = dice.choice([dice.randbytes, bytes])(size)
        path.write_bytes(damaged)
        try:
            with open_recording(path) as recording:
                records = list(recording)
        except UlschedError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
        else:
            assert records == whole[: len(records)]
            assert recording.defect or records == whole
            outcomes.add(recording.defect)
    assert outcomes >= {"refused", "cut off", "damaged"}


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "not a recording"), (b"ULSCHED\0\3\0\0\0\0\0\0\0", "version 3.*Upgrade")],
)
def test_another_kind_of_file_is_refused(data, message):
    with pytest.raises(UlschedError, match=message):
        read(data)


def test_a_small_file_that_unpacks_without_end_is_refused(tmp_path):
    with Recorder(tmp_path / "plain", CONFIG) as recorder:
        recorder.add(1, bytes(1_000_000), b"")
    data = (tmp_path / "plain").read_bytes()
    (tmp_path / "bomb").write_bytes(gzip.compress(data) + gzip.compress(data[-1_000_024:]) * 5000)
    with pytest.raises(UlschedError, match="gunzip"), open_recording(tmp_path / "bomb") as bomb:
        for count, _ in enumerate(bomb):
            assert count < 100


def test_an_earlier_recording_is_never_overwritten(tmp_path):
    (tmp_path / "trial").write_text("a day's work")
    with pytest.raises(UlschedError, match="exists"):
        Recorder(tmp_path / "trial", CONFIG)
    assert (tmp_path / "trial").read_text() == "a day's work"


def test_a_disk_that_hangs_never_blocks_the_caller_or_fills_the_memory(tmp_path, monkeypatch):
    disk, write = threading.Event(), Recorder._write_waiting
    monkeypatch.setattr(Recorder, "_write_waiting", lambda self: disk.wait() and write(self))
    monkeypatch.setattr(recording_module, "_MAX_WAITING_BYTES", 10_000)
    with Recorder(tmp_path / "slow", CONFIG) as recorder:
        for _ in range(1000):
            recorder.add(1, bytes(976), b"")
        disk.set()
    assert "too slow" in recorder.failure
    assert len(read((tmp_path / "slow").read_bytes())[0]) == 11
