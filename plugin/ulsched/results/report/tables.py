"""Tables of results, as text cells that a terminal or a page can show."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ulsched.results.figures import FEWEST_PACKETS, RANKS
from ulsched.results.notes import total_label
from ulsched.results.statistics import Estimate
from ulsched.results.summary import Figures, FlowFigures, Summary
from ulsched.textfiles import printable

_NOTABLE_LOST_SHARE = 0.01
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
    """Return a count, or about three significant digits, or a dash for no value."""
    if value is None:
        return "–"
    if isinstance(value, int) and scale == 1:
        return f"{value:,}"
    size = abs(value * scale)
    if 0 < size < 0.005:  # such as a few misses in a million packets, which are not none
        return f"{value * scale:.1g}"
    return f"{value * scale:,.{0 if size >= 99.95 else 1 if size >= 9.995 else 2}f}"


def estimate_text(
    estimate: Estimate | None, scale: float = 1, interval: bool = True, mark: str = ""
) -> str:
    """Return the value and its mark, with its interval in brackets."""
    if estimate is None:
        return "–"
    value, low, high = (number(each, scale) for each in estimate)
    return f"{value}{mark} ({low}–{high})" if interval and low != high else value + mark


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Return rows as CSV, with every column that any of them has."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def headline(summary: Summary) -> str:
    """Return one figure for each class."""

    def figure(part: Figures) -> str:
        if part["upload"]:
            return f"{number(part['throughput_kbps'], 1e-3)} Mbit/s"
        if part["has_own_budget"]:
            return f"{number(part['late_share'], 100)}% late"
        lost = f" and {number(part['lost_share'], 100)}% lost" if part["lost_share"] else ""
        return f"p95 {_percentile(part, 'p95')} ms{lost}"

    return ", ".join(f"{name} {figure(part)}" for name, part in summary["classes"].items())


def run_table(summary: Summary) -> Table:
    """Return one run's figures by class and group. With stated budgets, the missed share leads."""
    classes = summary["classes"]
    named = [(name, part, not part["upload"]) for name, part in _rows_of(summary).items()]
    if len(classes) > 1:
        named.append((total_label(classes), summary, all(is_timed for _, _, is_timed in named)))
    for group, figures in summary["groups"].items():
        for name, part in figures["classes"].items():
            named.append((f"{name} of {group}", part, not part["upload"]))
    rows = []
    for name, part, is_timed in named:
        ranks = {f"{rank} ms": _percentile(part, rank) for rank in RANKS}
        misses = {"late %": number(part["late_share"], 100)}
        if summary["has_own_budget"]:
            misses["in a row"] = str(part["longest_miss_run"] or 0)
            timing = (
                {"budget ms": f"{part['budget_ms']:g}" if part["budget_ms"] else "–"}
                | misses
                | ranks
            )
        else:
            timing = ranks | misses
        timing["lost %"] = number(part["lost_share"], 100)
        timing["delivered %"] = number(part["delivered_share"], 100)
        rates = {
            "offered Mbit/s": number(part["offered_kbps"], 1e-3),
            "Mbit/s": number(part["throughput_kbps"], 1e-3),
        }
        rows.append({"class": name} | (timing if is_timed else dict.fromkeys(timing, "–")) | rates)
    return Table(list(rows[0]) if rows else ["class"], [list(row.values()) for row in rows])


def table_notes(summary: Summary) -> list[str]:
    """Return what explains the marks in `run_table`, and what its delays leave out."""
    timed = {name: part for name, part in _rows_of(summary).items() if not part["upload"]}
    lines = []
    if few := {rank for part in timed.values() for rank in part["too_few_packets"]}:
        needs = ", ".join(
            f"{rank} needs {n:,}" for rank, n in FEWEST_PACKETS.items() if rank in few
        )
        lines.append(f"* Too few packets to tell: {needs}. Run for longer, or pool several seeds.")
    shares = {name: figures["prb_share"] for name, figures in summary["groups"].items()}
    if used := [f"{name} {share:.1%}" for name, share in shares.items() if share is not None]:
        lines.append(f"Each group's share of all PRBs: {', '.join(used)}.")
    for name, part in timed.items():
        if (share := part["lost_share"] or 0) >= _NOTABLE_LOST_SHARE:
            lines.append(
                f"{name} lost or dropped {share:.0%} of its packets. They count as late, and its "
                "delays are those of the others."
            )
    return lines


def _rows_of(summary: Summary) -> dict[str, Figures]:
    """Return the classes. A live one's programs differ too much, so each service has a row."""
    rows: dict[str, Figures] = {}
    for name, whole in summary["classes"].items():
        flows = summary.get("flows", ())
        live = {_live_name(f): f for f in flows if f["class"] == name and "network" in f}
        rows.update(sorted(live.items()) if live else [(name, whole)])
    return rows


def _live_name(flow: FlowFigures) -> str:
    return f"{flow['network']} {flow['protocol']}" + (f"-{flow['port']}" if flow["port"] else "")


def _percentile(part: Figures, rank: str) -> str:
    text = number(part["delay_ms"][rank])  # type: ignore[literal-required]
    return f"{text}*" if rank in part["too_few_packets"] else text


def _inert(cell: object) -> object:
    """A spreadsheet would take a name that starts like a formula for one."""
    is_formula = isinstance(cell, str) and re.match(r"(?!-[\d.]+$)[=+\-@\t\r]", cell)
    return f"'{cell}" if is_formula else cell
