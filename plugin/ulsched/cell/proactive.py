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
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import MTU_BYTES, SIZES, Pattern, expected
from ulsched.estimate.drain import resends_whole_pdus
from ulsched.estimate.ledger import (
    BLOCKS,
    HEADER_BYTES,
    VOID,
    Block,
    Settings,
    Ue,
    oldest_block,
    room_left,
)
from ulsched.estimate.width import prbs_for
from ulsched.records import Table

# A UE that cannot split a PDU again needs as large a block to resend a lost one. Above this share
# of the band that block waits for room in a busy cell, which costs more than prediction saves.
_LARGE_SHARE = 0.25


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
        if taken_bytes >= _usual_bytes(pattern) * max(packets, 1.0) or packets == 0:
            since, packets, taken_bytes = at, 0.0, 0
    unmet = expected(pattern, forecast, at, built)
    return packets + unmet, unmet, taken_bytes, since


@kernel
def _usual_bytes(pattern: Pattern) -> int:
    return pattern.sorted_bytes[(min(pattern.arrivals, SIZES) - 1) // 2]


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
    met_ms *= grant_ms > 0
    held_ms = chance * scale * settings.feedback_delay_subframes
    link, count = state.channels.link[slot], min(pattern.arrivals, SIZES)
    usual_bytes = _usual_bytes(pattern) * scale + settings.overhead_bytes
    usual_prbs = prbs_for(link, usual_bytes)
    is_large = usual_prbs > _LARGE_SHARE * len(state.free)
    if is_large and resends_whole_pdus(state.queues.ue[slot], cell.now):
        return 0.0, 0.0, 0.0
    byte_ms = prb_ms * usual_prbs / usual_bytes
    best_bytes, best_ms, best_cost_ms, smaller_bytes = 0.0, 0.0, 0.0, 0.0
    served = 0.0
    for rank in range(count + 1):  # 0 is a block for a BSR alone
        size_bytes = pattern.sorted_bytes[rank - 1] * scale if rank > 0 else 0.0
        smaller_bytes += size_bytes
        used_bytes = chance * max(
            (smaller_bytes + (count - rank) * size_bytes) / count - taken_bytes, 0
        )
        size_bytes = max(size_bytes - taken_bytes + HEADER_BYTES // 4, 1.0)
        cost_ms = grant_ms + max(
            byte_ms * (size_bytes + settings.overhead_bytes), prb_ms * (grant_ms > 0)
        )
        gain_ms = met_ms + held_ms * rank / count + byte_ms * used_bytes - cost_ms
        if gain_ms > best_ms:
            best_bytes, best_ms, best_cost_ms = size_bytes, gain_ms, cost_ms - byte_ms * used_bytes
            served = unmet + (packets - unmet) * rank / count
    if grant_ms > 0 and not _is_due(pattern, served, next_packets, best_cost_ms):
        return 0.0, 0.0, 0.0
    return best_bytes, chance, age_ms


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
    return waiting_bytes if waiting_bytes >= min(
        mean_bytes, MTU_BYTES
    ) else 0.0, pattern.per_ms * mean_bytes


@kernel
def _first_built_after(ue: Ue, blocks: Table[Block], settings: Settings, subframe: int) -> int:
    first, granted_by = ue.block_count, subframe - settings.build_delay_subframes
    while first > oldest_block(ue) and blocks[(first - 1) % BLOCKS].granted > granted_by:
        first -= 1
    return first
