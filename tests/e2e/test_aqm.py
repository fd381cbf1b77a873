"""Queue management in a scenario. test_emulate.py has it on Linux's TCP."""

import pytest

from tests.support.small_cells import small_run
from ulsched.experiments.simulation import simulate

CALL_AND_UPLOAD = [
    {"name": "call", "traffic": "constant-rate", "rate_kbps": 80, "packet_bytes": 200, "bearer": 1},
    {"name": "upload", "traffic": "tcp-upload", "tcp": "newreno", "bearer": 1},
]


def result_of(aqm):
    cell = {"prbs": 6, "rlc": "am"}
    settings = {"warmup_seconds": 1.5, "fading": {"profile": "none"}, "agent": {"aqm": aqm}}
    return simulate(small_run(CALL_AND_UPLOAD, seconds=3, cell=cell, **settings))


@pytest.fixture(scope="module")
def unmanaged():
    return result_of("off").summary["classes"]


@pytest.mark.parametrize(("aqm", "action"), [("drop", "dropped"), ("mark", "marked")])
def test_a_call_survives_its_own_phones_upload(unmanaged, aqm, action):
    result = result_of(aqm)
    call, upload = result.summary["classes"].values()
    assert call["delay_ms"]["p95"] < min(60, unmanaged["call"]["delay_ms"]["p95"] / 4)
    # A sender that halves its window keeps three quarters of a link with no queue at all.
    assert upload["throughput_kbps"] > 0.75 * unmanaged["upload"]["throughput_kbps"]
    signalled = result.tables["aqm"].to_pydict()
    assert (set(signalled["flow"]), set(signalled["action"])) == ({1}, {action})
    fates = [fate for name in ("warmup", "packets") for fate in result.tables[name]["fate"]]
    assert list(map(str, fates)).count("dropped") == signalled["action"].count("dropped")
    assert call["lost_share"] == 0
