"""Measures the live default: a host that keeps real time, as srsenb does, and never waits."""

from typing import NamedTuple

import numpy as np

from ulsched.agent.config import AgentConfig
from ulsched.agent.ulsched_pb2 import VERDICT_AGENT
from ulsched.bench import round_trip
from ulsched.bench.load_driver import Load, LoadDriver
from ulsched.bench.round_trip import Percentiles, Placement

SRSENB_PRIORITY = 96  # of its PHY workers, which it cannot pin


class Live(NamedTuple):
    """How a cell fared."""

    agent_share: float  # of the subframes
    lead_ms: float  # the mean
    round_trip_us: Percentiles  # infinite where the percentile is a reply that came too late
    call_us: Percentiles  # the host's own time in Hook::Decide
    allocations: int  # these two are totals over those calls
    sleeps: int

    def as_json(self) -> dict[str, object]:
        """Return its figures under the names of `ulsched bench --json`."""
        figures = self._asdict()
        for name in "round_trip", "call":
            for rank, us in figures.pop(f"{name}_us")._asdict().items():
                figures[f"{name}_{rank}_us"] = us if np.isfinite(us) else None
        return figures


def caller_priority() -> int:
    """Return srsenb's SCHED_FIFO priority if this process may take it, and else 0."""
    return SRSENB_PRIORITY if round_trip.may_use_realtime(SRSENB_PRIORITY) else 0


def measure(config: AgentConfig, load: Load, placement: Placement, subframes: int) -> Live:
    """Run a cell with no timing option. `placement` is the agent's and the hook's own threads'."""
    settling = round_trip.SETTLING_SUBFRAMES
    options = ",".join(placement.hook_options())
    with (
        placement.agent(config) as agent,
        LoadDriver(
            agent.endpoint, load, settling + subframes, options, priority=caller_priority()
        ) as driver,
    ):
        samples = driver.samples()[settling:]
    served = samples["verdict"] == VERDICT_AGENT
    return Live(
        float(served.mean()),
        float(samples["ahead_subframes"].mean()),
        Percentiles.of(np.where(served, samples["round_trip_ns"], np.inf)),
        Percentiles.of(samples["call_ns"]),
        int(samples["allocations"].sum()),
        int(samples["sleeps"].sum()),
    )
