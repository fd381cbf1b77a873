"""The figures of a run's traffic: in all, and by class, cell and flow. They fit any host."""

from collections.abc import Iterable, Sequence

import numpy as np

from ulsched.arrays import Floats, Ints
from ulsched.experiments.layout import Layout, scenario_layout
from ulsched.experiments.population import UeFlow
from ulsched.experiments.scenario import Run
from ulsched.results.explain.parts import PARTS
from ulsched.traffic.statistics import (
    DOWNLOAD,
    Rows,
    Summary,
    after,
    ages_ms,
    lateness,
    percentiles,
    ratio,
    statistics,
)

TOLERATED_LATE_SHARE = 0.01  # TR 38.838
_OF_TIMED_FLOWS = ("delay_ms", "delivered_share", "packets", "flow_p95_mean_ms")
_OF_ALL_FLOWS = ("offered_kbps", "throughput_kbps", "late_share", "satisfied_share")


def traffic_summary(
    packets: Rows,
    run: Run,
    flows: Sequence[UeFlow],
    parts_ms: Floats | None = None,
    files: Rows | None = None,
    downloads: Rows | None = None,
) -> Summary:
    """Summarise a scenario's packets, as `summarise` does."""
    return summarise(packets, scenario_layout(run, flows), parts_ms, files, downloads)


def summarise(
    packets: Rows,
    layout: Layout,
    parts_ms: Floats | None = None,
    files: Rows | None = None,
    downloads: Rows | None = None,
    cells: Ints | None = None,
) -> Summary:
    """Summarise packets that are sorted by flow, with their delay parts and files if known.

    `downloads` are rows of DOWNLOAD. All of these include the warm-up, which is left out here.
    `cells` has the cell in which each packet came, if UEs may be handed over.
    """
    downloads = np.zeros(0, DOWNLOAD) if downloads is None else downloads
    traffic, flows = _Traffic(packets, layout, parts_ms, files, downloads), layout.flows
    everyone = range(len(flows))
    by_flow = [
        {"ue": flow.ue, "cell": flow.cell, "class": flow.class_name, **flow.details}
        | traffic.of([number])
        for number, flow in enumerate(flows)
    ]
    homes = np.array([flow.cell for flow in flows], int)

    def of_cell(cell: int) -> Summary:
        if cells is None or (cells == homes[packets["flow"]]).all():
            return traffic.overview(np.flatnonzero(homes == cell).tolist())
        own, own_parts_ms = (
            packets[cells == cell],
            None if parts_ms is None else parts_ms[cells == cell],
        )
        # The age of information would go on growing here while a UE is in another cell.
        part = _Traffic(own, layout, own_parts_ms, files, downloads, with_ages=False)
        return part.overview(np.unique(own["flow"]).tolist())

    return {
        **traffic.overview(everyone),
        "fairness": {
            "throughput": _jain([flow["throughput_kbps"] for flow in by_flow]),
            "delay": _jain([flow["delay_ms"]["p95"] for flow in by_flow]),
        },
        "cells": [{"cell": cell, **of_cell(cell)} for cell in range(layout.cell_count)],
        "flows": by_flow,
    }


class _Traffic:
    """Gives the figures of any set of flows, named by their numbers."""

    def __init__(
        self,
        packets: Rows,
        layout: Layout,
        parts_ms: Floats | None,
        files: Rows | None,
        downloads: Rows,
        with_ages: bool = True,
    ) -> None:
        flows, warmup_ms = layout.flows, layout.warmup_subframes
        self._layout, self._flows, self._no_packets = layout, flows, packets[:0]
        self._files = None if files is None else files[files["start_ns"] >= warmup_ms * 1e6]
        downloads = downloads[downloads["received_ns"] >= warmup_ms * 1e6]
        received_bytes = np.bincount(downloads["flow"], downloads["bytes"], len(flows))
        self._downloads_kbps = 8 * received_bytes / (layout.subframes - warmup_ms)
        edges = np.searchsorted(packets["flow"], np.arange(1, len(flows)))
        self._packets = np.split(packets, edges)[: len(flows)]
        self._budgets_ms = [flow.budget_ms for flow in flows]
        measured = [after(own, warmup_ms) for own in self._packets]
        self._late = np.array(list(map(lateness, measured, self._budgets_ms))).reshape(-1, 2)
        self._p95s_ms = [percentiles(own["delay_ms"], [95])["p95"] for own in measured]
        self._ages_ms = [
            ages_ms(own, layout.subframes, warmup_ms)
            if with_ages and not flow.is_upload
            else (None, None)
            for flow, own in zip(flows, self._packets, strict=True)
        ]
        self._part_sums_ms = None
        if parts_ms is not None:
            by_flow = zip(np.split(parts_ms, edges), self._packets, strict=False)
            self._part_sums_ms = np.array(
                [np.nansum(parts[own["arrival_ms"] >= warmup_ms], 0) for parts, own in by_flow]
            ).reshape(-1, len(PARTS))

    def overview(self, numbers: Sequence[int]) -> Summary:
        """Return the figures of a cell or of the whole run."""
        labels = {number: self._flows[number] for number in numbers}
        timed = [n for n, flow in labels.items() if flow.is_timed]
        downloads = [n for n, flow in labels.items() if flow.is_download]
        uploads = [n for n, flow in labels.items() if flow.is_upload and not flow.is_download]
        interactive = [n for n, flow in labels.items() if not flow.is_upload]
        whole = self._uplink_of(numbers)
        delays = self.of(timed) if 0 < len(timed) < len(numbers) else whole
        return {
            **{name: delays[name] for name in _OF_TIMED_FLOWS},
            **{name: whole[name] for name in _OF_ALL_FLOWS},
            "interactive": self.of(interactive) if interactive else None,
            "uploads": self.of(uploads) if uploads else None,
            "downloads": self.of(downloads) if downloads else None,
            "classes": {
                name: self.of([n for n, flow in labels.items() if flow.class_name == name])
                for name in dict.fromkeys(flow.class_name for flow in labels.values())
            },
        }

    def of(self, numbers: Sequence[int]) -> Summary:
        """Return the figures of these flows together. The rates of downloads are the downlink's."""
        figures = self._uplink_of(numbers)
        if all(self._flows[n].is_download for n in numbers):
            figures["uplink_kbps"] = figures["throughput_kbps"]
            kbps = float(self._downloads_kbps[list(numbers)].sum())
            figures.update(offered_kbps=kbps, throughput_kbps=kbps)
        return figures

    def _uplink_of(self, numbers: Sequence[int]) -> Summary:
        packets = np.concatenate([self._no_packets, *(self._packets[n] for n in numbers)])
        judged = [n for n in numbers if not self._flows[n].is_upload]
        budgets_ms = {self._budgets_ms[n] for n in judged}
        figures = {
            **statistics(packets, self._layout.subframes, self._layout.warmup_subframes),
            "flow_p95_mean_ms": _mean(self._p95s_ms[n] for n in numbers),
            "age_ms": _mean(self._ages_ms[n][0] for n in numbers),
            "peak_age_ms": _mean(self._ages_ms[n][1] for n in numbers),
            "upload": not judged,
            "budget_ms": budgets_ms.pop() if len(budgets_ms) == 1 else None,
            "late_share": ratio(*self._late[judged].sum(0)),
            "satisfied_share": self._satisfied_share(judged),
        }
        if any(self._flows[n].has_discard_timer for n in numbers):
            # A discarded packet never arrives, so once 5% are, the p95 says only that.
            came = after(packets[packets["fate"] == 0], self._layout.warmup_subframes)
            figures["delivered_delay_ms"] = percentiles(came["delay_ms"], (50, 95, 99))
        if self._part_sums_ms is not None:
            delivered = figures["packets"]["delivered"]
            sums_ms = zip(PARTS, self._part_sums_ms[list(numbers)].sum(0), strict=True)
            means_ms = {name: ratio(sum_ms, delivered) for name, sum_ms in sums_ms}
            figures["delay_parts_ms"] = means_ms if delivered else None
        if self._files is not None:
            figures |= _file_summary(self._files[np.isin(self._files["flow"], numbers)])
        return figures

    def _satisfied_share(self, numbers: Sequence[int]) -> float | None:
        satisfied: dict[int, bool] = {}
        for number in numbers:
            late, settled = self._late[number]
            if settled:
                ue = self._flows[number].ue
                satisfied[ue] = satisfied.get(ue, True) and late <= TOLERATED_LATE_SHARE * settled
        return _mean(satisfied.values())


def _file_summary(files: Rows) -> Summary:
    done = files[files["complete_ns"] >= 0]
    figures = {
        "completed": len(done),
        "unfinished": len(files) - len(done),
        "completion_ms": percentiles((done["complete_ns"] - done["start_ns"]) / 1e6, (50, 95)),
    }
    return {"files": figures} if len(files) else {}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(sum(known), len(known))


def _jain(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(sum(known) ** 2, len(known) * sum(value**2 for value in known))
