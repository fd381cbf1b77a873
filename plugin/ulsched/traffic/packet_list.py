"""Reads a list of packets as spreadsheets, Wireshark, tshark and Evalvid save it."""

import math
import re
from array import array

import numpy as np
from numpy.typing import NDArray

from ulsched.arrays import Floats
from ulsched.errors import UlschedError
from ulsched.traffic.list_header import Header, find_header
from ulsched.traffic.sent import Copies, Numbering, Sent
from ulsched.traffic.table import GROUPED, Table, TimeColumn, number
from ulsched.traffic.tunnel_rows import TunnelRows

MAX_PACKET_BYTES = 10_000_000

_EQUAL_GAPS = 5  # fewer packets at one time are taken for a burst
_TREND = 0.8  # times correlate with their rows by more, even with one long pause among them
_COPY_WITHIN_S = 0.005  # short, since an export tells packets apart only by sender and size


def read_packet_list(table: Table) -> Sent:
    """Return the packets of a table with a column of times and one of sizes."""
    header = find_header(table)
    first_line = table.line + 1
    arrival, sizes, sender, senders = _columns(table, header)
    if len(arrival) == 0:
        raise UlschedError(f"{table.path} has no packets below its header. Add a row for each.")
    if header.has_gaps:
        arrival = arrival.cumsum()
    elif _look_like_gaps(arrival):
        fix = "If they are, name the column gap_s, gap_ms or gap_us. If not, sort the rows by time."
        if header.is_export:
            fix = "Export seconds since the first packet, with the rows in their order."
        raise table.error(
            "the times do not advance from row to row, so they look like the gaps between "
            f"packets. {fix}",
            first_line,
        )
    is_nested = np.array(["," in name for name in senders], bool)
    if 2 * is_nested[sender].sum() > len(sender):
        raise table.error(
            "most packets are in a tunnel, but not as GTP-U with both sizes, like 136,100. Give "
            "the capture itself, or tshark's own export of ip.len.",
            first_line,
        )
    if header.is_export:
        arrival = arrival - arrival[0]
    return Sent(
        arrival * header.unit_ms,
        sizes,
        sender,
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


def _columns(table: Table, header: Header) -> tuple[Floats, Floats, NDArray[np.intc], Numbering]:
    times, sizes, sender, senders = array("d"), array("d"), array("i"), Numbering()
    clock = TimeColumn(table, header.is_by_tool, header.is_export)
    tunnels, copies = TunnelRows(header), Copies(_COPY_WITHIN_S)
    lists_ip_sizes = header.is_export and not header.header_bytes
    for row in table.rows(header.width):
        is_whole = len(row) == header.width
        if lists_ip_sizes and is_whole and not any(row[size].strip() for size in header.sizes):
            continue  # a frame without IP
        is_tunnelled = header.is_export and tunnels.unwrap(row)
        time, size_bytes = clock.read(row[header.time]), _size_bytes(table, header, row)
        name = _sender(header, row)
        if header.is_export and copies.is_copy(time, (name, size_bytes), is_tunnelled):
            continue
        times.append(time)
        sizes.append(size_bytes)
        if name is not None:
            sender.append(senders[name])
    clock.check_mark()
    return np.frombuffer(times), np.frombuffer(sizes), np.frombuffer(sender, np.intc), senders


def _sender(header: Header, row: list[str]) -> str | None:
    if header.senders:
        return next((row[column] for column in header.senders if row[column]), "")
    return " ".join(row[column].strip() for column in header.labels) if header.labels else None


def _size_bytes(table: Table, header: Header, row: list[str]) -> float:
    for column in header.sizes:
        if text := row[column].strip():
            break
    if text.isdecimal():
        size_bytes = float(text)
    # After a packet's size tshark lists that of the packet inside it. No packet is as small as
    # the "1" of a spreadsheet's "1,300".
    elif header.is_export and (nested := re.fullmatch(r"(\d{2,})(,\d+)+", text)):
        size_bytes = float(nested[1])
    else:
        size_bytes = math.nan if GROUPED.fullmatch(text) else number(text)
    size_bytes += header.sizes[column]
    if not (1 <= size_bytes <= MAX_PACKET_BYTES and size_bytes.is_integer()):
        raise table.error(
            f"the size is {text[:60]!r}. Give a whole number of bytes from 1 to "
            f"{MAX_PACKET_BYTES}, with no thousands separator."
        )
    return size_bytes
