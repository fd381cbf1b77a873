import math
import random

import numpy as np
import pytest

from ulsched.cell.link_adaptation import on_first_outcome
from ulsched.estimate import channel
from ulsched.lte import fading
from ulsched.tuning import Tuning

PRBS = 100


def new_link(per_subband=True):
    channels = channel.new_channels(1, 5, Tuning())
    channels.band[0] = PRBS, 20, 5, 0.1, False, per_subband
    channel.clear_channel(channels, 0)
    return channels, channels.link[0]


def true_sinr_db(prbs, plateau_db=20.0, full_power_prbs=10):
    """TS 36.213 5.1.1.1: power grows with the width until it reaches the UE's limit."""
    return plateau_db - 10 * math.log10(max(1, prbs / full_power_prbs))


def sound(channels, at, sinr_db):
    for index, db in enumerate(sinr_db):
        channel.on_sinr(channels, 0, at, (20 * index, 20), PRBS, float(db))


def test_a_sounding_and_a_phr_give_the_sinr_of_a_narrow_grant():
    channels, link = new_link()
    sound(channels, 0, [true_sinr_db(PRBS)] * 5)
    channel.on_phr(channels, 0, 1, -3.01, 20)
    channel.refresh_channel(channels, 0, 2)
    assert (link["sinr_db"], link["full_power_prbs"]) == pytest.approx((20, 10), abs=0.05)


def test_without_a_phr_the_power_limit_is_learnt_from_grants_of_different_widths():
    channels, link = new_link()
    for at, prbs in enumerate([2, 50, 4, 100, 30, 5, 80] * 6):
        channel.on_sinr(channels, 0, at, (0, prbs), prbs, true_sinr_db(prbs))
    channel.refresh_channel(channels, 0, at)
    assert link["sinr_db"] == pytest.approx(20, abs=1)
    assert link["full_power_prbs"] == pytest.approx(10, rel=0.25)


def test_a_sub_band_measurement_fades_into_the_mean_as_it_ages():
    channels, _ = new_link()
    sound(channels, 0, [20, 10, 10, 10, 10])
    leads = []
    for now in 1, 80, 2000:
        channel.refresh_channel(channels, 0, now)
        leads.append(10 * math.log10(channels.snr[0, 0] / channels.snr[0, 1]))
    assert leads == pytest.approx([10, 5, 0], abs=0.1)


def test_one_faded_prb_does_not_write_a_ue_off():
    channels, link = new_link()
    for at in range(0, 200, 20):
        sound(channels, at, [15] * 5)
    channel.on_phr(channels, 0, 200, 0.0, PRBS)
    channel.on_sinr(channels, 0, 200, (3, 1), 1, -30.0)
    channel.refresh_channel(channels, 0, 201)
    assert link["sinr_db"] > 8


def faded_db(speed_kmh):
    """Return 3 s of one link's SINR on each PRB."""
    chunks = fading.tap_chunks("peda", speed_kmh, 1, np.random.default_rng(4))
    taps = np.concatenate([next(chunks)[:, 0] for _ in range(12)])
    return 15 + 20 * np.log10(abs(taps @ fading.steering("peda", PRBS).T))


@pytest.mark.parametrize(("speed_kmh", "most"), [(3, 0.8), (60, 0.85)])
def test_the_forecast_beats_the_newest_measurement_at_any_speed(speed_kmh, most):
    (channels, link), truth_db, planned_db = new_link(False), faded_db(speed_kmh).mean(1), []
    for at, sinr_db in enumerate(truth_db):
        channel.on_sinr(channels, 0, at, (0, PRBS), PRBS, sinr_db)
        channel.refresh_channel(channels, 0, at)
        planned_db.append(link["sinr_db"])
    ours, newest = (np.std(each[1000:-8] - truth_db[1008:]) for each in (planned_db, truth_db))
    assert ours < most * newest


@pytest.mark.parametrize(("limit", "least", "most"), [(80, 20, 100), (8, 6, 10)])
def test_fading_neither_passes_for_a_power_limit_nor_hides_one(limit, least, most):
    (channels, link), draw, limits = new_link(False), random.Random(1), []
    for at, sinrs_db in enumerate(faded_db(3)):
        prbs = draw.choice((3, 8, 20, 20))
        first = draw.choice((0, 23 - prbs))
        sinr_db = true_sinr_db(prbs, sinrs_db[first:][:prbs].mean(), limit)
        channel.on_sinr(channels, 0, at, (first, prbs), prbs, sinr_db)
        channel.refresh_channel(channels, 0, at)
        limits.append(link["full_power_prbs"])
    assert least <= np.median(limits) <= most


def test_a_round_trip_of_failures_in_one_fade_counts_as_one():
    def offset_db(subframes):
        channels, link = new_link()
        for at in (-100, *subframes):
            sound(channels, 200 + at, [10] * 5)
            on_first_outcome(channels, 0, at < 0, 0.0)
        return link["offset_db"]

    assert offset_db(range(9)) == pytest.approx(offset_db([0, 8]), rel=0.01)
    assert offset_db(range(0, 72, 8)) < 4 * offset_db([0, 8])


@pytest.mark.parametrize("bias_db", [-8, 0, 3])
def test_the_outer_loop_holds_the_target_bler_whatever_the_bias(bias_db):
    channels, link = new_link()
    sound(channels, 0, [10] * 5)
    draw, failures = random.Random(3), 0
    for block in range(3000):
        decoded = bool(bias_db + draw.gauss(0, 1) > link["offset_db"])
        on_first_outcome(channels, 0, decoded, 0.0)
        failures += block >= 500 and not decoded
    assert failures / 2500 == pytest.approx(0.1, abs=0.01)


def test_grants_far_from_the_estimate_hardly_move_the_outer_loop():
    channels, link = new_link()
    sound(channels, 0, [10] * 5)
    for _ in range(100):
        on_first_outcome(channels, 0, True, 9.0)
        on_first_outcome(channels, 0, False, -9.0)
    assert abs(link["offset_db"]) < Tuning().outer_step_db  # less than one ordinary failure
