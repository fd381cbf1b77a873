"""Who gets a grant and roughly how wide, from the flat solver and within the limit on grants."""

import math

from ulsched.allocate.pack.layout import mandatory_rank, place, widen_for_safety
from ulsched.allocate.pack.link import on_staircase, width_for
from ulsched.allocate.pack.plan import Plan, add_claim, sort_claims
from ulsched.allocate.pack.shortlist import keep_best
from ulsched.allocate.problem import Limits
from ulsched.allocate.rewards import Rewards, reward_for
from ulsched.allocate.solve.curves import Curve
from ulsched.allocate.solve.flat import Market, bits_on, demand, load_bidder, solve_flat
from ulsched.arrays import Floats, Ints
from ulsched.compile.kernels import kernel
from ulsched.lte.mcs import REQUIRED_SINR_DB

_TOLERANCE = 3e-3  # far below what rounding to real grants costs
_SELECTIONS = 4  # of UEs, when there are more than grants
_RUNNERS_UP = 2
_LEAST_SINR = 10 ** (REQUIRED_SINR_DB[10, 0] / 10)


@kernel
def load_bidders(market: Market, plan: Plan, rewards: Rewards, curve: Curve) -> None:
    """Give the flat solver each UE's channel over the whole band."""
    for ue in plan.ues[: plan.state[0].ues]:
        link = plan.link[ue]
        snr, knee_prbs = on_staircase(link, curve, link.snr)
        load_bidder(market, rewards, ue, curve, snr, knee_prbs)


@kernel
def share_flat(market: Market, plan: Plan, rewards: Rewards, score: Floats) -> float:
    """Set each bidder's `prbs`, for no more UEs than there are grants. Return the price."""
    state, bidders = plan.state[0], market.bidder
    ues, total_prbs = plan.ues[: state.ues], float(state.open_prbs)
    for ue in ues:
        bidder, link = bidders[ue], plan.link[ue]
        decodable_prbs = max(link.snr, link.floor_snr) * link.knee_prbs / _LEAST_SINR
        bidder.most_prbs = min(link.room_prbs, max(decodable_prbs, link.narrowest_prbs))
        bidder.least_prbs = link.mandatory_prbs
    price, winners = solve_flat(market, rewards, ues, total_prbs, _TOLERANCE, state.price)[0], 0
    for ue in ues:
        winners += bidders[ue].prbs > 0
        bidders[ue].chosen = False
    if winners <= state.grants_left:
        return price

    # Bisect on the price again, now with only the UEs that gain most at that price taking part.
    chosen = ues[: state.grants_left]
    cheap, dear, trial, best_trial, best_value = 0.0, price, price, price, -1.0
    for selection in range(_SELECTIONS + 1):
        if selection == _SELECTIONS:
            trial = best_trial
        _score_at(market, rewards, ues, trial, score)
        keep_best(ues, score, len(chosen))
        if not _mark_chosen(market, ues, len(chosen)):
            break
        price, value = solve_flat(market, rewards, chosen, total_prbs, _TOLERANCE, trial)[0], 0.0
        for ue in chosen:
            bits = bits_on(bidders[ue], bidders[ue].prbs)
            value += reward_for(rewards.ue[ue], rewards.piece[ue], bits)
        if abs(value - best_value) <= _TOLERANCE * value or price == trial:
            break
        if value > best_value:
            best_trial, best_value = trial, value
            if selection == _SELECTIONS - 1:
                break
        if price < trial:
            cheap, dear = max(cheap, price), trial
        else:
            cheap, dear = trial, min(dear, price)
        trial = 0.5 * (cheap + dear)
    for ue in ues[len(chosen) :]:
        bidders[ue].prbs = 0.0
    return price


@kernel
def _mark_chosen(market: Market, ues: Ints, count: int) -> bool:
    """Mark the first `count` UEs, and return whether others were marked before."""
    has_changed = False
    for index, ue in enumerate(ues):
        has_changed |= market.bidder[ue].chosen != (index < count)
        market.bidder[ue].chosen = index < count
    return has_changed


@kernel
def _score_at(market: Market, rewards: Rewards, ues: Ints, price: float, score: Floats) -> None:
    for ue in ues:
        bidder, reward, pieces = market.bidder[ue], rewards.ue[ue], rewards.piece[ue]
        if bidder.least_prbs > 0:
            score[ue] = math.inf
        elif bidder.top_price <= price:
            score[ue] = bidder.top_price - price
        else:
            prbs = demand(bidder, reward, pieces, price, bidder.least_prbs, bidder.most_prbs)
            score[ue] = reward_for(reward, pieces, bits_on(bidder, prbs)) - price * prbs


@kernel
def claim_flat(market: Market, plan: Plan, price: float, score: Floats) -> bool:
    """Make claims from the flat shares. Return whether they are valid widths that all fit."""
    state = plan.state[0]
    ues, total_prbs = plan.ues[: state.ues], 0.0
    for ue in ues:
        link, prbs = plan.link[ue], market.bidder[ue].prbs
        score[ue] = market.bidder[ue].top_price if prbs == 0 else -1.0
        if prbs > 0:
            if price == 0:
                prbs = width_for(link, link.snr, link.wanted_bytes, link.room_prbs)[0]
            add_claim(
                state, plan.claim, ue, prbs, mandatory_rank(ue) if link.mandatory_prbs else -prbs
            )
            total_prbs += prbs
    claims = plan.claim[: state.claims]
    sort_claims(claims)
    if price == 0 and total_prbs <= state.open_prbs:
        widen_for_safety(plan.link, claims, state.open_prbs - int(total_prbs))
        return True
    for index in range(len(claims)):
        claims[index].target_prbs *= min(1.0, state.open_prbs / total_prbs)
    runners_up = min(_RUNNERS_UP, state.grants_left - state.claims, len(ues) - state.claims)
    if runners_up > 0:
        keep_best(ues, score, runners_up)
        for ue in ues[:runners_up]:
            if score[ue] > 0:
                add_claim(state, plan.claim, ue, 0.0, 0.0)
    return False


@kernel
def place_claims(plan: Plan, limits: Limits) -> bool:
    """Place the claims in their order, in whole PRBs. Return whether each got its target."""
    state, owed_prbs, complete, end = plan.state[0], 0.0, True, 0
    for index in range(state.claims):
        claim = plan.claim[index]
        ue, link = claim.ue, plan.link[claim.ue]
        prbs = max(int(claim.target_prbs + owed_prbs + 0.5), link.mandatory_prbs, 1)
        owed_prbs += claim.target_prbs - prbs
        place(state, plan.run, claim, prbs, limits.restricted[ue], limits.barred[ue])
        if claim.prbs == 0:
            claim.first_prb = end  # it may yet win PRBs from its neighbours
        end = claim.first_prb + claim.prbs
        complete &= claim.prbs == claim.target_prbs and not link.uneven
    return complete
