"""Tables of results, as text cells that a terminal or a page can show."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ulsched.results.stored import Summary, total_label
from ulsched.textfiles import printable

# Less than this is usually just the packets that are on their way when a run ends.
NOTABLE_UNDELIVERED_SHARE = 0.01
_LATEX = str.maketrans(
    {
        **{letter: f"\\{letter}" for letter in "#$%&_{}"},
        **{letter: f"{{{letter}}}" for letter in "[*"},  # or a row's first would belong to \\
        **{letter: f"${letter}$" for letter in "<>|"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "×": r"$\times$",
        "≥": r"$\geq$",
        "–": "--",
    }
)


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
            table.add_column(Text(printable(name)), justify=justify, overflow="fold")  # type: ignore[arg-type]
        for row in self.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        yield table

    def markdown(self) -> str:
        """Return it as GitHub shows tables."""
        rule = ["---" if column < self.labels else "--:" for column in range(len(self.header))]
        rows = [
            [re.sub(r"[\\|<`*\[]", r"\\\g<0>", printable(cell)) for cell in row]
            for row in (self.header, *self.rows)
        ]
        return "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], rule, *rows[1:]))

    def latex(self) -> str:
        """Return it as a tabular, for the booktabs package."""
        header, *rows = (
            " & ".join(printable(cell).translate(_LATEX) for cell in row) + r" \\"
            for row in (self.header, *self.rows)
        )
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{columns}}}"]
        lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
        return "".join(f"{line}\n" for line in lines)


def show(*parts: Table | str) -> None:
    """Print tables and lines. A table that is too wide for the terminal is not squeezed."""
    console = Console(markup=False, highlight=False, emoji=False, width=10_000)
    for part in parts:
        console.print(part if isinstance(part, Table) else printable(part))


def number(value: float | None, scale: float = 1) -> str:
    """Return about three significant digits, or a dash for no value."""
    if value is None:
        return "–"
    size = abs(value * scale)
    return f"{value * scale:,.{0 if size >= 99.95 else 1 if size >= 9.995 else 2}f}"


def undelivered_note(share: float) -> str:
    """Return what follows a delay that stands without a column for the undelivered share."""
    return f" [{share:.0%} undelivered]" if share >= NOTABLE_UNDELIVERED_SHARE else ""


def is_upload(part: Summary) -> bool:
    """Tell whether a class is judged by throughput: its delay is only its own backlog."""
    return bool(part.get("upload"))


def headline(summary: Summary) -> str:
    """Return one figure for each class."""
    return ", ".join(
        f"{name} {number(part['throughput_kbps'], 1e-3)} Mbit/s"
        if is_upload(part)
        else f"{name} p95 {number(part['delay_ms']['p95'])} ms"
        + undelivered_note(
            0 if part.get("delivered_share") is None else 1 - part["delivered_share"]
        )
        for name, part in summary["classes"].items()
    )


def run_table(summary: Summary) -> Table:
    """Return one run's delays and rates by class."""

    def row(name: str, part: Summary, is_timed: bool) -> list[str]:
        timing = [number(part["delay_ms"][rank]) for rank in ("p50", "p95", "p99")]
        timing += [number(part.get(share), 100) for share in ("late_share", "delivered_share")]
        rates = [number(part[rate], 1e-3) for rate in ("offered_kbps", "throughput_kbps")]
        return [name, *(timing if is_timed else ["–"] * len(timing)), *rates]

    classes = summary["classes"]
    rows = [row(name, part, not is_upload(part)) for name, part in classes.items()]
    if len(classes) > 1:
        rows.append(row(total_label(classes), summary, not any(map(is_upload, classes.values()))))
    header = ["class", "p50 ms", "p95 ms", "p99 ms", "late %", "delivered %"]
    return Table([*header, "offered Mbit/s", "Mbit/s"], rows)
