"""Tables of results, as text cells that a terminal or a page can show."""

from collections.abc import Iterator
from dataclasses import dataclass

from rich import box
from rich.table import Table as RichTable
from rich.text import Text

from ulsched.experiments.results import Summary


@dataclass(frozen=True)
class Table:
    """A header and rows of plain text. The first `labels` columns are names, the rest numbers."""

    header: list[str]
    rows: list[list[str]]
    labels: int = 1

    def __rich_console__(self, *_: object) -> Iterator[RichTable]:
        table = RichTable(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
        for column, name in enumerate(self.header):
            justify = "left" if column < self.labels else "right"
            table.add_column(Text(name), justify=justify, overflow="fold")  # type: ignore[arg-type]
        for row in self.rows:
            table.add_row(*map(Text, row))
        yield table


def number(value: float | None, scale: float = 1) -> str:
    """Return about three significant digits, or a dash for no value."""
    if value is None:
        return "–"
    size = abs(value * scale)
    return f"{value * scale:,.{0 if size >= 99.95 else 1 if size >= 9.995 else 2}f}"


def run_table(summary: Summary) -> Table:
    """Return one run's delays and rates by class."""
    classes = list(summary["classes"].items())
    rows = [
        [
            name,
            *(number(part["delay_ms"][rank]) for rank in ("p50", "p95", "p99")),
            number(part["delivered_share"], 100),
            number(part["offered_kbps"], 1e-3),
            number(part["throughput_kbps"], 1e-3),
        ]
        for name, part in classes + ([("all", summary)] if len(classes) > 1 else [])
    ]
    header = ["class", "p50 ms", "p95 ms", "p99 ms", "delivered %", "offered Mbit/s", "Mbit/s"]
    return Table(header, rows)
