"""One setting's runs, and how their figures pool over seeds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.results import statistics
from ulsched.results.campaign.settings import Label, Setting
from ulsched.results.columns import PARTS
from ulsched.results.figures import FEWEST_PACKETS, RANKS
from ulsched.results.report.tables import estimate_text
from ulsched.results.result import Result
from ulsched.results.statistics import Estimate
from ulsched.results.summary import Figures


class Figure(NamedTuple):
    """A field of a summary, how it pools over seeds, and how tables show it."""

    field: str
    heading: str
    pooling: Literal["mean", "geometric", "largest", "share", "packets", "ratio"] = "mean"
    scale: float = 1
    is_timed: bool = True  # an upload has none: its delay is only its own backlog

    @property
    def rank(self) -> str | None:
        """The percentile of delay that it is, such as p95."""
        return self.field.removeprefix("delay_ms.") if self.field.startswith("delay_ms.") else None


FIGURES = {
    "budget_ms": Figure("budget_ms", "budget ms"),
    "late_share": Figure("late_share", "late %", "share", 100),
    "longest_miss_run": Figure("longest_miss_run", "in a row", "largest"),
    "p50_ms": Figure("delay_ms.p50", "p50 ms", "geometric"),
    "p95_ms": Figure("delay_ms.p95", "p95 ms", "geometric"),
    "p99_ms": Figure("delay_ms.p99", "p99 ms", "geometric"),
    "p999_ms": Figure("delay_ms.p999", "p999 ms", "packets"),
    "max_ms": Figure("delay_ms.max", "max ms", "largest"),
    "p95_ratio": Figure("delay_ms.p95", "p95 ratio", "ratio"),
    "flow_p95_ms": Figure("flow_p95_mean_ms", "mean of flows' p95 ms", "geometric"),
    "flow_p95_ratio": Figure("flow_p95_mean_ms", "its ratio", "ratio"),
    "age_ms": Figure("age_ms", "age ms", "geometric"),
    "lost_share": Figure("lost_share", "lost %", "share", 100),
    "undelivered_share": Figure("delivered_share", "undelivered %", "share", 100),
    "satisfied_share": Figure("satisfied_share", "satisfied UEs %", scale=100),
    "transmissions_per_ue_s": Figure("transmissions_per_ue_s", "transmissions a second"),
    **{
        f"{part}_ms": Figure(f"delay_parts_ms.{part}", f"{what}, ms")
        for part, what in PARTS.items()
    },
    "offered_kbps": Figure("offered_kbps", "offered Mbit/s", scale=1e-3, is_timed=False),
    "throughput_kbps": Figure("throughput_kbps", "Mbit/s", scale=1e-3, is_timed=False),
    "rate_fairness": Figure("fairness.throughput", "fairness of rates", is_timed=False),
    "delay_fairness": Figure("fairness.delay", "fairness of p95s", is_timed=False),
    "padding_share": Figure("padding_share", "padding %", scale=100, is_timed=False),
    "prb_share": Figure("prb_share", "PRBs used %", scale=100, is_timed=False),
    "wasted_prb_share": Figure("wasted_prb_share", "wasted PRBs %", scale=100, is_timed=False),
    "hol_ms": Figure("hol_ms.true_mean", "HoL ms", is_timed=False),
    "hol_error_ms": Figure("hol_ms.error_mean", "HoL error ms", is_timed=False),
    "hol_error_ratio": Figure("hol_ms.error_mean", "its ratio", "ratio", is_timed=False),
    "capacity_ues": Figure("capacity_ues", "capacity, UEs", is_timed=False),
}


@dataclass(frozen=True)
class StoredRun(Result):
    """A run's result in its folder."""

    folder: Path
    capacity: dict[str, Any] = field(default_factory=dict)  # what a search from it found

    @cached_property
    def setting(self) -> Setting:
        """All that it depends on but its seed."""
        return Setting.of(self.summary["run"])

    @cached_property
    def settings(self) -> dict[str, str]:
        """The same by dotted name, and its seed."""
        return self.setting.named | {"seed": str(self.summary["run"]["seed"])}

    def part(self, figure: Figure, class_name: str | None) -> Mapping[str, Any]:
        """Return where the figure is. With no class, a timed one is of all flows but uploads."""
        if class_name is None:
            whole = (
                self.summary["interactive"]
                if figure.is_timed
                else {**self.summary, **self.capacity}
            )
            return whole or {}
        part = self.summary["classes"].get(class_name)
        return {} if not part or (figure.is_timed and part["upload"]) else part

    def value(self, name: str, class_name: str | None = None) -> float | None:
        """Return one of FIGURES."""
        value = lookup(self.part(FIGURES[name], class_name), *FIGURES[name].field.split("."))
        return 1 - value if name == "undelivered_share" and value is not None else value


@dataclass(frozen=True)
class Arm:
    """The runs of one scheduler in one cell, by seed."""

    label: Label
    setting: Setting
    runs: Mapping[int, StoredRun]
    classes: Mapping[str, Figures]  # those to show, as in the first run that has each
    base: "Arm | None"  # the first arm in the same cell, if that is another

    def estimate(self, figure: str, class_name: str | None = None) -> Estimate | None:
        """Return a figure of one class, or of the whole cell, over all seeds."""
        if figure not in FIGURES:
            raise UlschedError(f"there is no figure {figure!r}. Use one of {', '.join(FIGURES)}.")
        kind = FIGURES[figure]
        found = {seed: run.value(figure, class_name) for seed, run in self.runs.items()}
        values = {seed: value for seed, value in found.items() if value is not None}
        if not values:
            return None
        if kind.pooling == "ratio":
            return self._ratio(figure, class_name)
        if kind.pooling == "share":
            sizes = [
                self.runs[s].part(kind, class_name)["sample_sizes"][kind.field] for s in values
            ]
            counts = [round(value * n) for value, n in zip(values.values(), sizes, strict=True)]
            return statistics.share(counts, sizes)
        if kind.pooling == "packets":
            samples = [delays_ms(run, class_name) for run in self.runs.values()]
            return statistics.percentile([s[s < math.inf] for s in samples], RANKS[str(kind.rank)])
        if kind.pooling == "mean":
            return statistics.mean([*values.values()], most=1 if "share" in figure else math.inf)
        pool = statistics.geometric if kind.pooling == "geometric" else statistics.largest
        return pool([*values.values()])

    def has_too_few_packets(self, figure: str, class_name: str | None = None) -> bool:
        """Tell whether less than one packet lies beyond a percentile."""
        kind = FIGURES[figure]
        parts = [run.part(kind, class_name) for run in self.runs.values()]
        sizes = [size for part in parts if (size := lookup(part, "sample_sizes", "delay_ms"))]
        if not sizes or kind.rank not in FEWEST_PACKETS:
            return False
        return (sum(sizes) if kind.pooling == "packets" else min(sizes)) < FEWEST_PACKETS[kind.rank]

    def text(self, figure: str, class_name: str | None = None, interval: bool = True) -> str:
        """Return the estimate as a table shows it, with * if it has too few packets."""
        kind, found = FIGURES[figure], self.estimate(figure, class_name)
        mark = "×" if kind.pooling == "ratio" else ""
        if self.has_too_few_packets(figure, class_name):
            mark += "*"
        if figure == "capacity_ues" and any(
            r.capacity.get("is_lower_bound") for r in self.runs.values()
        ):
            mark += " or more"
        return estimate_text(found, kind.scale, interval, mark)

    def _ratio(self, figure: str, class_name: str | None) -> Estimate | None:
        """Within a seed both arms meet the same traffic. A lost packet counts as the slowest."""

        def ranked(run: StoredRun) -> float | None:
            if (rank := FIGURES[figure].rank) and run.value("lost_share", class_name):
                return percentile_of_all(delays_ms(run, class_name), RANKS[rank])
            return run.value(figure, class_name)

        base = self.base or self
        pairs = [
            (ranked(run), ranked(base.runs[s])) for s, run in self.runs.items() if s in base.runs
        ]
        if any(math.inf in pair for pair in pairs):
            return None
        ratios = [ours / theirs for ours, theirs in pairs if ours is not None and theirs]
        return statistics.geometric(ratios if self.base else ratios[:1])


def delays_ms(run: Result, class_name: str | None = None) -> Floats:
    """Return the delays of a class, or of all flows but uploads. A lost packet's is infinite."""
    is_wanted = [
        flow["class"] == class_name if class_name else not flow["upload"]
        for flow in run.summary["flows"]
    ]
    delays = run.packets["delay_ms"].fill_null(math.inf).to_numpy()
    return delays[np.array(is_wanted, bool)[run.packets["flow"].to_numpy()]]


def percentile_of_all(delays: Floats, rank: float) -> float:
    """Return a percentile that counts lost packets as the slowest. It is infinite if it is one."""
    arrived = delays[delays < math.inf]
    rank_in_arrived = round(rank * len(delays) / len(arrived), 9) if len(arrived) else math.inf
    return float(np.percentile(arrived, rank_in_arrived)) if rank_in_arrived <= 100 else math.inf


def lookup(node: Any, *path: str) -> Any:
    """Return what lies at this path in a summary, or None."""
    for key in path:
        node = children(node).get(key)
    return node


def children(node: Any) -> Mapping[str, Any]:
    """Return a table's entries. A list has its items by number, and their `count`."""
    if isinstance(node, list):
        return {**{str(index): item for index, item in enumerate(node)}, "count": len(node)}
    return node if isinstance(node, dict) else {}
