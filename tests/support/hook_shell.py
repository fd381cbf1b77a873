"""The real hook, built with ASan and UBSan and called from Python, and an agent to script."""

import subprocess
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import zmq

from ulsched.agent import ulsched_pb2 as pb
from ulsched.hosts import toolchain

STRICT = ("-std=c++14", "-O0", *toolchain.STRICT_FLAGS)
SANITIZED = (*STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
PATIENCE_S = 60


@cache
def _program():
    return toolchain.build_hook_program([Path(__file__).with_suffix(".cc")], SANITIZED)


def _bits(prbs):
    return f"{sum(1 << prb for prb in set(prbs)):b}"


class Decision(NamedTuple):
    verdict: int
    grants: list
    round_trip_ns: int
    problem: str


class Counters(NamedTuple):
    grants_issued: int
    grants_refused: int
    snapshots: int
    events_dropped: int


class HookShell:
    """One cell. A block has 2 × PRBs × (MCS + 1) bytes. Bad options raise ValueError."""

    def __init__(self, options, prbs=25, simulated=False, **popen):
        self.prbs, self.now = prbs, 0
        self.process = subprocess.Popen(
            [_program(), options, str(prbs), "simulated" if simulated else ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
            **popen,
        )
        if (greeting := self.process.stdout.readline()) != "ready\n":
            self.close()
            raise ValueError(greeting)

    def __enter__(self):
        return self

    def __exit__(self, error_type, *_):
        if error_type:
            self.process.kill()
        self.close()
        assert error_type or self.process.returncode == 0

    def close(self):
        if not self.process.stdout.closed:
            self.process.communicate(timeout=PATIENCE_S)

    def call(self, *words):
        self.process.stdin.write(" ".join(map(str, words)) + "\n")

    def set_ue(self, rnti, min_block_bytes=0, max_mcs=28, barred=(), max_block_bytes=0):
        self.call("ue", rnti, min_block_bytes, max_mcs, _bits(barred), max_block_bytes)

    def backlog(self, rnti):
        """Attach a UE with a good channel and a long queue."""
        self.set_ue(rnti)
        self.call("sinr", rnti, self.now, 0, self.prbs, self.prbs, 20)
        self.call("bsr", rnti, self.now, 0, 0, 60, 0)

    def ask(self, free=None, max_grants=8, busy=(), now=None):
        """Start the next subframe. `answer` waits for its end."""
        self.now = self.now + 1 if now is None else now
        free = range(self.prbs) if free is None else free
        self.call("decide", self.now, max_grants, _bits(free), *busy)

    def answer(self):
        numbers, problem = self.process.stdout.readline().rstrip("\n").split("|", 1)
        verdict, round_trip_ns, *rest = map(int, numbers.split())
        grants = [tuple(rest[at : at + 4]) for at in range(0, len(rest), 4)]
        return Decision(verdict, grants, round_trip_ns, problem)

    def decide(self, **opportunity):
        self.ask(**opportunity)
        return self.answer()

    def decide_until(self, wanted):
        """Run subframes until `wanted` holds for one, or is its verdict."""
        give_up_at = time.monotonic() + PATIENCE_S
        while True:
            decision = self.decide()
            if wanted(decision) if callable(wanted) else decision.verdict == wanted:
                return decision
            assert time.monotonic() < give_up_at, decision
            time.sleep(0.001)

    def pass_on(self, rnti, packet, lcid=3):
        """Return what queue management does to an IP packet, and the packet afterwards."""
        self.call("packet", rnti, lcid, *bytes(packet))
        fate, *after = map(int, self.process.stdout.readline().split())
        return ("passed", "marked", "dropped")[fate], bytes(after)

    def counters(self):
        self.call("counters")
        return Counters(*map(int, self.process.stdout.readline().split()))


def reply_to(report, grants=(), ahead=0, **fields):
    """Return a sound reply, apart from what `grants` and `fields` do to it."""
    names = "grant_rnti", "grant_first_prb", "grant_prbs", "grant_mcs"
    sound = {"version": 1, "sequence": report.sequence, "subframe": report.subframe + ahead}
    columns = dict(zip(names, zip(*grants, strict=True), strict=False))
    return pb.Reply(**sound | columns | fields).SerializeToString()


class ScriptedAgent:
    """A socket that says whatever a test tells it to."""

    def __init__(self, endpoint):
        self.endpoint = endpoint
        self.context = zmq.Context()
        self.socket = self.context.socket(zmq.ROUTER)
        self.socket.rcvtimeo = 1000 * PATIENCE_S
        self.socket.bind(endpoint)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.context.destroy(linger=0)

    def receive(self):
        self._address, frame = self.socket.recv_multipart()
        return pb.Report.FromString(frame)

    def send(self, frame):
        self.socket.send_multipart([self._address, frame])

    def exchange(self, hook, grants=(), opportunity=None, **fields):
        """Run one subframe of a hook that waits, and return its report and its decision."""
        hook.ask(**opportunity or {})
        report = self.receive()
        self.send(reply_to(report, grants, **fields))
        return report, hook.answer()
