"""Plots of campaigns. Each draws into axes that the caller provides."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ulsched.arrays import Floats
from ulsched.experiments.campaign.analysis import Estimate
from ulsched.experiments.report.tables import number
from ulsched.policies.table import POLICIES

# A built-in policy has a colour of its own. Other series take the spare ones, or any that is free.
_USUAL = {name: style for style, name in enumerate(POLICIES)}
_PALETTE = (*(row.colour for row in POLICIES.values()), "#56B4E9", "#000000")
_MARKERS = "os^Dvx+*"


def panels(
    count: int, columns: int = 2, height_in: float = 3.4, width_in: float = 6.5
) -> tuple[Figure, list[Axes]]:
    """Return a figure with this many axes."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((width_in if columns == 1 else 11, height_in * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
        each.set_axisbelow(True)
    return figure, axes


def colour(name: str, names: Sequence[str]) -> str:
    """Return a series' colour. A built-in policy keeps its own in every plot."""
    return _PALETTE[_style(name, names)]


def plain(name: str) -> str:
    """Return a user's name in a form that Matplotlib shows as it is."""
    return name.replace("$", r"\$")


def legend(axes: Axes, handles: Mapping[str, Any], **place: Any) -> None:
    """Add a legend, which also lists names that start with an underscore."""
    if handles:
        shown = axes.legend(
            handles.values(), ["x"] * len(handles), frameon=False, fontsize=9, **place
        )
        for label, name in zip(shown.get_texts(), handles, strict=True):
            label.set_text(plain(name))


def log_scale(axes: Axes, which: str) -> None:
    """Make the x or y axis logarithmic, with plain numbers. Call it after drawing."""
    axis: Axis = axes.xaxis if which == "x" else axes.yaxis
    if not max(axis.get_data_interval()) > 0:
        return
    least, most = axis.get_data_interval()
    if least == most:
        axes.set(**{f"{which}lim": (least / 2, most * 2)})
    axes.set(**{f"{which}scale": "log"})
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 7)
    if high > 2 * low:
        axis.set_major_locator(ticker.LogLocator(subs=steps))
    else:
        axis.set_major_locator(ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def delay_cdf(axes: Axes, delays_ms: Mapping[str, Floats]) -> None:
    """Draw the share of packets within each delay."""
    shares, lines = np.linspace(0.002, 1, 500), {}
    for name, delays in delays_ms.items():
        if len(delays):
            style = colour(name, list(delays_ms))
            (lines[name],) = axes.plot(np.quantile(delays, shares), 100 * shares, color=style)
    axes.axhline(95, color="black", linewidth=0.6, linestyle=":")
    axes.set(xlabel="packet delay (ms)", ylabel="packets within it (%)", ylim=(0, 101))
    log_scale(axes, "x")
    legend(axes, lines)


def bars(axes: Axes, values: Mapping[str, Estimate | None], label: str) -> None:
    """Draw a point and its interval for each name, on a logarithmic axis."""
    for row, (name, estimate) in enumerate(values.items()):
        if estimate:
            style = colour(name, list(values))
            axes.errorbar(estimate.value, row, xerr=_errors([estimate]), fmt="o", color=style)
            place = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
            axes.annotate(number(estimate.value), (estimate.value, row), fontsize=9, **place)  # type: ignore[arg-type]
    axes.set_yticks(range(len(values)), [plain(name) for name in values])
    axes.set(xlabel=label, ylim=(len(values) - 0.5, -0.7))
    axes.margins(x=0.1)
    log_scale(axes, "x")


def curves(axes: Axes, series: Mapping[str, Mapping[float, Estimate | None]]) -> None:
    """Draw estimates against a number, such as load, on a logarithmic axis."""
    lines = {}
    for name, points in series.items():
        known = {x: estimate for x, estimate in sorted(points.items()) if estimate}
        if known:
            style = _style(name, list(series))
            lines[name] = axes.errorbar(
                list(known),
                [estimate.value for estimate in known.values()],
                _errors(list(known.values())),
                color=_PALETTE[style],
                marker=_MARKERS[style % len(_MARKERS)],
                markersize=4,
                elinewidth=0.8,
                capsize=2,
            )
    log_scale(axes, "y")
    legend(axes, lines)


def _errors(estimates: Sequence[Estimate]) -> list[list[float]]:
    return [
        [0 if each.low is None else max(0, each.value - each.low) for each in estimates],
        [0 if each.high is None else max(0, each.high - each.value) for each in estimates],
    ]


def _style(name: str, names: Sequence[str]) -> int:
    if name in _USUAL:
        return _USUAL[name]
    taken = {_USUAL[other] for other in names if other in _USUAL}
    free = [style for style in range(len(_PALETTE)) if style not in taken]
    return free[[other for other in names if other not in _USUAL].index(name) % len(free)]
