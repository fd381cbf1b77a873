"""Solve and pack: from one subframe's rewards and channels to its grants."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ulsched.allocate.curves import CURVE, CURVES
from ulsched.allocate.flat import Market, new_market
from ulsched.allocate.layout import MAX_ROUNDS, admit
from ulsched.allocate.plan import Plan, issue_grants, new_plan, start_plan
from ulsched.allocate.problem import Grants, Limits, Problem
from ulsched.allocate.refine import Table, appraise, new_table, refine
from ulsched.allocate.rewards import Rewards, load_rewards, new_rewards
from ulsched.allocate.targets import claim_flat, load_bidders, place_claims, share_flat
from ulsched.arrays import Floats, Records
from ulsched.jit import kernel


class Allocator(NamedTuple):
    """An allocator's memory. Nothing in it carries over from one subframe to the next."""

    curve: Records  # (1,)
    rewards: Rewards
    market: Market
    plan: Plan
    table: Table
    score: Floats  # (N,)


def new_allocator(
    method: str, curve: str, ues: int, subbands: int, pieces: int, prbs: int
) -> Allocator:
    """Return the memory that `ALLOCATORS[method]` needs for problems of up to this size."""
    return Allocator(
        np.array([CURVES[curve]], CURVE),
        new_rewards(ues, pieces),
        new_market(ues),
        new_plan(ues, prbs),
        new_table(prbs),
        np.zeros(ues),
    )


@kernel
def allocate_flat(
    work: Allocator, problem: Problem, limits: Limits, count: int, max_grants: int, grants: Grants
) -> int:
    """Fill `grants` for the problem's first `count` rows, and return how many there are."""
    plan, rewards = work.plan, work.rewards
    if count == 0 or max_grants <= 0:
        return 0
    start_plan(plan, problem, limits, count, max_grants)
    load_rewards(rewards, problem, count)
    load_bidders(work.market, plan, rewards, work.curve[0], count)
    for _ in range(MAX_ROUNDS):
        admit(plan, limits, problem.queue_bits[:count])
        price = share_flat(work.market, plan, rewards, work.score)
        all_fit = claim_flat(work.market, plan, price, work.score)
        if not (place_claims(plan, limits) and all_fit):
            refine(work.table, plan, rewards, problem, limits)
        appraise(work.table, plan, rewards, problem, limits)
        if not issue_grants(plan, grants):
            break
    return plan.state[0].grants


ALLOCATORS: dict[str, Callable[[Allocator, Problem, Limits, int, int, Grants], int]] = {
    "flat": allocate_flat,
    "selective": allocate_flat,
    "interior-point": allocate_flat,
}
