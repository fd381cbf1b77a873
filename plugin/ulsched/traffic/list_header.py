"""Finds which columns of a list of packets hold their times, sizes and senders."""

import re
from typing import NamedTuple

from ulsched.traffic.sent import IPV6_HEADER_BYTES
from ulsched.traffic.table import TIME_UNITS_MS, Table

_GAP_UNITS_MS = {
    name + unit: unit_ms
    for name in ("gap", "delta", "timedelta", "interval", "interarrival", "interarrivaltime", "iat")
    for unit, unit_ms in (("s", 1e3), ("ms", 1.0), ("us", 1e-3))
}
_SIZES = ("bytes", "sizebytes", "lengthbytes", "size", "length")
_SENDERS = (
    *("ipsrc", "ipv6src", "source", "src", "sender", "wscolsource", "wscoldefsrc", "from"),
    *("srcip", "srcaddr", "srcaddress", "sourceip", "sourceaddress", "ipsource", "saddr"),
)
_LABELS = ("ue", "ueid", "imsi", "device", "deviceid", "direction", "dir")
_TSHARK_TIMES = ("frametimeepoch", "frametimerelative")
_TSHARK_IP_SIZES = {"iplen": 0, "ipv6plen": IPV6_HEADER_BYTES}  # and what each leaves out
_ETHERNET_BYTES = 14
# Frame number, type, bytes, packets and seconds.
_EVALVID = re.compile(r"\s*\d+([\t ])\s*[HIPBS]\s+\d+\s+\d+\s+[\d.]+\s*")


class Header(NamedTuple):
    """How to read the rows. Of several columns for one thing, a row's first filled one counts."""

    width: int
    time: int
    unit_ms: float
    sizes: dict[int, int]  # with the bytes to add to each
    senders: list[int]
    labels: list[int]  # without those, these together name the sender, as in "3 UL"
    is_by_tool: bool = False  # so no number has a thousands separator
    is_export: bool = False  # of a capture
    header_bytes: int = 0
    has_gaps: bool = False  # each time counts from the row before
    protocol: int | None = None  # Wireshark's column


def find_header(table: Table) -> Header:
    """Return the first row that names a time and a size. Rows above it are a title."""
    for names in table.headings():
        if header := _header(names, table):
            return header
        if evalvid := _EVALVID.fullmatch(table.heading):
            table.take_heading_as_row(evalvid[1])
            return Header(5, 4, 1e3, {2: 0}, [], [], is_by_tool=True)
    raise table.error(
        "found no header. Start the table with time_s,bytes or time_ms,bytes, or gap_ms,bytes. "
        "From tshark, export with -E header=y -e frame.time_epoch -e ip.src -e ip.len.",
        line=1,
    )


def _header(names: list[str], table: Table) -> Header | None:
    def columns(*wanted: str) -> list[int]:
        return [column for name in wanted for column, found in enumerate(names) if found == name]

    def header(time: int, unit_ms: float, sizes: dict[int, int]) -> Header:
        return Header(len(names), time, unit_ms, sizes, columns(*_SENDERS), columns(*_LABELS))

    def export(time: int, sizes: dict[int, int]) -> Header:
        return header(time, 1e3, sizes)._replace(is_by_tool=True, is_export=True)

    times, sizes = columns(*TIME_UNITS_MS), columns(*_SIZES)
    if len(times) == len(sizes) == 1:
        return header(times[0], TIME_UNITS_MS[names[times[0]]], {sizes[0]: 0})
    if not times and len(gaps := columns(*_GAP_UNITS_MS)) == len(sizes) == 1:
        unit_ms = _GAP_UNITS_MS[names[gaps[0]]]
        return header(gaps[0], unit_ms, {sizes[0]: 0})._replace(has_gaps=True)
    if times and sizes:
        raise table.error("several columns give a time or a size. Keep one of each.")

    is_wireshark = {"time", "length", "source"} <= set(names) and {"no", "protocol"} & set(names)
    if clocks := columns("time") if is_wireshark else columns(*_TSHARK_TIMES):
        if ip_sizes := {n: _TSHARK_IP_SIZES[names[n]] for n in columns(*_TSHARK_IP_SIZES)}:
            return export(clocks[0], ip_sizes)
        if frame_sizes := columns("framelen", "length"):
            frames = export(clocks[0], {frame_sizes[0]: 0})
            protocol = next(iter(columns("protocol", "wscolprotocol")), None)
            return frames._replace(header_bytes=_ETHERNET_BYTES, protocol=protocol)
    if sizes and "time" in names:
        raise table.error("the time column has no unit. Name it time_s, time_ms or time_us.")
    return None
