"""Statistics over seeds: means and paired ratios, with 95% confidence intervals."""

import math
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from ulsched.arrays import Floats
from ulsched.results.campaign.outcome import Finished
from ulsched.results.campaign.settings import Setting
from ulsched.results.report.tables import is_upload, number, undelivered_note

Field = Sequence[str]  # a path into a summary
P50: Field = ("delay_ms", "p50")
P95: Field = ("delay_ms", "p95")
P99: Field = ("delay_ms", "p99")
HEADLINE: Field = ("interactive", *P95)  # of all flows but uploads
HOL_ERROR: Field = ("hol_ms", "error_mean")

_T_975 = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262)


class Estimate(NamedTuple):
    """A value and its 95% confidence interval, which one seed does not give."""

    value: float
    low: float | None = None
    high: float | None = None

    def times(self, factor: float) -> "Estimate":
        """Return it in another unit."""
        low, high = (None if end is None else end * factor for end in (self.low, self.high))
        return Estimate(self.value * factor, low, high)


class Delay(Estimate):
    """An estimate from packets' delays, which understates those of packets that never came."""

    undelivered_share = 0.0


Groups = dict[Setting, list[Finished]]


def by_setting(finished: Iterable[Finished]) -> Groups:
    """Group runs, in order of first appearance."""
    groups: Groups = {}
    for each in finished:
        groups.setdefault(Setting.of(each.run), []).append(each)
    return groups


def select(
    groups: Groups, scenario: str, load: float = 1, policy: str = "delay", **agent: str
) -> list[Finished]:
    """Return the runs of one setting, by default with the usual estimator and no polls."""
    wanted = {"estimator": "bounds", "poll_ms": "0", **agent}.items()
    for setting, runs in groups.items():
        is_there = (setting.scenario, setting.load, setting.policy) == (scenario, load, policy)
        if is_there and (not setting.agent or wanted <= dict(setting.agent).items()):
            return runs
    return []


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
    return mean_of(list(by_seed(runs, field).values()), 1 if field[-1].endswith("_share") else None)


def mean_of(values: Sequence[float], most: float | None = None) -> Estimate | None:
    """Return the mean. The interval of an amount stops at 0, and at `most`."""
    found = _interval(values)
    if found is None or found.low is None or found.high is None or min(values) < 0:
        return found
    return Estimate(found.value, max(found.low, 0), min(found.high, most or math.inf))


def typical(runs: Iterable[Finished], field: Field) -> Estimate | None:
    """Return the geometric mean over seeds, which suits delays: they vary by factors."""
    runs = list(runs)
    return _as_delay(geometric(list(by_seed(runs, field).values())), runs, field)


def ratio(runs: Iterable[Finished], base: Iterable[Finished], field: Field) -> Estimate | None:
    """Return the geometric mean of the ratios within each seed, where traffic is the same."""
    runs = list(runs)
    above, below = by_seed(runs, field), by_seed(base, field)
    found = geometric([above[seed] / below[seed] for seed in above if below.get(seed)])
    return _as_delay(found, runs, field)


def undelivered(runs: Iterable[Finished], within: Field = ()) -> Estimate | None:
    """Return the mean share of packets that were lost, dropped or still waiting at the end."""
    return mean_of([1 - each for each in by_seed(runs, (*within, "delivered_share")).values()], 1)


def undelivered_share(estimate: Estimate | None) -> float:
    """Return the share of packets that never came, of those that the estimate rests on."""
    return estimate.undelivered_share if isinstance(estimate, Delay) else 0


def _as_delay(found: Estimate | None, runs: list[Finished], field: Field) -> Estimate | None:
    depth = {"flow_p95_mean_ms": 1, "p50": 2, "p95": 2, "p99": 2}.get(field[-1])
    if not (found and depth and (share := undelivered(runs, field[:-depth]))):
        return found
    delay = Delay(*found)
    delay.undelivered_share = share.value
    return delay


def packets(runs: Iterable[Finished], class_name: str | None = None) -> tuple[Floats, Floats]:
    """Return the arrival times and delays of one class's packets, or of all but the uploads'."""
    found = [np.empty((2, 0))]
    for each in runs:
        classes = each.summary["classes"]
        names = [class_name] if class_name else [n for n in classes if not is_upload(classes[n])]
        if names:
            file, columns = each.folder / "packets.parquet", ["arrival_ms", "delay_ms"]
            table = pq.read_table(file, columns=columns, filters=[("class", "in", names)])
            found.append(np.array([column.to_numpy() for column in table.columns]))
    arrival_ms, delay_ms = np.concatenate(found, axis=1)
    return arrival_ms, delay_ms


def delays_ms(runs: Iterable[Finished], class_name: str | None = None) -> Floats:
    """Return the delays of `packets`."""
    return packets(runs, class_name)[1]


def classes_of(groups: Groups) -> dict[str, bool]:
    """Return the name of each class in these runs, and whether it is one of uploads."""
    parts = [each.summary["classes"] for runs in groups.values() for each in runs]
    return {name: is_upload(part) for classes in parts for name, part in classes.items()}


def text(
    estimate: Estimate | None,
    scale: float = 1,
    unit: str = "",
    interval: bool = True,
    noted: bool = True,
) -> str:
    """Return the estimate as in a table. If `noted`, a delay says what share never came."""
    if estimate is None:
        return "–"
    words = number(estimate.value, scale) + unit
    if estimate.low is not None and interval:
        words += f" ({number(estimate.low, scale)}–{number(estimate.high, scale)})"
    return words + undelivered_note(undelivered_share(estimate)) * noted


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


def geometric(values: Sequence[float]) -> Estimate | None:
    """Return the geometric mean, or the arithmetic one if a value is not positive."""
    if any(value <= 0 for value in values):
        return _interval(values)
    logs = _interval([math.log(value) for value in values])
    if logs is None:
        return None
    low, high = (None if end is None else math.exp(end) for end in logs[1:])
    return Estimate(math.exp(logs.value), low, high)
