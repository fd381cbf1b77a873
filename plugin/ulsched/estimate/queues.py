"""Bring one UE's queue estimate up to date, and read delays from it."""

import numpy as np

from ulsched.arrays import NEVER, Record
from ulsched.estimate.bounds import fit_bounds
from ulsched.estimate.events import close_block
from ulsched.estimate.ledger import (
    BLOCKS,
    BOUNDS,
    ORACLE,
    PAPER,
    PLANNED,
    RETRYING,
    VOID,
    Queues,
    drained_by,
    oldest_block,
    set_block_bytes,
)
from ulsched.estimate.oracle import align_with_truth, fit_oracle
from ulsched.estimate.paper import fit_paper
from ulsched.jit import kernel
from ulsched.lte.bsr import LCGS


@kernel
def refresh(queues: Queues, slot: int, now: int) -> None:
    """Recompute the UE's derived fields. They hold until its next event or `refresh_at`."""
    ue, settings = queues.ue[slot], queues.settings[0]
    _expire_blocks(queues, slot, now)
    known_until = now - 1 if settings.estimator == ORACLE else ue.latest_bsr
    _guess_open_blocks(queues, slot, now, known_until - settings.build_delay_subframes)
    ue.queue_bytes = 0
    for lcg in range(LCGS):
        flow, marks = queues.flow[slot, lcg], queues.mark[slot, lcg]
        if flow.mark_count == 0:
            continue
        if settings.estimator == BOUNDS:
            fit_bounds(settings, flow, marks)
        elif settings.estimator == PAPER:
            fit_paper(flow, marks)
        else:
            fit_oracle(flow, marks)
        flow.queue_bytes = max(0, marks[flow.mark_count - 1].upper_bytes - flow.drained_bytes)
        ue.queue_bytes += flow.queue_bytes
    if settings.estimator == ORACLE:
        ue.refresh_at = now + 1


@kernel
def _expire_blocks(queues: Queues, slot: int, now: int) -> None:
    """Void plans that the host did not carry out, and close blocks whose outcome never came."""
    ue, blocks = queues.ue[slot], queues.block[slot]
    refresh_at = now - NEVER
    for number in range(ue.oldest_open, ue.block_count):
        block = blocks[number % BLOCKS]
        if block.state <= RETRYING:
            span = 0 if block.state == PLANNED else queues.settings[0].harq_span_subframes
            if now <= block.granted + span:
                refresh_at = min(refresh_at, block.granted + span + 1)
            elif block.state == PLANNED:
                for lcg in range(LCGS):
                    set_block_bytes(queues, slot, block, lcg, np.int64(0))
                block.state = VOID
            else:
                close_block(queues, slot, block)
        if block.state > RETRYING and number == ue.oldest_open:
            ue.oldest_open += 1
    ue.refresh_at = refresh_at
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        if blocks[number % BLOCKS].state != VOID:
            ue.last_granted = blocks[number % BLOCKS].granted
            return
    ue.last_granted = NEVER


@kernel
def _guess_open_blocks(queues: Queues, slot: int, now: int, counted_until: int) -> None:
    """Share the blocks that no report has counted yet among the LCGs, in order of priority.

    A block drains only what is known to wait: the rest of it is padding.
    """
    ue, blocks = queues.ue[slot], queues.block[slot]
    for lcg in range(LCGS):
        flow = queues.flow[slot, lcg]
        if flow.mark_count == 0:
            continue
        if queues.settings[0].estimator == ORACLE:
            align_with_truth(queues, slot, lcg, now)
        waiting_bytes = queues.mark[slot, lcg, flow.mark_count - 1].high_bytes - flow.drained_bytes
        for number in range(ue.oldest_open, ue.block_count):
            block = blocks[number % BLOCKS]
            if block.state <= RETRYING and block.granted > counted_until:
                waiting_bytes += block.lcg_bytes[lcg]
        flow.open_bytes = 0
        for number in range(ue.oldest_open, ue.block_count):
            block = blocks[number % BLOCKS]
            if block.state > RETRYING:
                continue
            if block.granted > counted_until:
                share_bytes = max(0, min(waiting_bytes, _room_left(block, lcg)))
                waiting_bytes -= share_bytes
                flow.drained_bytes += share_bytes - block.lcg_bytes[lcg]
                block.lcg_bytes[lcg] = share_bytes
            flow.open_bytes += block.lcg_bytes[lcg]


@kernel
def _room_left(block: Record, lcg: int) -> int:
    room_bytes = np.int64(block.room_bytes)
    for earlier in range(lcg):
        room_bytes -= block.lcg_bytes[earlier]
    return room_bytes


@kernel
def arrival_ms(mark: Record, share: float) -> float:
    """Return when the byte this share of the way through a mark's bytes arrived."""
    return mark.first_ms + share * (mark.last_ms - mark.first_ms)


@kernel
def hol_ms(queues: Queues, slot: int, now: int, built_by: int) -> float:
    """Return the age of the UE's oldest byte not in a block built by then, or -1 if it has none."""
    ue, settings = queues.ue[slot], queues.settings[0]
    oldest_ms = np.inf
    for lcg in range(LCGS):
        flow, marks = queues.flow[slot, lcg], queues.mark[slot, lcg]
        if flow.mark_count == 0:
            continue
        gone_bytes = drained_by(queues, slot, lcg, built_by)
        start_bytes = gone_bytes
        for index in range(flow.head, flow.mark_count):
            end_bytes = marks[index].likely_bytes
            if end_bytes > gone_bytes:
                share = (gone_bytes - start_bytes) / (end_bytes - start_bytes)
                oldest_ms = min(oldest_ms, arrival_ms(marks[index], share))
                break
            start_bytes = end_bytes
    if settings.estimator == BOUNDS and ue.latest_sr > ue.latest_bsr:
        for lcg in range(LCGS):  # an SR told of data whose size is still to come
            flow = queues.flow[slot, lcg]
            if flow.configured and flow.onset_ms > NEVER:
                oldest_ms = min(oldest_ms, flow.onset_ms)
    return now - oldest_ms if oldest_ms < np.inf else -1.0
