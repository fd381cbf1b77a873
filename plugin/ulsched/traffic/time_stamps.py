"""Reads the time stamps of logs: dates with times, times of day, or times since 1970."""

import math
import re
from array import array
from datetime import datetime
from functools import lru_cache

import numpy as np
from dateutil import parser

from ulsched.arrays import Floats
from ulsched.traffic.table import Table, number

_DAY_MS = 86_400_000
# dateutil reads all but the seconds, and so each minute only once. G-NetTrack writes 10.15.00.
_STAMP = re.compile(
    r"(?:(?P<date>.{1,60})[\s_T])?(?P<hour>\d\d?)(?P<mark>[:.])(?P<minute>\d\d)(?P=mark)"
    r"(?P<second>[0-6]\d(?:[.,]\d+)?)(?P<rest>\s*(?:[AP]M)?\s*(?:Z|UTC|[+-]\d\d:?\d*)?)",
    re.IGNORECASE,
)
_SINCE_1970 = re.compile(r"([12]\d{9})((?:\d{3}){0,3})(?:[.,](\d*))?")  # in s, ms, µs or ns
_DATE_ORDERS = ((False, False), (True, False), (False, True))  # is the day first, or the year?


class TimeStamps:
    """A column of stamps. As 02/03 has two meanings, each is kept in every order of its date."""

    def __init__(self, table: Table) -> None:
        self._table, self._times_ms, self._midnights = table, array("d"), 0

    def add(self, text: str) -> None:
        """Take the next row's stamp."""
        text = text.strip()
        if since := _SINCE_1970.fullmatch(text):
            seconds = float(f"{since[1]}.{since[2]}{since[3] or ''}")
            self._times_ms.extend([1000 * seconds] * len(_DATE_ORDERS))
            return
        stamp = _STAMP.fullmatch(text)
        minutes_ms = stamp and _minute_ms(*stamp.group("date", "hour", "minute", "rest"))
        if not stamp or not minutes_ms:
            raise self._table.error(
                f"the time is {text[:60]!r}. Give a time with its seconds, as 2026-03-02 10:15:00. "
                "For numbers, name the column time_s, time_ms or time_us."
            )
        more_ms = 1000 * number(stamp["second"]) + self._midnights * _DAY_MS
        is_earlier = self._times_ms and minutes_ms[-1] + more_ms < self._times_ms[-1] - _DAY_MS / 2
        if is_earlier and not stamp["date"]:
            self._midnights, more_ms = self._midnights + 1, more_ms + _DAY_MS
        self._times_ms.extend([minute_ms + more_ms for minute_ms in minutes_ms])

    def elapsed_ms(self) -> Floats:
        """Return the times from the first, by the order of dates that makes the shortest log."""

        def unlikeliness(times_ms: Floats) -> tuple[int, float]:
            return int(np.count_nonzero(~(np.diff(times_ms) >= 0))), times_ms[-1]

        readings = np.frombuffer(self._times_ms).reshape(-1, len(_DATE_ORDERS))
        # A float holds the time since 1970 to a quarter of a microsecond.
        elapsed_ms: Floats = min((readings - readings[0]).round(3).T, key=unlikeliness)
        return elapsed_ms


def spread_over_seconds(times_ms: Floats) -> Floats:
    """If all stamps are whole seconds, spread the rows of each second evenly over it."""
    if (times_ms % 1000).any():
        return times_ms
    _, firsts, counts = np.unique(times_ms, return_index=True, return_counts=True)
    places = np.arange(len(times_ms)) - firsts.repeat(counts)
    spread_ms: Floats = times_ms + 1000 * places / counts.repeat(counts)
    return spread_ms


@lru_cache(maxsize=16)
def _minute_ms(date: str | None, hour: str, minute: str, rest: str) -> list[float] | None:
    """Return the time since 1970 in each order of the date, with NaN where that is no date."""
    has_whole_year_first = bool(re.match(r"\d{4}", date or ""))
    times_ms = []
    for is_day_first, is_year_first in _DATE_ORDERS:
        try:
            moment = parser.parse(
                f"{date or ''} {hour}:{minute}{rest}",
                default=datetime(2000, 1, 1),
                dayfirst=is_day_first and not has_whole_year_first,
                yearfirst=is_year_first,
                fuzzy=True,  # passes over the names of days in other languages
                tzinfos=lambda _name, offset_s: offset_s or 0,  # never this machine's zone
            )
            times_ms.append(1000 * moment.timestamp())
        except (ValueError, OverflowError):
            times_ms.append(math.nan)
    return None if all(map(math.isnan, times_ms)) else times_ms
