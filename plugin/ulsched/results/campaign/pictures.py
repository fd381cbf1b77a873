"""A campaign's pictures. Each has one legend, and every delay comes with its budget and losses."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ulsched.results.campaign.arm import FIGURES, Arm, delays_ms
from ulsched.results.campaign.settings import grouped, varied
from ulsched.results.columns import PARTS
from ulsched.results.explain.picture import parts_bars
from ulsched.results.report import plots
from ulsched.results.report.page import Picture
from ulsched.results.report.tables import number
from ulsched.results.statistics import Estimate

Panel = Callable[[Axes], object]

_ROW_IN = 0.3  # the height of one scheduler in a plot of points
_COLUMN_IN = 3.5  # the width of a column in IEEE's and ACM's two-column formats
_AXIS_LABELS = {
    "late_share": "packets that missed their budget (%)",
    "longest_miss_run": "most misses in a row",
    "throughput_kbps": "throughput (Mbit/s)",
}


def picture(
    name: str, caption: str, panels: Sequence[Panel], columns: int = 2, rows_each: int = 0
) -> Picture:
    """Return these panels above one legend. Each has room for this many rows of points."""
    panels = panels or [Axes.set_axis_off]  # its runs failed
    figure, all_axes = plots.panels(len(panels), columns, max(3.4, 2 + _ROW_IN * rows_each))
    for panel, axes in zip(panels, all_axes, strict=True):
        panel(axes)
    plots.share_legend(figure)
    return Picture(name, figure, caption)


def draw(axes: Axes, arms: Sequence[Arm], figure: str, class_name: str | None = None) -> None:
    """Draw each arm's estimate: as curves if their cells differ in one number, else as points."""
    estimates = [arm.estimate(figure, class_name) for arm in arms]
    kind = FIGURES[figure]
    scaled = [found and Estimate(*(e and e * kind.scale for e in found)) for found in estimates]  # type: ignore[arg-type]
    label = _AXIS_LABELS.get(
        figure, kind.heading.replace(" ms", " delay (ms)") if kind.rank else kind.heading
    )
    budget_ms = _budget_ms(arms, class_name) if kind.rank and kind.pooling != "ratio" else None
    names = [arm.label.scheduler for arm in arms]
    if swept := _swept_number(arms):
        series: dict[str, dict[float, Estimate | None]] = {name: {} for name in names}
        for name, arm, found in zip(names, arms, scaled, strict=True):
            series[name][float(arm.label.place[swept])] = found
        axes.set(xlabel=plots.plain(swept), ylabel=label)
        plots.curves(axes, series, bool(kind.rank), budget_ms)
    else:
        axes.set(xlabel=label)
        rows = dict(zip(_row_names(arms), scaled, strict=True))
        plots.points(axes, rows, names, bool(kind.rank), budget_ms)
    if kind.rank:
        note_losses(axes, arms, class_name)
    if few := [arm.label.scheduler for arm in arms if arm.has_too_few_packets(figure, class_name)]:
        plots.note(axes, f"too few packets to tell: {', '.join(dict.fromkeys(few))}")
    _title(axes, arms, class_name)


def draw_tail(axes: Axes, arms: Sequence[Arm], class_name: str | None = None) -> None:
    """Draw the delays of all seeds' packets under each scheduler, in the cell nearest load 1."""
    places = grouped(arms, lambda arm: arm.setting.place)
    arms = min(places, key=lambda own: abs(float(own[0].setting.named["load"]) - 1), default=[])
    delays = {
        arm.label.scheduler: np.concatenate([delays_ms(r, class_name) for r in arm.runs.values()])
        for arm in arms
    }
    plots.delay_tail(axes, delays, _budget_ms(arms, class_name))
    note_losses(axes, arms, class_name)
    _title(axes, arms, class_name)


def note_losses(axes: Axes, arms: Sequence[Arm], class_name: str | None = None) -> None:
    """Say below a plot of delays what each scheduler lost, in the cell where it lost most."""
    shares = []
    for own in grouped(arms, lambda arm: arm.label.scheduler):
        lost = max((arm.estimate("lost_share", class_name) or Estimate(0)).value for arm in own)
        if lost:
            shares.append(f"{own[0].label.scheduler}\N{NO-BREAK SPACE}{number(lost, 100)}%")
    plots.note(axes, f"lost: {'; '.join(shares) or 'none'}")


def comparison_pictures(arms: Sequence[Arm], suffix: str = "") -> Iterator[Picture]:
    """Yield one scenario's plots: its delays, its deadlines if it states any, and a paper's."""
    classes = {name: part for arm in arms for name, part in arm.classes.items()}
    timed = [name for name, part in classes.items() if not part["upload"]]
    budgeted = [name for name in timed if classes[name]["has_own_budget"]]
    lead = {name: "late_share" if name in budgeted else "p95_ms" for name in timed}
    leading = {
        name: partial(draw, arms=arms, figure=lead.get(name, "throughput_kbps"), class_name=name)
        for name in classes
    }
    tails = {name: partial(draw_tail, arms=arms, class_name=name) for name in timed}
    rows = 0 if _swept_number(arms) else len(arms)

    panels = [panel for name in timed for panel in (leading[name], tails[name])]
    panels += [leading[name] for name in classes if name not in timed]
    caption = "Each class's missed share or p95, and its packets' delays; for uploads, throughput."
    yield picture(f"delay{suffix}", caption, panels, rows_each=rows)
    if budgeted:
        panels = [
            partial(draw, arms=arms, figure=figure, class_name=name)
            for name in budgeted
            for figure in ("longest_miss_run", "p999_ms", "max_ms")
        ]
        caption = "The worst cases of each class with a budget. A maximum's bar spans the seeds."
        yield picture(f"deadlines{suffix}", caption, panels, 3, rows)

    is_one_place = not varied(arm.setting.place for arm in arms)
    figure, column = plots.panels(len(classes), 1, width_in=_COLUMN_IN)
    heights_in = []
    for axes, name in zip(column, classes, strict=True):
        if is_one_place and name in timed:
            tails[name](axes)
            axes.set_ylabel("took longer (%)")
            heights_in.append(1.9)
        else:
            leading[name](axes)
            axes.set_ylabel(axes.get_ylabel().replace("packets that missed their budget", "late"))
            heights_in.append(0.9 + 0.25 * rows if rows else 1.9)
        axes.set_title(plots.plain(name))
    plots.for_print(figure, heights_in)
    caption = f"{arms[0].setting.scenario}, at the width of a paper's column."
    yield Picture(f"column{suffix}", figure, caption)


def parts_picture(arms: Sequence[Arm], name: str = "parts") -> Picture | None:
    """Return where one scenario's delays came from, if its host can tell."""
    classes = dict.fromkeys(n for arm in arms for n in arm.classes if arm.estimate("air_ms", n))
    if not classes:
        return None
    height_in = 0.9 + _ROW_IN * len(arms) + 0.8 / len(classes)
    figure, panels = plots.panels(len(classes), 1, height_in, width_in=11)
    for axes, class_name in zip(panels, classes, strict=True):
        bars, undelivered = {}, {}
        for label, arm in zip(_row_names(arms), arms, strict=True):
            means = {part: arm.estimate(f"{part}_ms", class_name) for part in PARTS}
            bars[label] = {part: found.value for part, found in means.items() if found}
            missing = arm.estimate("undelivered_share", class_name)
            undelivered[label] = missing.value if missing else 0
        parts_bars(axes, bars, undelivered)
        _title(axes, arms, class_name)
    plots.share_legend(figure)
    return Picture(name, figure, "The mean delay of delivered packets, in parts.")


def _row_names(arms: Sequence[Arm]) -> Iterator[str]:
    """Yield each arm's scheduler, and the settings in which these arms' cells differ."""
    differing = varied(arm.setting.place for arm in arms)
    for arm in arms:
        place = {name: value for name, value in arm.label.place.items() if name in differing}
        yield str(arm.label._replace(place=place))


def _title(axes: Axes, arms: Sequence[Arm], class_name: str | None) -> None:
    """Name the scenario, any swept setting that all these arms share, and the class."""
    differing = ["scenario", *varied(arm.setting.place for arm in arms)]
    words = list(dict.fromkeys(arm.setting.scenario for arm in arms))
    words += [
        f"{k}={v}" for arm in arms[:1] for k, v in arm.label.place.items() if k not in differing
    ]
    axes.set_title(plots.plain(", ".join(words) + (f": {class_name}" if class_name else "")))


def _budget_ms(arms: Sequence[Arm], class_name: str | None) -> float | None:
    """Return the class's budget, if it has the same in all these arms."""
    found = {p["budget_ms"] for arm in arms for n, p in arm.classes.items() if n == class_name}
    return found.pop() if len(found) == 1 else None


def _swept_number(arms: Sequence[Arm]) -> str | None:
    """Return the name of the one setting in which the cells differ, if it is a number."""
    with suppress(ValueError, KeyError):
        [name] = varied(arm.setting.place for arm in arms)
        [float(arm.label.place[name]) for arm in arms]
        return name
    return None
