"""A whole host that uses only proto/ and docs/protocol.md: two phones, on a channel without errors.

ulsched agent --bind tcp://127.0.0.1:5557 &
python examples/python_host.py tcp://127.0.0.1:5557
"""

import csv
import subprocess
import sys
import tempfile
from bisect import bisect_left
from collections import defaultdict, deque
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

import zmq

PROTO = Path(__file__).resolve().parents[1] / "proto"
PRBS, LCG, SINR_DB, OVERHEAD_BYTES = 25, 2, 18, 6
BUILD, FEEDBACK, SR_PERIOD = 4, 8, 10  # in subframes
SUBFRAMES, TIMEOUT_MS = 2000, 120_000  # an agent's first start compiles it


def rows(name: str) -> list[list[int]]:
    lines = (PROTO / name).read_text().splitlines()[1:]
    return [[int(cell) for cell in row] for row in csv.reader(lines)]


BLOCK_BYTES = {prbs: by_mcs for prbs, *by_mcs in rows("block_bytes.csv")}
BSR_BYTES = [most for _, most in rows("bsr_bytes.csv")]
with tempfile.TemporaryDirectory() as folder:
    subprocess.run(["protoc", f"-I{PROTO}", f"--python_out={folder}", "ulsched.proto"], check=True)
    sys.path.append(folder)
    pb: Any = import_module("ulsched_pb2")


@dataclass
class Phone:
    period_ms: int
    packet_bytes: int
    queue: deque[list[int]] = field(default_factory=deque)  # [arrival, bytes left]
    wants_grant: bool = False
    delays_ms: list[int] = field(default_factory=list)

    def fill_block(self, room_bytes: int, now: int) -> tuple[int, int]:
        """Return the data bytes of a block, and the index of its BSR."""
        taken = 0
        while self.queue and taken < room_bytes:
            piece = min(self.queue[0][1], room_bytes - taken)
            taken += piece
            self.queue[0][1] -= piece
            if self.queue[0][1] == 0:
                self.delays_ms.append(now + FEEDBACK - BUILD - self.queue.popleft()[0])
        self.wants_grant = False
        return taken, bisect_left(BSR_BYTES, sum(left for _, left in self.queue))


def add(report: Any, table: str, **row: Any) -> None:
    """Add a row to one of the report's tables. A list fills a column with an entry for each LCG."""
    for column, entry in row.items():
        getattr(report, f"{table}_{column}").extend(entry if isinstance(entry, list) else [entry])


def by_lcg(entry: int) -> list[int]:
    return [entry if lcg == LCG else 0 for lcg in range(4)]


def main(endpoint: str) -> None:
    phones = {1: Phone(period_ms=20, packet_bytes=60), 2: Phone(period_ms=33, packet_bytes=4000)}
    reports: dict[int, Any] = defaultdict(pb.Report)  # by subframe; events wait here
    grants_to_build = defaultdict(list)
    reports[0].cell.CopyFrom(
        pb.Cell(
            name="python",
            prbs=PRBS,
            build_delay_subframes=BUILD,
            feedback_delay_subframes=FEEDBACK,
            harq_round_trip_subframes=8,
            max_transmissions=4,
            sr_period_subframes=SR_PERIOD,
            block_overhead_bytes=OVERHEAD_BYTES,
            quirks=pb.Quirks(),
        )
    )
    for rnti in phones:
        reports[0].ues.add(rnti=rnti, bearers=[pb.Bearer(lcid=3, lcg=LCG, qci=9)])
    socket = zmq.Context.instance().socket(zmq.DEALER)
    socket.linger = 0
    socket.connect(endpoint)

    for now in range(SUBFRAMES):
        report = reports.pop(now, pb.Report())
        for rnti, phone in phones.items():
            if now % phone.period_ms == 0 and now < SUBFRAMES - 100:
                phone.wants_grant |= not phone.queue
                phone.queue.append([now, phone.packet_bytes])
            if phone.wants_grant and (now + rnti) % SR_PERIOD == 0:
                add(report, "sr", rnti=rnti, age=0)
        for rnti, first_prb, prbs, size in grants_to_build.pop(now, []):
            taken, bsr = phones[rnti].fill_block(size - OVERHEAD_BYTES, now)
            later, span = reports[now + FEEDBACK - BUILD], {"first_prb": first_prb, "prbs": prbs}
            outcome = {"outcome": pb.HARQ_DECODED, "lcg_bytes": by_lcg(taken)}
            add(later, "harq", rnti=rnti, grant_age=FEEDBACK, **outcome)
            add(later, "bsr", rnti=rnti, age=FEEDBACK - BUILD, index=by_lcg(bsr))
            add(later, "sinr", rnti=rnti, age=0, sent_prbs=prbs, db=SINR_DB, **span)
        report.version, report.sequence, report.subframe = pb.VERSION_1, now + 1, now
        report.max_grants = 4
        add(report, "free", first_prb=0, prbs=PRBS)

        socket.send(report.SerializeToString())
        frame = b""
        while not frame:  # an empty one only asks whether we are still here
            if not socket.poll(TIMEOUT_MS):
                sys.exit(f"No reply from {endpoint}. Start: ulsched agent --bind {endpoint}")
            frame = socket.recv()
        reply = pb.Reply.FromString(frame)
        if reply.status != pb.STATUS_GRANTS:  # a real host falls back, and sends a snapshot
            sys.exit(f"{pb.Status.Name(reply.status)} {reply.error}")

        reports[now + 1].previous_verdict = pb.VERDICT_AGENT
        columns = reply.grant_rnti, reply.grant_first_prb, reply.grant_prbs, reply.grant_mcs
        for rnti, first_prb, prbs, mcs in zip(*columns, strict=True):
            size = BLOCK_BYTES[prbs][mcs]
            grants_to_build[now + BUILD].append((rnti, first_prb, prbs, size))
            grant = {"first_prb": first_prb, "prbs": prbs, "mcs": mcs, "block_bytes": size}
            add(reports[now + 1], "applied", rnti=rnti, age=1, origin=pb.ORIGIN_AGENT, **grant)

    for rnti, phone in phones.items():
        counts = f"{len(phone.delays_ms)} packets sent, {len(phone.queue)} left"
        print(f"UE {rnti}: {counts}, median delay {median(phone.delays_ms):g} ms")


if __name__ == "__main__":
    main(sys.argv[1])
