"""Plots of campaigns. Each draws into axes that the caller provides."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ulsched.arrays import Floats
from ulsched.policies.table import POLICIES
from ulsched.results.campaign.analysis import Estimate
from ulsched.results.report.tables import number
from ulsched.textfiles import printable

# Colour only helps: every series in a plot also has a marker and a dash of its own.
_SPARE_COLOURS = ("#000000", "#56B4E9", "#882255", "#999933", "#332288", "#44AA99")
_MARKERS = "osD^vPX*<>hp"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_INNER_LEGEND_ROWS, _INNER_LEGEND_LETTERS = 5, 20  # a larger one would cover the curves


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
    policies = {each: each.partition(", ")[0] for each in (*names, name)}
    if policies[name] in POLICIES:
        return POLICIES[policies[name]].colour
    others = [each for each, policy in policies.items() if policy not in POLICIES]
    return _SPARE_COLOURS[others.index(name) % len(_SPARE_COLOURS)]


def style(name: str, names: Sequence[str], **changes: Any) -> dict[str, Any]:
    """Return the colour, marker and dash of one of these series."""
    place = list(names).index(name)
    return {
        "color": colour(name, names),
        "marker": _MARKERS[place % len(_MARKERS)],
        "markersize": 5,
        "linestyle": _DASHES[place % len(_DASHES)],
        **changes,
    }


def plain(name: str) -> str:
    """Return a user's name in a form that Matplotlib shows as it is."""
    return printable(name).replace("$", r"\$")


def legend(axes: Axes, handles: Mapping[str, Any], **place: Any) -> None:
    """Add a legend, which also lists names that start with an underscore."""
    letters = max(map(len, handles), default=0)
    if not place and (len(handles) > _INNER_LEGEND_ROWS or letters > _INNER_LEGEND_LETTERS):
        columns = max(1, 75 // (letters + 10))
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.22), "ncols": columns}
    if handles:
        look = {"fontsize": 9, "handlelength": 3, "edgecolor": "none", **place}
        shown = axes.legend(handles.values(), ["x"] * len(handles), **look)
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


def delay_tail(axes: Axes, delays_ms: Mapping[str, Floats]) -> None:
    """Draw the share of packets that took longer than each delay, with both axes logarithmic."""
    lines = {}
    for place, (name, delays) in enumerate(delays_ms.items()):
        if len(delays):
            shares = np.geomspace(0.995, max(1e-3, min(0.5, 1 / len(delays))), 200)
            marks = (10 + 7 * place % 30, 30)  # staggered, so that equal curves both show
            (lines[name],) = axes.plot(
                np.quantile(delays, 1 - shares),
                100 * shares,
                markevery=marks,
                **style(name, list(delays_ms)),
            )
    axes.axhline(5, color="black", linewidth=0.6, linestyle=":")
    axes.annotate("p95", (0.01, 5.3), xycoords=("axes fraction", "data"), fontsize=8)
    axes.set(xlabel="packet delay (ms)", ylabel="packets that took longer (%)")
    log_scale(axes, "x")
    log_scale(axes, "y")
    legend(axes, lines)


def bars(axes: Axes, values: Mapping[str, Estimate | None], label: str, log: bool = True) -> None:
    """Draw a point and its interval for each name. An axis that is not logarithmic starts at 0."""
    for row, (name, estimate) in enumerate(values.items()):
        if estimate:
            look = style(name, list(values), linestyle="")
            axes.errorbar(estimate.value, row, xerr=_errors([estimate]), **look)
            place = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
            axes.annotate(number(estimate.value), (estimate.value, row), fontsize=9, **place)  # type: ignore[arg-type]
    axes.set_yticks(range(len(values)), [plain(name) for name in values])
    axes.set(xlabel=label, ylim=(len(values) - 0.5, -0.7))
    axes.margins(x=0.1)
    if log:
        log_scale(axes, "x")
    else:
        axes.set_xlim(0, 1.1 * axes.get_xlim()[1])


def curves(
    axes: Axes, series: Mapping[str, Mapping[float, Estimate | None]], log: bool = True
) -> None:
    """Draw estimates against a number, such as load."""
    lines = {}
    for name, points in series.items():
        known = {x: estimate for x, estimate in sorted(points.items()) if estimate}
        if known:
            lines[name] = axes.errorbar(
                list(known),
                [estimate.value for estimate in known.values()],
                _errors(list(known.values())),
                elinewidth=0.8,
                capsize=2,
                **style(name, list(series)),
            )
    if log:
        log_scale(axes, "y")
    else:
        axes.set_ylim(bottom=0)
    legend(axes, lines)


def _errors(estimates: Sequence[Estimate]) -> list[list[float]]:
    return [
        [0 if each.low is None else max(0, each.value - each.low) for each in estimates],
        [0 if each.high is None else max(0, each.high - each.value) for each in estimates],
    ]
