"""What docs/protocol.md and proto/ tell the author of a host is enough, and is true."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.hosts.agent_process import AgentProcess
from ulsched.lte.blocks import BLOCK_BYTES, VALID_PRBS
from ulsched.lte.bsr import bsr_index

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "protocol.md").read_text()
RANGES = {
    name: (int(low), int(high))
    for names, low, high in re.findall(r"(?m)^\| (`.*`) \| (\d+)–(\d+) \|", PAGE)
    for name in re.findall(r"`(\w+)`", names)
}


def test_the_example_host_gets_all_its_packets_through_without_importing_ulsched():
    example = ROOT / "examples" / "python_host.py"
    assert not re.search(r"(from|import) ulsched\b", example.read_text())
    with AgentProcess(AgentConfig()) as agent:
        said = subprocess.check_output([sys.executable, example, agent.endpoint], text=True)
    found = np.array(re.findall(r"(\d+) packets sent, (\d+) left, median delay (\S+)", said), float)
    assert found[:, :2].tolist() == [[95, 0], [58, 0]]
    assert found[:, 2].max() <= 10 + 2 * 8 + 8  # an SR period, two grants and their BSRs' return


def test_the_tables_beside_the_schema_are_the_agents():
    blocks, levels = (
        np.loadtxt(ROOT / "proto" / name, int, delimiter=",", skiprows=1)
        for name in ("block_bytes.csv", "bsr_bytes.csv")
    )
    assert blocks.tolist() == np.c_[VALID_PRBS, BLOCK_BYTES[VALID_PRBS]].tolist()
    assert [(bsr_index(most), bsr_index(most + 1)) for _, most in levels] == [
        (index, index + 1) for index in range(63)
    ]


@pytest.mark.parametrize("name", RANGES)
def test_each_range_of_the_handshake_is_as_the_page_says(name):
    def status(value):
        cell = pb.Cell(**{key: low for key, (low, _) in RANGES.items()} | {name: value})
        report = pb.Report(version=pb.VERSION_1, sequence=1, cell=cell, max_grants=1)
        frame = CellSession(AgentConfig()).handle(report.SerializeToString())
        return pb.Reply.FromString(frame).status

    low, high = RANGES[name]
    assert len(RANGES) == 9 and status(low) == status(high) == pb.STATUS_GRANTS
    assert {status(value) for value in (low - 1, high + 1) if value >= 0} == {pb.STATUS_REFUSED}
