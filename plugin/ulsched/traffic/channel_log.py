"""Reads a UE's path loss over time: a table of times and dB, or a drive test's RSRP."""

import logging
import math
from array import array
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ulsched.arrays import Bools, Floats
from ulsched.errors import UlschedError
from ulsched.textfiles import file_state, printable
from ulsched.traffic.sent import Numbering
from ulsched.traffic.table import TIME_UNITS_MS, Table, TimeColumn, number, plain_name
from ulsched.traffic.time_stamps import TimeStamps, spread_over_seconds

# A 40 W cell spreads its power over 1,200 subcarriers. SIB2 states a real cell's.
REFERENCE_DBM = 15
LOSS_LIMITS_DB = (30, 200)
OUTAGE_DB = LOSS_LIMITS_DB[1]

# The plain names of columns. Of several for one thing, the first counts.
_CLOCKS = ("timestamp", "datetime", "devicetime", "time")
_LOSSES = ("pathlossdb", "pathloss", "lossdb", "pldb")
_RSRPS = ("rsrp", "rsrpdbm", "ltersrp", "level", "leveldbm")  # G-NetTrack calls it Level
_VAGUE_LOSSES = ("loss", "db", "pl")
_NETWORKS = ("networkmode", "networktech", "networktype", "nettype", "technology", "tech", "rat")
_SERVING = ("servingcell", "serving", "isserving", "isservingcell", "registered", "isregistered")
_UES = ("ue", "ueid", "imsi", "imei", "phone", "device", "deviceid", "deviceserialnumber")
_CELLS = ("pci", "cellid", "cell", "cid", "eci", "node", "earfcn", "rnti", "sim", "operatorname")
_SRSUE_METRICS = {"cc", "earfcn", "pl"}

_NOT_SERVING = {"false", "no", "n", "f", "0", "00", "falsch", "faux", "falso"}
_NO_VALUE = {"", "-", "--", "\u2212", "\u2013", "n/a", "#n/a", "na", "nan", "null", "none"}
_RSRP_LIMITS_DBM = (-156, -31)  # TS 36.133. For no value, apps also write -200 or 2147483647.
_EPOCH_MS = 1e11  # three years: a time beyond it counts from 1970
_SAME_SCAN_MS = 500  # a row of another network this near to one of LTE is a second radio's

_log = logging.getLogger(__name__)


class Route(NamedTuple):
    """Path loss at some times, in order. It is linear between them, and level beyond."""

    time_ms: Floats
    loss_db: Floats


class _Header(NamedTuple):
    names: list[str]
    time: int
    value: int
    network: int | None
    serving: int | None
    is_srsue: bool

    @property
    def is_rsrp(self) -> bool:
        return self.names[self.value] in _RSRPS


def read_channel_log(
    path: Path, reference_dbm: float | None = None, where: Mapping[str, object] | None = None
) -> Route:
    """Return one UE's loss to its serving cell, from the rows whose columns are as in `where`.

    Path loss is `reference_dbm` less RSRP, and OUTAGE_DB off LTE. Clock times count from the first
    row on LTE. A file is parsed once.
    """
    return _read(path, file_state(path), reference_dbm, tuple((where or {}).items()))


@lru_cache(maxsize=32)
def _read(
    path: Path, _state: object, reference_dbm: float | None, where: tuple[tuple[str, object], ...]
) -> Route:
    table = Table(path)
    header = _find_header(table)
    if reference_dbm is not None and not header.is_rsrp:
        raise UlschedError(f"{path} holds path loss, not RSRP. Remove reference_dbm.")
    time_ms, value = _columns(table, header, _wanted_cells(table, header, dict(where)))
    counts = _without_second_radio(time_ms, np.isnan(value))
    time_ms, value = time_ms[counts], value[counts]
    if len(time_ms) > 1 and time_ms[0] == time_ms[-1]:
        raise UlschedError(f"{path}: all rows have one time. Give times, with enough digits.")
    _refuse_zigzag(path, time_ms, value)
    is_clock = header.names[header.time] in _CLOCKS
    if is_clock or header.is_srsue or time_ms[0] > _EPOCH_MS:
        time_ms -= time_ms[0]
    if is_clock:
        time_ms = spread_over_seconds(time_ms)
    if header.is_rsrp:
        value = (REFERENCE_DBM if reference_dbm is None else reference_dbm) - value
    return _with_outages(path, time_ms, value)


def _find_header(table: Table) -> _Header:
    for names in table.headings():
        is_srsue = set(names) >= _SRSUE_METRICS
        values = ("pl",) if is_srsue else (*_LOSSES, *_RSRPS, *_VAGUE_LOSSES)
        time, value, network, serving = (
            next((names.index(name) for name in wanted if name in names), None)
            for wanted in ((*TIME_UNITS_MS, *_CLOCKS), values, _NETWORKS, _SERVING)
        )
        if time is not None and value is not None:
            if is_srsue and names[time] == "time":
                names[time] = "timems"
            return _Header(names, time, value, network, serving, is_srsue)
    raise table.error(
        "found no header. Start the table with time_s,path_loss_db, or with Timestamp,RSRP for a "
        "drive test.",
        line=1,
    )


def _wanted_cells(table: Table, header: _Header, where: dict[str, object]) -> dict[int, str]:
    """Return, by column, the text that a row must have."""
    wanted = {header.names.index("cc"): "0"} if header.is_srsue else {}  # the primary carrier
    for name, value in where.items():
        if plain_name(name) not in header.names:
            raise table.error(f"there is no column {name!r}. Correct the name in `where`.")
        wanted[header.names.index(plain_name(name))] = _plain(str(value))
    return wanted


def _plain(cell: str) -> str:
    return cell.strip().lower().removesuffix(".0")  # as data frames save whole numbers


def _columns(table: Table, header: _Header, wanted: dict[int, str]) -> tuple[Floats, Floats]:
    """Return the times, in order, and the values of the rows that count. Off LTE that is NaN."""
    unit_ms = TIME_UNITS_MS.get(header.names[header.time])
    numbers, stamps, sources = TimeColumn(table), TimeStamps(table), _Sources(header)
    times_ms, values, lines = array("d"), array("d"), array("q")
    for row in table.rows(len(header.names)):
        if wanted and any(_plain(row[column]) != text for column, text in wanted.items()):
            continue
        if (value := _value(table, header, row)) is None:
            continue
        if unit_ms:
            times_ms.append(unit_ms * numbers.read(row[header.time]))
        else:
            stamps.add(row[header.time])
        if not math.isnan(value):
            sources.add(row)
        values.append(value)
        lines.append(table.line)
    if np.isnan(values).all():
        what = "an RSRP in dBm, on LTE" if header.is_rsrp else "a path loss"
        fix = "Check that it is the right file" + (", and check `where`" if wanted else "")
        raise UlschedError(f"{table.path} has no row with {what}. {fix}.")
    numbers.check_mark()
    sources.refuse_several(table.path)
    time_ms = np.frombuffer(times_ms) if unit_ms else stamps.elapsed_ms()
    if len(back := np.flatnonzero(~(np.diff(time_ms) >= 0))):
        raise table.error(
            "the time goes back. Keep one UE's rows, in order, with times and not the gaps between "
            "them.",
            lines[back[0] + 1],
        )
    return time_ms, np.frombuffer(values)


def _value(table: Table, header: _Header, row: list[str]) -> float | None:
    """Return NaN off LTE, and None for a neighbour cell or a row without a value."""
    if header.serving is not None and plain_name(row[header.serving]) in _NOT_SERVING:
        return None
    if header.network is not None:
        network = plain_name(row[header.network])
        if "lte" not in network and "4g" not in network:
            is_heading = network in _NETWORKS  # of a log that was resumed
            return math.nan if row[header.network].strip() and not is_heading else None
    text, is_rsrp = row[header.value].strip(), header.is_rsrp
    value, (low, high) = number(text), _RSRP_LIMITS_DBM if is_rsrp else LOSS_LIMITS_DB
    if low <= value <= high:
        return value
    is_unmeasured = math.isfinite(value) if is_rsrp else header.is_srsue and value == 0
    if is_unmeasured or text.lower() in _NO_VALUE:
        return None
    name, unit = ("RSRP", "dBm") if is_rsrp else ("path loss", "dB")
    raise table.error(
        f"the {name} is {text[:60]!r}. Give a plain number from {low} to {high} ({unit}), or "
        "leave it empty."
    )


class _Sources:
    """Follows the columns that say which UE or cell a row is of."""

    def __init__(self, header: _Header) -> None:
        self._columns = [
            (column, name, Numbering(), array("i"))
            for column, name in enumerate(header.names)
            if name in _UES or name in _CELLS
        ]

    def add(self, row: list[str]) -> None:
        for column, _, texts, numbers in self._columns:
            if text := row[column].strip():
                numbers.append(texts[text])

    def refuse_several(self, path: Path) -> None:
        """One UE's cell may change, and change back, but not with every other row."""
        for _, name, texts, numbers in self._columns:
            changes = np.count_nonzero(np.diff(numbers))
            takes_turns = changes > len(texts) and 2 * changes >= len(numbers) - 1
            if takes_turns or (name in _UES and changes):
                first, second, *_ = (printable(text[:40]) for text in texts)
                raise UlschedError(
                    f"{path} mixes the rows of several UEs or cells: its column {name} has "
                    f"{first} and {second}. Choose one in the scenario, beside the file's name: "
                    f'where = {{ {name} = "{first}" }}.'
                )


def _refuse_zigzag(path: Path, time_ms: Floats, value: Floats) -> None:
    """Whatever its columns are called, each time of a mixed log has a row for each source."""
    _, counts = np.unique(time_ms, return_counts=True)
    if len(counts) < 3 or counts.min() < 2 or counts.min() != counts.max():
        return
    by_time = value.reshape(len(counts), -1)
    if abs(np.diff(by_time, axis=1)).mean() > 4 * abs(np.diff(by_time, axis=0)).mean():
        raise UlschedError(
            f"{path} has {counts[0]} rows for each time, which zigzag like those of several UEs or "
            "cells. Choose one in the scenario, beside the file's name: "
            'where = { COLUMN = "VALUE" }.'
        )


def _without_second_radio(time_ms: Floats, is_off: Bools) -> Bools:
    """Return the rows that count: those on LTE, and later ones with none of those near."""
    on_ms = np.r_[-np.inf, time_ms[~is_off], np.inf]
    after = np.searchsorted(on_ms, time_ms)
    nearest_ms = np.minimum(time_ms - on_ms[after - 1], on_ms[after] - time_ms)
    counts: Bools = ~is_off | ((nearest_ms > _SAME_SCAN_MS) & (time_ms > on_ms[1]))
    return counts


def _with_outages(path: Path, time_ms: Floats, loss_db: Floats) -> Route:
    """An outage is a step, from its first row until the next row on LTE."""
    is_off = np.isnan(loss_db)
    if is_off.any():
        _log.warning(
            f"{path} has {is_off.sum():,} of {len(is_off):,} rows off LTE, which count as outages."
        )
    loss_db = np.where(is_off, OUTAGE_DB, loss_db)
    steps = np.flatnonzero(is_off[1:] != is_off[:-1]) + 1
    return Route(
        np.insert(time_ms, steps, time_ms[steps]), np.insert(loss_db, steps, loss_db[steps - 1])
    )
