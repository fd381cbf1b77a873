"""The packer's memory: the PRBs still open, and the UEs that are about to get some."""

from typing import NamedTuple

import numpy as np

from ulsched.allocate.pack.link import LINK, choose_mcs
from ulsched.allocate.problem import Grants
from ulsched.arrays import Bools, Ints, Record, Records, record_type, zeros
from ulsched.compile.kernels import kernel
from ulsched.lte.blocks import BLOCK_BYTES

RUNNERS_UP = 4  # claims beyond one per PRB

STATE = record_type(
    open_prbs="i8",
    longest_prbs="i8",
    grants_left="i8",
    useful_prbs="i8",  # a UE that no grant up to this width can serve is in a deep fade
    lean="f8",  # the share of a run's spare PRBs that lie below its grants
    listed="i8",  # these four count the entries in use of the plan's arrays
    runs="i8",
    rows="i8",
    claims="i8",
    grants="i8",
)
RUN = record_type(first_prb="i8", prbs="i8")
CLAIM = record_type(
    row="i8",
    target_prbs="f8",
    rank="f8",  # sorts claims, the lowest first
    first_prb="i8",
    prbs="i8",
    snr="f8",  # of those PRBs, at the PSD limit
)


class Plan(NamedTuple):
    """A subframe's grants in the making, for N UEs on P PRBs."""

    state: Records  # (1,)
    link: Records  # (N,)
    listed: Ints  # (N,) the UEs under consideration, in ascending order
    rows: Ints  # (N,) those of them that can still be served
    open: Bools  # (P,) free, and not yet granted
    run: Records  # (P,) stretches of open PRBs that no claim has taken, in no order
    claim: Records  # (P + RUNNERS_UP,)


def new_plan(ues: int, prbs: int) -> Plan:
    """Return room for this many UEs and PRBs."""
    return Plan(
        np.zeros(1, STATE),
        zeros(ues, LINK),
        zeros(ues, np.int64),
        zeros(ues, np.int64),
        np.zeros(prbs, np.bool_),
        np.zeros(prbs + 1, RUN),
        np.zeros(prbs + RUNNERS_UP, CLAIM),
    )


@kernel
def start_plan(plan: Plan, free: Bools, max_grants: int) -> None:
    """Begin a subframe."""
    state = plan.state[0]
    for prb in range(len(plan.open)):
        plan.open[prb] = free[prb]
    state.grants, state.grants_left = 0, max_grants
    find_runs(state, plan.open, plan.run)
    state.useful_prbs = max(state.longest_prbs, len(plan.open) // 3)  # do not judge by small holes


@kernel
def find_runs(state: Record, is_open: Bools, runs: Records) -> None:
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
def room_prbs(state: Record, runs: Records, restricted: bool, barred: Bools) -> int:
    """Return the widest stretch that a UE could get."""
    if not restricted:
        return state.longest_prbs
    longest = 0
    for index in range(state.runs):
        longest = max(longest, allowed_part(runs[index].first_prb, runs[index].prbs, barred)[1])
    return longest


@kernel
def take(state: Record, runs: Records, index: int, claim: Record) -> None:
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
def add_claim(state: Record, claims: Records, row: int, target_prbs: float, rank: float) -> None:
    """Add a claim, if there is room."""
    if state.claims < len(claims):
        claim = claims[state.claims]
        claim.row, claim.target_prbs, claim.rank = row, target_prbs, rank
        claim.first_prb = claim.prbs = 0
        state.claims += 1


@kernel
def sort_claims(claims: Records) -> None:
    """Sort by rank, keeping the order of equals."""
    for index in range(1, len(claims)):
        while index > 0 and claims[index].rank < claims[index - 1].rank:
            a, b = claims[index], claims[index - 1]
            a.row, b.row = b.row, a.row
            a.target_prbs, b.target_prbs = b.target_prbs, a.target_prbs
            a.rank, b.rank = b.rank, a.rank
            a.first_prb, b.first_prb = b.first_prb, a.first_prb
            a.prbs, b.prbs = b.prbs, a.prbs
            a.snr, b.snr = b.snr, a.snr
            index -= 1


@kernel
def copy_claims(source: Records, destination: Records, count: int) -> None:
    """Copy the first `count` claims."""
    for index in range(count):
        destination[index] = source[index]


@kernel
def urgent_claims(plan: Plan) -> int:
    """Return how many urgent UEs have PRBs."""
    count = 0
    for index in range(plan.state[0].claims):
        count += plan.claim[index].prbs > 0 and plan.link[plan.claim[index].row].urgent_prbs > 0
    return count


@kernel
def _lean(plan: Plan, claims: Records) -> None:
    """Move each run's claims up the band, so that lightly loaded neighbours use different PRBs."""
    state = plan.state[0]
    find_runs(state, plan.open, plan.run)
    for run in plan.run[: state.runs]:
        end = spare_prbs = run.first_prb + run.prbs
        for claim in claims:
            if claim.prbs > 0 and run.first_prb <= claim.first_prb < end:
                above_prbs = (
                    0 if plan.link[claim.row].pinned else end - claim.first_prb - claim.prbs
                )
                spare_prbs = min(spare_prbs, above_prbs)
        for claim in claims:
            if claim.prbs > 0 and run.first_prb <= claim.first_prb < end:
                claim.first_prb += int(state.lean * spare_prbs)


@kernel
def issue_grants(plan: Plan, grants: Grants) -> bool:
    """Turn the claims that got PRBs into grants, in order of rank. Return whether to go on."""
    state = plan.state[0]
    claims, before = plan.claim[: state.claims], state.grants
    if state.lean > 0:
        _lean(plan, claims)
    sort_claims(claims)
    for index in range(len(claims)):
        claim, at = claims[index], state.grants
        if claim.prbs > 0 and state.grants_left > 0:
            link = plan.link[claim.row]
            mcs = choose_mcs(link, claim.snr, claim.prbs)
            grants.row[at], grants.first_prb[at] = claim.row, claim.first_prb
            grants.prbs[at], grants.mcs[at] = claim.prbs, mcs
            grants.block_bytes[at] = BLOCK_BYTES[claim.prbs, mcs]
            for prb in range(claim.first_prb, claim.first_prb + claim.prbs):
                plan.open[prb] = False
            link.served = True
            state.grants, state.grants_left = at + 1, state.grants_left - 1
    if state.grants_left <= 0 or state.grants - before in (0, state.rows):
        return False
    find_runs(state, plan.open, plan.run)
    return state.open_prbs > 0
