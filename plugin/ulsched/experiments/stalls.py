"""Finds the times in which a UE held data and delivered nothing, from ground truth."""

from collections.abc import Callable, Sequence

import numpy as np

from ulsched.arrays import Ints
from ulsched.experiments.population import UeFlow
from ulsched.experiments.scenario import Run
from ulsched.hosts.ns3.records import DROPPED, LOST, WAITING
from ulsched.traffic.statistics import Rows, Summary

STALL_MS = 1000
# RLC UM forgets what it has sent, so a lost packet counts as held for this long afterwards. That
# joins the losses of a call, even in silence (160 ms), but makes no stall of one lost packet.
_LOSS_HOLDS_MS = 200


def find_stalls(sdus: Rows, run: Run, flows: Sequence[UeFlow]) -> list[Summary]:
    """Return the stalls in a scenario's run, whose UEs stay in their cells."""
    ues = np.array([flow.ue for flow in flows])[sdus["flow"]]
    cells, is_um = run.scenario.ue_cells, run.scenario.cell.rlc == "um"
    return stalls_of(sdus, ues, run.subframes, lambda ue, _: cells[ue], is_um)


def stalls_of(
    sdus: Rows, ues: Ints, subframes: int, cell_at: Callable[[int, int], int], is_um: bool = False
) -> list[Summary]:
    """Return each stall of at least STALL_MS, in order of UE and time.

    With `is_um`, an SDU that was sent and is still missing counts as lost.
    """
    was_queued = sdus["delivered_ns"] != DROPPED
    sdus, ues = sdus[was_queued], ues[was_queued]
    times = ("arrival_ns", "built_ns", "delivered_ns")
    arrival, built, delivered = (sdus[name] // 10**6 for name in times)
    is_forgotten = (built != WAITING) & is_um
    is_forgotten |= sdus["delivered_ns"] == LOST
    end = np.where(is_forgotten, built + _LOSS_HOLDS_MS, subframes)
    end = np.where(delivered >= 0, delivered, end).clip(max=subframes)
    stalls = []
    for ue in np.unique(ues).tolist():
        own = ues == ue
        came, went = (np.bincount(at[own], minlength=subframes + 1) for at in (arrival, end))
        is_stuck = np.cumsum(came - went) > 0
        is_stuck[delivered[own & (delivered >= 0)]] = False
        edges = np.flatnonzero(np.diff(is_stuck, prepend=False, append=False)).reshape(-1, 2)
        stalls += [
            {"ue": ue, "cell": cell_at(ue, start), "start_ms": start, "duration_ms": stop - start}
            for start, stop in edges[np.diff(edges).ravel() >= STALL_MS].tolist()
        ]
    return stalls
