"""The three rewards, in the form that the solvers and the packer read."""

import math
from typing import NamedTuple

from ulsched.allocate.problem import PIECEWISE, QUEUE, Problem
from ulsched.arrays import Ints
from ulsched.compile.kernels import kernel
from ulsched.records import Grid, Table, new_grid, new_table

_LEAST_AVERAGE_BITS = 1e-6  # keeps the utility's slope finite for a UE that was never served


class Reward:
    """One UE's reward."""

    kind: int
    pieces: int  # 1 for a smooth reward
    queue_bits: float  # beyond which nothing is earned; 0 if nothing ever is
    first_slope: float  # per bit, at 0 bits, weight included
    growth: float  # UTILITY: the slope at r bits is first_slope·(1 + growth·r)^−fairness
    fairness: float


class Piece:
    """One linear piece of a reward."""

    end_bits: float
    slope: float  # above 0, weight included
    end_value: float
    end_prbs: float  # the flat solver's notes: the width that serves end_bits, or -1 if not known,
    end_price: float  # and the reward per PRB just before it


class Rewards(NamedTuple):
    """The rewards of N UEs, of up to L pieces."""

    ue: Table[Reward]  # (N,)
    piece: Grid[Piece]  # (N, L)


def new_rewards(ues: int, pieces: int) -> Rewards:
    """Return room for this many UEs and pieces."""
    return Rewards(new_table(Reward, ues), new_grid(Piece, ues, max(pieces, 1)))


@kernel
def load_rewards(rewards: Rewards, problem: Problem, ues: Ints) -> None:
    """Read these UEs' rewards, leaving out pieces that are empty or earn nothing."""
    for ue in ues:
        reward, weight = rewards.ue[ue], problem.weight[ue]
        reward.kind, reward.queue_bits = problem.kind[ue], problem.queue_bits[ue]
        reward.pieces = 0 if reward.kind == PIECEWISE else 1
        if reward.kind == PIECEWISE:
            bits = value = 0.0
            for index in range(problem.piece_count[ue]):
                end_bits = min(problem.piece_end_bits[ue, index], problem.most_bits[ue])
                slope = weight * problem.piece_slope[ue, index]
                if end_bits > bits and slope > 0:
                    value += slope * (end_bits - bits)
                    bits = end_bits
                    piece = rewards.piece[ue, reward.pieces]
                    piece.end_bits, piece.slope, piece.end_value = bits, slope, value
                    reward.pieces += 1
            reward.queue_bits, reward.first_slope = bits, rewards.piece[ue, 0].slope
        elif reward.kind == QUEUE:
            reward.first_slope = weight * reward.queue_bits
        else:
            smoothing, reward.fairness = problem.smoothing[ue], problem.fairness[ue]
            kept_bits = max((1 - smoothing) * problem.average_bits[ue], _LEAST_AVERAGE_BITS)
            reward.growth = smoothing / kept_bits
            reward.first_slope = weight / _power(kept_bits, reward.fairness)
        reward.queue_bits = min(reward.queue_bits, problem.most_bits[ue])
        if not (reward.queue_bits > 0 and 0 < reward.first_slope < math.inf):
            reward.queue_bits = reward.first_slope = 0.0


@kernel
def _power(base: float, exponent: float) -> float:
    return base if exponent == 1 else base**exponent


@kernel
def reward_for(reward: Reward, pieces: Table[Piece], bits: float) -> float:
    """Return what serving this many bits earns."""
    bits = min(bits, reward.queue_bits)
    if not bits > 0:
        return 0.0
    if reward.kind == PIECEWISE:
        index = 0
        while pieces[index].end_bits < bits:
            index += 1
        piece = pieces[index]
        return piece.end_value - piece.slope * (piece.end_bits - bits)
    if reward.kind == QUEUE:
        return reward.first_slope * bits * (1 - 0.5 * bits / reward.queue_bits)
    gain = math.log1p(reward.growth * bits)
    if reward.fairness != 1:
        gain = math.expm1((1 - reward.fairness) * gain) / (1 - reward.fairness)
    return reward.first_slope * gain / reward.growth


@kernel
def smooth_slope(reward: Reward, bits: float) -> tuple[float, float]:
    """Return the first and second derivatives of a QUEUE or UTILITY reward."""
    if reward.kind == QUEUE:
        bend = -reward.first_slope / reward.queue_bits
        return reward.first_slope + bend * bits, bend
    grown = 1 + reward.growth * bits
    slope = reward.first_slope / _power(grown, reward.fairness)
    return slope, -slope * reward.fairness * reward.growth / grown


@kernel
def smooth_bits(reward: Reward, slope: float) -> float:
    """Return how many bits of a QUEUE or UTILITY reward each earn more than `slope`."""
    if slope >= reward.first_slope:
        return 0.0
    if reward.kind == QUEUE:
        return reward.queue_bits * (1 - slope / reward.first_slope)
    grown = _power(reward.first_slope / slope, 1 / reward.fairness)
    return min((grown - 1) / reward.growth, reward.queue_bits)


@kernel
def surplus(reward: Reward, pieces: Table[Piece], cost: float) -> float:
    """Return the most that these pieces earn above `cost` for each bit. A smooth reward has one."""
    if len(pieces) == 0 or cost >= reward.first_slope:
        return 0.0
    if reward.kind != PIECEWISE:
        bits = smooth_bits(reward, cost)
        return reward_for(reward, pieces, bits) - cost * bits
    last = 0
    while last + 1 < len(pieces) and pieces[last + 1].slope > cost:
        last += 1
    return pieces[last].end_value - cost * pieces[last].end_bits
