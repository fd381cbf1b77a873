import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.sources import Cell, at_times, periodic, periodic_ms, poisson, upload
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.policies import Weights

# A packet that waits for its SR takes 8 to 28 ms: 18 at the median, and 27 at the 95th percentile.
HALF_P50_MS, HALF_P95_MS = 9, 13.5


def assert_halved(cell):
    assert cell.delay_ms(50) <= HALF_P50_MS and cell.delay_ms(95) <= HALF_P95_MS


@settings(max_examples=10)
@given(st.floats(8, 100), st.floats(0, 2), st.integers(20, 600), st.booleans())
def test_any_period_with_jitter_halves_the_delay(period_ms, jitter_ms, size_bytes, busy):
    source = periodic(period_ms, size_bytes, jitter_ms=jitter_ms)
    subframes = max(5000, round(100 * period_ms))
    assert_halved(Cell([source, *[upload()] * busy], prbs=50).run(subframes))


def test_a_slow_period_halves_the_delay_within_five_seconds():
    assert_halved(Cell([periodic(84, 20)], prbs=50).run(5000))


@pytest.mark.parametrize(
    "times_ms",
    [
        np.r_[periodic_ms(20), periodic_ms(33.3, seed=1)],
        np.r_[periodic_ms(20, end_ms=2000), periodic_ms(47, start_ms=2000)],
        periodic_ms(20)[(np.arange(300) // 70 % 2 == 0) | (np.arange(300) % 8 == 0)],
        np.cumsum(np.linspace(20, 21, 290)),
    ],
    ids=["two streams", "a new period", "talk spurts", "drift"],
)
def test_real_calls_are_no_metronomes(times_ms):
    assert_halved(Cell([at_times(times_ms, 60)]).run(5000))


@pytest.mark.parametrize(
    "config",
    [
        {"policy": "pf"},
        {"policy": "rr"},
        {"policy": "m-lwdf"},
        {"policy": "examples/weights_policy.py:OldestFirst"},
        {"allocator": "selective"},
        {"cell": {"ahead_subframes": 4}},
    ],
    ids=str,
)
def test_it_works_under_any_policy_allocator_and_timing(config):
    assert_halved(Cell([periodic(33.3, 100)], predict=True, **config).run(4000))


@pytest.mark.parametrize("config", [{"policy": "pf"}, {"predict": False}, {"waste_share": 0}])
def test_it_can_be_off(config):
    cell = Cell([periodic(33.3, 100)], **config).run(1000)
    assert cell.prediction() == {"grants": 0, "hit_share": None, "wasted_prbs": 0}
    assert cell.delay_ms(50) > 14


def poisson_cell(gap_ms, **config):
    sources = [poisson(gap_ms, 300, seed) for seed in range(3)]
    return Cell([*sources, upload()], prbs=50, **config).run(4000)


@pytest.mark.parametrize("gap_ms", [10, 30, 100])
def test_poisson_traffic_is_polled_only_as_far_as_it_pays(gap_ms):
    polled, plain = poisson_cell(gap_ms), poisson_cell(gap_ms, predict=False)
    assert polled.delay_ms(50) <= plain.delay_ms(50) * (0.8 if gap_ms < 50 else 1)
    dear = poisson_cell(gap_ms, tuning={"grant_price_ms": 30})
    assert dear.ues[0].grants < 1.1 * plain.ues[0].grants


@pytest.mark.parametrize("gap_ms", [10, 30, 100])
def test_polls_beside_an_upload_waste_under_a_twentieth_of_the_band(gap_ms):
    assert poisson_cell(gap_ms).prediction()["wasted_prbs"] < 0.05 * 50 * 4000


@pytest.mark.parametrize(("period_ms", "jitter_ms"), [(300, 2), (777.7, 0), (2000, 1)])
def test_a_packet_after_each_long_silence_is_met_from_the_fourth_on(period_ms, jitter_ms):
    end_ms = min(round(13 * period_ms), 14_000)
    cell = Cell([periodic(period_ms, 84, jitter_ms=jitter_ms, end_ms=end_ms)]).run(end_ms + 30)
    ue = cell.ues[0]
    assert cell.delay_ms(50, skip=3) <= HALF_P50_MS and ue.grants < 3.5 * len(ue.offered)


def test_lone_packets_at_random_times_take_about_one_grant_each():
    times_ms = np.random.default_rng(0).integers(300, 900, 8).cumsum()
    assert Cell([at_times(times_ms, 84)]).run(times_ms[-1] + 300).ues[0].grants <= 10


def test_a_flow_that_stops_gets_nothing_more():
    cell = Cell([periodic(20, 100, end_ms=1000)]).run(2000)
    assert cell.ues[0].granted_at < 1260


def test_waste_stays_within_its_budget_and_is_counted_as_the_host_does():
    cell = Cell([periodic(23, 300, jitter_ms=2, seed=s) for s in range(10)], waste_share=0.01)
    found = cell.run(4000).prediction()
    assert 0.005 < found["wasted_prbs"] / (25 * 4000) < 0.011
    padding = [ue.granted_prbs * (1 - ue.sent_bytes / ue.granted_bytes) for ue in cell.ues]
    assert found["wasted_prbs"] < sum(padding) and 0 < found["hit_share"] < 1


def test_a_policy_sees_the_next_arrival():
    seen = {}

    class Watcher:
        def decide(self, cell):
            seen[cell.subframe] = cell.subframe + cell.next_arrival_ms[0]
            return Weights(np.ones(1))

    cell = Cell([at_times(np.arange(7, 3000, 50), 100)])
    cell.agent = CellSession(AgentConfig(predict=True), Watcher())
    cell.run(3600)
    assert seen[2030] == pytest.approx(2057, abs=2) and seen[3599] == np.inf


def test_only_small_blocks_aim_at_fewer_failures():
    cell = Cell([periodic(20, 100), upload()])
    for _ in range(200):
        for ue, phase in zip(cell.ues, (0, 2), strict=True):
            ue.sinr_db = 12 + 4 * np.sin(cell.host.now / 25 + phase)
        cell.run(15)
    light, bulk = (ue.first_failures / ue.grants for ue in cell.ues)
    assert light < 0.04 and bulk > 0.06
