"""Forecasts a flow's arrivals from the windows that its BSRs and SRs frame.

Two BSRs in a row frame a *window*, and say whether data arrived in it. An SR narrows it. With
past[t] the chance that a packet arrived in millisecond t, there are two forecasts of that chance:

    periodic(t) = Σ w[l] · past[t − l]   the weights w follow the lags that explained past packets
    steady      = the mean of `past` over about `burst_ms`

They are mixed by `trust`, the probability by Bayes' rule that the periodic one is right. No period
is ever named, so fractional periods, jitter, pauses and several streams need no cases of their own.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import NEVER, Ints, zeros
from ulsched.compile.kernels import kernel
from ulsched.estimate.rhythm import Rhythm, on_end_of_silence, start
from ulsched.lte.bsr import LCGS
from ulsched.records import Grid, new_grid, new_table
from ulsched.tuning import Tuning

Curve = NDArray[np.float32]

SPAN_MS = 256  # holds two periods of 100 ms, or one silence between a voice call's comfort noises
HORIZON_MS = 128  # more than the longest SR period, within which silence becomes a window too
SIZES = 16
MTU_BYTES = 1500
_LARGEST_BYTES = 1 << 20  # of one arrival, so that sums of sizes cannot overflow
_FIRST_ARRIVALS = 3  # too few to place a period by; steady polls meanwhile find its phase
_TINY = 1e-4  # chances below this are not worth a multiplication


class Pattern:
    """One flow's arrivals. `past` ends at `seen_until`, and `forecast` starts after it."""

    seen_until: int
    arrived_at: int  # the end of the latest window with data
    arrivals: int
    gap_ms: int  # between the latest two
    arrived_bytes: int  # the upper bound on the arrival curve at that time
    was_empty: bool  # the latest window ended with an empty queue
    was_busy: bool  # data arrived between the two latest BSRs
    stale: bool  # `forecast` needs `renew_forecast`
    trust: float
    foretold_share: float  # of recent arrivals, those that came where the periodic forecast peaked
    per_ms: float  # the steady forecast
    mean_per_ms: float  # the same over `memory_ms`
    size_bytes: Annotated[Ints, ("i4", (SIZES,))]  # of the latest arrivals, in a ring
    sorted_bytes: Annotated[Ints, ("i4", (SIZES,))]


class Patterns(NamedTuple):
    """The arrival patterns of N UEs."""

    flow: Grid[Pattern]  # (N, LCGS)
    rhythm: Grid[Rhythm]  # (N, LCGS)
    past: Curve  # (N, LCGS, SPAN_MS) by milliseconds before `seen_until`
    weights: Curve  # (N, LCGS, SPAN_MS + HORIZON_MS) by lag; zeros at the end keep loops one length
    forecast: Curve  # (N, LCGS, HORIZON_MS) the periodic one, summed up to seen_until + index
    scratch: Curve  # (SPAN_MS,)


def new_patterns(ues: int) -> Patterns:
    """Return room for this many UEs. Memory is only touched as they are used."""
    past = zeros((ues, LCGS, SPAN_MS), np.float32)
    weights = zeros((ues, LCGS, SPAN_MS + HORIZON_MS), np.float32)
    forecast, scratch = zeros((ues, LCGS, HORIZON_MS), np.float32), np.zeros(SPAN_MS, np.float32)
    flows, rhythms = new_grid(Pattern, ues, LCGS), new_grid(Rhythm, ues, LCGS)
    return Patterns(flows, rhythms, past, weights, forecast, scratch)


_NEW_PATTERN = new_table(Pattern)
_NEW_PATTERN["seen_until"] = _NEW_PATTERN["arrived_at"] = NEVER
_NEW_PATTERN["gap_ms"] = -NEVER


@kernel
def clear_patterns(patterns: Patterns, slot: int) -> None:
    """Make a slot ready for a new UE."""
    for lcg in range(LCGS):
        patterns.flow[slot, lcg] = _NEW_PATTERN[0]
        start(patterns.rhythm[slot, lcg])


@kernel
def usual_bytes(pattern: Pattern) -> int:
    """Return the median size of the latest arrivals, of which there must be one."""
    return pattern.sorted_bytes[(min(pattern.arrivals, SIZES) - 1) // 2]


@kernel
def is_live(pattern: Pattern, now: int) -> bool:
    """Return whether an arrival is recent enough to forecast from."""
    return now - pattern.arrived_at < SPAN_MS


@kernel
def expected(pattern: Pattern, forecast: Curve, after: int, until: int) -> float:
    """Return the arrivals that are forecast in this span of subframes."""
    steady = pattern.per_ms * max(until - after, 0)
    if pattern.trust == 0 or pattern.arrivals <= _FIRST_ARRIVALS:
        return steady
    return steady + pattern.trust * (periodic(pattern, forecast, after, until) - steady)


@kernel
def periodic(pattern: Pattern, forecast: Curve, after: int, until: int) -> float:
    """Return the same by the periodic forecast alone."""
    first = min(max(after - pattern.seen_until, 0), HORIZON_MS - 1)
    last = min(max(until - pattern.seen_until, first), HORIZON_MS - 1)
    return float(forecast[last] - forecast[first])


@kernel
def next_arrival(pattern: Pattern, forecast: Curve, after: int) -> int:
    """Return the subframe by which the next packet has an even chance to have come, or NEVER."""
    for until in range(after + 1, pattern.seen_until + HORIZON_MS):
        if expected(pattern, forecast, after, until) >= 0.5:
            return until
    return NEVER


@kernel
def on_window(
    patterns: Patterns, tuning: Tuning, flow: tuple[int, int], span: tuple[int, int], size: int
) -> None:
    """Note that `size` bytes arrived within `span` (after, until), and none else since the last."""
    pattern, forecast, past = patterns.flow[flow], patterns.forecast[flow], patterns.past[flow]
    until = span[1]
    after = min(max(span[0], pattern.seen_until, until - HORIZON_MS), until - 1) if size else until
    if size > 0 and is_live(pattern, until):
        patterns.rhythm[flow].followers += 1
    elif size > 0:
        on_end_of_silence(patterns.rhythm[flow], after, until, size)
    if pattern.arrivals == 0:
        patterns.weights[flow][:SPAN_MS] = 1 / SPAN_MS
    if pattern.trust == 0 or not is_live(pattern, after):
        past[:] = forecast[:] = 0
        pattern.trust, pattern.stale = tuning.surprise, False
    renew_forecast(patterns, flow)
    _weigh_forecasts(pattern, forecast, tuning, after, until)
    if size > 0:
        by_chance = pattern.mean_per_ms * (until - after)
        is_foretold = periodic(pattern, forecast, after, until) > min(2 * by_chance, 0.5) + _TINY
        pattern.foretold_share += (is_foretold - pattern.foretold_share) / tuning.memory_samples
    packets = _packets(pattern, expected(pattern, forecast, after, until), until - after, size)

    shift, width = min(until - pattern.seen_until, SPAN_MS), until - after
    for back in range(SPAN_MS - 1, shift - 1, -1):
        past[back] = past[back - shift]
    past[:shift] = 0
    if size > 0:
        _learn_lags(patterns, tuning, flow, width)
        total = 0.0
        for back in range(width):  # where in the window: as forecast, but never ruled out
            at = until - back
            nearby = expected(pattern, forecast, at - 2, at + 1) + _TINY
            chance = expected(pattern, forecast, at - 1, at) + tuning.surprise * nearby
            past[back] = chance**tuning.sharpening
            total += past[back]
        for back in range(width):
            past[back] *= packets / total
    _count_window(pattern, tuning, (after, until), packets, size)
    pattern.stale = True


@kernel
def on_backlog(pattern: Pattern, tuning: Tuning, until: int, size: int) -> None:
    """Like `on_window`, behind a queue that hides when packets come. Only their rate is learnt."""
    after, pattern.trust = max(pattern.seen_until, until - HORIZON_MS), 0.0
    packets = _packets(pattern, pattern.per_ms * (until - after), until - after, size)
    _count_window(pattern, tuning, (after, until), packets, size)


@kernel
def _packets(pattern: Pattern, forecast: float, width_ms: int, size: int) -> float:
    """Guess how many arrivals a window held. Only an empty one shows that data comes in bursts."""
    spread = min(size / MTU_BYTES, width_ms) if pattern.was_busy else 0.0
    return max(forecast, spread, 1.0) if size > 0 else 0.0


@kernel
def _count_window(
    pattern: Pattern, tuning: Tuning, span: tuple[int, int], packets: float, size: int
) -> None:
    """Bring the rates and the sizes up to the window's end."""
    elapsed_ms, width = span[1] - pattern.seen_until, max(span[1] - span[0], 1)
    pattern.per_ms = _smoothed(pattern.per_ms, elapsed_ms, packets, width, tuning.burst_ms)
    pattern.mean_per_ms = _smoothed(
        pattern.mean_per_ms, elapsed_ms, packets, width, tuning.memory_ms
    )
    pattern.seen_until = span[1]
    if size > 0:
        _count_arrival(pattern, span[1], packets, size)
    if pattern.arrivals <= _FIRST_ARRIVALS and pattern.gap_ms < SPAN_MS:
        pattern.per_ms = max(pattern.per_ms, 1 / max(pattern.gap_ms, tuning.burst_ms))
        pattern.mean_per_ms = max(pattern.mean_per_ms, 1 / max(pattern.gap_ms, tuning.burst_ms))


@kernel
def _count_arrival(pattern: Pattern, until: int, packets: float, size: int) -> None:
    pattern.gap_ms = until - pattern.arrived_at
    pattern.size_bytes[pattern.arrivals % SIZES] = min(math.ceil(size / packets), _LARGEST_BYTES)
    pattern.arrivals, pattern.arrived_at = pattern.arrivals + 1, until
    sizes = pattern.sorted_bytes
    for count in range(min(pattern.arrivals, SIZES)):
        at = count
        while at > 0 and sizes[at - 1] > pattern.size_bytes[count]:
            sizes[at], at = sizes[at - 1], at - 1
        sizes[at] = pattern.size_bytes[count]


@kernel
def _smoothed(
    per_ms: float, elapsed_ms: int, packets: float, width: int, memory_ms: float
) -> float:
    kept = math.exp(-elapsed_ms / memory_ms)
    return kept * per_ms - math.expm1(-width / memory_ms) * packets / width


@kernel
def _weigh_forecasts(
    pattern: Pattern, forecast: Curve, tuning: Tuning, after: int, until: int
) -> None:
    """Apply Bayes' rule to silence up to `after`, and to an arrival from then to `until`."""
    silent_ms = min(after - pattern.seen_until, HORIZON_MS)
    odds = math.exp(pattern.per_ms * silent_ms - periodic(pattern, forecast, NEVER, after))
    if until > after:
        foretold = periodic(pattern, forecast, after, until)
        odds *= math.expm1(-foretold - _TINY) / math.expm1(
            -pattern.per_ms * (until - after) - _TINY
        )
    trust = pattern.trust * odds / (pattern.trust * odds + 1 - pattern.trust)
    doubt = tuning.surprise * (until > after)  # a flow may change with any packet
    pattern.trust = max(trust + doubt * (1 - 2 * trust), _TINY)


@kernel
def _learn_lags(patterns: Patterns, tuning: Tuning, flow: tuple[int, int], width: int) -> None:
    """Move the weights towards each lag's share in explaining a packet in the last `width` ms."""
    past, weights, shares = patterns.past[flow], patterns.weights[flow], patterns.scratch
    earlier = total = 0.0  # the chance of a packet one lag before the window
    for lag in range(1, SPAN_MS - 1):
        earlier += (past[lag + width - 1] if lag + width <= SPAN_MS else 0.0) - past[lag - 1]
        beside = weights[lag - 1] + weights[lag + 1]
        shares[lag] = max(earlier, 0.0) * (weights[lag] + tuning.surprise * (beside + 1 / SPAN_MS))
        total += shares[lag]
    if total > _TINY / SPAN_MS and tuning.lag_gain > 0:
        gain = max(1 / (patterns.flow[flow].arrivals + 1), tuning.lag_gain)
        for lag in range(1, SPAN_MS - 1):
            weights[lag] += gain * (shares[lag] / total - weights[lag])


@kernel
def renew_forecast(patterns: Patterns, flow: tuple[int, int]) -> None:
    """Recompute the periodic forecast, if a window has come."""
    pattern, forecast = patterns.flow[flow], patterns.forecast[flow]
    past, weights = patterns.past[flow], patterns.weights[flow]
    if not pattern.stale or pattern.trust == 0:
        return
    pattern.stale, forecast[:] = False, 0
    for back in range(SPAN_MS - 1):
        if past[back] > _TINY:
            chance, later = past[back], weights[back:]
            for step in range(HORIZON_MS):
                forecast[step] += chance * later[step]
    total = forecast[0] = np.float32(0)
    known = 1.0  # the weight of the lags that reach back into what has been seen
    for step in range(1, HORIZON_MS):
        forecast[step] = total = np.float32(np.float64(total) + forecast[step] / max(known, 0.5))
        known -= weights[step]
