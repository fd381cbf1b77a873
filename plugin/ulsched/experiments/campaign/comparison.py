"""A sweep over schedulers, loads and seeds, and its tables and plots."""

from collections.abc import Iterable, Sequence
from itertools import product

from ulsched.errors import UlschedError
from ulsched.experiments.campaign.analysis import (
    HOL_ERROR,
    P50,
    P95,
    P99,
    Groups,
    Setting,
    delays_ms,
    mean,
    ratio,
    text,
    typical,
)
from ulsched.experiments.report import plots
from ulsched.experiments.report.page import Picture, Section
from ulsched.experiments.report.tables import Table
from ulsched.experiments.scenario import Run, Scenario, changed

_SCHEDULER_FIELDS = ("estimator", "allocator", "polling")


def sweep(
    scenarios: Sequence[Scenario],
    seeds: Sequence[int],
    loads: Sequence[float] = (1,),
    **agent_settings: Sequence[object],
) -> list[Run]:
    """Return a run for each combination. `agent_settings` lists values, as in policy=["rr"]."""
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise UlschedError('two scenarios have one name. Give each its own, as name = "...".')
    swept = {name: values for name, values in agent_settings.items() if values}
    runs: dict[tuple[Setting, int], Run] = {}
    for seed, scenario, load, values in product(seeds, scenarios, loads, product(*swept.values())):
        agent = changed(scenario.agent, **dict(zip(swept, values, strict=True)))
        run = changed(Run(scenario=changed(scenario, agent=agent)), seed=seed, load=load)
        runs.setdefault((Setting.of(run), seed), run)
    return list(runs.values())


def scheduler_names(settings: Iterable[Setting]) -> dict[Setting, str]:
    """Name each setting's scheduler by what sets it apart from the others."""
    settings = list(settings)
    agents = [setting for setting in settings if setting.policy != "stock"]
    varied = [f for f in _SCHEDULER_FIELDS if len({getattr(s, f) for s in agents}) > 1]

    def name(setting: Setting) -> str:
        details = [getattr(setting, field) for field in varied if setting in agents]
        return ", ".join([setting.policy, *details])

    return {setting: name(setting) for setting in settings}


def delay_table(groups: Groups, class_name: str | None = None, brief: bool = False) -> Table:
    """Return delays, each p95 also as a multiple of the first scheduler's in the same cell."""
    header, labels = _labels(groups)
    within = ("classes", class_name) if class_name else ()
    rows = []
    for setting, runs in groups.items():
        base = next(others for other, others in groups.items() if other[:2] == setting[:2])
        p95 = (*within, *P95)
        rows.append(
            [
                *labels[setting],
                text(typical(runs, (*within, *P50)), interval=False),
                text(typical(runs, p95), interval=not brief),
                text(typical(runs, (*within, *P99)), interval=False),
                text(ratio(runs, base, p95), unit="×", interval=runs is not base),
                text(mean(runs, (*within, "delivered_share")), 100, interval=False),
                text(mean(runs, (*within, "throughput_kbps")), 1e-3, interval=False),
            ]
        )
    figures = ["p50 ms", "p95 ms", "p99 ms", "p95 ratio", "delivered %", "Mbit/s"]
    return Table(header + figures, rows, len(header))


def cost_table(groups: Groups) -> Table:
    """Return throughput, fairness and the use of the band."""
    header, labels = _labels(groups)
    columns = {
        "offered Mbit/s": (("offered_kbps",), 1e-3),
        "Mbit/s": (("throughput_kbps",), 1e-3),
        "fairness of rates": (("fairness", "throughput"), 1),
        "fairness of p95s": (("fairness", "delay"), 1),
        "padding %": (("padding_share",), 100),
        "PRBs used %": (("prb_share",), 100),
        "HoL ms": (("hol_ms", "true_mean"), 1),
        "HoL error ms": (HOL_ERROR, 1),
    }
    rows = [
        labels[setting]
        + [text(mean(runs, field), scale, interval=False) for field, scale in columns.values()]
        for setting, runs in groups.items()
    ]
    return Table(header + list(columns), rows, len(header))


def delay_picture(groups: Groups) -> Picture:
    """Return a row of plots for each scenario: delay distributions, and the p95."""
    names = scheduler_names(groups)
    scenarios = list(dict.fromkeys(setting.scenario for setting in groups))
    figure, axes = plots.panels(2 * len(scenarios), 2, max(3.6, 0.3 * len(set(names.values()))))
    for scenario, left, right in zip(scenarios, axes[::2], axes[1::2], strict=True):
        own = {setting: runs for setting, runs in groups.items() if setting.scenario == scenario}
        loads = {setting.load for setting in own}
        load = min(loads, key=lambda load: abs(load - 1))
        plots.delay_cdf(left, {names[s]: delays_ms(own[s]) for s in own if s.load == load})
        left.set_title(plots.plain(f"{scenario}, load {load:g}"))
        if len(loads) == 1:
            plots.bars(right, {names[s]: typical(own[s], P95) for s in own}, "p95 delay (ms)")
            continue
        series = {
            names[line]: {s.load: typical(own[s], P95) for s in own if names[s] == names[line]}
            for line in own
        }
        plots.curves(right, series)
        right.set(xlabel="load", ylabel="p95 delay (ms)")
    return Picture("delay", figure, "Packet delays over all seeds, and their 95th percentile.")


def sections(groups: Groups) -> list[Section]:
    """Return the report of a sweep."""
    found = [Section("Delay", [delay_picture(groups), delay_table(groups)])]
    classes = {name: None for runs in groups.values() for name in runs[0].summary["classes"]}
    for name in classes if len(classes) > 1 else ():
        having = {s: runs for s, runs in groups.items() if name in runs[0].summary["classes"]}
        found.append(Section(f"Class {name}", [delay_table(having, name)]))
    fairness = "Fairness is Jain's index over flows: 1 when all are equal."
    return [*found, Section("Throughput, fairness and padding", [fairness, cost_table(groups)])]


def _labels(groups: Groups) -> tuple[list[str], dict[Setting, list[str]]]:
    """Return the columns that tell the rows apart."""
    names = scheduler_names(groups)
    cells = {s: {"scenario": s.scenario, "load": f"{s.load:g}"} for s in groups}
    varied = [key for key in ("scenario", "load") if len({row[key] for row in cells.values()}) > 1]
    return [*varied, "scheduler"], {
        s: [*(cells[s][key] for key in varied), names[s]] for s in cells
    }
