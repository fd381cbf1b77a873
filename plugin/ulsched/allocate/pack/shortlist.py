"""With many more UEs than grants, a first look picks those worth the solver's time."""

import math

from ulsched.allocate.problem import PIECEWISE, QUEUE, Limits, Problem
from ulsched.allocate.solve.curves import CURVES
from ulsched.arrays import Floats, Ints
from ulsched.compile.kernels import kernel

_UES_PER_GRANT = 3
_LEAST_UES = 32
_BITS_PER_NAT, _, _TOP_SNR = CURVES["lte"]


@kernel
def keep_best(ues: Ints, score: Floats, count: int) -> None:
    """Move the `count` UEs with the highest scores to the front, the highest first."""
    for index in range(1, len(ues)):
        ue, at = ues[index], min(index, count)
        if score[ue] > score[ues[at - 1]]:
            ues[index] = ues[at]
            while at > 0 and score[ue] > score[ues[at - 1]]:
                ues[at] = ues[at - 1]
                at -= 1
            ues[at] = ue


@kernel
def rough_bits(snr: float, knee_prbs: float, prbs: float) -> float:
    """Return about how many bits a grant carries."""
    return _BITS_PER_NAT * prbs * math.log(1 + min(snr * min(1.0, knee_prbs / prbs), _TOP_SNR))


@kernel
def rough_surplus(problem: Problem, ue: int, prbs: float, price: float) -> float:
    """Return about what a UE would earn above the price, from a grant of up to this width.

    If that is nothing, return by how much its first PRB falls short, as a negative number.
    """
    bits = 0.0
    for subband in range(problem.snr.shape[1]):
        snr, knee_prbs = problem.snr[ue, subband], problem.full_power_prbs[ue, subband]
        bits = max(bits, rough_bits(snr, knee_prbs, prbs))
    prb_bits, weight = bits / prbs, problem.weight[ue]
    bits = min(bits, problem.queue_bits[ue])
    if not bits > 0:
        return -math.inf
    if problem.kind[ue] == PIECEWISE:
        first_slope, surplus, start = problem.piece_slope[ue, 0], 0.0, 0.0
        for piece in range(problem.piece_count[ue]):
            end = min(problem.piece_end_bits[ue, piece], bits)
            gain = weight * problem.piece_slope[ue, piece] - price / prb_bits
            if gain <= 0 or end == start:
                break
            surplus, start = surplus + gain * (end - start), end
        return surplus if surplus > 0 else weight * first_slope * prb_bits - price
    if problem.kind[ue] == QUEUE:  # these two take the slope half way
        slope = problem.queue_bits[ue] - 0.5 * bits
    else:
        mean_bits, fairness = problem.average_bits[ue], problem.fairness[ue]
        mean_bits += problem.smoothing[ue] * (0.5 * bits - mean_bits)
        slope = 1 / (mean_bits if fairness == 1 else mean_bits**fairness)
    gain = weight * slope * prb_bits - price
    return gain * bits / prb_bits if gain > 0 else gain


@kernel
def shortlist_length(grants: int) -> int:
    """Return how many UEs are worth the solver's time."""
    return max(_UES_PER_GRANT * grants, _LEAST_UES)


@kernel
def shortlist(
    ues: Ints, score: Floats, problem: Problem, limits: Limits, prbs: int, max_grants: int
) -> int:
    """Fill the front of `ues` in ascending order, and return how many are listed.

    They are the UEs that would gain most from a grant of up to the average width, and all that are
    mandatory or kept off some PRBs.
    """
    grants = max(min(max_grants, prbs), 1)
    most = shortlist_length(grants)
    for ue in range(len(ues)):
        ues[ue] = ue
    if len(ues) <= most:
        return len(ues)
    for ue in range(len(ues)):
        if limits.mandatory_bytes[ue] > 0 or limits.restricted[ue]:
            score[ue], most = math.inf, most + 1
        else:
            score[ue] = rough_surplus(problem, ue, max(prbs, 1) / grants, problem.likely_price[0])
    keep_best(ues, score, most)
    for ue in ues[:most]:
        score[ue] = math.inf
    count = 0
    for ue in range(len(ues)):
        ues[count] = ue
        count += score[ue] == math.inf
    return count
