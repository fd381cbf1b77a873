"""Reads a recording once, from start to end, into the sums of each of its cells."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from google.protobuf.message import DecodeError

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.watch.recording import Header, Recording
from ulsched.errors import UlschedError
from ulsched.results.trial.cell import CellTrial

_CHECK_EVERY_RECORDS = 10_000  # a cell that was silent for so many gives its memory back
_UNREADABLE = (DecodeError, ValueError, IndexError, OverflowError)


class Trial(NamedTuple):
    """All that a report needs."""

    header: Header
    cells: list[CellTrial]
    started_ns: int  # since 1970
    unserved: int  # reports that the agent refused, or could not follow
    defect: str | None  # why the recording ends early


def read_trial(recording: Recording, traces: Path, on_progress: Callable[[], None]) -> Trial:
    """Read every report that the agent served, and write each flow's packets into `traces`."""
    cells: list[CellTrial] = []
    connected: dict[int, CellTrial] = {}
    heard: set[int] = set()
    started_ns = unserved = 0
    try:
        for count, record in enumerate(recording, 1):
            started_ns = started_ns or record.time_ns
            if pb.Reply.FromString(record.reply).status not in (pb.STATUS_GRANTS, pb.STATUS_DEFER):
                unserved += 1
                continue
            report, cell = pb.Report.FromString(record.report), connected.get(record.cell)
            if report.HasField("cell") and not (cell and cell.continues_with(report)):
                cell = CellTrial(len(cells) + 1, report, recording.header.config, traces)
                cells.append(cell)
                connected[record.cell] = cell
            if cell and report.subframe >= cell.end:  # or else it is a repeat
                cell.add(record.report, report)
                heard.add(cell.number)
            if count % _CHECK_EVERY_RECORDS == 0:
                _flush([cell for cell in cells if cell.number not in heard])
                heard.clear()
                on_progress()
        _flush(cells)
    except _UNREADABLE as error:
        raise UlschedError(
            f"the recording holds a report that no agent would serve ({error}). Copy it again."
        ) from None
    return Trial(recording.header, cells, started_ns, unserved, recording.defect)


def _flush(cells: list[CellTrial]) -> None:
    for cell in cells:
        cell.flush()
