"""The memory in which one cell's subframes are scheduled, and the grants issued so far."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.allocate.allocator import ALLOCATORS, new_allocator
from ulsched.allocate.demand import PIECES, fill_links
from ulsched.allocate.pack.ordered import pack_in_order
from ulsched.allocate.pack.plan import Plan
from ulsched.allocate.problem import Grants, Limits, Problem, new_grants, new_limits, new_problem
from ulsched.allocate.turns import Turns, new_turns
from ulsched.arrays import Ints
from ulsched.cell.ranking import new_ranking
from ulsched.cell.state import CellState, activate
from ulsched.compile.kernels import bind, kernel, memo
from ulsched.estimate.events import on_grant
from ulsched.estimate.ledger import PLANNED


class Issued(NamedTuple):
    """The subframe's grants, as the reply has them. `CELL.issued` says how many."""

    rnti: NDArray[np.int32]
    first_prb: NDArray[np.int32]
    prbs: NDArray[np.int32]
    mcs: NDArray[np.int32]


class Workspace:
    """Row r of the problem is the UE in `slots[r]`. Each step takes the number of rows in use."""

    def __init__(self, state: CellState, allocator: str, curve: str, lean: float = 0.0) -> None:
        ues, band = len(state.member), state.channels.band[0]
        prbs = int(band["prbs"])
        subbands = int(band["subbands"]) if band["per_subband"] else 1
        self._allocator = ALLOCATORS[allocator]
        self.state = state
        self.slots = np.zeros(ues, np.int64)
        self.problem = new_problem(ues, subbands, PIECES)
        self.limits = new_limits(ues, prbs)
        if subbands > 1:
            self.limits.subband_of_prb[:] = np.arange(prbs) // band["subband_prbs"]
        self.grants = new_grants(prbs)
        self.ranking = new_ranking(prbs)
        self.turns = new_turns(ues, prbs)
        self.memory = new_allocator(allocator, curve, ues, subbands, PIECES, prbs)
        self.memory.plan.state["lean"] = lean
        self.issued = Issued(*np.zeros((len(Issued._fields), prbs), np.int32))
        self.rows = state, self.slots, self.problem, self.limits
        self.fill_links = bind(fill_links, *self.rows, then=(0,))
        self.issue = bind(_issue, state, self.slots, self.grants, self.issued, then=(0,))

    def ask_nothing(self, count: int) -> None:
        """Set the rows up for the packer so that they get their urgent grants alone."""
        self.fill_links(count)
        self.problem.queue_bits[:count] = self.turns.most_prbs[:count] = 0
        self.turns.order[:count] = np.arange(count)

    def solver(self) -> Callable[[int, int], int]:
        """Return the step that grants by reward, given the rows and the most grants."""
        arguments = self.memory, self.problem, self.limits
        solve = bind(self._allocator, *arguments, then=(0, 0, self.grants))
        grants = memo(self.grants)
        return lambda count, max_grants: solve(count, max_grants, grants)

    def packer(self) -> Callable[[int, int], int]:
        """Return the step that grants in `turns`, given the rows and the most grants."""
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
def _issue(state: CellState, slots: Ints, grants: Grants, issued: Issued, count: int) -> None:
    """Add `count` grants to the reply, and take what they use out of the subframe."""
    cell = state.cell[0]
    for index in range(count):
        slot, at = slots[grants.row[index]], cell.issued
        first_prb, prbs = grants.first_prb[index], grants.prbs[index]
        issued.rnti[at], issued.mcs[at] = state.member[slot].rnti, grants.mcs[index]
        issued.first_prb[at], issued.prbs[at] = first_prb, prbs
        state.member[slot].taken_at = cell.now
        for prb in range(first_prb, first_prb + prbs):
            state.free[prb] = False
        cell.issued += 1
        cell.free_prbs -= prbs
        cell.max_grants = min(cell.max_grants - 1, cell.free_prbs)
        if cell.ahead_subframes > 0:  # the host confirms it only after later subframes are planned
            granted = cell.now + cell.ahead_subframes
            on_grant(state.queues, slot, granted, grants.block_bytes[index], PLANNED)
            activate(cell, state.member[slot], state.active, slot)
