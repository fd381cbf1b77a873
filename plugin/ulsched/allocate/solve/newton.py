"""The Newton step of the selective problem, by blocks.

With rates in nats, t the served part of each reward piece, and c = ln(1 + s):

    maximise    Σ_il f_il(t_il)
    subject to  Σ_l t_il ≤ Σ_j r_ij                              (multiplier w_i)
                Σ_j b_ij·(exp(r_ij / b_ij) − 1) / (s_ij·K_ij) ≤ 1   (μ_i: peak power)
                0 ≤ r_ij ≤ c_ij·b_ij,   0 ≤ t_il ≤ size_il          (the PSD limit; the pieces)
                Σ_i b_ij = B_j                                   (λ_j)

A UE's block of the Hessian is a 2 × 2 matrix for each sub-band, a number for each piece, and one
rank-one term for each of its first two constraints. The inversion lemma reduces the block to a
2 × 2 system for (w, μ), and eliminating that leaves an M × M system for λ. A step costs
O(N·(L + M²) + M³).

The point is held as the slacks of its inequalities. From its `offset` on, a UE has those of its
first two constraints, (r, c·b − r) for each sub-band, and (t, size − t) for each piece.
"""

import math
from typing import NamedTuple

import numpy as np

from ulsched.allocate.problem import PIECEWISE
from ulsched.allocate.rewards import Piece, Reward, Rewards, smooth_slope
from ulsched.arrays import Floats
from ulsched.compile.kernels import kernel
from ulsched.records import Grid, Table, new_grid, new_table


class Sizes:
    """How much of the system is in use."""

    members: int
    bands: int
    bounds: int
    scale: float


class Member:
    """A UE that takes part."""

    ue: int
    pieces: int
    offset: int
    nats: float  # Σ r
    power: float  # as a share of the peak; may exceed 1 before the end
    rate_residual: float
    inverse_ww: float  # of the 2 × 2 system for (w, μ)
    inverse_wm: float
    inverse_mm: float
    base_w: float  # its solution at λ = 0
    base_m: float


class Pair:
    """A UE in a sub-band."""

    snr: float
    top_nats: float  # c
    power_cost: float  # 1 / (s·K)
    prbs: float
    power: float
    inverse_rr: float  # of the 2 × 2 block for (r, b)
    inverse_rb: float
    inverse_bb: float
    power_r: float  # that inverse times the gradient of power
    power_b: float
    base_r: float  # the step at w = μ = λ = 0
    base_b: float


class Band:
    """A sub-band that takes part."""

    subband: int
    prbs: float
    unused_prbs: float
    price: float


class Bound:
    """One inequality."""

    slack: float
    dual: float
    per_slack: float  # the inverses of these two
    per_dual: float
    ratio: float  # dual / slack
    pull: float  # the wanted product of the two, over the slack
    step: float
    dual_step: float
    slope: float  # for a piece's lower bound: f'(t), and the inverse of its diagonal entry
    give: float


class System(NamedTuple):
    """A point of the problem, for the UEs and sub-bands that take part, and its Newton system."""

    sizes: Table[Sizes]  # (1,)
    member: Table[Member]  # (N,)
    pair: Grid[Pair]  # (N, M) by member and band
    band: Table[Band]  # (M,)
    bound: Table[Bound]  # (N·(2 + 2M + 2L),)
    matrix: Floats  # (M, M) its lower triangle


def new_system(ues: int, subbands: int, pieces: int) -> System:
    """Return room for this many UEs, sub-bands and pieces."""
    return System(
        new_table(Sizes, 1),
        new_table(Member, ues),
        new_grid(Pair, ues, subbands),
        new_table(Band, subbands),
        new_table(Bound, ues * 2 * (1 + subbands + max(pieces, 1))),
        np.zeros((subbands, subbands)),
    )


@kernel
def factor(system: System, rewards: Rewards) -> None:
    """Evaluate the point, and factor its Newton system."""
    sizes, matrix = system.sizes[0], system.matrix
    for j in range(sizes.bands):
        system.band[j].unused_prbs = system.band[j].prbs
        for k in range(j + 1):
            matrix[j, k] = 0.0
    for index in range(sizes.members):
        member, pairs = system.member[index], system.pair[index]
        bounds = system.bound[member.offset :]
        reward, pieces = rewards.ue[member.ue], rewards.piece[member.ue]
        _invert_block(member, pairs[: sizes.bands], bounds, reward, pieces, sizes.scale)
        for j in range(sizes.bands):
            pair = pairs[j]
            system.band[j].unused_prbs -= pair.prbs
            via_w = member.inverse_ww * pair.inverse_rb - member.inverse_wm * pair.power_b
            via_m = member.inverse_wm * pair.inverse_rb - member.inverse_mm * pair.power_b
            matrix[j, j] += pair.inverse_bb
            for k in range(j + 1):
                matrix[j, k] -= via_w * pairs[k].inverse_rb - via_m * pairs[k].power_b
    for j in range(sizes.bands):  # Cholesky, with each diagonal entry inverted
        for k in range(j + 1):
            entry = matrix[j, k]
            for inner in range(k):
                entry -= matrix[j, inner] * matrix[k, inner]
            if k < j:
                matrix[j, k] = entry * matrix[k, k]
            else:
                matrix[j, j] = 1 / math.sqrt(entry) if entry > 0 else 0.0


@kernel
def _invert_block(
    member: Member,
    pairs: Table[Pair],
    bounds: Table[Bound],
    reward: Reward,
    pieces: Table[Piece],
    scale: float,
) -> None:
    power_price = bounds[1].dual
    ww, wm, mm = 1 / bounds[0].ratio, 0.0, 1 / bounds[1].ratio
    nats = power = served = 0.0
    for j in range(len(pairs)):
        pair, rate, room = pairs[j], bounds[2 + 2 * j], bounds[3 + 2 * j]
        top = pair.top_nats
        pair.prbs = (rate.slack + room.slack) / top
        per_prb = 1 / pair.prbs
        density, below_top = rate.slack * per_prb, room.slack * per_prb
        sinr = math.exp(density) - 1 if density > 1e-4 else density * (1 + 0.5 * density)
        pair.power = pair.power_cost * pair.prbs * sinr
        nats, power = nats + rate.slack, power + pair.power
        by_r = pair.power_cost * (1 + sinr)
        by_b = pair.power_cost * sinr - density * by_r
        bend = power_price * by_r * per_prb
        bb = bend * density * density + room.ratio * top * top
        inverse = 1 / (rate.ratio * bb + bend * room.ratio * below_top * below_top)
        pair.inverse_rr = bb * inverse
        pair.inverse_rb = (bend * density + room.ratio * top) * inverse
        pair.inverse_bb = (bend + rate.ratio + room.ratio) * inverse
        pair.power_r = pair.inverse_rr * by_r + pair.inverse_rb * by_b
        pair.power_b = pair.inverse_rb * by_r + pair.inverse_bb * by_b
        ww, wm = ww + pair.inverse_rr, wm - pair.power_r
        mm += by_r * pair.power_r + by_b * pair.power_b
    for piece in range(member.pieces):
        lower, upper = bounds[2 * (1 + len(pairs) + piece)], bounds[3 + 2 * (len(pairs) + piece)]
        slope, bend = pieces[piece].slope, 0.0
        if reward.kind != PIECEWISE:
            slope, bend = smooth_slope(reward, scale * lower.slack)
        lower.slope = slope * scale
        lower.give = 1 / (lower.ratio + upper.ratio - bend * scale * scale)
        ww, served = ww + lower.give, served + lower.slack
    inverse = 1 / max(ww * mm - wm * wm, 1e-15 * ww * mm)
    member.inverse_ww, member.inverse_wm = mm * inverse, -wm * inverse
    member.inverse_mm = ww * inverse
    member.nats, member.power, member.rate_residual = nats, power, nats - served - bounds[0].slack


@kernel
def find_step(system: System) -> None:
    """Set each bound's `step` towards its `pull`, and each band's new price."""
    sizes, matrix, bands = system.sizes[0], system.matrix, system.band[: system.sizes[0].bands]
    for j in range(len(bands)):
        bands[j].price = -bands[j].unused_prbs
    for index in range(sizes.members):
        member = system.member[index]
        _eliminate(member, system.pair[index], system.bound[member.offset :], bands)
    for j in range(len(bands)):
        for k in range(j):
            bands[j].price -= matrix[j, k] * bands[k].price
        bands[j].price *= matrix[j, j]
    for j in range(len(bands) - 1, -1, -1):
        for k in range(j + 1, len(bands)):
            bands[j].price -= matrix[k, j] * bands[k].price
        bands[j].price *= matrix[j, j]
    for index in range(sizes.members):
        member = system.member[index]
        _substitute(member, system.pair[index], system.bound[member.offset :], bands)


@kernel
def _eliminate(
    member: Member, pairs: Table[Pair], bounds: Table[Bound], bands: Table[Band]
) -> None:
    """Add one UE's part to the right-hand side of the system for λ."""
    for_w = bounds[0].pull / bounds[0].ratio - member.rate_residual
    for_m = bounds[1].pull / bounds[1].ratio + member.power + bounds[1].slack - 1
    for j in range(len(bands)):
        pair, room_pull = pairs[j], bounds[3 + 2 * j].pull
        on_r, on_b = bounds[2 + 2 * j].pull - room_pull, pair.top_nats * room_pull
        pair.base_r = pair.inverse_rr * on_r + pair.inverse_rb * on_b
        pair.base_b = pair.inverse_rb * on_r + pair.inverse_bb * on_b
        for_w -= pair.base_r
        for_m += pair.power_r * on_r + pair.power_b * on_b
    for piece in range(member.pieces):
        lower, upper = bounds[2 * (1 + len(bands) + piece)], bounds[3 + 2 * (len(bands) + piece)]
        for_w += (lower.slope + lower.pull - upper.pull) * lower.give
    w = member.base_w = member.inverse_ww * for_w + member.inverse_wm * for_m
    mu = member.base_m = member.inverse_wm * for_w + member.inverse_mm * for_m
    for j in range(len(bands)):
        bands[j].price += pairs[j].base_b + pairs[j].inverse_rb * w - pairs[j].power_b * mu


@kernel
def _substitute(
    member: Member, pairs: Table[Pair], bounds: Table[Bound], bands: Table[Band]
) -> None:
    """Find one UE's step, given λ."""
    for_w = for_m = 0.0
    for j in range(len(bands)):
        for_w += pairs[j].inverse_rb * bands[j].price
        for_m -= pairs[j].power_b * bands[j].price
    w = member.base_w + member.inverse_ww * for_w + member.inverse_wm * for_m
    mu = member.base_m + member.inverse_wm * for_w + member.inverse_mm * for_m
    bounds[0].step = (bounds[0].pull - w) / bounds[0].ratio
    bounds[1].step = (bounds[1].pull - mu) / bounds[1].ratio
    for j in range(len(bands)):
        pair, price = pairs[j], bands[j].price
        rate = pair.base_r + pair.inverse_rr * w - pair.power_r * mu - pair.inverse_rb * price
        prbs = pair.base_b + pair.inverse_rb * w - pair.power_b * mu - pair.inverse_bb * price
        bounds[2 + 2 * j].step, bounds[3 + 2 * j].step = rate, pair.top_nats * prbs - rate
    for piece in range(member.pieces):
        lower, upper = bounds[2 * (1 + len(bands) + piece)], bounds[3 + 2 * (len(bands) + piece)]
        lower.step = (lower.slope + lower.pull - upper.pull - w) * lower.give
        upper.step = -lower.step
