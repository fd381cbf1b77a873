"""Draws the parts of delays, and what went over the air while a packet waited."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ulsched.results.columns import PARTS
from ulsched.results.explain.evidence import Evidence
from ulsched.results.explain.words import MUCH_UNDELIVERED, percent
from ulsched.results.report.plots import plain
from ulsched.results.report.tables import number

# Okabe and Ito's colours and two greys. Hatching tells the parts apart without colour.
_FILLS = (
    ("#56B4E9", ""),
    ("#0072B2", ".."),
    ("#009E73", "//"),
    ("#E69F00", "xx"),
    ("#F0E442", "--"),
    ("#FFFFFF", "oo"),
    ("#BBBBBB", ""),
    ("#D55E00", "\\\\"),
    ("#CC79A7", "++"),
)
_OUTCOMES = {
    "decoded": ("o", "#009E73"),
    "failed": ("X", "#D55E00"),
    "unused": ("s", "#666666"),
    "pending": (">", "#666666"),
}
_MOST_LABELS = 14  # more would overlap
_PACKET, _SR, _BSR, _GRANTS, _BAND = 5.6, 4.8, 3.8, 1.5, 0  # the heights of the rows


def parts_bars(
    axes: Axes,
    parts_ms: Mapping[str, Mapping[str, float] | None],
    undelivered: Mapping[str, float] | None = None,
) -> None:
    """Draw a stacked bar for each label, from a summary's `delay_parts_ms`.

    A bar covers delivered packets only, so beside it stands the share that was `undelivered`.
    """
    values = np.array([[(each or {}).get(part, 0) for part in PARTS] for each in parts_ms.values()])
    values = values.reshape(-1, len(PARTS))
    rows, starts = np.arange(len(values)), values.cumsum(1) - values
    for label, (fill, hatch), width, left in zip(
        PARTS.values(), _FILLS, values.T, starts.T, strict=True
    ):
        look = {"color": fill, "hatch": hatch, "edgecolor": "#333333", "linewidth": 0.4}
        axes.barh(rows, width, 0.7, left, label=label, **look)  # type: ignore[arg-type]
    for row, (label, total_ms) in enumerate(zip(parts_ms, values.sum(1), strict=True)):
        share = (undelivered or {}).get(label, 0)
        text = f" {number(total_ms or None)}" + f"; {percent(share)} undelivered" * (share > 0)
        weight = "bold" if share >= MUCH_UNDELIVERED else "normal"
        axes.text(total_ms, row, text, va="center", fontsize=9, weight=weight)
    axes.set_yticks(rows, [plain(label) for label in parts_ms])
    axes.set(xlabel="mean delay of delivered packets (ms)", ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlim(
        0, (1.5 if any((undelivered or {}).values()) else 1.1) * values.sum(1).max(initial=1)
    )
    axes.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))


def picture(run: Evidence, names: Sequence[str], rows: Sequence[int], title: str) -> Figure:
    """Return these classes' delays, by part if known, above a timeline for each packet."""
    bars: dict[str, Mapping[str, float] | None] = {}
    undelivered = {}
    for name in names:
        undelivered[f"{name}, mean"] = undelivered[f"{name}, slowest 5%"] = run.undelivered_share(
            name
        )
        bars[f"{name}, mean"] = run.summary["classes"][name]["delay_parts_ms"]
        bars[f"{name}, slowest 5%"] = run.tail_parts_ms(name)
    heights_in = [max(2.2, 0.8 + 0.28 * len(bars)), *[2.6] * len(rows)]
    figure = Figure((11, sum(heights_in)), layout="constrained")
    top, *below = figure.subplots(len(heights_in), squeeze=False, height_ratios=heights_in).flat
    for axes in (top, *below):
        axes.spines[["top", "right"]].set_visible(False)
    top.set_title(plain(title), loc="left")
    if run.parts_ms is None:
        _delays_over_time(top, run, names)
    else:
        parts_bars(top, bars, undelivered)
    for axes, row in zip(below, rows, strict=True):
        _timeline(axes, run, row)
    if below:
        marks = [
            Line2D([], [], marker=marker, color=colour, label=outcome)
            for outcome, (marker, colour) in _OUTCOMES.items()
        ]
        marks.append(Line2D([], [], color="black", linestyle=":", label="a retransmission"))
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        below[0].legend(handles=marks, title="grant to outcome", frameon=False, fontsize=8, **place)
    return figure


def _delays_over_time(axes: Axes, run: Evidence, names: Sequence[str]) -> None:
    for name in names:
        own = run.of_class(name)
        times_ms = run.packets["arrival_ms"][own], run.packets["delay_ms"][own]
        axes.plot(*times_ms, ".", markersize=3, label=plain(name), rasterized=True)
    axes.set(xlabel="time (ms)", ylabel="delay (ms)")
    axes.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))


def _timeline(axes: Axes, run: Evidence, row: int) -> None:
    packet = {name: column[row] for name, column in run.packets.items()}
    flow = run.summary["flows"][packet["flow"]]
    start_ms, delay_ms = packet["arrival_ms"], packet["delay_ms"]
    margin_ms = max(run.summary["harq_round_trip_ms"] + 1, 0.05 * delay_ms)
    window_ms = (start_ms - margin_ms, start_ms + delay_ms + margin_ms / 2)
    axes.plot([start_ms, start_ms + delay_ms], [_PACKET] * 2, "k|-", linewidth=3, markersize=10)
    axes.axvspan(start_ms, start_ms + delay_ms, color="black", alpha=0.04)
    if run.signals:
        _draw_signals(axes, run, flow["ue"], window_ms)
    _draw_grants(axes, run, flow["ue"], window_ms)
    _draw_band(axes, run, flow["ue"], packet["cell"], window_ms)
    labels = ["packet", "SR", "BSR, bytes", "grants, bytes", "PRBs: own (dark)\nand others'"]
    axes.set_yticks([_PACKET, _SR, _BSR, _GRANTS + 0.7, _BAND + 0.5], labels, fontsize=9)
    axes.set(xlim=window_ms, ylim=(_BAND, _PACKET + 0.5), xlabel="time (ms)")
    axes.ticklabel_format(axis="x", useOffset=False)
    story = f"still waiting after {number(delay_ms)} ms"
    if packet["fate"] == "delivered":
        story = f"{number(delay_ms)} ms"
    if packet["fate"] == "delivered" and run.parts_ms is not None:
        largest = sorted(zip(run.parts_ms[row], PARTS.values(), strict=True), reverse=True)[:3]
        story += ": " + ", ".join(f"{number(ms)} {label}" for ms, label in largest if ms > 0.05)
    heading = f"{flow['class']}, UE {flow['ue']}, {packet['bytes']:,} bytes. {story}"
    axes.set_title(plain(heading), loc="left", fontsize=10, wrap=True)


def _draw_signals(axes: Axes, run: Evidence, ue: int, window_ms: tuple[float, float]) -> None:
    signals = run.signals
    made_ms, received_ms = signals["made_ms"], signals["received_ms"]
    shown = (signals["ue"] == ue) & (received_ms > window_ms[0]) & (made_ms < window_ms[1])
    srs, bsrs = (shown & (signals["kind"] == kind) for kind in ("sr", "bsr"))
    axes.plot(made_ms[srs], np.full(srs.sum(), _SR), "^", color="#0072B2")
    heights = _BSR - 0.2 + 0.2 * (np.arange(bsrs.sum()) % 3)
    axes.hlines(heights, made_ms[bsrs], received_ms[bsrs], color="#0072B2", linewidth=1)
    axes.plot(received_ms[bsrs], heights, "D", color="#0072B2", markersize=3.5)
    _label(axes, received_ms[bsrs], heights, signals["bytes"][bsrs])


def _draw_grants(axes: Axes, run: Evidence, ue: int, window_ms: tuple[float, float]) -> None:
    granted_ms = run.grants["subframe"]
    shown = (granted_ms + run.summary["harq_round_trip_ms"] > window_ms[0]) & (
        granted_ms < window_ms[1]
    )
    own = {name: column[shown & (run.grants["ue"] == ue)] for name, column in run.grants.items()}
    # A block and its retransmissions share a HARQ process, and so a height.
    heights = _GRANTS + 0.25 * (own["subframe"] % run.summary["harq_round_trip_ms"])
    ends_ms = own["subframe"] + run.summary["harq_round_trip_ms"]
    for outcome, (marker, colour) in _OUTCOMES.items():
        for is_repeat, line in ((False, "solid"), (True, "dotted")):
            these = (own["outcome"] == outcome) & (own["retransmission"] == is_repeat)
            span = heights[these], own["subframe"][these], ends_ms[these]
            axes.hlines(*span, color=colour, linestyle=line, linewidth=1)
            size = 6 if len(heights) < 100 else 2.5
            axes.plot(ends_ms[these], heights[these], marker, color=colour, markersize=size)
    is_last = own["outcome"] != "failed"
    _label(axes, ends_ms[is_last], heights[is_last], own["block_bytes"][is_last])


def _draw_band(
    axes: Axes, run: Evidence, ue: int, cell: int, window_ms: tuple[float, float]
) -> None:
    first, count = int(window_ms[0]) - 1, int(window_ms[1] - window_ms[0]) + 3
    grants, prbs = run.grants, run.summary["cells"][cell]["prbs"]
    slot = grants["subframe"] - first
    shown = (slot >= 0) & (slot < count) & (grants["cell"] == cell)
    for these, colour in ((shown, "#CCCCCC"), (shown & (grants["ue"] == ue), "#333333")):
        share = np.bincount(slot[these], grants["prbs"][these], count) / prbs
        axes.stairs(_BAND + share, first + np.arange(count + 1), fill=True, color=colour)
    axes.axhline(_BAND + 1, color="#999999", linewidth=0.5)


def _label(axes: Axes, times_ms: np.ndarray, heights: np.ndarray, values: np.ndarray) -> None:
    if len(values) <= _MOST_LABELS:
        for time_ms, height, value in zip(times_ms, heights, values, strict=True):
            place = {"xytext": (4, 2), "textcoords": "offset points"}
            axes.annotate(f"{value:,.0f}", (time_ms, height), fontsize=7, **place)  # type: ignore[arg-type]
