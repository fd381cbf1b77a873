"""Checks that a UE's grants drain what it reports, under any estimator.

A block is *unfilled* if it has room to spare although a BSR says that data waits. There are two
causes, and one remedy for each:

- The UE's RLC AM cannot cut a retransmission into smaller pieces, and blocks come back empty. The
  UE gets one grant at a time, as large as the block that may have to be sent again.
- The report is false. Unfilled PRBs are a debt, which is paid off at `unfilled_share` of the band.
  Beyond an allowance the UE gets small grants with pauses between them, until it fills one.
"""

from ulsched.arrays import NEVER, int64
from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import BLOCKS, HEADER_BYTES, VOID, Block, Queues, Ue, oldest_block
from ulsched.lte.bsr import LCGS, RETX_BSR_MS
from ulsched.tuning import Tuning

STALL_MS = 1000  # what the summaries and the agent's warning call a stall
NS3_RLC_REPORT_MS = 20  # how often ns-3's RLC AM reports, and how long it awaits an ACK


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
    if ue.reported_high_bytes == 0:
        ue.least_block_until, ue.most_block_bytes, ue.empty_in_a_row = NEVER, 0, 0


@kernel
def _owed_bytes(queues: Queues, slot: int, block: Block) -> int:
    """Return how much of the latest BSR the blocks up to this one have left in the queue."""
    ue, delay = queues.ue[slot], queues.settings[0].build_delay_subframes
    # One level less, since a BSR may count headers that are not sent.
    owed_bytes = int(ue.reported_bytes**2 / max(ue.reported_high_bytes, 1))
    for number in range(ue.block_count - 1, oldest_block(ue) - 1, -1):
        other = queues.block[slot, number % BLOCKS]
        if other.granted + delay <= ue.reported_at:
            break
        if other.granted <= block.granted and other.state != VOID:
            owed_bytes -= other.sdu_bytes if other.sdu_bytes >= 0 else other.room_bytes
    return owed_bytes if ue.reported_at <= block.granted + delay else 0


@kernel
def unused_means_empty(queues: Queues, slot: int, block: Block) -> bool:
    """Return whether to believe a UE that sent nothing, rather than its latest BSR."""
    ue = queues.ue[slot]
    if _owed_bytes(queues, slot, block) <= 0 or block.granted - ue.reported_at > 2 * STALL_MS:
        return True
    overstates = ue.acknowledged and queues.settings[0].bsr_counts_unacknowledged
    return overstates and block.room_bytes >= min(ue.largest_bytes, ue.reported_high_bytes)


@kernel
def _note_size(tuning: Tuning, ue: Ue, size_bytes: int, now: int) -> None:
    """Note data that left in one block, and that RLC AM may have to send again."""
    ue.largest_bytes = max(ue.largest_bytes, size_bytes)
    if size_bytes >= ue.recent_bytes or now - ue.recent_at > tuning.memory_ms:
        ue.recent_bytes, ue.recent_at = size_bytes, now


@kernel
def note_loss(tuning: Tuning, ue: Ue, room_bytes: int, now: int) -> None:
    """Note a block that HARQ gave up on: the likeliest to be sent again."""
    _note_size(tuning, ue, room_bytes, now)
    if least_block_bytes(ue, now) == 0:  # otherwise we chose its size
        ue.lost_bytes = max(room_bytes, ue.lost_bytes * (now - ue.lost_at < tuning.rlc_retry_ms))
        ue.lost_at = now


@kernel
def judge_block(queues: Queues, slot: int, block: Block, now: int, band_prbs: int) -> None:
    """Judge a decoded or unused block, once the BSR in it has been noted."""
    ue, settings, tuning = queues.ue[slot], queues.settings[0], queues.tuning[0]
    sent_bytes, room_bytes = int64(block.sdu_bytes), max(int64(block.room_bytes), 1)
    if sent_bytes != 0:
        ue.unacked_bytes = _unacked_bytes(tuning, ue, now) + max(sent_bytes, 0)
        ue.progress_at, ue.delivered_at, ue.empty_in_a_row = now, now, 0
        _note_size(tuning, ue, min(sent_bytes, room_bytes), now)
        is_status_pdu = 0 < sent_bytes < HEADER_BYTES
        if block.granted > ue.refused and not is_status_pdu:
            ue.least_block_until = NEVER
    if sent_bytes < 0 or (sent_bytes > 0 and room_bytes - sent_bytes < HEADER_BYTES):
        ue.most_block_bytes, ue.filled_at = 0, max(ue.filled_at, block.granted)
        ue.paused_until = NEVER
        return
    owed_bytes = _owed_bytes(queues, slot, block)
    if owed_bytes <= 0:
        return
    overstates = ue.acknowledged and settings.bsr_counts_unacknowledged
    awaits_ack = overstates and now - ue.delivered_at < NS3_RLC_REPORT_MS
    may_be_stuck = not awaits_ack or now - ue.lost_at <= tuning.rlc_retry_ms
    if ue.acknowledged and settings.no_resegmentation and sent_bytes == 0 and may_be_stuck:
        ue.refused = max(ue.refused, block.granted)
        _ask_for_more_room(tuning, ue, room_bytes, settings.overhead_bytes, now)
    if overstates and owed_bytes <= _unacked_bytes(tuning, ue, now) + 2 * ue.largest_bytes:
        return
    ue.empty_in_a_row += sent_bytes == 0
    unfilled = block.prbs / band_prbs * min(room_bytes - sent_bytes, 2 * owed_bytes) / room_bytes
    paid = (now - ue.debt_at) * tuning.unfilled_share
    # An honest UE may leave unfilled all that was granted before its first such block was seen.
    allowance = settings.feedback_delay_subframes
    ue.debt_subframes, ue.debt_at = max(ue.debt_subframes - paid, 0) + unfilled, now
    pause_ms = int((ue.debt_subframes - allowance) / tuning.unfilled_share)
    pause_ms = max(pause_ms, backoff_ms(tuning, (ue.empty_in_a_row - allowance) // 2))
    if pause_ms > 0:
        ue.paused_until = now + pause_ms
        ue.most_block_bytes = tuning.report_bytes + 2 * sent_bytes
        ue.least_block_until += pause_ms * (ue.least_block_until == now + tuning.rlc_retry_ms)


@kernel
def backoff_ms(tuning: Tuning, failures: int) -> int:
    """Return a pause that doubles with each failure, up to the longest wait."""
    return min(1 << min(failures, 62), tuning.longest_wait_ms) if failures > 0 else 0


@kernel
def _unacked_bytes(tuning: Tuning, ue: Ue, now: int) -> float:
    return ue.unacked_bytes / (1 + (now - ue.delivered_at) / tuning.memory_ms)


@kernel
def _ask_for_more_room(tuning: Tuning, ue: Ue, room_bytes: int, overhead: int, now: int) -> None:
    """Ask for the first that is larger of: the lost block, the largest recent one, the largest."""
    size_bytes = ue.recent_bytes if room_bytes < ue.recent_bytes else ue.largest_bytes
    if room_bytes < ue.lost_bytes and ue.delivered_at - ue.lost_at < tuning.rlc_retry_ms:
        size_bytes = ue.lost_bytes
    if ue.empty_in_a_row + 1 >= tuning.failures_in_a_row and room_bytes >= size_bytes:
        size_bytes = ue.largest_bytes + overhead  # a BSR now takes room that the PDU had
    size_bytes = min(size_bytes, ue.reported_high_bytes)
    if room_bytes < size_bytes:
        ue.least_block_bytes = max(size_bytes + overhead, least_block_bytes(ue, now))
        ue.least_block_until = now + tuning.rlc_retry_ms


@kernel
def least_block_bytes(ue: Ue, now: int) -> int:
    """Return the block that a waiting retransmission is thought to need, or 0."""
    return ue.least_block_bytes if now < ue.least_block_until else 0


@kernel
def resends_whole_pdus(ue: Ue, now: int) -> bool:
    """Return whether it did lately. ns-3's RLC AM resends PDUs that leave close together."""
    return now - ue.refused < STALL_MS


@kernel
def is_stalled(ue: Ue, now: int) -> bool:
    """Return whether the UE has held reported data for a second, and delivered nothing."""
    return ue.reported_bytes > 0 and ue.queue_bytes > 0 and now - ue.progress_at >= STALL_MS
