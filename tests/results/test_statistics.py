"""Intervals, against SciPy and against how often they hold the truth."""

import numpy as np
import pytest
from scipy import stats

from ulsched.results import statistics


def test_students_t_and_the_mean_agree_with_scipy():
    ours = [statistics.student_t(degrees) for degrees in range(1, 200)]
    assert ours == pytest.approx(stats.t.ppf(0.975, range(1, 200)), abs=1e-3)
    values = [10, 20, 30, 40, 50]
    right = (30, *stats.t.interval(0.95, 4, 30, stats.sem(values)))
    assert statistics.mean(values) == pytest.approx(right, rel=1e-3)


def test_intervals_hold_the_truth_though_packets_come_in_bursts():
    """Each delay repeats 20 times, so an interval for independent packets is far too narrow."""
    random, held = np.random.default_rng(1), []
    for _ in range(200):
        seeds = list(np.repeat(random.exponential(size=(6, 300)), 20, axis=1))
        late = [np.count_nonzero(delays > np.log(50)) for delays in seeds]
        share, p99 = statistics.share(late, [6000] * 6), statistics.percentile(seeds, 99)
        naive = stats.binomtest(sum(late), 36_000).proportion_ci(method="wilson")
        held.append([low <= 0.02 <= high for low, high in (share[1:], naive)])
        held[-1].append(p99.low <= np.log(100) <= p99.high)
    share, naive, p99 = np.mean(held, axis=0)
    assert 0.92 <= share < 1 and 0.92 <= p99 < 1 and naive < 0.5


def test_there_is_no_interval_where_nothing_shows_the_spread():
    assert statistics.share([3], [100]) == (0.03, None, None)
    assert statistics.share([0, 0], [100, 100]) == (0, None, None)
    assert statistics.percentile([np.ones(400), np.ones(400)], 99.9) == (1, None, None)
    assert statistics.share([], []) is statistics.geometric([]) is None
