"""Runs a user's policy: shows it the cell, checks its answer, and turns that into grants."""

import numpy as np
from numpy.typing import ArrayLike

from ulsched.allocate.pack.link import best_block
from ulsched.allocate.pose import PIECES, add_piece, finish_pieces
from ulsched.allocate.problem import PIECEWISE, Limits, Problem
from ulsched.allocate.problem import Grants as GrantRows
from ulsched.allocate.workspace import Workspace
from ulsched.arrays import Bools, Floats, Ints
from ulsched.cell.table import Demand
from ulsched.cell.view import UeRow, add_predicted, describe, describe_subbands
from ulsched.compile.kernels import bind, kernel
from ulsched.lte.blocks import BLOCK_BYTES, VALID_PRBS
from ulsched.policies.interface import CellView, Grants, Policy, PolicyError, Reward, Weights
from ulsched.policies.loading import failure
from ulsched.policies.rule import Rule
from ulsched.records import new_table

_COLUMNS = [name for name in UeRow.__annotations__ if name in CellView.__annotations__]


class UserPolicy(Rule):
    """Asks the policy in every subframe."""

    grants_unasked = True

    def __init__(self, space: Workspace, policy: Policy, cell_name: str) -> None:
        state = space.state
        self._space, self._policy, self._cell_name = space, policy, cell_name
        self._rows = new_table(UeRow, len(state.context))
        self._subband_of_prb = np.arange(len(state.free)) // state.channels.band[0].subband_prbs
        self._describe = bind(describe, state, self._rows, True)
        row_of_slot = np.zeros(len(state.context), np.int64)
        self._add_predicted = bind(add_predicted, space.demand, self._rows, row_of_slot, then=(0,))
        self._solve, self._pack = space.solver(), space.packer()
        self._pose, self._list, self.value = space.poser(False), space.lister(), self._decide
        table = np.zeros((0, 0))
        self._describe_subbands = bind(describe_subbands, state, self._rows, then=(table,))
        self._fill_pieces = bind(_fill_pieces, space.demand, space.problem, then=(table, table))
        self._adapt = bind(_adapt, space.problem, space.limits, space.grants, then=(0,))

    def _decide(self) -> None:
        """Get the policy's decision, and if it is a reward, pose it for the candidates."""
        count = self._space.demand.totals[0].ues
        self._pose()
        self._view = view = self._look()
        try:
            self._decision = decision = self._policy.decide(view)
        except (Exception, SystemExit) as error:
            raise failure("the policy", error) from error
        if isinstance(decision, Grants):
            return
        ues = np.searchsorted(self._slots, self._space.slots[:count])
        queue_bytes = view.queue_bytes[ues, None].astype(np.float64)
        waiting = queue_bytes[:, 0] > 0
        if isinstance(decision, Weights):
            end_bytes = queue_bytes
            slope = _amounts("Weights.weight", decision.weight, view, ues, waiting, 1)[:, None]
        elif isinstance(decision, Reward):
            end_bytes = _amounts("Reward.end_bytes", decision.end_bytes, view, ues, waiting, 2)
            slope = _amounts("Reward.slope", decision.slope, view, ues, waiting, 2)
            _check_concave(end_bytes, slope)
        else:
            kind = type(decision).__name__
            raise PolicyError(f"decide returned {kind}. Return Weights, Reward or Grants.")
        end_bits = np.ascontiguousarray(8 * np.minimum(end_bytes, queue_bytes))
        self._fill_pieces(end_bits, np.ascontiguousarray(slope / (slope.max(initial=0) or 1)))

    def grant(self, count: int, max_grants: int) -> int:
        """Fill the workspace's grants, and return how many are still to be issued."""
        if not isinstance(self._decision, Grants):
            return self._solve(count, max_grants)
        space, grants, view = self._space, self._decision, self._view
        listed = space.slots[:count]
        mandatory = listed[space.state.context["mandatory_bytes"][listed] > 0]
        prbs = _whole("Grants.prbs", grants.prbs, view, np.arange(len(view.rnti)))
        if grants.first_prb is None:
            if grants.mcs is not None:
                raise PolicyError("Grants.mcs needs Grants.first_prb. Give both, or neither.")
            return self._pack(self._list_widths(mandatory, prbs), max_grants)
        space.issue(self._list_exact(grants, prbs))
        mandatory = mandatory[prbs[np.searchsorted(self._slots, mandatory)] == 0]
        space.slots[: len(mandatory)] = mandatory
        self._list(len(mandatory))
        return self._pack(len(mandatory), int(space.state.cell[0].max_grants))

    def _look(self) -> CellView:
        state = self._space.state
        rows = self._rows[: self._describe()]
        self._add_predicted(len(rows))
        self._slots = slots = rows["slot"].copy()
        cell = state.cell[0]
        arrays = {name: rows[name].copy() for name in _COLUMNS}
        arrays["free_prbs"] = state.free.copy()
        arrays["subband_of_prb"] = self._subband_of_prb
        arrays["barred_prbs"] = state.barred[slots] & state.context["restricted"][slots, None]
        arrays["subband_sinr_db"] = np.empty((len(slots), state.channels.snr.shape[1]))
        self._describe_subbands(arrays["subband_sinr_db"])
        for array in arrays.values():
            array.flags.writeable = False
        subframe = int(cell.now + cell.ahead_subframes)
        return CellView(self._cell_name, subframe, int(cell.max_grants), **arrays)

    def _list_widths(self, mandatory: Ints, prbs: Ints) -> int:
        """List the mandatory UEs and then the others with a width, the widest first."""
        space = self._space
        ues = np.argsort(-prbs, kind="stable")
        others = self._slots[ues[(prbs[ues] > 0) & self._view.schedulable[ues]]]
        slots = np.concatenate(
            [mandatory, others[space.state.context["mandatory_bytes"][others] == 0]]
        )
        count = len(slots)
        space.slots[:count] = slots
        self._list(count)
        widths = np.minimum(prbs[np.searchsorted(self._slots, slots)], len(space.state.free))
        space.turns.most_prbs[:count] = widths
        space.problem.queue_bits[:count] = 8.0 * BLOCK_BYTES.max() * (widths > 0)
        return count

    def _list_exact(self, grants: Grants, prbs: Ints) -> int:
        space, view, ues = self._space, self._view, np.flatnonzero(prbs)
        count = len(ues)
        if count > view.max_grants:
            raise PolicyError(
                f"there are {count} grants, but cell.max_grants is {view.max_grants}."
            )
        first_prb = _whole("Grants.first_prb", grants.first_prb, view, ues)
        free = view.free_prbs.copy()
        for ue, first in zip(ues.tolist(), first_prb, strict=True):
            if cause := _misplaced(view, ue, first, prbs[ue], free):
                raise PolicyError(f"the grant for RNTI {view.rnti[ue]} {cause}.")
            free[first : first + prbs[ue]] = False
        space.slots[:count] = self._slots[ues]
        self._list(count)
        rows = space.grants
        rows.first_prb[:count], rows.prbs[:count] = first_prb, prbs[ues]
        rows.mcs[:count] = -1 if grants.mcs is None else _whole("Grants.mcs", grants.mcs, view, ues)
        if (row := self._adapt(count)) >= 0:
            raise PolicyError(
                f"the grant for RNTI {view.rnti[ues[row]]} needs an MCS of at most "
                f"{space.limits.max_mcs[row]} and a block of at least "
                f"{space.limits.min_block_bytes[row]} bytes."
            )
        return count


def _misplaced(view: CellView, ue: int, first_prb: int, prbs: int, free: Bools) -> str | None:
    span = slice(first_prb, first_prb + prbs)
    if not view.schedulable[ue]:
        return "is for a UE that is busy. Check cell.schedulable"
    if prbs not in VALID_PRBS:
        return f"has {prbs} PRBs. Use a number of the form 2^a·3^b·5^c"
    if first_prb + prbs > len(free) or not free[span].all() or view.barred_prbs[ue, span].any():
        return "overlaps another, or is not within cell.free_prbs less the UE's cell.barred_prbs"
    return None


def _table(name: str, given: ArrayLike | None, view: CellView, dimensions: int) -> Floats:
    try:
        array = np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise PolicyError(f"{name} is not an array of numbers: {error}") from None
    if array.ndim != dimensions or len(array) != len(view.rnti):
        shape = f"({len(view.rnti)},{' L' if dimensions == 2 else ''})"
        raise PolicyError(f"{name} has the shape {array.shape}. Give one row per UE: {shape}.")
    return array


def _amounts(
    name: str, given: ArrayLike | None, view: CellView, ues: Ints, used: Bools, dimensions: int
) -> Floats:
    """Return these UEs' rows. Those that are not `used` may hold anything, and become 0."""
    array = _table(name, given, view, dimensions)[ues]
    array[~used] = 0
    if not (sound := np.isfinite(array) & (array >= 0)).all():
        at = tuple(np.argwhere(~sound)[0])
        rnti = view.rnti[ues[at[0]]]
        raise PolicyError(f"{name} is {array[at]} for RNTI {rnti}. Keep it finite, and 0 or more.")
    return array


def _whole(name: str, given: ArrayLike | None, view: CellView, ues: Ints) -> Ints:
    array = _amounts(name, given, view, ues, np.ones(len(ues), np.bool_), 1)
    if (array % 1).any():
        raise PolicyError(f"{name} has a fraction. Round it to whole numbers.")
    return np.minimum(array, 1 << 20).astype(np.int64)


def _check_concave(end_bytes: Floats, slope: Floats) -> None:
    if end_bytes.shape != slope.shape or slope.shape[1] > PIECES:
        raise PolicyError(f"Reward's two arrays must have one shape, with up to {PIECES} pieces.")
    if (np.diff(end_bytes) < 0).any() or (np.diff(slope) > 0).any():
        raise PolicyError("Reward is not concave: end_bytes must never fall, nor slope rise.")


@kernel
def _fill_pieces(demand: Demand, problem: Problem, end_bits: Floats, slope: Floats) -> None:
    for row in range(len(end_bits)):
        sizes, slopes = problem.piece_end_bits[row], problem.piece_slope[row]
        count, start_bits = 0, 0.0
        for piece in range(end_bits.shape[1]):
            size_bits, start_bits = end_bits[row, piece] - start_bits, end_bits[row, piece]
            count = add_piece(sizes, slopes, count, size_bits, slope[row, piece])
        finish_pieces(problem, row, count, demand.ue[row].widening)
        for wanted in demand.row[demand.ue[row].first_row : demand.ue[row].end_row]:
            wanted.kind, wanted.worth = PIECEWISE, slopes[0] if count > 0 else 0.0


@kernel
def _adapt(problem: Problem, limits: Limits, grants: GrantRows, count: int) -> int:
    """Complete one grant per row, choosing each MCS of -1. Return a row that has none, or -1."""
    for row in range(count):
        prbs, mcs = grants.prbs[row], grants.mcs[row]
        if mcs < 0:
            mcs = best_block(problem, limits, row, grants.first_prb[row], prbs)[0]
        if not 0 <= mcs <= limits.max_mcs[row]:
            return row
        grants.ue[row], grants.mcs[row], grants.block_bytes[row] = row, mcs, BLOCK_BYTES[prbs, mcs]
        if grants.block_bytes[row] < limits.min_block_bytes[row]:
            return row
    return -1
