import numpy as np
import pytest

from ulsched.experiments.population import draw_flows, draw_packets
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.traffic import models

HOUR_MS = 3_600_000


def random():
    return np.random.default_rng(5)


def kbps(packets):
    return 8 * packets.size_bytes.sum() / HOUR_MS


def test_streaming_video_at_500_kbps_has_the_papers_sizes_and_gaps():
    packets = models.streaming_video(500, HOUR_MS, random())
    assert kbps(packets) == pytest.approx(500, rel=0.01)
    assert len(packets.arrival_ms) == pytest.approx(8 * HOUR_MS / 100, abs=8)
    assert packets.size_bytes.min() == pytest.approx(215, rel=0.01)
    assert packets.size_bytes.max() == pytest.approx(1500, rel=0.01)
    gaps_ms = np.diff(packets.arrival_ms)
    assert gaps_ms.min() >= 2.5
    assert (gaps_ms > 12.5 + 1e-6).sum() <= HOUR_MS / 100


def test_live_video_is_on_half_the_time_for_two_seconds_at_a_stretch():
    packets = models.live_video(300, HOUR_MS, random())
    gaps_ms = np.diff(packets.arrival_ms)
    assert kbps(packets) == pytest.approx(300, rel=0.06)
    assert set(packets.size_bytes) == {1500}
    assert gaps_ms.min() == pytest.approx(20)
    assert gaps_ms[gaps_ms > 21].mean() == pytest.approx(2000, rel=0.1)


def test_voip_sends_speech_every_20_ms_and_something_every_160():
    packets = models.voip(HOUR_MS, random())
    gaps_ms = np.diff(packets.arrival_ms)
    assert (gaps_ms.min(), gaps_ms.max()) == pytest.approx((20, 160))
    assert (packets.size_bytes == 40).sum() == pytest.approx(HOUR_MS / 40, rel=0.06)


def test_a_constant_rate_is_met():
    assert kbps(models.constant_rate(64, 200, HOUR_MS, random())) == pytest.approx(64, rel=1e-4)


def packets_of(scenario, **settings):
    run = Run(scenario=scenario, **settings)
    return draw_packets(run, draw_flows(run, [1000] * 20))


@pytest.mark.parametrize("name", ["micro", "macro-high"])
def test_a_longer_run_under_another_policy_starts_with_the_same_packets(name):
    short = changed(load_scenario(name), seconds=3)
    long = changed(short, seconds=5, agent=changed(short.agent, policy="rr"))
    for first, second in zip(packets_of(short), packets_of(long), strict=True):
        assert np.array_equal(first, models.within(second, 3000))


def test_load_scales_sizes_and_keeps_times():
    micro = load_scenario("micro")
    for full, half in zip(packets_of(micro), packets_of(micro, load=0.5), strict=True):
        assert np.array_equal(full.arrival_ms, half.arrival_ms)
        assert half.size_bytes == pytest.approx(full.size_bytes / 2, abs=1)


def test_rates_and_path_losses_cover_their_ranges_independently():
    micro = load_scenario("micro")
    cells = [draw_flows(Run(scenario=micro, seed=seed)) for seed in range(50)]
    rates = np.array([[flow.rate_kbps for flow in cell] for cell in cells])
    losses = np.array([[flow.path_loss_db for flow in cell] for cell in cells])
    assert (rates.min(), rates.max()) == pytest.approx((300, 2000), abs=10)
    assert (losses.min(), losses.max()) == pytest.approx((107, 115), abs=0.1)
    assert rates.sum(axis=1) == pytest.approx(23_000, rel=0.02)
    assert abs(np.corrcoef(rates.ravel(), losses.ravel())[0, 1]) < 0.1


def test_a_full_buffer_share_takes_each_flows_own_calibrated_rate():
    flows = draw_flows(Run(scenario=load_scenario("macro-high"), load=0.5), range(0, 2000, 100))
    expected = [150] * 5 + [40 * ue for ue in range(5, 20)]
    assert [flow.rate_kbps for flow in flows] == pytest.approx(expected)
