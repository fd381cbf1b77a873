"""Bring one UE's queue estimate up to date, and read delays from it."""

import numpy as np

from ulsched.arrays import NEVER, int64
from ulsched.compile.kernels import kernel
from ulsched.estimate.bounds import fit_bounds, likely_packet_bytes, next_arrival_ms
from ulsched.estimate.events import close_block
from ulsched.estimate.ledger import (
    BLOCKS,
    BOUNDS,
    HEADER_BYTES,
    ORACLE,
    PAPER,
    PLANNED,
    RETRYING,
    VOID,
    Queues,
    Sample,
    Settings,
    UeLedger,
    drained_by,
    oldest_block,
    room_left,
    set_block_bytes,
)
from ulsched.estimate.oracle import align_with_truth, fit_oracle
from ulsched.estimate.paper import fit_paper
from ulsched.lte.bsr import LCGS


@kernel
def refresh(queues: Queues, slot: int, now: int) -> None:
    """Recompute the UE's derived fields. They hold until its next event or `refresh_at`."""
    ue, settings, tuning = queues.ue[slot], queues.settings[0], queues.tuning[0]
    _expire_blocks(queues, slot, now)
    known_until = now - 1 if settings.estimator == ORACLE else ue.latest_bsr
    _guess_open_blocks(queues, slot, now, known_until - settings.build_delay_subframes)
    ue.queue_bytes = 0
    for lcg in range(LCGS):
        flow, samples = queues.flow[slot, lcg], queues.sample[slot, lcg]
        if flow.queue_bytes == 0:
            flow.waiting_since = now
        if flow.sample_count == 0:
            flow.queue_bytes = 0
            continue
        if settings.estimator == BOUNDS:
            fit_bounds(settings, tuning, flow, samples)
        elif settings.estimator == PAPER:
            fit_paper(flow, samples)
        else:
            fit_oracle(flow, samples)
        flow.queue_bytes = max(0, samples[flow.sample_count - 1].upper_bytes - flow.drained_bytes)
        ue.queue_bytes += flow.queue_bytes
        head = flow.head + (samples[flow.head].upper_bytes <= flow.drained_bytes - flow.open_bytes)
        flow.oldest_ms = samples[head].first_ms if head < flow.sample_count else now
    if settings.estimator == ORACLE:
        ue.refresh_at = now + 1
    elif settings.estimator == BOUNDS and ue.queue_bytes == 0 and _has_unreported(settings, ue):
        flow = queues.flow[slot, ue.packet_lcg]
        ue.queue_bytes = flow.queue_bytes = likely_packet_bytes(flow)


@kernel
def _has_unreported(settings: Settings, ue: UeLedger) -> bool:
    """Data that joins a queue raises no SR, so a full last block without a BSR is a sign too."""
    is_last = ue.filled_at >= ue.roomy_at  # a small poll since then has taken next to nothing
    unexplained = is_last and ue.filled_at > ue.latest_bsr - settings.build_delay_subframes
    return sr_unanswered(settings, ue) or (unexplained and not settings.free_bsrs)


@kernel
def sr_unanswered(settings: Settings, ue: UeLedger) -> bool:
    """Return whether the UE sent an SR, and has had no grant since that could bring its BSR."""
    return ue.latest_sr > max(ue.latest_bsr, ue.last_granted + settings.build_delay_subframes)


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
                    set_block_bytes(queues, slot, block, lcg, 0)
                block.state = VOID
            else:
                close_block(queues, slot, block)
        if block.state > RETRYING and number == ue.oldest_open:
            ue.oldest_open += 1
    ue.refresh_at = refresh_at
    ue.last_granted = NEVER
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        block = blocks[number % BLOCKS]
        if block.state != VOID:
            ue.last_granted = max(ue.last_granted, block.granted)
            if block.room_bytes > HEADER_BYTES:
                ue.roomy_at = block.granted
            if block.room_bytes > HEADER_BYTES or number < ue.oldest_open:
                return


@kernel
def _guess_open_blocks(queues: Queues, slot: int, now: int, counted_until: int) -> None:
    """Share the blocks that no report has counted yet among the LCGs, in order of priority.

    A block drains only what is known to wait: the rest of it is padding.
    """
    ue, blocks = queues.ue[slot], queues.block[slot]
    for rank in range(LCGS):
        lcg = int64(ue.drain_order[rank])
        flow = queues.flow[slot, lcg]
        if flow.sample_count == 0:
            continue
        if queues.settings[0].estimator == ORACLE:
            align_with_truth(queues, slot, lcg, now)
        waiting_bytes = (
            queues.sample[slot, lcg, flow.sample_count - 1].high_bytes - flow.drained_bytes
        )
        if waiting_bytes <= 0 and flow.open_bytes == 0:
            continue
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
                share_bytes = max(0, min(waiting_bytes, room_left(ue, block, rank)))
                waiting_bytes -= share_bytes
                flow.drained_bytes += share_bytes - block.lcg_bytes[lcg]
                block.lcg_bytes[lcg] = share_bytes
            flow.open_bytes += block.lcg_bytes[lcg]


@kernel
def arrival_ms(sample: Sample, share: float) -> float:
    """Return when the byte this share of the way through a sample's bytes arrived."""
    return sample.first_ms + share * (sample.last_ms - sample.first_ms)


@kernel
def hol_ms(queues: Queues, slot: int, now: int, built_by: int) -> float:
    """Return the age of the UE's oldest byte not in a block built by then, or -1 if it has none."""
    oldest_ms = np.inf
    for lcg in range(LCGS):
        oldest_ms = min(oldest_ms, _head_arrival_ms(queues, slot, lcg, now, built_by))
    return now - oldest_ms if oldest_ms < np.inf else -1.0


@kernel
def flow_hol_ms(queues: Queues, slot: int, lcg: int, now: int) -> float:
    """Return the age of the flow's oldest byte that no grant covers, or 0."""
    if queues.flow[slot, lcg].queue_bytes == 0:
        return 0.0
    return max(0.0, now - _head_arrival_ms(queues, slot, lcg, now, now - NEVER))


@kernel
def _head_arrival_ms(queues: Queues, slot: int, lcg: int, now: int, built_by: int) -> float:
    ue, settings = queues.ue[slot], queues.settings[0]
    flow, samples = queues.flow[slot, lcg], queues.sample[slot, lcg]
    oldest_ms = np.inf
    if flow.sample_count > 0:
        gone_bytes = drained_by(queues, slot, lcg, built_by)
        start_bytes = gone_bytes
        for index in range(flow.head, flow.sample_count):
            end_bytes = samples[index].likely_bytes
            if end_bytes > gone_bytes:
                share = (gone_bytes - start_bytes) / (end_bytes - start_bytes)
                oldest_ms = arrival_ms(samples[index], share)
                break
            start_bytes = end_bytes
        else:
            if settings.estimator == BOUNDS and not settings.free_bsrs:
                oldest_ms = _unreported_ms(queues, slot, lcg, now, built_by)
    announced = settings.estimator == BOUNDS and ue.latest_sr > ue.latest_bsr
    if announced and flow.configured and flow.onset_ms > NEVER:  # its size is still to come
        oldest_ms = min(oldest_ms, flow.onset_ms)
    return oldest_ms


@kernel
def _unreported_ms(queues: Queues, slot: int, lcg: int, now: int, built_by: int) -> float:
    """Return when a packet probably joined the queue behind its last report, or infinity.

    It would have raised no SR, as the queue was not empty. Spare room in later blocks takes it.
    """
    ue, flow, settings = queues.ue[slot], queues.flow[slot, lcg], queues.settings[0]
    last = queues.sample[slot, lcg, flow.sample_count - 1]
    if last.empty or (ue.queue_bytes == 0 and ue.oldest_open == ue.block_count):
        return np.inf
    room_bytes = drained_by(queues, slot, lcg, built_by) - last.likely_bytes
    for number in range(ue.oldest_open, ue.block_count):
        block = queues.block[slot, number % BLOCKS]
        if last.created < block.granted + settings.build_delay_subframes <= built_by:
            room_bytes += room_left(ue, block)
    arrived_ms = next_arrival_ms(queues.tuning[0], flow, last, room_bytes)
    emptied = max(last.created, ue.last_granted + settings.build_delay_subframes)
    return arrived_ms if arrived_ms <= min(now, emptied + settings.sr_period_subframes) else np.inf
