"""Polls: grants to a UE that has asked for none, so that new data need not wait for an SR.

A flow with a tight budget is polled at the last moment that still saves a packet that came just
after the eNB last knew it to be empty. With a budget of 20 ms, on ns-3:

    ms     0         8     13  15       20
    UE     packet    poll      rest
    eNB                    BSR          done
           |- limit -|- trip --|- air --|

Such a poll is small, and only fetches a BSR. If there is no time for that round trip, it holds a
whole packet. None is made while the next SR occasion comes soon enough, and a periodic flow gets
one only if its packet may have slipped past the grants that were made for it.
"""

import math

from ulsched.arrays import NEVER
from ulsched.cell.link_adaptation import least_bler
from ulsched.cell.price import prb_price_ms
from ulsched.cell.state import CellState, Due
from ulsched.compile.kernels import kernel
from ulsched.estimate.arrivals import MTU_BYTES, expected, is_live, periodic
from ulsched.estimate.bounds import likely_packet_bytes
from ulsched.estimate.ledger import HEADER_BYTES, Settings, UeLedger
from ulsched.estimate.width import full_rate_bytes, prbs_for

_POLLED_FOR_MS = 1000  # after a UE's last data: part of what the setting `poll_ms` means
_PERIODIC_SHARE = 0.8  # of its packets foretold; a random flow has about a quarter
_LEAST_INTERVAL_MS = 2  # more frequent small polls would cost more than whole packets


@kernel
def had_data_lately(state: CellState, slot: int) -> bool:
    """Return whether the setting `poll_ms` applies to the UE."""
    return state.cell[0].now - state.queues.ue[slot].had_data_at <= _POLLED_FOR_MS


@kernel
def find_budget_poll(state: CellState, slot: int, lcg: int, due: Due) -> bool:
    """Return whether this empty flow's budget needs a poll now. If so, describe it in `due`."""
    cell, settings, tuning = state.cell[0], state.queues.settings[0], state.queues.tuning[0]
    ue, link = state.queues.ue[slot], state.channels.link[slot]
    known, pattern = state.flow_class[slot, lcg], state.patterns.flow[slot, lcg]
    lead_ms = cell.ahead_subframes + settings.build_delay_subframes
    trip_ms = cell.ahead_subframes + settings.feedback_delay_subframes
    air_ms = settings.feedback_delay_subframes - settings.build_delay_subframes
    built = cell.now + lead_ms

    # How long a packet may wait for a block that holds it, and for one that only brings its BSR.
    packet_bytes = likely_packet_bytes(state.queues.flow[slot, lcg])
    is_frame, fits_a_block = packet_bytes > MTU_BYTES, 0 < packet_bytes <= MTU_BYTES
    whole_limit_ms = known.budget_ms - air_ms
    if whole_limit_ms < 1:
        return False
    if is_frame:
        work_ms = packet_bytes / full_rate_bytes(link, len(state.free))
        whole_limit_ms -= tuning.busy_band_factor * work_ms
    small_limit_ms = whole_limit_ms - trip_ms
    is_periodic = pattern.foretold_share > _PERIODIC_SHARE and is_live(pattern, cell.now)
    is_small = is_frame or (small_limit_ms >= _LEAST_INTERVAL_MS and not is_periodic)
    limit_ms = max(small_limit_ms, _LEAST_INTERVAL_MS) if is_small else whole_limit_ms
    sr_limit_ms = whole_limit_ms if fits_a_block else max(small_limit_ms, limit_ms)
    retries_ms = _retries_ms(state, slot, known.reliability, limit_ms, trip_ms)
    limit_ms, sr_limit_ms = limit_ms - retries_ms, sr_limit_ms - retries_ms

    empty_at, heard_at = _sr_occasions(settings, ue, cell.now)
    empty_at = max(empty_at, ue.last_granted + settings.build_delay_subframes)
    if ue.last_granted < ue.failed_at and is_small and fits_a_block and retries_ms == 0:
        # The failed poll may hold the start of a packet, and its BSR will come too late to act on.
        empty_at = built - int(limit_ms) - trip_ms
    elif built + 1 - empty_at <= limit_ms or heard_at + lead_ms - empty_at <= sr_limit_ms:
        return False

    waited_ms = built - empty_at
    due.lcg, due.size_bytes = lcg, settings.overhead_bytes + HEADER_BYTES // 2
    due.age_ms = waited_ms + air_ms
    if is_small and not (fits_a_block and waited_ms > small_limit_ms):
        due.age_ms += trip_ms
    else:
        due.size_bytes += packet_bytes
    if not is_periodic:  # a rare packet counts as if one came in each `memory_ms`
        due.probability = -math.expm1(-max(pattern.mean_per_ms, 1 / tuning.memory_ms) * limit_ms)
        return True
    forecast = state.patterns.forecast[slot, lcg]
    due.probability = min(expected(pattern, forecast, empty_at, built), 1.0)
    saved_packets = periodic(pattern, forecast, empty_at, built + 1 - int(limit_ms))
    prbs = prbs_for(link, due.size_bytes) * state.context[slot].widening
    return saved_packets * known.miss_ms > tuning.grant_price_ms + prb_price_ms(state) * prbs


@kernel
def _retries_ms(
    state: CellState, slot: int, reliability: float, limit_ms: float, trip_ms: int
) -> int:
    """Return the time for the retransmissions that the reliability needs, if there is any."""
    bler, retries_ms = least_bler(state, slot), 0
    while bler > 1 - reliability and limit_ms - retries_ms >= trip_ms + 2 * _LEAST_INTERVAL_MS:
        bler *= state.queues.tuning[0].retry_failure_share
        retries_ms += trip_ms
    return retries_ms


@kernel
def _sr_occasions(settings: Settings, ue: UeLedger, now: int) -> tuple[int, int]:
    """Return the latest SR occasion that the eNB has heard, and when it will hear the next.

    Until the UE's first SR shows when they are, each is as far off as it can be.
    """
    period = settings.sr_period_subframes
    if ue.occasion_at == NEVER:
        return now - period, now + period
    heard_at = now - (now - ue.occasion_heard_at) % period
    return heard_at - (ue.occasion_heard_at - ue.occasion_at), heard_at + period
