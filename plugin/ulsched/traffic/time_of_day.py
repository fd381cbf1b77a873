"""Reads the time stamps of logs. Dates are left aside, as 02/03 has two meanings."""

import re
from collections import defaultdict

import numpy as np

from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.traffic.columns import Place

_DAY_MS = 86_400_000
_ZEROS = str.maketrans("123456789", "0" * 9)
_STAMP = re.compile(
    r"\s*(?:\S.*[\s_T])?(?P<hour>00?)[:.](?P<minute>00)[:.](?P<second>00)(?:[.,](?P<part>0{1,9}))?"
    r"\s*(?:(?P<half>[AP])M)?(?:Z|UTC|[+-]00(?::?00)?)?\s*",
    re.IGNORECASE,
)
_UNITS_MS = {"hour": 3_600_000, "minute": 60_000, "second": 1000}


def time_of_day_ms(texts: list[str], place: Place) -> Floats:
    """Return the milliseconds since midnight of stamps such as 2026.03.02_10.15.00.

    Stamps of one shape have their digits in the same places, so each shape is parsed only once.
    """
    shapes = "\0".join(texts).translate(_ZEROS).split("\0")
    rows_of = defaultdict(list)
    for row, shape in enumerate(shapes if len(shapes) == len(texts) else texts):
        rows_of[shape].append(row)
    times_ms = np.zeros(len(texts))
    for shape, rows in rows_of.items():
        if not (stamp := _STAMP.fullmatch(shape[:100])):
            raise UlschedError(
                f"{place(rows[0])}: the time is {texts[rows[0]][:60]!r}. Give a time of day with "
                "its seconds, as 10:15:00. For numbers, name the column time_s, time_ms or time_us."
            )
        text = "".join([texts[row] for row in rows]).encode("ascii", "replace")
        digits = np.frombuffer(text, np.uint8).reshape(len(rows), -1) - float(ord("0"))
        units_ms = _UNITS_MS | ({"part": 1e3 / 10 ** len(stamp["part"])} if stamp["part"] else {})
        for name, unit_ms in units_ms.items():
            start, end = stamp.span(name)
            value = digits[:, start:end] @ 10.0 ** np.arange(end - start)[::-1]
            if name == "hour" and stamp["half"]:
                value = value % 12 + 12 * (stamp["half"] in "Pp")
            times_ms[rows] += value * unit_ms
    return times_ms


def in_sequence_ms(times_of_day_ms: Floats) -> Floats:
    """Count on past midnight. If stamps are whole seconds, spread each one's rows over it."""
    times_ms = times_of_day_ms
    for row in np.flatnonzero(np.diff(times_ms) < -_DAY_MS / 2).tolist():
        times_ms[row + 1 :] += _DAY_MS
    if (times_ms % 1000).any():
        return times_ms
    edges = np.flatnonzero(np.r_[True, times_ms[1:] != times_ms[:-1], True])
    counts = np.diff(edges)
    return times_ms + 1000 * (np.arange(len(times_ms)) - edges[:-1].repeat(counts)) / counts.repeat(
        counts
    )
