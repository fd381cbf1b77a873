"""Reads the time stamps of logs. Dates are left aside, as 02/03 has two meanings."""

import re

import numpy as np

from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.traffic.columns import Place
from ulsched.traffic.sent import Numbering

_DAY_MS = 86_400_000
_ZEROS = str.maketrans("123456789", "0" * 9)
_STAMP = re.compile(
    r"\s*(?:\S.*[\s_T])?(?P<hour>00?)(?P<mark>[:.])(?P<minute>00)(?P=mark)(?P<second>00)"
    r"(?:[.,](?P<part>0{1,9}))?\s*(?:(?P<half>[AP])M)?(?:Z|UTC|[+-]00(?::?00)?)?\s*",
    re.IGNORECASE,
)


def time_of_day_ms(texts: list[str], place: Place) -> Floats:
    """Return the milliseconds since midnight of stamps such as 2026.03.02_10.15.00.

    Stamps of one shape have their digits in the same places, so each shape is parsed only once.
    """
    shapes = Numbering()
    zeroed = "\0".join(texts).translate(_ZEROS).split("\0")
    if len(zeroed) > len(texts):
        zeroed = [text.translate(_ZEROS) for text in texts]
    codes = np.fromiter(map(shapes.__getitem__, zeroed), np.intp, len(texts))
    times_ms = np.full(len(texts), np.nan)
    for shape, code in shapes.items():
        if len(shape) > 100 or not (stamp := _STAMP.fullmatch(shape)):
            break
        rows = np.flatnonzero(codes == code)
        times_ms[rows] = _parsed([texts[row] for row in rows.tolist()], stamp)
    if len(bad := np.flatnonzero(np.isnan(times_ms))):
        raise UlschedError(
            f"{place(int(bad[0]))}: the time is {texts[bad[0]][:60]!r}. Give a time of day with "
            "its seconds, as 10:15:00. For numbers, name the column time_s, time_ms or time_us."
        )
    return times_ms


def in_sequence_ms(times_of_day_ms: Floats) -> Floats:
    """Count on past midnight. If stamps are whole seconds, spread each one's rows over it."""
    is_new_day = np.diff(times_of_day_ms, prepend=0) < -_DAY_MS / 2
    times_ms: Floats = times_of_day_ms + _DAY_MS * is_new_day.cumsum()
    if not (times_ms % 1000).any():
        edges = np.flatnonzero(np.r_[True, times_ms[1:] != times_ms[:-1], True])
        counts = np.diff(edges)
        places = np.arange(len(times_ms)) - edges[:-1].repeat(counts)
        times_ms += 1000 * places / counts.repeat(counts)
    return times_ms


def _parsed(texts: list[str], stamp: re.Match[str]) -> Floats:
    """Return NaN for a time that no clock shows."""
    characters = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)

    def number(name: str) -> Floats:
        digits = characters.reshape(len(texts), -1)[:, slice(*stamp.span(name))] - ord("0")
        return digits @ 10.0 ** np.arange(digits.shape[1])[::-1]

    hour, minute, second = number("hour"), number("minute"), number("second")
    is_time = (hour < 24) & (minute < 60) & (second <= 60)
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"] in "Pp")
    part_ms = number("part") * 1000 / 10 ** len(stamp["part"] or "")
    return np.where(is_time, 1000 * (3600 * hour + 60 * minute + second) + part_ms, np.nan)
