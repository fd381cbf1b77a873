"""Sums over stretches of a trial, in bounded memory, and the intervals that they give.

Slices are grouped into at most 32 consecutive batches, which double in length as the trial goes
on. A figure's interval shows how much it moves when each batch in turn is left out (the jackknife).
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from ulsched.arrays import Floats, Ints
from ulsched.results.campaign.analysis import Estimate, student_t

_BATCHES = 32
_LEAST_BATCHES = 3  # two would give an interval of ±12.7 standard errors
# Delays are counted in bins 3% wide, from 1 ms to a minute.
DELAY_EDGES_MS = np.append(0, np.geomspace(1, 60_000, 373))

Batches = dict[int, Floats]
Figure = Callable[[Floats], float]


class Tally:
    """Vectors of sums, by a key and a batch."""

    def __init__(self) -> None:
        self._sums: defaultdict[Hashable, Batches] = defaultdict(dict)
        self._slices_a_batch = 1

    def add(
        self,
        key: Hashable,
        width: int,
        slices: Ints,
        column: Ints | int,
        amount: Floats | float = 1,
    ) -> None:
        """Add each amount to a column of its slice's vector. Slices count from 0."""
        if not len(slices):
            return
        while slices.max() // self._slices_a_batch >= _BATCHES:
            self._slices_a_batch *= 2
            for each, batches in self._sums.items():
                self._sums[each] = _merged((at // 2, sums) for at, sums in batches.items())
        batch = slices // self._slices_a_batch
        amounts = np.broadcast_to(amount, batch.shape)
        sums = np.bincount(batch * width + column, amounts, _BATCHES * width).reshape(-1, width)
        new = [(int(at), sums[at]) for at in np.flatnonzero(np.bincount(batch))]
        self._sums[key] = _merged([*self._sums[key].items(), *new])

    def of(self, keys: Iterable[Hashable]) -> Batches:
        """Return the sums of these keys together."""
        return _merged(item for key in keys for item in self._sums.get(key, {}).items())


def estimate(
    figure: Figure, batches: Batches, least: float = 0, most: float = math.inf
) -> Estimate | None:
    """Return a figure with its 95% interval, cut to what it can be, or None if it has no value."""
    found = _jackknife(lambda sums: figure(sums[0]), [batches])
    if found is None or found.low is None or found.high is None:
        return found
    return Estimate(found.value, max(found.low, least), min(found.high, most))


def skewed(figure: Figure, batches: Batches) -> Estimate | None:
    """Return a figure such as a delay, whose interval is even on a logarithmic scale."""
    return _exp(_jackknife(lambda sums: np.log(figure(sums[0])), [batches]))


def ratio(figure: Figure, batches: Batches, baseline: Batches) -> Estimate | None:
    """Return a figure as a multiple of the baseline's. Sharing batches cancels slow drifts."""
    logs = _jackknife(lambda sums: np.log(figure(sums[0]) / figure(sums[1])), [batches, baseline])
    return _exp(logs)


def _exp(logs: Estimate | None) -> Estimate | None:
    if logs is None or logs.low is None or logs.high is None:
        return logs and Estimate(math.exp(logs.value))
    return Estimate(*np.exp(np.clip([logs.value, logs.low, logs.high], -50, 50)).tolist())


def percentile(counts: Floats, rank: float) -> float:
    """Return a percentile of delays that were counted by bin."""
    below = np.append(0, np.cumsum(counts))
    if below[-1] < 0.5:
        return math.nan
    at = np.searchsorted(below, wanted := below[-1] * rank / 100)
    return float(np.interp(wanted, below[at - 1 : at + 1], DELAY_EDGES_MS[at - 1 : at + 1]))


def _jackknife(
    figure: Callable[[Sequence[Floats]], float], samples: Sequence[Batches]
) -> Estimate | None:
    if not all(samples):
        return None
    totals = [np.sum(list(sample.values()), axis=0) for sample in samples]
    pairs = list(zip(totals, samples, strict=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(figure(totals))
        others = [
            figure([total - sample.get(batch, 0) for total, sample in pairs])
            for batch in set().union(*samples)
        ]
    if not math.isfinite(value):
        return None
    count = min(map(len, samples))
    if count < _LEAST_BATCHES or not np.isfinite(others).all():
        return Estimate(value)
    half = student_t(count - 1) * math.sqrt((len(others) - 1) * np.var(others))
    return Estimate(value, value - half, value + half)


def _merged(items: Iterable[tuple[int, Floats]]) -> Batches:
    merged: Batches = {}
    for batch, sums in items:
        merged[batch] = merged.get(batch, 0) + sums
    return merged
