"""Finds which columns of a list of packets hold their times, sizes and senders."""

import re
from pathlib import Path
from typing import NamedTuple

from ulsched.errors import UlschedError
from ulsched.traffic.columns import TIME_UNITS_MS, heading_rows
from ulsched.traffic.sent import IPV6_HEADER_BYTES

_GAP_UNITS_MS = {
    name + unit: unit_ms
    for name in ("gap", "delta", "timedelta", "interval", "interarrival", "interarrivaltime", "iat")
    for unit, unit_ms in (("s", 1e3), ("ms", 1.0), ("us", 1e-3))
}
_SIZES = ("bytes", "sizebytes", "lengthbytes", "size", "length")
_SENDERS = ("ipsrc", "ipv6src", "source", "src", "sender", "wscolsource", "wscoldefsrc")
_TSHARK_TIMES = ("frametimeepoch", "frametimerelative")
_TSHARK_IP_SIZES = {"iplen": 0, "ipv6plen": IPV6_HEADER_BYTES}  # and what each leaves out
_ETHERNET_BYTES = 14
# Frame number, type, bytes, packets and seconds.
_EVALVID = re.compile(r"\s*\d+([\t ])\s*[HIPBS]\s+\d+\s+\d+\s+[\d.]+\s*")


class Header(NamedTuple):
    """How to read the rows. Of several columns for one thing, a row's first filled one counts."""

    line: int  # 0 if the rows have none above them
    delimiter: str
    width: int
    time: int
    unit_ms: float
    sizes: dict[int, int]  # with the bytes to add to each
    senders: list[int]
    is_export: bool = False  # of a capture
    header_bytes: int = 0
    has_gaps: bool = False  # each time counts from the row before
    protocol: int | None = None  # Wireshark's column


def find_header(path: Path, lines: list[str]) -> Header:
    """Return the first row that names a time and a size. Rows above it are a title."""
    for number, line in enumerate(lines, 1):
        for delimiter, names in heading_rows(line):
            if header := _header(names, number, delimiter, f"{path}, line {number}"):
                return header
        if evalvid := _EVALVID.fullmatch(line):
            return Header(number - 1, evalvid[1], 5, 4, 1e3, {2: 0}, [])
    raise UlschedError(
        f"{path}, line 1: found no header. Start the table with time_s,bytes or time_ms,bytes, "
        "or gap_ms,bytes. From tshark, export with -E header=y -e frame.time_epoch -e ip.src "
        "-e ip.len."
    )


def _header(names: list[str], line: int, delimiter: str, place: str) -> Header | None:
    def columns(*wanted: str) -> list[int]:
        return [column for name in wanted for column, found in enumerate(names) if found == name]

    def header(time: int, unit_ms: float, sizes: dict[int, int]) -> Header:
        return Header(line, delimiter, len(names), time, unit_ms, sizes, columns(*_SENDERS))

    times, sizes = columns(*TIME_UNITS_MS), columns(*_SIZES)
    if len(times) == len(sizes) == 1:
        return header(times[0], TIME_UNITS_MS[names[times[0]]], {sizes[0]: 0})
    if not times and len(gaps := columns(*_GAP_UNITS_MS)) == len(sizes) == 1:
        unit_ms = _GAP_UNITS_MS[names[gaps[0]]]
        return header(gaps[0], unit_ms, {sizes[0]: 0})._replace(has_gaps=True)
    if times and sizes:
        raise UlschedError(f"{place}: several columns give a time or a size. Keep one of each.")

    is_wireshark = {"time", "length", "source"} <= set(names) and {"no", "protocol"} & set(names)
    if clocks := columns("time") if is_wireshark else columns(*_TSHARK_TIMES):
        if ip_sizes := {n: _TSHARK_IP_SIZES[names[n]] for n in columns(*_TSHARK_IP_SIZES)}:
            return header(clocks[0], 1e3, ip_sizes)._replace(is_export=True)
        if frame_sizes := columns("framelen", "length"):
            frames = header(clocks[0], 1e3, {frame_sizes[0]: 0})
            protocol = next(iter(columns("protocol", "wscolprotocol")), None)
            return frames._replace(is_export=True, header_bytes=_ETHERNET_BYTES, protocol=protocol)
    if sizes and "time" in names:
        raise UlschedError(
            f"{place}: the time column has no unit. Name it time_s, time_ms or time_us."
        )
    return None
