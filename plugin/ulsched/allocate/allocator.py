"""Solve and pack: from one subframe's rewards and channels to its grants."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ulsched.allocate.pack.contiguous import (
    Span,
    add_rivals,
    all_drain,
    claim_shares,
    fit_into_runs,
    place_where_best,
    pose,
)
from ulsched.allocate.pack.grow import Growth, grow_shares, new_growth
from ulsched.allocate.pack.layout import MAX_ROUNDS, admit
from ulsched.allocate.pack.link import load_listed_links
from ulsched.allocate.pack.plan import (
    Claim,
    Plan,
    copy_claims,
    find_runs,
    issue_grants,
    mandatory_claims,
    new_plan,
    start_plan,
)
from ulsched.allocate.pack.refine import Search, appraise, new_search, refine
from ulsched.allocate.pack.shortlist import shortlist
from ulsched.allocate.pack.targets import claim_flat, load_bidders, place_claims, share_flat
from ulsched.allocate.problem import Grants, Limits, Problem
from ulsched.allocate.rewards import Rewards, load_rewards, new_rewards
from ulsched.allocate.solve.curves import Curve, new_curve
from ulsched.allocate.solve.flat import Market, new_market
from ulsched.allocate.solve.selective import Goal, Selective, new_selective, solve_selective
from ulsched.arrays import Floats
from ulsched.compile.kernels import kernel
from ulsched.records import Table, new_table

_TOLERANCE = 0.03  # of the interior point; a closer answer rounds to grants that are no better
_WORK_LIMIT = 12_000  # iterations × UEs × sub-bands
_PASSES = 2  # of the dynamic program over selective claims


class Allocator(NamedTuple):
    """The flat allocator's memory. Nothing in it carries over from one subframe to the next."""

    curve: Table[Curve]  # (1,)
    rewards: Rewards
    market: Market
    plan: Plan
    search: Search
    score: Floats  # (N,)


class SelectiveAllocator(NamedTuple):
    """A selective allocator's memory."""

    flat: Allocator
    selective: Selective
    span: Table[Span]  # (M,)
    flat_claim: Table[Claim]  # the flat allocator's answer, to fall back on
    growth: Growth
    is_greedy: bool  # or else the interior-point method shares the sub-bands

    @property
    def plan(self) -> Plan:
        """Return the packer's memory."""
        return self.flat.plan


def new_allocator(
    method: str, curve: str, ues: int, subbands: int, pieces: int, prbs: int
) -> Allocator | SelectiveAllocator:
    """Return the memory that `ALLOCATORS[method]` needs for problems of up to this size."""
    plan, rewards = new_plan(ues, prbs), new_rewards(ues, pieces)
    flat = Allocator(
        new_curve(curve), rewards, new_market(ues), plan, new_search(prbs), np.zeros(ues)
    )
    if method == "flat":
        return flat
    selective, spans = new_selective(ues, subbands, pieces), new_table(Span, subbands)
    growth, is_greedy = new_growth(ues, subbands), method == "selective"
    return SelectiveAllocator(flat, selective, spans, plan.claim.copy(), growth, is_greedy)


@kernel
def _start(work: Allocator, problem: Problem, limits: Limits, count: int, max_grants: int) -> None:
    plan, state = work.plan, work.plan.state[0]
    start_plan(plan, limits.free, max_grants)
    ues, state.price = plan.listed[:count], problem.likely_price[0]
    state.listed = shortlist(ues, work.score, problem, limits, state.open_prbs, max_grants)
    load_listed_links(plan.link, problem, limits, ues[: state.listed], state.useful_prbs)
    load_rewards(work.rewards, problem, ues[: state.listed])


@kernel
def _flat_round(work: Allocator, problem: Problem, limits: Limits) -> float:
    """Claim the open PRBs by each UE's SINR over the whole band. Return what the claims earn."""
    plan, rewards = work.plan, work.rewards
    admit(plan, limits.restricted, limits.barred)
    load_bidders(work.market, plan, rewards, work.curve[0])
    price = share_flat(work.market, plan, rewards, work.score)
    if plan.state[0].grants == 0:
        plan.state[0].price = price
    all_fit = claim_flat(work.market, plan, price, work.score)
    if not (place_claims(plan, limits) and all_fit):
        refine(work.search, plan, rewards, problem, limits)
    return appraise(work.search, plan, rewards, problem, limits)


@kernel
def allocate_flat(
    work: Allocator, problem: Problem, limits: Limits, grants: Grants, count: int, max_grants: int
) -> int:
    """Fill `grants` for the problem's first `count` UEs, and return how many there are."""
    if count == 0 or max_grants <= 0:
        return 0
    _start(work, problem, limits, count, max_grants)
    for _ in range(MAX_ROUNDS):
        _flat_round(work, problem, limits)
        if not issue_grants(work.plan, grants):
            break
    return work.plan.state[0].grants


@kernel
def _selective_round(work: SelectiveAllocator, problem: Problem, limits: Limits) -> float:
    """Replace the flat claims by ones that use the sub-bands. Return what they earn."""
    flat, selective, spans = work.flat, work.selective, work.span
    plan, rewards, curve, state = flat.plan, flat.rewards, flat.curve[0], flat.plan.state[0]
    find_runs(state, plan.open, plan.run)
    pose(selective, spans, plan, problem, limits, curve)
    passes, light = 1, all_drain(plan)
    if light:
        place_where_best(flat.search, plan, problem, limits)
    else:
        ues = plan.ues[: state.ues]
        if work.is_greedy:
            grow_shares(work.growth, selective, rewards, curve, ues)
        else:
            goal = Goal(False, _TOLERANCE, _WORK_LIMIT)
            solve_selective(selective, flat.market, rewards, curve, ues, goal)
        claim_shares(selective, spans, plan, rewards, curve.scale)
        fit_into_runs(plan, limits)
        passes = _PASSES
    for _ in range(passes):
        if not light:
            add_rivals(selective, spans, plan, rewards, flat.score)
        refine(flat.search, plan, rewards, problem, limits)
    return appraise(flat.search, plan, rewards, problem, limits)


@kernel
def allocate_selective(
    work: SelectiveAllocator,
    problem: Problem,
    limits: Limits,
    grants: Grants,
    count: int,
    max_grants: int,
) -> int:
    """Like `allocate_flat`, and never worse, using each UE's SINR in each sub-band."""
    if count == 0 or max_grants <= 0:
        return 0
    flat, plan, state = work.flat, work.flat.plan, work.flat.plan.state[0]
    _start(flat, problem, limits, count, max_grants)
    for attempt in range(MAX_ROUNDS):
        flat_value, uneven = _flat_round(flat, problem, limits), False
        for ue in plan.ues[: state.ues]:
            uneven |= plan.link[ue].uneven
        if uneven and attempt == 0:
            flat_claims, flat_mandatory = state.claims, mandatory_claims(plan)
            copy_claims(plan.claim, work.flat_claim, flat_claims)
            value = _selective_round(work, problem, limits)
            if not value >= flat_value or mandatory_claims(plan) < flat_mandatory:
                copy_claims(work.flat_claim, plan.claim, flat_claims)
                state.claims = flat_claims
        if not issue_grants(plan, grants):
            break
    return state.grants


ALLOCATORS: dict[str, Callable[[Any, Problem, Limits, Grants, int, int], int]] = {
    "flat": allocate_flat,
    "selective": allocate_selective,
    "interior-point": allocate_selective,
}
