"""Estimates with 95% confidence intervals.

The packets of one flow are correlated, and so are the flows of one cell. So every interval here
comes from how whole samples differ: the seeds of a campaign, or the slices of a trial. One sample
gives no interval.
"""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats

_T_975 = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262)


class Estimate(NamedTuple):
    """A value, and the ends of its interval if it has one."""

    value: float
    low: float | None = None
    high: float | None = None


def student_t(degrees: int) -> float:
    """Return the 97.5th percentile of Student's t distribution."""
    if degrees <= len(_T_975):
        return _T_975[degrees - 1]
    return 1.96 + 2.372 / degrees + 2.823 / degrees**2 + 2.556 / degrees**3  # Cornish-Fisher


def mean(values: Sequence[float], least: float = 0, most: float = math.inf) -> Estimate | None:
    """Return the arithmetic mean. Its interval stops at `least` and `most`."""
    if len(values) < 2:
        return Estimate(values[0]) if values else None
    centre, half = fmean(values), student_t(len(values) - 1) * stdev(values) / len(values) ** 0.5
    return Estimate(centre, max(centre - half, least), min(centre + half, most))


def geometric(values: Sequence[float]) -> Estimate | None:
    """Return the geometric mean, which suits delays and ratios. With a 0, return the mean."""
    if len(values) < 2 or min(values) <= 0:
        return mean(values)
    logs = np.log(values)
    half = student_t(len(logs) - 1) * logs.std(ddof=1) / len(logs) ** 0.5
    return Estimate(*np.exp(logs.mean() + np.array([0, -half, half])).tolist())


def largest(values: Sequence[float]) -> Estimate | None:
    """Return the largest of the samples' maxima. It has no confidence interval, but their range."""
    if len(values) < 2:
        return mean(values)
    return Estimate(max(values), min(values), max(values))


def share(counts: Sequence[float], totals: Sequence[float]) -> Estimate | None:
    """Return the share of all packets that were counted, from each sample's count and total.

    If none or all were, nothing shows how they cluster, so there is no interval.
    """
    if not sum(totals):
        return None
    value = sum(counts) / sum(totals)
    if np.count_nonzero(totals) < 2 or value in (0, 1):
        return Estimate(value)
    return Estimate(value, *_share_interval(value, counts, totals))


def percentile(samples: Sequence[Floats], rank: float) -> Estimate | None:
    """Return a percentile of all the samples together.

    The interval is Woodruff's: that of the share beyond the percentile, read back as values.
    """
    samples = [sample for sample in samples if len(sample)]
    if not samples:
        return None
    pooled, beyond = np.concatenate(samples), 1 - rank / 100
    value = float(np.percentile(pooled, rank))
    if len(samples) < 2 or round(beyond * len(pooled), 6) < 1:
        return Estimate(value)
    counts = [int((sample >= value).sum()) for sample in samples]
    fewest, most = _share_interval(beyond, counts, [len(sample) for sample in samples])
    return Estimate(value, *np.quantile(pooled, [1 - most, 1 - fewest]).tolist())


def _share_interval(
    value: float, counts: Sequence[float], totals: Sequence[float]
) -> tuple[float, float]:
    """Wilson's interval, for as many independent packets as would vary as much as these do."""
    samples, packets = int(np.count_nonzero(totals)), sum(totals)
    seen = sum(counts) / packets
    residuals = np.array(counts) - seen * np.array(totals)
    variance = samples / (samples - 1) * float(residuals @ residuals) / packets**2
    if variance:
        packets = min(packets, seen * (1 - seen) / variance)
    spread = student_t(samples - 1) ** 2 / packets
    half = math.sqrt(spread * value * (1 - value) + spread**2 / 4)
    return (value + spread / 2 - half) / (1 + spread), (value + spread / 2 + half) / (1 + spread)
