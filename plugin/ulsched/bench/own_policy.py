"""Measures the round trip under a user's policy, in turns with that under the default."""

from typing import NamedTuple

import numpy as np

from ulsched.agent.config import AgentConfig
from ulsched.bench.load_driver import Load
from ulsched.bench.round_trip import Placement, waited_us
from ulsched.policies import CellView, Worth

EXAMPLE = f"{__file__}:deadlines"
_ROUNDS = 5


def deadlines(cell: CellView) -> Worth:
    """A usual policy on the demand table: M-LWDF, with each row's own age."""
    demand = cell.demand
    strictness = -np.log1p(-demand.reliability) / demand.budget_ms
    return Worth(strictness * demand.age_ms / (1 + cell.average_kbps[demand.ue_index]))


class Comparison(NamedTuple):
    """The median round trips of each round."""

    policy_us: list[float]
    default_us: list[float]

    @property
    def ratios(self) -> list[float]:
        return [own / usual for own, usual in zip(self.policy_us, self.default_us, strict=True)]


def measure(policy: str, placement: Placement, subframes: int) -> Comparison:
    """Serve 20 busy UEs. The policy predicts, as the default does."""
    load, each = Load(20, 20), max(subframes // _ROUNDS, 1)
    times = Comparison([], [])
    with (
        placement.agent(AgentConfig(policy=policy, predict=True)) as own,
        placement.agent(AgentConfig()) as usual,
    ):
        for _ in range(_ROUNDS):
            times.policy_us.append(waited_us(own.endpoint, load, placement, each).p50)
            times.default_us.append(waited_us(usual.endpoint, load, placement, each).p50)
    return times
