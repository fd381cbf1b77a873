import numpy as np
import pytest

from ulsched.lte.blocks import (
    BLOCK_BYTES,
    VALID_PRBS,
    block_bytes,
    is_valid_prbs,
    valid_prbs_within,
)
from ulsched.lte.mcs import REQUIRED_SINR_DB, highest_mcs, lowest_mcs


@pytest.mark.parametrize(
    ("prbs", "mcs", "bits"),
    [
        (1, 0, 16),
        (1, 6, 328),
        (1, 28, 712),
        (6, 28, 4392),
        (25, 10, 4392),
        (25, 11, 4392),
        (50, 20, 21384),
        (50, 21, 21384),
        (50, 28, 36696),
        (100, 0, 2792),
        (100, 23, 51024),
        (100, 28, 75376),
    ],
)
def test_block_sizes_are_those_of_ts_36_213(prbs, mcs, bits):
    assert 8 * block_bytes(prbs, mcs) == bits


@pytest.mark.parametrize(("prbs", "mcs"), [(0, 0), (7, 5), (101, 5), (-1, 5), (5, 29), (5, -1)])
def test_a_grant_that_cannot_exist_has_no_block(prbs, mcs):
    assert block_bytes(prbs, mcs) == 0


def test_valid_widths_have_only_the_factors_2_3_and_5():
    valid = [prbs for prbs in range(1, 101) if 30**7 % prbs == 0]
    assert [prbs for prbs in range(-2, 130) if is_valid_prbs(prbs)] == valid
    for prbs in range(-2, 130):
        assert valid_prbs_within(prbs) == max((each for each in valid if each <= prbs), default=0)


def test_no_mcs_beats_shannon_but_the_disputed_one():
    capacity = 180 * VALID_PRBS[:, None] * np.log2(1 + 10 ** (REQUIRED_SINR_DB[VALID_PRBS] / 10))
    assert np.argwhere(8 * BLOCK_BYTES[VALID_PRBS] > capacity).tolist() == [[0, 6]]


def test_the_searches_agree_with_the_tables_and_avoid_the_disputed_grant():
    for prbs in VALID_PRBS:
        allowed = [mcs for mcs in range(29) if (prbs, mcs) != (1, 6)]
        for sinr_db in np.arange(-9.03, 23, 0.25):
            fits = [mcs for mcs in allowed if REQUIRED_SINR_DB[prbs, mcs] <= sinr_db and mcs <= 24]
            assert highest_mcs(prbs, 10 ** (sinr_db / 10), 24) == max(fits, default=-1)
        for size in (1, 10, 12, 41, 500, 10_000):
            holds = [mcs for mcs in allowed if BLOCK_BYTES[prbs, mcs] >= size]
            assert lowest_mcs(prbs, size) == min(holds, default=29)


@pytest.mark.parametrize("prbs", [2, 3, 5, 10, 25])
def test_the_mcs_changes_exactly_at_each_threshold(prbs):
    needs = 10 ** (REQUIRED_SINR_DB / 10)[prbs]
    for sinr in [*needs, *np.nextafter(needs, 0), 0.0, -1.0, 1e-300, 1e300, np.nan]:
        assert highest_mcs(prbs, sinr, 28) == (needs <= sinr).sum() - 1
