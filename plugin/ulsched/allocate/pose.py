"""Poses a subframe's allocation problem: each candidate's channel, limits and reward.

Rewards of different kinds meet in one unit, the millisecond of delay. At weight 1, a bit is worth
the same from a packet that will have waited 50 ms, from a queue of 50,000 bits, and for a
best-effort UE that averages 1 Mbit/s.
"""

import math

from ulsched.allocate.problem import PIECEWISE, QUEUE, Limits, Problem
from ulsched.arrays import Floats
from ulsched.cell.eligibility import DATA, most_block_bytes
from ulsched.cell.state import CellState
from ulsched.cell.table import Candidate, Demand
from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import DB_TO_LN

PIECES = 16
MS_PER_QUEUE_BIT = 1e-3
UTILITY_MS, UTILITY_AT_BITS = 50.0, 1000.0
_LEAST_AVERAGE_BITS = 10.0  # keeps the utility's slope finite
_QUEUE_PIECES = 4  # of a quadratic reward, where it is one of several
_SPARE_ONLY = 1e-6  # far below any reported row, and still above nothing


@kernel
def pose_links(state: CellState, demand: Demand, problem: Problem, limits: Limits) -> None:
    """Describe the band, and each candidate's channel and limits."""
    channels, subbands = state.channels, problem.snr.shape[1]
    overhead_bytes = state.queues.settings[0].overhead_bytes
    for prb in range(len(state.free)):
        limits.free[prb] = state.free[prb]
    for at in range(demand.totals[0].ues):
        candidate = demand.ue[at]
        slot, margin_db = candidate.slot, candidate.margin_db
        context, ue = state.context[slot], state.queues.ue[slot]
        kept = math.exp(-DB_TO_LN * margin_db) if margin_db != 0 else 1.0
        for subband in range(subbands):
            snr = channels.snr[slot, subband] if subbands > 1 else candidate.snr
            problem.snr[at, subband] = snr * kept
            problem.full_power_prbs[at, subband] = candidate.full_power_prbs
        limits.min_block_bytes[at] = max(context.min_block_bytes, ue.resend_bytes)
        most_bytes = most_block_bytes(state, slot)
        problem.most_bits[at] = (
            8.0 * max(most_bytes - overhead_bytes, 1) if most_bytes else math.inf
        )
        problem.queue_bits[at] = 8 * candidate.queue_bytes
        limits.max_mcs[at], limits.overhead_bytes[at] = context.max_mcs, overhead_bytes
        limits.may_widen[at], limits.max_prbs[at] = candidate.may_widen, len(state.free)
        limits.yielding[at] = 1.0
        if margin_db > candidate.least_margin_db:
            limits.yielding[at] = math.exp(DB_TO_LN * (margin_db - candidate.least_margin_db))
        limits.mandatory_bytes[at] = context.mandatory_bytes
        limits.restricted[at] = context.restricted
        if context.restricted:
            for prb in range(len(state.free)):
                limits.barred[at, prb] = state.barred[slot, prb]


@kernel
def pose(state: CellState, demand: Demand, problem: Problem, limits: Limits) -> None:
    """Like `pose_links`, and give each candidate the sum of its rows' rewards.

    A UE bids as much for a PRB with a margin as without: waiting would cost more than it saves.
    """
    pose_links(state, demand, problem, limits)
    problem.likely_price[0] = state.cell[0].likely_price
    for at in range(demand.totals[0].ues):
        candidate = demand.ue[at]
        if _is_one_smooth_reward(demand, candidate):
            row = demand.row[candidate.end_row - 1]
            problem.kind[at], problem.weight[at] = row.kind, row.worth * candidate.widening
            problem.average_bits[at] = average_bits(candidate)
            problem.smoothing[at] = state.cell[0].smoothing
            problem.fairness[at] = demand.flow_class[candidate.slot, row.lcg].fairness
            continue
        sizes, slopes, pieces = problem.piece_end_bits[at], problem.piece_slope[at], 0
        for index in range(candidate.first_row, candidate.end_row):
            row = demand.row[index]
            parts = 0 if row.mandatory else _QUEUE_PIECES if row.kind == QUEUE else 1
            for part in range(parts):
                slope = bit_worth(demand, index, (part + 0.5) / parts)
                pieces = add_piece(sizes, slopes, pieces, 8 * row.size_bytes / parts, slope)
        finish_pieces(problem, at, pieces, candidate.widening)


@kernel
def bit_worth(demand: Demand, index: int, served_share: float) -> float:
    """Return the expected worth of a row's next bit, once this share of the row is served."""
    row = demand.row[index]
    candidate, worth = demand.ue[row.ue], row.worth * (_SPARE_ONLY if row.spare_only else 1.0)
    if row.kind == PIECEWISE:
        return row.probability * worth
    if row.kind != QUEUE:
        fairness = demand.flow_class[candidate.slot, row.lcg].fairness
        return row.probability * worth * average_bits(candidate) ** -fairness
    left_bytes = row.size_bytes * (1 - served_share)
    for later in demand.row[index + 1 : candidate.end_row]:
        if later.lcg == row.lcg and not later.spare_only:
            left_bytes += later.size_bytes
    return row.probability * worth * 8 * left_bytes


@kernel
def reason_and_worth(demand: Demand, at: int) -> tuple[int, float]:
    """Return a candidate's mandatory reason or else its best row's, and that row's worth."""
    candidate, reason, best = demand.ue[at], DATA, -1.0
    for index in range(candidate.end_row - 1, candidate.first_row - 1, -1):
        row = demand.row[index]
        worth = best if row.mandatory else bit_worth(demand, index, 0.0)
        if worth >= best:
            reason, best = row.reason, worth
    return reason, max(best, 0.0)


@kernel
def average_bits(candidate: Candidate) -> float:
    """Return the UE's average bits per subframe, never 0."""
    return max(candidate.average_bits, _LEAST_AVERAGE_BITS)


@kernel
def _is_one_smooth_reward(demand: Demand, candidate: Candidate) -> bool:
    if candidate.predicted or candidate.queue_bytes == 0:
        return False
    last, classes = demand.row[candidate.end_row - 1], demand.flow_class[candidate.slot]
    if last.kind == PIECEWISE:
        return False
    for row in demand.row[candidate.first_row : candidate.end_row - 1]:
        is_alike = row.kind == last.kind and row.worth == last.worth
        if not row.mandatory and not (
            is_alike and classes[row.lcg].fairness == classes[last.lcg].fairness
        ):
            return False
    return True


@kernel
def add_piece(sizes: Floats, slopes: Floats, count: int, size_bits: float, slope: float) -> int:
    """Add a piece in order of falling slope and return the count. Any excess joins the last."""
    if size_bits <= 0 or slope <= 0:
        return count
    at = count
    while at > 0 and slopes[at - 1] < slope:
        at -= 1
    if at > 0 and (at == PIECES or slopes[at - 1] == slope):
        sizes[at - 1] += size_bits
        return count
    spilled_bits = sizes[PIECES - 1] if count == PIECES else 0.0
    count = min(count + 1, PIECES)
    for later in range(count - 1, at, -1):
        sizes[later], slopes[later] = sizes[later - 1], slopes[later - 1]
    sizes[at], slopes[at] = size_bits, slope
    sizes[count - 1] += spilled_bits
    return count


@kernel
def finish_pieces(problem: Problem, ue: int, count: int, weight: float) -> None:
    """Turn the sizes that `add_piece` left for a UE into a PIECEWISE reward."""
    total_bits = 0.0
    for piece in range(count):
        total_bits += problem.piece_end_bits[ue, piece]
        problem.piece_end_bits[ue, piece] = total_bits
    problem.kind[ue] = PIECEWISE
    problem.weight[ue] = weight
    problem.piece_count[ue] = count
    problem.queue_bits[ue] = total_bits
