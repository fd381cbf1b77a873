"""Reads the rows of a table as tools and spreadsheets save it. Errors name the file and line."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path

from ulsched.errors import UlschedError
from ulsched.textfiles import printable, read_lines

TIME_UNITS_MS = {"times": 1e3, "timeseconds": 1e3, "timems": 1.0, "timeus": 1e-3}
GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # as a thousands separator would write it

_TITLE_LINES = 50


class Table:
    """A text file. Go through `headings` until one fits, and then through the `rows` below it."""

    def __init__(self, path: Path) -> None:
        self.path, self._lines = path, read_lines(path)
        self.line = 0  # the last one read
        self.heading, self.delimiter = "", ","

    def headings(self) -> Iterator[list[str]]:
        """Yield the plain names on each of the first lines, as each delimiter splits them."""
        for line in islice(self._lines, _TITLE_LINES):
            self.line, self.heading = self.line + 1, line[:10_000].replace("\0", "")
            for delimiter in ",;\t|":
                self.delimiter = delimiter
                names = next(csv.reader([self.heading], delimiter=delimiter, skipinitialspace=True))
                yield [plain_name(name) for name in names]

    def take_heading_as_row(self, delimiter: str) -> None:
        """Start the rows at the last heading, in a table that has no header."""
        self._lines = chain([self.heading], self._lines)
        self.line, self.delimiter = self.line - 1, delimiter

    def rows(self, width: int) -> Iterator[list[str]]:
        """Yield each row that is neither empty nor a comment, with at least `width` cells."""
        reader = csv.reader(self._lines, delimiter=self.delimiter, skipinitialspace=True)
        above = self.line
        try:
            for row in reader:
                self.line = above + reader.line_num
                # A spreadsheet's #N/A is no comment. srsue ends its metrics with #eof.
                if not "".join(row).strip() or row[0].startswith(("# ", "#eof")):
                    continue
                if len(row) < width:
                    row += [""] * width
                elif len(row) > width and "".join(row[width:]).strip():
                    raise self.error(
                        "more values than the header has columns. With decimal commas, separate "
                        "the columns with semicolons."
                    )
                yield row
        except csv.Error as error:
            raise self.error(f"{error}.", above + reader.line_num) from None

    def error(self, cause: str, line: int | None = None) -> UlschedError:
        """Return an error about this line, or else the last one read."""
        return UlschedError(f"{self.path}, line {line or self.line}: {printable(cause)}")


@lru_cache(maxsize=256)
def plain_name(text: str) -> str:
    """Return the letters, digits and percent signs, in lower case."""
    return re.sub(r"[^a-z0-9%]", "", unicodedata.normalize("NFKC", text).lower().replace("μ", "u"))


def number(text: str) -> float:
    """Return a number with either decimal mark, or NaN for what is none."""
    try:
        return float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan


class TimeColumn:
    """Reads times that are numbers. The whole column must settle on one decimal mark."""

    def __init__(self, table: Table, by_tool: bool = False, of_capture: bool = False) -> None:
        """Between semicolons or tabs, 1.250 may be 1250, unless a tool wrote it."""
        self._table, self._by_tool, self._of_capture = table, by_tool, of_capture
        self._mark = ""
        self._doubt: UlschedError | None = None  # while each mark could be a thousands separator

    def read(self, text: str) -> float:
        """Return a time, in the column's unit."""
        time = number(text)
        # A capture's packets may be a little out of order, and so before its first.
        if not math.isfinite(time) or (time < 0 and not self._of_capture):
            raise self._bad(text)
        mark = "," if "," in text else "." if "." in text else ""
        if not mark:
            return time
        if not self._mark:
            self._mark = mark
            if not self._by_tool and (mark == "," or self._table.delimiter != ","):
                self._doubt = self._table.error(
                    f"{text.strip()} could have a decimal mark or a thousands separator. "
                    "Write one more decimal, or no separator."
                )
        if mark != self._mark:
            raise self._bad(text)
        if self._doubt and not GROUPED.fullmatch(text.strip()):
            self._doubt = None
        return time

    def check_mark(self) -> None:
        """Raise, after the last row, if the decimal mark is still in doubt."""
        if self._doubt:
            raise self._doubt

    def _bad(self, text: str) -> UlschedError:
        fix = (
            "Give a number from 0 up, with one decimal mark throughout and no thousands separator."
        )
        if self._of_capture and ":" in text:
            fix = "Export it with View > Time Display Format set to seconds since the first packet."
        return self._table.error(f"the time is {text.strip()[:60]!r}. {fix}")
