"""Turns a machine's measured round trips into a timing, a budget and a placement."""

import math
import os

from ulsched.agent.ulsched_pb2 import LIMIT_AHEAD_SUBFRAMES
from ulsched.bench.round_trip import Percentiles, Placement, last_cpu, may_use_realtime

LONGEST_BUDGET_US = 500  # the eNB needs the rest of the millisecond
REALTIME_PRIORITY = 50

_MARGIN = 1.5
_BUDGET_STEP_US = 50
_WORTH_THE_TROUBLE = 0.8  # a more demanding placement must bring p99 down to this share


def placements() -> dict[str, Placement]:
    """Return those that this process may try, the least demanding first.

    None pins the thread that calls the hook: the eNB places its own workers.
    """
    cpu = last_cpu()
    found = {"unpinned": Placement(), "pinned": Placement(cpu, cpu)}
    if may_use_realtime():
        found["pinned, real-time"] = Placement(cpu, cpu, realtime_priority=REALTIME_PRIORITY)
    if len(os.sched_getaffinity(0)) > 1:
        found["pinned, busy polling"] = Placement(cpu, cpu, busy_poll=True)
    return found


def best(round_trips: dict[str, Percentiles]) -> str:
    """Return the placement to advise, given each one's round trips in the order of `placements`."""
    chosen, *others = round_trips
    for name in others:
        if round_trips[name].p99 < _WORTH_THE_TROUBLE * round_trips[chosen].p99:
            chosen = name
    return chosen


def timing_options(round_trip_us: Percentiles) -> list[str]:
    """Return the hook's options under which the agent should decide 99% of subframes or more."""
    needed_us = _MARGIN * round_trip_us.p99
    if needed_us <= LONGEST_BUDGET_US:
        budget_us = math.ceil(needed_us / _BUDGET_STEP_US) * _BUDGET_STEP_US
        return ["timing=deadline", f"budget_us={budget_us}"]
    subframes = min(math.ceil(needed_us / 1000), LIMIT_AHEAD_SUBFRAMES)
    return ["timing=ahead", f"ahead_subframes={subframes}"]
