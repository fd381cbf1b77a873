"""Reads a list of packets as spreadsheets, Wireshark, tshark and Evalvid save it.

Rows pass in batches, so that a long file takes little more memory than its numbers.
"""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.textfiles import text_lines
from ulsched.traffic.clean_list import read_clean_list
from ulsched.traffic.columns import GROUPED, TITLE_LINES, Place, TimeColumn, numbers
from ulsched.traffic.list_header import Header, find_header
from ulsched.traffic.sent import MAX_PACKET_BYTES, Columns, Numbering, Sent
from ulsched.traffic.tunnel_rows import TunnelRows

_LONG_FILE_BYTES = 1_000_000
_BATCH_ROWS = 500  # below the 700 new lists at which Python starts to look for garbage
_EQUAL_GAPS = 5  # fewer packets at one time are taken for a burst
_TREND = 0.8  # times correlate with their rows by more, even with one long pause among them

Row = list[str]


def read_packet_list(path: Path) -> Sent:
    """Return the packets of a text file with a column of times and one of sizes."""
    with text_lines(path) as lines:
        top = list(islice(lines, TITLE_LINES))
        header = find_header(path, top)
        clean = read_clean_list(path, header) if path.stat().st_size > _LONG_FILE_BYTES else None
        rest = chain(top[header.line :], lines)
        times, sizes, sender, senders = clean or _read_closely(path, rest, header)
    if not times:
        raise UlschedError(f"{path} has no packets below its header. Add a row for each.")
    arrival = np.frombuffer(times)
    if header.has_gaps:
        arrival = arrival.cumsum()
    elif _look_like_gaps(arrival):
        fix = "If they are, name the column gap_s, gap_ms or gap_us. If not, sort the rows by time."
        if header.is_export:
            fix = "Export seconds since the first packet, with the rows in their order."
        raise UlschedError(
            f"{path}, line {header.line + 1}: the times do not advance from row to row, so they "
            f"look like the gaps between packets. {fix}"
        )
    is_nested = np.array(["," in name for name in senders], bool)
    if 2 * is_nested[np.frombuffer(sender, np.intc)].sum() > len(sender):
        raise UlschedError(
            f"{path}, line {header.line + 1}: most packets are in a tunnel, but not as GTP-U with "
            "both sizes, like 136,100. Give the capture itself, or tshark's own export of ip.len."
        )
    return Sent(
        (arrival - arrival[0] * header.is_export) * header.unit_ms,
        np.frombuffer(sizes),
        np.frombuffer(sender, np.intc),
        [name.partition(",")[0] for name in senders],  # an ICMP error quotes another sender
        header.is_export,
        header.header_bytes,
    )


def _look_like_gaps(times: Floats) -> bool:
    """Times may be a little out of order, newest first, or one flow's after another's.

    Gaps stay the same, or else fall about as often as they rise and have no trend.
    """
    rises, falls = (np.count_nonzero(step(times[1:], times[:-1])) for step in (np.greater, np.less))
    if len(times) >= _EQUAL_GAPS and times[1:].min() == times.max() > 0:
        return True
    if falls < 2 or 5 * min(rises, falls) < max(rises, falls):
        return False
    return bool(abs(np.corrcoef(np.arange(len(times)), times)[0, 1]) < _TREND)


def _read_closely(path: Path, lines: Iterable[str], header: Header) -> Columns:
    times, sizes, sender, senders = array("d"), array("d"), array("i"), Numbering()
    clock = TimeColumn(
        header.delimiter != ",", header.is_export or not header.line, header.is_export
    )
    tunnels = TunnelRows(header)
    for rows, place in _batches(path, lines, header):
        tunnels.unwrap(rows)
        times.frombytes(clock.read([row[header.time] for row in rows], place).tobytes())
        sizes.frombytes(_sizes(rows, header, place).tobytes())
        if header.senders:
            sender.extend(map(senders.__getitem__, _first_filled(rows, header.senders)))
    clock.check_marks()
    return Columns(times, sizes, sender, senders)


def _batches(path: Path, lines: Iterable[str], header: Header) -> Iterator[tuple[list[Row], Place]]:
    """Yield the rows that hold a packet, each as wide as the header."""
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    width, time, size = header.width, header.time, next(iter(header.sizes))
    rows: list[Row] = []
    line_numbers: list[int] = []

    def place(index: int) -> str:
        return f"{path}, line {header.line + line_numbers[index]}"

    try:
        for row in reader:
            if len(row) != width or not row[size] or not row[time] or row[0][:1] == "#":
                row = _tidied(row, header, f"{path}, line {header.line + reader.line_num}")
                if not row:
                    continue
            rows.append(row)
            line_numbers.append(reader.line_num)
            if len(rows) == _BATCH_ROWS:
                yield rows, place
                rows.clear()
                line_numbers.clear()
    except csv.Error as error:
        raise UlschedError(f"{path}, line {header.line + reader.line_num}: {error}.") from None
    if rows:
        yield rows, place


def _tidied(raw: Row, header: Header, place: str) -> Row:
    """Return an odd row at the header's width, or an empty one if it holds no packet."""
    row = [cell.strip().removesuffix("\x1a") for cell in raw]
    if not any(row) or row[0].startswith("# "):  # a spreadsheet's #N/A is no comment
        return []
    if any(row[header.width :]):
        raise UlschedError(
            f"{place}: more values than the header has columns. "
            "With decimal commas, separate the columns with semicolons."
        )
    if len(row) < header.width:
        return row + [""] * header.width
    is_ip_export = header.is_export and not header.header_bytes
    return [] if is_ip_export and not any(row[size] for size in header.sizes) else row


def _first_filled(rows: list[Row], columns: Iterable[int]) -> list[str]:
    first, *others = columns
    cells = [row[first] for row in rows]
    for column in others:
        cells = [cell or row[column] for cell, row in zip(cells, rows, strict=True)]
    return cells


def _sizes(rows: list[Row], header: Header, place: Place) -> Floats:
    texts = plain = _first_filled(rows, header.sizes)
    if not "".join(texts).isdigit():
        plain = [_plain_size(text.strip(), header) for text in texts]
    sizes = numbers(plain)
    if any(header.sizes.values()):
        sizes += [next((add for n, add in header.sizes.items() if row[n]), 0) for row in rows]
    is_whole = (sizes >= 1) & (sizes <= MAX_PACKET_BYTES) & (sizes == np.floor(sizes))
    if len(bad := np.flatnonzero(~is_whole)):
        raise UlschedError(
            f"{place(int(bad[0]))}: the size is {texts[bad[0]].strip()[:60]!r}. Give a whole "
            f"number of bytes from 1 to {MAX_PACKET_BYTES}, with no thousands separator."
        )
    return sizes


def _plain_size(text: str, header: Header) -> str:
    # After a packet's size tshark lists that of the packet inside it. No packet is as small as
    # the "1" of a spreadsheet's "1,300".
    if header.is_export and (nested := re.fullmatch(r"(\d{2,})(,\d+)+", text)):
        return nested[1]
    return "" if GROUPED.fullmatch(text) else text.replace(",", ".")
