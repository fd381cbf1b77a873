"""The packer's memory: the PRBs still open, and the UEs that are about to get some."""

from typing import NamedTuple

import numpy as np

from ulsched.allocate.pack.link import LinkLimits, choose_mcs
from ulsched.allocate.problem import Grants
from ulsched.arrays import Bools, Ints, zeros
from ulsched.compile.kernels import kernel
from ulsched.lte.blocks import BLOCK_BYTES
from ulsched.records import Table, new_table

RUNNERS_UP = 4  # claims beyond one per PRB


class PlanState:
    """Of the whole plan."""

    open_prbs: int
    longest_prbs: int
    grants_left: int
    useful_prbs: int  # a UE that no grant up to this width can serve is in a deep fade
    price: float  # of a PRB in the first round
    icic_offset: float  # the share of a run's spare PRBs that lie below its grants
    listed: int  # these four count the entries in use of the plan's arrays
    runs: int
    ues: int
    claims: int
    grants: int


class Run:
    """A stretch of open PRBs."""

    first_prb: int
    prbs: int


class Claim:
    """PRBs that a UE is about to get."""

    ue: int
    target_prbs: float
    rank: float  # sorts claims, the lowest first
    first_prb: int
    prbs: int
    snr: float  # of those PRBs, at the PSD limit


class Plan(NamedTuple):
    """A subframe's grants in the making, for N UEs on P PRBs."""

    state: Table[PlanState]  # (1,)
    link: Table[LinkLimits]  # (N,)
    listed: Ints  # (N,) the UEs under consideration, in ascending order
    ues: Ints  # (N,) those of them that can still be served
    open: Bools  # (P,) free, and not yet granted
    run: Table[Run]  # (P,) stretches of open PRBs that no claim has taken, in no order
    claim: Table[Claim]  # (P + RUNNERS_UP,)


def new_plan(ues: int, prbs: int) -> Plan:
    """Return room for this many UEs and PRBs."""
    return Plan(
        new_table(PlanState, 1),
        new_table(LinkLimits, ues),
        zeros(ues, np.int64),
        zeros(ues, np.int64),
        np.zeros(prbs, np.bool_),
        new_table(Run, prbs + 1),
        new_table(Claim, prbs + RUNNERS_UP),
    )


@kernel
def start_plan(plan: Plan, free: Bools, max_grants: int) -> None:
    """Begin a subframe."""
    state = plan.state[0]
    for prb in range(len(plan.open)):
        plan.open[prb] = free[prb]
    state.grants, state.grants_left, state.price = 0, max_grants, 0.0
    find_runs(state, plan.open, plan.run)
    state.useful_prbs = max(state.longest_prbs, len(plan.open) // 3)  # do not judge by small holes


@kernel
def find_runs(state: PlanState, is_open: Bools, runs: Table[Run]) -> None:
    """List the stretches of open PRBs."""
    count = total = longest = length = 0
    for prb in range(len(is_open) + 1):
        if prb < len(is_open) and is_open[prb]:
            length += 1
        elif length > 0:
            runs[count].first_prb, runs[count].prbs = prb - length, length
            count, total, longest, length = count + 1, total + length, max(longest, length), 0
    state.runs, state.open_prbs, state.longest_prbs = count, total, longest


@kernel
def allowed_part(start: int, prbs: int, barred: Bools) -> tuple[int, int]:
    """Return the first PRB and the length of a run's longest stretch without a barred PRB."""
    first_prb, longest, length = start, 0, 0
    for prb in range(start, start + prbs):
        length = 0 if barred[prb] else length + 1
        if length > longest:
            first_prb, longest = prb + 1 - length, length
    return first_prb, longest


@kernel
def room_prbs(state: PlanState, runs: Table[Run], restricted: bool, barred: Bools) -> int:
    """Return the widest stretch that a UE could get."""
    if not restricted:
        return state.longest_prbs
    longest = 0
    for index in range(state.runs):
        longest = max(longest, allowed_part(runs[index].first_prb, runs[index].prbs, barred)[1])
    return longest


@kernel
def take(state: PlanState, runs: Table[Run], index: int, claim: Claim) -> None:
    """Cut a claim's PRBs out of the run that holds them."""
    run = runs[index]
    end, claim_end = run.first_prb + run.prbs, claim.first_prb + claim.prbs
    if claim.first_prb > run.first_prb:
        run.prbs = claim.first_prb - run.first_prb
        if claim_end == end:
            return
        run = runs[state.runs]
        state.runs += 1
    run.first_prb, run.prbs = claim_end, end - claim_end


@kernel
def add_claim(
    state: PlanState, claims: Table[Claim], ue: int, target_prbs: float, rank: float
) -> None:
    """Add a claim, if there is room."""
    if state.claims < len(claims):
        claim = claims[state.claims]
        claim.ue, claim.target_prbs, claim.rank = ue, target_prbs, rank
        claim.first_prb = claim.prbs = 0
        state.claims += 1


@kernel
def sort_claims(claims: Table[Claim]) -> None:
    """Sort by rank, keeping the order of equals."""
    for index in range(1, len(claims)):
        while index > 0 and claims[index].rank < claims[index - 1].rank:
            a, b = claims[index], claims[index - 1]
            a.ue, b.ue = b.ue, a.ue
            a.target_prbs, b.target_prbs = b.target_prbs, a.target_prbs
            a.rank, b.rank = b.rank, a.rank
            a.first_prb, b.first_prb = b.first_prb, a.first_prb
            a.prbs, b.prbs = b.prbs, a.prbs
            a.snr, b.snr = b.snr, a.snr
            index -= 1


@kernel
def copy_claims(source: Table[Claim], destination: Table[Claim], count: int) -> None:
    """Copy the first `count` claims."""
    for index in range(count):
        destination[index] = source[index]


@kernel
def mandatory_claims(plan: Plan) -> int:
    """Return how many mandatory UEs have PRBs."""
    count = 0
    for index in range(plan.state[0].claims):
        count += plan.claim[index].prbs > 0 and plan.link[plan.claim[index].ue].mandatory_prbs > 0
    return count


@kernel
def _apply_icic_offset(plan: Plan, claims: Table[Claim]) -> None:
    """Move each run's claims up the band, so that lightly loaded neighbours use different PRBs."""
    state = plan.state[0]
    find_runs(state, plan.open, plan.run)
    for run in plan.run[: state.runs]:
        end = spare_prbs = run.first_prb + run.prbs
        for claim in claims:
            if claim.prbs > 0 and run.first_prb <= claim.first_prb < end:
                above_prbs = 0 if plan.link[claim.ue].pinned else end - claim.first_prb - claim.prbs
                spare_prbs = min(spare_prbs, above_prbs)
        for claim in claims:
            if claim.prbs > 0 and run.first_prb <= claim.first_prb < end:
                claim.first_prb += int(state.icic_offset * spare_prbs)


@kernel
def issue_grants(plan: Plan, grants: Grants) -> bool:
    """Turn the claims that got PRBs into grants, in order of rank. Return whether to go on."""
    state = plan.state[0]
    claims, before = plan.claim[: state.claims], state.grants
    if state.icic_offset > 0:
        _apply_icic_offset(plan, claims)
    sort_claims(claims)
    for index in range(len(claims)):
        claim, at = claims[index], state.grants
        if claim.prbs > 0 and state.grants_left > 0:
            link = plan.link[claim.ue]
            mcs = choose_mcs(link, claim.snr, claim.prbs)
            grants.ue[at], grants.first_prb[at] = claim.ue, claim.first_prb
            grants.prbs[at], grants.mcs[at] = claim.prbs, mcs
            grants.block_bytes[at] = BLOCK_BYTES[claim.prbs, mcs]
            for prb in range(claim.first_prb, claim.first_prb + claim.prbs):
                plan.open[prb] = False
            link.served = True
            state.grants, state.grants_left = at + 1, state.grants_left - 1
    if state.grants_left <= 0 or state.grants - before in (0, state.ues):
        return False
    find_runs(state, plan.open, plan.run)
    return state.open_prbs > 0
