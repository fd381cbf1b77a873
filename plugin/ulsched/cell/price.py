"""The price of a PRB in milliseconds of delay, which decides every speculative grant and margin.

    price = load · share_price_ms / ū + (1 − load) · idle_price_ms / PRBs

`load` is the square of the share of this subframe's band that data asks for, so that a half empty
band is still cheap. ū is the PRBs that a busy UE averages: the fewer it has, the more it misses
one. Unlike the allocator's own price, whose unit is the policy's, this is the same under all.
"""

import math

from ulsched.cell.state import CellState
from ulsched.cell.table import Candidate
from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import Block


@kernel
def open_subframe(state: CellState) -> None:
    """Set the load, and allow this subframe's share of waste."""
    cell, band_prbs = state.cell[0], len(state.free)
    wanted_prbs = cell.reported_prbs + cell.predicted_prbs + band_prbs - cell.free_prbs
    cell.load = min(wanted_prbs / band_prbs, 1.0) ** 2
    cell.predicted_prbs = 0.0
    cell.spent_prbs = max(cell.spent_prbs - cell.waste_share * band_prbs, 0.0)


@kernel
def prb_price_ms(state: CellState) -> float:
    """Return the delay that one more PRB must save."""
    cell, tuning, band_prbs = state.cell[0], state.queues.tuning[0], len(state.free)
    full_ms = tuning.share_price_ms / max(cell.mean_use_prbs, 1.0)
    return cell.load * full_ms + (1 - cell.load) * tuning.idle_price_ms / band_prbs


@kernel
def waste_markup(state: CellState) -> float:
    """Return a predicted PRB's markup: from 1, and without limit as `waste_share` runs out."""
    cell = state.cell[0]
    most_prbs = cell.waste_share * len(state.free) * state.queues.tuning[0].memory_ms
    return 1 / (1 - (cell.spent_prbs / most_prbs) ** 2) if cell.spent_prbs < most_prbs else math.inf


@kernel
def waste_weight(state: CellState, candidate: Candidate) -> float:
    """Return what each PRB that its grant leaves empty counts for, or -1 if it is not predicted.

    Unless the user set a limit, that is as far as others could have used it. What a tight budget
    needs is not waste.
    """
    cell = state.cell[0]
    if not candidate.predicted:
        return -1.0
    if not cell.waste_is_priced:
        return 1.0
    if candidate.spare_only or state.context[candidate.slot].is_tight:
        return 0.0
    return cell.load


@kernel
def note_contents(state: CellState, block: Block) -> None:
    """Count the PRBs that a block wasted, if it was predicted."""
    cell = state.cell[0]
    if block.waste_weight < 0 or block.sdu_bytes < 0:  # the latter if the host cannot tell
        return
    wasted_prbs = block.prbs * max(1 - block.sdu_bytes / max(block.room_bytes, 1), 0.0)
    cell.predicted_grants += 1
    if block.sdu_bytes > 0:
        cell.predicted_hits += 1
    cell.wasted_prbs += wasted_prbs
    cell.spent_prbs += wasted_prbs * block.waste_weight
