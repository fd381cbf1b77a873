import numpy as np
import pytest
from scipy import stats

from tests.support.small_cells import small_run
from ulsched.experiments.population import draw_flows, draw_packets
from ulsched.experiments.scenario import Run, changed, load_scenario
from ulsched.traffic import models
from ulsched.traffic.models import Clock

HOUR_MS = 3_600_000


def random():
    return np.random.default_rng(5)


def kbps(packets):
    return 8 * packets.size_bytes.sum() / HOUR_MS


def test_streaming_video_at_500_kbps_has_the_papers_sizes_and_gaps():
    packets = models.streaming_video(500, Clock(100), HOUR_MS, random())
    assert kbps(packets) == pytest.approx(500, rel=0.01)
    assert len(packets.arrival_ms) == pytest.approx(8 * HOUR_MS / 100, abs=8)
    assert packets.size_bytes.min() == pytest.approx(215, rel=0.01)
    assert packets.size_bytes.max() == pytest.approx(1500, rel=0.01)
    gaps_ms = np.diff(packets.arrival_ms)
    assert gaps_ms.min() >= 2.5
    assert (gaps_ms > 12.5 + 1e-6).sum() <= HOUR_MS / 100


def test_live_video_is_on_half_the_time_for_two_seconds_at_a_stretch():
    packets = models.live_video(300, Clock(20), HOUR_MS, random())
    gaps_ms = np.diff(packets.arrival_ms)
    assert kbps(packets) == pytest.approx(300, rel=0.06)
    assert set(packets.size_bytes) == {1500}
    assert gaps_ms.min() == pytest.approx(20)
    assert gaps_ms[gaps_ms > 21].mean() == pytest.approx(2000, rel=0.1)


def test_voip_sends_speech_every_20_ms_and_something_every_160():
    packets = models.voip(Clock(20), HOUR_MS, random())
    gaps_ms = np.diff(packets.arrival_ms)
    assert (gaps_ms.min(), gaps_ms.max()) == pytest.approx((20, 160))
    assert (packets.size_bytes == 40).sum() == pytest.approx(HOUR_MS / 40, rel=0.06)


def test_a_constant_rate_is_met():
    packets = models.constant_rate(64, Clock(25), HOUR_MS, random())
    assert kbps(packets) == pytest.approx(64, rel=1e-4)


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


def drawn(flow, **settings):
    return packets_of(small_run([flow], **settings).scenario)


def test_xr_traffic_has_the_sizes_and_gaps_of_tr_38_838():
    (pose,) = drawn({"traffic": "xr-pose"})
    (video,) = drawn({"traffic": "ar-video", "rate_kbps": 10_000}, seconds=3600)
    assert (len(pose.arrival_ms), set(pose.size_bytes)) == (250, {100})
    assert np.diff(video.arrival_ms) == pytest.approx(1000 / 60)
    assert kbps(video) == pytest.approx(10_000, rel=0.002)
    assert video.size_bytes.std() / video.size_bytes.mean() == pytest.approx(0.105, rel=0.01)


@pytest.mark.parametrize(
    "flow",
    [
        {"rate_kbps": 80, "packet_bytes": 100},
        {"rate_kbps": 80, "period_ms": 10},
        {"packet_bytes": 100, "period_ms": 10},
        {"rate_kbps": 80, "packet_bytes": 100, "period_ms": 10},
    ],
)
def test_load_leaves_a_control_loop_its_period_and_a_poisson_source_its_size(flow):
    flows = [flow | {"traffic": traffic} for traffic in ("constant-rate", "poisson")]
    loop, alarms = packets_of(small_run(flows, seconds=100).scenario, load=1.4)
    assert np.diff(loop.arrival_ms) == pytest.approx(10)
    assert (set(loop.size_bytes), set(alarms.size_bytes)) == ({140}, {100})
    assert len(alarms.arrival_ms) == pytest.approx(14_000, rel=0.03)


@pytest.mark.parametrize("traffic", ["constant-rate", "video", "ar-video", "gaming", "xr-pose"])
def test_a_phase_puts_ues_in_step_and_a_range_spreads_them(traffic):
    flow = {"traffic": traffic, "period_ms": 50}
    if traffic not in ("gaming", "xr-pose"):
        flow["rate_kbps"] = 100
    for ue in drawn(flow | {"phase_ms": 0}, count=3, seconds=0.12):
        assert ue.arrival_ms.tolist() == [0, 50, 100]
    spread = drawn(flow | {"phase_ms": [10, 40]}, count=3)
    assert sorted(ue.arrival_ms[0] // 10 for ue in spread) == [1, 2, 3]


def test_key_frames_come_at_their_interval_and_count_in_the_rate():
    flow = {"traffic": "video", "rate_kbps": 1000, "key_frame_ms": 1000, "key_frame_ratio": 8}
    (video,) = drawn(flow, seconds=3600)
    is_key = video.size_bytes > 3 * np.median(video.size_bytes)
    assert np.diff(video.arrival_ms[is_key]) == pytest.approx(1000)
    ratio = video.size_bytes[is_key].mean() / video.size_bytes[~is_key].mean()
    assert (ratio, kbps(video)) == pytest.approx((8, 1000), rel=0.01)
    firsts = {int(ue.size_bytes.argmax()) for ue in drawn(flow, count=5)}
    assert len(firsts) > 1
    assert [ue.size_bytes.argmax() for ue in drawn(flow | {"phase_ms": 5}, count=2)] == [0, 0]


def test_games_and_files_follow_ngmns_laws():
    game = models.gaming(Clock(models.PERIODS_MS["gaming"]), HOUR_MS, random())
    assert len(game.arrival_ms) == HOUR_MS / 40
    assert stats.kstest(game.size_bytes, stats.gumbel_r(45, 5.7).cdf).pvalue > 0.01
    assert models.file_sizes(10_000, random()).mean() == pytest.approx(2e6, rel=0.02)


def test_poisson_gaps_are_exponential():
    flow = {"traffic": "poisson", "rate_kbps": 80, "packet_bytes": 100}
    ((arrival_ms, _),) = drawn(flow, seconds=100)
    assert stats.kstest(np.diff(arrival_ms), stats.expon(scale=10).cdf).pvalue > 0.01


def test_jitter_moves_each_packet_about_its_own_tick_and_does_not_add_up():
    flow = {"traffic": "gaming"}
    (steady,), (moved,) = (drawn(flow | {"jitter_ms": ms}, seconds=100) for ms in (0, 2))
    assert np.array_equal(steady.size_bytes, moved.size_bytes)
    shifts_ms = moved.arrival_ms - steady.arrival_ms
    assert stats.kstest(shifts_ms, stats.uniform(-2, 4).cdf).pvalue > 0.01
    assert abs(shifts_ms).max() <= 2


@pytest.mark.parametrize(
    "flow",
    [
        {"traffic": "xr-pose", "jitter_ms": 9},
        {"traffic": "ar-video", "rate_kbps": 900, "jitter_ms": 4},
        {"traffic": "video", "rate_kbps": 900, "key_frame_ms": 500},
        {"traffic": "voip", "jitter_ms": 30},
        {"traffic": "poisson", "rate_kbps": 900},
    ],
)
def test_a_longer_run_of_any_source_starts_with_the_same_packets_in_order(flow):
    (short,), (long,) = drawn(flow, seconds=1), drawn(flow, seconds=2)
    assert np.array_equal(short, models.within(long, 1000))
    assert (np.diff(long.arrival_ms) >= 0).all()


@pytest.mark.parametrize("offset_ms", [25, 85, 60_025])
def test_a_looped_trace_starts_part_way_through_its_loop(tmp_path, offset_ms):
    (tmp_path / "t.csv").write_text("time_ms,bytes\n0,1\n10,2\n10,3\n40,4\n")
    flow = {"traffic": "trace", "file": tmp_path / "t.csv", "loop": True, "offset_ms": offset_ms}
    ((arrival_ms, size_bytes),) = drawn(flow, seconds=0.1)
    assert (arrival_ms.tolist(), size_bytes.tolist()) == (
        [15, 35, 45, 45, 75, 95],
        [4, 1, 2, 3, 4, 1],
    )


def test_each_ue_loops_a_trace_from_its_own_offset(tmp_path):
    (tmp_path / "t.csv").write_text("time_ms,bytes\n0,1\n10,2\n10,3\n40,4\n")
    flow = {"traffic": "trace", "file": tmp_path / "t.csv", "loop": True, "offset_ms": [10, 40]}
    ues = drawn(flow, count=3, seconds=0.13)
    assert sorted(ue.arrival_ms[0] // 10 for ue in ues) == [0, 1, 2]
    for arrival_ms, size_bytes in ues:
        assert arrival_ms[:8] - arrival_ms[0] == pytest.approx([0, 20, 30, 30, 60, 80, 90, 90])
        assert size_bytes[:8].tolist() == [4, 1, 2, 3] * 2
