"""Every policy on the same five cells, with prediction off and on, as one table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ulsched.experiments.scenario import Run, Scenario, changed
from ulsched.policies.table import DEFAULT
from ulsched.results.campaign.analysis import (
    HEADLINE,
    Estimate,
    Groups,
    mean,
    mean_of,
    ratio,
    text,
    typical,
    undelivered,
)
from ulsched.results.campaign.settings import Setting, by_scenario, scheduler_names
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Report, Section
from ulsched.results.report.tables import Table, number
from ulsched.studies import capacity
from ulsched.studies.campaign.comparison import cost_table, delay_table, parts_sections
from ulsched.studies.campaign.sweeps import sweep

SCENARIOS = ("everyday", "xr", "three-cells", "micro", "macro-high")
CAPACITY_PRECISION = 0.05  # below the spread between seeds
METHOD = (
    "p95 and late share are over the packets of all flows but uploads; throughput is the whole "
    "cell's. Brackets are 95% confidence intervals over seeds. × best is the p95 over the lowest "
    "in that scenario with the same prediction, seed by seed."
)
_LATE = ("interactive", "late_share")
_NEAR = 0.1
_FEW_LATE = 0.001  # a gap in late share below this is a few packets


class Size(NamedTuple):
    """How much to run."""

    seeds: Sequence[int]
    seconds: float | None  # None: each scenario's own
    capacity_in: Sequence[str] | None  # None: every scenario that has one


FULL = Size(range(1, 6), None, None)
QUICK = Size(range(1, 3), 3, ("xr",))


def benchmark_runs(
    scenarios: Sequence[Scenario],
    policies: Sequence[str],
    size: Size,
    params: Mapping[str, Sequence[Any]] | None = None,
) -> list[Run]:
    """Return the runs. No calibration is longer than they are."""
    cells = [
        changed(
            each,
            seconds=size.seconds,
            calibration_seconds=min(max(size.seconds or 3600, 0.1), each.calibration_seconds),
        )
        for each in scenarios
    ]
    return sweep(cells, size.seeds, params=params, policy=policies, predict=[False, True])


def benchmark_table(groups: Groups, capacities: capacity.Capacities) -> Table:
    """Return a row for each scenario, prediction and policy."""
    names, rows = _names(groups), []
    for scenario, prediction, rivals in _contests(groups):
        best = rivals[min(rivals, key=lambda s: _value(typical(rivals[s], HEADLINE), 1e99))]
        rows += [
            [
                scenario,
                prediction,
                names[setting],
                text(typical(runs, HEADLINE), noted=False),
                text(ratio(runs, best, HEADLINE), interval=False, noted=False),
                text(mean(runs, _LATE), 100),
                text(undelivered(runs, ("interactive",)), 100, interval=False),
                text(mean(runs, ("throughput_kbps",)), 1e-3),
                capacity.capacity_text(capacities.get(setting, {})),
            ]
            for setting, runs in rivals.items()
            if setting.agent or prediction == "off"
        ]
    figures = ["p95 ms", "× best", "late %", "undelivered %", "Mbit/s", "capacity, UEs"]
    return Table(["scenario", "prediction", "policy", *figures], rows, labels=3)


def findings(groups: Groups, capacities: capacity.Capacities) -> list[str]:
    """Say where the default policy's mean is more than 10% behind the best."""
    names, lines, judged = _names(groups), [], False
    for scenario, prediction, rivals in _contests(groups):
        ours = next((setting for setting in rivals if setting.policy == DEFAULT), None)
        judged |= ours is not None and len(rivals) > 1
        held = {s: [each.ues for each in capacities.get(s, {}).values()] for s in rivals}
        measures = (
            ("p95", " ms", 1, -1, {s: typical(r, HEADLINE) for s, r in rivals.items()}),
            ("late share", "%", 100, -1, {s: mean(r, _LATE) for s, r in rivals.items()}),
            (
                "throughput",
                " Mbit/s",
                1e-3,
                1,
                {s: mean(r, ("throughput_kbps",)) for s, r in rivals.items()},
            ),
            ("capacity", " UEs", 1, 1, {s: mean_of(held[s]) for s in rivals}),
        )
        losses = []
        for name, unit, scale, better, estimates in measures:
            values = {s: better * found.value for s, found in estimates.items() if found}
            if ours in values:
                best = max(values, key=values.__getitem__)
                if values[best] - values[ours] > max(_NEAR * abs(values[best]), _FEW_LATE):
                    own, other = (number(abs(values[s]), scale) + unit for s in (ours, best))
                    losses.append(f"{name} {own} against {names[best]}'s {other}")
        if losses:
            lines.append(
                f"{DEFAULT} is over 10% behind in {scenario}, prediction {prediction}: "
                f"{'; '.join(losses)}."
            )
    return lines or [f"{DEFAULT} is best or within 10% of the best in every figure."] * judged


def report(groups: Groups, capacities: capacity.Capacities) -> Report:
    """Return the report, and benchmark.md."""
    method = f"{METHOD} {capacity.METHOD}"
    table, found = benchmark_table(groups, capacities), findings(groups, capacities)
    sections = [
        Section("Benchmark", [*found, _picture(groups), method, table]),
        Section("By class", [delay_table(groups)]),
        *parts_sections(groups),
        Section("Throughput, fairness and padding", [cost_table(groups)]),
    ]
    markdown = table.markdown() + "\n" + "".join(f"- {line}\n" for line in found)
    return Report(sections, [table, *found], "benchmark", {"benchmark.md": markdown})


def _picture(groups: Groups) -> Picture:
    names, contests = _names(groups), _contests(groups)
    figure, panels = plots.panels(len(contests), 2, 1 + 0.38 * len(set(names.values())))
    for axes, (scenario, prediction, rivals) in zip(panels, contests, strict=True):
        p95s = {names[setting]: typical(runs, HEADLINE) for setting, runs in rivals.items()}
        plots.bars(axes, p95s, "p95 delay (ms)")
        axes.set_title(plots.plain(f"{scenario}, prediction {prediction}"))
    for scenario in {contest[0] for contest in contests}:
        pair = [axes for axes, c in zip(panels, contests, strict=True) if c[0] == scenario]
        ends = [end for axes in pair for end in axes.get_xlim()]
        for axes in pair:
            axes.set_xlim(min(ends), max(ends))
            plots.log_scale(axes, "x")
    return Picture("benchmark", figure, "p95 delay of all flows but uploads.")


def _contests(groups: Groups) -> list[tuple[str, str, Groups]]:
    """The host's own scheduler cannot predict, and competes both times."""
    return [
        (next(iter(own)).scenario, prediction, rivals)
        for own in by_scenario(groups)
        for prediction, flag in (("off", "false"), ("on", "true"))
        if (rivals := {s: r for s, r in own.items() if dict(s.agent).get("predict", flag) == flag})
    ]


def _names(groups: Groups) -> dict[Setting, str]:
    plain = {s: s._replace(agent=tuple(p for p in s.agent if p[0] != "predict")) for s in groups}
    names = scheduler_names(plain.values())
    return {setting: names[plain[setting]] for setting in groups}


def _value(estimate: Estimate | None, otherwise: float) -> float:
    return estimate.value if estimate else otherwise
