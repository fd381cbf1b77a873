"""Two policies take turns of one second, and a packet comes every 10 ms."""

import numpy as np
import pyarrow as pa
import pytest

from ulsched.results.columns import PACKET
from ulsched.results.layout import FlowLabel, Layout
from ulsched.results.turns import figures_by_policy

TURNS = [
    {"policy": policy, "from_ms": 1000 * number, "to_ms": 1000 * (number + 1)}
    for number, policy in enumerate(["quick", "slow", "slow", "quick"])
]


def figures_of(delay_ms, from_ms=0):
    packets = np.zeros(400, PACKET)
    packets["arrival_ms"], packets["bytes"] = 10 * np.arange(400), 125
    packets["delay_ms"] = delay_ms(packets["arrival_ms"])
    layout = Layout(from_ms, 4000, [25], [FlowLabel(0, "game", 300)])
    return figures_by_policy(layout, packets, {"turns": pa.Table.from_pylist(TURNS)})


def test_each_policy_has_the_delays_of_its_own_turns():
    figures = figures_of(lambda ms: np.where((ms >= 1000) & (ms < 3000), 9, 4), from_ms=500)
    assert [each["delay_ms"]["max"] for each in figures.values()] == [4, 9]
    assert [each["packets"]["delivered"] for each in figures.values()] == [150, 200]
    assert [each["throughput_kbps"] for each in figures.values()] == pytest.approx([100, 100])


def test_a_backlog_counts_for_the_policy_that_clears_it():
    figures = figures_of(lambda ms: np.where((ms >= 2000) & (ms < 3000), 3005 - ms, 4))
    quick, slow = figures.values()
    assert (quick["throughput_kbps"], slow["throughput_kbps"]) == pytest.approx((150, 50))
    assert (quick["delay_ms"]["max"], slow["delay_ms"]["max"]) == (4, 1000)
    assert slow["packets"]["waiting"] == 100
