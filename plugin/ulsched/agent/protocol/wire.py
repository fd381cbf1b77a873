"""Reads a Report's columns and writes a Reply, in kernels.

A column is an array on the wire, so finding and checking all of them here takes less time than
the protobuf library needs to hand Python one. The library still reads the rare nested messages.
Nothing past `scan_report` and `check_report` has to doubt a length, an index or a float.
"""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulsched.agent import ulsched_pb2 as pb
from ulsched.arrays import Ints, int64, zeros
from ulsched.compile.kernels import kernel
from ulsched.lte.bsr import LCGS
from ulsched.records import Table, new_table

Bytes = NDArray[np.uint8]


def field_numbers(message: type[pb.Report] | type[pb.Reply]) -> Any:
    """Return a message's field numbers as attributes that a kernel can read."""
    numbers = {field.name: field.number for field in message.DESCRIPTOR.fields}
    return namedtuple(f"{message.__name__}Fields", numbers)(**numbers)


FIELD = field_numbers(pb.Report)
_FIELDS = max(FIELD) + 1

# Results of the checks. A positive one is the number of the field at fault.
SOUND, MALFORMED, IRREGULAR = 0, -1, -2
TOO_LONG, OTHER_VERSION, OUT_OF_SEQUENCE, BACKWARDS, SNAPSHOT, CHANGES_UES = range(-3, -9, -1)

_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5
_LAST_SUBFRAME = 1 << 39  # 17 years
_LARGE = 1 << 30
_LARGEST_DB = 1000


class _Rule:
    """What a field of a report may hold."""

    column: bool
    table: int
    per_row: int
    low: int
    high: int
    is_float: bool


_RANGES = {  # by the end of a column's name; the first that matches applies
    "rnti": (1, 65535),
    "age": (0, _LARGE),
    "first_prb": (0, pb.LIMIT_PRBS - 1),
    "prbs": (1, pb.LIMIT_PRBS),
    "bsr_index": (-1, 63),
    "outcome": (0, pb.HARQ_UNUSED),
    "lcg_bytes": (-1, 1 << 20),
    "block_bytes": (0, 1 << 20),
    "bytes": (0, _LARGE),
    "mcs": (0, 28),
    "lcg": (0, LCGS - 1),
    "db": (-_LARGEST_DB, _LARGEST_DB),
    "origin": (0, _LARGE),  # later versions may add to these two
    "reason": (0, _LARGE),
}


def _rules() -> Table[_Rule]:
    rules = new_table(_Rule, _FIELDS)
    table = 0
    for field in pb.Report.DESCRIPTOR.fields:
        if field.type in (field.TYPE_SFIXED32, field.TYPE_FLOAT):
            if field.name.endswith("rnti") or field.name == "free_first_prb":
                table = field.number
            per_row = LCGS if field.name in ("bsr_index", "harq_lcg_bytes") else 1
            low, high = next(span for end, span in _RANGES.items() if field.name.endswith(end))
            rules[field.number] = True, table, per_row, low, high, field.type == field.TYPE_FLOAT
    return rules


_RULES = _rules()


class Columns(NamedTuple):
    """The latest report, by field number."""

    count: Ints  # type: ignore[assignment]  # entries of a column, or a scalar's value
    start: Ints  # of a column in `ints` or `floats`
    ints: NDArray[np.int32]
    floats: NDArray[np.float32]  # these two are the same memory
    words: NDArray[np.uint32]


def new_columns() -> Columns:
    """Return room for the largest report. Memory is only touched as it is used."""
    ints = zeros(pb.LIMIT_FRAME_BYTES // 4, np.int32)
    count, start = np.zeros((2, _FIELDS), np.int64)
    return Columns(count, start, ints, ints.view(np.float32), ints.view(np.uint32))


def explain(fault: int) -> str:
    """Return what a check's result means."""
    if fault == TOO_LONG:
        return f"a report may have at most {pb.LIMIT_FRAME_BYTES} bytes"
    if fault == BACKWARDS:
        return "Report.subframe must grow with every report"
    if fault < 0:
        return "the message is not a Report"
    name = pb.Report.DESCRIPTOR.fields_by_number[fault].name
    if not _RULES[fault].column:
        return f"{name} is out of range"
    return (
        f"{name} has a value out of range, more than {pb.LIMIT_ROWS} rows, or a length that does "
        "not match its table"
    )


@kernel
def value(report: Columns, field: int, row: int) -> int:
    """Return one entry of an integer column."""
    return int64(report.ints[report.start[field] + row])


@kernel
def real(report: Columns, field: int, row: int) -> float:
    """Return one entry of a float column."""
    return np.float64(report.floats[report.start[field] + row])


@kernel
def _read_varint(frame: bytes, at: int) -> tuple[int, int]:
    """Return the number and the position after it, which is past the frame if it is cut short."""
    number = 0
    for shift in range(0, 70, 7):
        if at >= len(frame):
            break
        byte = int64(frame[at])
        number |= (byte & 127) << shift
        at += 1
        if byte < 128:
            return number, at
    return 0, len(frame) + 1


@kernel
def scan_report(report: Columns, frame: bytes) -> int:
    """Copy the frame's columns and scalars, and count its nested messages.

    Protobuf also allows a column unpacked or in parts. That gives IRREGULAR: encode it afresh.
    """
    report.count[:] = 0
    at = used = 0
    while at < len(frame):
        tag, at = _read_varint(frame, at)
        field, kind, size, number = tag >> 3, tag & 7, 0, 0
        if kind == _VARINT:
            number, at = _read_varint(frame, at)
        elif kind == _DELIMITED:
            size, at = _read_varint(frame, at)
        else:
            size = 8 if kind == _FIXED64 else 4 if kind == _FIXED32 else -1
        if field <= 0 or size < 0 or size > len(frame) - at:
            return MALFORMED
        if field >= _FIELDS:
            pass
        elif _RULES[field].column:
            if kind != _DELIMITED or report.count[field] > 0:
                return IRREGULAR
            if size % 4 != 0 or used + size // 4 > len(report.ints):
                return MALFORMED
            report.start[field], report.count[field] = used, size // 4
            for byte in range(at, at + size, 4):
                low = frame[byte] | frame[byte + 1] << 8
                report.words[used] = low | frame[byte + 2] << 16 | frame[byte + 3] << 24
                used += 1
        elif field == FIELD.cell or field == FIELD.ues:
            report.count[field] += kind == _DELIMITED
        elif kind == _VARINT:
            report.count[field] = number
        at += size
    return SOUND


@kernel
def check_report(report: Columns, prbs: int) -> int:
    """Check every length and value against the schema and a band of this many PRBs."""
    if not 0 <= report.count[FIELD.subframe] <= _LAST_SUBFRAME:
        return FIELD.subframe
    if report.count[FIELD.max_grants] < 0:
        return FIELD.max_grants
    for field in range(_FIELDS):
        rule, count, start = _RULES[field], report.count[field], report.start[field]
        if not rule.column:
            continue
        rows = report.count[rule.table]
        if rows > pb.LIMIT_ROWS or count != rows * rule.per_row:
            return field
        for at in range(start, start + count):
            entry = np.float64(report.floats[at]) if rule.is_float else float(report.ints[at])
            if not rule.low <= entry <= rule.high:
                return field
    for field in (FIELD.free_first_prb, FIELD.sinr_first_prb, FIELD.applied_first_prb):
        for row in range(report.count[field]):  # each is followed by its width
            if value(report, field, row) + value(report, field + 1, row) > prbs:
                return field + 1
    return SOUND


@kernel
def accept(report: Columns, frame: bytes, sequence: int, subframe: int, prbs: int) -> int:
    """Read a frame that should follow this sequence and subframe; `prbs` is 0 if out of step.

    SOUND and CHANGES_UES can be served, and so can SNAPSHOT once `check_report` knows its band.
    """
    header = report.count
    if len(frame) > pb.LIMIT_FRAME_BYTES:
        header[:] = 0
        return TOO_LONG
    fault = scan_report(report, frame)
    if fault != SOUND:
        return fault
    if header[FIELD.version] != pb.VERSION_1:
        return OTHER_VERSION
    if header[FIELD.cell] > 0:
        return SNAPSHOT
    if prbs == 0 or header[FIELD.sequence] != sequence + 1:
        return OUT_OF_SEQUENCE
    if header[FIELD.subframe] <= subframe:
        return BACKWARDS
    fault = check_report(report, prbs)
    if fault != SOUND:
        return fault
    return CHANGES_UES if header[FIELD.ues] + header[FIELD.released_rnti] > 0 else SOUND


@kernel
def write_varint(out: Bytes, at: int, number: int) -> int:
    """Write a number as unsigned, and return the position after it."""
    rest = np.uint64(number)
    while rest >= np.uint64(128):
        out[at] = (rest & np.uint64(127)) | np.uint64(128)
        rest >>= np.uint64(7)
        at += 1
    out[at] = rest
    return at + 1


@kernel
def write_scalar(out: Bytes, at: int, field: int, number: int) -> int:
    """Write an integer field, and return the position after it."""
    if number == 0:
        return at
    return write_varint(out, write_varint(out, at, field << 3 | _VARINT), number)


@kernel
def write_column(out: Bytes, at: int, field: int, entries: NDArray[np.int32], count: int) -> int:
    """Write the first `count` entries as a packed column, and return the position after it."""
    if count == 0:
        return at
    at = write_varint(out, write_varint(out, at, field << 3 | _DELIMITED), 4 * count)
    for index in range(count):
        for shift in range(0, 32, 8):
            out[at] = entries[index] >> shift & 255
            at += 1
    return at
