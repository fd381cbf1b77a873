"""Turns what the live default achieved in each placement into advice."""

import math
import os

from ulsched.bench.live import Live
from ulsched.bench.round_trip import Placement, last_cpu, may_use_realtime

GOOD_SHARE = 0.995  # of subframes, for the agent to decide
REALTIME_PRIORITY = 50  # below srsenb's own threads

_LONGEST_BUDGET_US = 500  # the eNB needs the rest of the millisecond
_MARGIN = 1.5
_BUDGET_STEP_US = 50
_WORTH_THE_TROUBLE_MS = 0.5  # of lead, which a more demanding placement must save


def placements() -> dict[str, Placement]:
    """Return those that this process may try, the least demanding first.

    None pins the thread that calls the hook: the eNB places its own workers.
    """
    cpu = last_cpu()
    found = {"as it comes": Placement(), "pinned": Placement(cpu, cpu)}
    if len(os.sched_getaffinity(0)) > 1:
        found["pinned, busy polling"] = Placement(cpu, cpu, busy_poll=True)
    if may_use_realtime(REALTIME_PRIORITY):
        found["pinned, real-time"] = Placement(cpu, cpu, realtime_priority=REALTIME_PRIORITY)
    return found


def best(measured: dict[str, Live]) -> str:
    """Return the placement to advise, given each one's figures in the order of `placements`."""
    good = {name: live for name, live in measured.items() if live.agent_share >= GOOD_SHARE}
    if not good:
        return max(measured, key=lambda name: measured[name].agent_share)
    least_ms = min(live.lead_ms for live in good.values())
    return next(
        name for name, live in good.items() if live.lead_ms < least_ms + _WORTH_THE_TROUBLE_MS
    )


def budget_us(live: Live) -> int | None:
    """Return a budget for `deadline` timing that 99% of replies keep, if an eNB can afford it."""
    needed_us = _MARGIN * live.round_trip_us.p99
    if needed_us > _LONGEST_BUDGET_US:
        return None
    return math.ceil(needed_us / _BUDGET_STEP_US) * _BUDGET_STEP_US
