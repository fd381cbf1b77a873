"""Offers grants to UEs whose next packet is due, before they ask.

An *offer* adds the expected bytes to a flow's queue for one subframe, so any policy weighs them
against data that is known to wait. It is made when the packet has probably come and waiting another
subframe would gain little, and it is as large as pays for the PRBs that it may waste.
"""

import math

from ulsched.arrays import NEVER, Ints, Record
from ulsched.cell.care import take_care
from ulsched.cell.needs import is_backlogged, is_loaded, may_grant
from ulsched.cell.state import CellState, activate
from ulsched.cell.watchlist import OFFERS, Watchlist, enlist, read_windows
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import (
    SPAN_MS,
    Curve,
    expected,
    is_learning,
    is_trusted,
    mean_gap_ms,
    next_arrival,
)
from ulsched.estimate.ledger import BLOCKS, CLOSED, ORACLE
from ulsched.lte.blocks import BLOCK_BYTES
from ulsched.lte.bsr import LCGS
from ulsched.lte.mcs import highest_mcs

_SAVED_SHARE = 0.75  # of an SR period: between its mean wait and its longest, since tails matter
_BAND_PRICE_MS = 17.0  # the delay that a whole wasted subframe must save, while credit is ample
_SPARE_PRICE = 0.2  # of that, for PRBs that no one wants: they still cost battery and interference
_CREDIT_MS = 200  # waste may be saved up for this long
_LEAST_CHANCE = 0.06  # below this, the packets that are left out are beyond the 95th percentile
_MOST_PATIENCE_MS, _LEAST_PATIENCE_MS, _PATIENCE_OF_GAP = 14.0, 4.0, 0.7
_EARLY_CHECK_EVERY = 4  # arrivals. Hits alone would never show that packets have moved earlier.
_SURE = 0.8  # after such a chance, no second grant is planned
_HALF_PEAK_MS = 2.5  # from the middle of a narrow peak to the grant after it
_MISSED_SHARE = 0.3  # of a forecast packet that did not come: it may just be late
# A new flow is polled every 3 to 5 ms, which shows its phase and serves it meanwhile.
_LEARNING_MS, _LEARNING_REFILL, _LEARNING_PATIENCE_MS = 900.0, 0.08, 170
_POLL_CHANCE = 0.2
_RELEARNING_MS = 70  # after a surprise, such as the start of a talk spurt: three more packets
_PROBE_BYTES = 6  # with the overhead, about the smallest block that holds a BSR
_ONE_BLOCK_SHARE = 0.7  # of the band, leaving room for the margin and for retransmissions
_FEW_PRBS = 12  # such an offer may stand in for a probe
_LEAST_WORTH = 0.4  # an unlikely offer has paid for its waste, and half of one is of no use
_SPEECH_BYTES = 50  # a frame of a talk spurt, which may begin after any pause
_SLACK_BYTES = 4  # RLC headers vary
_PROMISE_MS = 4  # outlasts a UE's retransmission


@kernel
def foresee(state: CellState, watchlist: Watchlist, slots: Ints, count: int) -> int:
    """Learn from this subframe's report, add offers to the `count` rows, and return the rows."""
    cell, totals, band = state.cell[0], watchlist.totals[0], len(state.free)
    most_prbs = _CREDIT_MS * totals.waste_share * band
    totals.spent_prbs = max(totals.spent_prbs - totals.waste_share * band, 0.0)
    for slot in state.active[: cell.active_count]:
        member = state.member[slot]
        if not is_backlogged(cell, member) and not _is_bulk(member, cell.now):
            watch = watchlist.watch[slot]
            if not watch.listed or watch.admitted != member.admitted:
                enlist(state, watchlist, slot, cell.now + SPAN_MS)
    price_ms = math.inf
    if totals.spent_prbs < most_prbs:
        price_ms = _BAND_PRICE_MS / band * max(1.0, 0.5 / (1 - totals.spent_prbs / most_prbs))
    price_ms *= 1.0 if is_loaded(cell) else _SPARE_PRICE
    kept = 0
    for slot in watchlist.slots[: totals.watched]:
        member, watch = state.member[slot], watchlist.watch[slot]
        if member.rnti == 0 or watch.admitted != member.admitted:
            watch.listed = False
            continue
        _judge_offers(state, watchlist, slot)
        if (
            cell.now > watch.wanted_until
            or is_backlogged(cell, member)
            or _is_bulk(member, cell.now)
        ):
            watch.listed, member.expected_at = False, 0.0
            continue
        watchlist.slots[kept] = slot
        kept += 1
        read_windows(state, watchlist, slot)
        if _consider(state, watchlist, slot, price_ms) and member.urgent_bytes == 0:
            slots[count] = slot
            count += 1
        if member.expected_at > 0:
            take_care(state, slot)
    totals.watched = kept
    return count


@kernel
def _is_bulk(member: Record, now: int) -> bool:
    until = member.bulk_until
    return now < max(until[0], until[1], until[2], until[3])


@kernel
def _judge_offers(state: CellState, watchlist: Watchlist, slot: int) -> None:
    """Count the offers that became grants, once their outcome is known."""
    totals, watch = watchlist.totals[0], watchlist.watch[slot]
    while watch.judged_blocks < state.queues.ue[slot].oldest_open:
        block = state.queues.block[slot, watch.judged_blocks % BLOCKS]
        watch.judged_blocks += 1
        if block.state == CLOSED and watch.offered[block.granted % OFFERS] == block.granted + 1:
            used = min(max(block.sdu_bytes, 0) / max(block.room_bytes, 1), 1.0)
            totals.grants += 1
            totals.hits += block.sdu_bytes > 0
            totals.wasted_prbs += (1 - used) * block.prbs
            cost = 1.0 if is_loaded(state.cell[0]) else totals.spare_cost
            totals.spent_prbs += cost * (1 - used) * block.prbs


@kernel
def _consider(state: CellState, watchlist: Watchlist, slot: int, price_ms: float) -> bool:
    """Make the UE an offer if one is due, and return whether it did."""
    cell, settings = state.cell[0], state.queues.settings[0]
    member, watch, ue = state.member[slot], watchlist.watch[slot], state.queues.ue[slot]
    granted = cell.now + cell.ahead_subframes
    built = granted + settings.build_delay_subframes
    saved_ms = (
        _SAVED_SHARE * settings.sr_period_subframes or settings.feedback_delay_subframes - 1.0
    )
    last_built = ue.last_granted + settings.build_delay_subframes
    if ue.last_room_bytes > 2 * _PROBE_BYTES:
        watch.covered_until = last_built
    asked_by = built - int(saved_ms / _SAVED_SHARE)  # an older packet would have raised an SR
    since = max(watch.covered_until, asked_by), max(last_built, asked_by)
    needs_polls = settings.sr_period_subframes > 5 and settings.estimator != ORACLE
    is_free = ue.queue_bytes == 0 and price_ms < math.inf and may_grant(cell, settings, member, ue)
    if ue.last_granted == watch.promised_at and watch.promised_bytes > 0:
        watch.owed_bytes, watch.promised_bytes = watch.promised_bytes - ue.last_room_bytes, 0
    best_value, best_lcg, best_bytes, worth_ms = 0.0, -1, 0, 0.0
    expected_at = 0
    for lcg in range(LCGS):
        pattern = watchlist.patterns.flow[slot * LCGS + lcg]
        forecast = watchlist.patterns.forecast[slot * LCGS + lcg]
        if pattern.arrivals == 0 or built - pattern.base >= SPAN_MS or not is_trusted(pattern):
            continue
        watch.wanted_until = max(watch.wanted_until, pattern.base + SPAN_MS)
        chance, sooner_ms, probes = 0.0, saved_ms, False
        if not is_learning(pattern, cell.now):
            chance, sooner_ms, probes = _chance_if_due(pattern, forecast, since, built)
        is_new = is_learning(pattern, cell.now) and built - pattern.base < _LEARNING_PATIENCE_MS
        is_lost = built - pattern.surprised_at < _RELEARNING_MS
        polls = needs_polls and (is_new or is_lost) and _may_poll(watch, cell.now)
        if polls and built - last_built >= 3 + ue.block_count * 7 % 11 % 3:
            chance, sooner_ms, probes = max(chance, _POLL_CHANCE), saved_ms, True
        if member.expected_at <= built:
            upcoming = next_arrival(pattern, forecast, built) or pattern.base + SPAN_MS
            expected_at = min(expected_at, upcoming) if expected_at else upcoming
        else:
            expected_at = int(member.expected_at)
        if (chance > 0 or probes) and is_free:
            news = chance if is_new else min(expected(pattern, forecast, since[1], built), 1.0)
            terms = chance, news, min(sooner_ms, saved_ms), price_ms
            value, size_bytes = _best_offer(state, slot, pattern, terms, probes)
            if value > best_value:
                best_value, best_lcg, best_bytes = value, lcg, size_bytes
                worth_ms = saved_ms * max(chance, _LEAST_WORTH)
    member.expected_at = expected_at
    if not is_free:
        return False
    if watch.owed_bytes > _SLACK_BYTES and granted - ue.last_granted <= _PROMISE_MS:
        best_lcg, best_bytes, worth_ms = watch.promised_lcg, watch.owed_bytes, watch.promised_ms
    else:
        watch.owed_bytes = 0
    if best_lcg < 0:
        return False
    watch.promised_lcg, watch.promised_bytes, watch.promised_ms = best_lcg, best_bytes, worth_ms
    watch.promised_at, watch.offered[granted % OFFERS] = granted, granted + 1
    flow = state.queues.flow[slot, best_lcg]
    ue.queue_bytes = flow.queue_bytes = flow.expected_bytes = best_bytes
    flow.expected_ms, ue.refresh_at, member.offered_at = worth_ms, NEVER, cell.now
    activate(cell, member, state.active, slot)
    return True


@kernel
def _may_poll(watch: Record, now: int) -> bool:
    """Spend a millisecond of the UE's time for learning, if it has any."""
    refill_ms = (now - watch.learning_at) * _LEARNING_REFILL
    watch.learning_ms = max(min(watch.learning_ms + refill_ms, _LEARNING_MS) - 1, 0.0)
    watch.learning_at = now
    return watch.learning_ms > 0


@kernel
def _chance_if_due(
    pattern: Record, forecast: Curve, since: tuple[int, int], built: int
) -> tuple[float, float, bool]:
    """Return the chance that a block built then finds a packet, or 0 if a later one does better.

    Also return how much sooner it is than the next such block, and whether at least a *probe* is
    due: a block too small for the packet, whose BSR narrows the phase.
    `since` is when the last block with room was built, and the last of any size.
    """
    chance = expected(pattern, forecast, since[0], built)
    if since[0] <= pattern.seen_until and pattern.missed > 0.25:
        chance += _MISSED_SHARE * pattern.missed
    # One more subframe costs the packets that wait a millisecond each. It spares those that come
    # in it the wait for the next grant, which is about `patience_ms`.
    gap_ms = mean_gap_ms(pattern)
    patience_ms = min(max(_PATIENCE_OF_GAP * gap_ms, _LEAST_PATIENCE_MS), _MOST_PATIENCE_MS)
    if chance >= max(_LEAST_CHANCE, patience_ms * expected(pattern, forecast, built, built + 1)):
        return min(chance, 1.0), math.inf, False
    if built - since[1] < 2:
        return 0.0, 0.0, False
    if expected(pattern, forecast, since[1], built) >= 0.3 + pattern.arrivals * 7 % 5 / 12:
        is_broad = patience_ms * expected(pattern, forecast, built + 2, built + 3) > chance + 0.3
        sooner_ms = math.inf if chance >= _SURE else _HALF_PEAK_MS * (1 + is_broad)
        return min(chance, 1.0), sooner_ms, True  # about half way through the peak
    checks = pattern.arrivals % _EARLY_CHECK_EVERY == 1 and built - since[1] > 3
    return 0.0, 0.0, checks and expected(pattern, forecast, built + 1, built + 2) > 0.4


@kernel
def _best_offer(
    state: CellState,
    slot: int,
    pattern: Record,
    terms: tuple[float, float, float, float],
    probes: bool,
) -> tuple[float, int]:
    """Return the delay that the best offer saves beyond the price of its waste, and its size.

    `terms` is the chance of a packet, the chance of one that no probe has met, the delay saved if
    it fits, and the price of a PRB. A block that it does not fit still brings a BSR, and so saves
    all but one round trip.
    """
    chance, news, saved_ms, price_ms = terms
    member, settings = state.member[slot], state.queues.settings[0]
    snr = state.channels.link[slot].snr * 10 ** (-0.1 * member.margin_db)
    prb_bytes = BLOCK_BYTES[10, max(highest_mcs(10, snr, member.max_mcs), 0)] / 10
    # Some RLC AM sends whole PDUs again, and ns-3's does so with all but the first of several that
    # come close together. Such a UE is offered one block for a whole packet, or none.
    may_split = state.queues.ue[slot].least_block_bytes == 0
    reported_ms = max(saved_ms - settings.feedback_delay_subframes, 0.0)
    packets = math.sqrt(max(pattern.mean_bytes / 1000, 1.0))  # a frame counts for more than one
    best_value, best_bytes = 1e-9 * (probes and may_split), _PROBE_BYTES
    for size_bytes, fits in (
        (_PROBE_BYTES, 0.0),
        (max(pattern.usual_bytes + _SLACK_BYTES, _SPEECH_BYTES), pattern.usual_fits),
        (max(pattern.large_bytes + _SLACK_BYTES, _SPEECH_BYTES), 1.0),
    ):
        prbs = (size_bytes + settings.overhead_bytes) / prb_bytes
        wasted_prbs = prbs - chance * min(pattern.mean_bytes, size_bytes) / prb_bytes
        value = packets * (chance * fits * saved_ms + news * (1 - fits) * reported_ms)
        value -= price_ms * wasted_prbs
        if not may_split:
            value = max(value, 1e-9 * (probes and chance > 0 and prbs < _FEW_PRBS))
            value *= fits > 0 and prbs <= _ONE_BLOCK_SHARE * len(state.free)
        if value > best_value:
            best_value, best_bytes = value, size_bytes
    return best_value, best_bytes
