"""Foretells a packet that comes after a long silence, such as a ping or a meter's report.

arrivals.py looks back 256 ms. For longer periods this keeps the span of time in which the latest
packet came, and moves it on by the mean gap. What the eNB sees of the next packet narrows it again:

    expected     |----------------|     the last span, one period later and a little wider
    seen              |-------------|   between two SR occasions, or two blocks
    kept              |-----------|
"""

from ulsched.arrays import NEVER
from ulsched.compile.kernels import kernel

_LONGEST_PERIOD_MS = 10_240  # a UE that is silent for longer has usually been released
_LEAST_SLACK_MS = 0.5  # arrivals are known to a subframe
_JITTER_MS = 10  # a packet this far outside its span still belongs to the rhythm


class Rhythm:
    """One flow's packets that end a silence."""

    after_ms: float  # the latest came after this, and by until_ms
    until_ms: float
    first_ms: float  # about when the rhythm began
    periods: int  # since then
    period_ms: float
    slack_ms: float  # by which the next span is wider on each side
    size_bytes: int  # the larger of the two latest
    latest_bytes: int
    followers: int  # arrivals since the latest, before the next silence
    came_alone: bool  # the one before it had none, or there was none before it


@kernel
def start(rhythm: Rhythm) -> None:
    """Forget the flow's past."""
    rhythm.after_ms = rhythm.until_ms = rhythm.first_ms = NEVER
    rhythm.periods = rhythm.latest_bytes = rhythm.followers = 0


@kernel
def is_steady(rhythm: Rhythm) -> bool:
    """Return whether a packet has come when the two before it said."""
    return rhythm.periods >= 2


@kernel
def comes_alone(rhythm: Rhythm) -> bool:
    """Return whether the latest packet will probably be followed by silence, as the last was."""
    return rhythm.came_alone and rhythm.followers == 0


@kernel
def next_span(rhythm: Rhythm) -> tuple[float, float]:
    """Return after and by when the next packet is expected."""
    after_ms, until_ms = rhythm.after_ms - rhythm.slack_ms, rhythm.until_ms + rhythm.slack_ms
    return after_ms + rhythm.period_ms, until_ms + rhythm.period_ms


@kernel
def on_end_of_silence(rhythm: Rhythm, after: int, until: int, size_bytes: int) -> None:
    """Note that this much arrived between these subframes."""
    rhythm.came_alone, rhythm.followers = rhythm.followers == 0, 0
    expected_after_ms, expected_until_ms = next_span(rhythm)
    apart_ms = max(after - expected_until_ms, expected_after_ms - until)
    after_ms, until_ms = float(after), float(until)
    if rhythm.periods > 0 and apart_ms < 0:
        after_ms, until_ms = max(after_ms, expected_after_ms), min(until_ms, expected_until_ms)
        rhythm.slack_ms = max(rhythm.slack_ms * (1 - 1 / (rhythm.periods + 1)), _LEAST_SLACK_MS)
    elif rhythm.periods > 0 and apart_ms <= _JITTER_MS:
        rhythm.slack_ms += apart_ms + _LEAST_SLACK_MS
    else:
        rhythm.periods, rhythm.first_ms = 0, (rhythm.after_ms + rhythm.until_ms) / 2
        rhythm.slack_ms = (until - after) / 2
    rhythm.after_ms, rhythm.until_ms = after_ms, until_ms
    rhythm.periods += 1
    rhythm.period_ms = ((after_ms + until_ms) / 2 - rhythm.first_ms) / rhythm.periods
    if rhythm.period_ms > _LONGEST_PERIOD_MS:
        rhythm.periods = 0
    rhythm.size_bytes, rhythm.latest_bytes = max(size_bytes, rhythm.latest_bytes), size_bytes
