"""table.csv and table.tex: each class's means over seeds, with their 95% intervals."""

from ulsched.results.campaign.analysis import (
    P50,
    P95,
    P99,
    Estimate,
    Groups,
    classes_of,
    mean,
    ratio,
    text,
    typical,
    undelivered,
)
from ulsched.results.campaign.outcome import Finished
from ulsched.results.campaign.settings import by_place, row_labels
from ulsched.results.report.page import csv_text
from ulsched.results.report.tables import Table

# By column of the CSV: the heading and the scale of those that fit on a page.
_PRINTED = {
    "p50_ms": ("p50 (ms)", 1),
    "p95_ms": ("p95 (ms)", 1),
    "undelivered_share": ("undelivered (%)", 100),
    "throughput_kbps": ("Mbit/s", 1e-3),
}


def table_files(groups: Groups) -> dict[str, str]:
    """Return the text of both files, by name."""
    header, labels = row_labels(groups)
    header.insert(-1, "class")
    exact, printed = [], []
    for own in by_place(groups):
        base = next(iter(own.values()))
        for name, is_upload in classes_of(own).items():
            for setting, runs in own.items():
                *place, scheduler = labels[setting]
                names, found = [*place, name, scheduler], _figures(runs, base, name, is_upload)
                row: dict[str, object] = {
                    **dict(zip(header, names, strict=True)),
                    "seeds": len(runs),
                }
                for column, estimate in found.items():
                    for end, value in zip(
                        ("", "_low", "_high"), estimate or [None] * 3, strict=True
                    ):
                        row[column + end] = value
                exact.append(row)
                cells = [text(found[c], scale, noted=False) for c, (_, scale) in _PRINTED.items()]
                printed.append(names + cells)
    table = Table([*header, *(heading for heading, _ in _PRINTED.values())], printed, len(header))
    note = "% Means over seeds, geometric for delays, with 95% confidence intervals.\n"
    return {"table.csv": csv_text(exact), "table.tex": note + table.latex()}


def _figures(
    runs: list[Finished], base: list[Finished], class_name: str, is_upload: bool
) -> dict[str, Estimate | None]:
    within, timed = ("classes", class_name), [] if is_upload else runs
    return {
        "p50_ms": typical(timed, (*within, *P50)),
        "p95_ms": typical(timed, (*within, *P95)),
        "p99_ms": typical(timed, (*within, *P99)),
        "p95_ratio": ratio(timed, base, (*within, *P95)),
        "age_ms": typical(timed, (*within, "age_ms")),
        "late_share": mean(timed, (*within, "late_share")),
        "undelivered_share": undelivered(timed, within),
        "throughput_kbps": mean(runs, (*within, "throughput_kbps")),
    }
