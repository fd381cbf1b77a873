"""Optima from general solvers, which share no code with ours. They need the `bench` extra."""

import contextlib
import math
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from ulsched.allocate.problem import PIECEWISE, QUEUE, Limits, Problem
from ulsched.allocate.solve.curves import CURVES
from ulsched.arrays import Floats
from ulsched.bench.solver_problems import earned
from ulsched.errors import UlschedError
from ulsched.lte.blocks import BLOCK_BYTES, VALID_PRBS
from ulsched.lte.mcs import REQUIRED_SINR_DB

_UNIT_BITS = 1000.0  # keeps Clarabel's variables near 1


class Reference(NamedTuple):
    """Clarabel's answer, or NaNs if it failed."""

    optimum: float
    solve_us: float  # its own figure, or the call's CPU time if that is less


def earned_by_shares(problem: Problem, prbs: Floats, power: Floats, curve: str) -> float:
    """Return what a continuous allocation earns."""
    scale, gap, ceiling = CURVES[curve]
    sinr = problem.snr * np.minimum(1, power * problem.full_power_prbs / np.maximum(prbs, 1e-300))
    bits = scale * (prbs * np.log1p(np.minimum(sinr, ceiling) / gap)).sum(axis=1)
    return float(sum(earned(problem, row, each) for row, each in enumerate(bits)))


def clarabel_optimum(problem: Problem, curve: str = "shannon") -> Reference:
    """Solve the continuous problem as a cone program."""
    try:
        import cvxpy as cp
    except ImportError:
        raise UlschedError("this needs CVXPY. Run: pip install cvxpy clarabel") from None
    scale, gap, ceiling = CURVES[curve]
    prbs, power = (cp.Variable(problem.snr.shape, nonneg=True) for _ in range(2))
    received = cp.multiply(problem.snr * problem.full_power_prbs / gap, power)
    rates = cp.sum(-cp.rel_entr(prbs, prbs + received), axis=1) * scale / _UNIT_BITS
    rules = [
        received <= cp.multiply(np.minimum(problem.snr, ceiling) / gap, prbs),
        cp.sum(prbs, axis=0) <= problem.subband_prbs,
        cp.sum(power, axis=1) <= 1,
    ]
    total, totals = 0.0, []
    for row, kind in enumerate(problem.kind):
        queue, pieces = problem.queue_bits[row] / _UNIT_BITS, problem.piece_count[row]
        if queue == 0:
            totals.append(cp.Constant(0))
            continue
        served = cp.Variable(pieces if kind == PIECEWISE else 1, nonneg=True)
        if kind == PIECEWISE:
            sizes = np.diff(problem.piece_end_bits[row, :pieces], prepend=0) / _UNIT_BITS
            value = _UNIT_BITS * problem.piece_slope[row, :pieces] @ served
        elif kind == QUEUE:
            sizes, value = queue, _UNIT_BITS**2 * (queue * served[0] - cp.square(served[0]) / 2)
        else:
            alpha, exponent = problem.smoothing[row], 1 - problem.fairness[row]
            before = (1 - alpha) * problem.average_bits[row]
            grown = 1 + alpha * _UNIT_BITS / before * served[0]
            gain = (cp.power(grown, exponent) - 1) / exponent if exponent else cp.log(grown)
            sizes, value = queue, before**exponent / alpha * gain
        rules.append(served <= sizes)
        totals.append(cp.sum(served))
        total += problem.weight[row] * value
    unit = max(float(earned(problem, row, _UNIT_BITS)) for row in range(len(totals))) or 1.0
    program = cp.Problem(cp.Maximize(total / unit), [*rules, cp.hstack(totals) <= rates])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for settings in ({}, {"max_step_fraction": 0.9}):  # its default steps sometimes stall
            with contextlib.suppress(cp.SolverError):
                data, chain, inverse = program.get_problem_data(cp.CLARABEL, solver_opts={})
                start_s = time.process_time()
                answer = chain.solve_via_data(program, data, solver_opts=settings)
                solve_us = 1e6 * min(answer.solve_time, time.process_time() - start_s)
                program.unpack_results(answer, chain, inverse)
                return Reference(program.value * unit, solve_us)
    return Reference(math.nan, math.nan)


def contiguous_bound(problem: Problem, limits: Limits, max_grants: int) -> float:
    """Return an upper bound on what any real grants earn: a linear program over all of them.

    The grants, with idle PRBs between them, must form a path from one end of the band to the other.
    """
    from scipy import optimize, sparse

    ues, band = len(problem.kind), len(limits.free)
    busy = np.append(0, np.cumsum(~limits.free))
    # From, to, whose, and value.
    arcs: list[tuple[Any, ...]] = [(prb, prb + 1, ues + 1, 0.0) for prb in range(band)]
    for row in range(ues):
        rough = np.append(0, np.cumsum((1 + problem.snr[row, limits.subband_of_prb]) ** -0.5))
        for prbs in VALID_PRBS[band >= VALID_PRBS]:
            snr = (prbs / (rough[prbs:] - rough[:-prbs])) ** 2 - 1
            sinr_db = 10 * np.log10(snr * min(1, problem.full_power_prbs[row, 0] / prbs))
            usable = REQUIRED_SINR_DB[prbs] <= sinr_db[:, None]
            usable[:, 6] &= prbs > 1
            sizes = (BLOCK_BYTES[prbs] * usable).max(axis=1) * (busy[prbs:] == busy[:-prbs])
            values = earned(problem, row, 8.0 * (sizes - limits.overhead_bytes[row]))
            arcs += [(first, first + prbs, row, values[first]) for first in np.flatnonzero(values)]
    starts, ends, owners, values = (np.array(column) for column in zip(*arcs, strict=True))

    def incidence(index: Floats, rows: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(arcs)), (index, range(len(arcs)))), (rows, len(arcs)))

    result = optimize.linprog(
        -values / max(values.max(), 1e-300),
        A_ub=sparse.vstack([incidence(owners, ues + 2)[:ues], sparse.csr_array([owners < ues])]),
        b_ub=[1] * ues + [max_grants],
        A_eq=incidence(starts, band + 1) - incidence(ends, band + 1),
        b_eq=[1] + [0] * (band - 1) + [-1],
    )
    return float(-result.fun * values.max())
