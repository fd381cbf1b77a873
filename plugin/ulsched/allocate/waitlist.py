"""In a crowded cell, keeps the UEs that cannot win a grant off the path to the reply.

After each reply, the UEs with data are ranked by what a grant would earn above the price. The best
stay in the demand table, and the rest are *waitlisted*. Such a UE's events are entered after the
reply. It is valued again then, and at intervals. It returns to the table when it ranks high
enough, when a grant becomes mandatory, or when another of its flows has data.
"""

from collections.abc import Callable

import numpy as np

from ulsched.allocate.pack.shortlist import keep_best, rough_surplus, shortlist_length
from ulsched.allocate.problem import Problem
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Floats, Ints
from ulsched.cell.candidates import waiting_lcgs
from ulsched.cell.state import CellState
from ulsched.cell.table import Demand
from ulsched.compile.kernels import bind, kernel
from ulsched.estimate.width import prbs_for


class Review:
    """The step that renews the waitlist. It values UEs as a subframe does, and grants nothing."""

    def __init__(self, space: Workspace, value: Callable[[], None]) -> None:
        arguments = space.state, space.demand, space.problem
        self._open = bind(open_review, *arguments)
        self._fill, self._value, self._pose = space.filler(), value, space.poser()
        self._close = bind(close_review, *arguments, space.slots, np.zeros(len(space.slots)))

    def __call__(self, count: int) -> None:
        """Value this many of the workspace's `slots` again, and rank all UEs with data."""
        self._open()
        self._fill(count)
        self._value()
        self._pose()
        self._close()


@kernel
def open_review(state: CellState, demand: Demand, problem: Problem) -> None:
    """Value the subframe's own table, before that of the waitlisted UEs takes its place."""
    cell, totals = state.cell[0], demand.totals[0]
    grants = max(totals.max_grants, 1)
    cell.shortlist_ues = shortlist_length(grants)
    cell.share_prbs = cell.reach_prbs = max(totals.band_prbs // grants, 1)
    _waitlist_table(state, demand, problem)


@kernel
def close_review(
    state: CellState, demand: Demand, problem: Problem, slots: Ints, score: Floats
) -> None:
    """Value the waitlisted UEs' table, and take the best of all off the waitlist."""
    cell, count = state.cell[0], 0
    _waitlist_table(state, demand, problem)
    for slot in state.active[: cell.active_count]:
        if state.context[slot].waitlisted:
            slots[count], score[slot] = slot, state.context[slot].rough_surplus
            count += 1
    keep_best(slots[:count], score, cell.shortlist_ues)
    for slot in slots[: min(count, cell.shortlist_ues)]:
        state.context[slot].waitlisted = False


@kernel
def _waitlist_table(state: CellState, demand: Demand, problem: Problem) -> None:
    """Waitlist its UEs, but for those whose grants follow a clock or that are kept off PRBs."""
    cell = state.cell[0]
    for at in range(demand.totals[0].ues):
        candidate = demand.ue[at]
        slot = candidate.slot
        context = state.context[slot]
        is_timed = candidate.predicted or context.mandatory_bytes + context.poll_subframes > 0
        context.waitlisted = not (is_timed or context.is_tight or context.restricted)
        context.has_news = False
        context.rough_surplus = rough_surplus(
            problem, at, float(cell.share_prbs), cell.likely_price
        )
        context.waiting_lcgs = waiting_lcgs(state, slot)
        context.queue_prbs = prbs_for(state.channels.link[slot], candidate.reported_bytes)
