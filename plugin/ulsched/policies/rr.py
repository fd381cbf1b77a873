"""Round robin."""

from ulsched.allocate.pack.link import load_links, width_for
from ulsched.allocate.pack.plan import Plan
from ulsched.allocate.problem import PIECEWISE, Limits, Problem
from ulsched.allocate.turns import Turns, lead_with_ranked
from ulsched.allocate.workspace import Workspace
from ulsched.cell.ranking import rank
from ulsched.cell.table import Demand
from ulsched.compile.kernels import bind, kernel
from ulsched.policies.rule import Rule


class RoundRobin(Rule):
    """Gives equal shares of PRBs to the UEs that were granted longest ago."""

    def __init__(self, space: Workspace) -> None:
        self._pose, self._solve = space.poser(with_rewards=False), space.packer()
        self.value = bind(_choose, space.demand, space.turns)
        arguments = space.memory.plan, space.problem, space.limits, space.turns
        self._share = bind(_share, *arguments, then=(0, 0))

    def grant(self, count: int, max_grants: int) -> int:
        self._pose()
        self._share(count, min(count, max_grants))
        return self._solve(count, max_grants)


@kernel
def _choose(demand: Demand, turns: Turns) -> None:
    """Choose the UEs that were granted longest ago, one per DCI. All rows are worth the same."""
    totals, ranked = demand.totals[0], 0
    for row in demand.row[: totals.rows]:
        row.kind, row.worth = PIECEWISE, 1.0
    for at in range(totals.ues):
        key = float(demand.ue[at].last_granted)
        ranked = rank(turns.ranking, ranked, totals.max_grants, at, key)
    lead_with_ranked(turns, totals.ues, ranked)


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
