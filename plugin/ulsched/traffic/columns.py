"""What the readers of tables share: headings, numbers and times, as spreadsheets save them."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterator

import numpy as np

from ulsched.arrays import Floats
from ulsched.errors import UlschedError

TITLE_LINES = 50
TIME_UNITS_MS = {"times": 1e3, "timeseconds": 1e3, "timems": 1.0, "timeus": 1e-3}
GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

Place = Callable[[int], str]  # names the file and line of a batch's row


def heading_rows(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each delimiter, and the plain names that it gives."""
    text = line[:10_000].replace("\0", "")
    for delimiter in ",;\t|":
        row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        yield delimiter, list(map(plain_name, row))


def plain_name(text: str) -> str:
    """Return the letters and digits, in lower case."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", text).lower().replace("μ", "u"))


def numbers(texts: list[str]) -> Floats:
    """Return NaN for what is no number."""
    try:
        return np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return np.array([_number(text) for text in texts])


def _number(text: str) -> float:
    try:
        return float(text.removesuffix("\x1a"))
    except ValueError:
        return math.nan


class TimeColumn:
    """Reads times, whose one decimal mark the whole column must settle."""

    def __init__(
        self, may_group_digits: bool, by_tool: bool = False, of_capture: bool = False
    ) -> None:
        """Between semicolons or tabs, 1.250 may be 1250, unless a tool wrote it."""
        self._may_group_digits, self._by_tool = may_group_digits, by_tool
        self._of_capture = of_capture
        self._mark = ""
        self._first_with: dict[str, tuple[str, str]] = {}  # each mark's first place and text

    def read(self, texts: list[str], place: Place) -> Floats:
        """Return a batch's times, in the column's unit."""
        joined = "".join(texts)
        for mark in ".,":
            if mark in joined and mark not in self._first_with:
                index = next(index for index, text in enumerate(texts) if mark in text)
                self._first_with[mark] = place(index), texts[index].strip()
        if not self._mark and ("." in joined or "," in joined):
            marked = (text for text in texts if "." in text or "," in text)
            telling = next((text for text in marked if not GROUPED.fullmatch(text.strip())), "")
            self._mark = telling and ("," if "," in telling else ".")
        times = numbers([text.replace(",", ".") for text in texts] if "," in joined else texts)
        # A capture's packets may be a little out of order, and so before its first.
        is_time = np.isfinite(times) & ((times >= 0) | self._of_capture)
        if len(bad := np.flatnonzero(~is_time)):
            raise self._bad(place(int(bad[0])), texts[bad[0]].strip())
        return times

    def check_marks(self) -> None:
        """Raise, after the last batch, if the decimal mark is mixed or in doubt."""
        if self._mark:
            if other := self._first_with.get("." if self._mark == "," else ","):
                raise self._bad(*other)
        elif self._first_with and ("," in self._first_with or self._may_group_digits):
            place, text = next(iter(self._first_with.values()))
            if not self._by_tool:
                raise UlschedError(
                    f"{place}: {text} could have a decimal mark or a thousands separator. "
                    "Write one more decimal, or no separator."
                )

    def _bad(self, place: str, text: str) -> UlschedError:
        fix = (
            "Give a number from 0 up, with one decimal mark throughout and no thousands separator."
        )
        if self._of_capture and ":" in text:
            fix = "Export it with View > Time Display Format set to seconds since the first packet."
        return UlschedError(f"{place}: the time is {text[:60]!r}. {fix}")
