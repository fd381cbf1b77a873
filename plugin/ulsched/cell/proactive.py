"""Proactive grants: room for the data that will be there when the block is built.

One rule covers a periodic packet, a video frame, a steady stream and a poll of random traffic.
Of the sizes that the flow has lately sent, and a block that holds only a BSR, take the one with the
largest

    P(data) · delay saved − price · PRBs left empty − grant_price_ms,

and grant it if that is positive and one more subframe of waiting would gain less than it costs.
PRBs that nobody wants also go ahead of fast streams, with or without prediction.
"""

import math

from ulsched.arrays import NEVER
from ulsched.cell.budgets import lost_trip_ms
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import MTU_BYTES, SIZES, Pattern, expected, usual_bytes
from ulsched.estimate.ledger import (
    BLOCKS,
    HEADER_BYTES,
    VOID,
    Block,
    Settings,
    UeLedger,
    oldest_block,
    room_left,
)
from ulsched.estimate.rhythm import next_span
from ulsched.estimate.width import prbs_for
from ulsched.records import Table

_RESENDS_FOR_MS = 1000  # for how long a UE that has resent a whole PDU is taken to do so again


@kernel
def unreported(state: CellState, slot: int, lcg: int, built: int) -> tuple[float, float, int, int]:
    """Follow the forecast from the flow's latest BSR through the blocks granted since.

    Return the packets that no block has had room for, those of them that no block has met, the
    bytes of them that partial blocks took, and when the first of them could have come.
    """
    queues, pattern = state.queues, state.patterns.flow[slot, lcg]
    ue, flow, settings = queues.ue[slot], queues.flow[slot, lcg], queues.settings[0]
    forecast, last = (
        state.patterns.forecast[slot, lcg],
        queues.sample[slot, lcg, flow.sample_count - 1],
    )
    since = last.created
    if last.empty:  # an older packet would have raised an SR
        since = max(since, built - settings.sr_period_subframes - settings.feedback_delay_subframes)
    announced = ue.latest_sr if ue.latest_sr > ue.latest_bsr and lcg == ue.packet_lcg else NEVER
    first = _first_built_after(
        ue, queues.block[slot], settings, min(since, max(announced, last.created))
    )
    at, packets, taken_bytes = since, 0.0, max(flow.drained_bytes - last.high_bytes, 0)
    for number in range(first, ue.block_count):
        block = queues.block[slot, number % BLOCKS]
        then = block.granted + settings.build_delay_subframes
        if block.state == VOID:
            continue
        packets += expected(pattern, forecast, at, then)
        if NEVER < announced < then:
            packets, announced = max(packets, 1.0), NEVER
        at = max(at, then)
        taken_bytes += max(room_left(ue, block), 0)
        if taken_bytes >= usual_bytes(pattern) * max(packets, 1.0) or packets == 0:
            since, packets, taken_bytes = at, 0.0, 0
    unmet = expected(pattern, forecast, at, built)
    return packets + unmet, unmet, taken_bytes, since


@kernel
def _chance(pattern: Pattern, packets: float) -> float:
    """Return the probability of at least one arrival. Periodic ones do not bunch."""
    return pattern.trust * min(packets, 1.0) - (1 - pattern.trust) * math.expm1(-packets)


@kernel
def predicted_row(
    state: CellState, slot: int, lcg: int, prices_ms: tuple[float, float]
) -> tuple[float, float, float]:
    """Return the bytes to grant, their probability and their age; 0 bytes if no grant pays.

    `prices_ms` is that of a PRB, and that of a grant: 0 if the UE has one coming anyway.
    """
    cell, settings, pattern = (
        state.cell[0],
        state.queues.settings[0],
        state.patterns.flow[slot, lcg],
    )
    prb_ms, grant_ms = prices_ms
    built = cell.now + cell.ahead_subframes + settings.build_delay_subframes
    packets, unmet, taken_bytes, since = unreported(state, slot, lcg, built)
    next_packets = expected(pattern, state.patterns.forecast[slot, lcg], built, built + 1)
    if packets <= 0 or not _is_due(pattern, packets, next_packets, grant_ms):
        return 0.0, 0.0, 0.0

    # A block that meets a packet spares it the wait for an SR, and one that holds it a round trip.
    age_ms = (1 - pattern.trust) * (built - since) / 2
    chance, scale = _chance(pattern, packets), max(packets, 1.0)
    met_ms = _chance(pattern, unmet) * max(
        settings.sr_period_subframes * state.queues.tuning[0].sr_wait_share - age_ms, 0.0
    )
    if grant_ms == 0:  # the UE's other grant meets it anyway
        met_ms = 0.0
    air_ms = settings.feedback_delay_subframes - settings.build_delay_subframes
    missed_ms = lost_trip_ms(state, state.flow_class[slot, lcg], age_ms + air_ms)
    held_ms = chance * scale * settings.feedback_delay_subframes
    link, count = state.channels.link[slot], min(pattern.arrivals, SIZES)
    block_bytes = usual_bytes(pattern) * scale + settings.overhead_bytes
    usual_prbs = prbs_for(link, block_bytes)
    # Such a UE needs as large a block to resend a lost one, which waits for room in a busy cell.
    resends_whole = cell.now - state.queues.ue[slot].resend_changed_at < _RESENDS_FOR_MS
    if resends_whole and usual_prbs > state.queues.tuning[0].large_share * len(state.free):
        return 0.0, 0.0, 0.0
    byte_ms = prb_ms * usual_prbs / block_bytes
    best_bytes, best_ms, best_cost_ms, smaller_bytes = 0.0, 0.0, 0.0, 0.0
    served = 0.0
    for rank in range(count + 1):  # 0 is a block for a BSR alone
        size_bytes = pattern.sorted_bytes[rank - 1] * scale if rank > 0 else 0.0
        smaller_bytes += size_bytes
        used_bytes = chance * max(
            (smaller_bytes + (count - rank) * size_bytes) / count - taken_bytes, 0
        )
        size_bytes = max(size_bytes - taken_bytes + HEADER_BYTES // 4, 1.0)
        cost_ms = byte_ms * (size_bytes + settings.overhead_bytes)
        if grant_ms > 0:
            cost_ms = grant_ms + max(cost_ms, prb_ms)
        gain_ms = met_ms + held_ms * rank / count + byte_ms * used_bytes - cost_ms
        # Misses choose among the sizes that pay. Whether they need a grant at all is for polls.py.
        score_ms = gain_ms + chance * missed_ms * rank / count
        if gain_ms > 0 and score_ms > best_ms:
            best_bytes, best_ms, best_cost_ms = size_bytes, score_ms, cost_ms - byte_ms * used_bytes
            served = unmet + (packets - unmet) * rank / count
    if grant_ms > 0 and not _is_due(pattern, served, next_packets, best_cost_ms):
        return 0.0, 0.0, 0.0
    return best_bytes, chance, age_ms


@kernel
def rhythm_row(
    state: CellState, slot: int, lcg: int, prices_ms: tuple[float, float]
) -> tuple[float, float, float]:
    """Like `predicted_row`, for a packet that is expected within a span after a long silence.

    One grant ends the span, and earlier ones divide it as far as that pays.
    """
    cell, settings, ue = state.cell[0], state.queues.settings[0], state.queues.ue[slot]
    rhythm, (prb_ms, grant_ms) = state.patterns.rhythm[slot, lcg], prices_ms
    after_ms, until_ms = next_span(rhythm)
    built = cell.now + cell.ahead_subframes + settings.build_delay_subframes
    since_ms = max(after_ms, ue.last_granted + settings.build_delay_subframes)
    is_over = since_ms >= until_ms or built > until_ms + settings.feedback_delay_subframes
    if built <= since_ms or is_over:
        return 0.0, 0.0, 0.0
    size_bytes = rhythm.size_bytes + HEADER_BYTES / 2
    cost_ms = grant_ms + prb_ms * prbs_for(state.channels.link[slot], size_bytes)
    span_ms, waited_ms = until_ms - after_ms, built - since_ms
    chance = (min(built, until_ms) - since_ms) / span_ms
    saved_ms = settings.sr_period_subframes / 2 + settings.feedback_delay_subframes
    is_due = built >= until_ms or waited_ms >= max(math.sqrt(2 * cost_ms * span_ms), span_ms / 3)
    if not is_due or chance * saved_ms < (1 - chance) * cost_ms:
        return 0.0, 0.0, 0.0
    return size_bytes, chance, waited_ms / 2


@kernel
def _is_due(pattern: Pattern, packets: float, next_packets: float, cost_ms: float) -> bool:
    """Waiting a subframe costs each packet 1 ms, and spares the next the wait for another grant.

    At this cost a grant and λ packets a millisecond, the best time between grants is √(2·cost/λ).
    """
    return packets**2 * pattern.mean_per_ms >= 2 * cost_ms * next_packets**2


@kernel
def stream_bytes(state: CellState, slot: int, lcg: int) -> tuple[float, float]:
    """Return what a *stream* may hold unreported at `stream_headroom`, and its bytes per ms.

    A stream has more than one arrival and one MTU in a round trip, so any BSR is outdated before
    it can be answered. If it is TCP, or overflows its buffer, its rate shows only what it got.
    """
    cell, queues, pattern = state.cell[0], state.queues, state.patterns.flow[slot, lcg]
    ue, settings, count = queues.ue[slot], queues.settings[0], min(pattern.arrivals, SIZES)
    per_trip = pattern.per_ms * settings.feedback_delay_subframes
    if per_trip < 1:
        return 0.0, 0.0
    mean_bytes = pattern.sorted_bytes[:count].sum() / count
    if per_trip * mean_bytes < MTU_BYTES:
        return 0.0, 0.0
    bytes_per_ms = queues.tuning[0].stream_headroom * pattern.per_ms * mean_bytes
    built = cell.now + cell.ahead_subframes + settings.build_delay_subframes
    at, waiting_bytes = (
        queues.sample[slot, lcg, queues.flow[slot, lcg].sample_count - 1].created,
        0.0,
    )
    for number in range(_first_built_after(ue, queues.block[slot], settings, at), ue.block_count):
        block = queues.block[slot, number % BLOCKS]
        if block.state != VOID:
            then = block.granted + settings.build_delay_subframes
            waiting_bytes = max(
                waiting_bytes + bytes_per_ms * (then - at) - max(room_left(ue, block), 0), 0.0
            )
            at = then
    waiting_bytes += bytes_per_ms * (built - at)
    if waiting_bytes < min(mean_bytes, MTU_BYTES):
        waiting_bytes = 0.0
    return waiting_bytes, pattern.per_ms * mean_bytes


@kernel
def _first_built_after(
    ue: UeLedger, blocks: Table[Block], settings: Settings, subframe: int
) -> int:
    first, granted_by = ue.block_count, subframe - settings.build_delay_subframes
    while first > oldest_block(ue) and blocks[(first - 1) % BLOCKS].granted > granted_by:
        first -= 1
    return first
