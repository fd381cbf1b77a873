"""A comparison's tables and sections. Each class has its own rows, and uploads show throughput."""

from functools import partial

from ulsched.results.campaign.analysis import (
    HOL_ERROR,
    P50,
    P95,
    P99,
    Groups,
    classes_of,
    mean,
    ratio,
    text,
    typical,
    undelivered,
)
from ulsched.results.campaign.settings import (
    by_place,
    by_scenario,
    row_labels,
)
from ulsched.results.columns import PARTS
from ulsched.results.report.page import Section
from ulsched.results.report.tables import Table
from ulsched.studies.campaign.pictures import column_picture, delay_picture, parts_picture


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
                figure = partial(text, interval=False, noted=False)
                timing = [
                    figure(typical(runs, (*within, *P50))),
                    figure(typical(runs, p95), interval=not brief),
                    figure(typical(runs, (*within, *P99))),
                    figure(ratio(runs, base, p95), unit="×", interval=runs is not base),
                    figure(mean(runs, (*within, "late_share")), 100),
                    figure(undelivered(runs, within), 100),
                ]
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
    figures = ["p50 ms", "p95 ms", "p99 ms", "p95 ratio", "late %", "undelivered %", "Mbit/s"]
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


def sections(groups: Groups) -> list[Section]:
    """Return the report of a sweep."""
    pictures = [
        draw(own, _numbered(stem, number))
        for stem, draw in (("delay", delay_picture), ("column", column_picture))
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
        if picture := parts_picture(own, _numbered("parts", number)):
            pictures.append(picture)
        for name in [name for name, is_upload in classes_of(own).items() if not is_upload]:
            for setting, runs in own.items():
                means = [mean(runs, ("classes", name, "delay_parts_ms", part)) for part in PARTS]
                if any(means):
                    missing = text(undelivered(runs, ("classes", name)), 100, interval=False)
                    cells = [text(found, interval=False) for found in means]
                    rows.append([name, *labels[setting], missing, *cells])
    columns = ["undelivered %", *(f"{part}, ms" for part in PARTS.values())]
    table = Table(["class", *header, *columns], rows, 1 + len(header))
    return [Section("Where the delay came from", [*pictures, table])] if rows else []


def _numbered(stem: str, number: int) -> str:
    return f"{stem}-{number}" if number > 1 else stem
