"""Reads a packet trace from CSV, as programs and spreadsheets save it."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.errors import UlschedError
from ulsched.textfiles import read_text
from ulsched.traffic.models import Packets

# Headers, in lower case and without punctuation, and for times the milliseconds in their unit.
_TIME_HEADERS = {"times": 1e3, "timeseconds": 1e3, "timems": 1.0, "timeus": 1e-3}
_SIZE_HEADERS = ("bytes", "sizebytes", "lengthbytes", "size", "length")
_MAX_PACKET_BYTES = 10_000_000
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    time_column: int
    size_column: int


class _Cell(NamedTuple):
    place: str
    text: str


def read_packet_trace(path: Path) -> Packets:
    """Return the packets of a CSV file with a time column and a size column, sorted by time."""
    lines = read_text(path).split("\n")
    header = _find_header(path, lines)
    times, sizes = _cells(path, lines, header)
    if not times:
        raise UlschedError(f"{path} has no packets below its header. Add a row for each.")
    unit_ms = _TIME_HEADERS[header.names[header.time_column]]
    arrival_ms = np.array(_times(times, header.delimiter)) * unit_ms
    size_bytes = np.array([_size(cell) for cell in sizes])
    order = np.argsort(arrival_ms, kind="stable")
    return Packets(arrival_ms[order], size_bytes[order])


def _find_header(path: Path, lines: list[str]) -> _Header:
    """Return the first row that names both columns. Rows above it are a title."""
    for number, line in enumerate(lines[:50], 1):
        for delimiter in ",;\t|":
            row = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            names = [re.sub(r"[^a-z0-9]", "", re.sub("[µμ]", "u", name.lower())) for name in row]
            times = [column for column, name in enumerate(names) if name in _TIME_HEADERS]
            sizes = [column for column, name in enumerate(names) if name in _SIZE_HEADERS]
            if len(times) == len(sizes) == 1:
                return _Header(number, delimiter, names, times[0], sizes[0])
            if times and sizes:
                raise UlschedError(
                    f"{path}, line {number}: several columns give a time or a size. "
                    "Keep one of each."
                )
            if sizes and "time" in names:
                raise UlschedError(
                    f"{path}, line {number}: the time column has no unit. "
                    "Name it time_s, time_ms or time_us."
                )
    raise UlschedError(
        f"{path}, line 1: found no header. Start the table with time_s,bytes or time_ms,bytes."
    )


def _cells(path: Path, lines: list[str], header: _Header) -> tuple[list[_Cell], list[_Cell]]:
    times, sizes = [], []
    rows = csv.reader(lines[header.line :], delimiter=header.delimiter, skipinitialspace=True)
    try:
        for raw in rows:
            row, place = (
                [cell.strip() for cell in raw],
                f"{path}, line {header.line + rows.line_num}",
            )
            if not any(row) or row[0].startswith("# "):  # a spreadsheet's #N/A is no comment
                continue
            if any(row[len(header.names) :]):
                raise UlschedError(
                    f"{place}: more values than the header has columns. "
                    "With decimal commas, separate the columns with semicolons."
                )
            row += [""] * len(header.names)
            times.append(_Cell(place, row[header.time_column]))
            sizes.append(_Cell(place, row[header.size_column]))
    except csv.Error as error:
        raise UlschedError(f"{path}, line {header.line + rows.line_num}: {error}.") from None
    return times, sizes


def _times(cells: list[_Cell], delimiter: str) -> list[float]:
    """Read a column of times, whose one decimal mark its values must settle."""
    marked = [cell for cell in cells if re.search("[.,]", cell.text)]
    telling = [cell for cell in marked if not _GROUPED.fullmatch(cell.text)]
    has_comma = any("," in cell.text for cell in marked)
    if marked and not telling and (has_comma or delimiter != ","):
        raise UlschedError(
            f"{marked[0].place}: {marked[0].text} could have a decimal mark or a thousands "
            "separator. Write one more decimal, or no separator."
        )
    mark = "," if telling and "," in telling[0].text else "."
    times = []
    for cell in cells:
        has_other_mark = ("." if mark == "," else ",") in cell.text
        time = math.nan if has_other_mark else _number(cell.text.replace(",", "."))
        if not 0 <= time < math.inf:
            raise UlschedError(
                f"{cell.place}: the time is {cell.text!r}. Give a number from 0 up, with one "
                "decimal mark throughout and no thousands separator."
            )
        times.append(time)
    return times


def _size(cell: _Cell) -> float:
    size = math.nan if _GROUPED.fullmatch(cell.text) else _number(cell.text.replace(",", "."))
    if not (1 <= size <= _MAX_PACKET_BYTES and size.is_integer()):
        raise UlschedError(
            f"{cell.place}: the size is {cell.text!r}. Give a whole number of bytes from 1 to "
            f"{_MAX_PACKET_BYTES}, with no thousands separator."
        )
    return size


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
