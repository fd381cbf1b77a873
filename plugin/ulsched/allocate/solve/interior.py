"""A primal-dual interior-point method, with Mehrotra's corrector, on the system of newton.py.

It stops when a dual bound proves the answer close enough, or when its counted work runs out. Any
iterate becomes feasible once each UE's power is scaled down to its peak; the best is kept.
"""

import math

from ulsched.allocate.problem import PIECEWISE
from ulsched.allocate.rewards import Piece, Reward, Rewards, reward_for, surplus
from ulsched.allocate.solve.newton import Bound, Member, Pair, System, factor, find_step
from ulsched.arrays import Floats
from ulsched.compile.kernels import kernel
from ulsched.records import Table

_MAX_ITERATIONS = 200
_TO_BOUNDARY = 0.99


@kernel
def _start_member(
    member: Member,
    pairs: Table[Pair],
    bounds: Table[Bound],
    reward: Reward,
    pieces: Table[Piece],
    scale: float,
) -> None:
    """Set a UE's slacks strictly inside its constraints, on the PRBs that its pairs hold."""
    full_power = nats = 0.0
    for j in range(len(pairs)):
        full_power += pairs[j].prbs * pairs[j].snr * pairs[j].power_cost
    share = 0.5 / max(full_power, 1.0)  # of the PSD limit
    for j in range(len(pairs)):
        pair = pairs[j]
        rate = pair.prbs * min(math.log1p(share * pair.snr), 0.7 * pair.top_nats)
        bounds[2 + 2 * j].slack, bounds[3 + 2 * j].slack = rate, pair.prbs * pair.top_nats - rate
        nats += rate
    bounds[0].slack, bounds[1].slack, start_bits = nats, 1 - share * full_power, 0.0
    for piece in range(member.pieces):
        end_bits = pieces[piece].end_bits if reward.kind == PIECEWISE else reward.queue_bits
        size, start_bits = (end_bits - start_bits) / scale, end_bits
        served = 0.5 * min(size, nats / member.pieces)
        at = 2 * (1 + len(pairs) + piece)
        bounds[at].slack, bounds[at + 1].slack = served, size - served
        bounds[0].slack -= served


@kernel
def _start(system: System, rewards: Rewards) -> None:
    """Share each band equally, and centre the duals on a rough bound of the optimum."""
    sizes, offset, rough = system.sizes[0], 0, 0.0
    for index in range(sizes.members):
        member, pairs = system.member[index], system.pair[index]
        reward, pieces = rewards.ue[member.ue], rewards.piece[member.ue]
        member.offset = offset
        for j in range(sizes.bands):
            pairs[j].prbs = system.band[j].prbs / sizes.members
        bounds = system.bound[offset:]
        _start_member(member, pairs[: sizes.bands], bounds, reward, pieces, sizes.scale)
        rough += reward_for(reward, pieces, 4 * sizes.scale * bounds[0].slack)
        offset += 2 * (1 + sizes.bands + member.pieces)
    sizes.bounds = offset
    for index in range(offset):
        bound = system.bound[index]
        bound.dual = rough / offset / bound.slack
        bound.step = bound.dual_step = 0.0


@kernel
def _advance(bounds: Table[Bound], length: float) -> float:
    """Take the step, aim the next at the boundary, and return the sum of slack times dual."""
    total = 0.0
    for index in range(len(bounds)):
        bound = bounds[index]
        bound.slack += length * bound.step
        bound.dual += length * bound.dual_step
        bound.per_slack, bound.per_dual = 1 / bound.slack, 1 / bound.dual
        bound.ratio, bound.pull = bound.dual * bound.per_slack, 0.0
        total += bound.slack * bound.dual
    return total


@kernel
def _longest_step(bounds: Table[Bound]) -> tuple[float, float]:
    """Set the duals' steps. Return the length that reaches a boundary, and Σ step·dual_step."""
    fastest, cross = 1e-9, 0.0
    for index in range(len(bounds)):
        bound = bounds[index]
        bound.dual_step = bound.pull - bound.dual - bound.ratio * bound.step
        speed = max(-bound.step * bound.per_slack, -bound.dual_step * bound.per_dual)
        fastest = speed if speed > fastest else fastest
        cross += bound.step * bound.dual_step
    return 1 / fastest, cross


@kernel
def _feasible_value(system: System, rewards: Rewards) -> float:
    sizes, value = system.sizes[0], 0.0
    for index in range(sizes.members):
        member = system.member[index]
        bits = sizes.scale * member.nats / max(member.power, 1.0)
        value += reward_for(rewards.ue[member.ue], rewards.piece[member.ue], bits)
    for j in range(sizes.bands):  # rounding errors can overfill a band
        value /= max(1.0, 1 - system.band[j].unused_prbs / system.band[j].prbs)
    return value


@kernel
def _keep(system: System, prbs: Floats, power: Floats) -> None:
    sizes = system.sizes[0]
    for j in range(sizes.bands):
        band = system.band[j]
        fit = min(1.0, band.prbs / (band.prbs - band.unused_prbs))
        for index in range(sizes.members):
            member, pair = system.member[index], system.pair[index, j]
            prbs[member.ue, band.subband] = fit * pair.prbs
            power[member.ue, band.subband] = pair.power / max(member.power, 1.0)


@kernel
def dual_bound(system: System, rewards: Rewards) -> float:
    """Bound the members' optimum from their (w, μ), and set the prices that prove it."""
    sizes, bound = system.sizes[0], 0.0
    for j in range(sizes.bands):
        system.band[j].price = 0.0
    for index in range(sizes.members):
        member = system.member[index]
        w, mu = system.bound[member.offset].dual, system.bound[member.offset + 1].dual
        reward, pieces = rewards.ue[member.ue], rewards.piece[member.ue]
        bound += mu + surplus(reward, pieces[: member.pieces], w / sizes.scale)
        for j in range(sizes.bands):
            pair, band = system.pair[index, j], system.band[j]
            if w * pair.top_nats > band.price:
                sinr = min(max(w / (mu * pair.power_cost) - 1, 0.0), pair.snr)
                nats = math.log1p(sinr) if sinr < pair.snr else pair.top_nats
                band.price = max(band.price, w * nats - mu * pair.power_cost * sinr)
    for j in range(sizes.bands):
        bound += system.band[j].price * system.band[j].prbs
    return bound


@kernel
def optimise(
    system: System,
    rewards: Rewards,
    answer: tuple[Floats, Floats],
    to_beat: float,
    tolerance: float,
    max_iterations: int,
) -> tuple[float, int]:
    """Solve for the members. Return the best value and the number of iterations.

    `answer`, PRBs and power shares by UE and sub-band, is written only by a point worth more than
    `to_beat`.
    """
    _start(system, rewards)
    bounds, best, length, iterations = system.bound[: system.sizes[0].bounds], to_beat, 0.0, 0
    while True:
        gap = _advance(bounds, length)
        factor(system, rewards)
        value = _feasible_value(system, rewards)
        if value > best:
            best = value
            _keep(system, answer[0], answer[1])
        if iterations >= min(max_iterations, _MAX_ITERATIONS) or not gap > 1e-13 * best:
            break
        if gap < 4 * tolerance * best and dual_bound(system, rewards) < (1 + tolerance) * best:
            break
        iterations += 1
        find_step(system)
        length, cross = _longest_step(bounds)
        length = min(length, 1.0)
        shrink = max(1 - length + length * length * cross / gap, 0.0)
        target = min(max(shrink**3, 0.01), 1.0) * gap / len(bounds)
        for index in range(len(bounds)):
            bound = bounds[index]
            bound.pull = (target - length * bound.step * bound.dual_step) * bound.per_slack
        find_step(system)
        length = min(_TO_BOUNDARY * _longest_step(bounds)[0], 1.0)
    return best, iterations
