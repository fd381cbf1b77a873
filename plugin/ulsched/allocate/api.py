"""The allocators for plain Python callers. docs/allocation.md has examples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ulsched.allocate.allocator import ALLOCATORS, new_allocator
from ulsched.allocate.cases import Case, Packet, Ue, read_cases, to_problem
from ulsched.allocate.problem import Problem, new_grants, new_limits
from ulsched.allocate.solve.continuous import (
    flat_optimum,
    new_solver,
    selective_for,
    selective_optimum,
)
from ulsched.allocate.solve.curves import CURVES
from ulsched.arrays import Bools, Floats
from ulsched.compile.kernels import bind
from ulsched.errors import UlschedError
from ulsched.lte.blocks import MAX_PRBS

__all__ = ["Case", "Grant", "Packet", "Solution", "Ue", "grant", "read_cases", "solve"]

Method = Literal["flat", "selective", "interior-point"]
Curve = Literal["shannon", "lte"]
_NO_LIMIT = 1 << 60


@dataclass(frozen=True)
class Solution:
    """A continuous allocation of M sub-bands to N UEs."""

    prbs: Floats  # (N, M) fractional
    power: Floats  # (N, M) shares of each UE's peak power
    iterations: int


@dataclass(frozen=True)
class Grant:
    """An uplink grant that an eNB could issue."""

    ue: int  # its index in the case
    first_prb: int
    prbs: int
    mcs: int
    block_bytes: int


def solve(
    case: Case,
    method: Method | None = None,
    *,
    curve: Curve = "shannon",
    work_limit: int | None = None,
) -> Solution:
    """Return the continuous optimum, by default from `flat` for one sub-band, else `selective`.

    The selective methods stop at `work_limit`, counted in iterations × UEs × sub-bands, with the
    best feasible point so far.
    """
    run, prbs, power = prepare(to_problem(case), method, curve, work_limit)
    return Solution(prbs, power, run())


def grant(
    case: Case,
    method: Method | None = None,
    *,
    curve: Curve = "lte",
    free: Bools | list[bool] | None = None,
    max_grants: int = MAX_PRBS,
) -> list[Grant]:
    """Return real grants, the most valuable first. `free` marks the PRBs that may be used."""
    name = _checked(method, curve, len(case.subband_prbs))
    if any(size % 1 for size in case.subband_prbs) or sum(case.subband_prbs) > MAX_PRBS:
        raise UlschedError(f"grants need whole subband_prbs that add up to at most {MAX_PRBS}.")
    problem = to_problem(case)
    (ues, subbands), prbs = problem.snr.shape, int(sum(case.subband_prbs))
    limits, grants = new_limits(ues, prbs), new_grants(prbs)
    limits.subband_of_prb[:] = np.repeat(np.arange(subbands), problem.subband_prbs.astype(int))
    if free is not None:
        if np.shape(free) != (prbs,):
            raise UlschedError(f"free needs one entry for each of the {prbs} PRBs.")
        limits.free[:] = free
    work = new_allocator(name, curve, ues, subbands, problem.piece_slope.shape[1], prbs)
    count = ALLOCATORS[name](work, problem, limits, grants, ues, int(min(max_grants, prbs)))
    return [Grant(*(int(column[index]) for column in grants)) for index in range(count)]


def prepare(
    problem: Problem, method: str | None, curve: str, work_limit: int | None = None
) -> tuple[Callable[[], int], Floats, Floats]:
    """Return a compiled call that solves the problem, and the PRBs and power that it fills."""
    subbands = len(problem.subband_prbs)
    method = _checked(method, curve, subbands)
    solver = new_solver(curve, problem)
    if method == "flat":
        if subbands > 1:
            raise UlschedError(
                f"the flat solver takes one sub-band, not {subbands}. Use selective."
            )
        prbs, power = np.zeros_like(problem.snr), np.zeros_like(problem.snr)
        flat = (solver, problem, prbs, power)
        return bind(flat_optimum, *flat), prbs, power
    work = selective_for(problem)
    limit = _NO_LIMIT if work_limit is None else int(min(max(work_limit, 0), _NO_LIMIT))
    arguments = (solver, problem, work, method == "selective", limit)
    return bind(selective_optimum, *arguments), work.prbs, work.power


def _checked(method: str | None, curve: str, subbands: int) -> str:
    if method is None:
        method = "flat" if subbands == 1 else "selective"
    for kind, name, known in (("allocator", method, ALLOCATORS), ("rate curve", curve, CURVES)):
        if name not in known:
            raise UlschedError(f"there is no {kind} {name!r}. Choose from: {', '.join(known)}.")
    return method
