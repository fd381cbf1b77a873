"""Runs a user's policy: shows it the cell, checks its answer, and turns that into grants."""

from typing import NoReturn

import numpy as np

from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Bools, Floats, Ints
from ulsched.compile.kernels import bind
from ulsched.policies import checks, steps
from ulsched.policies.interface import (
    Additions,
    CellView,
    Grants,
    PolicyError,
    Reward,
    Weights,
    Worth,
)
from ulsched.policies.lifetime import Instance
from ulsched.policies.reader import Reader
from ulsched.policies.rule import Rule
from ulsched.records import new_table


class UserPolicy(Rule):
    """Asks the policy in every subframe."""

    grants_unasked = True

    def __init__(self, instance: Instance, space: Workspace, cell_name: str) -> None:
        super().__init__(space)
        state, demand, problem, limits = space.state, space.demand, space.problem, space.limits
        self._space, self._instance, self.value = space, instance, self._decide
        self._reader = Reader(space, instance, cell_name)
        self._candidates, self._rows = demand.totals["ues"].data, demand.totals["rows"].data
        self._pose_links, self._list, self._pack = (
            space.poser(False),
            space.lister(),
            space.packer(),
        )
        self._grants: Grants | None = None
        self._has_requests = False

        connected, table = self._reader.connected, np.zeros((0, 0))
        self._requests = requests = new_table(steps.Request, len(state.context))
        self._take_worths = bind(steps.take_worths, demand, then=(np.zeros(0),))
        self._fill_pieces = bind(steps.fill_pieces, demand, connected, problem, then=(table, table))
        self._enter = bind(steps.enter_requests, state, demand, connected, requests, then=(0,))
        self._cap_widths = bind(steps.cap_widths, problem, limits, requests, then=(0,))
        self._close = bind(
            steps.close_requests, state, connected, space.issued, requests, then=(0,)
        )
        self._complete_exact = bind(steps.complete_exact, problem, limits, space.grants, then=(0,))

    def _decide(self) -> None:
        """Get the policy's answer, and unless that is grants, pose it as the problem."""
        self._reader.begin()
        answer = self._instance.decide(self._reader.show())
        self._reader.complete_kept_views()
        self._grants, self._has_requests = None, False
        if isinstance(answer, Worth):
            self._value_rows(answer)
            self._add(answer)
            self._pose()
        elif isinstance(answer, Weights | Reward):
            end_bytes, slope = self._pieces(answer)
            self._add(answer)
            self._pose_links()
            self._fill_pieces(8 * end_bytes, slope / (slope.max(initial=0) or 1))
        elif isinstance(answer, Grants):
            self._grants = answer
        else:
            kind = type(answer).__name__
            raise PolicyError(f"decide returned {kind}. Return Worth, Weights, Reward or Grants.")
        if isinstance(answer, Additions) and answer.max_prbs is not None:
            self._cap_widths(len(self._reader.slots()))

    def grant(self, count: int, max_grants: int) -> int:
        """Fill the workspace's grants, and return how many are still to be issued."""
        if self._grants is not None:
            count = self._place(self._grants, count, max_grants)
        else:
            count = self._solve(self._candidates[0], max_grants)
        if not self._has_requests:
            return count
        self._space.issue(count)
        self._close(len(self._reader.slots()))
        return 0

    def _value_rows(self, answer: Worth) -> None:
        if answer.worth is None:
            self._reader.value_as_auto()
            return
        worth = checks.numbers("Worth.worth", answer.worth)
        if worth.shape != (self._rows[0],):
            raise PolicyError(
                f"Worth.worth has the shape {worth.shape}. Give one number for each row of "
                f"cell.demand: ({self._rows[0]},)."
            )
        if (row := self._take_worths(worth)) >= 0:
            _refuse_worth(self._reader.show(), row, worth[row])

    def _pieces(self, answer: Weights | Reward) -> tuple[Floats, Floats]:
        """Return each UE's reward. Those of UEs that cannot be served for data may be anything."""
        cell = self._reader.show()
        queue_bytes = cell.queue_bytes.astype(np.float64)
        is_used = np.zeros(len(queue_bytes), np.bool_)
        is_used[self._reader.connected.index_of_slot[self._space.slots[: self._candidates[0]]]] = 1
        is_used &= queue_bytes > 0
        if isinstance(answer, Weights):
            weight = checks.per_ue("Weights.weight", answer.weight, len(is_used))
            weight = checks.amounts("Weights.weight", weight, is_used, cell)
            return queue_bytes.reshape(-1, 1), (weight * is_used).reshape(-1, 1)

        # A reward that ends beyond any block stands for the whole queue, and asks for no more.
        end_bytes, slope = checks.pieces(answer, is_used, cell)
        last_bytes = end_bytes.max(axis=1, where=slope > 0, initial=0)
        is_ahead = (last_bytes > queue_bytes) & (last_bytes <= checks.LARGEST_BLOCK_BYTES)
        if is_ahead.any():
            self._requests["rewarded_bytes"][: len(is_ahead)] = last_bytes * is_ahead
            self._has_requests = True
        slope[~(is_used | is_ahead)] = 0
        return np.minimum(end_bytes, np.where(is_ahead, last_bytes, queue_bytes)[:, None]), slope

    def _add(self, answer: Additions) -> None:
        for field in checks.ADDITIONS:
            if (given := getattr(answer, field)) is not None:
                kind, ues = type(answer).__name__, len(self._reader.slots())
                checked = checks.addition(kind, field, given, ues, self._reader.show())
                self._requests[field][:ues], self._has_requests = checked, True
        if self._has_requests:
            self._enter(len(self._reader.slots()))

    def _place(self, grants: Grants, count: int, max_grants: int) -> int:
        """Pack the mandatory grants and the policy's own, of which exact ones are issued first."""
        space, cell, slots = self._space, self._reader.show(), self._reader.slots()
        listed = space.slots[:count]
        mandatory = listed[space.state.context["mandatory_bytes"][listed] > 0]
        prbs = checks.whole("Grants.prbs", grants.prbs, np.ones(len(slots), np.bool_), cell)
        self._requests["is_own_grant"][: len(slots)], self._has_requests = prbs > 0, True
        if grants.first_prb is None:
            if grants.mcs is not None:
                raise PolicyError("Grants.mcs needs Grants.first_prb. Give both, or neither.")
            return self._pack(self._list_widths(mandatory, prbs, cell.schedulable), max_grants)
        space.issue(self._list_exact(grants, prbs, cell))
        mandatory = mandatory[prbs[self._reader.connected.index_of_slot[mandatory]] == 0]
        space.slots[: len(mandatory)] = mandatory
        self._list(len(mandatory))
        return self._pack(len(mandatory), int(space.state.cell[0].max_grants))

    def _list_widths(self, mandatory: Ints, prbs: Ints, schedulable: Bools) -> int:
        """List the mandatory UEs and then the others with a width, the widest first."""
        space = self._space
        ues = np.argsort(-prbs, kind="stable")
        others = self._reader.slots()[ues[(prbs[ues] > 0) & schedulable[ues]]]
        others = others[space.state.context["mandatory_bytes"][others] == 0]
        slots = np.concatenate([mandatory, others])
        count = len(slots)
        space.slots[:count] = slots
        self._list(count)
        widths = prbs[self._reader.connected.index_of_slot[slots]]
        space.turns.most_prbs[:count] = np.minimum(widths, len(space.state.free))
        space.problem.queue_bits[:count] = 8.0 * checks.LARGEST_BLOCK_BYTES * (widths > 0)
        return count

    def _list_exact(self, grants: Grants, prbs: Ints, cell: CellView) -> int:
        space, ues = self._space, np.flatnonzero(prbs)
        first_prb = checks.whole("Grants.first_prb", grants.first_prb, prbs > 0, cell)
        checks.placement(cell, prbs, first_prb)
        count, rows = len(ues), space.grants
        space.slots[:count] = self._reader.slots()[ues]
        self._list(count)
        rows.first_prb[:count], rows.prbs[:count], rows.mcs[:count] = first_prb[ues], prbs[ues], -1
        if grants.mcs is not None:
            rows.mcs[:count] = checks.whole("Grants.mcs", grants.mcs, prbs > 0, cell)[ues]
        if (at := self._complete_exact(count)) >= 0:
            raise PolicyError(
                f"the grant for RNTI {cell.rnti[ues[at]]}, in row {ues[at]}, needs an MCS of at "
                f"most {space.limits.max_mcs[at]} and a block of at least "
                f"{space.limits.min_block_bytes[at]} bytes."
            )
        return count


def _refuse_worth(cell: CellView, row: int, worth: float) -> NoReturn:
    demand = cell.demand
    raise PolicyError(
        f"Worth.worth is {worth} in row {row} of cell.demand, which has {demand.bytes[row]:.0f} "
        f"bytes of RNTI {cell.rnti[demand.ue_index[row]]}, LCG {demand.lcg[row]}, at an age of "
        f"{demand.age_ms[row]:.1f} ms. {checks.NOT_NEGATIVE}."
    )
