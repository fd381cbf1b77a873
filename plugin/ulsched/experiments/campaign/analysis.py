"""Statistics over seeds: means and paired ratios, with 95% confidence intervals."""

import math
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from ulsched.arrays import Floats
from ulsched.experiments.campaign.runner import Finished
from ulsched.experiments.report.tables import number
from ulsched.experiments.scenario import Run

Field = Sequence[str]  # a path into a summary
P50: Field = ("delay_ms", "p50")
P95: Field = ("delay_ms", "p95")
P99: Field = ("delay_ms", "p99")
HOL_ERROR: Field = ("hol_ms", "error_mean")

_T_975 = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262)


class Setting(NamedTuple):
    """What the runs of one row share. They differ in their seeds."""

    scenario: str
    load: float
    policy: str
    estimator: str
    allocator: str
    poll_ms: int
    early_grants: bool

    @classmethod
    def of(cls, run: Run) -> "Setting":
        """Return the run's setting."""
        name, agent = run.scenario.name, run.scenario.agent
        if not agent.uses_agent:
            return cls.stock(name, run.load)
        return cls(name, run.load, *(getattr(agent, field) for field in cls._fields[2:]))

    @classmethod
    def stock(cls, scenario: str, load: float) -> "Setting":
        """Return the setting of ns-3's own scheduler, to which the agent's do not apply."""
        return cls(scenario, load, "stock", "–", "–", 0, False)

    @property
    def polling(self) -> str:
        """Its polling, in words."""
        kind = "early grants" if self.early_grants else "polls"
        return f"{kind} every {self.poll_ms} ms" if self.poll_ms else "no polls"


class Estimate(NamedTuple):
    """A value and its 95% confidence interval, which one seed does not give."""

    value: float
    low: float | None = None
    high: float | None = None


Groups = dict[Setting, list[Finished]]


def by_setting(finished: Iterable[Finished]) -> Groups:
    """Group runs, in order of first appearance."""
    groups: Groups = {}
    for each in finished:
        groups.setdefault(Setting.of(each.run), []).append(each)
    return groups


def select(
    groups: Groups,
    scenario: str,
    load: float = 1,
    policy: str = "delay",
    estimator: str = "bounds",
) -> list[Finished]:
    """Return the runs of one setting with the flat allocator and no polls; there may be none."""
    if policy == "stock":
        return groups.get(Setting.stock(scenario, load), [])
    return groups.get(Setting(scenario, load, policy, estimator, "flat", 0, False), [])


def by_seed(runs: Iterable[Finished], field: Field) -> dict[int, float]:
    """Return the field's value in each run that has one."""
    values = {}
    for each in runs:
        value: Any = each.summary
        for key in field:
            value = value.get(key) if value else None
        if value is not None:
            values[each.run.seed] = value
    return values


def mean(runs: Iterable[Finished], field: Field) -> Estimate | None:
    """Return the arithmetic mean over seeds."""
    return _interval(list(by_seed(runs, field).values()))


def typical(runs: Iterable[Finished], field: Field) -> Estimate | None:
    """Return the geometric mean over seeds, which suits delays: they vary by factors."""
    return _geometric(list(by_seed(runs, field).values()))


def ratio(runs: Iterable[Finished], base: Iterable[Finished], field: Field) -> Estimate | None:
    """Return the geometric mean of the ratios within each seed, where traffic is the same."""
    above, below = by_seed(runs, field), by_seed(base, field)
    return _geometric([above[seed] / below[seed] for seed in above if below.get(seed)])


def delays_ms(runs: Iterable[Finished], class_name: str | None = None) -> Floats:
    """Return the delay of every packet of these runs, or of one class. Full buffers have none."""
    found = [np.empty(0)]
    for each in runs:
        flows = [flow for g in each.run.scenario.ues for _ in range(g.count) for flow in g.flows]
        wanted = [f.traffic != "full-buffer" and class_name in (None, f.class_name) for f in flows]
        table = pq.read_table(each.folder / "packets.parquet", columns=["flow", "delay_ms"])
        found.append(table["delay_ms"].to_numpy()[np.array(wanted)[table["flow"].to_numpy()]])
    return np.concatenate(found)


def text(estimate: Estimate | None, scale: float = 1, unit: str = "", interval: bool = True) -> str:
    """Return the estimate as in a table."""
    if estimate is None:
        return "–"
    value = number(estimate.value, scale) + unit
    if estimate.low is None or not interval:
        return value
    return f"{value} ({number(estimate.low, scale)}–{number(estimate.high, scale)})"


def student_t(degrees: int) -> float:
    """Return the 97.5th percentile of Student's t distribution."""
    if degrees <= len(_T_975):
        return _T_975[degrees - 1]
    return 1.96 + 2.372 / degrees + 2.823 / degrees**2 + 2.556 / degrees**3  # Cornish-Fisher


def _interval(values: Sequence[float]) -> Estimate | None:
    if len(values) < 2:
        return Estimate(values[0]) if values else None
    centre, half = fmean(values), student_t(len(values) - 1) * stdev(values) / len(values) ** 0.5
    return Estimate(centre, centre - half, centre + half)


def _geometric(values: Sequence[float]) -> Estimate | None:
    if any(value <= 0 for value in values):
        return _interval(values)
    logs = _interval([math.log(value) for value in values])
    if logs is None:
        return None
    low, high = (None if end is None else math.exp(end) for end in logs[1:])
    return Estimate(math.exp(logs.value), low, high)
