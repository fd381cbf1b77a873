"""From shares of sub-bands to one claim for each UE, which `refine` then turns into a grant.

A UE whose shares lie apart keeps the neighbouring sub-bands that carry most of its rate. Its
neighbours stretch over what it gives up, and the best UEs without a grant compete for it.
"""

import math

from ulsched.allocate.pack.link import capacity_bytes, on_staircase
from ulsched.allocate.pack.plan import Claim, Plan, add_claim, allowed_part, sort_claims, take
from ulsched.allocate.pack.refine import Search, snr_between, sum_sinr_terms
from ulsched.allocate.pack.shortlist import rough_bits
from ulsched.allocate.problem import Limits, Problem
from ulsched.allocate.rewards import Rewards, reward_for
from ulsched.allocate.solve.curves import Curve
from ulsched.allocate.solve.selective import Selective
from ulsched.arrays import Bools, Floats
from ulsched.compile.kernels import kernel
from ulsched.records import Table

_LEAST_SHARE_PRBS = 0.3  # below it, a share is the interior-point method's residue


class Span:
    """The open PRBs of a sub-band."""

    first_prb: int  # from its first open PRB
    prbs: int  # to its last
    claimed_prbs: float
    placed_prbs: float


@kernel
def pose(
    work: Selective, spans: Table[Span], plan: Plan, problem: Problem, limits: Limits, curve: Curve
) -> None:
    """Write the selective problem for the open PRBs, less those set aside for mandatory grants."""
    state, subbands = plan.state[0], len(spans)
    for subband in range(subbands):
        work.subband_prbs[subband] = spans[subband].first_prb = spans[subband].prbs = 0
    for prb in range(len(plan.open)):
        if plan.open[prb]:
            subband = limits.subband_of_prb[prb]
            if work.subband_prbs[subband] == 0:
                spans[subband].first_prb = prb
            spans[subband].prbs = prb + 1 - spans[subband].first_prb
            work.subband_prbs[subband] += 1
    data_prbs = state.open_prbs
    for ue in plan.ues[: state.ues]:
        link, restricted = plan.link[ue], limits.restricted[ue]
        data_prbs -= link.mandatory_prbs
        for subband in range(subbands):
            snr = problem.snr[ue, subband] * problem.full_power_prbs[ue, subband] / link.knee_prbs
            snr, knee_prbs = on_staircase(link, curve, snr)
            span = spans[subband]
            if restricted and allowed_part(span.first_prb, span.prbs, limits.barred[ue])[1] == 0:
                snr = 0.0
            work.snr[ue, subband], work.knee_prbs[ue, subband] = snr, knee_prbs
    for subband in range(subbands):
        work.subband_prbs[subband] *= max(data_prbs, 1) / state.open_prbs


@kernel
def _home(prbs: Floats, snr: Floats, spans: Table[Span]) -> tuple[int, int, float]:
    """Return the first and last of the neighbouring sub-bands that carry most, and their nats."""
    first = last = start = -1
    most = nats = 0.0
    for subband in range(len(prbs)):
        if prbs[subband] < _LEAST_SHARE_PRBS:
            start = -1
            continue
        if start < 0:
            start, nats = subband, 0.0
        here = prbs[subband] * math.log1p(snr[subband])
        nats += here
        if nats > most:
            first, last, most = start, subband, nats
        if subband > start and prbs[subband] < 0.5 * spans[subband].prbs:
            start, nats = subband, here  # a grant cannot pass through another's sub-band
    return first, last, most


@kernel
def claim_shares(
    work: Selective, spans: Table[Span], plan: Plan, rewards: Rewards, scale: float
) -> None:
    """Make and place the claims that the shares suggest. They may overlap."""
    state = plan.state[0]
    state.claims = 0
    for ue in plan.ues[: state.ues]:
        link, prbs = plan.link[ue], work.prbs[ue]
        first, last, nats = _home(prbs, work.snr[ue], spans)
        value = reward_for(rewards.ue[ue], rewards.piece[ue], scale * nats)
        if link.mandatory_prbs > 0:
            value = math.inf
            if first < 0:
                first = last = _best_subband(work.snr[ue], spans)
            prbs[first] = max(prbs[first], link.mandatory_prbs)
        if first >= 0:
            for subband in range(len(spans)):
                prbs[subband] *= first <= subband <= last
            add_claim(state, plan.claim, ue, 0.0, -value)
    sort_claims(plan.claim[: state.claims])
    state.claims = min(state.claims, state.grants_left)
    _lay_out(plan.claim[: state.claims], work.prbs, spans)


@kernel
def _best_subband(snr: Floats, spans: Table[Span]) -> int:
    best = -1
    for subband in range(len(spans)):
        if spans[subband].prbs > 0 and (best < 0 or snr[subband] > snr[best]):
            best = subband
    return best


@kernel
def _lay_out(claims: Table[Claim], prbs: Floats, spans: Table[Span]) -> None:
    """Order the claims by their centres, and stretch their shares to fill each sub-band."""
    for subband in range(len(spans)):
        spans[subband].claimed_prbs = spans[subband].placed_prbs = 0.0
    for index in range(len(claims)):
        claim, moment = claims[index], 0.0
        for subband in range(len(spans)):
            share = prbs[claim.ue, subband]
            spans[subband].claimed_prbs += share
            claim.target_prbs, moment = claim.target_prbs + share, moment + share * subband
        claim.rank = moment / claim.target_prbs
    sort_claims(claims)
    for index in range(len(claims)):
        claim, end = claims[index], -1
        for subband in range(len(spans)):
            span, share = spans[subband], prbs[claim.ue, subband]
            if share > 0:
                if end < 0:
                    claim.first_prb = span.first_prb + int(span.placed_prbs + 0.5)
                span.placed_prbs += share * span.prbs / span.claimed_prbs
                end = span.first_prb + int(span.placed_prbs + 0.5)
        claim.prbs = max(min(end - claim.first_prb, int(claim.target_prbs + 1)), 0)
        claim.target_prbs = max(end - claim.first_prb, 0)


@kernel
def fit_into_runs(plan: Plan, limits: Limits) -> None:
    """Cut each claim to the stretch of PRBs open to it that it overlaps most."""
    state = plan.state[0]
    for index in range(state.claims):
        claim = plan.claim[index]
        start, end = claim.first_prb, claim.first_prb + claim.prbs
        most, low, high = -len(plan.open), 0, 0
        for run in range(state.runs):
            first_prb, prbs = plan.run[run].first_prb, plan.run[run].prbs
            if limits.restricted[claim.ue]:
                first_prb, prbs = allowed_part(first_prb, prbs, limits.barred[claim.ue])
            overlap = min(end, first_prb + prbs) - max(start, first_prb)
            if overlap > most and prbs >= plan.link[claim.ue].narrowest_prbs:
                most, low, high = overlap, first_prb, first_prb + prbs
        claim.prbs = min(claim.prbs, high - low)
        claim.first_prb = min(max(start, low), high - claim.prbs)


@kernel
def add_rivals(
    work: Selective, spans: Table[Span], plan: Plan, rewards: Rewards, tried: Floats
) -> None:
    """Drop the claims that got nothing. In each sub-band, add the best UE not yet tried there.

    A UE is marked as tried by a negative share. `tried` is scratch space, by UE.
    """
    state, kept = plan.state[0], 0
    ues = plan.ues[: state.ues]
    for ue in ues:
        tried[ue] = 0.0
    for index in range(state.claims):
        claim = plan.claim[index]
        claim.rank = 0.0 if claim.prbs > 0 or claim.target_prbs > 0 else 1.0
        tried[claim.ue] = 1 - claim.rank
        kept += claim.rank == 0
    sort_claims(plan.claim[: state.claims])
    state.claims = kept
    for subband in range(len(spans)):
        span, best, best_value = spans[subband], -1, 0.0
        if span.prbs == 0 or state.claims >= min(state.grants_left, len(plan.claim)):
            continue
        gap_prb, gap_prbs = _longest_gap(plan.claim[:kept], plan.open, span)
        prbs = max(0.3 * span.prbs, gap_prbs, 1.0)
        for ue in ues:
            if not tried[ue] and work.prbs[ue, subband] >= 0:
                bits = rough_bits(work.snr[ue, subband], work.knee_prbs[ue, subband], prbs)
                value = reward_for(rewards.ue[ue], rewards.piece[ue], bits)
                if value > best_value:
                    best, best_value = ue, value
        if best >= 0:
            tried[best], work.prbs[best, subband] = 1.0, -1.0
            add_claim(state, plan.claim, best, prbs, 0.0)
            claim = plan.claim[state.claims - 1]
            claim.first_prb, claim.prbs = gap_prb, gap_prbs


@kernel
def _longest_gap(claims: Table[Claim], is_open: Bools, span: Span) -> tuple[int, int]:
    """Return a sub-band's longest stretch of unclaimed open PRBs, or else its middle and 0."""
    first_prb, longest, length, prb = span.first_prb + (span.prbs + 1) // 2, 0, 0, span.first_prb
    while prb < span.first_prb + span.prbs:
        following = prb + (not is_open[prb])
        for index in range(len(claims)):
            if claims[index].first_prb <= prb:
                following = max(following, claims[index].first_prb + claims[index].prbs)
        length = 0 if following > prb else length + 1
        prb = max(following, prb + 1)
        if length > max(longest, 1):
            first_prb, longest = prb - length, length
    return first_prb, longest


@kernel
def all_drain(plan: Plan) -> bool:
    """Return whether every UE has a claim that holds all it has to send."""
    state, count = plan.state[0], 0
    for index in range(state.claims):
        claim, link = plan.claim[index], plan.link[plan.claim[index].ue]
        if claim.prbs > 0:
            count += capacity_bytes(link, claim.snr, claim.prbs) >= link.wanted_bytes
    return count == state.ues


@kernel
def place_where_best(search: Search, plan: Plan, problem: Problem, limits: Limits) -> None:
    """With PRBs to spare, move each claim in turn to the open place with its best SINR."""
    state, borders = plan.state[0], search.border
    for index in range(state.claims):
        claim = plan.claim[index]
        ue, wanted = claim.ue, int(claim.target_prbs)
        knee_prbs = problem.full_power_prbs[ue]
        sum_sinr_terms(borders, plan.link[ue], problem.snr[ue], knee_prbs, limits.subband_of_prb)
        best, best_snr, claim.prbs = -1, 0.0, 0
        for run in range(state.runs):
            first_prb, length = plan.run[run].first_prb, plan.run[run].prbs
            if limits.restricted[ue]:
                first_prb, length = allowed_part(first_prb, length, limits.barred[ue])
            prbs = min(wanted, length)
            if prbs < max(claim.prbs, 1):
                continue
            for start in range(first_prb, first_prb + length - prbs + 1):
                snr = snr_between(borders, start, prbs)
                if prbs > claim.prbs or snr > best_snr * (1 + 1e-6):
                    best, best_snr, claim.first_prb, claim.prbs = run, snr, start, prbs
        if best >= 0:
            take(state, plan.run, best, claim)
