"""Stands in for a session, so that the scripted host talks to an agent through the real hook."""

import subprocess
from functools import cache
from pathlib import Path

from tests.support.hook_shell import PATIENCE_S, SANITIZED, reply_to
from ulsched.agent import ulsched_pb2 as pb
from ulsched.hosts import toolchain
from ulsched.lte.blocks import BLOCK_BYTES


@cache
def _program():
    return toolchain.build_hook_program([Path(__file__).with_suffix(".cc")], SANITIZED)


class HookRelay:
    def __init__(self, endpoint):
        command = [_program(), f"endpoint={endpoint},timing=lockstep"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._process.stdin.write(" ".join(map(str, BLOCK_BYTES.flat)).encode())

    def handle(self, frame):
        self._process.stdin.write(b" %d %b" % (len(frame), frame))
        self._process.stdin.flush()
        numbers, verdict, problem = self._process.stdout.readline().decode().split("|", 2)
        assert int(verdict) == pb.VERDICT_AGENT, problem
        numbers = list(map(int, numbers.split()))
        grants = [numbers[at : at + 4] for at in range(0, len(numbers), 4)]
        return reply_to(pb.Report.FromString(frame), grants)

    def close(self):
        self._process.communicate(timeout=PATIENCE_S)
        assert self._process.returncode == 0
