"""Link adaptation's model of failure, and the outer loop that calibrates it.

A block whose expected SINR exceeds its MCS's need by m dB fails with the probability

    BLER(m) = target_bler · exp(−m / s),

where s is the link's mean error in dB, or one MCS step for m < 0. The outer loop moves the expected
SINR until blocks fail that often, and `margin_db` turns any other block error target into a margin.
"""

import math

from ulsched.compile.kernels import kernel
from ulsched.estimate.channel import DB_TO_LN, MCS_RANGE_DB, WIDTH_DB, Channels, Link
from ulsched.estimate.forecast import HORIZON_MS
from ulsched.lte.mcs import MCS_STEP_DB, REQUIRED_SINR_DB


@kernel
def error_scale_db(link: Link) -> float:
    """Return s. Even a constant channel has one, as decoding does not fail at a sharp edge."""
    return max(link.error_db, MCS_STEP_DB / 2)


@kernel
def margin_db(link: Link, usual_bler: float, bler: float) -> float:
    """Return the MCS back-off that lowers failures from the usual share to `bler`."""
    return error_scale_db(link) * math.log(usual_bler / bler) if bler < usual_bler else 0.0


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
    link.bler += ((not decoded) - link.bler) * target / tuning.memory_samples
    scale_db = error_scale_db(link) if margin_db > 0 else MCS_STEP_DB
    expected = min(target * math.exp(-margin_db / scale_db), 1.0)
    if decoded:  # a correction for a fade must wear off, even while every block has a margin
        expected = max(expected, target**2 * (link.offset_db < 0))
    step_db = tuning.outer_step_db * (expected - (not decoded)) / (1 - target)
    if link.samples == 0:  # outcomes are all that there is to learn from
        step_db *= tuning.failures_in_a_row
    elif link.heard:  # blocks within one round trip share one fade and one estimate
        step_db *= min(max(link.measured_at - link.outcome_at, 1) / HORIZON_MS, 1.0)
    link.outcome_at = link.measured_at
    step_db = min(max(link.offset_db + step_db, -MCS_RANGE_DB), MCS_RANGE_DB) - link.offset_db
    link.offset_db += step_db
    link.unheard_db -= 0.0 if link.heard else min(step_db, 0.0)
    link.stale, link.heard = True, False


@kernel
def bler_target(link: Link, prbs: float, prb_price_ms: float, failure_ms: float) -> float:
    """Return the BLER that minimises failure_ms · BLER(m) + prb_price_ms · PRBs(m).

    By Shannon's curve, one more dB of margin takes a share g of the PRBs more.
    """
    sinr = link.snr * min(link.full_power_prbs / prbs, 1.0)
    g = sinr / ((1 + sinr) * math.log1p(sinr))
    if prbs > link.full_power_prbs:  # the wider grant is weaker too
        g /= 1 - g
    return error_scale_db(link) * prb_price_ms * prbs * g * DB_TO_LN / failure_ms
