"""Reads a UE's path loss over time: a table of times and dB, or a drive test's RSRP.

Rows pass in batches, so that a long file takes little more memory than its numbers.
"""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Floats, Ints
from ulsched.errors import UlschedError
from ulsched.textfiles import file_state, text_lines
from ulsched.traffic.columns import (
    TIME_UNITS_MS,
    TITLE_LINES,
    Place,
    TimeColumn,
    heading_rows,
    numbers,
    plain_name,
)
from ulsched.traffic.sent import Numbering
from ulsched.traffic.time_of_day import in_sequence_ms, time_of_day_ms

# A 40 W cell spreads its power over 1,200 subcarriers. SIB2 states a real cell's.
REFERENCE_DBM = 15
LOSS_LIMITS_DB = (30, 200)

_CLOCKS = ("timestamp", "datetime", "devicetime", "time")
_LOSSES = ("pathlossdb", "pathloss", "lossdb", "loss", "pldb", "db")
_RSRPS = ("rsrp", "rsrpdbm", "ltersrp", "level", "leveldbm")  # G-NetTrack calls it Level
_NETWORKS = ("networkmode", "networktech", "networktype", "nettype", "technology", "tech", "rat")
_NO_VALUE = {"", "-", "--", "\u2212", "\u2013", "n/a", "#n/a", "na", "nan", "null", "none"}
_RSRP_LIMITS_DBM = (-156, -31)  # TS 36.133. For no value, apps also write -200 or 2147483647.
_BATCH_ROWS = 10_000
_EPOCH_MS = 1e11  # three years: a time beyond it counts from 1970


class Route(NamedTuple):
    """Path loss at some times, in order. It is linear between them, and level beyond."""

    time_ms: Floats
    loss_db: Floats


class _Header(NamedTuple):
    line: int
    delimiter: str
    width: int
    columns: list[int]  # of the time, the value, and perhaps the network
    unit_ms: float | None  # None for a time of day
    is_rsrp: bool


class _Batch(NamedTuple):
    times: list[str]
    values: list[str]
    lines: list[int]


def read_channel_log(path: Path, reference_dbm: float | None = None) -> Route:
    """Return the rows that have a value, and are on LTE. A file is parsed once.

    Path loss is `reference_dbm` less RSRP. Clock times count from the first of those rows.
    """
    return _read(path, file_state(path), reference_dbm)


@lru_cache(maxsize=32)
def _read(path: Path, _state: object, reference_dbm: float | None) -> Route:
    with text_lines(path) as lines:
        top = list(islice(lines, TITLE_LINES))
        header = _find_header(path, top)
        time_ms, value, line = _columns(path, chain(top[header.line :], lines), header)
    if len(time_ms) == 0:
        wanted = "an RSRP in dBm, on LTE" if header.is_rsrp else "a path loss"
        raise UlschedError(f"{path} has no row with {wanted}. Check that it is the right file.")
    if len(time_ms) > 1 and time_ms.min() == time_ms.max():
        raise UlschedError(f"{path}: all rows have one time. Give times, with enough digits.")
    if header.unit_ms is None:
        time_ms = in_sequence_ms(time_ms)
    if len(back := np.flatnonzero(time_ms[1:] < time_ms[:-1])):
        raise UlschedError(
            f"{path}, line {line[back[0] + 1]}: the time goes back. Keep one UE's rows, in order, "
            "with times and not the gaps between them."
        )
    if header.unit_ms is None or time_ms[0] > _EPOCH_MS:
        time_ms -= time_ms[0]
    if header.is_rsrp:
        value = (REFERENCE_DBM if reference_dbm is None else reference_dbm) - value
    elif reference_dbm is not None:
        raise UlschedError(f"{path} holds path loss, not RSRP. Remove reference_dbm.")
    return Route(time_ms, value)


def _find_header(path: Path, lines: list[str]) -> _Header:
    for number, line in enumerate(lines, 1):
        for delimiter, names in heading_rows(line):
            time, value, network = (
                next((name for name in wanted if name in names), None)
                for wanted in ((*TIME_UNITS_MS, *_CLOCKS), _LOSSES + _RSRPS, _NETWORKS)
            )
            if time and value:
                columns = [names.index(name) for name in (time, value, network) if name]
                unit_ms = TIME_UNITS_MS.get(time)
                return _Header(number, delimiter, len(names), columns, unit_ms, value in _RSRPS)
    raise UlschedError(
        f"{path}, line 1: found no header. Start the table with time_s,path_loss_db, or with "
        "Timestamp,RSRP for a drive test."
    )


def _columns(path: Path, lines: Iterable[str], header: _Header) -> tuple[Floats, Floats, Ints]:
    """Return the time, value and line of each row that counts."""
    times_ms, values, line_numbers = array("d"), array("d"), array("q")
    clock = TimeColumn(may_group_digits=header.delimiter != ",")
    for time_texts, value_texts, at in _batches(path, lines, header):

        def place(index: int, at: list[int] = at) -> str:
            return f"{path}, line {at[index]}"

        value = _values(value_texts, header, place)
        if header.unit_ms is None:
            time_ms = time_of_day_ms(time_texts, place)
        else:
            time_ms = clock.read(time_texts, place) * header.unit_ms
        counts = ~np.isnan(value)
        for kept, column in ((times_ms, time_ms), (values, value), (line_numbers, np.array(at))):
            kept.frombytes(column[counts].tobytes())
    clock.check_marks()
    return np.frombuffer(times_ms), np.frombuffer(values), np.frombuffer(line_numbers, np.int64)


def _batches(path: Path, lines: Iterable[str], header: _Header) -> Iterator[_Batch]:
    """Yield the rows on LTE. A row may end early."""
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    width, (time, value, *network) = header.width, header.columns
    is_lte = lru_cache(lambda name: re.search("lte|4g", plain_name(name)))
    times, values, at = batch = _Batch([], [], [])
    try:
        for row in reader:
            if len(row) != width:
                if any(row[width:]) and not row[0].startswith("# "):
                    raise csv.Error(
                        "more values than the header has columns. With decimal commas, separate "
                        "the columns with semicolons"
                    )
                row += [""] * width
            if (network and not is_lte(row[network[0]])) or not row[value] or row[0][:2] == "# ":
                continue
            times.append(row[time])
            values.append(row[value])
            at.append(header.line + reader.line_num)
            if len(at) == _BATCH_ROWS:
                yield batch
                times, values, at = batch = _Batch([], [], [])
    except csv.Error as error:
        raise UlschedError(f"{path}, line {header.line + reader.line_num}: {error}.") from None
    if at:
        yield batch


def _values(texts: list[str], header: _Header, place: Place) -> Floats:
    """Return NaN where a row has none."""
    low, high = _RSRP_LIMITS_DBM if header.is_rsrp else LOSS_LIMITS_DB
    with suppress(ValueError):
        plain = np.fromiter(map(float, texts), float, len(texts))
        if low <= plain.min() and plain.max() <= high:
            return plain
    distinct = Numbering()
    codes = np.fromiter(map(distinct.__getitem__, texts), np.intp, len(texts))
    names = list(distinct)
    values = numbers([text.replace(",", ".").replace("\u2212", "-") for text in names])
    for index in np.flatnonzero(~((values >= low) & (values <= high))).tolist():
        text = names[index].strip().removesuffix("\x1a")
        if text.lower() not in _NO_VALUE and not (header.is_rsrp and np.isfinite(values[index])):
            name, unit = ("RSRP", "dBm") if header.is_rsrp else ("path loss", "dB")
            raise UlschedError(
                f"{place(texts.index(names[index]))}: the {name} is {text[:60]!r}. Give a plain "
                f"number from {low} to {high} ({unit}), or leave it empty."
            )
        values[index] = np.nan
    return values[codes]
