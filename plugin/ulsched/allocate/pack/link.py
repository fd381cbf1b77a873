"""The MCS and block of a grant, given where it lies and how wide it is.

Each SINR here is already less the margin that cell/link_adaptation.py chose.

A grant has one PSD: the UE's lowest limit, or less if its power does not cover the width. Sub-bands
combine as the mean of (1 + SINR)^−½, which lets a fade cost more than a peak gains.
"""

import math
from collections.abc import Iterable

import numpy as np

from ulsched.allocate.problem import Limits, Problem
from ulsched.allocate.solve.curves import CURVES, Curve
from ulsched.arrays import Bools, Floats, Ints
from ulsched.compile.kernels import kernel
from ulsched.lte.blocks import BLOCK_BYTES, MAX_MCS, VALID_PRBS, WIDTH_INDEX
from ulsched.lte.mcs import highest_mcs, lowest_mcs, required_sinr
from ulsched.records import Table

SAFE_MARGIN = 16.0  # 12 dB rides out a neighbour cell's bursts; beyond it, more buys little
_GRID = 2.0**44
_TYPICAL_PRBS = 10
_BITS_PER_PRB = np.mean(
    [8 * BLOCK_BYTES[prbs] / prbs for prbs in (6, 8, 9, 10, 12, 15, 16)], axis=0
)
_CURVE_SNR = CURVES["lte"][1] * np.expm1(_BITS_PER_PRB / CURVES["lte"][0])  # by MCS


class LinkLimits:
    """One UE's channel and limits."""

    snr: float  # at the PSD limit, over the whole band
    floor_snr: float  # for a UE in a deep fade, the SINR that it is treated as having; else 0
    knee_prbs: float
    max_mcs: int
    max_prbs: int
    overhead_bytes: int
    min_bytes: int
    mandatory_bytes: int
    wanted_bytes: int  # the block that would leave nothing to send
    narrowest_prbs: int  # that carries a useful block
    room_prbs: int  # the widest open stretch that it may use
    mandatory_prbs: int  # set aside in this subframe
    uneven: bool  # its sub-bands differ
    pinned: bool  # it matters where its grant lies
    yielding: float  # these two are as in `Limits`
    may_widen: bool
    has_data: bool
    served: bool


@kernel
def sinr_term(snr: float) -> float:
    """Return what is averaged over a grant's PRBs, rounded so that its sums are exact."""
    return (math.floor(_GRID / math.sqrt(1 + snr)) + 1) / _GRID


@kernel
def effective_snr(term_sum: float, prbs: float) -> float:
    """Return the flat SINR that does as well as these PRBs."""
    root = prbs / term_sum
    return root * root - 1


@kernel
def sinr_on(link: LinkLimits, snr: float, prbs: int) -> float:
    """Return a grant's SINR, given that of its PRBs at the PSD limit."""
    return max(snr, link.floor_snr) * min(1.0, link.knee_prbs / prbs)


@kernel
def on_staircase(link: LinkLimits, curve: Curve, snr: float) -> tuple[float, float]:
    """Return the SINR and knee at which the LTE curve has the rate of the UE's real MCS.

    The curve is up to 20% off the staircase, which would decide between UEs of similar reward.
    """
    snr = max(snr, link.floor_snr)
    mcs = highest_mcs(min(max(int(link.knee_prbs), 1), _TYPICAL_PRBS), snr, link.max_mcs)
    if mcs < 0 or curve.ceiling == math.inf:
        return snr, link.knee_prbs
    return _CURVE_SNR[mcs], link.knee_prbs * snr / _CURVE_SNR[mcs]


@kernel
def capacity_bytes(link: LinkLimits, snr: float, prbs: int) -> int:
    """Return the largest block that decodes on a valid width and that the UE may get, or 0."""
    mcs = highest_mcs(prbs, sinr_on(link, snr, prbs), link.max_mcs)
    size = int(BLOCK_BYTES[prbs, mcs]) if mcs >= 0 else 0
    return size if size >= link.min_bytes else 0


@kernel
def width_for(link: LinkLimits, snr: float, size_bytes: int, most_prbs: int) -> tuple[int, int]:
    """Return the narrowest grant that holds this block, or else the largest: PRBs and bytes."""
    best_prbs = best_bytes = 0
    for index in range(WIDTH_INDEX[most_prbs] + 1):
        prbs = VALID_PRBS[index]
        size = capacity_bytes(link, snr, prbs)
        if size > best_bytes:
            best_prbs, best_bytes = prbs, size
            if size >= size_bytes:
                break
        elif size == 0 and best_bytes > 0:
            break  # the power is spread too thin
    return best_prbs, best_bytes


@kernel
def choose_mcs(link: LinkLimits, snr: float, prbs: int) -> int:
    """Return the MCS for a grant with some capacity.

    Room to spare lowers it. Too little room raises it into the UE's margin, if all then fits.
    """
    sinr = sinr_on(link, snr, prbs)
    highest = highest_mcs(prbs, sinr, link.max_mcs)
    if BLOCK_BYTES[prbs, highest] >= link.wanted_bytes:
        safe = highest_mcs(prbs, sinr / SAFE_MARGIN, link.max_mcs)
        return max(lowest_mcs(prbs, link.wanted_bytes), safe)
    if link.yielding > 1:
        boldest = highest_mcs(prbs, sinr_on(link, snr * link.yielding, prbs), link.max_mcs)
        if BLOCK_BYTES[prbs, boldest] >= link.wanted_bytes:
            return lowest_mcs(prbs, link.wanted_bytes)
    return lowest_mcs(prbs, int(BLOCK_BYTES[prbs, highest]))


@kernel
def _find_narrowest(link: LinkLimits, most_prbs: int) -> None:
    """Find the narrowest useful grant. If none decodes, count on HARQ for the likeliest."""
    useful_bytes = max(link.min_bytes, 2 * link.overhead_bytes, 1)
    link.floor_snr = 0.0
    link.narrowest_prbs, size = width_for(link, link.snr, useful_bytes, most_prbs)
    if size >= useful_bytes:
        return
    least_snr = math.inf
    for index in range(WIDTH_INDEX[most_prbs] + 1):
        prbs = VALID_PRBS[index]
        mcs = lowest_mcs(prbs, useful_bytes)
        if mcs <= link.max_mcs:
            snr = required_sinr(prbs, mcs) * max(1.0, prbs / link.knee_prbs) * (1 + 1e-9)
            if snr < least_snr:
                least_snr, link.narrowest_prbs, link.floor_snr = snr, prbs, snr
        if mcs == 0:
            break


@kernel
def _keep_to_allowed(link: LinkLimits, channel: tuple[Floats, Floats, Ints], barred: Bools) -> int:
    """Judge a UE's SINR by the PRBs that it may use, and return their longest stretch."""
    snr, knee_prbs, subband_of_prb = channel
    allowed, longest, length, total = 0, 0, 0, 0.0
    for prb in range(len(barred)):
        length = 0 if barred[prb] else length + 1
        longest = max(longest, length)
        if length > 0 and link.uneven:
            subband = subband_of_prb[prb]
            total += sinr_term(snr[subband] * knee_prbs[subband] / link.knee_prbs)
            allowed += 1
    if allowed > 0:
        link.snr = effective_snr(total, float(allowed))
    return longest


@kernel
def load_links(
    links: Table[LinkLimits], problem: Problem, limits: Limits, count: int, most_prbs: int
) -> None:
    """Read the channel and limits of the first `count` UEs."""
    load_listed_links(links, problem, limits, range(count), most_prbs)


@kernel
def load_listed_links(
    links: Table[LinkLimits], problem: Problem, limits: Limits, ues: Iterable[int], most_prbs: int
) -> None:
    """Read these UEs' channels and limits."""
    subbands = problem.snr.shape[1]
    for ue in ues:
        link = links[ue]
        link.snr, link.knee_prbs = problem.snr[ue, 0], problem.full_power_prbs[ue, 0]
        link.uneven = link.served = False
        for subband in range(1, subbands):
            link.knee_prbs = max(link.knee_prbs, problem.full_power_prbs[ue, subband])
            link.uneven |= abs(problem.snr[ue, subband] - link.snr) > 1e-3 * link.snr
        if link.uneven:
            total = 0.0
            for subband in range(subbands):
                power = problem.snr[ue, subband] * problem.full_power_prbs[ue, subband]
                total += sinr_term(power / link.knee_prbs)
            link.snr = effective_snr(total, float(subbands))
        elif subbands > 1:
            link.snr *= problem.full_power_prbs[ue, 0] / link.knee_prbs
        link.yielding, link.may_widen = limits.yielding[ue], limits.may_widen[ue]
        link.pinned = link.uneven or limits.restricted[ue]
        link.max_mcs, link.max_prbs = min(limits.max_mcs[ue], MAX_MCS), limits.max_prbs[ue]
        link.overhead_bytes = limits.overhead_bytes[ue]
        link.min_bytes, link.mandatory_bytes = (
            limits.min_block_bytes[ue],
            limits.mandatory_bytes[ue],
        )
        link.wanted_bytes, link.has_data = 0, problem.queue_bits[ue] > 0
        if link.has_data:
            queue_bytes = math.ceil(min(problem.queue_bits[ue], problem.most_bits[ue], 1e9) / 8)
            link.wanted_bytes = queue_bytes + link.overhead_bytes
        link.wanted_bytes = max(link.wanted_bytes, link.mandatory_bytes, link.min_bytes)
        room_prbs = most_prbs
        if limits.restricted[ue]:
            channel = problem.snr[ue], problem.full_power_prbs[ue], limits.subband_of_prb
            room_prbs = min(most_prbs, _keep_to_allowed(link, channel, limits.barred[ue]))
        _find_narrowest(link, room_prbs)


@kernel
def best_block(
    problem: Problem, limits: Limits, ue: int, first_prb: int, prbs: int
) -> tuple[int, int]:
    """Return the highest MCS that decodes on these PRBs, and its block's bytes.

    If that block is below the UE's minimum, or none decodes, the MCS is the lowest that the UE may
    get. If there is no such MCS, or the width is not valid, the result is (-1, 0).
    """
    if prbs < 1 or first_prb < 0 or first_prb + prbs > len(limits.free):
        return -1, 0
    knee_prbs = total = 0.0
    for subband in range(problem.snr.shape[1]):
        knee_prbs = max(knee_prbs, problem.full_power_prbs[ue, subband])
    for prb in range(first_prb, first_prb + prbs):
        subband = min(limits.subband_of_prb[prb], problem.snr.shape[1] - 1)
        power = problem.snr[ue, subband] * problem.full_power_prbs[ue, subband]
        total += sinr_term(power / knee_prbs)
    sinr = effective_snr(total, float(prbs)) * min(1.0, knee_prbs / prbs)
    max_mcs = min(limits.max_mcs[ue], MAX_MCS)
    lowest = lowest_mcs(prbs, max(limits.min_block_bytes[ue], 1))
    mcs = max(highest_mcs(prbs, sinr, max_mcs), lowest)
    return (mcs, int(BLOCK_BYTES[prbs, mcs])) if mcs <= max_mcs else (-1, 0)
