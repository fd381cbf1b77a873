"""The price of a PRB in milliseconds of delay, which decides every speculative grant and margin.

    price = band_price_ms / PRBs · (idle_price + (1 − idle_price) · load)

`load` is the share of the band that data has lately asked for. It is the same under every policy,
unlike the allocator's own price, whose unit is the policy's.
"""

import math

from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.ledger import Block


@kernel
def _dearness(state: CellState) -> float:
    idle_price = state.queues.tuning[0].idle_price
    return idle_price + (1 - idle_price) * state.cell[0].load


@kernel
def prb_price_ms(state: CellState) -> float:
    """Return the delay that one more PRB must save."""
    return state.queues.tuning[0].band_price_ms / len(state.free) * _dearness(state)


@kernel
def waste_markup(state: CellState) -> float:
    """Return a factor on prediction's prices: 1, and without limit as `waste_share` runs out."""
    cell = state.cell[0]
    most_prbs = cell.waste_share * len(state.free) * state.queues.tuning[0].memory_ms
    return 1 / (1 - (cell.spent_prbs / most_prbs) ** 2) if cell.spent_prbs < most_prbs else math.inf


@kernel
def note_demand(state: CellState, wanted_prbs: float) -> None:
    """End a subframe in which data asked for this many PRBs."""
    cell, band_prbs = state.cell[0], len(state.free)
    load = min((wanted_prbs + band_prbs - cell.free_prbs) / band_prbs, 1.0)
    cell.load += (load - cell.load) / state.queues.tuning[0].memory_ms
    cell.spent_prbs = max(cell.spent_prbs - cell.waste_share * band_prbs, 0.0)


@kernel
def note_predicted_block(state: CellState, block: Block) -> None:
    """Count a block with a predicted row, once its contents are known."""
    cell = state.cell[0]
    if block.sdu_bytes < 0:  # the host cannot tell
        return
    wasted_prbs = block.prbs * max(1 - block.sdu_bytes / max(block.room_bytes, 1), 0.0)
    cell.predicted_grants += 1
    cell.predicted_hits += block.sdu_bytes > 0
    cell.wasted_prbs += wasted_prbs
    cell.spent_prbs += wasted_prbs * (_dearness(state) if cell.waste_is_priced else 1.0)
