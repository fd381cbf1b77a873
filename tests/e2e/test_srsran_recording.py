"""A recording from a real srsenb, which needs no srsRAN to replay.

After a deliberate change to the agent's grants, take it again, as root:

    SRSRAN_TREE=CHECKOUT python -m tests.e2e.test_srsran_recording
"""

import gzip
import tempfile
from pathlib import Path

from tests.support.srsran import TREE
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.watch.recording import open_recording
from ulsched.agent.watch.replay import replay
from ulsched.hosts.srsran import testbed
from ulsched.hosts.srsran.setup import Setup, Ue

RECORDING = Path(__file__).parent / "data" / "srsenb.rec.gz"


def take():
    ues = [
        Ue(),
        Ue(name="bulk", qci=9, kbps=6000, bytes=1400),
        Ue(name="far", qci=8, kbps=2000, bytes=1000, path_loss_db=120),
    ]
    with tempfile.TemporaryDirectory() as folder:
        taken = Path(folder) / "taken.rec"
        testbed.run(TREE, Setup(ues=ues, seconds=1), Path(folder), taken)
        RECORDING.parent.mkdir(exist_ok=True)
        RECORDING.write_bytes(gzip.compress(taken.read_bytes(), mtime=0))


def test_the_recording_holds_attaches_both_rlc_modes_requests_and_retransmissions():
    with open_recording(RECORDING) as recording:
        reports = [pb.Report.FromString(record.report) for record in recording]
    bearers = {(b.qci, b.rlc_mode) for report in reports for ue in report.ues for b in ue.bearers}
    assert bearers == {(0, pb.RLC_AM), (7, pb.RLC_UM), (8, pb.RLC_AM), (9, pb.RLC_AM)}
    assert len({rnti for report in reports for rnti in report.sr_rnti}) == 3
    assert any(pb.HARQ_RETRYING in report.harq_outcome for report in reports)


def test_the_agent_gives_the_grants_that_it_gave_srsenb():
    with open_recording(RECORDING) as recording:
        result = replay(recording, recording.header.config)
    assert result.recorded.grants.total() > 1000
    assert result.differing == 0, f"{result.first_differences[0]}\n{__doc__}"


if __name__ == "__main__":
    take()
