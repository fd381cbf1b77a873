"""Writes a recording's grants.parquet: what the host issued, with the reasons of a replay."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from google.protobuf.message import DecodeError

from ulsched.agent import ulsched_pb2 as pb
from ulsched.results.result import TABLE_METADATA

_SCHEMA = pa.schema(
    [
        ("subframe", pa.int64()),
        *((name, pa.int32()) for name in ("cell", "rnti", "ue", "block_bytes")),
        *((name, pa.int8()) for name in ("first_prb", "prbs", "mcs")),
        ("retransmission", pa.bool_()),
        ("outcome", pa.string()),
        ("reason", pa.string()),
        ("worth", pa.float32()),
        ("sinr_db", pa.float32()),
    ],
    TABLE_METADATA,
)
_OUTCOMES: dict[int, str] = {pb.HARQ_DECODED: "decoded", pb.HARQ_UNUSED: "unused"}
_KEPT_SUBFRAMES = 4096  # longer than any handshake's HARQ span
_BATCH_ROWS = 50_000

_Row = dict[str, Any]


@dataclass
class _Cell:
    planned: dict[tuple[int, int], _Row] = field(default_factory=dict)  # by subframe and RNTI
    sent: dict[tuple[int, int], _Row] = field(default_factory=dict)  # each block's latest row


class GrantWriter:
    """Takes each exchange of a replay, in bounded memory. UEs are numbered as they are granted.

    A grant that the replay did not make too, as under other settings, has no reason.
    """

    def __init__(self, path: Path) -> None:
        self.ues: dict[tuple[int, int], int] = {}  # by cell, from 0, and RNTI
        self._writer = pq.ParquetWriter(path, _SCHEMA, compression="zstd")
        self._cells: dict[int, _Cell] = {}
        self._done: list[_Row] = []

    def add(self, number: int, frame: bytes, reply: pb.Reply) -> None:
        """Note a report of the recording's cell `number`, and the replay's reply to it."""
        try:
            report = pb.Report.FromString(frame)
        except DecodeError:
            return
        if reply.status == pb.STATUS_RESYNC:  # the agent has not checked its columns
            return
        cell = self._cells.setdefault(number, _Cell())
        self._note_applied(number - 1, cell, report)
        self._note_outcomes(cell, report)
        for at, rnti in enumerate(reply.grant_rnti):
            cell.planned[reply.subframe, rnti] = {
                "reason": pb.Reason.Name(reply.grant_reason[at]).removeprefix("REASON_").lower(),
                "worth": reply.grant_worth[at],
                "sinr_db": reply.grant_sinr_db[at],
            }
        self._retire(cell, report.subframe - _KEPT_SUBFRAMES)

    def close(self) -> None:
        """Write the rest."""
        for cell in self._cells.values():
            self._retire(cell, 1 << 62)
        self._flush()
        self._writer.close()

    def _note_applied(self, index: int, cell: _Cell, report: pb.Report) -> None:
        for at, rnti in enumerate(report.applied_rnti):
            subframe = report.subframe - report.applied_age[at]
            why = cell.planned.pop((subframe, rnti), {})
            cell.sent[subframe, rnti] = {
                "subframe": subframe,
                "cell": index,
                "rnti": rnti,
                "ue": self.ues.setdefault((index, rnti), len(self.ues)),
                "block_bytes": report.applied_block_bytes[at],
                "first_prb": report.applied_first_prb[at],
                "prbs": report.applied_prbs[at],
                "mcs": report.applied_mcs[at],
                "retransmission": False,
                "outcome": "pending",
                **(why if report.applied_origin[at] == pb.ORIGIN_AGENT else {"reason": "host"}),
            }

    def _note_outcomes(self, cell: _Cell, report: pb.Report) -> None:
        columns = report.harq_rnti, report.harq_grant_age, report.harq_outcome
        for rnti, age, outcome in zip(*columns, strict=True):
            key = report.subframe - age, rnti
            if (row := cell.sent.pop(key, None)) is None:
                continue
            self._done.append(row | {"outcome": _OUTCOMES.get(outcome, "failed")})
            if outcome == pb.HARQ_RETRYING:  # reports do not say whether the host moved it
                again = {"subframe": report.subframe, "retransmission": True}
                cell.sent[key] = (
                    row | again | {"reason": "retransmission", "worth": None, "sinr_db": None}
                )

    def _retire(self, cell: _Cell, before: int) -> None:
        while cell.planned and (key := next(iter(cell.planned)))[0] < before:
            del cell.planned[key]
        while cell.sent and (key := next(iter(cell.sent)))[0] < before:
            self._done.append(cell.sent.pop(key))
        if len(self._done) >= _BATCH_ROWS:
            self._flush()

    def _flush(self) -> None:
        self._writer.write_table(pa.Table.from_pylist(self._done, _SCHEMA).sort_by("subframe"))
        self._done = []
