"""Delays and rates of packets, the same for every host."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FATES = ("delivered", "waiting", "lost", "dropped")
# A packet that is not whole at the end has its age then as its delay. `fate` indexes FATES.
PACKET = np.dtype(
    [("flow", "i4"), ("arrival_ms", "f8"), ("bytes", "i4"), ("delay_ms", "f8"), ("fate", "i1")]
)

Summary = dict[str, Any]
Rows = NDArray[np.void]


def statistics(packets: Rows, duration_ms: int) -> Summary:
    """Return the delays, fates and rates of these packets."""
    fates = np.bincount(packets["fate"], minlength=len(FATES)).tolist()
    delivered_bytes = int(packets["bytes"][packets["fate"] == 0].sum())
    return {
        "delay_ms": percentiles(packets["delay_ms"], (50, 95, 99)),
        "delivered_share": ratio(fates[0], len(packets)),
        "packets": dict(zip(FATES, fates, strict=True)),
        "offered_kbps": 8 * int(packets["bytes"].sum()) / duration_ms,
        "throughput_kbps": 8 * delivered_bytes / duration_ms,
    }


def lateness(packets: Rows, budget_ms: ArrayLike) -> tuple[int, int]:
    """Return how many packets missed their budget or never came, and out of how many.

    A packet that is still waiting within its budget at the end is neither late nor in time.
    """
    waiting = packets["fate"] == FATES.index("waiting")
    late = (packets["delay_ms"] > budget_ms) | (packets["fate"] >= FATES.index("lost"))
    return int(late.sum()), int((late | ~waiting).sum())


def percentiles(values: ArrayLike, ranks: Sequence[int]) -> dict[str, float | None]:
    """Return {"p50": …}, with None where there are no values."""
    array = np.asarray(values)
    found = np.percentile(array, ranks).tolist() if len(array) else [None] * len(ranks)
    return {f"p{rank}": value for rank, value in zip(ranks, found, strict=True)}


def ratio(part: float, whole: float) -> float | None:
    """Return part / whole, or None if the whole is 0."""
    return float(part / whole) if whole else None
