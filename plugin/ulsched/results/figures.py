"""Computes every figure of a run from its tables, whichever host made them.

docs/runs.md defines the figures, and summary.py types them.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from ulsched.results.columns import (
    AQM_ACTIONS,
    DELIVERED,
    DROPPED,
    FATES,
    LOST,
    PACKET,
    PARTS,
    Columns,
    Rows,
    Tables,
    columns_of,
)
from ulsched.results.flow_figures import FlowRecord, covered_ms, ratio, stalls_ms
from ulsched.results.grant_figures import band_use, head_of_line, transmissions_per_ue_s
from ulsched.results.layout import Layout
from ulsched.results.summary import (
    CellFigures,
    Clock,
    Delays,
    Figures,
    Files,
    FlowFigures,
    GroupFigures,
    Kinds,
    RunFigures,
    Stall,
)

RANKS = {"p50": 50, "p95": 95, "p99": 99, "p999": 99.9, "max": 100}
# With fewer packets than this, less than one lies beyond the percentile.
FEWEST_PACKETS = {"p50": 2, "p95": 20, "p99": 100, "p999": 1000}

# An emulation fell behind if more than this share of its subframes were later than this.
LATE_CLOCK_SHARE, LATE_CLOCK_MS = 0.01, 1.0

_T = TypeVar("_T")


def run_figures(layout: Layout, tables: Tables) -> RunFigures:
    """Return the figures of the whole run, and of each class, group, cell and flow."""
    packets = _packet_rows(tables)
    traffic = _Traffic(layout, tables, packets)
    grants = _measured(tables, "grants", layout.from_ms)
    flows = [traffic.flow(number) for number in range(len(layout.flows))]
    kinds = traffic.kinds(traffic.everyone)
    if kinds["interactive"] and grants:
        kinds["interactive"]["transmissions_per_ue_s"] = transmissions_per_ue_s(layout, grants)
    figures: RunFigures = {
        **traffic.total(traffic.everyone),
        **kinds,
        **band_use(layout, grants, range(len(layout.cell_prbs))),
        "measured_ms": {"from": layout.from_ms, "to": layout.to_ms},
        "fairness": {
            "throughput": _jain(flow["throughput_kbps"] for flow in flows),
            "delay": _jain(flow["delay_ms"]["p95"] for flow in flows),
        },
        "stalls": _stalls(layout, tables, packets),
        "hol_ms": head_of_line(_measured(tables, "hol", layout.from_ms + 1)),
        "groups": {name: traffic.group(ues, grants) for name, ues in layout.groups.items()},
        "cells": [traffic.cell(cell, grants) for cell in range(len(layout.cell_prbs))],
        "flows": flows,
    }
    if clock := _measured(tables, "clock", layout.from_ms):
        figures["clock"] = _clock(clock["behind_ms"])
    return figures


def delays(delays_ms: ArrayLike) -> Delays:
    """Return the percentiles of packets' delays. A lost packet's NaN is left out."""
    values = np.asarray(delays_ms, float)
    values = values[~np.isnan(values)]
    found = np.percentile(values, [*RANKS.values()]).tolist() if len(values) else [None] * 5
    return cast(Delays, dict(zip(RANKS, found, strict=True)))


def too_few_packets(count: int) -> list[str]:
    """Return the percentiles that this many packets cannot show."""
    return [rank for rank, fewest in FEWEST_PACKETS.items() if 0 < count < fewest]


def percentiles(values: ArrayLike, ranks: Sequence[int]) -> dict[str, float | None]:
    """Return {"p50": …}, with None where there are no values."""
    array = np.asarray(values)
    found = np.percentile(array, ranks).tolist() if len(array) else [None] * len(ranks)
    return {f"p{rank}": value for rank, value in zip(ranks, found, strict=True)}


class _Traffic:
    """Gives the figures of any set of flows, named by their numbers."""

    def __init__(
        self, layout: Layout, tables: Tables, packets: Rows, cell: int | None = None
    ) -> None:
        """With `cell`, only the packets count that came while their UE was in it."""
        self._layout, self._tables, self._packets = layout, tables, packets
        self.everyone = range(len(layout.flows))
        own = packets if cell is None else packets[packets["cell"] == cell]
        edges = np.searchsorted(own["flow"], np.arange(len(layout.flows) + 1))
        self._records = [
            FlowRecord(label, own[start:stop], layout)
            for label, start, stop in zip(layout.flows, edges, edges[1:], strict=False)
        ]
        self._p95s_ms = [delays(each.packets["delay_ms"])["p95"] for each in self._records]
        self._part_sums_ms = _part_sums_ms(layout, tables, cell)
        self._files = _measured(tables, "files", layout.from_ms * 10**6, "start_ns")
        self._downloads = _measured(tables, "downloads", layout.from_ms * 10**6, "received_ns")
        self._aqm = _aqm_counts(layout, tables, packets, cell)
        self._known: dict[tuple[int, ...], Figures] = {}

    def flow(self, number: int) -> FlowFigures:
        record = self._records[number]
        label, span_ms = record.label, record.carrying_ms
        whose = {"ue": label.ue, "cell": label.cell, "bearer": label.bearer}
        whose_details = whose | {"class": label.class_name, **label.details}
        if group := self._layout.group_of(label.ue):
            whose_details["group"] = group
        figures = {**self.of([number]), "active_ms": list(span_ms) if span_ms else None}
        return cast(FlowFigures, whose_details | figures)

    def group(self, ues: Sequence[int], grants: Columns) -> GroupFigures:
        members, layout = set(ues), self._layout
        numbers = [number for number in self.everyone if layout.flows[number].ue in members]
        is_own = np.isin(grants.get("ue", ()), ues)
        own_grants = {name: column[is_own] for name, column in grants.items()}
        return {
            "ues": list(ues),
            **self.total(numbers),
            **self.kinds(numbers),
            **band_use(layout, own_grants, range(len(layout.cell_prbs))),
        }

    def cell(self, cell: int, grants: Columns) -> CellFigures:
        homes = np.array([flow.cell for flow in self._layout.flows], int)
        traffic, numbers = self, np.flatnonzero(homes == cell).tolist()
        if (self._packets["cell"] != homes[self._packets["flow"]]).any():  # there were handovers
            traffic = _Traffic(self._layout, self._tables, self._packets, cell)
            numbers = np.unique(self._packets["flow"][self._packets["cell"] == cell]).tolist()
            for record in traffic._records:
                record.ages_ms = (None, None)  # it would grow here while the UE is elsewhere
        return {
            "cell": cell,
            "prbs": self._layout.cell_prbs[cell],
            **traffic.total(numbers),
            **traffic.kinds(numbers),
            **band_use(self._layout, grants, [cell]),
        }

    def total(self, numbers: Sequence[int]) -> Figures:
        """Return the uplink's figures for flows of any kinds. Full buffers add only to rates."""
        whole = self._uplink_of(numbers)
        timed = self._uplink_of(self._of_kind(numbers, "timed", "upload", "download") or numbers)
        return {
            **timed,
            "offered_kbps": whole["offered_kbps"],
            "throughput_kbps": whole["throughput_kbps"],
        }

    def kinds(self, numbers: Sequence[int]) -> Kinds:
        def of_any(*kinds: str) -> Figures | None:
            own = self._of_kind(numbers, *kinds)
            return self.of(own) if own else None

        classes = defaultdict(list)
        for number in numbers:
            classes[self._layout.flows[number].class_name].append(number)
        return {
            "interactive": of_any("timed"),
            "uploads": of_any("upload", "full-buffer"),
            "downloads": of_any("download"),
            "classes": {name: self.of(own) for name, own in classes.items()},
        }

    def of(self, numbers: Sequence[int]) -> Figures:
        """Return the figures of these flows together. The rates of downloads are the downlink's."""
        figures = self._uplink_of(numbers).copy()
        if len(self._of_kind(numbers, "download")) == len(numbers):
            size_bytes = 0
            if received := self._downloads:
                size_bytes = int(received["bytes"][np.isin(received["flow"], numbers)].sum())
            kbps = 8 * size_bytes / (self._layout.to_ms - self._layout.from_ms)
            figures["uplink_kbps"] = figures["throughput_kbps"]
            figures["offered_kbps"] = figures["throughput_kbps"] = kbps
        if self._files and (is_own := np.isin(self._files["flow"], numbers)).any():
            figures["files"] = _files(
                self._files["start_ns"][is_own], self._files["complete_ns"][is_own]
            )
        return figures

    def _of_kind(self, numbers: Sequence[int], *kinds: str) -> list[int]:
        return [number for number in numbers if self._layout.flows[number].kind in kinds]

    def _uplink_of(self, numbers: Sequence[int]) -> Figures:
        if (key := tuple(numbers)) not in self._known:
            self._known[key] = self._computed(list(numbers))
        return self._known[key]

    def _computed(self, numbers: list[int]) -> Figures:
        records = [self._records[number] for number in numbers]
        timed = [record for record in records if record.label.kind == "timed"]
        packets = np.concatenate([self._packets[:0], *(record.packets for record in records)])
        fates = np.bincount(packets["fate"], minlength=len(FATES)).tolist()
        gone = fates[LOST] + fates[DROPPED]
        settled = len(packets) - sum(record.in_flight for record in records)
        late, judged = sum(each.late for each in timed), sum(each.judged for each in timed)
        sending_ms = covered_ms(record.sending_ms for record in records)
        carrying_ms = covered_ms(record.carrying_ms for record in records)
        parts_ms = None
        if self._part_sums_ms is not None and fates[DELIVERED]:
            means_ms = self._part_sums_ms[numbers].sum(0) / fates[DELIVERED]
            parts_ms = dict(zip(PARTS, means_ms.tolist(), strict=True))
        return {
            "delay_ms": delays(packets["delay_ms"]),
            "delivered_delay_ms": delays(packets["delay_ms"][packets["fate"] == DELIVERED]),
            "too_few_packets": too_few_packets(len(packets) - gone),
            "flow_p95_mean_ms": _mean(self._p95s_ms[number] for number in numbers),
            "delay_parts_ms": parts_ms,
            "age_ms": _mean(record.ages_ms[0] for record in records),
            "peak_age_ms": _mean(record.ages_ms[1] for record in records),
            "packets": dict(zip(FATES, fates, strict=True)),
            "sample_sizes": {
                "delay_ms": len(packets) - gone,
                "late_share": judged,
                "delivered_share": settled,
                "lost_share": settled,
            },
            "delivered_share": ratio(fates[DELIVERED], settled),
            "lost_share": ratio(gone, settled),
            "offered_kbps": ratio(8 * int(packets["bytes"].sum()), sending_ms) or 0.0,
            "throughput_kbps": ratio(8 * sum(r.carried_bytes for r in records), carrying_ms) or 0.0,
            "upload": not timed,
            "budget_ms": _shared(record.label.budget_ms for record in timed),
            "has_own_budget": any(record.label.has_own_budget for record in timed),
            "reliability": _shared(record.label.reliability for record in timed),
            "late_share": ratio(late, judged),
            "late_packets": late,
            "longest_miss_run": max((r.longest_miss_run for r in timed if r.judged), default=None),
            "satisfied_share": _satisfied_share(timed),
            "aqm_packets": dict(zip(AQM_ACTIONS, self._aqm[numbers].sum(0).tolist(), strict=True)),
        }


def _packet_rows(tables: Tables) -> Rows:
    """Return every packet, the warm-up's included, by flow and then by time."""
    table = pa.concat_tables(tables[name] for name in ("warmup", "packets") if name in tables)
    rows = np.zeros(len(table), PACKET)
    for name in ("flow", "arrival_ms", "bytes", "delay_ms", "cell"):
        rows[name] = table[name].to_numpy()
    rows["fate"] = pc.index_in(table["fate"], pa.array(FATES)).to_numpy()
    return rows[np.lexsort((rows["arrival_ms"], rows["flow"]))]


def _measured(tables: Tables, name: str, start: int, time: str = "subframe") -> Columns:
    """Return a table's columns from the warm-up's end on; none if the host gave no such table."""
    if name not in tables:
        return {}
    return columns_of(tables[name].filter(pc.field(time) >= start))


def _part_sums_ms(layout: Layout, tables: Tables, cell: int | None) -> np.ndarray | None:
    """Return the sum of each part of delay over each flow's delivered packets."""
    if "delay_parts" not in tables:
        return None
    flow, cells = (tables["packets"][name].to_numpy() for name in ("flow", "cell"))
    counts = slice(None) if cell is None else cells == cell
    parts_ms = (np.nan_to_num(tables["delay_parts"][f"{part}_ms"].to_numpy()) for part in PARTS)
    return np.column_stack(
        [np.bincount(flow[counts], part_ms[counts], len(layout.flows)) for part_ms in parts_ms]
    )


def _aqm_counts(layout: Layout, tables: Tables, packets: Rows, cell: int | None) -> np.ndarray:
    """Return how often each flow met each of AQM_ACTIONS. Its cell is its latest packet's."""
    counts = np.zeros((len(layout.flows), len(AQM_ACTIONS)), int)
    if aqm := _measured(tables, "aqm", layout.from_ms, "time_ms"):
        for flow in np.unique(aqm["flow"]):
            is_own = aqm["flow"] == flow
            if cell is not None:
                own = packets[packets["flow"] == flow]
                latest = np.searchsorted(own["arrival_ms"], aqm["time_ms"]) - 1
                is_own &= own["cell"][latest] == cell
            counts[flow] = [(aqm["action"][is_own] == action).sum() for action in AQM_ACTIONS]
    return counts


def _clock(behind_ms: np.ndarray) -> Clock:
    late_share = float((behind_ms > LATE_CLOCK_MS).mean())
    return {
        "behind_ms": delays(behind_ms),
        "late_share": late_share,
        "fell_behind": late_share > LATE_CLOCK_SHARE,
    }


def _satisfied_share(records: Sequence[FlowRecord]) -> float | None:
    judged = {record.label.ue for record in records if record.judged}
    unsatisfied = {record.label.ue for record in records if not record.is_satisfied}
    return ratio(len(judged - unsatisfied), len(judged))


def _files(start_ns: np.ndarray, complete_ns: np.ndarray) -> Files:
    is_done = complete_ns >= 0
    return {
        "completed": int(is_done.sum()),
        "unfinished": int((~is_done).sum()),
        "completion_ms": percentiles((complete_ns - start_ns)[is_done] / 1e6, (50, 95)),
    }


def _stalls(layout: Layout, tables: Tables, packets: Rows) -> list[Stall]:
    flows_of = defaultdict(list)
    for number, flow in enumerate(layout.flows):
        flows_of[flow.ue, flow.bearer].append(number)
    edges = np.searchsorted(packets["flow"], np.arange(len(layout.flows) + 1))
    pieces = _measured(tables, "pieces", 0, "received_ms")
    stalls: list[Stall] = []
    for (ue, _), numbers in sorted(flows_of.items()):
        own = np.concatenate([packets[edges[n] : edges[n + 1]] for n in numbers])
        pieces_ms = (
            pieces["received_ms"][np.isin(pieces["flow"], numbers)] if pieces else np.zeros(0)
        )
        for start_ms, duration_ms in stalls_ms(own, pieces_ms, layout.to_ms):
            nearest = own[np.abs(own["arrival_ms"] - start_ms).argmin()]
            stalls.append(
                {
                    "ue": ue,
                    "cell": int(nearest["cell"]),
                    "classes": list(dict.fromkeys(layout.flows[n].class_name for n in numbers)),
                    "start_ms": start_ms,
                    "duration_ms": duration_ms,
                }
            )
    return stalls


def _shared(values: Iterable[_T]) -> _T | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(sum(known), len(known))


def _jain(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(sum(known) ** 2, len(known) * sum(value**2 for value in known))
