import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ulsched.errors import UlschedError
from ulsched.estimate.single import DelayEstimator
from ulsched.lte.bsr import BSR_HIGH_BYTES, BSR_LOW_BYTES, bsr_index

METHODS = pytest.mark.parametrize("method", ["bounds", "paper"])


def data(size):
    return [0, 0, size, 0]


@st.composite
def histories(draw):
    """Arrivals and grants of one queue, as (subframe, arrived, sent, queue after), shuffled too."""
    steps, queue, now = [], 0, 100
    for _ in range(draw(st.integers(1, 12))):
        now += draw(st.integers(1, 8))
        arrived = draw(st.integers(0, 3000))
        sent = draw(st.integers(0, queue + arrived))
        queue += arrived - sent
        steps.append((now, arrived, sent, queue))
    return steps, draw(st.permutations(steps))


def with_grants(method, steps):
    estimator = DelayEstimator(method, build_delay_ms=0, harq_span_ms=200)
    estimator.on_exact_bsr(100, data(1 << 20))  # so that every grant is known to be full
    for now, _, sent, _ in steps:
        estimator.on_grant(now, sent)
    return estimator


@METHODS
@given(histories())
def test_exact_bsrs_recover_each_intervals_arrivals_in_any_order(method, history):
    steps, delivered = history
    estimator = with_grants(method, steps)
    for now, _, sent, queue in delivered:
        estimator.on_decoded(now, data(sent))
        estimator.on_exact_bsr(now, data((1 << 20) + queue))

    found = estimator.waiting(steps[-1][0], 2)[1:]
    starts = [100] + [now for now, *_ in steps]
    expected = [(n, a, start) for (n, a, *_), start in zip(steps, starts, strict=False) if a]
    assert [part.size_bytes for part in found] == [arrived for _, arrived, _ in expected]
    for part, (end, _, start) in zip(found, expected, strict=True):
        assert start <= part.first_ms <= part.last_ms <= end


@given(histories())
def test_quantised_bsrs_in_any_order_bound_the_true_queue(history):
    steps, delivered = history
    estimator = DelayEstimator(build_delay_ms=0, harq_span_ms=200)
    for now, _, sent, _ in steps:
        estimator.on_grant(now, sent)
    for now, _, sent, queue in delivered:
        estimator.on_decoded(now, data(sent))
        estimator.on_bsr(now, data(bsr_index(queue)))
    now, *_, queue = steps[-1]
    assert queue <= estimator.queue_bytes(now)[2] <= BSR_HIGH_BYTES[bsr_index(queue)]
    likely = sum(part.size_bytes for part in estimator.waiting(now, 2))
    assert likely >= BSR_LOW_BYTES[bsr_index(queue)]


def test_a_draining_queue_is_not_mistaken_for_new_arrivals():
    estimator, queue = DelayEstimator(build_delay_ms=0), 20_000
    estimator.on_bsr(0, data(bsr_index(queue)))
    for now in range(5, 100, 5):
        queue -= 1000
        estimator.on_grant(now, 1000)
        estimator.on_decoded(now, data(1000))
        estimator.on_bsr(now, data(bsr_index(queue)))
        assert estimator.hol_ms(now) >= now


def test_the_paper_stamps_a_gap_at_its_end_and_bounds_inside_it():
    delays = {}
    for method in "paper", "bounds":
        estimator = DelayEstimator(method, build_delay_ms=0)
        estimator.on_exact_bsr(0, data(100))
        estimator.on_grant(1, 100)
        estimator.on_exact_bsr(40, data(1000))
        delays[method] = estimator.hol_ms(50)
    assert delays == {"paper": 10, "bounds": 40}  # a quarter of the way through the gap


def test_an_sr_dates_the_first_packet():
    estimator = DelayEstimator(sr_period_ms=10)
    estimator.on_sr(100)
    assert estimator.hol_ms(101) == 6
    estimator.on_bsr(130, data(30))
    assert estimator.hol_ms(135) == 40


def test_padding_drains_nothing():
    estimator = DelayEstimator(build_delay_ms=2)
    estimator.on_exact_bsr(0, data(100))
    estimator.on_grant(5, 5000)
    estimator.on_exact_bsr(10, data(700))
    assert estimator.queue_bytes(11) == data(700)
    assert [part.size_bytes for part in estimator.waiting(11, 2)] == [700]


def test_a_bsr_does_not_count_a_grant_still_in_flight():
    estimator = DelayEstimator(build_delay_ms=4)
    estimator.on_exact_bsr(0, data(1000))
    estimator.on_grant(8, 400)
    estimator.on_exact_bsr(10, data(1000))
    assert estimator.queue_bytes(11) == data(600)
    assert len(estimator.waiting(11, 2)) == 1


@pytest.mark.parametrize(("acknowledged", "left"), [((), 600), ((2,), 1000)])
def test_lost_bytes_return_under_rlc_am_only(acknowledged, left):
    estimator = DelayEstimator(acknowledged_lcgs=acknowledged)
    estimator.on_exact_bsr(0, data(1000))
    estimator.on_grant(5, 400)
    estimator.on_lost(5, now=37)
    assert estimator.queue_bytes(37) == data(left)


def test_a_block_serves_lcgs_in_order_until_its_contents_are_known():
    estimator = DelayEstimator()
    estimator.on_exact_bsr(0, [0, 300, 1000, 0])
    estimator.on_grant(5, 500)
    assert estimator.queue_bytes(6) == [0, 0, 800, 0]
    estimator.on_decoded(5, [0, 250, 250, 0])
    assert estimator.queue_bytes(13) == [0, 50, 750, 0]


def test_a_bsr_that_falls_abruptly_drops_the_oldest_bytes():
    estimator = DelayEstimator()
    for now, queue in (0, 1000), (20, 5000), (40, 9000), (50, 2000):
        estimator.on_exact_bsr(now, data(queue))
    assert estimator.queue_bytes(50) == data(2000)
    assert 10 <= estimator.hol_ms(50) <= 30


def test_a_long_history_keeps_its_bytes_and_its_oldest_arrival():
    estimator = DelayEstimator()
    for step in range(1, 1001):
        estimator.on_exact_bsr(5 * step, data(100 * step))
    waiting = estimator.waiting(5000, 2)
    assert sum(part.size_bytes for part in waiting) == 100_000 and len(waiting) <= 48
    assert estimator.hol_ms(5000) == pytest.approx(5000, abs=10)


def test_bsr_levels_are_those_of_ts_36_321():
    assert [bsr_index(size) for size in (0, 1, 10, 11, 1132, 1133)] == [0, 1, 1, 2, 31, 32]
    assert [bsr_index(size) for size in (150_000, 150_001, 10**9)] == [62, 63, 63]
    # The levels are a geometric series from 10 to 150,000 bytes, rounded up.
    assert np.array_equal(BSR_HIGH_BYTES[1:63], np.ceil(np.geomspace(10, 150_000, 62) - 1e-6))


@pytest.mark.parametrize(
    "misuse",
    [
        lambda estimator: estimator.on_bsr(0, [0, 64, 0, 0]),
        lambda estimator: estimator.on_bsr(0, [1]),
        lambda estimator: estimator.on_exact_bsr(0, data(-1)),
        lambda estimator: estimator.on_decoded(3),
        lambda estimator: estimator.waiting(0, 4),
        lambda _: DelayEstimator("oracle"),
    ],
)
def test_misuse_is_named(misuse):
    with pytest.raises(UlschedError, match=r"must be|Use|Call"):
        misuse(DelayEstimator())


@pytest.mark.parametrize("grants_per_bsr", [0.3, 1, 3])
def test_fitting_only_what_changed_gives_the_bounds_of_a_whole_fit(grants_per_bsr):
    quick, whole = pair = [DelayEstimator(acknowledged_lcgs=[2], harq_span_ms=99) for _ in "ab"]
    draw, open_grants, queue_bytes = random.Random(1), [], 0
    for now in range(100, 1600):
        open_grants = [granted for granted in open_grants if granted > now - 90]
        size, event = draw.randrange(1000), None
        if draw.random() < 0.3:
            queue_bytes += draw.randrange(1000)
            event = "on_bsr", now - draw.choice([0, 0, 9]), data(bsr_index(queue_bytes))
        elif open_grants and draw.random() < 0.5:
            granted = open_grants.pop(draw.randrange(len(open_grants)))
            event = draw.choice([("on_lost", granted, now), ("on_decoded", granted, data(size))])
        elif draw.random() < 0.2 * grants_per_bsr:
            open_grants.append(now)
            queue_bytes, event = max(queue_bytes - size, 0), ("on_grant", now, size)
        whole._queues.flow["fitted"] = 0
        for estimator in pair if event else ():
            getattr(estimator, event[0])(*event[1:])
        assert bounds_of(quick, now) == bounds_of(whole, now)


def bounds_of(estimator, now):
    queue_bytes = estimator.queue_bytes(now)
    flow, samples = estimator._queues.flow[0, 2], estimator._queues.sample[0, 2]
    waiting = samples[flow.head + 1 : flow.sample_count]
    least_bytes = np.maximum(waiting["least_bytes"], flow.drained_bytes)
    return queue_bytes, flow.head, waiting["upper_bytes"].tolist(), least_bytes.tolist()
