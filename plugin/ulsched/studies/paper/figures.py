"""The figures of the paper's results, from our runs."""

from collections.abc import Sequence

import numpy as np
import pyarrow.parquet as pq
from matplotlib.axes import Axes

from ulsched.results.campaign.analysis import (
    P95,
    Groups,
    ratio,
    select,
    typical,
    undelivered,
)
from ulsched.results.campaign.outcome import Finished
from ulsched.results.report import plots
from ulsched.results.report.page import Picture
from ulsched.studies.campaign.pictures import draw_tail
from ulsched.studies.paper.study import (
    ESTIMATOR_CELLS,
    LOAD_POLICIES,
    PAPER_POLICIES,
    POLICIES,
    long_macro,
)

_WINDOW_MS = 1000
_LOAD = "load (1 is the paper's)"


def headline_picture(groups: Groups) -> Picture:
    """Return the micro cell against load, and the macro cell's distribution."""
    figure, (left, right) = plots.panels(2, height_in=3.8)
    _draw_load(left, groups, "micro")
    _draw_tail(right, groups, long_macro(groups))
    return Picture("headline", figure, "Packet delay of 20 video UEs on ns-3, by policy.")


def hol_picture(groups: Groups) -> Picture:
    """Return one second of true and estimated head-of-line delay, for each real estimator."""
    figure, panels = plots.panels(2, columns=1, height_in=2.6, width_in=11)
    for axes, estimator in zip(panels, ("paper", "bounds"), strict=True):
        for each in select(groups, "macro-high", estimator=estimator)[:1]:
            ue = _draw_hol(axes, each)
            axes.set_title(f"{estimator} estimator: macro-high, seed {each.run.seed}, UE {ue}")
    return Picture(
        "hol",
        figure,
        "Head-of-line delay of the streaming UE with the median path loss, in the middle of the "
        "run. Each estimator drives its own run, so the true delays differ.",
    )


def class_picture(groups: Groups, class_name: str) -> Picture:
    """Return the delays of a class's UEs in the macro cell."""
    figure, panels = plots.panels(2, height_in=3.8)
    for axes, cell in zip(panels, ("macro-low", long_macro(groups)), strict=True):
        _draw_ues(axes, groups, cell, class_name)
    return Picture(
        f"macro-{class_name}",
        figure,
        f"Median and 95th-percentile delay of each {class_name} UE, in order of path loss.",
    )


def cell_wide_picture(groups: Groups) -> Picture:
    """Return the distribution of all packets' delays in the macro cell."""
    figure, panels = plots.panels(2, height_in=3.8)
    for axes, cell in zip(panels, ("macro-low", long_macro(groups)), strict=True):
        _draw_tail(axes, groups, cell)
    return Picture("macro-all", figure, "Delays of all packets in the macro cell, over all seeds.")


def micro_picture(groups: Groups) -> Picture:
    """Return the micro cell's delays, by UE and for all packets."""
    figure, (left, right) = plots.panels(2, height_in=3.8)
    _draw_ues(left, groups, "micro", "streaming", order="rate_kbps")
    _draw_tail(right, groups, "micro")
    return Picture("micro", figure, "Delays of each UE in order of rate, and of all packets.")


def load_picture(groups: Groups) -> Picture:
    """Return p95 delay against load, and its ratio to the delay policy's."""
    figure, panels = plots.panels(4, columns=2)
    for cell, upper, lower in zip(ESTIMATOR_CELLS, panels[:2], panels[2:], strict=True):
        runs = {
            policy: {load: select(groups, cell, load, policy) for load in loads(groups, cell)}
            for policy in LOAD_POLICIES
        }
        _draw_load(upper, groups, cell)
        lower.axhline(1, color=plots.colour("delay", []), linewidth=1)
        lower.set(title=cell, xlabel=_LOAD, ylabel="p95 over the delay policy's")
        plots.curves(
            lower,
            {
                p: {x: ratio(r, runs["delay"][x], P95) for x, r in runs[p].items() if p != "delay"}
                for p in LOAD_POLICIES
            },
        )
    return Picture("load", figure, "95th-percentile delay of all packets against load.")


def loads(groups: Groups, cell: str) -> list[float]:
    """Return the loads at which this cell was run."""
    return sorted({setting.load for setting in groups if setting.scenario == cell})


def _draw_load(axes: Axes, groups: Groups, cell: str) -> None:
    series = {
        policy: {x: typical(select(groups, cell, x, policy), P95) for x in loads(groups, cell)}
        for policy in LOAD_POLICIES
    }
    axes.set(title=cell, xlabel=_LOAD, ylabel="p95 delay (ms)")
    plots.curves(axes, series)


def _draw_tail(axes: Axes, groups: Groups, cell: str) -> None:
    draw_tail(axes, {p: select(groups, cell, policy=p) for p in POLICIES})
    axes.set_title(cell)


def _draw_ues(
    axes: Axes, groups: Groups, cell: str, class_name: str, order: str = "path_loss_db"
) -> None:
    """Draw, for each place in the order, the geometric mean over seeds of the UE in that place."""
    lines = {}
    for policy in PAPER_POLICIES:
        seeds = [_flows(each, class_name, order) for each in select(groups, cell, policy=policy)]
        if not seeds:
            continue
        places = np.mean([[flow[order] for flow in flows] for flows in seeds], axis=0)
        for rank, style in (
            ("p95", {"linestyle": "-"}),
            ("p50", {"linestyle": ":", "fillstyle": "none"}),
        ):
            delays = [[flow["delay_ms"][rank] or np.nan for flow in flows] for flows in seeds]
            middle = np.ma.exp(np.ma.masked_invalid(np.log(delays)).mean(axis=0))
            (lines[f"{policy} {rank}"],) = axes.plot(
                places, middle, **plots.style(policy, PAPER_POLICIES, **style)
            )
    label = "path loss (dB)" if order == "path_loss_db" else "rate (kbit/s)"
    axes.set(title=cell, xlabel=label, ylabel="packet delay (ms)")
    shares = {
        p: undelivered(select(groups, cell, policy=p), ("classes", class_name))
        for p in PAPER_POLICIES
    }
    plots.note_undelivered(axes, {p: found.value for p, found in shares.items() if found})
    plots.log_scale(axes, "y")
    plots.legend(axes, lines, loc="upper center", bbox_to_anchor=(0.5, -0.32), ncols=3)


def _draw_hol(axes: Axes, each: Finished) -> int:
    subframes = round(1000 * each.run.scenario.seconds)
    flows = _flows(each, "streaming", "path_loss_db")
    ue: int = flows[len(flows) // 2]["ue"]
    table = pq.read_table(each.folder / "hol.parquet", filters=[("ue", "=", ue)])
    start = max(0, (subframes - _WINDOW_MS) // 2)
    window = np.arange(start, min(start + _WINDOW_MS, subframes))
    lines = {}
    for name, colour, dash in (("true", "black", "-"), ("estimated", "#D55E00", "--")):
        ages_ms = np.zeros(subframes + 1)
        ages_ms[table["subframe"].to_numpy()] = table[f"{name}_ms"].fill_null(0).to_numpy()
        (lines[name],) = axes.plot(window, ages_ms[window], dash, color=colour, linewidth=1)
    axes.set(xlabel="time (ms)", ylabel="HoL delay (ms)")
    plots.legend(axes, lines)
    return ue


def _flows(each: Finished, class_name: str, order: str) -> Sequence[dict]:
    flows = [flow for flow in each.summary["flows"] if flow["class"] == class_name]
    return sorted(flows, key=lambda flow: flow[order])
