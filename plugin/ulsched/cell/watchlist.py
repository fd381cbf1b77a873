"""The flows whose arrivals are being followed, and the windows that their BSRs and SRs frame.

A UE leaves the list a quarter of a second after its last packet, so idle UEs cost nothing.
"""

from typing import NamedTuple

import numpy as np

from ulsched.arrays import NEVER, Ints, Record, Records, record_type, zeros
from ulsched.cell.state import CellState
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import (
    Patterns,
    is_trusted,
    new_patterns,
    on_empty_window,
    on_window,
    set_last_size,
)
from ulsched.estimate.ledger import BLOCKS, ORACLE
from ulsched.lte.bsr import LCGS

OFFERS = 64  # subframes for which an offer is remembered: longer than any usual HARQ span
_LEAST_PACKET_BYTES = 12  # a smaller step is RLC headers
# Unless the user sets a limit: uploads hardly notice 5%, and an idle cell can spare more.
_WASTE_SHARE, _SPARE_COST = 0.05, 1 / 3
_FORGOTTEN_MS = 1000  # after such a pause a flow is learnt afresh
# Windows between SRs cannot show a period shorter than theirs, but then all of them have data.
_FIRST_RETRY_WINDOWS = 20

TOTALS = record_type(
    watched="i8",
    spent_prbs="f8",  # of the waste that may be saved up
    waste_share="f8",
    spare_cost="f8",  # what a wasted PRB that no one wanted counts for
    grants="i8",
    hits="i8",
    wasted_prbs="f8",
)
WATCH = record_type(
    listed="?",
    admitted="i8",  # as the member had it; otherwise the rest is an earlier UE's
    wanted_until="i8",
    read_until="i8",  # the creation time of the latest BSR that was read
    judged_blocks="i8",
    learning_ms="f8",  # of polling that it may still have, as of learning_at
    learning_at="i8",
    retry_windows="i8",
    covered_until="i8",  # when its latest block with room for a packet is built
    owed_bytes="i8",  # of the latest offer, beyond the block that it got
    promised_lcg="i8",  # the latest offer
    promised_bytes="i8",
    promised_ms="f8",
    promised_at="i8",
    offered=("i8", (OFFERS,)),  # one more than each subframe with an offer, by its remainder
    upper_bytes=("i8", (LCGS,)),  # arrivals so far, at most
    lower_bytes=("i8", (LCGS,)),
    burst_from_bytes=("i8", (LCGS,)),  # arrivals before the only burst in the queue, or NEVER
    was_empty=("i1", (LCGS,)),
)


class Watchlist(NamedTuple):
    """For a cell with room for N UEs. Flow (slot, lcg) has the pattern slot · LCGS + lcg."""

    totals: Records  # (1,)
    watch: Records  # (N,)
    slots: Ints  # (N,)
    patterns: Patterns


def new_watchlist(ues: int, waste_share: float | None) -> Watchlist:
    """Return an empty list."""
    totals = np.zeros(1, TOTALS)
    totals["waste_share"] = _WASTE_SHARE if waste_share is None else waste_share
    totals["spare_cost"] = _SPARE_COST if waste_share is None else 1.0
    return Watchlist(totals, zeros(ues, WATCH), zeros(ues, np.int64), new_patterns(ues * LCGS))


def clear_watchlist(watchlist: Watchlist) -> None:
    """Empty the list, and start its totals again."""
    totals = watchlist.totals
    watchlist.watch["listed"][watchlist.slots[: totals["watched"][0]]] = False
    totals[["watched", "spent_prbs", "grants", "hits", "wasted_prbs"]] = 0


@kernel
def enlist(state: CellState, watchlist: Watchlist, slot: int, until: int) -> None:
    """Follow a UE from its latest BSR on, until then at least."""
    totals, watch, ue = watchlist.totals[0], watchlist.watch[slot], state.queues.ue[slot]
    if watch.admitted != state.member[slot].admitted:
        watch.admitted, watch.retry_windows = state.member[slot].admitted, _FIRST_RETRY_WINDOWS
        watch.covered_until = watch.learning_at = watch.read_until = watch.promised_at = NEVER
        watch.judged_blocks = watch.owed_bytes = 0
        for lcg in range(LCGS):
            watchlist.patterns.flow[slot * LCGS + lcg].arrivals = 0
    watch.wanted_until = until
    if not watch.listed:
        watch.listed, watch.judged_blocks = True, ue.block_count
        watchlist.slots[totals.watched] = slot
        totals.watched += 1
        skip_windows(state, watchlist, slot)


@kernel
def skip_windows(state: CellState, watchlist: Watchlist, slot: int) -> None:
    """Go on from each flow's latest mark, without learning from those before it."""
    watch = watchlist.watch[slot]
    watch.read_until = NEVER
    for lcg in range(LCGS):
        pattern, count = (
            watchlist.patterns.flow[slot * LCGS + lcg],
            state.queues.flow[slot, lcg].mark_count,
        )
        watch.upper_bytes[lcg] = watch.lower_bytes[lcg] = state.queues.flow[slot, lcg].drained_bytes
        watch.burst_from_bytes[lcg], watch.was_empty[lcg] = NEVER, False
        pattern.seen_until = state.cell[0].now - state.queues.settings[0].feedback_delay_subframes
        if count > 0:
            mark = state.queues.mark[slot, lcg, count - 1]
            watch.upper_bytes[lcg], watch.lower_bytes[lcg] = mark.high_bytes, mark.low_bytes
            pattern.seen_until = mark.created


@kernel
def read_windows(state: CellState, watchlist: Watchlist, slot: int) -> None:
    """Learn from the marks that no block in flight can still move."""
    watch, ue, settings = watchlist.watch[slot], state.queues.ue[slot], state.queues.settings[0]
    settled = state.cell[0].now if settings.estimator == ORACLE else ue.latest_bsr
    if ue.oldest_open < ue.block_count and settings.estimator != ORACLE:
        granted = state.queues.block[slot, ue.oldest_open % BLOCKS].granted
        settled = min(settled, granted + settings.build_delay_subframes - 1)
    if settled <= watch.read_until:
        return
    watch.read_until = settled
    for lcg in range(LCGS):
        if state.flow_class[slot, lcg].signalling:
            continue
        pattern, marks = watchlist.patterns.flow[slot * LCGS + lcg], state.queues.mark[slot, lcg]
        first = count = state.queues.flow[slot, lcg].mark_count
        while first > 0 and marks[first - 1].created > pattern.seen_until:
            first -= 1
        for at in range(first, count):
            if marks[at].created <= settled:
                _read_mark(watchlist.patterns, slot, lcg, watch, marks[at], settings)


@kernel
def _read_mark(
    patterns: Patterns, slot: int, lcg: int, watch: Record, mark: Record, settings: Record
) -> None:
    index = slot * LCGS + lcg
    pattern, forecast = patterns.flow[index], patterns.forecast[index]
    if mark.low_bytes < watch.upper_bytes[lcg] + _LEAST_PACKET_BYTES:
        on_empty_window(pattern, forecast, mark.created)
        if mark.empty and watch.burst_from_bytes[lcg] > NEVER:  # now its size is known exactly
            set_last_size(pattern, max(mark.high_bytes - watch.burst_from_bytes[lcg], 1))
            watch.burst_from_bytes[lcg] = NEVER
    else:
        after, until = pattern.seen_until, mark.created
        if settings.sr_period_subframes == 0 or settings.estimator == ORACLE:  # made on arrival
            after = after if mark.empty else until - 1
        elif mark.onset_ms > NEVER and after < mark.requested <= until:
            after, until = mark.requested - settings.sr_period_subframes, mark.requested
        else:
            after = until - settings.sr_period_subframes if watch.was_empty[lcg] else after
        if not is_trusted(pattern) and pattern.busy_windows >= watch.retry_windows:
            watch.retry_windows *= 2
            pattern.arrivals = pattern.busy_windows = 0
        if until - pattern.base > _FORGOTTEN_MS:
            pattern.arrivals = 0
        on_empty_window(pattern, forecast, after)
        size_bytes = mark.high_bytes - watch.lower_bytes[lcg]
        if mark.low_bytes - watch.upper_bytes[lcg] <= pattern.usual_bytes < size_bytes:
            size_bytes = pattern.usual_bytes - pattern.usual_bytes // 101  # within the BSR's range
        on_window(patterns, index, until, size_bytes)
        is_alone = watch.was_empty[lcg] and not mark.empty
        watch.burst_from_bytes[lcg] = watch.lower_bytes[lcg] if is_alone else NEVER
    pattern.seen_until = mark.created
    watch.upper_bytes[lcg], watch.lower_bytes[lcg] = mark.high_bytes, mark.low_bytes
    watch.was_empty[lcg] = mark.empty
