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
# Bytes of a download as they reach the UE's application.
DOWNLOAD = np.dtype([("received_ns", "i8"), ("flow", "i4"), ("bytes", "i4")])

Summary = dict[str, Any]
Rows = NDArray[np.void]


def statistics(packets: Rows, end_ms: int, warmup_ms: int = 0) -> Summary:
    """Return the delays, fates and rates of the packets that came after the warm-up.

    Throughput counts all that was delivered after it, or else a standing queue would lower it.
    """
    in_time = packets["arrival_ms"] + packets["delay_ms"] >= warmup_ms
    delivered_bytes = int(packets["bytes"][(packets["fate"] == 0) & in_time].sum())
    packets, duration_ms = after(packets, warmup_ms), end_ms - warmup_ms
    fates = np.bincount(packets["fate"], minlength=len(FATES)).tolist()
    return {
        "delay_ms": percentiles(packets["delay_ms"], (50, 95, 99)),
        "delivered_share": ratio(fates[0], len(packets)),
        "packets": dict(zip(FATES, fates, strict=True)),
        "offered_kbps": 8 * int(packets["bytes"].sum()) / duration_ms,
        "throughput_kbps": 8 * delivered_bytes / duration_ms,
    }


def after(packets: Rows, warmup_ms: int) -> Rows:
    """Return the packets that came after the warm-up."""
    return packets[packets["arrival_ms"] >= warmup_ms] if warmup_ms else packets


def ages_ms(packets: Rows, end_ms: int, warmup_ms: int = 0) -> tuple[float | None, float | None]:
    """Return one flow's age of information: its mean over time, and the mean of its peaks.

    The age is the time since the newest delivered packet was made, or until there is one, since the
    first was. A peak is the age just before a delivery lowers it.
    """
    if len(packets) == 0:
        return None, None
    first_ms, delivered = packets["arrival_ms"].min(), packets[packets["fate"] == 0]
    received_ms = delivered["arrival_ms"] + delivered["delay_ms"]
    order = np.lexsort((-delivered["arrival_ms"], received_ms))
    newest_ms = np.maximum.accumulate(np.append(first_ms, delivered["arrival_ms"][order]))
    edges_ms = np.concatenate([[first_ms], received_ms[order], [end_ms]])
    is_peak = (np.diff(newest_ms) > 0) & (edges_ms[1:-1] >= warmup_ms)
    peaks_ms = (edges_ms[1:-1] - newest_ms[:-1])[is_peak]
    edges_ms = edges_ms.clip(warmup_ms, end_ms)
    area = np.diff(edges_ms) @ ((edges_ms[:-1] + edges_ms[1:]) / 2 - newest_ms)
    return ratio(area, end_ms - edges_ms[0]), ratio(peaks_ms.sum(), len(peaks_ms))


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
