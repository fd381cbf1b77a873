"""Rewrites the rows of an export that show a GTP-U tunnel as those of the packets inside it."""

import re
from itertools import zip_longest

from ulsched.traffic.list_header import Header

_GTP_OVER_IPV4_BYTES = 36  # IP, UDP and GTP
# With options or IPv6 it is more. An ICMP error, which also holds a packet, adds 28 or 48 bytes or
# cuts it short.
_GTP_BYTES = {"ipv4": range(36, 65, 4), "ipv6": range(56, 85, 4)}
_SIZE = re.compile(r"\d{1,6}", re.ASCII)


class TunnelRows:
    """tshark lists each level of a packet in one cell, and Wireshark names the protocol GTP."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._tunnel_ends: set[str] = set()

    def unwrap(self, rows: list[list[str]]) -> None:
        """Change a batch of rows in place."""
        header = self._header
        if header.protocol is not None:
            (size,) = header.sizes
            for row in rows:
                if is_in_gtp(row[header.protocol]) and _SIZE.fullmatch(row[size]):
                    row[size] = str(int(row[size]) - _GTP_OVER_IPV4_BYTES)
        elif header.is_export and not header.header_bytes:
            for row in rows:
                cells = [row[size] for size in header.sizes if row[size]]
                if len(cells) > 1 or "," in "".join(cells):
                    self._unwrap(row)

    def _unwrap(self, row: list[str]) -> None:
        header = self._header
        levels = []  # the size and sender of each packet, and the column of its size
        for (column, added_bytes), sender in zip_longest(
            header.sizes.items(), header.senders[: len(header.sizes)]
        ):
            sizes = row[column].split(",") if row[column] else []
            senders = [""] * len(sizes) if sender is None else row[sender].split(",")
            if sizes and (len(senders) != len(sizes) or not all(map(_SIZE.fullmatch, sizes))):
                return
            levels += [
                (int(s) + added_bytes, name, column)
                for s, name in zip(sizes, senders, strict=False)
            ]
        if len({column for *_, column in levels}) > 1:
            levels.sort(reverse=True)
        (outer_bytes, end, outer_column), (size_bytes, sender_name, column), *_ = levels
        if outer_bytes - size_bytes in _GTP_BYTES["ipv6" if header.sizes[outer_column] else "ipv4"]:
            self._tunnel_ends.add(end)
        elif not end or end not in self._tunnel_ends:  # if it is, this is a last fragment
            return
        for each in (*header.sizes, *header.senders):
            row[each] = ""
        row[column] = str(size_bytes - header.sizes[column])
        if header.senders:
            row[header.senders[0]] = sender_name


def is_in_gtp(protocol: str) -> bool:
    """Tell whether Wireshark's name for a protocol is like GTP <UDP> or GTP/UDP."""
    return protocol.startswith(("GTP <", "GTP/"))
