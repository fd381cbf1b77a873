"""Shares the sub-bands greedily, in steps of a few PRBs, keeping each UE's share in one piece.

Each step goes to the UE that earns most from it, in a sub-band that the UE is in or next to. This
is the usual "maximum expansion" for SC-FDMA. The interior-point method finds a better continuous
answer, but scatters it over the band. As real grants the two earn about the same, and this takes a
tenth of the time. docs/performance.md has the figures.
"""

import math
from typing import NamedTuple

from ulsched.allocate.rewards import Rewards, reward_for
from ulsched.allocate.solve.curves import Curve
from ulsched.allocate.solve.selective import Selective
from ulsched.arrays import Floats, Ints, zeros
from ulsched.compile.kernels import kernel
from ulsched.records import Table, new_table

_STEPS_IN_A_SUBBAND = 4
_LEAST_STEPS = 20  # in the whole band
_LEAST_PRBS = 1e-6  # less than this is a rounding error


class Grower:
    """One UE's share so far, and its best next step."""

    first_subband: int  # those that it may grow into
    last_subband: int
    power: float  # that its share would take at the PSD limit, over the UE's peak
    nats: float  # that its share would carry at that limit
    bits: float
    value: float
    step_subband: int
    step_prbs: float
    step_gain: float  # for each PRB; 0 if no step earns anything


class Growth(NamedTuple):
    """The memory for N UEs on M sub-bands."""

    ue: Table[Grower]  # (N,)
    prb_nats: Floats  # (N, M) at the PSD limit
    left_prbs: Floats  # (M,)


def new_growth(ues: int, subbands: int) -> Growth:
    """Return room for this many UEs and sub-bands."""
    return Growth(new_table(Grower, ues), zeros((ues, subbands)), zeros(subbands))


@kernel
def grow_shares(growth: Growth, work: Selective, rewards: Rewards, curve: Curve, ues: Ints) -> None:
    """Set these UEs' PRBs in the posed problem."""
    subbands, total_prbs = len(work.subband_prbs), 0.0
    for subband in range(subbands):
        growth.left_prbs[subband] = work.subband_prbs[subband]
        total_prbs += work.subband_prbs[subband]
    step_prbs = max(total_prbs / max(_STEPS_IN_A_SUBBAND * subbands, _LEAST_STEPS), 1.0)
    for ue in ues:
        own = growth.ue[ue]
        own.first_subband, own.last_subband = 0, subbands - 1
        own.power = own.nats = own.bits = own.value = 0.0
        for subband in range(subbands):
            work.prbs[ue, subband] = 0.0
            growth.prb_nats[ue, subband] = math.log(1 + work.snr[ue, subband] / curve.gap)
        _find_step(growth, work, rewards, curve, ue, step_prbs)
    while True:
        best, best_gain = -1, 0.0
        for ue in ues:
            if growth.ue[ue].step_gain > best_gain:
                best, best_gain = ue, growth.ue[ue].step_gain
        if best < 0:
            return
        if growth.left_prbs[growth.ue[best].step_subband] > _LEAST_PRBS:  # else others filled it
            _take_step(growth, work, rewards, curve, best)
        _find_step(growth, work, rewards, curve, best, step_prbs)


@kernel
def _bits_with(
    growth: Growth, work: Selective, curve: Curve, ue: int, subband: int, prbs: float
) -> float:
    """Return what the UE's share would carry with these further PRBs."""
    own = growth.ue[ue]
    power = own.power + prbs / work.knee_prbs[ue, subband]
    if power <= 1:
        return curve.scale * (own.nats + prbs * growth.prb_nats[ue, subband])
    nats = 0.0
    for each in range(own.first_subband, own.last_subband + 1):
        each_prbs = work.prbs[ue, each] + (prbs if each == subband else 0.0)
        if each_prbs > 0:
            nats += each_prbs * math.log(1 + work.snr[ue, each] / curve.gap / power)
    return curve.scale * nats


@kernel
def _find_step(
    growth: Growth, work: Selective, rewards: Rewards, curve: Curve, ue: int, step_prbs: float
) -> None:
    own, reward = growth.ue[ue], rewards.ue[ue]
    own.step_gain, prb_bits = 0.0, 0.0
    for subband in range(own.first_subband, own.last_subband + 1):
        if growth.left_prbs[subband] > _LEAST_PRBS and work.snr[ue, subband] > 0:
            prbs = min(step_prbs, growth.left_prbs[subband])
            here = (_bits_with(growth, work, curve, ue, subband, prbs) - own.bits) / prbs
            if here > prb_bits:
                prb_bits, own.step_subband, own.step_prbs = here, subband, prbs
    if prb_bits > 0 and own.bits < reward.queue_bits:
        own.step_prbs = min(own.step_prbs, max((reward.queue_bits - own.bits) / prb_bits, 1.0))
        value = reward_for(reward, rewards.piece[ue], own.bits + prb_bits * own.step_prbs)
        own.step_gain = (value - own.value) / own.step_prbs


@kernel
def _take_step(growth: Growth, work: Selective, rewards: Rewards, curve: Curve, ue: int) -> None:
    own = growth.ue[ue]
    subband = own.step_subband
    prbs = min(own.step_prbs, growth.left_prbs[subband])
    own.bits = _bits_with(growth, work, curve, ue, subband, prbs)
    own.value = reward_for(rewards.ue[ue], rewards.piece[ue], own.bits)
    if own.power == 0:
        own.first_subband = own.last_subband = subband
    own.first_subband = max(min(own.first_subband, subband - 1), 0)
    own.last_subband = min(max(own.last_subband, subband + 1), len(growth.left_prbs) - 1)
    own.power += prbs / work.knee_prbs[ue, subband]
    own.nats += prbs * growth.prb_nats[ue, subband]
    work.prbs[ue, subband] += prbs
    growth.left_prbs[subband] -= prbs
