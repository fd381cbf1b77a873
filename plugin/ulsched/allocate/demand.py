"""States a subframe's allocation problem: each listed UE's channel, limits and reward.

Rewards of different kinds meet in one unit, the millisecond of delay. At weight 1, a bit is worth
the same from a packet that will have waited 50 ms, from a queue of 50,000 bits, and for a
best-effort UE that averages 1 Mbit/s.
"""

import math

from ulsched.allocate.problem import PIECEWISE, QUEUE, Limits, Problem
from ulsched.arrays import NEVER, Floats, Ints, Record, Records
from ulsched.cell.needs import most_block_bytes
from ulsched.cell.state import CellState, average_bits
from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import refresh_channel
from ulsched.estimate.drain import least_block_bytes
from ulsched.estimate.kinds import equal_share_prbs, use_prbs
from ulsched.estimate.queues import arrival_ms
from ulsched.lte.bsr import LCGS

PIECES = 16
_MS_PER_QUEUE_BIT = 1e-3
_UTILITY_MS, _UTILITY_AT_BITS = 50.0, 1000.0
_LEAST_AVERAGE_BITS = 10.0  # keeps the utility's slope finite
_MOST_BYTES_PER_PRB = 96  # no subframe reaches a piece beyond this
_PIECE_SPAN_MS = 8.0  # bytes that arrived over a longer time get several pieces
_MOST_PIECES_PER_STEP = 4
_UNDATED_MS = 8.0  # a guess without an SR has waited one round trip
_GUESS_WORTH = 0.7  # the share of a guessed packet that is usually there


@kernel
def state_problem(
    state: CellState, slots: Ints, problem: Problem, limits: Limits, kind: int, count: int
) -> None:
    """Describe each row, with the reward `kind` for flows whose class names none."""
    fill_links(state, slots, problem, limits, count)
    for slot in slots[:count]:
        for lcg in range(LCGS):
            known = state.flow_class[slot, lcg]
            known.kind = known.named_kind if known.named_kind >= 0 else kind
            known.gain = 1.0
    fill_rewards(state, slots, problem, count)


@kernel
def fill_links(state: CellState, slots: Ints, problem: Problem, limits: Limits, count: int) -> None:
    """Describe the band, and the channel and limits of the UE in each row."""
    cell, channels = state.cell[0], state.channels
    subbands = problem.snr.shape[1]
    for prb in range(len(state.free)):
        limits.free[prb] = state.free[prb]
    for row in range(count):
        slot = slots[row]
        member, link = state.member[slot], channels.link[slot]
        refresh_channel(channels, slot, cell.now)
        ue, margin_db = state.queues.ue[slot], _margin_db(state, member, link)
        kept = 10 ** (-0.1 * margin_db) if margin_db > 0 else 1.0
        for subband in range(subbands):
            snr = channels.snr[slot, subband] if subbands > 1 else link.snr
            problem.snr[row, subband] = snr * kept
            problem.full_power_prbs[row, subband] = link.full_power_prbs
        limits.min_block_bytes[row] = max(member.min_block_bytes, least_block_bytes(ue, cell.now))
        most_bytes = most_block_bytes(member, ue, cell.now)
        data_bytes = max(most_bytes - state.queues.settings[0].overhead_bytes, 1)
        problem.most_bits[row] = 8.0 * data_bytes if most_bytes > 0 else math.inf
        limits.max_mcs[row] = member.max_mcs
        limits.overhead_bytes[row] = state.queues.settings[0].overhead_bytes
        limits.speculative[row] = member.offered_at == cell.now
        limits.urgent_bytes[row] = member.urgent_bytes
        limits.restricted[row] = member.restricted
        if member.restricted:
            for prb in range(len(state.free)):
                limits.barred[row, prb] = state.barred[slot, prb]


@kernel
def _margin_db(state: CellState, member: Record, link: Record) -> float:
    """Plan for the worst recent interference, as far as the UE's share of the band pays for it.

    A UE that fills its share does better with a bolder MCS and retransmissions, if there are any.
    """
    cell, margin_db = state.cell[0], link.risk_db
    if margin_db > 0 and not state.channels.band[0].lossy:
        used = use_prbs(member, cell.now) / equal_share_prbs(cell, len(state.free))
        margin_db *= min(max(2 * (1 - used), 0.0), 1.0)
    return max(margin_db, member.margin_db) if member.margin_at == cell.now else margin_db


@kernel
def fill_rewards(state: CellState, slots: Ints, problem: Problem, count: int) -> None:
    """Give each row the reward of its UE's classes. A UE with several gets their sum, in pieces."""
    cell = state.cell[0]
    sent_ms = cell.now + cell.ahead_subframes + state.queues.settings[0].feedback_delay_subframes
    reach_bytes = _MOST_BYTES_PER_PRB * cell.free_prbs
    for row in range(count):
        slot = slots[row]
        flows, classes = state.queues.flow[slot], state.flow_class[slot]
        sole = _sole_class(flows, classes)
        if sole >= 0 and classes[sole].kind != PIECEWISE:
            problem.kind[row] = classes[sole].kind
            problem.weight[row] = _scale(classes[sole])
            problem.queue_bits[row] = 8 * state.queues.ue[slot].queue_bytes
            problem.average_bits[row] = floored_average_bits(cell, state.member[slot])
            problem.smoothing[row] = cell.smoothing
            problem.fairness[row] = classes[sole].fairness
            continue
        sizes, slopes, pieces = problem.piece_end_bits[row], problem.piece_slope[row], 0
        for lcg in range(LCGS):
            flow, known = flows[lcg], classes[lcg]
            if flow.queue_bytes == 0:
                continue
            if known.kind == PIECEWISE:
                marks = state.queues.mark[slot, lcg]
                step = sent_ms, reach_bytes, known.weight * known.gain
                pieces = _add_delays(flow, marks, step, sizes, slopes, pieces)
            elif known.kind == QUEUE:
                pieces = _add_queue(flow, _scale(known), sizes, slopes, pieces)
            else:
                average = floored_average_bits(cell, state.member[slot])
                slope = _scale(known) * average**-known.fairness
                pieces = add_piece(sizes, slopes, pieces, 8.0 * flow.queue_bytes, slope)
        finish_pieces(problem, row, pieces)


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
def finish_pieces(problem: Problem, row: int, count: int) -> None:
    """Turn the sizes that `add_piece` left in a row into a PIECEWISE reward."""
    total_bits = 0.0
    for piece in range(count):
        total_bits += problem.piece_end_bits[row, piece]
        problem.piece_end_bits[row, piece] = total_bits
    problem.kind[row] = PIECEWISE
    problem.weight[row] = 1.0
    problem.piece_count[row] = count
    problem.queue_bits[row] = total_bits


@kernel
def _sole_class(flows: Records, classes: Records) -> int:
    """Return an LCG whose class all waiting data shares, or -1."""
    sole = -1
    for lcg in range(LCGS):
        if flows[lcg].queue_bytes > 0:
            this, first = classes[lcg], classes[max(sole, 0)]
            same = this.kind == first.kind and this.weight * this.gain == first.weight * first.gain
            if sole >= 0 and not (same and this.fairness == first.fairness):
                return -1
            sole = lcg
    return sole


@kernel
def _scale(known: Record) -> float:
    if known.kind == QUEUE:
        return known.weight * known.gain * _MS_PER_QUEUE_BIT
    at_bits = _UTILITY_AT_BITS if known.fairness == 1 else _UTILITY_AT_BITS**known.fairness
    return known.weight * known.gain * _UTILITY_MS * at_bits


@kernel
def utility_ms(average_bits: float) -> float:
    """Return the delay that a bit under log utility is worth, at this average rate."""
    return _UTILITY_MS * _UTILITY_AT_BITS / max(average_bits, _UTILITY_AT_BITS / 10)


@kernel
def floored_average_bits(cell: Record, member: Record) -> float:
    """Return the UE's average bits per subframe, never 0."""
    return max(average_bits(cell, member), _LEAST_AVERAGE_BITS)


@kernel
def _add_delays(
    flow: Record,
    marks: Records,
    step: tuple[int, int, float],
    sizes: Floats,
    slopes: Floats,
    count: int,
) -> int:
    """Add the flow's bytes, each worth its delay when sent; `step` is (when, reach, weight)."""
    sent_ms, reach_bytes, weight = step
    start_bytes = flow.drained_bytes
    first_bytes = start_bytes
    for index in range(flow.head, flow.mark_count):
        mark = marks[index]
        if mark.upper_bytes > start_bytes:
            left = (mark.upper_bytes - start_bytes) / (mark.upper_bytes - first_bytes)
            span_ms = left * (mark.last_ms - mark.first_ms)
            parts = min(1 + int(span_ms / _PIECE_SPAN_MS), _MOST_PIECES_PER_STEP)
            part_bits = 8 * (mark.upper_bytes - start_bytes) / parts
            for part in range(parts):
                arrived_ms = arrival_ms(mark, 1 - left + left * (part + 0.5) / parts)
                count = add_piece(sizes, slopes, count, part_bits, weight * (sent_ms - arrived_ms))
            start_bytes = mark.upper_bytes
            if start_bytes - flow.drained_bytes >= reach_bytes:
                return count
        first_bytes = mark.upper_bytes
    count = add_piece(sizes, slopes, count, 8.0 * flow.expected_bytes, weight * flow.expected_ms)
    guessed_bits = 8.0 * (flow.drained_bytes + flow.queue_bytes - flow.expected_bytes - start_bytes)
    if guessed_bits > 0:  # announced by an SR, or by a full block
        waited_ms = sent_ms - flow.onset_ms if flow.onset_ms > NEVER else _UNDATED_MS
        count = add_piece(sizes, slopes, count, guessed_bits, _GUESS_WORTH * weight * waited_ms)
    return count


@kernel
def _add_queue(flow: Record, scale: float, sizes: Floats, slopes: Floats, count: int) -> int:
    part_bits = 8 * flow.queue_bytes / _MOST_PIECES_PER_STEP
    for part in range(_MOST_PIECES_PER_STEP):
        left_bits = 8 * flow.queue_bytes - (part + 0.5) * part_bits
        count = add_piece(sizes, slopes, count, part_bits, scale * left_bits)
    return count
