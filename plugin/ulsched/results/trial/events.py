"""Turns a run of one cell's reports into tables of events, with absolute times."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.agent import ulsched_pb2 as pb
from ulsched.arrays import Ints
from ulsched.lte.bsr import LCGS
from ulsched.results.columns import Rows

# The fields of a report that count something for the whole cell.
COUNTERS = ("secondary_bytes", "marked_packets", "dropped_packets")
_counters_of = attrgetter(*COUNTERS)

# `at` is the cell's time, and `ue` a UE's place in its cell's list.
_WHO = [("at", "i8"), ("ue", "i4")]
_TYPES = {
    "sr": np.dtype(_WHO),
    "bsr": np.dtype([*_WHO, ("index", "i1", LCGS)]),
    "sinr": np.dtype([*_WHO, ("sent_prbs", "i1"), ("db", "f4")]),
    "applied": np.dtype([*_WHO, ("prbs", "i4"), ("block_bytes", "i4"), ("origin", "i4")]),
    # One row for each transmission. `at` is its block's first grant.
    "harq": np.dtype([*_WHO, ("heard", "i8"), ("outcome", "i1"), ("lcg_bytes", "i4", LCGS)]),
}
_RANGES = {
    "rnti": (1, 65535),
    "age": (0, 1 << 30),
    "index": (-1, 63),
    "sent_prbs": (1, pb.LIMIT_PRBS),
    "prbs": (1, pb.LIMIT_PRBS),
    "db": (-1000, 1000),
    "block_bytes": (0, 1 << 20),
    "origin": (0, 1 << 30),
    "outcome": (0, pb.HARQ_UNUSED),
    "lcg_bytes": (-1, 1 << 20),
}


class Events(NamedTuple):
    """What the eNB saw, one table for each kind."""

    sr: Rows
    bsr: Rows
    sinr: Rows
    applied: Rows
    harq: Rows


class Heads(NamedTuple):
    """What each report says beside its events."""

    at: Ints
    verdict: Ints
    lead: Ints
    counters: Ints  # a column for each of COUNTERS


def joined(parts: Sequence[Events]) -> Events:
    """Return the events of all parts."""
    return Events(
        *(
            np.concatenate([np.zeros(0, _TYPES[name]), *(getattr(part, name) for part in parts)])
            for name in Events._fields
        )
    )


class Batch:
    """Collects reports, between which no UE comes or goes.

    Protobuf reads joined messages as one with joined columns, which is far quicker than taking
    each report's columns apart.
    """

    def __init__(self) -> None:
        self.frames: list[bytes] = []
        self._heads: list[tuple[int, ...]] = []

    def add(self, frame: bytes, report: pb.Report, now: int) -> None:
        """Add a report, given both as bytes and parsed, and the cell's time."""
        self.frames.append(frame)
        self._heads.append(
            (
                now,
                report.previous_verdict,
                report.ahead_subframes,
                *_counters_of(report),
                len(report.sr_rnti),
                len(report.bsr_rnti),
                len(report.sinr_rnti),
                len(report.applied_rnti),
                len(report.harq_rnti),
            )
        )

    def read(self, ue_of_rnti: Ints) -> tuple[Heads, Events]:
        """Return the reports' heads, and the events of known UEs.

        A column that no agent would have served raises ValueError.
        """
        whole = pb.Report.FromString(b"".join(self.frames))
        columns = np.array(self._heads, np.int64).T
        (at, verdict, lead), counters, counts = np.split(columns, [3, 3 + len(COUNTERS)])
        heads = Heads(at, verdict, lead, counters.T)
        tables = []
        for name, count in zip(Events._fields, counts, strict=True):
            now = np.repeat(heads.at, count)
            rows = np.zeros(len(now), _TYPES[name])
            age = "harq_grant_age" if name == "harq" else f"{name}_age"
            rows["at"] = now - _column(whole, age, "age", now.shape)
            rows["ue"] = ue_of_rnti[_column(whole, f"{name}_rnti", "rnti", now.shape)]
            for key in (rows.dtype.names or ())[len(_WHO) :]:
                shape = rows[key].shape
                rows[key] = now if key == "heard" else _column(whole, f"{name}_{key}", key, shape)
            tables.append(rows[rows["ue"] >= 0])
        return heads, Events(*tables)


def _column(report: pb.Report, field: str, kind: str, shape: tuple[int, ...]) -> np.ndarray:
    values: NDArray[Any] = np.array(
        getattr(report, field)[:], np.float32 if kind == "db" else np.int64
    )
    low, high = _RANGES[kind]
    if values.size != np.prod(shape) or not ((low <= values) & (values <= high)).all():
        raise ValueError(f"{field} has a wrong length or value")
    return values.reshape(shape)
