"""The memory in which one cell's subframes are scheduled, and the grants issued so far."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.allocate.allocator import ALLOCATORS, new_allocator
from ulsched.allocate.pack.ordered import pack_in_order
from ulsched.allocate.pack.plan import Plan
from ulsched.allocate.pose import PIECES, pose, pose_links, reason_and_worth
from ulsched.allocate.problem import Grants, Limits, Problem, new_grants, new_limits, new_problem
from ulsched.allocate.turns import Turns, new_turns
from ulsched.cell.demand import fill_demand, fill_mandatory
from ulsched.cell.price import waste_weight
from ulsched.cell.ranking import new_ranking
from ulsched.cell.state import PLANS, CellState
from ulsched.cell.table import Demand, new_demand
from ulsched.compile.kernels import bind, kernel


class Issued(NamedTuple):
    """The subframe's grants, as the reply has them. `Cell.issued` says how many."""

    rnti: NDArray[np.int32]
    first_prb: NDArray[np.int32]
    prbs: NDArray[np.int32]
    mcs: NDArray[np.int32]
    block_bytes: NDArray[np.int32]
    reason: NDArray[np.int32]  # these three only if the cell wants reasons
    worth: NDArray[np.float32]
    sinr_db: NDArray[np.float32]


class Workspace:
    """UE i of the problem is candidate i of the demand table, in the slot `slots[i]`."""

    def __init__(
        self, state: CellState, allocator: str, curve: str, icic_offset: float = 0
    ) -> None:
        ues, band = len(state.context), state.channels.band[0]
        prbs, subbands = int(band.prbs), int(band.subbands) if band.per_subband else 1
        self._allocator = ALLOCATORS[allocator]
        self.state, self.demand = state, new_demand(state)
        self.slots = np.zeros(ues, np.int64)
        self.problem = new_problem(ues, subbands, PIECES)
        self.limits = new_limits(ues, prbs)
        if subbands > 1:
            self.limits.subband_of_prb[:] = np.arange(prbs) // band.subband_prbs
        self.grants = new_grants(prbs)
        self.ranking = new_ranking(prbs)
        self.turns = new_turns(ues, prbs)
        self.memory = new_allocator(allocator, curve, ues, subbands, PIECES, prbs)
        self.memory.plan.state["icic_offset"] = icic_offset
        self.issued = Issued(*np.zeros((6, prbs), np.int32), *np.zeros((2, prbs), np.float32))
        arguments = state, self.demand, self.memory.plan, self.grants, self.issued
        self.issue = bind(_issue, *arguments, then=(0,))

    def filler(self) -> Callable[[int], int]:
        """Return the step that fills the demand table for this many of `slots`."""
        return bind(fill_demand, self.state, self.demand, self.slots, then=(0,))

    def poser(self, with_rewards: bool = True) -> Callable[[], None]:
        """Return the step that states the demand table as the problem."""
        step = pose if with_rewards else pose_links
        return bind(step, self.state, self.demand, self.problem, self.limits)

    def lister(self) -> Callable[[int], None]:
        """Return the step that poses this many of `slots` for their mandatory grants alone."""
        fill = bind(fill_mandatory, self.state, self.demand, self.slots, then=(0,))
        state_links = self.poser(with_rewards=False)

        def list_mandatory(count: int) -> None:
            fill(count)
            state_links()
            self.turns.most_prbs[:count] = 0
            self.turns.order[:count] = np.arange(count)

        return list_mandatory

    def granter(self, grant: Callable[[int, int], int], unasked: bool) -> Callable[[int], None]:
        """Return the step that adds a policy's grants to the reply, given the table's UEs."""
        max_grants = self.state.cell["max_grants"].data  # far quicker to read than an array

        def issue_grants(count: int) -> None:
            if count or unasked:
                self.issue(grant(count, max_grants[0]))

        return issue_grants

    def solver(self) -> Callable[[int, int], int]:
        """Return the step that grants by reward, given the UEs and the most grants."""
        arguments = self.memory, self.problem, self.limits, self.grants
        return bind(self._allocator, *arguments, then=(0, 0))

    def packer(self) -> Callable[[int, int], int]:
        """Return the step that grants in `turns`, given the UEs and the most grants."""
        arguments = self.memory.plan, self.problem, self.limits, self.turns, self.grants
        return bind(_pack_turns, *arguments, then=(0, 0))


@kernel
def _pack_turns(
    plan: Plan,
    problem: Problem,
    limits: Limits,
    turns: Turns,
    grants: Grants,
    count: int,
    max_grants: int,
) -> int:
    order = turns.order[:count]
    return pack_in_order(plan, problem, limits, order, turns.most_prbs, max_grants, grants)


@kernel
def _issue(
    state: CellState, demand: Demand, plan: Plan, grants: Grants, issued: Issued, count: int
) -> None:
    """Add `count` grants to the reply, and take what they use out of the subframe."""
    cell, samples = state.cell[0], demand.tuning[0].memory_samples
    if count > 0:
        cell.likely_price = plan.state[0].price
    for index in range(count):
        candidate, at = demand.ue[grants.ue[index]], cell.issued
        context, first_prb, prbs = (
            state.context[candidate.slot],
            grants.first_prb[index],
            grants.prbs[index],
        )
        issued.rnti[at], issued.mcs[at] = context.rnti, grants.mcs[index]
        issued.first_prb[at], issued.prbs[at] = first_prb, prbs
        issued.block_bytes[at] = grants.block_bytes[index]
        if cell.wants_reasons:
            issued.reason[at], issued.worth[at] = reason_and_worth(demand, grants.ue[index])
            sinr = candidate.snr * min(candidate.full_power_prbs / prbs, 1.0)
            issued.sinr_db[at] = 10 * math.log10(sinr) - candidate.margin_db
        context.taken_at = cell.now
        if candidate.queue_bytes > 0:
            context.widening += (candidate.widening - context.widening) / samples
        planned = (cell.now + cell.ahead_subframes) % PLANS
        context.waste_weight[planned] = waste_weight(state, candidate)
        for prb in range(first_prb, first_prb + prbs):
            state.free[prb] = False
        cell.issued += 1
        cell.free_prbs -= prbs
        cell.max_grants = min(cell.max_grants - 1, cell.free_prbs)
