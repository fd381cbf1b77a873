"""The agent still gives the grants that it gave ns-3. After a deliberate change, renew them:

python -m tests.e2e.test_golden_grants
"""

import gzip
import tempfile
from pathlib import Path

import numpy as np

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol.session import CellSession
from ulsched.agent.watch.recording import open_recording
from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.experiments.simulation import simulate

GOLDEN = Path(__file__).parent / "data" / "golden.rec.gz"
CELL = {
    "seconds": 1,
    "cell": {"prbs": 25, "rlc": "am", "srs_period_ms": 80},
    "ues": [
        {"path_loss_db": 115, "flows": [{"traffic": "constant-rate", "rate_kbps": 320}]},
        {"path_loss_db": 110, "flows": [{"traffic": "streaming-video", "rate_kbps": 900}]},
        {"path_loss_db": 105, "flows": [{"traffic": "tcp-upload"}]},
    ],
}


def grants(frame):
    reply = pb.Reply.FromString(frame)
    columns = reply.grant_rnti, reply.grant_first_prb, reply.grant_prbs, reply.grant_mcs
    return list(zip(*columns, strict=True))


def answers(records, config, nudge=0):
    """Serve the reports, with SINRs and the averaging time moved in their last digit."""
    session = CellSession(changed(config, averaging_ms=config.averaging_ms * (1 + nudge * 1e-13)))
    for record in records:
        report = pb.Report.FromString(record.report)
        sinr_db = np.array(report.sinr_db, np.float32)
        report.sinr_db[:] = np.nextafter(sinr_db, sinr_db + nudge).tolist()
        yield grants(session.handle(report.SerializeToString()))


def unexplained(**settings):
    """Return the reports whose golden grants neither these settings nor a tipped tie give."""
    with open_recording(GOLDEN) as recording:
        records, config = list(recording), changed(recording.header.config, **settings)
    golden = [grants(record.reply) for record in records]
    assert sum(map(len, golden)) > 500
    tries = zip(*(answers(records, config, nudge) for nudge in (0, -1, 1)), strict=True)
    return [at for at, tried in enumerate(tries) if golden[at] not in tried]


def test_the_agent_gives_the_golden_grants():
    assert not unexplained(), __doc__


def test_a_small_change_of_behaviour_shows():
    assert unexplained(target_bler=0.11)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        simulate(Run(scenario=Scenario.model_validate(CELL)), record=Path(folder) / "taken")
        GOLDEN.write_bytes(gzip.compress((Path(folder) / "taken").read_bytes(), mtime=0))
