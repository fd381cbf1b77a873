"""Holds back a UE whose reports are false, so that it cannot take the band.

A block is *unfilled* if it has room to spare although a BSR says that data waits. Unfilled PRBs are
a debt, which is paid off at `unfilled_share` of the band. Beyond an allowance the UE gets small
grants with pauses between them, until it fills one.
"""

from ulsched.arrays import NEVER, int64
from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import Block, Queues
from ulsched.estimate.reports import is_filled, met_a_resend, owed_bytes
from ulsched.tuning import Tuning

_MOST_DOUBLINGS = 30  # keeps a pause from overflowing


class Restraint:
    """One UE's."""

    paused_until: int
    most_block_bytes: int  # 0: no limit
    debt_subframes: float  # of the whole band, as of debt_at
    debt_at: int
    empty_in_a_row: int


@kernel
def on_empty_report(held: Restraint) -> None:
    """Note a BSR of nothing, after which the UE's next one gets the benefit of the doubt."""
    held.most_block_bytes = held.empty_in_a_row = 0


@kernel
def judge_block(
    held: Restraint, queues: Queues, slot: int, block: Block, now: int, band_prbs: int
) -> None:
    """Judge a decoded or unused block, once the BSR in it has been noted."""
    ue, settings, tuning = queues.ue[slot], queues.settings[0], queues.tuning[0]
    sent_bytes, room_bytes = int64(block.sdu_bytes), max(int64(block.room_bytes), 1)
    if sent_bytes != 0:
        held.empty_in_a_row = 0
    if is_filled(block):
        held.most_block_bytes, held.paused_until = 0, NEVER
        return
    left_bytes = owed_bytes(queues, slot, block)
    if left_bytes <= 0 or met_a_resend(ue, block):
        return
    if sent_bytes == 0:
        held.empty_in_a_row += 1
    unfilled = block.prbs / band_prbs * min(room_bytes - sent_bytes, 2 * left_bytes) / room_bytes
    paid = (now - held.debt_at) * tuning.unfilled_share
    held.debt_subframes, held.debt_at = max(held.debt_subframes - paid, 0) + unfilled, now
    # An honest UE may leave unfilled all that was granted before its first such block was seen.
    allowance = settings.feedback_delay_subframes
    pause_ms = int((held.debt_subframes - allowance) / tuning.unfilled_share)
    pause_ms = max(pause_ms, backoff_ms(tuning, (held.empty_in_a_row - allowance) // 2))
    if pause_ms > 0:
        held.paused_until = now + pause_ms
        held.most_block_bytes = tuning.report_bytes + 2 * sent_bytes


@kernel
def backoff_ms(tuning: Tuning, failures: int) -> int:
    """Return a pause that doubles with each failure, up to the longest wait."""
    if failures <= 0:
        return 0
    return min(1 << min(failures, _MOST_DOUBLINGS), tuning.longest_wait_ms)
