"""The default: the utility reward for bulk flows, and the delay reward for all others.

Under the delay reward alone, an upload's standing queue is the oldest in the cell, and every other
flow waits as long. `estimate/kinds.py` finds such flows. They then share what the others leave.
"""

from ulsched.allocate.demand import fill_links, fill_rewards, utility_ms
from ulsched.allocate.problem import PIECEWISE, UTILITY, Limits, Problem
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Ints
from ulsched.cell.state import CellState
from ulsched.compile.kernels import bind, kernel
from ulsched.estimate.kinds import HOLD_MS, equal_share_prbs, shows_bulk, use_prbs
from ulsched.lte.bsr import LCGS
from ulsched.policies.rule import Rule

_BULK_MS = 3.0  # what the fastest bulk flow's bit is worth: less than any packet's trip takes
_LIGHT_SHARE = 0.2  # of an equal share. Serving such UEs first costs the others next to nothing,
_MOST_LIGHT_GAIN = 8.0  # and this lets a new packet pass an upload that is not yet recognised
_STARVED_SHARE = 0.33  # of an equal share. Below it a bulk flow's worth rises steeply,
_MOST_STARVED_GAIN = 200.0  # up to that of a packet that has waited 600 ms


class Auto(Rule):
    """Classes, GBR bearers and short budgets override its judgement of a flow."""

    def __init__(self, space: Workspace) -> None:
        self.reward = bind(_state_problem, *space.rows, then=(0,))
        self.grant = space.solver()


@kernel
def _state_problem(
    state: CellState, slots: Ints, problem: Problem, limits: Limits, count: int
) -> None:
    cell, band = state.cell[0], len(state.free)
    if cell.now >= cell.bulk_until:
        cell.bulk_prbs = cell.bulk_bits = 0.0
    equal = equal_share_prbs(cell, band)
    shares = equal, cell.bulk_prbs, band
    bulk_worth = _BULK_MS / utility_ms(cell.bulk_bits)
    most_prbs = most_bits = 0.0
    for slot in slots[:count]:
        member = state.member[slot]
        use = max(use_prbs(member, cell.now), 1e-3)
        for lcg in range(LCGS):
            flow, known = state.queues.flow[slot, lcg], state.flow_class[slot, lcg]
            if flow.queue_bytes == 0:
                continue
            until = member.bulk_until[lcg]
            if known.may_be_bulk and flow.queue_bytes > flow.expected_bytes:
                waited_ms = cell.now - flow.oldest_ms
                if shows_bulk(cell.now < until, waited_ms, use, shares):
                    member.bulk_ms += cell.now + HOLD_MS - max(until, cell.now)
                    until = member.bulk_until[lcg] = cell.now + HOLD_MS
            if known.may_be_bulk and cell.now < until:
                most_prbs, most_bits = max(most_prbs, use), max(most_bits, member.average_bits)
                starved = min((_STARVED_SHARE * equal / use) ** 4, _MOST_STARVED_GAIN)
                known.kind, known.gain = UTILITY, bulk_worth * (1 + starved)
            else:
                light = min(max(_LIGHT_SHARE * equal / use, 1.0), _MOST_LIGHT_GAIN)
                known.kind = known.named_kind if known.named_kind >= 0 else PIECEWISE
                known.gain = known.urgency * light if known.kind == PIECEWISE else 1.0
    if most_prbs > 0:  # smoothed, since a UE is not listed while it retransmits
        gain = 0.05 if cell.bulk_prbs > 0 else 1.0
        cell.bulk_prbs += gain * (most_prbs - cell.bulk_prbs)
        cell.bulk_bits += gain * (most_bits - cell.bulk_bits)
        cell.bulk_until = cell.now + HOLD_MS
    fill_links(state, slots, problem, limits, count)
    fill_rewards(state, slots, problem, count)
