"""Each UE's SINR per sub-band, at any grant width, and the outer loop that corrects it.

Under fractional power control a UE sends at a fixed PSD up to K = `full_power_prbs`, and spreads
its peak power beyond that. In a band of N PRBs, a grant of width w therefore has

    SINR(w) = wide + 10·log10(N / max(w, K))    [dB]

where `wide` is the SINR of a transmission over the whole band. K comes from power headroom
reports, or without them from measurements at different widths.

A neighbouring cell's bursts make the SINR jump between levels, and no average describes that. So
the lowest recent level is kept too, and `risk_db` is the distance to it while jumps are common.
"""

import math
from typing import NamedTuple

import numpy as np

from ulsched.arrays import NEVER, Floats, Record, Records, record_type, zeros
from ulsched.compile.kernels import kernel
from ulsched.lte.mcs import REQUIRED_SINR_DB

UNMEASURED_DB = -2.0  # enough for a first, robust grant, which brings a measurement
FLOOR_DB, CEILING_DB = -10.0, 45.0  # the floor keeps a faded UE schedulable
_COHERENCE_MS = 80.0  # a sub-band's difference from the mean counts half at this age
_SOUNDING_LASTS_MS = 400  # longer than any SRS period
_REFRESH_MS = 16
_OUTER_STEP_DB = 0.5
_OUTER_MIN_DB, _OUTER_MAX_DB = -20.0, 6.0
_BLIND_STEP_DB, _BLIND_MAX_DB = 2.0, 25.0
_JUMP_DB = 9.0  # fading at walking speed rarely moves this far between two measurements
_LARGEST_JUMP = 6.0  # fading makes few large jumps, and a neighbour many
_JUMP_SAMPLES = 16, 128  # over which jumps are counted, at first and later
_RARE_JUMPS = 0.2  # more than such fading gives; the floor counts in full at twice this
_FLOOR_RISE_DB_PER_MS = 0.003  # a neighbour that sends a few times a second stays in it
_CAREFUL_TARGET = 0.2  # of the usual one: 2% leaves retransmissions beyond the 95th percentile
# Without HARQ the outer loop would learn from lost packets, so it starts low and falls fast.
_LOSSY_START_DB, _LOSSY_STEPS = -5.0, 3.0
_NEAR_DB = 1.5  # about one MCS step
_DB_TO_LN = math.log(10) / 10

BAND = record_type(
    prbs="i8",
    subband_prbs="i8",
    subbands="i8",
    target_bler="f8",
    lossy="?",  # there is no HARQ
    per_subband="?",  # the allocator tells sub-bands apart
)
LINK = record_type(
    stale="?",  # the derived fields need `refresh_channel`
    has_phr="?",
    samples="i8",
    width_samples="i8",
    sounded_at="i8",
    refreshed_at="i8",
    last_width_db="f8",  # of the latest measurement; widths are 10·log10(PRBs)
    knee_db="f8",  # K
    mean_db="f8",  # `wide`, averaged over time and sub-bands
    offset_db="f8",  # the outer loop's correction
    unheard_db="f8",  # the part of it due to blocks of which the eNB measured nothing
    heard="?",  # since the latest first outcome
    jumps="f8",  # per recent measurement; a large one counts for several
    floor_db="f8",  # the lowest recent `wide`
    floor_at="i8",
    risk_db="f8",  # derived: how far the SINR may fall without warning
    bler="f8",  # of recent first transmissions
    sinr_db="f8",  # derived: at the PSD limit, over the band, corrected
    snr="f8",  # derived: the same, linear
    full_power_prbs="f8",  # derived
)
SUBBAND = record_type(wide_db="f8", measured_at="i8")


class Channels(NamedTuple):
    """The channels of N UEs in M sub-bands."""

    band: Records  # (1,)
    link: Records  # (N,)
    subband: Records  # (N, M)
    snr: Floats  # (N, M) derived if per_subband: linear SINR at the PSD limit, corrected


def new_channels(ues: int, subbands: int) -> Channels:
    """Return room for this many UEs and sub-bands."""
    shape = (ues, subbands)
    return Channels(np.zeros(1, BAND), zeros(ues, LINK), zeros(shape, SUBBAND), zeros(shape))


_WIDTH_DB = 10 * np.log10(np.maximum(1, np.arange(101)))
_NEW_LINK = np.zeros(1, LINK)


@kernel
def clear_channel(channels: Channels, slot: int) -> None:
    """Make a slot ready for a new UE."""
    channels.link[slot] = _NEW_LINK[0]
    band, link = channels.band[0], channels.link[slot]
    link.stale, link.sounded_at, link.mean_db = True, NEVER, UNMEASURED_DB
    link.knee_db = link.last_width_db = _WIDTH_DB[band.prbs]
    for index in range(band.subbands):
        subband = channels.subband[slot, index]
        subband.wide_db, subband.measured_at = UNMEASURED_DB, NEVER


@kernel
def _gain_db(band: Record, link: Record, width_db: float) -> float:
    """Return how much stronger a transmission of this width is than one over the whole band."""
    return _WIDTH_DB[band.prbs] - max(width_db, link.knee_db)


@kernel
def _memory(age_ms: int) -> float:
    return 1.0 / (1.0 + (age_ms / _COHERENCE_MS) ** 2)


@kernel
def _wide_db(link: Record, subband: Record, now: int) -> float:
    return link.mean_db + _memory(now - subband.measured_at) * (subband.wide_db - link.mean_db)


@kernel
def _anchor_db(band: Record, link: Record, now: int) -> float:
    """Return the width at which the present estimate was measured."""
    sounded = now - link.sounded_at <= _SOUNDING_LASTS_MS
    return _WIDTH_DB[band.prbs] if sounded else link.last_width_db


@kernel
def _move_knee(channels: Channels, slot: int, now: int, knee_db: float) -> None:
    """Change K, keeping the SINR at the width where it was measured."""
    band, link = channels.band[0], channels.link[slot]
    anchor_db = _anchor_db(band, link, now)
    shift_db = _gain_db(band, link, anchor_db)
    link.knee_db = min(max(knee_db, 0.0), _WIDTH_DB[band.prbs])
    shift_db -= _gain_db(band, link, anchor_db)
    link.mean_db += shift_db
    link.floor_db += shift_db
    for index in range(band.subbands):
        channels.subband[slot, index].wide_db += shift_db
    link.stale = True


@kernel
def on_phr(channels: Channels, slot: int, now: int, phr_db: float, prbs: int) -> None:
    """Note the power that the UE had to spare, or lacked, on this many PRBs."""
    link = channels.link[slot]
    if link.samples == 0:
        link.last_width_db = 0.0  # the prior holds for the narrowest grant
    link.has_phr = True
    _move_knee(channels, slot, now, _WIDTH_DB[prbs] + phr_db)


@kernel
def _learn_knee(channels: Channels, slot: int, now: int, width_db: float, wide_db: float) -> None:
    """Infer K from the SINR at a new width; `wide_db` is the estimate minus that measurement."""
    band, link = channels.band[0], channels.link[slot]
    anchor_db = _anchor_db(band, link, now)
    narrow_db, broad_db = min(width_db, anchor_db), max(width_db, anchor_db)
    if broad_db - narrow_db < 2.0:
        return
    loss_db = wide_db + _gain_db(band, link, anchor_db)
    knee_db = broad_db - (loss_db if width_db > anchor_db else -loss_db)
    if link.jumps > 2 * _RARE_JUMPS or not narrow_db - _JUMP_DB < knee_db < broad_db + _JUMP_DB:
        return  # interference, not the width, made the difference
    if knee_db < narrow_db + 0.5 and link.knee_db <= narrow_db:
        return  # both widths are power-limited, as believed
    if knee_db > broad_db - 0.5 and link.knee_db >= broad_db:
        return  # neither is, as believed
    link.width_samples += 1
    error_db = min(max(knee_db, narrow_db), broad_db) - link.knee_db
    _move_knee(channels, slot, now, link.knee_db + error_db / min(link.width_samples, 8))


@kernel
def on_sinr(
    channels: Channels, slot: int, at: int, span: tuple[int, int], sent_prbs: int, sinr_db: float
) -> None:
    """Note the SINR on `span` (first PRB, count) of a transmission `sent_prbs` wide."""
    band, link, subbands = channels.band[0], channels.link[slot], channels.subband[slot]
    first, last = span[0] // band.subband_prbs, (span[0] + span[1] - 1) // band.subband_prbs
    sinr_db = min(max(sinr_db, -30.0), 60.0)
    width_db = _WIDTH_DB[sent_prbs]
    sounding = sent_prbs == band.prbs and span[1] < sent_prbs
    expected_db = 0.0
    for index in range(first, last + 1):
        expected_db += _wide_db(link, subbands[index], at) / (last + 1 - first)
    if link.samples > 0 and not link.has_phr and not sounding:
        before_db = link.mean_db
        _learn_knee(channels, slot, at, width_db, expected_db - sinr_db)
        expected_db += link.mean_db - before_db
    wide_db = sinr_db - _gain_db(band, link, width_db)
    for index in range(first, last + 1):
        subband = subbands[index]
        trust = 1.0 if sounding else 1.0 - 0.5 * _memory(at - subband.measured_at)
        subband.wide_db = _wide_db(link, subband, at) + trust * (wide_db - expected_db)
        subband.measured_at = max(subband.measured_at, at)
    if link.samples == 0:
        link.offset_db = _LOSSY_START_DB if band.lossy else 0.0  # it corrected the prior
        link.floor_db = wide_db
    else:
        samples = min(max(link.samples, _JUMP_SAMPLES[0]), _JUMP_SAMPLES[1])
        jump = abs(wide_db - expected_db) / _JUMP_DB
        link.jumps += (min(jump * jump, _LARGEST_JUMP) * (jump > 1) - link.jumps) / samples
        risen_db = link.floor_db + _FLOOR_RISE_DB_PER_MS * max(at - link.floor_at, 0)
        link.floor_db = min(risen_db, wide_db)
        # The link is back, and the measurement says how good it is.
        link.offset_db = min(link.offset_db + link.unheard_db, _OUTER_MAX_DB)
    link.floor_at, link.heard, link.unheard_db = at, True, 0.0
    link.samples += 1
    link.mean_db += (wide_db - link.mean_db) * max(
        1 / link.samples, 0.1 + 0.1 * span[1] / band.prbs
    )
    link.last_width_db = width_db
    if sounding:
        link.sounded_at = at
    link.stale = True


@kernel
def mcs_margin_db(channels: Channels, slot: int, span: tuple[int, int], mcs: int) -> float:
    """Return by how much the SINR expected on `span` (first PRB, count) exceeds an MCS's need."""
    band, link = channels.band[0], channels.link[slot]
    sinr_db = link.sinr_db
    if band.per_subband:
        first, last = span[0] // band.subband_prbs, (span[0] + span[1] - 1) // band.subband_prbs
        total = 0.0
        for index in range(first, last + 1):
            total += math.log(max(channels.snr[slot, index], 1e-3))
        sinr_db = total / (last + 1 - first) / _DB_TO_LN
    return sinr_db - max(0.0, _WIDTH_DB[span[1]] - link.knee_db) - REQUIRED_SINR_DB[span[1], mcs]


@kernel
def on_first_outcome(
    channels: Channels, slot: int, decoded: bool, margin_db: float, careful: bool = False
) -> None:
    """Steer first transmissions to the target BLER.

    A success well below the MCS that the estimate allows says nothing about a higher one, and the
    failure of a grant that the host made well above it says nothing against the estimate.
    """
    link, target = channels.link[slot], channels.band[0].target_bler
    target *= _CAREFUL_TARGET if careful else 1.0
    link.bler += 0.02 * ((not decoded) - link.bler)
    blind = link.samples == 0  # outcomes are then all that there is to learn from
    step_db, most_db = (_BLIND_STEP_DB, _BLIND_MAX_DB) if blind else (_OUTER_STEP_DB, _OUTER_MAX_DB)
    step_db *= _LOSSY_STEPS if channels.band[0].lossy and not blind else 1.0
    if decoded and (margin_db < _NEAR_DB or link.offset_db < 0):
        link.offset_db = min(most_db, link.offset_db + step_db * target / (1 - target))
    elif not decoded and margin_db > -_NEAR_DB:
        drop_db = min(step_db, link.offset_db - _OUTER_MIN_DB)
        link.offset_db -= drop_db
        link.unheard_db += 0.0 if link.heard else drop_db
    link.stale, link.heard = True, False


@kernel
def subband_sinr_db(band: Record, link: Record, subband: Record, now: int) -> float:
    """Return a sub-band's corrected SINR at the PSD limit."""
    sinr_db = _wide_db(link, subband, now) + _gain_db(band, link, 0.0) + link.offset_db
    return min(max(sinr_db, FLOOR_DB), CEILING_DB)


@kernel
def refresh_channel(channels: Channels, slot: int, now: int) -> None:
    """Recompute the derived fields if a measurement came, or the old ones have aged."""
    band, link = channels.band[0], channels.link[slot]
    if not link.stale and now - link.refreshed_at < _REFRESH_MS:
        return
    link.stale, link.refreshed_at = False, now
    total_db = 0.0
    for index in range(band.subbands):
        sinr_db = subband_sinr_db(band, link, channels.subband[slot, index], now)
        total_db += sinr_db
        if band.per_subband:
            channels.snr[slot, index] = math.exp(_DB_TO_LN * sinr_db)
    link.sinr_db = total_db / band.subbands
    lowest_db = max(link.floor_db + _gain_db(band, link, 0.0) + min(link.offset_db, 0.0), FLOOR_DB)
    jumpy = min(max(link.jumps / _RARE_JUMPS - 1, 0.0), 1.0)
    link.risk_db = jumpy * max(link.sinr_db - lowest_db, 0.0)
    link.snr = math.exp(_DB_TO_LN * link.sinr_db)
    link.full_power_prbs = math.exp(_DB_TO_LN * link.knee_db)
