"""Levels by TS 36.213, 5.1 and 6.1, measured in the samples that the cell would get."""

import numpy as np
import pytest

from tests.support.srsran import setup_of
from ulsched.cli.testbed_options import UeOption as Ue
from ulsched.hosts.srsran.air import Air

NOISE_PER_PRB_DBM = -174 + 10 * np.log10(180e3) + 5
RANDOM = np.random.default_rng(1)


def on_prbs(first, prbs):
    """Return a subframe of a 25-PRB cell with a flat spectrum on these PRBs."""
    spectrum = np.zeros(5760, complex)
    bins = np.arange(180 * first, 180 * (first + prbs)) - 180 * 25 // 2
    spectrum[bins] = np.exp(2j * np.pi * RANDOM.random(len(bins)))
    return np.fft.ifft(spectrum).astype(np.complex64)


def preamble():
    return on_prbs(4, 6) * (np.arange(5760) < 5202)


def pucch():
    return np.concatenate([on_prbs(0, 1)[:2880], on_prbs(24, 1)[2880:]])


def powered(ue, seconds=1, fading="none", speed_kmh=3, **cell):
    settings = {"seconds": seconds, "fading.profile": fading, "fading.speed_kmh": speed_kmh}
    settings |= {f"cell.{name}": value for name, value in cell.items()}
    return setup_of([ue], settings | {"testbed.power_control": True})


def air_of(ue, **settings):
    setup = powered(ue, **settings)
    air = Air(setup, setup.taps())
    air.start()
    return air


def heard_dbm(air, samples, cell=0):
    """Return the power that arrives, less the noise, whose level the idle air shows."""
    power = np.mean(abs(air.uplink([samples])[cell][300:5000]) ** 2)
    noise = np.mean([abs(air.uplink([])[cell]) ** 2 for _ in range(7)])  # a HARQ round trip in all
    return NOISE_PER_PRB_DBM + 10 * np.log10(max(power / noise - 1, 1e-3) * 32)


@pytest.mark.parametrize(
    ("loss_db", "prbs", "sent_dbm"), [(90, 1, 2), (90, 20, 15), (100, 2, 13), (105, 20, 23)]
)
def test_pusch_power_grows_with_the_width_and_part_of_the_loss_up_to_the_peak(
    loss_db, prbs, sent_dbm
):
    air = air_of(Ue(path_loss_db=loss_db), p0_dbm=-70, alpha=0.8)
    assert heard_dbm(air, on_prbs(3, prbs)) == pytest.approx(sent_dbm - loss_db, abs=0.3)


def test_preambles_ramp_up_and_msg3_follows_the_last():
    air = air_of(Ue(path_loss_db=100))
    bursts = [
        pucch(),
        preamble(),
        preamble(),
        preamble(),
        on_prbs(2, 3),
        on_prbs(2, 3),
        on_prbs(2, 4),
    ]
    msg3_dbm = -100 + 8 + 8 + 10 * np.log10(3)
    expected = [-100, -100, -96, -92, msg3_dbm, msg3_dbm, -80 - 20 + 8 + 10 * np.log10(4)]
    assert [heard_dbm(air, burst) for burst in bursts] == pytest.approx(expected, abs=0.4)


def test_a_walk_changes_the_loss_and_an_outage_silences_the_uplink():
    ue = Ue(path_loss_db=104, walk_db=[116, 104], outages=[(0.09, 0.1)])
    air = air_of(ue, seconds=0.16, p0_dbm=0)
    levels = [heard_dbm(air, on_prbs(0, 25)) for _ in range(21)]
    assert [levels[at] for at in (0, 5, 10, 20)] == pytest.approx([-81, -87, -93, -81], abs=0.3)
    assert levels[12] < -110 < min(levels[11], levels[13])


def test_fading_keeps_the_mean_power_and_differs_across_the_band():
    air, sent = air_of(Ue(path_loss_db=90), fading="eva", speed_kmh=120, p0_dbm=0), on_prbs(0, 25)
    clean = air_of(Ue(path_loss_db=90), p0_dbm=0).uplink([sent])[0]
    heard = np.array([air.uplink([sent])[0] for _ in range(400)])
    assert np.mean(abs(heard) ** 2) == pytest.approx(np.mean(abs(clean) ** 2), rel=0.15)
    gains = abs(np.fft.fft(heard)[:, [10, 20, 2000]]) ** 2
    near, far = np.corrcoef(gains.T)[0, 1:]
    assert near > 0.95 and far < 0.5
    assert np.mean(gains < 0.1 * gains.mean()) == pytest.approx(1 - np.exp(-0.1), abs=0.03)


def test_given_taps_begin_with_the_traffic_however_long_the_ues_took_to_attach():
    setup = powered(Ue(path_loss_db=80), fading="peda", p0_dbm=0)
    taps = np.zeros((250, 1, 4), np.complex64)
    taps[0, 0, 0] = 1
    air, sent = Air(setup, [taps]), on_prbs(0, 25)
    steady = [np.mean(abs(air.uplink([sent])[0]) ** 2) for _ in range(3)]
    air.start()
    faded = [np.mean(abs(air.uplink([sent])[0]) ** 2) / steady[0] for _ in range(2)]
    assert faded == pytest.approx([0.89, 0], abs=0.01)  # the first tap's share of the power


def test_each_of_two_cells_has_its_own_path_loss_in_both_directions():
    air = air_of(Ue(path_loss_db=100, second_cell_db=[106]), p0_dbm=0)
    levels = [heard_dbm(air, on_prbs(0, 25), cell) for cell in (0, 1)]
    assert levels == pytest.approx([-77, -83], abs=0.3)
    heard = air.downlink(0, [np.ones(4, np.complex64), np.full(4, 1j, np.complex64)])
    assert heard == pytest.approx(np.full(4, 1 + 0.501j), abs=1e-3)
