import numpy as np
import pytest

from tests.support.scripted_host import SIGNALLING
from tests.support.sources import Cell, periodic, poisson, upload, video
from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.config import AgentConfig
from ulsched.agent.protocol.session import CellSession
from ulsched.policies import Weights
from ulsched.policies.loading import as_policy


@pytest.mark.parametrize("uploads", [1, 2, 5, 10])
@pytest.mark.parametrize("window_bytes", [60_000, 400_000])
def test_uploads_are_found_and_cost_a_call_no_delay(uploads, window_bytes):
    call = periodic(33.3, 1500)
    cell = Cell([call, *[upload(window_bytes)] * uploads], predict=False).run(2000)
    assert cell.bulk() == [False] + [True] * uploads
    assert cell.delay_ms(95, skip=25) <= Cell([call], predict=False).run(2000).delay_ms(95) + 8
    shares = [ue.sent_bytes for ue in cell.ues[1:]]
    assert min(shares) > 0.7 * np.mean(shares)


def test_a_busy_cells_streams_are_not_uploads():
    def cell(policy):
        rates_kbps = np.linspace(300, 2170, 12)
        return Cell([video(k, int(k)) for k in rates_kbps], policy=policy, ue={"sinr_db": 19}).run(
            3000
        )

    auto, delay = cell("auto"), cell("delay")
    delays_ms = [[d for ue in c.ues for d in ue.delivery_ms(c.host.now)] for c in (auto, delay)]
    p95 = [np.percentile(each, 95, method="inverted_cdf") for each in delays_ms]
    assert p95[1] > 45, "the cell must be busy"
    assert p95[0] <= 1.15 * p95[1] and not auto.agent.account().bulk_ms


def test_an_overloaded_cell_keeps_its_lighter_streams_on_time_and_starves_none():
    def cell(policy):
        sources = [video(kbps, kbps) for kbps in [900] * 8 + [3000] * 2]
        never_bulk = {"streams": {"qci": [9], "weight": 2}}
        return Cell(sources, policy=policy, ue={"sinr_db": 15}, classes=never_bulk).run(3000)

    auto, delay = cell("auto"), cell("delay")
    assert all(auto.delay_ms(95, index) < 0.6 * delay.delay_ms(95, index) for index in range(8))
    assert all(auto.ues[index].sent_bytes > 0.85 * delay.ues[index].sent_bytes for index in (8, 9))


def test_a_flow_that_changes_its_nature_is_judged_again_within_half_a_second():
    cell = Cell([periodic(20, 200), upload()]).run(600)
    cell.sources[0] = upload()
    assert cell.bulk() == [False, True] and cell.run(500).bulk() == [True, True]
    cell.sources[0] = periodic(20, 200)
    while cell.ues[0].queue_bytes() > 200:
        cell.run(1)
    assert cell.run(500).bulk() == [False, True]


@pytest.mark.parametrize(("on_ms", "off_ms"), [(30, 30), (100, 50), (200, 350), (600, 400)])
def test_pausing_gains_nothing(on_ms, off_ms):
    pausing = upload(20_000, lambda now: now % (on_ms + off_ms) < on_ms)
    cell = Cell([pausing, upload(), upload()]).run(3000)
    assert cell.ues[0].sent_bytes <= 1.1 * cell.ues[1].sent_bytes


def test_an_upload_is_not_starved_by_streams_that_fill_the_cell():
    cell = Cell([upload(), *(video(1900, seed) for seed in range(8))]).run(3000)
    assert cell.ues[0].granted_prbs > 0.5 * 25 * 3000 / 9


@pytest.mark.parametrize(
    ("bearer", "classes"),
    [
        ({"qci": 2}, {}),
        ({"qci": 9, "budget_ms": 50}, {}),
        ({"qci": 9}, {"mine": {"qci": [9], "reward": "delay"}}),
        ({"qci": 9}, {"mine": {"qci": [9], "weight": 2}}),
    ],
)
def test_classes_gbr_bearers_and_short_budgets_override_it(bearer, classes):
    bearers = SIGNALLING, pb.Bearer(lcid=3, lcg=2, **bearer)
    assert Cell([upload()], ue={"bearers": bearers}, classes=classes).run(600).bulk() == [False]


def test_a_shorter_budget_buys_a_shorter_delay():
    cell = Cell(
        [poisson(8, 1700, seed) for seed in range(8)], classes={"a": {"qci": [8], "budget_ms": 40}}
    )
    cell.ues[0] = cell.host.add_ue(1, bearers=[pb.Bearer(lcid=3, lcg=2, qci=8)])
    cell.run(3000)
    queued_ms = [np.percentile(ue.delays_ms, 95) for ue in cell.ues]
    assert queued_ms[0] < 0.7 * np.mean(queued_ms[1:])
    assert all(ue.queue_bytes() < 20_000 for ue in cell.ues), "nobody is left waiting"


def test_a_users_policy_is_told_which_ues_are_bulk():
    seen = []
    cell = Cell([periodic(20, 200), upload()])
    watcher = as_policy(lambda view: seen.append(view.bulk.tolist()) or Weights([2, 1]))
    cell.agent = CellSession(AgentConfig(), watcher)
    cell.run(500)
    assert seen[-1] == [False, True]
