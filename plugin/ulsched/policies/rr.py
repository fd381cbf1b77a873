"""Round robin."""

from ulsched.allocate.pack.link import load_links, width_for
from ulsched.allocate.pack.plan import Plan
from ulsched.allocate.problem import Limits, Problem
from ulsched.allocate.turns import Turns, lead_with_ranked
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Ints
from ulsched.cell.ranking import rank
from ulsched.cell.state import CellState
from ulsched.compile.kernels import bind, kernel
from ulsched.policies.rule import Rule


class RoundRobin(Rule):
    """Gives equal shares of PRBs to the UEs that were granted longest ago."""

    def __init__(self, space: Workspace) -> None:
        problem, turns = space.problem, space.turns
        self._fill_links, self.grant = space.fill_links, space.packer()
        self._choose = bind(_choose, space.state, space.slots, problem, turns, then=(0,))
        self._share = bind(_share, space.memory.plan, problem, space.limits, turns, then=(0, 0))

    def reward(self, count: int) -> None:
        self._fill_links(count)
        self._share(count, self._choose(count))


@kernel
def _choose(state: CellState, slots: Ints, problem: Problem, turns: Turns, count: int) -> int:
    """Choose the UEs that were granted longest ago, one per DCI. Return how many."""
    ranked = 0
    for row in range(count):
        ue = state.queues.ue[slots[row]]
        problem.queue_bits[row] = 8 * ue.queue_bytes
        key = float(ue.last_granted)
        ranked = rank(turns.ranking, ranked, state.cell[0].max_grants, row, key)
    lead_with_ranked(turns, count, ranked)
    return ranked


@kernel
def _share(
    plan: Plan, problem: Problem, limits: Limits, turns: Turns, count: int, chosen: int
) -> None:
    """Give the chosen UEs equal shares of the band. What one cannot use goes to the others."""
    free_prbs = 0
    for is_free in limits.free:
        free_prbs += is_free
    load_links(plan.link, problem, limits, count, free_prbs)
    rows = turns.order[:chosen]
    for row in rows:
        link = plan.link[row]
        turns.most_prbs[row] = max(1, width_for(link, link.snr, link.wanted_bytes, free_prbs)[0])
    level = used_prbs = 0
    while used_prbs < free_prbs and level < free_prbs:
        for row in rows:
            used_prbs += turns.most_prbs[row] > level
        level += 1
    for row in rows:
        turns.most_prbs[row] = min(turns.most_prbs[row], level)
