"""The kernels that put a user's answer into the demand table, the problem and the grants."""

import math

from ulsched.allocate.pack.link import best_block
from ulsched.allocate.pose import add_piece, bit_worth, finish_pieces
from ulsched.allocate.problem import PIECEWISE, Grants, Limits, Problem
from ulsched.allocate.workspace import Issued
from ulsched.arrays import Floats, int64
from ulsched.cell.demand import add_candidate
from ulsched.cell.eligibility import may_grant, most_block_bytes
from ulsched.cell.link_adaptation import margin_for
from ulsched.cell.state import CellState
from ulsched.cell.table import Candidate, Demand
from ulsched.cell.view import Connected
from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import DB_TO_LN
from ulsched.estimate.width import prbs_for
from ulsched.lte.blocks import BLOCK_BYTES
from ulsched.lte.bsr import LCGS
from ulsched.lte.mcs import REQUIRED_SINR_DB
from ulsched.records import Table

REASONS = ("data", "sr", "signalling", "probe", "predicted", "policy")  # as on the wire
_POLICY = REASONS.index("policy")
_LARGEST_WORTH = 1e30  # the solvers square worths, and a reply holds them in 32 bits
_LOWEST_MCS_DB = REQUIRED_SINR_DB[1, 0]


class Request:
    """What an answer asks for one UE, beside the worth of its bytes."""

    ahead_bytes: float  # these four are the fields of `Additions`
    margin_db: float
    target_bler: float
    max_prbs: float
    rewarded_bytes: float  # where its reward ends, if that is beyond its queue
    is_own_grant: bool  # the policy itself is the reason for its grant
    candidate: int  # its index in the demand table, or -1


@kernel
def read_worths(demand: Demand, worth: Floats) -> None:
    """Fill in the worth of each row's first bit, before its probability counts."""
    for index in range(len(worth)):
        row = demand.row[index]
        before = row.probability, row.spare_only
        row.probability, row.spare_only = 1.0, False
        worth[index] = bit_worth(demand, index, 0.0)
        row.probability, row.spare_only = before


@kernel
def take_worths(demand: Demand, worth: Floats) -> int:
    """Give each row its worth. Return the first row whose worth is unusable, or -1."""
    largest = 0.0
    for index in range(len(worth)):
        row = demand.row[index]
        row.kind, row.worth = PIECEWISE, 0.0 if row.mandatory else worth[index]
        if not 0 <= row.worth < math.inf:
            return index
        largest = max(largest, row.worth)
    if largest > _LARGEST_WORTH or 0 < largest < 1 / _LARGEST_WORTH:
        for row in demand.row[: len(worth)]:
            row.worth /= largest
    return -1


@kernel
def fill_pieces(
    demand: Demand, connected: Connected, problem: Problem, end_bits: Floats, slope: Floats
) -> None:
    """Give each candidate its UE's piecewise linear reward."""
    for at in range(demand.totals[0].ues):
        candidate = demand.ue[at]
        ue = connected.index_of_slot[candidate.slot]
        sizes, slopes = problem.piece_end_bits[at], problem.piece_slope[at]
        count, start_bits = 0, 0.0
        for piece in range(end_bits.shape[1]):
            size_bits, start_bits = end_bits[ue, piece] - start_bits, end_bits[ue, piece]
            count = add_piece(sizes, slopes, count, size_bits, slope[ue, piece])
        finish_pieces(problem, at, count, candidate.widening)
        for row in demand.row[candidate.first_row : candidate.end_row]:
            row.kind, row.worth = PIECEWISE, slopes[0] if count > 0 else 0.0


@kernel
def enter_requests(
    state: CellState, demand: Demand, connected: Connected, requests: Table[Request], count: int
) -> None:
    """Put the grants and margins that `count` UEs are to have into the demand table."""
    for request in requests[:count]:
        request.candidate = -1
    for at in range(demand.totals[0].ues):
        requests[connected.index_of_slot[demand.ue[at].slot]].candidate = at
    for ue in range(count):
        request, slot = requests[ue], connected.slot[ue]
        if max(request.ahead_bytes, request.rewarded_bytes) > 0 and may_grant(state, slot):
            _enter_grant(state, demand, slot, request)
        if request.candidate >= 0 and (request.target_bler > 0 or request.margin_db != 0):
            _enter_margin(state, demand.ue[request.candidate], request)


@kernel
def _enter_grant(state: CellState, demand: Demand, slot: int, request: Request) -> None:
    """Bytes ahead of data make a mandatory grant, and a reward's only make the UE a candidate."""
    context, due = state.context[slot], state.due[slot]
    size_bytes, needed_bytes = max(request.ahead_bytes, request.rewarded_bytes), 0
    request.is_own_grant = size_bytes > state.queues.ue[slot].queue_bytes
    if request.candidate >= 0:
        needed_bytes = context.mandatory_bytes
    else:  # a mandatory row tells link adaptation what the block is expected to hold
        request.candidate = demand.totals[0].ues
        due.reason, due.lcg, due.probability = _POLICY, _most_urgent_lcg(state, slot), 1.0
        due.age_ms = demand.totals[0].air_ms
        context.mandatory_bytes = _block_for(state, slot, size_bytes)
        add_candidate(state, demand, slot)
    if request.ahead_bytes > 0:
        needed_bytes = max(needed_bytes, _block_for(state, slot, request.ahead_bytes))
    context.mandatory_bytes = needed_bytes


@kernel
def _block_for(state: CellState, slot: int, data_bytes: float) -> int:
    size_bytes = math.ceil(data_bytes) + state.queues.settings[0].overhead_bytes
    most_bytes = most_block_bytes(state, slot)
    return min(size_bytes, most_bytes) if most_bytes > 0 else size_bytes


@kernel
def _most_urgent_lcg(state: CellState, slot: int) -> int:
    best, least_ms = 0, math.inf
    for lcg in range(LCGS):
        known = state.flow_class[slot, lcg]
        if known.qci > 0 and known.budget_ms < least_ms:
            best, least_ms = lcg, known.budget_ms
    return best


@kernel
def _enter_margin(state: CellState, candidate: Candidate, request: Request) -> None:
    slot = candidate.slot
    link = state.channels.link[slot]
    if request.target_bler > 0:
        candidate.margin_db = margin_for(state, slot, request.target_bler)
        candidate.least_margin_db = candidate.margin_db
    if request.target_bler > 0 or request.margin_db < 0:  # spare PRBs would lower the MCS again
        candidate.may_widen = False
    most_db = max(link.sinr_db - _LOWEST_MCS_DB, 0.0)
    candidate.margin_db = min(candidate.margin_db + request.margin_db, most_db)
    candidate.least_margin_db += request.margin_db
    size_bytes = max(candidate.queue_bytes, state.context[slot].mandatory_bytes, 1.0)
    kept = math.exp(-DB_TO_LN * candidate.margin_db)
    candidate.widening = prbs_for(link, size_bytes, kept) / prbs_for(link, size_bytes, 1.0)


@kernel
def cap_widths(problem: Problem, limits: Limits, requests: Table[Request], count: int) -> None:
    """Enter the caps of `count` UEs into the posed problem."""
    for request in requests[:count]:
        at = request.candidate
        if at >= 0 and request.max_prbs >= 1:
            limits.max_prbs[at] = int(min(request.max_prbs, len(limits.free)))
        elif at >= 0:  # it keeps only its mandatory grant
            problem.queue_bits[at] = problem.most_bits[at] = 0.0


@kernel
def close_requests(
    state: CellState, connected: Connected, issued: Issued, requests: Table[Request], count: int
) -> None:
    """Give the policy's own grants their reason, and clear the requests of `count` UEs."""
    for at in range(state.cell[0].issued):
        slot = int64(state.slot_after_rnti[issued.rnti[at]]) - 1
        if requests[connected.index_of_slot[slot]].is_own_grant:
            issued.reason[at] = _POLICY
    for ue in range(count):
        request = requests[ue]
        if request.ahead_bytes > 0:  # nothing else would clear an idle UE's
            state.context[connected.slot[ue]].mandatory_bytes = 0
        request.ahead_bytes = request.margin_db = request.target_bler = 0.0
        request.rewarded_bytes, request.is_own_grant = 0.0, False


@kernel
def complete_exact(problem: Problem, limits: Limits, grants: Grants, count: int) -> int:
    """Complete one grant per candidate, choosing each MCS of -1. Return one without any, or -1."""
    for at in range(count):
        prbs, mcs = grants.prbs[at], grants.mcs[at]
        if mcs < 0:
            mcs = best_block(problem, limits, at, grants.first_prb[at], prbs)[0]
        if not 0 <= mcs <= limits.max_mcs[at]:
            return at
        grants.ue[at], grants.mcs[at], grants.block_bytes[at] = at, mcs, BLOCK_BYTES[prbs, mcs]
        if grants.block_bytes[at] < limits.min_block_bytes[at]:
            return at
    return -1
