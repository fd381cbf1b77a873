"""The selective solvers: the interior-point method on all UEs, or on those that can matter.

Most UEs of a loaded cell get nothing. The screened method guesses the price of a PRB with the flat
solver, and leaves out the UEs and packets that are worth clearly less. The prices of the smaller
problem then either prove that they could add nothing, or show which of them to take in.
"""

import math
from typing import NamedTuple

import numpy as np

from ulsched.allocate.problem import PIECEWISE
from ulsched.allocate.rewards import Piece, Reward, Rewards, surplus
from ulsched.allocate.solve.curves import Curve, on_curve
from ulsched.allocate.solve.flat import Market, bits_on, load_bidder, solve_flat
from ulsched.allocate.solve.interior import dual_bound, optimise
from ulsched.allocate.solve.newton import System, new_system
from ulsched.arrays import Floats, Ints, zeros
from ulsched.compile.kernels import kernel
from ulsched.records import Table

_LEAST_SNR, _LEAST_KNEE_PRBS = 1e-12, 1e-9  # keep every logarithm and quotient finite
_SCREEN = 0.8  # of the guessed price
_OVERBOOKING = 3.0  # the most demand to start with, in whole bands
_MAX_SCREENINGS = 4


class Goal(NamedTuple):
    """How to solve."""

    screened: bool
    tolerance: float  # the share of the optimum that may be lost
    work_limit: int  # in iterations × UEs × sub-bands


class Selective(NamedTuple):
    """A selective problem of N UEs on M sub-bands, its answer, and the solver's memory."""

    snr: Floats  # (N, M) in
    knee_prbs: Floats  # (N, M) in
    subband_prbs: Floats  # (M,) in
    prbs: Floats  # (N, M) out
    power: Floats  # (N, M) out: shares of the UE's peak power
    taken_pieces: Ints  # (N,) of each UE's reward, in the working set
    system: System


def new_selective(ues: int, subbands: int, pieces: int) -> Selective:
    """Return room for this many UEs, sub-bands and pieces."""
    shape = (ues, subbands)
    return Selective(
        zeros(shape),
        zeros(shape),
        np.zeros(subbands),
        zeros(shape),
        zeros(shape),
        zeros(ues, np.int64),
        new_system(ues, subbands, pieces),
    )


@kernel
def _pieces_above(reward: Reward, pieces: Table[Piece], slope: float) -> int:
    if reward.kind != PIECEWISE:
        return int(reward.first_slope > slope)
    count = 0
    while count < reward.pieces and pieces[count].slope > slope:
        count += 1
    return count


@kernel
def _screen(work: Selective, market: Market, rewards: Rewards, curve: Curve, ues: Ints) -> None:
    """Take the pieces that would come near the price if each UE had its best SINR everywhere."""
    bands, total_prbs = work.system.band[: work.system.sizes[0].bands], 0.0
    for j in range(len(bands)):
        total_prbs += bands[j].prbs
    for ue in ues:
        best = bands[0].subband
        for j in range(1, len(bands)):
            if work.snr[ue, bands[j].subband] > work.snr[ue, best]:
                best = bands[j].subband
        snr, knee_prbs = max(work.snr[ue, best], _LEAST_SNR), work.knee_prbs[ue, best]
        load_bidder(market, rewards, ue, curve, snr, knee_prbs)
    price = _SCREEN * solve_flat(market, rewards, ues, total_prbs, 0.02, 0.0)[0]
    price = max(price, solve_flat(market, rewards, ues, _OVERBOOKING * total_prbs, 0.02, 0.0)[0])
    for ue in ues:
        bidder, pieces = market.bidder[ue], rewards.piece[ue]
        count = _pieces_above(rewards.ue[ue], pieces, price / bidder.bits_per_prb)
        reach_bits = bits_on(bidder, total_prbs) if count > 1 else 0.0
        while count > 1 and pieces[count - 2].end_bits >= reach_bits:
            count -= 1
        work.taken_pieces[ue] = count


@kernel
def _enrol(work: Selective, curve: Curve, ues: Ints) -> None:
    """Make the UEs with pieces in the working set the system's members."""
    system, sizes = work.system, work.system.sizes[0]
    sizes.members = 0
    for ue in ues:
        if work.taken_pieces[ue] > 0:
            member = system.member[sizes.members]
            member.ue, member.pieces = ue, work.taken_pieces[ue]
            for j in range(sizes.bands):
                pair, subband = system.pair[sizes.members, j], system.band[j].subband
                snr = max(work.snr[ue, subband], _LEAST_SNR)
                knee_prbs = max(work.knee_prbs[ue, subband], _LEAST_KNEE_PRBS)
                pair.snr, knee_prbs = on_curve(curve, snr, knee_prbs)
                pair.top_nats, pair.power_cost = math.log1p(pair.snr), 1 / (pair.snr * knee_prbs)
            sizes.members += 1


@kernel
def _take_more(work: Selective, market: Market, rewards: Rewards, curve: Curve, ues: Ints) -> float:
    """Take in the pieces that pay at the system's prices, and return what they could add."""
    system, sizes = work.system, work.system.sizes[0]
    gain, members, lowest_price = 0.0, 0, math.inf
    for j in range(sizes.bands):
        lowest_price = min(lowest_price, system.band[j].price)
    for ue in ues:
        reward, pieces, taken = rewards.ue[ue], rewards.piece[ue], work.taken_pieces[ue]
        cost = math.inf  # of a bit
        if taken > 0:
            cost = system.bound[system.member[members].offset].dual / sizes.scale
            members += 1
        elif market.bidder[ue].top_price > _SCREEN * lowest_price:
            for j in range(sizes.bands):
                snr = on_curve(curve, work.snr[ue, system.band[j].subband], 1.0)[0]
                cost = min(cost, system.band[j].price / (sizes.scale * math.log1p(snr)))
        gain += surplus(reward, pieces[: reward.pieces], cost)
        gain -= surplus(reward, pieces[:taken], cost)
        work.taken_pieces[ue] = max(taken, _pieces_above(reward, pieces, 0.95 * cost))
    return gain


@kernel
def solve_selective(
    work: Selective,
    market: Market,
    rewards: Rewards,
    curve: Curve,
    ues: Ints,
    goal: Goal,
) -> int:
    """Set these UEs' PRBs and power shares, and return the number of iterations.

    The market's bidders are overwritten.
    """
    screened, tolerance, work_left = goal.screened, goal.tolerance, goal.work_limit
    system, sizes = work.system, work.system.sizes[0]
    sizes.bands, sizes.scale = 0, curve.scale
    for subband in range(len(work.subband_prbs)):
        for ue in ues:
            work.prbs[ue, subband] = work.power[ue, subband] = 0.0
        if work.subband_prbs[subband] > 0:
            band = system.band[sizes.bands]
            band.subband, band.prbs = subband, work.subband_prbs[subband]
            sizes.bands += 1
    best, iterations = 0.0, 0
    for screening in range(_MAX_SCREENINGS + 1 if sizes.bands > 0 else 0):
        screened &= screening < _MAX_SCREENINGS
        if not screened:
            for ue in ues:
                work.taken_pieces[ue] = _pieces_above(rewards.ue[ue], rewards.piece[ue], 0.0)
        elif screening == 0:
            _screen(work, market, rewards, curve, ues)
        _enrol(work, curve, ues)
        size = sizes.members * sizes.bands
        if size == 0:
            break
        answer = (work.prbs, work.power)
        best, steps = optimise(system, rewards, answer, best, 0.7 * tolerance, work_left // size)
        iterations, work_left = iterations + steps, work_left - steps * size
        if not screened or work_left < size:
            break
        bound = dual_bound(system, rewards)
        gain = _take_more(work, market, rewards, curve, ues)
        if gain <= 0.3 * tolerance * best or bound + gain <= (1 + tolerance) * best:
            break
    return iterations
