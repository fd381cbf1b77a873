"""The flat allocator: bisection on the price λ of a PRB.

    maximise Σ f_i(h_i(b_i))   subject to   Σ b_i ≤ B,   least_i ≤ b_i ≤ most_i

At a price, each UE demands the width at which its marginal reward f'·h' falls to that price. The
answer mixes the demands at the two prices that bracket B, which also settles ties. An iteration
costs O(log L) for each UE whose two demands still differ.
"""

import math
from typing import NamedTuple

import numpy as np

from ulsched.allocate.problem import PIECEWISE
from ulsched.allocate.rewards import Piece, Reward, Rewards, smooth_bits, smooth_slope
from ulsched.allocate.solve.curves import Curve, on_curve, sinr_at_margin, sinr_at_share
from ulsched.arrays import Ints, zeros
from ulsched.compile.kernels import kernel
from ulsched.records import Table, new_table

_MAX_ITERATIONS = 100
# The first step away from a likely price, and from the highest. Each further step is squared.
_NEAR_RATIO, _FAR_RATIO = 1.06, 1.5


class Bidder:
    """One UE in the flat solver."""

    scale: float
    snr: float  # s and K, on the plain curve
    knee_prbs: float
    bits_per_prb: float  # up to K
    top_price: float  # at and above which it demands nothing
    least_prbs: float
    most_prbs: float
    drain_prbs: float  # the width that serves the whole queue, or -1 if not known
    dear_prbs: float  # demands at the bracket's high and low prices, and at the one on trial
    cheap_prbs: float
    trial_prbs: float
    prbs: float  # the answer
    chosen: bool  # of the few that can have a grant


class Market(NamedTuple):
    """The flat solver's memory for N UEs."""

    bidder: Table[Bidder]  # (N,)
    undecided: Ints  # (N,)


def new_market(ues: int) -> Market:
    """Return room for this many UEs."""
    return Market(new_table(Bidder, ues), zeros(ues, np.int64))


@kernel
def load_bidder(
    market: Market, rewards: Rewards, ue: int, curve: Curve, snr: float, knee: float
) -> None:
    """Set a UE's channel, leave its width unbounded, and forget the widths of any other."""
    bidder, reward = market.bidder[ue], rewards.ue[ue]
    for piece in range(reward.pieces):
        rewards.piece[ue, piece].end_prbs = -1.0
    bidder.snr, bidder.knee_prbs = on_curve(curve, snr, knee)
    bidder.scale = curve.scale
    bidder.bits_per_prb = curve.scale * math.log1p(bidder.snr)
    bidder.top_price = reward.first_slope * bidder.bits_per_prb if knee > 0 else 0.0
    bidder.least_prbs, bidder.most_prbs, bidder.drain_prbs, bidder.prbs = 0.0, math.inf, -1.0, 0.0


@kernel
def bits_on(bidder: Bidder, prbs: float) -> float:
    """Return h(prbs)."""
    if prbs <= bidder.knee_prbs:
        return prbs * bidder.bits_per_prb
    return prbs * bidder.scale * math.log1p(bidder.snr * bidder.knee_prbs / prbs)


@kernel
def _width_for(bidder: Bidder, bits: float) -> tuple[float, float]:
    """Return the width that carries these bits, which may be infinite, and h' just below it."""
    if bits <= bidder.bits_per_prb * bidder.knee_prbs:
        return bits / bidder.bits_per_prb, bidder.bits_per_prb
    power = bidder.snr * bidder.knee_prbs
    share = bits / (bidder.scale * power)
    if share >= 1 - 1e-9:
        return math.inf, 0.0
    sinr = sinr_at_share(share, bidder.snr)
    return power / sinr, bidder.scale * sinr * (share - 1 / (1 + sinr))


@kernel
def _drain_prbs(bidder: Bidder, reward: Reward) -> float:
    if bidder.drain_prbs < 0:
        bidder.drain_prbs = _width_for(bidder, reward.queue_bits)[0]
    return bidder.drain_prbs


@kernel
def _piecewise_demand(bidder: Bidder, pieces: Table[Piece], count: int, price: float) -> float:
    low, high = 0, count  # ends as the first piece that is not worth serving in full
    while low < high:
        middle = min(2 * low, (low + high) >> 1)  # from the front, where the answer usually is
        piece = pieces[middle]
        worth_it = piece.slope * bidder.bits_per_prb > price
        if worth_it:
            if piece.end_prbs < 0:
                piece.end_prbs, bits_per_prb = _width_for(bidder, piece.end_bits)
                piece.end_price = piece.slope * bits_per_prb
            worth_it = piece.end_price > price
        if worth_it:
            low = middle + 1
        else:
            high = middle
    prbs = pieces[low - 1].end_prbs if low > 0 else 0.0
    if low == count or pieces[low].slope * bidder.bits_per_prb <= price:
        return prbs
    margin = price / (pieces[low].slope * bidder.scale)
    if margin >= bidder.bits_per_prb / bidder.scale - bidder.snr / (1 + bidder.snr):
        return max(prbs, bidder.knee_prbs)
    return max(prbs, bidder.snr * bidder.knee_prbs / sinr_at_margin(margin)[0])


@kernel
def _smooth_demand(bidder: Bidder, reward: Reward, price: float, low: float, high: float) -> float:
    prbs = smooth_bits(reward, price / bidder.bits_per_prb) / bidder.bits_per_prb
    if prbs <= bidder.knee_prbs or high <= bidder.knee_prbs:
        return prbs
    first, last = max(low, bidder.knee_prbs), min(high, _drain_prbs(bidder, reward))
    low, high = 0.0, math.inf  # the widths known to be too narrow and too wide
    prbs = min(max(bidder.trial_prbs, first), last)
    for _ in range(40):  # Newton's method on 1 / (f'·h'), which is nearly straight
        sinr = bidder.snr * bidder.knee_prbs / prbs
        nats, part = math.log1p(sinr), sinr / (1 + sinr)
        slope, bend = smooth_slope(reward, bidder.scale * prbs * nats)
        gain = bidder.scale * (nats - part)
        marginal = slope * gain
        fall = slope * bidder.scale * part * part / prbs - bend * gain * gain
        if marginal > price:
            low = prbs
        else:
            high = prbs
        step = (marginal - price) / fall * max(marginal / price, 1.0)
        following = min(max(prbs + step, first), last)
        if abs(following - prbs) <= 1e-3 * prbs:
            return following
        if not low < following < high:
            following = 0.5 * (max(low, first) + min(high, last))
        prbs = following
    return prbs


@kernel
def demand(
    bidder: Bidder, reward: Reward, pieces: Table[Piece], price: float, low: float, high: float
) -> float:
    """Return the width between `low` and `high` that earns a UE the most above its cost."""
    if price >= bidder.top_price:
        return low
    if price == 0:
        prbs = _drain_prbs(bidder, reward)
    elif reward.kind == PIECEWISE:
        prbs = _piecewise_demand(bidder, pieces, reward.pieces, price)
    else:
        prbs = _smooth_demand(bidder, reward, price, low, high)
    return max(low, min(high, prbs))


@kernel
def solve_flat(
    market: Market, rewards: Rewards, ues: Ints, total_prbs: float, tolerance: float, likely: float
) -> tuple[float, int]:
    """Share PRBs among these UEs, and return the price and the number of iterations.

    Each bidder's `prbs` is set. They earn all but `tolerance` of the optimum. The search starts
    at the price `likely`, unless that is 0.
    """
    bidders, undecided = market.bidder, market.undecided
    count, dear, dear_sum, cheap_sum, least_need = 0, 0.0, 0.0, 0.0, 0.0
    for ue in ues:
        bidder = bidders[ue]
        bidder.dear_prbs = bidder.cheap_prbs = bidder.trial_prbs = bidder.least_prbs
        if bidder.top_price > 0:
            bidder.cheap_prbs = max(bidder.least_prbs, min(bidder.most_prbs, 2 * total_prbs))
            least_need += min(bidder.cheap_prbs, rewards.ue[ue].queue_bits / bidder.bits_per_prb)
            dear = max(dear, bidder.top_price)
            undecided[count] = ue
            count += 1
        dear_sum += bidder.dear_prbs
        cheap_sum += bidder.cheap_prbs

    cheap, price, ratio, iterations = 0.0, dear / _FAR_RATIO, _FAR_RATIO, 0
    if least_need <= total_prbs:
        price = 0.0
    elif 0 < likely < dear:
        price, ratio = likely, _NEAR_RATIO
    while count > 0 and dear_sum < total_prbs and iterations < _MAX_ITERATIONS:
        iterations += 1
        total = dear_sum
        for ue in undecided[:count]:
            bidder = bidders[ue]
            if price >= bidder.top_price:
                bidder.trial_prbs = bidder.dear_prbs
                continue
            reward, pieces = rewards.ue[ue], rewards.piece[ue]
            low, high = bidder.dear_prbs, bidder.cheap_prbs
            bidder.trial_prbs = demand(bidder, reward, pieces, price, low, high)
            total += bidder.trial_prbs - low
        too_cheap = total > total_prbs
        if too_cheap:
            cheap, cheap_sum = price, total
        else:
            dear, dear_sum = price, total
        count = _narrow(bidders, undecided[:count], too_cheap)
        excess, unused = cheap_sum - total_prbs, total_prbs - dear_sum
        gap = (dear - cheap) * excess * unused / (excess + unused)  # bounds the loss
        if dear == 0 or gap <= tolerance * cheap * total_prbs:
            break
        price = min(math.sqrt(cheap) * math.sqrt(dear), cheap * ratio) if cheap else dear / ratio
        ratio = min(ratio * ratio, 1e6)

    mix = 0.0
    if dear > 0 and cheap_sum > dear_sum:
        mix = min(max((total_prbs - dear_sum) / (cheap_sum - dear_sum), 0.0), 1.0)
    for ue in ues:
        bidder = bidders[ue]
        bidder.prbs = bidder.dear_prbs + mix * (bidder.cheap_prbs - bidder.dear_prbs)
    return dear + mix * (cheap - dear), iterations


@kernel
def _narrow(bidders: Table[Bidder], undecided: Ints, too_cheap: bool) -> int:
    """Move one end of the bracket to the trial, and keep the UEs whose demands still differ."""
    count = 0
    for ue in undecided:
        bidder = bidders[ue]
        if too_cheap:
            bidder.cheap_prbs = bidder.trial_prbs
        else:
            bidder.dear_prbs = bidder.trial_prbs
        undecided[count] = ue
        count += bidder.cheap_prbs > bidder.dear_prbs
    return count
