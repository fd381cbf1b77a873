from itertools import islice

import numpy as np
import pytest
from scipy import special, stats

from ulsched.lte import fading

MULTIPATH = ["peda", "epa", "eva", "etu"]


def taps(profile, speed_kmh, ues, chunks, seed=1):
    stream = fading.tap_chunks(profile, speed_kmh, ues, np.random.default_rng(seed))
    return np.concatenate(list(islice(stream, chunks)))


def responses(profile):
    """Nearly independent samples, as (samples, PRBs)."""
    samples = taps(profile, 300, 40, 4)[::10]
    return samples.reshape(-1, samples.shape[-1]) @ fading.steering(profile, 100).T


@pytest.mark.parametrize(
    ("profile", "spread_ns"), [("peda", 45), ("epa", 45), ("eva", 357), ("etu", 991)]
)
def test_each_profile_has_its_published_delay_spread(profile, spread_ns):
    delays_ns = np.array(fading.PROFILES[profile][0])
    powers = np.abs(fading.steering(profile, 1)[0]) ** 2
    assert np.sqrt(np.cov(delays_ns, aweights=powers, ddof=0)) == pytest.approx(spread_ns, abs=2)


@pytest.mark.parametrize("profile", MULTIPATH)
def test_the_power_on_a_prb_is_exponential_with_mean_one(profile):
    power = np.abs(responses(profile)[:, 37]) ** 2
    assert power.mean() == pytest.approx(1, abs=0.05)
    assert stats.kstest(power, "expon").statistic < 0.03


@pytest.mark.parametrize("profile", MULTIPATH)
def test_the_correlation_across_prbs_is_the_transform_of_the_delay_profile(profile):
    delays_ns, powers_db = map(np.array, fading.PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    expected = np.exp(-2j * np.pi * np.outer(np.arange(100) * 180e3, delays_ns / 1e9)) @ powers
    channel = responses(profile)
    measured = (channel * channel[:, :1].conj()).mean(axis=0)
    assert np.abs(measured - expected / powers.sum()).max() < 0.07


@pytest.mark.parametrize(("speed_kmh", "doppler_hz"), [(3, 5.365), (30, 53.65), (120, 214.6)])
def test_the_correlation_over_time_is_clarkes_also_across_chunks(speed_kmh, doppler_hz):
    series = taps("epa", speed_kmh, 40, 8)
    for lag_ms in (1, 3, 10, 40, 100, fading.CHUNK_SUBFRAMES):
        measured = (series[lag_ms:] * series[:-lag_ms].conj()).mean()
        assert abs(measured - special.j0(2 * np.pi * doppler_hz * lag_ms / 1e3)) < 0.04


def test_the_envelope_crosses_its_rms_level_at_rices_rate():
    is_above = np.abs(taps("peda", 30, 20, 8)) > 1
    crossings_per_s = 1e3 * (is_above[1:] & ~is_above[:-1]).mean()
    assert crossings_per_s == pytest.approx(np.sqrt(2 * np.pi) * 53.65 / np.e, rel=0.05)


def test_ues_and_taps_fade_independently():
    correlation = np.corrcoef(taps("peda", 300, 3, 16).reshape(4000, -1).T)
    assert np.abs(correlation - np.eye(12)).max() < 0.2


def test_the_seed_decides_the_fading():
    assert np.array_equal(taps("eva", 3, 2, 2), taps("eva", 3, 2, 2))
    assert not np.allclose(taps("eva", 3, 2, 2), taps("eva", 3, 2, 2, seed=2))


def test_a_ue_at_rest_keeps_its_channel_and_no_fading_is_a_gain_of_one():
    assert np.ptp(np.abs(taps("etu", 0, 2, 2)), axis=0).max() < 1e-6
    assert np.all(taps("none", 3, 2, 2) @ fading.steering("none", 6).T == 1)
