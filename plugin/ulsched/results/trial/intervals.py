"""What a trial needs beyond results/statistics.py: rates, ratios, and the time for a precision."""

import math

import numpy as np

from ulsched.arrays import Floats
from ulsched.results.statistics import Estimate, student_t
from ulsched.results.trial.timeline import BATCHES

PRECISION = 0.1  # either way: what an interval should come to

_MULTIPLES = np.geomspace(1, 1e6, 600)  # of a trial's length


def rate(sums: Floats, totals: Floats, least: float = 0) -> Estimate | None:
    """Return the sum of all batches' sums over that of their totals, such as bits over time."""
    if not totals.sum():
        return None
    value = float(sums.sum() / totals.sum())
    half = _half_width((sums - value * totals) / totals.sum(), totals)
    if half is None:
        return Estimate(value)
    return Estimate(value, max(value - half, least), value + half)


def paired_ratio(ours: tuple[Floats, Floats], theirs: tuple[Floats, Floats]) -> Estimate | None:
    """Return one rate over another, from the same batches. That cancels slow drifts."""
    if not all(each.sum() for each in (*ours, *theirs)):
        return None
    (sums, totals), (base_sums, base_totals) = ours, theirs
    value = float(sums.sum() / totals.sum() / (base_sums.sum() / base_totals.sum()))
    pulls = sums / sums.sum() - totals / totals.sum()
    pulls -= base_sums / base_sums.sum() - base_totals / base_totals.sum()
    half = _half_width(pulls, totals, base_totals)
    if half is None:
        return Estimate(value)
    return Estimate(value, value * math.exp(-half), value * math.exp(half))


def ratio(ours: Estimate | None, theirs: Estimate | None) -> Estimate | None:
    """Return one estimate over an independent one. Their relative errors add in squares."""
    if not (ours and theirs and ours.value and theirs.value):
        return None
    value = ours.value / theirs.value
    if not (ours.low and ours.high and theirs.low and theirs.high):
        return Estimate(value)
    down = math.hypot(math.log(ours.value / ours.low), math.log(theirs.high / theirs.value))
    up = math.hypot(math.log(ours.high / ours.value), math.log(theirs.value / theirs.low))
    return Estimate(value, value * math.exp(-down), value * math.exp(up))


def more_seconds(found: Estimate | None, batches: int, seconds: float) -> float | None:
    """Return how much longer a trial must run to reach PRECISION, or None if nothing shows that."""
    if not (found and found.low and found.high and batches > 1):
        return None
    error = math.log(found.high / found.low) / 2 / student_t(batches - 1)
    for multiple in _MULTIPLES.tolist():
        then = min(int(batches * multiple), BATCHES)
        if error * student_t(then - 1) / math.sqrt(multiple) <= math.log1p(PRECISION):
            return seconds * (multiple - 1)
    return None


def _half_width(pulls: Floats, *totals: Floats) -> float | None:
    """Return that of the 95% interval, from how far each batch pulls the figure its way."""
    batches = min(int(np.count_nonzero(each)) for each in totals)
    if batches < 2:
        return None
    return student_t(batches - 1) * math.sqrt(batches / (batches - 1) * float(pulls @ pulls))
