"""The srsenb adapter's core on the real hook, with ASan and UBSan, called from Python."""

import json
import os
import subprocess
from functools import cache
from pathlib import Path

from tests.support.hook_shell import PATIENCE_S, SANITIZED, reply_to
from ulsched.hosts import toolchain
from ulsched.paths import source_root

SIGNALLING_ONLY = (0, 0, *[-1] * 9)
SUSPENDED = (-1,) * 11
TWO_DATA_BEARERS = (0, 0, 0, 2, 3, *[-1] * 6)
PHR, C_RNTI, TRUNCATED_BSR, SHORT_BSR, LONG_BSR, PADDING = range(26, 32)


@cache
def _program():
    adapter = source_root() / "srsran_adapter"
    sources = [Path(__file__).with_suffix(".cc"), *sorted((adapter / "core").glob("*.cc"))]
    return toolchain.build_hook_program(sources, SANITIZED, [adapter])


def mac_pdu(*elements, padding=0):
    """Return the PDU of TS 36.321, 6.1.2, for (LCID, payload) pairs and some bytes of padding."""
    elements = list(elements)
    if padding > 2:
        elements.append((PADDING, bytes(padding - 1)))
    else:
        elements[:0] = [(PADDING, b"")] * padding
    header = b""
    for number, (lcid, payload) in enumerate(elements, 1):
        more = number < len(elements)
        header += bytes([more << 5 | lcid])
        if more and lcid < PHR:
            size = len(payload)
            header += bytes([size]) if size < 128 else (0x8000 | size).to_bytes(2, "big")
    return header + b"".join(payload for _, payload in elements)


def short_bsr(lcg, index):
    return SHORT_BSR, bytes([lcg << 6 | index])


class EnbShell:
    """A cell of 25 PRBs. A block has 2 × PRBs × (MCS + 1) bytes. Bad settings raise ValueError."""

    def __init__(self, policy_args, agent=None, tti=0):
        self.agent, self.tti, self.ues, self.notices = agent, tti, {}, []
        self.process = subprocess.Popen(
            [_program(), policy_args],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
            env=os.environ | {"ULSCHED_SRSENB_TRACE": ""},
        )
        if not (greeting := self.process.stdout.readline()).startswith("{"):
            self.process.communicate()
            raise ValueError(greeting)
        self.settings = json.loads(greeting)

    def __enter__(self):
        return self

    def __exit__(self, error_type, *_):
        if error_type:
            self.process.kill()
        self.process.stdin.close()
        self.notices += self.process.stdout.read().splitlines()
        self.process.stdout.close()
        assert self.process.wait(PATIENCE_S) == 0 or error_type

    def call(self, *words):
        words = [int(word) if isinstance(word, bool) else word for word in words]
        self.process.stdin.write(" ".join(map(str, words)) + "\n")

    def answer(self):
        while (line := self.process.stdout.readline()).startswith("ulsched: "):
            self.notices.append(line.strip())
        return json.loads(line)

    def ask(self, *words):
        self.call(*words)
        return self.answer()

    def set_ue(
        self,
        rnti,
        lcgs=TWO_DATA_BEARERS,
        grantable=True,
        retransmitting=False,
        asks=True,
        cqi=False,
        priorities=(1, 1, 3, 13, 11, *[1] * 6),
    ):
        self.ues[rnti] = (
            rnti,
            grantable,
            retransmitting,
            512 if asks else 0,
            cqi,
            *lcgs,
            *priorities,
        )

    def receive(self, rnti, pdu, decoded=True):
        """Receive a block in the coming subframe."""
        self.call("block", self.tti, rnti, decoded, *pdu)

    def subframe(self, grants=(), asks=True, **fields):
        """Run a subframe and return its report. `issued` and `fell_back` then say what it did."""
        self.call("ues", *(word for ue in self.ues.values() for word in ue))
        self.call("subframe", self.tti)
        self.tti = (self.tti + 1) % 10240
        report = None
        if self.agent and asks:
            report = self.agent.receive()
            self.agent.send(reply_to(report, grants, **fields))
        outcome = self.answer()
        self.issued = [tuple(grant) for grant in outcome["issued"]]
        self.fell_back = bool(outcome["fell_back"])
        return report

    def idle(self, subframes):
        return [self.subframe() for _ in range(subframes)]
