"""Measures how many cells one core serves in real time."""

import os
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from ulsched.agent.config import AgentConfig
from ulsched.agent.ulsched_pb2 import VERDICT_AGENT
from ulsched.bench.load_driver import Load
from ulsched.bench.round_trip import SETTLING_SUBFRAMES, Placement
from ulsched.errors import UlschedError

LEAD_MS = 2
MOST_LATE_SHARE = 0.001
_COUNTS = (1, 2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 32, 48, 64)
_HOPELESS_SHARE = 0.05
_START_SUBFRAMES = 20  # about how long each further driver takes to start


def late_shares(realtime_priority: int, subframes: int) -> Iterator[tuple[int, float]]:
    """Yield rising numbers of cells of 20 UEs, each with its share of late subframes.

    The agent has the last CPU, and all the hosts share the first.
    """
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        raise UlschedError("this needs one CPU for the agent, and another for its cells.")
    placement = Placement(cpus[-1], cpus[0], cpus[0], realtime_priority)
    with placement.agent(AgentConfig()) as agent:
        for cells in _COUNTS:
            share = _late_share(agent.endpoint, placement, cells, subframes)
            yield cells, share
            if share > _HOPELESS_SHARE:
                return


def _late_share(endpoint: str, placement: Placement, cells: int, subframes: int) -> float:
    """Count the time from when the last cell has settled until the first one ends."""
    total = SETTLING_SUBFRAMES + subframes + _START_SUBFRAMES * cells
    with ExitStack() as stack:
        drivers = [
            stack.enter_context(
                placement.driver(endpoint, Load(), total, f"ahead_subframes={LEAD_MS}")
            )
            for _ in range(cells)
        ]
        each = [driver.samples()[SETTLING_SUBFRAMES:] for driver in drivers]
    from_ns, to_ns = max(s["time_ns"][0] for s in each), min(s["time_ns"][-1] for s in each)
    samples = np.concatenate(each)
    samples = samples[(from_ns <= samples["time_ns"]) & (samples["time_ns"] <= to_ns)]
    return float(np.mean(samples["verdict"] != VERDICT_AGENT)) if len(samples) else 1.0
