"""Finds the packets that queue management marked or dropped in srsenb."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ulsched.results.columns import DROPPED, LOST, WAITING, Rows, aqm_table
from ulsched.results.layout import Layout

_TWICE_MS = 5  # a frame that has lost a piece may lose another, if no other is this close


def note_signalled(
    signalled: Iterable[tuple[int, int, int, bool]], packets: Rows, layout: Layout
) -> dict[str, pa.Table]:
    """Correct the fates of the dropped packets, and return the table `aqm` if it has a row.

    srsenb's trace has only each one's time, UE and size. But a UE's bearer keeps its packets'
    order, so a missing packet left the eNB together with the next one that arrived.
    """
    ues = np.array([flow.ue for flow in layout.flows])[packets["flow"]]
    left_ms = packets["arrival_ms"] + packets["delay_ms"]
    for ue in np.unique(ues):
        own = np.flatnonzero(ues == ue)
        latest_first = own[np.argsort(packets["arrival_ms"][own], kind="stable")][::-1]
        next_ms = np.fmin.accumulate(np.append(layout.to_ms, left_ms[latest_first]))[1:]
        left_ms[latest_first] = np.fmax(left_ms[latest_first], next_ms)
    rows = []
    for time_ms, ue, size_bytes, is_dropped in signalled:
        fits = (ues == ue) & (packets["bytes"] >= size_bytes) & (packets["arrival_ms"] <= time_ms)
        fits = np.flatnonzero(fits & ((packets["fate"] >= LOST) == is_dropped))
        if len(fits) == 0:
            continue
        gaps_ms = np.abs(left_ms[fits] - time_ms) + _TWICE_MS * (packets["fate"][fits] == DROPPED)
        packet = packets[fits[gaps_ms.argmin()]]
        if time_ms < layout.to_ms:
            rows.append((time_ms, packet["flow"], is_dropped))
            if is_dropped:
                packet["fate"] = DROPPED
        elif is_dropped and left_ms[fits[gaps_ms.argmin()]] >= layout.to_ms:
            packet["fate"], packet["delay_ms"] = WAITING, layout.to_ms - packet["arrival_ms"]
    return {"aqm": aqm_table(*zip(*rows, strict=True))} if rows else {}
