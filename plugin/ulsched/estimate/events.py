"""Enter what the eNB saw of one UE into its ledger. `queues.refresh` draws the conclusions."""

import numpy as np

from ulsched.arrays import NEVER, int64
from ulsched.compile.kernels import kernel
from ulsched.estimate.bounds import learn_traffic
from ulsched.estimate.ledger import (
    BLOCKS,
    BOUNDS,
    CLOSED,
    ORACLE,
    PAPER,
    RETRYING,
    VOID,
    Block,
    Queues,
    UeLedger,
    drained_by,
    find_block,
    insert_block,
    insert_sample,
    oldest_block,
    room_left,
    set_block_bytes,
)
from ulsched.estimate.reports import unused_means_empty
from ulsched.lte.bsr import LCGS

_UNKNOWN_BYTES = -(1 << 24)  # keeps a block's sum negative, whatever its other LCGs hold


@kernel
def on_grant(queues: Queues, slot: int, granted: int, block_bytes: int, state: int) -> int:
    """Note a grant as PLANNED or really SENT, and return its block's index."""
    ue, blocks = queues.ue[slot], queues.block[slot]
    index = find_block(ue, blocks, granted)
    if index < 0:
        index = insert_block(ue, blocks, granted)
    blocks[index].room_bytes = max(0, block_bytes - queues.settings[0].overhead_bytes)
    blocks[index].state = state
    ue.refresh_at = NEVER
    return index


@kernel
def on_sr(queues: Queues, slot: int, sent: int) -> None:
    """Note a scheduling request: data reached an empty queue since the last chance to say so."""
    ue, settings = queues.ue[slot], queues.settings[0]
    last_built = NEVER
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        block = queues.block[slot, number % BLOCKS]
        if block.state != VOID and block.granted + settings.build_delay_subframes < sent:
            last_built = block.granted + settings.build_delay_subframes
            break
    ue.silent_blocks = 0
    if ue.latest_sr > max(last_built, ue.latest_bsr) or sent <= max(ue.latest_sr, ue.latest_bsr):
        return  # a repeat, or already answered
    ue.latest_sr, ue.refresh_at = sent, NEVER
    ue.unsure_since = max(ue.unsure_since, sent)
    earliest = max(sent - settings.sr_period_subframes, last_built)
    for lcg in range(LCGS):
        flow = queues.flow[slot, lcg]
        flow.onset_ms = (earliest + sent) / 2 if flow.least_bytes == 0 else NEVER


@kernel
def on_bsr(queues: Queues, slot: int, lcg: int, created: int, low: int, high: int) -> None:
    """Note that the flow held `low` to `high` bytes. Call `after_bsr` once all LCGs are in."""
    ue, flow, settings = queues.ue[slot], queues.flow[slot, lcg], queues.settings[0]
    unused = high == 0 and flow.sample_count == 0 and not flow.configured
    outdated = created < ue.latest_bsr - settings.harq_span_subframes
    if unused or outdated or settings.estimator == ORACLE:
        return
    if high == 0 or created > flow.returning_until:
        flow.returning_bytes = 0
    drained_bytes = drained_by(queues, slot, lcg, created)
    samples = queues.sample[slot, lcg]
    index = insert_sample(flow, samples, created)
    sample = samples[index]
    sample.low_bytes = drained_bytes + low
    sample.high_bytes = drained_bytes + high + flow.returning_bytes
    sample.empty = high == 0
    if flow.onset_ms > NEVER and created >= ue.latest_sr:
        sample.onset_ms, sample.requested = max(flow.onset_ms, sample.since), ue.latest_sr
        flow.onset_ms = NEVER
    is_newest = 0 < index == flow.sample_count - 1
    if is_newest and learn_traffic(queues.tuning[0], flow, samples[index - 1], sample):
        ue.packet_lcg = lcg


@kernel
def after_bsr(queues: Queues, slot: int, created: int, all_empty: bool) -> None:
    """Finish one BSR. Only an empty UE can be trusted to announce its next packet."""
    ue = queues.ue[slot]
    ue.refresh_at = NEVER
    ue.silent_blocks = 0
    if created >= ue.latest_bsr:
        ue.latest_bsr = created
        if not all_empty:
            ue.unsure_since = max(ue.unsure_since, created)
        elif created >= ue.unsure_since:
            ue.unsure_since = NEVER


@kernel
def on_retrying(ue: UeLedger, block: Block, now: int) -> None:
    """Note a failed transmission that HARQ will repeat."""
    if block.state != RETRYING:
        ue.failed_at = now
    block.state = RETRYING


@kernel
def on_decoded(queues: Queues, slot: int, block: Block, sdu_bytes: np.ndarray) -> None:
    """Note a decoded block, with its bytes per LCG; negative where the host does not know."""
    ue = queues.ue[slot]
    ue.lost_in_a_row = block.sdu_bytes = 0
    for lcg in range(LCGS):
        block.sdu_bytes += sdu_bytes[lcg] if sdu_bytes[lcg] >= 0 else _UNKNOWN_BYTES
        if sdu_bytes[lcg] >= 0 and queues.settings[0].estimator == BOUNDS:
            set_block_bytes(queues, slot, block, lcg, int64(sdu_bytes[lcg]))
    close_block(queues, slot, block)
    for lcg in range(LCGS):
        if sdu_bytes[lcg] > 0:
            ue.silent_blocks = 0
        if sdu_bytes[lcg] > 0 or (sdu_bytes[lcg] < 0 and block.lcg_bytes[lcg] > 0):
            ue.had_data_at = max(ue.had_data_at, block.granted)
    settings = queues.settings[0]
    if settings.estimator == BOUNDS and settings.no_padding_bsr and sdu_bytes[0] >= 0:
        _read_padding(queues, slot, block)


@kernel
def _read_padding(queues: Queues, slot: int, block: Block) -> None:
    """Where UEs send no padding BSR, let padding itself say that the reported bytes have left."""
    if room_left(queues.ue[slot], block) < queues.settings[0].overhead_bytes:  # perhaps headers
        return
    built, all_empty = block.granted + queues.settings[0].build_delay_subframes, True
    for lcg in range(LCGS):
        samples, least_bytes = queues.sample[slot, lcg], 0
        for index in range(queues.flow[slot, lcg].sample_count - 1, -1, -1):
            if samples[index].created <= built:
                least_bytes = samples[index].low_bytes
                break
        if drained_by(queues, slot, lcg, built) >= least_bytes:
            on_bsr(queues, slot, lcg, built, 0, 0)
        else:
            all_empty = False
    after_bsr(queues, slot, built, all_empty)


@kernel
def on_lost(queues: Queues, slot: int, block: Block, now: int) -> None:
    """Note a block that HARQ gave up on. Its bytes return to the head of the queue under RLC AM."""
    queues.ue[slot].lost_in_a_row += 1
    estimator = queues.settings[0].estimator
    for lcg in range(LCGS):
        flow = queues.flow[slot, lcg]
        if estimator == PAPER:  # its F(t) makes no exception for RLC UM
            flow.drained_bytes -= block.lcg_bytes[lcg]
        elif estimator == BOUNDS and flow.acknowledged and block.lcg_bytes[lcg] > 0:
            flow.drained_bytes -= block.lcg_bytes[lcg]
            flow.returning_bytes += block.lcg_bytes[lcg]
            flow.returning_until = now + queues.tuning[0].rlc_retry_ms
    close_block(queues, slot, block)


@kernel
def on_unused(queues: Queues, slot: int, block: Block) -> None:
    """Note a grant that the UE put nothing in, which is usually as good as a BSR of 0."""
    built = block.granted + queues.settings[0].build_delay_subframes
    block.state, block.sdu_bytes, queues.ue[slot].refresh_at = CLOSED, 0, NEVER
    is_empty = unused_means_empty(queues, slot, block)
    for lcg in range(LCGS):
        set_block_bytes(queues, slot, block, lcg, 0)
        if is_empty:
            on_bsr(queues, slot, lcg, built, 0, 0)
    if is_empty:
        after_bsr(queues, slot, built, True)


@kernel
def close_block(queues: Queues, slot: int, block: Block) -> None:
    """End a block's life. It may have taken the place of an SR, so the queue is in doubt."""
    ue = queues.ue[slot]
    block.state = CLOSED
    ue.refresh_at = NEVER
    built = block.granted + queues.settings[0].build_delay_subframes
    if built > ue.latest_bsr:
        ue.silent_blocks += 1
        ue.unsure_since = max(ue.unsure_since, built)
