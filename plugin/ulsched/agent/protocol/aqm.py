"""Queue management: CoDel (RFC 8289) on the estimated delay of each queue in a phone.

This decides when a queue is signalled, and the hook picks the packet (plugin/hook/ulsched/aqm.h).
It reads the estimates, and changes nothing that a grant depends on.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.protocol.wire import Bytes, field_numbers, write_column
from ulsched.cell.state import CellState
from ulsched.compile.kernels import bind, kernel
from ulsched.estimate.queues import flow_hol_ms
from ulsched.lte.bsr import LCGS
from ulsched.records import Grid, Table, new_grid, new_table

_REPLY = field_numbers(pb.Reply)
_NO_SIGNAL = -1

_INTERVAL_MS = 100  # a queue stands once it has been over its target for this long
_MEMORY_MS = 16 * _INTERVAL_MS  # within this, signals resume at the rate that last worked
_PACKET_BYTES = 1500  # one packet is no queue, however long it waits
# L4S senders are marked from this share of the target on, once this share of the interval is over.
# A fixed millisecond, as in a router, would mark every packet that waits for its grant.
_SCALABLE_TARGET_SHARE, _SCALABLE_INTERVAL_SHARE = 0.5, 0.25
# A drop behind the eNB frees no room in the queue: only its sender can, once in a round trip. So
# signals are this share of the queue's delay apart, which bounds a deaf sender's loss.
_LEAST_GAP_SHARE = 0.5


class Settings:
    """What the configuration says."""

    target_ms: float
    signal: int  # SIGNAL_MARK or SIGNAL_DROP


class Codel:
    """The state of one queue."""

    rnti: int
    seen_at: int
    shallow_at: int  # when it was last within the shallow threshold
    within_at: int  # and within the target
    is_signalling: bool
    signals: int  # CoDel's count
    first_signals: int  # with which the present or the latest run of signals began
    next_at: float


class _Memory(NamedTuple):
    settings: Table[Settings]  # (1,)
    codel: Grid[Codel]  # (UEs, LCGS)
    rnti: NDArray[np.int32]  # the reply's columns
    lcg: NDArray[np.int32]
    signal: NDArray[np.int32]


def with_signals(
    write_reply: Callable[[], int], state: CellState, frame: Bytes, drops: bool, target_ms: float
) -> Callable[[], int]:
    """Return what writes the reply into `frame`, adds the signals, and returns its length."""
    settings = new_table(Settings)
    settings[0] = target_ms, pb.SIGNAL_DROP if drops else pb.SIGNAL_MARK
    columns = np.zeros((3, pb.LIMIT_UES), np.int32)
    memory = _Memory(settings, new_grid(Codel, pb.LIMIT_UES, LCGS), *columns)
    write = bind(_write_signals, state, memory, frame, then=(0,))
    return lambda: write(write_reply())


@kernel
def _write_signals(state: CellState, memory: _Memory, frame: Bytes, at: int) -> int:
    settings, now, count = memory.settings[0], state.cell[0].now, 0
    for slot in state.active[: state.cell[0].active_count]:
        if state.queues.ue[slot].refresh_at <= now:  # a waitlisted UE's estimate may be stale
            continue
        rnti = state.context[slot].rnti
        for lcg in range(LCGS):
            delay_ms = 0.0
            is_queue = state.queues.flow[slot, lcg].queue_bytes > _PACKET_BYTES
            if is_queue and rnti > 0 and not state.flow_class[slot, lcg].signalling:
                delay_ms = flow_hol_ms(state.queues, slot, lcg, now)
            signal = next_signal(settings, memory.codel[slot, lcg], rnti, now, delay_ms)
            if signal != _NO_SIGNAL and count < len(memory.rnti):
                memory.rnti[count], memory.lcg[count], memory.signal[count] = rnti, lcg, signal
                count += 1
    at = write_column(frame, at, _REPLY.aqm_rnti, memory.rnti, count)
    at = write_column(frame, at, _REPLY.aqm_lcg, memory.lcg, count)
    return write_column(frame, at, _REPLY.aqm_signal, memory.signal, count)


@kernel
def next_signal(settings: Settings, codel: Codel, rnti: int, now: int, delay_ms: float) -> int:
    """Follow one queue into this subframe, and return its signal."""
    if codel.rnti != rnti:
        codel.signals = codel.first_signals = 0
    is_new = codel.rnti != rnti or not 0 < now - codel.seen_at <= _INTERVAL_MS
    codel.rnti, codel.seen_at = rnti, now
    if is_new or delay_ms < _SCALABLE_TARGET_SHARE * settings.target_ms:
        codel.shallow_at = now
    if is_new or delay_ms < settings.target_ms:
        codel.within_at = now
        codel.is_signalling = False

    if now - codel.within_at >= _INTERVAL_MS and _is_due(codel, now):
        gap_ms = _INTERVAL_MS / math.sqrt(codel.signals)
        codel.next_at = now + max(gap_ms, _LEAST_GAP_SHARE * delay_ms)
        return settings.signal
    if now - codel.shallow_at >= _SCALABLE_INTERVAL_SHARE * _INTERVAL_MS:
        return pb.SIGNAL_SCALABLE
    return _NO_SIGNAL


@kernel
def _is_due(codel: Codel, now: int) -> bool:
    """Return whether a standing queue gets a signal now, and count it."""
    if codel.is_signalling:
        if now < codel.next_at:
            return False
        codel.signals += 1
        return True
    needed = codel.signals - codel.first_signals
    codel.signals = needed if needed > 1 and now - codel.next_at < _MEMORY_MS else 1
    codel.first_signals, codel.is_signalling = codel.signals, True
    return True
