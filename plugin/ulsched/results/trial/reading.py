"""Reads a trial's recordings once, from start to end, into its cells."""

from collections.abc import Callable
from pathlib import Path

from google.protobuf.message import DecodeError

from ulsched.agent import ulsched_pb2 as pb
from ulsched.agent.watch.recording import Header, Note, Record, Recording
from ulsched.errors import UlschedError
from ulsched.results.trial.cell import CellTrial
from ulsched.results.trial.timeline import Span

_CHECK_EVERY_RECORDS = 10_000  # a cell that was silent for so many gives its memory back
_UNREADABLE = (DecodeError, ValueError, IndexError, OverflowError)


class Trial:
    """All that a report needs. Each flow's packets are written into `traces`.

    A cell of a later recording continues one of an earlier recording with the same handshake.
    """

    def __init__(self, span: Span, traces: Path) -> None:
        self.headers: list[Header] = []
        self.cells: list[CellTrial] = []
        self.marks: list[str] = []
        self.started_ns = 0  # since 1970
        self.unserved = 0  # reports that the agent refused, or could not follow
        self.defects: dict[str, str] = {}  # why each recording that ends early does
        self._span, self._traces = span, traces
        self._connected: dict[int, CellTrial] = {}  # by its number in the present recording
        self._earlier: list[CellTrial] = []  # not yet met in the present recording

    def read(self, recording: Recording, on_progress: Callable[[], None] = lambda: None) -> None:
        """Read every report that the agent served."""
        self.headers.append(recording.header)
        self._config, self._connected, self._earlier = recording.header.config, {}, [*self.cells]
        heard: set[CellTrial | None] = set()
        try:
            for count, entry in enumerate(recording.entries(), 1):
                if isinstance(entry, Note):
                    self._take_note(entry)
                else:
                    heard.add(self._take_record(entry))
                if count % _CHECK_EVERY_RECORDS == 0:
                    self._flush(but=heard)
                    heard.clear()
                    on_progress()
            self._flush(but=set())
        except _UNREADABLE as error:
            raise UlschedError(
                f"{recording.path} holds a report that no agent would serve ({error}). "
                "Copy it again."
            ) from None
        if recording.defect:
            self.defects[recording.path.name] = recording.defect

    def _take_record(self, record: Record) -> CellTrial | None:
        self.started_ns, wall_s = self.started_ns or record.time_ns, record.time_ns / 1e9
        if pb.Reply.FromString(record.reply).status not in (pb.STATUS_GRANTS, pb.STATUS_DEFER):
            self.unserved += 1
            return None
        report, cell = pb.Report.FromString(record.report), self._connected.get(record.cell)
        if report.HasField("cell") and not (cell and cell.continues_with(report)):
            cell = self._connected[record.cell] = self._cell_for(report.cell, wall_s)
            cell.begin_recording(report, wall_s)
        if cell and report.subframe >= cell.next_subframe:  # or else it is a repeat
            cell.add(record.report, report, self._config, wall_s)
        return cell

    def _cell_for(self, settings: pb.Cell, wall_s: float) -> CellTrial:
        for cell in self._earlier:
            if cell.settings == settings and cell.timeline.last_s < wall_s:
                self._earlier.remove(cell)
                return cell
        self.cells.append(CellTrial(len(self.cells) + 1, settings, self._span, self._traces))
        for text in self.marks:
            self.cells[-1].timeline.mark(text)
        return self.cells[-1]

    def _take_note(self, note: Note) -> None:
        self._config = note.config or self._config
        if note.phone and (cell := self._connected.get(note.phone.cell)):
            cell.roster.name(note.phone.rnti, note.phone.name)
        if note.mark:
            self.marks.append(note.mark)
            for cell in self.cells:
                cell.timeline.mark(note.mark)

    def _flush(self, but: set[CellTrial | None]) -> None:
        for cell in self.cells:
            if cell not in but:
                cell.flush()
