"""Link adaptation: the outer loop (OLLA), and the margin below the SINR that each grant gets.

A block whose expected SINR exceeds its MCS's need by m dB fails with the probability

    BLER(m) = target_bler · exp(−m / s),

where s is the link's mean error in dB. Once m reaches the lowest SINR that the link has lately
had, and for m < 0, the slope is that of decoding itself: s is one MCS step. With a smaller
margin, every block also fails that meets this level, as a third may under a neighbour's bursts.

The outer loop moves the expected SINR until blocks fail that often. Each grant then gets the m
that costs least, in milliseconds of delay:

    cost(m) = BLER(m) · (what a failure costs) + (the price of a PRB) · PRBs(m)

For example, with s = 3 dB a margin of 6 dB cuts failures from 10% to 1.4%, and about doubles the
PRBs. That pays for a packet with no time for a retransmission, and never for an upload.
The packer only carries this out: see allocate/pack/link.py.
"""

import math

from ulsched.cell.budgets import lost_trip_ms
from ulsched.cell.state import CellState
from ulsched.cell.table import Candidate, Demand
from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import DB_TO_LN, MCS_RANGE_DB, WIDTH_DB, Channels, Link
from ulsched.estimate.dips import LEVEL_DB, Dip, depth_db
from ulsched.estimate.forecast import HORIZON_MS
from ulsched.estimate.width import prbs_for, sinr_over
from ulsched.lte.blocks import MOST_BYTES_PER_PRB
from ulsched.lte.mcs import MCS_STEP_DB, REQUIRED_SINR_DB, required_sinr

_LOSSY_BLER_SHARE = 1 / 20  # of `target_bler`, without HARQ: part of what that setting means
_STEP_DB = 1.5  # between the margins that are tried; finer steps change few grants
_STEP_KEPT = math.exp(-DB_TO_LN * _STEP_DB)
_LOWEST_MCS_DB = REQUIRED_SINR_DB[1, 0]


@kernel
def _error_scale_db(link: Link) -> float:
    """Return s. Even a constant channel has one, as decoding does not fail at a sharp edge."""
    return max(link.error_db, MCS_STEP_DB / 2)


@kernel
def _bler(target: float, link: Link, dip: Dip, dip_db: float, margin_db: float) -> float:
    """Return BLER(m) for a link whose SINR has lately dipped by `dip_db`."""
    beyond_db = max(margin_db - dip_db, 0.0)
    within_db = margin_db - beyond_db
    bler = target * math.exp(-within_db / _error_scale_db(link) - beyond_db / MCS_STEP_DB)
    if margin_db < dip_db and dip_db > 2 * LEVEL_DB:
        return bler + dip.share
    return bler


@kernel
def margin_for(state: CellState, slot: int, bler: float) -> float:
    """Return the margin that gives this BLER, for a user's policy that sets a target."""
    link, dip, target = (
        state.channels.link[slot],
        state.dip[slot],
        state.channels.band[0].target_bler,
    )
    margin_db = MCS_STEP_DB * math.log(target / bler)
    if bler < target:
        dip_db = depth_db(state.queues.tuning[0], dip, link, state.cell[0].now)
        margin_db, step_db = MCS_RANGE_DB, MCS_RANGE_DB / 2
        while step_db > MCS_STEP_DB / 10:  # a binary search
            if _bler(target, link, dip, dip_db, margin_db - step_db) <= bler:
                margin_db -= step_db
            step_db /= 2
    # `granted_margin_db` takes a whole MCS step for no margin, and so on average this much less.
    return margin_db + min(max(margin_db, -MCS_STEP_DB / 2), MCS_STEP_DB / 2)


@kernel
def least_bler(state: CellState, slot: int) -> float:
    """Return how often the UE's blocks would fail even at the lowest MCS."""
    link = state.channels.link[slot]
    margin_db = max(link.sinr_db - _LOWEST_MCS_DB, 0.0)
    return state.channels.band[0].target_bler * math.exp(-margin_db / _error_scale_db(link))


@kernel
def choose_margin(state: CellState, demand: Demand, candidate: Candidate, price_ms: float) -> None:
    """Set a candidate's margin, and by how much that widens its grant."""
    slot, band, tuning = candidate.slot, state.channels.band[0], demand.tuning[0]
    link = state.channels.link[slot]
    size_bytes = max(_likely_bytes(demand, candidate), candidate.reported_bytes)
    size_bytes += state.queues.settings[0].overhead_bytes
    size_bytes = max(size_bytes, state.context[slot].mandatory_bytes, 1)
    is_small = size_bytes < MOST_BYTES_PER_PRB * band.prbs and tuning.failure_ms > 0
    candidate.margin_db, candidate.least_margin_db, candidate.widening = 0.0, 0.0, 1.0
    candidate.may_widen = candidate.reported_bytes > 0
    if link.samples == 0 or not (is_small or band.lossy):  # an unmeasured SINR starts low anyway
        return
    dip_db = depth_db(tuning, state.dip[slot], link, state.cell[0].now)
    if band.lossy:
        needed_db = -_error_scale_db(link) * math.log(_LOSSY_BLER_SHARE)
        candidate.margin_db = candidate.least_margin_db = min(needed_db, dip_db + 2 * MCS_STEP_DB)
    if not is_small:
        return

    delay_ms, misses_ms = _failure_costs_ms(state, demand, candidate)
    # Beyond the UE's power a margin gains little and costs time, unless a miss is at stake.
    most_prbs = link.full_power_prbs + 0.5 if link.full_power_prbs < band.prbs - 0.5 else math.inf
    if misses_ms > delay_ms:
        most_prbs = state.cell[0].free_prbs
    bare_prbs, least_ms = prbs_for(link, size_bytes), math.inf
    margin_db, kept = candidate.margin_db, math.exp(-DB_TO_LN * candidate.margin_db)
    while True:
        prbs = max(prbs_for(link, size_bytes, kept), 1.0)
        decodes = kept * sinr_over(link, prbs) >= required_sinr(1, 0)
        is_first = least_ms == math.inf
        if not is_first and (price_ms * prbs >= least_ms or prbs > most_prbs or not decodes):
            return
        failure_ms = delay_ms + misses_ms + price_ms * prbs  # a retransmission takes PRBs too
        bler = _bler(band.target_bler, link, state.dip[slot], dip_db, margin_db)
        cost_ms = bler * failure_ms + price_ms * prbs
        if cost_ms < least_ms:
            least_ms = cost_ms
            if not is_first:
                candidate.margin_db, candidate.widening = margin_db, prbs / bare_prbs
                if candidate.spare_only:  # its last bytes are not worth a risk
                    candidate.least_margin_db = margin_db
        margin_db, kept = margin_db + _STEP_DB, kept * _STEP_KEPT


@kernel
def _likely_bytes(demand: Demand, candidate: Candidate) -> float:
    """Return the bytes of its rows, less a stream's headroom."""
    size_bytes = candidate.queue_bytes
    if candidate.spare_only:
        for row in demand.row[candidate.first_row : candidate.end_row]:
            if row.spare_only:
                size_bytes -= (1 - row.probability) * row.size_bytes
    return size_bytes


@kernel
def _failure_costs_ms(
    state: CellState, demand: Demand, candidate: Candidate
) -> tuple[float, float]:
    """Return what a failure of the candidate's block is expected to cost: in delay, and misses."""
    tuning, has_budget = demand.tuning[0], state.context[candidate.slot].has_budget
    probability = 1.0 if candidate.reported_bytes > 0 else 0.0
    misses_ms = 0.0
    for row in demand.row[candidate.first_row : candidate.end_row]:
        probability = max(probability, row.probability)
        if has_budget and not row.spare_only:
            known = demand.flow_class[candidate.slot, row.lcg]
            row_ms = lost_trip_ms(state, known, row.head_age_ms)
            misses_ms = max(misses_ms, row.probability * row_ms)
    # The packets behind a failed block wait for it too. That is worth PRBs that nobody else wants.
    lcg = state.queues.ue[candidate.slot].packet_lcg
    trip_ms = state.queues.settings[0].feedback_delay_subframes
    behind = state.patterns.flow[candidate.slot, lcg].mean_per_ms * trip_ms / 2
    delay_ms = tuning.failure_ms * (1 + (1 - state.cell[0].load) * behind)
    if state.channels.band[0].lossy:
        delay_ms += tuning.rlc_retry_ms
    return probability * delay_ms, misses_ms


@kernel
def granted_margin_db(channels: Channels, slot: int, span: tuple[int, int], mcs: int) -> float:
    """Return m for a grant on `span` (first PRB, count), less what rounding down to an MCS adds."""
    band, link = channels.band[0], channels.link[slot]
    sinr_db = link.sinr_db
    if band.per_subband:
        first, last = span[0] // band.subband_prbs, (span[0] + span[1] - 1) // band.subband_prbs
        total = 0.0
        for index in range(first, last + 1):
            total += math.log(max(channels.snr[slot, index], 1e-9))
        sinr_db = total / (last + 1 - first) / DB_TO_LN
    sinr_db -= max(0.0, WIDTH_DB[span[1]] - link.knee_db)
    excess_db = sinr_db - REQUIRED_SINR_DB[span[1], mcs]
    return excess_db - min(max(excess_db, 0.0), MCS_STEP_DB)


@kernel
def on_first_outcome(channels: Channels, slot: int, decoded: bool, margin_db: float) -> None:
    """Step the correction by the outcome's distance from BLER(m).

    So a success with a wide margin says little, as does the failure of a host's bold grant.
    """
    link, target, tuning = channels.link[slot], channels.band[0].target_bler, channels.tuning[0]
    failed = 0.0 if decoded else 1.0
    link.bler += (failed - link.bler) * target / tuning.memory_samples
    scale_db = _error_scale_db(link) if margin_db > 0 else MCS_STEP_DB
    expected = min(target * math.exp(-margin_db / scale_db), 1.0)
    if decoded and link.offset_db < 0:
        # A correction for a fade must wear off, even while every block has a margin.
        expected = max(expected, target**2)
    step_db = tuning.outer_step_db * (expected - failed) / (1 - target)
    if link.samples == 0:  # outcomes are all that there is to learn from
        step_db *= tuning.blind_step_gain
    elif link.heard:  # blocks within one round trip share one fade and one estimate
        step_db *= min(max(link.measured_at - link.outcome_at, 1) / HORIZON_MS, 1.0)
    link.outcome_at = link.measured_at
    step_db = min(max(link.offset_db + step_db, -MCS_RANGE_DB), MCS_RANGE_DB) - link.offset_db
    link.offset_db += step_db
    if not link.heard:
        link.unheard_db -= min(step_db, 0.0)
    link.stale, link.heard = True, False
