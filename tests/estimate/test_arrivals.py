"""The arrival predictor alone, against the times at which packets really come."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ulsched.estimate import arrivals
from ulsched.tuning import Tuning

FLOW, TUNING = (0, 2), Tuning().as_table()[0]


class Predictor:
    """Shows the predictor these packets, in windows of 2 to 5 ms."""

    def __init__(self, times_ms, size_bytes=100):
        self.counts = np.bincount(np.ceil(times_ms).astype(int), minlength=10_000)
        self.size_bytes, self.now, self.draw = size_bytes, 0, np.random.default_rng(1)
        self.patterns = arrivals.new_patterns(1)
        arrivals.clear_patterns(self.patterns, 0)
        self.pattern = self.patterns.flow[FLOW]

    def run_until(self, end):
        while self.now < end:
            span = self.now, min(self.now + int(self.draw.integers(2, 6)), end)
            size = int(self.counts[span[0] + 1 : span[1] + 1].sum()) * self.size_bytes
            if size or self.pattern.arrivals:
                arrivals.on_window(self.patterns, TUNING, FLOW, span, size)
            self.now = span[1]
        arrivals.renew_forecast(self.patterns, FLOW)
        return self

    def expected(self, after, until):
        return arrivals.expected(self.pattern, self.patterns.forecast[FLOW], after, until)


@settings(max_examples=20)
@given(st.floats(15, 100), st.floats(1, 15))
def test_a_periodic_flows_next_packet_is_forecast_within_a_few_ms(period_ms, phase_ms):
    times_ms = np.arange(phase_ms, 9000, period_ms)
    predictor, near, before = Predictor(times_ms), [], []
    for due in np.ceil(times_ms[30:60]).astype(int).tolist():
        predictor.run_until(due - 10)
        near.append(predictor.expected(due - 4, due + 3))
        before.append(predictor.expected(due - 10, due - 4))
    assert np.mean(near) > 0.75 and np.mean(before) < 0.1


@pytest.mark.parametrize("gap_ms", [10, 40])
def test_a_poisson_flows_forecast_has_its_rate_and_no_phase(gap_ms):
    predictor = Predictor(np.random.default_rng(2).exponential(gap_ms, 1000).cumsum())
    forecasts = [predictor.run_until(t).expected(t, t + 5) for t in range(1000, 9000, 20)]
    assert np.mean(forecasts) == pytest.approx(5 / gap_ms, rel=0.3)
    assert np.percentile(forecasts, 95) < 0.85


@pytest.mark.parametrize("gap_ms", [0.25, 1, 2.4])
def test_a_streams_bytes_are_forecast_though_windows_hold_several_packets(gap_ms):
    predictor = Predictor(np.arange(1, 2000, gap_ms), 1200).run_until(1500)
    forecast_bytes = predictor.expected(1500, 1510) * predictor.pattern.size_bytes.mean()
    assert forecast_bytes == pytest.approx(1200 * 10 / gap_ms, rel=0.2)


def test_nothing_is_forecast_once_a_flow_has_stopped():
    predictor = Predictor(np.arange(5, 1000, 20))
    assert predictor.run_until(990).expected(990, 1010) > 0.8
    assert predictor.run_until(1260).expected(1260, 1380) < 0.01
    assert not arrivals.is_live(predictor.pattern, 1260)
