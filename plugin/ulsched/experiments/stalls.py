"""Finds the times in which a UE held data and delivered nothing, from ground truth."""

from collections.abc import Sequence

import numpy as np

from ulsched.experiments.population import UeFlow
from ulsched.experiments.records import DROPPED, LOST, WAITING
from ulsched.experiments.scenario import Run
from ulsched.traffic.statistics import Rows, Summary

STALL_MS = 1000
# RLC UM forgets what it has sent, so a lost packet counts as held for this long afterwards. That
# joins the losses of a call, even in silence (160 ms), but makes no stall of one lost packet.
_LOSS_HOLDS_MS = 200


def find_stalls(sdus: Rows, run: Run, flows: Sequence[UeFlow]) -> list[Summary]:
    """Return each stall of at least STALL_MS, in order of UE and time."""
    sdus = sdus[sdus["delivered_ns"] != DROPPED]
    ues = np.array([flow.ue for flow in flows])[sdus["flow"]]
    times = ("arrival_ns", "built_ns", "delivered_ns")
    arrival, built, delivered = (sdus[name] // 10**6 for name in times)
    is_forgotten = (built != WAITING) & (run.scenario.cell.rlc == "um")
    is_forgotten |= sdus["delivered_ns"] == LOST
    end = np.where(is_forgotten, built + _LOSS_HOLDS_MS, run.subframes)
    end = np.where(delivered >= 0, delivered, end).clip(max=run.subframes)
    stalls = []
    for ue, cell in enumerate(run.scenario.ue_cells):
        own = ues == ue
        came, went = (np.bincount(at[own], minlength=run.subframes + 1) for at in (arrival, end))
        is_stuck = np.cumsum(came - went) > 0
        is_stuck[delivered[own & (delivered >= 0)]] = False
        edges = np.flatnonzero(np.diff(is_stuck, prepend=False, append=False)).reshape(-1, 2)
        stalls += [
            {"ue": ue, "cell": cell, "start_ms": start, "duration_ms": stop - start}
            for start, stop in edges[np.diff(edges).ravel() >= STALL_MS].tolist()
        ]
    return stalls
