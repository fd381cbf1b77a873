"""The continuous optimum of a whole problem: fractional PRBs and shares of power."""

from typing import NamedTuple

import numpy as np

from ulsched.allocate.problem import Problem
from ulsched.allocate.rewards import Rewards, load_rewards, new_rewards
from ulsched.allocate.solve.curves import Curve, new_curve
from ulsched.allocate.solve.flat import Market, load_bidder, new_market, solve_flat
from ulsched.allocate.solve.selective import Goal, Selective, new_selective, solve_selective
from ulsched.arrays import Floats, Ints
from ulsched.compile.kernels import kernel
from ulsched.records import Table

FLAT_TOLERANCE = 1e-5
SELECTIVE_TOLERANCE = 2e-4


class Solver(NamedTuple):
    """The memory that both solvers need for N UEs."""

    curve: Table[Curve]  # (1,)
    rewards: Rewards
    market: Market
    ues: Ints  # (N,) 0 to N − 1


def new_solver(curve: str, problem: Problem) -> Solver:
    """Return room for a problem of this size."""
    ues, pieces = problem.piece_slope.shape
    return Solver(new_curve(curve), new_rewards(ues, pieces), new_market(ues), np.arange(ues))


def selective_for(problem: Problem) -> Selective:
    """Return the selective solver's memory, reading the problem's own channel arrays."""
    ues, subbands = problem.snr.shape
    return new_selective(ues, subbands, problem.piece_slope.shape[1])._replace(
        snr=problem.snr, knee_prbs=problem.full_power_prbs, subband_prbs=problem.subband_prbs
    )


@kernel
def flat_optimum(solver: Solver, problem: Problem, prbs: Floats, power: Floats) -> int:
    """Solve a problem of one sub-band, and return the number of iterations."""
    bidders, rewards, curve = solver.market.bidder, solver.rewards, solver.curve[0]
    load_rewards(rewards, problem, solver.ues)
    for ue in solver.ues:
        snr, knee_prbs = problem.snr[ue, 0], problem.full_power_prbs[ue, 0]
        load_bidder(solver.market, rewards, ue, curve, snr, knee_prbs)
    total_prbs = problem.subband_prbs[0]
    iterations = solve_flat(solver.market, rewards, solver.ues, total_prbs, FLAT_TOLERANCE, 0.0)[1]
    for ue in solver.ues:
        prbs[ue, 0] = bidders[ue].prbs
        power[ue, 0] = min(1.0, bidders[ue].prbs / problem.full_power_prbs[ue, 0])
    return iterations


@kernel
def selective_optimum(
    solver: Solver, problem: Problem, work: Selective, screened: bool, work_limit: int
) -> int:
    """Solve a problem into `work`, and return the number of iterations."""
    load_rewards(solver.rewards, problem, solver.ues)
    goal = Goal(screened, SELECTIVE_TOLERANCE, work_limit)
    return solve_selective(work, solver.market, solver.rewards, solver.curve[0], solver.ues, goal)
