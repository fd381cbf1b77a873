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

    def unwrap(self, row: list[str]) -> bool:
        """Change a row in place, and tell whether it showed a tunnel."""
        header = self._header
        if header.protocol is not None:
            (size,) = header.sizes
            if row[header.protocol].startswith(("GTP <", "GTP/")) and _SIZE.fullmatch(row[size]):
                row[size] = str(int(row[size]) - _GTP_OVER_IPV4_BYTES)
                return True
            return False
        cells = [row[size] for size in header.sizes if row[size]]
        has_levels = len(cells) > 1 or "," in "".join(cells)
        return has_levels and not header.header_bytes and self._take_inner_level(row)

    def _take_inner_level(self, row: list[str]) -> bool:
        header = self._header
        levels = []  # the size and sender of each packet, and the column of its size
        for (column, added_bytes), sender in zip_longest(
            header.sizes.items(), header.senders[: len(header.sizes)]
        ):
            sizes = row[column].split(",") if row[column] else []
            senders = [""] * len(sizes) if sender is None else row[sender].split(",")
            if sizes and (len(senders) != len(sizes) or not all(map(_SIZE.fullmatch, sizes))):
                return False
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
            return False
        for each in (*header.sizes, *header.senders):
            row[each] = ""
        row[column] = str(size_bytes - header.sizes[column])
        if header.senders:
            row[header.senders[0]] = sender_name
        return True
