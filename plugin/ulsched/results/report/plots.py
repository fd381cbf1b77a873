"""Plots. Each draws into axes that the caller provides."""

import io
import math
import sys
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text

from ulsched.arrays import Floats
from ulsched.policies.table import POLICIES
from ulsched.results.report.tables import number
from ulsched.results.statistics import Estimate
from ulsched.textfiles import printable

# Colour only helps: every series in a plot also has a marker and a dash of its own.
# fmt: off
_SPARE_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#000000", "#E69F00", "#56B4E9", "#882255", "#999933",
    "#CC79A7", "#332288", "#44AA99", "#8C510A", "#AA4499", "#666666",
)
# fmt: on
_DISTINCT_RGB = 0.3  # two thin lines whose colours are closer look alike
_MARKERS = "osD^vPX*<>hp"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
# The ticks in each decade, for an axis whose ends are over this factor apart.
_STEPS_BY_SPAN = ((300, (1,)), (40, (1, 3)), (6, (1, 2, 5)), (0, (1, 1.5, 2, 3, 5, 7)))
_PRINT_POINTS = 8  # the size of a paper's captions
_LETTERS_PER_IN, _LEGEND_ROW_IN = 13, 0.2  # of a legend in a paper's column
_UNDATED = {"pdf": {"CreationDate": None}}  # so that equal results give equal files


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
    """Return a colour unlike those of the series before it. A policy's own is tried first."""
    colours: dict[str, str] = {}

    def clearance(candidate: str) -> float:
        distances = [math.dist(to_rgb(candidate), to_rgb(each)) for each in colours.values()]
        return min([_DISTINCT_RGB, *distances])

    for each in dict.fromkeys([*names, name]):
        own = POLICIES.get(each.partition(", ")[0].partition("+")[0])
        colours[each] = max([own.colour, *_SPARE_COLOURS] if own else _SPARE_COLOURS, key=clearance)
    return colours[name]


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


def save(figure: Figure, file: Path, dpi: float) -> bytes:
    """Write the figure in the format of the file's suffix, and return its contents."""
    contents, kind = io.BytesIO(), file.suffix[1:].lower()  # a full disk would garble the writer
    # Publishers refuse Matplotlib's usual Type 3 fonts.
    with warnings.catch_warnings(record=True) as said, rc_context({"pdf.fonttype": 42}):
        warnings.simplefilter("always")
        figure.savefig(contents, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    if any("missing from" in str(each.message) for each in said):
        _say_that_letters_are_missing()
    file.write_bytes(contents.getvalue())
    return contents.getvalue()


def legend(owner: Axes | Figure, handles: Mapping[str, Any], **place: Any) -> None:
    """Add a legend, which also lists names that start with an underscore."""
    if handles:
        look = {"fontsize": 9, "handlelength": 3, "edgecolor": "none", **place}
        shown = owner.legend(handles.values(), ["x"] * len(handles), **look)
        for label, name in zip(shown.get_texts(), handles, strict=True):
            label.set_text(plain(name))


def share_legend(figure: Figure) -> int:
    """Replace the panels' legends with one below them all, and return its number of rows."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        if own := axes.get_legend():
            names = [label.get_text().replace(r"\$", "$") for label in own.get_texts()]
            handles |= zip(names, own.legend_handles, strict=True)
            own.remove()
    letters = max(map(len, handles), default=0) + 6  # and its sample
    columns = max(1, int(_LETTERS_PER_IN * figure.get_figwidth()) // letters)
    legend(figure, handles, loc="outside lower center", ncols=columns, columnspacing=1)
    return math.ceil(len(handles) / columns)


def for_print(figure: Figure, heights_in: Sequence[float]) -> None:
    """Give a column of panels these heights, one legend, and a paper's small type."""
    figure.set_figheight(sum(heights_in) + _LEGEND_ROW_IN * share_legend(figure))
    for axes in figure.axes:
        axes.tick_params(labelsize=_PRINT_POINTS)
        if grid := axes.get_gridspec():
            grid.set_height_ratios([height_in - 0.6 for height_in in heights_in])  # less its text
    for words in figure.findobj(Text):
        words.set_fontsize(min(_PRINT_POINTS, float(words.get_fontsize())))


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
    steps = next(steps for span, steps in _STEPS_BY_SPAN if high > span * low)
    if high > 2 * low:
        axis.set_major_locator(ticker.LogLocator(subs=steps))
    else:
        axis.set_major_locator(ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def note(axes: Axes, words: str) -> None:
    """Add a line below the x axis's label."""
    lines = textwrap.wrap(words, 40, break_on_hyphens=False)
    axes.set_xlabel("\n".join([axes.get_xlabel(), *map(plain, lines)]))


def delay_tail(axes: Axes, delays_ms: Mapping[str, Floats], budget_ms: float | None = None) -> None:
    """Draw the share of packets that took longer than each delay, with both axes logarithmic.

    A lost packet's delay is infinite, so a curve ends at the share that was lost.
    """
    lines = {}
    for place, (name, delays) in enumerate(delays_ms.items()):
        if arrived := int(np.isfinite(delays).sum()):
            last = len(delays) - arrived + 1
            beyond = np.geomspace(max(0.995 * len(delays), last), last, 200).round().astype(int)
            x, y = np.sort(delays)[len(delays) - beyond], 100 * beyond / len(delays)
            marks = (10 + 7 * place % 30, 30)  # staggered, so that equal curves both show
            (lines[name],) = axes.plot(x, y, markevery=marks, **style(name, list(delays_ms)))
    axes.axhline(5, color="black", linewidth=0.6, linestyle=":")
    axes.annotate("p95", (0.01, 5.3), xycoords=("axes fraction", "data"), fontsize=8)
    axes.set(xlabel="packet delay (ms)", ylabel="packets that took longer (%)")
    legend(axes, lines | _budget(axes, "x", budget_ms))
    log_scale(axes, "x")
    log_scale(axes, "y")


def points(
    axes: Axes,
    values: Mapping[str, Estimate | None],
    series: Sequence[str],
    log: bool = True,
    budget_ms: float | None = None,
) -> None:
    """Draw a row with a point and its interval for each name, in the style of its `series`."""
    for row, estimate in enumerate(values.values()):
        if estimate:
            look = style(series[row], list(dict.fromkeys(series)), linestyle="", clip_on=False)
            axes.errorbar(estimate.value, row, xerr=_errors([estimate]), **look)
            place = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
            axes.annotate(number(estimate.value), (estimate.value, row), fontsize=9, **place)  # type: ignore[arg-type]
    axes.set_yticks(range(len(values)), [plain(name) for name in values])
    axes.set_ylim(len(values) - 0.5, -0.9)
    legend(axes, _budget(axes, "x", budget_ms))
    axes.margins(x=0.1)
    if log:
        log_scale(axes, "x")
    else:
        axes.set_xlim(0, 1.1 * axes.get_xlim()[1])


def curves(
    axes: Axes,
    series: Mapping[str, Mapping[float, Estimate | None]],
    log: bool = True,
    budget_ms: float | None = None,
) -> None:
    """Draw estimates against a number, such as load."""
    lines: dict[str, Any] = {}
    for name, estimates in series.items():
        if known := {x: estimate for x, estimate in sorted(estimates.items()) if estimate}:
            look, ys = style(name, list(series)), [estimate.value for estimate in known.values()]
            (lines[name],) = axes.plot(list(known), ys, **look)
            errors = _errors(list(known.values()))
            axes.errorbar(list(known), ys, errors, fmt="none", color=look["color"], elinewidth=0.8)
    legend(axes, lines | _budget(axes, "y", budget_ms))
    if log:
        log_scale(axes, "y")
    else:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


@cache
def _say_that_letters_are_missing() -> None:
    print(
        "Warning: the plots' font lacks some letters of your names, which they show as boxes. Name "
        "a font that has them as font.family in your matplotlibrc.",
        file=sys.stderr,
    )


def _budget(axes: Axes, which: str, budget_ms: float | None) -> dict[str, Any]:
    """Draw the budget across the x or y axis, and return its entry in the legend."""
    if budget_ms is None:
        return {}
    draw = axes.axvline if which == "x" else axes.axhline
    return {"delay budget": draw(budget_ms, color="#BBBBBB", linewidth=2.5, zorder=1)}


def _errors(estimates: Sequence[Estimate]) -> list[list[float]]:
    return [
        [0 if each.low is None else max(0, each.value - each.low) for each in estimates],
        [0 if each.high is None else max(0, each.high - each.value) for each in estimates],
    ]
