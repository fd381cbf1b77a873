"""What every policy gives the scheduler. Each cell has an instance, which may keep state."""

from collections.abc import Callable

from ulsched.allocate.pose import MS_PER_QUEUE_BIT, UTILITY_AT_BITS, UTILITY_MS
from ulsched.allocate.problem import PIECEWISE, QUEUE
from ulsched.allocate.workspace import Workspace
from ulsched.cell.state import FlowClass
from ulsched.cell.table import Demand, Row
from ulsched.compile.kernels import bind, kernel


class Rule:
    """A policy puts a worth on the rows of `space.demand`. The rest is the same for all."""

    value: Callable[[], None]  # sets each row's `kind` and `worth`
    grants_unasked = False  # `grant` is called even if the table is empty
    keeps_waitlist = False  # a row's worth owes nothing to other rows, so some may be left out

    def __init__(self, space: Workspace) -> None:
        self._pose, self._solve = space.poser(), space.solver()

    def grant(self, count: int, max_grants: int) -> int:
        """Fill `space.grants` for the table's `count` UEs, and return how many there are."""
        self._pose()
        return self._solve(count, max_grants)


class ByReward(Rule):
    """One of the paper's rewards: `kind` for each flow, unless its class names another."""

    kind: int
    keeps_waitlist = True

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        self.value = bind(_value, space.demand, self.kind)


@kernel
def _value(demand: Demand, kind: int) -> None:
    for row in demand.row[: demand.totals[0].rows]:
        known = demand.flow_class[demand.ue[row.ue].slot, row.lcg]
        set_reward(row, known, known.named_kind if known.named_kind >= 0 else kind)


@kernel
def set_reward(row: Row, known: FlowClass, kind: int) -> None:
    """Give a row the delay, queue or utility reward, in their common unit."""
    row.kind = kind
    if kind == PIECEWISE:
        row.worth = known.weight * row.age_ms
    elif kind == QUEUE:
        row.worth = known.weight * MS_PER_QUEUE_BIT
    else:
        at_bits = UTILITY_AT_BITS if known.fairness == 1 else UTILITY_AT_BITS**known.fairness
        row.worth = known.weight * UTILITY_MS * at_bits
