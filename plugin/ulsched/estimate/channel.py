"""Each UE's SINR per sub-band, at any grant width, and the outer loop that corrects it.

Under fractional power control a UE sends at a fixed PSD up to K = `full_power_prbs`, and spreads
its peak power beyond that. In a band of N PRBs, a grant of width w therefore has

    SINR(w) = wide + 10·log10(N / max(w, K))    [dB]

where `wide` is the SINR of a transmission over the whole band. K comes from power headroom
reports, or without them from measurements at different widths. Where sub-bands are not told apart,
forecast.py says what `wide` will be when the grant is sent.

`error_db` is the mean distance of measurements from what was expected. Fading, a narrow grant's
place and a neighbouring cell's bursts all show in it, and link adaptation sizes margins by it.
"""

import math
from typing import NamedTuple

import numpy as np

from ulsched.arrays import NEVER, Floats, zeros
from ulsched.compile.kernels import kernel
from ulsched.estimate.forecast import (
    HORIZON_MS,
    TERMS,
    Term,
    add_level,
    forecast_db,
    learn,
    start,
    term_db,
)
from ulsched.lte.mcs import MCS_STEP_DB, REQUIRED_SINR_DB
from ulsched.records import Grid, Table, new_grid, new_table
from ulsched.tuning import Tuning

UNMEASURED_DB = -2.0  # enough for a first, robust grant, which brings a measurement
FLOOR_DB, CEILING_DB = -10.0, 45.0  # the floor keeps a faded UE schedulable
DB_TO_LN = math.log(10) / 10
_LONGEST_SRS_PERIOD_MS = 320
MCS_RANGE_DB = REQUIRED_SINR_DB[1, -1] - REQUIRED_SINR_DB[1, 0]


class Band:
    """What all links share."""

    prbs: int
    subband_prbs: int
    subbands: int
    target_bler: float
    lossy: bool  # there is no HARQ
    per_subband: bool  # the allocator tells sub-bands apart


class Link:
    """One UE's channel."""

    stale: bool  # the derived fields need `refresh_channel`
    has_phr: bool
    samples: int
    width_samples: int
    sounded_at: int
    refreshed_at: int
    measured_at: int
    outcome_at: int  # of the measurement that came with the latest first outcome
    tried_at: int  # the forecast that is being tested knew the measurements up to then,
    tried_db: float  # said this,
    missed_db: float  # and fell short by this sum, over
    missed_prbs: int  # these PRBs
    last_width_db: float  # of the latest measurement; widths are 10·log10(PRBs)
    knee_db: float  # K
    mean_db: float  # `wide`, averaged over time and sub-bands
    error_db: float
    offset_db: float  # the outer loop's correction
    unheard_db: float  # the part of it due to blocks of which the eNB measured nothing
    heard: bool  # since the latest first outcome
    bler: float  # of recent first transmissions
    sinr_db: float  # derived: at the PSD limit, over the band, corrected
    snr: float  # derived: the same, linear
    full_power_prbs: float  # derived


class Subband:
    """The latest measurement in one sub-band."""

    wide_db: float
    measured_at: int


class Channels(NamedTuple):
    """The channels of N UEs in M sub-bands."""

    band: Table[Band]  # (1,)
    tuning: Table[Tuning]  # (1,)
    link: Table[Link]  # (N,)
    subband: Grid[Subband]  # (N, M)
    term: Grid[Term]  # (N, TERMS) of the forecast
    snr: Floats  # (N, M) derived if per_subband: linear SINR at the PSD limit, corrected


def new_channels(ues: int, subbands: int, tuning: Tuning) -> Channels:
    """Return room for this many UEs and sub-bands."""
    links, measured = new_table(Link, ues), new_grid(Subband, ues, subbands)
    terms, snr = new_grid(Term, ues, TERMS), zeros((ues, subbands))
    return Channels(new_table(Band), tuning.as_table(), links, measured, terms, snr)


WIDTH_DB = 10 * np.log10(np.maximum(1, np.arange(101)))
_NEW_LINK = new_table(Link)


@kernel
def clear_channel(channels: Channels, slot: int) -> None:
    """Make a slot ready for a new UE."""
    channels.link[slot] = _NEW_LINK[0]
    band, link = channels.band[0], channels.link[slot]
    link.stale, link.sounded_at, link.mean_db = True, NEVER, UNMEASURED_DB
    link.knee_db = link.last_width_db = WIDTH_DB[band.prbs]
    link.error_db, link.tried_at = 2 * MCS_STEP_DB, NEVER
    start(channels.term[slot])
    for index in range(band.subbands):
        subband = channels.subband[slot, index]
        subband.wide_db, subband.measured_at = UNMEASURED_DB, NEVER


@kernel
def _gain_db(band: Band, link: Link, width_db: float) -> float:
    """Return how much stronger a transmission of this width is than one over the whole band."""
    return WIDTH_DB[band.prbs] - max(width_db, link.knee_db)


@kernel
def _memory(tuning: Tuning, age_ms: int) -> float:
    return 1.0 / (1.0 + (age_ms / tuning.coherence_ms) ** 2)


@kernel
def _wide_db(tuning: Tuning, link: Link, subband: Subband, now: int) -> float:
    return link.mean_db + _memory(tuning, now - subband.measured_at) * (
        subband.wide_db - link.mean_db
    )


@kernel
def _band_db(channels: Channels, slot: int, now: int) -> float:
    """Return the mean of `wide` over the sub-bands."""
    total_db, subbands = 0.0, channels.band[0].subbands
    for index in range(subbands):
        subband = channels.subband[slot, index]
        total_db += _wide_db(channels.tuning[0], channels.link[slot], subband, now)
    return total_db / subbands


@kernel
def _test_forecast(channels: Channels, slot: int, at: int) -> None:
    """Before the first measurement of subframe `at`: learn from the last test, and begin one."""
    link, terms, tuning = channels.link[slot], channels.term[slot], channels.tuning[0]
    if link.missed_prbs > 0:
        learn(tuning, terms, link.missed_db / link.missed_prbs, link.error_db)
    elif link.tried_at > NEVER:
        return
    band_db, memory = _band_db(channels, slot, at), _memory(tuning, at - link.measured_at)
    link.tried_at, link.tried_db = link.measured_at, forecast_db(terms, band_db, memory)
    link.missed_db, link.missed_prbs = 0.0, 0
    for index in range(TERMS):
        terms[index].tried_db = term_db(terms, index, band_db, memory)


@kernel
def _anchor_db(band: Band, link: Link, now: int) -> float:
    """Return the width at which the present estimate was measured."""
    sounded = now - link.sounded_at <= _LONGEST_SRS_PERIOD_MS
    return WIDTH_DB[band.prbs] if sounded else link.last_width_db


@kernel
def _move_knee(channels: Channels, slot: int, now: int, knee_db: float) -> None:
    """Change K, keeping the SINR at the width where it was measured."""
    band, link = channels.band[0], channels.link[slot]
    anchor_db = _anchor_db(band, link, now)
    shift_db = _gain_db(band, link, anchor_db)
    link.knee_db = min(max(knee_db, 0.0), WIDTH_DB[band.prbs])
    shift_db -= _gain_db(band, link, anchor_db)
    link.mean_db += shift_db
    link.tried_db += shift_db
    for index in range(TERMS):
        channels.term[slot, index].level_db += shift_db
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
    _move_knee(channels, slot, now, WIDTH_DB[prbs] + phr_db)


@kernel
def _learn_knee(channels: Channels, slot: int, now: int, width_db: float, wide_db: float) -> None:
    """Infer K from the SINR at a new width; `wide_db` is the estimate minus that measurement."""
    band, link = channels.band[0], channels.link[slot]
    anchor_db = _anchor_db(band, link, now)
    narrow_db, broad_db = min(width_db, anchor_db), max(width_db, anchor_db)
    if broad_db - narrow_db < 2 * MCS_STEP_DB:
        return
    loss_db = wide_db + _gain_db(band, link, anchor_db)
    knee_db = broad_db - (loss_db if width_db > anchor_db else -loss_db)
    if max(narrow_db - knee_db, knee_db - broad_db, link.error_db) > broad_db - narrow_db:
        return  # interference, not the width, made the difference
    if knee_db < narrow_db + MCS_STEP_DB / 2 and link.knee_db <= narrow_db:
        return  # both widths are power-limited, as believed
    if knee_db > broad_db - MCS_STEP_DB / 2 and link.knee_db >= broad_db:
        return  # neither is, as believed
    link.width_samples += 1
    if knee_db > broad_db - MCS_STEP_DB / 2:
        # K is anywhere above. Taken as just that width, fading's errors would drag it below.
        knee_db = broad_db + 2 * link.error_db
    error_db = max(knee_db, narrow_db) - link.knee_db
    samples = min(link.width_samples, channels.tuning[0].memory_samples)
    _move_knee(channels, slot, now, link.knee_db + error_db / samples)


@kernel
def on_sinr(
    channels: Channels, slot: int, at: int, span: tuple[int, int], sent_prbs: int, sinr_db: float
) -> None:
    """Note the SINR on `span` (first PRB, count) of a transmission `sent_prbs` wide."""
    band, link, subbands = channels.band[0], channels.link[slot], channels.subband[slot]
    first, last = span[0] // band.subband_prbs, (span[0] + span[1] - 1) // band.subband_prbs
    sinr_db = min(max(sinr_db, FLOOR_DB - MCS_RANGE_DB), CEILING_DB + MCS_RANGE_DB)
    tuning, width_db = channels.tuning[0], WIDTH_DB[sent_prbs]
    sounding = sent_prbs == band.prbs and span[1] < sent_prbs
    expected_db = 0.0
    for index in range(first, last + 1):
        expected_db += _wide_db(tuning, link, subbands[index], at) / (last + 1 - first)
    if link.samples > 0 and not link.has_phr and not sounding:
        before_db = link.mean_db
        _learn_knee(channels, slot, at, width_db, expected_db - sinr_db)
        expected_db += link.mean_db - before_db
    wide_db = sinr_db - _gain_db(band, link, width_db)
    planned_db = expected_db if band.per_subband else _band_db(channels, slot, at)
    if link.samples > 0 and at > link.measured_at:
        _test_forecast(channels, slot, at)
    if link.tried_at > NEVER and at >= link.tried_at + HORIZON_MS:
        link.missed_db += span[1] * (wide_db - link.tried_db)
        link.missed_prbs += span[1]
    add_level(tuning, channels.term[slot], max(at - link.measured_at, 0), span[1], wide_db)
    link.measured_at = max(link.measured_at, at)
    for index in range(first, last + 1):
        subband = subbands[index]
        trust = 1.0 if sounding else 1.0 - 0.5 * _memory(tuning, at - subband.measured_at)
        subband.wide_db = _wide_db(tuning, link, subband, at) + trust * (wide_db - expected_db)
        subband.measured_at = max(subband.measured_at, at)
    if link.samples == 0:
        link.offset_db = 0.0  # it corrected the prior
    else:
        link.offset_db += link.unheard_db  # the link is back, and the measurement says how good
        samples = min(link.samples, band.subbands * tuning.memory_samples)
        link.error_db += (abs(wide_db - planned_db) - link.error_db) / (samples + 1)
    link.heard, link.unheard_db = True, 0.0
    link.samples += 1
    link.mean_db += (wide_db - link.mean_db) / min(link.samples, tuning.memory_samples)
    link.last_width_db = width_db
    if sounding:
        link.sounded_at = at
    link.stale = True


@kernel
def subband_sinr_db(channels: Channels, slot: int, index: int, now: int) -> float:
    """Return a sub-band's corrected SINR at the PSD limit."""
    band, link, subband = channels.band[0], channels.link[slot], channels.subband[slot, index]
    sinr_db = _wide_db(channels.tuning[0], link, subband, now)
    sinr_db += _gain_db(band, link, 0.0) + link.offset_db
    return min(max(sinr_db, FLOOR_DB), CEILING_DB)


@kernel
def refresh_channel(channels: Channels, slot: int, now: int) -> None:
    """Recompute the derived fields if a measurement came, or the old ones have aged."""
    band, link = channels.band[0], channels.link[slot]
    if not link.stale and now - link.refreshed_at < channels.tuning[0].coherence_ms / 4:
        return
    link.stale, link.refreshed_at = False, now
    if band.per_subband:
        total_db = 0.0
        for index in range(band.subbands):
            sinr_db = subband_sinr_db(channels, slot, index, now)
            total_db += sinr_db
            channels.snr[slot, index] = math.exp(DB_TO_LN * sinr_db)
        link.sinr_db = total_db / band.subbands
    else:
        wide_db = _band_db(channels, slot, now)
        if link.samples > 0:
            memory = _memory(channels.tuning[0], now - link.measured_at)
            wide_db = forecast_db(channels.term[slot], wide_db, memory)
        sinr_db = wide_db + _gain_db(band, link, 0.0) + link.offset_db
        link.sinr_db = min(max(sinr_db, FLOOR_DB), CEILING_DB)
    link.snr = math.exp(DB_TO_LN * link.sinr_db)
    link.full_power_prbs = math.exp(DB_TO_LN * link.knee_db)
