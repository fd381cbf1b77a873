"""A sweep's tables and plots. Each class has rows of its own, and uploads show throughput."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from matplotlib.axes import Axes

from ulsched.results.campaign.analysis import (
    HOL_ERROR,
    P50,
    P95,
    P99,
    Estimate,
    Groups,
    classes_of,
    delays_ms,
    mean,
    ratio,
    text,
    typical,
)
from ulsched.results.campaign.settings import (
    Setting,
    cell_details,
    place_names,
    scheduler_names,
    varied,
)
from ulsched.results.explain.parts import PARTS
from ulsched.results.explain.picture import parts_bars
from ulsched.results.report import plots
from ulsched.results.report.page import Picture, Section
from ulsched.results.report.tables import Table

_ROW_IN = 0.3  # the height of one scheduler in a plot of points


def delay_table(groups: Groups, by_class: bool = True, brief: bool = False) -> Table:
    """Return delays, each p95 also as a multiple of the first scheduler's in the same cell."""
    header, labels = row_labels(groups)
    has_classes = by_class and len(classes_of(groups)) > 1
    rows = []
    for own in by_place(groups):
        base = next(iter(own.values()))
        for name, is_upload in (classes_of(own) if by_class else {"": False}).items():
            within = ("classes", name) if by_class else ()
            for setting, runs in own.items():
                p95 = (*within, *P95)
                timing = [
                    text(typical(runs, (*within, *P50)), interval=False),
                    text(typical(runs, p95), interval=not brief),
                    text(typical(runs, (*within, *P99)), interval=False),
                    text(ratio(runs, base, p95), unit="×", interval=runs is not base),
                    text(mean(runs, (*within, "late_share")), 100, interval=False),
                    text(mean(runs, (*within, "delivered_share")), 100, interval=False),
                ][: -1 if brief else None]
                *place, scheduler = labels[setting]
                rate = mean(runs, (*within, "throughput_kbps"))
                rows.append(
                    [
                        *place,
                        *[name] * has_classes,
                        scheduler,
                        *(["–"] * len(timing) if is_upload else timing),
                        text(rate, 1e-3, interval=is_upload and not brief),
                    ]
                )
    header[-1:-1] = ["class"] * has_classes
    figures = [
        "p50 ms",
        "p95 ms",
        "p99 ms",
        "p95 ratio",
        "late %",
        *["delivered %"] * (not brief),
        "Mbit/s",
    ]
    return Table(header + figures, rows, len(header))


def cost_table(groups: Groups) -> Table:
    """Return throughput, fairness and the use of the band."""
    header, labels = row_labels(groups)
    columns = {
        "offered Mbit/s": (("offered_kbps",), 1e-3),
        "Mbit/s": (("throughput_kbps",), 1e-3),
        "satisfied UEs %": (("satisfied_share",), 100),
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


def delay_picture(groups: Groups, name: str = "delay") -> Picture:
    """Return one scenario's plots: for each class the tail and the p95, or else the throughput."""
    names, classes = scheduler_names(groups), classes_of(groups)
    shown = min(by_place(groups), key=lambda own: abs(next(iter(own)).load - 1))
    place = place_names(groups)[next(iter(shown))]
    count = sum(1 if is_upload else 2 for is_upload in classes.values())
    points = len(shown) if _swept_number(groups) else len(groups)
    figure, panels = plots.panels(count, 2, max(3.6, 2.4 + _ROW_IN * points))
    for class_name in sorted(classes, key=classes.__getitem__):
        if not classes[class_name]:
            axes = panels.pop(0)
            plots.delay_tail(axes, {names[s]: delays_ms(shown[s], class_name) for s in shown})
            axes.set_title(plots.plain(f"{place}: {class_name}"))
        draw_class(panels.pop(0), groups, class_name)
    caption = "Each class's packet delays over all seeds and their p95; for uploads, throughput."
    return Picture(name, figure, caption)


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
    if swept := _swept_number(groups):
        series: dict[str, dict[float, Estimate | None]] = {name: {} for name in names.values()}
        for setting, value in values.items():
            series[names[setting]][float(setting.named[swept])] = value
        plots.curves(axes, series, log=not is_upload)
        axes.set(xlabel=plots.plain(swept), ylabel=label)
        return
    points = {name: values[setting] for setting, name in _full_names(groups).items()}
    plots.bars(axes, points, label, log=not is_upload)


def sections(groups: Groups) -> list[Section]:
    """Return the report of a sweep."""
    pictures = [
        delay_picture(own, f"delay-{number}" if number > 1 else "delay")
        for number, own in enumerate(by_scenario(groups), 1)
    ]
    terms = (
        "A packet is late if it missed its flow's budget or never came. A UE is satisfied if at "
        "most 1% of each flow's packets are late. Fairness is Jain's index over flows: 1 when all "
        "are equal. HoL is the head-of-line delay."
    )
    return [
        Section("Delay", [delay_table(groups), *pictures]),
        *parts_sections(groups),
        Section("Throughput, fairness and padding", [terms, cost_table(groups)]),
    ]


def parts_sections(groups: Groups) -> list[Section]:
    """Return where each class's delay came from, if the host can tell."""
    pictures, rows = [], []
    header, labels = row_labels(groups)
    for number, own in enumerate(by_scenario(groups), 1):
        names = _full_names(own)
        bars = {}
        for name in [name for name, is_upload in classes_of(own).items() if not is_upload]:
            for setting, runs in own.items():
                means = {p: mean(runs, ("classes", name, "delay_parts_ms", p)) for p in PARTS}
                if parts_ms := {part: found.value for part, found in means.items() if found}:
                    bars[f"{name}: {names[setting]}"] = parts_ms
                    cells = [text(found, interval=False) for found in means.values()]
                    rows.append([name, *labels[setting], *cells])
        if bars:
            figure, (axes,) = plots.panels(1, 1, max(2.6, _ROW_IN * len(bars) + 1), width_in=11)
            parts_bars(axes, bars)
            axes.set_title(plots.plain(next(iter(own)).scenario))
            caption = "The mean delay of delivered packets, in parts."
            pictures.append(Picture(f"parts-{number}" if number > 1 else "parts", figure, caption))
    table = Table(["class", *header, *(f"{p}, ms" for p in PARTS.values())], rows, 1 + len(header))
    return [Section("Where the delay came from", [*pictures, table])] if rows else []


def by_place(groups: Groups) -> list[Groups]:
    """Split the settings into those that meet the same traffic."""
    places = dict.fromkeys(setting.place for setting in groups)
    return [{s: runs for s, runs in groups.items() if s.place == place} for place in places]


def by_scenario(groups: Groups) -> list[Groups]:
    """Split the settings by scenario."""
    names = dict.fromkeys(setting.scenario for setting in groups)
    return [{s: runs for s, runs in groups.items() if s.scenario == name} for name in names]


def row_labels(settings: Sequence[Setting] | Groups) -> tuple[list[str], dict[Setting, list[str]]]:
    """Return the columns that tell the rows apart. The scheduler's is last."""
    names, details = scheduler_names(settings), cell_details(settings)
    header = varied({"scenario": s.scenario, "load": f"{s.load:g}"} for s in settings)
    header += dict.fromkeys(name for own in details.values() for name in own)
    labels = {s: [*map(partial(_named, s), header), names[s]] for s in settings}
    return [*header, "scheduler"], labels


def _full_names(groups: Groups) -> dict[Setting, str]:
    header, labels = row_labels(groups)
    return {
        setting: ", ".join([scheduler, *map("{}={}".format, header, place)])
        for setting, (*place, scheduler) in labels.items()
    }


def _named(setting: Setting, name: str) -> str:
    return setting.named.get(name, "–")


def _swept_number(groups: Groups) -> str | None:
    """Return the name of the one setting in which the cells differ, if it is a number."""
    with suppress(ValueError):
        name, _ = row_labels(groups)[0]
        [float(_named(setting, name)) for setting in groups]
        return name
    return None
