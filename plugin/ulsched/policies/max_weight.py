"""The paper's max-weight baseline."""

import math

from ulsched.allocate.problem import PIECEWISE
from ulsched.allocate.turns import Turns, lead_with_ranked
from ulsched.allocate.workspace import Workspace
from ulsched.cell.ranking import rank
from ulsched.cell.table import Demand
from ulsched.compile.kernels import bind, kernel
from ulsched.policies.rule import Rule


class MaxWeight(Rule):
    """Serves by weight · queue · log2(1 + SINR), each UE until it is drained or lacks power."""

    def __init__(self, space: Workspace) -> None:
        self._pose, self._solve = space.poser(with_rewards=False), space.packer()
        self.value = bind(_order, space.demand, space.turns)


@kernel
def _order(demand: Demand, turns: Turns) -> None:
    count, ranked = demand.totals[0].ues, 0
    for at in range(count):
        ue, weighted_bytes = demand.ue[at], 0.0
        for row in demand.row[ue.first_row : ue.end_row]:
            weight = demand.flow_class[ue.slot, row.lcg].weight
            weighted_bytes += weight * row.size_bytes * (not (row.mandatory or row.spare_only))
        worth = weighted_bytes * math.log2(1 + ue.snr)
        for row in demand.row[ue.first_row : ue.end_row]:
            row.kind, row.worth = PIECEWISE, worth
        ranked = rank(turns.ranking, ranked, len(turns.ranking.item), at, -worth)
    lead_with_ranked(turns, count, ranked)
    for at in turns.order[:ranked]:
        turns.most_prbs[at] = max(1, round(demand.ue[at].full_power_prbs))
