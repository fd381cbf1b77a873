"""A comparison's figures. Each has one legend, and every delay comes with its budget."""

from collections.abc import Mapping
from contextlib import suppress

from matplotlib.axes import Axes

from ulsched.results.campaign.analysis import (
    P95,
    Estimate,
    Groups,
    by_seed,
    classes_of,
    delays_ms,
    mean,
    typical,
    undelivered,
)
from ulsched.results.campaign.outcome import Finished
from ulsched.results.campaign.settings import (
    Setting,
    by_place,
    full_names,
    place_names,
    row_labels,
    scheduler_names,
)
from ulsched.results.columns import PARTS
from ulsched.results.explain.picture import parts_bars
from ulsched.results.report import plots
from ulsched.results.report.page import Picture

_ROW_IN = 0.3  # the height of one scheduler in a plot of points
_COLUMN_IN = 3.5  # the width of a column in IEEE's and ACM's two-column formats


def delay_picture(groups: Groups, name: str = "delay") -> Picture:
    """Return one scenario's plots: for each class the tail and the p95, or else the throughput."""
    classes, shown = classes_of(groups), _usual_place(groups)
    place = place_names(groups)[next(iter(shown))]
    count = sum(1 if is_upload else 2 for is_upload in classes.values())
    points = len(shown) if _swept_number(groups) else len(groups)
    figure, panels = plots.panels(count, 2, max(3.2, 2 + _ROW_IN * points))
    for class_name in sorted(classes, key=classes.__getitem__):
        if not classes[class_name]:
            draw_tail(axes := panels.pop(0), _by_name(groups, shown), class_name)
            axes.set_title(plots.plain(f"{place}: {class_name}"))
        draw_class(panels.pop(0), groups, class_name)
    plots.share_legend(figure)
    caption = "Each class's packet delays over all seeds and their p95; for uploads, throughput."
    return Picture(name, figure, caption)


def column_picture(groups: Groups, name: str = "column") -> Picture:
    """Return one scenario's classes above each other, as wide as a paper's column."""
    classes, shown = classes_of(groups), _usual_place(groups)
    is_curve = bool(_swept_number(groups))
    figure, panels = plots.panels(len(classes), 1, width_in=_COLUMN_IN)
    heights_in = []
    for axes, (class_name, is_upload) in zip(panels, classes.items(), strict=True):
        if is_curve or is_upload or len(shown) < len(groups):
            draw_class(axes, groups, class_name)
            heights_in.append(1.8 if is_curve else 0.8 + 0.25 * len(groups))
        else:
            draw_tail(axes, _by_name(groups, shown), class_name)
            axes.set_ylabel("took longer (%)")
            heights_in.append(1.9)
        axes.set_title(plots.plain(class_name))
    plots.for_print(figure, heights_in)
    place = place_names(groups)[next(iter(shown))] if len(shown) == len(groups) else None
    caption = f"{place or next(iter(groups)).scenario}, at the width of a paper's column."
    return Picture(name, figure, caption)


def parts_picture(groups: Groups, name: str = "parts") -> Picture | None:
    """Return where one scenario's delays came from, with an axis for each class."""
    names, bars = full_names(groups), {}
    for class_name in [name for name, is_upload in classes_of(groups).items() if not is_upload]:
        own, shares = {}, {}
        for setting, runs in groups.items():
            means = {p: mean(runs, ("classes", class_name, "delay_parts_ms", p)) for p in PARTS}
            if share := undelivered(runs, ("classes", class_name)):
                shares[names[setting]] = share.value
                own[names[setting]] = {part: found.value for part, found in means.items() if found}
        if any(own.values()):
            bars[class_name] = own, shares
    if not bars:
        return None
    height_in = 0.9 + _ROW_IN * len(groups) + 0.8 / len(bars)
    figure, panels = plots.panels(len(bars), 1, height_in, width_in=11)
    for axes, (class_name, shown) in zip(panels, bars.items(), strict=True):
        parts_bars(axes, *shown)
        axes.set_title(plots.plain(f"{next(iter(groups)).scenario}: {class_name}"))
    plots.share_legend(figure)
    return Picture(name, figure, "The mean delay of delivered packets, in parts.")


def draw_tail(
    axes: Axes, runs: Mapping[str, list[Finished]], class_name: str | None = None
) -> None:
    """Draw the delays of a class, or of all flows but uploads, under each named scheduler."""
    within = ("classes", class_name) if class_name else ("interactive",)
    shares = {name: found.value for name in runs if (found := undelivered(runs[name], within))}
    budget_ms = _budget_ms([each for own in runs.values() for each in own], class_name)
    delays = {name: delays_ms(own, class_name) for name, own in runs.items()}
    plots.delay_tail(axes, delays, shares, budget_ms)


def draw_class(axes: Axes, groups: Groups, class_name: str) -> None:
    """Draw a class's p95, or an upload's throughput, in each setting of one scenario."""
    is_upload = classes_of(groups)[class_name]
    label = "throughput (Mbit/s)" if is_upload else "p95 delay (ms)"
    values: dict[Setting, Estimate | None] = {}
    for setting, runs in groups.items():
        rate = mean(runs, ("classes", class_name, "throughput_kbps"))
        p95 = typical(runs, ("classes", class_name, *P95))
        values[setting] = (rate and rate.times(1e-3)) if is_upload else p95
    names, first = scheduler_names(groups), next(iter(groups))
    title = place_names(groups)[first] if len(by_place(groups)) == 1 else first.scenario
    axes.set_title(plots.plain(f"{title}: {class_name}"))
    budget_ms = _budget_ms([each for runs in groups.values() for each in runs], class_name)
    if swept := _swept_number(groups):
        series: dict[str, dict[float, Estimate | None]] = {name: {} for name in names.values()}
        for setting, value in values.items():
            series[names[setting]][float(setting.named[swept])] = value
        axes.set(xlabel=plots.plain(swept), ylabel=label)
        plots.curves(axes, series, not is_upload, budget_ms)
        return
    labels = full_names(groups)
    points = {labels[setting]: value for setting, value in values.items()}
    plots.bars(axes, points, label, not is_upload, budget_ms, [names[s] for s in values])


def _usual_place(groups: Groups) -> Groups:
    return min(by_place(groups), key=lambda own: abs(next(iter(own)).load - 1))


def _by_name(groups: Groups, shown: Groups) -> dict[str, list[Finished]]:
    names = scheduler_names(groups)
    return {names[setting]: runs for setting, runs in shown.items()}


def _budget_ms(runs: list[Finished], class_name: str | None) -> float | None:
    """Return the class's budget, if it has the same in all these runs."""
    field = ("classes", class_name or "", "budget_ms")
    budgets_ms = {value for each in runs for value in by_seed([each], field).values()}
    return budgets_ms.pop() if len(budgets_ms) == 1 else None


def _swept_number(groups: Groups) -> str | None:
    """Return the name of the one setting in which the cells differ, if it is a number."""
    with suppress(ValueError, KeyError):
        name, _ = row_labels(groups)[0]
        [float(setting.named[name]) for setting in groups]
        return name
    return None
