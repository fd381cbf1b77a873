"""Writes the reply to a report that was served."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol.wire import (
    FIELD,
    Bytes,
    Columns,
    field_numbers,
    write_column,
    write_scalar,
)
from ulsched.allocate.workspace import Issued
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.queues import hol_ms

_REPLY = field_numbers(pb.Reply)


class ReplyMemory(NamedTuple):
    """Room for the largest reply."""

    frame: Bytes
    hol_rnti: NDArray[np.int32]
    hol_ms: NDArray[np.float32]
    hol_ms_bits: NDArray[np.int32]  # the same memory


def new_reply_memory(ues: int) -> ReplyMemory:
    """Return room for a grant on every PRB, and estimates for this many UEs."""
    hol_rnti, hol_ms_bits = np.zeros((2, ues), np.int32)
    frame = np.zeros(128 + 16 * pb.LIMIT_PRBS + 8 * ues, np.uint8)
    return ReplyMemory(frame, hol_rnti, hol_ms_bits.view(np.float32), hol_ms_bits)


@kernel
def write_reply(
    report: Columns, state: CellState, issued: Issued, memory: ReplyMemory, status: int
) -> int:
    """Write the reply into `memory.frame`, and return its length."""
    cell, out = state.cell[0], memory.frame
    at = write_scalar(out, 0, _REPLY.version, pb.VERSION_1)
    at = write_scalar(out, at, _REPLY.sequence, report.count[FIELD.sequence])
    at = write_scalar(out, at, _REPLY.subframe, cell.now + cell.ahead_subframes)
    at = write_scalar(out, at, _REPLY.status, status)
    at = write_column(out, at, _REPLY.grant_rnti, issued.rnti, cell.issued)
    at = write_column(out, at, _REPLY.grant_first_prb, issued.first_prb, cell.issued)
    at = write_column(out, at, _REPLY.grant_prbs, issued.prbs, cell.issued)
    at = write_column(out, at, _REPLY.grant_mcs, issued.mcs, cell.issued)
    count = 0
    for slot in state.active[: cell.active_count if cell.wants_estimates else 0]:
        age_ms = hol_ms(state.queues, slot, cell.now, cell.now - 1)
        if age_ms >= 0:
            memory.hol_rnti[count], memory.hol_ms[count] = state.member[slot].rnti, age_ms
            count += 1
    at = write_column(out, at, _REPLY.hol_rnti, memory.hol_rnti, count)
    return write_column(out, at, _REPLY.hol_ms, memory.hol_ms_bits, count)
