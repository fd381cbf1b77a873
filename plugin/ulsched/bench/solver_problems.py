"""Random allocation problems, and the exact integer optimum against which grants are judged."""

import numpy as np

from ulsched.allocate.problem import (
    PIECEWISE,
    QUEUE,
    UTILITY,
    Grants,
    Limits,
    Problem,
    new_limits,
    new_problem,
)
from ulsched.arrays import Floats
from ulsched.lte.blocks import BLOCK_BYTES, VALID_PRBS
from ulsched.lte.mcs import REQUIRED_SINR_DB

MAX_PACKETS = 16
KINDS = {
    "delay": [PIECEWISE],
    "queue": [QUEUE],
    "utility": [UTILITY],
    "mixed": [PIECEWISE, QUEUE, UTILITY],
}
_PACKET_BITS = (160, 320, 1720, 4800, 12000)
_FADING_DB = 5.0


def random_problem(
    rng: np.random.Generator, ues: int, subbands: int = 1, prbs: int = 50, reward: str = "delay"
) -> tuple[Problem, Limits]:
    """Return a cell with every PRB free and every UE backlogged.

    UEs have 0 to 22 dB at their PSD limit, give or take 5 dB in each sub-band, power for 2 to 200
    PRBs, and 1 to 16 packets of 20 to 1,500 bytes that have waited up to 400 ms.
    """
    problem, limits = new_problem(ues, subbands, MAX_PACKETS), new_limits(ues, prbs)
    limits.subband_of_prb[:] = np.arange(prbs) * subbands // prbs
    limits.min_block_bytes[:] = 8
    limits.overhead_bytes[:] = 6
    problem.subband_prbs[:] = np.bincount(limits.subband_of_prb, minlength=subbands)
    fading_db = rng.normal(0, _FADING_DB if subbands > 1 else 0, (ues, subbands))
    problem.snr[:] = 10 ** ((rng.uniform(0, 22, (ues, 1)) + fading_db) / 10)
    problem.full_power_prbs[:] = 2 * 100 ** rng.random((ues, 1))
    problem.kind[:] = rng.choice(KINDS[reward], ues)
    problem.piece_count[:] = rng.integers(1, MAX_PACKETS + 1, ues)
    problem.piece_end_bits[:] = rng.choice(_PACKET_BITS, (ues, MAX_PACKETS)).cumsum(axis=1)
    problem.piece_slope[:] = -np.sort(-rng.uniform(1, 400, (ues, MAX_PACKETS)))
    problem.queue_bits[:] = problem.piece_end_bits[np.arange(ues), problem.piece_count - 1]
    problem.average_bits[:] = 30 * 100 ** rng.random(ues)
    problem.smoothing[:] = rng.choice([0.01, 0.1], ues)
    if reward == "mixed":  # weights under which each kind can win
        problem.weight[:] = np.array([1.0, 1e-2, 5e4])[problem.kind]
    return problem, limits


def earned(problem: Problem, row: int, bits: Floats | float) -> Floats:
    """Return a UE's reward for serving these bits, straight from its definition."""
    queue = problem.queue_bits[row]
    served = np.clip(bits, 0, queue)
    if problem.kind[row] == PIECEWISE:
        pieces = problem.piece_count[row]
        ends = np.append(0, problem.piece_end_bits[row, :pieces])
        totals = np.append(0, np.cumsum(np.diff(ends) * problem.piece_slope[row, :pieces]))
        value = np.interp(served, ends, totals)
    elif problem.kind[row] == QUEUE:
        value = (queue**2 - (queue - served) ** 2) / 2
    else:
        alpha, power = problem.smoothing[row], 1 - problem.fairness[row]
        before = (1 - alpha) * problem.average_bits[row]
        after = before + alpha * served
        gain = (after**power - before**power) / power if power else np.log(after / before)
        value = gain / alpha
    return problem.weight[row] * value


def earned_by_grants(problem: Problem, limits: Limits, grants: Grants, count: int) -> float:
    """Return what the first `count` grants earn."""
    rows = grants.ue[:count]
    bits = 8.0 * (grants.block_bytes[:count] - limits.overhead_bytes[rows])
    return float(sum(earned(problem, row, each) for row, each in zip(rows, bits, strict=True)))


def integer_optimum(problem: Problem, limits: Limits, max_grants: int) -> float:
    """Return the most that real grants can earn in one free, flat segment: a knapsack."""
    prbs = len(limits.free)
    widths = VALID_PRBS[: np.searchsorted(VALID_PRBS, prbs, side="right")]
    best = np.zeros((min(max_grants, prbs) + 1, prbs + 1))  # by grants and PRBs used, at most
    for row in range(len(problem.kind)):
        sinr = problem.snr[row, 0] * np.minimum(1, problem.full_power_prbs[row, 0] / widths)
        usable = REQUIRED_SINR_DB[widths] <= 10 * np.log10(sinr)[:, None]
        usable &= BLOCK_BYTES[widths] >= limits.min_block_bytes[row]
        usable[:, limits.max_mcs[row] + 1 :] = usable[0, 6] = False
        sizes = (BLOCK_BYTES[widths] * usable).max(axis=1)
        values = earned(problem, row, 8.0 * (sizes - limits.overhead_bytes[row]))
        before = best.copy()
        for width, value in zip(widths, values, strict=True):
            np.maximum(best[1:, width:], before[:-1, :-width] + value, out=best[1:, width:])
    return float(best[-1, -1])
