"""The macro cell's ratios against the length of the run. One long run gives every shorter one."""

import numpy as np

from ulsched.arrays import Floats
from ulsched.results.campaign.analysis import (
    Estimate,
    Groups,
    geometric,
    packets,
    select,
    text,
    undelivered,
)
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Section
from ulsched.results.report.tables import Table
from ulsched.studies.paper.study import PAPER_POLICIES, long_macro

_SHARES_OF_THE_RUN = (1 / 12, 1 / 6, 1 / 4, 1 / 2, 3 / 4, 1)
_SETTLED_GROWTH = 1.15  # of the p95 over the run's second half; a steady queue varies by less

Series = dict[float, dict[int, float]]  # p95 by length in seconds, and by seed


def p95_at(arrival_ms: Floats, delay_ms: Floats, end_ms: float) -> float | None:
    """Return the p95 of a run that ended at `end_ms`: a packet still waiting has its age then."""
    ages_ms = np.minimum(delay_ms, end_ms - arrival_ms)[arrival_ms < end_ms]
    return float(np.percentile(ages_ms, 95)) if len(ages_ms) else None


def section(groups: Groups) -> Section:
    """Return the table, its picture, and which policies have not settled."""
    p95s = {policy: _series(groups, policy) for policy in PAPER_POLICIES}
    base, lengths = p95s["delay"], sorted(p95s["delay"])
    delays = {p: {x: geometric([*s[x].values()]) for x in s} for p, s in p95s.items()}
    ratios = {
        p: {x: _ratio(p95s[p].get(x, {}), base[x]) for x in lengths} for p in PAPER_POLICIES[1:]
    }
    whole = {p: undelivered(select(groups, long_macro(groups), policy=p)) for p in PAPER_POLICIES}
    figure, (left, right) = plots.panels(2)
    plots.curves(left, delays)
    plots.curves(right, {"delay": {}, **ratios})  # so that both have the same markers
    left.set(title="macro-high", xlabel="run length (s)", ylabel="p95 delay (ms)")
    right.set(title="macro-high", xlabel="run length (s)", ylabel="p95 over the delay policy's")
    shares = {policy: found.value for policy, found in whole.items() if found}
    for axes in (left, right):
        plots.note_undelivered(axes, shares, "undelivered at the end")
    missing = "; ".join(f"{policy} {share:.1%}" for policy, share in shares.items())
    rows = [
        [f"{x:.3g}", text(delays["delay"][x]), *(text(r[x], unit="×") for r in ratios.values())]
        for x in lengths
    ]
    findings = []
    for policy, series in p95s.items():
        if series and (growth := _ratio(series[max(series)], series.get(max(series) / 2, {}))):
            verdict = "has not settled" if growth.value > _SETTLED_GROWTH else "has settled"
            findings.append(f"{policy} {verdict}: {text(growth, unit='×')}")
    return Section(
        "Run length",
        [
            f"The p95 of the whole run over that of its first half. {'; '.join(findings)}.",
            f"Undelivered at the end: {missing}.",
            Table(["run length s", "delay: p95 ms", *ratios], rows),
            Picture("run-length", figure, "p95 delay of all packets, as it stood at each time."),
        ],
    )


def _series(groups: Groups, policy: str) -> Series:
    series: Series = {}
    for each in select(groups, long_macro(groups), policy=policy):
        columns = packets([each])
        for seconds in (share * each.run.scenario.seconds for share in _SHARES_OF_THE_RUN):
            if p95 := p95_at(*columns, 1000 * seconds):
                series.setdefault(seconds, {})[each.run.seed] = p95
    return series


def _ratio(above: dict[int, float], below: dict[int, float]) -> Estimate | None:
    return geometric([above[seed] / below[seed] for seed in above if seed in below])
