"""The macro cell's ratios against the length of the run. One long run gives every shorter one."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ulsched.results.campaign.arm import Arm, percentile_of_all
from ulsched.results.campaign.pictures import note_losses, picture
from ulsched.results.report import plots
from ulsched.results.report.page import Section
from ulsched.results.report.tables import Table, estimate_text
from ulsched.results.result import Result
from ulsched.results.statistics import Estimate, geometric

_SHARES_OF_THE_RUN = (1 / 12, 1 / 6, 1 / 4, 1 / 2, 3 / 4, 1)
_SETTLED_GROWTH = 1.15  # of the p95 over the run's second half; a steady queue varies by less


def p95_at(run: Result, end_ms: float) -> float:
    """Return the p95 had it ended at `end_ms`: a packet that is not through has its age then."""
    arrival_ms = run.packets["arrival_ms"].to_numpy()
    ages_ms = np.minimum(
        run.packets["delay_ms"].fill_null(math.inf).to_numpy(), end_ms - arrival_ms
    )
    return percentile_of_all(ages_ms[arrival_ms < end_ms], 95)


def section(arms: Sequence[Arm]) -> Section:
    """Return the table, its picture, and which policies have not settled."""
    lengths = [share * float(arms[0].setting.named["seconds"]) for share in _SHARES_OF_THE_RUN]
    p95s = {
        arm.label.scheduler: {
            s: {seed: p95_at(run, 1000 * s) for seed, run in arm.runs.items()} for s in lengths
        }
        for arm in arms
    }
    first, *others = p95s
    delays = {name: {s: _ratio(own[s], {}) for s in lengths} for name, own in p95s.items()}
    rows = [
        [f"{s:.3g}", estimate_text(delays[first][s])]
        + [estimate_text(_ratio(p95s[name][s], p95s[first][s]), mark="×") for name in others]
        for s in lengths
    ]
    findings = []
    for name, own in p95s.items():
        if growth := _ratio(own[lengths[-1]], own[lengths[-1] / 2]):
            verdict = "has not settled" if growth.value > _SETTLED_GROWTH else "has settled"
            findings.append(f"{name} {verdict}: {estimate_text(growth, mark='×')}")

    def panel(axes: Axes) -> None:
        axes.set(title=arms[0].setting.scenario, xlabel="run length (s)", ylabel="p95 delay (ms)")
        plots.curves(axes, delays)
        note_losses(axes, arms)

    return Section(
        "Run length",
        [
            f"The p95 of the whole run over that of its first half. {'; '.join(findings)}.",
            Table(["run length s", f"{first}: p95 ms", *others], rows),
            picture("run-length", "p95 delay of all packets, as it stood at each time.", [panel]),
        ],
    )


def _ratio(above: dict[int, float], below: dict[int, float]) -> Estimate | None:
    """Pair them by seed. With nothing `below`, return the typical value itself."""
    pairs = [(value, below.get(seed, math.inf) if below else 1) for seed, value in above.items()]
    return geometric([ours / theirs for ours, theirs in pairs if max(ours, theirs) < math.inf])
