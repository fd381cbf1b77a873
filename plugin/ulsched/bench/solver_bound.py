"""A proven upper bound on the continuous optimum, which shares no code with our solvers.

Give each UE a price μ for its bits and π for its power. By weak duality nothing earns more than

    Σ_UEs [π + max_s (reward(s) − μ s)] + Σ_bands PRBs · max_UEs max_x (μ · rate(x) − π x),

where x is power per PRB. Both inner maxima have closed forms, so the bound holds for any prices. A
linear program only finds good ones: it mixes the s and x found so far, and its dual prices give the
next (column generation). Rounding in it can loosen the bound, but never break it.
"""

import math

import numpy as np

from ulsched.allocate.problem import PIECEWISE, QUEUE, Problem
from ulsched.allocate.solve.curves import CURVES
from ulsched.arrays import Floats
from ulsched.bench.solver_problems import earned

_GAP = 2e-6  # a fifth of the flat solver's own tolerance
_ROUNDS = 200  # about ten times what it takes
_UNIT_BITS = 1000.0  # keeps the program's entries near 1


def upper_bound(problem: Problem, curve: str = "shannon") -> float:
    """Return a value that no allocation exceeds, and that is within about 2e-6 of the optimum."""
    from scipy import optimize, sparse

    ues = len(problem.kind)
    unit = max((float(earned(problem, row, _UNIT_BITS)) for row in range(ues)), default=0) or 1.0
    # The rows: each UE's bits, its power and its mix of amounts served; then each band's PRBs.
    limits = np.concatenate([np.zeros(ues), np.ones(2 * ues), problem.subband_prbs])
    entries: list[tuple[int, int, float]] = []
    values: list[float] = []

    def add(value: float, uses: dict[int, float]) -> None:
        entries.extend((row, len(values), amount) for row, amount in uses.items())
        values.append(value / unit)

    prices, bound = np.zeros(len(limits)), math.inf
    for _ in range(_ROUNDS):
        per_bit, per_power = prices[:ues] / _UNIT_BITS, prices[ues : 2 * ues]
        power, bits = _best_power(problem, curve, per_bit, per_power)
        per_prb = per_bit[:, None] * bits - per_power[:, None] * power
        total = per_power.sum() + problem.subband_prbs @ per_prb.max(axis=0, initial=0)
        for row in range(ues):
            amounts = _amounts(problem, row, per_bit[row])
            rewards = earned(problem, row, amounts)
            surplus = rewards - per_bit[row] * amounts
            total += surplus.max()
            for each in np.flatnonzero(surplus > prices[2 * ues + row]):
                add(rewards[each], {row: amounts[each] / _UNIT_BITS, 2 * ues + row: 1})
        for row, band in np.argwhere((per_prb > prices[3 * ues :]) | (bound == math.inf)):
            uses = {row: -bits[row, band] / _UNIT_BITS, ues + row: power[row, band]}
            add(0, uses | {3 * ues + band: 1})
        bound = min(bound, total)
        if bound == 0:
            break
        rows, columns, amounts = np.array(entries).T
        matrix = sparse.csc_array((amounts, (rows, columns)), (len(limits), len(values)))
        mix = optimize.linprog(-np.array(values), matrix, limits, options={"presolve": False})
        if not mix.success or -mix.fun * unit >= bound * (1 - _GAP):
            break
        prices = np.maximum(-mix.ineqlin.marginals, 0) * unit
    return float(bound)


def _best_power(
    problem: Problem, curve: str, per_bit: Floats, per_power: Floats
) -> tuple[Floats, Floats]:
    """Return, by UE and band, the power per PRB that pays best (water-filling), and its bits."""
    scale, gap, ceiling = CURVES[curve]
    gain = problem.snr * problem.full_power_prbs / gap
    level = np.divide(
        scale * per_bit, per_power, out=np.full(len(gain), math.inf), where=per_power > 0
    )
    power = np.clip(level[:, None] - 1 / gain, 0, np.minimum(problem.snr, ceiling) / gap / gain)
    return power, scale * np.log1p(gain * power)


def _amounts(problem: Problem, row: int, per_bit: float) -> Floats:
    """Return numbers of bits, among them the one that a UE would buy at this price."""
    queue, weight = problem.queue_bits[row], problem.weight[row]
    inner = []
    if problem.kind[row] == PIECEWISE:
        inner = list(problem.piece_end_bits[row, : problem.piece_count[row]])
    elif weight > 0 and problem.kind[row] == QUEUE:
        inner = [queue - per_bit / weight]
    elif per_bit > 0 and problem.fairness[row] > 0:
        alpha, average = problem.smoothing[row], (weight / per_bit) ** (1 / problem.fairness[row])
        inner = [(average - (1 - alpha) * problem.average_bits[row]) / alpha]
    return np.unique(np.clip([0, queue, *inner], 0, queue))
