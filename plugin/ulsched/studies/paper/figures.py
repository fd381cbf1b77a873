"""The panels that only the paper's report has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc
from matplotlib.axes import Axes

from ulsched.results.campaign.arm import Arm, StoredRun
from ulsched.results.campaign.pictures import note_losses
from ulsched.results.report import plots

_WINDOW_MS = 1000
_ORDERS = {"path_loss_db": "path loss (dB)", "rate_kbps": "rate (kbit/s)"}


def draw_ues(axes: Axes, arms: Sequence[Arm], class_name: str, order: str = "path_loss_db") -> None:
    """Draw, for each place in the order, the geometric mean over seeds of the UE in that place."""
    lines, names = {}, [arm.label.scheduler for arm in arms]
    for name, arm in zip(names, arms, strict=True):
        seeds = [_flows(run, class_name, order) for run in arm.runs.values()]
        places = np.mean([[flow[order] for flow in flows] for flows in seeds], axis=0)
        for rank, dash, fill in (("p95", "-", "full"), ("p50", ":", "none")):
            delays = [[flow["delay_ms"][rank] or np.nan for flow in flows] for flows in seeds]
            middle = np.ma.exp(np.ma.masked_invalid(np.log(delays)).mean(axis=0))
            look = plots.style(name, names, linestyle=dash, fillstyle=fill)
            (lines[f"{name} {rank}"],) = axes.plot(places, middle, **look)
        axes.set(title=arm.setting.scenario, xlabel=_ORDERS[order], ylabel="packet delay (ms)")
    note_losses(axes, arms, class_name)
    plots.log_scale(axes, "y")
    plots.legend(axes, lines)


def draw_hol(axes: Axes, arm: Arm) -> None:
    """Draw one second of a UE's true and estimated head-of-line delay."""
    seed, run = next(iter(arm.runs.items()))
    flows, subframes = _flows(run, "streaming", "path_loss_db"), run.summary["measured_ms"]["to"]
    ue = flows[len(flows) // 2]["ue"]
    table = run.tables["hol"].filter(pc.field("ue") == ue)
    start = max(0, (subframes - _WINDOW_MS) // 2)
    window = np.arange(start, min(start + _WINDOW_MS, subframes))
    lines = {}
    for name, colour, dash in (("true", "black", "-"), ("estimated", "#D55E00", "--")):
        ages_ms = np.zeros(subframes + 1)
        ages_ms[table["subframe"].to_numpy()] = table[f"{name}_ms"].fill_null(0).to_numpy()
        (lines[name],) = axes.plot(window, ages_ms[window], dash, color=colour, linewidth=1)
    title = f"{run.settings['estimator']} estimator: {arm.setting.scenario}, seed {seed}, UE {ue}"
    axes.set(title=title, xlabel="time (ms)", ylabel="HoL delay (ms)")
    plots.legend(axes, lines)


def _flows(run: StoredRun, class_name: str, order: str) -> list[Any]:
    flows: list[Any] = [flow for flow in run.summary["flows"] if flow["class"] == class_name]
    return sorted(flows, key=lambda flow: flow[order])
