"""The live terminal view."""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text
from typing_extensions import Self

from ulsched.agent.protocol.deciders import agents_share
from ulsched.textfiles import printable

if TYPE_CHECKING:
    from ulsched.agent.protocol.session import CellStatus

_RECENT_UPDATES = 8  # two seconds
_FRAME_LINES = 9  # of a screen, that hold no cell and no UE
_CELL_HEADINGS = (
    "cell",
    "name",
    "policy",
    "subframe",
    "UEs",
    "lead\nms",
    "round trip\np50/p99 µs",
    "fallback\nnow/in all",
    "refused\ngrants",
)
_UE_HEADINGS = ("cell", "RNTI", "name", "queue bytes", "delay ms", "PRBs", "MCS", "BLER", "kind")


class LiveView:
    """One line for each cell, and one for each of the UEs that have waited longest."""

    def __init__(self, console: Console | None = None) -> None:
        self._live = Live(console=console, auto_refresh=False)
        self._history: deque[dict[int, CellStatus]] = deque(maxlen=_RECENT_UPDATES)

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def note(self, message: str) -> None:
        """Print a message above the view."""
        self._live.console.print(Text(message), soft_wrap=True)

    def show(self, cells: "dict[int, CellStatus]") -> None:
        """Replace the view."""
        self._history.append(cells)
        view: RenderableType = Text("Waiting for a cell.")
        if cells:
            room = max(self._live.console.height - len(cells) - _FRAME_LINES, 3)
            view = Group(self._cell_table(cells), Text(), _ue_table(cells, room))
        self._live.update(view, refresh=True)

    def _cell_table(self, cells: "dict[int, CellStatus]") -> Table:
        table = _table(*_CELL_HEADINGS)
        for number, cell in cells.items():
            earlier = next(past[number] for past in self._history if number in past).verdicts
            recent = {name: count - earlier[name] for name, count in cell.verdicts.items()}
            round_trip = "–"
            if len(cell.round_trip_us):
                round_trip = "{:.0f}/{:.0f}".format(*np.percentile(cell.round_trip_us, [50, 99]))
            table.add_row(
                str(number),
                Text("".join(filter(str.isprintable, cell.name))),  # it came from the wire
                Text(printable(cell.policy)),
                str(cell.subframe),
                str(len(cell.rnti)),
                str(cell.ahead_subframes),
                round_trip,
                f"{_fallback_share(recent)}/{_fallback_share(cell.verdicts)}",
                str(cell.grants_refused),
            )
        return table


def _table(*headings: str) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 1))
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def _fallback_share(verdicts: dict[str, int]) -> str:
    share = agents_share(verdicts)
    return "–" if share is None else f"{1 - share:.1%}"


def _ue_table(cells: "dict[int, CellStatus]", room: int) -> Table:
    table = _table(*_UE_HEADINGS)
    ues = [
        (number, *ue)
        for number, c in cells.items()
        for ue in zip(c.rnti, c.queue_bytes, c.hol_ms, c.prbs, c.mcs, c.bler, c.bulk, strict=True)
    ]
    shown = sorted(sorted(ues, key=lambda ue: -ue[3])[:room])
    for number, rnti, queue_bytes, hol_ms, prbs, mcs, bler, bulk in shown:
        name = Text(cells[number].phone_names.get(rnti, ""))
        row = queue_bytes, f"{hol_ms:.0f}", prbs, mcs if prbs else "–", f"{bler:.1%}"
        table.add_row(str(number), str(rnti), name, *map(str, row), "bulk" if bulk else "")
    if len(ues) > room:
        table.caption = f"and {len(ues) - room} UEs with less delay"
    return table
