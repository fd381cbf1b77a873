"""Checks that a UE's grants drain what it reports, under any estimator.

A block is *unfilled* if it has room to spare although a BSR says that data waits. There are two
causes, and one remedy for each:

- RLC AM cannot always cut a retransmission into smaller pieces, and blocks then come back empty.
  The UE gets one grant at a time, as large as the block that may have to be sent again.
- The report is false. Unfilled PRBs become a debt that fades, and beyond an allowance the UE gets
  small grants with pauses between them. One filled block ends that.
"""

from ulsched.arrays import NEVER, Record, int64
from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import BLOCKS, VOID, Queues, oldest_block

REPORT_BYTES = 32  # a block that holds a BSR and a PHR, and is never too small for an RLC PDU
STALL_MS = 1000
_SPARE_BYTES = 16  # less may be headers that the block did not need
_RECENT_MS = 200  # RLC AM asks for a lost PDU again within this time
_LEAST_BLOCK_MS = 100  # several of RLC's report periods; a size that never helps is then dropped
_LOST_MS = 100  # for RLC AM to hear of a loss and queue the PDU again
_ACK_MS = 20  # a PDU has been acknowledged after this time
_DEBT_MEMORY_MS = 360.0
# Debts are in subframes of the whole band. An honest UE may leave one HARQ round trip unfilled.
_ALLOWANCE = 8.0
_PAUSE_MS_PER_DEBT = 16.0  # holds a UE that fills nothing to about 3% of the band
_EMPTY_BLOCKS_IN_FLIGHT = 8  # granted before the first of them could be judged
_EMPTY_BLOCKS_TO_ADD_ROOM = 3  # by then, one without a BSR would usually have come
_EMPTY_BLOCKS_TO_FORGET = 32  # about two seconds of pauses
_CLAIM_LASTS_MS = 400  # a UE that holds data reports again within retxBSR-Timer, 320 ms


@kernel
def on_claim(ue: Record, created: int, low_bytes: int, high_bytes: int) -> None:
    """Note a BSR's bounds on the sum of the UE's queues."""
    if created < ue.claimed_at:
        return
    if ue.claim_bytes == 0 or created - ue.claimed_at > _CLAIM_LASTS_MS:
        ue.progress_at = created
    ue.claimed_at, ue.claim_bytes, ue.claim_high_bytes = created, low_bytes, high_bytes
    if high_bytes == 0:
        ue.least_block_until, ue.most_block_bytes, ue.empty_in_a_row = NEVER, 0, 0


@kernel
def _owed_bytes(queues: Queues, slot: int, block: Record) -> int:
    """Return how much of the latest BSR the blocks up to this one have left in the queue."""
    ue, delay = queues.ue[slot], queues.settings[0].build_delay_subframes
    owed_bytes = ue.claim_bytes - ue.claim_bytes // 8  # a BSR may count headers that are not sent
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        other = queues.block[slot, number % BLOCKS]
        if other.granted + delay <= ue.claimed_at:
            break
        if other.granted <= block.granted and other.state != VOID:
            owed_bytes -= other.sdu_bytes if other.sdu_bytes >= 0 else other.room_bytes
    return owed_bytes if ue.claimed_at <= block.granted + delay else 0


@kernel
def unused_means_empty(queues: Queues, slot: int, block: Record) -> bool:
    """Return whether to believe a UE that sent nothing, rather than its latest BSR."""
    ue = queues.ue[slot]
    if _owed_bytes(queues, slot, block) <= 0 or ue.empty_in_a_row >= _EMPTY_BLOCKS_TO_FORGET:
        return True
    # Where grants can go unused, RLC AM also reports the PDUs that only await their ACK.
    return ue.acknowledged and block.room_bytes >= min(ue.largest_bytes, ue.claim_high_bytes)


@kernel
def _note_size(ue: Record, size_bytes: int, now: int) -> None:
    """Note data that left in one block, and that RLC AM may have to send again."""
    ue.largest_bytes = max(ue.largest_bytes, size_bytes)
    if size_bytes >= ue.recent_bytes or now - ue.recent_at > _RECENT_MS:
        ue.recent_bytes, ue.recent_at = size_bytes, now


@kernel
def note_loss(ue: Record, room_bytes: int, now: int) -> None:
    """Note a block that HARQ gave up on: the likeliest to be sent again."""
    _note_size(ue, room_bytes, now)
    if least_block_bytes(ue, now) == 0:  # otherwise we chose its size
        ue.lost_bytes = max(room_bytes, ue.lost_bytes * (now - ue.lost_at < _LOST_MS))
        ue.lost_at = now


@kernel
def judge_block(queues: Queues, slot: int, block: Record, now: int, band_prbs: int) -> None:
    """Judge a decoded or unused block, once the BSR in it has been noted."""
    ue, settings = queues.ue[slot], queues.settings[0]
    sent_bytes, room_bytes = int64(block.sdu_bytes), max(int64(block.room_bytes), 1)
    if sent_bytes != 0:
        ue.unacked_bytes = _unacked_bytes(ue, now) + max(sent_bytes, 0)
        ue.progress_at, ue.delivered_at, ue.empty_in_a_row = now, now, 0
        _note_size(ue, min(sent_bytes, room_bytes), now)
        if (
            block.granted > ue.refused and not 0 < sent_bytes < _SPARE_BYTES
        ):  # more than a status PDU
            ue.least_block_until = NEVER
    is_full = sent_bytes < 0 or (sent_bytes > 0 and room_bytes - sent_bytes < _SPARE_BYTES)
    if is_full:
        ue.most_block_bytes, ue.filled_at = 0, max(ue.filled_at, block.granted)
        return
    owed_bytes = _owed_bytes(queues, slot, block)
    if owed_bytes <= 0:
        return
    # ns-3's own UE sends one RLC AM PDU in a block, and also reports those that await their ACK.
    overstates = ue.acknowledged and settings.sr_period_subframes == 0
    is_phantom = overstates and now - ue.delivered_at < _ACK_MS and now - ue.lost_at > _LOST_MS
    if ue.acknowledged and sent_bytes == 0 and not is_phantom:
        ue.refused = max(ue.refused, block.granted)
        _ask_for_more_room(ue, room_bytes, settings.overhead_bytes, now)
    if overstates and owed_bytes <= _unacked_bytes(ue, now) + 2 * ue.largest_bytes:
        return
    ue.empty_in_a_row += sent_bytes == 0
    ue.debt /= 1 + (now - ue.debt_at) / _DEBT_MEMORY_MS
    ue.debt += block.prbs / band_prbs * min(room_bytes - sent_bytes, 2 * owed_bytes) / room_bytes
    ue.debt_at = now
    pause_ms = int((ue.debt - _ALLOWANCE) * _PAUSE_MS_PER_DEBT)
    if ue.empty_in_a_row > _EMPTY_BLOCKS_IN_FLIGHT:
        pause_ms = max(pause_ms, 1 << min((ue.empty_in_a_row - _EMPTY_BLOCKS_IN_FLIGHT) // 2, 7))
    if pause_ms > 0:
        ue.paused_until = now + pause_ms
        ue.most_block_bytes = REPORT_BYTES + 2 * sent_bytes
        ue.least_block_until += pause_ms * (ue.least_block_until == now + _LEAST_BLOCK_MS)


@kernel
def _unacked_bytes(ue: Record, now: int) -> float:
    return ue.unacked_bytes / (1 + (now - ue.delivered_at) / _RECENT_MS)


@kernel
def _ask_for_more_room(ue: Record, room_bytes: int, overhead_bytes: int, now: int) -> None:
    """Ask for the first that is larger of: the lost block, the largest recent one, the largest."""
    size_bytes = ue.recent_bytes if room_bytes < ue.recent_bytes else ue.largest_bytes
    if room_bytes < ue.lost_bytes and ue.delivered_at - ue.lost_at < _LOST_MS:
        size_bytes = ue.lost_bytes
    if ue.empty_in_a_row >= _EMPTY_BLOCKS_TO_ADD_ROOM and room_bytes >= size_bytes:
        size_bytes = ue.largest_bytes + overhead_bytes  # a BSR now takes room that the PDU had
    size_bytes = min(size_bytes, ue.claim_high_bytes)
    if room_bytes < size_bytes:
        ue.least_block_bytes = max(size_bytes + overhead_bytes, least_block_bytes(ue, now))
        ue.least_block_until = now + _LEAST_BLOCK_MS


@kernel
def least_block_bytes(ue: Record, now: int) -> int:
    """Return the block that a waiting retransmission is thought to need, or 0."""
    return ue.least_block_bytes if now < ue.least_block_until else 0


@kernel
def is_stalled(ue: Record, now: int) -> bool:
    """Return whether the UE has held reported data for a second, and delivered nothing."""
    return ue.claim_bytes > 0 and ue.queue_bytes > 0 and now - ue.progress_at >= STALL_MS
