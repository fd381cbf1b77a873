"""Compares what a UE sends with what its latest BSR says that it holds, under any estimator."""

from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import (
    BLOCKS,
    HEADER_BYTES,
    VOID,
    Block,
    Queues,
    UeLedger,
    oldest_block,
)
from ulsched.lte.bsr import LCGS, RETX_BSR_MS

STALL_MS = 1000  # what the summaries and the agent's warning call a stall
_BELIEVED_FOR_MS = 2000  # a UE that holds data repeats its BSR several times within this


@kernel
def on_report(queues: Queues, slot: int, created: int, lcg: int, low: int, high: int) -> None:
    """Note a BSR's bounds on one LCG. A truncated BSR leaves the others' as they were."""
    ue, flows = queues.ue[slot], queues.flow[slot]
    if created < ue.reported_at:
        return
    if ue.reported_bytes == 0 or created - ue.reported_at > 2 * RETX_BSR_MS:
        ue.progress_at = created
    flows[lcg].reported_bytes, flows[lcg].reported_high_bytes = low, high
    ue.reported_at = created


@kernel
def after_report(queues: Queues, slot: int) -> None:
    """Sum the LCGs' latest bounds."""
    ue, flows = queues.ue[slot], queues.flow[slot]
    ue.reported_bytes = ue.reported_high_bytes = 0
    for lcg in range(LCGS):
        ue.reported_bytes += flows[lcg].reported_bytes
        ue.reported_high_bytes += flows[lcg].reported_high_bytes


@kernel
def on_contents(ue: UeLedger, block: Block, now: int) -> None:
    """Note how full a decoded or unused block was."""
    if block.sdu_bytes != 0:
        ue.progress_at = now
    if is_filled(block):
        ue.filled_at = max(ue.filled_at, block.granted)


@kernel
def is_filled(block: Block) -> bool:
    """Return whether the block had no room to spare, or the host cannot tell."""
    if block.sdu_bytes <= 0:
        return block.sdu_bytes < 0
    return block.room_bytes - block.sdu_bytes < HEADER_BYTES


@kernel
def owed_bytes(queues: Queues, slot: int, block: Block) -> int:
    """Return how much of the latest BSR the blocks up to this one have left in the queue."""
    ue, delay = queues.ue[slot], queues.settings[0].build_delay_subframes
    if ue.reported_at > block.granted + delay:
        return 0
    # One level less, since a BSR may count headers that are not sent.
    left_bytes = int(ue.reported_bytes**2 / max(ue.reported_high_bytes, 1))
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        other = queues.block[slot, number % BLOCKS]
        if other.granted + delay <= ue.reported_at:
            break
        if other.granted <= block.granted and other.state != VOID:
            left_bytes -= other.sdu_bytes if other.sdu_bytes >= 0 else other.room_bytes
    return left_bytes


@kernel
def met_a_resend(ue: UeLedger, block: Block) -> bool:
    """Return whether a retransmission that RLC cannot cut may have kept data out of this block."""
    return ue.resend_bytes > 0 or ue.resend_changed_at >= block.granted


@kernel
def unused_means_empty(queues: Queues, slot: int, block: Block) -> bool:
    """Return whether to believe a UE that sent nothing, rather than its latest BSR."""
    ue = queues.ue[slot]
    if met_a_resend(ue, block):
        return False
    return owed_bytes(queues, slot, block) <= 0 or block.granted - ue.reported_at > _BELIEVED_FOR_MS


@kernel
def is_stalled(ue: UeLedger, now: int) -> bool:
    """Return whether the UE has held reported data for a second, and delivered nothing."""
    return ue.reported_bytes > 0 and ue.queue_bytes > 0 and now - ue.progress_at >= STALL_MS
