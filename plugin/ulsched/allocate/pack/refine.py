"""From a rough layout to real grants, by dynamic programming along the band.

The claims keep their order. Each may take one of a few valid widths near its own, or nothing, and
may end a few PRBs from where it did. Every choice is valued with the block that it really carries,
and the best combination is exact.
"""

from typing import NamedTuple

import numpy as np

from ulsched.allocate.pack.layout import mandatory_rank
from ulsched.allocate.pack.link import LinkLimits, capacity_bytes, effective_snr, sinr_term
from ulsched.allocate.pack.plan import RUNNERS_UP, Claim, Plan, sort_claims
from ulsched.allocate.problem import Limits, Problem
from ulsched.allocate.rewards import Piece, Reward, Rewards, reward_for
from ulsched.arrays import Floats, Ints
from ulsched.compile.kernels import kernel
from ulsched.lte.blocks import VALID_PRBS, WIDTH_INDEX
from ulsched.records import Table, new_table

_LOOK_LOWER = -1  # a choice: the claim ends at an earlier border
_WIDTH_STEPS = 2  # how many valid widths a claim may go down or up
_SAFETY_VALUE = 0.02  # the share of a reward that an unlimited SINR margin is worth


class Border:
    """One for each border between PRBs, describing the band below it."""

    value: float  # the most that the claims so far earn there
    next_value: float
    room_prbs: int  # open PRBs just below it
    own_room_prbs: int  # those that the present UE may use
    term_sum: float  # the present UE's, summed


class Search(NamedTuple):
    """The dynamic program's memory for P PRBs."""

    border: Table[Border]  # (P + 1,)
    choice: Ints  # (claims, P + 1) the width of the claim that ends here; 0: none; or _LOOK_LOWER
    window: Ints  # (claims, 2) the first and last border at which it may end


def new_search(prbs: int) -> Search:
    """Return room for this many PRBs."""
    claims = prbs + RUNNERS_UP
    return Search(
        new_table(Border, prbs + 1),
        np.zeros((claims, prbs + 1), np.int8),
        np.zeros((claims, 2), np.int64),
    )


@kernel
def sum_sinr_terms(
    borders: Table[Border], link: LinkLimits, snr: Floats, knee_prbs: Floats, subband_of_prb: Ints
) -> None:
    """Prepare `snr_between` for one UE, between these borders."""
    subband, each, total = -1, 0.0, 0.0
    for prb in range(len(borders) - 1):
        if subband_of_prb[prb] != subband:
            subband = subband_of_prb[prb]
            each = sinr_term(snr[subband] * knee_prbs[subband] / link.knee_prbs)
        total += each
        borders[prb + 1].term_sum = total


@kernel
def snr_between(borders: Table[Border], first_prb: int, prbs: int) -> float:
    """Return the present UE's SINR on these PRBs, at its PSD limit."""
    total = borders[first_prb + prbs].term_sum - borders[first_prb].term_sum
    return effective_snr(total, float(prbs))


@kernel
def block_value(
    link: LinkLimits, reward: Reward, pieces: Table[Piece], size: int, bonus: float
) -> float:
    """Return what a block earns, with up to `bonus` for a mandatory one."""
    value = reward_for(reward, pieces, 8.0 * (size - link.overhead_bytes))
    if size > link.wanted_bytes and link.may_widen:
        value *= 1 + _SAFETY_VALUE * (1 - link.wanted_bytes / size)
    if link.mandatory_prbs > 0 and size > 0:
        value += bonus * (0.5 + 0.5 * min(size / link.mandatory_bytes, 1.0))
    return value


@kernel
def mandatory_bonus(rewards: Rewards, claims: Table[Claim]) -> float:
    """Return a value far above all that these claims can earn."""
    total = 0.0
    for index in range(len(claims)):
        reward = rewards.ue[claims[index].ue]
        total += reward.first_slope * min(reward.queue_bits, 1e5)
    return 1e3 * total if total > 0 else 1.0


@kernel
def refine(search: Search, plan: Plan, rewards: Rewards, problem: Problem, limits: Limits) -> None:
    """Give each claim its final PRBs, or none, and its SINR there."""
    borders, claims = search.border, plan.claim[: plan.state[0].claims]
    for index in range(len(claims)):
        claims[index].rank = claims[index].first_prb + claims[index].prbs
    sort_claims(claims)
    band_prbs, bonus, room = len(plan.open), mandatory_bonus(rewards, claims), 0
    for prb in range(band_prbs):
        room = room + 1 if plan.open[prb] else 0
        borders[prb + 1].room_prbs = room
    last = 0
    for index in range(len(claims)):
        claim, choice = claims[index], search.choice[index]
        ue, end = claim.ue, claim.first_prb + claim.prbs
        link = plan.link[ue]
        shift = 5 + claim.prbs // 4 if link.uneven else 3 + claim.prbs // 8  # of its end, in PRBs
        for border in range(last, min(end + shift, band_prbs)):
            borders[border + 1].value = borders[border].value
        first, last = max(end - shift, 1), max(last, min(end + shift, band_prbs))
        search.window[index, 0], search.window[index, 1] = first, last
        for border in range(first, last + 1):
            borders[border].next_value, choice[border] = borders[border].value, 0
            borders[border].own_room_prbs = borders[border].room_prbs
        if limits.restricted[ue]:
            room = 0
            for prb in range(last):
                room = room + 1 if plan.open[prb] and not limits.barred[ue, prb] else 0
                borders[prb + 1].own_room_prbs = room
        if link.uneven:
            knee_prbs = problem.full_power_prbs[ue]
            sum_sinr_terms(
                borders[: last + 1], link, problem.snr[ue], knee_prbs, limits.subband_of_prb
            )
        reward, pieces = rewards.ue[ue], rewards.piece[ue]
        _try_widths(borders[: last + 1], choice, first, claim, link, reward, pieces, bonus)
        for border in range(first, last + 1):
            below, here = borders[border - 1].value, borders[border].next_value
            borders[border].value = max(below, here)
            if below >= here:
                choice[border] = _LOOK_LOWER

    border = band_prbs
    for index in range(len(claims) - 1, -1, -1):
        claim, first = claims[index], search.window[index, 0]
        border = min(border, search.window[index, 1])
        while border >= first and search.choice[index, border] == _LOOK_LOWER:
            border -= 1
        claim.prbs = search.choice[index, border] if border >= first else 0
        border -= claim.prbs
        claim.first_prb, claim.target_prbs = border, claim.prbs


@kernel
def _try_widths(
    borders: Table[Border],
    choice: Ints,
    first: int,
    claim: Claim,
    link: LinkLimits,
    reward: Reward,
    pieces: Table[Piece],
    bonus: float,
) -> None:
    """Record the claim's best width for each end from `first` on."""
    narrowest = WIDTH_INDEX[max(link.narrowest_prbs, link.mandatory_prbs)]
    placed = max(WIDTH_INDEX[claim.prbs], narrowest)
    aimed = max(WIDTH_INDEX[min(int(claim.target_prbs), link.room_prbs)], placed)
    lowest = max(placed - _WIDTH_STEPS, 0)
    for step in range(lowest - 1, min(aimed + _WIDTH_STEPS, WIDTH_INDEX[link.room_prbs]) + 1):
        if step < lowest and narrowest >= lowest:
            continue
        prbs = VALID_PRBS[step if step >= lowest else narrowest]
        size = capacity_bytes(link, link.snr, prbs)
        value = block_value(link, reward, pieces, size, bonus)
        known = -1.0  # the sum of SINR terms for which `size` holds
        for end in range(max(first, prbs), len(borders)):
            border, start = borders[end], borders[end - prbs]
            if link.uneven and border.term_sum - start.term_sum != known:
                known = border.term_sum - start.term_sum
                size_here = capacity_bytes(link, effective_snr(known, float(prbs)), prbs)
                if size_here != size:
                    size, value = size_here, block_value(link, reward, pieces, size_here, bonus)
            total = (start.value + value) * (border.own_room_prbs >= prbs)
            choice[end] += (prbs - choice[end]) * (total > border.next_value)  # no branch to miss
            border.next_value = max(border.next_value, total)
        if step > aimed and size >= link.wanted_bytes and not link.uneven:
            break


@kernel
def appraise(
    search: Search, plan: Plan, rewards: Rewards, problem: Problem, limits: Limits
) -> float:
    """Note each claim's SINR and rank it, the mandatory first. Return what they earn in all."""
    total = 0.0
    for index in range(plan.state[0].claims):
        claim = plan.claim[index]
        ue, link = claim.ue, plan.link[claim.ue]
        if claim.prbs == 0:
            continue
        claim.snr = link.snr
        if link.uneven:
            knee_prbs = problem.full_power_prbs[ue]
            borders, own = search.border[: claim.prbs + 1], limits.subband_of_prb[claim.first_prb :]
            sum_sinr_terms(borders, link, problem.snr[ue], knee_prbs, own)
            claim.snr = snr_between(borders, 0, claim.prbs)
        size = capacity_bytes(link, claim.snr, claim.prbs)
        claim.rank = -block_value(link, rewards.ue[ue], rewards.piece[ue], size, 0.0)
        total -= claim.rank
        if link.mandatory_prbs > 0:
            claim.rank = mandatory_rank(ue)
        if size == 0:
            claim.prbs = 0
    return total
