import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ulsched.results.columns import PACKET
from ulsched.results.flow_figures import ages_ms


def packets_of(rows):
    return np.array([(0, made, 100, delay, fate, 0) for made, delay, fate in rows], PACKET)


def test_a_periodic_flows_age_is_its_delay_and_half_its_period():
    packets = packets_of((made, 7, 0) for made in range(0, 1000, 20))
    assert ages_ms(packets, 1000, 100) == pytest.approx((7 + 10, 7 + 20))


def test_a_flow_that_delivers_nothing_ages_from_its_first_packet():
    assert ages_ms(packets_of([(200, 800, 3)]), 1000) == (400, None)
    assert ages_ms(packets_of([]), 1000) == (None, None)


@given(
    st.lists(st.tuples(st.integers(0, 59), st.integers(1, 40), st.integers(0, 3)), min_size=1),
    st.integers(0, 99),
)
def test_age_is_what_a_receiver_sees_in_each_millisecond(rows, warmup_ms):
    first = min(made for made, _, _ in rows)

    def age(now):
        return now - max([first] + [made for made, d, fate in rows if not fate and made + d < now])

    mean = np.mean([age(ms + 0.5) for ms in range(max(first, warmup_ms), 100)])
    peaks = [age(ms) for ms in range(warmup_ms, 100) if age(ms + 0.5) < age(ms)]
    expected = (mean, np.mean(peaks) if peaks else None)
    assert ages_ms(packets_of(rows), 100, warmup_ms) == pytest.approx(expected)
