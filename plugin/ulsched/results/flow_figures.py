"""What one flow's or one bearer's packets show. figures.py puts these together."""

from collections.abc import Iterable, Iterator

import numpy as np

from ulsched.arrays import Bools, Floats
from ulsched.results.columns import DELIVERED, LOST, WAITING, Rows
from ulsched.results.layout import FlowLabel, Layout

STALL_MS = 1000

# A packet this young at the run's end is on its way, even under a tighter budget.
_IN_FLIGHT_MS = 100
# A lost or dropped packet counts as held for this long. That joins the losses of a call, even in
# silence (160 ms), but makes no stall of one lost packet.
_LOSS_HOLDS_MS = 200
_FEWEST_BURSTS = 5  # fewer do not show when a source started or stopped
_BARE_TCP_BYTES = 100  # IPv6's and TCP's headers, with the most options

Span = tuple[float, float]


class FlowRecord:
    """One flow's measured packets, and what became of them."""

    def __init__(self, label: FlowLabel, packets: Rows, layout: Layout) -> None:
        """`packets` are in order of arrival, and include the warm-up's."""
        self.label = label
        self.packets = own = packets[packets["arrival_ms"] >= layout.from_ms]
        is_waiting = own["fate"] == WAITING
        is_late = (own["delay_ms"] > label.budget_ms) | (own["fate"] >= LOST)
        self.late = int(is_late.sum())
        self.judged = int((is_late | ~is_waiting).sum())  # the rest may yet be in time
        self.longest_miss_run = max((stop - start for start, stop in _runs(is_late)), default=0)
        is_young = own["delay_ms"] <= max(label.budget_ms, _IN_FLIGHT_MS)
        self.in_flight = int((is_waiting & is_young).sum())

        # Throughput counts the warm-up's packets too, or else a standing queue would lower it.
        is_carried = packets["arrival_ms"] + packets["delay_ms"] >= layout.from_ms
        self.carried_bytes = int(
            packets["bytes"][is_carried & (packets["fate"] == DELIVERED)].sum()
        )
        self.sending_ms, self.carrying_ms = _spans_ms(label, packets, layout)
        self.ages_ms: tuple[float | None, float | None] = (None, None)
        if label.kind == "timed" and self.sending_ms:
            self.ages_ms = ages_ms(packets, self.sending_ms[1], self.sending_ms[0])

    @property
    def is_satisfied(self) -> bool:
        """Whether as large a share of its packets was in time as its reliability asks."""
        return self.late <= round((1 - self.label.reliability) * self.judged, 6)


def _spans_ms(label: FlowLabel, packets: Rows, layout: Layout) -> tuple[Span | None, Span | None]:
    """Return from when to when the source sent, and from when to when the cell carried it.

    A source that is not known to be steady sends from its first packet until its longest pause has
    passed after its last. TCP also falls silent when it stalls, so only its closing ends it.
    """
    whole = (float(layout.from_ms), float(layout.to_ms))
    arrival_ms = packets["arrival_ms"]
    if label.is_steady or np.count_nonzero(np.diff(arrival_ms) >= 1) + 1 < _FEWEST_BURSTS:
        return whole, whole
    sent_until_ms = arrival_ms[-1] + np.diff(arrival_ms).max()
    if label.is_tcp and packets["bytes"][-1] > _BARE_TCP_BYTES:
        sent_until_ms = layout.to_ms
    carried_until_ms = np.nanmax(arrival_ms + packets["delay_ms"], initial=sent_until_ms)

    def measured(until_ms: float) -> Span | None:
        start_ms, end_ms = max(arrival_ms[0], layout.from_ms), min(until_ms, layout.to_ms)
        return (float(start_ms), float(end_ms)) if start_ms < end_ms else None

    return measured(sent_until_ms), measured(carried_until_ms)


def covered_ms(spans: Iterable[Span | None]) -> float:
    """Return the time that lies in any of the spans."""
    total_ms, reached_ms = 0.0, -np.inf
    for start_ms, end_ms in sorted(span for span in spans if span):
        if end_ms > reached_ms:
            total_ms += end_ms - max(start_ms, reached_ms)
            reached_ms = end_ms
    return total_ms


def ages_ms(packets: Rows, end_ms: float, from_ms: float = 0) -> tuple[float | None, float | None]:
    """Return one flow's age of information: its mean over time, and the mean of its peaks.

    The age is the time since the newest delivered packet was made, or until there is one, since the
    first was. A peak is the age just before a delivery lowers it.
    """
    if len(packets) == 0:
        return None, None
    first_ms, delivered = packets["arrival_ms"].min(), packets[packets["fate"] == DELIVERED]
    received_ms = delivered["arrival_ms"] + delivered["delay_ms"]
    order = np.lexsort((-delivered["arrival_ms"], received_ms))
    newest_ms = np.maximum.accumulate(np.append(first_ms, delivered["arrival_ms"][order]))
    edges_ms = np.concatenate([[first_ms], received_ms[order], [end_ms]])
    is_peak = (np.diff(newest_ms) > 0) & (edges_ms[1:-1] >= from_ms)
    peaks_ms = (edges_ms[1:-1] - newest_ms[:-1])[is_peak]
    edges_ms = edges_ms.clip(from_ms, end_ms)
    area = np.diff(edges_ms) @ ((edges_ms[:-1] + edges_ms[1:]) / 2 - newest_ms)
    return ratio(area, end_ms - edges_ms[0]), ratio(peaks_ms.sum(), len(peaks_ms))


def stalls_ms(packets: Rows, pieces_ms: Floats, end_ms: int) -> Iterator[tuple[int, int]]:
    """Yield the start and length of each time of STALL_MS or more with data and no delivery.

    `packets` are one bearer's. At `pieces_ms` it delivered a part of a large packet.
    """
    held_ms = np.where(packets["fate"] >= LOST, _LOSS_HOLDS_MS, packets["delay_ms"])
    came = packets["arrival_ms"].astype(int)
    went = np.round(packets["arrival_ms"] + held_ms, 6).astype(int).clip(max=end_ms)
    changes = np.bincount(came, minlength=end_ms + 1) - np.bincount(went, minlength=end_ms + 1)
    is_stuck = np.cumsum(changes) > 0
    is_stuck[went[packets["fate"] == DELIVERED]] = False
    is_stuck[pieces_ms.astype(int)] = False
    for start, stop in _runs(is_stuck):
        if stop - start >= STALL_MS:
            yield start, stop - start


def ratio(part: float, whole: float) -> float | None:
    """Return part / whole, or None if the whole is 0."""
    return float(part / whole) if whole else None


def _runs(flags: Bools) -> list[list[int]]:
    """Return where each run of true flags starts and stops."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges.reshape(-1, 2).tolist()
