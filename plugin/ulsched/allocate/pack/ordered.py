"""Grants for policies that serve UEs in turn, on the same link adaptation as the allocators."""

from ulsched.allocate.pack.layout import MAX_ROUNDS, admit, mandatory_rank, place, widen_for_safety
from ulsched.allocate.pack.link import load_listed_links, width_for
from ulsched.allocate.pack.plan import Plan, add_claim, issue_grants, sort_claims, start_plan
from ulsched.allocate.problem import Grants, Limits, Problem
from ulsched.arrays import Ints
from ulsched.compile.kernels import kernel


@kernel
def pack_in_order(
    plan: Plan,
    problem: Problem,
    limits: Limits,
    order: Ints,
    most_prbs: Ints,
    max_grants: int,
    grants: Grants,
) -> int:
    """Give each UE in turn the PRBs that its `queue_bits` need, and return the number of grants.

    `order` holds every UE in use once. UE i gets at most `most_prbs[i]`, unless its smallest
    useful grant, a mandatory one or spare PRBs make it wider; with 0, only a mandatory grant.
    """
    state = plan.state[0]
    start_plan(plan, limits.free, max_grants)
    state.listed = len(order)
    for ue in range(state.listed):
        plan.listed[ue] = ue
    load_listed_links(plan.link, problem, limits, plan.listed[: state.listed], state.useful_prbs)
    for _ in range(MAX_ROUNDS):
        admit(plan, limits.restricted, limits.barred)
        spare_prbs = _claim_in_turn(plan, problem, order, most_prbs)
        claims = plan.claim[: state.claims]
        widen_for_safety(plan.link, claims, spare_prbs)
        sort_claims(claims)
        for index in range(len(claims)):
            claim = claims[index]
            ue, prbs = claim.ue, int(claim.target_prbs)
            link = plan.link[ue]
            place(state, plan.run, claim, prbs, limits.restricted[ue], limits.barred[ue])
            claim.snr = link.snr
            if claim.prbs < prbs:
                claim.prbs = width_for(link, link.snr, link.wanted_bytes, claim.prbs)[0]
        if not issue_grants(plan, grants):
            break
    return state.grants


@kernel
def _claim_in_turn(plan: Plan, problem: Problem, order: Ints, most_prbs: Ints) -> int:
    """Make the claims, and return the PRBs that they leave."""
    state = plan.state[0]
    prbs_left, grants_left = state.open_prbs, state.grants_left
    for ue in order:
        prbs_left -= plan.link[ue].mandatory_prbs
        grants_left -= plan.link[ue].mandatory_prbs > 0
    for turn, ue in enumerate(order):
        link = plan.link[ue]
        prbs, mandatory = link.mandatory_prbs, link.mandatory_prbs > 0
        wants_turn = problem.queue_bits[ue] > 0 and most_prbs[ue] > 0 and not link.served
        if wants_turn and (mandatory or grants_left > 0):
            room = min(max(most_prbs[ue], link.narrowest_prbs), link.room_prbs, prbs + prbs_left)
            if room >= link.narrowest_prbs:
                prbs = max(prbs, width_for(link, link.snr, link.wanted_bytes, room)[0])
        if prbs > 0:
            rank = mandatory_rank(ue) if mandatory else float(turn)
            add_claim(state, plan.claim, ue, float(prbs), rank)
            prbs_left -= prbs - link.mandatory_prbs
            grants_left -= not mandatory
    return prbs_left
