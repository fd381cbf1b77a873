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


def new_reply_memory(ues: int) -> ReplyMemory:
    """Return room for a grant on every PRB, and an estimate and a signal for each UE."""
    frame = np.zeros(128 + 28 * pb.LIMIT_PRBS + 20 * ues, np.uint8)
    return ReplyMemory(frame, np.zeros(ues, np.int32), np.zeros(ues, np.float32))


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
            memory.hol_rnti[count], memory.hol_ms[count] = state.context[slot].rnti, age_ms
            count += 1
    at = write_column(out, at, _REPLY.hol_rnti, memory.hol_rnti, count)
    at = write_column(out, at, _REPLY.hol_ms, memory.hol_ms.view(np.int32), count)
    count = cell.issued if cell.wants_reasons else 0
    at = write_column(out, at, _REPLY.grant_reason, issued.reason, count)
    at = write_column(out, at, _REPLY.grant_worth, issued.worth.view(np.int32), count)
    return write_column(out, at, _REPLY.grant_sinr_db, issued.sinr_db.view(np.int32), count)
