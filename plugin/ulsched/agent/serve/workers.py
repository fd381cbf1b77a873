"""Spreads live cells over several agent processes, behind one endpoint.

Worker 0 listens at that endpoint, and worker k at the same path with `.k` added. Worker 0 answers
a new cell's first report with the worker whose turn it is, and the hook then connects to that one.
"""

from google.protobuf.message import DecodeError

from ulsched.agent import ulsched_pb2 as wire
from ulsched.errors import UlschedError


def worker_endpoint(endpoint: str, worker: int) -> str:
    """Return where a further worker listens. The hook's link.cc has the same rule."""
    if not endpoint.startswith("ipc://"):
        raise UlschedError(
            "--workers needs an ipc endpoint. Over TCP, start an agent on each of several ports."
        )
    return f"{endpoint}.{worker}"


def referral(address: bytes, frame: bytes, workers: int) -> bytes | None:
    """Return the reply that sends a new cell on, or None if worker 0 is to serve it."""
    worker = int.from_bytes(address, "big") % workers  # ZeroMQ numbers its connections in order
    if worker == 0:
        return None
    try:
        report = wire.Report.FromString(frame)
    except DecodeError:
        return None
    if not report.cell.can_move:
        return None
    return wire.Reply(
        version=wire.VERSION_1,
        sequence=report.sequence,
        subframe=report.subframe,
        status=wire.STATUS_RESYNC,
        move_to_worker=worker,
    ).SerializeToString()
