"""The paper's max-weight baseline."""

import math

from ulsched.allocate.problem import Problem
from ulsched.allocate.turns import Turns, lead_with_ranked
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Ints
from ulsched.cell.ranking import rank
from ulsched.cell.state import CellState
from ulsched.compile.kernels import bind, kernel
from ulsched.lte.bsr import LCGS
from ulsched.policies.rule import Rule


class MaxWeight(Rule):
    """Serves by weight · queue · log2(1 + SINR), each UE until it is drained or lacks power."""

    def __init__(self, space: Workspace) -> None:
        self._fill_links, self.grant = space.fill_links, space.packer()
        self._order = bind(_order, space.state, space.slots, space.problem, space.turns, then=(0,))

    def reward(self, count: int) -> None:
        self._fill_links(count)
        self._order(count)


@kernel
def _order(state: CellState, slots: Ints, problem: Problem, turns: Turns, count: int) -> None:
    ranked = 0
    for row in range(count):
        slot, link = slots[row], state.channels.link[slots[row]]
        problem.queue_bits[row] = 8 * state.queues.ue[slot].queue_bytes
        weighted_bytes = 0.0
        for lcg in range(LCGS):
            queue_bytes = state.queues.flow[slot, lcg].queue_bytes
            weighted_bytes += state.flow_class[slot, lcg].weight * queue_bytes
        key = -weighted_bytes * math.log2(1 + link.snr)
        ranked = rank(turns.ranking, ranked, len(turns.ranking.item), row, key)
    lead_with_ranked(turns, count, ranked)
    for row in turns.order[:ranked]:
        turns.most_prbs[row] = max(1, round(state.channels.link[slots[row]].full_power_prbs))
