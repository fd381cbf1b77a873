"""Learns when a flow's packets will come, from when its earlier ones did.

Two BSRs in a row frame a *window*, and say whether data arrived in it. An SR narrows it. Three
arrays with one entry per millisecond turn windows into a forecast:

    past[t]      the chance that a packet arrived at t: each window's packet, spread as forecast
    lags[l]      Σ past[t]·past[t − l], which peaks at every multiple of each stream's period
    forecast[t]  Σ past[t − l]·w[l], where w is `lags` with its peaks sharpened

No period is ever named, so fractional periods, jitter, drift, pauses and several streams need no
cases of their own. `skill` compares the forecast with a Poisson process of the same rate.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import Record, Records, record_type, zeros
from ulsched.compile.kernels import kernel

Curve = NDArray[np.float32]

SPAN_MS = 256  # holds two periods of 100 ms, or one silence between a voice call's comfort noises
SIZES = 16
_LONGEST_WINDOW_MS = 40
_SHORTEST_LAG_MS = 3  # closer packets are one burst
_LAG_MEMORY = 0.9  # per arrival: follows a new period within about a dozen
# A window's packet is spread as forecast, but a wrong forecast must be correctable. So each
# millisecond also gets these shares of those around it, and of the mean rate.
_NEARBY, _SURPRISE = 0.1, 0.04
_SHARPENING = 1.3  # above 1, windows that agree narrow a phase; far above, it locks on too early
_FIRST_BLUR, _BLUR_HALVED_AFTER = 0.5, 10  # arrivals; a young forecast allows for being wrong
_NEGLIGIBLE = 0.003
LEARNING_ARRIVALS, LEARNING_MS = 6, 200  # both pass before the forecast is judged
# Skill is a log-likelihood ratio. Its range lets a few packets outweigh any past.
_LEAST_SKILL, _TRUSTED_SKILL, _MOST_SKILL = -2.0, -0.6, 4.0
_HEDGE = 0.3  # the share of packets that may come at random without counting against a forecast
_PAUSE_COSTS = 1.0  # at most: a talk spurt's end is one wrong guess, however many ticks follow
_PROVEN_SKILL = 1.0
_SURPRISE_COSTS = 0.4  # at most, once proven: a new spurt takes a few packets to learn
_UNFORESEEN = 0.15  # packets in a window

PATTERN = record_type(
    seen_until="i8",  # the end of the latest window
    base="i8",  # the end of the latest with data: `past` ends here, and `forecast` starts
    first_at="i8",
    arrivals="i8",
    skill="f8",
    arrival_skill="f8",  # as it was after the latest arrival
    surprised_at="i8",  # the end of the latest window whose data was not forecast
    missed="f8",  # what the latest window was forecast to hold, if it was empty
    busy_windows="i8",  # in a row
    span_ms="f8",  # fading sums of the gaps between windows with data,
    packets="f8",  # of the arrivals that the forecast puts in them,
    poisson_packets="f8",  # and of those that a Poisson process would
    usual_bytes="i8",  # the median of `size_bytes`, and what nine in ten fit
    large_bytes="i8",
    usual_fits="f8",  # the share that the median holds
    mean_bytes="f8",
    size_bytes=("i4", (SIZES,)),
)


class Patterns(NamedTuple):
    """The arrival patterns of F flows."""

    flow: Records  # (F,)
    past: Curve  # (F, SPAN_MS) the last entry is `base`
    lags: Curve  # (F, SPAN_MS)
    forecast: Curve  # (F, SPAN_MS) entry k is the arrivals expected after `base`, up to base + k
    scratch: Curve  # (2, SPAN_MS)


def new_patterns(flows: int) -> Patterns:
    """Return room for this many flows. Memory is only touched as they are used."""
    past, lags, forecast = zeros((3, flows, SPAN_MS), np.float32)
    return Patterns(zeros(flows, PATTERN), past, lags, forecast, np.zeros((2, SPAN_MS), np.float32))


@kernel
def is_learning(pattern: Record, now: int) -> bool:
    """Return whether too little has been seen to judge the forecast."""
    return pattern.arrivals < LEARNING_ARRIVALS or now - pattern.first_at < LEARNING_MS


@kernel
def is_trusted(pattern: Record) -> bool:
    """Return whether the forecast has lately done no worse than chance."""
    return pattern.skill > _TRUSTED_SKILL


@kernel
def expected(pattern: Record, forecast: Curve, after: int, until: int) -> float:
    """Return the arrivals that are forecast in this span of subframes."""
    first, last = min(max(after - pattern.base, 0), SPAN_MS - 1), until - pattern.base
    return float(forecast[min(max(last, first), SPAN_MS - 1)] - forecast[first])


@kernel
def mean_gap_ms(pattern: Record) -> float:
    """Return the mean time between arrivals; until there are two, that of a voice call."""
    return pattern.span_ms / pattern.packets if pattern.packets > 0 else 20.0


@kernel
def on_empty_window(pattern: Record, forecast: Curve, until: int) -> None:
    """Note that nothing arrived since the previous window."""
    if until > pattern.seen_until:
        pattern.missed = _score(pattern, forecast, until, False)
        if pattern.arrival_skill > _PROVEN_SKILL:
            pattern.skill = max(pattern.skill, pattern.arrival_skill - _PAUSE_COSTS)
        pattern.busy_windows *= until - pattern.seen_until <= 2  # an SR's window may leave a sliver
        pattern.seen_until = until


@kernel
def on_window(patterns: Patterns, index: int, until: int, size_bytes: int) -> None:
    """Note that this much arrived since the previous window."""
    pattern, past, forecast = patterns.flow[index], patterns.past[index], patterns.forecast[index]
    width = max(min(until - pattern.seen_until, _LONGEST_WINDOW_MS), 1)
    if pattern.arrivals == 0:
        past[:] = patterns.lags[index, :] = forecast[:] = 0
        pattern.first_at = pattern.base = until - width
        pattern.skill = pattern.span_ms = pattern.packets = pattern.poisson_packets = 0.0
    pattern.seen_until = until - width
    skill, packets = pattern.skill, _score(pattern, forecast, until, True)
    if packets < _UNFORESEEN and skill > _PROVEN_SKILL:
        pattern.surprised_at, pattern.skill = until, max(pattern.skill, skill - _SURPRISE_COSTS)
    packets = max(packets, 1.0)
    gap_ms = min(max(until - pattern.base, 1), SPAN_MS)
    for step in range(SPAN_MS):
        past[step] = past[step + gap_ms] if step + gap_ms < SPAN_MS else 0.0
    total, surprise = 0.0, _SURPRISE / mean_gap_ms(pattern)
    for back in range(width):
        at, chance = until - back, surprise
        for reach, share in ((0, 1.0), (1, _NEARBY), (2, _NEARBY / 2)):
            chance += share * expected(pattern, forecast, at - 1 - reach, at + reach)
        past[SPAN_MS - 1 - back] = chance**_SHARPENING
        total += past[SPAN_MS - 1 - back]
    for back in range(width):
        past[SPAN_MS - 1 - back] *= packets / total
    if pattern.arrivals > 0:
        mean = width * _poisson_rate(pattern)  # a window with data may have held several packets
        pattern.poisson_packets = 0.9 * pattern.poisson_packets + min(-mean / math.expm1(-mean), 3)
        pattern.packets = 0.9 * pattern.packets + packets
        pattern.span_ms = 0.9 * pattern.span_ms + gap_ms
    pattern.arrivals += 1
    pattern.busy_windows += 1
    pattern.base = pattern.seen_until = until
    pattern.missed, pattern.arrival_skill = 0.0, pattern.skill
    set_last_size(pattern, size_bytes)
    _correlate(past, patterns.lags[index], width)
    _forecast(pattern, past, patterns.lags[index], forecast, patterns.scratch)


@kernel
def set_last_size(pattern: Record, size_bytes: int) -> None:
    """Set the size of the latest arrival."""
    sizes, count = pattern.size_bytes, min(pattern.arrivals, SIZES)
    sizes[(pattern.arrivals - 1) % SIZES] = min(size_bytes, 1 << 20)
    pattern.usual_bytes = pattern.large_bytes = 1 << 20
    pattern.mean_bytes = 0.0
    for one in range(count):
        fitting = 0
        for other in range(count):
            fitting += sizes[other] <= sizes[one]
        if 2 * fitting >= count:
            pattern.usual_bytes = min(pattern.usual_bytes, sizes[one])
        if 10 * fitting >= 9 * count:
            pattern.large_bytes = min(pattern.large_bytes, sizes[one])
        pattern.mean_bytes += sizes[one] / count
    pattern.usual_bytes += pattern.usual_bytes // 100  # each segment adds a header
    pattern.usual_fits = 0.0
    for one in range(count):
        pattern.usual_fits += (sizes[one] <= pattern.usual_bytes + 4) / count


@kernel
def _poisson_rate(pattern: Record) -> float:
    return pattern.poisson_packets / pattern.span_ms if pattern.span_ms > 0 else 0.05


@kernel
def _score(pattern: Record, forecast: Curve, until: int, had_data: bool) -> float:
    """Judge the forecast by the next window, and return the arrivals that it put there."""
    packets = expected(pattern, forecast, pattern.seen_until, until)
    if pattern.arrivals > 0 and not is_learning(pattern, until):
        mean = min((until - pattern.seen_until) * _poisson_rate(pattern), 3.0)
        chance = min(max(packets, 0.1 * mean + (0.03 if had_data else 0.0)), 0.95)
        odds = -chance / math.expm1(-mean) if had_data else (1 - chance) * math.exp(mean)
        pattern.skill = min(
            max(pattern.skill + math.log(_HEDGE + (1 - _HEDGE) * odds), _LEAST_SKILL), _MOST_SKILL
        )
    return packets


@kernel
def _correlate(past: Curve, lags: Curve, width: int) -> None:
    for lag in range(SPAN_MS):
        lags[lag] *= np.float32(_LAG_MEMORY)
    for at in range(SPAN_MS - width, SPAN_MS):
        chance, first = past[at], max(at - (SPAN_MS - width) + 1, _SHORTEST_LAG_MS)
        later, earlier = lags[first : at + 1], past[: at - first + 1]
        for step in range(len(later)):
            later[step] += chance * earlier[len(later) - 1 - step]


@kernel
def _forecast(pattern: Record, past: Curve, lags: Curve, forecast: Curve, scratch: Curve) -> None:
    sharp, weights, top, total = scratch[0], scratch[1], np.float32(1e-20), 1e-20
    for lag in range(SPAN_MS):
        top = max(top, lags[lag])
    for lag in range(SPAN_MS):
        share = lags[lag] / top
        sharp[lag] = (share * share) ** 2 if share > 0.01 else 0.0
        total += sharp[lag]
    blur = _FIRST_BLUR / (1 + pattern.arrivals / _BLUR_HALVED_AFTER)
    kept, spread = np.float32((1 - blur) / total), np.float32(blur / 4 / total)
    weights[:] = forecast[:] = 0
    for lag in range(3, SPAN_MS - 1):  # mostly later, since an early grant is the one that misses
        beside = sharp[lag + 1] + sharp[lag - 1] + sharp[lag - 2] + sharp[lag - 3]
        weights[lag] = kept * sharp[lag] + spread * beside
    for back in range(SPAN_MS - 1):
        chance = past[SPAN_MS - 1 - back]
        if chance > _NEGLIGIBLE:
            ahead, later = forecast[1 : SPAN_MS - back], weights[back + 1 :]
            for step in range(len(ahead)):
                ahead[step] += chance * later[step]
    for step in range(1, SPAN_MS):
        forecast[step] += forecast[step - 1]


@kernel
def next_arrival(pattern: Record, forecast: Curve, after: int) -> int:
    """Return the subframe by which the next packet has an even chance to have come, or 0."""
    first = min(max(after - pattern.base, 0), SPAN_MS - 1)
    for step in range(first + 1, SPAN_MS):
        if forecast[step] - forecast[first] >= 0.5:
            return pattern.base + step
    return 0
